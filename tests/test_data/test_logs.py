"""Logs of dates, and logs of a time and a cause."""

import datetime
import doctest
import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

import bvreliability as bvr
from bvreliability.data.logs import ages as ages_module
from bvreliability.data.logs import first_failures as first_failures_module
from bvreliability.data.logs import pairing
from bvreliability.data.logs.ages import ages
from bvreliability.data.logs.first_failures import first_failures
from bvreliability.io import files

LOG = pd.DataFrame(
    {
        "start": pd.to_datetime(["2023-01-02", "2023-05-25", "2023-12-01"]),
        "failed1": pd.to_datetime(["2023-03-04", None, "2024-03-01"]),
        "failed2": pd.to_datetime(["2024-01-02", "2023-10-13", None]),
    }
)
AGES = [[61, 365, 1, 1], [402, 141, 0, 1], [91, 212, 1, 0]]
END = "2024-06-30"


def spelt(write, blank=None):
    return pd.DataFrame(
        {name: [blank if d is pd.NaT else write(d) for d in dates] for name, dates in LOG.items()}
    )


def written(pattern, blank=None):
    return spelt(lambda date: date.strftime(pattern), blank)


def serial(date):
    return (date - pd.Timestamp("1899-12-30")).days


GERMAN = "Jan. Feb. März Apr. Mai Juni Juli Aug. Sept. Okt. Nov. Dez."
PATTERNS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S.%f"),
    *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%y", "%m/%d/%y", "%m/%d/%Y %I:%M:%S %p"),
    *("%d %b %Y", "%d-%b-%y", "%B %d, %Y", "%A, %d %B %Y", "%d%b%Y", "%d%b%Y:%H:%M:%S"),
]
SPELLINGS = {pattern: written(pattern) for pattern in PATTERNS} | {
    "typed": LOG,
    "zoned": LOG.apply(lambda dates: dates.dt.tz_localize("Asia/Seoul")),
    "date objects": spelt(lambda date: date.date()),
    "periods": spelt(lambda date: date.to_period("D")),
    "serials": spelt(serial),
    "serials as text": spelt(lambda date: str(serial(date)), ""),
    "whole numbers": spelt(lambda date: int(date.strftime("%Y%m%d"))),
    "korean": spelt(lambda d: f"{d.year}년 {d.month}월 {d.day}일"),
    "korean points": spelt(lambda d: f"{d.year}. {d.month}. {d.day}. 오전 12:00"),
    "german": spelt(lambda d: f"{d.day}. {GERMAN.split()[d.month - 1]} {d.year}", "-"),
    "mixed": LOG.assign(failed1=["4th March 2023", "NA", 45352]),
}


@pytest.mark.parametrize("log", SPELLINGS.values(), ids=list(SPELLINGS))
def test_every_spelling_gives_the_same_ages(log):
    before = log.copy()
    assert ages(log, as_of=END).to_numpy().tolist() == AGES
    pd.testing.assert_frame_equal(log, before)
    for separator in ",;":
        text = log.assign(site=list("abc")).to_csv(index=False, sep=separator)
        read = bvr.read_data(io.StringIO(text))
        assert ages(read, as_of=END).iloc[:, :4].to_numpy().tolist() == AGES


def test_a_workbook_and_polars():
    stream = io.BytesIO()
    LOG.to_excel(stream, index=False)
    stream.seek(0)
    for log in (bvr.read_data(stream), pl.DataFrame(SPELLINGS["date objects"].to_dict("list"))):
        assert ages(log, as_of=datetime.date(2024, 6, 30)).to_numpy().tolist() == AGES


def test_own_starts_last_sightings_and_other_columns():
    log = LOG.assign(
        fitted=LOG.start + pd.Timedelta(hours=12), seen=[None, "2023-10-20", END], site=list("abc")
    ).set_axis([7, 7, 9])
    reshaped = ages(log, ("start", "fitted"), as_of="seen", unit="h")
    assert reshaped.to_dict("list") == {
        "time1": [61 * 24, 148 * 24, 91 * 24],
        "time2": [364.5 * 24, 140.5 * 24, 211.5 * 24],
        "status1": [1, 0, 1],
        "status2": [1, 1, 0],
        "entry1": [12, 12, 12],
        "entry2": [0, 0, 0],
        "site": ["a", "b", "c"],
    }
    assert reshaped.index.tolist() == [7, 7, 9]
    assert reshaped.attrs["components"] == ("failed1", "failed2")


STAGGERED = LOG.assign(fitted=pd.to_datetime(["2023-01-12", "2023-05-20", "2023-12-01"]))


