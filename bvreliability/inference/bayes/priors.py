"""Priors: the defaults, those that the user states, and coordinates for sampling under them.

`stated_priors` and `park_powers` check the arguments `prior` and `c` of `fit_bayes`. Park's prior
is the improper density 1 / rate ** c; the source is cited in `FreundCensored`. `Prior` joins what
was stated with the defaults for the other parameters: lognormal for a positive parameter, normal
for a coefficient, and uniform for a location.

`Prior` works in two coordinate systems besides theta:

- A parameter's *position* is the value on which its prior is stated, in logs where it is positive.
  With a prior from the user, that is the value in `params`. With a default, it is the value per the
  mean recorded time and at the covariates' means, so neither the time unit nor an origin can
  matter. The map from positions to theta is a shear, with a Jacobian of 1.
- A *point* is the positions with each bound moved to infinity by a softplus, which is what the
  sampler draws. Away from a bound that map is linear, so the likelihood's ridges stay straight.
"""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.special import log_expit

from bvreliability._util import Array, floats, is_number, listing, suggestion
from bvreliability.distributions.parameters import Parameter
from bvreliability.errors import DataError
from bvreliability.estimation.family import Family
from bvreliability.estimation.problem import Problem

#: The default c of Park's prior, 1 / rate ** c. It is Jeffreys', and needs no event to be proper.
DEFAULT_C = 0.5
_EFFECT_SPREAD = 10.0  # of x b, for one standard deviation of the covariates


def rates_of(family: Family) -> tuple[str, ...]:
    """Return the parameters that Park's prior applies to."""
    return tuple(p.name for p in family.parameters if p.time == -1 and p.link == "log")


def improper_posterior(subject: str, at_zero: bool, remedy: str) -> DataError:
    """Return the error for a posterior that cannot be integrated near 0, or else near infinity."""
    cause = "too few events for this c" if at_zero else "no certain exposure"
    return DataError(
        f"The posterior is improper: {subject} has {cause}. "
        f"{'Lower c, or give' if at_zero else 'Give'} a proper prior{remedy}."
    )


def _log_spread(parameter: Parameter) -> float:
    """Return the standard deviation of the log of a parameter under its lognormal default."""
    return 5.0 if parameter.time else 2.0 if parameter.zero else 1.5


