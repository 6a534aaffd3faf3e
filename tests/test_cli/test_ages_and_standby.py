"""Own ages and standby at the command line."""

import json

import numpy as np
import pytest
from support import SWAP

import bvreliability as bvr

PAIR = ("--model", "dependent-pair")


@pytest.fixture
def output(run, tmp_path):
    def call(command, data, *options):
        data.to_csv(path := tmp_path / "data.csv", index=False)
        status, out, err = run(command, path, *options, "--json")
        return err if status else json.loads(out)

    return call


def test_entry_columns_are_read_named_or_left_and_age_starts_the_prediction(output):
    entry = np.random.default_rng(0).uniform(0, 1, (2, 40))
    data = bvr.simulate(bvr.DependentPairDistribution(scale=2, shape=2), 40, rng=0, entry=entry)
    result, options = bvr.DependentPair(data, dependence=()).fit(), (*PAIR, "--dependence", "none")
    renamed = data.rename(columns={"entry1": "a", "entry2": "b"})
    fit = output("fit", renamed, *options, "--entries", "a", "b", "--age", 1.5, 0.2, "--at", 1)
    assert fit["llf"] == pytest.approx(result.llf)
    expected = result.predict(times=1, age=(1.5, 0.2)).item()
    assert fit["reliability"][0]["predicted"] == pytest.approx(expected)
    unread = bvr.DependentPair(data, dependence=(), entry=False).fit()
    assert output("fit", data, *options, "--no-entry")["llf"] == pytest.approx(unread.llf)
    assert "--no-entry" in output("fit", data.assign(entry1=99), *options)
    assert "one for each component" in output("fit", data, *options, "--age", 1, 2, 3)


def test_the_backup_is_in_either_column_and_must_not_fail_first(output):
    data = bvr.simulate(bvr.DependentPairDistribution(scale=1, fail_to_start=0.2), 20, rng=0)
    swapped = data.rename(columns=SWAP)
    options = *PAIR, "--baseline", "exponential", "--at", 1
    expected = bvr.DependentPair(data, baseline="exponential", standby=True).fit().llf
    assert output("fit", data, *options, "--standby")["llf"] == pytest.approx(expected)
    fit = output("fit", swapped, *options, "--backup", "component1")
    assert fit["llf"] == pytest.approx(expected)
    for command, more in (("fit", options), ("analyze", ())):
        assert "--backup component1" in output(command, swapped, *more, "--standby")


def test_no_standby_reaches_the_analysis(run, tmp_path, monkeypatch):
    def refuse(*_, standby=None, **__):
        raise bvr.DataError(f"standby is {standby}")

    monkeypatch.setattr("bvreliability.cli.analyze.analyze", refuse)
    bvr.datasets.load("freund_type1").to_csv(path := tmp_path / "data.csv", index=False)
    assert "standby is False" in run("analyze", path, "--no-standby")[2]
    assert "standby is None" in run("analyze", path)[2]
