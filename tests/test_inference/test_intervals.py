"""Limits for the parameters."""

import numpy as np
import pytest
from scipy import stats
from support import dataset

import bvreliability as bvr

TYPE1 = bvr.FreundCensored(dataset("freund_type1")).fit()


def test_profile_limits_of_a_poisson_rate():
    for limit in TYPE1.conf_int(0.1, "profile").loc["alpha"] / TYPE1.params["alpha"]:
        assert 2 * 8 * (limit - 1 - np.log(limit)) == pytest.approx(stats.chi2.ppf(0.9, 1))
