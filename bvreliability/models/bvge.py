"""Kundu and Gupta's bivariate generalized exponential family."""

from collections.abc import Mapping
from dataclasses import dataclass

from bvreliability.distributions.base import Distribution
from bvreliability.distributions.bvge import BVGELaw
from bvreliability.distributions.jets import Value
from bvreliability.distributions.parameters import parameter
from bvreliability.distributions.paths import Rates
from bvreliability.distributions.timescales import ReversedTime
from bvreliability.estimation.em import CompleteData
from bvreliability.estimation.family import Family, Hypothesis
from bvreliability.models.base import Model


@dataclass(frozen=True, repr=False)
class BVGEDistribution(Distribution):
    """Kundu and Gupta's bivariate generalized exponential distribution.

    X = max(U1, U3) and Y = max(U2, U3), where the U are independent and Uj has the distribution
    function ``(1 - exp(-lam t)) ** alpha_j``.

    Parameters
    ----------
    alpha1, alpha2, alpha3 : float
        The shapes. With ``alpha3=0`` the components are independent.
    lam : float
        The common rate.
    """

    alpha1: float = parameter(zero=True)
    alpha2: float = parameter(zero=True)
    alpha3: float = parameter(zero=True)
    lam: float = parameter(time=-1)

    has_shock = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if min(self.alpha1, self.alpha2) + self.alpha3 == 0:
            raise ValueError(f"alpha1 + alpha3 and alpha2 + alpha3 must be above 0; got {self!r}.")

    @classmethod
    def _law_at(cls, values: Mapping[str, Value], unit: float = 1.0) -> BVGELaw:
        return BVGELaw(values, True, timescale=ReversedTime(unit))


def _start(rough: Rates) -> tuple[float, ...]:
    # Component 1 fails first when U2 is the largest, so the first two swap.
    total = rough.first1 + rough.first2 + rough.shock
    shapes = (2 * rate / total for rate in (rough.first2, rough.first1, rough.shock))
    return *shapes, 0.6 * total


class BVGE(Model, name="bvge"):
    """The bivariate generalized exponential model: ties, and hazards that rise or fall.

    Its parameters are those of `BVGEDistribution`, and its arguments those of `Model`. Shared
    covariates act on `lam`.
    """

    family = Family(
        BVGEDistribution,
        _start,
        symmetry=Hypothesis(equal=(("alpha1", "alpha2"),)),
        independence=Hypothesis(zero=("alpha3",)),
        fast_path=CompleteData,
        one_maximum=True,
        no_baseline="its own shapes already describe ageing",
    )
