"""Covariances other than the inverse of the observed information, as square roots.

The sandwich covariance is V B V, where V is the inverse observed information and B is the sum of
the outer products of the scores: those of systems, or their totals within clusters (Liang and
Zeger, 1986). It does not need the model's variance to be right, but it does need many clusters.
The expected covariance is the inverse of Fisher's information under a stated test plan.

References
----------
Liang, K.-Y. and Zeger, S. L. (1986). Longitudinal data analysis using generalized linear models.
Biometrika, 73, 13-22.
"""

import numpy as np
from scipy.special import chdtrc, fdtrc

from bvreliability._util import Array, quiet
from bvreliability.data.plans import Plan
from bvreliability.errors import DataError
from bvreliability.estimation import location
from bvreliability.estimation.optimum import Optimum
from bvreliability.estimation.problem import Problem
from bvreliability.inference.information import information

# Both are rules of thumb.
_WARN_BELOW = 30  # clusters, below which even the t reference can mislead
_CLUSTERS_PER_RESTRICTION = 20  # and as many again, from which the chi-square is close enough


def few_clusters(clusters: int | None, restrictions: int = 1) -> bool:
    """Tell whether a cluster covariance is too rough for the normal or chi-square reference."""
    return clusters is not None and clusters < _CLUSTERS_PER_RESTRICTION * (restrictions + 1)


def cluster_caution(clusters: int | None) -> str | None:
    """Return a warning if there are too few clusters for their covariance to be trusted."""
    if clusters is None or clusters >= _WARN_BELOW:
        return None
    return (
        f"The cluster covariance rests on only {clusters} clusters, so the standard errors are "
        f"rough. Tests allow for that by t or F with {clusters - 1} degrees of freedom or fewer, "
        "but can still reject too often if the clusters differ much in size or in their covariates."
    )


def hotelling(statistic: float, df: int, clusters: int) -> tuple[float, int]:
    """Treat a cluster Wald statistic as Hotelling's T-squared: return F and its second df."""
    if clusters <= df:
        raise ValueError(
            f"The Wald test is undefined: {df} restrictions outnumber what {clusters} clusters "
            "can test."
        )
    return statistic * (clusters - df) / (df * (clusters - 1)), clusters - df


def wald_tail(statistic: float, df: int, clusters: int | None) -> tuple[float, str]:
    """Return the p-value of a Wald statistic, and the name of its reference."""
    if clusters is None or not few_clusters(clusters, df):
        return float(chdtrc(df, statistic)), f"chi-square({df})"
    ratio, denominator = hotelling(statistic, df, clusters)
    return float(fdtrc(df, denominator, ratio)), f"Hotelling's F({df}, {denominator})"


@quiet
def theta_scores(problem: Problem, theta: Array) -> Array:
    """Return each row's score in the coordinates of theta, without its weight."""
    values = problem.layout.natural(theta)
    factor = np.where(problem.layout.logged, values, 1.0)
    return np.where(factor != 0, location.scores(problem, values) * factor, 0.0)


def score_information(problem: Problem, theta: Array, basis: Array) -> Array:
    """Return the sum of the systems' outer products of scores, along the columns of `basis`."""
    scores = theta_scores(problem, theta) @ basis
    return (scores.T * problem.records.frequencies) @ scores


def sandwich_factor(
    problem: Problem, optimum: Optimum, groups: Array | None = None, correct: bool = True
) -> Array:
    """Return the root of the robust covariance, by systems or by `groups` numbered from 0."""
    scores = theta_scores(problem, optimum.theta) @ optimum.cov_factor
    records = problem.records
    weights = records.frequencies
    if groups is None:
        scores = scores * np.sqrt(weights)[:, None]
    else:
        totals = np.zeros((groups.max() + 1, scores.shape[1]))
        np.add.at(totals, groups, scores * weights[:, None])
        count, n, k = len(totals), records.nobs, scores.shape[1]
        # The small-sample correction that statsmodels applies.
        scores = totals * np.sqrt(count / (count - 1) * (n - 1) / max(n - k, 1) if correct else 1.0)
    return optimum.cov_factor @ np.transpose(np.linalg.qr(scores, mode="r"))


def expected_factor(problem: Problem, optimum: Optimum, plan: Plan) -> Array:
    """Return the root of the inverse expected information under a test plan."""
    records, layout = problem.records, problem.layout
    inspected = records.has_intervals and not records.unknown[records.status < 0].all()
    inspected |= records.masked is not None
    reread = problem.resolution or problem.fractions or problem.window
    if inspected or not records.from_new.all() or reread:
        raise DataError(
            'cov_type="expected" needs data that a test plan describes: no upper=, entry=, '
            "masked=, resolution=, window= or unknown_time=p. Use the default, the observed "
            "information."
        )
    check_plan(problem, plan)
    total = sum(
        count * information(layout, optimum.theta, [x[:, [row]] for x in problem.design], plan)
        for row, count in zip(*problem.distinct_rows(), strict=True)
    )
    eigenvalues, vectors = np.linalg.eigh(optimum.cov_factor.T @ total @ optimum.cov_factor)
    return optimum.cov_factor @ vectors / np.sqrt(eigenvalues)


def check_plan(problem: Problem, plan: Plan) -> None:
    """Refuse a plan that could not have given the data."""
    time, status = problem.records.time, problem.records.status
    stops = plan._stops(time, np.random.default_rng(0))
    at_stop = np.isclose(time, stops, rtol=1e-6, atol=0)
    if not np.where(status == 1, (time <= stops) | at_stop, at_stop).all() or (
        problem.records.has_intervals and not plan.hide_times
    ):
        raise DataError(
            "The data did not come from the stated test plan. Give the times at which the test "
            'stopped, as in cov_kwds={"censoring": TypeI(t1, t2)}, with hide_times=True if '
            "failure times are unknown."
        )
