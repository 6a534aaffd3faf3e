"""The fit of `RepairablePair`: references, a textbook likelihood, and what rounding must not do."""

import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from repair_simulator import log
from scipy import integrate, stats
from statsmodels.tools.numdiff import approx_fprime
from support import DATA, dataset, ignoring

import bvreliability as bvr

REFERENCES = json.loads((DATA / "reference_history.json").read_text())
PUMP = {"scale": 300, "shape": 2, "downtime": 20, "downtime_sigma": 0.5}
EVERY = PUMP | {"load": 3, "shock": 4e-4, "frailty": 0.5}
ALL = {"dependence": ("load", "shock", "frailty"), "identical": True}
BOTH = {"dependence": ("load", "shock"), "identical": True}
STANDBY = {"scale1": 300, "shape1": 2, "scale2": 100, "shape2": 1.2, "fail_to_start": 0.08}
STANDBY |= {"downtime": 12, "downtime_sigma": 0.5}


def history(*arguments, **options):
    return bvr.history(*log(*arguments, **options))


def assert_recovers(result, truth):
    scores = (result.params - pd.Series(truth)) / result.bse
    assert not scores.isna().any() and scores.abs().max() < 3.3, scores


@pytest.mark.parametrize("case", REFERENCES, ids=lambda case: case["data"])
def test_the_reference_fits_agree(case):
    spells = bvr.history(dataset(case["data"] + "_events"), dataset(case["data"] + "_systems"))
    result = bvr.RepairablePair(spells, **case["options"]).fit()
    assert result.llf == pytest.approx(case["llf"], abs=1e-4)
    assert result.params.to_dict() == pytest.approx(case["params"], rel=1e-4)
    assert result.bse.to_dict() == pytest.approx(case["bse"], rel=1e-3)


def given_frailty(spells, p, z):
    """The log-likelihood of one system that is repaired as new, spell by spell."""
    life = stats.weibull_min(p["shape"], scale=p["scale"])
    up = spells[["state1", "state2"]].to_numpy() == "up"
    fails = spells[["event1", "event2"]].to_numpy() == "failed"
    since = spells[["since1", "since2"]].to_numpy()
    begin, end = (spells[[name]].to_numpy() - since for name in ("start", "stop"))
    strain = z * np.where(up[:, ::-1], 1, p["load"])
    total = (up * strain * (life.logsf(end) - life.logsf(begin))).sum()
    total -= p["shock"] * (spells.stop - spells.start)[up.any(axis=1)].sum()
    rates = strain * life.pdf(end) / life.sf(end) + p["shock"] * ~up[:, ::-1]
    ties = fails.all(axis=1)
    return total + np.log(rates[fails & ~ties[:, None]]).sum() + ties.sum() * np.log(p["shock"])


def test_the_frailty_is_integrated_out_exactly():
    events, systems = log(EVERY, 4, 2000, 0, overhaul=(400, 30), ages=(50, 120))
    spells, frailty = bvr.history(events, systems), stats.gamma(2, scale=0.5)
    repairs, downtime = events[~events.planned], stats.lognorm(0.5, scale=20)
    lengths = repairs.up.fillna(2000) - repairs.down
    expected = np.where(repairs.up.isna(), downtime.logsf(lengths), downtime.logpdf(lengths)).sum()
    for _, own in spells.groupby("system"):
        top = given_frailty(own, EVERY, 1)

        def integrand(z, own=own, top=top):
            return [np.exp(given_frailty(own, EVERY, x) - top) * frailty.pdf(x) for x in z]

        expected += top + np.log(integrate.fixed_quad(integrand, 0, 6, n=50)[0])
    assert bvr.RepairablePair(spells, **ALL).loglike(EVERY) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("truth", "step", "options"),
    [
        (EVERY, None, ALL | {"baseline": "lognormal"}),
        (EVERY, 10, ALL | {"repair": "old"}),
        (EVERY, None, ALL | {"window": 5, "downtime": "exponential"}),
        (STANDBY, 10, {"standby": True, "dependence": "frailty"}),
    ],
)
def test_derivatives_agree_with_differences(truth, step, options):
    spells = history(truth, 8, 1500, 2, step, overhaul=(400, 8))
    spells["x"] = np.sin(spells.start)
    model = bvr.RepairablePair.from_formula("~ x", spells, {"downtime": "~ x"}, **options)
    known = EVERY | STANDBY | {"sigma": 0.7}
    params = np.array([known.get(name, 0.2) for name in model.exog_names])

    def differences(function):
        return approx_fprime(0 * params, lambda u: function(params * (1 + u)), 1e-5, centered=True)

    assert model.score(params) * params == pytest.approx(differences(model.loglike), abs=1e-5)
    in_logs = differences(lambda at: model.score(at) * params)
    assert model.hessian(params) * np.outer(params, params) == pytest.approx(in_logs, abs=1e-4)
    assert model.score_obs(params).sum(axis=0) == pytest.approx(model.score(params))


