"""The forms that a frame can take, and the errors that bad ones get."""

import numpy as np
import pandas as pd
import pytest
from support import SURV, dataset

import bvreliability as bvr

CLEAN = dataset("freund_type1")
FIT = bvr.FreundCensored(CLEAN).fit()
TIMES, STATUSES = ["time1", "time2"], ["status1", "status2"]


def worded(failed, working):
    return CLEAN.assign(**{name: CLEAN[name].map({1: failed, 0: working}) for name in STATUSES})


def marked(pattern):
    text = CLEAN[TIMES].astype(str)
    return text.where(CLEAN[STATUSES].to_numpy() == 1, text.apply(lambda c: c.map(pattern.format)))


def changed(column, value, row=3):
    data = CLEAN.astype({column: object})
    data.loc[row, column] = value
    return data.infer_objects()


HOURS = CLEAN.assign(**{name: pd.to_timedelta(CLEAN[name], unit="h") for name in TIMES})
FLAGGED = CLEAN[TIMES].assign(censored1=1 - CLEAN.status1, censored2=1 - CLEAN.status2)
FORMS = {
    "array": (CLEAN.to_numpy(), {}),
    "dict": (CLEAN.to_dict("list"), {}),
    "booleans": (worded(True, False), {}),
    "nullable": (CLEAN.convert_dtypes(), {}),
    "nullable booleans": (worded(True, False).convert_dtypes(), {}),
    "categorical": (worded("failed", "censored").astype(dict.fromkeys(STATUSES, "category")), {}),
    "F beside S": (worded("F", "S"), {}),
    "F beside T": (worded("T", "F"), {}),
    "words": (worded(" Failed", "SUSPENDED "), {}),
    "yes and no": (worded("yes", "no"), {}),
    "numbers as text": (CLEAN.astype(str), {}),
    "star after": (marked("{}*"), {}),
    "star before": (marked("*{}"), {}),
    "plus": (marked("{}+"), {}),
    "other headers": (CLEAN.set_axis(["Time 1", "TIME_2", "Status 1", "status-2"], axis=1), {}),
    "named": (CLEAN.set_axis(list("abcd"), axis=1), {"times": ["a", "b"], "status": ["c", "d"]}),
    "censoring flags": (FLAGGED, {"censored": ("censored1", "censored2")}),
    "durations": (HOURS, {"time_unit": "h"}),
    "repeated labels": (CLEAN.set_axis([7] * 20), {"freq_weights": np.ones(20)}),
    "entry at 0": (CLEAN, {"entry": np.zeros(20)}),
    "upper equal to the time": (
        CLEAN.assign(u=CLEAN.time1.where(CLEAN.status1 == 1)),
        {"upper": ("u", None)},
    ),
}


@pytest.mark.parametrize(("data", "options"), FORMS.values(), ids=list(FORMS))
def test_each_form_gives_the_clean_fit(data, options):
    assert bvr.FreundCensored(data, **options).fit().params.to_dict() == pytest.approx(
        FIT.params.to_dict()
    )


