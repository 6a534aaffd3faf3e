"""statsmodels' tests of restrictions."""

import pytest
from regression import fit
from statsmodels.iolib.summary2 import summary_col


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
