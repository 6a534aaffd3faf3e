"""Regenerate the tables of docs/coverage.md."""

import warnings
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed
from pages import fill, options, table
from scipy.optimize import brentq

import bvreliability as bvr

FREUND = bvr.FreundDistribution(1, 1.2, 1.4, 1.6)
FREUND_NULLS = {
    "symmetry": {"beta": 1, "beta_prime": 1.4},
    "independence": {"alpha_prime": 1, "beta_prime": 1.2},
}
# Each model with its paper's parameters, and the changes that make each null hypothesis true.
STUDIES = [
    (bvr.FreundCensored, FREUND, FREUND_NULLS),
    (bvr.FreundLocation, replace(FREUND, mu=1), FREUND_NULLS),
    (
        bvr.MarshallOlkinType1,
        bvr.MarshallOlkinDistribution(0.08, 0.2, 0.03),
        {"symmetry": {"lambda1": 0.2}, "independence": {"lambda3": 0}},
    ),
    (
        bvr.BVGE,
        bvr.BVGEDistribution(1.445, 0.468, 1.170, 0.039),
        {"symmetry": {"alpha2": 1.445}, "independence": {"alpha3": 0}},
    ),
]
SIZES = (20, 100)
METHODS = ("lr", "score", "wald")
RELIABILITIES = (0.9, 0.5)


def plan(dist):
    """Stop when 30% of the components are expected to be working."""

    def working(t):
        return (dist.marginal_sf(t, 1) + dist.marginal_sf(t, 2)) / 2 - 0.3

    return bvr.TypeI(brentq(working, 0, 100 * dist.mttf()))


def marked(percent, good):
    return f"{percent:.1f}" if good(round(percent, 1)) else f"**{percent:.1f}**"


def coverage_rows(model, dist, reps, jobs):
    levels = (0.999, *RELIABILITIES) if model is bvr.FreundLocation else RELIABILITIES
    times = dist.quantile(1 - np.array(levels))
    small, large = (
        bvr.monte_carlo(dist, n, reps, plan(dist), rng=n, n_jobs=jobs, times=times)
        .summary_frame()
        .loc["ml"]
        for n in SIZES
    )
    labels = [*small.index[: -len(levels)], *(f"R(t) = {level}" for level in levels)]
    return [
        [
            model.__name__ if i == 0 else "",
            label,
            marked(100 * small["coverage"].iloc[i], lambda c: c >= 92),
            marked(100 * large["coverage"].iloc[i], lambda c: 93 <= c <= 97),
            f"{small['n_failed'].iloc[i]}, {large['n_failed'].iloc[i]}",
        ]
        for i, label in enumerate(labels)
    ]


def profile_table(reps, jobs):
    """BVGE's parameters at n = 20, where the default interval is weakest."""
    _, dist, _ = STUDIES[-1]
    estimators = {"log": {}, "profile": {"interval": "profile"}}
    study = bvr.monte_carlo(dist, 20, reps, plan(dist), estimators, 1, jobs, quantities="params")
    coverage = 100 * study.summary_frame()["coverage"]
    rows = [[name, *(f"{value:.1f}" for value in coverage[name])] for name in estimators]
    return table([f"{reps:,} further replicates", *dist.params], rows)


def pvalues(model, dist, name, n, seeds):
    warnings.simplefilter("ignore")
    found, censoring = np.full((len(seeds), len(METHODS)), np.nan), plan(dist)
    for i, seed in enumerate(seeds):
        result = model(bvr.simulate(dist, n, censoring, rng=[n, seed])).fit()
        for j, method in enumerate(METHODS):
            try:
                found[i, j] = getattr(result, f"test_{name}")(method).pvalue
            except ValueError:  # the method is invalid for this sample or this null
                continue
    return found


def size_row(model, dist, name, reps, jobs):
    cells = []
    for n in SIZES:
        work = (delayed(pvalues)(model, dist, name, n, s) for s in np.array_split(range(reps), 8))
        for column in np.vstack(Parallel(jobs)(work)).T:
            valid = column[~np.isnan(column)]
            size = 100 * np.mean(valid <= 0.05) if len(valid) else None
            cells.append("invalid" if size is None else marked(size, lambda s: s <= 6.5))
    return [model.__name__, name, *cells]


def main():
    chosen = options(__doc__, reps=10_000)
    reps, jobs = chosen.reps, chosen.jobs
    coverage = [row for model, dist, _ in STUDIES for row in coverage_rows(model, dist, reps, jobs)]
    sizes = [
        size_row(model, replace(dist, **changes), name, reps, jobs)
        for model, dist, nulls in STUDIES
        for name, changes in nulls.items()
    ]
    error = 100 * np.sqrt(0.05 * 0.95 / reps)
    columns = [f"{method}, n = {n}" for n in SIZES for method in METHODS]
    tables = {
        "replicates": f"Each figure rests on {reps:,} replicates; its Monte Carlo standard error "
        f"is about {error:.1f} points.",
        "coverage": table(["model", "quantity", "n = 20", "n = 100", "no estimate"], coverage),
        "profile": profile_table(max(reps // 4, 2), jobs),
        "size": table(["model", "null", *columns], sizes),
    }
    fill("coverage.md", tables, chosen.into)


if __name__ == "__main__":
    main()
