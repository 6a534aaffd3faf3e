"""Wald tests of linear restrictions, and the likelihood-ratio test of nested fits."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from bvreliability._util import Array, listing, quiet
from bvreliability.errors import DataError, warn
from bvreliability.inference.covariance import few_clusters, hotelling, wald_tail
from bvreliability.inference.fit import Fit
from bvreliability.inference.hypotheses.likelihood_ratio import (
    HALVES,
    allow_for_confounding,
    boundary_weights,
    chi2_tail,
    identified,
    pinned,
    quadratic_form,
)
from bvreliability.inference.hypotheses.wald_restrictions import Restrictions

_NOT_INVARIANT = (
    "This Wald test depends on the time unit or on the origin of the covariates, because a "
    "parameter in it is the value at time 1 and at covariates 0. Ties and ratios of rates do not, "
    "nor do test_symmetry() and test_independence()."
)
_NOT_NORMAL = (
    "a parameter involved is on the boundary, fixed, undetermined, out of floating-point range, or "
    "a location. Use fit_constrained() and compare_lr_test()."
)


def parse_constraints(constraints: Any, names: Sequence[str]) -> tuple[Array, Array]:
    """Return (R, q) with R @ params == q, from a string, a dict, an array or a pair (R, q)."""
    try:
        parsed = patsy.DesignInfo(list(names)).linear_constraint(constraints)
    except (patsy.PatsyError, ValueError, TypeError, IndexError) as error:
        raise ValueError(
            f"Cannot read the constraint {constraints!r}: {getattr(error, 'message', error)}. "
            f"The parameters are {listing(names, 30)}."
        ) from error
    return parsed.coefs, parsed.constants.ravel()


def read_restrictions(fit: Fit, r_matrix: Any, cov_p: Any = None) -> Restrictions:
    """Return linear restrictions on a fit's parameters, from any form that statsmodels takes."""
    return Restrictions(fit, *parse_constraints(r_matrix, fit.layout.names), cov_p)


def t_test(
    restrictions: Restrictions, df_resid: int, clusters: int | None, use_t: bool | None
) -> ContrastResults:
    """Test the restrictions one at a time."""
    (effect, spread), (gap, root) = restrictions.natural(), restrictions.working()
    sd, error = np.linalg.norm(spread, axis=1), np.linalg.norm(root, axis=1)
    if not (error > 0).all():
        warn(f"Some restrictions have no z test, and give NaN: {_NOT_NORMAL}")
    if not restrictions.invariant(jointly=False):
        warn(_NOT_INVARIANT)
    z = np.where(error > 0, gap / error, np.nan)
    df = df_resid if clusters is None else clusters - 1
    if few_clusters(clusters) if use_t is None else use_t:
        return ContrastResults(effect=effect, t=z, sd=sd, df_denom=df)
    return ContrastResults(effect=effect, statistic=z, sd=sd, df_denom=df, distribution="norm")


@quiet
def wald_test(
    restrictions: Restrictions,
    df_resid: int,
    clusters: int | None,
    invcov: Any = None,
    use_f: bool | None = None,
    df_constraints: int | None = None,
) -> ContrastResults:
    """Test the restrictions jointly; the arguments are those of `Results.wald_test`."""
    gap, spread = restrictions.working()
    if not np.isfinite(spread).all():
        raise ValueError(f"The Wald test is invalid here: {_NOT_NORMAL}")
    if not restrictions.invariant(jointly=True) or (
        invcov is not None and restrictions.in_logs.any()
    ):
        warn(_NOT_INVARIANT)
    df = df_constraints or len(gap)
    if invcov is None:
        statistic = quadratic_form(gap, spread)
    else:  # it is on the scale of params
        gap = restrictions.natural()[0] - restrictions.constants
        statistic = float(gap @ invcov @ gap)
    if use_f:
        ratio, denominator = statistic / df, df_resid
        if clusters is not None and few_clusters(clusters, df):
            ratio, denominator = hotelling(statistic, df, clusters)
        return ContrastResults(F=ratio, df_denom=denominator, df_num=df)
    test = ContrastResults(
        chi2=statistic, df_denom=df, statistic=statistic, distribution="chi2", distargs=(df,)
    )
    if use_f is None and few_clusters(clusters, df):
        test.pvalue = np.squeeze(wald_tail(statistic, df, clusters)[0])
    return test


