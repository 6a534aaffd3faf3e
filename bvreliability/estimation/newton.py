"""Newton's method with exact zeros, and the checks that verify or diagnose its answer."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from bvreliability._util import Array
from bvreliability.estimation.constraints import ParameterSpace
from bvreliability.estimation.layout import Layout
from bvreliability.estimation.likelihood import Likelihood

MAXITER = 300
#: A log parameter beyond this has run off to infinity.
LIMIT = 100.0
_SHAPE_LIMIT, _STEEP = 1e7, 100.0
_LONGEST_STEP = 3.0
# The squared distance to the optimum, in standard errors, at which to stop.
_DECREMENT = 1e-15
_PROBES = (2.0, 8.0, 25.0)


@dataclass(frozen=True, eq=False)
class Optimum:
    """The end of a search. Directions are columns, in the coordinates of a point."""

    theta: Array
    llf: float
    cov_factor: Array  # the covariance is root @ root.T
    flat: Array  # directions that the data do not determine
    runaway: Array  # directions in which the likelihood never stops rising
    stationary: bool
    unbounded: bool = False
    method: str = "newton"
    path: list[float] = field(default_factory=list)
    #: The standard error of a location that is not normal, and so has no part in `root`.
    location_error: float | None = None

    @property
    def converged(self) -> bool:
        """Whether the point is a verified maximum."""
        return self.stationary and not self.runaway.shape[1]

    @property
    def reached_top(self) -> bool:
        """Whether `llf` is the likelihood's finite upper limit, though estimates may run away."""
        return self.stationary and not self.unbounded


class _State(NamedTuple):
    finite: Array  # for a parameter at zero, its size relative to those tied to it
    zero: Array
    llf: float
    grad: Array
    hess: Array
    natural_grad: Array
    natural_hess: Array


def in_logs(layout: Layout, values: Array, grad: Array, hess: Array) -> tuple[Array, Array]:
    """Turn derivatives in the natural values into derivatives in the point."""
    factor = np.where(layout.logged, values, 1.0)
    live = factor != 0
    grad = np.where(live, grad * factor, 0.0)
    hess = np.where(live[:, None] & live, hess * factor[:, None] * factor, 0.0)
    return grad, hess + np.diag(grad * layout.logged)


