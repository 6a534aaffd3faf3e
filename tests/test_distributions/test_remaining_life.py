"""Means and densities away from the easy values: late ages, a location, a zero, another unit."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special
from support import FREUND, frame

import bvreliability as bvr

RATES = [0.7, 1.2, 2.4, 1.6]
DATA = bvr.simulate(FREUND, 20, rng=0)


@pytest.mark.parametrize("shape", [0.6, 2.5])
@pytest.mark.parametrize("age", [0.4, 1.7])
def test_mean_remaining_life_with_a_weibull_baseline(shape, age):
    model = bvr.FreundCensored(DATA, baseline="weibull")
    for state, system, rate in [("both", "series", 0.7 + 1.2), ("only2", "parallel", 1.6)]:
        area = integrate.quad(lambda t, r=rate: np.exp(r * (age**shape - t**shape)), age, np.inf)[0]
        mean = model.predict([*RATES, shape], which="mttf", age=age, state=state, system=system)
        assert mean == pytest.approx(area, rel=1e-7)


def test_a_location_adds_once_to_a_weibull_mean():
    dist = bvr.FreundDistribution(*RATES, mu=3, shape=2)
    assert dist.mttf("series") == pytest.approx(3 + special.gamma(1.5) / np.sqrt(0.7 + 1.2))


@pytest.mark.parametrize(("age", "wait"), [(0.1, 0.2), (0.5, 0)])
def test_remaining_quantiles_begin_at_what_is_left_of_the_location(age, wait):
    q = np.array([0, 0.1])
    times = bvr.FreundLocation(DATA).predict(
        [*RATES, 0.3], which="quantile", q=q, age=age, system="series"
    )
    assert times.to_numpy() == pytest.approx(wait - np.log1p(-q) / (0.7 + 1.2))


def test_one_percentage_among_the_fractions_is_refused():
    with pytest.raises(ValueError, match="between 0 and 1"):
        FREUND.quantile([0.1, 50])


@pytest.mark.parametrize("lam", [1e-4, 1e4])
def test_bvge_moments_in_any_unit(lam):
    # With whole shapes the lifetimes are maxima of exponentials: here of 2, of 2, and of all 3.
    dist = bvr.BVGEDistribution(1, 1, 1, lam)
    assert dist.mttf("series") * lam == pytest.approx(2 * (1 + 1 / 2) - (1 + 1 / 2 + 1 / 3))
    assert np.diag(dist.cov()) * lam**2 == pytest.approx(1 + 1 / 4)


@pytest.mark.parametrize("component", [1, 2])
def test_bvge_margin_when_its_own_shape_is_zero(component):
    dist = replace(bvr.BVGEDistribution(0.8, 0.8, 2, 1.5), **{f"alpha{component}": 0})
    t = np.array([0.2, 3.0])
    density = 2 * 1.5 * np.exp(-1.5 * t) * (1 - np.exp(-1.5 * t))
    assert dist.marginal_pdf(t, component) == pytest.approx(density)


def test_a_failure_at_the_end_of_the_others_interval_may_be_a_shock():
    # X = 2 and Y <= 2 is all of X = 2, less the case that X fails alone and first.
    model = bvr.MarshallOlkinType1(frame([(2, 2, 1, -1), (2, 2, -1, 1)]))
    own, shock = np.array([0.6, 1.0]), 0.5
    density = (own + shock) * np.exp(-2 * (own + shock)) - own * np.exp(-2 * (own.sum() + shock))
    assert model.loglikeobs([*own, shock]) == pytest.approx(np.log(density))
