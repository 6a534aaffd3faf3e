"""The user's warning filters decide, and are left as they were."""

import subprocess
import sys
import threading
import warnings

import joblib
import numpy as np
import pytest
from support import FREUND, dataset

import bvreliability as bvr
from bvreliability.errors import silenced, warn

FIRST_USE = """
import warnings
import numpy as np, pandas, scipy.stats
warnings.simplefilter("error", UserWarning)
before = list(warnings.filters)
import bvreliability as bvr
try:
    bvr.FreundCensored(np.array([[1, 2, 1, 1], [2, 5, 1, 0], [3, 5, 1, 0]])).fit()
except bvr.EstimationWarning:
    print(warnings.filters == before)
"""


def test_the_first_use_leaves_the_filters_in_charge():
    done = subprocess.run([sys.executable, "-c", FIRST_USE], capture_output=True, text=True)
    assert done.stdout == "True\n", done.stderr


def test_silence_is_for_one_thread_and_the_kinds_named():
    with warnings.catch_warnings(record=True, action="always") as caught:
        with silenced(bvr.EstimationWarning):
            warn("held back", bvr.NoMaximumWarning)
            warn("another kind", bvr.DataWarning)
            with silenced():
                warn("held back too", bvr.DataWarning)
                thread = threading.Thread(target=warn, args=["another thread"])
                thread.start()
                thread.join()
        warn("afterwards")
    assert [str(one.message) for one in caught] == ["another kind", "another thread", "afterwards"]


def test_a_study_in_threads_never_hides_the_users_warnings():
    def estimator(frame):
        warnings.warn("my own", stacklevel=1)
        return bvr.FreundCensored(frame).fit()  # it warns of ties

    dist = bvr.MarshallOlkinDistribution(1, 1, 1)
    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        joblib.parallel_config(backend="threading"),
    ):
        bvr.monte_carlo(dist, 20, 40, None, {"f": estimator}, 0, 2, quantities="params")
        warn("still shown")
    assert [str(one.message) for one in caught] == ["my own"] * 40 + ["still shown"]


@pytest.mark.parametrize("seed", range(3))
def test_threads_that_switch_often_leave_the_filters_as_they_were(seed):
    before, interval = list(warnings.filters), sys.getswitchinterval()
    dist = bvr.MarshallOlkinDistribution(1, 1, 1)
    sys.setswitchinterval(1e-6)
    try:
        with joblib.parallel_config(backend="threading"):
            bvr.monte_carlo(dist, 20, 60, rng=seed, n_jobs=3, quantities="params")
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == before


def test_the_filters_hold_while_a_comparison_or_an_optimiser_runs():
    seen, data = [], dataset("freund_type1").assign(x=np.arange(20.0))

    def watch(x):
        seen.append(list(warnings.filters))
        return x

    before = list(warnings.filters)
    bvr.compare(data, ["freund", "freund-shock"], formula="~ watch(x)")
    calls = len(seen)
    for method in ("lbfgs", "nm"):
        bvr.FreundCensored(data).fit(method, callback=watch)
    assert 0 < calls < len(seen)
    assert all(filters == before for filters in seen)


@pytest.mark.parametrize("users_too", [False, True])
def test_the_filter_that_threads_leave_in_front_is_undone(users_too):
    def estimator(frame):
        warnings.simplefilter("always", DeprecationWarning)  # as a race in pandas leaves it
        return bvr.FreundCensored(frame).fit()

    with warnings.catch_warnings(), joblib.parallel_config(backend="threading"):
        warnings.resetwarnings()
        warnings.simplefilter("ignore", BytesWarning)
        if users_too:
            warnings.simplefilter("always", DeprecationWarning)
        warnings.simplefilter("error")
        before = list(warnings.filters)
        bvr.monte_carlo(FREUND, 20, 2, None, {"f": estimator}, 0, 2, quantities="params")
        assert warnings.filters == before
