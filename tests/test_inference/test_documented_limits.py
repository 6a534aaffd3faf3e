"""The default limits against the formulas of docs/reference/mathematics.md, written out afresh.

The reference uses NumPy and SciPy alone, and a general optimiser in place of the package's search.
"""

import numpy as np
import pytest
from scipy import optimize, stats
from support import CASES

import bvreliability as bvr

pytestmark = pytest.mark.filterwarnings("ignore::bvreliability.EstimationWarning")


def gradient(f, x, step=1e-5):
    return np.array([f(x + move) - f(x - move) for move in step * np.eye(len(x))]) / (2 * step)


def hessian(f, x):
    moves, result = 1e-3 * np.eye(len(x)), np.zeros((len(x), len(x)))
    for i, j in zip(*np.triu_indices(len(x)), strict=True):
        plus, minus = moves[i] + moves[j], moves[i] - moves[j]
        result[i, j] = result[j, i] = f(x + plus) + f(x - plus) - f(x + minus) - f(x - minus)
    return result / 4e-6


def maximum(f, start):
    return optimize.minimize(lambda x: -f(x), start, jac="3-point").x


class Sample:
    """Right-censored pairs. A subclass adds a model, in the page's coordinates theta."""

    margin = -np.inf

    def __init__(self, data):
        self.times = data[["time1", "time2"]].to_numpy().T
        self.failed = data[["status1", "status2"]].to_numpy().T == 1
        (x, y), (failed1, failed2) = self.times, self.failed
        self.first = np.minimum(x, y)
        self.age = np.exp(np.average(np.log(self.first), weights=self.first))
        # In the order a, b, a', b', g of the page.
        tie = failed1 & failed2 & (x == y)
        self.paths = np.array(
            [failed1 & (x < y), failed2 & (y < x), failed1 & (x > y), failed2 & (y > x), tie]
        )
        self.events = self.paths.sum(axis=1)

    def exposures(self, shape=1.0):
        x, y, first = (np.sum(t**shape) for t in (*self.times, self.first))
        return np.array([first, first, x - first, y - first, first])

    def rough_rates(self, unit):
        return (self.events + 0.5) / (self.exposures() + 0.5 * unit)

    def added_exposures(self, estimate):
        """Return 0.02 / H, where H is the larger of the estimate and the rough estimate."""
        return 0.02 / np.exp(np.maximum(self.log_hazards(estimate), self.log_hazards(self.rough)))

    def covariate_prior(self, theta, fractions):
        return 0.0

    def fractions(self, mode, side):
        """Choose them for a limit towards a short life (`side` -1) or a long one."""

        def coordinates(theta):
            return np.r_[self.log_hazards(theta), theta[self.held]]

        slopes = gradient(lambda theta: -self.reliability(theta, self.age), mode)
        partial_effects = np.linalg.solve(gradient(coordinates, mode), slopes)
        return np.where(side * partial_effects[: -len(self.held) or None] < 0, 0.9, 0.1)


class Freund(Sample):
    """Theta is the log rates, then the shape itself if there is one."""

    def __init__(self, data, weibull=False, shock=False):
        super().__init__(data)
        self.types, self.held = 4 + shock, [-1] * weibull
        unit = stats.gmean(self.times[self.failed]) if weibull else self.times.mean()
        self.rough = np.r_[np.log(self.rough_rates(unit))[: self.types], [1.0] * weibull]

    def split(self, theta):
        return theta[: self.types], theta[-1] if self.held else 1.0

    def loglike(self, theta):
        log_rates, shape = self.split(theta)
        poisson = self.events[: self.types] @ log_rates
        poisson -= self.exposures(shape)[: self.types] @ np.exp(log_rates)
        # A shock is one event, though it ends two components.
        times = np.r_[self.times[0, self.failed[0]], self.times[1, self.failed[1] & ~self.paths[4]]]
        return poisson + np.sum(np.log(shape) + (shape - 1) * np.log(times))

    def log_hazards(self, theta):
        log_rates, shape = self.split(theta)
        return log_rates + shape * np.log(self.age)

    def log_jacobian_and_shape_prior(self, theta):
        log_shape = np.log(self.split(theta)[1])
        return -log_shape - (log_shape / 3) ** 2 / 2

    def reliability(self, theta, t):
        log_rates, shape = self.split(theta)
        a, b, after1, after2, *shock = np.exp(log_rates)
        total, u = a + b + sum(shock), t**shape

        def one_survives(rate):
            return (np.exp(-rate * u) - np.exp(-total * u)) / (total - rate)

        return np.exp(-total * u) + a * one_survives(after2) + b * one_survives(after1)


