"""Logs whose downtimes the models' one distribution does not describe, and planned work."""

import io

import numpy as np
import pandas as pd
import pytest
from repair_simulator import log
from support import text

import bvreliability as bvr

END = 20_000
MARKOV = {"baseline": "exponential", "dependence": (), "downtime": "exponential"}


def independent(lives, downtimes, seed=0):
    """Return a history, and its outages and unavailability in the long run.

    Lives are exponential and downtimes lognormal, with the means given by system and component.
    """
    lives, downtimes = np.broadcast_arrays(lives, downtimes)
    rng, shape = np.random.default_rng(seed), (*lives.shape, 60)
    repairs = downtimes[..., None] * rng.lognormal(-0.125, 0.5, shape)
    up = np.cumsum(lives[..., None] * rng.exponential(size=shape) + repairs, axis=-1)
    system, component, _ = np.indices(shape).reshape(3, -1)
    events = pd.DataFrame({"system": system, "component": component + 1})
    events["down"], events["up"] = (up - repairs).ravel(), np.where(up < END, up, np.nan).ravel()
    systems = pd.DataFrame({"system": range(len(lives)), "start": 0, "end": END})
    both = (downtimes / (lives + downtimes)).prod(axis=1)
    true = {
        "outages": END * (both * (1 / downtimes).sum(axis=1)).mean(),
        "unavailability": both.mean(),
    }
    return bvr.history(events[events.down < END], systems), true


def slow_sites(n):
    return np.repeat(np.random.default_rng(1).lognormal(1, 0.8, (n, 1)), 2, axis=1)


@pytest.mark.parametrize(
    ("lives", "downtimes", "which"),
    [
        (1000, slow_sites(400), "unavailability"),
        (2000 / slow_sites(400) ** 0.4, slow_sites(400), "unavailability"),
        (1000, np.repeat([[2.0, 2.0], [20.0, 20.0]], [180, 20], axis=0), "unavailability"),
        ([1000, 8000], np.tile([2.0, 10.0], (400, 1)), "outages"),
    ],
    ids=["slow sites", "slow sites that fail more", "a few remote sites", "a slow component"],
)
def test_a_fit_warns_of_the_factor_by_which_it_is_too_low(lives, downtimes, which):
    spells, true = independent(lives, downtimes)
    dependence = "frailty" if np.ndim(lives) == 2 else ()
    result = bvr.RepairablePair(spells, "exponential", dependence).fit()
    with pytest.warns(bvr.EstimationWarning, match="repairs take longer") as caught:
        fitted = result.predict(which=which, times=END).item()
    percent = float(str(caught[0].message).split("may be ")[1].split("%")[0])
    assert true[which] > 1.6 * fitted
    assert fitted * (1 + percent / 100) == pytest.approx(true[which], rel=0.2)
    result.predict(which="failures", times=100)  # which the downtimes hardly touch: no warning


def test_a_forecast_of_outages_warns_too_as_does_a_fit_saved_without_its_data():
    spells, _ = independent([1000, 8000], np.tile([2.0, 30.0], (10, 1)))
    result = bvr.RepairablePair(spells, **MARKOV).fit()
    result.save(stream := io.BytesIO(), remove_data=True)
    messages = set()
    for twin in (result, bvr.load(io.BytesIO(stream.getvalue()))):
        with pytest.warns(bvr.EstimationWarning, match="repairs take longer") as caught:
            twin.forecast(100, spells)
        messages.add(str(caught[0].message))
    assert len(messages) == 1


def test_downtimes_that_are_alike_or_explained_draw_no_warning():
    alike = [independent(2000, np.full((15, 2), 5.0), seed)[0] for seed in range(20)]
    assert not any(bvr.RepairablePair(x, **MARKOV).fit()._unequal_downtimes for x in alike)
    spells, _ = independent(1000, slow_sites(30))
    with pytest.warns(bvr.EstimationWarning, match="repairs take longer"):
        bvr.RepairablePair(spells, **MARKOV).fit().predict(which="unavailability", times=100)
    spells["slowness"] = np.log(slow_sites(30)[spells.system, 0])
    model = bvr.RepairablePair.from_formula("~ 1", spells, {"downtime": "~ slowness"}, **MARKOV)
    assert model.fit()._unequal_downtimes is None


@pytest.mark.slow
def test_analyze_raises_every_bound_on_the_outages():
    spells, true = independent([1000, 8000], np.tile([2.0, 30.0], (30, 1)))
    study = bvr.analyze(spells)
    outages = study.get_prediction(which="outages", times=END)
    upper = outages.conf_int(side="upper")[0, 1]
    assert upper > true["outages"] > 2 * outages.predicted.item()
    # The bounds on the time to the first outage say the same as each other.
    with pytest.warns(bvr.EstimationWarning, match="times past 20000"):
        b10 = study.get_prediction(which="quantile", q=0.1).conf_int(side="lower")[0, 0]
    lower = study.get_prediction(times=b10).conf_int(side="lower")[0, 0]
    assert 1 - lower == pytest.approx(0.1, rel=0.03)


def test_the_figures_say_how_much_planned_work_they_leave_out():
    events, systems = log({"scale": 900, "downtime": 5}, 10, 3650, 0, overhaul=(200, 20))
    lengths = events.up.fillna(3650) - events.down
    share = (
        f"{100 * lengths[events.planned].sum() / lengths.sum():.3g}% of the components' downtime"
    )
    spells = bvr.history(events, systems)
    result = bvr.RepairablePair(spells, **MARKOV).fit()
    assert share in result.get_prediction(which="outages", times=100).note
    assert share in result.forecast(100).note
    assert share not in (note := result.forecast(100, which="failures").note) and "replace_" in note
    assert result.forecast(100, which="failures", replace_at=400).note is None
    result.save(stream := io.BytesIO(), remove_data=True)
    assert share in bvr.load(io.BytesIO(stream.getvalue())).forecast(100, spells).note
    assert share in text(bvr.analyze(spells, at=100))
