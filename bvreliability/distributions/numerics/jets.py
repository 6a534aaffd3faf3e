"""Arrays that carry their exact first and second derivatives.

A formula written with these functions gives values for plain arrays, and values with a gradient
and a Hessian for jets. So a law writes its probabilities once, and fitting gets their derivatives.
This is forward-mode automatic differentiation to second order, and a *jet* is one such array.

References
----------
Griewank, A. and Walther, A. (2008). Evaluating Derivatives: Principles and Techniques of
Algorithmic Differentiation, 2nd ed. SIAM.

Examples
--------
A rate's log-likelihood after 3 failures in an exposure of 2, first as a number and then with
its slope and curvature:

>>> import bvreliability as bvr
>>> def loglike(rate):
...     return 3 * bvr.jets.log(rate) - 2 * rate
>>> float(loglike(1.0))
-2.0
>>> (rate,) = bvr.jets.variables([1.0])
>>> jet = loglike(rate)
>>> jet.value.item(), jet.grad.item(), jet.hess.item()
(-2.0, 1.0, -3.0)
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, cast

import numpy as np

from bvreliability._util import Array

Value = Any  # a float, an array or a Jet


@dataclass(slots=True)
class Jet:
    """Values of shape (n,), with derivatives of shape (k, n) and (k, k, n).

    The derivatives are in the k variables from number `first`; in all others they are zero. A last
    axis of length 1 broadcasts. A Hessian of None is zero.
    """

    value: Array
    grad: Array
    hess: Array | None = None
    first: int = 0

    __array_ufunc__ = None  # makes `array * jet` call __rmul__

    def __add__(self, other: Value) -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.grad, self.hess, self.first)
        total = self.value + other.value
        if self.first == other.first and len(self.grad) == len(other.grad):
            return Jet(total, self.grad + other.grad, _sum(self.hess, other.hess), self.first)
        return _blank(total, self, other)._plus(self)._plus(other)

    def __mul__(self, other: Value) -> "Jet":
        if not isinstance(other, Jet):
            hess = None if self.hess is None else self.hess * other
            return Jet(self.value * other, self.grad * other, hess, self.first)
        return _joined(self * other.value, other * self.value)._crossed(self, other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Jet":
        return Jet(-self.value, -self.grad, None if self.hess is None else -self.hess, self.first)

    def __sub__(self, other: Value) -> "Jet":
        return self + -other

    def __rsub__(self, other: Value) -> "Jet":
        return -self + other

    def __truediv__(self, other: Value) -> "Jet":
        return self * _reciprocal(other)

    def __rtruediv__(self, other: Value) -> "Jet":
        return _reciprocal(self) * other

    def _place(self, part: "Jet") -> slice:
        return slice(part.first - self.first, part.first - self.first + len(part.grad))

    def _plus(self, part: "Jet", rows: Array | slice = slice(None)) -> "Jet":
        """Add another jet's derivatives, in place."""
        place = self._place(part)
        self.grad[place, rows] += part.grad
        if self.hess is not None and part.hess is not None:
            self.hess[place, place, rows] += part.hess
        return self

    def _crossed(self, left: "Jet", right: "Jet", weight: Array | None = None) -> "Jet":
        """Add the mixed second derivative of a function of two jets, in place."""
        cross = (left.grad if weight is None else left.grad * weight)[:, None] * right.grad
        rows, columns, hess = self._place(left), self._place(right), cast(Array, self.hess)
        hess[rows, columns] += cross
        hess[columns, rows] += cross.swapaxes(0, 1)
        return self

    def then(self, value: Array, first: Array, second: Array) -> "Jet":
        """Apply a function of one variable, given its value and derivatives here."""
        hess = (self.grad * second)[:, None] * self.grad
        hess = hess if self.hess is None else hess + self.hess * first
        return Jet(value, self.grad * first, hess, self.first)

    def parts(self, size: int) -> tuple[Array, Array, Array]:
        """Return the value, and the gradient and Hessian in all `size` variables."""
        n, whole = len(self.value), self
        if getattr(self.hess, "shape", None) != (size, size, n) or self.grad.shape != (size, n):
            whole = Jet(self.value, np.zeros((size, n)), np.zeros((size, size, n)))._plus(self)
        return self.value, whole.grad, cast(Array, whole.hess)


def _blank(value: Array, *parts: Jet, curved: bool = False) -> Jet:
    """Return a jet with room for the derivatives of all `parts`."""
    first, last = parts[0].first, 0
    for part in parts:
        first, last = min(first, part.first), max(last, part.first + len(part.grad))
        curved = curved or part.hess is not None
    k, n = last - first, len(value)
    return Jet(value, np.zeros((k, n)), np.zeros((k, k, n)) if curved else None, first)


def _joined(one: Jet, other: Jet) -> Jet:
    """Add the derivatives of two new jets of one value, in the arrays of either if they suffice."""
    if len(one.grad) < len(other.grad):
        one, other = other, one
    k, n = len(one.grad), len(one.value)
    covers = 0 <= other.first - one.first <= k - len(other.grad)
    if covers and one.hess is not None and one.hess.shape[-1] == one.grad.shape[-1] == n:
        return one._plus(other)
    return _blank(one.value, one, other, curved=True)._plus(one)._plus(other)


