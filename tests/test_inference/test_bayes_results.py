"""`fit_bayes` beyond gammas: its likelihood, its defaults, its warnings and its result."""

import copy
import io
import json
import pickle
import pickletools
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import (
    CASES,
    DATA,
    censor,
    dataset,
    frame,
    ignoring,
    inspected,
    partly_masked,
    randomly_censored,
)

import bvreliability as bvr
from bvreliability.estimation.fast.batches import BatchLikelihood
from bvreliability.inference.bayes import importance

EYES = dataset("retinopathy")
NEW = pd.DataFrame({"age": [40, 10, 40, np.nan]})
FEW = frame([[500.0, 500, 0, 0]] * 30 + [[320, 500, 1, 0], [500, 410, 0, 1], [200, 450, 1, 1]])


def awkward(model, options, dist):
    """Models of unseen, masked and inspected failures, with covariates, weights and entry."""
    x = np.tile([0.0, 1.0, 3.0], 4)
    late = {} if model is bvr.FreundLocation else {"entry": np.full(12, 0.1)}
    yield model(randomly_censored(dist, 12, 0), x, freq_weights=x + 1, **options)
    yield model(partly_masked(dist, 12, 1), masked="masked", resolution=0.1, **options)
    seen = inspected(dist.rvs(12, 2) + 0.1, 0.4, 1.6, 0.1)
    yield model(seen, x, upper=("upper1", "upper2"), **late, **options)
    if model is bvr.FreundLocation:
        yield model(dataset("freund_location_unknown"), unknown_time=(0.3, 1))


@pytest.mark.parametrize("name", CASES)
def test_the_batched_likelihood_is_the_model_s(name):
    for model in awkward(*CASES[name]):
        layout, rng = model._layout, np.random.default_rng(0)
        thetas = model._problem.start() + rng.uniform(0, 0.3, (3, layout.size))
        params = layout.natural(layout.linear(thetas))
        found = BatchLikelihood(model._problem)(thetas)
        assert found == pytest.approx([model.loglike(one) for one in params], rel=1e-8)


@pytest.mark.parametrize("name", CASES)
def test_every_family_has_a_proper_default(name):
    model, options, dist = CASES[name]
    with ignoring(bvr.EstimationWarning):
        result = model(censor(dist.rvs(80, 0), 1.5), **options).fit_bayes(draws=2000, rng=0)
    assert not [text for text in result.warnings if "sampler" in text]
    lower, upper = result.conf_int(0.001).to_numpy().T
    truth = pd.Series(dist.params)[result.params.index]
    assert ((lower < truth) & (truth < upper)).all()


def test_a_large_sample_takes_the_fast_path():
    model = bvr.MarshallOlkinType1(censor(CASES["marshall-olkin"][2].rvs(20_000, 0), 1.0))
    result, fit = model.fit_bayes(draws=2000, rng=0), model.fit()
    assert ((result.params - fit.params) / fit.bse).abs().max() < 0.1
    assert result.bse.to_numpy() == pytest.approx(fit.bse.to_numpy(), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (bvr.MarshallOlkinType1, {"baseline": "weibull"}),
        (bvr.MarshallOlkinType1, {"baseline": "weibull", "formulas": {"shape": "~ x"}}),
        (bvr.FreundLocation, {}),
        (bvr.DependentPair, {"dependence": "shock", "identical": True}),
    ],
)
def test_defaults_ignore_the_time_unit_and_a_covariate_s_origin(model, options):
    data, limits = censor(CASES["location"][2].rvs(14, 0), 1.2), []
    for unit, origin, step in ((1, 0, 1), (3600, 2000, -5)):
        moved = data.assign(time1=data.time1 * unit, time2=data.time2 * unit)
        moved["x"] = origin + step * (np.arange(14) % 2)
        with ignoring(bvr.EstimationWarning):
            result = model.from_formula("~ x", moved, **options).fit_bayes(rng=0)
        found = result.get_prediction({"x": [origin]}, times=0.7 * unit)
        limits.append(found.summary_frame().to_numpy())
    assert limits[0] == pytest.approx(limits[1], abs=0.006)


@pytest.mark.parametrize("formulas", [None, {"shape": "~ x"}])
def test_data_that_say_nothing_return_the_prior(formulas):
    data = frame([[1e-9, 1e-9, 0, 0]] * 4).assign(x=[5, 6, 7, 9], z=[1, 0, 1, 1])
    model = bvr.MarshallOlkinType1.from_formula("~ x + z", data, formulas, baseline="weibull")
    priors = [stats.uniform(1, 2), stats.lognorm(0.5), stats.beta(0.5, 2), stats.uniform(1, 1)]
    priors += [stats.norm(0, 0.1), stats.expon(-1, 0.3), stats.uniform(-0.01, 0.03)]
    prior = dict(zip(model.exog_names, priors, strict=False))
    with ignoring(bvr.EstimationWarning):  # such terms on a shape depend on the time unit
        limits = model.fit_bayes(prior=prior, rng=0).conf_int(0.2)
    for name, one in prior.items():
        assert one.cdf(limits.loc[name]) == pytest.approx([0.1, 0.9], abs=0.01)


