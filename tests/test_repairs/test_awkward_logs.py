"""Logs with sites that differ, with a backup that never failed, and with uneven dates."""

import numpy as np
import pandas as pd
import pytest
from repair_simulator import log
from scipy.stats import chi2
from support import ignoring

import bvreliability as bvr

PUMP = {"scale": 900, "shape": 2, "downtime": 15, "downtime_sigma": 0.6}
MARKOV = {"scale": 500, "downtime": 1}


def two_sites(first, second, n, step=None):
    events, systems = zip(log(first, n, 2000, 0, step), log(second, n, 2000, 1, step), strict=True)
    tables = (
        pd.concat([a.assign(site="a"), b.assign(site="b", system=b.system + n)], ignore_index=True)
        for a, b in (events, systems)
    )
    return bvr.history(*tables)


def test_a_forecast_with_covariates_has_limits():
    spells = two_sites(MARKOV, MARKOV | {"scale": 2000}, 5)
    options = {"baseline": "exponential", "dependence": (), "downtime": "exponential"}
    result = bvr.RepairablePair.from_formula("~ site", spells, identical=True, **options).fit()
    # With constant hazards, as long again brings as many failures again.
    seen = (spells[["event1", "event2"]] == "failed").sum().sum()
    expected, _, upper = result.forecast(2000, which="failures").summary_frame(side="upper").iloc[0]
    assert expected == pytest.approx(seen, rel=0.01)
    assert upper == pytest.approx(seen + 1.645 * np.sqrt(2 * seen), abs=3)


@pytest.mark.slow
def test_a_level_has_its_own_downtime_and_no_bound_that_only_the_others_support():
    spells = two_sites(MARKOV | {"scale": 200}, {"scale": 4000, "downtime": 8}, 8)
    study, sites = bvr.analyze(spells, "~ site"), pd.DataFrame({"site": ["b"]})
    assert np.exp(study.best.params["downtime.site[T.b]"]) == pytest.approx(8, rel=0.5)
    at_b = spells[spells.site == "b"]
    assert ((at_b.state1 == "up") | (at_b.state2 == "up")).all()
    outages = study.get_prediction(sites, which="outages", times=2000)
    assert outages.conf_int(side="upper")[0, 1] == pytest.approx(chi2.ppf(0.95, 2) / 2 / 8)


@pytest.mark.parametrize("step", [None, 1])
def test_downtimes_that_only_a_covariate_varies_are_fixed(step):
    sites = (PUMP | {"downtime": days, "downtime_sigma": 0} for days in (2.3, 8.8))
    spells = two_sites(*sites, 10, step)
    model = bvr.RepairablePair.from_formula("~ 1", spells, {"downtime": "~ site"}, dependence=())
    params = model.fit().params
    assert "downtime_sigma" not in params
    assert params["downtime"] == pytest.approx(2.3, rel=0.1)
    assert np.exp(params["downtime.site[T.b]"]) == pytest.approx(8.8 / 2.3, rel=0.1)


def test_a_backup_that_never_failed_is_not_taken_to_be_like_its_partner():
    truth = PUMP | {"scale2": 1e9, "fail_to_start": 0}
    study = bvr.analyze(bvr.history(*log(truth, 10, 2000, 0)), standby=True)
    # Half a failure among the ten systems.
    assert study.best.predict(which="outages", times=2000).item() == pytest.approx(0.05, rel=0.3)


def test_dates_that_skip_the_weekends_get_a_window_and_keep_their_step():
    events, systems = log(PUMP | {"scale": 300, "downtime": 2}, 40, 3650, 0, 1)
    days = events[["down", "up"]]
    events[["down", "up"]] = days.where(days % 7 < 5, days - days % 7 + 7)
    spells = bvr.history(events.drop_duplicates(), systems.assign(end=3660))
    options = bvr.RepairablePair(spells)._options
    assert options["resolution"] == 1 and 2 <= options["window"] <= 7


def test_calendar_months_do_not_fail_the_check_of_fit():
    events, systems = log(PUMP, 40, 3650, 0)
    first = pd.Timestamp("2010-01-01")
    for name in ("down", "up"):
        dates = first + pd.to_timedelta(events[name], unit="D")
        events[name] = dates.dt.to_period("M").dt.to_timestamp()
    systems = systems.assign(start=first, end=first + pd.Timedelta(days=3650))
    with pytest.warns(bvr.DataWarning, match="only to the month"):
        spells = bvr.history(events, systems)
    result = bvr.RepairablePair(spells, identical=True).fit()
    assert result.goodness_of_fit(199, rng=0).pvalues["downtime"] > 0.05


def test_dates_among_times_of_day_draw_a_warning():
    events, systems = log(PUMP | {"downtime": 1}, 20, 3650, 0, 1 / 1440)
    is_old = events.down < 1800
    events.loc[is_old, ["down", "up"]] = np.floor(events.loc[is_old, ["down", "up"]])
    with pytest.warns(bvr.DataWarning, match="only a date"):
        bvr.RepairablePair(bvr.history(events, systems))


