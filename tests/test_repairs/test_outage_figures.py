"""Predictions for repaired pairs, against the Markov chain, a peer and a plain simulation."""

import json

import numpy as np
import pandas as pd
import pytest
from repair_simulator import log, outcomes
from scipy import stats
from scipy.optimize import minimize
from support import DATA, ignoring

import bvreliability as bvr

PEER = json.loads((DATA / "reference_outages.json").read_text())
PUMP = {"scale": 300, "shape": 2, "downtime": 20, "downtime_sigma": 0.5}
STANDBY = {"scale1": 300, "shape1": 2, "scale2": 100, "shape2": 1.2, "fail_to_start": 0.08}
BOTH = {"dependence": ("load", "shock"), "identical": True}
ANY_LOG = bvr.history(*log(STANDBY | {"downtime": 5}, 3, 1500, 0))


def predicted(params, repair="new", **asked):
    """Predict under the model that has these parameters."""
    model = bvr.RepairablePair(
        ANY_LOG,
        ("weibull" if {"shape", "shape1"} & set(params) else "exponential",) * 2,
        [name for name in ("load", "shock", "frailty") if name in params],
        identical="scale" in params,
        standby="fail_to_start" in params,
        repair=repair,
        downtime="lognormal" if "downtime_sigma" in params else "exponential",
    )
    return np.squeeze(np.asarray(model.predict(params, **asked)))


@pytest.mark.parametrize(("shape", "tolerance"), [({}, 1e-3), ({"shape": 1.0}, 0.01)])
@pytest.mark.parametrize(
    ("standby", "mttf", "unavailability"),
    [({}, 51_500, 9.803e-5), ({"fail_to_start": 0.0}, 102_000, 4.950e-5)],
)
def test_the_markov_figures_exactly_and_by_simulation(
    shape, tolerance, standby, mttf, unavailability
):
    params = {"scale": 1000, "downtime": 10} | shape | standby
    assert predicted(params, which="mttf") == pytest.approx(mttf, rel=tolerance)
    share = predicted(params, which="unavailability", times=1e6)
    assert share == pytest.approx(unavailability, rel=tolerance)


