"""Calendar steps of unequal length, which make ties that are no shock."""

import numpy as np
import pandas as pd
import pytest

import bvreliability as bvr
from bvreliability.data.heaping import heaping_period, recording_step
from bvreliability.inference.hypotheses.ties import tie_test


def to_months(dates, months=1):
    numbers = dates.astype("datetime64[M]").astype(int) // months * months
    return numbers.astype("datetime64[M]").astype("datetime64[D]")


def to_half_months(dates):
    return to_months(dates) + 15 * ((dates - to_months(dates)).astype(int) >= 15)


def independent_dates(n, scale):
    rng = np.random.default_rng(1)
    start = np.datetime64("2010-01-01") + rng.integers(0, 1000, (n, 1))
    return start, start + np.ceil(scale * rng.weibull(1.5, (n, 2))).astype(int)


def days(span):
    return span / np.timedelta64(1, "D")


CALENDARS = {
    "days": (lambda start, end: days(end - start), 1),
    "months": (lambda start, end: days(to_months(end) - to_months(start)), 30.44),
    "month ends": (lambda start, end: days(to_months(to_months(end) + 31) - 1 - start), 30.44),
    "half months": (lambda start, end: days(to_half_months(end) - to_half_months(start)), 15.22),
    "quarters": (lambda start, end: days(to_months(end, 3) - to_months(start, 3)), 91.31),
    "years": (lambda start, end: days(to_months(end, 12) - to_months(start, 12)), 365.25),
    "weeks": (lambda start, end: days(np.busday_offset(end, 0, "forward", "Mon") - start), 7),
    "working days": (lambda start, end: days(np.busday_offset(end, 0, "forward") - start), 7),
    "in months": (lambda start, end: np.round(days(end - start) / 30.4375, 2), 1 / 30.4375),
    "in years": (lambda start, end: np.round(days(end - start) / 365.25, 3), 1 / 365.25),
    "summer time": (
        lambda start, end: 24 * days(end - start) + (days(end - start) % 365 > 180),
        24,
    ),
}


@pytest.mark.parametrize(("recorded", "step"), CALENDARS.values(), ids=list(CALENDARS))
def test_the_calendars_step_is_found_and_its_ties_are_no_shock(recorded, step):
    ages = recorded(*independent_dates(3000, max(90, step)))
    found = recording_step(bvr.MarshallOlkinType1(ages, resolution=step)._problem.records)
    assert found == pytest.approx(step, rel=0.01)
    assert tie_test(bvr.MarshallOlkinType1(ages, resolution=found)._problem).shock_pvalue > 0.02


def test_a_true_shock_still_shows_in_months():
    start, end = independent_dates(300, 500)
    end[:60] = end[:60].min(axis=1, keepdims=True)
    ages = days(to_months(end) - to_months(start))
    assert tie_test(bvr.MarshallOlkinType1(ages, resolution=30.4)._problem).shock_pvalue < 1e-4


def test_smooth_spans_have_no_period():
    rng = np.random.default_rng(0)
    months = np.arange(240)
    seasons = np.exp(-months / 60) * (1 + 0.5 * np.cos(np.pi * months / 6))
    for spans in (
        rng.exponential(3, 5000),
        rng.normal(20, 2, 5000),
        rng.uniform(0, 100, 5000),
        np.append(rng.exponential(200, 4000), np.full(1000, 7)),
        rng.choice(months, 5000, p=seasons / seasons.sum()),
    ):
        assert heaping_period(np.round(spans), 1.0) is None


def test_analyze_finds_no_shock_in_a_log_of_months():
    dates = to_months(np.hstack(independent_dates(150, 500))).astype("datetime64[s]")
    with pytest.warns(bvr.DataWarning, match=r"only to the month.*resolution=30\.4"):
        frame = bvr.ages(pd.DataFrame(dates, columns=["start", "failed1", "failed2"]))
    study = bvr.analyze(frame)
    assert (study.ranking.resolution, study.dependence) == (30.4, "not found")
