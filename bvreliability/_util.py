"""Argument checks and small helpers shared by every layer."""

import difflib
import functools
import numbers
import os
import secrets
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
P = ParamSpec("P")
T = TypeVar("T")


def quiet(function: Callable[P, T]) -> Callable[P, T]:
    """Run without NumPy's warnings: infinities and NaN are handled explicitly."""

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return wrapper


def distinct_columns(size: int, *parts: Array) -> tuple[Array, Array]:
    """Return a column of each kind in some stacked arrays, and the kind of every column.

    With no `parts`, all `size` columns are alike. So are missing values.
    """
    stacked = np.nan_to_num(np.vstack([np.zeros(size), *parts]), nan=np.inf, posinf=np.inf)
    _, columns, kinds = np.unique(stacked, axis=1, return_index=True, return_inverse=True)
    return columns, kinds.ravel()


def listing(items: Iterable[Any], most: int = 12) -> str:
    """Quote the first few items for a message."""
    shown = [repr(item.item() if isinstance(item, np.generic) else item) for item in items]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def suggestion(word: Any, options: Iterable[Any]) -> str:
    """Return a "did you mean" sentence, or nothing when no option is close."""
    close = difflib.get_close_matches(str(word), [str(option) for option in options], n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def one_of(name: str, value: Any, options: Collection[str]) -> str:
    """Check that an argument is one of a few words."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(
            f"{name} must be one of {listing(options)}; got {value!r}.{suggestion(value, options)}"
        )
    return value


def is_number(value: Any) -> bool:
    """Tell a real number from a bool, a duration or anything else."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool | np.timedelta64)


def positive(name: str, value: Any, *, zero: bool = False) -> float:
    """Check that an argument is a finite number above (or at) zero."""
    if not (
        is_number(value) and np.isfinite(float(value)) and (value > 0 or (zero and value == 0))
    ):
        bound = "0 or more" if zero else "above 0"
        raise ValueError(f"{name} must be a finite number, {bound}; got {value!r}.")
    return float(value)


def fraction(name: str, value: Any) -> float:
    """Check that an argument lies strictly between 0 and 1."""
    if not (is_number(value) and 0 < value < 1):
        raise ValueError(f"{name} must be between 0 and 1, such as 0.05; got {value!r}.")
    return float(value)


def whole(name: str, value: Any, least: int = 1) -> int:
    """Check that an argument is a whole number of at least `least`."""
    if not (is_number(value) and value >= least and float(value).is_integer()):
        raise ValueError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def random_generator(rng: Any) -> np.random.Generator:
    """Return the generator for an argument `rng`, which may be a seed of any numeric type."""
    return np.random.default_rng(whole("rng", rng, 0) if is_number(rng) else rng)


def floats(name: str, values: Any) -> Array:
    """Convert to floats, refusing the durations that NumPy would read as nanoseconds."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "mM":
            return array.astype(float)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must be a number or an array of numbers; got {values!r}.")


def real_path(path: str | os.PathLike[str]) -> Path:
    """Return the file that a path stands for, with ~ expanded and links followed."""
    return Path(os.path.realpath(os.path.expanduser(path)))


def _is_writable(file: Path) -> bool:
    # The administrator may write to anything, but a file that nobody may write to is meant to stay.
    permitted = os.access(file, os.W_OK, effective_ids=os.access in os.supports_effective_ids)
    return permitted and bool(file.stat().st_mode & 0o222)


def writable_path(path: str | os.PathLike[str]) -> Path:
    """Return the file that a path stands for, if it may be created or replaced."""
    target = real_path(path)
    if target.exists() and not target.is_file():
        raise OSError(f"Cannot write {os.fspath(path)!r}: it is not a regular file.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {os.fspath(path)!r}: its folder does not exist.")
    # Replacing a file needs only the folder's permission, so the file's own is checked here.
    if target.exists() and not _is_writable(target):
        raise PermissionError(f"Cannot write {os.fspath(path)!r}: it is write-protected.")
    return target


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Open a file that replaces `path` only once it is complete."""
    target = writable_path(path)
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with open(draft, "xb") as stream:
            if target.exists():
                draft.chmod(target.stat().st_mode)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
