"""What users ask of a fit: intervals, predictions, tests and resampling."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bvreliability import storage
from bvreliability._util import fraction, one_of, quiet, whole
from bvreliability.distributions.base import Distribution
from bvreliability.distributions.law import Life
from bvreliability.errors import DataError
from bvreliability.inference import delta, goodness, hypotheses, intervals, quantities, resampling
from bvreliability.inference.fit import Fit
from bvreliability.results.bootstrap import BootstrapResults
from bvreliability.results.contrasts import Contrasts
from bvreliability.results.core import Estimates, Settings
from bvreliability.results.plotting import Plotting
from bvreliability.results.predictions import Prediction, new_design, request
from bvreliability.results.summary import summarise
from bvreliability.results.tables import Report
from bvreliability.results.verdicts import GoodnessOfFit, HypothesisTest


class Results(Contrasts, Plotting, Estimates):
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
    """

    def __repr__(self) -> str:
        return f"<{type(self.model).__name__} results: {self.nobs} systems, llf {self.llf:.3f}>"

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        method: str = "log",
    ) -> Report:
        """Summarise the data, the estimates, the MTTF and any warnings.

        Parameters
        ----------
        yname, xname, title : optional
            Other labels for the components, the parameters and the whole.
        alpha, method
            As for `conf_int`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        return summarise(self, yname, xname, title, alpha, method)

    summary2 = summary

    def conf_int(self, alpha: float = 0.05, method: str = "log", **bootstrap: Any) -> pd.DataFrame:
        """Return confidence intervals for `params`.

        A location, and a rate estimated as 0, get a likelihood interval under every method.

        Parameters
        ----------
        alpha : float
            The level is ``1 - alpha``.
        method : {"log", "wald", "profile", "bootstrap"}
            Wald on the log scale for positive parameters; the papers' symmetric interval; profile
            likelihood; or bootstrap percentiles.
        **bootstrap
            Passed to `bootstrap`.

        Returns
        -------
        pandas.DataFrame
            The lower limit in column 0 and the upper in column 1.
        """
        alpha = fraction("alpha", alpha)
        if _is_bootstrap(method, ("log", "wald", "profile"), bootstrap):
            return self.bootstrap(**bootstrap).conf_int(alpha)
        if method == "profile":
            self._warn_if_robust("A profile interval")
            limits = intervals.profile_limits(self._fit, alpha)
        else:
            limits = intervals.wald_limits(self._fit, alpha, log=method == "log")
        return pd.DataFrame(limits, self.model._names)

    def predict(
        self,
        exog: Any = None,
        *,
        which: str = "reliability",
        times: Any = None,
        system: str = "parallel",
        q: Any = None,
        age: float | None = None,
        state: str = "both",
    ) -> Any:
        """Predict reliability, mean life and related quantities.

        Parameters
        ----------
        exog : pandas.DataFrame, optional
            New covariates; by default the fitted rows. A row with a missing value gives NaN.
        which : {"reliability", "cdf", "pdf", "hazard", "mttf", "quantile"}
            The quantity.
        times : float or array
            Where to evaluate the first four. With `age`, these are further times from then.
        system : {"parallel", "series", "component1", "component2"}
            Whose life: until both fail, until one does, or one component's.
        q : float or array
            For a quantile, the fraction failed; 0.1 gives the B10 life.
        age : float, optional
            Ask about the life that remains from this age.
        state : {"both", "only1", "only2"}
            Which components work at `age`.

        Returns
        -------
        pandas.Series, float or pandas.DataFrame
            A Series by times or q, and a float for the MTTF. With covariates, a frame with a
            column for each row of `exog`, and a Series for the MTTF.
        """
        asked = request(self.model, exog, which, times, system, q, age, state)
        return asked.labelled(quantities.predict(self._fit, asked.quantity))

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
        method: str = "delta",
        **bootstrap: Any,
    ) -> Prediction:
        """Predict with standard errors and limits that stay inside the possible range.

        Parameters
        ----------
        exog, which, times, system, q, age, state
            As for `predict`.
        method : {"delta", "bootstrap"}
            How the uncertainty is found.
        **bootstrap
            Passed to `bootstrap`.

        Returns
        -------
        Prediction
        """
        asked = request(self.model, exog, which, times, system, q, age, state)
        if _is_bootstrap(method, ("delta",), bootstrap):
            return self.bootstrap(**bootstrap)._predict(asked)
        found = delta.DeltaPrediction.of(self._fit, asked.quantity)
        return Prediction(asked, found.value, found.errors(), found.limits, "delta")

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
        """
        fit, layout = self._fit, self._fit.layout
        design, _ = new_design(self.model, exog)
        check = quantities.Quantity(layout, design, "mttf", Life(), np.zeros(1))
        if np.isnan(quantities.predict(fit, check)).any():
            raise DataError(
                "The distribution is not determined: a covariate is missing, or a parameter that "
                "it needs is NaN. predict() still gives the quantities that do not depend on it."
            )
        rows = layout.distribution_parameters(fit.optimum.theta, design)
        found = [layout.family.distribution(**row) for row in rows]
        return found[0] if len(found) == 1 else found

    def bias_corrected_mu(self) -> float:
        """Return the location less its bias, for `FreundLocation`.

        The estimate is the earliest failure, so it is always too late. With m first failures,
        exposure T and n systems, this is ``mu - T / (n (m - 1))``, but not below 0. With
        intervals the estimate already lies before the first failure, and that lead is taken off
        the correction.
        """
        fit, j = self._fit, self._fit.layout.mu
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
        """
        return self._test("symmetry", method, bootstrap)

    def test_independence(self, method: str = "lr", **bootstrap: Any) -> HypothesisTest:
        """Test that the two lifetimes are independent, given the covariates.

        Parameters
        ----------
        method : {"lr", "wald", "score", "bootstrap"}
            Wald and score are refused where independence lies on a boundary.
        **bootstrap
            `reps`, `censoring`, `rng` and `n_jobs`, as for `goodness_of_fit`.

        Returns
        -------
        HypothesisTest
        """
        return self._test("independence", method, bootstrap)

    def _test(self, name: str, method: str, bootstrap: dict[str, Any]) -> HypothesisTest:
        fit = self._fit
        hypothesis = getattr(fit.layout.family, name)
        _is_bootstrap(method, ("lr", "wald", "score"), bootstrap)
        outcome = hypotheses.run_test(fit, hypothesis, method, hypotheses.Repeats(**bootstrap))
        if method != "wald":
            self._warn_if_robust("This test")
        restricted = None
        if outcome.null is not None:
            optimum, space = outcome.null
            null = Fit(fit.layout, space, optimum, optimum.cov_factor, fit.problem)
            constraints = " and ".join(filter(None, [self.constraints, str(hypothesis)]))
            settings = Settings(
                constraints=constraints, warnings=[text for text, _ in null.cautions()]
            )
            restricted = Results(self.model, null, settings)
        return HypothesisTest(
            name,
            str(hypothesis),
            method,
            outcome.statistic,
            outcome.pvalue,
            outcome.df,
            outcome.reference,
            restricted,
            tuple(outcome.notes),
            outcome.n_failed,
        )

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
        """
        fit, reps = self._fit, whole("reps", reps if nrep is None else nrep, 2)
        if method is None:
            method = "systems" if censoring is None else "parametric"
        if not fit.optimum.reached_top:
            raise DataError("The fit did not reach a maximum, so it cannot be bootstrapped.")
        sampler: resampling.Sampler
        if one_of("method", method, ("systems", "parametric")) == "parametric":
            sampler = resampling.Simulate(fit.problem, fit.optimum.theta, censoring)
        elif censoring is not None:
            raise ValueError('censoring applies to method="parametric" only.')
        else:
            sampler = resampling.Redraw(fit.problem, self._settings.groups)
        return BootstrapResults(self, resampling.replicate(fit, sampler, reps, rng, n_jobs), reps)

    def goodness_of_fit(
        self, reps: int = 999, *, censoring: Any = None, rng: Any = None, n_jobs: int = 1
    ) -> GoodnessOfFit:
        """Compare the fit with Kaplan-Meier curves and with the failure patterns.

        Parameters
        ----------
        reps : int
            The number of samples simulated from the fit and refitted.
        censoring : TypeI or TypeII, optional
            The test plan to simulate; by default, censoring like the data's.
        rng : int or numpy.random.Generator, optional
            A seed gives the same result for any `n_jobs`.
        n_jobs : int
            The number of joblib workers.

        Returns
        -------
        GoodnessOfFit
        """
        return GoodnessOfFit(
            goodness.goodness_of_fit(self._fit, censoring, reps, rng, n_jobs), reps
        )


def _is_bootstrap(method: str, others: tuple[str, ...], options: dict[str, Any]) -> bool:
    if one_of("method", method, (*others, "bootstrap")) != "bootstrap" and options:
        raise TypeError(f"Unexpected keyword {next(iter(options))!r} for method={method!r}.")
    return method == "bootstrap"


storage.register("Results", Results._from_state)
