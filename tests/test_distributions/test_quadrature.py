"""The adaptive rule against integrals that are known."""

import numpy as np
import pytest
from scipy.special import gammaln

from bvreliability.distributions.quadrature import integrate, nodes

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def test_narrow_peaks_in_a_wide_range():
    shapes = np.array([0.05, 0.3, 1, 20, 1e4])
    logs = integrate(lambda i, v: shapes[i] * v - np.exp(v), np.full(5, -700.0), 700.0)
    assert logs == pytest.approx(gammaln(shapes), rel=1e-13, abs=1e-10)


def test_boundary_layers_that_underflow():
    rates = 10.0 ** np.arange(-3, 13, 3)
    logs = integrate(lambda i, x: -2000 - rates[i] * x, np.zeros(6), 1.0)
    assert logs + 2000 == pytest.approx(np.log(-np.expm1(-rates) / rates), abs=1e-9)


def test_empty_integrals_are_zero_and_short_ones_cheap():
    low, high = np.array([0.0, 1, 1, 2]), np.array([1.0, 1, 1.001, 1])
    logs = integrate(lambda i, x: np.where(i == 0, -np.inf, x), low, high)
    assert np.exp(logs) == pytest.approx([0, 0, np.e * np.expm1(0.001), 0], rel=1e-10)
    assert np.bincount(nodes(lambda i, x: x, low, high)[0])[2] <= 4
