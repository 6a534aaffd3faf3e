"""`Model`, the base class of every family: its data, likelihood, fitting and stored form."""

import copy
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, lru_cache
from types import SimpleNamespace
from typing import IO, Any, ClassVar, Self

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.model import GenericLikelihoodModel

from bvreliability import plots, storage
from bvreliability._util import Array, floats, listing, one_of, quiet, whole
from bvreliability.data import sample as samples
from bvreliability.data.covariates.blocks import ColumnRecipe, Covariates
from bvreliability.data.covariates.recipes import FormulaRecipe
from bvreliability.data.plans import as_plan
from bvreliability.data.records import Records
from bvreliability.data.rows import Rows
from bvreliability.data.sample import Sample
from bvreliability.errors import DataError, EstimationWarning, TieWarning, warn
from bvreliability.estimation import location
from bvreliability.estimation.constraints import ParameterSpace
from bvreliability.estimation.family import Family
from bvreliability.estimation.layout import Block, Layout
from bvreliability.estimation.maximise import maximise
from bvreliability.estimation.optimum import Optimum
from bvreliability.estimation.problem import Problem, typical_time
from bvreliability.inference import covariance
from bvreliability.inference.bayes.priors import DEFAULT_C
from bvreliability.inference.fit import NO_DATA, Fit
from bvreliability.inference.hypotheses.identifiability import (
    coarse_step,
    rests_on_model,
    rounding_caution,
    tie_caution,
    window_cautions,
)
from bvreliability.inference.hypotheses.likelihood_ratio import labels_unknown
from bvreliability.io.columns import STATUSES, TIMES, reject
from bvreliability.models import conventions, posterior_fitting, setup
from bvreliability.results import hypothesis_tests
from bvreliability.results.bayesian import BayesResults
from bvreliability.results.contrasts import parse_constraints
from bvreliability.results.hypothesis_tests import HypothesisTest
from bvreliability.results.mle import Results, Settings
from bvreliability.results.requests import request
from bvreliability.storage import codec, schemas

#: Every model class by its command-line name, in the order of definition.
MODELS: dict[str, type["Model"]] = {}
#: Every model class, named or not.
DEFINED: list[type["Model"]] = []

_COV_KEYWORDS = {
    "nonrobust": (),
    "expected": ("censoring",),
    "HC0": (),
    "cluster": ("groups", "use_correction"),
}


