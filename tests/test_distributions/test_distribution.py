"""The distributions against quadrature, high-precision formulas and their own samplers."""

import dataclasses

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from support import CASES, FREUND

import bvreliability as bvr

SYSTEMS = ["parallel", "series", "component1", "component2"]
every = pytest.mark.parametrize("dist", [case[2] for case in CASES.values()], ids=list(CASES))


def integral(function, low, high):
    """Tanh-sinh quadrature, which copes with the power laws at the ends."""
    s = np.arange(-3.6, 3.6, 0.02)
    odds = np.exp(np.pi * np.sinh(s))
    low, high = np.expand_dims(low, -1), np.expand_dims(high, -1)
    weights = (high - low) * 0.02 * np.pi * np.cosh(s) * odds / (1 + odds) ** 2
    return (function(low + (high - low) * odds / (1 + odds)) * weights).sum(axis=-1)


def plane_integral(dist, function, end):
    """Integrate function(x, y) against the density over the square up to `end`."""
    start = dist.params.get("mu", 0.0)

    def given_first(s):
        def later(t):
            first = s[:, None]
            both = dist.pdf(first, t) * function(first, t) + dist.pdf(t, first) * function(t, first)
            return np.where(t > first, both, 0.0)

        return integral(later, s, end) + dist.has_shock * dist.pdf(s, s) * function(s, s)

    return integral(given_first, start, end)


@pytest.mark.slow
@every
def test_density_gives_the_cdf_and_the_moments(dist):
    end = dist.quantile(1 - 1e-14)
    assert plane_integral(dist, lambda x, y: 1, 0.9) == pytest.approx(dist.cdf(0.9, 0.9), rel=1e-8)
    mean = [plane_integral(dist, f, end) for f in (lambda x, y: x, lambda x, y: y)]
    assert dist.mean() == pytest.approx(mean, rel=1e-7)
    cov = dist.cov() + np.outer(mean, mean)
    assert cov[0, 1] == pytest.approx(plane_integral(dist, np.multiply, end), rel=1e-7)
    assert cov[1, 1] == pytest.approx(plane_integral(dist, lambda x, y: y**2, end), rel=1e-7)
    assert dist.prob_first(1) == pytest.approx(plane_integral(dist, np.less, end), rel=1e-7)
    assert dist.prob_tie() + dist.prob_first(1) + dist.prob_first(2) == pytest.approx(1)


@every
@pytest.mark.parametrize("system", SYSTEMS)
def test_mttf_and_quantiles_follow_from_reliability(dist, system):
    start, end = dist.params.get("mu", 0.0), dist.quantile(1 - 1e-15)
    area = start + integral(lambda t: dist.reliability(t, system), start, end)
    assert dist.mttf(system) == pytest.approx(area, rel=1e-9)
    q = np.array([0.001, 0.1, 0.5, 0.999999])
    assert dist.reliability(dist.quantile(q, system), system) == pytest.approx(1 - q, rel=1e-9)
    assert dist.quantile([0, 1], system).tolist() == [start, np.inf]


@every
def test_joint_marginal_and_conditional_agree(dist):
    x, y = np.array([0.4, 0.9, 0.7]), np.array([0.8, 0.5, 0.7])
    margins = dist.marginal_sf(x, 1) + dist.marginal_sf(y, 2)
    assert dist.cdf(x, y) == pytest.approx(1 - margins + dist.sf(x, y))
    assert dist.reliability(x) == pytest.approx(1 - dist.cdf(x, x))
    slope = (dist.marginal_sf(x - 1e-6, 2) - dist.marginal_sf(x + 1e-6, 2)) / 2e-6
    assert dist.marginal_pdf(x, 2) == pytest.approx(slope, rel=1e-6)
    joint = (dist.sf(x[:2], y[:2] - 1e-6) - dist.sf(x[:2], y[:2] + 1e-6)) / 2e-6
    conditional = dist.conditional_sf(x[:2], given=y[:2], component=1)
    assert conditional * dist.marginal_pdf(y[:2], 2) == pytest.approx(joint, rel=1e-6)
    assert dist.conditional_pdf(y, x, 2) * dist.marginal_pdf(x, 1) == pytest.approx(dist.pdf(x, y))


@every
def test_sampler_matches_the_distribution(dist):
    draws = dist.rvs(40_000, rng=1)
    edges = np.append(dist.quantile([0, 0.1, 0.3, 0.6]), np.inf)
    cells = np.diff(np.diff(dist.cdf(edges[:, None], edges), axis=0), axis=1)
    counts = np.histogram2d(*draws.T, bins=[edges, edges])[0]
    assert stats.chisquare(counts.ravel(), 40_000 * cells.ravel()).pvalue > 0.001
    assert np.mean(draws[:, 0] == draws[:, 1]) == pytest.approx(dist.prob_tie(), abs=0.008)
    assert np.array_equal(draws, dist.rvs(40_000, rng=np.random.default_rng(1)))


rates = st.floats(-6, 6).map(np.exp)


