"""Likelihood-ratio, Wald, score and bootstrap tests of a family's hypotheses."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import null_space
from scipy.special import chdtrc

from bvreliability._util import Array, quiet
from bvreliability.errors import DataError
from bvreliability.estimation import location
from bvreliability.estimation.family import Hypothesis
from bvreliability.estimation.fitting import maximise
from bvreliability.estimation.newton import Fit, in_logs
from bvreliability.estimation.problem import Problem
from bvreliability.estimation.space import Space
from bvreliability.inference.covariance import score_information
from bvreliability.inference.estimate import Estimate
from bvreliability.inference.parallel import repeat
from bvreliability.inference.resampling import Sampler, Simulate, refit, tail_fraction


@dataclass(frozen=True)
class Repeats:
    """The settings of a bootstrap test."""

    reps: int = 999
    censoring: Any = None
    rng: Any = None
    n_jobs: int = 1


@dataclass
class Outcome:
    """The result of a test. `null` is the restricted fit and its space, where there is one."""

    statistic: float
    pvalue: float
    df: int
    reference: str
    null: tuple[Fit, Space] | None = None
    notes: list[str] = field(default_factory=list)
    n_failed: int = 0


def chi2_tail(statistic: float, df: int, boundary: bool) -> float:
    """Return the p-value from chi-square, or at a boundary from its half-and-half mixture."""
    if statistic <= 0:
        return 1.0
    tail = chdtrc(df, statistic)
    return float((tail + (chdtrc(df - 1, statistic) if df > 1 else 0)) / 2 if boundary else tail)


def lr_statistic(problem: Problem, space: Space, full: Fit, null: Fit) -> float:
    """Return twice the gain in log-likelihood, with rounding error removed."""
    top = full.llf
    if null.llf > top + 1e-7:  # the first search stopped on a lower peak
        top = maximise(problem, space, "newton", null.point).llf
    gain = 2 * (top - null.llf)
    return gain if gain > 1e-8 + 1e-13 * abs(top) else 0.0


@quiet
def run_test(estimate: Estimate, hypothesis: Hypothesis, method: str, repeats: Repeats) -> Outcome:
    """Test a hypothesis."""
    problem, layout, fit = estimate.problem, estimate.layout, estimate.fit
    space = estimate.space.under(hypothesis, layout, problem.design)
    df = estimate.space.dimension - space.dimension
    if df == 0:
        raise ValueError(f"The fit's constraints already impose {hypothesis}.")
    boundary = bool((space.zero & ~estimate.space.zero).any())
    if boundary and method in ("wald", "score"):
        raise ValueError(
            f"The {method} test is invalid here: {hypothesis} lies on the boundary of the "
            'parameter space, where its statistic is not chi-square. Use method="lr" or '
            '"bootstrap".'
        )
    if not fit.reached_top:
        raise DataError(
            "The fit did not reach a maximum of the likelihood, so it cannot be tested."
        )
    reference = f"chi-square({df})"
    if method == "wald":
        statistic = _wald(estimate, space.rows[len(estimate.space.rows) :])
        return Outcome(statistic, chi2_tail(statistic, df, False), df, reference)

    shock_is_tested = boundary and layout.family.distribution.has_shock
    if shock_is_tested and (ties := problem.seen.count(problem.seen.ties)):
        note = (
            f"Independence makes an exact tie impossible, so this verdict rests on {ties} "
            f"tie{'s' * (ties > 1)} being true. If the times are rounded, fit with resolution=."
        )
        return Outcome(np.inf, 0.0, df, "none needed", notes=[note])
    null = maximise(problem, space)
    if method == "score":
        statistic = _score(problem, estimate.space, null)
    else:
        statistic = lr_statistic(problem, estimate.space, fit, null)
    outcome = Outcome(statistic, chi2_tail(statistic, df, boundary), df, reference, (null, space))
    if method == "bootstrap":
        return _bootstrapped(outcome, estimate, null, space, repeats)
    if boundary:
        outcome.reference = f"half-and-half mixture of chi-square({df - 1}) and chi-square({df})"
        outcome.notes.append(
            f"The null lies on the boundary, so the reference is a {outcome.reference}."
        )
        if any(space.zero[list(block.targets)].all() for block in layout.blocks):
            outcome.notes.append(
                "Coefficients of the parameter at 0 mean nothing under the null, so the mixture is "
                'only a guide: use method="bootstrap".'
            )
    if shock_is_tested and not problem.seen.has_intervals:
        outcome.notes.append("With no ties the mixture is very conservative for the shock.")
    if estimate.flat.any():
        outcome.notes.append("Some parameters are undetermined, which makes the test conservative.")
    return outcome


def quadratic_form(gap: Array, root: Array) -> float:
    """Return gap' inv(root root') gap, whatever the scales of the rows."""
    sizes = np.linalg.norm(root, axis=1)
    if (sizes > 0).all():
        solution, _, rank, _ = np.linalg.lstsq(root / sizes[:, None], gap / sizes, rcond=1e-13)
        if rank == len(gap):
            return float(solution @ solution)
    raise ValueError(
        "The Wald test is undefined: the restrictions repeat each other, concern fixed "
        "parameters, or outnumber the clusters."
    )


def _wald(estimate: Estimate, rows: Array) -> float:
    fit, used = estimate.fit, rows.any(axis=0)
    if (estimate.zero | fit.flat.any(axis=1) | fit.runaway.any(axis=1))[used].any():
        raise ValueError(
            "The Wald test is invalid here: an estimate that it needs is on the boundary or "
            'undetermined. Use method="lr" or "bootstrap".'
        )
    return quadratic_form(rows[:, used] @ fit.point[used], rows @ estimate.root)


def _score(problem: Problem, space: Space, null: Fit) -> float:
    """Return the score statistic in the log rates, where a count's information is its mean."""
    layout = problem.layout
    values = layout.natural(null.point)
    grad, hess = in_logs(layout, values, *location.derivatives(problem, values)[1:])
    held = np.flatnonzero(null.point == -np.inf).tolist()
    held += [] if layout.mu is None or null.location_error is None else [layout.mu]
    basis = space.holding(held, np.zeros(layout.size)).basis
    if (level := np.hstack([null.flat, null.runaway])).size:
        basis = basis @ null_space(level.T @ basis)
    slope, information = basis.T @ grad, -basis.T @ hess @ basis
    if np.linalg.eigvalsh(information)[0] < -1e-8:
        # Far from the optimum the observed information can be indefinite; this one never is.
        information = score_information(problem, null.point, basis)
    return float(slope @ np.linalg.lstsq(information, slope, rcond=1e-11)[0])


def _null_batch(
    sampler: Sampler, full_space: Space, null_space: Space, rng: np.random.Generator, size: int
) -> list[float]:
    statistics = []
    for _ in range(size):
        problem = sampler(rng)
        full, null = refit(problem, full_space), refit(problem, null_space)
        if full is not None and null is not None:
            statistics.append(lr_statistic(problem, full_space, full, null))
    return statistics


def _bootstrapped(
    outcome: Outcome, estimate: Estimate, null: Fit, space: Space, repeats: Repeats
) -> Outcome:
    sampler, reps = Simulate(estimate.problem, null.point, repeats.censoring), repeats.reps
    work = partial(_null_batch, sampler, estimate.space, space)
    simulated = np.concatenate(
        list(repeat(work, reps, repeats.rng, repeats.n_jobs, "bootstrap test"))
    )
    if not len(simulated):
        raise DataError("No sample simulated under the null could be fitted.")
    outcome.pvalue = float(tail_fraction(outcome.statistic, simulated))
    outcome.reference = f"{len(simulated)} samples simulated under the null"
    outcome.n_failed = reps - len(simulated)
    if outcome.n_failed:
        outcome.notes.append(
            f"{outcome.n_failed} of {reps} samples had no estimate and were left out."
        )
    return outcome
