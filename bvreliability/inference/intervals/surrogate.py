"""A smooth surrogate for a simulated quantity, to steer the search for its limits.

Such a quantity is a sum of parts, each close to a product of powers of the parameters. So the log
of each part is made linear in theta, by central differences on common random numbers. The surrogate
only chooses the point of the likelihood region at which the quantity is then computed. An error in
it moves that point along the boundary, which changes the limit only to the second order.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from bvreliability._util import Array
from bvreliability.estimation.ascent import Taylor
from bvreliability.inference.intervals.modified_root import Extreme, Region

_STEP, _EXACT_STEP = 0.15, 1e-4  # in a log parameter
# The misfit of the link, at an extreme, beyond which the surrogate is made again there.
_MISFIT, _EXACT_MISFIT = 0.1, 1e-3
_MOST_PASSES = 4
# The relative error allowed in a limit: at least, and per unit of its link's distance.
_AIM, _AIM_PER_DISTANCE = 0.006, 0.01


class Surrogate:
    """The link of one cell as a `Function`. It is fitted at the first theta that it is given."""

    def __init__(self, cell: Any) -> None:
        self._cell: Any = cell
        self._anchor: Array | None = None
        extremes = [np.maximum(np.abs(x).max(axis=1), 1) for x in cell.covariates]
        extent = np.concatenate([np.ones(len(cell.layout.base)), *extremes])
        self._steps = (_EXACT_STEP if cell.is_exact else _STEP) / extent

    def _fit(self, theta: Array) -> None:
        log_parts, self._gain = self._cell.parts_near(theta)
        free = np.flatnonzero(np.isfinite(theta))
        moves = np.eye(len(theta))[free] * self._steps[free, None]
        logs = log_parts(theta + np.vstack([np.zeros(len(theta)), moves, -moves]))
        present = np.isfinite(logs).all(axis=0)
        ahead, behind = logs[1:, present].reshape(2, len(free), -1)
        self._anchor, self._logs = theta, logs[0, present]
        self._slopes = np.zeros((len(theta), present.sum()))
        self._slopes[free] = (ahead - behind) / (2 * self._steps[free, None])
        self._link = self._rough(theta)

    def _rough(self, theta: Array) -> float:
        return self._cell.evaluate(theta[None], False).item()

    def __call__(self, theta: Array, basis: Array) -> Taylor:
        """Return the link, and its derivatives along the columns of `basis`."""
        if self._anchor is None:
            self._fit(theta)
            self._central_link = self._link
        if not len(self._logs):
            return self._link, np.zeros(basis.shape[1]), np.zeros((basis.shape[1],) * 2)
        logs = self._logs + np.nan_to_num(theta - self._anchor, posinf=0, neginf=0) @ self._slopes
        shares, slopes = softmax(logs), basis.T @ self._slopes
        grad = slopes @ shares
        hess = (slopes * shares) @ slopes.T - np.outer(grad, grad)
        link = self._link + self._gain * (logsumexp(logs) - logsumexp(self._logs))
        return link, self._gain * grad, self._gain * hess

    def precise_enough(self, extreme: Extreme) -> Any:
        """Return the cell with the precision that its limit at an extreme needs."""
        distance = abs(extreme.link - self._central_link)
        return replace(
            self._cell, aim=np.nanmax([self._cell.aim, _AIM, _AIM_PER_DISTANCE * distance])
        )

    def extreme(self, region: Region, side: int, z: float) -> Extreme:
        """Do as `Region.extreme`, fitting the surrogate again wherever it has strayed."""
        found, misfit = [], _EXACT_MISFIT if self._cell.is_exact else _MISFIT
        for remaining in reversed(range(_MOST_PASSES)):
            extreme = region.extreme(self, side, z)
            found.append(extreme._replace(link=self._rough(extreme.theta)))
            if extreme.is_open or not (remaining and abs(found[-1].link - extreme.link) > misfit):
                break
            self._fit(extreme.theta)
        return max(found, key=lambda one: np.fmax(side * one.link, -np.inf))
