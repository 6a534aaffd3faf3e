"""The log-likelihood as a function of theta, with some parameters at exactly 0."""

from typing import Any, NamedTuple

import numpy as np

from bvreliability._util import Array
from bvreliability.estimation.constraints import ParameterSpace
from bvreliability.estimation.problem import Problem

_MOST_STEPS = 30


def noise(llf: Any) -> Any:
    """Return the rounding error of a log-likelihood."""
    return 1e-12 + 1e-14 * abs(llf)


class State(NamedTuple):
    """A place on the surface, with derivatives in theta and in the natural values."""

    finite: Array  # for a parameter at zero, its size relative to those tied to it
    zero: Array
    llf: float
    grad: Array
    hess: Array
    natural_grad: Array
    natural_hess: Array


class Surface:
    """What a search climbs and a diagnosis inspects."""

    def __init__(self, problem: Problem, space: ParameterSpace) -> None:
        self._likelihood, self._layout = problem.likelihood, problem.layout
        self._space, self._extent = space, problem.extent

    def _value(self, finite: Array, zero: Array) -> float:
        if (finite[self._layout.unlogged] <= 0).any():
            return -np.inf
        llf = self._likelihood.value(np.where(zero, 0.0, self._layout.natural(finite)))
        return llf if np.isfinite(llf) else -np.inf

    def _state(self, finite: Array, zero: Array) -> State | None:
        if (finite[self._layout.unlogged] <= 0).any():
            return None
        values = np.where(zero, 0.0, self._layout.natural(finite))
        llf, *natural = self._likelihood.derivatives(values)
        grad, hess = self._layout.in_logs(values, *natural)
        usable = np.isfinite(llf + hess.sum())
        return State(finite, zero, llf, grad, hess, *natural) if usable else None

    def _crest(self, state: State, across: Array) -> State:
        """Climb in the directions `across` alone, until the slope in them is rounding error."""
        for _ in range(_MOST_STEPS if across.size else 0):
            sizes, vectors = np.linalg.eigh(-across.T @ state.hess @ across)
            vectors = across @ vectors
            step = vectors @ (vectors.T @ state.grad / np.maximum(np.abs(sizes), 1e-9))
            step /= max(np.abs(step).max(), 1.0)
            trials = (self._state(state.finite + step / 4**k, state.zero) for k in range(4))
            floor = state.llf - noise(state.llf)
            if (better := next((one for one in trials if one and one.llf >= floor), None)) is None:
                break
            state = better
            if np.abs(step).max() < 1e-8:  # the next would be its square
                break
        return state
