"""Goodness of fit for inspections and late entry."""

from dataclasses import replace

import numpy as np
import pytest
from support import FREUND, censor, inspected

import bvreliability as bvr
from bvreliability.data.records import Records
from bvreliability.inference.bootstrap import residuals
from bvreliability.inference.bootstrap.goodness_of_fit import CURVES

UPPER = ("upper1", "upper2")


def visited(lifetimes, rng, visits=4):
    """Each system has visits of its own."""
    ages = np.cumsum(rng.uniform(0.1, 0.5, (visits, len(lifetimes), 1)), axis=0)
    upper = np.where(ages >= lifetimes, ages, np.inf).min(axis=0)
    data = censor(np.where(ages < lifetimes, ages, 0).max(axis=0), np.inf)
    data[["status1", "status2"]] = (upper < np.inf).astype(int)
    data[list(UPPER)] = np.where(upper < np.inf, upper, np.nan)
    return data


def entered_late(dist, n, rng):
    lifetimes, entry = dist.rvs(n, rng), rng.uniform(0, 0.5, n)
    alive = lifetimes.min(axis=1) > entry
    return bvr.FreundCensored(censor(lifetimes[alive], 1.5), entry=entry[alive])


@pytest.mark.parametrize("masked", [False, True])
def test_a_residual_is_the_chance_given_the_record_less_the_chance_given_entry(masked):
    fit = bvr.FreundCensored(bvr.simulate(FREUND, 50, rng=0)).fit()
    # The system entered at 0.1. Component 1 failed in (0.2, 0.7], and 2 outlived 0.4.
    time, status, start = np.array([[0.7], [0.4]]), np.int8([[-1], [0]]), np.array([[0.2], [0]])
    records = Records(time, status, start, np.array([0.1]), masked=np.array([masked]))
    problem, values = fit._fit.problem.with_rows(records), np.exp(fit._fit.optimum.theta)
    systems = CURVES[2:] if masked else CURVES
    ours = residuals._residuals(problem, values, False, systems, np.array([[0.55, 0.55]]))

    lives = fit.get_distribution().rvs(1_000_000, 0)
    lives = lives[lives.min(axis=1) > 0.1]
    fits = (lives > 0.2) & (lives <= 0.7) & (lives[:, ::-1] > 0.4)
    fits = fits.any(axis=1) if masked else fits[:, 0]
    failed = np.c_[lives, lives.min(axis=1), lives.max(axis=1)][:, -len(systems) :] <= 0.55
    assert ours.ravel() == pytest.approx(failed[fits].mean(axis=0) - failed.mean(axis=0), abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["visits", "entry", "thinned"])
def test_the_check_holds_its_size(design, monkeypatch):
    monkeypatch.setattr(residuals, "_MOST_ROWS", 150)
    pvalues = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        if design == "entry":
            model = entered_late(FREUND, 150, rng)
        else:
            lifetimes = FREUND.rvs(600 if design == "thinned" else 100, rng)
            model = bvr.FreundCensored(visited(lifetimes, rng), upper=UPPER)
        pvalues.append(model.fit().goodness_of_fit(99, rng=seed).pvalue)
    assert np.mean(np.array(pvalues) <= 0.05) <= 0.12
    assert np.mean(pvalues) == pytest.approx(0.5, abs=0.11)


@pytest.mark.parametrize("visits", [1, 4])
def test_wear_out_is_seen_between_visits(visits):
    rng = np.random.default_rng(0)
    data = visited(0.5 * replace(FREUND, shape=2.5).rvs(400, rng), rng, visits)
    wrong = bvr.FreundCensored(data, upper=UPPER).fit().goodness_of_fit(99, rng=0)
    assert wrong.pvalue == 0.01
    assert "multiplier bootstrap" in repr(wrong)
    assert wrong.patterns["observed"].sum() == 400


def test_wear_out_is_seen_with_late_entry():
    model = entered_late(replace(FREUND, shape=2), 300, np.random.default_rng(0))
    assert model.fit().goodness_of_fit(99, rng=0).pvalue == 0.01


def test_an_inspected_mixture_is_rejected_alike_in_single_and_in_weighted_rows():
    rng, size = np.random.default_rng(1), (3000, 2)
    lives = np.where(rng.random(size) < 0.15, rng.weibull(1.5, size), 10 * rng.weibull(3, size))
    data = inspected(lives, 1, 10)
    counted = data.value_counts(dropna=False).rename("n").reset_index()
    single, weighted = (
        bvr.DependentPair(rows, upper=UPPER, **options).fit().goodness_of_fit(199, rng=0)
        for rows, options in [(data, {}), (counted, {"freq_weights": "n"})]
    )
    assert single.pvalue == weighted.pvalue == 0.005
    assert single.distances.to_numpy() == pytest.approx(weighted.distances.to_numpy(), rel=1e-4)
