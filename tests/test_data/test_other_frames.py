"""Frames of other libraries are read by name, and no model keeps a link to a frame."""

import datetime
import subprocess
import sys

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from regression import DATA, fit
from six_systems import SIX, assert_right, coded

import bvreliability as bvr
from bvreliability.data.frames import as_pandas

LIBRARIES = {
    "polars": lambda data: pl.DataFrame(data.to_dict("list")),
    "lazy polars": lambda data: pl.LazyFrame(data.to_dict("list")),
    "pyarrow": pa.Table.from_pandas,
    "pyarrow batch": pa.RecordBatch.from_pandas,
    "dask": lambda data: dd.from_pandas(data, npartitions=2),
    "numpy records": lambda data: data.to_records(index=False),
}


@pytest.fixture(params=LIBRARIES)
def convert(request):
    return LIBRARIES[request.param]


def test_columns_are_read_by_name(convert):
    backwards = convert(SIX.iloc[:, ::-1])
    assert_right(bvr.FreundCensored(backwards))
    assert_right(bvr.FreundCensored.from_formula("~ 1", backwards))
    flagged = convert(coded(0, 1, ("censored1", "censored2")))
    assert_right(bvr.FreundCensored(flagged, censored=("censored1", "censored2")))
    with pytest.raises(bvr.DataError, match="may hold statuses"):
        bvr.FreundCensored(flagged)


def test_covariates_and_new_rows(convert):
    model = bvr.FreundCensored(DATA, convert(DATA[["z", "x"]]))
    assert model.fit().params.to_dict() == pytest.approx(fit("x + z").params.to_dict())
    formula = fit("site + x", convert(DATA)).model
    assert np.array_equal(formula.exog, fit("site + x").model.exog)
    for one in (model, formula):
        assert np.array_equal(one._covariates[0].recipe.matrix(convert(DATA[:4])), one.exog[:4])


def test_pair(convert):
    log = pd.DataFrame({"status": [0, 1], "time": [9.5, 4], "component": ["b", "a"], "system": 7})
    assert bvr.pair(convert(log)).to_numpy().tolist() == [[4, 9.5, 1, 0, 7]]


def test_single_columns_pair_by_position():
    data = DATA.set_axis(DATA.index[::-1])
    for column in (pl.Series("x", data.x.to_numpy()), pa.chunked_array([data.x.to_numpy()])):
        assert bvr.FreundCensored(data, column).fit().llf == pytest.approx(fit("x").llf)
    assert fit("x", data, subset=pl.Series([True, False] * 150)).nobs == 150
    with pytest.raises(bvr.DataError, match="each of the 300 rows"):
        bvr.FreundCensored(data, freq_weights=pl.Series([1, 2]))


def test_polars_types():
    noon = datetime.datetime(2024, 7, 1, 12)
    frame = as_pandas(
        pl.DataFrame(
            {
                "count": pl.Series([100, None], dtype=pl.Int8),
                "flag": [True, None],
                "grade": pl.Series(["low", "high"], dtype=pl.Enum(["low", "high"])),
                "span": [datetime.timedelta(hours=3), None],
                "when": pl.Series([noon, None]).dt.replace_time_zone("Asia/Seoul"),
            }
        )
    )
    first = [100, True, "low", pd.Timedelta(hours=3), pd.Timestamp(noon, tz="Asia/Seoul")]
    assert frame.iloc[0].tolist() == first
    assert frame.iloc[1].isna().tolist() == [True, True, False, True, True]
    assert (frame.grade > "low").tolist() == [False, True]


def test_a_frame_of_an_unknown_library_is_not_read_by_position():
    class Table:
        columns = ("time2", "time1")

        def __array__(self, *args, **options):
            return np.ones((3, 2))

    with pytest.raises(bvr.DataError, match="cannot be read by name"):
        bvr.FreundCensored(Table())


def test_narwhals_loads_late_and_polars_needs_no_pyarrow():
    script = """
import sys
sys.modules["pyarrow"] = None
import pandas as pd
from bvreliability.data import frames, sample
frames.as_pandas(pd.DataFrame())
assert "narwhals" not in sys.modules
import polars as pl
assert frames.as_pandas(pl.DataFrame({"a": ["x"], "b": [1]})).iloc[0].tolist() == ["x", 1]
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("build", [bvr.FreundCensored, lambda data: fit("x", data).model])
def test_later_changes_to_the_frame_do_not_reach_the_model(build):
    data, options = DATA.copy(), {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}
    model = build(data)
    before = model.fit(**options).bse
    data.loc[:100, "g"] = 0
    data["g"] = data.g.sort_values().to_numpy()
    assert model.fit(**options).bse.equals(before)


def test_arrows_intervals_are_durations_unless_they_have_months():
    def table(months):
        spans = pa.array(
            [(months, 1, 3600 * 10**9), (0, 0, 1800 * 10**9)], pa.month_day_nano_interval()
        )
        return pa.table({"time1": spans, "time2": pa.array([3600, 7200], pa.duration("s"))})

    assert bvr.FreundCensored(table(0), time_unit="h").endog[:, 0].tolist() == [25, 0.5]
    with pytest.raises(bvr.DataError, match="has months"):
        bvr.FreundCensored(table(1), time_unit="h")


@pytest.mark.skipif(not hasattr(pl, "Int128"), reason="this polars has no such type")
def test_integers_of_128_bits():
    columns = {"time1": [3, 5], "time2": [4, 2], "serial": [2**100, None]}
    frame = pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.Int128))
    assert bvr.FreundCensored(frame, status=None).endog[:, 0].tolist() == [3, 5]
