"""Whether more systems have tied failures than coincidence, or smooth dependence, would give.

Each failure whose partner was at risk is a trial: did the partner fail at the same time, or between
the same two inspections? Under independence the chance of that follows from the partner's own
hazard, as all systems show it. The number of ties is compared with a binomial of the same mean,
whose tail bounds that of trials with unequal chances (Hoeffding, 1956).

A load or a frailty also makes ties likelier, by the hazard ratio that holds just after a partner's
failure. A shock does not raise that ratio. So the evidence for a shock is the same tail with the
hazard multiplied by that ratio, averaged over the ratio's uncertainty.

Times that look exact may be the dates of each system's own inspections. Short gaps between a
system's two failures are then missing, because they were recorded as ties. Where significantly many
are missing, they are counted among the ties to expect.

References
----------
Hoeffding, W. (1956). On the distribution of the number of successes in independent trials. Annals
of Mathematical Statistics 27, 713-721.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, betainc, expit, exprel, gammaincinv

from bvreliability._util import Array, quiet
from bvreliability.data.records import Records
from bvreliability.estimation.problem import Problem
from bvreliability.inference.hypotheses import margins
from bvreliability.inference.hypotheses.margins import Hazard, Lives

# The hazard ratio is that of the shortest gaps: half of them, but within these numbers.
_FEWEST_GAPS, _MOST_GAPS = 10, 100
# The ratio at a tie need not be that just after one, least of all under strong dependence. So its
# relative error is at least the first of these, and grows by the second for each unit of its log.
_LEAST_ERROR, _ERROR_PER_LOG = 0.1, 0.25
_PRIOR_RATIO = 3.0  # the mean of the ratio's exponential prior, for data that show little of it
# Short gaps count as missing at this p-value, if at most this share of those expected is seen.
_MISSING_LEVEL, _MISSING_SHARE = 0.02, 0.6
_SHORTEST_CELL = 0.9  # of the mean: February is 0.92 of a month
_ROUNDING = 1e-9  # the relative error allowed in the difference of two ages


class TieTest(NamedTuple):
    """The systems whose two failures cannot be told apart in time, and the number to expect."""

    observed: float
    #: The number under independence, and the one-sided p-value against it.
    expected: float
    pvalue: float
    #: The number with no shock, but with the hazard ratio seen after a partner's failure.
    explained: float
    shock_pvalue: float
    #: Above 0 if exact times look like inspection dates: gaps shorter than this are too few.
    inspection_gap: float = 0.0


def tied_span(time: Array, window: float | None) -> tuple[Array, Array]:
    """Return the ages (start, end] at which a failure ties with one at `time`, in any system."""
    reach = window + _ROUNDING * (time + window) if window else 0.0
    return np.nextafter(time - reach, -np.inf), time + reach


class _Trials(NamedTuple):
    """One component's failures, each tied with a partner that fails in (`start`, `end`]."""

    failed: Array
    start: Array
    end: Array
    partner: Lives
    hazard: Hazard  # the partner's

    @property
    def tied(self) -> Array:
        """Which rows are tied."""
        lower, upper = self.partner.lower, self.partner.upper
        if self.hazard.steps:
            return self.failed & (upper > self.start) & (upper <= self.end)
        return self.failed & (lower == self.start) & (upper == self.end)

    @property
    def survived(self) -> Array:
        """Which partners are known to have outlived the tied span."""
        return self.failed & ~self.tied & (self.partner.lower >= self.end)

    @property
    def gaps(self) -> Array:
        """The time from the tied span to the partner's later failure; infinite if there is none."""
        return np.where(self.survived, self.partner.upper - self.end, np.inf)

    def exposures(self) -> tuple[Array, Array]:
        """Return the partner's hazard over the tied span, and the weight, of each trial."""
        # A rounded failure can be recorded at the age of entry.
        start = np.maximum(self.start, np.nextafter(self.partner.entry, -np.inf))
        exposure = self.hazard.up_to(self.end) - self.hazard.up_to(start)
        at_risk = self.failed & (self.partner.lower > self.start)
        counted = self.tied | ((at_risk if self.hazard.steps else self.survived) & (exposure > 0))
        return exposure[counted], self.partner.weights[counted]

    def following(self, gap: float) -> Array:
        """Return what is known of the survivors within a gap after the tied span.

        The rows are their weights, the hazard that they survived, the hazard of the interval in
        which they failed (-1 if none begins within the gap), and the part of that within the gap.
        """
        _, lower, upper, weights = self.partner
        limit = self.end + gap
        at_end, at_lower, at_upper, at_limit = map(
            self.hazard.up_to, (self.end, lower, upper, limit)
        )
        fails = (upper < np.inf) & ((upper <= limit) | (lower < limit))
        if self.hazard.steps:
            at_lower = self.hazard.up_to(np.where(fails, np.nextafter(lower, -1), lower))
        before = np.maximum(np.minimum(at_lower, at_limit) - at_end, 0)
        within = np.where(fails, at_upper - at_lower, -1.0)
        inside = np.clip(at_limit - at_lower, 0, np.maximum(within, 0))
        return np.array([weights, before, within, inside])[:, self.survived]


