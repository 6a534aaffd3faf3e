"""Converting frames of polars, pyarrow and dask to pandas; checking and copying frames."""

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd

from bvreliability._util import listing
from bvreliability.errors import DataError
from bvreliability.io.columns import plain_name

_NO_CONVERSION = (pd.DataFrame, pd.Series, str, list, tuple, dict, int, float, type(None))
_PANDAS_3 = int(pd.__version__.split(".")[0]) >= 3


def as_pandas(data: Any, *indexes: pd.Index) -> Any:
    """Convert a frame or a column of polars, pyarrow, dask and the like; pass anything else on.

    Where the library has no row labels, the rows get the first of `indexes` that fits.
    """
    if isinstance(data, _NO_CONVERSION) or (isinstance(data, np.ndarray) and not data.dtype.names):
        return data
    import narwhals as nw  # only here, since most programs never need it

    dask = nw.dependencies.get_dask_dataframe()
    if dask is not None and isinstance(data, dask.DataFrame | dask.Series):
        return data.compute()
    if nw.dependencies.is_pandas_like_dataframe(data):
        return nw.from_native(data, eager_only=True).to_pandas()
    converted = _convert_without_index(data)
    if converted is None:
        return data
    for index in indexes:
        if len(index) == len(converted):
            return converted.set_axis(index)
    if indexes:
        raise DataError(
            f"The {type(data).__name__} must have one value for each of the {len(indexes[0])} "
            f"rows; got {len(converted)}."
        )
    return converted


def _convert_without_index(data: Any) -> pd.DataFrame | pd.Series | None:
    import narwhals as nw

    if isinstance(data, np.ndarray):
        return pd.DataFrame(data)
    arrow = nw.dependencies.get_pyarrow()
    if arrow is not None and isinstance(data, arrow.Table | arrow.RecordBatch):
        # The metadata would move columns into the index, where no name finds them.
        return data.to_pandas(ignore_metadata=True, date_as_object=False)
    if arrow is not None and isinstance(data, arrow.Array | arrow.ChunkedArray):
        return data.to_pandas(date_as_object=False).rename(None)
    wrapped = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.LazyFrame):
        return as_pandas(wrapped.collect().to_native())
    if isinstance(wrapped, nw.DataFrame):
        return pd.DataFrame({name: _column(wrapped[name]) for name in wrapped.columns})
    if isinstance(wrapped, nw.Series):
        return _column(wrapped)
    if hasattr(data, "columns"):
        raise DataError(
            f"The columns of a {type(data).__name__} cannot be read by name. "
            "Convert it to a pandas DataFrame."
        )
    return None


def _column(column: Any) -> pd.Series:
    """Convert a narwhals Series by way of NumPy: polars' own to_pandas needs pyarrow."""
    import narwhals as nw

    kind, name = column.dtype, column.name or None
    if kind == nw.Enum:
        levels = pd.CategoricalDtype(list(kind.categories), ordered=True)
        return pd.Series(column.to_list(), dtype=levels, name=name)
    if kind == nw.Datetime and kind.time_zone:
        instants = pd.Series(column.dt.convert_time_zone("UTC").to_numpy(), name=name)
        return instants.dt.tz_localize("UTC").dt.tz_convert(kind.time_zone)
    if kind.is_integer() and "128" in str(kind):  # NumPy has no such type
        return pd.Series(column.to_list(), name=name)
    plain = kind.is_integer() or kind.is_float() or kind in (nw.Datetime, nw.Date, nw.Duration)
    if plain or kind == nw.Boolean:
        return pd.Series(column.to_numpy(), name=name)
    return pd.Series(column.to_list(), dtype=object, name=name)


def require_frame(data: Any, keyword: str) -> pd.DataFrame:
    """Return a log as a pandas frame that has rows, and no name twice."""
    frame = as_pandas(data)
    if not isinstance(frame, pd.DataFrame):
        raise DataError(
            f"{keyword} must be a DataFrame; got a {type(data).__name__} object. "
            "read_data() reads a file into one."
        )
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise DataError(f"The frame has more than one column {twice!r}. Rename or drop one.")
    if not len(frame):
        raise DataError("The frame has no rows. Check the file or the filter that it came from.")
    return frame


def snapshot(frame: pd.DataFrame) -> pd.DataFrame:
    """Copy a frame. From version 3, pandas puts off the copying until either side is changed."""
    return frame.copy(deep=not _PANDAS_3)


def with_other_columns(
    made: dict[str, Any], log: pd.DataFrame, used: Collection[Hashable], components: tuple[Any, ...]
) -> pd.DataFrame:
    """Put the columns made from a log before those of its columns that were not `used`."""
    others = {name: column.array for name, column in log.items() if name not in used}
    # The models find their own columns in any case or spacing.
    if clashes := [name for name in others if plain_name(name) in made]:
        raise DataError(
            f"The log has {listing(clashes)} already, and the result would too. Rename or drop "
            "the one in the log."
        )
    frame = pd.DataFrame(made | others, index=log.index.copy(), copy=True)
    frame.attrs = {"components": components}
    return frame
