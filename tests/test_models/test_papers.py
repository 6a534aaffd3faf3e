"""The papers' results that hold, and the corrected values of those that do not."""

import json

import numpy as np
import pytest
from scipy import stats
from support import DATA, FREUND, dataset

import bvreliability as bvr

PUBLISHED = json.loads((DATA / "published.json").read_text())
CHO_ORDER = ["alpha", "alpha_prime", "beta", "beta_prime"]


@pytest.mark.parametrize("p", list(PUBLISHED["cho_bias"]))
def test_cho_tables_are_the_errors_of_one_sample(p):
    if p == "known":
        result = bvr.FreundCensored(dataset("freund_type1")).fit()
    else:
        result = bvr.FreundCensored(dataset("freund_type1_unknown"), unknown_time=float(p)).fit()
    errors = result.params[CHO_ORDER].to_numpy() - [1, 1.4, 1.2, 1.6]
    assert result.method == "closed_form"
    assert errors == pytest.approx(PUBLISHED["cho_bias"][p], abs=0.001)
    assert errors**2 == pytest.approx(PUBLISHED["cho_mse"][p], abs=0.001)


def test_the_papers_estimator_is_inconsistent_and_the_default_is_not():
    data = bvr.simulate(FREUND, 200_000, bvr.TypeI(1, hide_times=True), rng=0)
    imputed = bvr.FreundCensored(data, unknown_time=0.5).fit().params
    assert imputed.to_numpy() == pytest.approx([0.950, 1.142, 1.503, 1.682], abs=0.02)
    assert bvr.FreundCensored(data).fit().params.to_numpy() == pytest.approx(
        [1, 1.2, 1.4, 1.6], abs=0.02
    )


def test_each_component_has_its_own_p():
    data = dataset("freund_type1_unknown")
    filled = data.abs()
    filled.loc[data.status1 < 0, "time1"], filled.loc[data.status2 < 0, "time2"] = 0.2, 0.7
    ours = bvr.FreundCensored(data, unknown_time=(0.2, 0.7)).fit()
    assert ours.params.to_dict() == pytest.approx(bvr.FreundCensored(filled).fit().params.to_dict())


def test_location_paper_estimator():
    result = bvr.FreundLocation(dataset("freund_location_unknown"), unknown_time=0.5).fit()
    assert result.params.to_numpy() == pytest.approx(
        [0.799243, 1.731694, 1.115490, 2.092050, 1.0129], abs=1e-6
    )


def test_park_moment_estimates_solve_his_equations():
    data = bvr.simulate(FREUND, 40, rng=0)
    fitted = bvr.FreundCensored(data).fit(method="moments").get_distribution()
    times = data[["time1", "time2"]]
    assert fitted.mean() == pytest.approx(times.mean().to_numpy())
    assert fitted.mttf("series") == pytest.approx(times.min(axis=1).mean())
    assert fitted.prob_first(1) == pytest.approx((data.time1 < data.time2).mean())


def test_park_information_and_the_corrected_variance_of_the_mttf():
    a, b, a2, b2 = 1, 0.5, 0.5, 1
    dist, total = bvr.FreundDistribution(a, b, a2, b2), a + b
    expected = np.diag([1 / a, 1 / b, b / a2**2, a / b2**2]) / total
    assert bvr.expected_information(dist).to_numpy() == pytest.approx(expected, abs=1e-7)
    plan = bvr.plan_test(dist, which="mttf", precision=0.1)
    p, q = a / total, b / total
    variance = 1 / total**2 + 2 * (p / b2**2 + q / a2**2) - (p / b2 + q / a2) ** 2
    assert plan.se**2 * plan.n == pytest.approx(variance, rel=1e-6)
    assert variance / 10 == pytest.approx(0.267, abs=0.001)


def test_park_bayes_estimates():
    result = bvr.FreundCensored(dataset("freund_type1")).fit_bayes(c=2)
    assert result.params.to_numpy() == pytest.approx(
        [0.900750, 1.029429, 0.840283, 0.684478], abs=1e-6
    )


def test_park_efficiencies():
    dist, estimators = bvr.FreundDistribution(1, 1, 1.5, 1.5), {"ml": {}, "bayes": {"c": 2}}
    study = bvr.monte_carlo(
        dist, 20, 40_000, estimators=estimators, quantities="params", alpha=None, rng=0
    )
    keep = study.patterns["1 failed, then 2"].between(3, 17)
    assert study.efficiency(keep).to_numpy() == pytest.approx([0.59, 0.78], abs=0.04)


def test_cho_and_kim_with_the_corrections():
    model = bvr.MarshallOlkinType1(dataset("marshall_olkin_type1"))
    observed = model.fit()
    expected = model.fit(cov_type="expected", cov_kwds={"censoring": bvr.TypeI(16.5, 9.5)})
    assert observed.params.to_numpy() == pytest.approx([0.0762, 0.2020, 0.0296], abs=5e-5)
    assert bvr.MarshallOlkinDistribution(0.08, 0.2, 0.03).reliability(0.5) == pytest.approx(
        0.98144, abs=5e-6
    )
    assert expected.bse.to_numpy() == pytest.approx([0.021546, 0.042515, 0.016153], abs=1e-6)
    errors = [one.get_prediction(times=0.5).se.iloc[0] for one in (observed, expected)]
    assert errors == pytest.approx([0.00850, 0.00758], abs=5e-6)
    half = stats.norm.ppf(0.975) * observed.bse
    assert observed.conf_int(method="wald")[0].to_dict() == pytest.approx(
        (observed.params - half).to_dict()
    )


def test_cho_and_kim_information_from_the_corrected_counts():
    rates, stops = np.array([0.08, 0.2, 0.03]), np.array([16.5, 9.5])
    first = -np.expm1(-rates.sum() * stops.min()) * rates / rates.sum()
    margins = rates[:2] + rates[2]
    later = -np.expm1(-margins * stops) - first[:2] - first[2]
    loads = np.array([[1, 0, 1], [0, 1, 1]])
    expected = np.diag(first / rates**2) + loads.T @ np.diag(later / margins**2) @ loads
    found = bvr.expected_information(bvr.MarshallOlkinDistribution(*rates), bvr.TypeI(*stops))
    assert found.to_numpy() == pytest.approx(expected, rel=1e-7, abs=1e-6)


def test_kundu_and_gupta():
    data = dataset("uefa")
    result = bvr.BVGE(data).fit(cov_type="expected")
    path = result.mle_retvals["llf_path"]
    assert result.method == "em"
    assert len(path) > 3
    assert (np.diff(path) > -1e-10).all()
    assert path[-1] == result.llf
    assert result.params.to_numpy() == pytest.approx([1.445, 0.468, 1.170, 0.0390], rel=1e-3)
    assert result.bse.to_numpy() == pytest.approx([0.417, 0.195, 0.287, 0.00573], rel=0.01)
    assert bvr.BVGE(data / [100, 100, 1, 1]).fit().llf == pytest.approx(-20.59, abs=0.005)
    distances = result.goodness_of_fit(20, rng=0).distances[
        ["component1", "component2", "parallel"]
    ]
    assert distances.to_numpy() == pytest.approx([0.1034, 0.1001, 0.1431], abs=5e-5)
