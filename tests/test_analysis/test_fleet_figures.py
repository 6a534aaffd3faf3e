"""analyze with covariates: slopes, levels and the fleet as it is."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import censor, ignoring, text

import bvreliability as bvr
from bvreliability.distributions.law import Life
from bvreliability.inference.prediction.cubature import few_rows
from bvreliability.inference.prediction.quantities import Quantity


def first_failures(lives, stop=np.inf):
    return censor(lives, np.minimum(lives.min(axis=1, keepdims=True), stop))


def test_each_failure_mode_gets_its_own_slope():
    x = np.repeat([1.4, 0, -1.2], 40)
    scales = np.c_[1000 * np.exp(x), 4000 * np.exp(x / 2)]
    lives = scales * np.random.default_rng(3).weibull(2, (120, 2))
    study = bvr.analyze(first_failures(lives, 6000).assign(x=x), "x")
    assert any("own slopes" in name for name in study.rivals)
    true = (-np.log(0.9) / ((1000 * np.exp(5.4)) ** -2 + (4000 * np.exp(2.7)) ** -2)) ** 0.5
    with pytest.warns(bvr.EstimationWarning, match="the oldest in the data"):
        b10 = study.get_prediction({"x": [5.4]}, which="quantile", q=0.1)
    assert true / 4 < b10.conf_int(side="lower")[0, 0] < true


@pytest.fixture(scope="module")
def sites():
    site = np.repeat(["coast", "inland"], [30, 90])
    lives = np.random.default_rng(0).weibull(np.where(site == "coast", 1, 4)[:, None], (120, 2))
    return first_failures(lives).assign(site=site)


def test_figures_are_for_each_level_and_for_the_fleet_as_it_is(sites):
    study = bvr.analyze(sites, formulas={"shape": "~ site", "scale": "~ site"}, at=0.3)
    assert "shape.site[T.inland]" in " ".join(study.best.params.index).replace("1.", ".")
    coast, inland = np.ravel(
        study.best.predict({"site": ["coast", "inland"]}, times=0.3, system="series")
    )
    said = text(pickle.loads(pickle.dumps(study)))
    for label, chance in [
        ("Series, fleet", coast / 4 + 3 * inland / 4),
        ("site = coast", coast),
        ("site = inland", inland),
    ]:
        row = said.partition(f"{label} estimate")[2].partition("Reliability at 0.3 ")[2]
        assert float(row.split()[0]) == pytest.approx(chance, abs=6e-4)
    assert "it has no parameter 'shape'" in " ".join(study.ranking["note"].dropna())


@pytest.mark.slow
def test_a_level_answers_to_its_own_count_and_its_own_ages():
    rng, site = np.random.default_rng(0), np.repeat(["a", "b", "c"], [170, 30, 60])
    lives = 10 * rng.weibull(2.5, (260, 2))
    lives[170:174], lives[200:] = rng.uniform(0.05, 1, (4, 2)), np.inf  # c never fails
    data = censor(lives, np.where(site == "b", 6.0, 12.0)[:, None]).assign(site=site)
    study = bvr.analyze(data, "~ site")
    with ignoring(bvr.EstimationWarning):  # of the level with no failures
        bounds = study.get_prediction({"site": ["b", "c"]}, times=1).conf_int(side="lower")[:, 0]
    assert bounds[0] < 26 / 30
    assert bounds[1] < np.exp(-2.99 / data[["time1", "time2"]].min(axis=1).sum())
    with pytest.warns(bvr.EstimationWarning, match="ages past 6,"):
        study.get_prediction({"site": ["b"]}, times=10)


def test_covariates_outside_the_data_get_a_warning():
    x = np.linspace(1, 3, 60)
    lives = np.exp(-x[:, None]) * np.random.default_rng(0).weibull(2, (60, 2))
    study = bvr.analyze(first_failures(lives).assign(x=x), "x")
    with pytest.warns(bvr.EstimationWarning, match="outside the range of the data"):
        study.get_prediction({"x": [-30]}, times=0.1)


def test_terms_on_a_parameter_that_no_model_has_are_refused(sites):
    with pytest.raises(ValueError, match="no model has such a parameter.*'shape'"):
        bvr.analyze(sites, formulas={"shap": "~ site"})


@pytest.mark.parametrize(("which", "at"), [("cdf", [0.02, 0.3, 1.5]), ("mttf", [0.0])])
def test_a_few_rows_stand_for_a_fleet_even_in_its_tail(which, at):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.normal(size=500), "z": rng.exponential(size=500)})
    lives = rng.weibull(2, (500, 2)) * np.exp(rows.to_numpy() @ [[0.7, 0.1], [0.2, -0.6]])
    data, own = censor(lives, np.inf).join(rows), {"scale2": "~ x + z"}
    result = bvr.DependentPair.from_formula("~ x + z", data, dependence=(), formulas=own).fit()
    design, shares, _ = few_rows(result._fit, slice(None), for_mean=which == "mttf")
    fleet = Quantity(
        result._fit.layout, design, which, Life("parallel"), np.array(at), shares=shares
    )
    each = result.predict(rows, which=which, times=at if which == "cdf" else None)
    assert len(shares) < 100
    assert fleet.values(result._fit.optimum.theta)[0] == pytest.approx(
        np.mean(each.to_numpy().T, axis=0), rel=0.005
    )
