"""Covariates, formulas, robust errors and constraints."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.iolib.summary2 import summary_col
from support import FREUND, SURV, censor, dataset, inspected

import bvreliability as bvr

RATES = ["alpha", "beta", "alpha_prime", "beta_prime"]


def make_data(n=300):
    rng = np.random.default_rng(0)
    x, site = rng.normal(size=n), rng.choice(["a", "b", "c"], n)
    lifetimes = FREUND.rvs(n, rng) * np.exp(-0.4 * x - 0.5 * (site == "b"))[:, None]
    return censor(lifetimes, 1.2).assign(x=x, site=site, z=rng.random(n), g=rng.integers(0, 40, n))


DATA = make_data()


def fit(right, data=DATA, **options):
    return bvr.FreundCensored.from_formula(f"{SURV} ~ {right}", data, **options).fit()


def spells(data):
    """One row per system and rate: events, exposure, and which rate it is."""
    x, y, d1, d2 = data[["time1", "time2", "status1", "status2"]].to_numpy().T
    events = [d1 * (x < y), d2 * (y < x), d1 * (x > y), d2 * (y > x)]
    exposures = [np.minimum(x, y), np.minimum(x, y), x - y, y - x]
    long = pd.concat(
        data.assign(rate=r, events=e, exposure=t)
        for r, e, t in zip(RATES, events, exposures, strict=True)
    )
    long = long[long.exposure > 0].reset_index(names="system")
    return long.assign(**{rate: 1.0 * (long.rate == rate) for rate in RATES})


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "cluster"])
def test_freund_regression_is_poisson_regression_on_the_spells(cov_type, own):
    long = spells(DATA).assign(b=lambda d: 1.0 * (d.site == "b"), c=lambda d: 1.0 * (d.site == "c"))
    exog = long[[*RATES, "b", "c", "x"]].assign(**({"own": long.z * long.alpha} if own else {}))
    robust = {"groups": long.g if cov_type == "cluster" else long.system, "use_correction": False}
    peer = sm.Poisson(long.events, exog, exposure=long.exposure).fit(
        disp=0, **({} if cov_type == "nonrobust" else {"cov_type": "cluster", "cov_kwds": robust})
    )
    model = bvr.FreundCensored.from_formula(
        f"{SURV} ~ site + x", DATA, {"alpha": "~ z"} if own else None
    )
    keywords = {"groups": "g", "use_correction": False} if cov_type == "cluster" else None
    ours = model.fit(cov_type=cov_type, cov_kwds=keywords)
    scale = ours.params.where(ours.params.index.isin(RATES), 1.0)
    logs = np.r_[np.log(ours.params[RATES]), ours.params.iloc[4:]]
    assert logs == pytest.approx(peer.params.to_numpy(), abs=1e-6)
    assert (ours.bse / scale).to_numpy() == pytest.approx(peer.bse.to_numpy(), rel=1e-6)
    assert ours.pvalues.iloc[4:].to_numpy() == pytest.approx(
        peer.pvalues.iloc[4:].to_numpy(), rel=1e-5
    )
    assert ours.pvalues[RATES].isna().all()
    term = ours.wald_test_terms().table.loc["site"]
    assert term["statistic"] == pytest.approx(peer.wald_test("b = 0, c = 0", scalar=True).statistic)


def test_cluster_correction_and_sandwich_attributes():
    model = fit("x").model
    plain, corrected = (
        model.fit(cov_type="cluster", cov_kwds={"groups": DATA.g, "use_correction": c})
        for c in (False, True)
    )
    assert (corrected.bse / plain.bse).tolist() == pytest.approx([np.sqrt(40 / 39 * 299 / 295)] * 5)
    result = model.fit()
    scores, bread = result.score_obsv, np.linalg.inv(result.hessv)
    assert result.covjhj == pytest.approx(bread @ scores.T @ scores @ bread)
    assert result.bsejac == pytest.approx(np.sqrt(np.diag(np.linalg.inv(scores.T @ scores))))
    assert result.cov_params(column=1) == pytest.approx(result.bse.iloc[1] ** 2)
    with pytest.warns(bvr.EstimationWarning, match="ignores the robust"):
        corrected.test_symmetry()
    with pytest.raises(bvr.DataError, match="at least 2 groups"):
        model.fit(cov_type="cluster", cov_kwds={"groups": np.ones(300)})


def test_exog_is_the_same_as_a_formula():
    expected = fit("x", formulas={"beta": "~ z"})
    for exog in ({"shared": ["x"], "beta": DATA.z}, {"shared": DATA[["x"]], "beta": "z"}):
        assert bvr.FreundCensored(DATA, exog).fit().params.to_dict() == pytest.approx(
            expected.params.to_dict()
        )
    arrays = bvr.FreundCensored(DATA.iloc[:, :4].to_numpy(), DATA[["x", "z"]].to_numpy()).fit()
    assert list(arrays.params.index[4:]) == ["x1", "x2"]
    assert arrays.predict([1, 0.5], which="mttf").item() == pytest.approx(
        fit("x + z").predict({"x": 1, "z": 0.5}, which="mttf").item()
    )


def test_formula_features():
    def halve(values):
        return values / 2

    outside = DATA.z.to_numpy()  # noqa: F841 - the formula uses it
    data = DATA.assign(s=DATA.status1 + 1).rename(columns={"x": "odd name", "time2": "time 2"})
    formula = (
        'Surv(time1, s == 2) + Surv(Q("time 2"), status2) ~ 0 + site * halve(Q("odd name")) + '
        "outside"
    )
    result = bvr.FreundCensored.from_formula(formula, data, subset=data.g > 5).fit()
    assert result.llf == pytest.approx(fit("site * x + z", DATA[DATA.g > 5]).llf)
    assert list(result.wald_test_terms(skip_single=True).table["df_constraint"]) == [2, 2]
    assert fit("x", subset=range(100)).llf == pytest.approx(fit("x", DATA[:100]).llf)


def test_intervals_in_a_formula():
    data = inspected(FREUND.rvs(200, 0), 0.3, 1.5)
    formula = "Surv(time1, status1, upper=upper1) + Surv(time2, status2, upper=upper2) ~ 1"
    expected = bvr.FreundCensored(data, upper=("upper1", "upper2")).fit()
    assert bvr.FreundCensored.from_formula(formula, data).fit().llf == pytest.approx(expected.llf)


def test_new_rows_keep_transforms_and_labels():
    result = fit("bs(z, df=4) + center(x) + C(site, Sum)", DATA.astype({"site": "category"}))
    new = DATA.iloc[[5, 9, 5]].set_axis(["p", "q", "p"])
    expected = result.predict(times=[0.5, 1]).iloc[:, [5, 9, 5]]
    found = result.predict(new, times=[0.5, 1])
    assert list(found.columns) == ["p", "q", "p"]
    assert found.to_numpy() == pytest.approx(expected.to_numpy())
    gappy = new.assign(x=[new.x.iloc[0], np.nan, 0], site=pd.array([new.site.iloc[0], "a", None]))
    for which in ({"which": "mttf"}, {"which": "quantile", "q": 0.5}, {"times": 1}):
        table = result.get_prediction(gappy, **which).summary_frame()
        assert table.isna().all(axis=1).tolist() == [False, True, True]
    assert result.get_distribution(new[:1]).mttf() == pytest.approx(
        result.predict(new, which="mttf").iloc[0]
    )
    with pytest.raises(bvr.DataError, match="unseen level 'd'.*'a', 'b', 'c'"):
        result.predict(new.assign(site="d"), times=1)
    with pytest.raises(bvr.DataError, match="lacks 'z'"):
        result.predict(new.drop(columns="z"), times=1)


def test_one_row_mask_covers_everything():
    data = DATA.assign(
        w=1 + DATA.g % 2, e=0.0001, s=DATA.status1 + 1, p=DATA.z + 1
    ).convert_dtypes()
    for row, column in enumerate(["time2", "s", "x", "site", "z", "w", "e"]):
        data.loc[row, column] = pd.NA
    data.loc[7, "p"], data.loc[8, ["w", "x"]], data.loc[0, "g"] = -1, [0, pd.NA], pd.NA
    data.index = [1, 2] * 150

    def fitted(rows):
        formula = "Surv(time1, s == 2) + Surv(time2, status2) ~ center(x) + site + np.log(p)"
        model = bvr.FreundCensored.from_formula(
            formula, rows, {"beta": "~ z"}, freq_weights="w", entry=rows.e
        )
        return model.fit(cov_type="cluster", cov_kwds={"groups": rows.g})

    with pytest.warns(bvr.DataWarning, match="Dropped 8 of 300"):
        result = fitted(data)
    expected = fitted(data.iloc[9:])
    assert np.r_[result.params, result.bse] == pytest.approx(np.r_[expected.params, expected.bse])


def test_weights_reach_stateful_transforms():
    counts = 1 + DATA.g % 3
    weighted, repeated = (
        fit("bs(x, df=4)", freq_weights=counts),
        fit("bs(x, df=4)", DATA.loc[DATA.index.repeat(counts)]),
    )
    assert weighted.params.to_dict() == pytest.approx(repeated.params.to_dict())


@pytest.mark.parametrize("origin", [2000, 1e9])
@pytest.mark.filterwarnings("ignore:.*floating point")
def test_a_distant_origin_survives_interactions(origin):
    data = DATA.assign(x=DATA.x.round(2))
    tidy, far = (
        fit("site * x", d, formulas={"alpha": "~ z"})
        for d in (data, data.assign(x=data.x + origin))
    )
    assert far.llf == pytest.approx(tidy.llf, abs=1e-4)
    assert far.predict(which="mttf").to_numpy() == pytest.approx(
        tidy.predict(which="mttf").to_numpy(), rel=1e-5
    )
    ours, theirs = (one.wald_test_terms().table.loc["site:x", "pvalue"] for one in (far, tidy))
    assert ours == pytest.approx(theirs, rel=1e-4)


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ("x + z + I(2 * x)", {}, r"'I\(2 \* x\)' is collinear with 'x'\."),
        ("I(x + 1e9) + x", {}, "'x' is collinear"),
        ("I(0 * x + 3)", {}, "is constant"),
        ("site", {"subset": DATA.site == "a"}, "'site' is constant"),
        ("x + z", {"formulas": dict.fromkeys(RATES, "~ x")}, "shared covariate 'x' is collinear"),
        ("nothing", {}, "nothing"),
        ("x +", {}, "Cannot use the formula"),
        ("I(x / 0)", {}, "infinite"),
        ("1", {"formulas": {"alfa": "~ x"}}, "Did you mean 'alpha'"),
    ],
)
def test_bad_designs_are_named(right, options, message):
    with pytest.raises(ValueError, match=message):
        fit(right, **options)


@pytest.mark.parametrize("idle", ["c", "a"])
def test_a_level_without_failures(idle):
    data = DATA.copy()
    data.loc[data.site == idle, ["time1", "time2", "status1", "status2"]] = [1.0, 1.0, 0, 0]
    with pytest.warns(bvr.NoMaximumWarning, match=r"site\[T.c\]"):
        result = fit("site + x", data)
    rest, new = (
        fit("site + x", data[data.site != idle]),
        pd.DataFrame({"site": ["b", idle], "x": 0.3}),
    )
    assert not result.converged
    assert [result.params["x"], result.bse["x"]] == pytest.approx([rest.params["x"], rest.bse["x"]])
    table = result.get_prediction(new, times=1).summary_frame().to_numpy()
    expected = rest.get_prediction(new[:1], times=1).summary_frame().to_numpy()[0]
    assert table[0, :2] == pytest.approx(expected[:2], rel=1e-5)
    # The limits also allow for the idle level having a small rate, so they are a little wider.
    assert 1 <= np.ptp(table[0, 2:]) / np.ptp(expected[2:]) < 1.01
    assert table[1, 0] == 1
    assert 0.9 < table[1, 2] < 1
    assert result.predict(new, which="mttf").iloc[1] == np.inf


def test_constraints():
    model = bvr.FreundCensored(DATA, baseline="weibull")
    tied = model.fit_constrained("alpha = beta, shape = 1")
    long = spells(DATA).query("rate in ['alpha', 'beta']")
    assert tied.params[["alpha", "beta"]].tolist() == pytest.approx(
        [long.events.sum() / long.exposure.sum()] * 2
    )
    assert tied.bse[["alpha", "shape"]].tolist() == pytest.approx(
        [long.events.sum() ** 0.5 / long.exposure.sum(), 0]
    )
    assert (tied.df_model, tied.aic) == (3, pytest.approx(6 - 2 * tied.llf))
    assert tied.test_symmetry().df == 1
    assert "alpha = beta, shape = 1" in str(tied.summary())
    mixed = (
        fit("site + x")
        .model.fit_constrained("site[T.b] = 2 * site[T.c], beta = 1.5 * alpha, alpha_prime = 2")
        .params
    )
    assert [
        mixed["site[T.b]"] / mixed["site[T.c]"],
        mixed["beta"] / mixed["alpha"],
        mixed["alpha_prime"],
    ] == pytest.approx([2, 1.5, 2])
    for text, message in [
        ("alpha + beta = 1", "not supported"),
        ("alpha = 1, alpha = 2", "contradict"),
        ("gamma = 1", "parameters are"),
        ("shape = 0", "cannot be fixed"),
        ("alpha = 0", "impossible"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit_constrained(text)


def test_symmetry_holds_at_every_value_of_the_covariates():
    both = fit("x", formulas={"alpha": "~ z", "beta": "~ z"})
    null = both.model.fit_constrained("alpha = beta, alpha_prime = beta_prime, alpha.z = beta.z")
    test = both.test_symmetry()
    assert (test.statistic, test.df) == (pytest.approx(2 * (both.llf - null.llf)), 3)
    one = fit("x", formulas={"alpha": "~ z"}).test_independence()
    assert (one.restricted.llf, one.df) == (
        pytest.approx(fit("x").test_independence().restricted.llf),
        3,
    )


def test_comparing_nested_fits():
    full, small = fit("site + x"), fit("x")
    statistic = 2 * (full.llf - small.llf)
    assert full.compare_lr_test(small) == pytest.approx((statistic, stats.chi2.sf(statistic, 2), 2))
    assert full.compare_lr_test(bvr.BlockBasu(DATA).fit())[2] == 4
    with pytest.raises(bvr.DataError, match="different rows"):
        full.compare_lr_test(fit("x", DATA[1:]))
    with pytest.raises(ValueError, match="not nested"):
        full.compare_lr_test(fit("z"))
    with pytest.raises(ValueError, match="fewer free"):
        small.compare_lr_test(full)


def test_comparing_families():
    data = dataset("retinopathy")
    shock, plain, olkin = (
        model(data, resolution=0.5).fit()
        for model in (bvr.FreundShock, bvr.FreundCensored, bvr.MarshallOlkinType1)
    )
    statistic, pvalue, _ = shock.compare_lr_test(plain)
    assert pvalue == pytest.approx(stats.chi2.sf(statistic, 1) / 2)
    statistic, pvalue, _ = shock.compare_lr_test(olkin)
    assert pvalue == pytest.approx(stats.chi2.sf(statistic, 2))
    with pytest.raises(ValueError, match="not nested"):
        plain.compare_lr_test(olkin)
    with pytest.warns(bvr.TieWarning), pytest.raises(ValueError, match="different units"):
        bvr.FreundShock(data).fit().compare_lr_test(bvr.FreundCensored(data).fit())


def test_a_shape_for_each_group():
    data = DATA.query("site != 'c'")
    joint = fit("site", data, formulas={"shape": "~ site"}, baseline="weibull")
    scaled = data.assign(time1=data.time1 * 1e4, time2=data.time2 * 1e4)
    assert fit("site", scaled, formulas={"shape": "~ site"}, baseline="weibull").params.iloc[
        -1
    ] == pytest.approx(joint.params.iloc[-1])
    with pytest.warns(bvr.EstimationWarning, match="depends on the time unit"):
        fit("1", formulas={"shape": "~ x"}, baseline="weibull")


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


def test_narrow_integers_do_not_wrap_around():
    narrow = DATA.astype({"g": "uint8"})
    ours, wide = fit("I((g - 20) ** 2)", narrow), fit("I((g - 20) ** 2)")
    assert ours.llf == pytest.approx(wide.llf)
    assert wide.predict(narrow, which="mttf").equals(wide.predict(DATA, which="mttf"))


@pytest.mark.parametrize("right", ["I(z / z.max())", "I(z - z.mean())", "DATA.z"])
def test_a_term_that_new_rows_would_change_does_not_predict_them(right):
    result = fit(right)
    assert result.predict(which="mttf").to_numpy() == pytest.approx(
        fit("z").predict(which="mttf").to_numpy()
    )
    with pytest.raises(bvr.DataError, match="whole column"):
        result.predict(DATA[:3], times=1)


def test_later_changes_to_the_caller_s_objects_do_not_matter():
    settings = {"scale": 10}
    result = bvr.FreundCensored.from_formula("~ I(x / settings['scale'])", DATA).fit()
    settings["scale"] = 1
    for value in (1, True, "1"):
        assert result.predict({"x": [value]}, which="mttf").item() == pytest.approx(
            fit("x").predict({"x": 1}, which="mttf").item()
        )


@pytest.mark.parametrize(
    ("right", "data", "options", "message"),
    [
        ("DATA.x", DATA[::-1], {}, "index of DATA differs"),
        ("x", DATA, {"subset": DATA.status1}, "only 0 and 1"),
        ("g", DATA.astype({"g": str}), {}, "numbers as text"),
        ("g", DATA.assign(g=pd.to_datetime(DATA.g, unit="D")), {}, "dates"),
        ("g", DATA.assign(g=pd.to_timedelta(DATA.g, unit="D")), {}, "formula"),
    ],
)
def test_inputs_that_would_be_misread(right, data, options, message):
    with pytest.raises(bvr.DataError, match=message):
        fit(right, data, **options)
