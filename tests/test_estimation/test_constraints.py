"""Constraints and hypotheses, with covariates."""

import numpy as np
import pandas as pd
import pytest
from regression import DATA, fit

import bvreliability as bvr

RATES = ["alpha", "beta", "alpha_prime", "beta_prime"]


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
    table = result.get_prediction(new, times=1, method="delta").summary_frame().to_numpy()
    expected = rest.get_prediction(new[:1], times=1, method="delta").summary_frame().to_numpy()[0]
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


def test_a_shape_for_each_group():
    data = DATA.query("site != 'c'")
    joint = fit("site", data, formulas={"shape": "~ site"}, baseline="weibull")
    scaled = data.assign(time1=data.time1 * 1e4, time2=data.time2 * 1e4)
    assert fit("site", scaled, formulas={"shape": "~ site"}, baseline="weibull").params.iloc[
        -1
    ] == pytest.approx(joint.params.iloc[-1])
    with pytest.warns(bvr.EstimationWarning, match="depends on the time unit"):
        fit("1", formulas={"shape": "~ x"}, baseline="weibull")


@pytest.mark.parametrize(
    ("model", "constraint"),
    [
        (bvr.FreundCensored, "shape = 300"),
        (bvr.FreundCensored, "shape = 3000"),
        (bvr.FreundShock, "shape = 3000, shock = 0"),
        (bvr.DependentPair, "shape1 = 3000"),
        (bvr.DependentPair, "scale1 = 1e-300"),
    ],
)
def test_an_overflow_is_called_neither_impossible_nor_unbounded(model, constraint):
    with pytest.raises(bvr.DataError, match="overflows"):
        model(bvr.datasets.load("freund_type1"), baseline="weibull").fit_constrained(constraint)
