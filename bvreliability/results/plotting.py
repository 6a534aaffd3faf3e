"""The plots of a fit: tables are made here and drawn by `bvreliability.plots`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bvreliability import plots
from bvreliability._util import fraction, one_of, quiet
from bvreliability.distributions.law import WORKS
from bvreliability.errors import DataError
from bvreliability.inference import nonparametric
from bvreliability.inference.goodness import CURVES, average_reliability
from bvreliability.inference.profile import Profile
from bvreliability.results.bands import bands
from bvreliability.results.requests import request

if TYPE_CHECKING:
    from bvreliability.results.mle import Results


def time_label(self: "Results") -> str:
    """Name the time axis."""
    unit = self.model._options["time_unit"]
    return "Time" if unit is None else f"Time ({unit})"


def _curve_labels(rows: pd.Index | None) -> list[str]:
    """Name a curve for each row, numbering them all if labels repeat."""
    if rows is None:
        return ["Fit"]
    labels = [f"Row {label}" for label in rows]
    if len(set(labels)) == len(labels):
        return labels
    return [f"{label} ({i} of {len(labels)})" for i, label in enumerate(labels, 1)]


def observed_curve(self: "Results", system: str) -> pd.Series | None:
    """Return the steps of a system's product limit, if the records show it."""
    records = self._fit.problem.records
    if nonparametric.obstacle(records) or not nonparametric.visible(records, system):
        return None
    steps, curve, last, name = nonparametric.product_limit(records, system)
    levels = np.append(1.0, curve)
    return pd.Series(np.append(levels, levels[-1]), [0.0, *steps, last], name=name)


def plot_pairs(self: "Results", ax: Any = None) -> Any:
    """Plot the data: each system's two times, with censoring marks and the diagonal.

    Parameters
    ----------
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    The axes are named after the time columns:

    >>> import bvreliability as bvr
    >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
    >>> ax = result.plot_pairs()
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('Component 1: time1', 'Component 2: time2')
    """
    return self.model.plot_pairs(ax)


def plot_reliability(
    self: "Results",
    exog: Any = None,
    *,
    system: str = "parallel",
    times: Any = None,
    alpha: float = 0.05,
    ax: Any = None,
) -> Any:
    """Plot the fitted reliability with its pointwise band, over the Kaplan-Meier curve.

    Parameters
    ----------
    exog : pandas.DataFrame, optional
        Covariate rows to draw, each with its band. By default a model with covariates shows
        the average over the sample, which has no band.
    system : {"parallel", "series", "component1", "component2"}
        Whose reliability.
    times : array, optional
        Numbers or durations; by default from 0 to the last recorded time.
    alpha : float
        The band's level is ``1 - alpha``.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    The time to the first failure:

    >>> import bvreliability as bvr
    >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
    >>> ax = result.plot_reliability(system="series")
    >>> [line.get_label() for line in ax.lines]
    ['Fit, with 95% band', 'Kaplan-Meier']
    """
    one_of("system", system, WORKS)
    fit = self._fit
    if times is None:
        times = np.linspace(0, fit.problem.records.time.max(), 201)
    asked = request(self.model, exog, "reliability", times, system, None, None, "both")
    times, curves = asked.quantity.at, {}
    if not len(times):
        raise ValueError("times is empty. Give some, or leave it out.")
    if fit.layout.blocks and exog is None:
        average = average_reliability(fit.problem, fit.optimum.theta, system, times)
        curves["Fit, averaged over covariates"] = pd.DataFrame({"predicted": average}, times)
    else:
        curves = dict(
            zip(_curve_labels(asked.rows), bands(self, asked.quantity, alpha), strict=True)
        )
    comparable = fit.data is not None and (exog is None or not fit.layout.blocks)
    observed = observed_curve(self, system) if comparable else None
    return plots.reliability(curves, observed, system, time_label(self), 1 - alpha, ax)


def plot_diagnostics(self: "Results", ax: Any = None) -> Any:
    """Plot the fit against the data for both components, the first and the system failure.

    Parameters
    ----------
    ax : array of 4 matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import bvreliability as bvr
    >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
    >>> figure = result.plot_diagnostics()
    >>> for ax in figure.axes:
    ...     print(ax.get_title())
    Component 1
    Component 2
    First failure (series)
    System failure (parallel)
    """
    if reason := nonparametric.obstacle(self._fit.problem.records):
        raise DataError(f"There are no Kaplan-Meier curves to compare the fit with: {reason}.")
    axes = plots.panel(ax, 2, 2)
    for one, system in zip(axes, CURVES, strict=True):
        self.plot_reliability(system=system, ax=one)
    return axes[0].figure


@quiet
def plot_profile(self: "Results", param: str, *, alpha: float = 0.05, ax: Any = None) -> Any:
    """Plot the profile likelihood of one parameter, with its interval.

    Parameters
    ----------
    param : str
        The parameter's name.
    alpha : float
        The interval's level is ``1 - alpha``.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    A rate with few failures has a lopsided profile, which reaches far above the estimate:

    >>> import bvreliability as bvr
    >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
    >>> rates = result.plot_profile("beta_prime").lines[0].get_xdata()
    >>> print(f"{min(rates):.2f} < {result.params['beta_prime']:.2f} < {max(rates):.2f}")
    0.18 < 0.91 < 2.64
    """
    fit, layout = self._fit, self._fit.layout
    j = layout.names.index(one_of("param", param, layout.names))
    if fit.fixed[j] or not np.isfinite(fit.params[j]):
        raise DataError(f"{param} is fixed or has no finite estimate, so it has no profile.")
    row, offset = (part[j] for part in layout.affine)
    rule = "location" if j == layout.location else "chi2"
    profile = Profile(fit.problem, fit.space, fit.optimum, row)
    natural = np.exp if layout.logged[j] else np.asarray

    def ends(level: float) -> np.ndarray:
        lower = -np.inf if fit.zero[j] else fit.limit(row, -1, level, rule)[0]
        limits = [lower, fit.limit(row, 1, level, rule)[0]]
        return np.array(limits) + offset

    wide = ends(fraction("alpha", alpha) / 5)
    fallback = profile.centre + offset + np.array([-4, 4]) * profile.step
    wide = np.where(np.isfinite(natural(wide)), wide, fallback)
    grid = np.union1d(np.linspace(natural(wide[0]), natural(wide[1]), 41), fit.params[j])
    linear = np.maximum(np.log(grid), wide[1] - 30) if layout.logged[j] else grid
    drops = pd.Series([profile.drop(value - offset) for value in linear], grid, name=param)
    return plots.profile(drops, natural(ends(alpha)), fit.cutoff(alpha, rule), 1 - alpha, ax)
