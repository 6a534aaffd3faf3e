"""Simulating only the failures of a large fleet, against simulating every system."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import CASES, frame, ignoring

import bvreliability as bvr
from bvreliability.distributions import rare_failures
from bvreliability.inference.bootstrap import sampling

ROWS = [[100, 300, 1, 1], [200, 100, 1, 1], [300, 500, 1, 0], [500, 250, 0, 1], [50, 80, 1, 1]]
FLEET = frame([*ROWS, [400, 350, 1, 1], [500, 500, 0, 0]]).assign(n=[3, 2, 30, 25, 2, 1, 2_000_000])


def assert_alike(ours, theirs):
    """Compare two samples of pairs of times: by kind of record, and then in distribution."""
    kinds = [
        np.sign(np.subtract(*np.minimum(x, 1e9))) + 3 * np.isinf(x).any(axis=0)
        for x in (ours, theirs)
    ]
    table = pd.crosstab(np.repeat([0, 1], list(map(len, kinds))), np.concatenate(kinds))
    assert stats.chi2_contingency(table).pvalue > 1e-4
    for summary in (np.min, np.max, np.ptp):
        one, other = (np.minimum(summary(x, axis=0), 1e9) for x in (ours, theirs))
        assert stats.ks_2samp(one, other, method="asymp").pvalue > 1e-4


@pytest.mark.parametrize("entry", [0.0, 0.4])
@pytest.mark.parametrize("name", CASES)
@np.errstate(all="ignore")
def test_early_failures_are_those_of_the_law(name, entry):
    law, rng, horizon = CASES[name][2]._law, np.random.default_rng(0), 0.7
    lives = law.draw(rng, (40_000,), entry)
    kept = lives[:, lives.min(axis=0) <= horizon]
    ages, ends = np.full(3000, entry), np.full(3000, horizon)
    assert (
        stats.binomtest(kept.shape[1], 40_000, rare_failures.chance(law, ages, ends)[0]).pvalue
        > 1e-4
    )
    assert_alike(rare_failures.draw(law, rng, ages, ends), np.where(kept > horizon, np.inf, kept))


@np.errstate(all="ignore")
def test_failures_of_one_in_a_billion_keep_their_distribution():
    law = bvr.FreundDistribution(1e-9, 3e-9, 2.0, 0.0, shape=2)._law
    lives = rare_failures.draw(law, np.random.default_rng(0), np.zeros(4000), np.ones(4000))
    first = lives.min(axis=0)
    assert stats.kstest(first**2, "uniform").pvalue > 1e-3
    assert np.isinf(lives[1, lives[0] == first]).all()
    # Component 2 goes first in 3 of 4, and 1 then follows with the mean of 1 - exp(-2 u).
    both = 0.75 * (1 - (1 - np.exp(-2)) / 2)
    assert stats.binomtest(int(np.isfinite(lives).all(axis=0).sum()), 4000, both).pvalue > 1e-3


def fleet(option):
    """Two depots of 4,000 systems, of which about 2% have a failure."""
    rng, dist = np.random.default_rng(1), bvr.FreundDistribution(0.01, 0.012, 1, 2, shape=1.5)
    depot, keywords = np.arange(8000) % 2, {"baseline": "weibull", "freq_weights": "count"}
    lives = dist.rvs(8000, rng) * (1 + depot[:, None] * (option == "exog"))
    stops = {"staggered": 1 - depot[:, None] / 2, "unobserved": np.array([1, 0.6])}.get(option, 1.0)
    if option == "first failures":
        stops = np.minimum(lives.min(axis=1, keepdims=True), 1)
    data = frame(np.c_[np.minimum(lives, stops), lives <= stops]).assign(depot=depot)
    if option == "hidden":
        data = bvr.simulate(dist, 8000, bvr.TypeI(1, hide_times=True), rng).assign(depot=depot)
    elif option == "entry":
        data, keywords["entry"] = data[lives.min(axis=1) > depot / 2], "entered"
    elif option == "resolution":
        data, keywords["resolution"] = data.round(1), 0.1
    elif option == "masked":
        both = (data.status1 + data.status2 == 2) & (depot == 1)
        data, keywords["masked"] = data.assign(hidden=both), "hidden"
    elif option == "exog":
        keywords["exog"] = ["depot"]
    data = data.assign(entered=data.depot / 2).value_counts().reset_index()
    with ignoring(bvr.EstimationWarning, bvr.DataWarning):
        if option == "first failures":
            return bvr.DependentPair(data, dependence=None, **keywords).fit()._fit
        return bvr.FreundCensored(data, **keywords).fit()._fit


def totals(sampler, reps=120):
    """Return, for each sample, some sums over its systems."""
    sums = []
    with np.errstate(all="ignore"):
        for problem in sampler(np.random.default_rng(0), reps):
            seen, failed = problem.records, problem.records.status.any(axis=0)
            parts = [*seen.pattern_masks(), seen.unlabelled, *seen.time, *seen.time * failed]
            parts += [x[0] * failed for x in problem.design]
            parts += [] if seen.entry is None else [seen.entry * failed]
            sums.append([seen.nobs, len(seen), *(np.array(parts) @ seen.frequencies)])
    return np.array(sums)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("option", "plan"),
    [
        *((name, None) for name in ("none", "staggered", "unobserved", "first failures", "hidden")),
        *((name, None) for name in ("entry", "resolution", "masked", "exog")),
        ("none", bvr.TypeI(1.2, 0.5)),
        ("none", bvr.TypeI(1, hide_times=True)),
        ("none", bvr.TypeII(10)),
        ("entry", bvr.TypeII(10)),
        ("exog", bvr.TypeII(10)),
    ],
    ids=str,
)
def test_survivor_groups_give_the_samples_that_single_systems_do(option, plan):
    fit = fleet(option)
    records = fit.problem.records
    rows = np.repeat(np.arange(len(records)), records.weights.astype(int))
    one_row_each = fit.problem.with_rows(replace(records.take(rows), weights=None), rows)
    grouped, single = (
        totals(sampling.ParametricSampler(problem, fit.optimum.theta, plan))
        for problem in (fit.problem, one_row_each)
    )
    assert set(grouped[:, 0]) == set(single[:, 0]) == set(single[:, 1])
    assert grouped[:, 1].max() < single[0, 1] / 10
    for ours, theirs in zip(grouped.T[2:], single.T[2:], strict=True):
        error = np.sqrt((ours.var() + theirs.var()) / len(ours))
        assert abs(ours.mean() - theirs.mean()) <= 4 * error
        assert ours.std() == pytest.approx(theirs.std(), rel=0.4, abs=0.2)


@pytest.mark.slow
def test_two_million_systems_cost_their_failures():
    result = bvr.FreundCensored(FLEET, freq_weights="n").fit()
    check = result.goodness_of_fit(50, rng=0)
    assert check.patterns["expected"].sum() == pytest.approx(FLEET.n.sum())
    one, two = (result.bootstrap(200, method="parametric", rng=0, n_jobs=k) for k in (1, 2))
    pd.testing.assert_frame_equal(one.replicates, two.replicates)
    # A Poisson count of k failures gives its rate a relative error of 1 / sqrt(k).
    errors = (one.bse / result.params)[["alpha", "beta"]]
    assert errors.to_numpy() == pytest.approx(np.array([35, 28]) ** -0.5, rel=0.15)
