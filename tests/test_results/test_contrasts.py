"""statsmodels' tests of restrictions."""

import numpy as np
import pytest
from regression import DATA, fit
from statsmodels.iolib.summary2 import summary_col

import bvreliability as bvr


def test_statsmodels_tools():
    result = fit("x", formulas={"alpha": "~ site"})
    text = str(summary_col([result, fit("1")], stars=True))
    assert f"{result.params['x']:.4f}***" in text
    assert "alpha.site[T.b]" in text
    test = result.t_test("x = 0.4")
    assert test.tvalue == pytest.approx((result.params["x"] - 0.4) / result.bse["x"])
    assert "z" in str(test)
    assert result.f_test("x = 0.4").fvalue == pytest.approx(test.tvalue**2)
    assert list(result.wald_test_terms().summary_frame().index) == ["x", "alpha.site"]
    for unavailable in (
        result.t_test_pairwise,
        result.get_nlfun,
        result.model.hessian_factor,
        result.model.expandparams,
    ):
        with pytest.raises(NotImplementedError):
            unavailable("x")


def test_ties_of_rates_do_not_depend_on_the_unit_or_the_origin():
    near = fit("x", baseline="weibull")
    moved = DATA.assign(time1=1000 * DATA.time1, time2=1000 * DATA.time2, x=DATA.x + 30)
    far = fit("x", moved, baseline="weibull")
    both = "alpha_prime = alpha, beta_prime = beta"
    right = near.test_independence("wald")
    for result in (near, far):
        assert result.wald_test(both).pvalue == pytest.approx(right.pvalue)
        assert result.f_test(both).fvalue == pytest.approx(right.statistic / 2)
        given = result.wald_test(both, cov_p=2 * result.cov_params())
        assert given.statistic == pytest.approx(right.statistic / 2)
        table = result.wald_test_terms(extra_constraints=[("load", both)]).table
        assert table.loc["load", "pvalue"] == pytest.approx(right.pvalue)
    rates, cov = near.params.iloc[[2, 0]].to_numpy(), near.cov_params().iloc[[2, 0], [2, 0]]
    slopes = np.array([1, -1]) / rates
    z = np.log(rates[0] / rates[1] / 2) / np.sqrt(slopes @ cov @ slopes)
    assert far.t_test("alpha_prime = 2 * alpha").tvalue.item() == pytest.approx(z)
    assert near.t_test("alpha_prime = 2 * alpha").effect.item() == pytest.approx(rates @ [1, -2])


def test_a_restriction_that_depends_on_the_unit_or_the_origin_warns():
    weibull, own = fit("1", baseline="weibull"), fit("1", formulas={"alpha": "~ x", "beta": "~ x"})
    for result, text in (
        (weibull, "alpha + beta = 2"),
        (weibull, "alpha = 1"),
        (own, "alpha = beta"),
    ):
        for test in (result.t_test, result.wald_test):
            with pytest.warns(bvr.EstimationWarning, match="depends on the time unit"):
                test(text)
    assert own.wald_test("alpha = beta, alpha.x = beta.x").pvalue < 1
    plain = fit("1")
    gap = (plain.params["alpha"] - plain.params["beta"]) / np.hypot(*plain.bse.iloc[:2])
    assert plain.t_test("alpha = beta").tvalue.item() == pytest.approx(gap)
