"""Probability plots: the points estimate the curve that is drawn through them."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats
from support import dataset, frame

import bvreliability as bvr

DIST = bvr.FreundDistribution(1, 2, 6, 5, shape=1.5)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def gap(ax):
    """Return the largest distance, in percent, of the points from the curve."""
    (times, curve), (at, points) = (line.get_data() for line in ax.lines)
    return np.abs(np.interp(np.log(at), np.log(times), curve) - points).max()


def test_positions_are_the_middles_of_scipys_steps(retinopathy):
    result = bvr.FreundCensored(retinopathy, resolution=1).fit()
    ax = result.plot_probability(system="component1")
    (times, curve), (at, points) = (line.get_data() for line in ax.lines)
    lives = stats.CensoredData.right_censored(retinopathy["time1"], retinopathy["status1"] == 0)
    cdf = stats.ecdf(lives).cdf.evaluate
    assert points == pytest.approx(50 * (cdf(at) + cdf(at - 1e-9)))
    fitted = result.predict(which="cdf", times=times, system="component1")
    assert curve == pytest.approx(100 * fitted.to_numpy())
    limits = result.get_prediction(which="cdf", times=times[40], system="component1").conf_int()
    band = ax.collections[0].get_paths()[0].vertices
    assert sorted(band[band[:, 0] == times[40], 1]) == pytest.approx(100 * limits[0], rel=0.01)


@pytest.mark.parametrize(
    ("kind", "law"), [("weibull", stats.weibull_min(2)), ("lognormal", stats.lognorm(0.7))]
)
def test_the_paper_straightens_its_distribution(kind, law):
    data = dataset("freund_type1").rename(columns={"time1": r"$\bad$ pump"})
    result = bvr.FreundCensored(data, times=(r"$\bad$ pump", "time2")).fit()
    ax = result.plot_probability(kind, "component1")
    ax.figure.canvas.draw()
    times = np.geomspace(0.1, 2, 5)
    steps = np.diff(ax.transData.transform(np.c_[times, 100 * law.cdf(times)]), axis=0)
    assert steps == pytest.approx(np.tile(steps[0], (4, 1)))


@pytest.mark.parametrize("design", ["entry", "intervals", "first failures"])
def test_a_true_model_runs_through_the_points(design):
    lives, rng = DIST.rvs(6000, 0), np.random.default_rng(1)
    data, keywords = frame(np.c_[lives, np.ones_like(lives)]), {}
    if design == "entry":
        data["entry"], keywords = rng.uniform(0.1, 0.4, len(data)), {"entry": "entry"}
        data.loc[::3, "entry"] = 0.1
        data = data[lives.min(axis=1) > data["entry"]]
    elif design == "intervals":
        start = np.floor(lives * 5) / 5
        data[["time1", "time2"]], data[["hi1", "hi2"]] = start, np.floor(lives * 5 + 1) / 5
        data = data.value_counts().rename("n").reset_index()
        keywords = {"upper": ("hi1", "hi2"), "freq_weights": "n"}
    else:
        first = lives.min(axis=1, keepdims=True)
        data = frame(np.c_[first, first, lives == first])
    truth = {name: x for name, x in DIST.params.items() if name != "mu"}
    result = bvr.FreundCensored(data, baseline="weibull", **keywords).fit_constrained(truth)
    axes = [ax for ax in result.plot_probability(system="all").axes if ax.lines]
    assert len(axes) == 4 - (design == "first failures")
    assert max(map(gap, axes)) < (6 if design == "first failures" else 2.5)


def test_first_failures_show_the_cause_specific_curve():
    lives = DIST.rvs(30, 0)
    first = lives.min(axis=1, keepdims=True)
    data = frame(np.c_[first, first, lives == first]).assign(x=np.resize([0, 1], 30))
    with pytest.warns(bvr.EstimationWarning):
        result, mixed = (bvr.FreundCensored(data, x).fit() for x in (None, ["x"]))
    assert result.plot_probability().get_title() == "First failure (series)"
    times, curve = result.plot_probability(system="component2").lines[0].get_data()
    assert curve == pytest.approx(-100 * np.expm1(-result.params["beta"] * times))
    # Among those that still work, a share beta / (alpha + beta) of the hazard is component 2's.
    times, curve = mixed.plot_probability(system="component2").lines[0].get_data()
    series = mixed.predict(times=times, system="series").mean(axis=1).to_numpy()
    share = mixed.params["beta"] / mixed.params[["alpha", "beta"]].sum()
    assert curve == pytest.approx(100 * (1 - series**share))
    with pytest.raises(bvr.DataError, match="beyond its first failure"):
        result.plot_probability(system="parallel")


def test_weights_are_repeated_rows():
    data = dataset("freund_type1").assign(copies=np.resize([1, 4], 20))
    models = (
        bvr.FreundCensored(data, freq_weights="copies"),
        bvr.FreundCensored(pd.concat([data, *[data[1::2]] * 3])),
    )
    one, other = (model.fit().plot_probability().lines[1].get_xydata() for model in models)
    assert one == pytest.approx(other)


def test_times_hidden_by_outcome_are_refused():
    result = bvr.FreundCensored(dataset("freund_type1_unknown")).fit()
    with pytest.raises(bvr.DataError, match="only where its partner survived"):
        result.plot_probability(system="component1")
