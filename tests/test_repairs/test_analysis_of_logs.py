"""`analyze`, the tests with no baseline and the command line, on histories."""

import json
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from repair_simulator import log
from support import ROOT, ignoring, text

import bvreliability as bvr
from bvreliability.analysis.repairs.repair_findings import RepairFigure
from bvreliability.cli import main

PUMP = {"scale": 900, "shape": 2, "downtime": 15, "downtime_sigma": 0.6}
STANDBY = {"scale1": 300, "shape1": 2, "scale2": 100, "shape2": 1, "fail_to_start": 0.1}
UNAVAILABILITY = {"which": "unavailability", "times": 1000}


def history(*arguments, **options):
    return bvr.history(*log(*arguments, **options))


def test_the_rank_test_keeps_its_size_under_a_baseline_that_no_model_has():
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(60):
        # Bathtub lives, and whole days.
        shape = 20, 2, 25
        lives = np.minimum(900 * rng.weibull(0.5, shape), 200 * rng.weibull(5, shape))
        repairs = rng.uniform(0, 20, shape)
        up = np.cumsum(lives + repairs, axis=-1)
        system, component, _ = np.indices(shape).reshape(3, -1)
        events = pd.DataFrame({"system": system, "component": component + 1})
        events["down"], events["up"] = np.floor([(up - repairs).ravel(), up.ravel()])
        events = events[events.down < 800].assign(up=lambda x: x.up.where(x.up < 800))
        systems = pd.DataFrame({"system": range(20), "start": 0, "end": 800})
        spells = bvr.history(events.drop_duplicates(), systems)
        pvalues.append(bvr.RepairablePair(spells).rank_test().pvalue)
    assert np.mean(np.array(pvalues) < 0.05) < 0.1


def test_the_fit_check_finds_the_wrong_repair_and_the_wrong_downtimes():
    spells = history(PUMP | {"shape": 3}, 40, 3650, 0)
    checks = [
        bvr.RepairablePair(spells, identical=True, **options).fit().goodness_of_fit(rng=0)
        for options in ({}, {"repair": "old"}, {"downtime": "exponential"})
    ]
    assert checks[0].pvalue > 0.05 > checks[1].pvalue
    assert checks[2].pvalues.idxmin() == "downtime" and checks[2].pvalue < 0.01


def test_the_seen_curve_is_the_mean_count_of_failures():
    events, systems = log(PUMP, 10, 3650, 0)
    result = bvr.RepairablePair(bvr.history(events, systems), dependence=()).fit()
    fitted, seen = result.plot_cumulative_failures().lines
    assert seen.get_ydata() == pytest.approx(
        [(events.down <= t).sum() / 10 for t in seen.get_xdata()]
    )
    assert fitted.get_ydata()[-1] == pytest.approx(len(events) / 10, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("mechanism", [{"load": 4}, {"shock": 5e-5}, {"frailty": 0.5}])
def test_each_mechanism_is_named_and_no_other(mechanism):
    study = bvr.analyze(history(PUMP | mechanism, 60, 3650, 1))
    assert study.dependence == "found"
    assert list(study.mechanisms.index[study.mechanisms == "supported"]) == list(mechanism)
    assert "repairs take longer" not in text(study)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "downtime"), [(20, 0.5), (130, 0.01)])
def test_with_no_outage_the_bound_allows_for_a_common_cause(n, downtime):
    spells = history(PUMP | {"downtime": downtime}, n, 3650, 1)
    assert not ((spells.state1 != "up") & (spells.state2 != "up")).any()
    study = bvr.analyze(spells)
    outages = study.get_prediction(which="outages", times=3650)
    assert study.dependence == "not found" and outages.predicted.item() > 0
    # The exact limit for no event is 3, and for each of two causes with none, 4.74 in all.
    assert 3 < n * outages.conf_int(side="upper")[0, 1] < 4.74


@pytest.mark.slow
def test_outages_that_last_longer_than_any_model_gives_set_the_bound():
    # The storm that ends both components also keeps the crew away.
    events, systems = log(PUMP | {"downtime": 2, "shock": 1e-4}, 40, 3650, 2)
    is_storm = events.duplicated(["system", "down"], keep=False)
    following = events.groupby(["system", "component"]).down.shift(-1).fillna(3650)
    events.loc[is_storm, "up"] = np.minimum(events.down + 25, following - 1e-3)
    spells = bvr.history(events, systems)
    lengths = spells.stop - spells.start
    seen = lengths[(spells.state1 != "up") & (spells.state2 != "up")].sum() / lengths.sum()
    study = bvr.analyze(spells)
    for change in ({}, {"replace_at": 500}):  # a new pump does not help against a storm
        prediction = study.get_prediction(which="unavailability", times=3650, **change)
        assert prediction.conf_int(side="upper")[0, 1] > seen > 2 * prediction.predicted.item()