def _after(following: Array, ratio: float) -> tuple[float, float]:
    """Return the survivors' failures and their exposure, as expected at a given hazard ratio."""
    weights, before, within, inside = following
    fails = within >= 0
    exposure, weights = weights @ before, weights[fails]
    within, inside = (ratio * np.maximum(part[fails], 1e-12) for part in (within, inside))
    chance = -np.expm1(-within)
    failures = weights @ (-np.expm1(-inside) / chance)
    lived = inside * (exprel(-inside) - np.exp(-within)) / chance
    return float(failures), float(exposure + weights @ lived / ratio)


def _following(both: Sequence[_Trials], gap: float) -> Array:
    return np.hstack([trials.following(gap) for trials in both])


def _sorted_gaps(both: Sequence[_Trials]) -> tuple[Array, Array]:
    """Return the gaps between two failures in order, and the number of systems up to each."""
    gaps = np.concatenate([trials.gaps for trials in both])
    weights = np.concatenate([trials.partner.weights for trials in both])
    order = gaps.argsort()[: np.count_nonzero(gaps < np.inf)]
    return gaps[order], weights[order].cumsum()


def _hazard_ratio(both: Sequence[_Trials]) -> tuple[float, float]:
    """Return the failures and the exposure soon after a partner's failure, by the EM algorithm."""
    (gaps, counts), gap = _sorted_gaps(both), np.inf
    if len(gaps) and counts[-1] > _FEWEST_GAPS:
        wanted = np.clip(counts[-1] / 2, _FEWEST_GAPS, _MOST_GAPS)
        gap = gaps[counts.searchsorted(wanted)] * (1 + 1e-6)
    following, ratio = _following(both, gap), 1.0
    for _ in range(100):
        failures, exposure = _after(following, ratio)
        ratio, previous = (failures + 1) / (exposure + 1 / _PRIOR_RATIO), ratio
        if abs(ratio / previous - 1) < 1e-6:
            break
    return failures, exposure


def _inspection_gap(both: Sequence[_Trials]) -> float:
    """Return the gap below which the most second failures are missing; 0 if none are."""
    gaps, counts = _sorted_gaps(both)
    if not len(gaps):
        return 0.0
    failures, exposure = _after(_following(both, np.inf), 1.0)
    ranks = np.geomspace(1, max(0.75 * counts[-1], 1), 16).round()
    limits = np.unique(gaps[counts.searchsorted(ranks - 0.5)]) * (1 - 1e-6)
    seen, parts = np.transpose([_after(_following(both, limit), 1.0) for limit in limits])
    shares = np.minimum(parts / exposure, 1.0)
    significant = bdtr(seen.round(), round(failures), shares) < _MISSING_LEVEL
    if not (significant & (seen <= _MISSING_SHARE * shares * failures)).any():
        return 0.0
    later_ratios = (failures - seen) / (exposure - parts + 1 / _PRIOR_RATIO)
    missing = np.maximum(later_ratios, 1.0) * parts - seen
    # A longer gap has to add more than the noise in its count.
    return float(limits[np.argmax(missing - np.sqrt(seen) / 2)])


def _tied(both: Sequence[_Trials]) -> float:
    return float(sum(trials.partner.weights @ trials.tied for trials in both)) / 2


def _test(both: Sequence[_Trials]) -> TieTest:
    """Compare the ties with their trials. Each tie is a trial of both components, so of half."""
    exposures, weights = np.hstack([trials.exposures() for trials in both])
    observed, size = _tied(both), weights.sum() / 2

    def mean(ratio: float) -> float:
        return float(weights @ -np.expm1(-max(ratio, 1.0) * exposures)) / 2

    def tail(ratio: float) -> float:
        if not observed:
            return 1.0
        return float(betainc(observed, size - observed + 1, min(mean(ratio) / size, 1.0)))

    failures, exposure = _hazard_ratio(both)
    # The ratio has a gamma posterior, over which the tail is averaged on the logit scale.
    posterior_mean = (failures + 1) / (exposure + 1 / _PRIOR_RATIO)
    extrapolation = _ERROR_PER_LOG * np.log(max(posterior_mean, 1.0))
    shape = 1 / (max(1 / (failures + 1), _LEAST_ERROR**2) + extrapolation**2)
    shares = expit(np.linspace(-8, 24, 129))
    ratios = posterior_mean * gammaincinv(shape, shares) / shape
    shock_pvalue = np.average([tail(ratio) for ratio in ratios], weights=shares * (1 - shares))
    explained = mean(posterior_mean if failures > 0 else 1.0)
    return TieTest(observed, mean(1.0), tail(1.0), explained, float(shock_pvalue))