def test_improper_posteriors_name_the_parameter():
    with pytest.raises(bvr.DataError, match="improper: lambda3 has too few events"):
        bvr.MarshallOlkinType1(dataset("freund_type1")).fit_bayes(c=1)
    with pytest.raises(bvr.DataError, match="improper: alpha_prime has no certain exposure"):
        bvr.FreundCensored(FEW.drop(31), baseline="weibull").fit_bayes()
    with pytest.raises(bvr.DataError, match="no failures, the posterior of 'scale2' is improper"):
        bvr.DependentPair(FEW[:30]).fit_bayes(prior={"scale1": stats.expon(scale=1e3)})
    with pytest.raises(bvr.DataError, match="prior of 'mu' allows no value"):
        bvr.FreundLocation(FEW).fit_bayes(prior={"mu": stats.uniform(250, 10)})
    with pytest.raises(ValueError, match="shape must be a frozen scipy.stats distribution;"):
        bvr.FreundCensored(FEW, baseline="weibull").fit_bayes(prior={"shape": (2, 4)})


def test_a_default_that_decides_is_named():
    lives = CASES["freund"][2].rvs(60, 0)
    time = lives.min(axis=1)
    model = bvr.DependentPair(np.c_[time, time, lives == time[:, None]], baseline="exponential")
    with pytest.warns(bvr.EstimationWarning) as caught:
        result = model.fit_bayes(draws=4000, rng=0)
    assert "say little about 'load1', 'load2'" in str(caught[0].message)
    limits = result.conf_int(0.2).loc["load1"].to_numpy()
    assert limits == pytest.approx(stats.lognorm(2).ppf([0.1, 0.9]), rel=0.15)


def test_means_that_do_not_exist():
    # The MTTF goes as alpha_prime ** (-1 / shape), whose posterior has half an event.
    model = bvr.FreundCensored(FEW, baseline="weibull")
    with ignoring(bvr.EstimationWarning):
        steep, gentle = (
            model.fit_bayes(prior={"shape": stats.uniform(low, 1)}, rng=0) for low in (12, 1.5)
        )
    assert np.isfinite(steep.get_prediction(which="mttf").summary_frame()).all(axis=None)
    with pytest.warns(bvr.EstimationWarning, match="MTTF is infinite"):
        life = gentle.get_prediction(which="mttf")
    assert life.predicted == life.se == np.inf
    assert np.isfinite(life.conf_int()).all()
    assert "MTTF is infinite" in str(gentle.summary())

    # Survivors leave the prior's tail as it is.
    pair = bvr.DependentPair(FEW[:30], baseline="exponential", dependence=(), identical=True)
    with pytest.warns(bvr.EstimationWarning, match="'scale' is infinite"):
        assert (
            pair.fit_bayes(prior={"scale": stats.halfcauchy(0, 1e4)}, rng=0).params.item() == np.inf
        )
    with pytest.warns(bvr.EstimationWarning, match="'scale' rests on a few extreme draws"):
        pair.fit_bayes(prior={"scale": stats.lognorm(5, scale=1e4)}, rng=0)


def test_a_mean_that_is_infinite_only_far_away_says_so():
    model = bvr.MarshallOlkinType1(dataset("uefa"), baseline="weibull")
    with pytest.warns(bvr.EstimationWarning, match="Strictly"):
        mean = model.fit_bayes(draws=2000, rng=0).predict(which="mttf")
    assert mean == pytest.approx(model.fit().predict(which="mttf"), rel=0.03)


def test_poor_diagnostics_warn():
    with pytest.warns(bvr.EstimationWarning, match="sampler is unreliable"):
        result = bvr.BVGE(dataset("uefa")).fit_bayes(draws=100, rng=0)
    assert result.diagnostics["effective_draws"] < 400
    assert "Warning: The importance sampler" in str(result.summary())
    for shape in (0.2, 0.9):
        weights = stats.genpareto(shape).ppf((np.arange(20_000) + 0.5) / 20_000)
        assert (found := importance.tail_shape(weights)) == pytest.approx(shape, abs=0.03)
        assert importance.is_erratic(weights, found) == (shape > 0.7)


def test_a_law_of_one_s_own():
    class Twins(bvr.Law):
        def probability(self, bounds):
            rate, failures = self.values["rate"], (bounds.lower == bounds.upper).sum(axis=0)
            return rate**failures, -rate * bounds.lower.sum(axis=0)

        def draw(self, rng, shape, entry=0.0):
            return entry + rng.exponential(1 / self.values["rate"], (2, *shape))

    @dataclass(frozen=True, repr=False)
    class TwinsDistribution(bvr.Distribution):
        rate: float = bvr.parameter(time=-1)
        law = Twins

    class Pair(bvr.Model):
        family = bvr.Family(TwinsDistribution, lambda rough: (rough.first1,), "none", "none")

    model = Pair(FEW)
    exact = stats.gamma(2 + 4, scale=1 / (1000 + FEW.time1.sum() + FEW.time2.sum()))
    result = model.fit_bayes(prior=(2, 1000), rng=0)
    assert result.conf_int().to_numpy()[0] == pytest.approx(exact.ppf([0.025, 0.975]), rel=0.01)


