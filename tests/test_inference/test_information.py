"""Expected information."""

import numpy as np
import pytest
from support import FREUND, dataset

import bvreliability as bvr

TYPE1 = bvr.FreundCensored(dataset("freund_type1")).fit()


def test_expected_information_checks_the_plan():
    with pytest.raises(bvr.DataError, match="stated test plan"):
        TYPE1.model.fit(cov_type="expected")
    with pytest.raises(ValueError, match="fixed time"):
        bvr.expected_information(FREUND, bvr.TypeII(5))


def test_expected_covariance_with_a_covariate():
    data = bvr.simulate(FREUND, 4000, bvr.TypeI(1), rng=0).assign(x=np.tile([0, 1], 2000))
    model = bvr.FreundCensored(data, ["x"])
    expected = model.fit(cov_type="expected", cov_kwds={"censoring": bvr.TypeI(1)})
    assert expected.bse.to_dict() == pytest.approx(model.fit().bse.to_dict(), rel=0.01)
