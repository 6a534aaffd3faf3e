"""Samples fitted in a stack, against the same samples fitted one by one."""

import numpy as np
import pytest
from support import CASES, OPTIONS, ignoring, with_option

import bvreliability as bvr
from bvreliability.estimation import likelihood
from bvreliability.estimation.constraints import ParameterSpace
from bvreliability.estimation.fast import stacks
from bvreliability.estimation.maximise import maximise
from bvreliability.inference.bootstrap.sampling import CaseSampler


def redrawn(name, option, n=120, size=4, **structure):
    model, keywords, dist = CASES[name]
    data, extra = with_option(dist, n, option)
    problem = model(data, **keywords | structure, **extra)._problem
    return list(CaseSampler(problem)(np.random.default_rng(0), size))


def stacked_count(problems, space=None):
    """Check every maximum that the stack finds, and return their number."""
    space = space or ParameterSpace.free(problems[0].layout)
    found = stacks.maximise_all(problems, space)
    for problem, ours in zip(problems, found, strict=True):
        if ours is not None:
            alone = maximise(problem, space, "newton")
            assert alone.converged
            assert ours.llf == pytest.approx(alone.llf, abs=1e-8)
            assert ours.theta == pytest.approx(alone.theta, abs=1e-5)
            covariances = [one.cov_factor @ one.cov_factor.T for one in (ours, alone)]
            assert covariances[0] == pytest.approx(covariances[1], rel=1e-4, abs=1e-6)
    return sum(one is not None for one in found)


@pytest.mark.parametrize("name", sorted(set(CASES) - {"location"}))
def test_each_family(name):
    assert stacked_count(redrawn(name, "none")) >= 3


@pytest.mark.slow
@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("name", ["marshall-olkin", "freund-weibull", "bvge", "pair-load"])
def test_each_option(name, option):
    # First failures say nothing of a survivor, and these others have a faster path of their own.
    unstacked = option.endswith("first failures") and name in ("freund-weibull", "pair-load")
    unstacked |= (name, option) in (("marshall-olkin", "exog"), ("bvge", "complete"))
    count = stacked_count(redrawn(name, option))
    assert count == 0 if unstacked else count >= 3


@pytest.mark.parametrize("name", ["block-basu-weibull", "freund", "pair-load"])
def test_ties_in_only_some_samples(name):
    problems = redrawn(name, "none", n=500, size=2)
    tied = redrawn(name, "ties", n=500, size=2)
    problems += [problems[0].with_rows(one.records) for one in tied]
    assert stacked_count(problems) == 4


@pytest.mark.parametrize("null", ["symmetry", "independence"])
@pytest.mark.parametrize("name", ["freund-weibull", "freund-shock", "pair-load", "pair-frailty"])
def test_under_a_hypothesis(name, null):
    problems = redrawn(name, "resolution" if name == "freund-shock" else "none")
    layout = problems[0].layout
    space = ParameterSpace.free(layout).under(getattr(layout.family, null), layout, ())
    assert stacked_count(problems, space) == 4


@pytest.mark.parametrize("name", ["freund-weibull", "marshall-olkin", "bvge", "pair-frailty"])
def test_thin_samples_are_left_to_the_full_search_unless_their_maximum_is_plain(name):
    like, dist = redrawn(name, "none")[0], CASES[name][2]
    samples = (bvr.BVGE(with_option(dist, 9, "none", seed)[0]) for seed in range(25))
    assert 0 < stacked_count([like.with_rows(one._problem.records) for one in samples]) < 25


def test_a_sample_may_span_several_chunks(monkeypatch):
    monkeypatch.setattr(likelihood, "_CHUNK", 31)
    assert stacked_count(redrawn("bvge", "exog")) == 4


@pytest.mark.parametrize("name", ["freund-weibull", "bvge"])
@pytest.mark.parametrize("method", ["systems", "parametric"])
def test_a_bootstrap_is_the_same_without_stacks(name, method, monkeypatch):
    model, keywords, dist = CASES[name]
    with ignoring(bvr.EstimationWarning):
        result = model(bvr.simulate(dist, 20, bvr.TypeI(1), rng=0), **keywords).fit()
        together = result.bootstrap(30, method=method, rng=0).replicates
        monkeypatch.setattr(stacks, "MOST_ROWS", 0)
        apart = result.bootstrap(30, method=method, rng=0).replicates
    assert together.to_numpy() == pytest.approx(apart.to_numpy(), rel=1e-6, nan_ok=True)


def assert_same_study(dist, n, plan, spec, reps=20, **asked):
    """A subclass with a `fit` of its own must be fitted sample by sample, so it is the check."""
    fitted = []

    class Counting(spec["model"]):
        def fit(self):
            fitted.append(self)
            return super().fit()

    estimators = {"batch": spec, "single": spec | {"model": Counting}}
    table = bvr.monte_carlo(dist, n, reps, plan, estimators, 0, **asked)._table
    assert len(fitted) == reps
    batch, single = np.split(table, 2, axis=1)
    assert batch == pytest.approx(single, rel=2e-5, nan_ok=True)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["freund-weibull", "marshall-olkin", "bvge", "pair-frailty"])
@pytest.mark.parametrize("n", [8, 30])
def test_a_study_of_each_family(name, n):
    model, keywords, dist = CASES[name]
    # The error of a mean that is nearly infinite depends on where its integral is cut off.
    asked = {"quantities": ["params", "reliability"]} if (name, n) == ("pair-frailty", 8) else {}
    assert_same_study(dist, n, bvr.TypeI(1), {"model": model, **keywords}, reps=10, **asked)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plan", "keywords", "asked"),
    [
        (None, {}, {}),
        (bvr.TypeII(15), {}, {}),
        (bvr.TypeI(1, 0.7), {}, {}),
        (bvr.TypeI(1, hide_times=True), {}, {}),
        (bvr.TypeI(1, hide_times=True), {"unknown_time": 0.5}, {}),
        (bvr.TypeI(1), {"resolution": 0.1}, {}),
        (bvr.TypeI(1), {"resolution": 0.1, "baseline": "exponential"}, {}),
        (bvr.TypeI(1), {}, {"alpha": None}),
        (bvr.TypeI(1), {}, {"alpha": 0.2, "system": "series", "times": [0, 0.3, 2]}),
        (bvr.TypeI(1), {"model": bvr.DependentPair, "identical": True}, {"reps": 3}),
    ],
    ids=str,
)
def test_a_study_with_each_option(plan, keywords, asked):
    spec = {"model": bvr.FreundCensored, "baseline": "weibull"} | keywords
    assert_same_study(CASES["freund-weibull"][2], 30, plan, spec, **asked)
