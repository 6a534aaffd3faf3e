"""The log-rank test of independence, which needs no baseline.

Each component's failures while its partner works are compared with those after the partner has
failed, at equal ages: a log-rank test with a time-dependent group, stratified by component. "After"
is strictly after, so tied failures count as before, and so do those within a window.

It is the score test of a Cox model in which the partner's failure multiplies the hazard. Covariates
with few distinct values become further strata. Others enter that Cox model, with a coefficient for
each component that is estimated under the null.

Intervals hide the order of failures. Each component then gets its log-rank score, the martingale
residual under its own estimated hazard, and the test is of the sum of the products of a system's
two scores. That is the score test for a shared frailty, and it responds to shocks as well. Each
score has mean 0 whatever the inspection schedule, so a schedule that both share cannot mislead it.

In a standby pair the backup always fails last. The question is then whether its running time
depends on the main component's life, whose rank is the covariate of a Cox score test.

References
----------
Mantel, N. (1966). Evaluation of survival data and two new rank order statistics arising in its
consideration. Cancer Chemotherapy Reports 50, 163-170.

Cox, D. R. (1972). Regression models and life-tables. Journal of the Royal Statistical Society,
Series B 34, 187-220.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from bvreliability._util import Array, distinct_columns, quiet
from bvreliability.data.records import Records
from bvreliability.errors import DataError
from bvreliability.estimation.ascent import Taylor, climb
from bvreliability.estimation.problem import Problem
from bvreliability.inference.hypotheses import margins
from bvreliability.inference.hypotheses.identifiability import why_untestable
from bvreliability.inference.hypotheses.ties import tied_span
from bvreliability.inference.nonparametric.risk_sets import RiskSets

_BAND = 8.0  # the range of log risks that one running sum holds without losing the small ones


class RankTest(NamedTuple):
    """A score for dependence, which is positive if the lives are positively associated."""

    score: float
    variance: float
    adjustment: str | None  # how covariates were allowed for
    #: The failures after the partner's; NaN with intervals, which hide the order.
    observed: float = np.nan

    @property
    def expected(self) -> float:
        """The failures after the partner's that independence would give; NaN with intervals."""
        return self.observed - self.score

    @property
    def direction(self) -> int:
        """1 if the lives are positively associated and -1 if not; 0 if there is no test."""
        return 0 if np.isnan(self.score) else 1 if self.score > 0 else -1

    @property
    def statistic(self) -> float:
        """The chi-square on one degree of freedom."""
        return self.score**2 / self.variance

    @property
    def pvalue(self) -> float:
        """The two-sided p-value."""
        return float(chdtrc(1, self.statistic))


def obstacle(records: Records) -> str | None:
    """Say why the records cannot be ranked, or None if they can."""
    if records.masked is not None:
        return "in masked rows it is not known which component failed"
    return why_untestable(records) if records.has_intervals else None


@quiet
def rank_test(problem: Problem, only: int | None = None, grouped: bool = False) -> RankTest:
    """Test independence on the times as recorded; `only` picks one component's failures.

    With `grouped`, hazards need be proportional only among systems of a similar risk.
    """
    if reason := obstacle(problem.records):
        raise DataError(f"The rank test cannot apply: {reason}. Use fit().test_independence().")
    if (backup := problem.layout.family.backup) is not None:
        return _of_running_times(problem, backup)
    if not problem.records.has_intervals:
        return _before_and_after(problem, only, grouped)
    if only is not None:
        raise DataError("With intervals, the rank test cannot tell which component is affected.")
    return _score_products(problem)


def _score_products(problem: Problem) -> RankTest:
    """Test whether the two components' log-rank scores are correlated."""
    records, design, weights = problem.records, problem.design, problem.records.frequencies
    first, second = (margins.interval_fit(margins.Lives.of(records, i), design) for i in (0, 1))
    products = first.scores * second.scores
    # The empirical variance is too small when double failures are fewer than expected, and the
    # model's when a few large products make up the score.
    variance = max(weights @ products**2, weights @ (first.information * second.information))
    if not variance > 1e-4:
        raise DataError(
            "The rank test cannot apply: the records of one component do not tell its longer lives "
            "from its shorter ones, as when it never failed."
        )
    adjustment = None
    if design:
        adjustment = "risk groups" if margins.levels(design, weights) is None else "strata"
    return RankTest(float(weights @ products), float(variance), adjustment)


