"""A few weighted covariate rows whose average life stands for that of many, in its tails too.

A figure for one row can need an integral, so a figure for a large fleet cannot be a plain average.
This is empirical cubature. Curves in closed form that resemble the figures are computed for every
row and reduced to their principal components. Non-negative least squares then finds a few rows and
weights that give each component the fleet's mean.

References
----------
Hernandez, J. A., Caicedo, M. A. and Ferrer, A. (2017). Dimensional hyper-reduction of nonlinear
finite element models via empirical cubature. Computer Methods in Applied Mechanics and
Engineering, 313, 687-722.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import expit

from bvreliability._util import Array, distinct_columns, quiet
from bvreliability.distributions.law import Law, Life
from bvreliability.estimation.layout import Layout
from bvreliability.inference.fit import Fit
from bvreliability.inference.prediction.quantities import Quantity

_TOLERANCE = 1e-3  # the spread between rows, in proportion to a curve's mean, that is left out
_MOST_ROWS, _MOST_ROWS_OF_A_MEAN = 96, 24  # a mean costs far more, and is smoother
_AGES = 48
_LEAST_CHANCE = 1e-6  # down to which the error is kept small in proportion


class Fleet(NamedTuple):
    """Weighted covariate rows, with each one's `ages` if its life counts from its entry."""

    design: list[Array]
    shares: Array
    ages: Array | None = None

    def quantity(self, layout: Layout, which: str, life: Life, at: Array) -> Quantity:
        """Return a quantity of a system that is drawn at random from the rows."""
        mixed = self.shares if len(self.shares) > 1 or self.ages is not None else None
        return Quantity(layout, self.design, which, life, at, shares=mixed, ages=self.ages)

    def law(self, layout: Layout, theta: Array) -> Law:
        """Return each row's law, with a last axis for times."""
        law = layout.law(theta, self.design, for_times=True)
        return law.at_ages(None if self.ages is None else self.ages[..., None])


def _curves(fit: Fit, fleet: Fleet, for_mean: bool) -> Array:
    """Return, for each row, rough chances that each component and that both fail by some ages."""
    layout, theta, shares, begin = fit.layout, fit.optimum.theta, fleet.shares, np.zeros((1, 1))
    if fleet.ages is not None and not layout.family.typical.takes_ages:
        begin, fleet = fleet.ages[0, :, None], fleet._replace(ages=None)
    mean_ages = None if fleet.ages is None else (fleet.ages @ shares)[:, None]
    middle = Fleet([(x @ shares)[:, None] for x in fleet.design], np.ones(1), mean_ages)
    centre, law = middle.law(layout, theta), fleet.law(layout, theta)
    shifts = law.log_typical - centre.log_typical
    early, late = (
        np.log(centre.quantile(np.array([q]), Life(system, begin.mean()), error=0.01)).item()
        for q, system in ((0.01, "series"), (0.99, "parallel"))
    )
    times = np.exp(np.linspace(early + shifts.min(), late + shifts.max(), _AGES).clip(-600, 600))
    ages = begin + times + np.zeros((len(shares), 1))
    failing, working = (ages, ages), (ages, np.inf)
    log_odds = law.log_probability(failing, working) - law.log_probability(working, failing)
    hazard = law.log_probability((begin, np.inf), (begin, np.inf))
    hazard = hazard - law.log_probability(working, working)
    first, second = (-np.expm1(-hazard * expit(sign * log_odds)).T for sign in (1, -1))
    curves = np.nan_to_num(np.vstack([first, second, first * second]))
    if for_mean:
        curves = (1 - curves) * np.tile(times / times[-1], 3)[:, None]
    means = (curves @ shares)[:, None]
    return (curves - means) / (means.max() if for_mean else np.maximum(means, _LEAST_CHANCE))


@quiet
def few_rows(
    fit: Fit, rows: Array | slice, for_mean: bool = False, from_entry: bool = False
) -> Fleet:
    """Return a few rows that stand for some rows of the data, or for a slice of all."""
    if not isinstance(rows, slice):
        return _few_rows(fit, rows, for_mean, from_entry)
    known = vars(fit).setdefault("_fleets", {})  # tables, safeguards and plots all ask for these
    if (for_mean, from_entry) not in known:
        known[for_mean, from_entry] = _few_rows(fit, slice(None), for_mean, from_entry)
    return known[for_mean, from_entry]


@quiet
def rows_to_plot(fit: Fit, from_entry: bool) -> Fleet:
    """Return the distinct rows of the data, or if those are many a few that stand for them."""
    return _few_rows(fit, slice(None), False, from_entry, unreduced=_MOST_ROWS)


def _few_rows(
    fit: Fit,
    rows: Array | slice,
    for_mean: bool,
    from_entry: bool,
    unreduced: int = _MOST_ROWS_OF_A_MEAN // 2,
) -> Fleet:
    problem, size = fit.problem, _MOST_ROWS_OF_A_MEAN if for_mean else _MOST_ROWS
    ages = problem.records.take(rows).since_entry().ages if from_entry else None
    if not problem.design and ages is None:
        return Fleet([], np.ones(1))
    design, weights = [x[:, rows] for x in problem.design], problem.records.frequencies[rows]
    distinct, kinds = distinct_columns(len(weights), *design, *([] if ages is None else [ages]))
    design, shares = [x[:, distinct] for x in design], np.bincount(kinds, weights) / weights.sum()
    fleet = Fleet(design, shares, None if ages is None else ages[:, distinct])
    if len(shares) <= unreduced:
        return fleet
    blocks = zip(fit.layout.spans, design, strict=True)
    effects = np.reshape([fit.optimum.theta[span] @ x for span, x in blocks], (-1, len(shares)))
    effects -= (effects @ shares)[:, None]
    # The effects are among the curves for the sake of terms on a load, which those do not feel.
    curves = np.vstack([_curves(fit, fleet, for_mean), effects, effects**2 / 4])
    if fleet.ages is not None:  # and so are the ages, for the sake of the load itself
        relative = fleet.ages / fleet.ages.max()
        curves = np.vstack([curves, relative, relative**2, relative**3, relative.prod(axis=0)])
    curves -= (curves @ shares)[:, None]
    variances, axes = np.linalg.eigh(curves * shares @ curves.T)
    kept = np.flatnonzero(variances > _TOLERANCE**2 * len(curves))[1 - size :]
    components = (axes[:, kept] / np.sqrt(variances[kept])).T @ curves
    ones = np.ones(len(shares))
    found = nnls(np.vstack([ones, components]), np.eye(len(kept) + 1)[0], maxiter=100 * size)[0]
    # Each row is moved to the covariates that are usual for its effects. That changes no figure,
    # and keeps the chosen rows' other features out of the standard errors.
    regressors, root = np.vstack([ones, effects]).T, np.sqrt(shares)[:, None]
    slopes = [np.linalg.lstsq(regressors * root, x.T * root, rcond=1e-10)[0] for x in design]
    design, shares = [(regressors[found > 0] @ b).T for b in slopes], found[found > 0] / found.sum()
    return Fleet(design, shares, None if fleet.ages is None else fleet.ages[:, found > 0])
