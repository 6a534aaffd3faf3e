"""The public face of a joint distribution: checked arguments around a law."""

from collections.abc import Mapping
from dataclasses import fields, replace
from functools import cache
from typing import Any, ClassVar, cast

import numpy as np
from numpy.typing import ArrayLike

from bvreliability._util import Array, floats, one_of, positive, quiet, random_generator, whole
from bvreliability.distributions.law import WORKS, Law, Life
from bvreliability.distributions.numerics.jets import Value
from bvreliability.distributions.parameters import Parameter, in_own_unit


class Distribution:
    """The joint distribution of the lifetimes (X, Y) of components 1 and 2.

    Methods take numbers or arrays, which broadcast. `system` is one of ``"parallel"``,
    ``"series"``, ``"component1"`` and ``"component2"``.

    Examples
    --------
    Build one from a family's class, or take it from a fit's `get_distribution`:

    >>> import bvreliability as bvr
    >>> dist = bvr.FreundDistribution(alpha=1, beta=1.2, alpha_prime=1.4, beta_prime=1.6)
    >>> dist.reliability([0.5, 1]).round(3).tolist()
    [0.773, 0.466]
    >>> dist.reliability([0.5, 1], system="series").round(3).tolist()
    [0.333, 0.111]
    """

    #: Whether both components can fail at the same instant.
    has_shock: ClassVar[bool] = False
    #: The class that computes the probabilities.
    law: ClassVar[type[Law] | None] = None
    _plain_field: ClassVar[Parameter | None] = None  # what a field with no declaration is
    _baselines: ClassVar[dict[str, tuple[str, ...]]] = {"exponential": ()}  # what each frees

    def __post_init__(self) -> None:
        for one in self._parameters():
            checked = positive(one.name, getattr(self, one.name), zero=one.zero)
            if one.is_chance and checked > 1:
                raise ValueError(f"{one.name} is a probability, at most 1; got {checked:g}.")
            object.__setattr__(self, one.name, checked)

    @classmethod
    @cache
    def _parameters(cls) -> tuple[Parameter, ...]:
        """Return the declared parameters, those that are held last."""
        declared = []
        for field in fields(cast(Any, cls)):
            if (one := field.metadata.get("parameter", cls._plain_field)) is None:
                raise TypeError(f"Declare {cls.__name__}.{field.name} with bvr.parameter().")
            declared.append(replace(one, name=field.name))
        return tuple(sorted(declared, key=lambda one: one.held is not None))

    @classmethod
    def _law_at(cls, values: Mapping[str, Value], unit: float = 1.0) -> Law:
        """Return the law for values per `unit` of time. Held parameters may be left out."""
        if cls.law is None:
            raise TypeError(f"{cls.__name__} needs a class attribute `law`: a subclass of Law.")
        return cls.law(in_own_unit(cls._parameters(), values, unit), cls.has_shock)

    @property
    def _free(self) -> dict[str, Value]:
        """The parameters, less those that are at their held values."""
        held = {one.name: one.held for one in self._parameters()}
        return {k: np.float64(v) for k, v in self.params.items() if v != held.get(k)}

    @property
    def _law(self) -> Law:
        return self._law_at(self._free)

    def _unshifted(self) -> "Distribution":
        """Return the distribution of the times since its failure-free period."""
        shifts = {one.name: 0.0 for one in self._parameters() if one.link == "shift"}
        return replace(cast(Any, self), **shifts) if shifts else self

    @property
    def params(self) -> dict[str, float]:
        """The parameters by name."""
        return {one.name: getattr(self, one.name) for one in self._parameters()}

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={value!r}" for name, value in self.params.items())
        return f"{type(self).__name__}({shown})"

    @quiet
    def _log_box(self, x_low: Any, x_high: Any, y_low: Any, y_high: Any, first: int = 0) -> Any:
        a, b, c, d = (floats("a time", end) for end in (x_low, x_high, y_low, y_high))
        logs = self._law.log_probability((a, b), (c, d), first=first)
        return np.where(np.isnan(a) | np.isnan(b) | np.isnan(c) | np.isnan(d), np.nan, logs)[()]

    def logpdf(self, x: ArrayLike, y: ArrayLike) -> Any:
        """Return the log of `pdf`, accurate far into the tails.

        Parameters
        ----------
        x, y : float or array
            Times for components 1 and 2.

        Returns
        -------
        float or numpy.ndarray

        Examples
        --------
        >>> import bvreliability as bvr
        >>> dist = bvr.FreundDistribution(alpha=1, beta=1.2, alpha_prime=1.4, beta_prime=1.6)
        >>> print(f"{dist.pdf(400, 500)} {dist.logpdf(400, 500):.2f}")
        0.0 -1039.53
        """
        return self._log_box(x, x, y, y)

    @quiet
    def pdf(self, x: ArrayLike, y: ArrayLike) -> Any:
        """Return the joint density.

        On the diagonal, a family with a shock gives the density of the common failure time; a
        family without gives the mean of the densities on the two sides.

        Parameters
        ----------
        x, y : float or array
            Times for components 1 and 2.

        Returns
        -------
        float or numpy.ndarray

        Examples
        --------
        Just below, on and just above the diagonal, without a shock:

        >>> import bvreliability as bvr
        >>> dist = bvr.FreundDistribution(alpha=1, beta=1.2, alpha_prime=1.4, beta_prime=1.6)
        >>> dist.pdf(0.5, [0.49999, 0.5, 0.50001]).round(3).tolist()
        [0.559, 0.546, 0.533]
        """
        return np.exp(self.logpdf(x, y))

    @quiet
    def cdf(self, x: ArrayLike, y: ArrayLike) -> Any:
        """Return P(X <= x, Y <= y).

        Parameters
        ----------
        x, y : float or array
            Times for components 1 and 2.

        Returns
        -------
        float or numpy.ndarray

        Examples
        --------
        At equal times, it is the chance that a parallel system has failed:

        >>> import bvreliability as bvr
        >>> dist = bvr.FreundDistribution(alpha=1, beta=1.2, alpha_prime=1.4, beta_prime=1.6)
        >>> print(f"{dist.cdf(1, 1):.3f} {1 - dist.reliability(1):.3f}")
        0.534 0.534
        """
        return np.minimum(np.exp(self._log_box(-np.inf, x, -np.inf, y)), 1.0)

    @quiet
    def sf(self, x: ArrayLike, y: ArrayLike) -> Any:
        """Return P(X > x, Y > y).

        Parameters
        ----------
        x, y : float or array
            Times for components 1 and 2.

        Returns
        -------
        float or numpy.ndarray

        Examples
        --------
        This is not 1 - cdf, which also counts the systems with one failure:

        >>> import bvreliability as bvr
        >>> dist = bvr.FreundDistribution(alpha=1, beta=1.2, alpha_prime=1.4, beta_prime=1.6)
        >>> print(f"{dist.sf(1, 1):.3f} {1 - dist.cdf(1, 1):.3f}")
        0.111 0.466
        """
        return np.minimum(np.exp(self._log_box(x, np.inf, y, np.inf)), 1.0)

    @quiet
    def rvs(self, size: int = 1, rng: Any = None) -> Array:
        """Draw lifetimes.

        Parameters
        ----------
        size : int
            The number of systems.
        rng : int or numpy.random.Generator, optional
            A seed or a generator.

        Returns
        -------
        numpy.ndarray
            Shape (size, 2).

        Examples
        --------
        The longer of each pair is the life of a parallel system:

        >>> import bvreliability as bvr
        >>> dist = bvr.FreundDistribution(alpha=1, beta=1.2, alpha_prime=1.4, beta_prime=1.6)
        >>> print(f"{dist.rvs(10_000, rng=0).max(axis=1).mean():.2f} {dist.mttf():.2f}")
        1.12 1.13
        """
        return self._law.draw(random_generator(rng), (whole("size", size, 0),)).T

    @quiet
    def reliability(self, t: ArrayLike, system: str = "parallel") -> Any:
        """Return the probability that the system still works at `t`.

        Parameters
        ----------
        t : float or array
            The age.
        system : {"parallel", "series", "component1", "component2"}
            Whose life: until both fail, until one does, or one component's.

        Returns
        -------
        float or numpy.ndarray

        Examples
        --------
        What the second component adds:

        >>> import bvreliability as bvr
        >>> dist = bvr.FreundDistribution(alpha=1, beta=1.2, alpha_prime=1.4, beta_prime=1.6)
        >>> print(f"{dist.reliability(1, 'component1'):.3f} {dist.reliability(1, 'parallel'):.3f}")
        0.314 0.466
        """
        return np.exp(self._law.log_sf_cdf(np.maximum(floats("t", t), 0), _life(system))[0])[()]

    @quiet
    def mttf(self, system: str = "parallel") -> float:
        """Return the system's mean time to failure.

        Parameters
        ----------
        system : {"parallel", "series", "component1", "component2"}
            Whose life: until both fail, until one does, or one component's.

        Returns
        -------
        float

        Examples
        --------
        The mean times to the first failure and to the second:

        >>> import bvreliability as bvr
        >>> dist = bvr.FreundDistribution(alpha=1, beta=1.2, alpha_prime=1.4, beta_prime=1.6)
        >>> print(f"{dist.mttf('series'):.3f} {dist.mttf('parallel'):.3f}")
        0.455 1.128
        """
        return float(self._law.mean(_life(system)))

    @quiet
    def quantile(self, q: ArrayLike, system: str = "parallel") -> Any:
        """Return the time by which a fraction `q` of systems has failed (0.1 gives B10).

        Parameters
        ----------
        q : float or array
            The fraction failed, from 0 to 1.
        system : {"parallel", "series", "component1", "component2"}
            Whose life: until both fail, until one does, or one component's.

        Returns
        -------
        float or numpy.ndarray

        Examples
        --------
        The B10 life and the median:

        >>> import bvreliability as bvr
        >>> dist = bvr.FreundDistribution(alpha=1, beta=1.2, alpha_prime=1.4, beta_prime=1.6)
        >>> dist.quantile([0.1, 0.5]).round(3).tolist()
        [0.295, 0.938]
        """
        return self._law.quantile(probabilities(q), _life(system))[()]

    def mean(self) -> Array:
        """Return the mean lifetimes of the two components.

        Returns
        -------
        numpy.ndarray
            Shape (2,).

        Examples
        --------
        Load sharing brings them below 1 / alpha and 1 / beta:

        >>> import bvreliability as bvr
        >>> dist = bvr.FreundDistribution(alpha=1, beta=1.2, alpha_prime=1.4, beta_prime=1.6)
        >>> dist.mean().round(3).tolist()
        [0.844, 0.739]
        """
        return np.array([self.mttf("component1"), self.mttf("component2")])

    @quiet
    def cov(self) -> Array:
        """Return the covariance matrix of the two lifetimes.

        Returns
        -------
        numpy.ndarray
            Shape (2, 2).

        Examples
        --------
        The correlation:

        >>> import bvreliability as bvr
        >>> dist = bvr.FreundDistribution(alpha=1, beta=1.2, alpha_prime=1.4, beta_prime=1.6)
        >>> cov = dist.cov()
        >>> print(f"{cov[0, 1] / (cov[0, 0] * cov[1, 1]) ** 0.5:.3f}")
        0.177
        """
        # The location moves the means only, and would cancel digits here.
        law = self._unshifted()._law
        lives = Life("component1"), Life("component2")
        means = np.array([law.mean(life) for life in lives])
        second = np.full((2, 2), law.product_moment())
        second[[0, 1], [0, 1]] = [law.moment(life, 2) for life in lives]
        square = np.outer(means, means)
        heavy = np.isinf(square) | np.isinf(np.diag(second)[:, None] + np.diag(second))
        return np.where(heavy, [[np.inf, np.nan], [np.nan, np.inf]], second - square)

    @quiet
    def prob_tie(self) -> float:
        """Return the probability that both components fail at the same instant.

        Returns
        -------
        float
            0 for a family without a shock.

        Examples
        --------
        For Marshall-Olkin it is the common shock's share of the three rates:

        >>> import bvreliability as bvr
        >>> print(f"{bvr.MarshallOlkinDistribution(1, 2, 1).prob_tie():.2f}")
        0.25
        """
        return float(self._law.first_failure()[2])

    @quiet
    def prob_first(self, component: int) -> float:
        """Return the probability that `component` (1 or 2) fails strictly first.

        Parameters
        ----------
        component : {1, 2}
            Whose lifetime.

        Returns
        -------
        float

        Examples
        --------
        Ties take what the two leave:

        >>> import bvreliability as bvr
        >>> dist = bvr.MarshallOlkinDistribution(1, 2, 1)
        >>> print(f"{dist.prob_first(1):.2f} {dist.prob_first(2):.2f} {dist.prob_tie():.2f}")
        0.25 0.50 0.25
        """
        return float(self._law.first_failure()[_position(component)])

    def marginal_sf(self, t: ArrayLike, component: int) -> Any:
        """Return the probability that `component` (1 or 2) outlives `t`.

        Parameters
        ----------
        t : float or array
            The age.
        component : {1, 2}
            Whose lifetime.

        Returns
        -------
        float or numpy.ndarray

        Examples
        --------
        It is the joint survival function with nothing asked of the other component:

        >>> import bvreliability as bvr
        >>> dist = bvr.FreundDistribution(alpha=1, beta=1.2, alpha_prime=1.4, beta_prime=1.6)
        >>> print(f"{dist.marginal_sf(1, component=1):.3f} {dist.sf(1, 0):.3f}")
        0.314 0.314
        """
        return self.reliability(t, f"component{_position(component) + 1}")

    @quiet
    def marginal_pdf(self, t: ArrayLike, component: int) -> Any:
        """Return the density of the lifetime of `component` (1 or 2).

        Parameters
        ----------
        t : float or array
            The age.
        component : {1, 2}
            Whose lifetime.

        Returns
        -------
        float or numpy.ndarray

        Examples
        --------
        Component 1's hazard climbs from alpha towards alpha_prime, as its partner may have failed:

        >>> import bvreliability as bvr
        >>> dist = bvr.FreundDistribution(alpha=1, beta=1.2, alpha_prime=1.4, beta_prime=1.6)
        >>> t = [0, 1, 10]
        >>> (dist.marginal_pdf(t, 1) / dist.marginal_sf(t, 1)).round(3).tolist()
        [1.0, 1.259, 1.4]
        """
        time, life = floats("t", t), Life(f"component{_position(component) + 1}")
        density = np.exp(self._law.log_pdf(np.maximum(time, 0), life))
        return np.where((time < 0) | (time == np.inf), 0.0, density)[()]

    def conditional_sf(self, t: ArrayLike, given: ArrayLike, component: int) -> Any:
        """Return the probability that `component` outlives `t` if the other fails at `given`.

        Parameters
        ----------
        t : float or array
            The age of `component`.
        given : float or array
            The time at which the other fails, before or after `t`.
        component : {1, 2}
            Whose lifetime.

        Returns
        -------
        float or numpy.ndarray

        Examples
        --------
        The sooner component 2 fails, the less likely component 1 is to outlive time 1:

        >>> import bvreliability as bvr
        >>> dist = bvr.FreundDistribution(alpha=1, beta=1.2, alpha_prime=1.4, beta_prime=1.6)
        >>> dist.conditional_sf(1, given=[0.1, 0.9], component=1).round(3).tolist()
        [0.249, 0.336]
        """
        return np.minimum(self._conditional(t, np.inf, given, component), 1.0)

    def conditional_pdf(self, t: ArrayLike, given: ArrayLike, component: int) -> Any:
        """Return the density of `component` at `t` if the other fails at `given`.

        At ``t == given``, a family with a shock gives the probability of a common failure.

        Parameters
        ----------
        t : float or array
            The age of `component`.
        given : float or array
            The time at which the other fails, before or after `t`.
        component : {1, 2}
            Whose lifetime.

        Returns
        -------
        float or numpy.ndarray

        Examples
        --------
        Component 2 fails at 0.5. The chance that 1 fails with it, and then 1's density at time 1:

        >>> import bvreliability as bvr
        >>> dist = bvr.MarshallOlkinDistribution(1, 2, 1)
        >>> dist.conditional_pdf([0.5, 1], given=0.5, component=1).round(3).tolist()
        [0.202, 0.298]
        """
        return self._conditional(t, t, given, component)

    @quiet
    def _conditional(self, low: Any, high: Any, given: Any, component: int) -> Any:
        joint = self._log_box(low, high, given, given, _position(component))
        return np.exp(joint - self._log_box(-np.inf, np.inf, given, given, _position(component)))


def probabilities(q: Any) -> Array:
    """Check the fractions failed that quantiles are asked for."""
    values = floats("q", q)
    if not ((values >= 0) & (values <= 1)).all():
        raise ValueError(f"q must be between 0 and 1 (0.1 gives the B10 life); got {q!r}.")
    return values


def _life(system: str) -> Life:
    return Life(one_of("system", system, WORKS))


def _position(component: int) -> int:
    if component not in (1, 2):
        raise ValueError(f"component must be 1 or 2; got {component!r}.")
    return int(component) - 1
