"""The numbers behind the analysis of a history, each computed when it is first needed.

A bound is the widest of three kinds of model: the leader, a few that fit about as well, and the
leader with both a load and a shock, which a log with few outages can never rule out. Nor can such
a log show that outages last as long as the models say, so a bound on the unavailability is held to
that from the data alone: Fay and Feuer's gamma limit for a sum of Poisson counts with weights.
It is scaled down for a pair that the model finds better off than the fleet was, such as a younger
one, unless the log's own outages contradict the model.

Where downtimes differ by system or by component, the models' bounds are first raised for that.

A level of a category is always held to that bound. The models give all levels one load and one
share of shocks, and a level has too few outages to show that it is an exception.

References
----------
Fay, M. P. and Feuer, E. J. (1997). Confidence intervals for directly standardized rates: a method
based on the gamma distribution. Statistics in Medicine, 16, 791-801.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.special import gammaincinv

from bvreliability._util import Array, quiet
from bvreliability.analysis.findings import MOST_LEVELS, TAIL
from bvreliability.analysis.finished_search import FinishedSearch
from bvreliability.analysis.groups import Group
from bvreliability.analysis.repairs.repair_search import RepairSearch
from bvreliability.analysis.search import CLOSE
from bvreliability.analysis.verdicts import NO_EVIDENCE, POSSIBLE, SUPPORTED, by_aic
from bvreliability.distributions.law import Life
from bvreliability.errors import silenced
from bvreliability.estimation.repaired.repair_family import REPAIR_MECHANISMS
from bvreliability.estimation.repaired.spell_problem import SpellProblem
from bvreliability.inference.bootstrap.fitted_curves import representative_rows
from bvreliability.inference.bootstrap.workers import progress
from bvreliability.inference.histories import cumulative_failures
from bvreliability.inference.histories.expected_counts import Evidence, evidence
from bvreliability.inference.histories.outage_quantities import OutageQuantity
from bvreliability.inference.histories.unequal_downtimes import Excess
from bvreliability.inference.intervals.choice import BoundedQuantity
from bvreliability.inference.intervals.envelope import Envelope
from bvreliability.inference.prediction.quantities import predict
from bvreliability.results.hypothesis_tests import GoodnessOfFit
from bvreliability.results.repaired_results import RepairResults

_LEVEL = 0.05  # of each test that needs no baseline, and of all three together
_MOST_RIVALS = 2  # beside the leader and the cautious model
_RULED_OUT = 6.0  # AIC units; the true repair is 4 behind in 8% of short logs, and this far in 2%
_COVARIATE_ROWS = 8
_AIM = 0.005  # the relative error of a reported estimate, which has three digits


class RepairVerdict(NamedTuple):
    """Whether the components are dependent, through what, and the counts that say so."""

    dependence: str
    mechanisms: dict[str, str]
    counts: Evidence


class RepairFigure(NamedTuple):
    """An estimate with its upper 95% bound, and that from the data alone (NaN if there is none)."""

    which: str
    time: float
    estimate: float
    upper: float
    data_upper: float


class OwnOutages(NamedTuple):
    """The length and the weight of each outage in a log, and the time that the log covers."""

    lengths: Array
    weights: Array
    exposure: float
    #: The length of one that has not been seen.
    unseen: float

    def rate_limit(self, which: str, tail: float) -> float:
        """Return the upper limit of a steady rate of outages, or of time in them."""
        sizes = np.append(self.lengths, max(self.unseen, self.lengths.max(initial=0)))
        sizes = sizes if which == "unavailability" else np.ones(len(sizes))
        weights = np.append(self.weights, 1)
        return _gamma_quantile(sizes, weights, 1 - tail) / self.exposure

    @property
    def least_share(self) -> float:
        """The lower 95% limit of the share of the time that was outage."""
        return _gamma_quantile(self.lengths, self.weights, TAIL) / self.exposure


def _gamma_quantile(sizes: Array, weights: Array, level: float) -> float:
    mean, variance = weights @ sizes, weights @ sizes**2
    return float(gammaincinv(mean**2 / variance, level) * variance / mean) if mean else 0.0


class _Guarded(Envelope):
    """The models' limits, of which the bad one allows for what the log says against the models."""

    _quantity: OutageQuantity
    #: Any excess from unequal downtimes, and the models' limits that it applies to.
    raised: tuple[Excess, Envelope] | None = None
    #: The share of a floor that each figure is held to, and the floor as a function of the tail.
    floors: list[tuple[Array, Callable[[float], Array]]]

    def end(self, side: int, alpha: float, wanted: Array | bool = True) -> Array:
        """Return the wider of the models' limits, moved by any excess, and the floors."""
        if side != self._quantity.pessimistic_side:
            return super().end(side, alpha)
        if self.raised:
            excess, models = self.raised
            limits = models.end(side, alpha)
            limits = excess.widened(self._quantity, models.delta.value, limits, alpha / 2)
        else:
            limits = super().end(side, alpha)
        for shares, floor in self.floors:
            held = side * np.fmax(side * limits, side * shares * floor(alpha / 2))
            limits = np.where(shares > 0, held, limits)
        return limits


