"""The rank test against Cox score tests."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special
from statsmodels.duration.hazard_regression import PHReg
from support import censor, dataset, frame

import bvreliability as bvr
from bvreliability.inference.hypotheses.log_rank import rank_test, rank_test_or_nan


@pytest.mark.parametrize(
    ("name", "statistic"),
    [("retinopathy", 6.922293), ("uefa", 0.022548), ("marshall_olkin_type1", 2.971252)],
)
def test_the_score_test_of_r_s_coxph_with_exact_ties(name, statistic):
    for model in (bvr.BVGE(dataset(name)), bvr.DependentPair(dataset(name), resolution=0.01)):
        test = model.rank_test()
        assert (test.statistic, test.df) == (pytest.approx(statistic, abs=1e-6), 1)
        assert rank_test_or_nan(model._problem).pvalue == pytest.approx(test.pvalue)


def sample(n, seed):
    """Independent given x, with late entry and each component's own censoring."""
    rng = np.random.default_rng(seed)
    x, entry = rng.normal(size=n), rng.uniform(0, 0.1, n)
    lives = rng.weibull([1, 3], (n, 2)) * np.exp(-0.7 * x)[:, None]
    data = censor(lives, rng.uniform(0.5, 4, (n, 2))).assign(x=x, entry=entry)
    return data[lives.min(axis=1) > entry]


@pytest.mark.parametrize("adjusted", [False, True])
def test_entry_and_covariates_against_a_cox_model(adjusted):
    data, spells = sample(150, 0), []
    for row in data.itertuples():
        records = [(row.time1, row.status1), (row.time2, row.status2)]
        for i, ((t, d), (u, e)) in enumerate((records, records[::-1])):
            spells.append((row.entry, min(t, u), d * (t < u), i, 0, row.x * (1 - i), row.x * i))
            if e and t > u:
                spells.append((u + 1e-9, t, d, i, 1, row.x * (1 - i), row.x * i))
    long = np.array(spells)
    options = {"status": long[:, 2], "entry": long[:, 0], "strata": long[:, 3]}
    null = [0, *PHReg(long[:, 1], long[:, 5:], **options).fit().params] if adjusted else [0]
    cox, null = PHReg(long[:, 1], long[:, 4 : 4 + len(null)], **options), np.array(null, float)
    expected = cox.score(null) @ np.linalg.solve(-cox.hessian(null), cox.score(null))
    test = bvr.FreundCensored(data, ["x"] if adjusted else None, entry="entry").rank_test()
    assert test.statistic == pytest.approx(expected, rel=1e-6)
    assert (test.pvalue < 0.001) != adjusted


@pytest.mark.parametrize("formula", ["~ 1", "~ x", "~ I(x > 0)"])
def test_weights_equal_repeated_rows(formula):
    data = sample(60, 1).round(1).assign(copies=lambda d: d.index % 3 + 1)
    weighted = bvr.FreundCensored.from_formula(formula, data, freq_weights="copies")
    repeated = bvr.FreundCensored.from_formula(formula, data.loc[data.index.repeat(data.copies)])
    assert weighted.rank_test().statistic == pytest.approx(repeated.rank_test().statistic)


@pytest.mark.slow
def test_its_size_with_rounding_and_a_covariate():
    pvalues = [
        bvr.FreundCensored(sample(100, seed).round(1), ["x"], entry="entry", resolution=0.1)
        .rank_test()
        .pvalue
        for seed in range(400)
    ]
    assert 0.01 < np.mean(np.array(pvalues) <= 0.05) < 0.075


def test_ties_are_set_beside_those_due_to_chance():
    data = pd.DataFrame(
        np.ceil(np.random.default_rng(0).exponential(5, (20_000, 2))), columns=["time1", "time2"]
    )
    note = bvr.FreundCensored(data).rank_test().notes[-1]
    p = 1 - np.exp(-0.2)
    assert float(note.split()[-1][:-1]) == pytest.approx(20_000 * p / (2 - p), rel=0.03)


def test_it_says_why_it_cannot_apply():
    rows = [[1, 1, 1, 0], [2, 2, 0, 1], [3, 3, 0, 0]]
    for model, reason in (
        (bvr.FreundCensored(frame([[1, 1, -1, 0], [2, 2, 0, 0], [3, 3, -1, 0]])), "never failed"),
        (bvr.FreundCensored(frame(rows)), "end at the first failure"),
        (bvr.FreundCensored(frame(rows), masked=[1, 0, 0]), "masked"),
    ):
        with pytest.raises(bvr.DataError, match=reason):
            model.rank_test()
        assert np.isnan(rank_test_or_nan(model._problem).pvalue)


@pytest.mark.parametrize(("seed", "slope"), [(0, 8), (1, 15), (2, 25), (3, 40)])
def test_a_very_strong_covariate_against_sums_over_each_risk_set(seed, slope):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=30)
    # Only the order matters. The second life is moved so that either can be the first to end.
    lives = np.log(rng.exponential(size=(30, 2))) - slope * x[:, None] * [1, -0.5]
    lives = lives.ravel().argsort().argsort().reshape(30, 2) + 1.0
    score = variance = 0.0
    for own, partner in (lives.T, lives.T[::-1]):
        at_risk, after = own >= own[:, None], partner < own[:, None]  # a row for each failure

        def shares(coefficient, at_risk=at_risk):
            return special.softmax(np.where(at_risk, coefficient * x, -np.inf), axis=1)

        share = shares(optimize.brentq(lambda b: (x - shares(b) @ x).sum(), -500, 500))
        group, covariate = after - (share * after).sum(1)[:, None], x - (share @ x)[:, None]
        score += np.trace(group)
        variance += (share * group**2).sum()
        variance -= (share * group * covariate).sum() ** 2 / (share * covariate**2).sum()
    test = bvr.FreundCensored(lives, x[:, None]).rank_test()
    assert test.statistic == pytest.approx(score**2 / variance, rel=1e-5)


