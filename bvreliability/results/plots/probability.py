"""Probability plots of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bvreliability import plots
from bvreliability._util import quiet
from bvreliability.data.records import Records
from bvreliability.distributions.law import Life
from bvreliability.errors import DataError
from bvreliability.inference.bootstrap.fitted_curves import while_both_work
from bvreliability.inference.bootstrap.goodness_of_fit import CURVES
from bvreliability.inference.fit import Fit
from bvreliability.inference.intervals.choice import IntervalMethod
from bvreliability.inference.nonparametric import plotting_positions
from bvreliability.inference.nonparametric.plotting_positions import CauseSpecific
from bvreliability.inference.prediction.cubature import rows_to_plot
from bvreliability.inference.prediction.derived import GENERAL
from bvreliability.inference.prediction.quantities import predict
from bvreliability.results.plots.curves import averaged_over, bands, time_label


def plotting_points(records: Records, system: str) -> pd.Series | str:
    """Return the plotting positions, or why there are none."""
    if reason := plotting_positions.obstacle(records, system):
        return reason
    times, failed, name = plotting_positions.positions(records, system)
    return pd.Series(failed, times, name=name) if len(times) else "no failure can be placed"


@dataclass(frozen=True)
class ProbabilityPlot:
    """A fit on `kind` paper, with no band if `alpha` is None. `names` are the components'."""

    model: Any
    fit: Fit
    choice: IntervalMethod
    kind: str
    alpha: float | None
    names: Sequence[str] = ()

    def draw(self, system: str, ax: Any) -> Any:
        """Draw one system, or a panel for each if `system` is "all"."""
        records = self.fit.problem.records
        if system != "all":
            if isinstance(points := plotting_points(records, system), str):
                raise DataError(
                    f"There are no plotting positions for system={system!r}: {points}. Try another "
                    "system, or plot_reliability for the fit alone."
                )
            return self.panel(system, points, ax)
        axes = plots.panel(ax, 2, 2)
        for panel_ax, name in zip(axes, CURVES, strict=True):
            if isinstance(points := plotting_points(records, name), str):
                plots.excuse(name, f"No plotting positions: {points}.", panel_ax)
            else:
                self.panel(name, points, panel_ax)
        return axes[0].figure

    def panel(self, system: str, points: pd.Series, ax: Any) -> Any:
        """Draw one system's plotting positions, with the fitted curve."""
        fit, records, alpha = self.fit, self.fit.problem.records, self.alpha
        age = 0.0 if records.entry is None else float(records.entry.min())
        last = max(records.time.max(), points.index[-1])
        times = np.geomspace(max(points.index[0] / 1.5, age * (1 + 1e-6)), 1.3 * last, 97)
        own_ages, life = records.ages is not None, Life(system, age)
        fleet = rows_to_plot(fit, own_ages)
        quantity = fleet.quantity(fit.layout, "cdf", life, times - age)
        if fleet.design and age:  # each row's life is conditional on its own survival to that age
            quantity = replace(quantity, shares=None)
        names = self.names or self.model._labels
        title = f": {names[int(system[-1]) - 1]}" if system[-1] in "12" else ""
        if by_cause := plotting_positions.is_cause_specific(records, system):
            quantity = CauseSpecific(fit.layout, fleet.design, GENERAL, life, times - age)
            title += ", while both work"
        if fleet.design or own_ages:
            average = predict(fit, quantity)
            average = average[0] if len(average) == 1 else fleet.shares @ average
            if by_cause:  # the points then estimate the hazard while both components work
                law, i = fleet.law(fit.layout, fit.optimum.theta), int(system[-1]) - 1
                surviving = quiet(while_both_work)(law, fleet.shares, i, np.append(age, times))
                average = np.where(np.isnan(average), np.nan, 1 - surviving[1:] / surviving[0])
            curves = {averaged_over(fit): pd.DataFrame({"predicted": average}, times)}
        elif alpha is None:
            curves = {"Fit": pd.DataFrame({"predicted": predict(fit, quantity)[0]}, times)}
        else:
            curves = {"Fit": bands(fit, quantity, alpha, self.choice)[0].set_axis(times)}
        xlabel = time_label(self.model) + (f", given that both work at {age:g}" if age else "")
        xlabel += ", since entry" * own_ages
        level = 1 - (alpha or 0)
        return plots.probability(curves, points, self.kind, (system, title), xlabel, level, ax)
