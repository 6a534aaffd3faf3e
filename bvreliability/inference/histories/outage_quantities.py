"""The quantities that can be predicted for a repaired pair that starts new."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, cast

import numpy as np

from bvreliability._util import Array, quiet
from bvreliability.distributions.law import LOG_TIMES
from bvreliability.distributions.numerics.roots import bracket
from bvreliability.distributions.repair import figures
from bvreliability.distributions.repair.monte_carlo import Effort
from bvreliability.distributions.repair.process import Process
from bvreliability.errors import warn
from bvreliability.estimation.repaired.repair_family import RepairFamily
from bvreliability.inference.prediction.quantities import Quantity

#: The figure of `distributions.repair.figures` behind each `which`.
FIGURES = {
    "reliability": "hazard",
    "cdf": "hazard",
    "quantile": "hazard",
    "mttf": "rate",
    "unavailability": "downtime",
    "outages": "outages",
    "failures": "failures",
}
# Replicates, and the times at which each looks at a system in every stratum.
_ROUGH, _FINE = (1, 1024), (16, 1024)
_AIM = 0.003  # a relative standard error; twice as much draws a warning
_MOST_EFFORT = 30  # times the first attempt
_FEW_THETAS = 12  # more than these are a bootstrap's, and each gets a rough figure
_LATER = 0.2  # the step in log time over which a cumulative hazard's slope is taken


@dataclass(frozen=True, eq=False)
class OutageQuantity(Quantity):
    """One of `FIGURES`, with any other median or mean `downtime` and an age to `replace_at`.

    A simulated figure aims at the relative standard error `aim`. If that is infinite it gets a
    quick, rough run, which is good to a few percent.
    """

    downtime: float | None = None
    replace_at: float | None = None
    aim: float = field(default=_AIM, kw_only=True)
    has_parts: ClassVar[bool] = True

    @property
    def is_share(self) -> bool:
        """Whether it is a probability, or the share of a time."""
        return self.which in ("reliability", "cdf", "unavailability")

    @property
    def pessimistic_side(self) -> int:
        """Which limit, the lower (-1) or the upper (1), is the bad one."""
        return -1 if self.is_time or self.which == "reliability" else 1

    @property
    def is_time(self) -> bool:
        """Whether it is a time to the first outage, which falls as outages grow more frequent."""
        return self.which in ("quantile", "mttf")

    @property
    def needs_both_down(self) -> bool:
        """Whether it is about outages, and not about the failures of single components."""
        return self.which != "failures" and self.life.system != "series"

    def link_of(self, values: Array) -> Array:
        """Undo `natural`."""
        if self.which == "reliability":
            return np.log(-np.log(values))
        return np.log(-np.log1p(-values) if self.is_share else values)

    @property
    def is_precise(self) -> bool:
        """Whether a simulation has to be better than rough."""
        return self.aim < np.inf

    @property
    def covariates(self) -> Sequence[Array]:
        """The covariates of the systems that it is about."""
        return self.design

    def _process(self, values: dict[str, Array]) -> Process:
        family = cast(RepairFamily, self.layout.family)
        return family.process(values, self.layout.unit, self.downtime, self.replace_at)

    @property
    def is_exact(self) -> bool:
        """Whether it needs no simulation."""
        typical = self._process(dict.fromkeys(self.layout.base, np.ones(1)))
        return self.life.system == "series" or typical.is_markov

    def _replicates(self, thetas: Array, times: Array, size: tuple[int, int]) -> Array:
        """Return the parts of the figure: (thetas, rows, times, replicates, causes)."""
        values, figure = self.layout.by_row(thetas, self.design), FIGURES[self.which]
        shape = len(thetas), self.rows * self.members, times.shape[-1]
        flat = {name: np.broadcast_to(x[..., None], shape).ravel() for name, x in values.items()}
        effort = Effort.of(
            size[0],
            size[1] // min(self.members, 8),
            np.inf if figure == "rate" else times.max() / self.layout.unit,
        )
        horizon, series = np.broadcast_to(times, shape).ravel(), self.life.system == "series"
        # No time holds no event, and for ever holds a first outage. Neither needs any work.
        usual = np.where((horizon > 0) & (horizon < np.inf), horizon, self.layout.unit)
        parts = figures.expected(self._process(flat), figure, usual, effort, series)
        if figure != "rate":
            parts = np.where((horizon == np.inf)[:, None, None] & (parts > 0), np.inf, parts)
            parts = parts * (horizon > 0)[:, None, None]
        parts = parts.reshape(*shape, *parts.shape[1:])
        if self.shares is not None:
            parts = figures.mixed(figure, np.moveaxis(parts, 1, 2), self.shares)[:, None]
        if self.which != "unavailability":
            return parts
        parts = parts / np.where(times > 0, times, 1.0)[..., None, None]
        share = np.minimum(parts.sum(axis=-1, keepdims=True), 1 - 1e-12)
        return parts * np.where(share > 0, -np.log1p(-share) / share, 1.0)

    def _parts(self, thetas: Array, times: Array, precise: bool) -> Array:
        """Return parts that add up to the exponential of the link, or for a mean of minus it."""
        if self.is_exact or not precise:
            return self._replicates(thetas, times, _ROUGH).mean(axis=-2)
        times = np.broadcast_to(times, (len(thetas), self.rows, times.shape[-1]))
        parts = np.empty((*times.shape, 3))
        for k, row, column in np.ndindex(times.shape):
            cell = self.cell(row, column)
            parts[k, row, column] = cell._precise(thetas[[k]], times[[k], row, column])
        return parts

    def _precise(self, theta: Array, time: Array) -> Array:
        """Return the parts of one cell, simulated for as long as their spread requires."""

        def attempt(size: tuple[int, int]) -> tuple[Array, float]:
            parts = self._replicates(theta, time, size)[0, 0, 0]
            totals = parts.sum(axis=1)
            return parts.mean(axis=0), totals.std(ddof=1) / totals.mean() / len(totals) ** 0.5

        parts, error = attempt(_FINE)
        if error > self.aim:
            more = int(min(np.ceil(1.2 * (error / self.aim) ** 2), _MOST_EFFORT))
            parts, error = attempt((_FINE[0], more * _FINE[1]))
        if error > 2 * self.aim:
            warn(
                f"This figure is simulated, and has a relative error of about {error:.1%} from "
                "that. Very skewed lives or downtimes do this."
            )
        return parts

    def _log_quantiles(self, thetas: Array, precise: bool) -> Array:
        inside = np.clip(self.at, 1e-300, 1 - 1e-12)
        target = np.log(-np.log1p(-inside))
        tolerance = 1e-10 if self.is_exact else 0.003

        def excess(log_time: Array, precise: bool = False) -> Array:
            gap = np.log(self._parts(thetas, np.exp(log_time), precise).sum(axis=-1)) - target
            return np.where(np.abs(gap) < tolerance, 0.0, gap)

        # A constant hazard gives the first guess, and no time is sought beyond 1e13 typical lives.
        typical = np.full((len(thetas), self.rows, len(self.at)), np.log(self.layout.unit))
        last = typical.item(0) + 30
        logs = bracket(
            excess, LOG_TIMES[0], last, typical - excess(typical).clip(-8, 8), tolerance
        )[1]
        if precise and not self.is_exact:
            slopes = (excess(logs + _LATER) - excess(logs - _LATER)) / (2 * _LATER)
            logs = logs - np.nan_to_num(excess(logs, True) / slopes).clip(-_LATER, _LATER)
        logs = np.where((logs < last - 1) & (self.at < 1), logs, np.inf)
        return np.where(self.at > 0, logs, -np.inf)

    @quiet
    def evaluate(self, thetas: Array, precise: bool) -> Array:
        """Return the links at some thetas, which are rows."""
        if self.which == "quantile":
            return self._log_quantiles(thetas, precise)
        logs = np.log(self._parts(thetas, self.at, precise).sum(axis=-1))
        return -logs if self.which == "mttf" else logs

    @quiet
    def links(self, thetas: Array) -> Array:
        """Evaluate on the link scale, at thetas that lie along the last axis."""
        flat, quantity, places = thetas.reshape(-1, self.layout.size), self, np.arange(self.rows)
        if self.rows > 1:  # most systems share their covariates with others
            stacked = np.vstack(self.design)
            _, rows, places = np.unique(stacked, axis=1, return_index=True, return_inverse=True)
            quantity = replace(self, design=[np.nan_to_num(x[:, rows]) for x in self.design])
        if len(flat) <= _FEW_THETAS or not self.is_precise:
            links = quantity.evaluate(flat, self.is_precise)
        else:
            links = quantity.evaluate(flat, False)
            links += np.nan_to_num(quantity.evaluate(flat[:1], True) - links[0], posinf=0, neginf=0)
        links = links[:, places.ravel()]
        for x in self.design if self.shares is None else ():
            links[:, np.isnan(x).any(axis=0)] = np.nan
        return links.reshape(thetas.shape[:-1] + links.shape[1:])

    @quiet
    def causes(self, theta: Array) -> Array:
        """Return the share of each of `CAUSES` in the figure: (rows, times, causes)."""
        parts = self._parts(theta[None], self.at, self.is_precise)[0]
        return parts / parts.sum(axis=-1, keepdims=True)

    def parts_near(self, theta: Array) -> tuple[Callable[[Array], Any], float]:
        """Return rough log parts as a function of thetas, and the link's slope in their log sum."""
        times, slope = self.at, -1.0 if self.which == "mttf" else 1.0
        if self.which == "quantile":
            times = np.exp(self.evaluate(theta[None], False).ravel())
            around = self._parts(theta[None], times * np.exp([-_LATER, _LATER]), False).sum(axis=-1)
            slope = -2 * _LATER / np.diff(np.log(around)).item()
        return lambda thetas: np.log(self._parts(thetas, times, False)[:, 0, 0]), slope