def _whole_cells(problem: Problem) -> Problem:
    """Return the ranked data, with each survivor at risk for whole rounding cells only.

    A cell that censoring cuts short holds fewer failures. That matters where systems are compared
    on another clock than the censoring's, since it then meets whole ones. The cell of a common stop
    is left out. Any other survivor's last cell counts for the share that was seen, as in a life
    table.
    """
    records = problem.ranked
    if not (step := problem.resolution or records.failure_step):
        return problem

    def begins(time: Array) -> Array:
        return (np.floor(time / step + 0.5 + 1e-6) - 0.5) * step

    last = begins(records.stops(step))
    time, failed = np.minimum(records.time, last), (records.status == 1) & (records.time < last)
    left = np.where(failed, np.inf, time).min(axis=0)
    share = np.nan_to_num((left - begins(left)) / step).round(5)
    share[(failed & (begins(time) == begins(left))).any(axis=0)] = 1.0  # a failure is never split
    shares = np.array([1 - share, share])
    stays, rows = np.nonzero(shares > 0)
    time = np.where(failed[:, rows], time[:, rows], begins(left[rows]) + stays * step).clip(0)
    weights = records.frequencies[rows] * shares[stays, rows]
    status = failed[:, rows].astype(np.int8)
    records = replace(records.take(rows), time=time, status=status, weights=weights)
    return problem.with_rows(records, rows)


def _before_and_after(problem: Problem, only: int | None, grouped: bool) -> RankTest:
    """Compare the failures before and after the partner's, at equal ages."""
    records = problem.records
    later = records.time > tied_span(records.time[::-1], problem.window)[1]
    later &= records.status.all(axis=0)
    observed = float(records.count(later if only is None else later[only]))
    problem = problem if problem.ranked.ages is None else _whole_cells(problem)
    records = problem.records
    time, failed = records.time, records.status == 1
    tied_until = tied_span(time, problem.window)[1]
    change = np.minimum(time, np.where(failed, tied_until, time)[::-1])
    time, change = records.own_ages(time), records.own_ages(change)
    # Axes: before or after, the component, the system.
    start = np.array([margins.entry_ages(records), change])
    stop = np.array([change, np.where(failed[::-1], time, change)])
    if only is not None:
        stop[:, 1 - only] = -np.inf
    after, component, rows = np.nonzero(stop > start)
    start, stop, weights = start[stop > start], stop[stop > start], records.frequencies[rows]
    failures = weights * (failed[component, rows] & (stop == time[component, rows]))

    strata, columns, adjustment = component, [after * 1.0], None
    if problem.design:
        x = np.vstack(problem.design)
        labels = distinct_columns(len(records), x)[1]
        if (labels.max() + 1) * margins.STRATUM <= records.nobs:
            strata, adjustment = 2 * labels[rows] + component, "strata"
        else:
            columns += [covariate[rows] * (component == i) for covariate in x for i in (0, 1)]
            adjustment = "cox"
            if grouped:
                groups = [margins.risk_groups(margins.Lives.of(records, i), [x]) for i in (0, 1)]
                strata = 2 * np.array(groups)[component, rows] + component
    # Each stratum gets its own stretch of one axis of ranks, so that no risk set spans two.
    times, ranks = np.unique(np.append(start, stop), return_inverse=True)
    start, stop = strata * len(times) + ranks.reshape(2, -1)
    sets = RiskSets(np.unique(stop[failures > 0]), start, stop)
    score, variance = _cox_score(sets, np.array(columns), weights, failures)
    if not variance > 1e-9:
        raise DataError(
            "The rank test cannot apply: no component failed at an age at which some were observed "
            "beside a working partner and others after its failure. Data that end at the first "
            "failure say nothing of dependence."
        )
    return RankTest(score, variance, adjustment, observed)


def _of_running_times(problem: Problem, backup: int) -> RankTest:
    """Test whether a backup's hazard, once it runs, follows the rank of the main one's life."""
    if problem.records.has_intervals:
        raise DataError("The rank test cannot apply: intervals hide how long the backup ran.")
    step = problem.resolution or problem.ranked.failure_step
    problem = _whole_cells(problem)
    records = problem.records
    runs = records.time[backup] - records.time[1 - backup]
    if step:  # the noise of a difference follows the main one's life, and must not order equal runs
        runs = np.round(runs / step, 6)
    rows = np.flatnonzero((records.status[1 - backup] == 1) & (runs > 0) & ~problem.close)
    runs, weights = runs[rows], records.frequencies[rows]
    lives = np.unique(records.own_ages(records.time)[1 - backup, rows], return_inverse=True)[1]
    counts = np.bincount(lives, weights)
    shortness = 0.5 - ((counts.cumsum() - counts / 2) / weights.sum())[lives]
    failures = weights * records.status[backup, rows]
    sets = RiskSets(np.unique(runs[failures > 0]), None, runs)
    columns = np.vstack([shortness * 12**0.5, *(x[:, rows] for x in problem.design)])
    score, variance = _cox_score(sets, columns, weights, failures)
    if not variance > 1e-9:
        raise DataError("The rank test cannot apply: too few backups were seen to run and fail.")
    return RankTest(score, variance, "cox" if problem.design else None)


