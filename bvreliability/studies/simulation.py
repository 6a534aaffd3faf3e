"""Simulated life tests."""

from typing import Any

import numpy as np
import pandas as pd

from bvreliability._util import Array, quiet, random_generator, whole
from bvreliability.data.plans import as_plan
from bvreliability.distributions.distribution import Distribution
from bvreliability.io.columns import STATUSES, TIMES
from bvreliability.models.model import DEFINED, Model


def check_distribution(dist: Any) -> Distribution:
    """Refuse anything but one of the package's distributions."""
    if not isinstance(dist, Distribution):
        raise TypeError(
            "dist must be a distribution, such as FreundDistribution(...) or a fit's "
            f"get_distribution(); got {type(dist).__name__}."
        )
    return dist


def model_for(dist: Distribution) -> tuple[type[Model], dict[str, Any]]:
    """Return the model that estimates a distribution, and the keywords that it needs."""
    name, models = type(dist).__name__, [model for model in DEFINED if hasattr(model, "family")]
    for model in models:
        if (options := model.family.options_for(dist)) is not None:
            return model, options
    if any(model.family.distribution is type(dist) for model in models):
        raise ValueError(f"No model estimates all the parameters of this {name}. Set mu=0.")
    raise ValueError(f"No model estimates a {name}. Define a subclass of Model with its family.")


def to_frame(time: Array, status: Array) -> pd.DataFrame:
    """Lay out arrays of shape (2, n) as a model's default columns."""
    return pd.DataFrame(dict(zip(TIMES + STATUSES, [*time, *status.astype(np.int64)], strict=True)))


@quiet
def simulate(dist: Distribution, n: int, censoring: Any = None, rng: Any = None) -> pd.DataFrame:
    """Simulate a life test.

    Parameters
    ----------
    dist : Distribution
        The true distribution.
    n : int
        The number of systems.
    censoring : TypeI or TypeII, optional
        The test plan; by default the test runs until everything has failed.
    rng : int or numpy.random.Generator, optional
        A seed or a generator.

    Returns
    -------
    pandas.DataFrame
        `time1`, `time2`, `status1` and `status2`, ready for a model.

    Examples
    --------
    A fit to a large sample recovers the rates:

    >>> import bvreliability as bvr
    >>> dist = bvr.FreundDistribution(alpha=1, beta=1.2, alpha_prime=1.4, beta_prime=1.6)
    >>> data = bvr.simulate(dist, 50_000, censoring=bvr.TypeI(1), rng=0)
    >>> bvr.FreundCensored(data).fit().params.round(2).to_dict()
    {'alpha': 1.0, 'beta': 1.2, 'alpha_prime': 1.41, 'beta_prime': 1.63}
    """
    plan, generator = as_plan(censoring), random_generator(rng)
    lifetimes = check_distribution(dist).rvs(whole("n", n), generator).T
    return to_frame(*plan._observe(lifetimes, generator))
