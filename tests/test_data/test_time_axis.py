"""What the dates and numbers of a log mean: stand-ins, origins and rounding."""

import datetime

import numpy as np
import pandas as pd
import pytest

import bvreliability as bvr
from bvreliability.data.logs.time_axis import TimeAxis

END = "2024-06-30"


def log(start="2024-01-01", failed1=None):
    return pd.DataFrame(
        {
            "start": [start, "2024-01-15"],
            "failed1": [failed1, "2024-03-01"],
            "failed2": ["2024-04-10", None],
        }
    )


NO_DATE = [
    *("31.12.9999", "9999-12-31 23:59:59", "9999-12-31T23:59:59-05:00", "2999-12-31", "4712-12-31"),
    *("2099-12-31", "2079-06-06", "2262-04-11", "infinity", "99/99/9999", "0001-01-01"),
    *("0000-00-00", "00.00.0000", "00/01/1900", "1753-01-01", "1899-12-30", "1900-01-01"),
    *("1904-01-01", "1960-01-01", "1970-01-01", "1969-12-31 19:00", "31-Dec-99", "00:00:00"),
    *(0, 1, 2958465, 99991231, 99999999, 19000101, 25569, 73050, "00000000"),
    *(datetime.date.max, datetime.datetime.min, datetime.time(), pd.Timestamp.max),
]


@pytest.mark.parametrize("cell", NO_DATE, ids=str)
def test_a_stand_in_for_a_failure_is_a_survivor(cell):
    with pytest.warns(bvr.DataWarning, match="'failed1' has .* for no date, in row 0"):
        reshaped = bvr.ages(log(failed1=cell), as_of=END)
    assert reshaped.to_numpy().tolist() == [[181, 100, 0, 1], [46, 167, 1, 0]]


def test_stand_ins_in_typed_columns_and_among_numbers():
    typed = log(failed1="2200-01-01").apply(lambda c: pd.to_datetime(c).dt.tz_localize("CET"))
    serials = pd.DataFrame({"start": 45292, "failed1": [0, 45352], "failed2": [45392, 2958465]})
    meter = pd.DataFrame({"start": 0, "failed1": [99999, 60], "failed2": [100, None]})
    for frame, as_of in ((typed, END), (serials, 45473), (meter, 181)):
        with pytest.warns(bvr.DataWarning, match="no date"):
            assert bvr.ages(frame, as_of=as_of).iloc[0].tolist() == [181, 100, 0, 1]


def test_a_stand_in_for_a_start_or_an_end():
    with pytest.raises(bvr.DataError, match=r"'start' has '01\.01\.1900'.*row 0.*Fill it in"):
        bvr.ages(log("01.01.1900"), as_of=END)
    with pytest.warns(bvr.DataWarning, match="'1970-01-01'.*taken as a real date"):
        assert bvr.ages(log("1970-01-01"), as_of=END).time1[0] == 19904
    with pytest.raises(bvr.DataError, match="as_of= is a database's stand-in"):
        bvr.ages(log(), as_of="9999-12-31")
    with pytest.warns(bvr.DataWarning), pytest.raises(bvr.DataError, match=r"9999-12-31.*as_of="):
        bvr.ages(log(failed1="9999-12-31"))


@pytest.mark.parametrize("year", [1900, 1970, 2000, 2567])
def test_a_usual_stand_in_is_real_among_its_neighbours(year):
    dates = {"start": f"{year}-01-01", "failed1": f"{year}-01-11", "failed2": f"{year + 1}-01-01"}
    assert bvr.ages(pd.DataFrame([dates])).time1[0] == 10


def numbers(first):
    return pd.DataFrame({"start": first, "failed1": [None, first + 46], "failed2": first + 100})


def test_day_counts_need_their_origin():
    with pytest.raises(bvr.DataError, match=r"'start' has numbers.*1964.*origin="):
        bvr.ages(numbers(23376), as_of=END)
    for first, origin in ((23376, "1960-01-01"), (19723, "1970-01-01"), (0, "2024-01-01")):
        assert bvr.ages(numbers(first), as_of=END, origin=origin).time1.tolist() == [181, 46]


@pytest.mark.parametrize("first", [0, 0.5, 12000, 45292, 250_000])
def test_numbers_alone_give_their_differences(first):
    reshaped = bvr.ages(numbers(first), as_of=first + 181)
    assert reshaped.time1.tolist() == [181, 46]
    assert "time_unit" not in reshaped.attrs