class Model(storage.Stored, GenericLikelihoodModel):
    """The lifetimes of two dependent components. Each family is a subclass.

    Parameters
    ----------
    endog : pandas.DataFrame or array
        One row per system. An array has 2 columns of times, then optionally 2 of statuses.
    exog : frame, array, list of column names, or dict, optional
        Numeric covariates, without a constant, that multiply every rate by ``exp(x b)``. A dict
        such as ``{"shared": x, "alpha": z}`` gives single parameters their own.
    times : (str, str)
        The time columns.
    status : (str, str) or None
        The status columns: 1 or True failed then, 0 or False still working then, -1 failed at an
        unknown time before then; or words. None says that everything failed.
        ``"interval2"`` reads `times` and `upper` as starts and ends; a blank end is a survivor.
    censored : (str, str), optional
        In place of `status`: columns in which 1 or True means still working.
    upper : (str or None, str or None), optional
        Where these columns are filled, the failure lies in (time, upper].
    entry : str or vector, or a pair of them, optional
        The age at which each system came under observation, with both components working. A pair
        gives each component's own age at that moment, and the times are then their own ages too.
        By default it is the columns ``entry1`` and ``entry2``, if both exist; False leaves them
        unread.
    freq_weights : str or vector, optional
        How many systems each row stands for.
    resolution : float, optional
        Each exact time t stands for (t - resolution / 2, t + resolution / 2], up to the stop.
    unknown_time : "exact", float or (float, float)
        For status -1: integrate the time out, or (Freund models) put it at the papers' fraction p.
    baseline : {"exponential", "weibull"}
        The Weibull baseline adds the parameter `shape`.
    time_unit : str, optional
        The unit, such as ``"h"``, in which to read timedelta columns.
    missing : {"raise", "drop"}
        What to do about rows with missing values. Dropping warns with the count.
    masked : str or vector, optional
        Flags the rows in which it is not known which record belongs to which component.
    window : float, optional
        Two failures at most this far apart count as one event, as when a common cause is logged
        with a delay. The fit keeps the earlier time, and ignores their order and the gap.
        Predictions treat a shock as ending both components at once.

    Examples
    --------
    Name your own columns, and say that the times are known only to the nearest month:

    >>> import bvreliability as bvr
    >>> data = bvr.datasets.load("retinopathy")
    >>> data = data.rename(columns={"time1": "treated", "time2": "untreated"})
    >>> model = bvr.FreundCensored(data, times=("treated", "untreated"), resolution=1)
    >>> model.fit().params.round(4).to_dict()
    {'alpha': 0.0053, 'beta': 0.0154, 'alpha_prime': 0.0118, 'beta_prime': 0.02}
    """

    family: ClassVar[Family]
    _compared: ClassVar[bool]
    k_constant = 0
    # What holds the data and the results. A model of another kind of data replaces these.
    _problem_class: ClassVar[type[Problem]] = Problem
    _results_class: ClassVar[type[Results]] = Results
    _cov_types: ClassVar[tuple[str, ...]] = tuple(_COV_KEYWORDS)
    _if_none: ClassVar[str] = (
        "Check that the statuses use 1 for failed and 0 for still working. If nothing did fail, "
        "use fit_bayes with proper priors."
    )
    _records_class: ClassVar[Any] = Records
    _records_schema: ClassVar[schemas.Schema] = schemas.RECORDS

    def __init_subclass__(cls, name: str | None = None, compared: bool = True) -> None:
        cls._compared = compared  # by default, in `compare`
        storage.register(cls.__name__, cls._from_state)
        DEFINED.append(cls)
        if name is not None:
            MODELS[name] = cls

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        times: Any = TIMES,
        status: Any = STATUSES,
        censored: Any = None,
        upper: Any = None,
        entry: Any = None,
        freq_weights: Any = None,
        resolution: float | None = None,
        unknown_time: Any = "exact",
        baseline: Any = "exponential",
        time_unit: str | None = None,
        missing: str = "raise",
        masked: Any = None,
        window: float | None = None,
    ) -> None:
        options = setup.checked_options(
            type(self).__name__, self.family, baseline, resolution, window, unknown_time, time_unit
        )
        extras = samples.Extras(entry, freq_weights, time_unit, missing, masked)
        self._build(
            samples.from_frame(endog, exog, times, status, censored, upper, extras), options
        )

    @quiet
    def _build(self, sample: samples.Sample, options: dict[str, Any]) -> None:
        family = self.family.configured(options)
        setup.check_sample(type(self).__name__, family, sample, options)
        unit = typical_time(family, sample.records)
        self._adopt(sample, options, *setup.make_layout(family, sample, unit))
        setup.check_standby(self._problem, sample)

    def _adopt(
        self, sample: Sample, options: dict[str, Any], layout: Layout, design: list[Array]
    ) -> None:
        # The base constructor would copy the data again and take the rank of exog; what it would
        # set is provided here on demand.
        fractions, window = setup.fractions_of(options), options["window"]
        self._data: Problem | None = self._problem_class(
            layout, sample.records, design, options["resolution"], fractions, window=window
        )
        self._rows: Rows | None = sample.rows
        self._covariates, self._labels, self._notes = sample.covariates, sample.labels, sample.notes
        self._assumptions, self._columns = sample.assumptions, sample.columns
        self._used = sample.used
        self._options, self._layout, self.nobs = options, layout, sample.records.nobs

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        formulas: Any = None,
        subset: Any = None,
        *,
        entry: Any = None,
        freq_weights: Any = None,
        resolution: float | None = None,
        unknown_time: Any = "exact",
        baseline: Any = "exponential",
        time_unit: str | None = None,
        missing: str = "drop",
        masked: Any = None,
        window: float | None = None,
        eval_env: Any = 0,
    ) -> Self:
        """Build a model from a patsy formula. Formulas run code, so they must be trusted.

        Parameters
        ----------
        formula : str
            Such as ``"Surv(t1, d1) + Surv(t2, d2) ~ age + type"``. The left side may use
            ``Surv(t, d, upper=hi)`` or ``Surv(t, censored=c)``, or be ``t1 + t2`` for complete
            data. The right side multiplies every rate by ``exp(x b)``.
        data : pandas.DataFrame
            One row per system.
        formulas : dict, optional
            Terms for single parameters, such as ``{"alpha": "~ load"}``.
        subset : boolean mask or index labels, optional
            The rows to use. As in statsmodels, it may also come third, in place of `formulas`.
        entry, freq_weights, resolution, unknown_time, baseline, time_unit, missing, masked, window
            As for the class.
        eval_env : int, dict or patsy.EvalEnvironment
            Where to find names that are not columns; by default, in the caller.

        Returns
        -------
        Model

        Examples
        --------
        A coefficient is the log of a factor on the rates:

        >>> import bvreliability as bvr
        >>> formula = "Surv(time1, status1) + Surv(time2, status2) ~ age"
        >>> data = bvr.datasets.load("retinopathy")
        >>> result = bvr.FreundCensored.from_formula(formula, data, resolution=1).fit()
        >>> print(f"{result.params['age']:.4f} +/- {result.bse['age']:.4f}")
        0.0048 +/- 0.0056
        """
        options = setup.checked_options(
            cls.__name__, cls.family, baseline, resolution, window, unknown_time, time_unit
        )
        env = environment(eval_env)
        formulas, subset = conventions.formulas_and_subset(formulas, subset)
        extras = samples.Extras(entry, freq_weights, time_unit, missing, masked)
        model = object.__new__(cls)
        model._build(samples.from_formula(formula, data, formulas, subset, env, extras), options)
        return model

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.nobs} systems, {self.nparams} parameters>"

    # The data, and the attributes that statsmodels expects

    @property
    def _problem(self) -> Problem:
        if self._data is None:
            raise DataError(NO_DATA)
        return self._data

    @property
    def _sample(self) -> Sample:
        records = self._problem.records
        assert self._rows is not None
        return Sample(
            records, self._covariates, self._rows, self._labels, self._notes, self._assumptions
        )

    @property
    def _names(self) -> pd.Index:
        return _index(self._layout.names).view()

    @cached_property
    def _facts(self) -> dict[str, Any]:
        """What is kept when the data are removed. The fingerprint ignores the order of the rows."""
        problem = self._problem
        seen = problem.seen
        digest = _digest(seen)
        if seen.masked is not None:  # whichever way round they were written
            digest = np.where(seen.unlabelled, digest + _digest(seen.mirrored()), digest)
        if seen.weights is not None:
            digest *= seen.weights.astype(np.uint64)
        return {
            "patterns": problem.records.patterns().tolist(),
            "close_pairs": problem.records.count(problem.close),
            "fingerprint": f"{digest.sum():016x}",
            "own_ages": problem.records.ages is not None,
            "first_failure": problem.latest_location,
            "on_model": [
                rests_on_model(problem.records, system) for system in ("parallel", "series")
            ],
        }

    @property
    def endog(self) -> Array:
        """The two times and the two statuses; an interval shows as status -1 at its upper end."""
        records = self._problem.records
        ages = records.time if records.ages is None else records.time + records.ages
        return np.vstack([ages, records.status]).T

    @property
    def exog(self) -> Array | None:
        """The covariates of all formulas side by side, without an intercept; None if none."""
        blocks = self._sample.covariates
        return np.hstack([block.matrix for block in blocks]) if blocks else None

    @property
    def data(self) -> SimpleNamespace:
        """The names that statsmodels' tools look for."""
        names = list(self._layout.names)
        labels = None if self._rows is None else self._rows.index
        lists = dict.fromkeys(("xnames", "param_names", "cov_names"), names)
        return SimpleNamespace(**lists, ynames=", ".join(self._labels), row_labels=labels)

    @property
    def nparams(self) -> int:
        """The number of parameters."""
        return self._layout.size

    df_model = nparams

    @property
    def df_resid(self) -> int:
        """The number of systems less the number of parameters."""
        return self.nobs - self.nparams

    def initialize(self) -> None:
        """Check that the model still has its data; there is nothing else to set up."""
        _ = self._problem

    # The likelihood as a function of `params`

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
        if any(value < 0 or (value == 0 and not parameter.zero) for parameter, value in declared):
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

    # Fitting

    @conventions.in_either_order
    def fit(
        self,
        method: Any = None,
        start_params: Any = None,
        maxiter: int | None = None,
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        *,
        disp: bool = False,
        **keywords: Any,
    ) -> Results:
        """Fit by maximum likelihood.

        statsmodels' order, ``fit(start_params, method, maxiter, full_output, disp)``, works too.

        Parameters
        ----------
        method : str, optional
            ``"closed_form"``, ``"moments"``, ``"em"``, ``"newton"``, or one of statsmodels'
            optimisers such as ``"bfgs"``. By default the best that applies.
        start_params : array or Series, optional
            Starting values, as in `params`.
        maxiter : int, optional
            The most iterations for the method to make. The few Newton steps that then verify its
            answer are extra, and are counted in ``mle_retvals["iterations"]``.
        cov_type : {"nonrobust", "expected", "HC0", "cluster"}
            Observed information, expected information, or a sandwich by system or by group.
        cov_kwds : dict, optional
            ``{"censoring": TypeI(...)}`` for "expected"; ``{"groups": ...}``, a column name or a
            vector, and optionally ``"use_correction"`` for "cluster".
        disp : bool
            Print one line on how the search ended.
        **keywords
            The optimiser's, as in statsmodels: `gtol`, `xtol`, `maxfun`, `callback` and so on.
            `full_output`, `retall`, `skip_hessian` and ``use_t=False`` change nothing.

        Returns
        -------
        Results

        Examples
        --------
        Standard errors from the observed information, and from that expected under the test plan:

        >>> import bvreliability as bvr
        >>> model = bvr.FreundCensored(bvr.datasets.load("freund_type1"))
        >>> model.fit().bse.round(3).to_dict()
        {'alpha': 0.364, 'beta': 0.386, 'alpha_prime': 0.47, 'beta_prime': 0.456}
        >>> plan = {"censoring": bvr.TypeI(1)}
        >>> model.fit(cov_type="expected", cov_kwds=plan).bse.round(3).to_dict()
        {'alpha': 0.356, 'beta': 0.378, 'alpha_prime': 0.492, 'beta_prime': 0.475}
        """
        return self.fit_constrained(
            {}, method, start_params, maxiter, cov_type, cov_kwds, disp=disp, **keywords
        )

    @quiet
    def fit_constrained(
        self,
        constraints: Any,
        method: str | None = None,
        start_params: Any = None,
        maxiter: int | None = None,
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        *,
        disp: bool = False,
        **keywords: Any,
    ) -> Results:
        """Fit with some parameters tied or fixed.

        Parameters
        ----------
        constraints : str, dict or (R, q)
            Such as ``"alpha = beta, shape = 1"``. Parameters can be fixed, or tied in a ratio;
            coefficients can take any linear constraint.
        method, start_params, maxiter, cov_type, cov_kwds, disp, **keywords
            As for `fit`.

        Returns
        -------
        Results

        Examples
        --------
        Two components of one kind:

        >>> import bvreliability as bvr
        >>> model = bvr.FreundCensored(bvr.datasets.load("freund_type1"))
        >>> result = model.fit_constrained("alpha = beta, alpha_prime = beta_prime")
        >>> result.params.round(3).to_dict()
        {'alpha': 1.094, 'beta': 1.094, 'alpha_prime': 0.984, 'beta_prime': 0.984}
        """
        space, text = _constrained(self._layout, constraints)
        tuning = conventions.optimiser_keywords(keywords) if keywords else None
        problem, cov_kwds = self._problem, dict(cov_kwds or {})
        if not problem.records.status.any():
            raise DataError(
                f"There are no failures in the data, so no rate can be estimated. {self._if_none}"
            )
        allowed = _COV_KEYWORDS[one_of("cov_type", cov_type, self._cov_types)]
        if extra := [key for key in cov_kwds if key not in allowed]:
            raise ValueError(
                f"cov_type={cov_type!r} does not use cov_kwds {listing(extra)}; it takes "
                f"{listing(allowed) or 'none'}."
            )
        groups = self._groups(cov_kwds.get("groups")) if cov_type == "cluster" else None
        theta = None if start_params is None else self._theta(start_params, "start_params")
        max_steps = None if maxiter is None else whole("maxiter", maxiter, 0)
        optimum = maximise(problem, space, method, theta, max_steps, tuning)
        cov_factor = _cov_factor(problem, optimum, cov_type, groups, cov_kwds)
        fit = Fit(self._layout, space, optimum, cov_factor, problem)
        cautions = self._cautions(fit)
        if groups is not None and (too_few := covariance.cluster_caution(int(groups.max()) + 1)):
            cautions.append((too_few, EstimationWarning))
        notes = self._announce(cautions)
        if disp:
            ending = f"llf {optimum.llf:.6f}, converged {optimum.converged}"
            print(f"{optimum.method}: {len(optimum.path) - 1} iterations, {ending}")
        return self._results_class(self, fit, Settings(cov_type, groups, text, notes))

    def _cautions(self, fit: Fit) -> list[tuple[str, type[Warning]]]:
        """Return a warning for each thing that makes a fit doubtful."""
        cautions, problem = fit.cautions(), self._problem
        if problem.records.masked is not None and labels_unknown(fit):
            message = (
                "No row says which component failed, so the two can be told apart at best up to "
                "their labels: the estimates for 1 and 2 could be exchanged, and hold for neither "
                "by name. Predictions for the system stand. Consider giving both the same "
                "parameters."
            )
            cautions.insert(0, (message, EstimationWarning))
        if rounding := rounding_caution(problem):
            cautions.append((rounding, EstimationWarning))
        return cautions

    def _announce(self, cautions: list[tuple[str, type[Warning]]]) -> list[str]:
        """Warn of ties and of other doubts; return all that a summary should repeat."""
        problem = self._problem
        may_have_ties = not self._layout.family.typical.shock and problem.counts.events[2]
        if may_have_ties and (ties := problem.seen.count(problem.seen.ties)):
            message = (
                f"{ties} system{'s have' if ties > 1 else ' has'} tied failure times, which "
                f"{type(self).__name__} reads as rounding. Say how the times are rounded with "
                "resolution=, or for true ties use MarshallOlkinType1, FreundShock, BVGE or "
                'dependence="shock".'
            )
            cautions = [(message, TieWarning), *cautions]
        elif caution := tie_caution(problem):
            cautions = [(caution, TieWarning), *cautions]
        if step := coarse_step(problem):
            message = (
                f"The times look rounded to {step:g}, which is coarse beside "
                f"window={problem.window:g}, so chance gives more close pairs than the model "
                "expects. Say how the times are rounded with resolution=."
            )
            cautions = [(message, TieWarning), *cautions]
        cautions = [*cautions, *((text, EstimationWarning) for text in window_cautions(problem))]
        if setup.depends_on_unit(self._layout.family, self._covariates, problem.design):
            message = (
                "With these terms on the shape, the model itself depends on the time unit. It "
                "does not if they are categories that are in the shared formula too."
            )
            cautions = [(message, EstimationWarning), *cautions]
        for message, category in cautions:
            warn(message, category)
        return [*self._notes, *(message for message, _ in cautions)]

    def _theta(self, params: Any, name: str) -> Array:
        values = self._values(params, name)
        base = values[: len(self._layout.base)]
        if not np.isfinite(values).all() or (base < 0).any():
            raise ValueError(
                f"{name} must be finite, and not negative for {listing(self._layout.base)}."
            )
        return self._layout.theta(values)

    def _groups(self, groups: Any) -> Array:
        if groups is None:
            raise ValueError('cov_type="cluster" needs cov_kwds={"groups": ...}.')
        column = self._sample.rows.vector(groups, "groups")
        codes, levels = pd.factorize(column)
        reject(codes < 0, column.index, column.name, "is missing", "Every system needs a group.")
        if len(levels) < 2:
            raise DataError("A cluster covariance needs at least 2 groups; there is 1.")
        return codes

    def fit_bayes(
        self, c: Any = None, prior: Any = None, *, draws: int | None = None, rng: Any = None
    ) -> BayesResults:
        """Find the posterior of the parameters.

        It is exact where the priors are conjugate, and is otherwise sampled. The result has the
        sampler's diagnostics, and there is a warning if they are poor.

        Parameters
        ----------
        c : float, or one for each rate, optional
            Park's prior, ``1 / rate ** c``, for the rates that `prior` leaves out.
        prior : dict, optional
            Frozen `scipy.stats` distributions by the names in `params`: in the data's time unit,
            and at covariates 0. On a rate, a pair (shape, rate) is a gamma. Without a dict, give
            one such pair for all the rates, or one for each.
        draws : int, optional
            The number of posterior draws. By default 20,000, or down to 2,000 for a costly model.
        rng : int or numpy.random.Generator, optional
            A seed, which repeats a sampled result.

        Returns
        -------
        BayesResults

        Notes
        -----
        A parameter that is left out gets a default, stated per the mean recorded time and at the
        covariates' means. A rate that may be 0 has c = 1/2. A location is uniform up to the first
        failure. Any other is lognormal with median 1, and a standard deviation of its log of 5 if
        it has a time unit, 2 if it may be 0, and otherwise 1.5. The effect of one standard
        deviation of the covariates is normal about 0, with a standard deviation of 10.

        Gamma priors on rates are conjugate for the models with constant failure rates. The
        posterior is then a product of gammas, or a mixture of such products that a Gibbs sampler
        draws from. Any other posterior is found by adaptive importance sampling from a mixture of t
        distributions, and judged by its effective sample size and by the Pareto k of the weights.

        References
        ----------
        Vehtari, A., Simpson, D., Gelman, A., Yao, Y. and Gabry, J. (2024). Pareto smoothed
        importance sampling. Journal of Machine Learning Research, 25(72), 1-58.

        Examples
        --------
        The shape is known to lie between 1.5 and 2.5:

        >>> import bvreliability as bvr
        >>> from scipy import stats
        >>> model = bvr.MarshallOlkinType1(bvr.datasets.load("uefa"), baseline="weibull")
        >>> posterior = model.fit_bayes(prior={"shape": stats.uniform(1.5, 1)}, rng=0)
        >>> print(f"{posterior.params['shape']:.1f} {posterior.predict(times=30).item():.1f}")
        1.7 0.7
        """
        return posterior_fitting.find_posterior(self, c, prior, draws, rng, DEFAULT_C)

    # What needs no fit

    def rank_test(self) -> HypothesisTest:
        """Test independence with no baseline, by whether a partner's failure changes the hazard.

        Each component's failures before and after its partner's are compared at equal ages, by a
        log-rank test. Covariates make strata if they have few combinations, and otherwise enter a
        Cox model. On exact times the test does not see shocks; its notes set the ties beside the
        number due to chance. With intervals, it tests the correlation of the two components'
        log-rank scores.

        Returns
        -------
        HypothesisTest

        References
        ----------
        Mantel, N. (1966). Evaluation of survival data and two new rank order statistics arising in
        its consideration. Cancer Chemotherapy Reports, 50, 163-170.

        Examples
        --------
        >>> import bvreliability as bvr
        >>> test = bvr.FreundCensored(bvr.datasets.load("retinopathy")).rank_test()
        >>> print(f"{test.statistic:.4f} {test.pvalue:.4f}")
        6.9223 0.0085
        """
        return hypothesis_tests.rank_test(self._problem)

    @quiet
    def predict(
        self,
        params: Any,
        exog: Any = None,
        *,
        which: str = "reliability",
        times: Any = None,
        system: str = "parallel",
        q: Any = None,
        age: Any = None,
        state: str = "both",
    ) -> Any:
        """Predict at parameters of your choice, without a fit.

        Parameters
        ----------
        params : array, Series or dict
            The parameters, by name or in the order of a fit's `params`.
        exog, which, times, system, q, age, state
            As for `Results.predict`.

        Returns
        -------
        pandas.Series, float or pandas.DataFrame
            Shaped as by `Results.predict`.

        Examples
        --------
        The reliability at the rates that this sample was simulated from:

        >>> import bvreliability as bvr
        >>> model = bvr.FreundCensored(bvr.datasets.load("freund_type1"))
        >>> model.predict([1, 1.2, 1.4, 1.6], times=[0.5, 1]).round(3).to_dict()
        {0.5: 0.773, 1.0: 0.466}
        """
        query = request(self, exog, which, times, system, q, age, state)
        return query.labelled(query.quantity.values(self._theta(params, "params")))

    def plot_pairs(self, ax: Any = None) -> Any:
        """Plot each system's two times, with censoring marks and the diagonal.

        Beyond 5,000 rows, marks that would hide each other are drawn once. The legend counts all.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        Look for ties, which lie on the diagonal, before choosing a family:

        >>> import bvreliability as bvr
        >>> ax = bvr.BVGE(bvr.datasets.load("uefa")).plot_pairs()
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('Component 1: time1', 'Component 2: time2')
        """
        records = self._problem.records
        labels = [label + ", since entry" * (records.ages is not None) for label in self._labels]
        return plots.pairs(
            records.lower, records.upper, records.unlabelled, records.frequencies, labels, ax
        )

    # Saving

    def save(self, fname: str | os.PathLike[str] | IO[bytes]) -> None:
        """Save the model and its data; `bvreliability.load` opens the file.

        Parameters
        ----------
        fname : path or binary file
            Where to save. A path is replaced only once the file is complete.

        Examples
        --------
        >>> import bvreliability as bvr
        >>> model = bvr.FreundCensored(bvr.datasets.load("freund_type1"))
        >>> import io
        >>> model.save(file := io.BytesIO())
        >>> print(f"{bvr.load(io.BytesIO(file.getvalue())).fit().llf:.3f}")
        -24.567
        """
        storage.save(self, fname)

    load = staticmethod(storage.load)

    def _without_data(self) -> Self:
        return self._from_state(self._state(with_data=False))._supply(self._objects())

    def _objects(self) -> dict[str, Any]:
        """Return the caller's objects that the formulas use."""
        recipes = [b.recipe for b in self._covariates if isinstance(b.recipe, FormulaRecipe)]
        return {name: value for recipe in recipes for name, value in recipe.objects.items()}

    def _supply(self, namespace: Mapping[str, Any]) -> Self:
        for block in self._covariates:
            if isinstance(block.recipe, FormulaRecipe):
                block.recipe.supply(namespace)
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self._from_state(copy.deepcopy(self._state()))._supply(self._objects())

    def _state(self, with_data: bool = True) -> dict[str, Any]:
        data, blocks = None, []
        if with_data and self._data is not None:
            data = {
                "records": self._records_schema.write(self._data.records),
                "index": codec.index_state(self._sample.rows.source_index),
                "positions": self._sample.rows.positions,
            }
        for terms, block in zip(self._covariates, self._layout.blocks, strict=True):
            stored = schemas.COVARIATES.write(
                terms if data else replace(terms, matrix=terms.matrix[:0])
            )
            blocks.append(stored | schemas.SCALING.write(block) | {"recipe": terms.recipe.state()})
        return {
            "kind": type(self).__name__,
            "options": self._options,
            "labels": self._labels,
            "notes": self._notes,
            "assumptions": self._assumptions,
            "columns": self._columns if codec.is_plain(self._columns) else None,
            "nobs": self.nobs,
            "facts": self._facts,
            "unit": self._layout.unit,
            "blocks": blocks,
            "data": data,
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        family = cls.family.configured(state["options"])
        model, covariates, blocks = object.__new__(cls), [], []
        for stored in state["blocks"]:
            text = stored["recipe"]
            plain = text["kind"] == "columns"
            recipe = ColumnRecipe(text["inputs"]) if plain else FormulaRecipe(text)
            covariates.append(terms := schemas.COVARIATES.read(Covariates, stored, recipe=recipe))
            names, powers = (
                tuple(map(terms.label, terms.columns)),
                setup.powers_of(terms.target, family),
            )
            blocks.append(schemas.SCALING.read(Block, stored, powers=powers, names=names))
        records, rows = Records(np.zeros((2, 0)), np.zeros((2, 0))), Rows(pd.RangeIndex(0))
        if data := state["data"]:
            records = cls._records_schema.read(cls._records_class, data["records"])
            rows = Rows(codec.index_from(data["index"]), data["positions"])
        reading = state["labels"], state["notes"], state.get("assumptions", ())
        sample = Sample(records, tuple(covariates), rows, *reading, state.get("columns"))
        layout = Layout(family, state["unit"], tuple(blocks))
        design = [
            block.whiten(terms.matrix) for block, terms in zip(blocks, covariates, strict=True)
        ]
        model._adopt(sample, {"window": None} | state["options"], layout, design)
        model.nobs, model.__dict__["_facts"] = state["nobs"], state["facts"]
        if not data:
            model._data = model._rows = None
        return model


def environment(eval_env: Any) -> patsy.EvalEnvironment:
    """Return where a formula finds its names; a depth counts from the caller's caller."""
    if isinstance(eval_env, Mapping):
        return patsy.EvalEnvironment([eval_env])
    return patsy.EvalEnvironment.capture(eval_env, reference=2)


def build_model(model: type[Model], data: Any, formula: str | None, keywords: Any) -> Model:
    """Build a model from a frame, through a formula if there is one."""
    if formula is None:
        return model(data, **keywords)
    return model.from_formula(formula, data, **keywords)


def _cov_factor(
    problem: Problem, optimum: Optimum, cov_type: str, groups: Array | None, cov_kwds: Any
) -> Array:
    """Return a square root of the covariance that `cov_type` names."""
    if cov_type == "nonrobust":
        return optimum.cov_factor
    if cov_type == "expected":
        return covariance.expected_factor(problem, optimum, as_plan(cov_kwds.get("censoring")))
    use_correction = cov_kwds.get("use_correction", True)
    return covariance.sandwich_factor(problem, optimum, groups, use_correction)


def _constrained(layout: Layout, constraints: Any) -> tuple[ParameterSpace, str]:
    """Return the parameter space under some constraints, and those as text."""
    if isinstance(constraints, dict) and not constraints:
        return ParameterSpace.free(layout), ""
    coefs, constants = parse_constraints(constraints, layout.names)
    terms = [[f"{c:g} {n}" for c, n in zip(row, layout.names, strict=True) if c] for row in coefs]
    equations = [f"{' + '.join(left)} = {x:g}" for left, x in zip(terms, constants, strict=True)]
    text = constraints if isinstance(constraints, str) else ", ".join(equations)
    return ParameterSpace.free(layout).constrained(layout, coefs, constants), text


@lru_cache(maxsize=64)
def _index(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(list(names))


def _digest(records: Records) -> Array:
    """Return a hash of each record."""
    digest = np.zeros(len(records), dtype=np.uint64)
    entry = np.zeros(len(records)) if records.entry is None else records.entry
    for part in (
        *records.lower,
        *records.upper,
        entry,
        *(() if records.ages is None else records.ages),
    ):
        digest = pd.util.hash_array(digest ^ (part + 0.0).view(np.uint64))
    return digest
