"""The arguments `c` and `prior` of `fit_bayes`, checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bvreliability._util import Array, floats, is_number, listing, suggestion
from bvreliability.results.tables import number


def park_powers(rates: tuple[str, ...], c: Any) -> dict[str, float]:
    """Return the c of Park's prior for each rate."""
    if not rates:
        raise ValueError("c is a prior on rates, and this model has none. Use prior={name: ...}.")
    if isinstance(c, Mapping | pd.Series):
        if set(c.keys()) != set(rates):
            raise ValueError(f"A labelled c must name {listing(rates)}; got {listing(c.keys())}.")
        c = [c[name] for name in rates]
    powers = floats("c", c)
    if powers.shape not in ((), (len(rates),)) or not np.isfinite(powers).all():
        raise ValueError(f"c must be one number, or one for each of {listing(rates)}; got {c!r}.")
    return dict(zip(rates, np.broadcast_to(powers, len(rates)).tolist(), strict=True))


def _is_distribution(one: Any) -> bool:
    return hasattr(one, "logpdf") or hasattr(one, "logpmf")


def _checked(name: str, one: Any, is_rate: bool) -> Any:
    """Return a continuous distribution as it is, and a gamma prior as (shape, rate)."""
    if not _is_distribution(one):
        # On a shape, a pair could as well mean a range, or a mean and a standard deviation.
        pair = floats(f"The prior of {name}", one) if is_rate else np.zeros(0)
        if pair.shape != (2,) or not (np.isfinite(pair) & (pair > 0)).all():
            raise ValueError(
                f"The prior of {name} must be a frozen scipy.stats distribution"
                f"{' or a positive (shape, rate)' * is_rate}; got {one!r}. For a value that is "
                "known, give a narrow uniform."
            )
        return tuple(pair.tolist())
    # Calling a family freezes it. A histogram has nothing left to freeze.
    unfrozen = callable(one) and getattr(one, "name", None) != "Distribution"
    usable = not unfrozen and all(hasattr(one, x) for x in ("logpdf", "support", "median"))
    if not (usable and np.shape(median := one.median()) == () and np.isfinite(median)):
        raise ValueError(
            f"The prior of {name} must be one continuous distribution, frozen with valid "
            f"parameters, such as scipy.stats.lognorm(0.2, scale=3); got {describe(one)}."
        )
    family = getattr(getattr(one, "dist", None), "name", None)
    if family in ("gamma", "erlang", "expon") and one.support()[0] == 0:
        keys = ("loc", "scale") if family == "expon" else ("a", "loc", "scale")
        values = dict(zip(keys, one.args, strict=False)) | one.kwds
        return float(values.get("a", 1)), 1 / float(values.get("scale", 1))
    return one


def stated_priors(
    names: tuple[str, ...], rates: tuple[str, ...], c: Any, prior: Any
) -> dict[str, Any]:
    """Return each prior that is given, by name: a gamma as (shape, rate), or a distribution."""
    if prior is None:
        return {}
    if isinstance(prior, pd.DataFrame):
        prior = {name: row.to_numpy() for name, row in prior[["shape", "rate"]].iterrows()}
    if isinstance(prior, pd.Series) and prior.dtype == object and set(prior.index) <= set(names):
        prior = prior.to_dict()
    if not isinstance(prior, Mapping):
        pairs = np.zeros(0) if _is_distribution(prior) else floats("prior", prior)
        if not rates or pairs.shape not in ((2,), (len(rates), 2)):
            others = f", (shape, rate), or such a pair for each of {listing(rates)}" * bool(rates)
            raise ValueError(
                f"prior must be a dict from parameters to distributions{others}; got {prior!r}."
            )
        prior = dict(zip(rates, np.broadcast_to(pairs, (len(rates), 2)), strict=True))
    for name in prior:
        if name not in names:
            raise ValueError(
                f"prior names {name!r}, but the parameters are {listing(names, 30)}."
                f"{suggestion(name, names)}"
            )
    if c is not None and rates and set(rates) <= set(prior):
        raise ValueError("Give c or prior, not both; c only fills in rates that a dict leaves out.")
    return {name: _checked(name, one, name in rates) for name, one in prior.items()}


def is_conjugate(names: tuple[str, ...], prior: Any) -> bool:
    """Tell whether every prior that is given is a gamma."""
    return all(isinstance(one, tuple) for one in stated_priors(names, names, None, prior).values())


def gamma_prior(names: tuple[str, ...], c: Any, prior: Any) -> Array:
    """Return the shapes and rates, (2, len(names)), of conjugate priors. By default c is 1."""
    pairs = {name: (1 - x, 0.0) for name, x in park_powers(names, 1 if c is None else c).items()}
    if not is_conjugate(names, prior):
        raise ValueError("Only gamma priors can be used here; call fit_bayes for any others.")
    return np.transpose(list((pairs | stated_priors(names, names, c, prior)).values()))


def frozen(one: Any) -> Any:
    """Return a stated prior as a distribution."""
    from scipy import stats

    return stats.gamma(one[0], scale=1 / one[1]) if isinstance(one, tuple) else one


def describe(one: Any) -> str:
    """Return a stated prior in words. A gamma with a rate of 0 is Park's prior."""
    if isinstance(one, tuple):
        shape, rate = one
        return (
            f"gamma({number(shape)}, rate {number(rate)})" if rate else f"c = {number(1 - shape)}"
        )
    if not hasattr(one, "dist"):
        return type(one).__name__

    def shown(value: Any) -> str:
        return number(value) if is_number(value) else str(value)

    values = [*map(shown, one.args), *(f"{key}={shown(x)}" for key, x in one.kwds.items())]
    return f"{one.dist.name}({', '.join(values)})"
