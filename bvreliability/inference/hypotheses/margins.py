"""Each component's own hazard, estimated with no family, for the rank and tie tests.

Exact times give the product-limit estimate. Intervals give a piecewise exponential fit by maximum
likelihood, on the ranks of the recorded ages. With few distinct ages each has a piece of its own,
which is Turnbull's estimate; otherwise the number of pieces grows with the number of failures.

Covariates with few distinct values define strata. Others are reduced to a linear predictor, whose
quantiles define the strata, so that their effect need not be proportional over its whole range.

References
----------
Turnbull, B. W. (1976). The empirical distribution function with arbitrarily grouped, censored and
truncated data. Journal of the Royal Statistical Society, Series B 38, 290-295.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bvreliability._util import Array, distinct_columns
from bvreliability.data.records import Records
from bvreliability.estimation.ascent import Taylor, climb
from bvreliability.inference.nonparametric.risk_sets import hazard_increments

STRATUM = 10  # systems for each combination of covariates, on average, that allow stratifying
_MOST_STRATA = 100
_MOST_PIECES = 30
_RIDGE = 0.02  # keeps coefficients finite where a covariate separates failures from survivors


def entry_ages(records: Records) -> Array:
    """Return the ages from which components are at risk. One observed from new can fail at 0."""
    entry = records.own_ages(np.zeros(1) if records.entry is None else records.entry)
    return np.where(entry > 0, entry, -1.0)


class Lives(NamedTuple):
    """One component's records: at risk after `entry`, it failed between `lower` and `upper`."""

    entry: Array
    lower: Array
    upper: Array
    weights: Array

    @classmethod
    def of(cls, records: Records, component: int) -> "Lives":
        """Return the records of component 0 or 1."""
        ages = entry_ages(records), records.own_ages(records.lower), records.own_ages(records.upper)
        entry, lower, upper = (both[component] for both in ages)
        return cls(entry, lower, upper, records.frequencies)

    def take(self, rows: Array) -> "Lives":
        """Select rows."""
        return Lives(*(column[rows] for column in self))


class Curve(NamedTuple):
    """A stratum's cumulative hazard at some ages, and its rows with their relative risks."""

    rows: Array
    ages: Array
    cumulative: Array
    risks: Array | float = 1.0


class Hazard(NamedTuple):
    """A component's cumulative hazard, which is a step function or else piecewise linear."""

    curves: list[Curve]
    steps: bool

    def up_to(self, ages: Array) -> Array:
        """Return the cumulative hazard of each row at that row's age."""
        cumulative = np.empty(len(ages))
        for curve in self.curves:
            if self.steps:
                passed = curve.ages.searchsorted(ages[curve.rows], "right")
                baseline = np.append(0.0, curve.cumulative)[passed]
            else:
                baseline = np.interp(ages[curve.rows], curve.ages, curve.cumulative)
            cumulative[curve.rows] = curve.risks * baseline
        return cumulative


class IntervalFit(NamedTuple):
    """A fitted hazard, with each row's log-rank score and the observed information in it."""

    hazard: Hazard
    scores: Array
    information: Array


def _quantiles(values: Array, weights: Array, parts: int) -> Array:
    """Return the distinct values that cut a weighted sample into equal parts."""
    order = values.argsort()
    shares = weights[order].cumsum() / weights.sum()
    return np.unique(values[order][shares.searchsorted(np.arange(1, parts) / parts - 1e-12)])


def _covariates(design: Sequence[Array], size: int) -> Array:
    return np.vstack([np.empty((0, size)), *design])


