"""Why a search has no ordinary maximum: the likelihood is flat, levels off, or is unbounded."""

from functools import cached_property

import numpy as np
from scipy.linalg import qr

from bvreliability._util import Array
from bvreliability.estimation.optimum import REACH
from bvreliability.estimation.surface import State, Surface

#: A log parameter beyond this has run off to infinity.
LOG_LIMIT = 100.0
_UNLOGGED_LIMIT = 1e7
_STEEP = 100.0  # a shape above this can overflow the time scale
_STILL_RISING = 1e-3  # the slope, at a limit, of a likelihood that has no bound
_UNMOVED = 1e-5  # a parameter's share in a direction that is only rounding
_DISTANCES = (8.0, 50.0)  # e-folds at which a level direction is inspected
_FALL = 1e-5  # a loss of log-likelihood there that shows it is not flat
_ALONG = 0.5  # e-folds along the tangent of a ridge, from which its crest is found again
_CONFIRMED = 0.1  # the share of the fall that a curvature predicts, which shows it to be real
_UNSEEN = 1e-6  # a curvature too slight to confirm: a standard error of 1000 e-folds


class Diagnosis(Surface):
    """Names the directions in which the data give no finite estimate."""

    def escaped(self, state: State) -> list[int]:
        """Return the free coordinates that have passed their limit."""
        beyond = np.flatnonzero(np.abs(state.finite) > self._limits).tolist()
        free = [j for j in beyond if not state.zero[j] and self._space.basis[j].any()]
        return [j for j in free if j != self._layout.location]

    @cached_property
    def _limits(self) -> Array:
        limits = np.where(self._layout.logged, LOG_LIMIT, 3 * LOG_LIMIT / self._extent)
        return np.where(self._layout.unlogged, _UNLOGGED_LIMIT, limits)

    def overflowed(self, state: State) -> list[int]:
        """Return the shapes that were still rising when a search stalled on overflow."""
        return np.flatnonzero(self._layout.scales(state.finite) > _STEEP).tolist()

    def unbounded(self, state: State) -> bool:
        """Tell whether the likelihood is still rising at a state that has escaped."""
        slopes = state.grad * self._layout.scales(state.finite)
        return bool(np.abs(self._space.basis.T @ slopes).max() > _STILL_RISING)

    def false_curvatures(self, state: State, sizes: Array, vectors: Array, weak: Array) -> Array:
        """Tell which of the `weak` curvatures `sizes`, along `vectors`, belong to no maximum.

        Beside a curved ridge the Hessian has a curvature along it, in proportion to what is left
        of the slope. So a step is taken to each side, and the likelihood is maximised again in the
        directions that are not weak. At a maximum this profile falls on both sides, by about what
        the curvature predicts. On a ridge there is a side where it does not.
        """
        false, across = np.zeros(len(sizes), dtype=bool), vectors[:, ~weak]
        for j in np.flatnonzero(weak):
            # In its log, a parameter just above 0 has next to no curvature at a true maximum too.
            if sizes[j] < _UNSEEN and np.abs(vectors[:, j]).argmax() not in self._space.may_vanish:
                false[j] = True
                continue
            step = _ALONG * vectors[:, j]
            highest = state.llf - _CONFIRMED * sizes[j] * _ALONG**2 / 2
            sides = (self._state(state.finite + move, state.zero) for move in (step, -step))
            false[j] = any(near and self._ridge_top(near, across).llf > highest for near in sides)
        return false

    def separated(self, level: Array, state: State) -> Array:
        """Recombine level directions so that each moves as few parameters as it can."""
        if not level.shape[1]:
            return level
        rows = self._layout.affine[0]
        loads = rows / np.linalg.norm(rows, axis=1, keepdims=True) @ level
        pivots = qr(loads.T, mode="r", pivoting=True)[1][: level.shape[1]]
        level = level @ np.linalg.inv(loads[pivots])
        # One unit along a direction changes no row's log parameter by much more than 1.
        moved = np.abs(level) * (self._extent / self._layout.scales(state.finite))[:, None]
        return np.where(moved > _UNMOVED * moved.max(axis=0), level, 0.0) / moved.max(axis=0)

    def ridge(self, state: State, flat: Array, across: Array) -> Array | None:
        """Return a maximum on each side along each flat direction; None if all lie straight ahead.

        Only a sum of rates may be known, for example, and that is a curve in their logs.
        """
        points, curved = [], False
        for direction in (*flat.T, *-flat.T):
            point = state.finite + REACH * direction
            if self._value(point, state.zero) < state.llf - _FALL and (
                near := self._state(state.finite + _ALONG * direction, state.zero)
            ):
                crest = self._ridge_top(near, across)
                if crest.llf > state.llf - _FALL:
                    point, curved = crest.finite, True
            points.append(point)
        return np.where(state.zero, -np.inf, points) if curved else None

    def classified(self, state: State, level: Array, frozen: list[int]) -> tuple[Array, Array]:
        """Split level directions into flat ones, and those that fall on one side only."""
        flat, runaway = [], []
        for direction in level.T:
            moves = [sign * distance * direction for distance in _DISTANCES for sign in (1, -1)]
            falls = [self._value(state.finite + m, state.zero) < state.llf - _FALL for m in moves]
            ahead, behind = falls[:2] if any(falls[:2]) else falls[2:]
            if ahead == behind:
                flat.append(direction)
            else:
                runaway.append(-direction if ahead else direction)
        if frozen:
            # Parameters that follow a frozen one stop short of the limit, but are no estimates.
            scales = self._layout.scales(state.finite)
            far = (np.abs(state.finite) > 0.3 * LOG_LIMIT) & (self._layout.logged | (scales > 1))
            far[frozen] = True
            outwards = np.diag(np.sign(state.finite) * scales / self._extent)
            runaway += list(outwards[far & ~state.zero])
        size = len(state.finite)
        return np.reshape(flat, (-1, size)).T, np.reshape(runaway, (-1, size)).T
