"""Six systems, three of their components still working, with the fit worked out by hand."""

import numpy as np
import pandas as pd
import pytest

SIX = pd.DataFrame(
    {
        "time1": [410.0, 640, 1200, 310, 790, 500],
        "time2": [990.0, 1200, 700, 900, 610, 230],
        "status1": [1, 1, 0, 1, 0, 1],
        "status2": [1, 0, 1, 1, 1, 1],
    }
)
TIMES = SIX[["time1", "time2"]]
# Failures over exposure: with both working, then for each survivor.
RATES = [3 / 2900, 3 / 2900, 1 / 950, 2 / 1730]


def assert_right(model):
    assert model.fit().params.to_numpy()[:4] == pytest.approx(RATES)


def coded(failed, working, names=("a", "b")):
    """The times, with the statuses in other words under other names."""
    words = [SIX[name].map({1: failed, 0: working}) for name in ("status1", "status2")]
    return TIMES.assign(**dict(zip(names, words, strict=False)))


def start_end(blank=np.nan):
    """An end equal to the start is a failure, and a blank end is a survivor."""
    ends = {
        f"end{i}": SIX[f"time{i}"].astype(object).where(SIX[f"status{i}"] == 1, blank)
        for i in (1, 2)
    }
    return TIMES.assign(**ends).infer_objects()
