"""Kundu and Gupta's bivariate generalized exponential family."""

from bvreliability.distributions.bvge import BVGEDistribution
from bvreliability.distributions.paths import Rates
from bvreliability.estimation.family import Family, Hypothesis
from bvreliability.models.base import Model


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
        rates=("lam",),
    )
