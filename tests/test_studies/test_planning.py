"""Test plans and sample sizes."""

import numpy as np
import pytest
from support import CASES, FREUND

import bvreliability as bvr


def test_plans():
    complete = bvr.simulate(FREUND, 50, rng=0)
    lifetimes = complete[["time1", "time2"]].to_numpy()
    fixed = bvr.simulate(FREUND, 50, bvr.TypeI(1, 0.5), rng=0).to_numpy()
    assert np.array_equal(fixed, np.c_[np.minimum(lifetimes, [1, 0.5]), lifetimes <= [1, 0.5]])
    counted = bvr.simulate(FREUND, 50, bvr.TypeII(20, hide_times=True), rng=0)
    stop = np.sort(lifetimes.max(axis=1))[19]
    assert ((counted.status1 == 1) & (counted.status2 == 1)).sum() == 20
    assert (counted.status1 == -1).tolist() == (
        (lifetimes[:, 0] < stop) & (lifetimes[:, 1] > stop)
    ).tolist()
    assert (counted.time1[counted.status1 != 1] == stop).all()


@pytest.mark.parametrize(
    ("name", "asked"),
    [
        ("freund", {"times": 0.8, "precision": 0.04}),
        ("freund", {"which": "mttf", "precision": 0.05, "relative": True}),
        ("marshall-olkin", {"times": 1, "precision": 0.05}),
    ],
)
def test_a_plan_delivers_its_precision(name, asked):
    dist, censoring = CASES[name][2], bvr.TypeI(1)
    plan, reps = bvr.plan_test(dist, censoring, **asked), 4000 if name == "freund" else 500
    quantity = asked.get("which", "reliability")
    study = bvr.monte_carlo(
        dist,
        plan.n,
        reps,
        censoring,
        quantities=quantity,
        times=asked.get("times"),
        alpha=None,
        rng=0,
    )
    wanted = asked["precision"] * (plan.value if asked.get("relative") else 1)
    within = ((study.estimates.iloc[:, 0] - plan.value).abs() <= wanted).mean()
    assert within == pytest.approx(0.95, abs=3 * np.sqrt(0.05 * 0.95 / reps))
    assert plan.half_width <= wanted < plan.half_width * np.sqrt(plan.n / (plan.n - 1))
    assert plan.expected_failures["system"] == pytest.approx(
        study.patterns.iloc[:, :3].sum(axis=1).mean(), rel=0.01
    )
