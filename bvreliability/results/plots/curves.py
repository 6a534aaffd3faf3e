"""The curves in a fit's plots. They are computed here, and drawn by `bvreliability.plots`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bvreliability import plots
from bvreliability._util import Array, fraction, one_of
from bvreliability.data.records import Records
from bvreliability.distributions.law import Life
from bvreliability.errors import DataError
from bvreliability.inference.fit import Fit
from bvreliability.inference.intervals.choice import BoundedQuantity, IntervalMethod
from bvreliability.inference.intervals.profile import Profile
from bvreliability.inference.nonparametric import product_limit
from bvreliability.inference.prediction.cubature import rows_to_plot
from bvreliability.inference.prediction.quantities import Quantity, predict
from bvreliability.results.requests import Request

_KNOTS = 9  # times at which a band's limits are searched for; between them it is interpolated
# Further knots, as multiples of a failure-free time, around which a band bends sharply.
_AROUND_LOCATION = np.array([0.6, 0.8, 0.9, 0.95, 0.98, 1, 1.02, 1.05, 1.1])


def time_label(model: Any) -> str:
    """Name the time axis."""
    unit = model._options["time_unit"]
    return "Time" if unit is None else f"Time ({unit})"


def averaged_over(fit: Fit, subject: str = "Fit, averaged") -> str:
    """Name a curve that is the average over the sample's covariates and own ages."""
    kinds = ["covariates"] * bool(fit.layout.blocks)
    kinds += ["ages"] * (fit.problem.records.ages is not None)
    return f"{subject} over {' and '.join(kinds)}"


def _curve_labels(rows: pd.Index | None) -> list[str]:
    """Name a curve for each row, numbering them all if labels repeat."""
    if rows is None:
        return ["Fit"]
    labels = [f"Row {label}" for label in rows]
    if len(set(labels)) == len(labels):
        return labels
    return [f"{label} ({i} of {len(labels)})" for i, label in enumerate(labels, 1)]


def observed_curve(records: Records, system: str) -> pd.Series | None:
    """Return the steps of a system's product-limit (Kaplan-Meier) curve, if the records show it."""
    if product_limit.obstacle(records) or not product_limit.visible(records, system):
        return None
    steps, curve, last, name = product_limit.product_limit(records, system)
    levels = np.append(1.0, curve)
    return pd.Series(np.append(levels, levels[-1]), [0.0, *steps, last], name=name)


def bands(
    fit: Fit,
    quantity: Quantity,
    alpha: float,
    choice: IntervalMethod,
    bound: Callable[[Quantity], BoundedQuantity] | None = None,
    side: str = "both",
) -> list[pd.DataFrame]:
    """Return each row's curve and pointwise limits. Those that need a search are interpolated.

    The curve is a reliability, or else a fraction failed at times that are evenly spaced in their
    logs. `bound` gives limits in place of those by `choice`.
    """
    is_reliability, times = quantity.which == "reliability", quantity.at
    knots = np.unique(times[(times > 0) & (times < np.inf)])
    interpolated = (bound is not None or choice.method != "delta") and len(knots) > _KNOTS
    if interpolated:
        places = np.linspace(0, 1, _KNOTS) ** (2 if is_reliability else 1) * (len(knots) - 1)
        location = float(np.squeeze(quantity.law(fit.optimum.theta, quantity.design).origin))
        bends = location * _AROUND_LOCATION
        knots = np.union1d(knots[np.round(places).astype(int)], bends[bends > 0])
    bound = bound or partial(BoundedQuantity, fit, choice=choice)
    bounded = bound(replace(quantity, at=knots) if interpolated else quantity)
    ends, value = bounded.ends(alpha, side), predict(fit, quantity)
    bounded.choice.warn_if_unsafe()
    if interpolated:
        ends = [end if is_reliability else 1 - end for end in ends]
        ends = [np.array([_interpolate(knots, row, times) for row in end]) for end in ends]
        ends = [end if is_reliability else 1 - end for end in ends]
    cells = np.stack([value, np.minimum(ends[0], value), np.maximum(ends[1], value)], axis=-1)
    return [pd.DataFrame(row, times, ["predicted", "ci_lower", "ci_upper"]) for row in cells]


def _interpolate(knots: Array, levels: Array, times: Array) -> Array:
    """Interpolate a reliability, as the log cumulative hazard against log time where it can be."""
    from scipy.interpolate import PchipInterpolator

    straight = np.interp(times, np.append(0.0, knots), np.append(1.0, levels))
    inside = (levels > 0) & (levels < 1)
    if inside.sum() < 2:
        return straight
    with np.errstate(all="ignore"):
        log_hazards = np.log(-np.log(levels[inside]))
        curve = PchipInterpolator(np.log(knots[inside]), log_hazards, extrapolate=False)
        smooth = np.exp(-np.exp(curve(np.log(times))))
    return np.where(np.isnan(smooth), straight, smooth)


def reliability(
    model: Any,
    fit: Fit,
    choice: IntervalMethod,
    query: Request,
    averaged: bool,
    alpha: float,
    ax: Any,
) -> Any:
    """Draw the reliability of each row with its band, or else its average over the sample."""
    times, system = query.quantity.at, query.quantity.life.system
    own_ages, label = model._facts.get("own_ages", False), time_label(model)
    if averaged:
        fleet = rows_to_plot(fit, own_ages)
        average = predict(fit, fleet.quantity(fit.layout, "reliability", Life(system), times))[0]
        curves = {averaged_over(fit): pd.DataFrame({"predicted": average}, times)}
        label += ", since entry" * own_ages
    else:
        tables = bands(fit, query.quantity, alpha, choice)
        curves = dict(zip(_curve_labels(query.rows), tables, strict=True))
    comparable = fit.data is not None and (averaged or not (fit.layout.blocks or own_ages))
    observed = observed_curve(fit.problem.records, system) if comparable else None
    return plots.reliability(curves, observed, system, label, 1 - alpha, ax)


def profile(fit: Fit, param: str, alpha: float, ax: Any) -> Any:
    """Draw a parameter's profile log-likelihood, somewhat beyond its interval."""
    layout = fit.layout
    j = layout.names.index(one_of("param", param, layout.names))
    if fit.fixed[j] or not np.isfinite(fit.params[j]):
        raise DataError(f"{param} is fixed or has no finite estimate, so it has no profile.")
    row, offset = (part[j] for part in layout.affine)
    rule = "location" if j == layout.location else "chi2"
    likelihood = Profile(fit.problem, fit.space, fit.optimum, row)
    natural = np.exp if layout.logged[j] else np.asarray

    def ends(level: float) -> Array:
        lower = -np.inf if fit.zero[j] else fit.limit(row, -1, level, rule)[0]
        return np.array([lower, fit.limit(row, 1, level, rule)[0]]) + offset

    wide = ends(fraction("alpha", alpha) / 5)
    fallback = likelihood.centre + offset + np.array([-4, 4]) * likelihood.step
    wide = np.where(np.isfinite(natural(wide)), wide, fallback)
    grid = np.union1d(np.linspace(natural(wide[0]), natural(wide[1]), 41), fit.params[j])
    linear = np.maximum(np.log(grid), wide[1] - 30) if layout.logged[j] else grid
    drops = pd.Series([likelihood.drop(value - offset) for value in linear], grid, name=param)
    return plots.profile(drops, natural(ends(alpha)), fit.cutoff(alpha, rule), 1 - alpha, ax)
