"""The numbers behind an analysis, each computed when it is first needed."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from bvreliability._util import Array, quiet
from bvreliability.analysis.finished_search import FinishedSearch
from bvreliability.analysis.groups import Group
from bvreliability.analysis.safeguards import EntrySafeguards, Safeguarded, Safeguards
from bvreliability.analysis.search import Explanation
from bvreliability.analysis.verdicts import SUPPORTED, Verdict, decide
from bvreliability.data.records import Records
from bvreliability.distributions.law import Life
from bvreliability.errors import DataError, silenced
from bvreliability.inference.bootstrap import goodness_of_fit
from bvreliability.inference.bootstrap.workers import progress
from bvreliability.inference.hypotheses.identifiability import observed_as_survivor, rests_on_model
from bvreliability.inference.intervals.choice import BoundedQuantity
from bvreliability.inference.intervals.envelope import Envelope, ShorterLifeBound
from bvreliability.inference.nonparametric.binomial_bound import FailureCount
from bvreliability.inference.prediction import derived
from bvreliability.inference.prediction.quantities import Quantity, predict
from bvreliability.results.hypothesis_tests import GoodnessOfFit
from bvreliability.results.mle import Results
from bvreliability.results.requests import typical_design

#: The chance that a bound is on the wrong side.
TAIL = 0.05
#: The share of an MTTF past the oldest age, from which it is an extrapolation.
MUCH_OF_A_MEAN = 0.1
MOST_LEVELS = 12
_REPS_OF_RESIDUALS = 999  # they need no refit
_REPS: tuple[int, ...] = (39, 199)  # a few samples settle most fits; a doubtful one gets more
_DOUBTFUL = (0.03, 0.16)
_UNCHANGED = "that a lone failure leaves the survivor unchanged"
_CLEAR_CHANGE = 1.5  # a ratio of two hazards


class Figure(NamedTuple):
    """An estimate with its lower 95% bound, and that from the data alone (NaN if there is none)."""

    which: str
    #: The age that it refers to; NaN for the MTTF.
    time: float
    estimate: float
    lower: float
    data_lower: float
    #: The bound that the models would give without the safeguards.
    model_lower: float


class Figures(NamedTuple):
    """The figures of one group, and the ages that its data cover."""

    label: str
    reliabilities: list[Figure]
    b10: Figure
    restricted_mean: Figure
    mttf: Figure
    #: The age of the earliest failure, and the greatest at which a system was observed.
    first: float
    oldest: float
    #: Whether the figures, and those ages, count from each system's entry.
    from_entry: bool = False

    @property
    @quiet
    def mean_beyond(self) -> float:
        """The share of the MTTF that lies past the oldest age."""
        return float(1 - self.restricted_mean.estimate / np.float64(self.mttf.estimate))

    def is_beyond(self, figure: Figure) -> bool:
        """Tell whether a figure depends on ages that no system has reached."""
        if figure.which == "mttf":
            return not self.mean_beyond < MUCH_OF_A_MEAN
        return figure.time > self.oldest or figure.lower > self.oldest


def age_span(records: Records, system: str) -> tuple[float, float]:
    """Return the age of the system's earliest failure, and the greatest at which it was seen."""
    both = np.array([records.upper, records.time])
    if system.startswith("component"):
        failures, ages = both[:, int(system[-1]) - 1]
    else:
        failures, ages = both.max(axis=1) if system == "parallel" else both.min(axis=1)
    return float(failures.min()), float(ages.max())


def usual_times(times: Array) -> Array:
    """Return round times near the quartiles. Rounded down, none lies beyond the data."""
    quartiles = np.quantile(times[times > 0], [0.25, 0.5, 0.75]) if times.any() else [1.0]
    steps = 10.0 ** (np.floor(np.log10(quartiles)) - 1)
    return np.unique([float(f"{t:.2g}") for t in np.floor(quartiles / steps + 1e-9) * steps])


def _from_the_data(counts: FailureCount | None, which: str, at: Array) -> Array:
    """Return lower bounds that assume no model. A mean's is the area under the reliability's."""
    if counts is None:
        return np.full(len(at), np.nan)
    failed = counts.upper_bounds(TAIL)
    if which == "reliability":
        return 1 - failed[counts.stretch(at)]
    if which == "quantile":
        return counts.starts[np.searchsorted(failed, at, "right")]
    return np.array([np.diff(counts.starts) @ (1 - failed[:-1])])


