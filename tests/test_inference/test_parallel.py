"""Workers and the progress bar."""

import io
import sys

import joblib
import numpy as np
import pytest
from support import FREUND, dataset

import bvreliability as bvr
from bvreliability.inference.bootstrap.workers import repeat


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


@pytest.mark.parametrize("number", [float, np.float32, np.int8])
def test_a_whole_number_may_be_of_any_type(number):
    model = bvr.FreundCensored(dataset("freund_type1"))
    result = model.fit()

    def outcomes(kind):
        settings = {"reps": kind(9), "rng": kind(1), "n_jobs": kind(2)}
        with joblib.parallel_config(backend="threading"):
            return [
                result.bootstrap(**settings).replicates.to_dict(),
                str(result.goodness_of_fit(**settings)),
                str(result.test_symmetry("bootstrap", **settings)),
                bvr.simulate(FREUND, kind(3), rng=kind(1)).to_dict(),
                FREUND.rvs(kind(3), kind(1)).tolist(),
                model.fit_bayes().sample(kind(3), kind(1)).to_dict(),
                model.fit("basinhopping", niter=kind(1), seed=kind(1)).llf,
            ]

    assert repr(outcomes(number)) == repr(outcomes(int))


@pytest.mark.parametrize("name", ["n_jobs", "rng"])
@pytest.mark.parametrize("value", [1.5, np.nan, np.inf])
def test_a_number_that_is_not_whole_is_refused_by_name(name, value):
    with pytest.raises(ValueError, match=f"{name} must be"):
        bvr.monte_carlo(FREUND, 20, 2, **{name: value})
