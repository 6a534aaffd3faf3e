"""Each family's likelihood as the papers print it, against the general and the fast path.

A family is three formulas for 0 <= x <= y: the density, the density of a tie (None if it has no
ties) and P(X > x, Y > y). For x > y the components change places. Nothing here uses the package's
chain, and the censored terms are differences and derivatives of the survival function.
"""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy import exp
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from support import CASES, censor, ignoring

import bvreliability as bvr


def freund(x, y, alpha, beta, alpha_prime, beta_prime):
    gap = alpha + beta - beta_prime
    kernel = exp(-gap * x - beta_prime * y)
    survival = (alpha * kernel + (beta - beta_prime) * exp(-(alpha + beta) * y)) / gap
    return alpha * beta_prime * kernel, None, survival


def freund_shock(x, y, alpha, beta, alpha_prime, beta_prime, shock):
    total = alpha + beta + shock
    kernel = exp(-(total - beta_prime) * x - beta_prime * y)
    survival = exp(-total * y) + alpha * (kernel - exp(-total * y)) / (total - beta_prime)
    return alpha * beta_prime * kernel, shock * exp(-total * x), survival


def marshall_olkin(x, y, lambda1, lambda2, lambda3):
    survival = exp(-lambda1 * x - lambda2 * y - lambda3 * y)
    return lambda1 * (lambda2 + lambda3) * survival, lambda3 * survival, survival


def block_basu(x, y, lambda1, lambda2, lambda3):
    total, own = lambda1 + lambda2 + lambda3, lambda1 + lambda2
    kernel = exp(-lambda1 * x - (lambda2 + lambda3) * y)
    survival = (total * kernel - lambda3 * exp(-total * y)) / own
    return lambda1 * total * (lambda2 + lambda3) / own * kernel, None, survival


def bvge(x, y, alpha1, alpha2, alpha3, lam):
    def cdf(t, shape):
        return (1 - exp(-lam * t)) ** shape

    def pdf(t, shape):
        return shape * lam * exp(-lam * t) * cdf(t, shape - 1)

    total = alpha1 + alpha2 + alpha3
    joint = cdf(x, alpha1 + alpha3) * cdf(y, alpha2)
    survival = 1 - cdf(x, alpha1 + alpha3) - cdf(y, alpha2 + alpha3) + joint
    return pdf(x, alpha1 + alpha3) * pdf(y, alpha2), alpha3 / total * pdf(x, total), survival


FORMULAS = {
    "freund": freund,
    "location": freund,
    "marshall-olkin": marshall_olkin,
    "block-basu": block_basu,
    "freund-shock": freund_shock,
    "bvge": bvge,
    "freund-weibull": freund,
    "marshall-olkin-weibull": marshall_olkin,
    "block-basu-weibull": block_basu,
    "freund-shock-weibull": freund_shock,
}
PAIRS = {"alpha": "beta", "alpha_prime": "beta_prime", "lambda1": "lambda2", "alpha1": "alpha2"}
MIRROR = PAIRS | {second: first for first, second in PAIRS.items()}
STEP = 1e-30  # f'(t) = Im f(t + i STEP) / STEP, to full precision


@np.errstate(all="ignore")
def textbook(name, data, params, entry=None, resolution=None):
    """Return each row's log-likelihood. The parameter `z` is the coefficient of that column."""
    own = dict(params)
    mu, shape, speed = own.pop("mu", 0), own.pop("shape", 1), exp(own.pop("z", 0) * data["z"])
    as_is = partial(FORMULAS[name], **own)
    mirrored = partial(FORMULAS[name], **{MIRROR.get(key, key): own[key] for key in own})

    def clock(t):
        return speed * np.where(t.real >= mu, t - mu, 0) ** shape

    def tick(t):
        return speed * shape * (t - mu) ** (shape - 1)

    def survival(x, y):
        # A failure at the other component's censoring time came first.
        first = (x.real < y.real) | ((x.real == y.real) & (y.imag == 0))
        return np.where(first, as_is(clock(x), clock(y))[2], mirrored(clock(y), clock(x))[2])

    def terms(time, status):
        """Write a component's record as a sum of weight * survival(point)."""
        if resolution is None:
            exact = status == 1
            low, high = time + 1j * STEP * exact, time
        else:
            exact = np.zeros(len(time), dtype=bool)
            low, high = time + np.array([[-0.5], [0.5]]) * resolution * (status == 1)
            high = np.minimum(high, time.max())  # a failure that was seen came before the stop
        low = np.where(status == -1, 0, low)
        low = np.where(low.real < since, since, low)
        return [(np.where(exact, 1j / STEP, 1), low), (-1.0 * ((status != 0) & ~exact), high)]

    since = np.zeros(len(speed)) if entry is None else data[entry]
    x, y, status1, status2 = (data[key] for key in ("time1", "time2", "status1", "status2"))
    chance = sum(
        v * w * survival(s, t) for v, s in terms(x, status1) for w, t in terms(y, status2)
    ).real
    if resolution is None:
        below, tie, _ = as_is(clock(x), clock(y))
        above = mirrored(clock(y), clock(x))[0]
        below, above = below * tick(x) * tick(y), above * tick(x) * tick(y)
        tie = (below + above) / 2 if tie is None else tie * tick(x)
        density = np.select([x < y, x > y], [below, above], tie)
        chance = np.where((status1 == 1) & (status2 == 1), density, chance)
    return np.log(chance / survival(since, since))


