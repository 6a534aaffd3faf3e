"""Maintenance logs as databases keep them."""

import numpy as np
import pandas as pd
import pytest

import bvreliability as bvr

EVENTS = pd.DataFrame(
    {
        "system": ["007", "007", "007", "010"],
        "component": ["P9", "P10", "P9", "P10"],
        "down": ["2020-02-10", "2020-02-15", "2020-07-20", "2020-03-25"],
        "up": ["2020-02-20", "2020-03-01", None, "2020-04-02"],
        "planned": ["failure", "failure", "failure", "planned"],
    }
)
SYSTEMS = pd.DataFrame(
    {"system": ["007", "010", "K 1"], "start": "2020-01-01", "end": "2020-12-31"}
)
NO_UP, NO_KINDS = EVENTS.drop(columns="up"), EVENTS.drop(columns="planned")


def at_noon(dates):
    return dates + " 12:00"


@pytest.mark.parametrize(
    ("events", "systems", "keywords"),
    [
        (EVENTS, SYSTEMS, {}),
        (EVENTS.assign(system=[7, 7, 7, 10]), SYSTEMS, {}),
        (EVENTS, SYSTEMS.assign(system=[7.0, 10.0, 11.0]), {}),
        (EVENTS.assign(system=[1.1, 1.1, 1.1, 2]), SYSTEMS.assign(system=["1.10", "2", "3"]), {}),
        (
            EVENTS.assign(system=["s1", "S 1", "S1", "s2"]),
            SYSTEMS.assign(system=["S1", "S2", "S3"]),
            {},
        ),
        (EVENTS, SYSTEMS.set_index("system"), {}),
        (EVENTS.assign(component=["P9", "P10", "p 9", "P10"]), SYSTEMS, {}),
        (EVENTS.assign(component=["main", "Standby"] * 2), SYSTEMS, {}),
        (EVENTS.assign(component=["02", "01"] * 2), SYSTEMS, {"components": [2, 1]}),
        (
            EVENTS.assign(planned=["Corrective repair", "failure.", "", "Preventive maintenance"]),
            SYSTEMS,
            {},
        ),
        (EVENTS, SYSTEMS.assign(end=["2023-06-15", None, "2021-01-01"]), {"as_of": "2020-12-31"}),
        (EVENTS.assign(qty=1, failure="leak"), SYSTEMS.assign(voltage=3), {}),
        (EVENTS, SYSTEMS.assign(age=50), {"age1": None}),
    ],
)
def test_other_spellings_give_the_same_spells(events, systems, keywords):
    spells = bvr.history(events, systems, **keywords)
    assert spells.stop.tolist() == [40, 45, 50, 60, 201, 365, 84, 92, 365, 365]
    assert spells.stop[spells.event1 == "failed"].tolist() == [40, 201]
    assert spells.stop[spells.event2 == "planned"].tolist() == [84]


@pytest.mark.parametrize(
    ("events", "systems", "keywords", "message"),
    [
        (EVENTS.assign(system=[7, 7, 7, 8]), SYSTEMS, {}, r"not in their table.*\(8\) in row 3"),
        (EVENTS.assign(system=["007", "", " ", "010"]), SYSTEMS, {}, "missing in 2 rows"),
        (EVENTS.assign(component=["A", "a"] * 2), SYSTEMS, {}, "must name two components"),
        (EVENTS, SYSTEMS.drop(columns="start"), {}, "not in the table of systems"),
        (EVENTS.rename(columns={"system": "station"}), SYSTEMS, {}, "one name in both"),
        (EVENTS, SYSTEMS, {"as_of": "end"}, "with end= instead"),
        (EVENTS, SYSTEMS.assign(end=None), {}, "'end' is missing.*as_of="),
        (EVENTS, SYSTEMS, {"as_of": "2020-06-01"}, "after the end.*row 2"),
        (EVENTS.assign(up=None), SYSTEMS, {}, "overlap.*'up' is blank"),
        (EVENTS.assign(up=[10, 15, np.nan, 8]), SYSTEMS, {}, "how long each repair took"),
        (EVENTS.assign(up=pd.Timedelta("2h")), SYSTEMS, {}, "how long each repair took"),
        (EVENTS.assign(down=EVENTS.down.str[:7]), SYSTEMS, {}, "only the month is known"),
        (EVENTS.assign(down=at_noon(EVENTS.down), up=EVENTS.down), SYSTEMS, {}, "as midnight"),
        (NO_KINDS.assign(unplanned=[1, 1, 1, 0]), SYSTEMS, {"planned": "unplanned"}, "opposite"),
        (EVENTS.assign(planned="not planned"), SYSTEMS, {}, 'Write "planned" or 1'),
        (EVENTS, SYSTEMS.assign(age1="2010-01-01"), {}, "holds dates. It must give.*age"),
    ],
)
def test_a_refusal_names_the_cause(events, systems, keywords, message):
    with pytest.raises(bvr.DataError, match=message):
        bvr.history(events, systems, **keywords)