class Prior:
    """The joint prior. `given` holds frozen distributions, and `powers` Park's c, by name."""

    def __init__(self, problem: Problem, given: Mapping[str, Any], powers: Mapping[str, float]):
        self._problem, self.layout = problem, (layout := problem.layout)
        family, records, size = layout.family, problem.recorded, layout.size
        self._given = {layout.names.index(name): dist for name, dist in given.items()}
        self._stated = np.isin(np.arange(size), list(self._given))
        ages = records.time if family.typical.is_memoryless else records.own_ages(records.time)
        self._time = float(np.average(ages.mean(axis=0), weights=records.frequencies)) or 1
        #: Park's c, by position, for the rates that have this improper prior.
        self.powers = {layout.names.index(n): c for n, c in powers.items() if n not in given}
        #: The standard deviation of each position that has a normal default, or else infinity.
        self.spreads = np.full(size, np.inf)
        #: Which positions are logs.
        self.logged = layout.logged.copy()
        self._widths, (low, high) = np.ones(size), np.outer([-1, 1], np.full(size, np.inf))
        # A rate in the user's unit moves in step with its exponent, and not with the log of that.
        linear = {parameter.per for parameter in family.parameters if parameter.name in given}
        for j, parameter in enumerate(family.parameters):
            if parameter.link == "shift":
                low[j], high[j], self._widths[j] = 0.0, problem.latest_location, self._time
                continue
            if layout.unlogged[j] and parameter.name in linear:
                low[j], self._widths[j] = 0.0, 0.25
            else:
                self.logged[j] = True
            if j not in self._given and j not in self.powers:
                self.spreads[j] = _log_spread(parameter)
        self._roots = []
        for block, span in zip(layout.blocks, layout.spans, strict=True):
            self._roots.append(root := solve_triangular(block.whitener, np.eye(len(block.names))))
            self._widths[span] = 1 / np.linalg.norm(root, axis=0)
            if (free := ~self._stated[span]).any():
                errors = np.linalg.norm(np.linalg.pinv(root[:, free]), axis=1)
                self.spreads[span][free] = _EFFECT_SPREAD * errors
        for j, dist in self._given.items():
            ends = np.array(dist.support(), dtype=float)
            ends = np.log(np.maximum(ends, 0)) if self.logged[j] else ends
            low[j], high[j] = max(low[j], ends[0]), min(high[j], ends[1])
        if (empty := ~(low < high)).any():
            raise DataError(
                f"The prior of {listing(np.array(layout.names)[empty])} allows no value that is "
                "possible. The family's parameters are above 0, and a location lies before the "
                "first failure."
            )
        self._low, self._high = low, high
        self._widths = np.minimum(self._widths, (high - low) / 4)

    def describe(self, j: int) -> str:
        """Return a parameter's default in words."""
        if j >= len(self.layout.base):
            return f"normal(0, sd {self.spreads[j]:.3g})"
        if j in self.powers:
            return f"c = {self.powers[j]:g}"
        if (parameter := self.layout.family.parameters[j]).link == "shift":
            return "uniform up to the first failure"
        return f"lognormal(median {self._time**parameter.time:.3g}, log sd {self.spreads[j]:g})"

    def positions(self, points: Array) -> tuple[Array, Array]:
        """Return the positions of some points, and the log Jacobian of each point."""
        positions, jacobian = points * self._widths, np.zeros(len(points))
        for j in np.flatnonzero(np.isfinite(self._low) | np.isfinite(self._high)):
            low, high, width, z = self._low[j], self._high[j], self._widths[j], points[:, j]
            room = (high - low) / width
            # Measured from the nearer end, so that the distance from it keeps its digits.
            from_low = np.isfinite(low) & (z < room / 2)
            inward = np.where(from_low, z, (room if np.isfinite(low) else 0) - z)
            depth = width * (np.logaddexp(0, inward) - np.logaddexp(0, inward - room))
            positions[:, j] = np.where(from_low, low + depth, high - depth)
            jacobian += log_expit(inward) + log_expit(room - inward)
        return positions, jacobian

    def _point(self, positions: Array) -> Array:
        """Return a point near some positions, well inside the bounds."""
        low, high, widths = self._low, self._high, self._widths
        inside = np.clip(positions, low + widths / 4, high - widths / 4)
        return (inside - np.where(low > -np.inf, low, np.where(high < np.inf, high, 0))) / widths

    @cached_property
    def _distinct(self) -> tuple[list[Array], Array]:
        """The design of the distinct rows, and each one's share of the systems."""
        rows, counts = self._problem.distinct_rows()
        return [x[:, rows] for x in self._problem.design], counts / counts.sum()

    def _exponent(self, thetas: Array, i: int) -> tuple[Array, Array]:
        """Return an exponent's mean over the rows, and its slopes in the shared terms."""
        layout, slopes = self.layout, np.zeros(thetas.shape)
        mean = layout.natural(thetas)[:, i]
        if not any(i in block.powers for block in layout.blocks):
            return mean, slopes
        design, shares = self._distinct
        for rows in np.array_split(np.arange(len(thetas)), len(thetas) * len(shares) // 10**6 + 1):
            each = mean[rows, None] * np.exp(layout.effects(thetas[rows], design)[i])
            mean[rows] = each @ shares
            for block, span, x in zip(layout.blocks, layout.spans, design, strict=True):
                if block.powers == layout.family.shared:
                    slopes[rows, span] = (each - mean[rows, None]) * shares @ x.T @ block.whitener.T
        return mean, slopes

    def _offsets(self, thetas: Array) -> Array:
        """Return what a change from the layout's unit to the mean time adds to the positions."""
        layout, family = self.layout, self.layout.family
        exponents = {
            per: self._exponent(thetas, layout.base.index(per)) for per in family.exponents
        }
        offsets = sum((slopes for _, slopes in exponents.values()), np.zeros(thetas.shape))
        for j, power in family.shared.items():
            per = family.parameters[j].per
            offsets[:, j] = power * (exponents[per][0] if per in exponents else 1)
        return offsets * np.log(self._time / layout.unit) * ~self._stated

    def thetas(self, positions: Array) -> Array:
        """Return theta at some positions."""
        layout, k = self.layout, len(self.layout.base)

        def sheared(values: Array) -> Array:
            thetas = np.where(self.logged & layout.unlogged, np.exp(values), values)
            for span, root in zip(layout.spans, self._roots, strict=True):
                thetas[:, span] = values[:, span] @ root.T
            thetas[:, :k] -= ((layout.linear(thetas) - thetas) * self._stated)[:, :k]
            return thetas

        # The offsets depend only on exponents and their terms, which have none themselves.
        return sheared(positions - self._offsets(sheared(positions)))

    def log_density(self, positions: Array) -> Array:
        """Return the log prior density of some positions, up to a constant."""
        layout, logs = self.layout, np.zeros(len(positions))
        for j, x in enumerate(positions.T):
            if j in self._given:
                dist = self._given[j]
                logs += dist.logpdf(np.exp(x)) + x if self.logged[j] else dist.logpdf(x)
            elif j in self.powers:
                logs += (1 - self.powers[j]) * x
            elif j < len(layout.base) and j != layout.location:
                log = x if self.logged[j] else np.log(x)
                logs -= (log / self.spreads[j]) ** 2 / 2 + (0 if self.logged[j] else log)
        for span, root in zip(layout.spans, self._roots, strict=True):
            effects = (positions * ~self._stated)[:, span] @ root.T
            logs -= (effects**2).sum(axis=1) / (2 * _EFFECT_SPREAD**2)
        return logs

    def starts(self) -> list[Array]:
        """Return points at which the data, and then the priors, suggest a mode."""
        layout, thetas = self.layout, np.array(self._problem.starts())
        from_data = np.where(self._stated, layout.linear(thetas), thetas + self._offsets(thetas))
        from_data = np.where(self.logged & layout.unlogged, np.log(from_data), from_data)
        if layout.location is not None:
            from_data[:, layout.location] = min(self._high[layout.location], self._time)
        from_priors = np.repeat(from_data[:1], len(self._given) + 1, axis=0)
        for row, (j, dist) in enumerate(self._given.items(), 1):
            median = np.log(dist.median()) if self.logged[j] else dist.median()
            if np.isfinite(median):  # all priors at once, and each alone: any one may conflict
                from_priors[[0, row], j] = median
        points = self._point(np.vstack([from_priors, from_data]))
        return list(points[np.sort(np.unique(points, axis=0, return_index=True)[1])])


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


def _is_distribution(stated: Any) -> bool:
    return hasattr(stated, "logpdf") or hasattr(stated, "logpmf")


def _is_discrete(stated: Any) -> bool:
    """Tell SciPy's newer discrete distributions, which have a `logpdf` too, by their base class."""
    return any(base.__name__ == "DiscreteDistribution" for base in type(stated).__mro__)


def _checked(name: str, stated: Any, is_rate: bool) -> Any:
    """Return a continuous distribution as it is, and a gamma prior as (shape, rate)."""
    if not _is_distribution(stated):
        # On a shape, a pair could as well mean a range, or a mean and a standard deviation.
        pair = floats(f"The prior of {name}", stated) if is_rate else np.zeros(0)
        if pair.shape != (2,) or not (np.isfinite(pair) & (pair > 0)).all():
            raise ValueError(
                f"The prior of {name} must be a frozen scipy.stats distribution"
                f"{' or a positive (shape, rate)' * is_rate}; got {stated!r}. For a value that is "
                "known, give a narrow uniform."
            )
        return tuple(pair.tolist())
    # Calling a family freezes it. A histogram has nothing left to freeze.
    unfrozen = callable(stated) and getattr(stated, "name", None) != "Distribution"
    usable = not unfrozen and all(hasattr(stated, x) for x in ("logpdf", "support", "median"))
    usable = usable and np.shape(median := stated.median()) == () and np.isfinite(median)
    if not usable or _is_discrete(stated):
        raise ValueError(
            f"The prior of {name} must be one continuous distribution, frozen with valid "
            f"parameters, such as scipy.stats.lognorm(0.2, scale=3); got {describe(stated)}."
        )
    family = getattr(getattr(stated, "dist", None), "name", None)
    if family in ("gamma", "erlang", "expon") and stated.support()[0] == 0:
        keys = ("loc", "scale") if family == "expon" else ("a", "loc", "scale")
        values = dict(zip(keys, stated.args, strict=False)) | stated.kwds
        return float(values.get("a", 1)), 1 / float(values.get("scale", 1))
    return stated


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
    return {name: _checked(name, stated, name in rates) for name, stated in prior.items()}


def is_conjugate(names: tuple[str, ...], prior: Any) -> bool:
    """Tell whether every prior that is given is a gamma."""
    return all(isinstance(p, tuple) for p in stated_priors(names, names, None, prior).values())


def gamma_prior(names: tuple[str, ...], c: Any, prior: Any) -> Array:
    """Return the shapes and rates, (2, len(names)), of conjugate priors. By default c is 1."""
    pairs = {name: (1 - x, 0.0) for name, x in park_powers(names, 1 if c is None else c).items()}
    if not is_conjugate(names, prior):
        raise ValueError("Only gamma priors can be used here; call fit_bayes for any others.")
    return np.transpose(list((pairs | stated_priors(names, names, c, prior)).values()))


def frozen(stated: Any) -> Any:
    """Return a stated prior as a distribution."""
    from scipy import stats

    return stats.gamma(stated[0], scale=1 / stated[1]) if isinstance(stated, tuple) else stated


def describe(stated: Any) -> str:
    """Return a stated prior in words. A gamma with a rate of 0 is Park's prior."""
    if isinstance(stated, tuple):
        shape, rate = stated
        return f"gamma({shape:.5g}, rate {rate:.5g})" if rate else f"c = {1 - shape:.5g}"
    if hasattr(stated, "icdf"):  # SciPy's newer distributions print their own parameters
        text = re.sub(r"\d+\.\d+(e[-+]\d+)?", lambda match: f"{float(match[0]):.5g}", str(stated))
        return " ".join(text.split())
    if not hasattr(stated, "dist"):
        return type(stated).__name__

    def shown(value: Any) -> str:
        return f"{value:.5g}" if is_number(value) else str(value)

    values = [*map(shown, stated.args), *(f"{key}={shown(x)}" for key, x in stated.kwds.items())]
    return f"{stated.dist.name}({', '.join(values)})"
