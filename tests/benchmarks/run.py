"""Time this package and its peers in one run, check that they agree, and print the ratios."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import peers

import bvreliability as bvr

FREUND = bvr.FreundDistribution(1, 1.2, 1.4, 1.6)
OLKIN = bvr.MarshallOlkinDistribution(0.08, 0.2, 0.03)
STOP = bvr.TypeI(1)


def timed(*calls, budget=3.0):
    """Return each call's best time and its answer. Calls take turns, so noise hits them alike."""
    best, answers = [np.inf] * len(calls), [call() for call in calls]
    begun, rounds = time.perf_counter(), 0
    while rounds < 3 or time.perf_counter() - begun < budget:
        rounds += 1
        for i, call in enumerate(calls):
            turn = time.perf_counter()
            # A turn repeats its call, as a bootstrap would, so that both sides have warm caches.
            while (start := time.perf_counter()) - turn < 0.1:
                call()
                best[i] = min(best[i], time.perf_counter() - start)
    return best, answers


def ours(model, *data, **options):
    result = model(*data, **options).fit()
    estimates, _ = result.params, result.bse
    return estimates.to_numpy()


def row(work, peer, ours, theirs, target, unit="ms"):
    """`target` is a least speed-up, or if negative the most times the peer's figure allowed."""
    ratio = theirs / ours if target > 0 else ours / theirs
    met = ratio >= target if target > 0 else ratio <= -target
    scale = {"ms": 1e3, "MB": 1e-6}[unit]
    figures = [
        f"{value * scale:,.{2 if value * scale < 10 else 0}f} {unit}" for value in (ours, theirs)
    ]
    words = "x faster" if target > 0 else "x"
    goal = f"{target:,}x faster" if target > 0 else f"at most {-target}x"
    cells = [
        work,
        peer,
        *figures,
        f"{ratio:,.{2 if ratio < 2 else 1 if ratio < 100 else 0}f}{words}",
        goal,
        "yes" if met else "**no**",
    ]
    print("| " + " | ".join(cells) + " |", flush=True)


def race(work, peer, our_call, their_call, target, rtol=1e-3):
    seconds, answers = timed(our_call, their_call)
    np.testing.assert_allclose(*answers, rtol=rtol)
    row(work, peer, *seconds, target)


def million():
    data = bvr.simulate(FREUND, 10**6, STOP, rng=0)
    race(
        "Freund, Type I, n = 1e6",
        "bare NumPy pass",
        partial(ours, bvr.FreundCensored, data),
        partial(peers.bare_pass, data),
        -5,
        1e-9,
    )
    data = bvr.simulate(OLKIN, 10**6, bvr.TypeI(16.5, 9.5), rng=0)
    seconds, (estimates, _) = timed(
        partial(ours, bvr.MarshallOlkinType1, data), partial(peers.bare_pass, data)
    )
    np.testing.assert_allclose(
        estimates, [0.08, 0.2, 0.03], rtol=0.02
    )  # the pass gives no rates here
    row("Marshall-Olkin, Type I, n = 1e6", "bare NumPy pass", *seconds, -5)


def multistate():
    data, work = bvr.simulate(FREUND, 10**4, STOP, rng=0), "Freund, Type I, n = 1e4"
    stays, call = peers.four_states(data), partial(ours, bvr.FreundCensored, data)
    if fit := peers.surpyval_fit(stays):
        race(work, "surpyval", call, fit, 40)
    else:
        print(f"| {work} | surpyval is not installed | | | | | |")
    if found := peers.msm_fit(stays):
        (seconds,), (estimates,) = timed(call, budget=1)
        np.testing.assert_allclose(estimates, found[1], rtol=1e-3)
        row(work, "R msm", seconds, found[0], 1000)
    else:
        print(f"| {work} | R msm is not installed | | | | | |")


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
    call = partial(ours, bvr.FreundCensored, data, pd.DataFrame(x, columns=list("abc")))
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
        partial(ours, bvr.BVGE, data),
        lambda: peers.PlainBVGE(data.to_numpy()).estimate(),
        8,
    )


def small():
    data = bvr.simulate(FREUND, 30, STOP, rng=0)
    race(
        "Freund, n = 30",
        "plain",
        partial(ours, bvr.FreundCensored, data),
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
    call = partial(
        ours, bvr.FreundCensored, data, x, upper=("upper1", "upper2"), baseline="weibull"
    )
    race(
        "Weibull, intervals, 3 covariates, n = 1e4",
        "plain",
        call,
        lambda: peers.PlainWeibullIntervals(data.to_numpy(), x).estimate(),
        3,
    )


def peak_memory(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def scaling():
    for model, dist, plan in (
        (bvr.FreundCensored, FREUND, STOP),
        (bvr.MarshallOlkinType1, OLKIN, bvr.TypeI(16.5, 9.5)),
    ):
        large = bvr.simulate(dist, 10**7, plan, rng=0)
        work, smaller = f"{model.__name__}, n = 1e7", large[: 10**6].copy()
        row(
            work,
            "the same at n = 1e6",
            *timed(partial(ours, model, large), partial(ours, model, smaller))[0],
            -13,
        )
        row(
            f"{work}, peak extra memory",
            "the frame",
            peak_memory(partial(ours, model, large)),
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


def importing():
    scripts = (
        "import bvreliability; bvreliability.FreundCensored",
        "import statsmodels.base.model",
    )
    with tempfile.TemporaryDirectory() as cache:
        # Both sides get compiled bytecode, as they do once installed.
        env = os.environ | {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
        calls = [
            partial(subprocess.run, [sys.executable, "-c", one], check=True, env=env)
            for one in scripts
        ]
        seconds, _ = timed(*calls, budget=12)
    row("importing the package and its models", "statsmodels.base.model", *seconds, -1.2)


BENCHMARKS = {
    one.__name__: one
    for one in (million, multistate, regression, em, small, study, intervals, scaling, importing)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; by default all")
    names = parser.parse_args().names or BENCHMARKS
    print(
        "| work | against | ours | theirs | ratio | target | met |\n|---|---|---|---|---|---|---|"
    )
    for name in names:
        BENCHMARKS[name]()
