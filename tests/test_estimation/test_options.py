"""Each option alone and all together, so that no option hides the loss of another."""

import numpy as np
import pandas as pd
import pytest
from support import CASES, frame

import bvreliability as bvr

OPTIONS = {
    "entry": {"entry": "age"},
    "weights": {"freq_weights": "copies"},
    "covariates": {"exog": ["z"]},
    "resolution": {"resolution": 0.05},
    "unknown_time": {"unknown_time": (0.3, 0.8)},
    "weibull": {"baseline": "weibull"},
}
OFFERED = {
    "freund": list(OPTIONS),
    "location": ["weights", "covariates", "resolution", "unknown_time"],
    "marshall-olkin": ["entry", "weights", "covariates", "resolution", "weibull"],
    "block-basu": ["entry", "weights", "covariates", "resolution", "weibull"],
    "freund-shock": ["entry", "weights", "covariates", "resolution", "weibull"],
    "bvge": ["entry", "weights", "covariates", "resolution"],
}


def combinations():
    for name, offered in OFFERED.items():
        # Rounding and the Weibull baseline each turn the fast path off, whatever else is chosen.
        fast = [one for one in offered if one not in ("resolution", "weibull")]
        for chosen in [*([one] for one in offered), fast, offered]:
            yield pytest.param(name, chosen, id="+".join([name, *chosen]))


@pytest.mark.parametrize(("name", "chosen"), list(combinations()))
def test_the_fit_agrees_with_the_sum_over_rows(name, chosen):
    model_class, _, dist = CASES[name]
    rng = np.random.default_rng(2)
    plan = None if name == "bvge" else bvr.TypeI(1.2, hide_times="unknown_time" in chosen)
    data = bvr.simulate(dist, 120, plan, rng).assign(age=rng.uniform(0, 0.3, 120))
    if "entry" in chosen:
        data[["time1", "time2"]] += data[["age"]].to_numpy()
    data["copies"], data["z"] = rng.integers(1, 4, 120), rng.normal(2, 1, 120)
    model = model_class(data, **{k: v for one in chosen for k, v in OPTIONS[one].items()})
    result = model.fit()
    assert result.llf == pytest.approx(model.loglikeobs(result.params).sum(), rel=1e-10)
    free = (result.params.index != "mu") & (result.params != 0)
    slopes = model.score_obs(result.params).sum(axis=0) * result.bse
    assert slopes[free].to_numpy() == pytest.approx(0, abs=1e-4)

    point = result.params * 0.9 + 0.01
    assert model.loglike(point) == pytest.approx(model.loglikeobs(point).sum(), rel=1e-10)
    assert model.score(point) == pytest.approx(model.score_obs(point).sum(axis=0), rel=1e-5)


@pytest.mark.parametrize("method", ["closed_form", "newton"])
@pytest.mark.parametrize("weighted", [False, True])
def test_exposure_begins_at_entry(method, weighted):
    data = frame([(3, 5, 1, 1), (6, 4, 1, 1), (2, 7, 1, 0), (7, 7, 0, 0), (7, 6, 0, 1)])
    entry, weights = [1, 3, 0, 5, 2], np.array([2, 1, 3, 1, 4] if weighted else [1] * 5)
    model = bvr.FreundCensored(data, entry=entry, freq_weights=weights if weighted else None)
    # Row by row: the events of each rate, and the time for which it was observed.
    events = [[1, 0, 1, 0, 0], [0, 1, 0, 0, 1], [0, 1, 0, 0, 0], [1, 0, 0, 0, 0]] @ weights
    exposure = [[2, 1, 2, 2, 4], [2, 1, 2, 2, 4], [0, 2, 0, 0, 1], [2, 0, 5, 0, 0]] @ weights
    result, rates = model.fit(method), events / exposure
    assert result.params.to_numpy() == pytest.approx(rates, rel=1e-5)
    assert result.bse.to_numpy() == pytest.approx(rates / np.sqrt(events), rel=1e-5)
    assert result.llf == pytest.approx(events @ (np.log(rates) - 1))


def test_an_unknown_time_is_put_between_entry_and_the_end_of_the_test():
    known = [(3, 5, 1, 1), (6, 4, 1, 1)]
    hidden, entry = frame([*known, (8, 8, -1, 0), (8, 8, 0, -1)]), [1, 0, 4, 3]
    filled = frame([*known, (4 + 0.25 * 4, 8, 1, 0), (8, 3 + 0.6 * 5, 0, 1)])
    pd.testing.assert_series_equal(
        bvr.FreundCensored(hidden, entry=entry, unknown_time=(0.25, 0.6)).fit().params,
        bvr.FreundCensored(filled, entry=entry).fit().params,
    )
