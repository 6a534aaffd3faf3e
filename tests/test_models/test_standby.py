"""A backup that waits, against a textbook likelihood and against simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad
from support import SWAP, frame, ignoring

import bvreliability as bvr

TRUTH = dict(scale1=1.0, shape1=1.8, scale2=0.6, shape2=0.7, fail_to_start=0.1)
MAIN, BACKUP = stats.weibull_min(1.8), stats.weibull_min(0.7, scale=0.6)


def sample(n, seed=0, **changes):
    dist = bvr.DependentPairDistribution(**TRUTH | changes)
    return dist, bvr.simulate(dist, n, bvr.TypeI(2), rng=seed)


def test_two_weibull_units_have_the_known_reliability():
    waiting = bvr.DependentPairDistribution(scale=1000, shape=1.5, standby=True)
    assert waiting.reliability(1000) == pytest.approx(0.8212, abs=5e-5)
    assert waiting.mttf() == pytest.approx(2 * stats.weibull_min(1.5, scale=1000).mean())


def test_the_likelihood_is_the_textbook_s():
    def started(survives, low, high):
        return 0.9 * quad(lambda s: MAIN.pdf(s) * survives(s), low, high, epsabs=1e-12)[0]

    expected = {
        (0.5, 1.2, 1, 1): MAIN.pdf(0.5) * 0.9 * BACKUP.pdf(0.7),
        (0.5, 0.5, 1, 1): MAIN.pdf(0.5) * 0.1,
        (0.5, 1.2, 1, 0): MAIN.pdf(0.5) * 0.9 * BACKUP.sf(0.7),
        (1.2, 1.2, 0, 0): MAIN.sf(1.2),
        (0.9, 0.4, 1, 0): MAIN.pdf(0.9),
        (1.0, 1.0, -1, 0): started(lambda s: BACKUP.sf(1 - s), 0, 1),
        (1.0, 1.0, -1, 1): started(lambda s: BACKUP.pdf(1 - s), 0, 1) + 0.1 * MAIN.pdf(1),
        (1.0, 1.0, -1, -1): started(lambda s: BACKUP.cdf(1 - s), 0, 1) + 0.1 * MAIN.cdf(1),
        (0.4, 1.0, 0, 0): started(lambda s: BACKUP.sf(1 - s), 0.4, 1) + MAIN.sf(1),
    }
    model = bvr.DependentPair(frame(list(expected)), standby=True)
    np.testing.assert_allclose(np.exp(model.loglikeobs(TRUTH)), list(expected.values()), rtol=1e-7)


@pytest.mark.parametrize("changes", [{}, {"frailty": 0.3, "shape2": 2.5}])
def test_predictions_agree_with_simulation_and_the_derivatives_are_exact(changes):
    dist, data = sample(40, **changes)
    lives = dist.rvs(200_000, rng=0).max(axis=1)
    np.testing.assert_allclose(
        dist.reliability([0.3, 2]), [(lives > t).mean() for t in (0.3, 2)], atol=0.004
    )
    assert dist.mttf() == pytest.approx(lives.mean(), rel=0.008)
    assert dist.prob_tie() == pytest.approx(0.1)
    model = bvr.DependentPair(data, **dist._structure.options(), resolution=0.2)
    params = np.array(list(dist.params.values()))
    steps = 1e-5 * np.eye(len(params))
    slopes = [(model.loglike(params + h) - model.loglike(params - h)) / 2e-5 for h in steps]
    bends = [(model.score(params + h) - model.score(params - h)) / 2e-5 for h in steps]
    np.testing.assert_allclose(model.score(params), slopes, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(model.hessian(params), bends, rtol=1e-4, atol=1e-3)


def test_a_fit_is_two_separate_fits_and_a_share():
    dist = bvr.DependentPairDistribution(**TRUTH)
    data = bvr.simulate(dist, 200, rng=0)
    result, runs = bvr.DependentPair(data, standby=True).fit(), data.time2 - data.time1
    fits = [stats.weibull_min.fit(x, floc=0) for x in (data.time1, runs[runs > 0])]
    expected = [fits[0][2], fits[0][0], fits[1][2], fits[1][0], (runs == 0).mean()]
    assert list(result.params.index) == list(TRUTH)
    np.testing.assert_allclose(result.params, expected, rtol=2e-4)
    swapped = bvr.DependentPair(data.rename(columns=SWAP), standby="component1").fit()
    assert swapped.llf == pytest.approx(result.llf)
    assert swapped.get_distribution().mttf() == pytest.approx(result.predict(which="mttf"))


def test_only_the_main_component_s_entry_age_counts():
    dist = bvr.DependentPairDistribution(**TRUTH, frailty=0.5)
    data = bvr.simulate(dist, 30, bvr.TypeI(2), rng=0, entry=(0.5, 3.0))
    late = data.assign(time2=data.time2 - 2.5, entry2=0.5)
    own, common = (bvr.DependentPair(x, standby=True, dependence="frailty") for x in (data, late))
    assert own.loglike(dist.params) == pytest.approx(common.loglike(dist.params))


def test_a_backup_s_entry_age_leaves_the_limits_as_they_are():
    _, data = sample(30)
    aged = data.assign(time2=data.time2 + 4, entry1=0.0, entry2=4.0)
    plain, other = (bvr.DependentPair(x, standby=True).fit().conf_int() for x in (data, aged))
    np.testing.assert_allclose(other, plain, rtol=1e-5)


@pytest.mark.parametrize("state", ["only2", "working"])
def test_a_second_age_cannot_pass_for_a_running_time(state):
    model = bvr.DependentPair(sample(30)[1], standby=True)
    with pytest.raises(ValueError, match="takes one age"):
        model.predict(TRUTH, times=1, age=(1.5, 0.2), state=state)


def test_the_chance_of_failing_to_start_has_limits_within_0_and_1():
    rows = [(1, 1, 1, 1), (2, 2, 1, 1), (1.5, 1.5, 1, 1), (0.7, 1.9, 1, 1)]
    result = bvr.DependentPair(frame(rows), standby=True, baseline="exponential").fit()
    assert result.params["fail_to_start"] == pytest.approx(0.75)
    for method in ("auto", "log", "profile"):
        assert 0.75 < result.conf_int(method=method).loc["fail_to_start", 1] <= 1


def test_a_backup_that_failed_first_is_an_error_that_names_the_rows():
    data = sample(20)[1]
    with pytest.raises(bvr.DataError, match='standby="component1"'):
        bvr.DependentPair(data.rename(columns=SWAP), standby=True)
    data.loc[7] = 1.0, 0.5, 1, 1
    for build in (bvr.DependentPair, bvr.analyze):
        with pytest.raises(bvr.DataError, match=r"'time2' failed first in row 7"):
            build(data, standby=True)


def test_options_that_do_not_go_with_standby_are_refused():
    dist, data = sample(20)
    for keywords in ({"dependence": "load"}, {"dependence": "shock"}, {"load_effect": "age"}):
        with pytest.raises(ValueError, match="standby pair"):
            bvr.DependentPair(data, standby=True, **keywords)
    with pytest.raises(ValueError, match="standby must be"):
        bvr.DependentPair(data, standby=1)
    with pytest.raises(ValueError, match="never in state"):
        bvr.DependentPair(data, standby=True).predict(dist.params, times=1, age=1, state="only1")
    with pytest.raises(ValueError, match="at most 1"):
        bvr.DependentPairDistribution(scale=1, fail_to_start=1.5)


def test_the_tests_of_independence_are_of_the_running_times():
    for frailty, is_dependent in ((0.0, False), (1.0, True)):
        dist = bvr.DependentPairDistribution(**TRUTH, frailty=frailty)
        data = bvr.simulate(dist, 200, bvr.TypeI(6), rng=1)
        model = bvr.DependentPair(data, standby=True, dependence="frailty")
        with ignoring(bvr.EstimationWarning):
            test = model.fit().test_independence()
        assert (model.rank_test().pvalue < 0.01) == (test.pvalue < 0.01) == is_dependent
        assert not test.qualified


@pytest.mark.parametrize("backup", ["component1", "component2"])
def test_the_fit_check_sees_a_wrong_baseline_for_short_runs(backup):
    _, data = sample(150, scale2=0.05, shape2=2.5)
    data = data if backup == "component2" else data.rename(columns=SWAP)
    for baseline in ("weibull", "exponential"):
        baselines = ("weibull", baseline)[:: 1 if backup == "component2" else -1]
        result = bvr.DependentPair(data, baseline=baselines, standby=backup, window=0.002).fit()
        pvalue = result.goodness_of_fit(199, rng=0).pvalues[backup]
        assert (pvalue < 0.05) == (baseline == "exponential")


def test_the_fit_check_the_forecast_the_posterior_and_saving(tmp_path):
    _, data = sample(80)
    result = bvr.DependentPair(data, standby=True).fit()
    assert result.goodness_of_fit(19, rng=0).pvalue > 0.05
    p, row = result.params, pd.DataFrame({"time1": [1.5], "time2": 2, "status1": 1, "status2": 0})
    backup = stats.weibull_min(p["shape2"], scale=p["scale2"])
    chance = result.forecast(1, row).probability.iloc[0, 0]
    assert chance == pytest.approx(1 - backup.sf(1.5) / backup.sf(0.5))
    draws = result.model.fit_bayes(draws=2000, rng=0).sample(rng=0)["fail_to_start"]
    assert draws.mean() == pytest.approx(p["fail_to_start"], abs=0.02)
    result.save(tmp_path / "fit.pkl")
    assert bvr.load(tmp_path / "fit.pkl").predict(which="mttf") == result.predict(which="mttf")


@pytest.mark.slow
@pytest.mark.parametrize("backup", ["component1", "component2"])
def test_analyze_reads_the_data_as_standby_whichever_column_waits(backup):
    dist = bvr.DependentPairDistribution(scale=1000, shape=1.5, standby=backup)
    study = bvr.analyze(bvr.simulate(dist, 60, bvr.TypeI(3000), rng=3))
    assert (study.standby, study.dependence) == (backup, "found")
    b10 = study.get_prediction(which="quantile", q=0.1).conf_int(side="lower")[0, 0]
    assert 0.5 * dist.quantile(0.1) < b10 < dist.quantile(0.1)
    sentence = f"Standby: component {backup[-1]} is read as a backup that waits"
    assert any(line.startswith(sentence) for line in study.summary().lead)


def test_a_long_lived_partner_is_not_taken_for_a_backup():
    dist = bvr.DependentPairDistribution(scale1=1, shape1=2, scale2=4, shape2=12)
    study = bvr.analyze(bvr.simulate(dist, 40, rng=0))
    assert any(one.standby for one in study._findings.search.fits)
    assert (study.standby, study.dependence) == (None, "not found")


def test_a_backup_that_runs_has_not_failed_to_start():
    dist, data = sample(5)
    model = bvr.DependentPair(data, standby=True)
    survives = model.predict(dist.params, times=0.5, age=(0.8, 0), state="only2").item()
    assert survives == pytest.approx(BACKUP.sf(0.5))


def test_covariates_cannot_take_the_chance_of_failing_to_start_past_1():
    data = sample(40)[1].assign(cold=np.arange(40) < 10)
    data.loc[:9, ["time2", "status2"]] = data.loc[:9, ["time1", "status1"]].to_numpy()
    formulas = {"fail_to_start": "~ cold"}
    with ignoring(bvr.EstimationWarning):
        cold = bvr.DependentPair.from_formula("~ 1", data, formulas, standby=True).fit()
    warm = data[10:][data.status1[10:] == 1]
    assert cold.params["fail_to_start"] == pytest.approx((warm.time1 == warm.time2).mean(), 1e-4)
    assert np.isfinite(cold.llf)


def test_analyze_fits_no_slow_loaded_pair_behind_a_standby_leader(monkeypatch):
    fit, names = bvr.DependentPair.fit_constrained, set()

    def noted(model, *arguments, **keywords):
        names.update(model._layout.names)
        return fit(model, *arguments, **keywords)

    monkeypatch.setattr(bvr.DependentPair, "fit_constrained", noted)
    assert bvr.analyze(sample(40)[1]).standby == "component2"
    assert "fail_to_start" in names
    assert not names & {"load", "load1", "load2"}


@pytest.mark.parametrize("options", [{"standby": True}, {"dependence": "shock"}])
def test_ties_that_rounding_explains_do_not_pass_in_silence(options):
    first, second = np.random.default_rng(0).exponential(4, (2, 300))
    lives = np.array([first, second + first * ("standby" in options)]).T
    years = pd.DataFrame(np.ceil(lives), columns=["time1", "time2"])
    with pytest.warns(bvr.TieWarning, match="rounded to 1") as caught:
        bvr.DependentPair(years, baseline="exponential", status=None, **options).fit()
    chance = float(str(caught[0].message).split("about ")[1].split()[0])
    assert chance == pytest.approx((years.time1 == years.time2).sum(), rel=0.3)
    lives[:30, 1] = lives[:30, 0]  # true ties, in times that are rounded finely
    days = pd.DataFrame(np.ceil(365 * lives), columns=["time1", "time2"])
    bvr.DependentPair(days, baseline="exponential", status=None, **options).fit()
