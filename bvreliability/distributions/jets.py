"""Arrays that carry their exact first and second derivatives.

A formula written with these functions gives values for plain arrays, and values with a gradient
and a Hessian for jets. So the likelihood is written once and has no separate derivative code.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bvreliability._util import Array

Value = Any  # a float, an array or a Jet


@dataclass(slots=True)
class Jet:
    """Values of shape (n,), with derivatives of shape (k, n) and (k, k, n).

    A last axis of length 1 broadcasts. A Hessian of None is zero.
    """

    value: Array
    grad: Array
    hess: Array | None = None

    __array_ufunc__ = None  # makes `array * jet` call __rmul__

    def __add__(self, other: Value) -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.grad, self.hess)
        return Jet(self.value + other.value, self.grad + other.grad, _sum(self.hess, other.hess))

    def __mul__(self, other: Value) -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value * other, self.grad * other, _scaled(self.hess, other))
        cross = self.grad[:, None] * other.grad
        hess = _sum(
            cross + cross.swapaxes(0, 1),
            _sum(_scaled(self.hess, other.value), _scaled(other.hess, self.value)),
        )
        grad = self.grad * other.value + other.grad * self.value
        return Jet(self.value * other.value, grad, hess)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Jet":
        return self * -1.0

    def __sub__(self, other: Value) -> "Jet":
        return self + -other

    def __rsub__(self, other: Value) -> "Jet":
        return -self + other

    def __truediv__(self, other: Value) -> "Jet":
        return self * _reciprocal(other)

    def __rtruediv__(self, other: Value) -> "Jet":
        return _reciprocal(self) * other

    def then(self, value: Array, first: Array, second: Array) -> "Jet":
        """Apply a function of one variable, given its value and derivatives here."""
        hess = _sum((self.grad * second)[:, None] * self.grad, _scaled(self.hess, first))
        return Jet(value, self.grad * first, hess)

    def parts(self) -> tuple[Array, Array, Array]:
        """Return the value, gradient and Hessian at their full shapes."""
        k, n = len(self.grad), len(self.value)
        hess = 0.0 if self.hess is None else self.hess
        return self.value, _filled(self.grad, (k, n)), _filled(hess, (k, k, n))


def _filled(part: Value, shape: tuple[int, ...]) -> Array:
    return part if np.shape(part) == shape else np.broadcast_to(part, shape)


def _sum(left: Array | None, right: Array | None) -> Array | None:
    return right if left is None else left if right is None else left + right


def _scaled(part: Array | None, factor: Value) -> Array | None:
    return None if part is None else part * factor


def _reciprocal(x: Value) -> Value:
    inverse = 1 / value_of(x)
    return x.then(inverse, -(inverse**2), 2 * inverse**3) if isinstance(x, Jet) else inverse


def variables(values: Sequence[Value]) -> list[Jet]:
    """Make the independent variables of a calculation."""
    unit = np.eye(len(values))[:, :, None]
    return [Jet(np.atleast_1d(value), unit[i]) for i, value in enumerate(values)]


def value_of(x: Value) -> Value:
    """Drop the derivatives."""
    return x.value if isinstance(x, Jet) else x


def exp(x: Value) -> Value:
    """Return the exponential."""
    value = np.exp(value_of(x))
    return x.then(value, value, value) if isinstance(x, Jet) else value


def log(x: Value) -> Value:
    """Return the natural logarithm."""
    if not isinstance(x, Jet):
        return np.log(x)
    inverse = 1 / x.value
    return x.then(np.log(x.value), inverse, -(inverse**2))


def take(x: Value, index: Array) -> Value:
    """Select along the last axis; a value shared by all rows stays shared."""
    if isinstance(x, Jet):
        hess = None if x.hess is None else take(x.hess, index)
        return Jet(take(x.value, index), take(x.grad, index), hess)
    return x if np.ndim(x) == 0 or x.shape[-1] == 1 else x.take(index, axis=-1)


def concatenate(pieces: Sequence[Value], sizes: Sequence[int]) -> Value:
    """Join pieces end to end, stretching each to its size."""
    edges = np.cumsum([0, *sizes])
    value = np.empty(edges[-1])
    jets = [piece for piece in pieces if isinstance(piece, Jet)]
    k = len(jets[0].grad) if jets else 0
    grad = np.zeros((k, len(value)))
    curved = any(jet.hess is not None for jet in jets)
    hess = np.zeros((k, k, len(value))) if curved else None
    for piece, start, stop in zip(pieces, edges, edges[1:], strict=False):
        value[start:stop] = value_of(piece)
        if isinstance(piece, Jet):
            grad[:, start:stop] = piece.grad
            if hess is not None and piece.hess is not None:
                hess[:, :, start:stop] = piece.hess
    return Jet(value, grad, hess) if jets else value


def sum_runs(x: Value, starts: Array) -> Value:
    """Sum each run of the last axis that begins at one of `starts`."""
    if isinstance(x, Jet):
        return Jet(*(sum_runs(part, starts) for part in x.parts()))
    return np.add.reduceat(x, starts, axis=-1)
