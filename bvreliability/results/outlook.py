"""`Outlook`, the forecast for a fleet of repaired pairs."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bvreliability._util import one_of
from bvreliability.data.frames import require_frame
from bvreliability.distributions.law import Life
from bvreliability.errors import DataError, warn
from bvreliability.inference.fit import Fit
from bvreliability.inference.histories.fleet_outlook import FleetTotal, count_limit
from bvreliability.inference.intervals.choice import SIDES, IntervalMethod, two_sided
from bvreliability.inference.prediction.quantities import predict
from bvreliability.results.requests import ages_of, what_ifs


class Outlook:
    """The outages or failures to come in a fleet, as `RepairResults.forecast` returns them.

    Attributes
    ----------
    expected : pandas.DataFrame
        Each system's expected number, with a column for each horizon. Where it is simulated, the
        sum over the fleet is more accurate than one system's figure.
    systems : int
        The number of systems.
    note : str or None
        What the forecast assumes or leaves out, such as the outages during planned work.

    Examples
    --------
    The stations most likely to need a spare within 90 days:

    >>> import bvreliability as bvr
    >>> pumps = bvr.datasets.load("pumps")
    >>> result = bvr.RepairablePair(pumps, dependence=("load", "shock"), identical=True).fit()
    >>> result.forecast(90, which="failures").expected[90].nlargest(2).round(1).to_dict()
    {'S13': 0.4, 'S51': 0.4}
    """

    def __init__(
        self,
        fit: Fit,
        choice: IntervalMethod,
        total: FleetTotal,
        labels: pd.Index,
        note: str | None,
    ) -> None:
        self._fit, self._choice, self._total, self.note = fit, choice, total, note
        theta = fit.optimum.theta if total.stand_in is None else total.stand_in
        counts = total.expected(theta)
        if fit.optimum.flat.size and np.isnan(predict(fit, replace(total, aim=np.inf))).any():
            counts = counts * np.nan
            warn("The forecast is NaN: it needs a parameter that the data do not determine.")
        self.expected = pd.DataFrame(counts, labels, pd.Index(total.at, name="horizon"))
        self.systems = int(total.weights.sum())

    def summary_frame(self, alpha: float = 0.05, side: str = "both") -> pd.DataFrame:
        """Tabulate the fleet's count, with limits for chance and the parameters' error.

        Parameters
        ----------
        alpha : float
            1 less the level.
        side : {"both", "lower", "upper"}
            An interval, or one bound.

        Returns
        -------
        pandas.DataFrame
            `expected`, `pi_lower` and `pi_upper`, for each horizon.

        Examples
        --------
        >>> import bvreliability as bvr
        >>> pumps = bvr.datasets.load("pumps")
        >>> result = bvr.RepairablePair(pumps, dependence=("load", "shock"), identical=True).fit()
        >>> table = result.forecast(365).summary_frame(side="upper")
        >>> table.loc[365].round().to_dict()
        {'expected': 4.0, 'pi_lower': 0.0, 'pi_upper': 7.0}
        """
        tail, total = two_sided(alpha, side) / 2, self._total
        choice, means = self._choice.feasible(self._fit), total.weights @ self.expected.to_numpy()
        limits = np.tile([0.0, np.inf], (len(means), 1)) + 0 * means[:, None]
        for column in np.flatnonzero(~np.isnan(means)):
            for end in SIDES[side]:
                cell = replace(total, at=total.at[[column]])
                limits[column, int(end > 0)] = count_limit(
                    self._fit, choice, cell, means[column], end, tail
                )
        choice.warn_if_unsafe()
        columns = {"expected": means, "pi_lower": limits[:, 0], "pi_upper": limits[:, 1]}
        frame = pd.DataFrame(columns, self.expected.columns)
        frame.attrs = {"method": choice.method, "note": choice.note}
        return frame

    def __repr__(self) -> str:
        head = (
            f"{self._total.which.title()} among {self.systems} systems, with 95% prediction limits"
        )
        return "\n".join(filter(None, [head, repr(self.summary_frame()), self.note]))


def fleet_total(
    model: Any, horizon: Any, fleet: Any, which: str, downtime: Any, replace_at: Any
) -> tuple[FleetTotal, pd.Index]:
    """Check the arguments of `forecast`; return the quantity, and the systems' labels."""
    one_of("which", which, ("outages", "failures"))
    horizons = ages_of(model, "horizon", horizon)
    if not len(horizons) or np.isinf(horizons).any():
        raise ValueError(f"horizon must be one or more finite times; got {horizon!r}.")
    if fleet is not None:
        problem, labels = model._problem_for(require_frame(fleet, "fleet"))
    elif model._data is None:
        raise DataError("The fitted history was dropped by remove_data. Pass it as fleet=.")
    else:
        problem, labels = model._problem, model._systems
    changes = what_ifs(model, which, downtime, replace_at)
    return FleetTotal(model._layout, [], which, Life(), horizons, *changes, fleet=problem), labels
