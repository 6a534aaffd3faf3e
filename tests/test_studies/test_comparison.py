"""Ranking models."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import CASES, FREUND, SURV, dataset

import bvreliability as bvr

NESTED_IN = {
    "freund": {"FreundCensored", "FreundLocation", "FreundShock"},
    "location": {"FreundLocation"},
    "marshall-olkin": {"MarshallOlkinType1", "FreundShock"},
    "bvge": {"BVGE"},
    "block-basu": {"BlockBasu", "FreundCensored", "FreundLocation", "FreundShock"},
    "freund-shock": {"FreundShock"},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", NESTED_IN)
def test_compare_picks_the_generating_family(name):
    samples = (bvr.simulate(CASES[name][2], 500, bvr.TypeI(1.5), rng=seed) for seed in range(20))
    assert np.mean([bvr.compare(data).index[0] in NESTED_IN[name] for data in samples]) >= 0.9


@pytest.mark.parametrize(("name", "step"), [("uefa", 1), ("retinopathy", 0.0333)])
def test_the_ranking_ignores_the_time_unit(name, step):
    data = dataset(name)
    base = bvr.compare(data)
    assert base.resolution == step
    assert f"resolution={step}" in repr(base)
    assert "includes 0" in base.loc["FreundLocation", "note"]
    assert base["weight"].sum() == pytest.approx(1)
    for factor in (1 / 60, np.pi * 1e6):
        scaled = bvr.compare(data.assign(time1=data.time1 * factor, time2=data.time2 * factor))
        assert list(scaled.index) == list(base.index)
        assert scaled["aic"].tolist() == pytest.approx(base["aic"].tolist())


def test_exact_ties_rank_the_shock_families_only():
    table = bvr.compare(bvr.simulate(CASES["marshall-olkin"][2], 100, rng=0))
    assert set(table.fits) == {"MarshallOlkinType1", "FreundShock", "BVGE"}
    assert table["aic"].iloc[3:].isna().all()
    assert "exact ties" in table.loc["BlockBasu", "note"]
    assert table.best.aic == table["aic"].min()


def test_a_failing_candidate_is_marked_and_the_rest_go_on():
    data = bvr.simulate(replace(FREUND, shape=2), 150, rng=0).assign(
        x=stats.norm.rvs(size=150, random_state=0)
    )
    models = ["freund", bvr.FreundLocation]
    table = bvr.compare(
        data,
        models,
        formula=f"{SURV} ~ np.abs(x)",
        baseline=["exponential", "weibull"],
        entry=np.full(150, 1e-3),
    )
    assert list(table.index) == ["FreundCensored (weibull)", "FreundCensored", "FreundLocation"]
    assert table["n_params"].tolist() == [6, 5, pd.NA]
    assert "cannot take entry" in table["note"].iloc[2]
    with pytest.raises(bvr.DataError, match="negative"):
        bvr.compare(data.assign(time1=-1))


def test_a_note_names_the_families_that_keep_their_own_baseline():
    def notes(baseline):
        return bvr.compare(dataset("freund_type1"), ["freund", "bvge"], baseline=baseline).notes

    assert notes("weibull") == ["BVGE has no Weibull baseline, and is ranked with its own."]
    assert notes(None) == notes("exponential") == []
