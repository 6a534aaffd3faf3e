"""Freund's load sharing together with a common shock."""

from dataclasses import dataclass, replace

from bvreliability.distributions.chain import ChainDistribution
from bvreliability.distributions.jets import Value
from bvreliability.distributions.paths import Rates
from bvreliability.models.base import Model
from bvreliability.models.freund import FREUND


@dataclass(frozen=True, repr=False)
class FreundShockDistribution(ChainDistribution):
    """Freund's distribution with a shock that ends both components.

    Parameters
    ----------
    alpha, beta : float
        The rates at which component 1 or 2 fails alone while both work.
    alpha_prime, beta_prime : float
        Their rates, from all causes, once the other has failed.
    shock : float
        The rate at which both fail at once.
    mu, shape : float
        The location and the Weibull shape; by default 0 and 1.
    """

    alpha: float
    beta: float
    alpha_prime: float
    beta_prime: float
    shock: float

    has_shock = True

    @staticmethod
    def _rates(
        alpha: Value, beta: Value, alpha_prime: Value, beta_prime: Value, shock: Value
    ) -> Rates:
        return Rates(alpha, beta, shock, alpha_prime, beta_prime)


def _start(rough: Rates) -> tuple[float, ...]:
    return rough.first1, rough.first2, rough.after1, rough.after2, rough.shock


class FreundShock(Model, name="freund-shock"):
    """Load sharing and a common shock. It nests Freund, Marshall-Olkin and Block-Basu.

    Its parameters are those of `FreundShockDistribution`, and its arguments those of `Model`.
    """

    family = replace(
        FREUND,
        distribution=FreundShockDistribution,
        start=_start,
        independence=replace(FREUND.independence, zero=("shock",)),
    )
