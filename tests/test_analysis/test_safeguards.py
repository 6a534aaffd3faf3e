"""The bounds of analyze when the truth is none of its models."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support import censor, inspected, text

import bvreliability as bvr
from bvreliability.data.records import Records
from bvreliability.inference.nonparametric.binomial_bound import FailureCount

YEAR = 365


def weibull(rng, n, scale, shape):
    return scale * rng.weibull(shape, (n, 2))


def lower(study, **asked):
    return study.get_prediction(**asked).conf_int(side="lower")[:, 0]


def upper(study, **asked):
    return study.get_prediction(**asked).conf_int(side="upper")[:, 1]


@pytest.fixture(scope="module")
def batch():
    """Return lives of which 2% come from a bad batch, and their analysis."""
    rng = np.random.default_rng(100)
    bad = rng.random((300, 1)) < 0.02
    lives = np.where(bad, weibull(rng, 300, 200, 1.5), weibull(rng, 300, 3000, 2))
    return lives, bvr.analyze(censor(lives, 2500), at=YEAR, time_unit="D")


@pytest.mark.slow
def test_the_bound_yields_to_the_count_of_early_failures(batch):
    lives, study = batch
    lost = (lives.max(axis=1) <= YEAR).sum()
    binomial = stats.binomtest(300 - lost, 300, alternative="greater").proportion_ci().low
    assert lower(study.best, times=YEAR) > 0.983  # the truth, which the leader's own bound misses
    assert lower(study, times=YEAR) == pytest.approx(binomial)
    assert "Reliability at 365 days 0.99" in text(study)
    assert f"{np.floor(1000 * binomial) / 1000:.3f} " * 2 in text(study)  # both bounds
    assert "set lower than the models alone would give" in text(study)


@pytest.mark.slow
def test_the_bounds_fall_with_age_and_agree_with_each_other(batch):
    study, ages = batch[1], np.linspace(0, 400, 21)
    failed = upper(study, which="cdf", times=ages)
    assert failed[0] == 0 and (np.diff(failed) >= 0).all()
    assert lower(study, times=ages[[3, 20]]) == pytest.approx(1 - failed[[3, 20]])
    assert upper(study, which="pfd", times=400) == pytest.approx(
        integrate.trapezoid(failed, ages) / 400, rel=0.02
    )
    assert lower(study, which="quantile", q=0.999 * failed[1]) <= ages[1]
    assert lower(study, which="quantile", q=1.001 * failed[1]) >= ages[1]


def test_the_findings_lead_with_the_answer_in_the_users_unit(batch):
    first = batch[1].summary().lead[0]
    assert first.startswith("Life: for a system that works until both components have failed")
    assert "still working at 365 days is 99." in first
    assert "systems are taken to fail independently" in text(batch[1])


def test_a_system_that_works_is_no_safer_than_a_new_one(batch):
    study = batch[1]
    assert lower(study, times=YEAR, age=0, state="working") == lower(study, times=YEAR)
    assert upper(study, which="hazard", times=100) > -np.log(lower(study, times=YEAR)) / YEAR


@pytest.mark.slow
@pytest.mark.parametrize("case", ["one late", "all late", "masked", "from an inspection"])
def test_no_kind_of_record_switches_the_count_off(case):
    rng = np.random.default_rng(0)
    lives = weibull(rng, 200, 10, 2.5) + 1
    lives[:8] = rng.uniform(1.05, 2, (8, 2))  # 4% fail by age 2
    yearly, visits, asked = inspected(lives, 1, 12), {"upper": ("upper1", "upper2")}, {"times": 2}
    if case == "one late":
        study = bvr.analyze(yearly, entry=1.0 * (np.arange(200) == 199), **visits)
    elif case == "all late":
        study = bvr.analyze(censor(lives, 12), entry=np.full(200, 0.001))
    elif case == "masked":
        study = bvr.analyze(censor(lives, 12), masked=np.arange(200) == 0, system="component1")
    else:
        study, asked = bvr.analyze(yearly, **visits), {"times": 1, "age": 1}
    assert lower(study, **asked) < 0.931  # the exact bound for 8 failures in 200 is 0.929


def test_a_failure_free_period_is_never_certain():
    lives = 500 + weibull(np.random.default_rng(1), 100, 1500, 1)
    study = bvr.analyze(censor(lives, 2500))
    exposure = np.minimum(lives.min(axis=1), 2500).sum()
    assert study.best.predict(times=YEAR).item() == 1
    assert lower(study, times=YEAR) == pytest.approx(0.05 ** (YEAR / exposure))
    assert upper(study, which="pfd", times=YEAR) == pytest.approx(1.5 * YEAR / exposure, rel=0.01)
    assert upper(study, which="hazard", times=100) == pytest.approx(3 / exposure, rel=0.01)


@pytest.mark.slow
def test_common_cause_failures_a_day_apart_get_a_window():
    rng = np.random.default_rng(101)
    struck = rng.exponential(50_000, (500, 1)) + rng.exponential(1, (500, 2))
    study = bvr.analyze(censor(np.minimum(weibull(rng, 500, 22_000, 1), struck), 1825))
    assert 2 <= study.window <= 20
    assert study.mechanisms["shock"] == "supported"
    true = YEAR / 2 / 50_000 + (YEAR / 22_000) ** 2 / 3
    assert true < upper(study, which="pfd", times=YEAR) < 3 * true


@pytest.mark.slow
def test_a_young_fleet_promises_nothing_past_its_oldest_age():
    rng = np.random.default_rng(100)
    lives = np.minimum(weibull(rng, 1500, 100_000, 0.6), weibull(rng, 1500, 5000, 5))
    study = bvr.analyze(censor(lives, rng.uniform(30, 1500, (1500, 1)).round()))
    life, beyond = study.summary().lead[:2]
    assert "mean working time up to age 1" in life and "fewer than 10% fail by" in life
    assert "MTTF" not in life
    assert "only if no new failure mode appears" in beyond and "95%" not in beyond
    for asked in ({"which": "mttf"}, {"which": "quantile", "q": 0.1}, {"times": 2000}):
        with pytest.warns(bvr.EstimationWarning, match="only if no new failure mode appears"):
            study.get_prediction(**asked)
    assert lower(study, times=1000) > 0.98  # and no warning


def test_a_cause_that_never_occurs_leaves_the_series_bound_whole():
    life = np.round(800 * np.random.default_rng(5).weibull(3, 2000))
    cause = np.where(life < 900, "wear", "censored")
    log = pd.DataFrame({"time": np.minimum(life, 900), "cause": cause})
    study = bvr.analyze(bvr.first_failures(log, causes=("wear", "surge")))
    alive = (life > 500).sum()
    assert lower(study, times=500) == pytest.approx(
        stats.beta.ppf(0.05, alive, 2001 - alive), abs=0.01
    )


def test_a_survivor_that_was_never_observed_may_fail_at_once():
    lives = bvr.DependentPairDistribution(scale1=1, scale2=2, load2=4).rvs(80, 0)
    study = bvr.analyze(censor(lives, lives[:, 1:]))
    with pytest.warns(bvr.EstimationWarning, match="'time1' was never observed after"):
        assert lower(study, times=0.5) == lower(study, times=0.5, system="component2")


@pytest.mark.parametrize("failures", [0, 1, 7, 40])
def test_without_censoring_the_bound_from_the_data_is_clopper_and_pearsons(failures):
    times = np.tile(np.arange(1.0, 41), (2, 1))
    counts = FailureCount.of(Records(times, np.ones((2, 40), np.int8)), "parallel")
    exact = stats.binomtest(failures, 40, alternative="less").proportion_ci().high
    assert counts.upper_bounds(0.05)[counts.stretch(failures + 0.5)] == pytest.approx(exact)


def test_the_bound_from_the_data_counts_only_the_systems_under_observation():
    entry = np.where(np.arange(100) == 0, 0.0, 5.0)
    records = Records(np.full((2, 100), 9.0), np.zeros((2, 100), np.int8), entry=entry)
    counts = FailureCount.of(records, "series")
    assert counts.upper_bounds(0.05)[counts.stretch(4.0)] == pytest.approx(0.95)


@pytest.mark.parametrize("seen", ["rounded", "inspected once"])
def test_the_bound_from_the_data_holds_for_coarse_times(seen):
    rng, misses = np.random.default_rng(0), 0
    for _ in range(100):
        life, visit = (
            np.tile(rng.exponential(5, 200), (2, 1)),
            np.tile(rng.uniform(2, 6, 200), (2, 1)),
        )
        if seen == "rounded":
            counts = FailureCount.of(
                Records(life.round(), np.ones((2, 200), np.int8)), "series", 1.0
            )
        else:
            counts = FailureCount.of(Records(visit, -(life < visit).astype(np.int8)), "series")
        misses += counts.upper_bounds(0.05)[counts.stretch(1.9)] < -np.expm1(-1.9 / 5)
    assert misses <= 5


@pytest.mark.parametrize("age", [0.05, 0.5, 1.5])
def test_under_heavy_censoring_the_bound_from_the_data_holds(age):
    rng, misses = np.random.default_rng(0), 0
    for _ in range(300):
        life, stop = rng.exponential(1, 60), rng.uniform(0, 2, 60)
        time, status = (np.tile(x, (2, 1)) for x in (np.minimum(life, stop), life <= stop))
        counts = FailureCount.of(Records(time, status.astype(np.int8)), "series")
        misses += counts.upper_bounds(0.05)[counts.stretch(age)] < -np.expm1(-age)
    assert misses <= 0.05 * 300