@pytest.mark.slow
def test_the_bound_allows_for_a_few_very_slow_repairs():
    rng, shape = np.random.default_rng(0), (40, 2, 12)
    repairs = rng.lognormal(0, 0.5, shape) * rng.choice([2, 60], shape, p=[0.9, 0.1])
    up = np.cumsum(900 * rng.weibull(2, shape) + repairs, axis=-1)
    system, component, _ = np.indices(shape).reshape(3, -1)
    events = pd.DataFrame({"system": system, "component": component + 1})
    events["down"], events["up"] = (up - repairs).ravel(), np.where(up < 3650, up, np.nan).ravel()
    systems = pd.DataFrame({"system": range(40), "start": 0, "end": 3650})
    study = bvr.analyze(bvr.history(events[events.down < 3650], systems))
    prediction = study.get_prediction(which="unavailability", times=[100, 3650])
    early, late = prediction.conf_int(side="upper")[:, 1]
    # Independent renewal processes; a new pair stays a little below their long-run figure.
    repair, life = 7.8 * np.exp(0.125), 900 * np.sqrt(np.pi) / 2
    assert late > (repair / (repair + life)) ** 2 > 2 * prediction.predicted.iloc[1]
    assert early < late / 2  # new pumps are not held to the rate of worn ones


@pytest.mark.slow
def test_an_old_fleet_does_not_contradict_a_model_of_new_pairs():
    events, systems = log(PUMP | {"downtime": 30}, 1500, 3650, 0)
    start = 3300
    earlier = events[events.down < start]
    systems = systems[~systems.system.isin(earlier.system[~(earlier.up < start)])]
    for i in (1, 2):
        renewed = earlier[earlier.component == i].groupby("system").up.max()
        systems = systems.assign(**{f"age{i}": start - systems.system.map(renewed).fillna(0)})
    events = events[(events.down >= start) & events.system.isin(systems.system)]
    study = bvr.analyze(bvr.history(events, systems.assign(start=start)))
    assert "took more time" not in text(study)
    with pytest.warns(bvr.EstimationWarning, match="the longest record"):
        prediction = study.get_prediction(which="unavailability", times=3650)
    upper = prediction.conf_int(side="upper")[0, 1]
    repair, life = 30 * np.exp(0.18), 900 * np.sqrt(np.pi) / 2
    assert 0.9 < upper / (repair / (repair + life)) ** 2 < 2


@pytest.mark.slow
def test_a_backup_is_recognised_and_the_report_keeps_names_as_text():
    events, systems = log(STANDBY | {"downtime": 10}, 15, 1500, 3, 1)
    events["component"] = events.component.map({1: "main <b>", 2: "diesel"})
    study = bvr.analyze(bvr.history(events, systems), at=500)
    assert study.standby == "component1"
    assert "'diesel' is read as a backup" in text(study) and "backup to start" in text(study)
    page = study.to_html()
    assert "Timelines" in page and "main &lt;b&gt;" in page and "main <b>" not in page


@pytest.mark.slow
def test_failures_close_together_get_a_window():
    events, systems = log(PUMP | {"shock": 1e-4}, 40, 3650, 4)
    is_second = events.duplicated(["system", "down"])
    events.loc[is_second, "down"] += np.random.default_rng(0).uniform(0, 0.1, is_second.sum())
    study = bvr.analyze(bvr.history(events, systems))
    assert 0.05 <= study.window <= 0.5
    assert study.mechanisms["shock"] == "supported" != study.mechanisms["load"]


def test_without_restorations_outages_are_not_guessed():
    events, systems = log(PUMP, 10, 3650, 5)
    study = bvr.analyze(bvr.history(events.drop(columns="up"), systems), at=1000)
    assert text(pickle.loads(pickle.dumps(study))) == text(study)
    assert "give downtime=" in text(study) and study.mechanisms["load"] == "not tested"
    with pytest.raises(ValueError, match="downtime="):
        study.get_prediction(**UNAVAILABILITY)