def test_simulation_agrees_with_the_chain_under_every_mechanism():
    params = {"scale": 1000, "load": 3, "shock": 1e-6, "frailty": 0.3, "downtime": 0.1}
    for asked in ({"which": "unavailability", "times": 2000}, {"which": "quantile", "q": 0.01}):
        exact = predicted(params, **asked)
        assert predicted(params | {"shape": 1}, **asked) == pytest.approx(exact, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("case", PEER, ids=lambda case: f"{case['unavailability']:.0e}")
def test_a_peer_agrees_for_independent_components(case):
    asked = {"times": case["time"], "replace_at": case["replace_at"], "repair": case["repair"]}
    for which in ("unavailability", "outages"):
        assert predicted(case["params"], which=which, **asked) == pytest.approx(
            case[which], rel=0.01
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("params", "options"),
    [
        (PUMP | {"load": 3, "shock": 3e-4, "frailty": 0.5}, {}),
        (PUMP | {"load": 4}, {"repair": "old", "replace_at": 400}),
        (STANDBY | {"downtime": 30, "frailty": 0.3}, {}),
    ],
)
def test_a_plain_simulation_agrees(params, options):
    outages, downtime, failures, first = outcomes(params, 2500, 800, 0, **options)
    seen = {"outages": outages, "unavailability": downtime / 800, "failures": failures}
    for which, values in (seen | {"cdf": first < 800}).items():
        figure = predicted(params, which=which, times=800, **options)
        assert abs(figure - values.mean()) < 3.3 * stats.sem(values)


def test_the_first_failure_is_that_of_a_pair_that_is_never_repaired():
    lives = {"scale": 300, "shape": 2, "shock": 1e-3, "frailty": 0.5}
    dist, params = bvr.DependentPairDistribution(**lives), lives | {"downtime": 5}
    reliability = predicted(params, times=[100, 400], system="series")
    assert reliability == pytest.approx(dist.reliability([100, 400], "series"))
    assert predicted(params, which="mttf", system="series") == pytest.approx(dist.mttf("series"))


def test_a_simulated_figure_is_repeatable_and_has_the_right_ends():
    assert predicted(PUMP, times=[0, np.inf]).tolist() == [1, 0]
    once = predicted(PUMP, which="outages", times=500)
    bvr.distributions.repair.figures._from_new.cache_clear()
    assert predicted(PUMP, which="outages", times=[50, 500])[1] == once


STEADY = bvr.history(*log({"scale": 300, "load": 3, "shock": 2e-4, "downtime": 10}, 12, 1500, 1))


@pytest.fixture(scope="module")
def markov():
    return bvr.RepairablePair(STEADY, "exponential", downtime="exponential", **BOTH).fit()


def test_standard_errors_include_the_downtimes(markov):
    asked, params = {"which": "unavailability", "times": 1000}, markov.params
    steps = np.diag(1e-5 * params)
    changes = [markov.model.predict(params + step, **asked).item() for step in steps]
    slopes = (np.array(changes) - markov.predict(**asked).item()) / np.diag(steps)
    error = np.sqrt(slopes @ markov.cov_params() @ slopes)
    assert markov.get_prediction(**asked).se.item() == pytest.approx(error, rel=1e-3)


def test_limits_of_a_simulated_figure_agree_with_those_of_the_exact_one(markov):
    model = bvr.RepairablePair(STEADY, downtime="exponential", **BOTH)
    asked = {"which": "unavailability", "times": 1000, "method": "profile"}
    simulated = model.fit_constrained("shape = 1").get_prediction(**asked).conf_int()
    assert simulated == pytest.approx(markov.get_prediction(**asked).conf_int(), rel=0.02)


def test_a_profile_limit_is_the_extreme_of_the_likelihood_region(markov):
    asked, model = {"which": "outages", "times": 1000}, markov.model
    inside = {"type": "ineq", "fun": lambda x: model.loglike(np.exp(x)) - markov.llf + 1.92073}
    found = minimize(
        lambda x: -np.log(model.predict(np.exp(x), **asked).item()),
        np.log(markov.params),
        constraints=inside,
    )
    upper = markov.get_prediction(**asked, method="profile").conf_int()[0, 1]
    assert upper == pytest.approx(np.exp(-found.fun), rel=2e-3)


def test_what_ifs_and_causes(markov):
    asked = {"which": "outages", "times": 1000}
    quicker = markov.model.predict(dict(markov.params) | {"downtime": 2}, **asked)
    assert markov.predict(**asked, downtime=2).item() == pytest.approx(quicker.item())
    # Shocks strike whenever anything is up, and each then begins an outage.
    working = 1000 * (1 - markov.predict(which="unavailability", times=1000).item())
    common = markov.causes(1000)["common"].item() * markov.predict(**asked).item()
    assert common == pytest.approx(markov.params["shock"] * working)


@pytest.mark.parametrize("step", [None, 1])
def test_a_log_with_no_outage_has_an_estimate_and_an_honest_bound(step):
    truth = PUMP | {"scale": 900, "downtime": 0.5}
    spells = bvr.history(*log(truth, 20, 3650, 1, step))
    with ignoring(bvr.EstimationWarning):
        result = bvr.RepairablePair(spells, **BOTH).fit()
    assert result.params[["load", "shock"]].tolist() == [0, 0]
    outages = result.get_prediction(which="outages", times=3650)
    true = predicted(truth, which="outages", times=3650)
    assert outages.predicted.item() == pytest.approx(true, rel=0.3) and "bound" in outages.note
    # The exact limit for no event is 3, and for each of two causes with none, 4.74 in all.
    assert 3 < 20 * outages.conf_int(side="upper")[0, 1] < 4.74


def test_a_forecast_starts_from_each_system_s_ages_and_state():
    params = PUMP | {"shape": 3, "load": 3}
    result = bvr.RepairablePair(bvr.history(*log(params, 30, 1500, 2)), identical=True).fit()
    events = pd.DataFrame({"system": ["down"], "component": 1, "down": 1 - 1e-6, "up": np.nan})
    systems = pd.DataFrame(
        {"system": ["old", "down"], "start": 0, "end": 1, "age1": 349, "age2": 199}
    )
    fleet, fitted = bvr.history(events, systems), result.params.to_dict()
    outages, _, failures, _ = outcomes(fitted, 8000, 150, 0, ages=(350, 200))
    for which, values in {"outages": outages, "failures": failures}.items():
        expected = result.forecast(150, fleet, which=which).expected.loc["old"].item()
        assert abs(expected - values.mean()) < 3.3 * stats.sem(values)
    # Over two days the repair goes on, so only the loaded partner can fail.
    rise = np.diff((np.array([200, 202]) / fitted["scale"]) ** fitted["shape"]).item()
    soon = result.forecast(2, fleet).expected.loc["down"].item()
    assert soon == pytest.approx(-np.expm1(-fitted["load"] * rise), rel=0.01)


def test_forecast_limits_are_wider_than_chance_alone(markov):
    table = markov.forecast(600, which="failures").summary_frame().iloc[0]
    lower, upper = stats.poisson.interval(0.95, table["expected"])
    assert 0.6 * lower < table["pi_lower"] < lower and upper < table["pi_upper"] < 1.4 * upper


def test_proof_tests_give_the_beta_factor_and_the_pfd_of_iec_61508():
    rate, beta, year = 5e-7, 0.1, 8760
    neither, one_works = np.exp(-(2 - beta) * rate * year), np.exp(-rate * year)
    chances = np.array([neither, *[one_works - neither] * 2, 1 - 2 * one_works + neither])
    rows = np.array([[year, year, *status] for status in ((0, 0), (-1, 0), (0, -1), (-1, -1))])
    model = bvr.MarshallOlkinType1(rows, freq_weights=np.round(1e7 * chances))
    result = model.fit_constrained("lambda1 = lambda2")
    assert result.derived().loc["beta_factor", "predicted"] == pytest.approx(beta, rel=1e-3)
    assert f"{result.predict(which='pfd', times=year).item():.1e}" == "2.2e-04"
