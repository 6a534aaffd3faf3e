"""Likelihoods that are flat along a curve."""

import copy

import numpy as np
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
