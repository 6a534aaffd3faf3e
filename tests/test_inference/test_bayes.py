"""Posteriors against gamma formulas and importance sampling."""

import numpy as np
import pytest
from scipy import stats
from support import FREUND, dataset, frame, ignoring, inspected, randomly_censored

import bvreliability as bvr

MODEL = bvr.FreundCensored(dataset("freund_type1"))
EVENTS = np.array([8, 9, 5, 4])
EXPOSURE = EVENTS / MODEL.fit().params.to_numpy()


@pytest.mark.parametrize(
    ("options", "shapes", "rates"),
    [
        ({}, 0, 0),
        ({"c": [0.5, 1, 2, 0]}, [0.5, 0, -1, 1], 0),
        ({"c": {"beta": 0, "alpha": 2, "alpha_prime": 1, "beta_prime": 1}}, [-1, 1, 0, 0], 0),
        ({"prior": (2, 3)}, 2, 3),
        ({"prior": {"beta": (2, 3)}, "c": 2}, [-1, 2, -1, -1], [0, 3, 0, 0]),
    ],
)
def test_exact_posterior(options, shapes, rates):
    result, exact = (
        MODEL.fit_bayes(**options),
        stats.gamma(EVENTS + shapes, scale=1 / (EXPOSURE + rates)),
    )
    assert result.exact
    assert np.r_[result.params, result.bse] == pytest.approx(np.r_[exact.mean(), exact.std()])
    assert result.conf_int(0.1)[1].to_numpy() == pytest.approx(exact.ppf(0.95))
    a, b, a2, b2 = result.sample(400_000, rng=0).to_numpy().T
    mttf = (1 + a / b2 + b / a2) / (a + b)
    found = result.get_prediction(which="mttf")
    assert found.predicted == pytest.approx(mttf.mean(), rel=0.005)
    assert found.conf_int()[0] == pytest.approx(np.quantile(mttf, [0.025, 0.975]), rel=0.01)
    series = np.prod((1 + exact.kwds["scale"][:2]) ** -exact.args[0][:2])
    assert result.predict(times=1, system="series").item() == pytest.approx(series, rel=1e-4)
    assert "credible" in str(result.summary())


