"""The rows for exponential models, and for the general likelihood."""

from functools import partial

import numpy as np
import pandas as pd
import peers
from jobs import fit
from timing import peak_memory, race, row, skipped, timed

import bvreliability as bvr

FREUND = bvr.FreundDistribution(1, 1.2, 1.4, 1.6)
OLKIN = bvr.MarshallOlkinDistribution(0.08, 0.2, 0.03)
STOP = bvr.TypeI(1)


def million():
    data = bvr.simulate(FREUND, 10**6, STOP, rng=0)
    race(
        "Freund, Type I, n = 1e6",
        "bare NumPy pass",
        partial(fit, "FreundCensored", data),
        partial(peers.bare_pass, data),
        -5,
        1e-9,
    )
    data = bvr.simulate(OLKIN, 10**6, bvr.TypeI(16.5, 9.5), rng=0)
    seconds, (estimates, _) = timed(
        partial(fit, "MarshallOlkinType1", data), partial(peers.bare_pass, data)
    )
    np.testing.assert_allclose(
        estimates, [0.08, 0.2, 0.03], rtol=0.02
    )  # the pass gives no rates here
    row("Marshall-Olkin, Type I, n = 1e6", "bare NumPy pass", *seconds, -5)


def multistate():
    data, work = bvr.simulate(FREUND, 10**4, STOP, rng=0), "Freund, Type I, n = 1e4"
    stays, call = peers.four_states(data), partial(fit, "FreundCensored", data)
    if theirs := peers.surpyval_fit(stays):
        race(work, "surpyval", call, theirs, 40)
    else:
        skipped(work, "surpyval is not installed")
    if found := peers.msm_fit(stays):
        (seconds,), (estimates,) = timed(call, budget=1)
        np.testing.assert_allclose(estimates, found[1], rtol=1e-3)
        row(work, "R msm", seconds, found[0], 1000)
    else:
        skipped(work, "R msm is not installed")


def with_covariates(dist, n):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, 3))
    return dist.rvs(n, rng) * np.exp(-x @ [0.5, -0.3, 0.2] / dist.shape)[:, None], x


def regression():
    lifetimes, x = with_covariates(FREUND, 10**5)
    data = pd.DataFrame(
        np.c_[np.minimum(lifetimes, 1), lifetimes < 1],
        columns=["time1", "time2", "status1", "status2"],
    )
    call = partial(fit, "FreundCensored", data, pd.DataFrame(x, columns=list("abc")))
    race(
        "Freund, 3 covariates, n = 1e5",
        "statsmodels Poisson",
        call,
        partial(peers.poisson, *peers.stacked_spells(data, x)),
        2,
        1e-6,
    )


def em():
    data = bvr.simulate(bvr.BVGEDistribution(1.4, 0.5, 1.2, 1.0), 10**5, rng=0)
    race(
        "BVGE by EM, complete, n = 1e5",
        "plain",
        partial(fit, "BVGE", data),
        lambda: peers.PlainBVGE(data.to_numpy()).estimate(),
        8,
    )


def small():
    data = bvr.simulate(FREUND, 30, STOP, rng=0)
    race(
        "Freund, n = 30",
        "plain",
        partial(fit, "FreundCensored", data),
        lambda: peers.PlainFreund(data.to_numpy()).estimate(),
        5,
    )


def study():
    reps, looped = 10_000, 250

    def loop():
        samples = (bvr.simulate(FREUND, 20, STOP, rng=seed) for seed in range(looped))
        return np.array([peers.PlainFreund(data.to_numpy()).estimate() for data in samples])

    seconds, (table, fits) = timed(
        lambda: bvr.monte_carlo(FREUND, 20, reps, STOP, rng=0).summary_frame(), loop
    )
    mean = (table["true"] + table["bias"]).to_numpy()[:4]
    assert (np.abs(fits.mean(axis=0) - mean) < 4 * fits.std(axis=0) / np.sqrt(looped)).all()
    peer = f"plain loop ({looped} fits, scaled)"
    row(
        "monte_carlo, Freund, n = 20, 10,000 replicates",
        peer,
        seconds[0],
        seconds[1] * reps / looped,
        200,
    )


def intervals():
    lifetimes, x = with_covariates(bvr.FreundDistribution(1, 1.2, 1.4, 1.6, shape=1.5), 10**4)
    lower = np.minimum(np.floor(lifetimes * 4) / 4, 1.5)
    upper = np.where(lower < 1.5, lower + 0.25, np.inf)
    data = pd.DataFrame(np.c_[lower, upper], columns=["time1", "time2", "upper1", "upper2"])
    call = partial(fit, "FreundCensored", data, x, upper=("upper1", "upper2"), baseline="weibull")
    race(
        "Weibull, intervals, 3 covariates, n = 1e4",
        "plain",
        call,
        lambda: peers.PlainWeibullIntervals(data.to_numpy(), x).estimate(),
        3,
    )


def scaling():
    for model, dist, plan in (
        ("FreundCensored", FREUND, STOP),
        ("MarshallOlkinType1", OLKIN, bvr.TypeI(16.5, 9.5)),
    ):
        large = bvr.simulate(dist, 10**7, plan, rng=0)
        work, smaller = f"{model}, n = 1e7", large[: 10**6].copy()
        row(
            work,
            "the same at n = 1e6",
            *timed(partial(fit, model, large), partial(fit, model, smaller))[0],
            -13,
        )
        row(
            f"{work}, peak extra memory",
            "the frame",
            peak_memory(partial(fit, model, large)),
            large.memory_usage().sum(),
            -4,
            "MB",
        )
    bvr.monte_carlo(FREUND, 20, 10, STOP, rng=0)  # or the first peak would count its imports
    peaks = (
        peak_memory(partial(bvr.monte_carlo, FREUND, n, 4000, STOP, rng=0)) for n in (10_000, 1000)
    )
    row(
        "monte_carlo, n = 10,000, 4,000 replicates, peak memory",
        "the same at n = 1,000",
        *peaks,
        -1.5,
        "MB",
    )


BENCHMARKS = million, multistate, regression, em, small, study, intervals, scaling
