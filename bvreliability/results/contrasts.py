"""statsmodels' tests of linear restrictions, and the comparison of nested fits."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from bvreliability._util import Array, listing, quiet
from bvreliability.errors import DataError, warn
from bvreliability.inference.hypotheses import HALVES, boundary_weights, chi2_tail, quadratic_form
from bvreliability.inference.nesting import nesting_obstacle

if TYPE_CHECKING:
    from bvreliability.results.mle import Results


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


def warn_if_robust(self: "Results", what: str) -> None:
    """Warn that a likelihood method cannot use a sandwich covariance."""
    if self.cov_type in ("HC0", "cluster"):
        warn(
            f"{what} assumes independent systems and a correct model, so it ignores the robust "
            "covariance. A Wald test uses it."
        )


def _contrast(self: "Results", r_matrix: Any, cov_p: Any) -> tuple[Array, Array, Array]:
    """Return R @ params, q and a root of the covariance, with NaN rows where Wald fails."""
    fit = self._fit
    coefs, constants = parse_constraints(r_matrix, fit.layout.names)
    cov_factor = fit.slopes[:, None] * fit.linear_factor
    if cov_p is not None:
        sizes = np.sqrt(np.diag(cov_p))
        values, vectors = np.linalg.eigh(np.asarray(cov_p) / np.outer(sizes, sizes))
        cov_factor = sizes[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    if fit.optimum.location_error is not None:
        cov_factor[fit.layout.location] = np.nan
    # Only the parameters in a restriction may spoil it.
    used = coefs != 0
    effect = np.where(used, coefs * fit.params, 0.0).sum(axis=1)
    spread = np.where(used[:, :, None], coefs[:, :, None] * cov_factor, 0.0).sum(axis=1)
    return effect, constants, spread


@quiet
def t_test(
    self: "Results", r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
) -> ContrastResults:
    """Test linear restrictions on `params` one at a time.

    Parameters
    ----------
    r_matrix : str, array or tuple
        The restrictions, such as ``"alpha = beta, age = 0"``, as in statsmodels.
    cov_p : array, optional
        A covariance to use in place of the fit's.
    use_t : bool, optional
        Refer to Student's t and not to the normal distribution.

    Returns
    -------
    statsmodels.stats.contrast.ContrastResults

    Examples
    --------
    Do the two components differ while both work?

    >>> import bvreliability as bvr
    >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
    >>> test = result.t_test("alpha = beta")
    >>> print(f"{test.effect.item():.3f} +/- {test.sd.item():.3f}, p = {test.pvalue.item():.2f}")
    -0.129 +/- 0.531, p = 0.81
    """
    effect, constants, spread = _contrast(self, r_matrix, cov_p)
    sd, df = np.linalg.norm(spread, axis=1), self.df_resid
    if not (sd > 0).all():
        warn(f"Some restrictions have no z test, and give NaN: {_NOT_NORMAL}")
    z = np.where(sd > 0, (effect - constants) / sd, np.nan)
    if use_t:
        return ContrastResults(effect=effect, t=z, sd=sd, df_denom=df)
    return ContrastResults(effect=effect, statistic=z, sd=sd, df_denom=df, distribution="norm")


@quiet
def wald_test(
    self: "Results",
    r_matrix: Any,
    cov_p: Any = None,
    invcov: Any = None,
    use_f: bool | None = None,
    df_constraints: int | None = None,
    scalar: bool = True,
) -> ContrastResults:
    """Test linear restrictions on `params` jointly.

    Parameters
    ----------
    r_matrix : str, array or tuple
        The restrictions, as for `t_test`.
    cov_p : array, optional
        A covariance to use in place of the fit's.
    invcov : array, optional
        The inverse covariance of the restrictions, to use in place of the computed one.
    use_f : bool, optional
        Refer to the F and not to the chi-square distribution.
    df_constraints : int, optional
        The degrees of freedom; by default the number of restrictions.
    scalar : bool
        Accepted for statsmodels' sake; the statistic is always a scalar.

    Returns
    -------
    statsmodels.stats.contrast.ContrastResults

    Examples
    --------
    This sample was simulated with alpha = 1 and beta = 1.2:

    >>> import bvreliability as bvr
    >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
    >>> test = result.wald_test("alpha = 1, beta = 1.2")
    >>> print(f"{float(test.statistic):.3f}, p = {float(test.pvalue):.3f}")
    0.018, p = 0.991
    """
    effect, constants, spread = _contrast(self, r_matrix, cov_p)
    if not np.isfinite(spread).all():
        raise ValueError(f"The Wald test is invalid here: {_NOT_NORMAL}")
    gap, df = effect - constants, df_constraints or len(effect)
    statistic = quadratic_form(gap, spread) if invcov is None else float(gap @ invcov @ gap)
    if use_f:
        return ContrastResults(F=statistic / df, df_denom=self.df_resid, df_num=df)
    return ContrastResults(
        chi2=statistic, df_denom=df, statistic=statistic, distribution="chi2", distargs=(df,)
    )


def wald_test_terms(
    self: "Results",
    skip_single: bool = False,
    extra_constraints: Sequence[tuple[str, Any]] | None = None,
    combine_terms: Sequence[str] | None = None,
    scalar: bool = True,
) -> WaldTestResults:
    """Test each term of every formula, with all its columns together.

    Parameters
    ----------
    skip_single : bool
        Leave out terms of one column.
    extra_constraints : list of (str, restriction), optional
        Further named tests.
    combine_terms : list of str, optional
        For each string, a joint test of all terms whose name contains it.
    scalar : bool
        Accepted for statsmodels' sake; statistics are always scalars.

    Returns
    -------
    statsmodels.stats.contrast.WaldTestResults

    Examples
    --------
    A term of two columns gets one test, on 2 degrees of freedom:

    >>> import bvreliability as bvr
    >>> formula = "Surv(time1, status1) + Surv(time2, status2) ~ type + bs(age, df=2, degree=1)"
    >>> data = bvr.datasets.load("retinopathy")
    >>> result = bvr.FreundCensored.from_formula(formula, data, resolution=1).fit()
    >>> result.wald_test_terms().table["pvalue"].round(3).to_dict()
    {'type': 0.627, 'bs(age, df=2, degree=1)': 0.561}
    """
    layout = self._fit.layout
    terms = {
        block.label(name): np.eye(layout.size)[span][columns]
        for block, span in zip(self.model._covariates, layout.spans, strict=True)
        for name, columns in block.terms.items()
    }
    tests = [(name, rows) for name, rows in terms.items() if len(rows) > 1 or not skip_single]
    for part in combine_terms or []:
        if not (matching := [rows for name, rows in terms.items() if part in name]):
            raise ValueError(f"No term contains {part!r}. The terms are {listing(terms)}.")
        tests.append((part, np.vstack(matching)))
    tests += extra_constraints or []
    if not tests:
        raise ValueError(
            "There are no terms to test. For the family's own hypotheses, use test_symmetry() "
            "and test_independence()."
        )
    figures = []
    for name, rows in tests:
        spread = _contrast(self, rows, None)[2]
        if np.isnan(spread).any():
            warn(f"{name} has no Wald test, and gives NaN: {_NOT_NORMAL}")
            figures.append((np.nan, np.nan, len(spread)))
        else:
            test = self.wald_test(rows)
            figures.append((float(test.statistic), float(test.pvalue), len(spread)))
    columns = ["statistic", "pvalue", "df_constraint"]
    table = pd.DataFrame(figures, [name for name, _ in tests], columns)
    return WaldTestResults(None, "chi2", None, table=table)


def t_test_pairwise(self: "Results", *args: Any, **kwargs: Any) -> None:
    """Not available: use `t_test` on the coefficients' names."""
    raise NotImplementedError(
        "t_test_pairwise is not available for these models. Name the contrasts instead, as in "
        "t_test('g[T.b] = g[T.c]')."
    )


