"""A model's likelihood as a function of `params`."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bvreliability._util import Array, floats, listing, quiet
from bvreliability.estimation import location
from bvreliability.estimation.problem import Problem
from bvreliability.models.core import ModelCore


class ModelLikelihood(ModelCore):
    """The likelihood methods that statsmodels expects."""

    def _values(self, params: Any, name: str = "params") -> Array:
        names = self._layout.names
        if isinstance(params, Mapping) or (
            isinstance(params, pd.Series) and params.index.dtype.kind not in "iu"
        ):
            if set(params.keys()) != set(names):
                raise ValueError(
                    f"{name} must be named {listing(names, 30)}; got {listing(params.keys(), 30)}."
                )
            params = [params[key] for key in names]
        values = floats(name, params)
        if values.shape != (len(names),):
            raise ValueError(
                f"{name} must have {len(names)} values, for {listing(names, 30)}; got shape "
                f"{values.shape}."
            )
        return values

    @cached_property
    def _unscaled(self) -> Problem:
        design = [block.matrix.T for block in self._sample.covariates]
        return replace(self._problem, layout=self._layout.unscaled(), design=design)

    def _impossible(self, values: Array) -> Array | bool:
        """Tell which rows the parameters rule out, or True if they are outside the model."""
        family = self._layout.family
        declared = zip(family.parameters, values, strict=False)
        if any(value < 0 or (value == 0 and not one.zero) for one, value in declared):
            return True
        return family.location is not None and self._problem.ruled_out(values[family.location])

    def _weighted(self, rows: Array) -> Array:
        weights = self._problem.records.weights
        return rows if weights is None else (rows.T * weights).T

    @quiet
    def loglike(self, params: Any) -> float:
        """Return the log-likelihood at `params`; minus infinity outside the parameter space.

        Parameters
        ----------
        params : array, Series or dict
            The parameters, by name or in the order of a fit's `params`.

        Returns
        -------
        float

        Examples
        --------
        The rates that this sample was simulated from, against the maximum:

        >>> import bvreliability as bvr
        >>> model = bvr.FreundCensored(bvr.datasets.load("freund_type1"))
        >>> print(f"{model.loglike([1, 1.2, 1.4, 1.6]):.3f} {model.fit().llf:.3f}")
        -25.571 -24.567
        """
        values = self._values(params)
        if np.any(self._impossible(values)):
            return -np.inf
        return self._unscaled.located(values).likelihood.value(values)

    @quiet
    def loglikeobs(self, params: Any) -> Array:
        """Return each row's log-likelihood, times its weight.

        Parameters
        ----------
        params : array, Series or dict
            The parameters, by name or in the order of a fit's `params`.

        Returns
        -------
        numpy.ndarray
            One value for each row. They sum to `loglike`.

        Examples
        --------
        The second system outlived the test, of length 1, so it contributes -(alpha + beta):

        >>> import bvreliability as bvr
        >>> model = bvr.FreundCensored(bvr.datasets.load("freund_type1"))
        >>> model.loglikeobs([1, 1.2, 1.4, 1.6])[:3].round(3).tolist()
        [-1.666, -2.2, -1.178]
        """
        values = self._values(params)
        rows = self._weighted(self._unscaled.located(values).general.rows(values))
        return np.where(self._impossible(values), -np.inf, rows)

    def _derivative(self, params: Any, order: int) -> Array:
        values = self._values(params)
        if np.any(self._impossible(values)):
            return np.full((len(values),) * order, np.nan)
        return np.asarray(location.derivatives(self._unscaled, values)[order])

    @quiet
    def score(self, params: Any) -> Array:
        """Return the gradient of `loglike`. For `mu` it is the derivative from the left.

        Parameters
        ----------
        params : array, Series or dict
            The parameters, by name or in the order of a fit's `params`.

        Returns
        -------
        numpy.ndarray
            In the order of `params`; NaN outside the parameter space.

        Examples
        --------
        A negative entry says that the data favour a lower rate:

        >>> import bvreliability as bvr
        >>> model = bvr.FreundCensored(bvr.datasets.load("freund_type1"))
        >>> model.score([1, 1.2, 1.4, 1.6]).round(2).tolist()
        [0.23, -0.27, -1.19, -1.88]
        """
        return self._derivative(params, 1)

    @quiet
    def hessian(self, params: Any) -> Array:
        """Return the Hessian of `loglike`. For `mu` it is the derivative from the left.

        Parameters
        ----------
        params : array, Series or dict
            The parameters, by name or in the order of a fit's `params`.

        Returns
        -------
        numpy.ndarray
            A square matrix in the order of `params`; NaN outside the parameter space.

        Examples
        --------
        Freund's diagonal is -events / rate ** 2, so at rates of 1 it counts the events:

        >>> import bvreliability as bvr
        >>> model = bvr.FreundCensored(bvr.datasets.load("freund_type1"))
        >>> model.hessian([1, 1, 1, 1]).diagonal().round(3).tolist()
        [-8.0, -9.0, -5.0, -4.0]
        """
        return self._derivative(params, 2)

    @quiet
    def score_obs(self, params: Any) -> Array:
        """Return the gradient of `loglikeobs`, one row for each row of the data.

        Parameters
        ----------
        params : array, Series or dict
            The parameters, by name or in the order of a fit's `params`.

        Returns
        -------
        numpy.ndarray
            Shape (rows, parameters). Its columns sum to `score`.

        Examples
        --------
        In the first system, component 1 failed early and 2 survived. That says nothing about
        `alpha_prime`:

        >>> import bvreliability as bvr
        >>> model = bvr.FreundCensored(bvr.datasets.load("freund_type1"))
        >>> (model.score_obs([1, 1.2, 1.4, 1.6])[0].round(3) + 0).tolist()
        [0.889, -0.111, 0.0, -0.889]
        """
        values = self._values(params)
        rows = self._weighted(location.scores(self._unscaled, values))
        return np.where(self._impossible(values), np.nan, rows.T).T

    def information(self, params: Any) -> Array:
        """Return the observed information, minus the Hessian.

        Parameters
        ----------
        params : array, Series or dict
            The parameters, by name or in the order of a fit's `params`.

        Returns
        -------
        numpy.ndarray
            A square matrix in the order of `params`.

        Examples
        --------
        Freund's is diagonal here, so the standard errors can be read off it:

        >>> import bvreliability as bvr
        >>> model = bvr.FreundCensored(bvr.datasets.load("freund_type1"))
        >>> (model.information(model.fit().params).diagonal() ** -0.5).round(3).tolist()
        [0.364, 0.386, 0.47, 0.456]
        """
        return -self.hessian(params)

    def hessian_factor(self, *args: Any, **kwargs: Any) -> None:
        """Not available: the Hessian is not a weighted cross product of one design."""
        raise NotImplementedError("hessian_factor does not apply to these models. Use hessian().")

    def expandparams(self, params: Any) -> None:
        """Not available: use `fit_constrained` to fix parameters."""
        raise NotImplementedError("These models have no fixed_params. Use fit_constrained().")

    reduceparams = expandparams
