"""What every model must do, whatever its family."""

import copy
import pickle
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.tools.numdiff import approx_fprime
from support import CASES, SURV, SWAP, frame, inspected, partly_masked, randomly_censored, truth

import bvreliability as bvr

UPPER = ("upper1", "upper2")
PARTNERS = {"alpha": "beta", "alpha_prime": "beta_prime", "lambda1": "lambda2", "alpha1": "alpha2"}
PARTNERS |= {f"{name}1": f"{name}2" for name in ("scale", "shape", "sigma", "load")}
PARTNERS |= {right: left for left, right in PARTNERS.items()}


@cache
def prepared(name):
    model, options, dist = CASES[name]
    data = randomly_censored(dist, 200, seed=3)

    def fit(rows, **more):
        return model(rows, **options, **more).fit()

    # Components that are identical, or of different baselines, have no test of symmetry.
    symmetric = not isinstance(model.family.configured(options).symmetry, str)
    test = bvr.Results.test_symmetry if symmetric else bvr.Results.test_independence
    return SimpleNamespace(
        model=model, options=options, dist=dist, data=data, fit=fit, result=fit(data), test=test
    )


@pytest.fixture(params=list(CASES))
def case(request):
    return prepared(request.param)


def assert_same_fit(one, other):
    assert one.params.to_dict() == pytest.approx(other.params.to_dict(), rel=1e-6)
    assert one.bse.to_dict() == pytest.approx(other.bse.to_dict(), rel=1e-5)
    assert (one.llf, one.bic, one.nobs) == pytest.approx((other.llf, other.bic, other.nobs))


def every_kind_of_record(dist, n, seed, late):
    """Exact, right, left and interval records in any mix, with weights and two covariates."""
    rng = np.random.default_rng(seed)
    lifetimes = dist.rvs(n, rng)
    data = inspected(lifetimes, 0.45, 1.35)
    for i in (0, 1):
        exact = rng.random(n) < 0.4
        data.loc[exact, [f"time{i + 1}", f"status{i + 1}", UPPER[i]]] = np.c_[
            lifetimes[:, i], np.ones(n), np.full(n, np.nan)
        ][exact]
    data["entry"] = late * rng.random(n) * data[["time1", "time2"]].min(axis=1)
    return data.assign(x=rng.normal(1, 1, n), z=rng.random(n), w=rng.integers(1, 4, n))


def test_it_is_a_statsmodels_model(case):
    result = case.result
    assert isinstance(result.model, GenericLikelihoodModel)
    assert result.converged
    assert result.model.loglikeobs(result.params).sum() == pytest.approx(result.llf)
    assert np.sqrt(np.diag(result.cov_params())) == pytest.approx(result.bse.to_numpy())
    assert result.bic == pytest.approx(-2 * result.llf + len(result.params) * np.log(200))


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_time_unit(case, factor):
    base = case.result
    scaled = case.fit(case.data * [factor, factor, 1, 1])
    expected = base.params.copy()
    names = expected.index
    if case.model is bvr.DependentPair:
        expected[names == "shock"] /= factor
    else:
        rates = ~names.isin(["alpha1", "alpha2", "alpha3", "mu", "shape"])
        expected[rates] /= factor ** expected.get("shape", 1)
    expected[names.str.match("mu|scale")] *= factor
    assert scaled.params.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-6, abs=0)
    for ours, theirs, unit in (
        (scaled.get_prediction(times=0.8 * factor), base.get_prediction(times=0.8), 1),
        (scaled.get_prediction(which="mttf"), base.get_prediction(which="mttf"), factor),
    ):
        assert ours.summary_frame().to_numpy() / unit == pytest.approx(
            theirs.summary_frame().to_numpy(), rel=1e-5
        )
    assert case.test(scaled).statistic == pytest.approx(case.test(base).statistic, abs=1e-6)


def test_row_order(case):
    assert_same_fit(case.fit(case.data.sample(frac=1, random_state=0)), case.result)