class Findings(FinishedSearch):
    """The findings on pairs with one life each."""

    @cached_property
    @quiet
    def verdict(self) -> Verdict:
        """Whether the components are dependent, and through what."""
        return decide(self.search)

    @property
    def youngest(self) -> float:
        """The least age at which any system was observed."""
        return 0.0 if self.records.entry is None else float(self.records.entry.min())

    @property
    def is_seldom_new(self) -> bool:
        """Whether no system was observed from new, or few of those with ages of their own."""
        records = self.records
        has_few_new = (
            records.ages is not None and 2 * records.count(records.from_new) < records.nobs
        )
        return bool(self.youngest or (has_few_new and not self.from_entry))

    @property
    def from_entry(self) -> bool:
        """Whether the figures are for the life that remains at the fleet's own ages."""
        return self.records.ages is not None and not self.records.from_new.any()

    @cached_property
    def _guards(self) -> dict[tuple[Group, bool], Safeguards]:
        """Each group's safeguards for a new system, and for the life that remains from entry."""
        ties = self.verdict.ties.observed, self.verdict.ties.explained
        if self.standby:  # the model has its ties, as failures to start
            ties = ties[0], ties[0]
        return {
            (group, from_entry): kind(self.best._fit, self.records, ties, group.rows)
            for group in (self.fleet, *self.levels)
            for from_entry, kind in ((False, Safeguards), (True, EntrySafeguards))
        }

    def of_group(
        self,
        group: Group,
        which: str,
        at: Array | list[float],
        result: Results,
        from_entry: bool = False,
    ) -> Quantity:
        """Return a quantity of the analysis's system in one group, under one fit."""
        return group.quantity(result._fit, which, self.system, at, from_entry or self.from_entry)

    def _shown(self, life: Life) -> tuple[str | None, str | None]:
        """Return the system whose bound stands for a life, and why if it is not the life's own.

        Where a survivor was never observed, the bound must allow that it fails at once.
        """
        if self.standby:
            return life.system, None
        records, untestable = self.records, self.verdict.untestable
        seen = observed_as_survivor(records).any(axis=1)
        if untestable and (
            rests_on_model(records, life.system) or life.state not in ("both", "working")
        ):
            assumed = _UNCHANGED if self.search.rivals[0].mechanisms else "independence"
            note = f"The estimate assumes {assumed}, which cannot be tested: {untestable}."
            return None if rests_on_model(records, "series") else "series", note
        if life.system == "parallel" and life.state == "both" and seen.sum() == 1:
            unknown = any(fit.params.isna().any() for fit in self.rivals)
            if unknown or rests_on_model(records, f"component{seen.argmin() + 1}"):
                note = f"{self.names[seen.argmin()]!r} was never observed after its partner failed."
                return f"component{seen.argmax() + 1}", note
        return life.system, None

    @quiet
    def envelope(
        self, quantity_of: Callable[[Results], Quantity], levels: Mapping[Group, Any] | None = None
    ) -> Envelope:
        """Return the leader's quantity, with safeguarded limits that allow for its rivals.

        `levels` gives, for some groups, a mask of the quantity's rows that belong to them.
        """
        within = {self.fleet: True, **(levels or {})}
        members = [BoundedQuantity(fit._fit, quantity_of(fit), fit._choice) for fit in self.rivals]
        weights = np.exp([-self.search.behind(rival) / 2 for rival in self.search.rivals])
        quantity = members[0].delta.quantity
        from_entry = quantity.ages is not None and quantity.shares is not None
        guards = [(self._guards[group, from_entry], rows) for group, rows in within.items()]
        limits = Safeguarded(members, weights, guards)
        system, note = self._shown(life := quantity.life)
        if note is None:
            return limits
        if system is None or life.state != "both" or quantity.which in ("pdf", "hazard"):
            return ShorterLifeBound(limits, None, f"{note} It has no limits.")
        shorter = self.envelope(
            lambda fit: replace(quantity_of(fit), life=Life(system, life.age)), levels
        )
        name = "the first failure" if system == "series" else repr(self.names[int(system[-1]) - 1])
        return ShorterLifeBound(limits, shorter, f"{note} The bound is that of {name}.")

    @property
    def is_bounded_by_a_part(self) -> bool:
        """Whether the system's bounds are those of a shorter life."""
        return self._shown(Life(self.system))[1] is not None

    @cached_property
    def limits_note(self) -> str | None:
        """Why the system's limits are rougher or wider than usual, if they are."""
        return self.envelope(partial(self.of_group, self.fleet, "cdf", [1.0])).choice.note

    @property
    def rough_limits(self) -> str | None:
        """Why the limits are rougher than usual, if they are."""
        return None if self.is_bounded_by_a_part else self.limits_note

    @cached_property
    def figures(self) -> list[Figures]:
        """The figures of the fleet as it is, and then those of each level."""
        groups = [self.fleet, *self.levels[:MOST_LEVELS]]
        with silenced(), progress(4 * len(groups), "bounds") as bar:
            return [self._figures_of(group, bar.update) for group in groups]

    @cached_property
    def remaining(self) -> Figures | None:
        """The fleet's figures from entry, beside those from new, if those were seldom seen."""
        if not self.is_seldom_new:
            return None
        with silenced(), progress(4, "bounds") as bar:
            return self._figures_of(self.fleet, bar.update, from_entry=True)

    @quiet
    def _figures_of(
        self, group: Group, done: Callable[[], object], from_entry: bool = False
    ) -> Figures:
        records, times = self.records.take(group.rows), self.times
        if from_entry:
            times = usual_times((records := records.since_entry()).time)
        from_entry |= self.from_entry
        shown = self._shown(Life(self.system))[0] or self.system
        counted = records if from_entry or records.ages is None else records.take(records.from_new)
        resolution = self.reading.problem.resolution
        counts = FailureCount.of(counted, shown, resolution) if len(counted) else None
        first, oldest = age_span(records, self.system)
        asked: dict[str, Any] = {
            "reliability": times,
            "quantile": [0.1],
            "rmst": [oldest],
            "mttf": [np.nan],
        }
        figures = []
        for which, at in asked.items():
            quantity_of = partial(self.of_group, group, which, at, from_entry=from_entry)
            limits = self.envelope(quantity_of, {group: True})
            if isinstance(limits, Safeguarded):
                lower = limits.guarded(of_models := limits.of_models(-1, 2 * TAIL), -1, 2 * TAIL)
            else:
                lower = of_models = limits.end(-1, 2 * TAIL)
            values, of_data = limits.delta.value[0], _from_the_data(counts, which, np.array(at))
            columns = values if which == "quantile" else at, values, lower[0], of_data, of_models[0]
            figures += [Figure(which, *map(float, row)) for row in zip(*columns, strict=True)]
            done()
        *reliabilities, b10, restricted_mean, mttf = figures
        lives = b10, restricted_mean, mttf
        return Figures(group.label, reliabilities, *lives, first, oldest, from_entry)

    @cached_property
    def mean_lives(self) -> list[float]:
        """The MTTF under each model that fits about as well as the leader and determines it."""
        lives = [
            predict(fit._fit, self.of_group(self.fleet, "mttf", [0.0], fit)) for fit in self.rivals
        ]
        return [life.item() for life in lives if not np.isnan(life)]

    @cached_property
    def fit_check(self) -> GoodnessOfFit | str:
        """The leader's goodness of fit, or why it cannot be judged."""
        if reason := goodness_of_fit.obstacle(fit := self.best._fit):
            return reason
        attempts = _REPS
        if goodness_of_fit.needs_residuals(fit.problem):
            attempts = (_REPS_OF_RESIDUALS,)
        elif goodness_of_fit.is_slow_to_refit(fit):
            attempts = _REPS[:1]
        try:
            for reps in attempts:
                with silenced():
                    check = self.best.goodness_of_fit(reps, rng=self.seed, n_jobs=self.n_jobs)
                if not _DOUBTFUL[0] < check.pvalue < _DOUBTFUL[1]:
                    break
        except DataError as error:  # no sample could be simulated, or none could be fitted
            return str(error).split(". ")[0].rstrip(".")
        return check

    @quiet
    def fleet_trend(self, component: int) -> tuple[bool, bool, float]:
        """Describe a component's hazard beside a working partner, across the whole fleet.

        The hazard is averaged over a frailty, and is that at the covariates' means.

        Return whether it clearly rises to its peak, whether it clearly falls after it, and the age
        of the peak. The first two must hold under every rival.
        """
        records = self.records
        first = records.own_ages(records.time.min(axis=0))[component]
        failures = records.own_ages(records.time)[component, records.status[component] != 0]
        low, high = np.quantile(failures if len(failures) else first, 0.1), np.quantile(first, 0.95)
        if not 0 < low < high:
            return False, False, np.nan
        ages, curves = np.geomspace(low, high, 40), []
        for fit in self.rivals:
            layout = fit._fit.layout
            law = layout.law(fit._fit.optimum.theta, typical_design(layout), for_times=True)
            failing = law.log_probability((ages, ages), (ages, np.inf), first=component)
            working = law.log_probability((ages, np.inf), (ages, np.inf))
            curves.append(np.ravel(failing - working))
        logs = np.array(curves)
        rises, falls = (logs.max(axis=1) - logs[:, [0, -1]].T > np.log(_CLEAR_CHANGE)).all(axis=1)
        return bool(rises), bool(falls), float(ages[logs[0].argmax()])

    @cached_property
    def loaded(self) -> Explanation | None:
        """The best model with a load. A load beside a frailty may only undo it, so that is last."""
        needs_frailty = self.verdict.mechanisms["frailty"] == SUPPORTED
        loaded = [rival for rival in self.search.rivals if "load" in rival.mechanisms]
        alone = [rival for rival in loaded if needs_frailty or "frailty" not in rival.mechanisms]
        return next(iter(alone or loaded), None)

    @cached_property
    @quiet
    def loads(self) -> list[tuple[float, float, float]]:
        """Each survivor's load in that model, with 95% limits if the data need a load."""
        if self.loaded is None:
            return []
        result, loads = self.search.fits[self.loaded], []
        design = typical_design(result._fit.layout)
        for name in ("load1", "load2")[: 2 - self.loaded.identical]:
            quantity = derived.Derived.of(result._fit.layout, design, name)
            bounded, ends = BoundedQuantity(result._fit, quantity, result._choice), [np.nan, np.nan]
            if self.verdict.mechanisms["load"] == SUPPORTED:
                with silenced():
                    ends = derived.table(result._fit, bounded, TAIL, "both")[0, 2:].tolist()
            loads.append((bounded.delta.value.item(), ends[0], ends[1]))
        return loads
