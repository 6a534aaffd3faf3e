"""Likelihood-ratio, Wald, score and bootstrap tests of a family's hypotheses.

A null that holds a parameter at 0 lies on the boundary of the parameter space. The estimate then
lands on the boundary in a share of samples, so the likelihood-ratio statistic is not chi-square. It
is chi-bar-square: a mixture of chi-squares whose degrees of freedom count the estimates that are
off the boundary. The Wald and score tests are refused there. The bootstrap test needs no such
reference, since it simulates the statistic under the restricted fit.

References
----------
Self, S. G. and Liang, K.-Y. (1987). Asymptotic properties of maximum likelihood estimators and
likelihood ratio tests under nonstandard conditions. Journal of the American Statistical Association
82, 605-610.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import null_space
from scipy.special import chdtrc

from bvreliability._util import Array, quiet, whole
from bvreliability.errors import DataError
from bvreliability.estimation import location
from bvreliability.estimation.constraints import ParameterSpace
from bvreliability.estimation.family import Hypothesis
from bvreliability.estimation.maximise import maximise
from bvreliability.estimation.optimum import Optimum
from bvreliability.estimation.problem import Problem
from bvreliability.inference.bootstrap.refitting import refit, refit_samples, tail_fraction
from bvreliability.inference.bootstrap.sampling import ParametricSampler
from bvreliability.inference.bootstrap.workers import repeat
from bvreliability.inference.covariance import score_information, wald_tail
from bvreliability.inference.fit import Fit

HALVES = (0.5, 0.5)
#: Above this standard error, of a frailty or of a log load, either can stand in for the other.
#: docs/scripts/make_sizes.py measures the tests that result.
CONFOUNDING_ERROR = 0.2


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
    null: tuple[Optimum, ParameterSpace] | None = None
    notes: list[str] = field(default_factory=list)
    n_failed: int = 0
    partial: bool = False  # the data test only some of the restrictions

    @classmethod
    def untestable(cls, reason: str, null: Optimum | None, space: ParameterSpace) -> "Outcome":
        """Return the outcome of a test that the data cannot make."""
        note = f"These data cannot test this hypothesis: {reason}."
        return cls(np.nan, np.nan, 0, "none", None if null is None else (null, space), [note])


def chi2_tail(statistic: float, df: int, weights: Sequence[float] = (1.0,)) -> float:
    """Return the p-value from a mixture of chi-squares, with weights for df, df - 1 and so on."""
    if statistic <= 0:
        return 1.0
    return float(sum(w * chdtrc(df - j, statistic) for j, w in enumerate(weights) if j < df))


def boundary_weights(
    problem: Problem, full: ParameterSpace, small: ParameterSpace, null: Optimum
) -> tuple[float, ...]:
    """Return the chi-bar-square weights for a null that holds some parameters at 0.

    With one they are half and half. With two, they follow from the angle between their scores, once
    the other parameters are allowed for. With more, half and half is conservative.
    """
    tested = [group for group in full.groups if small.zero[group[0]] and not full.zero[group[0]]]
    if len(tested) != 2:
        return HALVES if tested else (1.0,)
    layout, roots = problem.layout, np.sqrt(problem.records.frequencies)[:, None]
    values = layout.natural(null.theta)
    scores = location.scores(problem, values) * roots
    edge = np.column_stack([scores[:, group].sum(axis=1) for group in tested])
    factor = np.where(layout.logged, values, 1.0)
    others = np.where(factor != 0, scores * factor, 0.0) @ full.basis
    if not np.isfinite(edge.sum() + others.sum()):
        return HALVES
    first, second = (edge - others @ np.linalg.lstsq(others, edge, rcond=1e-9)[0]).T
    correlation = first @ second / np.sqrt((first @ first) * (second @ second))
    both = np.arccos(np.clip(correlation, -1, 1)) / (2 * np.pi)
    return (float(both), 0.5, float(0.5 - both)) if np.isfinite(both) else HALVES


def allow_for_confounding(fit: Fit, tested: Array, weights: tuple[float, ...]) -> tuple[float, ...]:
    """Return the weights with a frailty taken as two-sided, if a load can stand in for it.

    Little but the curve of the baseline then parts the two, and with the usual weights a 5% test of
    100 systems rejects nearly 9% of the time. `tested` marks the parameters that are 0 in the null.
    """
    mechanisms, names = fit.layout.family.mechanisms, fit.layout.names
    if not {"load", "frailty"} <= set(mechanisms) or "frailty" not in names:
        return weights
    j, loads = names.index("frailty"), [names.index(name) for name in mechanisms["load"].one]
    if (
        not tested[j]
        or fit.fixed[loads].all()
        or fit.linear_errors[j] * fit.params[j] < CONFOUNDING_ERROR
    ):
        return weights
    return HALVES if tested.sum() > 1 else (1.0,)


def identified(space: ParameterSpace, optimum: Optimum) -> int:
    """Count the free parameters that the data determine."""
    return space.dimension - optimum.flat.shape[1]


def pinned(space: ParameterSpace, optimum: Optimum, ignored: Array | None = None) -> int:
    """Count the free parameters that are estimated as 0, other than those `ignored`."""
    zero = optimum.theta == -np.inf
    zero &= ~space.zero if ignored is None else ~(space.zero | ignored)
    return sum(bool(zero[group[0]]) for group in space.groups)


def labels_unknown(fit: Fit) -> bool:
    """Tell whether only masked rows show a difference, in a model that has one."""
    records, symmetry = fit.problem.records, fit.layout.family.symmetry
    if (
        records.status.any(axis=0) & ~(records.unlabelled | records.ties | fit.problem.close)
    ).any():
        return False
    if isinstance(symmetry, str):
        return any(name.endswith("2") for name in fit.layout.base)
    try:
        symmetric = fit.space.under(symmetry, fit.layout, fit.problem.design)
    except ValueError:  # the constraints tell the components apart
        return False
    return symmetric.dimension < fit.space.dimension


def lr_statistic(problem: Problem, space: ParameterSpace, full: Optimum, null: Optimum) -> float:
    """Return twice the gain in log-likelihood, with rounding error removed."""
    maximum = full.llf
    if null.llf > maximum + 1e-7:  # the first search stopped at a local maximum
        maximum = maximise(problem, space, "newton", null.theta).llf
    gain = 2 * (maximum - null.llf)
    return gain if gain > 1e-8 + 1e-13 * abs(maximum) else 0.0


def allows_ties(problem: Problem, space: ParameterSpace) -> bool:
    """Tell whether a shock can happen within some constraints, by asking the law."""
    layout = problem.layout
    theta = np.where(space.zero, -np.inf, problem.start())
    law = layout.law(theta, [np.zeros((len(x), 1)) for x in problem.design])
    instant = (law.origin + layout.unit,) * 2
    return law.shock and bool(law.log_probability(instant, instant) > -np.inf)


@quiet
def run_test(
    fit: Fit,
    hypothesis: Hypothesis,
    method: str,
    repeats: Repeats,
    untestable_because: str | None = None,
    clusters: int | None = None,
) -> Outcome:
    """Test a hypothesis. `untestable_because` says why the data cannot, unless a tie does."""
    problem, layout, optimum = fit.problem, fit.layout, fit.optimum
    space = fit.space.under(hypothesis, layout, problem.design)
    df = fit.space.dimension - space.dimension
    if df == 0:
        raise ValueError(f"The fit's constraints already impose {hypothesis}.")
    shock_is_tested = allows_ties(problem, fit.space) and not allows_ties(problem, space)
    ties = problem.true_ties if shock_is_tested else 0
    if untestable_because and not ties:
        return Outcome.untestable(untestable_because, refit(problem, space), space)
    boundary = bool((space.zero & ~fit.space.zero).any())
    if boundary and method in ("wald", "score"):
        raise ValueError(
            f"The {method} test is invalid here: {hypothesis} lies on the boundary of the "
            'parameter space, where its statistic is not chi-square. Use method="lr" or '
            '"bootstrap".'
        )
    if not optimum.reached_top:
        raise DataError(
            "The fit did not reach a maximum of the likelihood, so it cannot be tested."
        )
    if method == "wald":
        statistic = _wald(fit, space.rows[len(fit.space.rows) :])
        pvalue, reference = wald_tail(statistic, df, clusters)
        return Outcome(statistic, pvalue, df, reference)
    if ties:
        note = (
            f"Independence makes an exact tie impossible, so this verdict rests on {ties} "
            f"tie{'s' * (ties > 1)} being true."
        )
        note += " If the times are rounded, fit with resolution=." * (problem.resolution is None)
        return Outcome(np.inf, 0.0, df, "none needed", notes=[note])
    null, asked = maximise(problem, space), df
    # A coefficient of a parameter estimated as 0 is flat too, but only in this sample.
    if not (fit.zero & space.zero & ~fit.space.zero).any():
        df = min(df, identified(fit.space, optimum) - identified(space, null))
    if df <= 0:
        return Outcome.untestable("they do not determine its parameters", null, space)
    if method == "score":
        statistic = _score(problem, fit.space, null)
    else:
        statistic = lr_statistic(problem, fit.space, optimum, null)
    # A parameter that only the null fit holds at 0 is one more restriction on it.
    held = max(pinned(space, null) - pinned(fit.space, optimum, space.zero), 0) * (method == "lr")
    weights, reference_df = boundary_weights(problem, fit.space, space, null), df + held
    weights = allow_for_confounding(fit, space.zero & ~fit.space.zero, weights)
    pvalue = chi2_tail(statistic, reference_df, weights)
    outcome = Outcome(statistic, pvalue, df, f"chi-square({reference_df})", (null, space))
    outcome.partial = df < asked
    if outcome.partial:
        names = ", ".join(np.array(layout.names)[fit.flat])
        outcome.notes.append(
            f"The data do not determine {names}, so only {df} of the {asked} restrictions "
            f"{'is' if df == 1 else 'are'} tested."
        )
    if method == "bootstrap":
        return _bootstrapped(outcome, fit, null, space, repeats)
    if held:
        outcome.notes.append(
            "Another parameter is estimated as 0 under the null alone, so the reference counts it "
            "as a restriction."
        )
    if boundary and len(weights) == 1:
        outcome.notes.append(
            "Load and frailty are hard to tell apart, so the reference is a plain "
            f"{outcome.reference}: the usual mixture for a boundary would reject too often."
        )
    elif boundary:
        outcome.reference = _mixture_name(reference_df, weights)
        outcome.notes.append(
            f"The null lies on the boundary, so the reference is a {outcome.reference}."
        )
        if any(space.zero[block.targets].all() for block in layout.blocks):
            outcome.notes.append(
                "Coefficients of the parameter at 0 mean nothing under the null, so the mixture is "
                'only a guide: use method="bootstrap".'
            )
    if shock_is_tested and not (problem.resolution or problem.seen.has_intervals):
        outcome.notes.append("With no ties the mixture is very conservative for the shock.")
    return outcome


def _mixture_name(df: int, weights: tuple[float, ...]) -> str:
    if weights == HALVES:
        return f"half-and-half mixture of chi-square({df - 1}) and chi-square({df})"
    parts = [f"{weight:.2f} chi-square({df - j})" for j, weight in enumerate(weights)]
    return f"mixture, {' + '.join(parts[::-1])}"


def quadratic_form(gap: Array, cov_factor: Array) -> float:
    """Return gap' inv(factor factor') gap, whatever the scales of the rows."""
    sizes = np.linalg.norm(cov_factor, axis=1)
    if (sizes > 0).all():
        solution, _, rank, _ = np.linalg.lstsq(
            cov_factor / sizes[:, None], gap / sizes, rcond=1e-13
        )
        if rank == len(gap):
            return float(solution @ solution)
    raise ValueError(
        "The Wald test is undefined: the restrictions repeat each other, concern fixed "
        "parameters, or outnumber the clusters."
    )


def _wald(fit: Fit, rows: Array) -> float:
    optimum, used = fit.optimum, rows.any(axis=0)
    if (fit.zero | optimum.flat.any(axis=1) | optimum.runaway.any(axis=1))[used].any():
        raise ValueError(
            "The Wald test is invalid here: an estimate that it needs is on the boundary or "
            'undetermined. Use method="lr" or "bootstrap".'
        )
    return quadratic_form(rows[:, used] @ optimum.theta[used], rows @ fit.cov_factor)


def _score(problem: Problem, space: ParameterSpace, null: Optimum) -> float:
    """Return the score statistic in the log rates, where a count's information is its mean."""
    layout = problem.layout
    values = layout.natural(null.theta)
    grad, hess = layout.in_logs(values, *location.derivatives(problem, values)[1:])
    held = np.flatnonzero(null.theta == -np.inf).tolist()
    held += [] if layout.location is None or null.location_error is None else [layout.location]
    basis = space.holding(held, np.zeros(layout.size)).basis
    if (level := np.hstack([null.flat, null.runaway])).size:
        basis = basis @ null_space(level.T @ basis)
    slope, information = basis.T @ grad, -basis.T @ hess @ basis
    if np.linalg.eigvalsh(information)[0] < -1e-8:
        # Far from the optimum the observed information can be indefinite; this one never is.
        information = score_information(problem, null.theta, basis)
    return float(slope @ np.linalg.lstsq(information, slope, rcond=1e-11)[0])


def _simulated_statistic(
    space: ParameterSpace, problem: Problem, full: Optimum | None, null: Optimum | None
) -> float | None:
    return None if full is None or null is None else lr_statistic(problem, space, full, null)


def _bootstrapped(
    outcome: Outcome, fit: Fit, null: Optimum, space: ParameterSpace, repeats: Repeats
) -> Outcome:
    sampler = ParametricSampler(fit.problem, null.theta, repeats.censoring)
    reps = whole("reps", repeats.reps)
    statistic = partial(_simulated_statistic, fit.space)
    work = partial(refit_samples, sampler, [fit.space, space], None, statistic)
    batches = repeat(work, reps, repeats.rng, repeats.n_jobs, "bootstrap test")
    simulated = np.array([value for batch in batches for value in batch if value is not None])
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
