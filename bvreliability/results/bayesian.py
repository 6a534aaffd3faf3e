"""The result of `fit_bayes`."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from bvreliability import storage
from bvreliability._util import Array, fraction, listing, one_of, quiet, random_generator, whole
from bvreliability.errors import warn
from bvreliability.estimation.layout import Layout
from bvreliability.inference.bayes.conjugate import Posterior
from bvreliability.inference.bayes.importance import moments
from bvreliability.inference.bayes.posterior import (
    Estimate,
    MeanStatus,
    SampledPosterior,
    TailProfile,
    carried_by_few,
    weighted_quantiles,
)
from bvreliability.inference.bayes.priors import describe
from bvreliability.inference.bootstrap.refitting import percentiles
from bvreliability.inference.intervals.choice import SIDES, open_ended
from bvreliability.results.predictions import Prediction
from bvreliability.results.requests import Request, request, typical_mttf
from bvreliability.results.saving import Saveable
from bvreliability.results.summary import contents
from bvreliability.results.summary.contents import SYSTEMS, WITH_COVARIATES, estimates_table
from bvreliability.results.summary.text_tables import Report
from bvreliability.storage import schemas

_DOUBTS = {
    MeanStatus.INFINITE: (
        "The posterior mean of {} is infinite, or too large to compute: the data and the priors "
        "leave too much weight on extreme values. Its credible interval still holds."
    ),
    MeanStatus.FEW_DRAWS: (
        "The posterior mean of {} rests on a few extreme draws, so it and its standard deviation "
        "are unreliable. Its credible interval still holds."
    ),
    MeanStatus.REMOTE: (
        "Strictly, the posterior mean of {} is infinite or vast, but only through parameters too "
        "improbable to be drawn, such as a shape near 0. The mean given leaves those out. Its "
        "credible interval holds either way."
    ),
}
_DIAGNOSTICS = {
    "draws": ("Draws:", 0),
    "effective_draws": ("Effective draws:", 0),
    "pareto_k": ("Pareto k:", 2),
    "r_hat": ("R-hat:", 3),
}
_INFINITE_LIFE = (
    "The posterior mean of this life is infinite, because too few events keep a rate away from 0. "
    "Its credible interval still holds. A prior with a larger shape gives a finite mean."
)
_UNRELIABLE_SPREAD = (
    "The posterior standard deviation of {} rests on a few extreme draws. Judge the spread by the "
    "credible interval."
)


def _explain(estimate: Estimate, subject: Callable[[Array], str]) -> list[str]:
    """Say what is wrong with some posterior moments. `subject` names those that a mask picks."""
    faults = [(estimate.doubts == doubt, text) for doubt, text in _DOUBTS.items()]
    faults.append((estimate.rough, _UNRELIABLE_SPREAD))
    return [text.format(subject(mask)) for mask, text in faults if mask.any()]


def _with_count(subject: str, mask: Array) -> str:
    return subject if mask.all() else f"{subject} (in {mask.sum()} of {mask.size} values)"


def parameter_cautions(posterior: SampledPosterior, layout: Layout) -> list[str]:
    """Say what is wrong with the posterior moments of `params`."""

    def subject(mask: Array) -> str:
        at_origin = any(mask[block.targets].any() for block in layout.blocks)
        return listing(np.array(layout.names)[mask]) + " at covariates 0" * at_origin

    return _explain(posterior.params(layout), subject)


class BayesResults(Saveable):
    """The posterior of a model's parameters, as `fit_bayes` returns it.

    Attributes
    ----------
    params, bse : pandas.Series
        The posterior means and standard deviations.
    prior : pandas.DataFrame
        For a posterior of gammas, each rate's `shape` and `rate`; Park's prior is shape ``1 - c``
        and rate 0. Otherwise each parameter's `distribution`, in words.
    exact : bool
        Whether the posterior is in closed form.
    method : str
        ``"exact"``, ``"Gibbs sampler"`` or ``"importance sampling"``.
    diagnostics : dict
        `draws` and `r_hat` for the Gibbs sampler; `draws`, `effective_draws` and `pareto_k` for
        importance sampling. It is empty for an exact posterior.
    warnings : list of str
        Whatever makes the result doubtful.

    Examples
    --------
    >>> import bvreliability as bvr
    >>> model = bvr.FreundCensored(bvr.datasets.load("freund_type1"))
    >>> posterior = model.fit_bayes(c=1, rng=0)
    >>> posterior.exact
    True
    >>> print(f"{posterior.params['alpha']:.3f} +/- {posterior.bse['alpha']:.3f}")
    1.029 +/- 0.364
    """

    @quiet
    def __init__(
        self, model: Any, posterior: Posterior | SampledPosterior, prior: Any, warnings: list[str]
    ) -> None:
        self.model, self._posterior, self.warnings = model, posterior, warnings
        self.nobs, self._unit, names = model.nobs, model._layout.unit, model._names
        self.diagnostics: dict[str, float] = {}
        if isinstance(posterior, Posterior):
            self.method = "exact" if posterior.is_exact else "Gibbs sampler"
            self.prior = pd.DataFrame(prior.T, names, ["shape", "rate"])
            mean, self._cov = posterior.mean() / self._unit, posterior.cov() / self._unit**2
            error = np.sqrt(np.diag(posterior.cov())) / self._unit
            if not posterior.is_exact:
                self.diagnostics = {"draws": posterior.size, "r_hat": posterior.r_hat}
        else:
            self.method = "importance sampling"
            self.prior = pd.DataFrame({"distribution": prior}, names)
            layout = model._layout
            mean, error, *_ = posterior.params(layout)
            self._draws = layout.natural(layout.linear(posterior.thetas))
            self._cov, infinite = moments(self._draws, posterior.weights)[1], np.isinf(error)
            self._cov[infinite] = self._cov[:, infinite] = np.nan
            self._cov[infinite, infinite] = np.inf
            self.diagnostics = {
                "draws": posterior.size,
                "effective_draws": posterior.effective_size,
                "pareto_k": posterior.pareto_k,
            }
        self.exact = self.method == "exact"
        self.params, self.bse = pd.Series(mean, names), pd.Series(error, names)

    def __repr__(self) -> str:
        return f"<{type(self.model).__name__} posterior: {self.nobs} systems>"

    def cov_params(self) -> pd.DataFrame:
        """Return the posterior covariance.

        Returns
        -------
        pandas.DataFrame
            Labelled by the parameters.

        Examples
        --------
        Where the posterior is exact, the rates are independent:

        >>> import bvreliability as bvr
        >>> model = bvr.FreundCensored(bvr.datasets.load("freund_type1"))
        >>> posterior = model.fit_bayes(c=1, rng=0)
        >>> posterior.cov_params()["alpha"].round(3).to_dict()
        {'alpha': 0.132, 'beta': 0.0, 'alpha_prime': 0.0, 'beta_prime': 0.0}
        """
        names = self.params.index
        return pd.DataFrame(self._cov.copy(), names, names)

    def conf_int(self, alpha: float = 0.05, *, side: str = "both") -> pd.DataFrame:
        """Return equal-tailed credible intervals, or one-sided bounds, for the parameters.

        Parameters
        ----------
        alpha : float
            Each interval has the posterior probability ``1 - alpha``.
        side : {"both", "lower", "upper"}
            Which limits to find. An open end is the edge of the range: 0 or inf for the family's
            parameters, and -inf or inf for coefficients.

        Returns
        -------
        pandas.DataFrame
            The lower limit in column 0 and the upper in column 1.

        Examples
        --------
        >>> import bvreliability as bvr
        >>> model = bvr.FreundCensored(bvr.datasets.load("freund_type1"))
        >>> posterior = model.fit_bayes(c=1, rng=0)
        >>> posterior.conf_int(0.1).loc["alpha"].round(3).tolist()
        [0.512, 1.692]
        >>> posterior.conf_int(0.05, side="upper").loc["alpha"].round(3).tolist()
        [0.0, 1.692]
        """
        ends = SIDES[one_of("side", side, SIDES)]
        posterior, tail = self._posterior, fraction("alpha", alpha) / len(ends)
        if isinstance(posterior, Posterior):
            lower, upper = (posterior.quantile(q) / self._unit for q in (tail, 1 - tail))
        else:
            lower, upper = weighted_quantiles(self._draws, posterior.weights, [tail, 1 - tail])
        limits = open_ended(self.model._layout, np.column_stack([lower, upper]), side)
        return pd.DataFrame(limits, self.params.index)

    def sample(self, size: int = 1000, rng: Any = None) -> pd.DataFrame:
        """Draw sets of parameters from the posterior.

        After importance sampling they are chosen from the weighted draws, so some repeat.

        Parameters
        ----------
        size : int
            The number of draws.
        rng : int or numpy.random.Generator, optional
            A seed or a generator.

        Returns
        -------
        pandas.DataFrame
            A row for each draw, and a column for each parameter.

        Examples
        --------
        The probability that component 1 fails faster once it is alone:

        >>> import bvreliability as bvr
        >>> model = bvr.FreundCensored(bvr.datasets.load("freund_type1"))
        >>> posterior = model.fit_bayes(c=1, rng=0)
        >>> draws = posterior.sample(4000, rng=0)
        >>> print(f"{(draws['alpha_prime'] > draws['alpha']).mean():.2f}")
        0.50
        """
        posterior, size = self._posterior, whole("size", size)
        generator = random_generator(rng)
        if isinstance(posterior, Posterior):
            draws = posterior.sample(size, generator) / self._unit
        else:
            draws = self._draws[generator.choice(len(self._draws), size, p=posterior.weights)]
        return pd.DataFrame(draws, columns=self.params.index)

    def predict(self, exog: Any = None, **options: Any) -> Any:
        """Return the posterior mean of reliability, mean life or a related quantity.

        Parameters
        ----------
        exog, **options
            As for `Results.predict`.

        Returns
        -------
        pandas.Series, float or pandas.DataFrame
            Shaped as by `Results.predict`.

        Examples
        --------
        >>> import bvreliability as bvr
        >>> model = bvr.FreundCensored(bvr.datasets.load("freund_type1"))
        >>> posterior = model.fit_bayes(c=1, rng=0)
        >>> posterior.predict(times=[0.5, 1]).round(2).to_dict()
        {0.5: 0.84, 1.0: 0.62}
        """
        return self.get_prediction(exog, **options).predicted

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
        """Return a posterior mean with its standard deviation and credible interval.

        Parameters
        ----------
        exog, which, times, system, q, age, state
            As for `Results.predict`.

        Returns
        -------
        Prediction

        Examples
        --------
        A 90% credible interval for the reliability at time 1:

        >>> import bvreliability as bvr
        >>> model = bvr.FreundCensored(bvr.datasets.load("freund_type1"))
        >>> posterior = model.fit_bayes(c=1, rng=0)
        >>> posterior.get_prediction(times=1).conf_int(0.1).round(2).tolist()
        [[0.45, 0.77]]
        """
        query = request(self.model, exog, which, times, system, q, age, state)
        prediction, cautions = self._predict(query, f"the {'MTTF' if which == 'mttf' else which}")
        for caution in cautions:
            warn(caution)
        return prediction

    @quiet
    def _predict(self, query: Request, subject: str) -> tuple[Prediction, list[str]]:
        """Return a prediction, and what is wrong with its means."""
        posterior, quantity = self._posterior, query.quantity
        if isinstance(posterior, SampledPosterior):
            estimate, limits = posterior.predict(quantity)
            prediction = Prediction(query, estimate.mean, estimate.error, limits, "posterior")
            return prediction, _explain(estimate, partial(_with_count, subject))
        draws = quantity.values(posterior.thetas)
        mean, error, cautions = posterior.expectation(quantity, draws), draws.std(axis=0), []
        if quantity.which in ("mttf", "quantile"):
            if posterior.life_order(quantity.life) <= 2:
                error = np.where(draws.max(axis=0) > 0, np.inf, 0.0)
            few = carried_by_few(draws, np.ones(len(draws))).any()
            if np.isinf(mean).any():
                cautions = [_INFINITE_LIFE]
            elif few and not posterior.knows_mean(quantity):
                cautions = [_DOUBTS[MeanStatus.FEW_DRAWS].format(subject)]
        return Prediction(query, mean, error, partial(percentiles, draws), "posterior"), cautions

    def summary(self, alpha: float = 0.05) -> Report:
        """Summarise the data, the prior and the posterior.

        Parameters
        ----------
        alpha : float
            Each interval has the posterior probability ``1 - alpha``.

        Returns
        -------
        statsmodels.iolib.summary.Summary

        Examples
        --------
        One row: the posterior mean, the standard deviation and the credible limits.

        >>> import bvreliability as bvr
        >>> model = bvr.FreundCensored(bvr.datasets.load("freund_type1"))
        >>> posterior = model.fit_bayes(c=1, rng=0)
        >>> lines = posterior.summary().as_text().splitlines()
        >>> next(line.split() for line in lines if line.startswith("alpha"))
        ['alpha', '1.0294', '0.36396', '0.44443', '1.8559']
        """
        model, limits = self.model, self.conf_int(alpha).to_numpy()
        right = [("Method:", "Bayes"), ("Posterior:", self.method)]
        for name, value in self.diagnostics.items():
            label, digits = _DIAGNOSTICS[name]
            right.append((label, f"{value:.{digits}f}"))
        tables = contents.data_tables(model, None, [], right)
        names, columns = model.exog_names, {"mean": self.params, "std dev": self.bse}
        tables += contents.parameter_tables(model._layout, names, columns, {}, limits, alpha)
        lives = [
            self._predict(Request(typical_mttf(model, system), None), "the MTTF")
            for system in SYSTEMS
        ]
        cells = np.vstack([life.summary_frame(alpha) for life, _ in lives])
        columns = {"mean": cells[:, 0], "std dev": cells[:, 1]}
        tables.append(estimates_table("MTTF", SYSTEMS, columns, cells[:, 2:], alpha))
        priors = [
            f"{name} {row.iloc[0] if len(row) == 1 else describe(tuple(row))}"
            for name, row in self.prior.iterrows()
        ]
        notes = ["Intervals: equal-tailed credible.", f"Priors: {'; '.join(priors)}."]
        if model._layout.blocks:
            notes.append(WITH_COVARIATES)
        life_cautions = dict.fromkeys(text for _, texts in lives for text in texts)
        notes += contents.closing_notes(model, [*self.warnings, *life_cautions])
        return Report(f"{type(model).__name__} posterior", tables, notes)

    def _state(self) -> dict[str, Any]:
        posterior = self._posterior
        state = {"model": self.model._state(), "warnings": self.warnings}
        if isinstance(posterior, Posterior):
            return state | {
                "kind": "BayesResults",
                "posterior": schemas.POSTERIOR.write(posterior),
                "prior": self.prior.to_numpy().T,
            }
        return state | {
            "kind": "SampledBayesResults",
            "posterior": schemas.SAMPLED_POSTERIOR.write(posterior),
            "rays": schemas.RAYS.write(posterior.rays),
            "prior": self.prior["distribution"].tolist(),
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        posterior: Posterior | SampledPosterior
        if state["kind"] == "BayesResults":
            posterior = schemas.POSTERIOR.read(Posterior, state["posterior"])
        else:
            rays = schemas.RAYS.read(TailProfile, state["rays"])
            posterior = schemas.SAMPLED_POSTERIOR.read(
                SampledPosterior, state["posterior"], rays=rays
            )
        return cls(storage.rebuild(state["model"]), posterior, state["prior"], state["warnings"])


storage.register("BayesResults", BayesResults._from_state)
storage.register("SampledBayesResults", BayesResults._from_state)
