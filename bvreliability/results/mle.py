"""`Results`, a maximum likelihood fit as the user meets it.

Its methods check their arguments and hand the statistics to the modules beside this one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr
from statsmodels.base.model import GenericLikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from bvreliability import plots, storage
from bvreliability._util import Array, fraction, listing, one_of, quiet, whole
from bvreliability.distributions.distribution import Distribution
from bvreliability.distributions.law import WORKS
from bvreliability.errors import DataError, warn
from bvreliability.estimation.constraints import ParameterSpace
from bvreliability.estimation.family import Hypothesis
from bvreliability.estimation.optimum import Optimum
from bvreliability.inference.bootstrap.goodness_of_fit import CURVES, judge_fit
from bvreliability.inference.bootstrap.refitting import replicate
from bvreliability.inference.covariance import sandwich_factor, score_information
from bvreliability.inference.fit import Fit
from bvreliability.inference.hypotheses.nesting import nesting_obstacle
from bvreliability.inference.intervals import wald
from bvreliability.inference.intervals.choice import (
    SIDES,
    BoundedQuantity,
    IntervalMethod,
    one_sided,
    parameter_limits,
    two_sided,
    warn_if_robust,
)
from bvreliability.inference.nonparametric import product_limit
from bvreliability.inference.prediction import quantities
from bvreliability.results import contrasts, forecasts, hypothesis_tests, predictions, replicates
from bvreliability.results.forecasts import Forecast
from bvreliability.results.hypothesis_tests import GoodnessOfFit, HypothesisTest
from bvreliability.results.plots import curves
from bvreliability.results.plots.probability import ProbabilityPlot
from bvreliability.results.predictions import Prediction
from bvreliability.results.replicates import BootstrapResults
from bvreliability.results.requests import Request, new_design, request
from bvreliability.results.saving import Saveable
from bvreliability.results.summary import contents
from bvreliability.results.summary.summary2 import FrameReport, frame_report
from bvreliability.results.summary.text_tables import Report
from bvreliability.storage import schemas

#: The levels at which likelihood limits are kept when the data are removed.
KEPT_ALPHAS = (0.01, 0.05, 0.1, 0.2)
_PREDICTION_METHODS = ("auto", "adjusted", "profile", "delta")
_METHOD_NAMES = {"closed_form": "closed form", "em": "EM", "newton": "Newton"}


@dataclass(frozen=True)
class Settings:
    """How a fit was asked for."""

    cov_type: str = "nonrobust"
    groups: Array | None = None
    constraints: str = ""
    warnings: Sequence[str] = ()
    #: Whose failures a forecast counts by default.
    system: str = "parallel"

    @property
    def clusters(self) -> int | None:
        """The number of clusters behind the covariance; None if it has none."""
        return None if self.groups is None else int(self.groups.max()) + 1


class Results(Saveable, GenericLikelihoodModelResults):
    """A fitted model, as `fit` and `fit_constrained` return it.

    Attributes
    ----------
    model : object
        The model that was fitted.
    nobs : int
        The number of systems, weights included.
    converged : bool
        Whether the estimates are a verified maximum of the likelihood.
    method : str
        The method that found them.
    df_model : int
        The number of free parameters.
    warnings : list of str
        Whatever makes the fit doubtful.

    Examples
    --------
    >>> import bvreliability as bvr
    >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
    >>> print(f"{result.params['alpha']:.3f} +/- {result.bse['alpha']:.3f}")
    1.029 +/- 0.364
    >>> print(f"AIC {result.aic:.2f}, MTTF {result.predict(which='mttf'):.3f}")
    AIC 57.13, MTTF 1.477
    >>> result.converged, result.warnings
    (True, [])
    """

    scale = 1.0
    _run_test = staticmethod(hypothesis_tests.run)
    _nesting_obstacle = staticmethod(nesting_obstacle)

    def __init__(self, model: Any, fit: Fit, settings: Settings) -> None:
        # The base constructor copies another result's attributes, and there is none here.
        self.model, self._fit, self._settings = model, fit, settings
        optimum = fit.optimum
        self.nobs, self.converged, self.method = model.nobs, optimum.converged, optimum.method
        self.cov_type, self.constraints = settings.cov_type, settings.constraints
        self.warnings = list(settings.warnings)
        self.k_constant, self.df_model = 0, fit.space.dimension
        self.df_resid = self.nobs - self.df_model
        self.mle_settings = {"optimizer": optimum.method}
        self.cov_kwds = {} if settings.groups is None else {"groups": settings.groups}

    def __repr__(self) -> str:
        return f"<{type(self.model).__name__} results: {self.nobs} systems, llf {self.llf:.3f}>"

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(values, self.model._names, copy=True)

    def _frame(self, cov_factor: Array) -> pd.DataFrame:
        return pd.DataFrame(cov_factor @ cov_factor.T, self.model._names, self.model._names)

    # The estimates and their errors

    @cached_property
    def params(self) -> pd.Series:
        """The estimates: the family's parameters at covariates 0, then the coefficients."""
        return self._series(self._fit.params)

    @cached_property
    @quiet
    def bse(self) -> pd.Series:
        """The standard errors; NaN for an estimate on the boundary or undetermined."""
        return self._series(self._fit.slopes * self._fit.linear_errors)

    @property
    def llf(self) -> float:
        """The maximised log-likelihood; infinite if it is unbounded."""
        return contrasts.log_likelihood(self._fit)

    @property
    def df_modelwc(self) -> int:
        """The number of free parameters."""
        return self.df_model

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return -2 * self.llf + 2 * self.df_model

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of systems as the sample size."""
        return -2 * self.llf + float(np.log(self.nobs)) * self.df_model

    @property
    def mle_retvals(self) -> dict[str, Any]:
        """`converged`, `method`, `iterations`, and `llf_path`, the log-likelihood at each."""
        optimum = self._fit.optimum
        counts = {"iterations": len(optimum.path) - 1, "llf_path": list(optimum.path)}
        return {"converged": optimum.converged, "method": optimum.method} | counts

    @property
    @quiet
    def tvalues(self) -> pd.Series:
        """The z statistics of the coefficients; NaN for the family's own parameters."""
        fit = self._fit
        tested = (np.arange(fit.layout.size) >= len(fit.layout.base)) & ~fit.fixed
        return self._series(np.where(tested, fit.linear / fit.linear_errors, np.nan))

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `tvalues`."""
        return self._series(2 * ndtr(-np.abs(self.tvalues.to_numpy())))

    @property
    def use_t(self) -> bool:
        """Always False: inference is by large-sample theory or the bootstrap."""
        return False

    @property
    @quiet
    def normalized_cov_params(self) -> pd.DataFrame:
        """The covariance of `params`."""
        return self._frame(self._fit.slopes[:, None] * self._fit.linear_factor)

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """Return the covariance of `params`, or a part of it.

        Parameters
        ----------
        r_matrix : array, optional
            Give the covariance of ``r_matrix @ params``.
        column : int, str or list of them, optional
            Give that of these parameters only.
        scale : float, optional
            A factor on the fit's covariance.
        cov_p : array, optional
            A covariance to use in place of the fit's.
        other : array, optional
            With `r_matrix`, give the covariance between its combinations and these.

        Returns
        -------
        pandas.DataFrame or numpy.ndarray
            The whole as a labelled frame; a part as an array.

        Examples
        --------
        The variance of alpha, and of alpha + beta, the rate of the first failure:

        >>> import bvreliability as bvr
        >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
        >>> print(f"{result.cov_params().loc['alpha', 'alpha']:.4f}")
        0.1325
        >>> print(f"{result.cov_params(r_matrix=[[1, 1, 0, 0]]).item():.4f}")
        0.2815
        """
        factor = 1.0 if scale is None else scale
        cov = self.normalized_cov_params * factor if cov_p is None else cov_p
        if r_matrix is None and column is None and other is None:
            return cov
        if column is not None and np.asarray(column).dtype.kind in "UO":
            column = np.vectorize(self.model.exog_names.index)(column)
        return super().cov_params(r_matrix, column, None, np.asarray(cov), other)

    def conf_int(
        self,
        alpha: float = 0.05,
        method: str = "auto",
        *,
        side: str = "both",
        cols: Any = None,
        **bootstrap: Any,
    ) -> pd.DataFrame:
        """Return confidence limits for `params`.

        A location, and a parameter estimated as 0, get likelihood limits under every method.

        Parameters
        ----------
        alpha : float
            The level is ``1 - alpha``.
        method : {"auto", "adjusted", "log", "wald", "profile", "bootstrap"}
            By default "log" where events are ample, and otherwise "adjusted": the profile
            likelihood, adjusted so that each tail holds. "log" is Wald on the log scale for
            positive parameters, and "wald" the papers' symmetric interval.
        side : {"both", "lower", "upper"}
            An interval, or one bound of level ``1 - alpha``, with the other end left open.
        cols : list of str, optional
            The parameters wanted; by default all.
        **bootstrap
            Passed to `bootstrap`.

        Returns
        -------
        pandas.DataFrame
            The lower limit in column 0 and the upper in column 1. ``attrs["method"]`` names the
            method, and ``attrs["note"]`` says why if it is only a fallback.

        Notes
        -----
        A profile-likelihood interval holds the values that a likelihood-ratio test does not reject.
        "adjusted" replaces that test's signed root by the modified root r*, and adds a weak prior
        to the likelihood, so that its limit is an approximate posterior quantile. The manual's
        mathematics page gives the method in full. "bootstrap" gives percentile limits.

        The default falls back on "log", and says why in ``attrs["note"]``, if the likelihood has no
        clear maximum, if `cov_type` is not "nonrobust", or if the data were removed before these
        limits were computed.

        References
        ----------
        Barndorff-Nielsen, O. E. (1986). Inference on full or partial parameters based on the
        standardized signed log likelihood ratio. Biometrika, 73, 307-322.

        Meeker, W. Q. and Escobar, L. A. (1998). Statistical Methods for Reliability Data. Wiley.

        Examples
        --------
        >>> import bvreliability as bvr
        >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
        >>> limits = result.conf_int(side="upper")
        >>> print(limits.attrs["method"], limits.loc["beta_prime"].round(2).tolist())
        adjusted [0.0, 2.05]
        >>> result.conf_int(method="log").loc["beta_prime"].round(2).tolist()
        [0.34, 2.43]
        """
        fit, level, names = self._fit, two_sided(alpha, side), list(self._fit.layout.names)
        cols = names if cols is None else np.ravel(cols).tolist()
        for name in cols:
            one_of("cols", name, names)
        if _is_bootstrap(method, ("auto", "adjusted", "log", "wald", "profile"), bootstrap):
            return self.bootstrap(**bootstrap).conf_int(alpha, side=side).loc[cols]
        compute = partial(parameter_limits, fit, level, SIDES[side], np.isin(names, cols))
        limits, choice = self._interval_method(method).attempt(fit, compute)
        choice.warn_if_unsafe()
        table = pd.DataFrame(one_sided(fit, limits, alpha, side), self.model._names).loc[cols]
        used = "log" if choice.method == "delta" else choice.method
        table.attrs = {"method": used, "note": choice.note}
        return table

    def _interval_method(self, method: str = "auto") -> IntervalMethod:
        return IntervalMethod.of(self._fit, method, self.cov_type, self._settings.clusters)

    _choice = property(_interval_method, doc="The default method for confidence limits.")

    def bias_corrected_mu(self) -> float:
        """Return the location less its bias, for `FreundLocation`.

        The estimate is the earliest failure, so it is always too late. With m first failures,
        exposure T and n systems, this is ``mu - T / (n (m - 1))``, but not below 0. With
        intervals the estimate already lies before the first failure, and that distance is taken
        off the correction.

        Returns
        -------
        float

        Examples
        --------
        This sample was simulated with mu = 1:

        >>> import bvreliability as bvr
        >>> result = bvr.FreundLocation(bvr.datasets.load("freund_location")).fit()
        >>> print(f"{result.params['mu']:.4f} {result.bias_corrected_mu():.4f}")
        1.0129 0.9956
        """
        fit, j = self._fit, self._fit.layout.location
        if j is None:
            raise ValueError(f"{type(self.model).__name__} has no location.")
        mu, facts = float(fit.params[j]), self.model._facts
        if fit.optimum.location_error is None:
            return mu
        m = self.nobs - facts["patterns"][-1]
        if m < 2:
            raise DataError("The bias of mu needs failures in at least two systems.")
        bias = fit.optimum.location_error * m / (m - 1) - (facts["first_failure"] - mu)
        return max(mu - max(bias, 0.0), 0.0)

    def bootstrap(
        self,
        reps: int = 999,
        *,
        method: str | None = None,
        censoring: Any = None,
        rng: Any = None,
        n_jobs: int = 1,
        nrep: int | None = None,
    ) -> BootstrapResults:
        """Refit the model to new samples.

        Parameters
        ----------
        reps : int
            The number of replicates.
        method : {"systems", "parametric"}, optional
            Redraw whole systems (whole groups after ``cov_type="cluster"``), or simulate from the
            fit. The default is parametric if `censoring` is given.
        censoring : TypeI or TypeII, optional
            The test plan to simulate; by default, censoring like the data's.
        rng : int or numpy.random.Generator, optional
            A seed gives the same result for any `n_jobs`.
        n_jobs : int
            The number of joblib workers.
        nrep : int, optional
            statsmodels' name for `reps`.

        Returns
        -------
        BootstrapResults

        Notes
        -----
        "systems" is the nonparametric bootstrap, which resamples with replacement; with groups it
        is the cluster bootstrap. The limits are percentile limits: the quantiles of the refitted
        estimates, with no correction for bias or skewness.

        References
        ----------
        Efron, B. and Tibshirani, R. J. (1993). An Introduction to the Bootstrap. Chapman and Hall.

        Examples
        --------
        Repeat the test, which stopped at time 1, by simulation. Real work needs more replicates.

        >>> import bvreliability as bvr
        >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
        >>> boot = result.bootstrap(99, censoring=bvr.TypeI(1), rng=0)
        >>> print(f"{boot.bse['alpha']:.2f} against {result.bse['alpha']:.2f} from the information")
        0.35 against 0.36 from the information
        """
        fit, reps = self._fit, whole("reps", reps if nrep is None else nrep, 2)
        sampler = replicates.choose_sampler(fit, method, censoring, self._settings.groups)
        refits = replicate(fit, sampler, reps, rng, n_jobs)
        return BootstrapResults(self.model, fit, refits, reps)

    # Summaries

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        method: str = "auto",
        *,
        side: str = "both",
    ) -> Report:
        """Summarise the data, the estimates, the MTTF and any warnings.

        Parameters
        ----------
        yname, xname, title : optional
            Other labels for the components, the parameters and the whole.
        alpha, method, side
            As for `conf_int`.

        Returns
        -------
        statsmodels.iolib.summary.Summary

        Examples
        --------
        Print the summary, or export it with `as_text`, `as_html` or `as_latex`. Here is one row:
        the estimate, its standard error and its 90% limits.

        >>> import bvreliability as bvr
        >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
        >>> lines = result.summary(alpha=0.1, method="log").as_text().splitlines()
        >>> next(line.split() for line in lines if line.startswith("alpha"))
        ['alpha', '1.0294', '0.36396', '0.57549', '1.8414']
        """
        model, fit = self.model, self._fit
        names = list(model.exog_names if xname is None else xname)
        if len(names) != fit.layout.size:
            raise ValueError(f"xname must have {fit.layout.size} names; got {len(names)}.")
        left = [("Method:", _METHOD_NAMES.get(self.method, self.method))]
        left.append(("Converged:", str(self.converged)))
        figures = {"Log-likelihood:": self.llf, "AIC:": self.aic, "BIC:": self.bic}
        right = [(name, f"{x:.3f}") for name, x in figures.items()]
        tables = contents.data_tables(model, yname, left, [*right, ("Covariance:", self.cov_type)])

        limits = self.conf_int(alpha, method, side=side)
        columns = {"estimate": fit.params, "std err": self.bse}
        tests = {"z": self.tvalues.round(3), "P>|z|": self.pvalues.round(4)}
        ends = limits.to_numpy()
        tables += contents.parameter_tables(fit.layout, names, columns, tests, ends, alpha, side)

        used, note = limits.attrs.get("method", method), limits.attrs.get("note")
        choice = self._choice if method == "auto" else IntervalMethod.matching(used)
        lives, notes = self._lives_and_notes(choice, used, note, alpha, side)
        if self.constraints:
            notes.append(f"Constraints: {self.constraints}.")
        notes += contents.closing_notes(model, self.warnings)
        return Report(title or f"{type(model).__name__} results", tables + lives, notes)

    def _lives_and_notes(self, *arguments: Any) -> tuple[list[Any], list[str]]:
        return contents.lives_and_notes(self.model, self._fit, *arguments)

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        method: str | None = None,
        float_format: str | None = None,
        **options: Any,
    ) -> FrameReport:
        """Summarise as `summary` does, with the tables as frames at full precision.

        Parameters
        ----------
        yname, xname, title, alpha, method, **options
            As for `summary`.
        float_format : str, optional
            How to print the estimates, such as ``"%.2f"``; by default to five significant digits.

        Returns
        -------
        statsmodels.iolib.summary2.Summary
            Its `tables` are the facts, all the parameters, the failure patterns and the MTTF.
            Each also has `as_text`, `as_html`, `as_latex_tabular`, `as_csv` and `data`.

        Examples
        --------
        >>> import bvreliability as bvr
        >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
        >>> result.summary2().tables[1].loc["alpha", ["Coef.", "Std.Err."]].round(3).to_dict()
        {'Coef.': 1.029, 'Std.Err.': 0.364}
        """
        if isinstance(method, str) and "%" in method:  # statsmodels has float_format in this place
            method, float_format = None, method
        options |= {} if method is None else {"method": method}
        plain = self.summary(yname=yname, xname=xname, title=title, alpha=alpha, **options)
        return frame_report(plain, self.tvalues.to_numpy(), self.pvalues.to_numpy(), float_format)

    # Predictions

    def predict(
        self,
        exog: Any = None,
        *,
        which: str = "reliability",
        times: Any = None,
        system: str = "parallel",
        q: Any = None,
        age: Any = None,
        state: str = "both",
    ) -> Any:
        """Predict reliability, mean life and related quantities.

        Parameters
        ----------
        exog : pandas.DataFrame, optional
            New covariates; by default the fitted rows. A row with a missing value gives NaN.
        which : {"reliability", "cdf", "pdf", "hazard", "mttf", "quantile", "rmst", "pfd"}
            The quantity. Over (0, t], "rmst" is the mean time spent working, and "pfd" the mean
            chance of being failed: that of a safety system with a perfect proof test every t.
        times : float or array
            The times t, unless it is a mean life or a quantile.
            With `age`, they count from then.
        system : {"parallel", "series", "component1", "component2"}
            Which lifetime: until both fail, until one does, or one component's.
        q : float or array
            For a quantile, the fraction failed; 0.1 gives the B10 life.
        age : float or (float, float), optional
            Ask about the life that remains from this age, or from each component's own.
        state : {"both", "only1", "only2", "working"}
            Which components work at `age`; "working" if all that is known is that `system` does.

        Returns
        -------
        pandas.Series, float or pandas.DataFrame
            A Series by times or q, and a float for the MTTF. With covariates, a frame with a
            column for each row of `exog`, and a Series for the MTTF.

        Examples
        --------
        Reliability, the B10 life, and the mean life left at age 0.5 if only component 1 works:

        >>> import bvreliability as bvr
        >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
        >>> result.predict(times=[0.5, 1]).round(3).to_dict()
        {0.5: 0.837, 1.0: 0.588}
        >>> result.predict(which="quantile", q=0.1).round(3).to_dict()
        {0.1: 0.368}
        >>> print(f"{result.predict(which='mttf', age=0.5, state='only1'):.3f}")
        0.952
        """
        query = request(self.model, exog, which, times, system, q, age, state)
        value = quantities.predict(self._fit, query.quantity)
        if reason := quantities.heavy_tail(self._fit, query.quantity, value):
            warn(reason)
        return query.labelled(value)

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
        method: str = "auto",
        **bootstrap: Any,
    ) -> Prediction:
        """Predict with standard errors and limits that stay inside the possible range.

        Parameters
        ----------
        exog, which, times, system, q, age, state
            As for `predict`.
        method : {"auto", "adjusted", "profile", "delta", "bootstrap"}
            How the limits are found. By default "delta" where events are ample, and otherwise
            "adjusted": the profile likelihood, adjusted so that each tail holds. The standard error
            is the delta method's, or the bootstrap's.
        **bootstrap
            Passed to `bootstrap`.

        Returns
        -------
        Prediction

        Notes
        -----
        The delta method propagates the covariance of the estimates through the gradient of the
        prediction. It is applied to the log cumulative hazard for a probability, and otherwise to
        the log, which keeps the limits in range. A profile limit is the most extreme prediction
        among the parameters that a likelihood-ratio test does not reject. For "adjusted", and for
        when the default falls back on "delta", see `conf_int`. It also falls back above 2,000
        distinct predictions.

        References
        ----------
        Meeker, W. Q. and Escobar, L. A. (1998). Statistical Methods for Reliability Data. Wiley.

        Examples
        --------
        The limits of a high reliability are not symmetric, and stay below 1:

        >>> import bvreliability as bvr
        >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
        >>> prediction = result.get_prediction(times=0.1, method="delta")
        >>> prediction.summary_frame().loc[0.1].round(4).to_dict()
        {'predicted': 0.9903, 'se': 0.0038, 'ci_lower': 0.979, 'ci_upper': 0.9955}
        """
        query = request(self.model, exog, which, times, system, q, age, state)
        prediction = self._bounded(query, method, bootstrap)
        reason = quantities.heavy_tail(self._fit, query.quantity, prediction._value)
        if reason and method != "bootstrap":
            warn(reason)
        return prediction

    def _bounded(self, query: Request, method: str, bootstrap: dict[str, Any]) -> Prediction:
        if _is_bootstrap(method, _PREDICTION_METHODS, bootstrap):
            return self.bootstrap(**bootstrap)._predict(query)
        bounded = BoundedQuantity(self._fit, query.quantity, self._interval_method(method))
        value, errors = bounded.delta.value, bounded.delta.errors()
        return Prediction(query, value, errors, bounded, bounded.choice.method)

    @quiet
    def get_distribution(self, exog: Any = None) -> Distribution | list[Distribution]:
        """Return the fitted joint distribution.

        Parameters
        ----------
        exog : pandas.DataFrame, optional
            Covariates, for a model that has them; by default the fitted rows.

        Returns
        -------
        Distribution or list of Distribution
            A list if `exog` has several rows.

        Examples
        --------
        It answers joint questions, such as which component fails first:

        >>> import bvreliability as bvr
        >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
        >>> print(f"{result.get_distribution().prob_first(1):.3f}")
        0.471
        """
        return predictions.fitted_distribution(self._fit, new_design(self.model, exog)[0])

    def derived(
        self, exog: Any = None, *, alpha: float = 0.05, side: str = "both", method: str = "auto"
    ) -> pd.DataFrame:
        """Estimate scales, load factors, the common-cause beta factor and Kendall's tau.

        `scale1` and `scale2` are characteristic lives while both work, without the shock. `load1`
        and `load2` are the load factors on a surviving component. `beta_factor` is the share of a
        component's failures that are common-cause. A scale, load or shock that the family lacks has
        no row.

        Parameters
        ----------
        exog : pandas.DataFrame, optional
            Covariates, for a model that has them; by default their means.
        alpha : float
            The level is ``1 - alpha``.
        side : {"both", "lower", "upper"}
            An interval, or one bound of level ``1 - alpha``, with the other end left open.
        method : {"auto", "adjusted", "profile", "delta"}
            As for `get_prediction`.

        Returns
        -------
        pandas.DataFrame
            `predicted`, `se`, `ci_lower` and `ci_upper`, by row of `exog` if it is given, and then
            by name. ``attrs["method"]`` and ``attrs["note"]`` are as for a prediction.

        Examples
        --------
        >>> import bvreliability as bvr
        >>> result = bvr.MarshallOlkinType1(bvr.datasets.load("marshall_olkin_type1")).fit()
        >>> result.derived()["predicted"].round(2).to_dict()
        {'scale1': 13.12, 'scale2': 4.95, 'beta_factor': 0.18, 'kendall_tau': 0.1}
        """
        two_sided(alpha, side)
        choice = self._interval_method(one_of("method", method, _PREDICTION_METHODS))
        return predictions.derived_frame(self.model, self._fit, exog, choice, alpha, side)

    def forecast(
        self, horizon: Any, fleet: Any = None, system: str | None = None, **columns: Any
    ) -> Forecast:
        """Forecast which systems in service will fail, and how many.

        Nothing is repaired or replaced meanwhile. A failure that may have happened unseen, because
        a component's record ends before its partner's, counts as one to come.

        Parameters
        ----------
        horizon : float or array
            Numbers or durations. They count from each row's latest time.
        fleet : pandas.DataFrame, optional
            The systems in service, with the data's columns; by default the fitted data.
        system : {"parallel", "series", "component1", "component2"}, optional
            Whose failure counts. By default the parallel system's, or for the fits of `analyze`,
            that of the system which was analysed.
        **columns
            `times`, `status`, `censored`, `upper`, `entry`, `freq_weights` and `masked`, as for the
            model, where the fleet's differ from the data's.

        Returns
        -------
        Forecast

        Notes
        -----
        A system's probability of failure is conditional on its record: it is the probability of
        that record together with a failure within the horizon, over the probability of the record.
        Given the parameters, the count is a sum of independent Bernoulli variables (Poisson
        binomial), which is approximated by the shifted binomial with the same first three
        cumulants. To allow for the parameters' error, that distribution is averaged over a
        confidence distribution of the expected count. The prediction limits are quantiles of the
        average.

        References
        ----------
        Peköz, E. A., Röllin, A., Čekanavičius, V. and Shwartz, M. (2009). A three-parameter
        binomial approximation. Journal of Applied Probability, 46, 1073-1085.

        Examples
        --------
        >>> import bvreliability as bvr
        >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
        >>> result.forecast([0.1, 0.5]).summary_frame().round(1).to_dict("list")
        {'expected': [0.8, 3.6], 'pi_lower': [0.0, 0.0], 'pi_upper': [3.0, 8.0]}
        """
        system = self._settings.system if system is None else system
        risk, labels = forecasts.fleet_at_risk(self.model, horizon, fleet, system, columns)
        return Forecast(self._fit, self._choice, risk, labels)

    # Tests

    def test_symmetry(self, method: str = "lr", **bootstrap: Any) -> HypothesisTest:
        """Test that the two components are alike, at every value of the covariates.

        Parameters
        ----------
        method : {"lr", "wald", "score", "bootstrap"}
            The bootstrap simulates the likelihood ratio under the null.
        **bootstrap
            `reps`, `censoring`, `rng` and `n_jobs`, as for `goodness_of_fit`.

        Returns
        -------
        HypothesisTest

        Notes
        -----
        The likelihood-ratio test compares this fit with the fit under the null. The Wald test uses
        this fit alone, and the score test the slope of the log-likelihood at the null fit. In large
        samples all three are chi-square, with a degree of freedom for each restriction.

        Examples
        --------
        The treated eye and the untreated eye differ:

        >>> import bvreliability as bvr
        >>> result = bvr.FreundCensored(bvr.datasets.load("retinopathy"), resolution=1).fit()
        >>> test = result.test_symmetry()
        >>> print(f"{test.statistic:.2f} on {test.df} df, p = {test.pvalue:.1e}")
        30.42 on 2 df, p = 2.5e-07
        """
        return self._test("symmetry", self._fit.layout.family.symmetry, method, bootstrap)

    def test_independence(self, method: str = "lr", **bootstrap: Any) -> HypothesisTest:
        """Test that the two lifetimes are independent, given the covariates.

        A wrong baseline can pass for dependence, so a rejection is checked against the rank test
        and against independent Weibull and lognormal lives. If it may be an artefact, the result is
        `qualified`. Data in which no survivor was observed get no verdict, and a p-value of NaN.

        Parameters
        ----------
        method : {"lr", "wald", "score", "bootstrap"}
            Wald and score are refused where independence lies on a boundary.
        **bootstrap
            `reps`, `censoring`, `rng` and `n_jobs`, as for `goodness_of_fit`.

        Returns
        -------
        HypothesisTest

        Notes
        -----
        The methods are those of `test_symmetry`. A shock or a frailty of 0 lies on the boundary of
        the parameter space, where the likelihood ratio follows a mixture of chi-square
        distributions (chi-bar-square). `reference` in the result names the distribution used.

        References
        ----------
        Self, S. G. and Liang, K.-Y. (1987). Asymptotic properties of maximum likelihood estimators
        and likelihood ratio tests under nonstandard conditions. Journal of the American Statistical
        Association, 82, 605-610.

        Examples
        --------
        Are a patient's two eyes independent?

        >>> import bvreliability as bvr
        >>> result = bvr.FreundCensored(bvr.datasets.load("retinopathy"), resolution=1).fit()
        >>> test = result.test_independence()
        >>> print(f"{test.statistic:.2f} on {test.df} df, p = {test.pvalue:.3f}")
        8.33 on 2 df, p = 0.016
        """
        return self._test("independence", self._fit.layout.family.independence, method, bootstrap)

    def test_mechanism(
        self, mechanism: str, method: str = "lr", **bootstrap: Any
    ) -> HypothesisTest:
        """Test one source of dependence, with the model's others kept.

        A rejection shows that this model needs the mechanism, and not that it is the cause. The
        baseline is checked as for `test_independence`.

        Parameters
        ----------
        mechanism : {"load", "shock", "frailty"}
            The one to take out.
        method, **bootstrap
            As for `test_independence`.

        Returns
        -------
        HypothesisTest

        Examples
        --------
        >>> import bvreliability as bvr
        >>> goals = bvr.datasets.load("uefa")
        >>> both = ("load", "shock")
        >>> model = bvr.DependentPair(goals, dependence=both, identical=True, resolution=1)
        >>> test = model.fit().test_mechanism("load")
        >>> print(test.null, f"{test.pvalue:.2f}")
        load = 1 0.11
        """
        mechanisms = self._fit.layout.family.mechanisms
        if not isinstance(mechanism, str) or mechanism not in mechanisms:
            raise ValueError(
                f"This model has no test of {mechanism!r}; it can test "
                f"{listing(mechanisms) or 'none'}. DependentPair and RepairablePair take any of "
                "load, shock and frailty in dependence=."
            )
        return self._test(mechanism, mechanisms[mechanism], method, bootstrap)

    def _test(
        self, name: str, hypothesis: Hypothesis | str, method: str, bootstrap: dict[str, Any]
    ) -> HypothesisTest:
        if isinstance(hypothesis, str):
            raise ValueError(f"This model has no test of {name}: {hypothesis}.")
        _is_bootstrap(method, ("lr", "wald", "score"), bootstrap)
        clusters = self._settings.clusters if method == "wald" else None
        test = self._run_test(self._fit, name, hypothesis, method, bootstrap, clusters)
        if method != "wald":
            warn_if_robust(self.cov_type, "This test")
        if (null_fit := test.restricted) is None:
            return test
        constraints = " and ".join(filter(None, [self.constraints, test.null]))
        settings = Settings(
            constraints=constraints, warnings=[text for text, _ in null_fit.cautions()]
        )
        return replace(test, restricted=type(self)(self.model, null_fit, settings))

    def goodness_of_fit(
        self, reps: int = 999, *, censoring: Any = None, rng: Any = None, n_jobs: int = 1
    ) -> GoodnessOfFit:
        """Compare the fit with Kaplan-Meier curves and with the failure patterns.

        With intervals, late entry or standby, the curves are judged by sums of residuals and a
        multiplier bootstrap, which needs no inspection schedule and no refit.

        Parameters
        ----------
        reps : int
            The number of samples simulated from the fit and refitted, or of multiplier draws.
        censoring : TypeI or TypeII, optional
            The test plan to simulate; by default, censoring like the data's. It is refused with
            intervals, late entry or standby.
        rng : int or numpy.random.Generator, optional
            A seed gives the same result for any `n_jobs`.
        n_jobs : int
            The number of joblib workers.

        Returns
        -------
        GoodnessOfFit

        Notes
        -----
        This is a Kolmogorov-Smirnov test with a parametric bootstrap. Each curve's statistic is its
        largest distance from the Kaplan-Meier estimate. The parameters were estimated from the same
        data, so the usual tables do not apply: the p-value comes from samples that are simulated
        from the fit and refitted. The overall p-value is that of the largest standardised distance.

        References
        ----------
        Stute, W., González Manteiga, W. and Presedo Quindimil, M. (1993). Bootstrap based
        goodness-of-fit-tests. Metrika, 40, 243-256.

        Examples
        --------
        This sample does come from Freund's model. Real work needs more replicates.

        >>> import bvreliability as bvr
        >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
        >>> check = result.goodness_of_fit(49, censoring=bvr.TypeI(1), rng=0)
        >>> print(f"p = {check.pvalue:.2f}")
        p = 0.74
        """
        reps = whole("reps", reps)
        return GoodnessOfFit(judge_fit(self._fit, censoring, reps, rng, n_jobs), reps)

    @quiet
    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear restrictions on `params` one at a time.

        With a Weibull baseline or covariates, a rate depends on the time unit or on their origin. A
        tie or a ratio of such rates is then tested in logs, where neither matters; `effect` and
        `sd` stay on the scale of `params`. A restriction that does depend on them gives a warning.

        Parameters
        ----------
        r_matrix : str, array or tuple
            The restrictions, such as ``"alpha = beta, age = 0"``, as in statsmodels.
        cov_p : array, optional
            A covariance to use in place of the fit's.
        use_t : bool, optional
            Refer to Student's t and not to the normal distribution; by default, only with fewer
            than 40 clusters. With G clusters it has G - 1 degrees of freedom.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        Do the two components differ while both work?

        >>> import bvreliability as bvr
        >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
        >>> test = result.t_test("alpha = beta")
        >>> effect, sd, pvalue = test.effect.item(), test.sd.item(), test.pvalue.item()
        >>> print(f"{effect:.3f} +/- {sd:.3f}, p = {pvalue:.2f}")
        -0.129 +/- 0.531, p = 0.81
        """
        restrictions = contrasts.read_restrictions(self._fit, r_matrix, cov_p)
        return contrasts.t_test(restrictions, self.df_resid, self._settings.clusters, use_t)

    @quiet
    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear restrictions on `params` jointly.

        Rates that depend on the time unit or on a covariate's origin are treated as in `t_test`.

        Parameters
        ----------
        r_matrix : str, array or tuple
            The restrictions, as for `t_test`.
        cov_p : array, optional
            A covariance to use in place of the fit's.
        invcov : array, optional
            The inverse covariance of the restrictions, to use in place of the computed one.
        use_f : bool, optional
            Refer to the F and not to the chi-square distribution. By default the statistic is on
            the chi-square scale, and with few clusters its p-value is from Hotelling's F.
        df_constraints : int, optional
            The degrees of freedom; by default the number of restrictions.
        scalar : bool
            Accepted for statsmodels' sake; the statistic is always a scalar.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        This sample was simulated with alpha = 1 and beta = 1.2:

        >>> import bvreliability as bvr
        >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
        >>> test = result.wald_test("alpha = 1, beta = 1.2")
        >>> print(f"{float(test.statistic):.3f}, p = {float(test.pvalue):.3f}")
        0.018, p = 0.991
        """
        restrictions = contrasts.read_restrictions(self._fit, r_matrix, cov_p)
        return contrasts.wald_test(
            restrictions, self.df_resid, self._settings.clusters, invcov, use_f, df_constraints
        )

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test each term of every formula, with all its columns together.

        Parameters
        ----------
        skip_single : bool
            Leave out terms of one column.
        extra_constraints : list of (str, restriction), optional
            Further named tests.
        combine_terms : list of str, optional
            For each string, a joint test of all terms whose name contains it.
        scalar : bool
            Accepted for statsmodels' sake; statistics are always scalars.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults

        Examples
        --------
        A term of two columns gets one test, on 2 degrees of freedom:

        >>> import bvreliability as bvr
        >>> formula = "Surv(time1, status1) + Surv(time2, status2) ~ type + bs(age, df=2, degree=1)"
        >>> data = bvr.datasets.load("retinopathy")
        >>> result = bvr.FreundCensored.from_formula(formula, data, resolution=1).fit()
        >>> result.wald_test_terms().table["pvalue"].round(3).to_dict()
        {'type': 0.627, 'bs(age, df=2, degree=1)': 0.561}
        """
        tests = contrasts.term_tests(self.model, skip_single, extra_constraints, combine_terms)
        return contrasts.wald_table(self._fit, tests, self.df_resid, self._settings.clusters)

    @quiet
    def compare_lr_test(self, restricted: Any) -> tuple[float, float, int]:
        """Test this fit against one nested in it, by their likelihood ratio.

        Where the restricted fit has a parameter at 0, or lacks the shock, the reference is the
        half-and-half mixture of chi-squares. A free parameter that only the restricted fit
        estimates as 0 adds a degree of freedom to the reference. Undetermined parameters do not
        count in `df`; if none is left, the p-value is NaN.

        Parameters
        ----------
        restricted : Results
            A smaller model fitted to the same rows.

        Returns
        -------
        statistic, pvalue : float
        df : int

        References
        ----------
        Self, S. G. and Liang, K.-Y. (1987). Asymptotic properties of maximum likelihood estimators
        and likelihood ratio tests under nonstandard conditions. Journal of the American Statistical
        Association, 82, 605-610.

        Examples
        --------
        Is the Weibull shape needed?

        >>> import bvreliability as bvr
        >>> data = bvr.datasets.load("retinopathy")
        >>> weibull = bvr.FreundCensored(data, baseline="weibull", resolution=1).fit()
        >>> exponential = bvr.FreundCensored(data, resolution=1).fit()
        >>> statistic, pvalue, df = weibull.compare_lr_test(exponential)
        >>> print(f"{statistic:.2f} on {df} df, p = {pvalue:.4f}")
        14.18 on 1 df, p = 0.0002
        """
        if not isinstance(restricted, type(self)):
            raise TypeError(
                f"restricted must be the result of fit(); got {type(restricted).__name__}."
            )
        fits = self.model, self._fit, restricted.model, restricted._fit
        test = contrasts.compare_nested(*fits, self._nesting_obstacle)
        warn_if_robust(self.cov_type, "This test")
        return test

    # Plots

    def plot_pairs(self, ax: Any = None) -> Any:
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
        self,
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
        if times is None:
            times = np.linspace(0, self._fit.problem.records.time.max(), 201)
        query = request(self.model, exog, "reliability", times, system, None, None, "both")
        if not len(query.quantity.at):
            raise ValueError("times is empty. Give some, or leave it out.")
        differ = self._fit.layout.blocks or self.model._facts.get("own_ages")
        averaged = bool(differ) and exog is None
        return curves.reliability(self.model, self._fit, self._choice, query, averaged, alpha, ax)

    def plot_probability(
        self,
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

        References
        ----------
        Meeker, W. Q. and Escobar, L. A. (1998). Statistical Methods for Reliability Data. Wiley.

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
        one_of("system", system, (*WORKS, "all"))
        return ProbabilityPlot(self.model, self._fit, self._choice, kind, alpha).draw(system, ax)

    def plot_diagnostics(self, ax: Any = None) -> Any:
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
        if reason := product_limit.obstacle(self._fit.problem.records):
            raise DataError(f"There are no Kaplan-Meier curves to compare the fit with: {reason}.")
        axes = plots.panel(ax, 2, 2)
        for panel, system in zip(axes, CURVES, strict=True):
            self.plot_reliability(system=system, ax=panel)
        return axes[0].figure

    @quiet
    def plot_profile(self, param: str, *, alpha: float = 0.05, ax: Any = None) -> Any:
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
        A rate with few failures has a skewed profile, which reaches far above the estimate:

        >>> import bvreliability as bvr
        >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
        >>> rates = result.plot_profile("beta_prime").lines[0].get_xdata()
        >>> print(f"{min(rates):.2f} < {result.params['beta_prime']:.2f} < {max(rates):.2f}")
        0.18 < 0.91 < 2.64
        """
        return curves.profile(self._fit, param, alpha, ax)

    # The rest of statsmodels' interface

    @property
    def endog(self) -> Array:
        """The model's times and statuses."""
        return self.model.endog

    @property
    def exog(self) -> Array | None:
        """The model's covariates."""
        return self.model.exog

    @property
    def score_obsv(self) -> Array:
        """Each row's score at the estimates."""
        return self.model.score_obs(self.params)

    @property
    def hessv(self) -> Array:
        """The Hessian of the log-likelihood at the estimates."""
        return self.model.hessian(self.params)

    def _cov_from(self, cov_factor: Array) -> Array:
        other = replace(self._fit, cov_factor=cov_factor)
        return self._frame(other.slopes[:, None] * other.linear_factor).to_numpy()

    @property
    @quiet
    def covjac(self) -> Array:
        """The covariance from the outer product of the scores."""
        problem, optimum = self._fit.problem, self._fit.optimum
        information = score_information(problem, optimum.theta, optimum.cov_factor)
        sizes, vectors = np.linalg.eigh(information)
        return self._cov_from(optimum.cov_factor @ vectors / np.sqrt(sizes))

    @property
    @quiet
    def covjhj(self) -> Array:
        """The sandwich covariance, as with ``cov_type="HC0"``."""
        return self._cov_from(sandwich_factor(self._fit.problem, self._fit.optimum))

    @property
    def bsejac(self) -> Array:
        """The standard errors from `covjac`."""
        return np.sqrt(np.diag(self.covjac))

    @property
    def bsejhj(self) -> Array:
        """The standard errors from `covjhj`."""
        return np.sqrt(np.diag(self.covjhj))

    def initialize(self, *args: Any, **kwargs: Any) -> None:
        """Not available: a result cannot be given other parameters."""
        raise NotImplementedError("A result cannot be re-initialised. Fit the model again.")

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> None:
        """Not available: use `t_test` on the coefficients' names."""
        raise NotImplementedError(
            "t_test_pairwise is not available for these models. Name the contrasts instead, as in "
            "t_test('g[T.b] = g[T.c]')."
        )

    def get_nlfun(self, fun: Any) -> None:
        """Not available: use `get_prediction`, or apply the function to bootstrap replicates."""
        raise NotImplementedError(
            "get_nlfun is not available for these models. Use get_prediction(), or apply your "
            "function to bootstrap().replicates."
        )

    # Dropping the data, and the stored form

    def _keep_limits(self) -> None:
        """Compute the limits that a summary shows, so that they are stored with the fit."""
        fit, choice = self._fit, self._choice
        for alpha in KEPT_ALPHAS:
            wald.wald_limits(fit, alpha, log=True)
            wald.limit_thetas(fit, alpha)
            choice.attempt(fit, partial(parameter_limits, fit, alpha, (-1, 1), True))
            for figure in self._summary_figures(choice):
                figure.table(alpha)

    def _summary_figures(self, choice: IntervalMethod) -> list[BoundedQuantity]:
        lives = contents.mean_lives(self.model, self._fit, choice)
        return list((lives | contents.weibull_scales(self._fit, choice)).values())

    def remove_data(self) -> None:
        """Drop the data. The summary, and predictions for new rows, still work.

        Examples
        --------
        >>> import bvreliability as bvr
        >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
        >>> result.remove_data()
        >>> result.predict(times=1).round(3).to_dict()
        {1.0: 0.588}
        """
        if self._fit.data is not None:
            self._keep_limits()
        super().remove_data()
        self._fit = replace(self._fit, data=None)
        groups = self._settings.groups  # tests still need their number
        groups = None if groups is None else np.unique(groups)
        self._settings, self.cov_kwds = replace(self._settings, groups=groups), {}

    def _state(self) -> dict[str, Any]:
        fit = self._fit
        return {
            "kind": "Results",
            "model": self.model._state(),
            "settings": schemas.SETTINGS.write(self._settings),
            "fit": schemas.OPTIMUM.write(fit.optimum),
            "space": schemas.SPACE.write(fit.space),
            "root": fit.cov_factor,
            "limits": fit.limits,
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        model = storage.rebuild(state["model"])
        may_vanish = np.array(model._layout.family.may_vanish, dtype=int)
        space = schemas.SPACE.read(ParameterSpace, state["space"], may_vanish=may_vanish)
        optimum = schemas.OPTIMUM.read(Optimum, state["fit"])
        fit = Fit(model._layout, space, optimum, state["root"], model._data, state["limits"])
        return model._results_class(model, fit, schemas.SETTINGS.read(Settings, state["settings"]))


def _is_bootstrap(method: str, others: tuple[str, ...], options: dict[str, Any]) -> bool:
    """Check a method, and that only the bootstrap is given further keywords."""
    if one_of("method", method, (*others, "bootstrap")) != "bootstrap" and options:
        raise TypeError(f"Unexpected keyword {next(iter(options))!r} for method={method!r}.")
    return method == "bootstrap"


storage.register("Results", Results._from_state)
