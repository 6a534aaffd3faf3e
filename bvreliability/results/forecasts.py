"""The failures to come among the systems in service."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bvreliability._util import Array, listing, one_of
from bvreliability.distributions.law import WORKS
from bvreliability.errors import EstimationWarning, warn
from bvreliability.inference import forecasting
from bvreliability.inference.bounds import SIDES, Choice, two_sided
from bvreliability.inference.fit import Fit
from bvreliability.inference.limits import NoRegion
from bvreliability.inference.quantities import predict
from bvreliability.inference.risks import Risk, may_work
from bvreliability.results.fleets import read_fleet
from bvreliability.results.requests import ages_of

if TYPE_CHECKING:
    from bvreliability.results.mle import Results


class Forecast:
    """The failures to come in a fleet, as `Results.forecast` returns them.

    Attributes
    ----------
    probability : pandas.DataFrame
        The chance of having failed within each horizon: a row for each system that may still work,
        under its own label, and a column for each horizon. With weights, it is each system's.
    systems : int
        The number of systems that may still work, weights included.

    Examples
    --------
    The system that is most at risk:

    >>> import bvreliability as bvr
    >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
    >>> forecast = result.forecast(0.5)
    >>> print(forecast.systems, f"{forecast.probability[0.5].max():.3f}")
    11 0.409
    """

    def __init__(self, fit: Fit, choice: Choice, risk: Risk, labels: pd.Index) -> None:
        self._fit, self._choice, self.systems = fit, choice, risk.records.nobs
        self._horizons, self._expected = pd.Index(risk.at, name="horizon"), np.zeros(len(risk.at))
        self._counts: list[forecasting.Count | None] = []
        chances = np.empty((0, len(risk.at)))
        if self.systems:
            distinct, kinds = risk.distinct()
            weights, own = np.bincount(kinds, risk.records.frequencies), predict(fit, distinct)
            self._counts = forecasting.fleet_counts(fit, distinct, weights, own)
            self._expected, chances = weights @ own, own[kinds]
        self.probability = pd.DataFrame(chances, labels, self._horizons)

    def _limits(self, choice: Choice, level: float, side: str) -> Array:
        limits = np.tile([0.0, self.systems], (len(self._horizons), 1))
        for row, count in zip(limits, self._counts, strict=False):
            if count is None:
                row[:] = np.nan
                continue
            for end in SIDES[side]:
                row[int(end > 0)] = count.limit(choice, end, level / 2)
        return limits

    def summary_frame(self, alpha: float = 0.05, side: str = "both") -> pd.DataFrame:
        """Tabulate the number of failures, with limits for chance and the parameters' error.

        Parameters
        ----------
        alpha : float
            The level is ``1 - alpha``.
        side : {"both", "lower", "upper"}
            An interval, or one bound of level ``1 - alpha``, with the other end left open.

        Returns
        -------
        pandas.DataFrame
            `expected`, `pi_lower` and `pi_upper`, by horizon. Both limits belong to the interval.
            ``attrs["method"]`` and ``attrs["note"]`` are as for a prediction.

        Examples
        --------
        The spares that are enough, with 95% confidence:

        >>> import bvreliability as bvr
        >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
        >>> result.forecast(0.5).summary_frame(side="upper").loc[0.5].round(1).to_dict()
        {'expected': 3.6, 'pi_lower': 0.0, 'pi_upper': 7.0}
        """
        level, choice = two_sided(alpha, side), forecasting.checked(self._fit, self._choice)
        try:
            limits = self._limits(choice, level, side)
        except NoRegion:
            choice = choice.rougher("The likelihood has no clear peak")
            limits = self._limits(choice, level, side)
        if choice.is_unsafe:
            warn(str(choice.note))
        columns = {"expected": self._expected, "pi_lower": limits[:, 0], "pi_upper": limits[:, 1]}
        frame = pd.DataFrame(columns, self._horizons)
        frame.attrs = {"method": choice.method, "note": choice.note}
        return frame

    def __repr__(self) -> str:
        head = f"Failures among {self.systems} systems, with 95% prediction limits"
        return f"{head}\n{self.summary_frame()!r}"


def forecast(
    self: "Results", horizon: Any, fleet: Any = None, system: str = "parallel", **columns: Any
) -> Forecast:
    """Forecast which systems in service will fail, and how many.

    Nothing is repaired or replaced meanwhile. A failure that may have happened unseen, because a
    component's record ends before its partner's, counts as one to come.

    Parameters
    ----------
    horizon : float or array
        Numbers or durations. They count from each row's latest time.
    fleet : pandas.DataFrame, optional
        The systems in service, with the data's columns; by default the fitted data.
    system : {"parallel", "series", "component1", "component2"}
        Whose failure counts.
    **columns
        `times`, `status`, `censored`, `upper`, `entry`, `freq_weights` and `masked`, as for the
        model, where the fleet's differ from the data's.

    Returns
    -------
    Forecast

    Examples
    --------
    >>> import bvreliability as bvr
    >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
    >>> result.forecast([0.1, 0.5]).summary_frame().round(1).to_dict("list")
    {'expected': [0.8, 3.6], 'pi_lower': [0.0, 0.0], 'pi_upper': [3.0, 8.0]}
    """
    model, fit = self.model, self._fit
    one_of("system", system, WORKS)
    horizons = ages_of(model, "horizon", horizon)
    if not len(horizons) or np.isinf(horizons).any():
        raise ValueError(f"horizon must be one or more finite times; got {horizon!r}.")
    records, design, labels = read_fleet(model, fleet, columns)
    risk = Risk.of(fit.layout, design, records, model._options["resolution"], system, horizons)
    rows = np.flatnonzero(may_work(records, system))
    answer = Forecast(fit, self._choice, risk.take(rows), labels[rows])
    if (unknown := answer.probability.isna().any(axis=1).to_numpy()).any():
        warn(
            f"The forecast is NaN for {unknown.sum()} of {len(rows)} rows "
            f"({listing(labels[rows][unknown], 5)}), and so is the count. They need a parameter "
            "that the data do not determine, lack a covariate, or have a history that the fit "
            "rules out. Leave them out of the fleet, or fit a model with fewer parameters.",
            EstimationWarning,
        )
    return answer
