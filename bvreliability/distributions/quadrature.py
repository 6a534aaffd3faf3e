"""Many positive integrals at once, from the logs of their integrands, to about ten digits.

Each panel is sampled at 33 Chebyshev points. If the integrand's Chebyshev coefficients have died
out, their number gives the Gauss rule that the panel needs. If not, the panel loses its negligible
ends and is halved. Working in logs lets a range of thousands close in on its peak in a few rounds.
SciPy's adaptive rules take one integral at a time, and do not hand over nodes for derivatives.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, legendre

from bvreliability._util import Array
from bvreliability.distributions.jets import sum_terms

#: The log of the integrand, from the number of the integral and the variable: two flat arrays.
Integrand = Callable[[Array, Array], Array]

_TOLERANCE, _ROUNDING = 1e-10, 1e-13
_NEGLIGIBLE = 30.0  # e-folds below the integral
_DEEPEST, _MOST_PANELS = 40, 200  # beyond these, what is left is rounding noise
_POINTS = (chebyshev.chebpts2(33) + 1) / 2
_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(2 * _POINTS - 1, 32)).T[:, ::-1]
_RESOLVED = 30  # coefficients, at most, in a finished panel
_GAUSS = np.zeros((2, 19, 18))  # nodes and weights, by the number of nodes
for _n in range(1, 19):
    _GAUSS[:, _n, :_n] = (np.array(legendre.leggauss(_n)) + [[1], [0]]) / 2


def nodes(integrand: Integrand, *edges: Array | float) -> tuple[Array, Array, Array]:
    """Return the integral that each node belongs to, in order, the nodes and their log weights.

    Each of `edges` has an entry for every integral: its ends, and between them any places where
    the integrand has a kink or may have a narrow peak.
    """
    cuts = np.array(np.broadcast_arrays(*edges), dtype=float).reshape(len(edges), -1)
    low, high, size = cuts[:-1].ravel(), cuts[1:].ravel(), cuts.shape[1]
    owner = np.tile(np.arange(size), len(edges) - 1)
    owner, low, high = owner[high > low], low[high > low], high[high > low]
    floor, finished = np.full(size, -np.inf), list[Array]()
    while len(owner):
        x = low[:, None] + (high - low)[:, None] * _POINTS
        logs = np.fmax(integrand(np.repeat(owner, len(_POINTS)), x.ravel()), -np.inf)
        logs, gaps = logs.reshape(x.shape), np.log((high - low)[:, None] * np.diff(_POINTS))
        # A lower bound on each integral, which a spike at one point cannot inflate.
        np.maximum.at(floor, owner, (np.minimum(logs[:, 1:], logs[:, :-1]) + gaps).max(axis=1))
        live = np.maximum(logs[:, 1:], logs[:, :-1]) + gaps >= floor[owner, None] - _NEGLIGIBLE
        top = logs.max(axis=1)
        allowed = _TOLERANCE * np.exp(floor[owner] - top) / (high - low) + _ROUNDING * np.abs(top)
        large = np.abs(np.exp(logs - top[:, None]) @ _COEFFICIENTS) > allowed[:, None]
        degree = (len(_POINTS) - large.argmax(axis=1)) * large.any(axis=1)
        done = (degree <= _RESOLVED) | (np.bincount(owner)[owner] > _MOST_PANELS)
        done, used = done | (len(finished) == _DEEPEST), live.any(axis=1) & (top > -np.inf)
        finished.append(np.array([owner, low, high, degree // 2 + 2])[:, used & done])
        rest = np.flatnonzero(used & ~done)
        low = x[rest, live[rest].argmax(axis=1)]
        high = x[rest, -1 - live[rest, ::-1].argmax(axis=1)]
        owner, middle = np.tile(owner[rest], 2), (low + high) / 2
        low, high = np.append(low, middle), np.append(middle, high)
    table = np.hstack([np.empty((4, 0)), *finished])
    # An integral of 0 gets one node with no weight.
    idle = np.flatnonzero(np.bincount(table[0].astype(np.intp), minlength=size) == 0)
    table = np.hstack([table, [idle, cuts[0, idle], cuts[0, idle], np.ones(len(idle))]])
    owner, low, high, count = table[:, np.argsort(table[0], kind="stable")]
    places, weights = _GAUSS[:, count.astype(np.intp)]
    panel, width = np.nonzero(weights)[0], high - low
    x = low[panel] + width[panel] * places[weights > 0]
    return owner[panel].astype(np.intp), x, np.log(width[panel] * weights[weights > 0])


def integrate(integrand: Integrand, *edges: Array | float) -> Array:
    """Return the log of each integral. The arguments are those of `nodes`."""
    owner, x, log_weights = nodes(integrand, *edges)
    logs = np.fmax(integrand(owner, x) + log_weights, -np.inf)
    total, top = sum_terms(1.0, logs, np.flatnonzero(np.diff(owner, prepend=-1)))
    return np.log(total) + top
