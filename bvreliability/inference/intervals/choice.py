"""Which method gives a fit's confidence limits, and those limits for parameters and predictions.

By default the delta method is used where failures are ample, and otherwise the adjusted profile
likelihood. The default falls back on the delta method, with a note that says why, if:

- the fit did not reach a maximum, or has a covariance that the likelihood cannot use;
- the data were removed before the limits were computed;
- the likelihood has no clear peak;
- there are too many predictions to search for a limit of each.

A method that the caller names is used for any number of predictions, and these then need the data.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np
from scipy.special import ndtr, stdtrit

from bvreliability._util import Array, distinct_columns, fraction, one_of, quiet
from bvreliability.errors import DataError, warn
from bvreliability.estimation.ascent import Taylor
from bvreliability.estimation.layout import Layout
from bvreliability.inference.fit import NO_DATA, Fit
from bvreliability.inference.intervals import wald
from bvreliability.inference.intervals.adjusted import Limits, NoClearMaximum
from bvreliability.inference.intervals.wald import DeltaPrediction
from bvreliability.inference.prediction.quantities import Quantity

T = TypeVar("T")

SIDES = {"both": (-1, 1), "lower": (-1,), "upper": (1,)}
_MOST_CELLS = 2000  # distinct predictions that get a search each, unless that is asked for
_LARGE_LOG_ERROR = 0.5  # above this standard error of its log, a parameter may well be 0
_NO_PEAK, _DATA_REMOVED = "The likelihood has no clear peak", "The data were removed"
_FALLBACK_NOTE = (
    "{}, so the limits are by the delta method, which is anti-conservative (too narrow) with few "
    "failures."
)


def two_sided(alpha: float, side: str) -> float:
    """Return the level of the interval that has the wanted bound as one of its ends."""
    alpha = fraction("alpha", alpha)
    if one_of("side", side, SIDES) != "both" and alpha >= 0.5:
        raise ValueError(f"A one-sided bound needs alpha below 0.5, such as 0.05; got {alpha!r}.")
    return alpha * 2 / len(SIDES[side])


def open_ended(layout: Layout, limits: Array, side: str) -> Array:
    """Put the end of the parameters' limits that was not asked for at the edge of their range."""
    if side == "upper":
        limits[:, 0] = np.where(np.arange(len(limits)) < len(layout.base), 0.0, -np.inf)
    elif side == "lower":
        limits[:, 1] = np.inf
    return limits


def one_sided(fit: Fit, limits: Array, alpha: float, side: str) -> Array:
    """Turn the parameters' confidence intervals into the bounds on `side`."""
    j = fit.layout.location
    if side == "lower" and j is not None and fit.optimum.location_error is not None:
        # This interval ends at the estimate, so all of its alpha is in the lower tail already.
        limits[j, 0] = wald.profile_limit(fit, j, alpha, "location", (-1,))[0]
    limits = open_ended(fit.layout, limits, side)
    for j, parameter in enumerate(fit.layout.family.parameters):
        if parameter.is_chance:
            limits[j] = np.minimum(limits[j], np.fmax(fit.params[j], 1.0))
    return limits


def stored(fit: Fit, key: str, compute: Callable[[], float]) -> float:
    """Compute a number once. It is stored with the fit, and so kept when the data are removed."""
    if key not in fit.limits:
        fit.limits[key] = float(compute()), np.zeros(0)
    return fit.limits[key][0]


def warn_if_robust(cov_type: str, what: str) -> None:
    """Warn that a likelihood method cannot use a sandwich covariance."""
    if cov_type in ("HC0", "cluster"):
        warn(
            f"{what} assumes independent systems and a correct model, so it ignores the robust "
            "covariance. A Wald test uses it."
        )