def test_swapped_components(case):
    options = {k: v[::-1] if isinstance(v, tuple) else v for k, v in case.options.items()}
    swapped = case.model(case.data.rename(columns=SWAP), **options).fit()
    assert swapped.params.rename(PARTNERS).to_dict() == pytest.approx(
        case.result.params.to_dict(), rel=1e-6
    )
    assert swapped.predict(which="mttf", system="component1") == pytest.approx(
        case.result.predict(which="mttf", system="component2")
    )


def test_weights_equal_repeated_rows(case):
    counts = np.random.default_rng(0).integers(0, 4, len(case.data))
    repeated = case.model(case.data.loc[case.data.index.repeat(counts)], **case.options)
    weighted = case.model(case.data, freq_weights=counts, **case.options)
    for cov_type in ("nonrobust", "HC0"):
        assert_same_fit(weighted.fit(cov_type=cov_type), repeated.fit(cov_type=cov_type))


def test_analytic_against_numeric_derivatives(case):
    located = "mu" in case.result.params
    data = every_kind_of_record(case.dist, 60, seed=1, late=not located)
    own = case.result.params.index[1]
    model = case.model(
        data,
        {"shared": ["x"], own: ["z"]},
        upper=UPPER,
        entry="entry",
        freq_weights="w",
        masked=np.arange(60) % 3 == 0,
        **case.options,
    )
    params = np.append(truth(case.dist, case.result) * 0.9, [0.2, -0.3])
    numeric = approx_fprime(params, model.loglikeobs, centered=True)
    assert model.score_obs(params) == pytest.approx(numeric, rel=1e-5, abs=1e-6)
    assert model.score(params) == pytest.approx(numeric.sum(axis=0), rel=1e-5, abs=1e-5)
    second = approx_fprime(params, model.score, epsilon=1e-4, centered=True)
    assert model.hessian(params) == pytest.approx(second, rel=1e-4, abs=1e-3)


def test_likelihood_of_intervals_is_the_rectangle_probability(case):
    dist, data = case.dist, inspected(case.dist.rvs(60, 2), 0.45, 1.35)
    model = case.model(data, upper=UPPER, **case.options)
    x, y, u, v = data[["time1", "time2", *UPPER]].fillna(np.inf).to_numpy().T
    expected = dist.sf(x, y) - dist.sf(u, y) - dist.sf(x, v) + dist.sf(u, v)
    assert np.exp(model.loglikeobs(truth(dist, case.result))) == pytest.approx(expected, rel=1e-9)


def test_narrowing_intervals_approach_the_exact_fit(case):
    gaps = [
        (case.fit(case.data, resolution=h).params / case.result.params - 1).abs().max()
        for h in (1e-2, 1e-5, 1e-9)
    ]
    assert gaps[2] < 1e-6
    assert gaps[1] < min(gaps[0], 1e-3)


def test_recovery_under_inspection_and_delayed_entry(case):
    rng = np.random.default_rng(5)
    lifetimes = case.dist.rvs(30_000, rng)
    # A location cannot be estimated under delayed entry, so that model gets inspection alone.
    entry = rng.choice([0.0, 0.1, 0.35], 30_000) * ("mu" not in case.result.params)
    seen = lifetimes.min(axis=1) > entry
    data = inspected(lifetimes[seen], 0.2, 1.6, entry[seen]).assign(entry=entry[seen])
    data = data.value_counts(dropna=False).rename("n").reset_index()
    result = case.fit(data, upper=UPPER, entry="entry", freq_weights="n")
    assert ((result.params - truth(case.dist, result)).abs() < 3.5 * result.bse).all()
    assert (result.bse < 0.08 * result.params).all()