class Regression(Freund):
    """Exponential, with one covariate on all rates. Theta ends with its coefficient."""

    def __init__(self, data):
        super().__init__(data)
        self.x = stats.zscore(data["x"].to_numpy())
        self.held, self.rough = [-1], np.r_[self.rough, 0.0]
        failures = self.failed.sum(axis=0)
        weights = failures + 0.2 * failures.mean()
        q = np.linalg.qr(np.sqrt(weights)[:, None] * np.c_[np.ones(len(data)), self.x])[0]
        self.leverage_row = np.average(self.x, weights=(q**2).sum(axis=1))

    def split(self, theta):
        return theta[:4], 1.0

    def loglike(self, theta):
        log_rates = theta[:4, None] + theta[4] * self.x
        spells = np.vstack([self.first, self.first, self.times - self.first])
        return np.sum(self.paths[:4] * log_rates - spells * np.exp(log_rates))

    def covariate_prior(self, theta, fractions):
        at_mean = self.log_hazards(theta)
        events = np.sum(fractions / 4 * (2 * (at_mean + theta[4] * self.leverage_row) - at_mean))
        return events - (theta[4] * np.abs(self.x).max() / 15) ** 2 / 2

    def reliability(self, theta, t):
        """For the first system's covariate."""
        return super().reliability(theta[:4] + theta[4] * self.x[0], t)


class BVGE(Sample):
    """Theta is the logs of the three powers and of the rate."""

    margin = 0.2

    def __init__(self, data):
        super().__init__(data)
        a, b, _, _, g = self.rough_rates(self.times.mean())
        self.held = [3]
        self.rough = np.log([*(2 * np.array([b, a, g]) / (a + b + g)), 0.6 * (a + b + g)])

    def loglike(self, theta):
        """Both components of a system are censored at the same time, if at all."""
        alpha1, alpha2, alpha3, rate = np.exp(theta)
        early, late = -np.expm1(-rate * np.sort(self.times, axis=0))
        # The powers of the component that fails first, and of the other.
        first = np.where(self.paths[0], alpha1, alpha2) + alpha3
        total = alpha1 + alpha2 + alpha3
        second, failures = total - first, self.failed.sum(axis=0)

        def density(cdf, power):
            return power * cdf ** (power - 1) * rate * (1 - cdf)

        rows = np.select(
            [self.paths[4], failures == 2, failures == 1],
            [
                density(early, total) * alpha3 / total,
                density(early, first) * density(late, second),
                density(early, first) * (1 - late**second),
            ],
            1 - late ** (alpha1 + alpha3) - late ** (alpha2 + alpha3) + late**total,
        )
        return np.log(rows).sum()

    def log_hazards(self, theta):
        return theta[:3]

    def added_exposures(self, estimate):
        return 0.25 / np.exp(np.maximum(estimate, self.rough)[:3]).clip(min=1)

    def log_jacobian_and_shape_prior(self, theta):
        return 0.0

    def reliability(self, theta, t):
        return 1 - (-np.expm1(-np.exp(theta[3]) * t)) ** np.exp(theta[:3]).sum()


class Frailty(Sample):
    """Theta is the logs of scale1, shape1, scale2, shape2 and the frailty."""

    margin = 0.2

    def __init__(self, data):
        super().__init__(data)
        a, b = self.rough_rates(self.times.mean())[:2]
        self.held, self.rough = [1, 3], np.log([1 / a, 1, 1 / b, 1, 0.3])

    def cumulative(self, theta, t):
        return (t / np.exp(theta[[0, 2], None])) ** np.exp(theta[[1, 3], None])

    def loglike(self, theta):
        cumulative, frailty = self.cumulative(theta, self.times), np.exp(theta[4])
        hazards = cumulative * np.exp(theta[[1, 3], None]) / self.times
        failures = self.failed.sum(axis=0)
        mixed = -(1 / frailty + failures) * np.log1p(frailty * cumulative.sum(axis=0))
        return np.log(hazards[self.failed]).sum() + np.sum(
            mixed + np.log1p(frailty) * (failures > 1)
        )

    def log_hazards(self, theta):
        return np.r_[np.log(self.cumulative(theta, self.age))[:, 0], theta[4]]

    def added_exposures(self, estimate):
        return np.r_[super().added_exposures(estimate)[:2], 0.25 / max(np.exp(estimate[4]), 1)]

    def log_jacobian_and_shape_prior(self, theta):
        log_shapes = theta[[1, 3]]  # each is also the log Jacobian of its component's scale
        return np.sum(log_shapes - (log_shapes / 3) ** 2 / 2)

    def fractions(self, mode, side):
        return np.r_[super().fractions(mode, side)[:2], 0.1]

    def reliability(self, theta, t):
        (h1, h2), frailty = self.cumulative(theta, t), np.exp(theta[4])
        first, second, both = (np.exp(-np.log1p(frailty * h) / frailty) for h in (h1, h2, h1 + h2))
        return (first + second - both).reshape(np.shape(t))


