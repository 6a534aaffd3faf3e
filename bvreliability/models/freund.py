"""Freund's load-sharing family: the survivor's rate changes at the first failure."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bvreliability._util import listing, whole
from bvreliability.distributions.chain import ChainDistribution
from bvreliability.distributions.jets import Value
from bvreliability.distributions.paths import Rates
from bvreliability.errors import EstimationWarning
from bvreliability.estimation.counts import Counts
from bvreliability.estimation.family import Family, Hypothesis
from bvreliability.inference.bayes import GOOD_R_HAT, posterior
from bvreliability.models.base import Model
from bvreliability.results.bayes import BayesResults, gamma_prior


@dataclass(frozen=True, repr=False)
class FreundDistribution(ChainDistribution):
    """Freund's bivariate exponential distribution.

    Parameters
    ----------
    alpha, beta : float
        The rates of components 1 and 2 while both work.
    alpha_prime, beta_prime : float
        Their rates once the other has failed.
    mu, shape : float
        The location and the Weibull shape; by default 0 and 1.
    """

    alpha: float
    beta: float
    alpha_prime: float
    beta_prime: float

    @staticmethod
    def _rates(alpha: Value, beta: Value, alpha_prime: Value, beta_prime: Value) -> Rates:
        return Rates(alpha, beta, 0.0, alpha_prime, beta_prime)


def _start(rough: Rates) -> tuple[float, ...]:
    return rough.first1, rough.first2, rough.after1, rough.after2


FREUND = Family(
    FreundDistribution,
    _start,
    symmetry=Hypothesis(equal=(("alpha", "beta"), ("alpha_prime", "beta_prime"))),
    independence=Hypothesis(equal=(("alpha_prime", "alpha"), ("beta_prime", "beta"))),
    imputes=True,
    fast_path=Counts,
)


class FreundCensored(Model, name="freund"):
    """Freund's model: one failure changes the other component's rate.

    Its parameters are those of `FreundDistribution`, and its arguments those of `Model`.
    """

    family = FREUND

    def fit_bayes(
        self, c: Any = None, prior: Any = None, *, draws: int = 20_000, rng: Any = None
    ) -> BayesResults:
        """Find the posterior of the four rates.

        Parameters
        ----------
        c : float or 4 floats, optional
            Park's prior, ``1 / rate ** c`` for each rate. The default is 1.
        prior : (shape, rate), 4 such pairs, or a dict of them, optional
            Proper gamma priors. Rates that a dict leaves out keep Park's prior.
        draws : int
            The number of posterior draws behind predictions and the Gibbs sampler.
        rng : int or numpy.random.Generator, optional
            For the Gibbs sampler, which rows with hidden failures need.

        Returns
        -------
        BayesResults
        """
        layout = self._layout
        if layout.blocks or not layout.family.typical.starts_level:
            raise NotImplementedError(
                "fit_bayes does not cover covariates or a Weibull baseline: the posterior is no "
                "longer conjugate. Use fit() with profile or bootstrap intervals."
            )
        gammas = gamma_prior(layout.names, c, prior)
        mixture = posterior(self._problem, gammas, whole("draws", draws, 100), rng)
        cautions = []
        if wild := np.array(layout.names)[mixture.tail_orders <= 1].tolist():
            cautions.append(
                f"The posterior mean of {listing(wild)} is infinite. Give a proper prior."
            )
        if mixture.r_hat > GOOD_R_HAT:
            cautions.append(
                f"The Gibbs sampler mixed poorly (R-hat {mixture.r_hat:.2f}). Raise draws, or "
                "give a proper prior."
            )
        return BayesResults(
            self, mixture, gammas, self._announce([(d, EstimationWarning) for d in cautions])
        )


class FreundLocation(Model, name="freund-location"):
    """Freund's model with a failure-free time `mu`, before which nothing fails.

    Its parameters are those of `FreundDistribution`, and its arguments those of `Model`.
    """

    family = replace(
        FREUND,
        frees=("mu",),
        no_baseline="with a free location and shape the likelihood is unbounded",
    )
