"""The errors and warnings that users see."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any


@contextmanager
def undoing_filters(unwanted: Callable[[Any], bool]) -> Iterator[None]:
    """Take out the unwanted warning filters that a library puts in front of the user's."""
    before = list(warnings.filters)
    try:
        yield
    finally:
        # Only those, and in place: another thread may have set a filter meanwhile.
        for added in [one for one in warnings.filters if one not in before and unwanted(one)]:
            with suppress(ValueError):
                warnings.filters.remove(added)  # type: ignore[attr-defined]


@contextmanager
def among_threads() -> Iterator[None]:
    """Undo the filter that pandas puts first for an instant, and two threads can leave there."""
    passing, before = ("always", None, DeprecationWarning, None, 0), list(warnings.filters)
    try:
        yield
    finally:
        filters: Any = warnings.filters
        with suppress(ValueError):
            filters.remove(passing)
            # If the user had the same filter, pandas moved it. New filters go in front, so its
            # place is counted from the end.
            filters.insert(len(filters) - before[::-1].index(passing), passing)


# This import sets filters, so this module must come before any other import of statsmodels.
with undoing_filters(lambda added: added[2].__module__.startswith("statsmodels")):
    from statsmodels.tools.sm_exceptions import ConvergenceWarning, ModelWarning

_PACKAGE = os.path.dirname(__file__) + os.sep
_SILENCED: ContextVar[tuple[type[Warning], ...]] = ContextVar("silenced", default=())


class DataError(ValueError):
    """The data cannot be used as given. The message names the cause and the remedy.

    Examples
    --------
    >>> import bvreliability as bvr
    >>> data = bvr.datasets.load("freund_type1")
    >>> data.loc[3, "time1"] = -0.5
    >>> bvr.FreundCensored(data)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
        ...
    bvreliability.errors.DataError: ...time1...negative...
    """


class DataWarning(ModelWarning):
    """Rows were dropped, or the data were read in a way that needs checking.

    Examples
    --------
    >>> import bvreliability as bvr
    >>> import warnings
    >>> data = bvr.datasets.load("freund_type1")
    >>> data.loc[3, "time1"] = float("nan")
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = bvr.FreundCensored(data, missing="drop")
    >>> print(caught[0].category.__name__, model.nobs)
    DataWarning 19
    """


class TieWarning(ModelWarning):
    """A model without a common shock met tied failure times, or rounding could explain the ties.

    Examples
    --------
    Six of these patients have tied times. Giving ``resolution=`` would settle how to read them.

    >>> import bvreliability as bvr
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = bvr.FreundCensored(bvr.datasets.load("retinopathy")).fit()
    >>> print(caught[0].category.__name__)
    TieWarning
    """


class EstimationWarning(ModelWarning):
    """An estimate is on a boundary, is undetermined, or is otherwise doubtful.

    Examples
    --------
    This sample has no ties, and the rate of the common shock ends on the boundary:

    >>> import bvreliability as bvr
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = bvr.FreundShock(bvr.datasets.load("freund_type1")).fit()
    >>> print(caught[0].category.__name__, result.params["shock"])
    EstimationWarning 0.0
    """


class NoMaximumWarning(EstimationWarning, ConvergenceWarning):
    """The likelihood has no finite maximum, or the search did not reach it.

    Examples
    --------
    Nothing fails in one group, so the likelihood rises for ever as its coefficient falls:

    >>> import bvreliability as bvr
    >>> import warnings
    >>> data = bvr.datasets.load("freund_type1")
    >>> data["spared"] = (data["status1"] + data["status2"] == 0).astype(float)
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = bvr.FreundCensored(data, ["spared"]).fit()
    >>> print(caught[0].category.__name__, result.converged)
    NoMaximumWarning False
    """


@contextmanager
def silenced(*categories: type[Warning]) -> Iterator[None]:
    """Hold back this package's warnings, or some kinds of them, in this thread or task only.

    `warnings.catch_warnings` would change the filters of every thread, and can leave them changed.
    """
    token = _SILENCED.set(_SILENCED.get() + (categories or (Warning,)))
    try:
        yield
    finally:
        _SILENCED.reset(token)


def warn(message: str, category: type[Warning] = EstimationWarning) -> None:
    """Warn at the first line outside this package."""
    if issubclass(category, _SILENCED.get()):
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
