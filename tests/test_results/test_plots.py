"""The plots draw the right numbers, with labels."""

import subprocess
import sys

import numpy as np
import pytest
from matplotlib import pyplot
from scipy.spatial import KDTree
from support import FREUND, dataset, frame

import bvreliability as bvr

RESULT = bvr.MarshallOlkinType1(dataset("retinopathy")).fit()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def legend(ax):
    assert ax.get_xlabel()
    assert ax.get_ylabel()
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_pairs():
    _, given = pyplot.subplots()
    assert RESULT.plot_pairs(ax=given) is given
    assert [len(marks.get_offsets()) for marks in given.collections] == [38, 63, 16, 80]
    assert "Equal times" in legend(given)
    assert "Interval of failure" in legend(
        bvr.FreundCensored(dataset("freund_type1_unknown")).plot_pairs()
    )


def test_reliability():
    ax = RESULT.plot_reliability(system="series")
    times, values = ax.lines[0].get_data()
    assert values == pytest.approx(RESULT.predict(times=times, system="series").to_numpy())
    assert legend(ax) == ["Fit, with 95% band", "Kaplan-Meier"]


def test_reliability_with_covariates(retinopathy):
    result = bvr.MarshallOlkinType1(retinopathy, ["age"]).fit()
    times, average = result.plot_reliability().lines[0].get_data()
    assert average == pytest.approx(result.predict(times=times).mean(axis=1).to_numpy())
    assert len(legend(result.plot_reliability(retinopathy[:2]))) == 2


def test_diagnostics():
    titles = [ax.get_title() for ax in RESULT.plot_diagnostics().axes]
    assert titles == [
        "Component 1",
        "Component 2",
        "First failure (series)",
        "System failure (parallel)",
    ]
    with pytest.raises(bvr.DataError, match="no Kaplan-Meier"):
        bvr.FreundCensored(dataset("freund_type1_unknown")).fit().plot_diagnostics()


def test_profile():
    ax = RESULT.plot_profile("lambda3")
    values, drops = ax.lines[0].get_data()
    assert drops[0] == pytest.approx(
        RESULT.model.fit_constrained({"lambda3": values[0]}).llf - RESULT.llf
    )
    assert values[np.argmax(drops)] == RESULT.params["lambda3"]
    with pytest.warns(bvr.EstimationWarning):
        zero = bvr.FreundCensored(frame([[1, 5, 1, 0], [4, 3, 1, 1]])).fit()
    values, drops = zero.plot_profile("beta_prime").lines[0].get_data()
    assert drops == pytest.approx(-4 * values, abs=1e-9)


def test_study():
    estimators = {p: {"unknown_time": p} for p in (0.8, 0.2)} | {"exact": {}}
    study = bvr.monte_carlo(
        FREUND, 30, 10, bvr.TypeI(1, hide_times=True), estimators, 0, quantities="params"
    )
    bias, mse = study.plot().axes
    assert bias.lines[0].get_ydata() == pytest.approx(
        study.summary_frame()["bias"].xs("alpha", level=1)[[0.2, 0.8]].to_numpy()
    )
    assert legend(mse)[-1] == "exact likelihood"


def test_matplotlib_is_imported_on_use_only():
    script = (
        "import sys, bvreliability as b; b.BVGE(b.datasets.load('uefa')).fit().summary(); "
        "b.compare; b.monte_carlo; print('matplotlib' in sys.modules)"
    )
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
        == "False\n"
    )


def test_nothing_is_cut_off_the_pairs():
    figure = RESULT.plot_pairs().figure
    figure.canvas.draw()
    drawn = figure.get_tightbbox()
    assert (
        min(drawn.x0, drawn.y0, figure.get_figwidth() - drawn.x1, figure.get_figheight() - drawn.y1)
        >= 0
    )


def test_the_legend_of_pairs_counts_systems():
    data = dataset("freund_type1")
    plain, weighted = (
        bvr.FreundCensored(data, freq_weights=np.full(20, k)).plot_pairs() for k in (1, 1000)
    )
    labels = [text.get_text() for text in plain.get_legend().get_texts()]
    expected = [label.replace(")", "000)") for label in labels]
    assert [text.get_text() for text in weighted.get_legend().get_texts()] == expected != labels


def test_very_many_pairs_keep_every_place_and_their_count():
    lives = np.random.default_rng(0).exponential(size=(20_000, 2))
    ax = bvr.FreundCensored(lives, status=None).plot_pairs()
    marks = ax.collections[0].get_offsets()
    assert len(marks) < 3000
    assert KDTree(marks).query(lives, p=np.inf)[0].max() < 0.011 * lives.max()
    assert "Both failed (20000)" in [text.get_text() for text in ax.get_legend().get_texts()]