@pytest.mark.slow
def test_a_log_with_one_failure_is_analysed():
    events = pd.DataFrame({"system": [0], "component": 1, "down": 500.0, "up": 503.0})
    systems = pd.DataFrame({"system": range(10), "start": 0, "end": 1000})
    study = bvr.analyze(bvr.history(events, systems))
    chance = study.get_prediction(which="cdf", times=1000)
    # None of ten had an outage, which alone allows a chance of 0.26.
    assert 0 < chance.predicted.item() < 0.01 and 0.25 < chance.conf_int(side="upper")[0, 1] < 0.5


def command(capsys, *arguments):
    files = (ROOT / "datasets" / f"pumps_{name}.csv" for name in ("events", "systems"))
    status = main([arguments[0], str(next(files)), "--systems", str(next(files)), *arguments[1:]])
    out, err = capsys.readouterr()
    return err if status else json.loads(out) | {"stderr": err}


def test_the_command_line_fits_what_python_fits(capsys):
    options = "--baseline exponential --downtime-distribution exponential --identical --json"
    fit = command(
        capsys, "fit", *f"{options} --dependence load shock --at 1000 --downtime 3".split()
    )
    model = bvr.RepairablePair(
        bvr.datasets.load("pumps"), "exponential", ("load", "shock"), True, downtime="exponential"
    )
    prediction = model.fit().get_prediction(**UNAVAILABILITY, downtime=3)
    expected = prediction.summary_frame()
    assert fit["unavailability"][0] == pytest.approx({"time": 1000} | expected.iloc[0].to_dict())
    assert prediction.note.split(". ")[-1] in fit["warnings"][-1] and not fit["stderr"]
    assert "--age is not for a log" in command(capsys, "fit", "--age", "1")
    assert "repairable-pair" in command(capsys, "fit", "--model", "freund")
    assert "--down" in command(capsys, "fit", "--down", "broke")


@pytest.mark.slow
def test_the_command_line_analyses_a_log(capsys):
    with ignoring(bvr.EstimationWarning):
        found = command(capsys, "analyze", "--at", "365", "--json")
    assert found["mechanisms"]["shock"] == "supported"
    assert sum(found["causes"].values()) == pytest.approx(1)
    assert found["unavailability"][0]["predicted"] < found["unavailability"][0]["ci_upper"]


def test_one_failure_during_a_long_repair_does_not_prove_a_backup():
    events, systems = log({"scale1": 300, "scale2": 1e9, "downtime": 100}, 10, 1500, 0)
    first = events.iloc[0]
    chance = first.to_dict() | {"component": 2, "down": first.down + 1}
    study = bvr.analyze(bvr.history(pd.concat([events, pd.DataFrame([chance])]), systems))
    assert study.standby == "component2" and study.dependence == "not found"


def test_covariates_beyond_the_data_draw_a_warning():
    spells = history({"scale": 300, "downtime": 10}, 12, 1000, 0).assign(flow=lambda x: x.system)
    with pytest.warns(bvr.EstimationWarning, match="outside the range"):
        bvr.analyze(spells, "~ flow").get_prediction({"flow": [40]}, times=10, system="series")


def test_a_log_without_restorations_does_not_claim_that_it_had_no_outage():
    events, systems = log({"scale": 475, "downtime": 25}, 3, 3650, 0)
    study = bvr.analyze(bvr.history(events.drop(columns="up"), systems), at=100, downtime=25)
    study._findings.figures = [[RepairFigure("outages", 100, 0.1, 0.2, np.nan)]]  # these are slow
    said = text(study)
    assert "cannot show an outage" in said and "allows for a load" not in said
    assert f"about {25 * len(events) / 3 / 3650:.0%} too low" in said


def test_a_bound_past_short_records_allows_for_either_kind_of_repair():
    pump = {"scale": 900, "shape": 2, "downtime": 15, "downtime_sigma": 0.6}
    findings = bvr.analyze(bvr.history(*log(pump, 15, 600, 1007, repair="old")))._findings

    def repairs(time):
        asked = partial(findings.of_group, findings.fleet, "failures", np.array([time]))
        return {
            x._fit.layout.family.repair for x in findings.envelope(asked, findings.fleet)._members
        }

    assert repairs(600) == {"new"} and repairs(2000) == {"new", "old"}
