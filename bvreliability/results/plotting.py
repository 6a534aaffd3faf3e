"""The plots of a fit: tables are made here and drawn by `bvreliability.plots`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bvreliability import plots
from bvreliability._util import Array, fraction, one_of, quiet
from bvreliability.distributions.law import WORKS, Life
from bvreliability.errors import DataError, warn
from bvreliability.inference import nonparametric, positions
from bvreliability.inference.bounds import Bounded
from bvreliability.inference.derived import GENERAL
from bvreliability.inference.goodness import CURVES, average_reliability, cause_specific
from bvreliability.inference.profile import Profile
from bvreliability.inference.quantities import Quantity, predict
from bvreliability.results.requests import request

if TYPE_CHECKING:
    from bvreliability.results.mle import Results

_SEARCHED = 9  # times at which a band's limits are searched for


def _time_label(self: "Results") -> str:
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


def _observed_curve(self: "Results", system: str) -> pd.Series | None:
    records = self._fit.problem.records
    if nonparametric.obstacle(records) or not nonparametric.visible(records, system):
        return None
    by_states = system == "parallel" and nonparametric.has_unwatched(records)
    steps, curve, last = nonparametric.reliability_curve(records, system, by_states)
    levels = np.append(1.0, curve)
    name = "Aalen-Johansen" if by_states else "Kaplan-Meier"
    return pd.Series(np.append(levels, levels[-1]), [0.0, *steps, last], name=name)


def _bands(self: "Results", quantity: Quantity, alpha: float) -> list[pd.DataFrame]:
    """Return each row's curve and limits. Those that need a search are interpolated.

    The curve is a reliability, or else a share failed at times that are even in their logs.
    """
    falls = quantity.which == "reliability"
    times, order = quantity.at, np.unique(quantity.at[(quantity.at > 0) & (quantity.at < np.inf)])
    few = self._choice.method != "delta" and len(order) > _SEARCHED
    if few:
        places = np.linspace(0, 1, _SEARCHED) ** (2 if falls else 1) * (len(order) - 1)
        origin = float(
            np.squeeze(self._fit.layout.law(self._fit.optimum.theta, quantity.design).origin)
        )
        around = origin * np.array(
            [0.6, 0.8, 0.9, 0.95, 0.98, 1, 1.02, 1.05, 1.1]
        )  # where it bends
        order = np.union1d(order[np.round(places).astype(int)], around[around > 0])
    bounded = Bounded.by_default(
        self._fit, replace(quantity, at=order) if few else quantity, self._choice
    )
    ends, value = bounded.ends(alpha, "both"), predict(self._fit, quantity)
    if bounded.choice.is_unsafe:
        warn(str(bounded.choice.note))
    if few:
        ends = [end if falls else 1 - end for end in ends]
        ends = [np.array([_joined(order, row, times) for row in end]) for end in ends]
        ends = [end if falls else 1 - end for end in ends]
    columns = {
        "predicted": value,
        "ci_lower": np.minimum(ends[0], value),
        "ci_upper": np.maximum(ends[1], value),
    }
    return [pd.DataFrame({k: v[i] for k, v in columns.items()}, times) for i in range(len(value))]


def _joined(known: Array, levels: Array, times: Array) -> Array:
    """Interpolate a reliability, as the log cumulative hazard against log time where it can be."""
    from scipy.interpolate import PchipInterpolator

    straight = np.interp(times, np.append(0.0, known), np.append(1.0, levels))
    inside = (levels > 0) & (levels < 1)
    if inside.sum() < 2:
        return straight
    with np.errstate(all="ignore"):
        curve = PchipInterpolator(
            np.log(known[inside]), np.log(-np.log(levels[inside])), extrapolate=False
        )
        smooth = np.exp(-np.exp(curve(np.log(times))))
    return np.where(np.isnan(smooth), straight, smooth)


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
            zip(_curve_labels(asked.rows), _bands(self, asked.quantity, alpha), strict=True)
        )
    comparable = fit.data is not None and (exog is None or not fit.layout.blocks)
    observed = _observed_curve(self, system) if comparable else None
    return plots.reliability(curves, observed, system, _time_label(self), 1 - alpha, ax)


def _points(self: "Results", system: str) -> pd.Series | str:
    """Return the plotting positions, or why there are none."""
    records = self._fit.problem.records
    if reason := positions.obstacle(records, system):
        return reason
    times, failed, name = positions.positions(records, system)
    return pd.Series(failed, times, name=name) if len(times) else "no failure can be placed"


def _probability_panel(
    self: "Results", kind: str, system: str, points: pd.Series, alpha: float, ax: Any
) -> Any:
    fit, records = self._fit, self._fit.problem.records
    age = 0.0 if records.entry is None else float(records.entry.min())
    last = max(records.time.max(), points.index[-1])
    times = np.geomspace(max(points.index[0] / 1.5, age * (1 + 1e-6)), 1.3 * last, 97)
    rows, counts = fit.problem.distinct_rows()
    design, life = [x[:, rows] for x in fit.problem.design], Life(system, age)
    quantity = Quantity(fit.layout, design, "cdf", life, times - age)
    title = f": {self.model._labels[int(system[-1]) - 1]}" if system[-1] in "12" else ""
    if apart := positions.is_cause_specific(records, system):
        quantity = positions.CauseSpecific(fit.layout, design, GENERAL, life, times - age)
        title += ", while both work"
    if design:
        average = counts @ predict(fit, quantity) / counts.sum()
        if apart:  # the points then estimate the hazard among those in which both still work
            i, ages = int(system[-1]) - 1, np.append(age, times)
            left = quiet(cause_specific)(fit.problem, fit.optimum.theta, i, ages)
            average = np.where(np.isnan(average), np.nan, 1 - left[1:] / left[0])
        curves = {"Fit, averaged over covariates": pd.DataFrame({"predicted": average}, times)}
    else:
        curves = {"Fit": _bands(self, quantity, alpha)[0].set_axis(times)}
    xlabel = _time_label(self) + (f", given that both work at {age:g}" if age else "")
    return plots.probability(curves, points, kind, (system, title), xlabel, 1 - alpha, ax)


def plot_probability(
    self: "Results",
    kind: str = "weibull",
    system: str | None = None,
    *,
    alpha: float = 0.05,
    ax: Any = None,
) -> Any:
    """Plot the failures on probability paper, with the fitted curve and its pointwise band.

    The points allow for censoring, intervals, weights and late entry. Where records end at the
    first failure, a component's points and curve are those of its hazard while both work. With
    covariates the curve is the average over the sample, which has no band.

    Parameters
    ----------
    kind : {"weibull", "lognormal"}
        The distribution that the axes make a straight line.
    system : {"parallel", "series", "component1", "component2", "all"}, optional
        Whose life, or a panel for each. By default parallel, or series where records end at the
        first failure.
    alpha : float
        The band's level is ``1 - alpha``.
    ax : matplotlib.axes.Axes, or an array of 4 for "all", optional
        Where to draw; by default a new figure. Heights are in percent.

    Returns
    -------
    matplotlib.axes.Axes, or the matplotlib.figure.Figure for "all"

    Examples
    --------
    >>> import bvreliability as bvr
    >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
    >>> ax = result.plot_probability("lognormal", "component1")
    >>> ax.get_title(), ax.get_ylabel()
    ('Component 1: time1', 'Percent failed (Lognormal scale)')
    """
    one_of("kind", kind, plots.PAPERS)
    fraction("alpha", alpha)
    if system is None:
        system = "series" if self._fit.problem.records.ends_at_first_failure else "parallel"
    if one_of("system", system, (*WORKS, "all")) != "all":
        if isinstance(points := _points(self, system), str):
            raise DataError(
                f"There are no plotting positions for system={system!r}: {points}. Try another "
                "system, or plot_reliability for the fit alone."
            )
        return _probability_panel(self, kind, system, points, alpha, ax)
    found = {name: _points(self, name) for name in CURVES}
    axes = plots.panel(ax, 2, 2)
    for one, (name, points) in zip(axes, found.items(), strict=True):
        if isinstance(points, str):
            plots.excuse(name, f"No plotting positions: {points}.", one)
        else:
            _probability_panel(self, kind, name, points, alpha, one)
    return axes[0].figure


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
