"""Tests of symmetry and independence."""

import numpy as np
import pytest
from scipy import stats
from support import FREUND, dataset

import bvreliability as bvr

TYPE1 = bvr.FreundCensored(dataset("freund_type1")).fit()


def test_an_exact_tie_settles_independence(retinopathy):
    test = bvr.MarshallOlkinType1(retinopathy).fit().test_independence()
    assert (test.statistic, test.pvalue, test.restricted) == (np.inf, 0, None)
    assert "6 ties" in test.notes[0]
    assert "resolution=" in str(test)


@pytest.mark.parametrize(("model", "df"), [(bvr.BlockBasu, 1), (bvr.BVGE, 1), (bvr.FreundShock, 3)])
def test_a_boundary_uses_the_mixture(retinopathy, model, df):
    result = model(retinopathy, resolution=3).fit()
    test = result.test_independence()
    tails = stats.chi2.sf(test.statistic, df) + (
        stats.chi2.sf(test.statistic, df - 1) if df > 1 else 0
    )
    assert (test.pvalue, test.df) == (pytest.approx(tails / 2), df)
    assert "mixture" in str(test)
    assert result.compare_lr_test(test.restricted)[1] == pytest.approx(test.pvalue)
    for method in ("wald", "score"):
        with pytest.raises(ValueError, match="boundary"):
            result.test_independence(method)


def test_wald_and_score_are_the_poisson_formulas():
    rates = TYPE1.params.to_numpy()
    events = np.round((rates / TYPE1.bse.to_numpy()) ** 2)
    wald = sum(np.log(rates[i] / rates[i + 1]) ** 2 / (1 / events[i : i + 2]).sum() for i in (0, 2))
    score = TYPE1.test_symmetry("score")
    expected = score.restricted.params.to_numpy() * events / rates
    assert TYPE1.test_symmetry("wald").statistic == pytest.approx(wald)
    assert score.statistic == pytest.approx(((events - expected) ** 2 / expected).sum())


def test_the_bootstrap_test_agrees_with_chi_square_in_a_larger_sample():
    result = bvr.FreundCensored(bvr.simulate(FREUND, 100, bvr.TypeI(1), rng=3)).fit()
    test = result.test_symmetry("bootstrap", reps=500, rng=0, censoring=bvr.TypeI(1))
    assert test.statistic == result.test_symmetry().statistic
    assert test.pvalue == pytest.approx(result.test_symmetry().pvalue, abs=0.06)
