"""Fits from a separately written likelihood, maximised without derivatives."""

import json

import pytest
from support import DATA, dataset, ignoring

import bvreliability as bvr

REFERENCE = json.loads((DATA / "reference.json").read_text())


@pytest.mark.parametrize(
    "case", REFERENCE, ids=[f"{i}-{c['model']}-{c['data']}" for i, c in enumerate(REFERENCE)]
)
def test_reference_fit(case):
    model, data = getattr(bvr, case["model"]), dataset(case["data"])
    with ignoring(bvr.TieWarning):
        if "formula" in case:
            result = model.from_formula(case["formula"], data, **case["options"]).fit()
        else:
            result = model(data, **case["options"]).fit()
    assert result.converged
    assert list(result.params.index) == list(case["params"])
    assert result.params.to_dict() == pytest.approx(case["params"], rel=1e-4)
    assert result.llf == pytest.approx(case["llf"], abs=1e-4)
    assert result.model.loglike(result.params) == pytest.approx(case["llf"], abs=1e-4)
    assert result.aic == pytest.approx(2 * len(case["params"]) - 2 * result.llf)
    assert result.bse[list(case["bse"])].to_dict() == pytest.approx(case["bse"], rel=0.01)
    if "reliability" in case:
        predicted = result.predict(times=case["reliability"]["time"]).iloc[0]
        assert predicted == pytest.approx(case["reliability"]["value"], rel=1e-4)
        assert result.predict(which="mttf") == pytest.approx(case["mttf"], rel=1e-4)
    for name in ("symmetry", "independence"):
        if f"lr_{name}" in case:
            test = getattr(result, f"test_{name}")()
            assert test.statistic == pytest.approx(case[f"lr_{name}"], abs=1e-4)


PAIRS = json.loads((DATA / "reference_pair.json").read_text())


@pytest.mark.parametrize("case", PAIRS, ids=[f"{i}-{c['data']}" for i, c in enumerate(PAIRS)])
def test_reference_fit_of_a_pair(case):
    data, options = dataset(case["data"]), case["options"]
    with ignoring(bvr.TieWarning):
        if "formula" in case:
            result = bvr.DependentPair.from_formula(case["formula"], data, **options).fit()
        else:
            result = bvr.DependentPair(data, **options).fit()
    assert result.converged
    assert list(result.params.index) == list(case["params"])
    assert result.params.to_dict() == pytest.approx(case["params"], rel=1e-3)
    assert result.llf == pytest.approx(case["llf"], abs=1e-4)
    assert result.model.loglike(result.params) == pytest.approx(case["llf"], abs=1e-4)
    assert result.bse.to_dict() == pytest.approx(case["bse"], rel=0.01)
    if "reliability" in case:
        predicted = result.predict(times=case["reliability"]["time"]).item()
        assert predicted == pytest.approx(case["reliability"]["value"], rel=1e-4)
