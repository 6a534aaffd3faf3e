"""The result of `fit_bayes`."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from bvreliability import storage
from bvreliability._util import Array, floats, fraction, listing, quiet, whole
from bvreliability.errors import warn
from bvreliability.inference.bayes import Posterior
from bvreliability.inference.resampling import percentiles
from bvreliability.results.core import Saveable
from bvreliability.results.predictions import Prediction
from bvreliability.results.requests import Request, request, typical_mttf
from bvreliability.results.summaries import SYSTEMS, estimates_table, facts_table, patterns_table
from bvreliability.results.tables import Report, number
from bvreliability.storage import schemas


def gamma_prior(names: tuple[str, ...], c: Any, prior: Any) -> Array:
    """Return the shapes and rates, (2, 4), that the arguments of `fit_bayes` describe."""
    if isinstance(c, Mapping | pd.Series):
        if set(c.keys()) != set(names):
            raise ValueError(f"A labelled c must name {listing(names)}; got {listing(c.keys())}.")
        c = [c[name] for name in names]
    if isinstance(prior, pd.DataFrame):
        prior = {name: row.to_numpy() for name, row in prior[["shape", "rate"]].iterrows()}
    powers = floats("c", 1.0 if c is None else c)
    if powers.shape not in ((), (4,)) or not np.isfinite(powers).all():
        raise ValueError(f"c must be one number, or four for {listing(names)}; got {c!r}.")
    gammas = np.array([np.broadcast_to(1 - powers, 4), np.zeros(4)])
    if prior is None:
        return gammas
    if not isinstance(prior, Mapping):
        pairs = floats("prior", prior)
        if pairs.shape not in ((2,), (4, 2)):
            raise ValueError(
                f"prior must be (shape, rate), four such pairs, or a dict of them; got {prior!r}."
            )
        prior = dict(zip(names, np.broadcast_to(pairs, (4, 2)), strict=True))
    if c is not None and len(prior) == 4:
        raise ValueError("Give c or prior, not both; c only fills in rates that a dict leaves out.")
    for name, pair in prior.items():
        if name not in names:
            raise ValueError(f"prior names {name!r}, but the rates are {listing(names)}.")
        pair = floats("prior", pair)
        if pair.shape != (2,) or not (np.isfinite(pair) & (pair > 0)).all():
            raise ValueError(f"The prior of {name} must be a positive (shape, rate); got {pair}.")
        gammas[:, names.index(name)] = pair
    return gammas


class BayesResults(Saveable):
    """The posterior of Freund's rates, as `fit_bayes` returns it.

    Attributes
    ----------
    params, bse : pandas.Series
        The posterior means and standard deviations.
    prior : pandas.DataFrame
        Each rate's gamma `shape` and `rate`. Park's prior is shape ``1 - c`` and rate 0.
    exact : bool
        Whether the posterior is in closed form, or else from a Gibbs sampler.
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
    def __init__(self, model: Any, posterior: Posterior, prior: Array, warnings: list[str]) -> None:
        self.model, self._posterior, self.warnings = model, posterior, warnings
        self.nobs, self.exact, self._unit = model.nobs, posterior.is_exact, model._layout.unit
        self.prior = pd.DataFrame(prior.T, model._names, ["shape", "rate"])
        self.params = pd.Series(posterior.mean() / self._unit, model._names)
        self.bse = pd.Series(np.sqrt(np.diag(posterior.cov())) / self._unit, model._names)

    def __repr__(self) -> str:
        return f"<{type(self.model).__name__} posterior: {self.nobs} systems>"

    def cov_params(self) -> pd.DataFrame:
        """Return the posterior covariance.

        Returns
        -------
        pandas.DataFrame
            Labelled by the rates.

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
        return pd.DataFrame(self._posterior.cov() / self._unit**2, names, names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return equal-tailed credible intervals for the rates.

        Parameters
        ----------
        alpha : float
            Each interval has the posterior probability ``1 - alpha``.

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
        """
        tail = fraction("alpha", alpha) / 2
        ends = [self._posterior.quantile(q) / self._unit for q in (tail, 1 - tail)]
        return pd.DataFrame(np.transpose(ends), self.params.index)

    def sample(self, size: int = 1000, rng: Any = None) -> pd.DataFrame:
        """Draw sets of rates from the posterior.

        Parameters
        ----------
        size : int
            The number of draws.
        rng : int or numpy.random.Generator, optional
            A seed or a generator.

        Returns
        -------
        pandas.DataFrame
            A row for each draw, and a column for each rate.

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
        draws = self._posterior.sample(whole("size", size), np.random.default_rng(rng))
        return pd.DataFrame(draws / self._unit, columns=self.params.index)

    def predict(self, exog: Any = None, **options: Any) -> Any:
        """Return the posterior mean of reliability, mean life or a related quantity.

        Parameters
        ----------
        exog, **options
            As for `Results.predict`.

        Returns
        -------
        pandas.Series or float
            A Series by times or q, and a float for the MTTF.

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
        age: float | None = None,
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
        answer = self._predict(request(self.model, exog, which, times, system, q, age, state))
        if which in ("mttf", "quantile") and np.isinf(answer._value).any():
            warn(_INFINITE_LIFE)
        return answer

    @quiet
    def _predict(self, asked: Request) -> Prediction:
        posterior, quantity = self._posterior, asked.quantity
        draws = quantity.values(posterior.thetas)
        error = draws.std(axis=0)
        if quantity.which in ("mttf", "quantile") and posterior.life_order(quantity.life) <= 2:
            error = np.where(draws.max(axis=0) > 0, np.inf, 0.0)

        limits = partial(percentiles, draws)
        return Prediction(asked, posterior.expectation(quantity, draws), error, limits, "posterior")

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
        model = self.model
        right = [("Method:", "Bayes"), ("Posterior:", "exact" if self.exact else "Gibbs sampler")]
        columns = {"mean": self.params, "std dev": self.bse}
        tables = [facts_table(model, None, [], right), patterns_table(model)]
        limits = self.conf_int(alpha).to_numpy()
        tables.append(estimates_table("Parameter", model.exog_names, columns, limits, alpha))
        lives = [self._predict(Request(typical_mttf(model, one), None)) for one in SYSTEMS]
        cells = np.vstack([life.summary_frame(alpha) for life in lives])
        columns = {"mean": cells[:, 0], "std dev": cells[:, 1]}
        tables.append(estimates_table("MTTF", SYSTEMS, columns, cells[:, 2:], alpha))
        priors = [
            f"{name} gamma({number(a)}, rate {number(b)})" if b else f"{name} c = {number(1 - a)}"
            for name, (a, b) in self.prior.iterrows()
        ]
        notes = ["Intervals: equal-tailed credible.", f"Priors: {'; '.join(priors)}."]
        notes += [text for text in model._assumptions if text not in self.warnings]
        cautions = self.warnings + [_INFINITE_LIFE] * bool(np.isinf(cells[:, 0]).any())
        return Report(
            f"{type(model).__name__} posterior", tables, notes + [f"Warning: {d}" for d in cautions]
        )

    def _state(self) -> dict[str, Any]:
        return {
            "kind": "BayesResults",
            "model": self.model._state(),
            "posterior": schemas.POSTERIOR.write(self._posterior),
            "prior": self.prior.to_numpy().T,
            "warnings": self.warnings,
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        posterior = schemas.POSTERIOR.read(Posterior, state["posterior"])
        return cls(storage.rebuild(state["model"]), posterior, state["prior"], state["warnings"])


_INFINITE_LIFE = (
    "The posterior mean of this life is infinite, because too few events keep a rate away from 0. "
    "Its credible interval still holds. A prior with a larger shape gives a finite mean."
)

storage.register("BayesResults", BayesResults._from_state)