@pytest.mark.parametrize("downtime", [0.3, 1, 4])
def test_whole_days_invent_neither_a_load_nor_a_shock(downtime):
    # Lives of a month make same-day repairs and same-day double failures common.
    truth = PUMP | {"scale": 40, "downtime": downtime}
    model = bvr.RepairablePair(history(truth, 60, 2000, 3, 1, overhaul=(90, 0.5)), **BOTH)
    with ignoring(bvr.EstimationWarning):
        result = model.fit()
    assert result.test_independence().pvalue > 0.05 and model.rank_test().pvalue > 0.05
    fitted = result.params[list(truth)].to_dict()
    assert fitted == pytest.approx(truth, rel=0.06)


@pytest.mark.parametrize(
    ("truth", "step", "made", "options"),
    [
        (EVERY | {"downtime": 2}, 1, {}, ALL),
        (EVERY, None, {"repair": "old"}, ALL | {"repair": "old"}),
        (EVERY, None, {}, ALL | {"window": 2}),
        (STANDBY, 1, {"overhaul": (250, 5)}, {"standby": True}),
    ],
)
def test_a_simulated_truth_is_recovered(truth, step, made, options):
    result = bvr.RepairablePair(history(truth, 200, 1200, 4, step, **made), **options).fit()
    assert_recovers(result, truth)


def test_a_window_joins_a_common_cause_that_was_logged_with_a_delay():
    truth = PUMP | {"load": 1, "shock": 5e-4}
    events, systems = log(truth, 100, 2000, 5)
    is_second = events.duplicated(["system", "down"]) & (events.up > events.down + 1)
    events.loc[is_second, "down"] += np.random.default_rng(0).uniform(0, 0.2, is_second.sum())
    spells = bvr.history(events, systems)
    assert_recovers(bvr.RepairablePair(spells, **BOTH, window=0.2).fit(), truth)


def test_covariates_that_change_between_spells_and_act_on_one_parameter():
    tables = [log(PUMP | own, 60, 1500, 6) for own in ({}, {"scale": 150, "downtime": 40})]
    spells = pd.concat(
        [
            bvr.history(*one).assign(hard=k, system=lambda x, k=k: x.system + 60 * k)
            for k, one in enumerate(tables)
        ]
    )
    spells["noise"] = np.random.default_rng(0).normal(size=len(spells))
    model = bvr.RepairablePair.from_formula(
        "~ hard + noise", spells, {"downtime": "~ hard"}, identical=True
    )
    effects = {"load": 1, "hard": np.log(2), "noise": 0, "downtime.hard": np.log(2)}
    assert_recovers(model.fit(), PUMP | effects)


def test_weights_count_whole_systems():
    spells = history(EVERY, 10, 1500, 7)
    twice = pd.concat([spells, spells[spells.system < 4].assign(system=lambda x: x.system + 10)])
    weighted = bvr.RepairablePair(spells, **ALL, freq_weights=1 + (spells.system < 4)).fit()
    plain = bvr.RepairablePair(twice, **ALL).fit()
    assert (weighted.nobs, weighted.llf) == (14, pytest.approx(plain.llf))
    assert weighted.bse.to_numpy() == pytest.approx(plain.bse.to_numpy(), rel=1e-5)
    assert weighted.model.rank_test().pvalue == pytest.approx(plain.model.rank_test().pvalue)


@pytest.mark.slow
def test_a_log_without_restorations_is_two_renewal_processes():
    events, systems = log(PUMP | {"downtime": 1e-9}, 20, 1500, 8)
    spells = bvr.history(events.drop(columns="up"), systems)
    result = bvr.RepairablePair(spells, identical=True).fit()
    ends = pd.concat([events, *(systems.assign(down=1500.0, component=i) for i in (1, 2))])
    lives = ends.groupby(["system", "component"]).down.diff().fillna(ends.down)
    sample = stats.CensoredData.right_censored(lives, ends.down == 1500)
    shape, _, scale = stats.weibull_min.fit(sample, floc=0)
    assert result.params.to_dict() == pytest.approx({"scale": scale, "shape": shape}, rel=1e-4)
    with pytest.raises(ValueError, match="downtime="):
        result.predict(which="unavailability", times=1000)
    with pytest.warns(bvr.EstimationWarning, match="assume that it is not"):
        share = result.predict(which="unavailability", times=1e5, downtime=5).item()
    assert share == pytest.approx(
        (5 / (5 + stats.weibull_min.mean(shape, scale=scale))) ** 2, rel=0.01
    )
    with pytest.raises(bvr.DataError, match="cannot show a load"):
        bvr.RepairablePair(spells, dependence="load")


SITES = history(EVERY | {"frailty": 1}, 30, 1500, 9).assign(
    site=lambda x: np.where(x.system % 2, "a", "b")
)