def test_a_covariate_is_recovered_wherever_its_origin_is(case):
    shape = 1 if case.model is bvr.DependentPair else case.dist.params.get("shape", 1)
    rng, mu = np.random.default_rng(8), case.dist.params.get("mu", 0)
    x = rng.integers(0, 3, 600)
    lifetimes = mu + (case.dist.rvs(600, rng) - mu) * np.exp(-0.5 * x / shape)[:, None]
    data = pd.DataFrame(lifetimes, columns=["a", "b"]).assign(x=x)
    tidy = case.model.from_formula("a + b ~ x", data, **case.options).fit()
    assert abs(tidy.params["x"] - 0.5) < 3.5 * tidy.bse["x"]
    with pytest.warns(bvr.EstimationWarning, match="Centre the covariates"):
        far = case.model.from_formula("a + b ~ x", data.assign(x=x + 1e9), **case.options).fit()
    assert far.tvalues["x"] == pytest.approx(tidy.tvalues["x"])
    assert case.test(far).statistic == pytest.approx(case.test(tidy).statistic, abs=1e-5)
    ours, theirs = (
        one.get_prediction({"x": [value]}, times=0.7).summary_frame()
        for one, value in ((far, 1e9 + 2), (tidy, 2))
    )
    assert ours.to_numpy() == pytest.approx(theirs.to_numpy(), rel=1e-5)


def test_an_empty_formula_changes_nothing(case):
    assert_same_fit(
        case.model.from_formula(f"{SURV} ~ 1", case.data, **case.options).fit(), case.result
    )


@pytest.mark.parametrize(
    ("system", "state"),
    [("parallel", "both"), ("series", "both"), ("component1", "both"), ("parallel", "only2")],
)
def test_remaining_life_against_the_joint_distribution(case, system, state):
    result, dist, age = case.result, case.result.get_distribution(), 0.5
    t, asked = np.array([0.0, 0.2, 1.0]), {"system": system, "age": age, "state": state}
    if state == "only2":
        joint = dist.marginal_sf(age + t, 2) - dist.sf(age, age + t)
    else:
        one, two, both = dist.sf(age + t, age), dist.sf(age, age + t), dist.sf(age + t, age + t)
        joint = {"parallel": one + two - both, "series": both, "component1": one}[system]

    def predicted(which, times):
        return result.predict(which=which, times=times, **asked).to_numpy()

    assert predicted("reliability", t) == pytest.approx(joint / joint[0])
    assert predicted("cdf", t) == pytest.approx(1 - joint / joint[0])
    slope = (predicted("cdf", t[1:] + 1e-6) - predicted("cdf", t[1:] - 1e-6)) / 2e-6
    assert predicted("pdf", t[1:]) == pytest.approx(slope, rel=1e-5)
    assert predicted("hazard", t) == pytest.approx(predicted("pdf", t) / (joint / joint[0]))
    b10 = result.predict(which="quantile", q=0.1, **asked)
    assert predicted("reliability", b10) == pytest.approx([0.9])
    area = integrate.fixed_quad(lambda s: 2 * s * predicted("reliability", s**2), 0, 11, n=300)[0]
    assert result.predict(which="mttf", **asked) == pytest.approx(area, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "asked",
    [
        {"times": 0.9},
        {"which": "mttf"},
        {"which": "hazard", "times": 0.9},
        {"which": "quantile", "q": 0.4},
    ],
)
def test_prediction_errors_are_the_delta_method(case, asked):
    result = case.result
    slopes = approx_fprime(
        result.params.to_numpy(),
        lambda p: np.ravel(result.model.predict(p, **asked)),
        centered=True,
    ).ravel()
    row = result.get_prediction(**asked).summary_frame().iloc[0]
    # The location enters along its profile, which differs a little from its partial derivative.
    tolerance = 0.02 if "mu" in result.params else 1e-5
    assert row["se"] == pytest.approx(np.sqrt(slopes @ result.cov_params() @ slopes), rel=tolerance)
    assert 0 < row["ci_lower"] < row["predicted"] < row["ci_upper"]


@pytest.mark.slow
def test_profile_limits_lie_on_the_cut_off(case):
    result = case.result
    limits = result.conf_int(method="profile").drop("mu", errors="ignore")
    for name, value in (
        (limits.index[0], limits.iloc[0, 0]),
        (limits.index[-1], limits.iloc[-1, 1]),
    ):
        fixed = result.model.fit_constrained({name: value})
        assert 2 * (result.llf - fixed.llf) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-5)