def of_two(
    x: Value, y: Value, value: Array, first: Sequence[Array], second: Sequence[Array]
) -> Jet:
    """Apply a function of two variables, of which at least one is a jet.

    `first` holds its derivatives in x and in y, and `second` those in x twice, both, and y twice.
    """
    if not isinstance(x, Jet):
        return y.then(value, first[1], second[2])
    in_x = x.then(value, first[0], second[0])
    if not isinstance(y, Jet):
        return in_x
    return _joined(in_x, y.then(value, first[1], second[2]))._crossed(y, x, second[1])


def _sum(left: Array | None, right: Array | None) -> Array | None:
    return right if left is None else left if right is None else left + right


def _reciprocal(x: Value) -> Value:
    inverse = 1 / value_of(x)
    return x.then(inverse, -(inverse**2), 2 * inverse**3) if isinstance(x, Jet) else inverse


def variables(values: Sequence[Value]) -> list[Jet]:
    """Make the independent variables of a calculation."""
    one = np.ones((1, 1))
    return [Jet(np.atleast_1d(value), one, None, i) for i, value in enumerate(values)]


def widened(x: Value, to: Jet) -> Value:
    """Return the gradient of `x` in the variables of `to`, which include its own."""
    if not isinstance(x, Jet):
        return 0.0
    whole = len(x.grad) == len(to.grad)
    return x.grad if whole else Jet(to.value, np.zeros_like(to.grad), None, to.first)._plus(x).grad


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


def expm1(x: Value) -> Value:
    """Return exp(x) - 1, accurate near 0."""
    if not isinstance(x, Jet):
        return np.expm1(x)
    slope = np.exp(x.value)
    return x.then(np.expm1(x.value), slope, slope)


def log1p(x: Value) -> Value:
    """Return log(1 + x), accurate near 0."""
    if not isinstance(x, Jet):
        return np.log1p(x)
    inverse = 1 / (1 + x.value)
    return x.then(np.log1p(x.value), inverse, -(inverse**2))


def times(weight: Value, x: Value) -> Value:
    """Return a product in which a weight of 0 outweighs an x that has overflowed."""
    product = weight * x
    return product if isinstance(product, Jet) else np.where(weight == 0, 0.0, product)


def where(mask: Array, one: Value, other: Value) -> Value:
    """Choose between two values, row by row."""
    if mask.all() and np.shape(value_of(one)) == mask.shape:
        return one
    if not (isinstance(one, Jet) or isinstance(other, Jet)):
        return np.where(mask, one, other)
    size = len(mask)
    return take(concatenate([one, other], [size, size]), np.arange(size) + size * ~mask)


def take(x: Value, index: Array) -> Value:
    """Select along the last axis; a value shared by all rows stays shared."""
    if isinstance(x, Jet):
        hess = None if x.hess is None else take(x.hess, index)
        return Jet(take(x.value, index), take(x.grad, index), hess, x.first)
    return x.take(index, axis=-1) if getattr(x, "shape", ())[-1:] not in ((), (1,)) else x


def concatenate(pieces: Sequence[Value], sizes: Sequence[int]) -> Value:
    """Join pieces end to end, stretching each to its size."""
    edges = list(accumulate(sizes, initial=0))
    value, jets = np.empty(edges[-1]), [piece for piece in pieces if isinstance(piece, Jet)]
    joined: Value = _blank(value, *jets) if jets else value
    for piece, start, stop in zip(pieces, edges, edges[1:], strict=False):
        value[start:stop] = value_of(piece)
        if isinstance(piece, Jet):
            joined._plus(piece, slice(start, stop))
    return joined


def sum_into(x: Value, owners: Array, size: int) -> Value:
    """Add each entry to the total of its owner, one of `size`. The owners are in order."""
    starts = np.flatnonzero(np.diff(owners, prepend=-1))

    def summed(part: Array) -> Array:
        totals = np.zeros((*part.shape[:-1], size))
        part = np.broadcast_to(part, (*part.shape[:-1], len(owners)))
        totals[..., owners[starts]] = np.add.reduceat(part, starts, axis=-1)
        return totals

    if not isinstance(x, Jet):
        return summed(x)
    return Jet(summed(x.value), summed(x.grad), None if x.hess is None else summed(x.hess), x.first)


def sum_terms(factor: Value, exponent: Value, starts: Array) -> tuple[Value, Array]:
    """Sum the terms factor * exp(exponent) over the runs that begin at `starts`, in that form."""
    level = np.log(np.abs(value_of(factor))) + value_of(exponent)
    top = np.maximum.reduceat(level, starts)
    top = np.where(np.isfinite(top), top, 0.0)
    # A term with a zero factor can lie far above its run's largest, and must not overflow.
    lowest = value_of(exponent) - np.where(value_of(factor) == 0, 200, 700)
    shift = np.maximum(np.repeat(top, np.append(starts[1:], len(level)) - starts), lowest)
    terms = factor * exp(exponent - shift)
    if not isinstance(terms, Jet):
        return np.add.reduceat(terms, starts), top
    parts = Jet(terms.value, terms.grad, terms.hess).parts(len(terms.grad))
    value, grad, hess = (np.add.reduceat(part, starts, axis=-1) for part in parts)
    return Jet(value, grad, hess, terms.first), top
