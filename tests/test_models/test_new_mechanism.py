"""A mechanism that is defined only here works on every path, and no short cut ignores it."""

import io
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats
from support import OPTIONS, censor, ignoring, with_option

import bvreliability as bvr
from bvreliability.data.records import Records
from bvreliability.distributions.pair.mechanisms import MECHANISMS, Mechanism
from bvreliability.distributions.parameters import Parameter
from bvreliability.distributions.paths import Bounds

SPEED = 8.0
WEIBULL = dict(scale=1.0, shape=3.0)
OTHERS = {"alone": {}, "load": {"load": 2.0}, "shock": {"shock": 0.2}, "frailty": {"frailty": 0.5}}


@pytest.fixture(autouse=True, scope="module")
def weak_batch():
    class WeakBatch(Mechanism, name="batch"):
        """With the odds `odds`, a system is from a batch that ages SPEED times as fast."""

        parameters = (Parameter("odds", zero=True),)
        null = bvr.Hypothesis(zero=("odds",))
        sentence = "a weak batch (some systems age much faster)"

        def probability(self, law, bounds):
            odds, n = law.values["odds"], bounds.lower.shape[1]
            exact = (bounds.lower == bounds.upper).sum(axis=0)
            events = exact - (law.shock & (exact == 2) & (bounds.lower[0] == bounds.lower[1]))
            sound = law.probability(bounds)
            weak = law.probability(Bounds(SPEED * bounds.lower, SPEED * bounds.upper))
            factors = [sound[0] / (1 + odds), weak[0] * SPEED**events * odds / (1 + odds)]
            by_row = np.arange(2 * n).reshape(2, n).T.ravel()
            factor, exponent = (
                bvr.jets.take(bvr.jets.concatenate(terms, [n, n]), by_row)
                for terms in (factors, [sound[1], weak[1]])
            )
            return bvr.jets.sum_terms(factor, exponent, np.arange(0, 2 * n, 2))

        def draw(self, law, rng, shape, entry):
            sound, weak = (
                law.log_probability((age, np.inf), (age, np.inf)) for age in (entry, SPEED * entry)
            )
            odds = law.values["odds"] * np.exp(weak - sound)
            speed = np.where(rng.random(shape) < odds / (1 + odds), SPEED, 1.0)
            return law.draw(rng, shape, speed * entry) / speed

    yield
    del MECHANISMS["batch"]


def truth(other="alone"):
    return bvr.DependentPairDistribution(**WEIBULL, **OTHERS[other], odds=0.25)


def model_of(data, other="alone", **keywords):
    return bvr.DependentPair(data, dependence=["batch", *OTHERS[other]], identical=True, **keywords)


@pytest.fixture(scope="module")
def result():
    return model_of(censor(truth().rvs(300, 0), 1.0)).fit()


def test_the_likelihood_is_the_textbook_mixture(result):
    time, failed = np.split(result.model.endog, 2, axis=1)
    scale, shape, odds = result.params
    lives = [stats.weibull_min(shape, scale=scale / speed) for speed in (1, SPEED)]
    sound, weak = (np.where(failed, one.pdf(time), one.sf(time)).prod(axis=1) for one in lives)
    assert result.llf == pytest.approx(np.log((sound + odds * weak) / (1 + odds)).sum())
    assert (np.abs(result.params - [1, 3, 0.25]) < 3 * result.bse).all()


