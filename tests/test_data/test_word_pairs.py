"""Two unused columns of the same two words could be statuses, whatever the words are."""

import pandas as pd
import pytest

import bvreliability as bvr

DATA = pd.DataFrame(
    {
        "time1": [1, 4, 2, 5],
        "time2": [2, 3, 6, 1],
        "built": ["north", "south", "north", "south"],
        "used": ["south", "south", "north", "north"],
    }
)


def test_the_refusal_names_a_way_out_that_works():
    expected = bvr.FreundCensored(DATA[["time1", "time2"]]).fit().llf
    with pytest.raises(bvr.DataError, match="'built', 'used' may hold .* pass status=None"):
        bvr.FreundCensored(DATA)
    assert bvr.FreundCensored(DATA, status=None).fit().llf == expected
    with pytest.raises(bvr.DataError, match=r"write Surv\(time, 1\)"):
        bvr.FreundCensored.from_formula("~ 1", DATA)
    formula = "Surv(time1, 1) + Surv(time2, 1) ~ 1"
    assert bvr.FreundCensored.from_formula(formula, DATA).fit().llf == expected
