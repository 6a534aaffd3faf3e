"""Studies of the user's own functions."""

import numpy as np
import pytest

import bvreliability as bvr

DIST = bvr.FreundDistribution(1, 1, 2, 2)


def with_covariate(frame):
    return bvr.FreundCensored.from_formula("~ x", frame.assign(x=np.arange(len(frame)) % 2)).fit()


def test_a_formula_estimator_is_studied_by_its_parameters():
    with pytest.raises(ValueError, match="quantities='params'"):
        bvr.monte_carlo(DIST, 20, 4, None, {"f": with_covariate}, rng=1)
    study = bvr.monte_carlo(DIST, 2000, 4, None, {"f": with_covariate}, 1, quantities="params")
    assert study.estimates.mean().tolist() == pytest.approx([1, 1, 2, 2], rel=0.1)


def test_a_function_must_return_a_fit():
    with pytest.raises(TypeError, match="got a FreundCensored"):
        bvr.monte_carlo(DIST, 20, 4, None, {"f": lambda frame: bvr.FreundCensored(frame)}, rng=1)
