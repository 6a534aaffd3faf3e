"""Confidence intervals for the parameters."""

import numpy as np
from scipy.special import ndtri

from bvreliability._util import Array, quiet
from bvreliability.inference.fit import Fit

FAINT = 3.0  # a standard error this many times the estimate


@quiet
def wald_limits(fit: Fit, alpha: float, *, log: bool) -> Array:
    """Return limits of shape (parameters, 2), symmetric on the log or the natural scale.

    An estimate of 0, a diverging one and a location get likelihood limits instead.
    """
    layout = fit.layout
    half = ndtri(1 - alpha / 2) * np.outer(fit.linear_errors, [-1, 1])
    limits = fit.params[:, None] + fit.slopes[:, None] * half
    if log:
        limits[layout.logged] = np.exp(fit.linear[:, None] + half)[layout.logged]
        for j in np.flatnonzero(layout.unlogged):
            limits[j] = fit.params[j] * np.exp(half[j] / fit.params[j])
        # Just off the boundary the log scale gives limits of 0 and infinity, which say nothing.
        faint = (np.linalg.norm(fit.cov_factor, axis=1) > FAINT) & ~fit.irregular
        for i in np.flatnonzero(faint & layout.linked("log")).tolist():
            limits[i] = profile_limit(fit, i, alpha, "chi2")
    for i in np.flatnonzero(fit.irregular & ~np.isnan(fit.params)).tolist():
        limits[i] = profile_limit(fit, i, alpha, "poisson")
    if layout.location is not None and not fit.irregular[layout.location]:
        limits[layout.location] = profile_limit(fit, layout.location, alpha, "location")
    return limits


@quiet
def profile_limits(fit: Fit, alpha: float) -> Array:
    """Return profile-likelihood limits of shape (parameters, 2)."""
    layout = fit.layout
    rules = ["location" if j == layout.location else "chi2" for j in range(layout.size)]
    return np.array([profile_limit(fit, j, alpha, rule) for j, rule in enumerate(rules)])


def profile_limit(
    fit: Fit, j: int, alpha: float, rule: str, sides: tuple[int, ...] = (-1, 1)
) -> Array:
    """Return one parameter's likelihood limits; an end that is not in `sides` is left open."""
    layout = fit.layout
    if fit.fixed[j]:
        return np.full(2, fit.params[j])
    if fit.optimum.unbounded and fit.runaway[j]:
        return np.full(2, np.nan)
    matrix, offset = layout.affine
    ends = np.array(
        [
            side * np.inf
            if fit.linear[j] == side * np.inf or side not in sides
            else fit.limit(matrix[j], side, alpha, rule)[0] + offset[j]
            for side in (-1, 1)
        ]
    )
    if layout.logged[j]:
        return np.exp(ends)
    return np.maximum(ends, 0.0) if j < len(layout.base) else ends
