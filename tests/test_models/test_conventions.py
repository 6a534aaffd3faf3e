"""statsmodels' usual calls."""

import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.summary2 import Summary
from statsmodels.iolib.table import SimpleTable
from support import dataset

import bvreliability as bvr

EYES = dataset("retinopathy")
MODEL = bvr.MarshallOlkinType1.from_formula("~ age + type", EYES)
BEST = MODEL.fit()
START = BEST.params * 1.3


@pytest.mark.parametrize("start", [START, START.to_numpy(), START.tolist(), START.to_dict()])
def test_start_values_come_first_or_second(start):
    at_start = MODEL.loglike(START)
    for result in (
        MODEL.fit(start, "bfgs"),
        MODEL.fit(start, method="bfgs"),
        MODEL.fit(start, "bfgs", 200, True, False),
        MODEL.fit("bfgs", start),
        MODEL.fit("bfgs", start, 200, "nonrobust", None),
    ):
        assert result.method == "bfgs"
        assert result.mle_retvals["llf_path"][0] == pytest.approx(at_start)
        assert result.llf == pytest.approx(BEST.llf)


def test_leading_nones_fit_either_order():
    assert MODEL.fit(None, "bfgs").method == MODEL.fit(None, method="bfgs").method == "bfgs"
    assert MODEL.fit(None, None, None, "HC0").cov_type == "HC0"
    assert MODEL.fit(None, None, 50, True, False).converged
    assert MODEL.fit(None, START).converged
    with pytest.raises(TypeError, match="multiple values"):
        MODEL.fit(START, start_params=START)


@pytest.mark.parametrize(
    "keywords",
    [
        dict(full_output=True, use_t=False, retall=False, callback=None, skip_hessian=False),
        dict(method="newton", tol=1e-10),
        dict(method="bfgs", gtol=1e-8, norm=2),
        dict(method="lbfgs", pgtol=1e-8, factr=10, m=5),
        dict(method="nm", xtol=1e-3, ftol=1e-3, maxfun=5000),
        dict(method="powell", ftol=1e-3),
        dict(method="cg", gtol=1e-4),
        dict(method="ncg", avextol=1e-6),
        dict(method="basinhopping", niter=2, seed=1, minimizer={"method": "L-BFGS-B"}),
        dict(method="minimize", min_method="trust-exact", gtol=1e-6),
    ],
)
def test_keywords_are_accepted(keywords):
    assert MODEL.fit(**keywords).params.tolist() == pytest.approx(BEST.params.tolist(), rel=1e-6)


def test_keywords_reach_the_optimiser():
    loose, tight = [], []
    MODEL.fit(method="bfgs", gtol=1e-2, callback=loose.append)
    result = MODEL.fit(method="bfgs", gtol=1e-8, callback=tight.append)
    assert len(loose) < len(tight) <= result.mle_retvals["iterations"] <= len(tight) + 2
    assert tight[-1] == pytest.approx(BEST.params.to_numpy(), rel=1e-4)
    path = result.mle_retvals["llf_path"]
    assert path[1:4] == pytest.approx([MODEL.loglike(params) for params in tight[:3]])


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        (dict(use_t=True), ValueError, "profile"),
        (dict(maxitr=3), TypeError, "Did you mean 'maxiter'"),
        (dict(method="bfgs", xtol=1), TypeError, "takes .*'gtol'"),
        (dict(method="bfgs", gtol=-1), ValueError, "gtol"),
        (dict(method="lbfgs", bounds=[]), TypeError, "fit_constrained"),
        (dict(callback=print), TypeError, "bfgs"),
    ],
)
def test_keywords_that_cannot_be_honoured(keywords, error, message):
    with pytest.raises(error, match=message):
        MODEL.fit(**keywords)


@pytest.mark.parametrize("method", ["bfgs", "nm", "lbfgs", "cg"])
def test_the_optimisers_iterations_are_counted(method):
    with pytest.warns(bvr.NoMaximumWarning, match="after 3 iterations"):
        assert MODEL.fit(method=method, maxiter=3).mle_retvals["iterations"] == 3


