"""Whether one fit's model lies inside another's."""

import numpy as np

from bvreliability._util import Array
from bvreliability.inference.fit import Fit

_MOST_ROWS = 400
_VANISHED = 25.0  # e-folds below the other rates
_UNITS = (
    "with exact ties, families with and without a shock have likelihoods in different units. "
    "Fit both with resolution="
)


def _description(fit: Fit, thetas: Array, rows: Array) -> Array:
    """Return what fixes the law of each of some rows, in the user's units: (points, values)."""
    layout = fit.layout
    thetas = np.where(fit.space.zero, -np.inf, thetas)
    law = layout.law(thetas, [x[:, rows] for x in fit.problem.design])
    shape = 1.0 if law.parameter is None else law.parameter
    if layout.family.is_chain:
        parts = [np.log(rate) - shape * np.log(layout.unit) for rate in law.rates] + [np.log(shape)]
    else:
        parts = [*np.log(law.rates[:3]), np.log(shape / layout.unit)]
    parts.append(law.mu / fit.problem.records.time.max())
    return np.hstack([np.broadcast_to(part, (len(thetas), len(rows))) for part in parts])


def nesting_obstacle(full: Fit, small: Fit) -> tuple[str | None, bool]:
    """Return why `small` is not nested in `full` (or None), and if it lies on the boundary.

    The check is numerical, so it covers families, covariates and constraints alike: a typical law
    of the small model must be one that the full model can give, on the same rows.
    """
    big, little = full.layout.family, small.layout.family
    records = full.problem.records
    if big.is_chain != little.is_chain:
        return "BVGE and the chain families have no model in common", False
    if big.distribution.has_shock != little.distribution.has_shock and full.problem.seen.ties.any():
        return _UNITS, False
    if small.layout.blocks and not np.array_equal(records.time, small.problem.records.time):
        return "their rows are in a different order, so the covariates cannot be matched", False
    rng = np.random.default_rng(0)
    rows = rng.permutation(min(len(records), len(small.problem.records)))[:_MOST_ROWS]
    start = small.space.project(small.problem.start())
    theta = start + _directions(small) @ rng.normal(0, 0.02, small.space.dimension)
    target = _description(small, theta[None], rows)[0]
    reached, positive = _approach(full, target, rows), np.isfinite(target)
    vanished = reached[~positive] < target[positive].min() - _VANISHED / 2
    if not (np.allclose(reached[positive], target[positive], rtol=0, atol=1e-4) and vanished.all()):
        return "the larger model cannot give the smaller one's distributions", False
    k = len(big.names)
    newly_zero = big.names == little.names and (small.space.zero[:k] > full.space.zero[:k]).any()
    return None, bool(newly_zero or np.isfinite(reached[~positive]).any())


def _approach(fit: Fit, target: Array, rows: Array) -> Array:
    """Return the description nearest to `target` that a model can give, by Gauss-Newton."""
    positive = np.isfinite(target)
    goal = np.where(positive, target, target[positive].min() - _VANISHED)
    weights = np.where(positive, 1.0, 1e-4)  # a rate of 0 need only become small
    directions, theta = _directions(fit), fit.space.project(fit.problem.start())
    for _ in range(60):
        values = _description(fit, np.vstack([theta, theta + 1e-6 * directions.T]), rows)
        used = np.isfinite(values[0])
        slopes = ((values[1:] - values[0]) / 1e-6 * weights)[:, used]
        step = np.linalg.lstsq(slopes.T, ((goal - values[0]) * weights)[used], rcond=1e-9)[0]
        theta = theta + directions @ (step / max(np.abs(step).max() / 2, 1))
    return values[0]


def _directions(fit: Fit) -> Array:
    """Return the free directions, with the location's scaled to the data."""
    directions = fit.space.basis.copy()
    if fit.layout.mu is not None:
        directions[fit.layout.mu] *= fit.problem.records.time.max()
    return directions