def levels(design: Sequence[Array], weights: Array) -> Array | None:
    """Label the combinations of the covariates, or return None if they are too many for strata."""
    if not design:
        return np.zeros(len(weights), dtype=int)
    labels = distinct_columns(len(weights), *design)[1]
    return labels if labels.max() < min(weights.sum() // STRATUM, _MOST_STRATA) else None


def _groups(labels: Array) -> list[Array]:
    order = labels.argsort(kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _by_risk(lives: Lives, x: Array, parts: int) -> Array:
    """Label each row with its quantile group of the relative risk."""
    if parts < 2:
        return np.zeros(len(lives.weights), dtype=int)
    # Rounding keeps equal covariates in one group.
    predictor = np.log(_piecewise(lives, x).hazard.curves[0].risks).round(9)
    return _quantiles(predictor, lives.weights, parts).searchsorted(predictor)


def risk_groups(lives: Lives, design: Sequence[Array]) -> Array:
    """Label exact and right-censored lives by their covariates, or else by a similar risk."""
    labels, systems = levels(design, lives.weights), lives.weights.sum()
    if labels is not None:
        return labels
    parts = int(min(systems / STRATUM, np.sqrt(systems), _MOST_STRATA))
    return _by_risk(lives, _covariates(design, len(lives.weights)), parts)


def product_limit_hazard(lives: Lives, design: Sequence[Array], counts: bool = False) -> Hazard:
    """Estimate the hazard from exact and right-censored times.

    With `counts` it is Nelson and Aalen's estimate, whose increments are expected failures.
    """
    curves = []
    for rows in _groups(risk_groups(lives, design)):
        entry, time, upper, weights = lives.take(rows)
        ages = np.unique(upper[upper < np.inf])
        shares = hazard_increments(ages, entry, time, upper < np.inf, weights)
        # The hazard stays finite where all that are at risk fail.
        rises = np.minimum(shares, 1.0) if counts else -np.log1p(-np.minimum(shares, 1 - 1e-9))
        curves.append(Curve(rows, ages, rises.cumsum()))
    return Hazard(curves, steps=True)


def interval_fit(lives: Lives, design: Sequence[Array]) -> IntervalFit:
    """Estimate the hazard from records of any kind."""
    size = len(lives.weights)
    labels, x = levels(design, lives.weights), _covariates((), size)
    if labels is None:
        x, failures = _covariates(design, size), lives.weights @ (lives.upper < np.inf)
        parts = min(np.cbrt(failures) / 1.5, failures / (STRATUM * len(x)))
        labels = _by_risk(lives, x, int(parts))
    curves, scores, information = [], np.empty(size), np.empty(size)
    for rows in _groups(labels):
        hazard, scores[rows], information[rows] = _piecewise(lives.take(rows), x[:, rows])
        curves.append(hazard.curves[0]._replace(rows=rows))
    return IntervalFit(Hazard(curves, steps=False), scores, information)


def _knots(lower: Array, upper: Array, failed: Array, weights: Array, last: int) -> Array:
    """Return the ranks at which the hazard may change: most of them where the failures are."""
    pieces = min(int(1.5 * np.cbrt(weights @ failed)) + 1, _MOST_PIECES)
    if last <= 2 * pieces:
        return np.arange(last + 1)
    ends = np.append(lower[failed], upper[failed])
    among_failures = _quantiles(ends, np.tile(weights[failed], 2), pieces)
    return np.unique([0, *among_failures, *_quantiles(upper, weights, pieces // 2 + 1), last])


def _piecewise(lives: Lives, x: Array) -> IntervalFit:
    """Fit a piecewise exponential model with proportional hazards in the covariates `x`."""
    size = len(lives.weights)
    distinct, copies = distinct_columns(size, lives.entry, lives.lower, lives.upper, x)
    weights, lives, x = np.bincount(copies, lives.weights), lives.take(distinct), x[:, distinct]
    x = x - (x @ weights / weights.sum())[:, None]
    failed, exact = lives.upper < np.inf, lives.lower == lives.upper
    recorded = np.array([lives.entry, lives.lower, np.where(failed, lives.upper, lives.lower)])
    # A record that starts at 0 includes 0. An exact failure lies just below its own rank.
    recorded[1, (lives.lower == 0) & failed & ~exact] = -1.0
    ages = np.union1d(-1.0, recorded)
    entry, lower, upper = ages.searchsorted(recorded)
    lower = lower - exact
    entry = np.minimum(entry, lower)
    knots = _knots(lower, upper, failed, weights, len(ages) - 1)

    def spans(start: Array, stop: Array) -> Array:
        """Return the share of each piece that lies in each span of ranks."""
        inside = np.minimum(stop[:, None], knots[1:]) - np.maximum(start[:, None], knots[:-1])
        return np.maximum(inside, 0) / np.diff(knots)

    survived, failing = spans(entry, lower), spans(lower[failed], upper[failed])
    pieces = len(knots) - 1

    def hazards(theta: Array) -> tuple[Array, Array, Array, Array]:
        """Return the increments, the risks, and the hazard before and within each interval."""
        increments, risks = np.exp(theta[:pieces]), np.exp(theta[pieces:] @ x)
        before, within = risks * (survived @ increments), risks[failed] * (failing @ increments)
        return increments, risks, before, within

    def loglike(theta: Array) -> float:
        before, within = hazards(theta)[2:]
        total = weights[failed] @ np.log(-np.expm1(-within)) - weights @ before
        return float(total - _RIDGE * (theta[pieces:] ** 2).sum() / 2)

    def row_scores(before: Array, within: Array) -> tuple[Array, Array]:
        """Differentiate each row's log-likelihood twice by its log risk; the second negated."""
        scores, information, ratio = -before, before.copy(), within / np.expm1(within)
        scores[failed] += ratio
        information[failed] += ratio * (within + ratio - 1)
        return scores, information

    def expansion(theta: Array, _: Array) -> Taylor:
        increments, risks, before, within = hazards(theta)
        scores, information = row_scores(before, within)
        odds, exposure = 1 / np.expm1(within), weights * risks
        slope = exposure[failed] * odds
        bend = slope * (1 + odds)
        by_piece = increments * (slope @ failing - exposure @ survived)
        pieces_twice = (failing.T * (bend * risks[failed])) @ failing
        pieces_twice = np.diag(by_piece) - np.outer(increments, increments) * pieces_twice
        mixed = (x[:, failed] * (slope - bend * within)) @ failing - (x * exposure) @ survived
        mixed = mixed * increments
        x_twice = -(x * (weights * information)) @ x.T - _RIDGE * np.eye(len(x))
        gradient = np.append(by_piece, x @ (weights * scores) - _RIDGE * theta[pieces:])
        return loglike(theta), gradient, np.block([[pieces_twice, mixed.T], [mixed, x_twice]])

    # The start spreads each failure evenly over the ranks of its interval.
    events = (weights[failed] / (upper - lower)[failed]) @ failing * np.diff(knots)
    at_risk = weights @ survived + weights[failed] @ failing / 2
    start = np.append(np.log((events + 1e-9) / (at_risk + 1)), np.zeros(len(x)))
    increments, risks, *row_hazards = hazards(
        climb(loglike, expansion, start, np.eye(len(start)), 1e-6).point
    )
    cumulative = np.interp(np.arange(len(ages)), knots, np.append(0.0, increments.cumsum()))
    curve = Curve(np.arange(size), np.maximum(ages, -1e-300), cumulative, risks[copies])
    scores, information = row_scores(*row_hazards)
    return IntervalFit(Hazard([curve], steps=False), scores[copies], information[copies])