def test_no_iterations_leave_the_start_values():
    with pytest.warns(bvr.NoMaximumWarning):
        result = MODEL.fit(START, method="bfgs", maxiter=0)
    assert result.params.tolist() == pytest.approx(START.tolist())


@pytest.mark.parametrize("model", [bvr.MarshallOlkinType1, bvr.DependentPair])
def test_a_subset_comes_third_or_fourth(model):
    def double(x):
        return 2 * x

    old = EYES.age > 10
    for arguments in ([old], [old.to_numpy()], [EYES.index[old]], [None, old]):
        assert model.from_formula("~ double(age)", EYES, *arguments).nobs == old.sum()


def test_summary2_holds_exact_frames():
    report = BEST.summary2(alpha=0.1, method="wald")
    assert isinstance(report, Summary)
    assert all(isinstance(table, pd.DataFrame) for table in report.tables)
    table = report.tables[1]
    assert list(table) == ["Coef.", "Std.Err.", "z", "P>|z|", "[0.05", "0.95]"]
    assert list(table.index) == list(BEST.params.index)
    parts = BEST.params, BEST.bse, BEST.tvalues, BEST.pvalues, BEST.conf_int(0.1, "wald")
    np.testing.assert_array_equal(table, np.column_stack(parts))
    mttf = f"{report.tables[-1].loc['parallel', 'estimate']:.2f} "
    for short in (
        BEST.summary2(float_format="%.2f"),
        BEST.summary2(None, None, None, 0.05, "%.2f"),
    ):
        assert mttf in str(short)
    with pytest.raises(ValueError, match="float_format"):
        BEST.summary2(float_format="{:.2f}")


def test_summary2_keeps_the_users_text_as_text():
    names = ["<b>a</b>", r"\input{x}", "=1+1", "$x$", "e"]
    report = BEST.summary2(xname=names, title="<i>", yname="50% <u>")
    report.add_text("<script>")
    report.add_df(pd.DataFrame({"<em>": ["<s>"]}))
    assert not any(
        tag in report._repr_html_() for tag in ("<b>", "<i>", "<u>", "<sc", "<em", "<s>")
    )
    assert r"\input" not in report.as_latex()
    assert r"50\%" in report._repr_latex_()
    assert "'=1+1" in report.as_csv()


def test_the_tables_of_summary2_export_like_those_of_summary():
    names = ["<b>a</b>", r"\input{x}", "=1+1", "$x$", "e"]
    report, plain = BEST.summary2(xname=names), BEST.summary(xname=names)
    for export in ("as_text", "as_html", "as_latex_tabular", "as_csv"):
        assert getattr(report.tables[-1], export)() == getattr(plain.tables[-1], export)()
    assert report.tables[-1].data == plain.tables[-1].data
    assert all(table.as_text() in str(report) for table in report.tables)
    table = pickle.loads(pickle.dumps(report.tables[1]))
    assert "&lt;b&gt;" in table.as_html()
    assert r"\textbackslash{}input" in table.as_latex_tabular(center=False)
    assert "'=1+1" in table.as_csv()
    assert type(table.round(2)) is pd.DataFrame


def test_summary2_can_be_edited_as_either_kind_of_summary():
    report, plain = BEST.summary2(), BEST.summary()
    assert isinstance(report, type(plain))
    assert report.extra_txt == plain.extra_txt
    report.title = None
    report.add_extra_txt(["first"])
    report.add_text("second")
    report.tables[1] = report.tables[1].rename(index={"age": "years"})
    del report.tables[2]
    report.tables.append(SimpleTable([["appended"]]))
    report.add_dict({"key": "value"})
    assert str(report).endswith("first\nsecond")
    assert all(word in str(report) for word in ("years", "parallel", "appended", "value"))
    assert "neither failed" not in str(report)