@settings(max_examples=40)
@given(rates, rates, rates, st.floats(-18, 1), st.floats(-12, 3))
def test_freund_reliability_is_accurate_as_the_rates_meet(a, b, a2, log_gap, log_time):
    b2, t = (a + b) * (1 + 10**log_gap), np.exp(log_time) / (a + b)
    with mp.workdps(120):
        total = mp.mpf(a) + b

        def spell(rate):
            rate = rate + mp.mpf(10) ** -50
            return (mp.exp(-rate * t) - mp.exp(-total * t)) / (total - rate)

        exact = mp.exp(-total * t) + a * spell(b2) + b * spell(a2)
        dist = bvr.FreundDistribution(a, b, a2, b2)
        assert dist.reliability(t) == pytest.approx(float(exact), rel=1e-11)
        assert dist.cdf(t, t) == pytest.approx(float(1 - exact), rel=1e-10, abs=0)


@settings(max_examples=25)
@given(*[st.floats(0.05, 30)] * 3, st.floats(0.01, 300), st.floats(0.01, 300))
def test_bvge_survival_is_accurate_far_into_the_tail(a1, a2, a3, x, y):
    with mp.workdps(400):
        gx, gy = 1 - mp.exp(-x), 1 - mp.exp(-y)
        a1, a2, a3 = map(mp.mpf, (a1, a2, a3))
        exact = 1 - gx ** (a1 + a3) - gy ** (a2 + a3) + gx**a1 * gy**a2 * min(gx, gy) ** a3
    dist = bvr.BVGEDistribution(float(a1), float(a2), float(a3), 1.0)
    assert dist.sf(x, y) == pytest.approx(float(exact), rel=1e-10, abs=0)


@pytest.mark.parametrize("shape", [0.03, 0.1, 0.5, 3, 60])
def test_weibull_mttf_for_extreme_shapes_and_rates(shape):
    dist = bvr.MarshallOlkinDistribution(1e-5, 30, 2e-6, shape=shape)
    one, two, first = (
        stats.weibull_min(shape, scale=r ** (-1 / shape)).mean()
        for r in (1.2e-5, 30 + 2e-6, 30 + 1.2e-5)
    )
    assert dist.mttf() == pytest.approx(one + two - first, rel=1e-9)
    assert dist.mttf("series") == pytest.approx(first, rel=1e-9, abs=0)


def test_block_basu_is_marshall_olkin_without_its_ties():
    whole, part = bvr.MarshallOlkinDistribution(1, 2, 3), bvr.BlockBasuDistribution(1, 2, 3)
    x, y = [0.2, 0.7], [0.5, 0.1]
    assert part.pdf(x, y) * (1 - whole.prob_tie()) == pytest.approx(whole.pdf(x, y))


def test_density_at_the_origin_is_its_limit():
    assert bvr.BVGEDistribution(0.5, 2, 0.5, 3).marginal_pdf(0, 1) == pytest.approx(3)
    assert bvr.BVGEDistribution(0.5, 2, 0.5, 3).marginal_pdf(0, 2) == 0
    assert bvr.BVGEDistribution(0.2, 2, 0.5, 3).marginal_pdf(0, 1) == np.inf
    origin = [bvr.BVGEDistribution(a1, 1, 0.5, 1).pdf(0, 1) for a1 in (0.2, 0.5, 2)]
    assert origin == pytest.approx([np.inf, np.exp(-1), 0])
    assert FREUND.pdf(0, 0) == pytest.approx((1.6 + 1.2 * 1.4) / 2)
    assert FREUND.marginal_pdf([-1, 0, np.inf], 1) == pytest.approx([0, 1, 0])


def test_edges_of_the_support():
    assert FREUND.sf(-1, 0) == 1
    assert FREUND.cdf(np.inf, np.inf) == 1
    assert FREUND.pdf([-1, np.inf], 1).tolist() == [0, 0]
    assert np.isnan(FREUND.sf(np.nan, 1))
    assert FREUND.logpdf(1000, 2000) == pytest.approx(np.log(1.6) - 2200 - 1600)
    assert FREUND.reliability([-1, 0, np.inf]).tolist() == [1, 1, 0]


def test_a_survivor_that_never_fails():
    dist = bvr.FreundDistribution(1, 3, 2, 0)
    assert dist.mttf() == np.inf
    assert dist.mttf("component1") == pytest.approx(
        integrate.quad(dist.marginal_sf, 0, 50, (1,))[0]
    )
    assert dist.reliability(np.inf) == pytest.approx(0.25)
    assert np.isfinite(dist.quantile([0.7, 0.8])).tolist() == [True, False]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: bvr.FreundDistribution(-1, 1, 1, 1), "alpha must be"),
        (lambda: bvr.FreundDistribution(1, np.nan, 1, 1), "beta must be"),
        (lambda: bvr.FreundDistribution(0, 0, 1, 1), "first failure"),
        (lambda: bvr.BlockBasuDistribution(0, 0, 1), "first failure"),
        (lambda: bvr.MarshallOlkinDistribution(1, 1, 1, shape=0), "shape must be"),
        (lambda: bvr.BVGEDistribution(0, 1, 0, 1), "above 0"),
        (lambda: FREUND.quantile(10), "q must be"),
        (lambda: FREUND.mttf("paralel"), "Did you mean 'parallel'"),
        (lambda: FREUND.prob_first(0), "1 or 2"),
        (lambda: FREUND.reliability(np.timedelta64(1, "h")), "must be a number"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_distributions_are_immutable():
    with pytest.raises(dataclasses.FrozenInstanceError):
        FREUND.alpha = 2
