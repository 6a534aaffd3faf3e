"""What a repaired pair is expected to do, exactly where that is possible, and over its frailty.

Every figure is a sum of three parts, one for each of `CAUSES`:

    "outages", "failures"    the expected number up to the horizon
    "downtime"               the expected time with both components down
    "hazard"                 the cumulative hazard of the first outage
    "rate"                   1 over the mean time to it

With `series`, the last two are of the first failure. Figures have the shape (rows, replicates,
causes), with one replicate where they are exact.
"""

from functools import lru_cache

import numpy as np
from scipy.special import gammainccinv, gammaincinv, log_ndtr, ndtr, softmax

from bvreliability._util import Array
from bvreliability.distributions.repair import four_states, monte_carlo
from bvreliability.distributions.repair.monte_carlo import Effort
from bvreliability.distributions.repair.process import Paths, Process

_TOTALS = ("outages", "downtime", "failures")
# A frailty is integrated by the trapezoidal rule in its normal score. A mean life needs the strong.
_EXACT_SCORES = np.arange(-8, 6, 0.25)
_SCORES, _SCORES_OF_A_MEAN = np.arange(-3.5, 5), np.arange(-7.5, 5)
_HEAVIEST_TAIL = 0.98  # a mean that grows this fast with the rarity of a frailty has no average
_LOG_TIMES = np.arange(-40, 80, 0.02)  # around a typical life
_FEWEST_PATHS = 8


def frailty_scores(process: Process, figure: str, series: bool = False) -> Array:
    """Return the normal scores of the frailties at which a figure is computed."""
    if not np.any(process.values.get("frailty", 0.0)):
        return np.zeros(1)
    if series or process.is_markov:
        return _EXACT_SCORES
    return _SCORES_OF_A_MEAN if figure == "rate" else _SCORES


def _frailties(variance: Array, scores: Array) -> Array:
    """Return the quantiles of gamma frailties of mean 1, with a last axis for the scores."""
    shape = 1 / np.maximum(variance, 1e-12)[:, None]
    upper, lower = gammainccinv(shape, ndtr(-scores)), gammaincinv(shape, ndtr(scores))
    return np.where(
        shape < 1e10, np.maximum(np.where(scores > 0, upper, lower) / shape, 1e-90), 1.0
    )


def mixed(figure: str, parts: Array, shares: Array) -> Array:
    """Return the figure of a system drawn from several kinds, which lie along axis -3."""
    shares, total = shares[:, None, None], parts.sum(axis=-1, keepdims=True)
    if figure in _TOTALS or len(shares) == 1:
        return (shares * parts).sum(axis=-3)
    weights = shares * (-np.expm1(-total) if figure == "hazard" else 1.0)
    causes = (weights * np.nan_to_num(parts / total)).sum(axis=-3)
    down = causes.sum(axis=-1, keepdims=True)
    if figure == "rate":
        return np.nan_to_num(causes / down) / (shares / total).sum(axis=-3)
    up = np.maximum((shares * np.exp(-total)).sum(axis=-3), 1e-300)
    return np.where(down > 0, causes / down, down) * np.where(
        down < 0.5, -np.log1p(-down), -np.log(up)
    )