@pytest.fixture(scope="module")
def result():
    return bvr.RepairablePair.from_formula("~ site", SITES, dependence=("load", "shock")).fit()


def test_constraints_and_tests_agree_with_the_smaller_fits(result):
    alike = bvr.RepairablePair.from_formula("~ site", SITES, **BOTH).fit()
    no_load = bvr.RepairablePair.from_formula("~ site", SITES, dependence="shock").fit()
    assert result.test_symmetry().statistic == pytest.approx(2 * (result.llf - alike.llf))
    assert result.test_mechanism("load").statistic == pytest.approx(2 * (result.llf - no_load.llf))
    assert result.compare_lr_test(no_load)[0] == pytest.approx(2 * (result.llf - no_load.llf))
    assert result.model.fit_constrained("load1 = 1, load2 = 1").llf == pytest.approx(no_load.llf)
    with pytest.raises(ValueError, match="nested"):
        no_load.compare_lr_test(alike)


def test_the_bootstrap_draws_whole_systems(result):
    # The fit leaves out a frailty, so only errors by system are right.
    robust = result.model.fit(cov_type="HC0").bse["scale1"]
    assert robust > 1.5 * result.bse["scale1"]
    assert result.bootstrap(60, rng=0).bse["scale1"] == pytest.approx(robust, rel=0.3)


def test_simulated_logs_recover_their_parameters(result):
    events, systems = bvr.simulate_log(STANDBY, 300, 1500, standby=True, resolution=1, rng=0)
    assert_recovers(bvr.RepairablePair(bvr.history(events, systems), standby=True).fit(), STANDBY)
    again = result.simulate(rng=0)
    refit = bvr.RepairablePair.from_formula("~ site", again, dependence=("load", "shock")).fit()
    assert_recovers(refit, result.params)


@pytest.mark.parametrize("remove_data", [False, True])
def test_a_saved_fit_gives_the_same_answers(result, remove_data):
    result.save(stream := io.BytesIO(), remove_data=remove_data)
    twin, new = bvr.load(io.BytesIO(stream.getvalue())), pd.DataFrame({"site": ["a"]})
    assert str(twin.summary()) == str(result.summary())
    asked = {"which": "failures", "times": 100}
    assert twin.predict(new, **asked).equals(result.predict(new, **asked))
    fleet = SITES.query("system < 2")
    assert twin.forecast(50, fleet).expected.equals(result.forecast(50, fleet).expected)
    if not remove_data:
        assert pickle.loads(pickle.dumps(twin.model)).fit().llf == pytest.approx(result.llf)


def test_a_log_with_no_failure_gets_advice_that_applies():
    events = pd.DataFrame({"system": 1, "component": [1, 2], "down": [3, 5], "planned": True})
    spells = bvr.history(events, pd.DataFrame({"system": [1], "start": 0, "end": 9}))
    with pytest.raises(bvr.DataError, match=r"no failures.*planned="):
        bvr.RepairablePair(spells).fit()


def test_what_does_not_apply_is_refused(result):
    for method in (result.get_distribution, result.derived, result.model.fit_bayes):
        with pytest.raises(NotImplementedError, match="repaired pairs"):
            method()
    for call, message in (
        (lambda: result.predict(which="hazard", times=1), "which"),
        (lambda: result.predict(which="outages", times=1, system="series"), "system"),
        (lambda: result.predict(which="outages", times=1, downtime=-1), "downtime"),
        (lambda: result.test_independence(method="bootstrap"), "does not apply"),
        (lambda: result.bootstrap(method="parametric"), "systems"),
        (lambda: bvr.RepairablePair(SITES, repair="half"), "repair"),
        (lambda: bvr.RepairablePair(SITES, standby=True), "while it waited"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(TypeError, match="age"):
        result.get_prediction(times=1, age=3)


def test_too_many_same_day_failures_are_not_passed_off_as_a_load():
    with pytest.warns(bvr.TieWarning, match='"shock"'):
        bvr.RepairablePair(history(PUMP | {"shock": 5e-4}, 30, 1500, 0, 1)).fit()


@pytest.mark.parametrize(("downtime", "step"), [(2, None), (2, 1), (0.2, 1)])
def test_downtimes_with_no_spread_are_taken_as_fixed(downtime, step):
    truth = {"scale": 100, "shock": 1e-3, "downtime": downtime, "downtime_sigma": 0}
    spells = history(truth, 40, 1500, 0, step)
    result = bvr.RepairablePair(spells, "exponential", "shock", identical=True).fit()
    assert "no spread" in str(result.summary())
    assert_recovers(result, {name: truth[name] for name in ("scale", "shock", "downtime")})
    # A shock then keeps both down for the whole of a repair.
    scale, shock, repair = result.params
    share = result.predict(which="unavailability", times=1e4).item()
    assert share == pytest.approx(shock * repair + (repair / scale) ** 2, rel=0.05)
