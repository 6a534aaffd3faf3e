"""Monte Carlo studies."""

from dataclasses import replace

import numpy as np
import pytest
from support import FREUND

import bvreliability as bvr


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bvr.TypeI(0), "above 0"),
        (lambda: bvr.TypeII(2.5), "whole number"),
        (lambda: bvr.simulate(FREUND, 5, bvr.TypeII(6)), "at least 6"),
        (lambda: bvr.simulate(FREUND, 5, 1.0), "TypeI"),
        (lambda: bvr.simulate(bvr.FreundCensored, 5), "must be a distribution"),
        (lambda: bvr.simulate(replace(FREUND, beta_prime=0), 50, rng=0), "never fail"),
        (lambda: bvr.monte_carlo(FREUND, 9, estimators={"a": {"unknown_tim": 1}}), "unknown key"),
        (lambda: bvr.monte_carlo(FREUND, 9, n_jobs=0), "n_jobs"),
        (lambda: bvr.plan_test(FREUND, precision=0.1), "Give times"),
        (lambda: bvr.expected_information(bvr.MarshallOlkinDistribution(1, 1, 0)), "boundary"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_bias_and_mse_match_park_s_formulas():
    n, (a, b) = 15, (1, 1.2)
    study = bvr.monte_carlo(
        FREUND, n, 20_000, estimators={"ml": {}, "bayes": {"c": 2}}, quantities="params", rng=0
    )
    table = study.summary_frame()
    for label, c in (("ml", 1), ("bayes", 2)):
        row, pull = table.loc[label, "alpha"], (c - 1) * (a + b)
        mse = (a * ((n + 2) * a + n * b) + pull * (pull - 4 * a)) / ((n - 1) * (n - 2))
        assert abs(row["bias"] - (a - pull) / (n - 1)) < 3.5 * row["bias_se"]
        assert abs(row["mse"] - mse) < 3.5 * row["mse_se"]
    assert table.loc[("ml", "alpha"), "efficiency"] == pytest.approx(
        a * (a + b) / n / table.loc[("ml", "alpha"), "mse"]
    )


def test_replicates_without_an_estimate_are_counted():
    study = bvr.monte_carlo(FREUND, 4, 150, bvr.TypeI(0.5), rng=0)
    failed, patterns = study.summary_frame().loc["ml", "n_failed"], study.patterns
    assert failed["alpha"] == (patterns["neither failed"] == 4).sum() > 0
    assert (
        failed["beta_prime"]
        == (patterns["1 failed, then 2"] + patterns["only 1 failed"] == 0).sum()
    )
    assert failed["mttf"] == (~np.isfinite(study.estimates["ml", "mttf"])).sum() > failed["alpha"]


def test_estimators_of_other_families_report_what_they_have():
    study = bvr.monte_carlo(
        FREUND,
        60,
        10,
        estimators={"bb": bvr.BlockBasu, "aged": {"baseline": "weibull"}},
        times=1,
        rng=0,
    )
    assert list(study.estimates["bb"]) == ["mttf", "R(1)"]
    assert study.truth["shape"] == 1