def test_entry_ages_are_those_at_the_later_start():
    reshaped = ages(STAGGERED, ("start", "fitted"), as_of=END)
    assert reshaped[["entry1", "entry2"]].to_numpy().tolist() == [[10, 0], [0, 5], [0, 0]]
    assert reshaped.time2.tolist() == [355, 146, 212]
    assert "entry1" not in ages(LOG.assign(fitted=LOG.start), ("start", "fitted"), as_of=END)


@pytest.mark.parametrize(
    ("fitted", "seen", "message"),
    [
        ("2023-03-05", END, "'failed1' had failed.*row 0.*replacements.*history"),
        ("2023-03-04", END, "replacements"),
        ("2023-01-02", "2023-05-26", "record of 'failed1' ends before.*row 1"),
    ],
)
def test_components_that_never_ran_together_are_refused(fitted, seen, message):
    log = LOG.assign(fitted=[fitted, "2023-06-01", "2023-12-01"], seen=[END, seen, END], end=END)
    with pytest.raises(bvr.DataError, match=message):
        ages(log, ("start", "fitted"), as_of=("seen", "end"))


def test_a_long_log_gives_entry_ages():
    log = pd.DataFrame({"system": list("ppqq"), "component": list("abab"), "time": [9, 5, 7, 8]})
    dates = ["2024-01-01", "2024-01-05", "2024-03-01", "2024-02-29"]
    for values, options in [
        ([4, 0, 0, 1], {"entry": "x"}),
        ([10, 14, 3, 2], {"start": "x"}),
        (dates, {"start": "x", "unit": "D"}),
    ]:
        wide = bvr.pair(log.assign(x=values), status=None, **options)
        assert wide.iloc[:, 4:].to_dict("list") == {
            "entry1": [4, 0],
            "entry2": [0, 1],
            "system": ["p", "q"],
        }
    with pytest.raises(bvr.DataError, match=r"'a' had failed.*system 'p'.*history"):
        bvr.pair(log.assign(x=[0, 10, 0, 0]), status=None, start="x")
    with pytest.warns(bvr.DataWarning, match="started together.*start='Install date'"):
        bvr.pair(log.assign(**{"Install date": dates}), status=None)
    with pytest.raises(bvr.DataError, match="unit="):
        bvr.pair(log.assign(x=dates), status=None, start="x")


def one(start, failed1, failed2):
    return pd.DataFrame({"start": [start], "failed1": [failed1], "failed2": [failed2]})


def test_a_change_of_the_clocks():
    start = pd.Timestamp("2024-03-30 12:00", tz="Europe/Berlin")
    for log in (
        one("2024-03-30T12:00+01:00", "2024-03-31T12:00+02:00", "2024-03-31T10:00Z"),
        one(start, pd.Timestamp("2024-03-31 12:00"), "2024-03-31 12:00"),
    ):
        assert ages(log, unit="h").iloc[0].tolist() == [23, 23, 1, 1]


def test_dayfirst_settles_the_order():
    log = one("01/02/2024", "03/04/2024", "05/05/2024")
    assert ages(log, dayfirst=True).iloc[0].tolist() == [62, 94, 1, 1]
    assert ages(log, dayfirst=False).iloc[0].tolist() == [62, 124, 1, 1]


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        (one("01/02/2024", "03/04/2024", None), {"as_of": "30/06/2024"}, "row 0.*dayfirst=True"),
        (one("21-03-04", "22-05-06", "23-07-08"), {}, "year is first.*four digits"),
        (one("13/01/2024", "02/14/2024", None), {}, "'13/01/2024'.*'02/14/2024'.*one order"),
        (written("%d/%m/%Y"), {"dayfirst": False}, "'25/05/2023' in row 1, against dayfirst"),
        (LOG, {"as_of": "06/07/2024"}, "as_of='06/07/2024' is in doubt"),
        (LOG, {"as_of": "last_seen"}, "as_of= must be a column"),
        (LOG, {}, "'failed1' is blank in row 1.*as_of="),
        (LOG, {"as_of": "2024-02-01"}, "'failed1' is after as_of='2024-02-01' in row 2"),
        (one("2024-05-01", None, None), {"as_of": "2024-02-01"}, "'start' is after as_of"),
        (LOG.assign(seen=None), {"as_of": "seen"}, "'seen' is missing in row 1"),
        (LOG.assign(start="2023-04-01"), {"as_of": END}, "'failed1' is before 'start' in row 0"),
        (LOG.assign(start=None), {"as_of": END}, "'start' is missing in 3 rows"),
        (LOG.assign(start=2019), {"as_of": END}, r"not a date \(2019\)"),
        (LOG.assign(failed1="?"), {"as_of": END}, "not a date"),
        (LOG.assign(failed1="March 2024"), {"as_of": END}, "not a date"),
        (LOG.assign(failed1="2024-02-30"), {"as_of": END}, "not a date"),
        (LOG.assign(Time_1=0), {"as_of": END}, "'Time_1' already"),
        (LOG, {"failed": "failed1"}, "two different column names"),
        (LOG, {"start": "installed"}, "'installed' is not in the data.*start="),
        (LOG, {"unit": "months"}, "unit must be a fixed length"),
        (LOG, {"dayfirst": "yes"}, "dayfirst must be"),
        ("log.csv", {}, "read_data"),
    ],
)
def test_doubtful_logs_are_refused(log, options, message):
    with pytest.raises(ValueError, match=message):
        ages(log, **options)


