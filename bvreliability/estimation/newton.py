"""Newton's method with exact zeros: an active-set method for parameters that cannot be negative.

The search works in log parameters. One whose Newton step on the natural scale would cross 0 is set
to exactly 0, and is released again if the likelihood rises away from 0. The search ends only where
no step, no release and no far probe along a flat direction gains anything. A weak curvature
there counts only if the profile likelihood confirms it.

References
----------
Nocedal, J. and Wright, S. J. (2006). Numerical Optimization, 2nd ed. Springer.
"""

from typing import Any

import numpy as np

from bvreliability._util import Array
from bvreliability.estimation.ascent import newton_step
from bvreliability.estimation.constraints import ParameterSpace
from bvreliability.estimation.diagnosis import Diagnosis
from bvreliability.estimation.optimum import Optimum
from bvreliability.estimation.problem import Problem
from bvreliability.estimation.surface import State, Surface, noise

MAXITER = 300
LONGEST_STEP = 3.0  # e-folds
_DECREMENT = 1e-15  # the squared distance to the optimum, in standard errors, at which to stop
HIDDEN_GAIN = 1e-7  # a gain that the rounding of the log-likelihood can hide
_GAIN = 1e-8  # the least gain that frees a parameter from 0
_LEVEL, _RELATIVELY_LEVEL = 1e-9, 1e-13  # curvatures that count as none
NEARLY_FLAT = 1e-5  # a share of the largest curvature that may yet turn out to be none
_WEAK = 1e-3  # a curvature that a profile must confirm: a standard error of 30 e-folds
_SLOPE_ERROR = 2e-11  # of the derivatives, for each system
_SADDLE = 1e-6  # an upward curvature that rounding cannot explain
_SHRINKAGES = 0.35 ** np.arange(1, 22)
_RISKY_STEP = 0.7  # e-folds; a longer step often fails, so its value is checked before its slopes
_NEARLY_THERE = 1e-3  # the squared distance to a peak, in standard errors, that counts as near
_CLOSE = 0.1  # to a peak, in standard errors and in e-folds, where Newton's method cannot miss it
_PROBES = (2.0, 8.0, 25.0)  # e-folds along a level direction


def is_settled(gain: Any, llf: Any) -> Any:
    """Tell whether what a Newton step would gain is too little to take it."""
    return gain < _DECREMENT * (1 + abs(llf) * 1e-5)


def _nearly_flat(sizes: Array, floor: float) -> Array | None:
    """Tell which ascending curvatures are next to none, if any of them still counts as one."""
    if not len(sizes) or sizes[0] > (limit := NEARLY_FLAT * (1 + sizes[-1])):
        return None
    nearly_flat = sizes <= limit
    return nearly_flat if (np.abs(sizes[nearly_flat]) > floor).any() else None


def _gain_to_peak(state: State, sizes: Array, vectors: Array, floor: float) -> float:
    """Return the Newton decrement; infinity unless the surface curves down in every direction."""
    return ((state.grad @ vectors) ** 2 / sizes).sum() if (sizes > floor).all() else np.inf


