"""Sampled posteriors against sums over grids, with likelihoods that are written out here."""

import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.special import digamma, xlogy
from support import CASES, censor, dataset, frame, ignoring

import bvreliability as bvr


def chain(data, a, b, g, after1, after2, shape=1.0, mu=0.0, effect=0.0):
    """The chain's log-likelihood, for systems with one censoring time."""
    counts, both, only1, only2, rest = np.zeros(5), 0.0, 0.0, 0.0, 0.0
    for row in data.itertuples():
        x, y, speed = row.time1 - mu, row.time2 - mu, effect * getattr(row, "x", 0.0)
        u, v = x**shape * np.exp(speed), y**shape * np.exp(speed)
        both = both + np.minimum(u, v)
        only1, only2 = only1 + np.maximum(u - v, 0), only2 + np.maximum(v - u, 0)
        moves = [(0, x), (4, y)] if row.time1 < row.time2 else [(1, y), (3, x)]
        moves = [(2, x)] if row.time1 == row.time2 else moves
        for move, time in moves[: row.status1 + row.status2]:
            counts[move] += 1
            rest = rest + np.log(shape) + (shape - 1) * np.log(time) + speed
    events = sum(map(xlogy, counts, (a, b, g, after1, after2)))
    return events + rest - (a + b + g) * both - after1 * only1 - after2 * only2


def shocks(data, own1, own2, common, **more):
    return chain(data, own1, own2, common, own1 + common, own2 + common, **more)


def twins(data, scale, shape, load=1.0, frailty=None):
    """Identical Weibull components with a load on the hazard and a gamma frailty."""
    total = 0.0
    for row, count in data.value_counts().items():
        times, failures = sorted(row[:2]), int(sum(row[2:]))
        first, last = ((time / scale) ** shape for time in times)
        x = 2 * first + load * (last - first)
        for time, hazard in list(zip(times, (first, load * last), strict=True))[:failures]:
            total = total + count * np.log(shape * hazard / time)
        if frailty is not None:
            x = (1 / frailty + failures) * np.log1p(frailty * x) - (failures == 2) * np.log1p(
                frailty
            )
        total = total - count * x
    return total


def default(spread, median=1.0):
    return stats.lognorm(spread, scale=median).logpdf


def mean_time(data):
    return data[["time1", "time2"]].to_numpy().mean()


# Each case gives a model, its priors, the ranges of a grid, the log posterior and some predictions.
# A range is (low, high, cells), and is even in the log unless it has a fourth entry.


def marshall_olkin():
    data = dataset("marshall_olkin_type1")
    prior = {"lambda1": stats.uniform(0.02, 0.08), "lambda3": stats.halfnorm(scale=0.05)}

    def posterior(a, b, g):
        return shocks(data, a, b, g) - np.log(b) / 2 + prior["lambda3"].logpdf(g)

    def mttf(a, b, g):
        return 1 / (a + g) + 1 / (b + g) - 1 / (a + b + g)

    ranges = [(0.02, 0.1, 60), (0.04, 0.6, 60), (1e-4, 0.3, 80)]
    return bvr.MarshallOlkinType1(data), prior, ranges, posterior, [({"which": "mttf"}, mttf)]


def weibull_in_hours():
    """A rate's prior is per hour ** shape, far from the unit that the fit works in."""
    data = censor(bvr.MarshallOlkinDistribution(1, 2, 1, shape=2).rvs(15, 1) * 1000, 600.0)
    prior = {"lambda1": stats.loguniform(1e-7, 1e-5), "shape": stats.gamma(16, scale=0.125)}

    def posterior(a, b, g, k):
        others = -np.log(b * g) / 2 + k * np.log(mean_time(data))  # the default is per mean time
        return shocks(data, a, b, g, shape=k) - np.log(a) + others + prior["shape"].logpdf(k)

    asked = {"times": 300, "system": "series"}, lambda a, b, g, k: np.exp(-(a + b + g) * 300**k)
    ranges = [(1e-7, 1e-5, 30), (1e-9, 3e-3, 44), (3e-11, 3e-3, 48), (1.1, 2.9, 44, "even")]
    return bvr.MarshallOlkinType1(data, baseline="weibull"), prior, ranges, posterior, [asked]