FAULTS = {
    "empty": (CLEAN[:0], {}, "empty"),
    "no failures": (CLEAN.assign(status1=0, status2=0), {}, "no failures"),
    "negative": (changed("time1", -1.0), {}, "'time1' is negative in row 3"),
    "infinite": (changed("time2", np.inf), {}, "'time2' is infinite in row 3"),
    "missing time": (changed("time2", np.nan), {}, "'time2' is missing in row 3.*missing=\"drop\""),
    "missing status": (changed("status1", np.nan), {}, "'status1' is missing in row 3"),
    "text": (changed("time1", "soon"), {}, "'soon'.* row 3"),
    "unknown code": (changed("status2", 7), {}, "'status2' has unknown status codes .7"),
    "unknown word": (changed("status2", "maybe"), {}, "'maybe'"),
    "coded 1/2": (worded(2, 1), {}, "coded 1/2.*== 2"),
    "F alone": (worded("F", "F"), {}, "failed or false"),
    "no time column": (CLEAN.drop(columns="time2"), {}, "'time2' is not in the data.*times="),
    "one status column": (CLEAN.drop(columns="status2"), {}, "'status2' is not in the data"),
    "misspelt column": (CLEAN, {"status": ("status1", "staus2")}, "Did you mean 'status2'"),
    "same column twice": (CLEAN, {"times": ("time1", "time1")}, "two different"),
    "repeated column": (pd.concat([CLEAN, CLEAN.time1], axis=1), {}, "more than one"),
    "named like a status": (
        CLEAN.rename(columns={"status1": "event1", "status2": "event2"}),
        {},
        "'event1'",
    ),
    "valued like a status": (
        CLEAN.rename(columns={"status1": "left", "status2": "right"}),
        {},
        "'left'",
    ),
    "a lone flag": (CLEAN[TIMES].assign(survived=CLEAN.status1), {}, "'survived'"),
    "two other words": (
        worded("broken", "ok").rename(columns={"status1": "state1", "status2": "state2"}),
        {},
        "'state1', 'state2'",
    ),
    "statuses in the index": (CLEAN.set_index(STATUSES), {}, "'status1', 'status2' may hold"),
    "which way": (FLAGGED, {}, "'censored1'.*censored="),
    "mark against status": (
        CLEAN.assign(time1=CLEAN.time1.astype(str) + "*"),
        {},
        "marked as censored",
    ),
    "durations": (HOURS, {}, "time_unit="),
    "dates": (CLEAN.assign(time1=pd.Timestamp("2024-01-01")), {}, "dates.*Subtract"),
    "dates as text": (CLEAN.assign(time1="2024-01-31"), {}, "dates.*Subtract"),
    "three columns": (CLEAN.to_numpy()[:, :3], {}, "shape .20, 3."),
    "a path": ("data.csv", {}, "read_data"),
    "upper too low": (CLEAN.assign(u=0.01), {"upper": ("u", None)}, "'u' is below the time"),
    "entry too late": (CLEAN, {"entry": np.full(20, 0.5)}, "later than"),
    "failed before 0": (CLEAN.assign(time1=0.0, status1=-1), {}, "before time 0"),
    "fractional weights": (CLEAN, {"freq_weights": np.full(20, 0.5)}, "not a count"),
    "no weight": (CLEAN, {"freq_weights": np.zeros(20)}, "weight 0"),
    "short vector": (CLEAN, {"freq_weights": [1, 2]}, "each of the 20 rows"),
    "another index": (
        CLEAN,
        {"entry": pd.Series(0.0, CLEAN.index[::-1])},
        "index of entry differs",
    ),
    "text covariate": (CLEAN.assign(x="a"), {"exog": ["x"]}, "from_formula"),
}


