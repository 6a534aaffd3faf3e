"""From a log of events to spells."""

import numpy as np
import pandas as pd
import pytest
from repair_simulator import log

import bvreliability as bvr

EVENTS = pd.DataFrame(
    {
        "system": ["A", "A", "A", "B"],
        "component": [1, 2, 1, 2],
        "down": [100.0, 105, 300, 50],
        "up": [110.0, 120, np.nan, 52],
        "planned": [0, 0, 0, 1],
    },
    index=[11, 12, 13, 14],
)
SYSTEMS = pd.DataFrame({"system": ["A", "B", "C"], "start": 0.0, "end": 400.0}, index=[1, 2, 3])
TRUTH = {"scale": 300, "shape": 2, "load": 3, "shock": 2e-4, "downtime": 20, "downtime_sigma": 0.5}


def changed(frame, row, **cells):
    frame = frame.copy()
    for name, value in cells.items():
        frame.loc[row, name] = value
    return frame


def test_spells_by_hand():
    events, systems = EVENTS.copy(), SYSTEMS.assign(age1=[7, 0, 0], site=list("xyz"))
    spells = bvr.history(events, systems)
    assert events.equals(EVENTS)
    assert spells.to_numpy().tolist() == [
        ["A", 0, 100, "up", "up", -7, 0, "failed", "none", "x"],
        ["A", 100, 105, "failed", "up", 100, 0, "none", "failed", "x"],
        ["A", 105, 110, "failed", "failed", 100, 105, "restored", "none", "x"],
        ["A", 110, 120, "up", "failed", 110, 105, "none", "restored", "x"],
        ["A", 120, 300, "up", "up", 110, 120, "failed", "none", "x"],
        ["A", 300, 400, "failed", "up", 300, 120, "none", "none", "x"],
        ["B", 0, 50, "up", "up", 0, 0, "none", "planned", "y"],
        ["B", 50, 52, "up", "planned", 0, 50, "none", "restored", "y"],
        ["B", 52, 400, "up", "up", 0, 52, "none", "none", "y"],
        ["C", 0, 400, "up", "up", 0, 0, "none", "none", "z"],
    ]


@pytest.mark.parametrize("step", [None, 10])
def test_spells_add_up_to_the_log_in_any_order(step):
    events, systems = log(TRUTH, 30, 2000, 0, step, overhaul=(400, 8))
    spells = bvr.history(events, systems)
    assert spells.equals(bvr.history(events.sample(frac=1, random_state=0), systems))
    lengths = spells.stop - spells.start
    assert lengths.groupby(spells.system).sum().to_numpy() == pytest.approx(2000)
    for i in (1, 2):
        own = events[events.component == i]
        down = (own.up.fillna(2000) - own.down).sum()
        assert lengths[spells[f"state{i}"] != "up"].sum() == pytest.approx(down)
        assert (spells[f"event{i}"] == "failed").sum() == (~own.planned).sum()


def test_dates_words_and_other_names_give_the_same_spells():
    def dates(days):
        return (pd.Timestamp("2020-01-13") + pd.to_timedelta(days, "D")).dt.strftime("%d.%m.%Y")

    events = pd.DataFrame(
        {
            "station": EVENTS.system,
            "pump": EVENTS.component.map({1: "north", 2: "east"}),
            "failed": dates(EVENTS.down),
            "restored": dates(EVENTS.up).fillna("31.12.9999"),
            "kind": ["Failure", None, "corrective", "PM"],
        }
    )
    systems = pd.DataFrame({"station": SYSTEMS.system, "installed": dates(SYSTEMS.start)})
    names = {"system": "station", "component": "pump", "down": "failed", "up": "restored"}
    names |= {"planned": "kind", "start": "installed", "components": ["north", "east"]}
    with pytest.warns(bvr.DataWarning, match="9999"):
        spells = bvr.history(events, systems, as_of="2021-02-16", **names)
    assert spells.equals(bvr.history(EVENTS, SYSTEMS))


