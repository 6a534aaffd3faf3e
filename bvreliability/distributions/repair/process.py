"""The process of failure and repair, and its plain simulation.

A running component of age a has the hazard Z c h(a), where c is its load if its partner is down,
and otherwise 1. A shock ends whatever is up. A component does not age while it is down. A backup
runs only while its partner is down, and may fail at once when that partner's going down starts it.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from bvreliability._util import Array
from bvreliability.distributions.numerics import jets
from bvreliability.distributions.pair.baselines import Baseline, Component
from bvreliability.distributions.pair.closed_form import log_time

#: Gives six standard exponential numbers for each of some paths, at one step.
Noise = Callable[[int, Array], Array]


@dataclass(frozen=True)
class Process:
    """The process at arrays of parameters, which have an entry for each row or a shared one.

    `values` are in the data's unit of time. Those of absent mechanisms may be left out. The name
    "weakness" holds the frailty Z itself.
    """

    values: Mapping[str, Array]
    baselines: tuple[Baseline, Baseline]
    digits: tuple[str, str]
    downtime: Baseline
    backup: int | None = None
    renews: bool = True
    #: The age at which a component is renewed at once.
    replace_at: float = field(default=np.inf, kw_only=True)

    def take(self, rows: Array) -> "Process":
        """Return the process of some rows."""
        return replace(self, values={name: jets.take(x, rows) for name, x in self.values.items()})

    def having(self, **values: Array) -> "Process":
        """Return the process with other values."""
        return replace(self, values={**self.values, **values})

    def _component(self, baseline: Baseline, scale: str, prefix: str, digit: str) -> Component:
        own = tuple(self.values[prefix + name + digit] for name in baseline.parameters)
        return Component(baseline, np.log(self.values[scale + digit]), own)

    @cached_property
    def lives(self) -> list[Component]:
        """Each component's baseline with its parameters."""
        pairs = zip(self.baselines, self.digits, strict=True)
        return [self._component(baseline, "scale", "", digit) for baseline, digit in pairs]

    @cached_property
    def repair(self) -> Component:
        """The distribution of the downtime after a failure."""
        return self._component(self.downtime, "downtime", "downtime_", "")

    @property
    def weakness(self) -> Array:
        """The factor Z on both hazards."""
        return self.values.get("weakness", np.ones(1))

    @property
    def shock(self) -> Array:
        """The rate of shocks."""
        return self.values.get("shock", np.zeros(1))

    def fail_to_start(self, i: int) -> Array:
        """Return the chance that a component fails when its partner's failure starts it."""
        return self.values["fail_to_start"] if i == self.backup else np.zeros(1)

    def load(self, i: int) -> Array:
        """Return the factor on a component's hazard while its partner is down."""
        return self.values.get("load" + self.digits[i], np.ones(1))

    @property
    def is_markov(self) -> bool:
        """Whether the future depends only on which components are up."""
        constant = all(baseline.is_constant for baseline in (*self.baselines, self.downtime))
        return constant and bool((self.values["downtime"] > 0).all())

    @property
    def typical_life(self) -> Array:
        """A rough time to the first failure."""
        running = (i for i in (0, 1) if i != self.backup)
        return 1 / (sum(1 / self.lives[i].time_at(1 / self.weakness) for i in running) + self.shock)

    def repair_within(self, limit: Array) -> Array:
        """Return the mean of the lesser of a downtime and a limit."""
        scale = self.values["downtime"]
        if self.downtime.is_constant:
            return -scale * np.expm1(-limit / scale)
        (sigma,), logs = self.repair.own, np.log(limit / scale)
        return scale * np.exp(sigma**2 / 2) * ndtr(logs / sigma - sigma) + limit * ndtr(
            -logs / sigma
        )

    def rest_of_repair(self, so_far: Array, rise: Array) -> Array:
        """Return the further time in which a repair's H rises by some amount; 0 for no repair."""
        end = self.repair.time_at(self.repair.cumulative_hazard(np.log(so_far)) + rise)
        return np.fmax(end - so_far, 0) * (so_far > 0)

    def aged(self, age: Array, span: Array) -> Array:
        """Return a component's age after it has run for some more time."""
        return age + span if self.replace_at == np.inf else (age + span) % self.replace_at

    def hazard(self, i: int, age: Array) -> Array:
        """Return a component's own hazard, Z h, at some ages."""
        logs = log_time(age)
        return self.weakness * np.exp(self.lives[i].log_slope(logs) - logs)

    def gathered(self, i: int, age: Array, span: Array) -> Array:
        """Return the rise of Z H while a component runs on for some time."""
        part, rise = self.lives[i], 0.0
        if self.replace_at < np.inf:
            renewals = (age + span) // self.replace_at
            rise = jets.times(renewals, part.cumulative_hazard(np.log(self.replace_at)))
        reached, begun = (part.cumulative_hazard(np.log(x)) for x in (self.aged(age, span), age))
        return self.weakness * np.maximum(rise + reached - begun, 0)

    def time_to(self, i: int, age: Array, rise: Array) -> Array:
        """Return the running time in which Z H rises by some amount."""
        part, passed = self.lives[i], 0.0
        target = part.cumulative_hazard(np.log(age)) + rise / self.weakness
        if self.replace_at < np.inf:
            renewals, target = np.divmod(target, part.cumulative_hazard(np.log(self.replace_at)))
            passed = renewals * self.replace_at
        # NaN is a component that never fails.
        return np.maximum(np.fmin(passed + part.time_at(target) - age, np.inf), 0)


