"""Exact figures for constant hazards and exponential downtimes, when the pair is a Markov chain.

Its four states are both up, either one down, and both down. The last is kept in three copies, one
for each of `CAUSES`, so that every figure comes with its parts.
"""

import numpy as np
from scipy.linalg import expm

from bvreliability._util import Array
from bvreliability.distributions.repair.process import Process

#: What begins an outage: one cause that ends both or a failure to start, or one component's own
#: failure while its partner is down.
CAUSES = ("common", "component1", "component2")
_ALONE = (1, 2)  # the states in which component 1 or 2 alone is up
_COMMON = 3


def _generator(process: Process, size: int) -> tuple[Array, Array]:
    """Return the rates between states, and each state's rate of failures by cause."""
    rates, failing = np.zeros((size, 6, 6)), np.zeros((size, 6, 3))
    shock, repair = process.shock, 1 / process.values["downtime"]
    rates[:, 0, _COMMON], failing[:, 0, 0] = shock, 2 * shock
    for i, alone in enumerate(_ALONE):
        own, fails_to_start = process.hazard(i, np.ones(1)), process.fail_to_start(1 - i)
        if i != process.backup:
            rates[:, 0, _ALONE[1 - i]] = own * (1 - fails_to_start)
            rates[:, 0, _COMMON] += own * fails_to_start
            failing[:, 0, 1 + i] = own
            failing[:, 0, 0] += own * fails_to_start
        rates[:, alone, 0] = repair
        rates[:, alone, _COMMON] = failing[:, alone, 0] = shock
        rates[:, alone, _COMMON + 1 + i] = failing[:, alone, 1 + i] = own * process.load(i)
        rates[:, _COMMON:, alone] = repair[:, None]
    return rates - rates.sum(axis=2, keepdims=True) * np.eye(6), failing


def totals(process: Process, horizon: Array, up: Array | None = None) -> Array:
    """Return the outages, the time in them and the failures up to a horizon: (rows, 3, causes).

    `up` tells which components are up at first; by default both.
    """
    size = len(horizon)
    rates, failing = _generator(process, size)
    block = np.zeros((size, 12, 12))
    block[:, :6, :6], block[:, :6, 6:] = rates * horizon[:, None, None], np.eye(6)
    first = 0 if up is None else np.array([[_COMMON, 2], [1, 0]])[1 * up[0], 1 * up[1]]
    times = _exponential(block)[np.arange(size), first, 6:] * horizon[:, None]
    outages = np.einsum("rs,rsc->rc", times[:, :_COMMON], rates[:, :_COMMON, _COMMON:])
    return np.stack([outages, times[:, _COMMON:], np.einsum("rs,rsc->rc", times, failing)], axis=1)


def first_outage(process: Process, horizon: Array) -> Array:
    """Return the cumulative hazard of the first outage, shared out among its causes."""
    rates = _generator(process, len(horizon))[0]
    rates[:, _COMMON:] = 0.0
    chances = _exponential(rates * horizon[:, None, None])[:, 0]
    down, up = chances[:, _COMMON:].sum(axis=1), chances[:, :_COMMON].sum(axis=1)
    hazard = np.where(down < 0.5, -np.log1p(-down), -np.log(np.maximum(up, 1e-300)))
    return chances[:, _COMMON:] * np.where(down > 0, hazard / down, 0.0)[:, None]


def outage_rate(process: Process, size: int) -> Array:
    """Return 1 over the mean time to the first outage, shared out among its causes."""
    rates = _generator(process, size)[0]
    # The time in each state per unit of time with both up, which needs no subtraction.
    times = np.ones((size, _COMMON))
    for alone in _ALONE:
        times[:, alone] = rates[:, 0, alone] / -rates[:, alone, alone]
    flows = np.einsum("rs,rsc->rc", times, rates[:, :_COMMON, _COMMON:])
    return flows / times.sum(axis=1, keepdims=True)


def _exponential(matrices: Array) -> Array:
    """Return matrix exponentials, with NaN for those of rates that have overflowed."""
    finite = np.abs(matrices).max(axis=(1, 2)) < 1e30
    powers = np.maximum(expm(np.where(finite[:, None, None], matrices, 0.0)), 0)
    return np.where(finite[:, None, None], powers, np.nan)