@quiet
def compare_lr_test(self: "Results", restricted: Any) -> tuple[float, float, int]:
    """Test this fit against one nested in it, by their likelihood ratio.

    Where the restricted fit has a parameter at 0, or lacks the shock, the reference is the
    half-and-half mixture of chi-squares.

    Parameters
    ----------
    restricted : Results
        A smaller model fitted to the same rows.

    Returns
    -------
    statistic, pvalue : float
    df : int

    Examples
    --------
    Is the Weibull shape needed?

    >>> import bvreliability as bvr
    >>> data = bvr.datasets.load("retinopathy")
    >>> weibull = bvr.FreundCensored(data, baseline="weibull", resolution=1).fit()
    >>> exponential = bvr.FreundCensored(data, resolution=1).fit()
    >>> statistic, pvalue, df = weibull.compare_lr_test(exponential)
    >>> print(f"{statistic:.2f} on {df} df, p = {pvalue:.4f}")
    14.18 on 1 df, p = 0.0002
    """
    if not isinstance(restricted, type(self)):
        raise TypeError(f"restricted must be the result of fit(); got {type(restricted).__name__}.")
    full, small = self._fit, restricted._fit
    if self.model._facts["fingerprint"] != restricted.model._facts["fingerprint"]:
        raise DataError(
            f"The two fits use different rows ({self.model.nobs} and {restricted.model.nobs} "
            "systems), or read them differently (time unit, resolution, unknown_time, entry). "
            "Fit both to the same rows; drop those with missing covariates first."
        )
    df = full.space.dimension - small.space.dimension
    if df <= 0:
        raise ValueError("restricted must have fewer free parameters than this fit.")
    if not (full.optimum.reached_top and small.optimum.reached_top):
        raise DataError("One of the fits did not reach a maximum, so they cannot be compared.")
    reason, boundary = nesting_obstacle(full, small)
    statistic = 2 * (self.llf - restricted.llf)
    if reason or statistic < -1e-6:
        raise ValueError(f"The fits are not nested: {reason or 'the smaller one fits better'}.")
    warn_if_robust(self, "This test")
    # A location found at the first failure gains as much as two ordinary parameters.
    edge = full.optimum.location_error is not None and small.optimum.location_error is None
    weights: tuple[float, ...] = HALVES if boundary else (1.0,)
    if boundary and restricted.model is self.model:
        weights = boundary_weights(full.problem, full.space, small.space, small.optimum)
    return max(statistic, 0.0), chi2_tail(statistic, df + edge, weights), df


_NOT_NORMAL = (
    "a parameter involved is on the boundary, fixed, undetermined, out of floating-point range, or "
    "a location. Use fit_constrained() and compare_lr_test()."
)
