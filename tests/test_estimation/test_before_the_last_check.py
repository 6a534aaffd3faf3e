"""What each method does by itself. Newton's last check would otherwise repair its mistakes."""

import numpy as np
import pytest
from support import CASES, FREUND, ignoring

import bvreliability as bvr


def test_one_pass_of_em_maximises_the_shapes_at_the_starting_lam():
    model = bvr.BVGE(bvr.simulate(CASES["bvge"][2], 100, rng=0))
    start = [0.3, 2.0, 0.4, 2.7]
    with pytest.warns(bvr.NoMaximumWarning):
        result = model.fit("em", start, maxiter=1)
    held = model.fit_constrained("lam = 2.7")
    assert result.params.to_dict() == pytest.approx(held.params.to_dict(), rel=1e-6)
    assert result.mle_retvals["llf_path"] == pytest.approx([model.loglike(start), held.llf])


@pytest.mark.parametrize("model", [bvr.FreundCensored, bvr.FreundLocation])
def test_the_closed_form_needs_no_iterations(model):
    data = bvr.simulate(FREUND, 40, bvr.TypeI(1), rng=0) * [1000, 1000, 1, 1]
    result = model(data).fit()
    assert (result.method, result.mle_retvals["iterations"]) == ("closed_form", 0)


def test_moments_are_refused_with_a_location():
    with pytest.raises(ValueError, match="does not apply"):
        bvr.FreundLocation(bvr.simulate(FREUND, 20, rng=0)).fit("moments")


def test_a_location_on_the_edge_is_exactly_the_first_failure():
    data = bvr.simulate(CASES["location"][2], 60, bvr.TypeI(1.5, hide_times=True), rng=0)
    assert (data.status1 == -1).any()
    assert bvr.FreundLocation(data).fit().params.mu == np.min(data[["time1", "time2"]].to_numpy())


def test_the_best_point_of_a_boundary_is_not_called_a_maximum():
    model = bvr.BlockBasu(bvr.simulate(CASES["block-basu"][2], 200, rng=0))
    boundary = model.fit_constrained("lambda3 = 0")
    assert model.fit().llf > boundary.llf + 1
    with ignoring(bvr.NoMaximumWarning, bvr.EstimationWarning):
        assert not model.fit("newton", boundary.params, maxiter=0).converged
