"""The pointwise band around a fitted curve."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bvreliability._util import Array
from bvreliability.errors import warn
from bvreliability.inference.bounds import Bounded
from bvreliability.inference.quantities import Quantity, predict

if TYPE_CHECKING:
    from bvreliability.results.mle import Results

_SEARCHED = 9  # times at which a band's limits are searched for


def bands(
    self: "Results",
    quantity: Quantity,
    alpha: float,
    bound: Callable[[Quantity], Bounded] | None = None,
) -> list[pd.DataFrame]:
    """Return each row's curve and limits. Those that need a search are interpolated.

    The curve is a reliability, or else a share failed at times that are even in their logs.
    `bound` gives limits other than the fit's own.
    """
    falls = quantity.which == "reliability"
    times, order = quantity.at, np.unique(quantity.at[(quantity.at > 0) & (quantity.at < np.inf)])
    few = (bound is not None or self._choice.method != "delta") and len(order) > _SEARCHED
    if few:
        places = np.linspace(0, 1, _SEARCHED) ** (2 if falls else 1) * (len(order) - 1)
        origin = float(
            np.squeeze(self._fit.layout.law(self._fit.optimum.theta, quantity.design).origin)
        )
        around = origin * np.array(
            [0.6, 0.8, 0.9, 0.95, 0.98, 1, 1.02, 1.05, 1.1]
        )  # where it bends
        order = np.union1d(order[np.round(places).astype(int)], around[around > 0])
    bound = bound or partial(Bounded.by_default, self._fit, choice=self._choice)
    bounded = bound(replace(quantity, at=order) if few else quantity)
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