def test_failures_within_a_window_are_not_after_each_other():
    lives = sample(200, 2).iloc[:, :4]
    gaps = (lives.time1 - lives.time2).abs()[lives.status1 * lives.status2 == 1]
    test = rank_test(bvr.FreundCensored(lives, window=0.2)._problem)
    assert test.observed == (gaps > 0.2).sum() < len(gaps)


def inspected(lives, step, **options):
    """Six inspections, `step` apart."""
    failed, start = lives <= 6 * step, np.minimum(np.floor(lives / step), 6) * step
    data = frame(np.c_[start, failed])
    data[["upper1", "upper2"]] = np.where(failed, start + step, np.nan)
    return bvr.DependentPair(data, upper=("upper1", "upper2"), **options)


def test_common_inspections_against_scores_from_the_life_table():
    lives = bvr.DependentPairDistribution(scale=1, frailty=0.5).rvs(400, 0)
    cells, scores = np.minimum(lives // 0.25, 6).astype(int), []
    for cell in cells.T:
        survival = np.array([(cell >= k).mean() for k in range(8)])
        terms = special.xlogy(survival, survival)
        scores.append((np.diff(terms) / np.diff(survival))[cell])
    test = rank_test(inspected(lives, 0.25)._problem)
    assert test.score == pytest.approx(scores[0] @ scores[1], rel=1e-4)
    assert (test.direction, test.pvalue < 0.001) == (1, True)
    assert np.isnan([test.observed, test.expected]).all()
    assert np.isnan(rank_test_or_nan(inspected(lives, 0.25)._problem, 0).pvalue)


def test_intervals_show_the_direction():
    lives = bvr.DependentPairDistribution(scale=1, load=0.3).rvs(300, 0)
    test = inspected(lives, 0.4).rank_test()
    assert test.pvalue < 0.001
    assert "negative" in test.notes[0]


@pytest.mark.parametrize("adjusted", [False, True])
def test_weights_equal_repeated_intervals(adjusted):
    rng = np.random.default_rng(0)
    lives, step, x = rng.exponential(size=(90, 2)), rng.uniform(0.1, 0.5, (90, 1)), rng.random(90)
    counts = np.arange(90) % 3 + 1
    weighted, repeated = (
        inspected(lives[rows], step[rows], exog=x[rows, None] if adjusted else None, **options)
        for rows, options in (
            (np.arange(90), {"freq_weights": counts}),
            (np.arange(90).repeat(counts), {}),
        )
    )
    assert weighted.rank_test().statistic == pytest.approx(repeated.rank_test().statistic, rel=1e-3)


def test_own_schedules_late_entry_and_an_accelerating_covariate_are_not_dependence():
    rng = np.random.default_rng(0)
    x, step = rng.normal(size=(4000, 1)), rng.uniform(0.1, 0.6, (4000, 1))
    lives = np.where(rng.random((4000, 2)) < 0.2, 0.2, 1) * rng.lognormal(0.6 * x, 0.3, (4000, 2))
    entry = step[:, 0] * rng.integers(3, size=4000)
    seen = lives.min(axis=1) > entry
    plain, adjusted = (
        inspected(lives[seen], step[seen], entry=entry[seen], exog=exog).rank_test()
        for exog in (None, x[seen])
    )
    assert plain.pvalue < 1e-10
    assert adjusted.pvalue > 0.05


@pytest.mark.slow
def test_a_rejection_that_rests_on_proportional_hazards_is_qualified():
    def tested(correlation, seed):
        rng = np.random.default_rng(seed)
        stress, cov = rng.normal(size=800), [[1, correlation], [correlation, 1]]
        lives = np.exp(2 * stress[:, None] + 0.5 * rng.multivariate_normal([0, 0], cov, 800))
        return bvr.DependentPair(np.c_[lives, np.ones_like(lives)], stress).rank_test()

    falsely = [test for seed in range(10) if (test := tested(0, seed)).pvalue < 0.05]
    assert len(falsely) >= 5 and sum(not test.qualified for test in falsely) <= 1
    assert tested(0.6, 0).pvalue < 0.05 and not tested(0.6, 0).qualified


@pytest.mark.parametrize("is_staggered", [False, True])
@pytest.mark.parametrize("design", ["own ages", "late entry", "standby"])
def test_cells_that_censoring_cuts_short_are_no_dependence(design, is_staggered):
    rng, n, step = np.random.default_rng(0), 30_000, 0.3
    entry = rng.uniform(0, 1, (2 if design == "own ages" else 1, n)) * (design != "standby")
    lives = np.sqrt(entry**2 + rng.exponential(1.5, (2, n))) - entry
    lives = lives.cumsum(axis=0) if design == "standby" else lives
    stop = (rng.uniform(0.3, 1.5, n) if is_staggered else 0.9) * (1 + (design == "standby"))
    time = entry + np.round(np.minimum(lives, stop) / step) * step
    data = np.vstack([time, lives <= stop]).T
    options = dict(entry=(entry[0], entry[-1]), standby=design == "standby", resolution=step)
    test = bvr.DependentPair(data, **options).rank_test()
    assert test.pvalue > 0.01
    later = (lives <= stop).all(axis=0) & (abs(np.diff(time - entry, axis=0)[0]) > step / 2)
    assert design == "standby" or f"after the partner's: {later.sum()}," in str(test)
