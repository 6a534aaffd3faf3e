"""Likelihood limits for any function of the parameters: by the profile, or by the modified root r*.

A profile-likelihood limit is the extreme of the function over the region in which the signed
likelihood root r is at most the normal quantile z. The "adjusted" limit, the default with few
failures, puts the log posterior of `matching_prior` in place of the log-likelihood, and r* of
`modified_root` in place of r. It is therefore an approximate posterior quantile. Both modules give
their references, and docs/reference/mathematics.md has the whole method.

This module chooses the prior's fractions for each limit, and allows for a location, whose estimate
is not normal. The rules for both are heuristic.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtr, ndtri

from bvreliability._util import Array, quiet
from bvreliability.errors import DataError
from bvreliability.estimation.ascent import climb
from bvreliability.estimation.maximise import maximise
from bvreliability.estimation.problem import Problem
from bvreliability.inference.fit import Fit
from bvreliability.inference.intervals.matching_prior import FRACTIONS, LogPosterior, MatchingPrior
from bvreliability.inference.intervals.modified_root import Extreme, Function, Region
from bvreliability.inference.intervals.surrogate import Surrogate
from bvreliability.inference.intervals.taylor import Expansion
from bvreliability.inference.intervals.wald import regular_delta
from bvreliability.inference.prediction.quantities import Quantity, limiting_values

# The largest standard error of a log cumulative hazard or a log shape, about 100 events, at which
# the delta method is used. It is a rule of thumb.
_AMPLE = 0.1
# The least excess of r over r* in a model with a frailty or BVGE's powers. Few failures say little
# of those, so their prior must not be what narrows a limit. It is tuned, not derived:
# docs/scripts/make_coverage.py measures the coverage that it gives.
_MARGIN = 0.2

# The grid on which z is split: z cos(angle) for a location, and z sin(angle) for the rest.
_ANGLES = np.radians([8, 28, 48, 68, 86])
_LEAST_REMAINING = 0.1  # of the reference age: the time over which old components are judged
_NO_EFFECT = 1e-4  # a smaller standardised slope is the error of the differences


class NoClearMaximum(DataError):
    """The likelihood has no clear peak to draw a region around."""


def _unimodal_maximum(function: Callable[[float], float], grid: Array) -> float:
    """Return the highest value on a grid of a function with one peak, climbing from the middle."""
    middle = len(grid) // 2
    top = function(grid[middle])
    for onwards in (grid[middle + 1 :], grid[middle - 1 :: -1]):
        start = top
        for point in onwards:
            if (value := function(point)) < top:
                break
            top = np.maximum(top, value)
        if top > start:
            break
    return top


class Limits:
    """Finds limits for one fit, and keeps the regions that it has made."""

    @quiet
    def __init__(self, fit: Fit) -> None:
        self._fit, self._layout, self._prior = fit, fit.layout, MatchingPrior(fit)
        self._regions: dict[tuple[float, ...], Region] = {}
        j = fit.layout.location
        self._mu = 0.0 if j is None else float(fit.optimum.theta[j])
        self._has_free_location = j is not None and not fit.fixed[j]
        self._space = fit.space.holding([] if j is None else [j], fit.optimum.theta)

    @classmethod
    def of(cls, fit: Fit) -> "Limits":
        """Return the one instance that is kept with the fit."""
        if "_limits" not in vars(fit):
            vars(fit)["_limits"] = cls(fit)
        return vars(fit)["_limits"]

    @cached_property
    @quiet
    def ample(self) -> bool:
        """Whether every type of failure is so common that the delta method holds in both tails."""
        fit, layout = self._fit, self._layout
        if fit.irregular.any() or self._has_free_location:
            return False
        theta, factor = fit.optimum.theta, fit.optimum.cov_factor
        hazard_errors = np.linalg.norm(self._prior.hazard_slopes(theta, factor), axis=0)
        errors = np.linalg.norm(factor, axis=1) / layout.scales(theta) * fit.problem.extent
        errors[len(layout.base) :] /= 2  # at the most extreme row, which few will ask about
        errors[list(layout.family.accelerated)] = 0.0  # rates and scales count through the hazards
        return bool(np.append(errors, hazard_errors).max(initial=0.0) <= _AMPLE)

    @property
    def mode(self) -> Array:
        """The posterior mode when half an event is added to every type of failure."""
        return self._central_region().mode

    def check(self) -> None:
        """Raise `NoClearMaximum` if the posterior has no mode to start from."""
        self._central_region()

    @quiet
    def rough(self, quantity: Quantity, alpha: float) -> tuple[Array, Array]:
        """Return a quick guess at the limits: the delta method at the posterior mode."""
        central = self._central_region()
        return regular_delta(quantity, central.mode, central.basis).limits(quantity, alpha)

    @quiet
    def of_function(self, function: Function, side: int, tail: float) -> Extreme:
        """Return the adjusted limit of a function of theta in which the location has no part."""
        # The earliest failure overestimates a location, so it is held at about its median.
        is_biased = self._has_free_location and self._fit.optimum.location_error
        mu = self._location_limit(-1e-3) if is_biased else self._mu
        region = self._region(self._fractions(function, side), mu, adjusted=True)
        return region.extreme(function, side, -ndtri(tail))

    @quiet
    def of_quantity(self, cell: Quantity, side: int, tail: float, adjusted: bool) -> float:
        """Return the lower (`side` -1) or upper limit of one cell, with `tail` beyond it."""
        if cell.which in ("rmst", "pfd") and not cell.at.any():
            return 0.0  # a mean over no time
        z = -ndtri(tail)
        function = Surrogate(cell) if cell.has_parts else Expansion(cell)
        link_side = -side if cell.which in ("reliability", "rmst") else side
        # Whether this limit is that of a long life (1) or a short one; a density's is neither.
        life_side = link_side if cell.which in ("mttf", "quantile") else -link_side
        is_density, fractions = cell.which in ("pdf", "hazard"), None
        if adjusted and (is_density or cell.has_parts):
            fractions = self._fractions(function, link_side)
        elif adjusted:
            fractions = self._fractions_of_life(cell, life_side)

        def signed_limit(mu: float, z: float) -> float:
            added = self._small_fractions(z) if fractions is None else fractions
            region = self._region(added, mu, adjusted)
            if isinstance(function, Surrogate):
                extreme = function.extreme(region, link_side, z)
                return side * self._value_at(function.precise_enough(extreme), extreme, side)
            return side * self._value_at(cell, region.extreme(function, link_side, z), side)

        def split(mu_side: int, angle: float) -> float:
            mu = self._location_limit(mu_side * z * np.cos(angle))
            return signed_limit(mu, z * np.sin(angle))

        if not self._has_free_location:
            return side * signed_limit(self._mu, z)
        if is_density:  # it can have several peaks over the angle
            return side * np.max([split(sign, angle) for sign in (-1, 1) for angle in _ANGLES])
        return side * _unimodal_maximum(partial(split, life_side), _ANGLES)

    def _value_at(self, cell: Quantity, extreme: Extreme, side: int) -> float:
        """Return the quantity at an extreme; in an unbounded region, the value that it tends to."""
        drift = np.zeros(len(extreme.theta))
        if extreme.is_open:
            move = np.nan_to_num(extreme.theta - self._prior.start)
            drift = move / np.abs(move).max()
        value = limiting_values(cell, extreme.theta, drift).item()
        # A mean that is infinite even at its lower limit is at least the truncated mean.
        is_endless = side < 0 and cell.which == "mttf" and value == np.inf
        return np.exp(extreme.link) if is_endless else value

    def _location_limit(self, z: float) -> float:
        """Return the location's confidence limit at the level Phi(z)."""
        fit, row = self._fit, self._layout.linked("shift") * 1.0
        if fit.optimum.location_error is not None and (z < 0 or not fit.problem.seen.has_intervals):
            return fit.limit(row, -1, float(ndtr(z)), "location")[0]
        return fit.limit(row, 1 if z > 0 else -1, float(2 * ndtr(-abs(z))), "location")[0]

    def _unit_gradients(self, function: Function, side: int) -> tuple[Array, Array]:
        """Return the directions of `side * function` and of the log cumulative hazards.

        They are taken at the central mode in whitened coordinates, so their inner products are
        posterior correlations.
        """
        central = self._central_region()
        grad = side * function(central.mode, central.basis)[1]
        slopes = self._prior.hazard_slopes(central.mode, central.basis)
        grad, slopes = (np.nan_to_num(x / np.linalg.norm(x, axis=0)) for x in (grad, slopes))
        return grad, slopes

    def _fractions(self, function: Function, side: int) -> Array:
        """Choose each type's fraction of an event by its correlation with the function."""
        grad, slopes = self._unit_gradients(function, side)
        return _fractions_by_sign(grad @ slopes)

    def _fractions_of_life(self, cell: Quantity, life_side: int) -> Array:
        """Choose them by each type's partial effect on the chance of failure by the reference age.

        All measures of one life thus share a prior, which makes their limits agree.
        """
        prior, layout = self._prior, self._layout
        time = max(self._mu - cell.life.age, 0) + prior.age
        if cell.ages is not None:  # the reference age may lie far beyond a remaining life
            time = max(time - cell.ages.mean(), _LEAST_REMAINING * time)
        failing = Expansion(replace(cell, which="cdf", at=np.array([time])))
        grad, slopes = self._unit_gradients(failing, -life_side)
        # The shapes and the coefficients are held still, as are the other types.
        held = [
            j
            for j, parameter in enumerate(layout.family.parameters)
            if not parameter.zero and not (parameter.time and prior.has_scales)
        ]
        held_slopes = self._central_region().basis[[*held, *range(len(layout.base), layout.size)]]
        effects = np.linalg.lstsq(np.hstack([slopes, held_slopes.T]), grad, rcond=1e-9)[0]
        # A frailty can lengthen or shorten a life, so it gets the smallest fraction.
        is_frailty = prior.dimensionless & prior.has_scales
        return _fractions_by_sign(np.where(is_frailty, -1.0, effects[: len(prior.types)]))

    def _small_fractions(self, z: float) -> Array:
        """Return fractions so small that their mode lies well inside a profile's region at `z`."""
        count = len(self._prior.types)
        return np.full(count, min(0.2, z**2 / 8 / max(count, 1)))

    @quiet
    def _central_region(self) -> Region:
        """Return the region of the prior that adds half an event to every type."""
        return self._region(np.full(len(self._prior.types), FRACTIONS[1]), self._mu, adjusted=True)

    def _region(self, fractions: Array, mu: float, adjusted: bool) -> Region:
        """Return the region of the posterior, or else of the likelihood, at the location `mu`."""
        if (key := (*fractions, mu, adjusted)) not in self._regions:
            # Always from the same start, so that no limit depends on those asked for before.
            is_central = mu == self._mu and adjusted and (fractions == FRACTIONS[1]).all()
            start = self._prior.start if is_central else self._central_region().mode
            posterior = LogPosterior(self._fit.problem.at(mu), self._prior, fractions)
            region = self._around_mode(posterior, np.where(self._layout.linked("shift"), mu, start))
            if not adjusted:
                # The posterior only supplies an interior point, which a rate of 0 is not.
                likelihood = replace(posterior, fractions=None)
                top = self._max_loglike(likelihood.problem, mu)
                region = replace(region, objective=likelihood, top=top, adjusted=False)
            self._regions[key] = region
        return self._regions[key]

    def _around_mode(self, posterior: LogPosterior, start: Array) -> Region:
        """Climb to the posterior's mode within the constraints, and return its region."""
        scales = self._layout.scales(start)[:, None]
        basis = scales * np.linalg.qr(self._space.basis / scales)[0]
        mode, top, whitened = climb(posterior.value, posterior.expansion, start, basis)
        if whitened is None:
            raise NoClearMaximum("The likelihood has no clear peak, so it gives no limits.")
        margin = _MARGIN if self._prior.dimensionless.any() else -np.inf
        return Region(posterior, mode, whitened, top, adjusted=True, margin=margin)

    def _max_loglike(self, problem: Problem, mu: float) -> float:
        """Return the highest log-likelihood with the location at `mu`."""
        if (j := self._layout.location) is None or mu == self._mu:
            return self._fit.optimum.llf
        return maximise(problem, self._fit.space.fixing(self._layout, j, mu)).llf


def _fractions_by_sign(effects: Array) -> Array:
    """Return the large fraction for an outward effect, and the small one for an inward effect."""
    return FRACTIONS[1 + (effects > _NO_EFFECT) - 1 * (effects < -_NO_EFFECT)]
