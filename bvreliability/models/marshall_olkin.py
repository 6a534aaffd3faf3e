"""Marshall and Olkin's family: each component's own shocks, and shocks that end both."""

from dataclasses import dataclass

from bvreliability.distributions.chain import ChainDistribution
from bvreliability.distributions.jets import Value
from bvreliability.distributions.paths import Rates, shock_rates
from bvreliability.estimation.counts import Counts
from bvreliability.estimation.family import Family, Hypothesis
from bvreliability.models.base import Model


@dataclass(frozen=True, repr=False)
class MarshallOlkinDistribution(ChainDistribution):
    """Marshall and Olkin's bivariate exponential distribution.

    Parameters
    ----------
    lambda1, lambda2 : float
        The rates of the shocks that end component 1 or 2 alone.
    lambda3 : float
        The rate of the shock that ends both.
    mu, shape : float
        The location and the Weibull shape; by default 0 and 1.
    """

    lambda1: float
    lambda2: float
    lambda3: float

    has_shock = True

    @staticmethod
    def _rates(lambda1: Value, lambda2: Value, lambda3: Value) -> Rates:
        return shock_rates(lambda1, lambda2, lambda3)


def _start(rough: Rates) -> tuple[float, ...]:
    return rough.first1, rough.first2, rough.shock


class MarshallOlkinType1(Model, name="marshall-olkin"):
    """The Marshall-Olkin model: a common shock can end both components at once.

    Its parameters are those of `MarshallOlkinDistribution`, and its arguments those of `Model`.
    """

    family = Family(
        MarshallOlkinDistribution,
        _start,
        symmetry=Hypothesis(equal=(("lambda1", "lambda2"),)),
        independence=Hypothesis(zero=("lambda3",)),
        fast_path=Counts,
        one_maximum=True,
    )
