"""The stored form of models and results.

A saved file is a pickle of one call, ``bvreliability.restore(version, payload)``, so `pickle.load`
and statsmodels' `load` open it too. The payload is compressed JSON: no class of this package, of
pandas or of NumPy is named in it. Other pickles, such as those sent to workers, also carry the
user's own objects that a formula needs; `load` passes over them.
"""

import io
import json
import os
import pickle
import zlib
from collections.abc import Callable, Mapping
from typing import IO, Any

from bvreliability._util import atomic_write
from bvreliability.errors import DataError
from bvreliability.storage import user_objects
from bvreliability.storage.codec import decode, encode

# Version 2 adds masked rows and the keywords of DependentPair. Version 3 adds the window, own ages,
# standby and repaired pairs. Neither needs a conversion: a missing key stays at its default.
FORMAT_VERSION = 3

# What can be stored, by the kind written in the payload; filled by the modules that define them.
_READERS: dict[str, Callable[[dict[str, Any]], Any]] = {}


class Stored:
    """An object that pickles as plain, versioned data."""

    def _state(self) -> dict[str, Any]:
        """Return plain data, with the reader to use under "kind"."""
        raise NotImplementedError

    def _restore_call(self) -> tuple[Any, ...]:
        text = json.dumps(encode(self._state()), separators=(",", ":"))
        return restore, (FORMAT_VERSION, zlib.compress(text.encode(), 1))

    def __reduce__(self) -> tuple[Any, ...]:
        packed = user_objects.pack(_model_of(self)._objects())
        return (*self._restore_call(), packed) if packed else self._restore_call()

    def __setstate__(self, packed: dict[str, bytes]) -> None:
        _model_of(self)._supply(user_objects.unpack(packed))


def _model_of(item: Any) -> Any:
    return getattr(item, "model", item)


class _DataOnly:
    """Pickles as the stored object does, but without any code."""

    def __init__(self, item: Stored) -> None:
        self._item = item

    def __reduce__(self) -> tuple[Any, ...]:
        return self._item._restore_call()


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

    Returns
    -------
    object
        The model or result.

    Examples
    --------
    A saved file holds nothing but a call of this function:

    >>> import bvreliability as bvr
    >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
    >>> function, (version, payload) = result.__reduce__()
    >>> function is bvr.restore
    True
    >>> bvr.restore(version, payload)
    <FreundCensored results: 20 systems, llf -24.567>
    """
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise DataError(
            f"This was saved in format version {version} by a newer bvreliability; this one "
            f"reads up to version {FORMAT_VERSION}. Upgrade bvreliability to open it."
        )
    try:
        if version not in range(1, FORMAT_VERSION + 1):
            raise ValueError(f"unknown format version {version!r}")
        state = json.loads(zlib.decompress(payload), object_hook=decode)
    except (zlib.error, ValueError, TypeError, ArithmeticError) as error:
        raise DataError(f"The saved data is damaged: {error}.") from error
    return rebuild(state)


restore.__module__ = "bvreliability"  # pickles must hold the public name only


def save(item: Stored, target: str | os.PathLike[str] | IO[bytes]) -> None:
    """Write to an open file, or to a path that is replaced only once the file is complete."""
    content = pickle.dumps(_DataOnly(item), protocol=4)
    if isinstance(target, str | os.PathLike):
        with atomic_write(target) as stream:
            stream.write(content)
    else:
        target.write(content)


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == ("_codecs", "encode"):  # how protocols 0 to 2 write bytes
            return lambda text, _: str.encode(text, "latin-1")
        if (module, name) != ("bvreliability", "restore"):
            raise pickle.UnpicklingError(f"it holds {module}.{name}")
        return lambda *arguments: _RestoreArguments(arguments)


class _RestoreArguments(tuple[Any, ...]):
    """The arguments of `restore`, held back until the whole file has been read."""

    def __setstate__(self, packed: Any) -> None:
        """Leave the user's objects packed: unpacking them would run code."""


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

    Examples
    --------
    >>> import bvreliability as bvr
    >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.save(f"{folder}/fit.pkl")
    ...     opened = bvr.load(f"{folder}/fit.pkl")
    >>> opened.predict(times=1).round(3).to_dict()
    {1.0: 0.588}
    """
    if isinstance(fname, str | os.PathLike):
        with open(os.path.expanduser(fname), "rb") as stream:
            content = stream.read()
    else:
        content = fname.read()
    try:
        call = _Unpickler(io.BytesIO(content)).load()
        if not isinstance(call, _RestoreArguments) or len(call) != 2:
            raise pickle.UnpicklingError(f"it holds a {type(call).__name__}")
    except Exception as error:  # a damaged pickle can raise nearly anything
        raise DataError(
            f"The file is damaged, or is not a saved model or result: {error}."
        ) from error
    item = restore(*call)
    _model_of(item)._supply(namespace or {})
    return item