def test_dates_that_a_spreadsheet_half_converted_warn():
    log = LOG.assign(start=[datetime.date(2023, 2, 1), "25/05/2023", datetime.date(2023, 1, 12)])
    with pytest.warns(bvr.DataWarning, match="'25/05/2023' in row 1.*swapped"):
        ages(log, as_of=END)


CAUSES = pd.DataFrame(
    {"km": [5, 7, 9, 4, 6, 8], "mode": ["Surge", "wear ", None, "both", "?", "rust"], "lot": 3},
    index=list("uvwxyz"),
)
LABELS = {"causes": ("surge", ["wear", "rust"]), "working": "", "both": "both", "unknown": ["?"]}


def test_first_failures():
    reshaped = first_failures(CAUSES, "km", "mode", **LABELS)
    assert reshaped.to_dict("list") == {
        "time1": [5, 7, 9, 4, 6, 8],
        "time2": [5, 7, 9, 4, 6, 8],
        "status1": [1, 0, 0, 1, 1, 0],
        "status2": [0, 1, 0, 1, 0, 1],
        "masked": [False, False, False, False, True, False],
        "lot": [3] * 6,
    }
    assert reshaped.index.equals(CAUSES.index)


@pytest.mark.parametrize(
    ("labels", "working"),
    [
        ([1.0, 2.0, np.nan], [None]),
        (["1", "2", "0"], 0),
        ([1, 2, "Censored"], None),
        (["\uff11", "2", "\uff2f\uff2b"], "ok"),
    ],
)
def test_codes_and_words_for_survivors(labels, working):
    reshaped = first_failures(
        pd.DataFrame({"time": [2, 3, 5], "cause": labels}), causes=(1, 2), working=working
    )
    assert reshaped.to_numpy().tolist() == [[2, 2, 1, 0], [3, 3, 0, 1], [5, 5, 0, 0]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"working": None}, r"no meaning given \(''\) in row 'w'.*working="),
        ({"causes": ("surge", "wear")}, r"\('rust'\) in row 'z'"),
        ({"causes": None}, "causes=.*has 'Surge'"),
        ({"both": "SURGE"}, "two meanings"),
    ],
)
def test_no_label_is_guessed(change, message):
    with pytest.raises(bvr.DataError, match=message):
        first_failures(CAUSES, "km", "mode", **(LABELS | change))


@pytest.mark.parametrize("module", [ages_module, first_failures_module, pairing, files])
def test_the_examples_in_docstrings(module):
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed


def test_status_words_in_full_width_letters():
    log = pd.DataFrame({"system": 1, "component": ["a", "b"], "time": 5})
    wide = bvr.pair(log.assign(status=["\uff46\uff41\uff49\uff4c", "\uff10"]))
    assert (wide.status1[0], wide.status2[0]) == (1, 0)


def test_a_system_with_several_rows_warns():
    machines = [f"M{number}" for number in (1, 1, 1, 2, 3, 4, 5)]
    causes = pd.DataFrame({"Machine No": machines, "time": range(1, 8), "cause": list("abababa")})
    dates = LOG.iloc[[0] * 7].assign(asset=machines).set_index("asset")
    repeats = r"only 5 systems in 7 rows \('M1' has 3\).*history"
    with pytest.warns(bvr.DataWarning, match=repeats):
        first_failures(causes, causes=("a", "b"))
    with pytest.warns(bvr.DataWarning, match=repeats):
        ages(dates)
    assert len(ages(dates.assign(serial=range(7)))) == 7  # the assets then only hold the systems


@pytest.mark.parametrize(("parts", "advice"), [("abaab", "history.*first life"), ("aba", "Add")])
def test_pair_never_advises_leaving_systems_out(parts, advice):
    log = pd.DataFrame({"system": [1, 1, 2, 2, 2][: len(parts)], "component": list(parts)})
    with pytest.raises(bvr.DataError, match=advice) as refusal:
        bvr.pair(log.assign(time=5, status=1))
    assert "drop" not in str(refusal.value)
