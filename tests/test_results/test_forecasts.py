"""Forecasts: each system's chance against closed forms and simulation, and the count's limits."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import dataset, frame

import bvreliability as bvr
from bvreliability.inference.prediction import fleet_failures

FREUND = bvr.FreundCensored(dataset("freund_type1")).fit()
NAMED = {"times": ("time1", "time2")}


def test_chances_of_the_fitted_rows():
    data = dataset("freund_type1").rename(index="unit {}".format)
    result = bvr.FreundCensored(data).fit()
    chances, rates = result.forecast([0, 0.5]).probability, result.params
    working = data[["status1", "status2"]].eq(0)
    assert list(chances.index) == list(data.index[working.any(axis=1)])
    assert not chances[0].any()
    only1 = working.index[working["status1"] & ~working["status2"]]
    assert chances.loc[only1, 0.5].tolist() == pytest.approx(
        [-np.expm1(-0.5 * rates["alpha_prime"])] * len(only1)
    )
    series = result.forecast(0.5, system="series").probability
    assert list(series.index) == list(data.index[working.all(axis=1)])
    assert series.to_numpy() == pytest.approx(-np.expm1(-0.5 * (rates["alpha"] + rates["beta"])))


@pytest.mark.parametrize("system", ["parallel", "series", "component1", "component2"])
def test_histories_against_simulation(system):
    truth = dict(scale1=1, shape1=1.5, scale2=1.3, shape2=2.5, load1=3, load2=2, frailty=0.7)
    truth["shock"] = 0.2
    dist = bvr.DependentPairDistribution(**truth, load_effect="age")
    x, y = dist.rvs(300_000, 1).T
    keywords = dict(dependence=("load", "shock", "frailty"), load_effect="age", resolution=0.1)
    result = bvr.DependentPair(dist.rvs(5, 0), **keywords).fit_constrained(truth)
    histories = [
        ([0.6, 0.6, 0, 0, np.nan, 0], (x > 0.6) & (y > 0.6)),
        ([0.3, 0.6, 1, 0, np.nan, 0], (abs(x - 0.3) < 0.05) & (y > 0.6)),
        ([0.2, 0.6, 1, 0, 0.5, 0], (abs(x - 0.35) < 0.15) & (y > 0.6)),
        ([0.3, 0.6, 0, 1, np.nan, 0], (x > 0.3) & (abs(y - 0.6) < 0.05)),
        ([0.3, 0.6, 0, 0, np.nan, 0], (x > 0.3) & (y > 0.6)),
        ([0.6, 0.6, -1, 0, np.nan, 1], (x > 0.6) != (y > 0.6)),
        ([0.3, 0.6, 0, 0, np.nan, 1], (np.minimum(x, y) > 0.3) & (np.maximum(x, y) > 0.6)),
    ]
    fleet = pd.DataFrame([row for row, _ in histories], columns=[*"abcd", "hi", "m"])
    named = dict(times=("a", "b"), status=("c", "d"), upper=("hi", None), masked="m")
    chances = result.forecast(0.25, fleet, system, **named).probability[0.25]
    lives = dict(parallel=np.maximum(x, y), series=np.minimum(x, y), component1=x, component2=y)
    assert len(chances) == dict(parallel=7, series=3, component1=5, component2=6)[system]
    for row, chance in chances.items():
        failed = lives[system][histories[row][1]] <= 0.85
        assert chance == pytest.approx(failed.mean(), abs=4 * failed.std() / len(failed) ** 0.5)


def test_covariates_weights_and_durations(retinopathy):
    data = retinopathy[:60].assign(copies=np.resize([1, 3], 60))
    days = data.assign(**{t: pd.to_timedelta(data[t], unit="D") for t in NAMED["times"]})
    weighted = bvr.FreundCensored(days, ["age"], freq_weights="copies", time_unit="D", resolution=1)
    repeated = bvr.FreundCensored(
        data.loc[data.index.repeat(data["copies"])], ["age"], resolution=1
    )
    result, before = weighted.fit(), days.copy()
    own = result.forecast(pd.Timedelta(days=12))
    assert own.summary_frame().to_numpy() == pytest.approx(
        repeated.fit().forecast(12).summary_frame().to_numpy()
    )
    again = result.forecast(12, days, freq_weights="copies", **NAMED)
    pd.testing.assert_frame_equal(again.probability, own.probability)
    pd.testing.assert_frame_equal(again.summary_frame(), own.summary_frame())
    pd.testing.assert_frame_equal(days, before)
    with pytest.warns(bvr.EstimationWarning, match="lack a covariate"):
        gaps = result.forecast(12, days.assign(age=days["age"].mask(days.index == 0)), **NAMED)
    assert gaps.probability[12].isna().sum() == 1
    assert gaps.summary_frame().isna().all(axis=None)


def test_the_count_against_convolution():
    chances = np.r_[np.full(30, 0.01), np.linspace(0.05, 0.6, 12), 0.99, 0.999, 1.0]
    exact = np.ones(1)
    for p in chances:
        exact = np.convolve(exact, [1 - p, p])
    moments = fleet_failures.cumulants(chances[None], np.ones(len(chances)))
    found = [fleet_failures.at_most(k, *moments).item() for k in range(len(exact))]
    assert found == pytest.approx(np.cumsum(exact), abs=2e-3)


@pytest.mark.parametrize("seen", [2, 10, 60])
def test_the_limits_are_near_the_exact_poisson_ones(seen):
    rows = [[0.5, 0.5, 1, 0, seen], [1, 1, 0, 0, 1e7]]
    data = pd.DataFrame(rows, columns=["time1", "time2", "status1", "status2", "n"])
    with pytest.warns(bvr.EstimationWarning):
        result = bvr.FreundCensored(data, freq_weights="n").fit_constrained({"beta": 0})
    expected, lower, upper = result.forecast(3, system="series").summary_frame().iloc[0]
    # Given the total, the failures to come are binomial.
    exact = stats.nbinom.ppf(0.025, seen, 0.25), stats.nbinom.ppf(0.975, seen + 1, 0.25)
    assert expected == pytest.approx(3 * seen, rel=1e-3)
    assert [lower, upper] == pytest.approx(exact, rel=0.01, abs=1)


def test_a_rate_of_zero_still_has_an_upper_limit():
    rows = [[0.5, 1, 1, 0]] * 3 + [[1, 0.5, 0, 1]] * 3 + [[1, 1, 0, 0]] * 20
    with pytest.warns(bvr.EstimationWarning):
        result = bvr.FreundCensored(frame(rows)).fit()
    table = result.forecast(0.5).summary_frame()
    assert table.loc[0.5, "expected"] == 0
    assert table.loc[0.5, "pi_upper"] >= 3
    result.remove_data()
    with pytest.warns(UserWarning, match="data were removed"):
        rough = result.forecast(0.5, frame(rows), **NAMED).summary_frame()
    assert rough.loc[0.5, "pi_upper"] >= 3


def test_undetermined_is_nan():
    rows = [[0.5, 0.5, 1, 0], [0.7, 0.7, 0, 1], [1, 1, 0, 0]]
    with pytest.warns(bvr.EstimationWarning):
        result = bvr.FreundCensored(frame(rows)).fit()
    untestable = pytest.warns(bvr.EstimationWarning, match="rest on the model")
    with untestable, pytest.warns(bvr.EstimationWarning, match="do not determine"):
        assert result.forecast(1).summary_frame().isna().all(axis=None)
    assert result.forecast(1, system="series").summary_frame().notna().all(axis=None)


def test_a_history_that_needs_a_rate_of_zero():
    rows = [[0.5, 0.8, 1, 1], [0.2, 1, 1, 0], [1, 1, 0, 0]]
    with pytest.warns(bvr.EstimationWarning):
        result = bvr.FreundCensored(frame(rows)).fit_constrained("alpha_prime = beta_prime")
    chance = result.forecast(1, frame([[1, 0.5, 0, 1]]), **NAMED).probability.iloc[0, 0]
    assert chance == pytest.approx(-np.expm1(-result.params["alpha_prime"]))


def test_a_location_may_be_earlier_than_estimated():
    result = bvr.FreundLocation(dataset("freund_location")).fit()
    fleet = frame([[0, 0, 0, 0]] * 200)
    table = result.forecast(1.0, fleet, "series", **NAMED).summary_frame()
    assert table.loc[1.0, "expected"] == 0
    assert table.loc[1.0, "pi_upper"] > 10


def test_saved_results_and_sides():
    FREUND.save(file := io.BytesIO())
    loaded, own = bvr.load(io.BytesIO(file.getvalue())).forecast(0.5), FREUND.forecast(0.5)
    pd.testing.assert_frame_equal(loaded.summary_frame(), own.summary_frame())
    bound, both = own.summary_frame(0.05, "upper"), own.summary_frame(0.1)
    assert bound.iloc[0, 1:].tolist() == [0, both.iloc[0, 2]]


def test_nothing_left_to_fail():
    forecast = bvr.BVGE(dataset("uefa")).fit().forecast(5)
    assert forecast.probability.shape == (0, 1)
    assert forecast.summary_frame().iloc[0].tolist() == [0, 0, 0]


def test_errors_name_the_remedy():
    for horizon in (-1, [], np.inf):
        with pytest.raises(ValueError, match="horizon must"):
            FREUND.forecast(horizon)
    with pytest.raises(TypeError, match="Did you mean 'status'"):
        FREUND.forecast(1, dataset("freund_type1"), statuses=("a", "b"))
    with pytest.raises(bvr.DataError, match="no statuses"):
        FREUND.forecast(1, np.ones((3, 2)), **NAMED)
    stripped = bvr.FreundCensored(dataset("freund_type1")).fit()
    stripped.remove_data()
    with pytest.raises(bvr.DataError, match="Pass them as fleet="):
        stripped.forecast(1)
