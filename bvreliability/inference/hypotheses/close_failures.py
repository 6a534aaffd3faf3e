"""A scan for an excess of short gaps between a system's two failures.

A survivor is exposed from its partner's failure to the end of its own record. If its hazard does
not depend on how long ago that was, each second failure falls within a gap x with a chance equal to
the share of the exposure that lies within x. The count of short gaps is then a sum of binomials, as
in the exact comparison of two Poisson rates. Shares are taken separately for each component and
each doubling of age, so that a hazard that changes with age does not look like an excess.

The scan tries round values of x, with a Bonferroni correction for their number. It needs no fit.
Exact ties are left out, since a model with a shock explains them without a window.
"""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, rel_entr
from scipy.stats import binom

from bvreliability._util import Array
from bvreliability.data.float_noise import DECIMAL_TOLERANCE
from bvreliability.data.records import NARROWEST_WINDOW, Records
from bvreliability.estimation.problem import Problem

_LEVEL = 0.01  # for the scan as a whole; the tolerated ratio makes false alarms far rarer
_SHORT = 0.05  # the largest share of the exposure that a scanned gap may hold
_TOLERATED = 2.0  # the hazard ratio within a short gap that smooth models can give
_MEAN_GAPS = 6.0  # in a window: 3 hold 95% of exponential delays, but their mean is uncertain
_MOST_INEXACT = 0.1  # the share of systems with a failure that may have one in an interval
_MOST_EXACT = 1000  # second failures for which the tail probability is computed exactly
_MOST_DOUBLINGS = 40  # of age, beyond which all younger ages are one stratum


class CloseFailures(NamedTuple):
    """An excess of systems whose two failures are close together, other than exact ties."""

    window: float  # a round gap that holds nearly all of the excess
    observed: int  # the systems with a gap above 0 and within the window
    expected: float  # how many of the second failures would be there by chance
    pvalue: float  # of the scan, allowing for the number of gaps that it tried


