"""Likelihood-ratio tests between fits."""

import pytest
from regression import DATA, fit
from scipy import stats
from support import dataset

import bvreliability as bvr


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
