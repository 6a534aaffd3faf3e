"""No assumption about who failed is silent, and no survivor is lost."""

import numpy as np
import pandas as pd
import pytest
from six_systems import SIX, TIMES, assert_right, coded, start_end
from support import SURV

import bvreliability as bvr
from bvreliability.data import sample
from bvreliability.io.columns import STATUSES

Model = bvr.FreundCensored
ENDS = ("end1", "end2")
ALL_FAILED = "Everything failed, as no status was found."


def read(data, status=STATUSES, upper=None):
    extras = sample.Extras(None, None, None, "raise")
    return sample.from_frame(data, None, ("time1", "time2"), status, None, upper, extras)


def test_complete_data_is_an_assumption_and_no_warning():
    others = TIMES.assign(
        load=np.linspace(0.1, 0.9, 6), year=range(20190, 20196), id=list("uvwxyz")
    )
    for data in (TIMES, TIMES.to_numpy(), others):
        assert (read(data).assumptions, read(data).notes) == ((ALL_FAILED,), ())
    marked = TIMES.astype(str).assign(time1=["410", "640", "1200*", "310", "790*", "500"])
    assert read(SIX).assumptions == read(TIMES, None).assumptions == read(marked).assumptions == ()


@pytest.mark.parametrize("words", [("F", "C"), ("broken", "ok"), ("x", None), ("고장", "정상")])
def test_two_columns_of_the_same_two_words_are_refused(words):
    with pytest.raises(bvr.DataError, match="'a', 'b' may hold statuses.*status=None"):
        Model(coded(*words))
    with pytest.raises(bvr.DataError, match=r"'a', 'b' may hold statuses.*Surv\(time, 1\)"):
        Model.from_formula("~ 1", coded(*words))


DOUBTFUL = {
    "other codes": coded(3, 9),
    "one flag": coded(1, 0, "a"),
    "one pair of words": coded("kaputt", "gut", "a"),
    "modes": TIMES.assign(a=["leak", "crack", "ok", "wear", "rust", "burn"]),
    "failure dates": TIMES.assign(a=pd.date_range("2024", periods=6).where(SIX.status1 == 1)),
    "categories": coded(3, 9).astype({"a": "category"}),
}


@pytest.mark.parametrize("data", DOUBTFUL.values(), ids=list(DOUBTFUL))
def test_a_column_that_could_be_a_status_warns(data):
    with pytest.warns(bvr.DataWarning, match="taken to have failed, but 'a'.*status=None"):
        result = Model(data).fit()
    assert "could hold statuses" in " ".join(result.warnings)
    assert result.llf == Model(data, status=None).fit().llf


def test_a_column_in_use_raises_no_doubt():
    data = TIMES.assign(Lot=[0, 1, 0, 1, 1, 0], n=[1, 2, 1, 2, 2, 1])
    assert Model(data, "lot", freq_weights="n").nobs == 9
    assert Model.from_formula("~ C(Lot)", data, freq_weights="n").nobs == 9


def test_bare_times_in_a_formula_do_not_hide_the_statuses():
    with pytest.warns(bvr.DataWarning, match=r"'status1', 'status2' could.*Surv\(time, 1\)"):
        Model.from_formula("time1 + time2 ~ 1", SIX)
    assert Model.from_formula("Surv(time1, 1) + Surv(time2, 1) ~ 1", SIX).endog[:, 2:].all()


@pytest.mark.parametrize("name", ["CNSR", "Susp", "runout", "in service ", "not_failed", "rc"])
def test_names_of_censoring_flags(name):
    names = (f"{name}1", f"{name}2")
    with pytest.warns(bvr.DataWarning, match="censored= instead"):
        Model(coded(0, 1, names), status=names)
    assert_right(Model(coded(0, 1, names), censored=names))


def test_a_flag_that_the_formula_turns_round_does_not_warn():
    formula = "Surv(time1, 1 - cnsr1) + Surv(time2, cnsr2 == 0) ~ 1"
    assert_right(Model.from_formula(formula, coded(0, 1, ("cnsr1", "cnsr2"))))


@pytest.mark.parametrize("names", [("upper1", "upper2"), ("p", "q")])
@pytest.mark.parametrize("data", [SIX, TIMES], ids=["statuses", "none"])
def test_unused_upper_ends_warn(data, names):
    data = data.assign(**{names[0]: SIX.time1 + 50, names[1]: SIX.time2 + 50})
    with pytest.warns(bvr.DataWarning, match=f"'{names[0]}', '{names[1]}' could hold the upper"):
        Model(data)
    assert (Model(data, upper=(None, None)).endog[:, 2:] >= 0).all()
    formula = "Surv(time1, 1, upper=None) + Surv(time2, 1, upper=None) ~ 1"
    assert Model.from_formula(formula, data).endog[:, 2:].all()


def test_the_end_of_the_watch_is_no_upper_end():
    assert_right(Model(SIX.assign(end=TIMES.max(axis=1))))


@pytest.mark.parametrize("blank", [np.nan, None, "*", ".", "NA", "\u2022", np.inf])
def test_a_blank_end_is_a_survivor(blank):
    data = start_end(blank)
    assert_right(Model(data, upper=ENDS))
    assert_right(Model.from_formula("Surv(time1, upper=end1) + Surv(time2, upper=end2) ~ 1", data))
    assert ("taken for a survivor" in str(read(data, upper=ENDS).assumptions)) == (blank != np.inf)


