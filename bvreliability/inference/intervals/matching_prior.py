"""The prior of the default small-sample limits, and the log posterior that it gives.

A probability matching prior is one whose posterior quantiles are also confidence limits, to a
higher order than the normal approximation. With one parameter it is Jeffreys's prior (Welch and
Peers, 1963), which adds half an event to a Poisson count. A count is discrete, so its exact limits
need two priors: one event added for the upper limit, and none for the lower (Garwood, 1936).

This prior carries that over to several types of failure. A type gets 0.9 of an event if more such
failures would move the limit outwards, and 0.1 if inwards. Covariates get further fractions where
Firth's (1993) penalty would put them. A little added exposure, and wide normal priors on the log
shapes and the coefficients, give the posterior a mode where the likelihood has none.

The construction is a heuristic. No theorem says that it matches in these models, and the evidence
for it is simulated coverage. docs/reference/mathematics.md has the formulas, under "The default
small-sample limit".

References
----------
Firth, D. (1993). Bias reduction of maximum likelihood estimates. Biometrika, 80, 27-38.

Garwood, F. (1936). Fiducial limits for the Poisson distribution. Biometrika, 28, 437-442.

Welch, B. L. and Peers, H. W. (1963). On formulae for confidence points based on integrals of
weighted likelihoods. Journal of the Royal Statistical Society B, 25, 318-329.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bvreliability._util import Array
from bvreliability.estimation.ascent import Taylor
from bvreliability.estimation.problem import Problem
from bvreliability.inference.fit import Fit
from bvreliability.inference.intervals.taylor import differences

# These five are tuned, not derived. docs/scripts/make_coverage.py measures the coverage they give.
#: The events added to a failure type that moves a limit inwards, not at all, and outwards.
FRACTIONS = np.array([0.1, 0.5, 0.9])
_LOG_SHAPE_SD = 3.0  # of the normal prior on each log shape
_EFFECT_SD = 15.0  # of the normal prior on a coefficient's effect at the most extreme row
# The events expected in the added exposure: for a rate, and for a dimensionless parameter.
_RATE_EXPOSURE, _DIMENSIONLESS_EXPOSURE = 0.02, 0.25

_STEP = 1e-3  # of a central difference, in standard errors


class MatchingPrior:
    """A prior on the log cumulative hazard of each failure type at one reference age.

    Attributes
    ----------
    types : list of str
        The failure types, less any that a constraint sets to 0.
    age : float
        The reference age.
    start : ndarray
        The estimate of theta, with rough values in place of any that are 0 or diverge.
    has_scales : bool
        Whether the parameters are scales, from which the law derives its failure types. Otherwise
        each parameter that may be 0 is the rate of one type.
    dimensionless : ndarray of bool
        Which types are a frailty or a power of BVGE. They are treated as rates by analogy only.
    """

    def __init__(self, fit: Fit) -> None:
        problem, layout = fit.problem, fit.layout
        self._layout, self._extent = layout, problem.extent
        self.has_scales = layout.family.typical.log_event_counts(1.0) is not None
        self.age, self._design = problem.reference_age, _prior_rows(problem)
        self.start, rough = _starting_points(fit)
        by_type = self._by_type(self.start)
        self.types = [name for name, logs in by_type.items() if np.isfinite(logs).all()]
        declared = layout.family.parameters
        unitless = [parameter.name for parameter in declared if not parameter.time]
        self.dimensionless = np.isin(self.types, unitless)
        self._shapes = [j for j, one in enumerate(declared) if not (one.time or one.zero)]
        # Jeffreys's prior is flat in the log of a Weibull shape for lives seen from new, and tends
        # to be flat in the shape itself as less of them is seen. A backup's run is seen from new.
        backup = layout.family.backup
        aged = {"shape", *(f"shape{i + 1}" for i in (0, 1) if i != backup)}
        self._powers = [(one.name in aged) * problem.age_before_entry for one in declared]
        self._exposures, self._row_weights = self._added_exposures(rough), self._weights_by_row()

    def _added_exposures(self, rough: Array) -> Array:
        """Return each type's added exposure, per unit of its cumulative hazard."""
        # An estimate near 0 would make the exposure huge, so the rough one is a floor.
        typical = np.fmax(self._log_hazards(self.start), self._log_hazards(rough))[:, 0]
        for_dimensionless = _DIMENSIONLESS_EXPOSURE * np.exp(-np.maximum(typical, 0))
        return np.where(self.dimensionless, for_dimensionless, _RATE_EXPOSURE * np.exp(-typical))

    def _weights_by_row(self) -> Array:
        """Return how many times each type's fraction is added at each of `_prior_rows`.

        Firth's penalty adds half an event per parameter. So a block of p coefficients puts p + 1
        fractions at its leverage row, one of them taken from the mean row. The types that the
        block acts on share them equally.
        """
        weights = np.zeros((len(self.types), len(self._design) + 1))
        weights[:, 0] = 1.0
        for row, span in enumerate(self._layout.spans, start=1):
            covariates, moved = self._design[row - 1][:, row], self.start.copy()
            moved[span] += covariates / (np.abs(covariates).max() or 1)
            change = self._log_hazards(moved) - self._log_hazards(self.start)
            affected = np.abs(change[:, row]) > 1e-9
            affected |= not affected.any()
            share = affected / max(affected.sum(), 1)
            weights[:, row] = (span.stop - span.start + 1) * share
            weights[:, 0] -= share
        return weights

    def _by_type(self, thetas: Array) -> dict[str, Array]:
        """Return the log cumulative hazards by name, with those of types that are ruled out."""
        layout = self._layout
        if self.has_scales:
            return layout.law(thetas, self._design).log_event_counts(self.age) or {}
        values, log_age = layout.by_row(thetas, self._design), np.log(self.age / layout.unit)
        return {
            one.name: np.log(values[one.name]) - one.time * values.get(one.per or "", 1.0) * log_age
            for one in (layout.family.parameters[j] for j in layout.family.may_vanish)
        }

    def _log_hazards(self, thetas: Array) -> Array:
        """Return the log cumulative hazards, with shape (..., types, `_prior_rows`)."""
        by_type = self._by_type(thetas)
        logs = np.empty((*thetas.shape[:-1], len(self.types), len(self._design) + 1))
        for k, name in enumerate(self.types):
            logs[..., k, :] = by_type[name]
        return logs

    def hazard_slopes(self, theta: Array, basis: Array) -> Array:
        """Return the mean row's log cumulative hazards' slopes: (columns of `basis`, types)."""
        moves = _STEP * basis.T
        change = self._log_hazards(theta + moves) - self._log_hazards(theta - moves)
        return change[..., 0] / (2 * _STEP)

    def log_density(self, thetas: Array, fractions: Array) -> Array:
        """Return the log prior density of theta, with `fractions` of an event for the types."""
        layout, logs = self._layout, self._log_hazards(thetas)
        events = (logs * self._row_weights).sum(axis=-1) @ fractions
        total = events - np.exp(logs[..., 0]) @ self._exposures
        if self.has_scales:
            mean_row = [x[:, :1] for x in self._design]
            log_jacobian = layout.law(thetas, mean_row).log_count_slopes(self.age)
            total = total + (log_jacobian + 0 * thetas[..., :1])[..., 0]
        for j in self._shapes:
            log_shape = np.log(thetas[..., j]) if layout.unlogged[j] else thetas[..., j]
            # Where theta holds the shape itself, its density has the Jacobian 1 / shape.
            power = self._powers[j] - layout.unlogged[j]
            total = total + power * log_shape - (log_shape / _LOG_SHAPE_SD) ** 2 / 2
        effects = (thetas * self._extent)[..., len(layout.base) :] / _EFFECT_SD
        return total - (effects**2).sum(axis=-1) / 2