def test_the_three_tests_of_symmetry_agree(case):
    if case.test is not bvr.Results.test_symmetry:
        with pytest.raises(ValueError, match="no test of symmetry"):
            case.result.test_symmetry()
        assert case.result.test_independence().pvalue < 0.01
        return
    lr, wald, score = (case.result.test_symmetry(method) for method in ("lr", "wald", "score"))
    assert [wald.statistic, score.statistic] == pytest.approx([lr.statistic] * 2, rel=0.2)
    assert case.result.compare_lr_test(lr.restricted) == pytest.approx(
        (lr.statistic, lr.pvalue, lr.df)
    )
    assert case.result.test_independence().pvalue < 0.01


def test_another_optimiser_finds_the_same_maximum(case):
    assert_same_fit(case.result.model.fit(method="bfgs"), case.result)


def test_bootstrap_errors_match_the_information(case):
    ratio = case.result.bootstrap(40, rng=0, method="parametric").bse / case.result.bse
    assert ratio.between(0.6, 1.6).all()


def test_expected_information_matches_a_large_sample(case):
    plan = bvr.TypeI(1.3, 0.9, hide_times=True)
    expected = bvr.expected_information(case.dist, plan)
    model = case.model(bvr.simulate(case.dist, 40_000, plan, rng=1), **case.options)
    k, sizes = len(expected), np.sqrt(np.diag(expected))
    observed = -model.hessian(truth(case.dist, case.result))[:k, :k] / 40_000
    assert np.abs((observed - expected.to_numpy()) / np.outer(sizes, sizes)).max() < 0.05


@pytest.mark.slow
def test_a_study_runs_and_covers(case):
    table = bvr.monte_carlo(case.dist, 150, 20, bvr.TypeI(1.5), rng=0).summary_frame().loc["ml"]
    assert list(table.index[:-2]) == list(case.result.params.index)
    assert table["coverage"].mean() > 0.85


@pytest.mark.slow
def test_copies_give_the_same_answers(case):
    result = case.result
    summary = str(result.summary())
    for twin in (
        pickle.loads(pickle.dumps(result)),
        copy.deepcopy(result),
        pickle.loads(pickle.dumps(result.model)).fit(),
    ):
        assert str(twin.summary()) == summary
        assert twin.predict(times=1).equals(result.predict(times=1))


def test_masked_rows_are_the_union_of_both_readings(case):
    dist, data = case.dist, inspected(case.dist.rvs(60, 2), 0.45, 1.35)
    data.loc[:20, "time1"] = 0.0  # so that the two records overlap in part
    data.loc[:20, "upper1"] = data.loc[:20, "upper1"].fillna(1.35)
    data.loc[:20, "status1"] = 1
    model = case.model(data, upper=UPPER, masked=np.ones(60, bool), **case.options)
    x, y, u, v = data[["time1", "time2", *UPPER]].fillna(np.inf).to_numpy().T

    def box(x, u, y, v):
        return dist.sf(x, y) - dist.sf(u, y) - dist.sf(x, v) + dist.sf(u, v)

    low = np.maximum(x, y)
    high = np.maximum(np.minimum(u, v), low)
    expected = box(x, u, y, v) + box(y, v, x, u) - box(low, high, low, high)
    assert np.exp(model.loglikeobs(truth(dist, case.result))) == pytest.approx(expected, rel=1e-9)


def test_masked_first_and_system_failures_have_the_system_s_densities(case):
    t = np.array([0.5, 0.9])
    data = frame([[0.5, 0.5, 1, 0], [0.9, 0.9, 0, 1], [0.5, 0.5, 1, -1], [0.9, 0.9, -1, 1]])
    model, params = case.model(data, masked=[1] * 4, **case.options), case.result.params
    series, parallel = (
        case.result.predict(which="pdf", times=t, system=one) for one in ("series", "parallel")
    )
    dist = case.result.get_distribution()
    expected = np.r_[series - dist.has_shock * dist.pdf(t, t), parallel]
    assert np.exp(model.loglikeobs(params)) == pytest.approx(expected, rel=1e-8)


@pytest.mark.slow
def test_recovery_with_masked_rows(case):
    data = partly_masked(case.dist, 3000, seed=4)
    result = case.fit(data, masked="masked")
    assert result.converged
    assert ((result.params - truth(case.dist, result)).abs() < 3.5 * result.bse).all()
    assert "masked" in str(result.summary(method="log"))
