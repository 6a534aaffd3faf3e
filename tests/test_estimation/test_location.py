"""The location, which is not a normal parameter."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import FREUND, SURV, censor, dataset, frame, ignoring, inspected

import bvreliability as bvr

SHIFTED = replace(FREUND, mu=1)


def test_interval_error_and_bias_correction():
    data = dataset("freund_location")
    result = bvr.FreundLocation(data).fit()
    mu, n, m = 1.0129, 20, 19
    exposure = (data[["time1", "time2"]].min(axis=1) - mu).sum()
    lower = mu - stats.f.ppf(0.95, 2, 2 * (m - 1)) * exposure / (n * (m - 1))
    for method in ("log", "wald", "profile"):
        assert result.conf_int(method=method).loc["mu"].tolist() == pytest.approx(
            [lower, mu], rel=1e-8
        )
    assert result.bse["mu"] == pytest.approx(1 / (n * result.params.iloc[:2].sum()))
    assert result.bias_corrected_mu() == pytest.approx(mu - exposure / (n * (m - 1)))
    assert result.bootstrap(30, rng=0).conf_int().loc["mu", 0] == pytest.approx(lower)
    with pytest.raises(ValueError, match="location"):
        result.wald_test("mu = 1")


def test_the_interval_stops_at_zero():
    result = bvr.FreundLocation(bvr.simulate(FREUND, 20, rng=1)).fit()
    assert result.conf_int().loc["mu"].tolist() == [0, result.params["mu"]]


def test_the_earliest_of_all_failures_counts_and_early_censoring_does_not():
    rows = [[0.5, 3, 1, 0], [1, 2, 1, 1], [2.5, 1.5, 1, 1], [0.2, 0.2, 0, 0]]
    result = bvr.FreundLocation(frame(rows)).fit()
    assert result.params[["mu", "alpha"]].tolist() == pytest.approx([0.5, 2 / 1.5])
    assert result.model.loglike(result.params + np.eye(5)[4] * 0.01) == -np.inf


def test_predictions_near_the_location_carry_its_uncertainty():
    result = bvr.FreundLocation(dataset("freund_location")).fit()
    table = result.get_prediction(times=[0.5, 1.0], system="series").summary_frame()
    assert table["predicted"].tolist() == table["ci_upper"].tolist() == [1, 1]
    assert table["ci_lower"].iloc[0] == 1
    assert 0.85 < table["ci_lower"].iloc[1] < 0.95
    asked = {"which": "quantile", "q": 1e-12, "system": "series"}
    lowest = result.get_prediction(**asked, method="delta").conf_int()[0, 0]
    assert lowest == pytest.approx(result.conf_int().loc["mu", 0], rel=1e-6)
    # By default each tail has its own 2.5%, where the location's interval has 5% in one.
    bound = result.conf_int(0.025, side="lower").loc["mu", 0]
    assert result.get_prediction(**asked).conf_int()[0, 0] == pytest.approx(bound, rel=2e-3)


@pytest.mark.parametrize("kind", ["unknown", "inspected", "rounded"])
def test_the_search_finds_the_maximum_below_the_first_exact_failure(kind):
    lifetimes, options = SHIFTED.rvs(60, rng=4), {}
    data = frame(np.c_[lifetimes, np.ones((60, 2))])
    if kind == "unknown":
        data.loc[0] = [0.9, 2.0, -1, 0]
    elif kind == "inspected":
        data, options = inspected(lifetimes, 0.3, 3), {"upper": ("upper1", "upper2")}
    else:
        data, options = data.round(1), {"resolution": 0.1}
    model = bvr.FreundLocation(data, **options)
    result, bound = model.fit(), model._problem.latest_location
    profile = [model.fit_constrained({"mu": mu}).llf for mu in np.linspace(0.6, bound - 1e-4, 25)]
    assert result.params["mu"] < bound
    assert model.loglike(result.params.mask(result.params.index == "mu", bound)) == -np.inf
    assert max(profile) - 1e-9 < result.llf < max(profile) + 0.5
    assert (
        result.conf_int().loc["mu", 0]
        < result.params["mu"]
        < result.conf_int().loc["mu", 1]
        < bound
    )


def test_a_distant_location_changes_nothing_else():
    data = dataset("freund_location_unknown")
    near, far = (
        bvr.FreundLocation(data + np.array([shift, shift, 0, 0])).fit() for shift in (0, 1e5)
    )
    assert far.params.iloc[:4].tolist() == pytest.approx(near.params.iloc[:4].tolist(), rel=1e-7)
    assert far.conf_int().loc["mu", 0] - 1e5 == pytest.approx(
        near.conf_int().loc["mu", 0], rel=1e-7
    )


def test_no_location_is_tested_with_two_degrees_of_freedom():
    data = bvr.simulate(FREUND, 40, rng=2)
    statistic, pvalue, df = (
        bvr.FreundLocation(data).fit().compare_lr_test(bvr.FreundCensored(data).fit())
    )
    assert (pvalue, df) == (pytest.approx(stats.chi2.sf(statistic, 2)), 1)


def test_what_a_location_refuses():
    data = dataset("freund_location").assign(x=range(20), entry=0.5)
    with pytest.raises(bvr.DataError, match="cannot take entry="):
        bvr.FreundLocation(data, entry="entry")
    with pytest.raises(ValueError, match="unbounded"):
        bvr.FreundLocation(data, baseline="weibull")
    with pytest.raises(ValueError, match="mu takes no covariates"):
        bvr.FreundLocation.from_formula(f"{SURV} ~ 1", data, {"mu": "~ x"})
    with pytest.raises(bvr.DataError, match="later than the first failure"):
        bvr.FreundLocation(data).fit_constrained("mu = 1.5")


@pytest.mark.parametrize("digits", [0, 2, 5])
def test_fine_rounding_changes_neither_the_error_nor_the_correction(digits):
    data = bvr.simulate(bvr.FreundDistribution(1e-4, 1.5e-4, 2.5e-4, 0.7e-4, mu=5000), 30, rng=3)
    exact, rounded = (
        bvr.FreundLocation(data).fit(),
        bvr.FreundLocation(data.round(digits), resolution=10.0**-digits).fit(),
    )
    assert rounded.bse["mu"] == pytest.approx(exact.bse["mu"], rel=1e-3)
    assert rounded.bias_corrected_mu() == pytest.approx(exact.bias_corrected_mu(), abs=1)


def test_coarse_rounding_needs_little_correction():
    fits = [
        bvr.FreundLocation(bvr.simulate(SHIFTED, 60, rng=seed).round(1), resolution=0.1).fit()
        for seed in range(5)
    ]
    assert np.mean([fit.params["mu"] - fit.bias_corrected_mu() for fit in fits]) < 0.002


# The likelihood rises as mu nears 11, the end of the earliest cell.
CROWDED = np.array([[12, 12, 10, 14, 10], [12, 10, 12, 10, 12]], dtype=float).T


def dense_profile(model, held):
    """The highest log-likelihood over a fine grid of mu, with some parameters held."""
    places = 11 - np.geomspace(1e-5, 11, 60)
    return max(model.fit_constrained(held | {"mu": max(mu, 0)}).llf for mu in places)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bvreliability.EstimationWarning")
def test_rates_that_diverge_as_mu_nears_the_end_of_its_cell_are_no_estimates():
    model = bvr.FreundLocation(CROWDED, resolution=2, status=None)
    with pytest.warns(bvr.NoMaximumWarning, match="No finite maximum for alpha, beta\\."):
        result = model.fit()
    assert not result.converged
    assert result.params[["alpha", "beta", "mu"]].tolist() == pytest.approx([np.inf, np.inf, 11])
    with ignoring(bvr.NoMaximumWarning):
        limits = result.conf_int()
        assert (limits.loc[["alpha", "beta", "beta_prime"], 1] == np.inf).all()
        # The lower limit lets mu move; with mu held at 11 it would be in the thousands.
        at_limit = dense_profile(model, {"alpha": limits.loc["alpha", 0]})
    assert result.llf - at_limit == pytest.approx(-np.log(0.025), abs=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bvreliability.EstimationWarning")
@pytest.mark.filterwarnings("ignore::bvreliability.NoMaximumWarning")
@pytest.mark.parametrize("alpha", [0.3, 30, 3e4])
def test_the_search_finds_a_peak_however_near_the_end_of_the_cell(alpha):
    model = bvr.FreundLocation(CROWDED, resolution=2, status=None)
    best = dense_profile(model, {"alpha": alpha})
    assert best - 1e-7 <= model.fit_constrained({"alpha": alpha}).llf < best + 0.05


def whole_units(seed, n):
    lives = bvr.FreundDistribution(1, 1.5, 2, 2, mu=1.0).rvs(n, np.random.default_rng(seed))
    return bvr.FreundLocation(censor(np.round(lives), 4.0), np.arange(n) % 2.0, resolution=1)


@pytest.mark.filterwarnings("ignore::bvreliability.EstimationWarning")
@pytest.mark.filterwarnings("ignore::bvreliability.NoMaximumWarning")
def test_warm_starts_do_not_keep_the_search_on_a_lower_branch():
    model = whole_units(57, 8)
    assert model.fit().llf >= model.fit_constrained({"mu": 1.4999}).llf > -7.21


@pytest.mark.filterwarnings("ignore::bvreliability.EstimationWarning")
@pytest.mark.filterwarnings("ignore::bvreliability.NoMaximumWarning")
def test_the_upper_limit_of_mu_is_where_a_fresh_fit_has_fallen_by_the_cutoff():
    model = whole_units(3, 12)
    result = model.fit()
    at_limit = model.fit_constrained({"mu": result.conf_int(cols=["mu"]).loc["mu", 1]})
    assert result.llf - at_limit.llf == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bvreliability.EstimationWarning")
@pytest.mark.filterwarnings("ignore::bvreliability.NoMaximumWarning")
def test_a_rate_that_its_partner_can_replace_has_no_lower_limit():
    data = frame([[1, 1, 1, 1], [0, 0, 1, 1], [0, 0, 1, 1], [1, 1, 0, 0], [0, 0, 1, 1]])
    model = bvr.FreundLocation(data, resolution=1)
    result = model.fit()
    assert model.fit_constrained({"alpha": 0}).llf == pytest.approx(result.llf, abs=1e-7)
    assert result.conf_int(method="profile").loc["alpha", 0] == 0


@pytest.mark.filterwarnings("ignore::bvreliability.EstimationWarning")
def test_a_peak_well_inside_a_late_cell_beats_the_end_of_the_cell():
    times = np.array([[42.0, 40, 40, 40, 41], [40, 40, 40, 40, 41]]).T
    model = bvr.FreundLocation(times, np.array([0.0, 1, 1, 1, 1]), status=None, resolution=1)
    result = model.fit()
    assert result.params["mu"] == pytest.approx(39.709, abs=1e-3)
    assert result.llf >= model.fit_constrained({"mu": 39.7}).llf > -6