def covariate():
    x = np.tile([2.0, 3.0, 4.0], 8)
    lives = CASES["marshall-olkin"][2].rvs(24, 2) * np.exp(0.5 * (3 - x))[:, None]
    data = censor(lives, 1.0).assign(x=x)
    prior = {"lambda1": stats.lognorm(0.5, scale=0.2), "x": stats.uniform(0, 0.6)}

    def posterior(a, b, g, slope):
        others = -np.log(b * g) / 2 + 3 * slope  # the default is at the mean of x
        return shocks(data, a, b, g, effect=slope) + prior["lambda1"].logpdf(a) + others

    asked = {"exog": {"x": [5.0]}, "which": "mttf", "system": "series"}
    ranges = [(0.02, 1.2, 30), (0.02, 2.5, 30), (0.002, 2, 34), (0, 0.6, 30, "even")]
    lives = [(asked, lambda a, b, g, slope: np.exp(-5 * slope) / (a + b + g))]
    return bvr.MarshallOlkinType1(data, ["x"]), prior, ranges, posterior, lives


def location():
    data, prior = dataset("freund_location"), {"mu": stats.norm(0.9, 0.05)}

    def posterior(a, b, a2, b2, mu):
        own = prior["mu"].logpdf(mu) - np.log(a * b * a2 * b2) / 2
        return chain(data, a, b, 0.0, a2, b2, mu=mu) + own

    ranges = [(0.1, 3, 17), (0.4, 5, 17), (0.1, 3, 17), (0.08, 9, 17), (0.76, 1.0129, 50, "even")]
    asked = {"which": "mttf", "system": "series"}, lambda a, b, a2, b2, mu: mu + 1 / (a + b)
    return bvr.FreundLocation(data), prior, ranges, posterior, [asked]


def bvge():
    data, prior = dataset("uefa")[:15], {"lam": stats.uniform(0.02, 0.03)}

    def posterior(a1, a2, a3, lam):
        def log_h(time, power):
            return np.log(power * lam) - lam * time + (power - 1) * np.log1p(-np.exp(-lam * time))

        total = sum(map(default(2), (a1, a2, a3)))
        for x, y in zip(data.time1, data.time2, strict=True):
            if x == y:
                total = total + np.log(a3 / (a1 + a2 + a3)) + log_h(x, a1 + a2 + a3)
            else:
                total = total + log_h(x, a1 + a3 * (x < y)) + log_h(y, a2 + a3 * (y < x))
        return total

    def mttf(a1, a2, a3, lam):
        return (digamma(a1 + a2 + a3 + 1) - digamma(1)) / lam

    ranges = [(0.1, 10, 28), (0.003, 6, 34), (0.1, 6, 28), (0.02, 0.05, 28)]
    return bvr.BVGE(data), prior, ranges, posterior, [({"which": "mttf"}, mttf)]


def _twins(data, prior, dependence, ranges):
    defaults = {"scale": default(5, mean_time(data)), "shape": default(1.5)}
    names = ["scale", "shape", *dependence]

    def posterior(*values):
        named = dict(zip(names, values, strict=True))
        logs = [
            prior[name].logpdf(x) if name in prior else defaults.get(name, default(2))(x)
            for name, x in named.items()
        ]
        return twins(data, **named) + sum(logs)

    def series(scale, shape, *others):
        x = 2 * (mean_time(data) / scale) ** shape
        return (1 + others[-1] * x) ** (-1 / others[-1]) if "frailty" in names else np.exp(-x)

    model = bvr.DependentPair(data, dependence=dependence, identical=True)
    asked = {"times": mean_time(data), "system": "series"}
    return model, prior, ranges, posterior, [(asked, series)]