@dataclass(eq=False)
class RepairFindings(FinishedSearch):
    """A finished search among repaired pairs. `downtime` is the user's, for the predictions."""

    downtime: float | None = field(default=None, kw_only=True)

    @property
    def problem(self) -> SpellProblem:
        """The data with all their covariates, at the ages that the leading model gives."""
        return replace(cast(SpellProblem, self.reading.problem), layout=self.best._fit.layout)

    @cached_property
    def waits(self) -> bool:
        """Whether the leader has a backup, on the user's word or on that of the counts."""
        as_both_running = cast(SpellProblem, self.reading.problem)
        return bool(
            self.standby and (self.search.standby or evidence(as_both_running).pvalue <= _LEVEL)
        )

    @cached_property
    @quiet
    def verdict(self) -> RepairVerdict:
        """Weigh the evidence. A lead in AIC counts only if the counts agree."""
        search, counts = self.search, evidence(self.problem)
        is_found = counts.pvalue <= _LEVEL or self.waits
        marks = {word: by_aic(search, word) for word in REPAIR_MECHANISMS}
        is_hinted = is_found or search.behind(search.without("dependent")) >= CLOSE
        for word, count in zip(REPAIR_MECHANISMS, counts, strict=True):
            if marks[word] == SUPPORTED and not (is_found and count.own_pvalue <= _LEVEL):
                marks[word] = POSSIBLE
            if marks[word] == POSSIBLE and not is_hinted:
                marks[word] = NO_EVIDENCE
        return RepairVerdict("found" if is_found else "not found", marks, counts)

    @cached_property
    def cautious(self) -> RepairResults:
        """The leader with every cause of an outage that the log could hide."""
        search = cast(RepairSearch, self.search)
        return cast(RepairResults, search.fits.get(search.cautious(search.rivals[0]), self.best))

    @property
    def _weibull_rivals(self) -> list[Any]:
        """The best Weibull fit for each kind of repair that is not ruled out.

        They can agree within a short log, and differ severalfold beyond it.
        """
        search = self.search
        close: list[Any] = [
            x for x in search.fits if x.is_weibull and search.behind(x) < _RULED_OUT
        ]
        close.sort(key=search.behind, reverse=True)
        return list({one.repair: search.fits[one] for one in close}.values())

    @property
    def has_downtimes(self) -> bool:
        """Whether it is known how long repairs take, so that outages can be predicted."""
        return bool(self.downtime or self.plain._options["downtime"])

    @property
    def shows_outages(self) -> bool:
        """Whether a component was ever down for any time, so that the other could fail then."""
        return "load" in self.plain._layout.family.mechanisms

    @cached_property
    def longest(self) -> float:
        """The length of the longest record."""
        return float(self.problem.spells.stop.max())

    def own_outages(self, group: Group) -> OwnOutages:
        """Return the outages that failures began, in a group's spells."""
        terms, is_chosen = self.problem.terms, np.zeros(len(self.problem.spells), dtype=bool)
        is_chosen[group.rows] = True
        spells, is_chosen = terms.spells, is_chosen[self.problem.spells.order]
        is_out, begins = ~terms.is_up.any(axis=0), np.flatnonzero(spells.outages & is_chosen)
        so_far = np.append(0.0, np.cumsum(spells.lengths * is_out))
        stops = np.append(np.flatnonzero(~is_out | terms.opens), len(spells))
        lengths = so_far[stops[stops.searchsorted(begins + 1)]] - so_far[begins + 1]
        repairs, is_own = terms.repairs.length, is_chosen[terms.repairs.rows]
        repairs = repairs[is_own] if is_own.any() else repairs
        repair = float(repairs.mean()) if len(repairs) else np.nan
        exposure = float(spells.lengths * is_chosen @ spells.frequencies)
        return OwnOutages(lengths, spells.frequencies[begins], exposure, repair)

    def of_group(self, group: Group, which: str, at: Array, result: Any) -> OutageQuantity:
        """Return a quantity of a new system like those that a group now has, under one fit."""
        fit, spells = result._fit, self.problem.spells
        rows = np.intersect1d(np.arange(len(spells))[group.rows], spells.last_rows)
        rows = rows if len(rows) else np.arange(len(spells))[group.rows]
        now = replace(fit.problem, design=[x[:, rows] for x in fit.problem.design])
        weights = spells.frequencies[rows]
        design, shares = representative_rows(now, fit.optimum.theta, _COVARIATE_ROWS, weights)
        mixed = shares if len(shares) > 1 else None
        extras = {"shares": mixed, "stand_in": result._stand_in, "aim": _AIM}
        return OutageQuantity(fit.layout, design, which, Life(), at, self.downtime, **extras)

    def _fitted_unavailability(self, group: Group, aim: float) -> float:
        """Return the cautious model's unavailability over about the ages that a group had."""
        spells = self.problem.spells.take(group.rows)
        age = max(-spells.since[:, spells.first_rows].mean(), 0)
        span = 2 * np.average(spells.start + spells.lengths / 2, weights=spells.lengths)
        # A span shorter than the age would magnify the error of simulation.
        times = np.array([age, age + max(age, span)] if age else [span])
        quantity = replace(self.of_group(group, "unavailability", times, self.cautious), aim=aim)
        time_down = np.append(0, times * predict(self.cautious._fit, quantity).ravel())
        return float((time_down[-1] - time_down[-2]) / max(age, span))

    @quiet
    def is_contradicted(self, group: Group) -> bool:
        """Tell whether a group's outages took significantly more time than any model gives."""
        least = 0.0 if self.downtime else self.own_outages(group).least_share
        return bool(least and least > self._fitted_unavailability(group, np.inf))

    @quiet
    def from_the_data(self, group: Group, which: str, at: Array, tail: float) -> Array:
        """Return bounds on the bad side that assume a steady rate of outages, and no model."""
        if which == "failures" or self.downtime:
            return np.full(len(at), np.nan)
        rate = self.own_outages(group).rate_limit(which, tail)
        return {
            "unavailability": np.full(len(at), min(rate, 1.0)),
            "outages": rate * at,
            "cdf": -np.expm1(-rate * at),
            "reliability": np.exp(-rate * at),
            "quantile": -np.log1p(-at) / rate,
            "mttf": np.full(len(at), 1 / rate),
        }[which]

    def _rows_in(self, level: Group, quantity: OutageQuantity) -> Array:
        """Tell which rows of the leader's quantity are in a level, by that level's indicator."""
        seen, asked = (
            np.vstack([*design, np.ones(design[0].shape[1])])
            for design in (self.best._fit.problem.design, quantity.design)
        )
        indicator = np.zeros(seen.shape[1])
        indicator[level.rows] = 1
        return np.isclose(np.linalg.lstsq(seen.T, indicator, rcond=1e-9)[0] @ asked, 1)

    @quiet
    def envelope(self, quantity_of: Callable[[Any], OutageQuantity], group: Group) -> Envelope:
        """Return the leader's quantity, with limits that allow for the other models."""
        asked, fits = quantity_of(self.best), self.rivals[: 1 + _MOST_RIVALS]
        is_past = asked.is_time or asked.at.max(initial=0) > self.longest
        if is_past or cast(RepairResults, self.best)._unseen_ages(asked):
            fits = [*fits, *self._weibull_rivals]
        fits = list(dict.fromkeys([self.best, self.cautious, *fits]))
        weights = np.exp([(self.best.aic - fit.aic) / 2 for fit in fits])

        def bounded(fit: Any, **changes: Any) -> BoundedQuantity:
            quantity = quantity_of(fit)
            aim = quantity.aim if fit is self.best or fit is self.cautious else np.inf
            return BoundedQuantity(fit._fit, replace(quantity, aim=aim, **changes), fit._choice)

        members = [bounded(fit) for fit in fits]
        limits = _Guarded(members, weights)
        limits.floors = []
        unequal = cast(RepairResults, self.best)._unequal_downtimes
        if unequal and (excess := unequal.of(asked)):
            limits.raised = excess, Envelope(members, weights)
            if asked.which == "quantile":
                # Outages need not come at a steady rate, so it is the fraction that is scaled.
                at = -np.expm1(np.log1p(-asked.at) / np.exp(excess.log_ratio))
                earlier = Envelope([bounded(fit, at=at) for fit in fits], weights)
                limits.raised = excess._replace(log_ratio=0.0), earlier
        if asked.downtime or not asked.needs_both_down:
            return limits
        rows_of = {group: np.ones(asked.rows, dtype=bool)}
        if asked.design and asked.shares is None:
            rows_of |= {level: self._rows_in(level, asked) for level in self.levels}
        for systems, rows in rows_of.items():
            # The cautious model fits the number of outages, though perhaps not their length.
            is_unavailability = asked.which == "unavailability"
            is_held = systems is not self.fleet and asked.replace_at is None
            floor = partial(self.from_the_data, systems, asked.which, asked.at)
            if rows.any() and (is_held or (is_unavailability and self.is_contradicted(systems))):
                limits.floors.append((rows[:, None], floor))
            elif is_unavailability and systems is group:
                relative = members[fits.index(self.cautious)].delta.value
                relative = relative / self._fitted_unavailability(group, asked.aim)
                limits.floors.append((np.fmin(relative, 1), floor))
        return limits

    @property
    def groups(self) -> list[Group]:
        """The fleet as it is, and then each level of a category."""
        return [self.fleet, *self.levels[:MOST_LEVELS]]

    @cached_property
    @quiet
    def figures(self) -> list[list[RepairFigure]]:
        """Each group's figures. A level has only the first."""
        kinds = ["unavailability", "outages", "cdf"] * self.has_downtimes + ["failures"]
        figures: list[list[RepairFigure]] = [[] for _ in self.groups]
        with silenced(), progress(len(kinds) + len(figures) - 1, "bounds") as bar:
            for group, found in zip(self.groups, figures, strict=True):
                for which in kinds if group is self.fleet else kinds[:1]:
                    limits = self.envelope(partial(self.of_group, group, which, self.times), group)
                    columns = self.times, limits.delta.value[0], limits.end(1, 2 * TAIL)[0]
                    of_data = self.from_the_data(group, which, self.times, TAIL)
                    found += [
                        RepairFigure(which, *map(float, x))
                        for x in zip(*columns, of_data, strict=True)
                    ]
                    bar.update()
        return figures

    @cached_property
    @quiet
    def causes(self) -> Array:
        """The share of each of `CAUSES` in the fleet's outages up to the last time."""
        quantity = self.of_group(self.fleet, "outages", self.times[-1:], self.cautious)
        return quantity.causes(self.cautious._predicted_at)[0, 0]

    @cached_property
    def fit_check(self) -> GoodnessOfFit | str:
        """The leader's goodness of fit, or why it cannot be judged."""
        obstacle = cumulative_failures.obstacle(self.best._fit)
        return obstacle or self.best.goodness_of_fit(rng=self.seed)
