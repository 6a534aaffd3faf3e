"""Profile likelihood along one linear function of the parameters."""

import numpy as np
from scipy.optimize import brentq

from bvreliability._util import Array
from bvreliability.errors import DataError
from bvreliability.estimation.constraints import ParameterSpace
from bvreliability.estimation.methods import maximise
from bvreliability.estimation.optimum import Optimum
from bvreliability.estimation.problem import Problem

# A limit further than this many e-folds from the estimate is 0 or infinite.
_FURTHEST = 45.0


class Profile:
    """The highest log-likelihood at each value of `row @ theta`."""

    def __init__(
        self, problem: Problem, space: ParameterSpace, optimum: Optimum, row: Array
    ) -> None:
        layout = problem.layout
        self._problem, self._optimum, self._row = problem, optimum, row
        zero = optimum.theta == -np.inf
        self.at_zero = bool(row[zero].any())
        start = np.where(zero & (row != 0), 0.0, optimum.theta)
        for block, span in zip(layout.blocks, layout.spans, strict=True):
            # Free coefficients could switch a rate off again, so they stay at 0 with it.
            if all(zero[target] and row[target] for target in block.targets):
                start[span] = 0.0
                space = space.holding(range(span.start, span.stop), start)
        self._space = space
        self.centre = float(row[row != 0] @ start[row != 0])
        spread = row @ optimum.cov_factor
        error = float(np.linalg.norm(spread))
        natural = float(np.abs(row * layout.scales(start) / problem.extent).max())
        self._bounds = (self.centre - _FURTHEST * natural, self.centre + _FURTHEST * natural)
        self._line = optimum.cov_factor @ spread / error**2 if error > 1e-9 * natural else 0 * row
        self.step = min(error, 2 * natural) if error > 1e-9 * natural else natural
        self._is_mu = layout.location is not None and bool(row[layout.location])
        if self._is_mu:
            self._bounds = (0.0, problem.latest_location)
            self.step = float(np.fmin(optimum.location_error or error or np.inf, self._bounds[1]))
        elif layout.unlogged[row != 0].all():
            self._bounds = (1e-4 * min(self.centre, 1.0), 1e3 * self.centre)
        self._known = {self.centre: start}

    def fit_at(self, value: float) -> Optimum | None:
        """Fit with the function fixed at `value`; None where the data are impossible."""
        nearest = min(self._known, key=lambda known: abs(known - value))
        start = self._known[nearest] + self._line * (value - nearest)
        try:
            optimum = maximise(self._problem, self._space.where(self._row, value), start=start)
        except DataError:
            return None
        self._known[value] = optimum.theta
        return optimum

    def drop(self, value: float) -> float:
        """Return how far the log-likelihood at `value` lies below its maximum."""
        optimum = self.fit_at(value)
        return np.inf if optimum is None else max(self._optimum.llf - optimum.llf, 0.0)

    def limit(self, side: int, drop: float) -> tuple[float, Array]:
        """Return the value on one `side` where the profile has fallen by `drop`, and its point."""
        seen = {} if self.at_zero else {self.centre: -np.sqrt(drop)}

        def excess(value: float) -> float:
            if value not in seen:
                seen[value] = np.sqrt(min(self.drop(value), 1e6)) - np.sqrt(drop)
            return seen[value]

        # From a rate of 0 the search starts at a typical rate, which may already be too far.
        outside = bool(excess(self.centre) > 0)
        direction = -side if outside else side
        end = self._bounds[direction > 0]
        near, distance = self.centre, self.step * 1.1 * np.sqrt(2 * min(drop, 50))
        while near != end:
            far = float(np.clip(self.centre + direction * distance, *self._bounds))
            if (excess(far) > 0) != outside:
                value = brentq(excess, near, far, xtol=1e-9 * self.step)
                return value, self._known.get(value, self._optimum.theta)
            near, distance = far, distance * 2
        return (end if self._is_mu else direction * np.inf), self._known.get(
            end, self._optimum.theta
        )