def _exact(
    records: Records, design: Sequence[Array], window: float | None, resolution: float | None
) -> TieTest:
    """Test the ties among exact and right-censored times."""
    lives = [Lives.of(records, i) for i in (0, 1)]
    hazards = [margins.product_limit_hazard(component, design) for component in lives]
    failed = records.status == 1

    partner_ages = [records.own_ages(records.time[i])[1 - i] for i in (0, 1)]

    def trials(width: float | None) -> list[_Trials]:
        spans = [tied_span(ages, width) for ages in partner_ages]
        return [_Trials(failed[i], *spans[i], lives[1 - i], hazards[1 - i]) for i in (0, 1)]

    both = trials(window)
    observed = _tied(both)
    # Inspections give equal times, so they cannot explain a window's worth of unequal ones.
    mostly_equal = 2 * records.frequencies @ records.ties > observed
    # Times may be recorded more coarsely than their exact step, as months are in a count of days.
    # The next gap after a tie is then nearly a whole cell, and none shorter is missing.
    cell = 0.0
    if resolution and observed and resolution >= 2 * (records.failure_step or 0.0):
        cell = resolution
    skipped = max(window or 0.0, _SHORTEST_CELL * cell)
    gap = _inspection_gap(trials(skipped) if cell else both) if mostly_equal else 0.0
    width = skipped + gap if gap else max(window or 0.0, cell / 2)
    if width == (window or 0.0):
        return _test(both)
    # The test is of all gaps up to that width. Those that are not ties come off each count.
    wider, plain = _test(trials(width)), _test(both)
    untied = wider.observed - observed
    expected = max(wider.expected - untied, plain.expected)
    explained = max(wider.explained - untied, expected)
    pvalue, shock_pvalue = max(wider.pvalue, plain.pvalue), max(wider.shock_pvalue, plain.pvalue)
    gap = width - (window or 0.0) if gap else 0.0
    return TieTest(observed, expected, pvalue, explained, shock_pvalue, gap)


def _inspected(records: Records, design: Sequence[Array]) -> TieTest:
    """Test the ties among failures that lie between the same two inspections."""
    lives = [Lives.of(records, i) for i in (0, 1)]
    hazards = [margins.interval_fit(component, design).hazard for component in lives]
    failed, both = records.status < 0, []
    for i in (0, 1):
        start, end = (records.own_ages(x[i])[1 - i] for x in (records.lower, records.time))
        both.append(_Trials(failed[i], start, end, lives[1 - i], hazards[1 - i]))
    return _test(both)


def _symmetrised(records: Records) -> Records:
    """Return every row both ways round at half its weight, so that the labels do not matter."""
    records = replace(records, weights=records.frequencies / 2, masked=None)
    swapped = {name: pair[::-1] for name, pair in records.arrays().items() if pair.ndim == 2}
    return Records.joined([records, replace(records, **swapped)])


@quiet
def tie_test(problem: Problem) -> TieTest:
    """Test for an excess of ties: against independence, and against smooth dependence.

    Records whose intervals overlap without being equal add to every count alike, since nothing
    says how often they would. If no system could show a tie, all but `observed` are NaN.
    """
    records, design = problem.ranked, problem.design
    window = problem.window
    if records.unlabelled.any():
        records, design = _symmetrised(records), [np.tile(x, 2) for x in design]
    if not records.has_intervals:
        return _exact(records, design, window, problem.resolution)

    tests, lower, upper = [], records.lower, records.upper
    # A time may be exact only because the partner failed too, so these are compared among
    # themselves.
    if (exact := (records.status == 1).all(axis=0)).any():
        tests.append(
            _exact(records.take(exact), [x[:, exact] for x in design], window, problem.resolution)
        )
    equal = (lower[0] == lower[1]) & (upper[0] == upper[1])
    overlapping = (records.status != 0).all(axis=0) & ~equal & (lower < upper[::-1]).all(axis=0)
    if ((records.status < 0).all(axis=0) & ~overlapping).any():
        tests.append(_inspected(records, design))
    unordered = float(records.frequencies @ overlapping)
    if not tests:
        return TieTest(unordered, np.nan, np.nan, np.nan, np.nan)
    # Two kinds of tie are two chances to reject, for which Bonferroni's rule allows.
    observed, expected, _, explained, *_ = (np.sum(tests, axis=0) + unordered).tolist()
    _, _, pvalue, _, shock_pvalue, _ = np.minimum(len(tests) * np.min(tests, axis=0), 1.0).tolist()
    return TieTest(observed, expected, pvalue, explained, shock_pvalue, tests[0].inspection_gap)