def term_tests(
    model: Any, skip_single: bool, extra: Sequence[Any] | None, combine_terms: Sequence[str] | None
) -> list[tuple[str, Any]]:
    """Return the name and the restrictions of each test of `wald_test_terms`."""
    layout = model._layout
    terms = {
        block.label(name): np.eye(layout.size)[span][columns]
        for block, span in zip(model._covariates, layout.spans, strict=True)
        for name, columns in block.terms.items()
    }
    tests = [(name, rows) for name, rows in terms.items() if len(rows) > 1 or not skip_single]
    for part in combine_terms or []:
        if not (matching := [rows for name, rows in terms.items() if part in name]):
            raise ValueError(f"No term contains {part!r}. The terms are {listing(terms)}.")
        tests.append((part, np.vstack(matching)))
    tests += extra or []
    if not tests:
        raise ValueError(
            "There are no terms to test. For the family's own hypotheses, use test_symmetry() "
            "and test_independence()."
        )
    return tests


def wald_table(
    fit: Fit, tests: list[tuple[str, Any]], df_resid: int, clusters: int | None
) -> WaldTestResults:
    """Tabulate some named Wald tests."""
    figures = []
    for name, rows in tests:
        restrictions = read_restrictions(fit, rows)
        spread = restrictions.working()[1]
        if np.isnan(spread).any():
            warn(f"{name} has no Wald test, and gives NaN: {_NOT_NORMAL}")
            figures.append((np.nan, np.nan, len(spread)))
        else:
            test = wald_test(restrictions, df_resid, clusters)
            figures.append((float(test.statistic), float(test.pvalue), len(spread)))
    columns = ["statistic", "pvalue", "df_constraint"]
    table = pd.DataFrame(figures, [name for name, _ in tests], columns)
    return WaldTestResults(None, "chi2", None, table=table)


def log_likelihood(fit: Fit) -> float:
    """Return the maximised log-likelihood; infinite if it is unbounded."""
    return np.inf if fit.optimum.unbounded else fit.optimum.llf


def compare_nested(
    full_model: Any,
    full: Fit,
    null_model: Any,
    null: Fit,
    nesting_obstacle: Callable[[Fit, Fit], tuple[str | None, Array]],
) -> tuple[float, float, int]:
    """Return the likelihood-ratio statistic of two nested fits, its p-value and its df."""
    if full_model._facts["fingerprint"] != null_model._facts["fingerprint"]:
        raise DataError(
            f"The two fits use different rows ({full_model.nobs} and {null_model.nobs} "
            "systems), or read them differently (time unit, resolution, window, unknown_time, "
            "entry). Fit both to the same rows; drop those with missing covariates first."
        )
    df = full.space.dimension - null.space.dimension
    if df <= 0:
        raise ValueError("restricted must have fewer free parameters than this fit.")
    if not (full.optimum.reached_top and null.optimum.reached_top):
        raise DataError("One of the fits did not reach a maximum, so they cannot be compared.")
    reason, vanished = nesting_obstacle(full, null)
    statistic = 2 * (log_likelihood(full) - log_likelihood(null))
    if reason or statistic < -1e-6:
        raise ValueError(f"The fits are not nested: {reason or 'the smaller one fits better'}.")
    boundary = bool(vanished.any())
    # A coefficient of a parameter estimated as 0 is flat too, but only in this sample.
    if not (full.zero & vanished).any():
        df = min(df, identified(full.space, full.optimum) - identified(null.space, null.optimum))
    if df <= 0:
        warn(
            "These data cannot tell the two models apart, so the p-value is NaN: they do not "
            "determine the parameters in which the models differ."
        )
        return max(statistic, 0.0), np.nan, 0
    extra_df = max(pinned(null.space, null.optimum) - pinned(full.space, full.optimum, vanished), 0)
    # A location found at the first failure gains as much as two ordinary parameters.
    location_df = full.optimum.location_error is not None and null.optimum.location_error is None
    weights: tuple[float, ...] = HALVES if boundary else (1.0,)
    if boundary and null_model is full_model:
        weights = boundary_weights(full.problem, full.space, null.space, null.optimum)
    weights = allow_for_confounding(full, vanished, weights)
    return max(statistic, 0.0), chi2_tail(statistic, df + location_df + extra_df, weights), df