def load_beside_frailty():
    truth = bvr.DependentPairDistribution(scale=100, shape=2, load=2, frailty=0.5)
    ranges = [(30, 250, 36), (0.8, 9, 30), (0.1, 15, 26), (1e-4, 20, 40)]
    return _twins(censor(truth.rvs(25, 3), 130.0), {}, ("load", "frailty"), ranges)


def no_failures():
    prior = {"scale": stats.lognorm(0.7, scale=800), "shape": stats.uniform(1, 3)}
    data = frame([[500.0, 500.0, 0, 0]] * 12)
    return _twins(data, prior, (), [(200, 6e4, 300), (1, 4, 100)])


def one_failure():
    data = frame([[500.0, 500.0, 0, 0]] * 12 + [[320.0, 500.0, 1, 0]])
    prior = {"shape": stats.lognorm(0.15, scale=3)}
    return _twins(data, prior, ("load",), [(400, 1e10, 340), (0.8, 7, 40), (1e-5, 1e4, 50)])


def conflict():
    """The data say that the shape is about 1."""
    data = censor(bvr.DependentPairDistribution(scale=100, shape=1).rvs(30, 4), 150.0)
    return _twins(data, {"shape": stats.norm(5, 0.1)}, (), [(80, 220, 100), (3.5, 5.5, 100)])


def two_modes():
    """A narrow prior with heavy tails, and data that half overcome it."""
    data = censor(bvr.DependentPairDistribution(scale=100, shape=2).rvs(10, 5), 150.0)
    return _twins(data, {"scale": stats.t(3, 190, 4)}, (), [(40, 400, 600), (0.2, 6, 100)])


GRIDS = [marshall_olkin, weibull_in_hours, covariate, location, bvge]
GRIDS += [load_beside_frailty, no_failures, one_failure, conflict, two_modes]


def errors(case, seed):
    """The worst errors: of means in standard deviations, of those, and of 5% tails."""
    model, prior, ranges, posterior, predictions = case()
    with ignoring(bvr.EstimationWarning):
        result = model.fit_bayes(prior=prior, rng=seed)
    assert not [text for text in result.warnings if "sampler" in text]
    even = [len(one) == 4 for one in ranges]
    edges = [np.linspace(*(r[:2] if len(r) == 4 else np.log(r[:2])), r[2] + 1) for r in ranges]
    middles = np.meshgrid(*[(e[1:] + e[:-1]) / 2 for e in edges], indexing="ij", sparse=True)
    values = [x if flat else np.exp(x) for x, flat in zip(middles, even, strict=True)]
    logs = posterior(*values) + sum(x for x, flat in zip(middles, even, strict=True) if not flat)
    mass = np.exp(logs - logs.max())
    mass /= mass.sum()
    found = list(zip(values, result.params, result.bse, strict=True))
    # A standard deviation that is declared unreliable need not be right.
    rough = " ".join(text for text in result.warnings if "standard deviation" in text)
    trusted = [repr(name) not in rough for name in result.params.index] + [True] * len(predictions)
    for asked, function in predictions:
        row = result.get_prediction(**asked).summary_frame().iloc[0]
        found.append((function(*values), row["predicted"], row["se"]))
    means, spreads, tails = [], [], []
    for value, mean, spread in found:
        exact = (mass * value).sum()
        deviation = np.sqrt((mass * (value - exact) ** 2).sum())
        means.append((mean - exact) / deviation)
        spreads.append(spread / deviation - 1)
    for j, limits in enumerate(result.conf_int(0.1).to_numpy()):
        margin = mass.sum(axis=tuple(set(range(mass.ndim)) - {j}))
        cdf = CubicSpline(edges[j], np.append(0, np.cumsum(margin)))
        tails += list(cdf(limits if even[j] else np.log(limits)) - [0.05, 0.95])
    return [np.abs(one).max() for one in (means, np.array(spreads)[trusted], tails)]


@pytest.mark.slow
@pytest.mark.parametrize("case", GRIDS, ids=lambda case: case.__name__)
def test_against_a_grid(case):
    mean, spread, tail = errors(case, seed=0)
    assert mean < 0.02
    assert spread < 0.05
    assert tail < 0.005
