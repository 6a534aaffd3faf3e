"""Block and Basu's family: the part of Marshall-Olkin that has no ties."""

from dataclasses import dataclass, replace

from bvreliability.distributions.chain import ChainDistribution
from bvreliability.distributions.jets import Value
from bvreliability.distributions.paths import Rates
from bvreliability.models.base import Model
from bvreliability.models.marshall_olkin import MarshallOlkinType1


@dataclass(frozen=True, repr=False)
class BlockBasuDistribution(ChainDistribution):
    """Block and Basu's absolutely continuous bivariate exponential distribution.

    Parameters
    ----------
    lambda1, lambda2 : float
        In proportion to the chances that component 1 or 2 fails first.
    lambda3 : float
        The strength of the dependence; 0 is independence.
    mu, shape : float
        The location and the Weibull shape; by default 0 and 1.
    """

    lambda1: float
    lambda2: float
    lambda3: float

    @staticmethod
    def _rates(lambda1: Value, lambda2: Value, lambda3: Value) -> Rates:
        boost = 1 + lambda3 / (lambda1 + lambda2)
        return Rates(lambda1 * boost, lambda2 * boost, 0.0, lambda1 + lambda3, lambda2 + lambda3)


def _start(rough: Rates) -> tuple[float, ...]:
    return 0.7 * rough.first1, 0.7 * rough.first2, 0.3 * (rough.first1 + rough.first2)


class BlockBasu(Model, name="block-basu"):
    """The Block-Basu model: load sharing with one parameter for the dependence.

    Its parameters are those of `BlockBasuDistribution`, and its arguments those of `Model`.
    """

    family = replace(MarshallOlkinType1.family, distribution=BlockBasuDistribution, start=_start)