class Search(Surface):
    """One maximisation, from any number of starts."""

    def __init__(self, problem: Problem, space: ParameterSpace) -> None:
        super().__init__(problem, space)
        self._diagnosis = Diagnosis(problem, space)
        self._slope_error = _SLOPE_ERROR * problem.records.nobs
        # Each peak that a run has passed, with some parameters at 0 or none, and that run's end.
        self._passed: list[tuple[State, Optimum]] = []

    def run(self, start: Array, maxiter: int) -> Optimum | None:
        """Climb from `start`; return None if the likelihood is zero there."""
        zero, absent = self._space.zero.copy(), start == -np.inf
        for group in self._space.groups if absent.any() else ():
            zero[group] = absent[group].all()
        state = self._state(self._space.project(np.where(absent, 0.0, start)), zero)
        if state is None:
            return None
        path, diagnosis, polished, tried_ridge = [state.llf], self._diagnosis, False, False
        peaks, stationary, error = [], False, 0.0
        while True:
            if (known := self._known_end(state)) is not None:
                return known
            free = self._free(state, frozen := diagnosis.escaped(state))
            sizes, vectors = np.linalg.eigh(-free.T @ state.hess @ free)
            floor = _LEVEL + error + _RELATIVELY_LEVEL * np.abs(sizes).max(initial=0.0)
            better, vectors = None, free @ vectors
            if (gain := _gain_to_peak(state, sizes, vectors, floor)) < _NEARLY_THERE and not frozen:
                peaks.append(state)
                # A peak that a parameter is about to leave need not be found exactly.
                better = self._released(state, least=max(100 * gain, _NEARLY_THERE))
            if better is None:
                better, stationary = self._step(state, sizes, vectors, floor)
            level = vectors[:, :0]
            if (
                better is None
                and not polished
                and (nearly_flat := _nearly_flat(sizes, floor)) is not None
            ):
                # Beside a curved ridge, what is left of the slope passes for a curvature along it.
                polished, state = True, self._ridge_top(state, vectors[:, ~nearly_flat])
                continue
            if better is None and not stationary and not error:
                # In a large sample, rounding leaves a slope along a ridge that no step can climb.
                error = self._slope_error
                continue
            if better is None and stationary:
                level = diagnosis.separated(vectors[:, sizes <= floor], state)
                better = self._released(state) or self._probed(state, level)
                if better is None and not tried_ridge and state.zero.any():
                    tried_ridge, better = (
                        True,
                        self._moved_along_ridge(state, vectors[:, sizes > floor]),
                    )
                    polished &= better is None
            if better is None or len(path) > maxiter:
                break
            polished &= better.llf < state.llf + HIDDEN_GAIN  # a gain may lead to another ridge
            state = better
            path.append(state.llf)
        curved = sizes > floor
        if better is None and stationary and (weak := sizes[curved] < _WEAK).any():
            false = diagnosis.false_curvatures(state, sizes[curved], vectors[:, curved], weak)
            if false.any():
                curved[curved] = ~false
                level = diagnosis.separated(vectors[:, ~curved], state)
        if better is None and not stationary and (steep := diagnosis.overflowed(state)):
            stationary, frozen = True, steep
        flat, runaway = diagnosis.classified(state, level, frozen)
        firm = vectors[:, curved]
        optimum = Optimum(
            np.where(state.zero, -np.inf, state.finite),
            state.llf,
            firm / np.sqrt(sizes[curved]),
            flat,
            runaway,
            stationary=bool(stationary and better is None),
            unbounded=bool(frozen) and diagnosis.unbounded(state),
            path=path,
            ridge=diagnosis.ridge(state, flat, firm) if flat.size and not frozen else None,
        )
        if optimum.converged:
            self._passed += [(peak, optimum) for peak in peaks]
        return optimum

    def _known_end(self, state: State) -> Optimum | None:
        """Return the end of an earlier run, if `state` is about to reach a peak that it passed."""
        for peak, optimum in self._passed:
            gap = np.where(state.zero, 0.0, state.finite - peak.finite)
            if (
                (state.zero == peak.zero).all()
                and np.abs(gap * self._extent).max() < _CLOSE
                and -gap @ peak.hess @ gap < _CLOSE**2
            ):
                return optimum
        return None

    def _step(
        self, state: State, sizes: Array, vectors: Array, floor: float
    ) -> tuple[State | None, bool]:
        """Return a better state, if any, and whether this one is stationary.

        `sizes` are the curvatures along `vectors`, and count as none below `floor`.
        """
        slopes = vectors.T @ state.grad
        slopes = np.where((np.abs(sizes) > floor) | (np.abs(slopes) > 2 * floor), slopes, 0.0)
        steps, gain = newton_step(sizes, slopes, floor, floor, LONGEST_STEP)
        stationary = is_settled(gain, state.llf) and not (sizes < -floor).any()
        if (better := self._set_to_zero(state)) or stationary:
            return better, stationary
        better = self._line_search(state, vectors @ steps, gain)
        return better, better is None and gain < HIDDEN_GAIN and not (sizes < -_SADDLE).any()

    def _free(self, state: State, frozen: list[int]) -> Array:
        """Return the directions still open, orthonormal in units of a natural step."""
        held = [group[0] for group in self._space.groups if state.zero[group[0]]] + frozen
        held += [] if self._layout.location is None else [self._layout.location]
        scales = self._layout.scales(state.finite)
        if not len(self._space.rows):
            return np.delete(np.diag(scales), held, axis=1) if held else np.diag(scales)
        basis = self._space.holding(held, state.finite).basis
        return scales[:, None] * np.linalg.qr(basis / scales[:, None])[0]

    def _line_search(self, state: State, step: Array, gain: float) -> State | None:
        # Close to the optimum the gain is below the rounding of the log-likelihood itself.
        slack = noise(state.llf) if gain < HIDDEN_GAIN else 0.0
        fails = (
            np.abs(step).max() > _RISKY_STEP
            and self._value(state.finite + step, state.zero) < state.llf - HIDDEN_GAIN
        )
        trial = None if fails else self._state(state.finite + step, state.zero)
        if trial is not None and trial.llf > state.llf - slack:
            closer = abs(trial.grad @ step) < 0.9 * abs(state.grad @ step)
            if trial.llf > state.llf + slack or closer:
                return trial
        for shrink in _SHRINKAGES:
            finite = state.finite + shrink * step
            if self._value(finite, state.zero) > state.llf + noise(state.llf) and (
                trial := self._state(finite, state.zero)
            ):
                return trial
        return None

    def _set_to_zero(self, state: State) -> State | None:
        """Set a parameter to exactly 0 if a Newton step on its natural scale would cross 0."""
        members = self._space.members
        slopes, bends = members @ state.grad, (members @ state.hess * members).sum(axis=1)
        for group, slope, bend in zip(self._space.groups, slopes, bends, strict=True):
            if slope < 0 and 2 * slope <= bend:
                zero = state.zero.copy()
                zero[group] = True
                if self._value(state.finite, zero) >= state.llf - noise(state.llf):
                    finite = state.finite.copy()
                    finite[group] -= finite[group].max()
                    if trial := self._state(finite, zero):
                        return trial
        return None

    def _released(self, state: State, least: float = _GAIN) -> State | None:
        """Free a parameter from 0 if the likelihood rises away from it, by at least `least`."""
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
                if size * (slope + size * np.fmax(-bend, 0.0)) < least:
                    break
                finite = state.finite.copy()
                finite[group] += np.log(size)
                if self._value(finite, zero) > state.llf + least and (
                    trial := self._state(finite, zero)
                ):
                    return trial
        return None

    def _moved_along_ridge(self, state: State, across: Array) -> State | None:
        """Leave a 0 that is only the end of a ridge, and so would pass for an estimate."""
        for group in self._space.groups:
            slope = np.exp(state.finite[group]) @ state.natural_grad[group]
            if state.zero[group[0]] and not self._space.zero[group[0]] and abs(slope) < NEARLY_FLAT:
                zero, finite = state.zero.copy(), state.finite.copy()
                zero[group] = False
                finite[group] += finite[self._layout.logged & ~state.zero].min(initial=0.0) - 1
                trial = self._state(finite, zero)
                if trial and (trial := self._ridge_top(trial, across)).llf > state.llf - _GAIN:
                    return trial
        return None

    def _probed(self, state: State, level: Array) -> State | None:
        """Look far along the level directions, where a plateau may end in a rise."""
        # Only a parameter at 0 can make use of a place that is no higher.
        least = state.llf + (-_GAIN if state.zero.any() else HIDDEN_GAIN)
        for direction in (*level.T, *-level.T):
            for distance in _PROBES:
                if (
                    not self._value(finite := state.finite + distance * direction, state.zero)
                    > least
                ):
                    continue
                trial = self._state(finite, state.zero)
                if trial and trial.llf > state.llf + HIDDEN_GAIN:
                    return trial
                if trial and (freed := self._released(trial)):
                    return freed
        return None