@pytest.mark.parametrize("blank", [np.nan, "*", -np.inf])
def test_a_blank_start_is_left_censoring(blank):
    data = start_end().astype({"time1": object})
    data.loc[0, "time1"] = blank
    expected = Model(SIX.assign(status1=[-1, 1, 0, 1, 0, 1])).fit()
    assert Model(data, upper=ENDS).fit().llf == pytest.approx(expected.llf)


def test_blank_ends_that_could_be_exact_failures_warn():
    data = start_end().assign(end1=lambda d: d.end1 + 10, end2=lambda d: d.end2 + 10)
    with pytest.warns(bvr.DataWarning, match='exact time.*status="interval2".*status=None'):
        doubtful = Model(data, upper=ENDS)
    assert np.array_equal(doubtful.endog, Model(data, upper=ENDS, status=None).endog)
    expected = Model(data.join(SIX[list(STATUSES)]), upper=ENDS).endog
    assert np.array_equal(Model(data, upper=ENDS, status="interval2").endog, expected)
    formula = 'Surv(time1, end1, type="interval2") + Surv(time2, end2, type="interval2") ~ 1'
    assert np.array_equal(Model.from_formula(formula, data).endog, expected)
    with pytest.raises(bvr.DataError, match="upper="):
        Model(data, status="interval2")


def test_blank_ends_at_the_last_inspection_are_survivors():
    data = pd.DataFrame(
        [[0, 1, 1, 2], [2, 0, None, 1], [1, 2, 2, None], [2, 1, None, 2]],
        columns=["time1", "time2", *ENDS],
    )
    assert read(data, upper=ENDS).records.status.tolist() == [[-1, 0, -1, 0], [-1, -1, 0, -1]]


BLANKED = SIX.assign(
    time1=SIX.time1.where(SIX.status1 == 1), time2=SIX.time2.where(SIX.status2 == 1)
)


@pytest.mark.parametrize(
    "build",
    [Model, lambda d: Model(d, missing="drop"), lambda d: Model.from_formula(f"{SURV} ~ 1", d)],
)
def test_survivors_with_blanks_are_neither_dropped_nor_advised_to_be(build):
    with pytest.raises(
        bvr.DataError, match=r"2 rows \(2, 4\).*survivor needs its last age"
    ) as info:
        build(BLANKED)
    assert "drop" not in str(info.value)
    with pytest.raises(bvr.DataError, match="blanks may be the survivors"):
        build(coded(1, np.nan, STATUSES))


def test_one_lost_record_of_a_survivor_is_called_that():
    data = SIX.assign(time1=SIX.time1.mask(SIX.index == 2))
    with pytest.warns(bvr.DataWarning, match="1 of them had a survivor"):
        assert Model(data, missing="drop").nobs == 5


@pytest.mark.parametrize(
    "term",
    [
        "Surv(f{i}.fillna(end), f{i}.notna())",
        "Surv(time{i}, ~np.isnan(f{i}))",
        "Surv(time{i}, censored=pd.isna(f{i}))",
        "Surv(np.fmin(f{i}, end), f{i} <= end)",
    ],
)
def test_a_blank_that_the_formula_reads_is_not_missing(term):
    data = TIMES.assign(f1=BLANKED.time1, f2=BLANKED.time2, end=TIMES.max(axis=1))
    formula = f"{term.format(i=1)} + {term.format(i=2)} ~ 1"
    assert_right(Model.from_formula(formula, data))
    assert_right(Model.from_formula(formula, data.convert_dtypes()))


@pytest.mark.parametrize(
    "status", ["(s == 2).astype(int)", "np.where(s > 1, 'failed', 'censored')", "w == 'bad'"]
)
def test_an_unknown_status_does_not_become_a_survivor(status):
    data = SIX.assign(s=[2, np.nan, 1, 2, 1, 2], w=["bad", "", "ok", "bad", "ok", "bad"])
    with pytest.warns(bvr.DataWarning, match="Dropped 1 of 6"):
        model = Model.from_formula(f"Surv(time1, {status}) + Surv(time2, status2) ~ 1", data)
    assert np.array_equal(model.endog, SIX.drop(1))


def test_start_and_end_in_a_long_log():
    data = start_end("*").assign(system=range(6))
    log = pd.wide_to_long(data, ["time", "end"], "system", "component").reset_index()
    with pytest.raises(bvr.DataError, match='status="interval2"'):
        bvr.pair(log, upper="end")
    assert_right(Model(bvr.pair(log, upper="end", status="interval2"), upper=("upper1", "upper2")))


@pytest.mark.parametrize("name", ["quantity", "Qty", "n", "No. of units", "Anzahl"])
def test_unused_counts_warn(name):
    data = pd.DataFrame({"time1": [3, 12, 7], "time2": [12, 5, 9], name: [4, 900, 2]})
    with pytest.warns(bvr.DataWarning, match=f"counts of systems.*freq_weights='{name}'"):
        bvr.FreundCensored(data, status=None)
    assert bvr.FreundCensored(data, status=None, freq_weights=name).nobs == 906
    others = data.assign(**{name: [1, 2, 3], "cycle count": [4, 900, 2]})
    assert bvr.FreundCensored(others, status=None).nobs == 3
