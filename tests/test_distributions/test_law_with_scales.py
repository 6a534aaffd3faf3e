"""A user's law whose parameters are scales, so that covariates divide them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bvreliability as bvr


class SeparateLaw(bvr.Law):
    """Two independent exponential lives."""

    def probability(self, bounds):
        factor, exponent = 1.0, 0.0
        for name, low, high in zip(("mean1", "mean2"), bounds.lower, bounds.upper, strict=True):
            rate = 1 / self.values[name]
            fails = 1 - bvr.jets.exp(-rate * np.minimum(high - low, 1e100))
            factor, exponent = factor * (fails + rate * (low == high)), exponent - rate * low
        return factor, exponent

    def draw(self, rng, shape, entry=0.0):
        return np.array([entry + rng.exponential(self.values[f"mean{j}"], shape) for j in (1, 2)])


@dataclass(frozen=True, repr=False)
class SeparateDistribution(bvr.Distribution):
    mean1: float = bvr.parameter(time=1)
    mean2: float = bvr.parameter(time=1)

    law = SeparateLaw


class Separate(bvr.Model):
    family = bvr.Family(
        SeparateDistribution,
        start=lambda rough: (1 / rough.first1, 1 / rough.first2),
        symmetry=bvr.Hypothesis(equal=(("mean1", "mean2"),)),
        independence=bvr.Hypothesis(),
    )


DATA = bvr.simulate(SeparateDistribution(30, 50), 80, bvr.TypeI(60), rng=0)


def test_shared_covariates_give_a_poisson_regression():
    z = np.random.default_rng(1).normal(2, 1, 80)
    result = Separate(DATA.assign(z=z), ["z"]).fit()
    design = np.column_stack([-np.repeat(np.eye(2), 80, axis=0), np.tile(z, 2)])
    events, exposure = np.r_[DATA.status1, DATA.status2], np.r_[DATA.time1, DATA.time2]
    peer = sm.GLM(events, design, sm.families.Poisson(), exposure=exposure).fit(tol=1e-12)
    means, slope = np.exp(peer.params[:2]), peer.params[2]
    assert result.params.to_numpy() == pytest.approx([*means, slope], rel=1e-5)
    assert result.bse.to_numpy() == pytest.approx(peer.bse * [*means, 1], rel=1e-4)
    mttf = result.predict(pd.DataFrame({"z": [3.0]}), which="mttf", system="component1")
    assert mttf.item() == pytest.approx(means[0] * np.exp(-3 * slope), rel=1e-5)


@pytest.mark.parametrize(("state", "mean"), [("only1", 30), ("only2", 50)])
def test_the_density_of_a_survivors_remaining_life(state, mean):
    t = np.array([5.0, 70])
    density = Separate(DATA).predict([30, 50], which="pdf", times=t, age=20, state=state)
    assert density.to_numpy() == pytest.approx(np.exp(-t / mean) / mean)
