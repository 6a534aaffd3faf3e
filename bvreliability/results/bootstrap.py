"""The result of a bootstrap."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bvreliability._util import Array, fraction, quiet
from bvreliability.errors import DataError, warn
from bvreliability.inference import prediction
from bvreliability.inference.intervals import wald_limits
from bvreliability.inference.resampling import percentiles
from bvreliability.results.predictions import Prediction, Request, request

_WORRYING_SHARE = 0.05


class BootstrapResults:
    """Refits of a model to new samples, as `bootstrap` returns them.

    Attributes
    ----------
    params : pandas.Series
        The original estimates.
    reps : int
        The replicates drawn.
    n_failed : int
        Those that gave no estimate. They are left out of everything here.
    """

    def __init__(self, results: Any, points: Array, reps: int) -> None:
        self._results, self._estimate, self._points = results, results._estimate, points
        self.params, self.reps, self.n_failed = results.params, reps, reps - len(points)
        if len(points) < 2:
            raise DataError(f"Only {len(points)} of {reps} bootstrap replicates gave an estimate.")
        if self.n_failed > _WORRYING_SHARE * reps:
            warn(
                f"{self.n_failed} of {reps} bootstrap replicates gave no estimate and were left "
                'out, which biases the intervals. Prefer conf_int(method="profile").'
            )

    @cached_property
    @quiet
    def replicates(self) -> pd.DataFrame:
        """The estimates of each replicate."""
        layout = self._estimate.layout
        values = layout.natural(layout.linear(self._points))
        values[:, np.isnan(self._estimate.params)] = np.nan
        return pd.DataFrame(values, columns=self.params.index)

    @property
    @quiet
    def bse(self) -> pd.Series:
        """The standard deviations of the replicates."""
        return self.replicates.std().where(~self._estimate.irregular)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return percentile intervals.

        The bootstrap is invalid for a location and for an estimate on the boundary, so those keep
        their likelihood intervals.
        """
        estimate = self._estimate
        limits = np.column_stack(percentiles(self.replicates.to_numpy(), fraction("alpha", alpha)))
        special = estimate.irregular.copy()
        if estimate.layout.mu is not None:
            special[estimate.layout.mu] = True
        if special.any():
            limits[special] = wald_limits(estimate, alpha, log=True)[special]
        return pd.DataFrame(limits, self.params.index)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each estimate with its bootstrap bias, standard error and interval."""
        limits = self.conf_int(alpha)
        bias = self.replicates.mean() - self.params
        columns = {"estimate": self.params, "bias": bias, "se": self.bse}
        return pd.DataFrame(columns | {"ci_lower": limits[0], "ci_upper": limits[1]})

    def get_prediction(
        self,
        exog: Any = None,
        *,
        which: str = "reliability",
        times: Any = None,
        system: str = "parallel",
        q: Any = None,
        age: float | None = None,
        state: str = "both",
    ) -> Prediction:
        """Predict with percentile limits from these replicates; arguments as for `predict`."""
        return self._predict(
            request(self._results.model, exog, which, times, system, q, age, state)
        )

    @quiet
    def _predict(self, asked: Request) -> Prediction:
        estimate, quantity, points = self._estimate, asked.quantity, self._points.copy()
        value = prediction.predict(estimate, quantity)
        spread = quantity.values(points).std(axis=0, ddof=1)
        if (j := estimate.layout.mu) is not None:
            points[:, j] = estimate.fit.point[j]  # the location enters through its own limits
        draws = quantity.values(points)

        def limits(alpha: float) -> tuple[Array, Array]:
            return prediction.with_irregular(
                estimate, quantity, value, percentiles(draws, alpha), alpha
            )

        error = np.where(np.isfinite(value), np.where(np.isnan(spread), np.inf, spread), np.nan)
        return Prediction(asked, value, error, limits, "bootstrap", self.n_failed)

    def __repr__(self) -> str:
        title = f"Bootstrap of {self.reps} replicates ({self.n_failed} failed)"
        return f"{title}\n{self.summary_frame()!r}"