def expected(
    process: Process,
    figure: str,
    horizon: Array,
    effort: Effort,
    series: bool = False,
    paths: Paths | None = None,
) -> Array:
    """Return a figure, for each entry of `horizon`. `paths` are as for `monte_carlo.totals`.

    The frailty's mean is the process's `weakness`, and its squared coefficient of variation is
    the value "frailty".
    """
    scores, size = frailty_scores(process, figure, series), len(horizon)
    rows = np.arange(size).repeat(len(scores))
    variance = process.values.get("frailty", np.zeros(1)) + np.zeros(size)
    weakness = (process.weakness + np.zeros(size))[:, None] * (
        _frailties(variance, scores) if len(scores) > 1 else 1.0
    )
    process, horizon = process.take(rows).having(weakness=weakness.ravel()), horizon[rows]
    if series:
        parts = _first_failure(process, figure, horizon)[:, None]
    elif process.is_markov:
        parts = _exact(process, figure, horizon, paths and paths.take(rows))[:, None]
    else:
        # Only about three of the frailties have much weight.
        effort = effort._replace(paths=max(effort.paths // min(len(scores), 3), _FEWEST_PATHS))
        parts = _simulated(
            process, figure, horizon, effort, paths and paths.take(rows), len(scores)
        )
    parts = parts.reshape(size, len(scores), *parts.shape[1:])
    figures = mixed(figure, parts, softmax(-(scores**2) / 2))
    return _with_the_strongest(figures, parts, scores) if figure == "rate" else figures


def _with_the_strongest(rates: Array, parts: Array, scores: Array) -> Array:
    """Add to a mean life the systems beyond the lowest score, whose lives are a power of Z."""
    if len(scores) == 1:
        return rates
    lives, logs = 1 / parts[:, :2].sum(axis=-1), log_ndtr(scores[:2])
    power = np.log(lives[:, 0] / lives[:, 1]) / (logs[1] - logs[0])
    edge = log_ndtr(1.5 * scores[0] - 0.5 * scores[1])
    tail = lives[:, 0] * np.exp(power * logs[0] + (1 - power) * edge) / (1 - power)
    tail = np.where(power.mean(axis=1, keepdims=True) < _HEAVIEST_TAIL, np.abs(tail), np.inf)
    return np.nan_to_num(rates / (1 + tail * rates.sum(axis=-1))[..., None])


def _exact(process: Process, figure: str, horizon: Array, paths: Paths | None) -> Array:
    if figure == "rate":
        return four_states.outage_rate(process, len(horizon))
    if figure == "hazard":
        return four_states.first_outage(process, horizon)
    up = None if paths is None else paths.wait == 0
    return four_states.totals(process, horizon, up)[:, _TOTALS.index(figure)]


def _simulated(
    process: Process, figure: str, horizon: Array, effort: Effort, paths: Paths | None, kinds: int
) -> Array:
    """Simulate rows, of which each run of `kinds` is averaged and so must not share its errors."""
    if paths is not None:  # nor must the systems of a fleet
        run = monte_carlo.totals(process, horizon, effort, np.arange(len(horizon)), paths=paths)
    else:
        run = _from_new(
            _Key(process, horizon), "totals" if figure in _TOTALS else figure, effort, kinds
        )
    if figure == "hazard":
        return run[:, :, 0] + np.outer(process.shock * horizon, [1, 0, 0])[:, None]
    return run if figure == "rate" else run[:, :, _TOTALS.index(figure)]


class _Key:
    """A process and its horizons, as the key of a cache."""

    def __init__(self, process: Process, horizon: Array) -> None:
        self.process, self.horizon = process, horizon
        values = [(name, x.tobytes()) for name, x in process.values.items()]
        form = process.baselines, process.downtime, process.backup, process.renews
        self._content = *values, horizon.tobytes(), *form, process.replace_at

    def __hash__(self) -> int:
        return hash(self._content)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Key) and self._content == other._content


@lru_cache(maxsize=256)
def _from_new(key: _Key, figure: str, effort: Effort, kinds: int) -> Array:
    """Simulate once for all the figures that one run gives, and for all that ask again."""
    streams = np.arange(len(key.horizon)) % kinds
    if figure == "rate":
        return monte_carlo.outage_rate(key.process, effort, streams)
    return monte_carlo.totals(key.process, key.horizon, effort, streams, spared=figure == "hazard")


def _first_failure(process: Process, figure: str, horizon: Array) -> Array:
    def hazards(time: Array) -> Array:
        own = [process.gathered(i, 0 * time, time) * (i != process.backup) for i in (0, 1)]
        return np.nan_to_num(np.array([process.shock * time, *own]), nan=np.inf)

    if figure == "hazard":
        return hazards(horizon).T
    times = np.exp(_LOG_TIMES)[:, None] * (process.typical_life + 0 * horizon)
    mean = (np.exp(-hazards(times).sum(axis=0)) * times).sum(axis=0) * np.diff(_LOG_TIMES[:2])
    causes = hazards(mean)
    return (causes / causes.sum(axis=0) / mean).T