@pytest.mark.parametrize(("data", "options", "message"), FAULTS.values(), ids=list(FAULTS))
def test_bad_data_is_named(data, options, message):
    with pytest.raises(bvr.DataError, match=message):
        model = bvr.FreundCensored(data, **options)
        if message == "no failures":  # only a posterior can do without them
            model.fit()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bvr.FreundCensored(CLEAN, wieghts=1), "wieghts"),
        (lambda: bvr.FreundCensored(CLEAN, missing="dorp"), "Did you mean 'drop'"),
        (lambda: bvr.FreundCensored(CLEAN, resolution=0), "resolution must"),
        (lambda: bvr.FreundCensored(CLEAN, unknown_time=1.5), "fraction p"),
        (lambda: bvr.FreundCensored(HOURS, time_unit="months"), "fixed length"),
        (lambda: bvr.BVGE(CLEAN, unknown_time=0.5), "Freund models"),
        (lambda: bvr.BVGE(CLEAN, baseline="weibull"), "takes no baseline"),
        (lambda: FIT.model.fit(method="em"), "BVGE only"),
        (lambda: FIT.model.fit(method="moments"), "complete data"),
        (lambda: FIT.model.fit(tolerance=1), "tolerance"),
        (lambda: FIT.model.fit(cov_type="HC3"), "cov_type must"),
        (lambda: FIT.model.fit(cov_kwds={"groups": 1}), "does not use"),
        (lambda: FIT.model.fit(start_params=[1, 1]), "4 values"),
        (lambda: bvr.MarshallOlkinType1(CLEAN).fit("closed_form"), "has none"),
        (lambda: FIT.conf_int(95), "alpha must"),
        (lambda: FIT.conf_int(reps=10), "reps"),
        (lambda: FIT.predict([1, 2]), "times="),
        (lambda: FIT.predict(), "needs times"),
        (lambda: FIT.predict(times=-1), "0 or more"),
        (lambda: FIT.predict(which="mttf", times=1), "does not use times"),
        (lambda: FIT.predict(times=1, state="only1"), "needs age"),
        (lambda: FIT.predict(times=1, age=1, state="only1", system="series"), "already failed"),
        (lambda: bvr.datasets.load("ufea"), "Did you mean 'uefa'"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_absent_statuses_mean_complete_data():
    complete = bvr.FreundCensored(CLEAN[:1].assign(status2=1)[TIMES].assign(treated=1))
    assert complete.endog.tolist() == [[0.1108, 1, 1, 1]]
    assert bvr.FreundCensored(CLEAN, status=None).endog[:, 2:].all()


def test_a_status_named_like_censored_is_flagged():
    with pytest.warns(bvr.DataWarning, match="1 or True means failed"):
        bvr.FreundCensored(FLAGGED, status=("censored1", "censored2"))
    assert bvr.FreundCensored.from_formula(
        "Surv(time1, censored=censored1) + Surv(time2, censored=censored2) ~ 1", FLAGGED
    ).fit().llf == pytest.approx(FIT.llf)


def test_dropping_rows_warns_with_the_count():
    with pytest.warns(bvr.DataWarning, match="Dropped 1 of 20 rows.*'time1'"):
        result = bvr.FreundCensored(changed("time1", np.nan), missing="drop").fit()
    assert result.llf == pytest.approx(bvr.FreundCensored(CLEAN.drop(3)).fit().llf)
    assert "Dropped 1" in str(result.summary())


def test_the_model_and_the_frame_do_not_share_memory():
    data = CLEAN.assign(x=np.arange(20.0), w=2.0, e=0.001)
    before = data.copy()
    model = bvr.FreundCensored(data, ["x"], freq_weights="w", entry="e")
    expected = bvr.FreundCensored.from_formula(
        f"{SURV} ~ x", data, freq_weights="w", entry="e"
    ).fit()
    assert data.equals(before)
    data.iloc[:, :] = 1
    assert model.loglike(expected.params) == pytest.approx(expected.llf)


def test_durations_work_in_predictions():
    result = bvr.FreundCensored(HOURS, time_unit="min").fit()
    assert result.predict(times=pd.Timedelta("1h")).to_dict() == {60: pytest.approx(0.587761)}


def test_datasets_say_what_they_are():
    table = bvr.datasets.describe()
    assert table.index[table["kind"] == "real"].tolist() == ["retinopathy", "uefa"]
    assert [len(bvr.datasets.load(name)) for name in table.index] == table["rows"].tolist()
    assert len(table) == 8


def test_default_statuses_follow_their_times():
    swapped = bvr.FreundCensored(CLEAN, times=("time2", "time1")).fit()
    assert (swapped.llf, swapped.params["alpha"]) == pytest.approx((FIT.llf, FIT.params["beta"]))


def test_a_duration_as_the_resolution():
    ours = bvr.FreundCensored(HOURS, time_unit="h", resolution=pd.Timedelta("6min")).fit()
    assert ours.llf == pytest.approx(bvr.FreundCensored(CLEAN, resolution=0.1).fit().llf)