@pytest.mark.parametrize("option", [one for one in OPTIONS if one != "own exog"])
@pytest.mark.parametrize("other", OTHERS)
def test_every_kind_of_data_and_every_other_mechanism(other, option):
    """Its rows are mixtures of the rows of the pair without it, which other tests check."""
    data, keywords = with_option(truth(other), 25, option)
    model = model_of(data, other, **keywords)
    params = truth(other).params | {name: 0.3 for name in model.exog_names if name[0] == "x"}
    rows = model.loglikeobs(params)
    assert model.loglike(params) == pytest.approx(rows.sum())
    assert model.score(params) == pytest.approx(model.score_obs(params).sum(axis=0))
    if option not in ("entry", "freq_weights"):
        plain = bvr.DependentPair(data, dependence=list(OTHERS[other]), identical=True, **keywords)
        sound = {name: value for name, value in params.items() if name != "odds"}
        weak = sound | {"scale": 1 / SPEED} | ({"shock": 0.2 * SPEED} if other == "shock" else {})
        mixed = 0.8 * np.exp(plain.loglikeobs(sound)) + 0.2 * np.exp(plain.loglikeobs(weak))
        assert rows == pytest.approx(np.log(mixed), rel=1e-7)


@pytest.mark.parametrize("other", OTHERS)
def test_predictions_and_kendalls_tau_agree_with_simulation(other):
    lives = truth(other).rvs(40_000, 1)
    fitted = model_of(censor(lives[:5], np.inf), other).fit_constrained(truth(other).params)
    last = lives.max(axis=1)
    assert fitted.predict(times=0.3).item() == pytest.approx((last > 0.3).mean(), abs=0.006)
    assert fitted.predict(which="mttf") == pytest.approx(last.mean(), rel=0.01)
    tau = fitted.derived(method="delta").loc["kendall_tau", "predicted"]
    assert tau == pytest.approx(stats.kendalltau(*lives.T).statistic, abs=0.01)


def test_limits_the_bootstrap_and_the_posterior_agree(result):
    adjusted = result.get_prediction(times=0.3, method="adjusted").conf_int()
    assert adjusted[0, 0] < truth().reliability(0.3) < adjusted[0, 1]
    for method in ("systems", "parametric"):
        bootstrap = result.bootstrap(100, method=method, rng=0)
        assert bootstrap.bse.to_numpy() == pytest.approx(result.bse.to_numpy(), rel=0.25)
    posterior = result.model.fit_bayes(draws=1000, rng=0)
    assert posterior.get_prediction(times=0.3).conf_int() == pytest.approx(adjusted, abs=0.01)


def test_its_null_is_tested_and_its_file_opens(result):
    test = result.test_mechanism("batch")
    assert (test.null, test.qualified) == ("odds = 0", False)
    assert test.pvalue < 1e-6
    result.save(file := io.BytesIO())
    opened = bvr.load(io.BytesIO(file.getvalue()))
    assert opened.predict(times=0.3).equals(result.predict(times=0.3))


def test_a_study_recovers_it():
    study = bvr.monte_carlo(truth(), 200, 20, bvr.TypeI(1), rng=0, quantities="params")
    table = study.summary_frame()
    assert (table["bias"].abs() < 3.5 * table["bias_se"]).all()


@pytest.mark.slow
def test_analyze_tries_it_and_uses_its_sentence():
    with ignoring(bvr.EstimationWarning):
        study = bvr.analyze(censor(truth().rvs(80, 0), 1.0))
    assert study.mechanisms["batch"] == "supported"
    assert "a weak batch (some systems" in " ".join(study.summary().lead)


def test_a_mechanism_that_leaves_something_out_is_refused():
    with pytest.raises(TypeError, match="must declare null and sentence"):

        class Unfinished(Mechanism, name="unfinished"):
            parameters = ()


@pytest.mark.parametrize("model", [bvr.FreundCensored, bvr.BVGE, bvr.DependentPair])
def test_no_fast_path_takes_records_with_a_field_that_it_does_not_know(model):
    @dataclass(frozen=True, eq=False)
    class Extended(Records):
        def arrays(self):
            return super().arrays() | {"duty_cycle": self.time}

    problem = model(censor(truth().rvs(30, 0), np.inf))._problem
    assert problem.fast_likelihood is not None
    extended = replace(problem, records=Extended(**problem.records.arrays()))
    assert extended.fast_likelihood is None
    assert extended.fast_path.obstacle("closed_form") and extended.fast_path.obstacle("em")