def test_repairs_within_a_day_or_two_do_not_fail_the_check_of_fit():
    logs = (log(PUMP | {"downtime": 0.4}, 25, 3650, seed, 1) for seed in range(6))
    fits = (bvr.RepairablePair(bvr.history(*tables), dependence=()).fit() for tables in logs)
    assert sum(fit.goodness_of_fit(199, rng=0).pvalue <= 0.05 for fit in fits) <= 1


def test_a_bootstrap_of_a_log_with_no_outage_claims_no_standard_error():
    spells = bvr.history(*log(MARKOV, 5, 2000, 0))
    with pytest.warns(bvr.EstimationWarning, match="Estimated as 0"):
        result = bvr.RepairablePair(
            spells, "exponential", "load", True, downtime="exponential"
        ).fit()
    outages = result.bootstrap(10, rng=0).get_prediction(which="outages", times=2000)
    assert np.isnan(outages.se.item()) and "Rely on the bound" in outages.note


def test_a_backup_may_fail_again_on_the_day_that_both_came_back():
    events = pd.DataFrame({"component": [1, 2, 2], "down": [25, 26, 29], "up": [29, 29, 32]})
    systems = pd.DataFrame({"system": [0], "start": 0, "end": 100})
    options = {"baseline": "exponential", "dependence": (), "standby": True, "resolution": 1}
    model = bvr.RepairablePair(bvr.history(events.assign(system=0), systems), **options)
    params = {"scale1": 90, "scale2": 2, "fail_to_start": 0.1, "downtime": 3, "downtime_sigma": 1}
    assert np.isfinite(model.loglike([params[name] for name in model.exog_names]))
    events.loc[2, "down"] = 30
    with pytest.raises(bvr.DataError, match="while it waited"):
        bvr.RepairablePair(bvr.history(events.assign(system=0), systems), **options)


def test_a_backup_that_only_failed_to_start_has_no_shape():
    spells = bvr.history(*log(PUMP | {"downtime": 3, "fail_to_start": 0.1}, 8, 3650, 0))
    with ignoring(bvr.EstimationWarning):
        result = bvr.RepairablePair(spells, standby=True).fit()
    failed = ((spells.event1 == "failed") & (spells.event2 == "failed")).sum()
    assert failed == (spells.event2 == "failed").sum() > 0 and "shape2" not in result.params
    outages = result.get_prediction(which="outages", times=3650)
    # Half a failure to start and half a failure in a run are added to those seen.
    assert outages.predicted.item() == pytest.approx((failed + 1) / 8, rel=0.15)
    assert outages.method == "adjusted"
    with pytest.warns(bvr.EstimationWarning, match="a guess"):
        result.causes(3650)
    assert "shape2" in bvr.RepairablePair(spells, ("weibull",) * 2, standby=True).exog_names
    study = bvr.analyze(spells, standby=True)
    assert not any("identical" in label for label in study.rivals)


@pytest.mark.parametrize(
    ("options", "unseen", "seen"),
    [
        ({"overhaul": (200, 0)}, "past 390,", {"times": 2000, "replace_at": 400}),
        ({"repair": "old", "ages": (1500, 1500)}, "below 1500,", None),
    ],
)
def test_a_figure_for_ages_that_the_log_lacks_draws_a_warning(options, unseen, seen):
    spells = bvr.history(*log(PUMP | {"downtime": 0.01}, 10, 2000, 0, **options))
    repair = options.get("repair", "new")
    result = bvr.RepairablePair(spells, dependence=(), identical=True, repair=repair).fit()
    with pytest.warns(bvr.EstimationWarning, match=unseen):
        result.predict(which="cdf", times=2000, system="series")
    if seen:
        result.predict(which="cdf", system="series", **seen)
        result.predict(which="cdf", system="series", times=300)


def test_a_forecast_counts_open_repairs_though_none_has_ended():
    events = pd.DataFrame({"system": [0, 1], "component": [1, 2], "down": [31.4, 92.7], "up": None})
    spells = bvr.history(events, pd.DataFrame({"system": [0, 1], "start": 0, "end": 100}))
    result = bvr.RepairablePair(spells, "exponential", (), True, resolution=0).fit()
    with pytest.warns(bvr.EstimationWarning, match="cannot show"):
        outages = result.forecast(0.1, downtime=1000).expected[0.1]
    assert outages.tolist() == pytest.approx([0.1 / result.params["scale"]] * 2, rel=0.01)


def test_spares_are_forecast_though_the_backup_never_ran():
    events, systems = log({"scale": 500, "downtime": 0.01, "fail_to_start": 0}, 5, 2000, 0)
    spells = bvr.history(events.drop(columns="up"), systems)
    with ignoring(bvr.EstimationWarning):
        result = bvr.RepairablePair(spells, "exponential", standby=True).fit()
    spares = result.forecast(2000, which="failures").expected.sum().item()
    assert spares == pytest.approx(len(events), rel=0.01)
