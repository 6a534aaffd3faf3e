"""Regression estimates and robust errors against Poisson regression."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from regression import DATA, fit
from support import SURV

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
