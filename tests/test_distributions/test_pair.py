"""The laws of a dependent pair against brute-force integration and their special cases."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import bvreliability as bvr

Pair = bvr.DependentPairDistribution
X, Y = np.array([0.3, 1.1, 0.7, 2.0]), np.array([0.9, 0.4, 0.7, 2.0])


def hazards(kind, scale, steepness):
    """The cumulative hazard and the hazard, from SciPy."""
    if kind == "shape":
        return (lambda t: (t / scale) ** steepness), (
            lambda t: steepness / t * (t / scale) ** steepness
        )
    life = stats.lognorm(1 / steepness, scale=scale)
    return (lambda t: -life.logsf(t)), (lambda t: np.exp(life.logpdf(t) - life.logsf(t)))


def integral(function, low, high):
    """20,000 Gauss nodes, even in log time and graded towards the top."""
    x, w = special.roots_legendre(12)
    edges = np.r_[
        0, np.geomspace(1e-12, 0.01, 40), np.arange(0.02, 10, 0.01), np.arange(10, 130, 0.2)
    ]
    edges = np.unique(np.minimum(edges, np.log(high / low) if low else np.inf))
    s = high * np.exp(-edges[:-1, None] - np.diff(edges)[:, None] * (x + 1) / 2)
    return (function(s) * s * np.diff(edges)[:, None] * w / 2).sum()


@pytest.mark.parametrize("seed", range(24))
@np.errstate(all="ignore")
def test_quadrature_is_good_to_eight_digits(seed):
    rng = np.random.default_rng(seed)
    kinds, scales = rng.choice(["shape", "shape", "sigma"], 2), np.exp(rng.normal(0, 0.7, 2))
    steep, loads = rng.choice([0.3, 1, 6, 20], 2), rng.choice([0.02, 0.5, 3, 1000], 2)
    theta, g, ages = rng.choice([0, 0.01, 1]), rng.choice([0, 0.3]), seed % 2
    values = {"frailty": theta, "shock": g, "load_effect": "age" if ages else "hazard"}
    for i, digit in enumerate("12"):
        own = steep[i] if kinds[i] == "shape" else 1 / steep[i]
        values |= {"scale" + digit: scales[i], kinds[i] + digit: own, "load" + digit: loads[i]}
    dist, parts = Pair(**values), list(map(hazards, kinds, scales, steep))

    def laplace(x, d):
        return (1 + theta * x) ** (-1 / theta - d) if theta else np.exp(-x)

    def alone(i, low, t):
        (own, hazard), (other, _), load = parts[i], parts[1 - i], loads[1 - i]

        def density(s):
            aged = other(s + load * (t - s)) if ages else other(s) + load * (other(t) - other(s))
            return np.nan_to_num(hazard(s) * laplace(own(s) + aged, 1)) * np.exp(-g * t)

        return integral(density, low, t)

    for t in np.minimum(dist.quantile([1e-3, 0.4, 1 - 1e-6]), 1e10):
        both = laplace(parts[0][0](t) + parts[1][0](t), 0) * np.exp(-g * t)
        working = both + alone(0, 0, t) + alone(1, 0, t)
        assert dist.reliability(t) == pytest.approx(working, rel=1e-9, abs=0)
        assert dist.sf(t / 3, t) == pytest.approx(both + alone(0, t / 3, t), rel=1e-9, abs=1e-200)
        assert dist.cdf(t, t) == pytest.approx(1 - working, rel=1e-8)


@pytest.mark.parametrize(
    ("pair", "chain"),
    [
        (Pair(scale1=1, scale2=0.5, load1=3, load2=0.4), bvr.FreundDistribution(1, 2, 3, 0.8)),
        (
            Pair(scale1=1, scale2=0.5, load1=3, load2=0.4, load_effect="age"),
            bvr.FreundDistribution(1, 2, 3, 0.8),
        ),
        (
            Pair(scale1=1, scale2=0.25, shape=0.5, load1=3, load2=0.4),
            bvr.FreundDistribution(1, 2, 3, 0.8, shape=0.5),
        ),
        (Pair(scale1=1, scale2=0.5, shock=0.7), bvr.MarshallOlkinDistribution(1, 2, 0.7)),
        (
            Pair(scale1=1, scale2=0.5, load=2, shock=0.7),
            bvr.FreundShockDistribution(1, 2, 2.7, 4.7, 0.7),
        ),
        (
            Pair(scale1=1, shape1=4, scale2=2, sigma2=1, load=1, shock=0.2, frailty=0.7),
            Pair(scale1=1, shape1=4, scale2=2, sigma2=1, shock=0.2, frailty=0.7),
        ),
    ],
)
def test_special_cases(pair, chain):
    for name in ("pdf", "sf", "cdf"):
        assert getattr(pair, name)(X, Y) == pytest.approx(getattr(chain, name)(X, Y), rel=1e-9)
    assert pair.conditional_sf(X, Y, 1) == pytest.approx(chain.conditional_sf(X, Y, 1), rel=1e-9)
    assert pair.cdf(1e-30, 1e-30) == pytest.approx(chain.cdf(1e-30, 1e-30), rel=1e-8, abs=0)
    assert pair.mttf() == pytest.approx(chain.mttf(), rel=1e-9)
    assert pair.prob_tie() == pytest.approx(chain.prob_tie(), abs=1e-9)


@pytest.mark.parametrize("load", [{}, {"load": 1}])
@pytest.mark.parametrize(
    ("frailty", "shape"), [(0.5, 1), (1.9, 2), (2.1, 2), (0.86, 0.8), (25, 20)]
)
def test_the_mean_under_a_frailty_is_burr_s(load, frailty, shape):
    dist = Pair(scale1=2, shape1=shape, scale2=3, shape2=5 * shape, frailty=frailty, **load)
    burr = stats.burr12(shape, 1 / frailty, scale=2 * frailty ** (-1 / shape))
    assert dist.mttf("component1") == pytest.approx(
        burr.mean() if frailty < shape else np.inf, rel=1e-8
    )


def test_a_lognormal_life_under_a_frailty_has_no_mean_unless_a_shock_ends_it():
    dist = Pair(scale=1, sigma=0.5, frailty=0.2)
    assert dist.mttf("series") == np.inf
    assert replace(dist, shock=0.1).mttf() < 10
    assert replace(dist, frailty=0).mttf("component1") == pytest.approx(np.exp(0.125), rel=1e-9)


def test_a_survivor_that_never_fails():
    dist = Pair(scale=1, shape=3, load1=0, load2=2)
    assert dist.reliability(np.inf) == pytest.approx(0.5)
    assert dist.mttf() == dist.quantile(0.6) == np.inf


def test_the_names_decide_the_structure():
    dist = Pair(scale1=2, shape1=3, scale2=1, sigma2=0.5, load1=4, load_effect="age")
    assert list(dist.params) == ["scale1", "shape1", "scale2", "sigma2", "load1", "load2"]
    assert (dist.load2, dist.has_shock, dist.baseline) == (1, False, ("weibull", "lognormal"))
    assert eval(repr(dist), {"DependentPairDistribution": Pair}) == dist
    assert pickle.loads(pickle.dumps(dist)) == dist
    assert hash(replace(dist, load=4)) == hash(replace(dist, load2=4))
    with pytest.raises(AttributeError):
        dist.scale1 = 1


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"scale1": 1}, "needs 'scale2'"),
        ({"scale": 1, "shap": 2}, "'shap' is not a parameter"),
        ({"scale": 1, "shape": 2, "sigma": 1}, "'sigma' is not a parameter"),
        ({"scale": 1, "scale1": 1, "scale2": 2}, "given twice"),
        ({"scale": 0}, "scale must be"),
        ({"scale": 1, "frailty": -1}, "frailty must be"),
        ({"scale": 1, "load_effect": "ageing"}, "Did you mean 'age'"),
    ],
)
def test_bad_parameters(values, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Pair(**values)
