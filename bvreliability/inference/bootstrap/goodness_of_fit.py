"""Goodness of fit: Kolmogorov-Smirnov distances, judged by a parametric bootstrap.

Each distance is the largest gap between a fitted reliability curve and its Kaplan-Meier or
Aalen-Johansen estimate. The usual tables do not apply, since the parameters are estimated and the
data censored. So samples are simulated from the fit, censored like the data and refitted, and the
p-value is the share of them with a distance at least as large.

Inspections cannot be simulated from the records, and with late entry those estimates rest on the
few systems at risk early. Such data, and standby pairs, are judged by `residuals` instead.

References
----------
Stute, W., Gonzalez Manteiga, W. and Presedo Quindimil, M. (1993). Bootstrap based
goodness-of-fit-tests. Metrika 40, 243-256.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from bvreliability._util import Array, quiet, random_generator
from bvreliability.data.records import PATTERNS, Records
from bvreliability.distributions.law import Law
from bvreliability.errors import DataError
from bvreliability.estimation.constraints import ParameterSpace
from bvreliability.estimation.fast.stacks import MOST_ROWS
from bvreliability.estimation.optimum import Optimum
from bvreliability.estimation.problem import Problem
from bvreliability.inference.bootstrap import residuals
from bvreliability.inference.bootstrap.fitted_curves import (
    interpolated,
    reliabilities,
    representative_rows,
    while_both_work,
)
from bvreliability.inference.bootstrap.refitting import (
    few_steps,
    one_step,
    refit_samples,
    tail_fraction,
    warm_start,
)
from bvreliability.inference.bootstrap.sampling import ParametricSampler, Sampler
from bvreliability.inference.bootstrap.workers import check_workers, repeat
from bvreliability.inference.fit import Fit
from bvreliability.inference.nonparametric import product_limit

CURVES = ("component1", "component2", "series", "parallel")
_FEWEST_FAILURES = 5
_FEWEST_FOR_RESIDUALS = 10  # failures on a curve, whose residuals must give their own variance
_MANY_FAILURES = 200  # in a large sample, enough for one Newton step to stand for a refit
_COVARIATE_ROWS, _KNOTS = 12, 32  # at which a fitted curve is evaluated


class Goodness(NamedTuple):
    """Distances and p-values in the order of `CURVES`, and counts in that of `PATTERNS`."""

    distances: Array
    pvalues: Array
    overall: float
    observed: Array
    expected: Array
    n_failed: int
    method: str


def _close_pairs_tied(problem: Problem) -> Records:
    """Return the records with two failures in one window both put at the earlier time.

    A model with a window says nothing of such gaps. Data and simulated samples are treated alike.
    """
    records = problem.records
    if problem.window is None:
        return records
    return replace(records, time=np.where(problem.close, records.time.min(axis=0), records.time))


def distances(problem: Problem, theta: Array, like: Records, knots: int = _KNOTS) -> Array:
    """Return the largest gap between the fitted and the observed curve, for each of `CURVES`.

    The original records, `like`, settle which curves are used; the others get NaN.
    """
    records, half = _close_pairs_tied(problem), (problem.resolution or 0.0) / 2
    stops = problem.records.stops(2 * half) if half else np.full((2, 1), np.inf)
    times, observed = {}, {}
    for i, system in enumerate(CURVES):
        if not product_limit.visible(like, system):
            continue
        by_states = product_limit.needs_states(like, system)
        steps, curve, last = product_limit.reliability_curve(records, system, by_states)
        # The gap peaks just before a step, just after one, or where the data end.
        peaks = np.concatenate([np.maximum(steps - half, 0), [last + half], steps + half])
        # As in the likelihood, the last rounding cell ends at the stop.
        times[system] = np.minimum(peaks, stops[i] if i < 2 else stops.max())
        observed[system] = np.r_[1.0, curve, curve]

    design, shares = representative_rows(problem, theta, _COVARIATE_ROWS)
    law, systems = problem.layout.law(theta, design, for_times=True), list(times)
    if like.ends_at_first_failure:
        exact = partial(_first_failure_curves, law, shares, systems)
    else:
        exact = partial(reliabilities, law, shares, systems)
    origin = float(np.max(law.origin))
    fitted = interpolated(exact, np.concatenate(list(times.values())), origin, knots)
    gaps = np.full(len(CURVES), np.nan)
    for k, system in enumerate(systems):
        gaps[CURVES.index(system)] = np.abs(fitted(times[system])[k] - observed[system]).max()
    return gaps


def _first_failure_curves(law: Law, shares: Array, systems: list[str], times: Array) -> Array:
    """Return any components' cause-specific curves, and then the series system's reliability."""
    causes = [while_both_work(law, shares, CURVES.index(name), times) for name in systems[:-1]]
    return np.vstack([*causes, reliabilities(law, shares, systems[-1:], times)])


def _patterns_and_distances(
    like: Records, problem: Problem, optimum: Optimum | None
) -> tuple[Array, Array | None]:
    gaps = None if optimum is None else distances(problem, optimum.theta, like)
    return _close_pairs_tied(problem).patterns(), gaps


def _by_few_steps(
    estimate: Callable[[Problem, ParameterSpace, Optimum], Array | None],
    sampler: Sampler,
    fit: Fit,
    like: Records,
    rng: np.random.Generator,
    size: int,
) -> list[tuple[Array, Array | None]]:
    """Return what `refit_samples` does for `_patterns_and_distances`, with a quicker `estimate`."""
    replicates = []
    for sample in sampler(rng, size):
        theta = estimate(sample, fit.space, fit.optimum)
        gaps = None if theta is None else distances(sample, theta, like)
        replicates.append((_close_pairs_tied(sample).patterns(), gaps))
    return replicates


def _residual_curves(problem: Problem) -> list[str]:
    """Return the curves that the records show, with enough failures to judge by residuals."""
    records, (_, rounded_first_failures) = problem.records, problem.evaluated
    failed = records.status != 0
    failures = [*failed, failed.any(axis=0), failed.all(axis=0)]
    return [
        system
        for system, rows in zip(CURVES, failures, strict=True)
        if product_limit.visible(records, system)
        and records.count(rows) >= _FEWEST_FOR_RESIDUALS
        and (system == "series" or not rounded_first_failures)
    ]


def needs_residuals(problem: Problem) -> bool:
    """Tell whether a fit is judged by residuals, since the records give no curves from age 0."""
    has_two_clocks = problem.records.ages is not None or problem.layout.family.backup is not None
    return has_two_clocks or bool(product_limit.obstacle(problem.records))


def obstacle(fit: Fit) -> str | None:
    """Say why a fit cannot be judged, or None if it can."""
    problem, records = fit.problem, fit.problem.records
    if not needs_residuals(problem):
        if records.count(records.status == 1) < _FEWEST_FAILURES:
            return f"there are fewer than {_FEWEST_FAILURES} failures"
    elif problem.fractions is not None and records.unknown.any():
        return "unknown_time=p puts guesses in place of the unknown failure times"
    elif not _residual_curves(problem):
        return (
            f"fewer than {_FEWEST_FOR_RESIDUALS} systems had a failure, too few with intervals, "
            "late entry or standby"
        )
    return None if fit.optimum.reached_top else "the fit did not reach a maximum"


@quiet
def judge_fit(fit: Fit, censoring: Any, reps: int, rng: Any, n_jobs: int) -> Goodness:
    """Compare a fit with the data, and with `reps` draws of what it would give if it were right."""
    if reason := obstacle(fit):
        raise DataError(
            f"goodness_of_fit cannot judge these data: {reason}. "
            "Test the fit against a larger model instead, with compare() or compare_lr_test()."
        )
    judge = _by_residuals if needs_residuals(fit.problem) else _by_refitting
    observed, simulated, expected, method = judge(fit, censoring, reps, rng, n_jobs)
    return Goodness(
        distances=observed,
        pvalues=tail_fraction(observed, simulated) + 0 * observed,
        overall=overall_pvalue(observed, simulated),
        observed=_close_pairs_tied(fit.problem).patterns(),
        expected=expected,
        n_failed=reps - len(simulated),
        method=method,
    )


def overall_pvalue(observed: Array, simulated: Array) -> float:
    """Judge all the curves at once: the largest standardised distance, against its own draws."""
    everything = np.vstack([observed, simulated])[:, ~np.isnan(observed)]
    worst = ((everything - everything.mean(axis=0)) / (everything.std(axis=0) + 1e-12)).max(axis=1)
    return float(tail_fraction(worst[0], worst[1:]))


def is_slow_to_refit(fit: Fit) -> bool:
    """Tell whether the samples are large, or need an integral for each row."""
    has_integrals = fit.layout.family.typical.uses_integrals and fit.problem.seen.has_intervals
    return has_integrals or len(fit.problem.records) > MOST_ROWS


def _by_refitting(
    fit: Fit, censoring: Any, reps: int, rng: Any, n_jobs: int
) -> tuple[Array, Array, Array, str]:
    """Return the distances, their draws, the expected patterns and the method's name."""
    problem, optimum, records = fit.problem, fit.optimum, fit.problem.records
    sampler = ParametricSampler(problem, optimum.theta, censoring)
    large = sampler.rows > MOST_ROWS
    regular = optimum.converged and fit.layout.location is None
    if large and regular and records.count(records.status) >= _MANY_FAILURES:
        work = partial(_by_few_steps, one_step, sampler, replace(fit, data=None), records)
    elif (large or is_slow_to_refit(fit)) and fit.layout.location is None:
        work = partial(_by_few_steps, few_steps, sampler, replace(fit, data=None), records)
    else:
        statistic = partial(_patterns_and_distances, records)
        work = partial(refit_samples, sampler, [fit.space], warm_start(optimum), statistic)
    # Small batches keep the progress bar moving.
    batches = repeat(work, reps, rng, n_jobs, "goodness of fit", 3 if large else 25)
    replicates = list(chain.from_iterable(batches))
    simulated = np.array([gaps for _, gaps in replicates if gaps is not None])
    if not len(simulated):
        raise DataError("No simulated sample could be fitted, so the fit cannot be judged.")
    expected = np.mean([patterns for patterns, _ in replicates], axis=0)
    observed = distances(problem, optimum.theta, records, 8 * _KNOTS)  # these are reported
    return observed, simulated, expected, "parametric bootstrap"


def _by_residuals(
    fit: Fit, censoring: Any, reps: int, rng: Any, n_jobs: int
) -> tuple[Array, Array, Array, str]:
    """Do as `_by_refitting`, for intervals, late entry or standby. No patterns are expected."""
    if censoring is not None:
        raise ValueError(
            "censoring= does not apply: with intervals, late entry or standby, goodness_of_fit "
            "works from residuals and simulates no test. Leave it out."
        )
    check_workers(n_jobs)
    systems = _residual_curves(fit.problem)
    # A stream of its own, in case the same seed made the data.
    rng = np.random.default_rng(random_generator(rng).integers(2**63, size=4))
    gaps = np.full((1 + reps, len(CURVES)), np.nan)
    gaps[:, np.isin(CURVES, systems)] = np.vstack(
        residuals.distances(fit.problem, fit.optimum, systems, reps, rng)
    )
    return gaps[0], gaps[1:], np.full(len(PATTERNS), np.nan), "multiplier bootstrap"
