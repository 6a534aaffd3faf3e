"""Inference in cases whose answer can be written down."""

import numpy as np
import pytest
from scipy import stats
from support import CASES, FREUND, frame, ignoring

import bvreliability as bvr

DATA = bvr.simulate(FREUND, 40, bvr.TypeI(1.5), rng=0)


def test_the_outer_product_of_scores_counts_weights():
    counts = np.arange(40) % 3 + 1
    weighted = bvr.FreundCensored(DATA, freq_weights=counts).fit()
    scores = bvr.FreundCensored(DATA).score_obs(weighted.params).repeat(counts, axis=0)
    assert weighted.covjac == pytest.approx(np.linalg.inv(scores.T @ scores))


def test_expected_information_refuses_late_entry():
    model = bvr.FreundCensored(DATA, entry=DATA[["time1", "time2"]].min(axis=1) / 2)
    with pytest.raises(bvr.DataError, match="entry="):
        model.fit(cov_type="expected", cov_kwds={"censoring": bvr.TypeI(1.5)})


def test_expected_information_refuses_either_stop_before_the_location():
    with pytest.raises(ValueError, match="before the location"):
        bvr.expected_information(CASES["location"][2], censoring=bvr.TypeI(0.1, 2))


def test_one_first_failure_says_only_that_the_location_is_earlier():
    with ignoring(bvr.EstimationWarning):
        result = bvr.FreundLocation(frame([(2, 3, 1, 1), (5, 5, 0, 0), (5, 5, 0, 0)])).fit()
    assert result.conf_int(method="log").loc["mu"].tolist() == [0, 2]


def test_one_second_failure_leaves_a_late_quantile_without_a_posterior_mean():
    # alpha_prime is Gamma(1, 1) afterwards, and the mean of its inverse is infinite.
    data = frame([(3, 2, 1, 1), (1, 2, 1, 1), (2, 5, 1, 1), (1, 4, 1, 1)])
    posterior = bvr.FreundCensored(data).fit_bayes(c=1, draws=200)
    with pytest.warns(bvr.EstimationWarning):
        assert posterior.predict(which="quantile", q=0.9).item() == np.inf
    assert posterior.predict(which="quantile", q=0.9, system="component2").item() < np.inf


def test_percentile_limits_do_not_depend_on_how_the_level_is_rounded():
    replicates = bvr.FreundCensored(DATA).fit().bootstrap(39, rng=0)
    ordered = np.sort(replicates.replicates, axis=0)
    # (39 + 1) * 5% is the second from each end, though 1 - 0.9 falls just short of 0.1.
    assert replicates.conf_int(1 - 0.9).to_numpy() == pytest.approx(ordered[[1, -2]].T)


@pytest.mark.parametrize("constraint", ["alpha = beta", "shape = 2"])
def test_a_weibull_fit_nests_its_constrained_forms(constraint):
    data = bvr.simulate(CASES["freund-weibull"][2], 60, rng=0)
    model = bvr.FreundCensored(data, baseline="weibull")
    full, small = model.fit(), model.fit_constrained(constraint)
    statistic = 2 * (full.llf - small.llf)
    assert full.compare_lr_test(small) == pytest.approx((statistic, stats.chi2.sf(statistic, 1), 1))


@pytest.mark.parametrize("name", ["marshall-olkin-weibull", "block-basu-weibull"])
def test_weibull_families_nest_in_freunds(name):
    model, options, dist = CASES[name]
    data = bvr.simulate(dist, 60, rng=0)
    larger = bvr.FreundShock if dist.has_shock else bvr.FreundCensored
    full, small = larger(data, **options).fit(), model(data, **options).fit()
    statistic, df = 2 * (full.llf - small.llf), 2 if dist.has_shock else 1
    expected = statistic, stats.chi2.sf(statistic, df), df
    assert full.compare_lr_test(small) == pytest.approx(expected)


def test_a_fraction_of_a_worker_is_refused():
    with pytest.raises(ValueError, match="n_jobs"):
        bvr.FreundCensored(DATA).fit().bootstrap(5, n_jobs=1.5)