def sample(name, stops, n=150, entry=False, rounded=False, hidden=False):
    rng = np.random.default_rng(1)
    lifetimes = CASES[name][2].rvs(n, rng)
    ends = {"none": np.inf, "common": 1.1, "separate": rng.uniform(0.6, 2, (n, 2))}[stops]
    data = censor(lifetimes, ends).assign(z=rng.normal(2, 1, n), copies=rng.integers(1, 4, n))
    if rounded:
        data[["time1", "time2"]] = np.ceil(data[["time1", "time2"]] * 10 - 1e-9) / 10
    if entry:
        data["age"] = data[["time1", "time2"]].min(axis=1) * rng.random(n)
    if hidden:
        for own, other in ("12", "21"):
            alone = (data[f"status{own}"] == 1) & (data[f"status{other}"] == 0)
            data.loc[alone, [f"time{own}", f"status{own}"]] = ends, -1
    return data


def assert_follows_the_textbook(name, data, **options):
    model_class, own_options, dist = CASES[name]
    model = model_class(data, **own_options, **options)
    columns = {key: column.to_numpy() for key, column in data.items()}
    weights = columns["copies"] if "freq_weights" in options else 1
    reading = {key: options.get(key) for key in ("entry", "resolution")}
    with ignoring(bvr.TieWarning):
        result = model.fit()

    def rows(params):
        return weights * textbook(name, columns, params, **reading)

    point = pd.Series(dist.params | {"z": 0.2})[result.params.index]
    assert model.loglikeobs(point) == pytest.approx(rows(point), rel=1e-8)
    assert model.loglike(point) == pytest.approx(rows(point).sum(), rel=1e-9)
    assert result.llf == pytest.approx(rows(result.params).sum(), rel=1e-9)

    # The fit is the textbook's maximum, with its curvature. A location has neither slope 0 nor a
    # Hessian entry, so it stays where it is, and so does a rate of 0.
    free = result.params.drop("mu", errors="ignore").loc[lambda values: values != 0]

    def total(values):
        return rows(result.params.to_dict() | dict(zip(free.index, values, strict=True))).sum()

    errors = result.bse[free.index].to_numpy()
    slope = approx_fprime(free.to_numpy(), total, 1e-3 * errors, centered=True)
    assert slope * errors == pytest.approx(0, abs=1e-4)
    if name != "location":
        information = -approx_hess(free.to_numpy(), total, 2e-3 * errors)
        assert errors == pytest.approx(np.sqrt(np.diag(np.linalg.inv(information))), rel=1e-3)


@pytest.mark.parametrize("name", FORMULAS)
@pytest.mark.parametrize("stops", ["none", "common", "separate"])
def test_complete_and_right_censored(name, stops):
    assert_follows_the_textbook(name, sample(name, stops))


@pytest.mark.parametrize("name", ["freund", "block-basu", "freund-weibull", "freund-shock", "bvge"])
def test_ties_and_failures_at_the_censoring_time(name):
    data = sample(name, "common", rounded=True)
    level = data[data.time1 == data.time2]
    assert {(1, 1), (0, 0)} < set(zip(level.status1, level.status2, strict=True))
    assert_follows_the_textbook(name, data)


OPTIONS = {
    "entry": {"entry": "age"},
    "weights": {"freq_weights": "copies"},
    "covariates": {"exog": ["z"]},
    "resolution": {"resolution": 0.1},
    "unknown times": {},
}


@pytest.mark.parametrize("name", ["freund", "marshall-olkin", "bvge", "freund-shock-weibull"])
@pytest.mark.parametrize("chosen", [[one] for one in OPTIONS] + [list(OPTIONS)], ids="+".join)
def test_options_alone_and_together(name, chosen):
    flags = {"entry": "entry", "rounded": "resolution", "hidden": "unknown times"}
    data = sample(name, "common", **{flag: option in chosen for flag, option in flags.items()})
    options = {key: value for one in chosen for key, value in OPTIONS[one].items()}
    assert_follows_the_textbook(name, data, **options)
