"""The result of a bootstrap."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bvreliability._util import Array, one_of, quiet
from bvreliability.errors import DataError, warn
from bvreliability.inference.bootstrap.refitting import percentiles
from bvreliability.inference.bootstrap.sampling import CaseSampler, ParametricSampler, Sampler
from bvreliability.inference.fit import Fit
from bvreliability.inference.intervals import wald
from bvreliability.inference.intervals.choice import one_sided, two_sided
from bvreliability.inference.prediction import quantities
from bvreliability.results.predictions import Prediction
from bvreliability.results.requests import Request, request

_MOST_FAILED = 0.05  # the share of replicates that may fail without a warning


@quiet
def _standard_deviation(draws: Array) -> Array:
    return np.where(np.isinf(draws).any(axis=0), np.inf, draws.std(axis=0, ddof=1))


def _limits(
    fit: Fit, quantity: quantities.Quantity, value: Array, draws: Array, alpha: float
) -> tuple[Array, Array]:
    return wald.with_irregular(fit, quantity, value, percentiles(draws, alpha), alpha)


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
    n_diverged : int
        Those whose likelihood has no finite maximum. They count with their limits, 0 or infinite.
    replicates : pandas.DataFrame
        The estimates of each replicate.

    Examples
    --------
    The replicates give limits for any function of the parameters:

    >>> import bvreliability as bvr
    >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
    >>> boot = result.bootstrap(99, rng=0)
    >>> ratio = boot.replicates["alpha"] / boot.replicates["beta"]
    >>> ratio.quantile([0.05, 0.95]).round(2).tolist()
    [0.29, 2.22]
    """

    def __init__(self, model: Any, fit: Fit, refits: Array, reps: int) -> None:
        values, thetas, self._drift = refits
        self._model, self._fit, self._thetas = model, fit, thetas
        self.params = pd.Series(fit.params, model._names, copy=True)
        self.reps, self.n_failed = reps, reps - len(thetas)
        self.n_diverged = int(self._drift.any(axis=1).sum())
        self.replicates = pd.DataFrame(values, columns=self.params.index)
        if len(thetas) < 2:
            raise DataError(f"Only {len(thetas)} of {reps} bootstrap replicates gave an estimate.")
        if self.n_failed > _MOST_FAILED * reps:
            warn(
                f"{self.n_failed} of {reps} bootstrap replicates gave no estimate and were left "
                "out, which biases the intervals. Prefer the default limits."
            )

    @property
    def bse(self) -> pd.Series:
        """The standard deviations of the replicates; infinite if any replicate is."""
        spread = _standard_deviation(self.replicates.to_numpy())
        return pd.Series(np.where(self._fit.irregular, np.nan, spread), self.params.index)

    def conf_int(self, alpha: float = 0.05, *, side: str = "both") -> pd.DataFrame:
        """Return percentile intervals.

        The bootstrap is invalid for a location and for an estimate on the boundary, so those keep
        their likelihood intervals.

        Parameters
        ----------
        alpha : float
            The level is ``1 - alpha``.
        side : {"both", "lower", "upper"}
            An interval, or one bound of level ``1 - alpha``, with the other end left open.

        Returns
        -------
        pandas.DataFrame
            The lower limit in column 0 and the upper in column 1.

        Examples
        --------
        >>> import bvreliability as bvr
        >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
        >>> boot = result.bootstrap(99, rng=0)
        >>> boot.conf_int(0.1).loc["alpha"].round(2).tolist()
        [0.45, 1.99]
        """
        fit, level = self._fit, two_sided(alpha, side)
        limits = np.column_stack(percentiles(self.replicates.to_numpy(), level))
        by_likelihood = fit.irregular.copy()
        if fit.layout.location is not None:
            by_likelihood[fit.layout.location] = True
        if by_likelihood.any():
            limits[by_likelihood] = wald.wald_limits(fit, level, log=True)[by_likelihood]
        return pd.DataFrame(one_sided(fit, limits, alpha, side), self.params.index)

    @quiet
    def summary_frame(self, alpha: float = 0.05, *, side: str = "both") -> pd.DataFrame:
        """Return each estimate with its bootstrap bias, standard error and interval.

        Parameters
        ----------
        alpha : float
            The level is ``1 - alpha``.
        side : {"both", "lower", "upper"}
            An interval, or one bound of level ``1 - alpha``, with the other end left open.

        Returns
        -------
        pandas.DataFrame
            `estimate`, `bias`, `se`, `ci_lower` and `ci_upper`, by parameter.

        Examples
        --------
        >>> import bvreliability as bvr
        >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
        >>> boot = result.bootstrap(99, rng=0)
        >>> boot.summary_frame().loc["alpha", ["estimate", "bias", "se"]].round(2).to_dict()
        {'estimate': 1.03, 'bias': 0.09, 'se': 0.46}
        """
        limits = self.conf_int(alpha, side=side)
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
        age: Any = None,
        state: str = "both",
    ) -> Prediction:
        """Predict with percentile limits from these replicates, without refitting.

        Parameters
        ----------
        exog, which, times, system, q, age, state
            As for `Results.predict`.

        Returns
        -------
        Prediction

        Examples
        --------
        >>> import bvreliability as bvr
        >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
        >>> boot = result.bootstrap(99, rng=0)
        >>> boot.get_prediction(times=1).conf_int(0.1).round(2).tolist()
        [[0.45, 0.74]]
        """
        return self._predict(request(self._model, exog, which, times, system, q, age, state))

    @quiet
    def _predict(self, query: Request) -> Prediction:
        fit, quantity, thetas = self._fit, query.quantity, self._thetas.copy()
        value = quantities.predict(fit, quantity)
        draws = quantities.limiting_values(quantity, thetas, self._drift)
        spread = _standard_deviation(draws)
        if (j := fit.layout.location) is not None:
            thetas[:, j] = fit.optimum.theta[j]  # the location enters through its own limits
            draws = quantities.limiting_values(quantity, thetas, self._drift)
        limits = partial(_limits, fit, quantity, value, draws)
        error = np.where(np.isfinite(value), spread, np.nan)
        return Prediction(query, value, error, limits, "bootstrap", self.n_failed)

    def __repr__(self) -> str:
        title = f"Bootstrap of {self.reps} replicates ({self.n_failed} failed)"
        title += f"; {self.n_diverged} diverged" * bool(self.n_diverged)
        return f"{title}\n{self.summary_frame()!r}"


def choose_sampler(fit: Fit, method: str | None, censoring: Any, groups: Array | None) -> Sampler:
    """Check the arguments of `bootstrap`, and return what draws its samples."""
    if method is None:
        method = "systems" if censoring is None else "parametric"
    if not fit.optimum.reached_top:
        raise DataError("The fit did not reach a maximum, so it cannot be bootstrapped.")
    if one_of("method", method, ("systems", "parametric")) == "parametric":
        return ParametricSampler(fit.problem, fit.optimum.theta, censoring)
    if censoring is not None:
        raise ValueError('censoring applies to method="parametric" only.')
    return CaseSampler(fit.problem, groups)