@dataclass(frozen=True)
class IntervalMethod:
    """A method for confidence limits, with a note on why it is only a fallback, if it is."""

    method: str
    note: str | None = None
    is_unsafe: bool = False  # the failures are known to be too few for it
    clusters: int = 0
    is_requested: bool = False  # the caller named it

    @classmethod
    def of(cls, fit: Fit, method: str, cov_type: str, clusters: int | None) -> "IntervalMethod":
        """Return the method that the caller named, or for "auto" the fit's default."""
        if method != "auto":
            if method in ("adjusted", "profile"):
                warn_if_robust(cov_type, "A profile interval")
            return cls(method, is_requested=True)
        clusters = int(stored(fit, "clusters", lambda: clusters or 0))
        if not fit.optimum.reached_top:
            return cls("delta", _FALLBACK_NOTE.format("The fit did not reach a maximum"))
        if fit.data is None and "ample" not in fit.limits:
            return cls("delta", _FALLBACK_NOTE.format(_DATA_REMOVED), clusters=clusters)
        if stored(fit, "ample", lambda: Limits.of(fit).ample):
            return cls("delta", clusters=clusters)
        if cov_type != "nonrobust":
            reason = f"The likelihood cannot use cov_type={cov_type!r}"
            return cls("delta", _FALLBACK_NOTE.format(reason), clusters=clusters)
        return cls("adjusted")

    @classmethod
    def matching(cls, method: str) -> "IntervalMethod":
        """Return the method for predictions that goes with one for the parameters."""
        return cls(method if method in ("adjusted", "profile") else "delta")

    def fallback(self, reason: str) -> "IntervalMethod":
        """Return the delta method, with a note that gives the reason."""
        return replace(self, method="delta", note=_FALLBACK_NOTE.format(reason), is_unsafe=True)

    def attempt(
        self, fit: Fit, compute: Callable[["IntervalMethod"], T]
    ) -> tuple[T, "IntervalMethod"]:
        """Compute limits, falling back if adjusted ones fail; return them and the method used."""
        try:
            return compute(self), self
        except DataError as error:
            has_no_peak = isinstance(error, NoClearMaximum)
            if self.method != "adjusted" or not (has_no_peak or fit.data is None):
                raise
        fallback = self.fallback(_NO_PEAK if has_no_peak else _DATA_REMOVED)
        return compute(fallback), fallback

    def feasible(self, fit: Fit) -> "IntervalMethod":
        """Return this method, or the fallback if a search for adjusted limits cannot start."""

        def check(choice: IntervalMethod) -> None:
            if choice.method == "adjusted":
                Limits.of(fit).check()

        return self.attempt(fit, check)[1]

    def level(self, alpha: float) -> float:
        """Return the alpha at which normal limits are Student's, on clusters - 1 degrees."""
        return float(2 * ndtr(stdtrit(self.clusters - 1, alpha / 2))) if self.clusters else alpha

    def warn_if_unsafe(self) -> None:
        """Warn of limits that are known to be too narrow."""
        if self.is_unsafe:
            warn(str(self.note))


def near_boundary(fit: Fit) -> list[int]:
    """Return the parameters that are estimated above 0, but so roughly that they may well be 0.

    The adjusted limits add a fraction of an event, which must not rule out 0, or any size that the
    likelihood allows. So they are widened to take in these parameters' profile-likelihood limits.
    """
    return [
        j
        for j in fit.layout.family.may_vanish
        if np.linalg.norm(fit.cov_factor[j]) > _LARGE_LOG_ERROR and not fit.irregular[j]
    ]


def _linear(row: Array, offset: float, theta: Array, basis: Array) -> Taylor:
    used = row != 0
    return row[used] @ theta[used] + offset, row @ basis, np.zeros((basis.shape[1],) * 2)


@quiet
def _adjusted_parameter(fit: Fit, j: int, side: int, alpha: float) -> float:
    layout, end = fit.layout, int(side > 0)
    function = partial(_linear, *(part[j] for part in layout.affine))
    extreme = Limits.of(fit).of_function(function, side, alpha / 2)
    limit = side * np.inf if extreme.is_open else extreme.link
    if layout.logged[j]:
        limit = np.exp(limit)
    elif j < len(layout.base):
        limit = max(limit, 0.0)
    ends = [limit, fit.params[j]]
    if j in near_boundary(fit):
        ends.append(wald.profile_limit(fit, j, alpha, "chi2", (side,))[end])
    return side * np.max(side * np.array(ends))


def parameter_limits(
    fit: Fit, alpha: float, sides: tuple[int, ...], wanted: Array | bool, choice: IntervalMethod
) -> Array:
    """Return limits of shape (parameters, 2). Call it through `IntervalMethod.attempt`.

    Adjusted limits are searched for only on `sides`, and for the `wanted` parameters.
    """
    if choice.method == "profile":
        return wald.profile_limits(fit, alpha)
    if choice.method != "adjusted":
        return wald.wald_limits(fit, choice.level(alpha), log=choice.method != "wald")
    limits = wald.wald_limits(fit, alpha, log=False)
    regular = wanted & ~(fit.irregular | fit.fixed | fit.layout.linked("shift"))
    for j in np.flatnonzero(regular).tolist():
        for side in sides:
            compute = partial(_adjusted_parameter, fit, j, side, alpha)
            limits[j, int(side > 0)] = stored(fit, f"adjusted {side:+d} {alpha:.12g} {j}", compute)
    return limits


