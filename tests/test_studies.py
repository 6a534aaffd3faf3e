"""Simulation, Monte Carlo studies, planning and model comparison."""

import io
import sys
from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import CASES, FREUND, SURV, dataset

import bvreliability as bvr
from bvreliability.inference.parallel import repeat


def test_plans():
    complete = bvr.simulate(FREUND, 50, rng=0)
    lifetimes = complete[["time1", "time2"]].to_numpy()
    fixed = bvr.simulate(FREUND, 50, bvr.TypeI(1, 0.5), rng=0).to_numpy()
    assert np.array_equal(fixed, np.c_[np.minimum(lifetimes, [1, 0.5]), lifetimes <= [1, 0.5]])
    counted = bvr.simulate(FREUND, 50, bvr.TypeII(20, hide_times=True), rng=0)
    stop = np.sort(lifetimes.max(axis=1))[19]
    assert ((counted.status1 == 1) & (counted.status2 == 1)).sum() == 20
    assert (counted.status1 == -1).tolist() == (
        (lifetimes[:, 0] < stop) & (lifetimes[:, 1] > stop)
    ).tolist()
    assert (counted.time1[counted.status1 != 1] == stop).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bvr.TypeI(0), "above 0"),
        (lambda: bvr.TypeII(2.5), "whole number"),
        (lambda: bvr.simulate(FREUND, 5, bvr.TypeII(6)), "at least 6"),
        (lambda: bvr.simulate(FREUND, 5, 1.0), "TypeI"),
        (lambda: bvr.simulate(bvr.FreundCensored, 5), "must be a distribution"),
        (lambda: bvr.simulate(replace(FREUND, beta_prime=0), 50, rng=0), "never fail"),
        (lambda: bvr.monte_carlo(FREUND, 9, estimators={"a": {"unknown_tim": 1}}), "unknown key"),
        (lambda: bvr.monte_carlo(FREUND, 9, n_jobs=0), "n_jobs"),
        (lambda: bvr.plan_test(FREUND, precision=0.1), "Give times"),
        (lambda: bvr.expected_information(bvr.MarshallOlkinDistribution(1, 1, 0)), "boundary"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_bias_and_mse_match_park_s_formulas():
    n, (a, b) = 15, (1, 1.2)
    study = bvr.monte_carlo(
        FREUND, n, 20_000, estimators={"ml": {}, "bayes": {"c": 2}}, quantities="params", rng=0
    )
    table = study.summary_frame()
    for label, c in (("ml", 1), ("bayes", 2)):
        row, pull = table.loc[label, "alpha"], (c - 1) * (a + b)
        mse = (a * ((n + 2) * a + n * b) + pull * (pull - 4 * a)) / ((n - 1) * (n - 2))
        assert abs(row["bias"] - (a - pull) / (n - 1)) < 3.5 * row["bias_se"]
        assert abs(row["mse"] - mse) < 3.5 * row["mse_se"]
    assert table.loc[("ml", "alpha"), "efficiency"] == pytest.approx(
        a * (a + b) / n / table.loc[("ml", "alpha"), "mse"]
    )


def test_replicates_without_an_estimate_are_counted():
    study = bvr.monte_carlo(FREUND, 4, 150, bvr.TypeI(0.5), rng=0)
    failed, patterns = study.summary_frame().loc["ml", "n_failed"], study.patterns
    assert failed["alpha"] == (patterns["neither failed"] == 4).sum() > 0
    assert (
        failed["beta_prime"]
        == (patterns["1 failed, then 2"] + patterns["only 1 failed"] == 0).sum()
    )
    assert failed["mttf"] == (~np.isfinite(study.estimates["ml", "mttf"])).sum() > failed["alpha"]


def test_estimators_of_other_families_report_what_they_have():
    study = bvr.monte_carlo(
        FREUND,
        60,
        10,
        estimators={"bb": bvr.BlockBasu, "aged": {"baseline": "weibull"}},
        times=1,
        rng=0,
    )
    assert list(study.estimates["bb"]) == ["mttf", "R(1)"]
    assert study.truth["shape"] == 1


def small_study(n_jobs):
    estimators = {"exact": {}, "half": {"unknown_time": 0.5}}
    return bvr.monte_carlo(
        FREUND, 20, 30, bvr.TypeI(1, hide_times=True), estimators, 5, n_jobs
    ).estimates


def test_a_seed_gives_the_same_result_on_any_workers():
    result = bvr.BVGE(dataset("uefa")).fit()
    assert small_study(2).equals(small_study(1))
    assert result.bootstrap(60, rng=1, n_jobs=2).replicates.equals(
        result.bootstrap(60, rng=1).replicates
    )


def test_a_dask_cluster_gives_the_same_result():
    from distributed import Client, LocalCluster

    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        with joblib.parallel_config(backend="dask"):
            found = small_study(1)
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(executed.values()) > 0
    assert found.equals(small_study(1))


@pytest.mark.parametrize("terminal", [True, False])
def test_the_progress_bar_is_for_terminals(monkeypatch, terminal):
    import tqdm

    stream, real = io.StringIO(), tqdm.tqdm
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(tqdm, "tqdm", lambda **options: real(**options | {"delay": 0}))
    assert sum(repeat(lambda rng, size: size, 60, 0, 1, "working")) == 60
    assert ("working" in stream.getvalue()) == terminal


@pytest.mark.parametrize(
    ("name", "asked"),
    [
        ("freund", {"times": 0.8, "precision": 0.04}),
        ("freund", {"which": "mttf", "precision": 0.05, "relative": True}),
        ("marshall-olkin", {"times": 1, "precision": 0.05}),
    ],
)
def test_a_plan_delivers_its_precision(name, asked):
    dist, censoring = CASES[name][2], bvr.TypeI(1)
    plan, reps = bvr.plan_test(dist, censoring, **asked), 4000 if name == "freund" else 500
    quantity = asked.get("which", "reliability")
    study = bvr.monte_carlo(
        dist,
        plan.n,
        reps,
        censoring,
        quantities=quantity,
        times=asked.get("times"),
        alpha=None,
        rng=0,
    )
    wanted = asked["precision"] * (plan.value if asked.get("relative") else 1)
    within = ((study.estimates.iloc[:, 0] - plan.value).abs() <= wanted).mean()
    assert within == pytest.approx(0.95, abs=3 * np.sqrt(0.05 * 0.95 / reps))
    assert plan.half_width <= wanted < plan.half_width * np.sqrt(plan.n / (plan.n - 1))
    assert plan.expected_failures["system"] == pytest.approx(
        study.patterns.iloc[:, :3].sum(axis=1).mean(), rel=0.01
    )


NESTED_IN = {
    "freund": {"FreundCensored", "FreundLocation", "FreundShock"},
    "location": {"FreundLocation"},
    "marshall-olkin": {"MarshallOlkinType1", "FreundShock"},
    "bvge": {"BVGE"},
    "block-basu": {"BlockBasu", "FreundCensored", "FreundLocation", "FreundShock"},
    "freund-shock": {"FreundShock"},
}


@pytest.mark.parametrize("name", NESTED_IN)
def test_compare_picks_the_generating_family(name):
    samples = (bvr.simulate(CASES[name][2], 500, bvr.TypeI(1.5), rng=seed) for seed in range(20))
    assert np.mean([bvr.compare(data).index[0] in NESTED_IN[name] for data in samples]) >= 0.9


@pytest.mark.parametrize(("name", "step"), [("uefa", 1), ("retinopathy", 0.01)])
def test_the_ranking_ignores_the_time_unit(name, step):
    data = dataset(name)
    base = bvr.compare(data)
    assert base.resolution == step
    assert f"resolution={step}" in repr(base)
    assert "includes 0" in base.loc["FreundLocation", "note"]
    assert base["weight"].sum() == pytest.approx(1)
    for factor in (1 / 60, np.pi * 1e6):
        scaled = bvr.compare(data.assign(time1=data.time1 * factor, time2=data.time2 * factor))
        assert list(scaled.index) == list(base.index)
        assert scaled["aic"].tolist() == pytest.approx(base["aic"].tolist())


def test_exact_ties_rank_the_shock_families_only():
    table = bvr.compare(bvr.simulate(CASES["marshall-olkin"][2], 100, rng=0))
    assert set(table.fits) == {"MarshallOlkinType1", "FreundShock", "BVGE"}
    assert table["aic"].iloc[3:].isna().all()
    assert "exact ties" in table.loc["BlockBasu", "note"]
    assert table.best.aic == table["aic"].min()


def test_a_failing_candidate_is_marked_and_the_rest_go_on():
    data = bvr.simulate(replace(FREUND, shape=2), 150, rng=0).assign(
        x=stats.norm.rvs(size=150, random_state=0)
    )
    models = ["freund", bvr.FreundLocation]
    table = bvr.compare(
        data,
        models,
        formula=f"{SURV} ~ np.abs(x)",
        baseline=["exponential", "weibull"],
        entry=np.full(150, 1e-3),
    )
    assert list(table.index) == ["FreundCensored (weibull)", "FreundCensored", "FreundLocation"]
    assert table["n_params"].tolist() == [6, 5, pd.NA]
    assert "cannot take entry" in table["note"].iloc[2]
    with pytest.raises(bvr.DataError, match="negative"):
        bvr.compare(data.assign(time1=-1))