class Paths(NamedTuple):
    """The state of some simulated systems. A component's `wait` for its repair is 0 if it is up."""

    clock: Array
    age: Array
    wait: Array

    @classmethod
    def new(cls, size: int) -> "Paths":
        """Return systems of two new components."""
        return cls(np.zeros(size), np.zeros((2, size)), np.zeros((2, size)))

    def take(self, rows: Array) -> "Paths":
        """Return a copy of some of them."""
        return Paths(*(x.take(rows, -1) for x in self))


class Step(NamedTuple):
    """What happened to some paths: a stretch of time, and any failures at its end."""

    paths: Array
    length: Array
    #: The factor on each component's own hazard during the stretch; NaN while it did not run.
    loading: Array
    #: Which components failed, and which did so by their own hazard.
    failed: Array
    worn: Array
    downtime: Array
    #: The log of the chance that there was no outage, where outages were ruled out.
    log_spared: Array | float


def advance(
    process: Process, paths: Paths, until: Array, noise: Noise, spared_to: Array | None = None
) -> Iterator[Step]:
    """Move paths on to the times `until`, in place, and yield each step.

    With `spared_to`, nothing fails while its partner is down, and there are no shocks. The chance
    of that, shocks aside, is given at each failure: for its whole downtime, or up to those times.
    """
    active, count = np.flatnonzero(paths.clock < until), 0
    spared = spared_to is not None
    while len(active):
        part, (clock, age, wait) = process.take(active), paths.take(active)
        draws, up, ends = noise(count, active), wait == 0, until[active]
        loading = np.array([np.where(up[1 - i], 1.0, part.load(i) * (not spared)) for i in (0, 1)])
        runs = up.copy()
        if part.backup is not None:
            runs[part.backup] &= ~up[1 - part.backup]
        # The next change of each component, a shock, and the end.
        due = np.empty((4, len(active)))
        for i in (0, 1):
            life = part.time_to(i, age[i], draws[i] / loading[i])
            due[i] = np.where(runs[i], life, np.where(up[i], np.inf, wait[i]))
        due[2], due[3] = np.inf if spared else draws[2] / part.shock, ends - clock
        length = due.min(axis=0)
        happens = due == length
        failed = up & (happens[:2] | happens[2])
        age, wait = part.aged(age, length * runs), np.maximum(wait - length, 0)
        if (b := part.backup) is not None and not spared:
            failed[b] |= (failed[1 - b] & up[b]) & (draws[5] < -np.log1p(-part.fail_to_start(b)))

        downtime, log_spared = np.zeros(wait.shape), np.zeros(len(active) if spared else 1)
        for i in (0, 1):
            struck = part.take(rows := np.flatnonzero(failed[i]))
            wait[i, rows] = downtime[i, rows] = struck.repair.time_at(draws[3 + i, rows])
            age[i, rows] *= not part.renews
            if spared_to is not None:
                span = np.minimum(wait[i, rows], spared_to[active[rows]] - (clock + length)[rows])
                rise = struck.load(1 - i) * struck.gathered(1 - i, age[1 - i, rows], span)
                log_spared[rows] = np.log1p(-struck.fail_to_start(1 - i)) - rise
        paths.clock[active] = np.where(happens[3], ends, clock + length)
        for i in (0, 1):
            paths.age[i][active], paths.wait[i][active] = age[i], wait[i]
        loading, worn = np.where(runs, loading, np.nan), up & happens[:2]
        yield Step(active, length, loading, failed, worn, downtime, log_spared)
        active, count = active[~happens[3]], count + 1


def failures(
    process: Process, paths: Paths, until: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array, Array, Array]:
    """Simulate up to the times `until`.

    Return each failure's path, its component, its time, its downtime, and whether both are down.
    """

    def noise(_: int, active: Array) -> Array:
        return rng.standard_exponential((6, len(active)))

    logged = [np.zeros((5, 0))]
    for step in advance(process, paths, until, noise):
        component, places = np.nonzero(step.failed)
        rows = step.paths[places]
        is_outage = ((paths.wait[:, rows] > 0) | step.failed[:, places]).all(axis=0)
        is_outage &= ~(step.failed[:, places].all(axis=0) & (component == 1))  # a tie is one
        times = paths.clock[rows], step.downtime[component, places]
        logged.append(np.array([rows, component, *times, is_outage]))
    rows, component, time, downtime, is_outage = np.hstack(logged)
    return rows.astype(np.intp), component.astype(np.intp), time, downtime, is_outage > 0
