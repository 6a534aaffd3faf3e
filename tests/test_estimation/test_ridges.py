"""Likelihoods that are flat along a curve."""

import copy

import numpy as np
import pandas as pd
import pytest

import bvreliability as bvr
from bvreliability.results.requests import typical_mttf


def first_failures(n, seed):
    lives = np.random.default_rng(seed).exponential([1, 2], size=(n, 2))
    first = lives.min(axis=1, keepdims=True)
    return np.c_[first, first, lives == first]


def means(result, system):
    return typical_mttf(result.model, system).values(np.array(result._fit.optimum.equals)).ravel()


@pytest.mark.parametrize("n", [10, 100, 20_000])
@pytest.mark.parametrize("seed", range(4))
def test_block_basu_is_not_identified_by_first_failures(n, seed):
    data = first_failures(n, seed)
    with pytest.warns(bvr.EstimationWarning, match="NaN: lambda1, lambda2, lambda3"):
        result = bvr.BlockBasu(data).fit()
    assert result.converged
    assert np.isnan(result.predict(which="mttf"))
    assert means(result, "series") == pytest.approx([data[:, 0].mean()] * 2, rel=1e-7)
    result.remove_data()
    for one in (result, copy.deepcopy(result)):
        assert one.predict(which="mttf", system="series") == pytest.approx(data[:, 0].mean())
        assert "rest on the model" in " ".join(str(one.summary()).split())


def test_the_end_of_a_ridge_is_no_estimate():
    with pytest.warns(bvr.EstimationWarning, match="NaN: lambda1, lambda2, lambda3"):
        result = bvr.BlockBasu(first_failures(50, 0)).fit(start_params=[1, 0.5, 0])
    assert np.isnan(result.predict(which="mttf"))


@pytest.mark.parametrize("model", [bvr.MarshallOlkinType1, bvr.FreundCensored])
def test_unknown_causes_determine_only_the_sum_of_the_rates(model):
    data = first_failures(100, 0)
    with pytest.warns(bvr.EstimationWarning, match="NaN|labels|boundary"):
        result = model(data, masked=np.ones(100, bool)).fit()
    assert result.params.iloc[:2].isna().all()
    assert np.isnan(result.predict(which="mttf"))
    assert means(result, "series") == pytest.approx(data[:, 0].mean(), rel=1e-7)


def one_inspection(seed, n):
    """Counts of the four outcomes at age 10, which can say nothing of a shape."""
    counts = np.random.default_rng(seed).multinomial(n, [0.4, 0.15, 0.15, 0.3])
    statuses = {"status1": [0, -1, 0, -1], "status2": [0, 0, -1, -1]}
    return pd.DataFrame({"time1": 10.0, "time2": 10.0, **statuses, "count": counts})


@pytest.mark.parametrize(
    ("seed", "n", "dependence", "baseline"),
    [
        (0, 5000, (), "weibull"),
        (0, 5000, (), "lognormal"),
        (1, 20000, "frailty", "weibull"),
        (0, 1000000, "frailty", "lognormal"),
    ],
)
def test_one_inspection_determines_a_probability_and_no_shape(seed, n, dependence, baseline):
    data = one_inspection(seed, n)
    options = {"dependence": dependence, "baseline": baseline, "identical": True}
    with pytest.warns(bvr.EstimationWarning, match="NaN: scale, (shape|sigma)"):
        result = bvr.DependentPair(data, freq_weights="count", **options).fit()
    assert result.converged
    assert result.conf_int(method="log").iloc[:2].isna().all(axis=None)
    working = data["count"] @ [1, 0.5, 0.5, 0] / n
    at_5, at_10 = result.predict(times=[5, 10], system="component1")
    assert np.isnan(at_5)
    assert at_10 == pytest.approx(working, rel=1e-6)


def test_a_shape_that_can_grow_for_ever_has_no_upper_limit():
    # None had failed by age 6 and half by age 10: the steeper the hazard between, the better.
    ages, failed = np.repeat([6.0, 10.0], 4), [0, 0, 0, 0, 0, -1, 0, -1]
    data = np.column_stack([ages, ages, failed, failed])
    with pytest.warns(bvr.EstimationWarning, match="shape"):
        result = bvr.DependentPair(data, dependence=(), identical=True).fit()
    assert result.llf == pytest.approx(8 * np.log(0.5), abs=1e-5)
    assert not np.isfinite(result.conf_int().loc["shape", 1])


@pytest.mark.parametrize("excess", [5, 30])
def test_a_frailty_just_above_zero_is_still_an_estimate(excess):
    # With exponential lives, both work with the chance (1 + 2 f H) ** (-1 / f).
    counts = 10**6 + excess * np.array([1, -1, -1, 1])
    data = one_inspection(0, 1).assign(count=counts)
    options = {"dependence": "frailty", "baseline": "exponential", "identical": True}
    result = bvr.DependentPair(data, freq_weights="count", **options).fit()
    assert not result.warnings
    expected = excess * 1e-6 / np.log(2) ** 2  # to first order in f
    assert result.params["frailty"] == pytest.approx(expected, rel=0.05)