@pytest.fixture(scope="module")
def result():
    model = bvr.MarshallOlkinType1.from_formula("~ age", EYES, baseline="weibull")
    histogram = stats.rv_histogram(([1, 3], [0.7, 0.8, 0.9]), density=True)
    prior = {"shape": histogram, "age": stats.norm(0, 0.01)}
    return model.fit_bayes(prior=prior, draws=2000, rng=0)


def test_the_result_s_parts_agree(result):
    draws = result.sample(40_000, rng=0)
    assert ((draws.mean() - result.params) / result.bse).abs().max() < 0.02
    assert np.sqrt(np.diag(result.cov_params())) == pytest.approx(result.bse.to_numpy())
    assert draws["shape"].between(0.7, 0.9).all()
    assert result.prior.loc["age", "distribution"] == "norm(0, 0.01)"
    assert all(word in str(result.summary()) for word in ("Pareto k", "Effective", "Coefficient"))
    total = draws[["lambda1", "lambda2", "lambda3"]].sum(axis=1)
    series = [np.exp(-total * np.exp(draws.age * x) * 30 ** draws["shape"]) for x in NEW.age]
    table = result.get_prediction(NEW, times=30, system="series").summary_frame()
    expected = [[x.mean(), x.std(), *x.quantile([0.025, 0.975])] for x in series]
    assert table.to_numpy() == pytest.approx(np.array(expected), abs=0.002, nan_ok=True)
    assert result.predict(times=[0, 30]).shape == (2, 197)


def test_one_sided_bounds(result):
    for one in (result, bvr.FreundCensored(dataset("freund_type1")).fit_bayes()):
        both = one.conf_int(0.1)
        lower, upper = (one.conf_int(0.05, side=side) for side in ("lower", "upper"))
        assert lower[0].equals(both[0])
        assert upper[1].equals(both[1])
        assert (lower[1] == np.inf).all()
        assert upper[0].tolist() == [-np.inf if name == "age" else 0 for name in both.index]
        with pytest.raises(ValueError, match="side must be"):
            one.conf_int(side="left")


def test_a_seed_repeats_the_result():
    model = bvr.BVGE(dataset("uefa"))
    first, again, other = (model.fit_bayes(draws=1000, rng=seed).params for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_every_way_of_copying(result):
    def answers(one):
        table = one.get_prediction(NEW, times=30).summary_frame()
        return table.to_json(), one.conf_int().to_json(), one.prior.to_json(), one.diagnostics

    result.save(stream := io.BytesIO(), remove_data=True)
    stripped = bvr.load(io.BytesIO(stream.getvalue()))
    for twin in (stripped, copy.deepcopy(result), pickle.loads(pickle.dumps(result))):
        assert answers(twin) == answers(result)
    assert str(stripped.summary()) == str(result.summary())
    texts = [x for _, x, _ in pickletools.genops(stream.getvalue()) if isinstance(x, str)]
    assert texts == ["bvreliability", "restore"]
    prediction = result.get_prediction(NEW, times=30)
    assert repr(pickle.loads(pickle.dumps(prediction))) == repr(prediction)


def test_a_saved_posterior_still_opens():
    expected = json.loads((DATA / "saved_v2" / "sampled_answers.json").read_text())
    loaded = bvr.load(DATA / "saved_v2" / "sampled.bvr")
    assert loaded.params.to_dict() == pytest.approx(expected["params"], rel=1e-10)
    assert loaded.diagnostics == pytest.approx(expected["diagnostics"])
    assert loaded.conf_int().to_numpy() == pytest.approx(np.array(expected["conf_int"]))
    table = loaded.get_prediction(NEW[:2], times=30).summary_frame()
    assert table.to_numpy() == pytest.approx(np.array(expected["prediction"]))
    assert "uniform(0.7, 0.3)" in str(loaded.summary())


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy's newer distributions")
def test_scipys_newer_distributions_are_priors_like_the_older():
    model = bvr.FreundCensored(dataset("freund_type1"), baseline="weibull")

    def posterior(prior):
        return model.fit_bayes(prior={"shape": prior}, draws=2000, rng=0)

    newer = posterior(stats.Uniform(a=1, b=2.123456))
    assert "Uniform(a=1, b=2.1235)" in " ".join(str(newer.summary()).split())
    assert dict(newer.params) == pytest.approx(dict(posterior(stats.uniform(1, 1.123456)).params))
    with pytest.raises(ValueError, match=r"continuous.*got Binomial\(n=4, p=0.5\)"):
        posterior(stats.Binomial(n=4, p=0.5))