def rank_test_or_nan(problem: Problem, only: int | None = None, grouped: bool = False) -> RankTest:
    """Return `rank_test`, with NaN for every figure and the p-value where it cannot apply."""
    try:
        return rank_test(problem, only, grouped)
    except DataError:
        return RankTest(np.nan, np.nan, None)


class _Risks:
    """The spells' shares of each risk set, for log risks of any range.

    A running sum loses small risks once large ones have passed through it. So spells of similar
    risk are summed apart, and each risk set is scaled by the highest band that it contains.
    """

    def __init__(self, sets: RiskSets, weights: Array, log_risks: Array) -> None:
        self._sets = sets
        self._floors = log_risks.min() + (log_risks - log_risks.min()) // _BAND * _BAND
        self._risks = weights * np.exp(log_risks - self._floors)
        self._top: Array = np.array(-np.inf)
        for floor in np.unique(self._floors):
            self._top = np.where(sets.at_risk(1.0 * (self._floors == floor)) > 0, floor, self._top)
        self._total = sum(scale * sets.at_risk(risks) for risks, scale in self._bands())
        self.log_totals = np.log(self._total) + self._top

    def _bands(self) -> Iterator[tuple[Array, Array]]:
        """Yield each band's risks, and its scale in each risk set: 0 where it has no spell."""
        for floor in np.unique(self._floors):
            inside = 1.0 * (self._floors == floor)
            present = self._sets.at_risk(inside) > 0
            yield self._risks * inside, np.where(present, np.exp(floor - self._top), 0.0)

    def moments(self, z: Array, counts: Array) -> tuple[Array, Array]:
        """Return the means of `z` in each risk set, and its covariances summed with `counts`."""
        means, expected = np.zeros((len(z), len(counts))), np.zeros(z.shape[1])
        for risks, scale in self._bands():
            share = scale / self._total
            means += share * np.array([self._sets.at_risk(risks * column) for column in z])
            expected += risks * self._sets.over_spells(share * counts)
        return means, (z * expected) @ z.T - (means * counts) @ means.T


def _cox_score(sets: RiskSets, z: Array, weights: Array, failures: Array) -> tuple[float, float]:
    """Return the Cox score of z[0] at 0 and its variance, with the other coefficients estimated."""
    deaths, count = sets.ending(failures), sets.at_risk(weights)
    if not len(deaths):
        return 0.0, 0.0

    def loglike(coefficients: Array) -> float:
        log_risks = coefficients @ z
        return float(failures @ log_risks - deaths @ _Risks(sets, weights, log_risks).log_totals)

    def expansion(coefficients: Array, basis: Array) -> Taylor:
        means, curvature = _Risks(sets, weights, coefficients @ z).moments(z, deaths)
        score = z @ failures - means @ deaths
        return loglike(coefficients), score @ basis, -basis.T @ curvature @ basis

    coefficients = np.zeros(len(z))
    if len(z) > 1:
        # Covariates that are collinear or constant have no coefficient to estimate.
        nuisance = np.eye(len(z))[:, 1:]
        curvatures, vectors = np.linalg.eigh(-expansion(coefficients, nuisance)[2])
        nuisance = nuisance @ vectors[:, curvatures > 1e-10 * deaths.sum()]
        # Long steps, since a very strong covariate has its maximum far from 0.
        coefficients = climb(loglike, expansion, coefficients, 10 * nuisance).point
    # Tied failures are drawn without replacement, which gives the hypergeometric variance.
    corrected = deaths * (count - deaths) / np.maximum(count - 1, 1)
    means, information = _Risks(sets, weights, coefficients @ z).moments(z, corrected)
    score = z @ failures - means @ deaths
    # The efficient score is what is left of the first after regression on the others.
    efficient = np.append(1.0, -np.linalg.pinv(information[1:, 1:], 1e-10) @ information[1:, 0])
    return float(efficient @ score), float(efficient @ information[:, 0])
