"""Columns of a log of dates that nothing reads, but that could change its ages."""

import datetime

import pandas as pd
import pytest

import bvreliability as bvr

LOG = pd.DataFrame(
    {
        "installed": "2020-01-01",
        "a_date": ["2021-02-03", None, "2020-06-07", None],
        "b_date": ["2021-02-09", "2022-01-05", None, None],
    }
)
END = "2023-01-01"


def ages(log, as_of=END):
    return bvr.ages(log, "installed", ("a_date", "b_date"), as_of=as_of)


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (LOG.assign(a_time=["08:30", None, "14:00", None]), "times of day for 'a_date'"),
        (LOG.assign(a_time=[830, None, 1400, None]), "times of day for 'a_date'"),
        (LOG.assign(at=datetime.time(8)), "times of day for 'b_date'"),
        (LOG.assign(retired=[None, None, None, "2021-01-01"]), "'retired' could.*as_of="),
        (LOG.assign(retired=[None, None, None, 44197]), "'retired' could.*as_of="),
        (LOG.fillna(END).assign(a_status=["failed", "running"] * 2), "'a_status' may hold"),
        (pd.concat([LOG] * 3).assign(id=range(12), machine=[*"abcdef"] * 2), "only 6 systems"),
    ],
)
def test_a_column_that_could_change_the_ages_is_named(log, message):
    with pytest.warns(bvr.DataWarning, match=message):
        ages(log)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("log", [LOG, LOG.fillna(END)])
def test_ordinary_covariates_are_kept_without_a_warning(log):
    others = {"load": [830, 1200, 900, 1100], "end": ["drive", "free"] * 2, "closed": [0, 1] * 2}
    assert list(ages(log.assign(**others)))[4:] == list(others)


def test_time_that_has_not_passed_is_no_service():
    with pytest.warns(bvr.DataWarning, match="as_of= is in the future"):
        ages(LOG, as_of="2090-06-30")
