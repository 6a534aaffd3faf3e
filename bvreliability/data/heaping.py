"""Finding the period at which recorded times heap up, where rounding does not show it.

Ages in days between dates known only to the month are near multiples of 30.4, but their only exact
step is 1. So it is with days that were converted to years and rounded, and with days that
daylight-saving time made an hour short. Dates that skip the weekends heap at multiples of 7. A tie
is a gap of 0, which is a multiple of every period, so whatever heaps the gaps also makes ties.

The candidates are the peaks of the mean of cos(2 pi time / period), which one Fourier transform
gives for all periods. A peak is tested by the likelihood ratio of a von Mises distribution of the
phases against a uniform one, with Bonferroni's allowance for the search.
"""

import numpy as np
from scipy.special import i0

from bvreliability._util import Array
from bvreliability.data.records import Records

_LEVEL = 1e-3
_MOST_BINS, _PADDING, _MOST_PEAKS = 1 << 16, 8, 200
_LEAST_SCORE = 3.5  # standard errors; no lower peak could pass the test
# From the first of these mean cosines up, all the times are near multiples of the period. From the
# second, they are so near that two multiples are enough to show it.
_ON_A_GRID, _ON_A_SHARP_GRID = 0.7, 0.995
# Weaker heaping counts up to a month of days, and if it is sharp enough to show at half its period
# too. Long or smooth waves, such as seasons, are no rounding.
_LEAST_COSINE, _MOST_STEPS, _FEWEST_VALUES, _LEAST_OVERTONE = 0.05, 32, 30, 0.25


def recording_step(records: Records) -> float | None:
    """Return how coarsely the failures were recorded: their period of heaping, or their step."""
    failed, weights = records.status == 1, records.frequencies
    step = records.failure_step
    both = failed.all(axis=0)
    failed[1] &= ~records.ties  # a tie is one date
    # Ages can heap for other reasons, such as a service every 500 hours, so only a grid counts.
    counts = np.broadcast_to(weights, failed.shape)[failed]
    grid = _longest_period(records.time[failed], step, counts, _ON_A_GRID)
    since_entry = records.time - (0.0 if records.entry is None else records.entry)
    gaps = np.abs(since_entry[0] - since_entry[1])[both]
    period = heaping_period(gaps, grid or step, weights[both]) or grid
    return _rounded(period, step) if period else step


def heaping_period(spans: Array, step: float | None, weights: Array | None = None) -> float | None:
    """Return the longest period at whose multiples some spans of time heap up, if there is one.

    `step` is the exact step of the spans, if they have one. The period is over twice as long.
    """
    grid = _longest_period(spans, step, weights, _ON_A_GRID)
    finest = grid or step
    period = (finest and _longest_period(spans, finest, weights, _LEAST_COSINE)) or grid
    return _rounded(period, step) if period else None


def _rounded(period: float, step: float | None) -> float:
    """Keep three digits of the number of steps, which is the same in every time unit."""
    return float(f"{float(f'{period / step:.3g}') * step:.12g}") if step else period


def _longest_period(
    spans: Array, step: float | None, weights: Array | None, least_cosine: float
) -> float | None:
    """Return the longest period with a significant mean cosine of at least `least_cosine`."""
    if not spans.any():
        return None
    width = max(step or 0.0, spans.max() / _MOST_BINS)
    counts = np.bincount(np.round(spans / width).astype(np.intp), weights).astype(float)
    bins, size = np.flatnonzero(counts), _PADDING << len(counts).bit_length()
    is_weak = least_cosine < _ON_A_GRID
    if not counts[1:].any() or (is_weak and (width != step or len(bins) < _FEWEST_VALUES)):
        return None
    # The spans of 0 are the ties in question, and so are no evidence.
    scores = (np.fft.fft(counts, size).real - counts[0]) / np.sqrt(counts[1:].sum() / 2)
    needed = np.log(len(counts) / _LEVEL)
    peaks = np.arange(size // _MOST_STEPS if is_weak else 1, int(0.45 * size))
    least = np.maximum(scores[peaks - 1], scores[peaks + 1]).clip(min=_LEAST_SCORE)
    for peak in peaks[scores[peaks] >= least][:_MOST_PEAKS]:
        score = scores[peak]
        if score < scores[int(0.8 * peak) : int(1.2 * peak) + 1].max():
            continue  # a side lobe
        if is_weak and (score**2 / 2 < needed or scores[2 * peak] < _LEAST_OVERTONE * score):
            continue
        period, cosine, log_ratio = _fit_period(bins, counts[bins], size / peak)
        if cosine >= least_cosine and log_ratio > needed:
            return width * (round(period) if is_weak else period)
    return None


def _fit_period(spans: Array, counts: Array, period: float) -> tuple[float, float, float]:
    """Return the period by least squares, the mean cosine, and the log of the likelihood ratio."""
    multiples = np.round(spans / period).astype(np.intp)
    if not multiples.any():
        return period, 0.0, 0.0
    fitted = float((counts * multiples) @ spans / ((counts * multiples) @ multiples))
    if counts @ np.cos(2 * np.pi * spans / fitted) > counts @ np.cos(2 * np.pi * spans / period):
        period = fitted
    cosines, kept = np.cos(2 * np.pi * spans / period), spans > 0
    is_sharp = np.average(cosines[kept], weights=counts[kept]) >= _ON_A_SHARP_GRID
    if not (is_sharp and multiples[kept].all() and np.ptp(multiples) > 0):
        # Many short spans, or many around one value, would pass for a heap without any period.
        commonest = 1 + np.bincount(multiples, counts)[1:].argmax()
        kept = (multiples > 0) & (multiples != commonest)
        if len(np.unique(multiples[kept])) < 3:
            return period, 0.0, 0.0
    cosine = np.average(cosines[kept], weights=counts[kept])
    concentration = 2 * cosine / max(1 - cosine**2, 0.5)
    log_ratio = counts[kept].sum() * (concentration * cosine - np.log(i0(concentration)))
    return period, float(cosine), float(log_ratio)
