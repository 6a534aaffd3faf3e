"""A sample with covariates, and a short way to fit formulas to it."""

import numpy as np
from support import FREUND, SURV, censor

import bvreliability as bvr


def make_data(n=300):
    rng = np.random.default_rng(0)
    x, site = rng.normal(size=n), rng.choice(["a", "b", "c"], n)
    lifetimes = FREUND.rvs(n, rng) * np.exp(-0.4 * x - 0.5 * (site == "b"))[:, None]
    return censor(lifetimes, 1.2).assign(x=x, site=site, z=rng.random(n), g=rng.integers(0, 40, n))


DATA = make_data()


def fit(right, data=DATA, **options):
    return bvr.FreundCensored.from_formula(f"{SURV} ~ {right}", data, **options).fit()