@pytest.mark.parametrize(
    ("events", "message"),
    [
        (changed(EVENTS, 13, down=108), "overlap.*11, 13"),
        (changed(EVENTS, 11, up=np.nan), "overlap.*11, 13"),
        (pd.concat([EVENTS, EVENTS.loc[[12]].set_axis([15])]), "repeats.*12, 15"),
        (changed(EVENTS, 14, down=-1), "before the start.*14"),
        (changed(EVENTS, 13, down=401), "after the end.*13"),
        (changed(EVENTS, 13, up=401), "after the end.*13"),
        (changed(EVENTS, 12, up=104), "before 'down'.*12"),
        (changed(EVENTS, 14, system="Z"), "not in their table.*'Z'.*14"),
        (changed(EVENTS, 14, component=3), "two components"),
        (changed(EVENTS, 14, down=np.nan), "14"),
        (changed(EVENTS, 14, planned=2), "planned.*14"),
    ],
)
def test_a_faulty_event_is_named(events, message):
    with pytest.raises(bvr.DataError, match=message):
        bvr.history(events, SYSTEMS)


@pytest.mark.parametrize(
    ("systems", "message"),
    [
        (None, "never failed"),
        (changed(SYSTEMS, 3, system="A"), "repeats.*1, 3"),
        (changed(SYSTEMS, 3, end=-1), "after the record's end.*3"),
        (SYSTEMS.drop(columns="end"), "as_of="),
        (SYSTEMS.assign(age1=[0, np.nan, 0]), "age1.*missing.*2"),
        (SYSTEMS.assign(stop=1), "Rename"),
    ],
)
def test_a_faulty_system_is_named(systems, message):
    with pytest.raises(bvr.DataError, match=message):
        bvr.history(EVENTS, systems)


def test_a_column_that_changes_the_meaning_is_not_passed_over():
    with pytest.warns(bvr.DataWarning, match="'restored'.*up="):
        bvr.history(EVENTS.rename(columns={"up": "restored"}), SYSTEMS)
    kinds = EVENTS.drop(columns="planned").assign(kind=["failure"] * 3 + ["overhaul"])
    with pytest.warns(bvr.DataWarning, match="'kind'.*planned="):
        bvr.history(kinds, SYSTEMS)


def test_a_log_with_no_event_has_a_spell_for_each_system():
    spells = bvr.history(EVENTS[:0], SYSTEMS)
    assert spells.stop.tolist() == [400] * 3
    with pytest.raises(bvr.DataError, match="fail"):
        bvr.RepairablePair(spells).fit()


@pytest.mark.parametrize("repair", ["new", "old"])
def test_spells_can_be_saved_shuffled_and_split(repair, tmp_path):
    spells = bvr.history(*log(TRUTH, 15, 2000, 1, overhaul=(400, 8)))
    options = {"dependence": ("load", "shock", "frailty"), "identical": True, "repair": repair}
    params = TRUTH | {"frailty": 0.3}
    expected = bvr.RepairablePair(spells, **options).loglike(params)
    spells.to_csv(tmp_path / "spells.csv", index=False)
    middle = (spells.start + spells.stop) / 2
    halves = spells.assign(stop=middle, event1="none", event2=None), spells.assign(start=middle)
    for same in (
        bvr.read_data(tmp_path / "spells.csv"),
        pd.concat(halves).sample(frac=1, random_state=0),
    ):
        assert bvr.RepairablePair(same, **options).loglike(params) == pytest.approx(expected)


def test_spells_that_contradict_each_other_are_refused():
    spells = bvr.history(EVENTS, SYSTEMS)
    with pytest.raises(bvr.DataError, match="inside another spell"):
        bvr.RepairablePair(pd.concat([spells, spells[:1]], ignore_index=True))
    with pytest.raises(bvr.DataError, match="does not follow"):
        bvr.RepairablePair(changed(spells, 4, since1=111))
    with pytest.raises(bvr.DataError, match="follows a gap"):
        bvr.RepairablePair(spells.drop(2), repair="old")


def test_the_readers_of_single_lives_point_to_history():
    pumps = bvr.datasets.load("pumps")
    for read in (
        lambda: bvr.DependentPair(pumps),
        lambda: bvr.compare(pumps),
        lambda: bvr.RepairablePair(bvr.datasets.load("retinopathy")),
        lambda: bvr.analyze(EVENTS),
        lambda: bvr.pair(EVENTS.assign(status=1), "system", "component", time="down"),
    ):
        with pytest.raises(bvr.DataError, match="history"):
            read()