def _starting_points(fit: Fit) -> tuple[Array, Array]:
    """Return the estimate made finite, and the rough estimate from which the fit started."""
    theta, j = fit.optimum.theta, fit.layout.location
    rough = np.where(fit.space.zero, -np.inf, fit.space.project(fit.problem.located(theta).start()))
    start = np.where(fit.space.zero | fit.zero | bool(fit.optimum.runaway.size), rough, theta)
    if j is not None:
        start[j] = theta[j]
    return start, rough


def _prior_rows(problem: Problem) -> list[Array]:
    """Return a design: the covariates' mean, then a row with each block at its leverage mean."""
    design = [np.zeros((len(x), len(problem.design) + 1)) for x in problem.design]
    for block, x in enumerate(problem.design):
        design[block][:, block + 1] = _leverage_mean(problem, x)
    return design


def _leverage_mean(problem: Problem, x: Array) -> Array:
    """Return the mean of the covariate rows, weighted by their hat values.

    In a Poisson regression, Firth's penalty adds half its hat value to each row's count. The
    working weights there are the fitted counts. Here the observed counts stand in for them, plus
    0.2 of their mean so that no row has none; docs/scripts/make_coverage.py measures the result.
    """
    frequencies = problem.records.frequencies
    failures = np.count_nonzero(problem.records.status, axis=0)
    weights = frequencies * (failures + 0.2 * np.average(failures, weights=frequencies))
    rows = np.vstack([np.ones(len(failures)), x])
    leverages = weights * (rows * (np.linalg.pinv((rows * weights) @ rows.T) @ rows)).sum(axis=0)
    return x @ leverages / leverages.sum()


@dataclass(frozen=True, eq=False)
class LogPosterior:
    """The log-likelihood in theta plus the log prior; with `fractions` of None, without it."""

    problem: Problem
    prior: MatchingPrior
    fractions: Array | None

    def value(self, theta: Array) -> float:
        """Return its value; minus infinity where it has none."""
        layout = self.problem.layout
        if (theta[layout.unlogged] <= 0).any():
            return -np.inf
        total = self.problem.likelihood.value(layout.natural(theta))
        if self.fractions is not None:
            total += float(self.prior.log_density(theta, self.fractions))
        return total if np.isfinite(total) else -np.inf

    def expansion(self, theta: Array, basis: Array) -> Taylor:
        """Return its value, and its derivatives along the columns of `basis`."""
        layout, values = self.problem.layout, self.problem.layout.natural(theta)
        llf, *natural = self.problem.likelihood.derivatives(values)
        grad, hess = layout.in_logs(values, *natural)
        grad, hess = grad @ basis, basis.T @ hess @ basis
        if self.fractions is None:
            return llf, grad, hess
        log_density = partial(self.prior.log_density, fractions=self.fractions)
        prior, prior_grad, prior_hess = differences(log_density, theta, basis, layout.scales(theta))
        return llf + prior, grad + prior_grad, hess + prior_hess
