"""The stored form of models and results.

A saved file is a pickle of one call, ``bvreliability.restore(version, payload)``, so `pickle.load`
and statsmodels' `load` open it too. The payload is compressed JSON: no class of this package, of
pandas or of NumPy is named in it.
"""

import base64
import datetime
import io
import json
import os
import pickle
import zlib
from collections.abc import Callable, Mapping
from typing import IO, Any

import numpy as np
import pandas as pd

from bvreliability._util import atomic_write
from bvreliability.errors import DataError

FORMAT_VERSION = 1

# What can be stored, by the kind written in the payload; filled by the modules that define them.
_READERS: dict[str, Callable[[dict[str, Any]], Any]] = {}


class Stored:
    """An object that pickles as plain, versioned data."""

    def _state(self) -> dict[str, Any]:
        """Return plain data, with the reader to use under "kind"."""
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, ...]:
        text = json.dumps(_encode(self._state()), separators=(",", ":"))
        return restore, (FORMAT_VERSION, zlib.compress(text.encode(), 1))


def register(kind: str, reader: Callable[[dict[str, Any]], Any]) -> None:
    """Say how to rebuild the objects of one kind."""
    _READERS[kind] = reader


def rebuild(state: dict[str, Any]) -> Any:
    """Rebuild an object from its state."""
    if state["kind"] not in _READERS:
        raise DataError(
            f"The file holds a {state['kind']}. Import the module that defines it first."
        )
    return _READERS[state["kind"]](state)


def restore(version: int, payload: bytes) -> Any:
    """Rebuild a stored model or result. Pickles call this; use `load` to open a file.

    Parameters
    ----------
    version : int
        The format version.
    payload : bytes
        The stored state.
    """
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise DataError(
            f"This was saved in format version {version} by a newer bvreliability; this one "
            f"reads up to version {FORMAT_VERSION}. Upgrade bvreliability to open it."
        )
    try:
        if version != FORMAT_VERSION:
            raise ValueError(f"unknown format version {version!r}")
        state = json.loads(zlib.decompress(payload), object_hook=_decode)
    except (zlib.error, ValueError, TypeError) as error:
        raise DataError(f"The saved data is damaged: {error}.") from error
    # The package loads lazily, and the readers register when the models are first used.
    __import__("bvreliability").FreundCensored  # noqa: B018
    return rebuild(state)


restore.__module__ = "bvreliability"  # pickles must hold the public name only


def save(item: Stored, target: str | os.PathLike[str] | IO[bytes]) -> None:
    """Write to an open file, or to a path that is replaced only once the file is complete."""
    content = pickle.dumps(item, protocol=4)
    if isinstance(target, str | os.PathLike):
        with atomic_write(target) as stream:
            stream.write(content)
    else:
        target.write(content)


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) != ("bvreliability", "restore"):
            raise pickle.UnpicklingError(f"it holds {module}.{name}")
        return lambda *arguments: _Call(arguments)


class _Call(tuple[Any, ...]):
    """The arguments of `restore`, held back until the whole file has been read."""


def load(
    fname: str | os.PathLike[str] | IO[bytes], namespace: Mapping[str, Any] | None = None
) -> Any:
    """Open a saved model or result.

    Parameters
    ----------
    fname : path or binary file
        What `save` or `pickle.dump` wrote. A stored formula runs when it is applied to new data,
        so open only files that you trust.
    namespace : mapping, optional
        Your own functions that the formula uses, by name, if they cannot be imported.

    Returns
    -------
    object
        The model or result.
    """
    if isinstance(fname, str | os.PathLike):
        with open(fname, "rb") as stream:
            content = stream.read()
    else:
        content = fname.read()
    try:
        call = _Unpickler(io.BytesIO(content)).load()
        if not isinstance(call, _Call) or len(call) != 2:
            raise pickle.UnpicklingError(f"it holds a {type(call).__name__}")
    except Exception as error:  # a damaged pickle can raise nearly anything
        raise DataError(
            f"The file is damaged, or is not a saved model or result: {error}."
        ) from error
    item = restore(*call)
    getattr(item, "model", item)._supply(namespace or {})
    return item


def is_plain(value: Any) -> bool:
    """Tell whether a value can be stored as data."""
    try:
        _encode(value)
    except TypeError:
        return False
    return True


def _encode(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "biuf":
            return {"$": "objects", "items": _encode(list(value))}
        # Extended precision differs between machines.
        array = value.astype("<f8" if value.dtype.kind == "f" else value.dtype.newbyteorder("<"))
        data = base64.b64encode(array.tobytes()).decode()
        return {"$": "array", "type": array.dtype.str, "shape": array.shape, "data": data}
    if isinstance(value, datetime.datetime | np.datetime64) or value is pd.NaT:
        return {
            "$": "time",
            "text": pd.Timestamp(value).isoformat(),
            "zone": str(getattr(value, "tzinfo", None) or ""),
        }
    if isinstance(value, datetime.date):
        return {"$": "date", "text": value.isoformat()}
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return {"$": "duration", "text": pd.Timedelta(value).isoformat()}
    if isinstance(value, np.generic):
        return float(value) if isinstance(value, np.floating) else value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        return [_encode(item) for item in value]
    if isinstance(value, tuple):
        return {"$": "tuple", "items": _encode(list(value))}
    if isinstance(value, pd.Interval):
        return {"$": "interval", "items": _encode([value.left, value.right, value.closed])}
    if isinstance(value, pd.Period):
        return {"$": "period", "items": [str(value), value.freqstr]}
    if isinstance(value, dict):
        if all(isinstance(key, str) and key != "$" for key in value):
            return {key: _encode(item) for key, item in value.items()}
        return {"$": "dict", "items": _encode([list(item) for item in value.items()])}
    raise TypeError(f"Cannot store a {type(value).__name__} as plain data: {value!r}.")


def _decode(stored: dict[str, Any]) -> Any:
    match stored.get("$"):
        case "array":
            flat = np.frombuffer(base64.b64decode(stored["data"]), dtype=stored["type"])
            return flat.reshape(stored["shape"]).copy()
        case "objects":
            return np.fromiter(stored["items"], dtype=object)
        case "time":
            return _timestamp(stored["text"], stored["zone"])
        case "date":
            return datetime.date.fromisoformat(stored["text"])
        case "duration":
            return pd.Timedelta(stored["text"])
        case "tuple":
            return tuple(stored["items"])
        case "interval":
            return pd.Interval(*stored["items"])
        case "period":
            return pd.Period(*stored["items"])
        case "dict":
            return dict(stored["items"])
    return stored


def _timestamp(text: str, zone: str) -> Any:
    stamp = pd.Timestamp(text)
    try:
        return stamp.tz_convert(zone) if zone else stamp
    except (KeyError, ValueError):  # the offset in the text still gives the right instant
        return stamp


def index_state(index: pd.Index) -> dict[str, Any]:
    """Return row labels as plain data. Labels of other types are kept as text."""
    names = [name if is_plain(name) else str(name) for name in index.names]
    if isinstance(index, pd.RangeIndex):
        return {"names": names, "range": [index.start, index.stop, index.step]}
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "iuf":
        return {"names": names, "labels": index.to_numpy()}
    return {"names": names, "labels": [item if is_plain(item) else str(item) for item in index]}


def index_from(state: dict[str, Any]) -> pd.Index:
    """Rebuild row labels."""
    index = pd.RangeIndex(*state["range"]) if "range" in state else pd.Index(state["labels"])
    return index.set_names(state["names"]) if index.nlevels == len(state["names"]) else index