class BoundedQuantity:
    """A prediction with confidence limits; `choice` ends up as the method that gives them.

    With a `key`, default limits are stored with the fit under that name; see `stored`.
    """

    def __init__(
        self, fit: Fit, quantity: Quantity, choice: IntervalMethod, key: str | None = None
    ) -> None:
        self.delta, self._key = DeltaPrediction(fit, quantity), None if choice.is_requested else key
        self._fit, self._quantity, self.choice = fit, quantity, choice
        design = quantity.design if quantity.shares is None else ()
        self._rows, self._labels = distinct_columns(quantity.rows, *design)
        if choice.is_requested:
            if choice.method != "delta" and fit.data is None:
                raise DataError(NO_DATA)
        elif choice.method == "adjusted" and len(self._rows) * len(quantity.at) > _MOST_CELLS:
            reason = f'Over {_MOST_CELLS} predictions are too many for method="adjusted" by default'
            self.choice = choice.fallback(reason)
        elif key is None or fit.data is not None:  # otherwise `end` looks for stored limits
            self.choice = choice.feasible(fit)

    @quiet
    def end(self, side: int, alpha: float, wanted: Array | bool = True) -> Array:
        """Return the lower (`side` -1) or the upper limits of the interval of level 1 - alpha.

        A search is made only for the `wanted` cells, and may leave the others open.
        """
        fit, value = self._fit, self.delta.value
        if self.choice.method == "delta":
            return self.delta.limits(self.choice.level(alpha))[side > 0]
        if self._key is None:
            return self._searched(side, alpha, wanted)
        key = f"{self.choice.method} {side:+d} {alpha:.12g} {self._key}"
        if fit.data is None and key not in fit.limits:
            self.choice = self.choice.fallback(_DATA_REMOVED)
            return self.end(side, alpha)
        return np.full(value.shape, stored(fit, key, lambda: self._searched(side, alpha).item()))

    def _searched(self, side: int, alpha: float, wanted: Array | bool = True) -> Array:
        fit, quantity, value = self._fit, self._quantity, self.delta.value
        limits = np.full((len(self._rows), len(quantity.at)), np.nan)
        adjusted = self.choice.method == "adjusted"
        try:
            for i, column in zip(*np.nonzero((wanted & ~np.isnan(value))[self._rows]), strict=True):
                cell = quantity.cell(self._rows[i], column)
                limits[i, column] = Limits.of(fit).of_quantity(cell, side, alpha / 2, adjusted)
        except NoClearMaximum:
            warn(_FALLBACK_NOTE.format(_NO_PEAK))
            return self.delta.limits(alpha)[side > 0]
        # A limit that could not be computed rules nothing out.
        limits = np.fmax(limits, 0.0) if side < 0 else np.fmin(limits, quantity.ceiling)
        ends = [limits[self._labels], value]
        # What bounds a diverging estimate, or caps a life that an undetermined one may
        # lengthen, is the prior and not the data.
        lengthens = side != quantity.pessimistic_side or quantity.which in ("pdf", "hazard")
        if adjusted and (fit.optimum.runaway.size or (fit.optimum.flat.size and lengthens)):
            ends.append(self.delta.limits(alpha)[side > 0])
        return side * np.max(side * np.array(ends), axis=0)

    def ends(self, alpha: float, side: str) -> list[Array]:
        """Return both limits, with the one that `side` leaves out at the edge of the range."""
        level, edges = two_sided(alpha, side), {-1: 0.0, 1: self._quantity.ceiling}
        blank = 0 * np.isnan(self.delta.value)
        return [self.end(end, level) if end in SIDES[side] else edges[end] + blank for end in edges]

    def table(self, alpha: float, side: str = "both") -> Array:
        """Return estimate, error and limits for the first system: a row for each time."""
        return np.array([self.delta.value, self.delta.errors(), *self.ends(alpha, side)])[:, 0].T
