"""The failures seen and the failures fitted, as they add up: the check of a repaired pair's fit.

A system's residual up to some time or age is its number of failures, less the hazard that the fit
gives it on its own history. With a frailty, that hazard is multiplied by the frailty's mean given
the history. Residuals have mean 0 under the model, whatever the planned work was, so their sums are
judged by the multiplier bootstrap of `bootstrap.residuals`, by system. So are the downtimes.

References
----------
Nelson, W. (1995). Confidence limits for recurrence data, applied to cost or number of product
repairs. Technometrics, 37, 147-157.
"""

from typing import Any, cast

import numpy as np

from bvreliability._util import Array, quiet, random_generator
from bvreliability.errors import DataError
from bvreliability.estimation.repaired.spell_likelihood import Parameters, Systems, repair_survival
from bvreliability.estimation.repaired.spell_problem import SpellProblem
from bvreliability.estimation.repaired.terms import Exposure
from bvreliability.inference.bootstrap.goodness_of_fit import overall_pvalue
from bvreliability.inference.bootstrap.refitting import tail_fraction
from bvreliability.inference.bootstrap.residuals import LEVELS, sums_and_draws
from bvreliability.inference.covariance import theta_scores
from bvreliability.inference.fit import Fit

#: Both components' failures by the time in the record, each one's by its age, and the downtimes.
CURVES = ("time", "component1", "component2", "downtime")
_FEWEST_SYSTEMS, _FEWEST_FAILURES = 10, 10  # whose residuals must give their own variance
_MOST_UNSEEN = 2.0  # repairs of one length that can be expected, and yet well fail to come


def _counts(systems: Systems, at: Parameters, i: int, limits: Array, by_age: bool) -> Array:
    """Return a component's failures up to some limits, seen and fitted: (2, limits, systems)."""
    terms, spells = systems.terms, systems.terms.spells
    begins, ends = (terms.ages[i], terms.end_ages[i]) if by_age else (spells.start, spells.stop)
    weakness, counts = systems.frailties(at)[0], np.zeros((2, len(limits), len(systems.weights)))
    rows, cells = np.flatnonzero(terms.runs[i]), systems.corrections[i]
    loading = at.loading(i, rows, 1.0 * ~terms.is_up[1 - i, rows])
    in_cells = at.hazard(i, cells, terms.step) * cells.share * at.extra(i, cells.rows)
    starts = np.sort(np.append(systems.good_starts, systems.failed_starts.rows))
    for k, limit in enumerate(limits):
        spans, begun = np.clip(limit - begins[rows], 0, spells.lengths[rows]), terms.ages[i, rows]
        own = systems.total(rows, at.gathered(i, Exposure(rows, begun, begun + spans)) * loading)
        fitted = weakness * (
            own + systems.total(cells.rows, in_cells * (ends[cells.rows] <= limit))
        )
        if at.has("shock"):
            fitted += systems.total(rows, at("shock", rows) * spans)
        if i == terms.backup:
            fitted += systems.total(starts, at("fail_to_start", starts) * (ends[starts] <= limit))
        counts[:, k] = systems.total(np.flatnonzero(spells.status[i] & (ends <= limit)), 1), fitted
    return counts


def _downtimes(systems: Systems, at: Parameters, limits: Array) -> Array:
    """Do as `_counts` for the repairs that are done within some limits."""
    (rows, length, is_done), counts = systems.terms.repairs, []
    if step := systems.terms.step:  # calendar months are only nearly whole steps
        length, limits = (np.round(x / step) * step for x in (length, limits))
    for limit in limits:
        known = is_done | (length > limit)
        done = 1 - repair_survival(at.repair(rows), np.full(len(rows), limit), step)
        counts.append([systems.total(rows, x * known) for x in (length <= limit, done)])
    return np.swapaxes(counts, 0, 1)