class Search:
    """One maximisation. `reach` bounds the whitened covariates, one entry per parameter."""

    def __init__(
        self, likelihood: Likelihood, layout: Layout, space: ParameterSpace, extent: Array
    ) -> None:
        self._likelihood, self._layout, self._space, self._extent = (
            likelihood,
            layout,
            space,
            extent,
        )
        self._frozen: list[int] = []

    def _values(self, finite: Array, zero: Array) -> Array:
        return np.where(zero, 0.0, self._layout.natural(finite))

    def _value(self, finite: Array, zero: Array) -> float:
        if (self._layout.scales(finite) <= 0).any():
            return -np.inf
        llf = self._likelihood.value(self._values(finite, zero))
        return llf if np.isfinite(llf) else -np.inf

    def _state(self, finite: Array, zero: Array) -> _State | None:
        if (self._layout.scales(finite) <= 0).any():
            return None
        values = self._values(finite, zero)
        llf, natural_grad, natural_hess = self._likelihood.derivatives(values)
        grad, hess = in_logs(self._layout, values, natural_grad, natural_hess)
        if not np.isfinite(llf + hess.sum()):
            return None
        return _State(finite, zero, llf, grad, hess, natural_grad, natural_hess)

    def _free(self, state: _State) -> Array:
        """Return the directions still open, orthonormal in units of a natural step."""
        held = [group[0] for group in self._space.groups if state.zero[group[0]]] + self._frozen
        held += [] if self._layout.mu is None else [self._layout.mu]
        scales = self._layout.scales(state.finite)
        if not len(self._space.rows):
            return np.delete(np.diag(scales), held, axis=1) if held else np.diag(scales)
        basis = self._space.holding(held, state.finite).basis
        return scales[:, None] * np.linalg.qr(basis / scales[:, None])[0]

    def run(self, start: Array, maxiter: int) -> Optimum | None:
        """Climb from `start`; return None if the likelihood is zero there."""
        zero, absent = self._space.zero.copy(), start == -np.inf
        for group in self._space.groups if absent.any() else ():
            zero[group] = absent[group].all()
        state = self._state(self._space.project(np.where(absent, 0.0, start)), zero)
        if state is None:
            return None
        path = [state.llf]
        while True:
            self._freeze(state)
            free = self._free(state)
            sizes, vectors = np.linalg.eigh(-free.T @ state.hess @ free)
            vectors = free @ vectors
            slopes = vectors.T @ state.grad
            floor = 1e-9 + 1e-13 * np.abs(sizes).max(initial=0.0)
            curved = np.abs(sizes) > floor
            steps = np.where(curved | (np.abs(slopes) > 2 * floor), slopes, 0.0)
            steps = steps / np.maximum(np.abs(sizes), floor)
            gain = steps @ slopes
            # A saddle has no slope to follow, so step along its upward curve.
            steps = np.where(
                sizes < -floor, np.copysign(np.maximum(np.abs(steps), 0.5), slopes), steps
            )
            stationary = (
                gain < _DECREMENT * (1 + abs(state.llf) * 1e-5) and not (sizes < -floor).any()
            )
            better = self._snapped(state)
            if better is None and not stationary:
                step = vectors @ np.clip(steps, -_LONGEST_STEP, _LONGEST_STEP)
                better = self._line_search(state, step, gain)
                # Rounding can hide the last sliver of gain.
                stationary = better is None and gain < 1e-7 and not (sizes < -1e-6).any()
            level = np.zeros((len(start), 0))
            if better is None and stationary:
                level = self._separated(vectors[:, sizes <= floor], state)
                better = self._released(state) or self._probed(state, level)
            if better is None or len(path) > maxiter:
                break
            state = better
            path.append(state.llf)
        if better is None and not stationary and self._layout.scales(state.finite).max() > _STEEP:
            # The clock overflowed while the shape was still rising.
            stationary, self._frozen = True, [len(self._layout.base) - 1]
        good = sizes > floor
        flat, runaway = self._classified(state, level)
        return Optimum(
            theta=np.where(state.zero, -np.inf, state.finite),
            llf=state.llf,
            cov_factor=vectors[:, good] / np.sqrt(sizes[good]),
            flat=flat,
            runaway=runaway,
            stationary=bool(stationary and better is None),
            unbounded=self._unbounded(state),
            path=path,
        )

    def _noise(self, llf: float) -> float:
        return 1e-12 + 1e-14 * abs(llf)

    def _line_search(self, state: _State, step: Array, gain: float) -> _State | None:
        # Close to the optimum the gain is below the rounding of the log-likelihood itself.
        slack = self._noise(state.llf) if gain < 1e-7 else 0.0
        trial = self._state(state.finite + step, state.zero)
        if trial is not None and trial.llf > state.llf - slack:
            closer = abs(trial.grad @ step) < 0.9 * abs(state.grad @ step)
            if trial.llf > state.llf + slack or closer:
                return trial
        for shrink in 0.35 ** np.arange(1, 22):
            finite = state.finite + shrink * step
            if self._value(finite, state.zero) > state.llf + self._noise(state.llf) and (
                trial := self._state(finite, state.zero)
            ):
                return trial
        return None

    def _snapped(self, state: _State) -> _State | None:
        """Set a parameter to exactly 0 if a Newton step on its natural scale would cross 0."""
        members = self._space.members
        slopes, bends = members @ state.grad, (members @ state.hess * members).sum(axis=1)
        for group, slope, bend in zip(self._space.groups, slopes, bends, strict=True):
            if slope < 0 and 2 * slope <= bend:
                zero = state.zero.copy()
                zero[group] = True
                if self._value(state.finite, zero) >= state.llf - self._noise(state.llf):
                    finite = state.finite.copy()
                    finite[group] -= finite[group].max()
                    if trial := self._state(finite, zero):
                        return trial
        return None

    def _released(self, state: _State) -> _State | None:
        """Free a parameter from 0 if the likelihood rises away from it."""
        for group in self._space.groups:
            if not state.zero[group[0]]:
                continue
            direction = np.exp(state.finite[group])
            slope = direction @ state.natural_grad[group]
            if not slope > 0:
                continue
            bend = -direction @ state.natural_hess[np.ix_(group, group)] @ direction
            zero = state.zero.copy()
            zero[group] = False
            for size in slope / np.fmax(bend, slope) * 0.1 ** np.arange(8):
                finite = state.finite.copy()
                finite[group] += np.log(size)
                if self._value(finite, zero) > state.llf + 1e-8 and (
                    trial := self._state(finite, zero)
                ):
                    return trial
        return None

    def _freeze(self, state: _State) -> None:
        limits = np.where(self._layout.logged, LIMIT, 3 * LIMIT / self._extent)
        if self._layout.shape is not None and not self._layout.logged[self._layout.shape]:
            limits[self._layout.shape] = _SHAPE_LIMIT
        if self._layout.mu is not None:
            limits[self._layout.mu] = np.inf
        beyond = (np.abs(state.finite) > limits) & ~state.zero
        self._frozen = np.flatnonzero(beyond & self._space.basis.any(axis=1)).tolist()

    def _unbounded(self, state: _State) -> bool:
        if not self._frozen:
            return False
        slopes = state.grad * self._layout.scales(state.finite)
        return bool(np.abs(self._space.basis.T @ slopes).max() > 1e-3)

    def _separated(self, level: Array, state: _State) -> Array:
        """Recombine level directions so that each moves as few parameters as it can."""
        if not level.shape[1]:
            return level
        rows = self._layout.affine[0]
        loads = rows / np.linalg.norm(rows, axis=1, keepdims=True) @ level
        pivots = qr(loads.T, mode="r", pivoting=True)[1][: level.shape[1]]
        level = level @ np.linalg.inv(loads[pivots])
        # One unit along a direction changes no row's log parameter by much more than 1.
        moved = np.abs(level) * (self._extent / self._layout.scales(state.finite))[:, None]
        return np.where(moved > 1e-5 * moved.max(axis=0), level, 0.0) / moved.max(axis=0)

    def _probed(self, state: _State, level: Array) -> _State | None:
        """Look far along the level directions, where a plateau may end in a rise."""
        for direction in (*level.T, *-level.T):
            for distance in _PROBES:
                trial = self._state(state.finite + distance * direction, state.zero)
                if trial is not None and trial.llf > state.llf + 1e-7:
                    return trial
                if (
                    trial is not None
                    and trial.llf > state.llf - 1e-8
                    and (freed := self._released(trial))
                ):
                    return freed
        return None

    def _classified(self, state: _State, level: Array) -> tuple[Array, Array]:
        """Split level directions into flat ones, and those that fall on one side only."""
        flat, runaway = [], []
        for direction in level.T:
            falls = [
                self._value(state.finite + sign * distance * direction, state.zero)
                < state.llf - 1e-5
                for distance in (_PROBES[1], 2 * _PROBES[2])
                for sign in (1, -1)
            ]
            ahead, behind = falls[:2] if any(falls[:2]) else falls[2:]
            if ahead == behind:
                flat.append(direction)
            else:
                runaway.append(-direction if ahead else direction)
        if self._frozen:
            # Parameters that follow a frozen one stop short of the limit, but are no estimates.
            scales = self._layout.scales(state.finite)
            far = (np.abs(state.finite) > 0.3 * LIMIT) & (self._layout.logged | (scales > 1))
            far[self._frozen] = True
            runaway += list(
                np.diag(np.sign(state.finite) * scales / self._extent)[far & ~state.zero]
            )
        size = len(state.finite)
        return np.reshape(flat, (-1, size)).T, np.reshape(runaway, (-1, size)).T