@pytest.mark.parametrize(
    ("events", "systems", "message"),
    [
        (NO_UP.assign(end=EVENTS.up), SYSTEMS, "'end' could.*up="),
        (NO_UP.assign(up_date=EVENTS.up), SYSTEMS, "'up_date' could.*up="),
        (NO_KINDS.assign(is_planned=[0, 0, 0, 1]), SYSTEMS, "'is_planned' could.*planned="),
        (NO_KINDS.assign(failure=[1, 1, 1, 0]), SYSTEMS, "'failure' could.*planned="),
        (NO_KINDS.assign(type="Preventive maintenance"), SYSTEMS, "'type' could.*planned="),
        (EVENTS.assign(count=[1, 2, 1, 1]), SYSTEMS, "'count' could count several"),
        (EVENTS, SYSTEMS.assign(installed="2005-03-04"), "'installed' could.*age1="),
        (EVENTS, SYSTEMS.assign(end="2150-06-30"), "in the future.*as_of="),
        (EVENTS.assign(down=at_noon(EVENTS.down)), SYSTEMS, "out by up to a day"),
        (EVENTS.assign(down_time="08:30"), SYSTEMS, "times of day for 'down'"),
        (EVENTS.assign(state=["done", "Cancelled", "open", "done"]), SYSTEMS, "'cancelled' in"),
    ],
)
def test_what_could_change_the_history_is_not_passed_over(events, systems, message):
    with pytest.warns(bvr.DataWarning, match=message):
        bvr.history(events, systems)


def test_ends_under_another_name_are_not_passed_over():
    with pytest.warns(bvr.DataWarning, match="'retired' could.*end="):
        bvr.history(EVENTS, SYSTEMS.rename(columns={"end": "retired"}), as_of="2021-06-30")


def test_systems_with_like_labels_match_only_as_written():
    systems = SYSTEMS.assign(system=["007", "010", "7"])
    with pytest.warns(bvr.DataWarning, match="differ only in case, spaces or zeros"):
        assert bvr.history(EVENTS, systems).system.value_counts()["7"] == 1
    with pytest.warns(bvr.DataWarning), pytest.raises(bvr.DataError, match="fits several"):
        bvr.history(EVENTS.assign(system=[7, 7, 7, 10]), systems)


def test_whole_dates_go_with_offsets_that_differ_by_summer_time():
    events = NO_UP[1:3].assign(down=["2020-02-15T12:00+01:00", "2020-07-20T12:00+02:00"])
    spells = bvr.history(events, SYSTEMS.drop(columns="end"), as_of="2020-12-31", unit="h")
    first, second, end = spells.stop[:3]
    assert (second - first, end) == (156 * 24 - 1, 365 * 24)
    assert abs(first - (45 * 24 + 12)) <= 1
    far_apart = events.assign(down=events.down.str.replace("+02", "-05"))
    for log in ((far_apart, SYSTEMS), (events, SYSTEMS.assign(start=at_noon(SYSTEMS.start)))):
        with pytest.raises(bvr.DataError, match="no time zone"):
            bvr.history(*log)
