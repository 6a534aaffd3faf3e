"""Covariates and constraints on single parameters."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from support import CASES, FREUND, SURV, ignoring

import bvreliability as bvr


def sample(dist, n):
    return bvr.simulate(dist, n, rng=0).assign(z=np.random.default_rng(1).normal(1, 1, n))


def test_terms_on_the_shape_multiply_it():
    data = sample(CASES["freund-weibull"][2], 100)
    model = bvr.FreundCensored.from_formula(
        f"{SURV} ~ 1", data, {"shape": "~ z"}, baseline="weibull"
    )
    with ignoring(bvr.EstimationWarning):
        result = model.fit()
    alpha, beta, _, _, shape, slope = result.params
    series = result.predict(pd.DataFrame({"z": [4.0]}), times=[0.4], system="series")
    expected = np.exp(-(alpha + beta) * 0.4 ** (shape * np.exp(4 * slope)))
    assert series.to_numpy().item() == pytest.approx(expected)


def test_a_rate_fixed_at_zero_takes_its_coefficients_with_it():
    data = sample(bvr.MarshallOlkinDistribution(0.6, 1.0, 0.5), 100)
    model = bvr.MarshallOlkinType1.from_formula(f"{SURV} ~ 1", data, {"lambda3": "~ z"})
    test = model.fit().test_independence("lr")
    assert (test.null, test.df) == ("lambda3 = 0", 2)


def test_a_rate_cannot_be_tied_to_the_shape():
    model = bvr.FreundCensored(sample(FREUND, 20), baseline="weibull")
    with pytest.raises(ValueError, match="not supported"):
        model.fit_constrained("alpha = shape")


def test_the_score_statistic_with_a_coefficient_under_test():
    data = sample(FREUND, 150)
    model = bvr.FreundCensored.from_formula(f"{SURV} ~ 1", data, {"alpha": "~ z"})
    test = model.fit().test_symmetry("score")

    def loglike(logs):
        return model.loglikeobs([*np.exp(logs[:4]), logs[4]]).sum()

    # Under symmetry each pair of rates is pooled, and z has no effect.
    first, gap = data[["time1", "time2"]].min(axis=1), (data.time1 - data.time2).abs()
    null = np.r_[np.repeat(-np.log([2 * first.mean(), gap.mean()]), 2), 0]
    slope, bend = (
        approx_fprime(null, loglike, 1e-4, centered=True),
        approx_hess(null, loglike, 1e-3),
    )
    assert test.df == 3
    assert test.statistic == pytest.approx(slope @ np.linalg.solve(-bend, slope), rel=1e-4)
