"""Integrals of exponentials, in logs, accurate for tiny, huge and nearly equal arguments."""

from functools import reduce

import numpy as np
from scipy.special import factorial

from bvreliability._util import Array
from bvreliability.distributions.numerics import jets
from bvreliability.distributions.numerics.jets import Jet, Value

# Below this the closed forms cancel and the series have converged to rounding error.
_SMALL = 0.1
_POWERS = np.arange(12)
_TRIANGLE = (-1.0) ** (_POWERS[:, None] + _POWERS) / factorial(_POWERS[:, None] + _POWERS + 2)
_DERIVE = np.diag(_POWERS[1:].astype(float), 1)


def log1mexp(z: Value) -> Value:
    """Return log(1 - exp(-z)) for z >= 0."""
    x = jets.value_of(z)
    value = np.where(x < 0.7, np.log(-np.expm1(-x)), np.log1p(-np.exp(-x)))
    if not isinstance(z, Jet):
        return value
    first = 1 / np.expm1(x)
    return z.then(value, first, -first * (1 + first))


def softplus(z: Value) -> Value:
    """Return log(1 + exp(z))."""
    x = jets.value_of(z)
    value = np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))  # far quicker than logaddexp
    if not isinstance(z, Jet):
        return value
    share = -np.expm1(-value)
    return z.then(value, share, share * np.exp(-value))


def log_softplus(z: Value) -> Value:
    """Return log(log(1 + exp(z)))."""
    x = jets.value_of(z)
    near = np.maximum(x, -40.0)  # the function is the identity below this
    inner = softplus(near)
    value = np.log(inner) + np.minimum(x + 40.0, 0)
    if not isinstance(z, Jet):
        return value
    share = 1 / (1 + np.exp(-near))
    first = share / inner
    return z.then(value, first, first * (1 - share - first))


def log_line(x: Value, y: Value) -> Value:
    """Return the log of the integral of exp(-x s - y (1 - s)) over 0 < s < 1."""
    u, v = jets.value_of(x), jets.value_of(y)
    gap = np.maximum(np.abs(u - v), 1e-300)
    mass = -np.expm1(-gap)
    value = np.log(mass / gap) - np.minimum(u, v)
    if not (isinstance(x, Jet) or isinstance(y, Jet)):
        return value
    # The derivatives are the mean and variance of s under the integrand.
    odds, square = np.exp(-gap) / mass, gap * gap
    small = gap < _SMALL
    mean = 0.5 - gap * (1 / 12 - square * (1 / 720 - square * (1 / 30240 - square / 1209600)))
    mean = np.where(small, mean, 1 / gap - odds)
    variance = 1 / 12 - square * (1 / 240 - square * (1 / 6048 - square / 172800))
    variance = np.where(small, variance, 1 / square - odds * (1 + odds))
    linear = x * np.where(u > v, -mean, mean - 1) + y * np.where(u > v, mean - 1, -mean)
    spread = jets.widened(x, linear) - jets.widened(y, linear)
    return _curved(value, linear, (spread * variance)[:, None] * spread)


def _curved(value: Array, linear: Jet, curve: Array) -> Jet:
    hess = curve if linear.hess is None else curve + linear.hess
    return Jet(value, linear.grad, hess, linear.first)


def log_triangle(x: Value, y: Value) -> Value:
    """Return the log of the integral of exp(-x s - y t) over s, t > 0 with s + t < 1."""
    u, v = np.broadcast_arrays(jets.value_of(x), jets.value_of(y))
    high, low = np.maximum(u, v), np.minimum(u, v)
    small = high < _SMALL
    if not isinstance(x, Jet):
        edge = log_line(low, 0.0)
        value = np.array(edge + log1mexp(edge - log_line(low, high)) - np.log(high))
        if small.any():
            value[small] = np.log(_triangle_series(high[small], low[small]).value)
        return value
    own_high, own_low = jets.variables([np.where(small, 1.0, high), low])
    edge = log_line(own_low, 0.0)
    local = edge + log1mexp(edge - log_line(own_low, own_high)) - jets.log(own_high)
    value, grad, hess = (part.copy() for part in local.parts(2))
    if small.any():
        series = jets.log(_triangle_series(high[small], low[small]))
        value[small], grad[:, small], hess[:, :, small] = series.parts(2)
    grad, hess = np.where(u > v, grad, grad[::-1]), np.where(u > v, hess, hess[::-1, ::-1])
    linear = x * grad[0] + y * grad[1]
    dx, dy = jets.widened(x, linear), jets.widened(y, linear)
    curve = (dx * hess[0, 0] + dy * hess[0, 1])[:, None] * dx
    return _curved(value, linear, curve + (dx * hess[1, 0] + dy * hess[1, 1])[:, None] * dy)


def _triangle_series(x: Array, y: Array) -> Jet:
    left, right = (np.vander(z, len(_POWERS), increasing=True) for z in (x, y))

    def term(coefficients: Array) -> Array:
        return np.einsum("ij,ij->i", left @ coefficients, right)

    by_x, by_y = _DERIVE @ _TRIANGLE, _TRIANGLE @ _DERIVE.T
    cross = term(by_x @ _DERIVE.T)
    hess = [[term(_DERIVE @ by_x), cross], [cross, term(by_y @ _DERIVE.T)]]
    return Jet(term(_TRIANGLE), np.array([term(by_x), term(by_y)]), np.array(hess))


def log_sum(*terms: Value) -> Array:
    """Return the log of the sum of the exponentials of the terms."""
    return reduce(np.logaddexp, terms)