def log_posterior(sample, estimate, fractions):
    exposures = sample.added_exposures(estimate)

    def value(theta):
        logs = sample.log_hazards(theta)
        log_prior = np.sum(fractions * logs - exposures * np.exp(logs))
        log_prior += sample.covariate_prior(theta, fractions)
        return sample.loglike(theta) + log_prior + sample.log_jacobian_and_shape_prior(theta)

    return value


def modified_root(objective, psi, point, r, margin):
    """Return r* at a point of the boundary, in whitened coordinates."""
    slope, direction = gradient(objective, point), gradient(psi, point)
    multiplier = -slope @ direction / (direction @ direction)
    tangents = np.linalg.svd(slope[None])[2][1:]
    information = -hessian(lambda x: objective(x) + multiplier * psi(x), point)
    curvatures = np.linalg.eigvalsh(tangents @ information @ tangents.T)
    q = np.linalg.norm(slope) * np.sqrt(np.prod(np.maximum(curvatures, 0.05)))
    return r + min(np.clip(np.log(q / r) / r, -1.5, 1.5), -margin)


def limit(sample, measure, side, z, adjusted):
    """Return the lower (`side` -1) or upper limit of a measure that rises with the life."""
    mode = estimate = maximum(sample.loglike, sample.rough)
    objective = sample.loglike
    if adjusted:
        central = maximum(log_posterior(sample, estimate, 0.5), sample.rough)
        objective = log_posterior(sample, estimate, sample.fractions(central, side))
        mode = maximum(objective, central)
    top, basis = objective(mode), np.linalg.cholesky(np.linalg.inv(-hessian(objective, mode)))

    def height(point):
        return objective(mode + basis @ point) - top

    def psi(point):
        return side * np.log(measure(mode + basis @ point))

    direction = gradient(psi, 0 * mode)
    size = np.linalg.norm(direction)
    r, point = z, z / 2 * direction / size
    for _ in range(20):
        inside = {"type": "ineq", "fun": lambda x, r=r: height(x) + r**2 / 2}
        point = optimize.minimize(lambda x: -psi(x) / size, point, constraints=inside, tol=1e-8).x
        miss = z - modified_root(height, psi, point, r, sample.margin) if adjusted else 0.0
        if abs(miss) < 1e-4:
            return measure(mode + basis @ point)
        r += miss
    raise AssertionError("The reference did not converge.")


def measures(sample):
    """Return what to ask the package for, with the same as a function of theta."""
    times = np.exp(np.arange(-14, 7, 0.07))

    def mttf(theta):
        return 0.07 * times @ sample.reliability(theta, times)

    def b10(theta):
        return optimize.brentq(lambda t: sample.reliability(theta, t) - 0.9, 1e-6, 99, xtol=1e-14)

    return [
        ({"times": 0.6}, lambda theta: float(sample.reliability(theta, 0.6))),
        ({"which": "mttf"}, mttf),
        ({"which": "quantile", "q": 0.1}, b10),
    ]


REFERENCES = {
    "freund": Freund,
    "freund-weibull": lambda data: Freund(data, weibull=True),
    "freund-shock-weibull": lambda data: Freund(data, weibull=True, shock=True),
    "bvge": BVGE,
    "pair-frailty": Frailty,
}


def fitted(name, n):
    model, options, dist = CASES[name]
    data = bvr.simulate(dist, n, bvr.TypeI(1), rng=0)
    return model(data, **options).fit(), REFERENCES[name](data)


def assert_documented(result, sample, method="auto", alpha=0.05, count=3, exog=None):
    z = stats.norm.isf(alpha / 2)
    for asked, measure in measures(sample)[:count]:
        prediction = result.get_prediction(exog, **asked, method=method)
        expected = np.log([limit(sample, measure, side, z, method == "auto") for side in (-1, 1)])
        # The stated accuracy: 0.2% of the distance from the estimate to the limit.
        distance = np.abs(expected - np.log(np.ravel(prediction.predicted)))
        assert (np.abs(np.log(prediction.conf_int(alpha)[0]) - expected) < 2e-3 * distance).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "profile"])
@pytest.mark.parametrize("name", REFERENCES)
@np.errstate(all="ignore")
def test_the_limits_are_those_of_the_mathematics_page(name, method):
    assert_documented(*fitted(name, 30), method)


@pytest.mark.parametrize(("n", "alpha"), [(8, 0.05), (30, 0.5)])
@pytest.mark.parametrize("name", ["freund", "freund-weibull"])
@np.errstate(all="ignore")
def test_so_are_those_of_a_tiny_sample_and_of_a_low_level(name, n, alpha):
    assert_documented(*fitted(name, n), alpha=alpha, count=1)


@np.errstate(all="ignore")
def test_so_are_those_of_a_regression():
    data = bvr.simulate(CASES["freund"][2], 15, bvr.TypeI(1), rng=0)
    data["x"] = 2.0 ** -np.arange(15)  # skewed, so that the leverage row is far from the mean
    assert_documented(bvr.FreundCensored(data, ["x"]).fit(), Regression(data), count=1, exog=[1])
