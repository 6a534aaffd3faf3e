"""A fleet is read as the model read its own data, also after saving."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import ROOT, dataset

import bvreliability as bvr

EYES = dataset("retinopathy")[:40]
DATA = pd.DataFrame(
    {
        "a": EYES["time1"],
        "b": EYES["time2"],
        "ok1": 1 - EYES["status1"],
        "ok2": 1 - EYES["status2"],
        "age": EYES["age"],
        "copies": np.resize([1, 0, 3], 40),
        "m": np.resize([0, 0, 0, 1], 40),
        "since": 0.1,
    }
)
OWN = dict(times=("a", "b"), censored=("ok1", "ok2"))
SHARED = dict(freq_weights="copies", masked=DATA["m"], entry="since", resolution=1)
FORMULA = "Surv(a, ok1 == 0) + Surv(b, censored=ok2) ~ np.log(age)"


@pytest.mark.parametrize("by_formula", [False, True])
def test_the_data_as_a_fleet(by_formula):
    model = bvr.FreundCensored
    built = (
        model.from_formula(FORMULA, DATA, **SHARED)
        if by_formula
        else model(DATA, ["age"], **OWN, **SHARED)
    )
    result = built.fit()
    own = result.forecast(12)
    result.save(file := io.BytesIO(), remove_data=True)
    polar = pl.DataFrame(DATA.to_dict("list"))
    for fit, fleet in (
        (result, DATA),
        (result, polar),
        (bvr.load(io.BytesIO(file.getvalue())), DATA),
    ):
        forecast = fit.forecast(12, fleet)
        assert forecast.systems == own.systems
        pd.testing.assert_frame_equal(forecast.probability, own.probability)
    with pytest.raises(bvr.DataError, match="'copies'"):
        result.forecast(12, DATA.drop(columns="copies"))


def test_values_are_not_taken_for_the_column_of_their_name():
    result = bvr.FreundCensored(DATA, freq_weights=2 * DATA["copies"], resolution=1, **OWN).fit()
    with pytest.raises(bvr.DataError, match="Pass freq_weights= too"):
        result.forecast(12, DATA)
    assert (
        result.forecast(12, DATA, freq_weights=2 * DATA["copies"]).systems
        == result.forecast(12).systems
    )


def test_the_callers_variables_do_not_describe_a_fleet():
    failed = 1 - DATA["ok1"]
    formula = "Surv(a, failed) + Surv(b, censored=ok2) ~ 1"
    result = bvr.FreundCensored.from_formula(
        formula, DATA, resolution=1, eval_env={"failed": failed}
    ).fit()
    with pytest.raises(bvr.DataError, match="pass times= and status="):
        result.forecast(12, DATA)
    assert result.forecast(12, DATA, **OWN).probability.equals(result.forecast(12).probability)


def test_an_earlier_file_forecasts_its_own_rows():
    result = bvr.load(ROOT / "tests" / "data" / "saved_v1" / "location.bvr")
    assert result.forecast(1).summary_frame().notna().all(axis=None)
    with pytest.raises(bvr.DataError, match="earlier version"):
        result.forecast(1, dataset("freund_location"))


def test_a_weibull_summary_keeps_its_scales():
    result, other = (bvr.FreundCensored(EYES, baseline="weibull", resolution=1).fit() for _ in "ab")
    other.remove_data()
    for text in (result.summary().as_text(), other.summary().as_text()):
        shown = next(line.split()[1:] for line in text.splitlines() if line.startswith("scale1"))
        assert list(map(float, shown)) == pytest.approx(result.derived().iloc[0].tolist(), rel=1e-4)