HIDDEN = {
    "unknown times": (dataset("freund_type1_unknown"), {}),
    "ties": (dataset("uefa"), {}),
    "unequal censoring": (
        randomly_censored(FREUND, 40, seed=0),
        {"freq_weights": np.tile([1, 2], 20)},
    ),
    "inspections": (
        inspected(FREUND.rvs(50, 1) + 0.1, 0.4, 1.6, np.full(50, 0.1)),
        {"upper": ("upper1", "upper2"), "entry": np.full(50, 0.1)},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(("data", "options"), HIDDEN.values(), ids=list(HIDDEN))
def test_hidden_failures_against_importance_sampling(data, options):
    model = bvr.FreundCensored(data, **options)
    with ignoring(bvr.TieWarning):
        result, fit = model.fit_bayes(rng=0), model.fit()
    centre = fit.params.to_numpy()
    spread = np.linalg.cholesky(fit.cov_params().to_numpy() / np.outer(centre, centre)) * 1.4
    normal = stats.norm.ppf(stats.qmc.Sobol(4, seed=0).random(2048))
    draws = centre * np.exp(normal @ spread.T)
    # The prior 1 / rate is flat in the logs.
    weights = np.exp([model.loglike(one) - fit.llf for one in draws] + (normal**2).sum(axis=1) / 2)
    weights /= weights.sum()
    assert not result.exact
    assert result.params.to_numpy() == pytest.approx(weights @ draws, rel=0.015)
    assert weights @ (draws < result.conf_int(0.2)[0].to_numpy()) == pytest.approx(
        [0.1] * 4, abs=0.02
    )


def test_improper_posteriors_are_refused():
    with pytest.raises(bvr.DataError, match="improper: beta_prime has too few events"):
        MODEL.fit_bayes(c=5)
    unexposed = bvr.FreundCensored(frame([[1, 2, 1, 1], [2, 2, 1, 1], [3, 3, 0, 1], [1, 3, 1, 1]]))
    with pytest.raises(bvr.DataError, match="improper: alpha_prime has no certain exposure"):
        unexposed.fit_bayes(c=0.5)
    with pytest.warns(bvr.TieWarning):
        assert np.isfinite(unexposed.fit_bayes(prior=(1, 1), draws=1000, rng=0).params).all()


def test_an_infinite_posterior_mean_is_reported():
    result = MODEL.fit_bayes(c=4)
    with pytest.warns(bvr.EstimationWarning, match="infinite"):
        found = result.get_prediction(which="mttf")
    assert found.predicted == np.inf
    assert np.isfinite(found.conf_int()).all()
    assert result.predict(which="mttf", system="series") == pytest.approx(EXPOSURE[0] / 10)


def test_scipy_s_gammas_are_conjugate():
    given = {"alpha": stats.gamma(2, scale=0.25), "beta": stats.expon(0, 2)}
    given["beta_prime"] = stats.gamma(a=3)
    result = MODEL.fit_bayes(prior=given)
    assert (result.exact, result.method, result.diagnostics) == (True, "exact", {})
    expected = (EVENTS + [2, 1, 0, 3]) / (EXPOSURE + [4, 0.5, 0, 1])
    assert result.params.to_numpy() == pytest.approx(expected)
    assert not MODEL.fit_bayes(prior={"alpha": stats.gamma(2, loc=0.1)}, draws=1000, rng=0).exact


def test_the_shock_model_is_exact_too():
    model = bvr.FreundShock(dataset("uefa"))
    fit = model.fit()
    events = ((fit.params / fit.bse) ** 2).to_numpy()
    exact = stats.gamma(events + 2, scale=1 / (events / fit.params.to_numpy() + 3))
    result = model.fit_bayes(prior=(2, 3))
    assert result.exact
    assert np.r_[result.params, result.bse] == pytest.approx(np.r_[exact.mean(), exact.std()])
    a, b, a2, b2, shock = exact.rvs((400_000, 5), 0).T
    mttf = (1 + a / b2 + b / a2) / (a + b + shock)
    found = result.get_prediction(which="mttf")
    assert found.predicted == pytest.approx(mttf.mean(), rel=0.003)
    assert found.conf_int()[0] == pytest.approx(np.quantile(mttf, [0.025, 0.975]), rel=0.01)
    # With no tie, the default still gives the shock half an event.
    untied = bvr.FreundShock(dataset("freund_type1")).fit_bayes()
    assert untied.params["shock"] == pytest.approx(0.5 / EXPOSURE[0])


def test_the_sampler_agrees_with_the_gibbs_sampler():
    model = bvr.FreundCensored(HIDDEN["inspections"][0], **HIDDEN["inspections"][1])
    gibbs = model.fit_bayes(prior={"beta": stats.expon()}, rng=0)
    sampled = model.fit_bayes(prior={"beta": stats.weibull_min(1)}, rng=0)
    assert (gibbs.method, sampled.method) == ("Gibbs sampler", "importance sampling")
    assert sampled.conf_int().to_numpy() == pytest.approx(gibbs.conf_int().to_numpy(), rel=0.02)
    assert "R-hat" in str(gibbs.summary())


def test_no_failures_with_conjugate_priors():
    model = bvr.FreundCensored(frame([[50.0, 50.0, 0, 0]] * 4))
    assert model.fit_bayes(prior=(2, 100)).params.tolist() == pytest.approx(
        [2 / 300, 2 / 300, 0.02, 0.02]
    )
    with pytest.raises(bvr.DataError, match="improper: alpha "):
        model.fit_bayes()


@pytest.mark.parametrize(
    "options",
    [
        {"c": [1, 2]},
        {"prior": (0, 1)},
        {"prior": {"mu": (1, 1)}},
        {"c": 1, "prior": (1, 1)},
        {"prior": stats.expon()},
        {"prior": {"alpha": 2}},
        {"prior": {"alpha": stats.expon}},
        {"prior": {"alpha": stats.poisson(3)}},
        {"prior": {"alpha": stats.gamma(-1)}},
        {"prior": {"alpha": stats.gamma([1, 2])}},
        {"prior": {"alpha": stats.uniform(-2, 1)}},
    ],
)
def test_bad_priors_are_refused(options):
    with pytest.raises(ValueError, match="c |prior"):
        MODEL.fit_bayes(**options)