def counts(fit: Fit, curve: str, limits: Array) -> Array:
    """Return the counts of one of `CURVES`, seen and fitted: (2, limits, systems)."""
    problem, found = cast(SpellProblem, fit.problem), []
    # A cell's failures are all recorded at its middle, so a limit lies at the end of one.
    edges = (np.floor(limits / step + 0.5) + 0.5) * step if (step := problem.resolution) else limits
    for systems, at in problem.general.chunks(fit.layout.natural(fit.optimum.theta)):
        if curve == "downtime":
            found.append(_downtimes(systems, at, limits))
        elif curve == "time":
            found.append(np.add(*(_counts(systems, at, i, edges, False) for i in (0, 1))))
        else:
            found.append(_counts(systems, at, int(curve[-1]) - 1, edges, True))
    return np.concatenate(found, axis=-1)


def _places(problem: SpellProblem) -> dict[str, Array]:
    """Return where each curve's events lie, for the curves that have enough of them."""
    terms, failed = problem.terms, problem.terms.spells.status
    has_spread = problem.family.downtime not in (None, "fixed")
    repairs = terms.repairs.length[terms.repairs.is_done & has_spread]
    ages = map(np.compress, failed, terms.end_ages)
    places = terms.spells.stop[failed.any(axis=0)], *ages, repairs
    return {name: x for name, x in zip(CURVES, places, strict=True) if len(x) >= _FEWEST_FAILURES}


def obstacle(fit: Fit) -> str | None:
    """Say why a fit cannot be judged, or None if it can."""
    problem = cast(SpellProblem, fit.problem)
    if problem.spells.nobs < _FEWEST_SYSTEMS:
        return f"there are fewer than {_FEWEST_SYSTEMS} systems"
    if not _places(problem):
        return f"there are fewer than {_FEWEST_FAILURES} failures"
    return None if fit.optimum.reached_top else "the fit did not reach a maximum"


@quiet
def judge_fit(fit: Fit, reps: int, rng: Any) -> tuple[Array, Array, float]:
    """Return each curve's largest mean residual, its p-value, and the p-value of them all."""
    if reason := obstacle(fit):
        raise DataError(f"goodness_of_fit cannot judge these data: {reason}.")
    problem = cast(SpellProblem, fit.problem)
    places, first_rows = _places(problem), problem.spells.first_rows
    residuals = [
        np.subtract(*counts(fit, name, np.quantile(x, LEVELS, method="lower")))
        for name, x in places.items()
    ]
    scores = theta_scores(problem, fit.optimum.theta)[first_rows] @ fit.optimum.cov_factor
    weights = problem.spells.frequencies[first_rows]
    # A stream of its own, in case the same seed made the data.
    generator = np.random.default_rng(random_generator(rng).integers(2**63, size=4))
    draws = sums_and_draws(np.vstack(residuals).T, scores, weights, 1.0, reps, generator)
    if "downtime" in places and problem.resolution:
        # Repairs of a few cells can all be fitted but for a length that was expected and never
        # came. That leaves the residuals no variance, so the gap adds a count's own.
        repairs = draws[:, -len(LEVELS) :]
        spread = np.sqrt(np.minimum(np.abs(repairs[0]), _MOST_UNSEEN))
        repairs[1:] += spread * generator.standard_normal((reps, 1))
    gaps = np.full((reps + 1, len(CURVES)), np.nan)
    largest = np.abs(draws).reshape(reps + 1, len(places), -1).max(axis=-1)
    gaps[:, np.isin(CURVES, list(places))] = largest / weights.sum()
    pvalues = tail_fraction(gaps[0], gaps[1:]) + 0 * gaps[0]
    return gaps[0], pvalues, overall_pvalue(gaps[0], gaps[1:])


@quiet
def mean_cumulative(fit: Fit, points: int = 60) -> tuple[Array, Array]:
    """Return some times, and a system's mean number of failures by each: seen, and fitted."""
    spells = cast(SpellProblem, fit.problem).spells
    times, weights = np.linspace(0, spells.stop.max(), points + 1), spells.frequencies
    observed = [np.clip(time - spells.start, 0, spells.lengths) @ weights for time in times]
    totals = counts(fit, "time", times[1:]) @ weights[spells.first_rows]
    rises = np.diff(totals, prepend=0) / (np.diff(observed) / np.diff(times))
    return times, np.pad(np.nan_to_num(rises).cumsum(axis=1), ((0, 0), (1, 0)))
