"""Whether one fit's model lies inside another's."""

import numpy as np

from bvreliability._util import Array
from bvreliability.distributions import jets
from bvreliability.inference.estimate import Estimate

_MOST_ROWS = 400


def _description(estimate: Estimate, points: Array, rows: Array) -> Array:
    """Return what fixes the law of each of some rows, in the user's units: (points, values)."""
    layout = estimate.layout
    law = layout.law(points, [x[:, rows] for x in estimate.problem.design])
    shape = 1.0 if law.parameter is None else law.parameter
    if layout.family.is_chain:
        parts = [np.log(rate) - shape * np.log(layout.unit) for rate in law.rates] + [np.log(shape)]
    else:
        parts = [*np.log(law.rates[:3]), np.log(shape / layout.unit)]
    parts.append(jets.value_of(law.mu) / estimate.problem.records.time.max())
    return np.hstack([np.broadcast_to(part, (len(points), len(rows))) for part in parts])


def nesting_obstacle(full: Estimate, small: Estimate) -> tuple[str | None, bool]:
    """Return why `small` is not nested in `full` (or None), and if it lies on the boundary.

    The check is numerical: a typical law of the small model must be one that the full model can
    give, on the same rows.
    """
    big, little = full.layout.family, small.layout.family
    if big.is_chain != little.is_chain:
        return "BVGE and the chain families have no model in common", False
    seen = full.problem.seen
    if big.distribution.has_shock != little.distribution.has_shock and seen.ties.any():
        return (
            "with exact ties, families with and without a shock have likelihoods in different "
            "units. Fit both with resolution=",
            False,
        )
    rng = np.random.default_rng(0)
    rows = rng.permutation(len(seen))[:_MOST_ROWS]
    if not np.array_equal(full.problem.records.time, small.problem.records.time):
        if small.layout.blocks:
            return "their rows are in a different order, so the covariates cannot be matched", False
        rows = rows[:1].repeat(len(rows)) if not full.layout.blocks else rows
    basis = small.space.basis
    point = small.space.project(small.problem.start()) + basis @ rng.normal(
        0, 0.02, basis.shape[1]
    ) * _sizes(small)
    target = _description(small, np.where(small.space.zero, -np.inf, point)[None], rows)[0]
    live = np.isfinite(target)

    # Gauss-Newton on the full model. A rate that the target lacks is driven towards 0.
    basis, point = (
        full.space.basis * _sizes(full)[:, None],
        full.space.project(full.problem.start()),
    )
    goal = np.where(live, target, target[live].min() - 25)
    for _ in range(60):
        points = np.where(full.space.zero, -np.inf, np.vstack([point, point + 1e-6 * basis.T]))
        values = _description(full, points, rows)
        used = np.isfinite(values[0])
        slopes = (values[1:, used] - values[0, used]) / 1e-6
        gap = np.where(live, goal - values[0], np.minimum(goal - values[0], 0))[used]
        step = np.linalg.lstsq(
            slopes.T * np.where(live, 1, 1e-4)[used, None],
            gap * np.where(live, 1, 1e-4)[used],
            rcond=1e-9,
        )[0]
        point = point + basis @ (step / max(np.abs(step).max() / 2, 1))
    if (live & ~used).any() or np.abs(gap[live[used]]).max() > 1e-4 or (gap < -8).any():
        return "the larger model cannot give the smaller one's distributions", False
    lost_shock = bool((used & ~live).any())
    same_family = big.names == little.names
    return None, lost_shock or (
        same_family
        and bool((small.space.zero[: len(big.names)] & ~full.space.zero[: len(big.names)]).any())
    )


def _sizes(estimate: Estimate) -> Array:
    """Return a natural step for each coordinate; the location is in the user's time unit."""
    sizes = np.ones(estimate.layout.size)
    if estimate.layout.mu is not None:
        sizes[estimate.layout.mu] = estimate.problem.records.time.max()
    return sizes