def test_a_unit_for_numbers_that_could_be_dates_says_how_they_were_read():
    with pytest.warns(bvr.DataWarning, match="times in the unit 'h'"):
        assert bvr.ages(numbers(12000), as_of=12181, unit="h").time1[0] == 181
    with pytest.warns(bvr.DataWarning, match="a workbook's dates.*leave out unit="):
        assert bvr.ages(numbers(45292), as_of=45473, unit="h").time1[0] == 181 * 24


@pytest.mark.parametrize(
    "row",
    [
        (240115, 240301, 240410),
        (202311, 202401, 202403),
        (1012024, 10042024, 15042024),
        (2023.11, 2024.01, 2024.1),
        (1_704_067_200, 1_709_251_200, 1_712_707_200),
    ],
)
def test_dates_disguised_as_numbers_are_refused(row):
    with pytest.raises(bvr.DataError, match="look like"):
        bvr.ages(pd.DataFrame([row], columns=["start", "failed1", "failed2"]), unit="D")


def test_a_comma_that_could_group_thousands_is_refused():
    with pytest.raises(bvr.DataError, match="'1,200'"):
        bvr.ages(pd.DataFrame({"start": ["1,200"], "failed1": ["1500"], "failed2": ["1600,5"]}))


def test_a_refusal_says_how_a_year_of_two_digits_was_read():
    with pytest.raises(bvr.DataError, match=r"'15 Mar 65'.*00 to 68 as 2000 to 2068"):
        bvr.ages(log("15 Mar 65"), as_of=END)


@pytest.mark.parametrize(
    "cell",
    [
        *("2024年1月2日 14時30分", "2024年1月2日(火) 午後2:30", "令和6年1月2日 14:30"),
        *("2024年1月2日下午2点30分", "2024년 1월 2일 화요일 오후 2시 30분"),
    ],
)
def test_east_asian_dates_and_times(cell):
    assert bvr.ages(log(failed1=cell), as_of=END, unit="h").time1[0] == 38.5


def test_whole_dates_are_whole_days_apart_across_a_change_of_the_clocks():
    zoned = log().apply(lambda dates: pd.to_datetime(dates).dt.tz_localize("Europe/Berlin"))
    assert bvr.ages(zoned, as_of=END).time2.tolist() == [100, 167]
    assert bvr.ages(zoned, as_of="2024-06-29T22:00Z").time2.tolist() == [100, 167]


def test_two_tables_share_one_axis():
    columns = {
        "down": pd.Series(["03/02/2024", "04/02/2024", "05/03/2024"]),
        "up": pd.Series([45326, None, 45360]),
        "start": pd.Series(["25/01/2024"]),
    }
    axis = TimeAxis(columns, END, "h", events=["down"], optional=["up"])
    np.testing.assert_array_equal(axis["down"] / 24, [9, 10, 40])
    np.testing.assert_array_equal(axis["up"] / 24, [10, np.nan, 44])
    assert (axis["start"][0], axis["as_of"][0]) == (0, 157 * 24)


def failures(frequency, size, periods=1500):
    dates = pd.Series(pd.date_range("2015-01-01", periods=periods, freq=frequency), name="down")
    return dates.sample(size, replace=True, random_state=0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("frequency", ["D", "B", "2D", "6h"])
def test_exact_dates_show_no_step_even_with_storms_and_monthly_planned_work(frequency):
    storms = pd.Series(pd.to_datetime(["2015-03-01", "2015-11-01"] * 200))
    down = pd.concat([failures(frequency, 600), storms, failures("MS", 300, 12)])
    TimeAxis({"down": down}, events=["down"], failures=np.arange(1300) < 1000)


def test_two_years_are_enough_to_show_that_only_the_year_is_known():
    with pytest.warns(bvr.DataWarning, match="only to the year.*resolution=365"):
        TimeAxis({"down": failures("YS", 20, 2)}, events=["down"])


@pytest.mark.parametrize(("frequency", "day"), [("YS", "1 January"), ("MS", "first day of a")])
def test_some_dates_known_only_to_the_year_or_month_warn(frequency, day):
    down = pd.concat([failures("D", 200), failures(frequency, 80, 5)])
    with pytest.warns(bvr.DataWarning, match=f"{day}.*pass for a shock"):
        TimeAxis({"down": down}, events=["down"])


@pytest.mark.parametrize(("frequency", "step"), [("SMS", "half month"), ("QS", "quarter")])
def test_events_known_only_to_the_calendars_steps_warn(frequency, step):
    events = pd.Series(pd.date_range("2020-01-01", periods=10, freq=frequency), name="down")
    with pytest.warns(bvr.DataWarning, match=f"only to the {step}"):
        TimeAxis({"down": events}, events=["down"])
