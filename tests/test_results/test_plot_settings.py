"""Plots with the user's own times, labels, axes and styles."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import colors, pyplot
from support import dataset

import bvreliability as bvr

EYES = dataset("retinopathy")
RESULT = bvr.MarshallOlkinType1(EYES, ["age"]).fit()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("exog", [None, ["age"]])
@pytest.mark.parametrize("form", [pd.Index, list, np.asarray])
def test_durations_are_drawn_in_the_models_unit(exog, form):
    data = EYES.assign(**{name: pd.to_timedelta(EYES[name], "D") for name in ("time1", "time2")})
    result = bvr.MarshallOlkinType1(data, exog, time_unit="D").fit()
    drawn = result.plot_reliability(times=form(pd.to_timedelta([0, 240, 1440], "h"))).lines[0]
    expected = result.plot_reliability(times=[0, 10, 60]).lines[0]
    np.testing.assert_array_equal(drawn.get_xydata(), expected.get_xydata())


@pytest.mark.parametrize("layout", [None, "constrained", "tight", "own"])
@pytest.mark.parametrize("draw", [RESULT.plot_pairs, lambda ax: RESULT.plot_profile("age", ax=ax)])
def test_the_legend_stays_in_the_figure(layout, draw):
    ax = draw(None if layout == "own" else pyplot.subplots(layout=layout)[1])
    figure = ax.figure
    figure.canvas.draw()
    box = ax.get_legend().get_window_extent()
    assert figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1)


@pytest.mark.parametrize("index", [[0, 0], [1, "1"], pd.MultiIndex.from_tuples([(0, 1), (0, 2)])])
def test_every_row_has_a_curve_whatever_its_label(index):
    rows = pd.DataFrame({"age": [5, 50]}, index)
    lines = RESULT.plot_reliability(rows, times=[10, 60]).lines
    assert len({line.get_label() for line in lines}) == 2
    expected = RESULT.predict(rows, times=[10, 60]).to_numpy().T
    np.testing.assert_allclose([line.get_ydata() for line in lines], expected)


def test_the_observed_curve_shows_on_a_dark_background():
    with pyplot.style.context("dark_background"):
        assert colors.same_color(RESULT.plot_reliability().lines[-1].get_color(), "white")
