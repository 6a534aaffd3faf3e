"""Simulated life tests."""

from typing import Any

import numpy as np
import pandas as pd

from bvreliability._util import Array, floats, quiet, random_generator, whole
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
def simulate(
    dist: Distribution, n: int, censoring: Any = None, rng: Any = None, *, entry: Any = None
) -> pd.DataFrame:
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
    entry : (float or vector, float or vector), optional
        Each component's age when the test begins. The plan's times count from then, and those
        that are returned are each component's own age.

    Returns
    -------
    pandas.DataFrame
        `time1`, `time2`, `status1` and `status2`, with any `entry1` and `entry2`, ready for a
        model.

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
    law, n = check_distribution(dist)._law, whole("n", n)
    if entry is None:
        return to_frame(*plan._observe(law.draw(generator, (n,)), generator))
    is_pair = isinstance(entry, tuple | list | np.ndarray) and len(entry) == 2
    if not (is_pair and all(np.shape(one) in ((), (n,)) for one in entry)):
        raise ValueError(f"entry must be a pair, each one age or {n} of them.")
    ages = np.array([np.broadcast_to(floats("entry", one), n) for one in entry])
    if not ((ages >= 0) & (ages < np.inf)).all():
        raise ValueError("The ages in entry must be finite, and 0 or more.")
    time, status = plan._observe(law.at_ages(ages).draw(generator, (n,)), generator)
    return to_frame(time + ages, status).assign(entry1=ages[0], entry2=ages[1])
