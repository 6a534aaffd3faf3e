"""The short cuts that keep goodness of fit quick agree with the full calculation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import censor

import bvreliability as bvr
from bvreliability._util import quiet
from bvreliability.inference.bootstrap.fitted_curves import reliabilities, representative_rows
from bvreliability.inference.bootstrap.goodness_of_fit import distances
from bvreliability.inference.bootstrap.refitting import one_step, refit
from bvreliability.inference.bootstrap.sampling import ParametricSampler

LOADED = bvr.DependentPairDistribution(scale=1, shape=2, load=3, shock=0.1)


def fitted(n, x=None):
    lives = LOADED.rvs(n, 0) * (1 if x is None else np.exp(0.4 * x)[:, None])
    exog = None if x is None else pd.DataFrame({"x": x})
    options = {"dependence": ("load", "shock"), "identical": True}
    return lives, bvr.DependentPair(censor(lives, np.inf), exog=exog, **options).fit()


def test_interpolated_distances_are_kolmogorov_and_smirnovs():
    lives, result = fitted(300)
    problem, theta = result._fit.problem, result._fit.optimum.theta
    ages = {"component1": lives[:, 0], "series": lives.min(axis=1), "parallel": lives.max(axis=1)}
    expected = [
        stats.kstest(1 - result.predict(times=times, system=system), "uniform").statistic
        for system, times in ages.items()
    ]
    ours = distances(problem, theta, problem.records)[[0, 2, 3]]
    assert ours == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("levels", "error"), [(None, 2e-5), (5, 1e-12)])
def test_a_few_rows_stand_for_all_the_covariates(levels, error):
    rng = np.random.default_rng(0)
    x = rng.normal(size=400) if levels is None else rng.integers(levels, size=400) * 1.0
    _, result = fitted(400, x)
    times = np.array([0.2, 0.7, 1.5, 3])
    each = result.predict(exog=pd.DataFrame({"x": x}), times=times).to_numpy()
    problem, theta = result._fit.problem, result._fit.optimum.theta
    design, shares = representative_rows(problem, theta, 64)
    with np.errstate(all="ignore"):
        law = problem.layout.law(theta, design, for_times=True)
        (ours,) = reliabilities(law, shares, ["parallel"], times)
    assert ours == pytest.approx(each.mean(axis=1), abs=error)


@quiet
def test_one_newton_step_is_close_to_a_refit():
    fit = fitted(3000)[1]._fit
    errors = np.linalg.norm(fit.optimum.cov_factor, axis=1)
    sampler = ParametricSampler(fit.problem, fit.optimum.theta, None)
    for sample in sampler(np.random.default_rng(0), 5):
        gap = one_step(sample, fit.space, fit.optimum) - refit(sample, fit.space).theta
        assert np.abs(gap / errors).max() < 0.2


def test_a_large_sample_is_judged_rightly():
    lives, result = fitted(3000)
    assert result.goodness_of_fit(19, rng=0).pvalue > 0.05
    lives[:150] *= 0.05  # a bad batch
    wrong = bvr.DependentPair(censor(lives, np.inf), dependence=("load", "shock")).fit()
    assert wrong.goodness_of_fit(19, rng=0).pvalue == 0.05
