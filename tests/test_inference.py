"""Tests of hypotheses, the bootstrap, and goodness of fit."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import FREUND, dataset, frame, inspected, randomly_censored

import bvreliability as bvr
from bvreliability.inference.nonparametric import reliability_curve
from bvreliability.inference.resampling import Simulate

TYPE1 = bvr.FreundCensored(dataset("freund_type1")).fit()


def test_an_exact_tie_settles_independence(retinopathy):
    test = bvr.MarshallOlkinType1(retinopathy).fit().test_independence()
    assert (test.statistic, test.pvalue, test.restricted) == (np.inf, 0, None)
    assert "6 ties" in test.notes[0]
    assert "resolution=" in str(test)


@pytest.mark.parametrize(("model", "df"), [(bvr.BlockBasu, 1), (bvr.BVGE, 1), (bvr.FreundShock, 3)])
def test_a_boundary_uses_the_mixture(retinopathy, model, df):
    result = model(retinopathy, resolution=3).fit()
    test = result.test_independence()
    tails = stats.chi2.sf(test.statistic, df) + (
        stats.chi2.sf(test.statistic, df - 1) if df > 1 else 0
    )
    assert (test.pvalue, test.df) == (pytest.approx(tails / 2), df)
    assert "mixture" in str(test)
    assert result.compare_lr_test(test.restricted)[1] == pytest.approx(test.pvalue)
    for method in ("wald", "score"):
        with pytest.raises(ValueError, match="boundary"):
            result.test_independence(method)


def test_wald_and_score_are_the_poisson_formulas():
    rates = TYPE1.params.to_numpy()
    events = np.round((rates / TYPE1.bse.to_numpy()) ** 2)
    wald = sum(np.log(rates[i] / rates[i + 1]) ** 2 / (1 / events[i : i + 2]).sum() for i in (0, 2))
    score = TYPE1.test_symmetry("score")
    expected = score.restricted.params.to_numpy() * events / rates
    assert TYPE1.test_symmetry("wald").statistic == pytest.approx(wald)
    assert score.statistic == pytest.approx(((events - expected) ** 2 / expected).sum())


def test_the_bootstrap_test_agrees_with_chi_square_in_a_larger_sample():
    result = bvr.FreundCensored(bvr.simulate(FREUND, 100, bvr.TypeI(1), rng=3)).fit()
    test = result.test_symmetry("bootstrap", reps=500, rng=0, censoring=bvr.TypeI(1))
    assert test.statistic == result.test_symmetry().statistic
    assert test.pvalue == pytest.approx(result.test_symmetry().pvalue, abs=0.06)


def test_profile_limits_of_a_poisson_rate():
    for limit in TYPE1.conf_int(0.1, "profile").loc["alpha"] / TYPE1.params["alpha"]:
        assert 2 * 8 * (limit - 1 - np.log(limit)) == pytest.approx(stats.chi2.ppf(0.9, 1))


def test_the_parametric_bootstrap_reproduces_a_known_law():
    result = bvr.FreundCensored(bvr.simulate(FREUND, 30, rng=0)).fit()
    boot = result.bootstrap(1000, method="parametric", rng=0)
    series = boot.get_prediction(which="mttf", system="series")
    exact = stats.gamma(30, scale=series.predicted / 30)
    assert series.conf_int()[0] == pytest.approx(exact.ppf([0.025, 0.975]), rel=0.04)
    assert series.se == pytest.approx(exact.std(), rel=0.07)


def test_the_bootstrap_keeps_covariates_with_their_systems_and_groups_together():
    data = bvr.simulate(FREUND, 200, rng=0).assign(x=np.tile([0, 1], 100))
    data[["time1", "time2"]] = data[["time1", "time2"]].mul(np.exp(-2 * data.x), axis=0)
    result = bvr.FreundCensored(data, ["x"]).fit()
    boot = result.bootstrap(200, rng=0)
    assert boot.replicates["x"].mean() == pytest.approx(result.params["x"], abs=0.03)
    assert boot.bse["x"] == pytest.approx(result.bse["x"], rel=0.2)
    copied = data.loc[data.index.repeat(4)]
    clustered = bvr.FreundCensored(copied, ["x"]).fit(
        cov_type="cluster", cov_kwds={"groups": copied.index}
    )
    assert clustered.bootstrap(200, rng=0).bse["x"] == pytest.approx(boot.bse["x"], rel=0.2)


def test_failed_replicates_are_counted():
    result = bvr.FreundCensored(
        frame([[1, 2, 1, 1], [2, 5, 1, 1], [3, 4, 1, 1], [4, 1, 1, 1]])
    ).fit()
    with pytest.warns(bvr.EstimationWarning, match="gave no estimate"):
        boot = result.bootstrap(nrep=400, rng=0)
    assert boot.n_failed + len(boot.replicates) == 400
    assert boot.n_failed / 400 == pytest.approx(0.75**4 + 0.25**4, abs=0.06)
    assert f"({boot.n_failed} failed)" in repr(boot)


def test_intervals_and_predictions_take_the_bootstrap():
    options = {"reps": 60, "rng": 1, "censoring": bvr.TypeI(1)}
    boot = TYPE1.bootstrap(**options)
    assert TYPE1.conf_int(method="bootstrap", **options).equals(boot.conf_int())
    table = TYPE1.get_prediction(times=[0.5, 9], method="bootstrap", **options).summary_frame()
    assert table.equals(boot.get_prediction(times=[0.5, 9]).summary_frame())
    assert (
        (table.ci_lower >= 0) & (table.ci_lower < table.predicted) & (table.ci_upper <= 1)
    ).all()


@pytest.mark.parametrize(
    ("name", "stops"),
    [
        ("freund_type1", [1, 1]),
        ("freund_type1_unknown", [1, 1]),
        ("marshall_olkin_type1", [16.5, 9.5]),
    ],
)
@pytest.mark.filterwarnings("ignore::bvreliability.TieWarning")
def test_a_type_one_plan_is_recovered_from_the_data(name, stops):
    estimate = bvr.FreundCensored(dataset(name)).fit()._estimate
    inferred, plan = (
        Simulate(estimate.problem, estimate.fit.point, None),
        bvr.TypeI(*stops, hide_times="unknown" in name),
    )
    ours, stated = (
        sampler(np.random.default_rng(0)).records
        for sampler in (inferred, Simulate(estimate.problem, estimate.fit.point, plan))
    )
    assert np.array_equal(ours.time, stated.time)
    assert np.array_equal(ours.status, stated.status)


def test_expected_information_checks_the_plan():
    with pytest.raises(bvr.DataError, match="stated test plan"):
        TYPE1.model.fit(cov_type="expected")
    with pytest.raises(ValueError, match="fixed time"):
        bvr.expected_information(FREUND, bvr.TypeII(5))


def test_expected_covariance_with_a_covariate():
    data = bvr.simulate(FREUND, 4000, bvr.TypeI(1), rng=0).assign(x=np.tile([0, 1], 2000))
    model = bvr.FreundCensored(data, ["x"])
    expected = model.fit(cov_type="expected", cov_kwds={"censoring": bvr.TypeI(1)})
    assert expected.bse.to_dict() == pytest.approx(model.fit().bse.to_dict(), rel=0.01)


def test_curves_are_valid_under_censoring():
    data = randomly_censored(replace(FREUND, alpha_prime=6, beta_prime=5), 20_000, seed=0)
    result = bvr.FreundCensored(data).fit()
    records = result.model._problem.records
    steps, curve, _ = reliability_curve(records, "component1", False)
    peer = stats.ecdf(stats.CensoredData.right_censored(data.time1, data.status1 == 0)).sf
    assert curve == pytest.approx(peer.evaluate(steps))
    steps, curve, _ = reliability_curve(records, "parallel", True)
    assert np.abs(curve - result.predict(times=steps).to_numpy()).max() < 0.008
    # Without censoring both forms are the empirical curve.
    complete = bvr.FreundShock(dataset("uefa"))._problem.records
    by_states, plain = (reliability_curve(complete, "parallel", flag) for flag in (True, False))
    assert by_states[1][np.isin(by_states[0], plain[0])] == pytest.approx(plain[1])


def test_goodness_of_fit_holds_its_size():
    pvalues = [
        bvr.FreundCensored(bvr.simulate(FREUND, 50, bvr.TypeI(1), rng=seed))
        .fit()
        .goodness_of_fit(19, rng=seed)
        .pvalue
        for seed in range(120)
    ]
    assert np.mean(np.array(pvalues) <= 0.05) < 0.1
    assert np.mean(pvalues) == pytest.approx(0.525, abs=0.07)


def test_goodness_of_fit_sees_wear_out_and_missing_ties():
    data = bvr.simulate(replace(FREUND, shape=2), 100, bvr.TypeI(1.1), rng=0)
    assert bvr.FreundCensored(data).fit().goodness_of_fit(99, rng=0).pvalue == 0.01
    assert (
        bvr.FreundCensored(data, baseline="weibull").fit().goodness_of_fit(49, rng=0).pvalue > 0.05
    )
    result = bvr.MarshallOlkinType1(dataset("uefa")).fit()
    ties = result.goodness_of_fit(200, rng=0).patterns.loc["both at the same time"]
    assert ties.tolist() == pytest.approx([14, 37 * result.get_distribution().prob_tie()], abs=0.6)


def test_data_that_cannot_be_judged_or_simulated():
    result = bvr.FreundCensored(
        inspected(FREUND.rvs(80, 0), 0.3, 1.5), upper=("upper1", "upper2")
    ).fit()
    with pytest.raises(bvr.DataError, match="cannot judge.*intervals"):
        result.goodness_of_fit()
    with pytest.raises(bvr.DataError, match="inspection times are unknown"):
        result.bootstrap(method="parametric")


@pytest.mark.parametrize(
    "data",
    [
        bvr.simulate(FREUND, 30, bvr.TypeII(15), rng=1),
        bvr.simulate(FREUND, 200, bvr.TypeI(1), rng=1).round(1),
    ],
)
def test_a_failure_at_the_stop_leaves_nobody_uncensored(data):
    estimate, rng = (
        bvr.FreundCensored(data, resolution=0.1).fit()._estimate,
        np.random.default_rng(0),
    )
    plan = Simulate(estimate.problem, estimate.fit.point, None)._plan
    assert {stop for _ in range(20) for stop in plan._stops(None, rng).ravel()} == {
        data.time1.max()
    }


def test_diverged_replicates_count_with_their_limit():
    data = bvr.simulate(FREUND, 60, bvr.TypeI(1), rng=0).assign(x=np.arange(60) < 8)
    data.iloc[:8, :4] = [[0.5, 1, 1, 0]] + [[1, 1, 0, 0]] * 7
    boot = bvr.FreundCensored(data, ["x"]).fit().bootstrap(100, rng=0)
    assert boot.n_diverged == (boot.replicates["x"] == -np.inf).sum() > 20
    assert (boot.bse["x"], boot.conf_int().loc["x", 0]) == (np.inf, -np.inf)
    upper = boot.get_prediction({"x": [0, 1]}, which="mttf").conf_int()[:, 1]
    assert np.isinf(upper).tolist() == [False, True]