class _Survivors:
    """The components that outlived their partner, in strata of component and age."""

    def __init__(self, records: Records) -> None:
        later, rows = records.time.argmax(axis=0), np.arange(len(records))
        begins, ends = records.time[1 - later, rows], records.time[later, rows]
        used = (records.status[1 - later, rows] == 1) & (records.status[later, rows] >= 0)
        used &= ends > begins
        if records.ages is not None:
            begins, ends = (times + records.ages[later, rows] for times in (begins, ends))
        self._begins, self._ends, self._weights = (
            begins[used],
            ends[used],
            records.frequencies[used],
        )
        failed = records.status[later, rows][used] == 1
        # Masked rows do not say which component survived, so then the two are pooled.
        self._component = later[used] * (records.masked is None)
        ages = self._ends[failed]
        #: The gap before each second failure, and the number of systems that it stands for.
        self.gaps, self.systems = ages - self._begins[failed], self._weights[failed]
        self._noise = DECIMAL_TOLERANCE * ages
        oldest = ages.max(initial=0.0)
        doublings = np.minimum(np.floor(np.log2(oldest / ages)), _MOST_DOUBLINGS).astype(int)
        strata, stratum = np.unique(2 * doublings + self._component[failed], return_inverse=True)
        #: The number of second failures in each stratum.
        self.failures = np.bincount(stratum, self.systems)
        # Shifted up by floating-point noise, so that a failure at an edge is inside its stratum.
        tops = oldest * (1 + 1e-12) / 2.0 ** (strata // 2)
        bottoms = tops / 2 * (strata // 2 < _MOST_DOUBLINGS)
        self._strata = list(zip(strata % 2, bottoms, tops, strict=True))
        self._whole = self._exposures(np.inf)

    def _exposures(self, gap: float) -> Array:
        """Return each stratum's exposure within `gap` of the partner's failure."""
        ends = np.minimum(self._ends, self._begins + gap)
        weights = [self._weights * (self._component == i) for i in (0, 1)]
        return np.array(
            [
                (np.clip(ends, bottom, top) - np.clip(self._begins, bottom, top)) @ weights[i]
                for i, bottom, top in self._strata
            ]
        )

    def shares(self, gap: float) -> Array:
        """Return the share of each stratum's exposure that lies within `gap`."""
        whole = self._whole
        return np.divide(self._exposures(gap), whole, out=np.ones(len(whole)), where=whole > 0)

    def overall_share(self, gap: float) -> float:
        """Return the share of all exposure that lies within `gap`."""
        spells = self._ends - self._begins
        return float(np.minimum(spells, gap) @ self._weights / (spells @ self._weights))

    def within(self, gap: float) -> Array:
        """Return, for each second failure, its number of systems if it lies within `gap`, or 0."""
        return self.systems * (self.gaps <= gap + self._noise)


def find_window(problem: Problem) -> CloseFailures | None:
    """Return a window if short gaps are in excess; None if not, or if gaps cannot be scanned."""
    records = problem.records
    inexact = records.count((records.status < 0).any(axis=0))
    if inexact > _MOST_INEXACT * records.count(records.status.any(axis=0)):
        return None
    survivors = _Survivors(records)
    if not len(survivors.gaps):
        return None
    step = problem.resolution or records.failure_step
    oldest = records.own_ages(records.time).max()
    shortest = max(survivors.gaps.min() * (1 - 1e-6), 2 * NARROWEST_WINDOW * oldest)
    scanned = []
    for gap in _round_gaps(shortest, step):
        if survivors.overall_share(gap) > _SHORT:
            break
        scanned.append((gap, *_excess(survivors, gap)))
    if not scanned:
        return None
    gaps, pvalues, log_ratios = np.transpose(scanned)
    pvalues = pvalues * len(scanned)
    if pvalues.min() > _LEVEL:
        return None
    # The p-values of a large sample underflow, so the likelihood ratio locates the excess.
    clearest = gaps[np.where(pvalues <= _LEVEL, log_ratios, -np.inf).argmax()]
    mean_gap = np.average(survivors.gaps, weights=survivors.within(clearest)) - (step or 0.0) / 2
    window = next(_round_gaps(max(clearest, _MEAN_GAPS * mean_gap), step))
    observed, expected = (
        survivors.within(window).sum(),
        survivors.failures @ survivors.shares(window),
    )
    return CloseFailures(window, int(observed), float(expected), float(pvalues.min()))


def _round_gaps(shortest: float, step: float | None) -> Iterator[float]:
    """Yield 1, 2 and 5 times the powers of ten from `shortest` up, cut to whole rounding steps."""
    last = 0.0
    for power in count(int(np.floor(np.log10(shortest)))):
        for digit in (1, 2, 5):
            gap = float(f"{digit}e{power}")
            if step is not None:
                gap = float(f"{np.floor(gap / step + 1e-6) * step:.14g}")
            if gap >= shortest and gap > last:
                yield (last := gap)


def _excess(survivors: _Survivors, gap: float) -> tuple[float, float]:
    """Return the p-value of the number of failures within `gap`, and its log likelihood ratio."""
    shares, failures = survivors.shares(gap), survivors.failures.astype(np.int64)
    chances = np.minimum(_TOLERATED * shares / (1 + (_TOLERATED - 1) * shares), 1.0)
    observed, expected, total = int(survivors.within(gap).sum()), failures @ chances, failures.sum()
    if observed <= expected:
        return 1.0, 0.0
    log_ratio = rel_entr(observed, expected) + rel_entr(total - observed, total - expected)
    if total > _MOST_EXACT:  # one binomial with the same mean varies more, so this is conservative
        return float(bdtrc(observed - 1, total, expected / total)), float(log_ratio)
    pmf = np.ones(1)
    for size, chance in zip(failures, chances, strict=True):
        pmf = np.convolve(pmf, binom.pmf(np.arange(size + 1), size, chance))
    return float(pmf[observed:].sum()), float(log_ratio)
