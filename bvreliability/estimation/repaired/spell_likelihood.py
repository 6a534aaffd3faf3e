"""The log-likelihood of repaired pairs, system by system.

Given its frailty Z, a system has the likelihood exp(-Z X) times a factor for each failure. X is the
hazard that both components gathered. A factor is Z**d b, or g + Z**d b where a shock or a failure
to start could also explain it. So the product is a polynomial in Z, and its mean follows from the
gamma moments E[Z**n exp(-Z X)] = (1 + theta)...(1 + (n - 1) theta) (1 + theta X)**(-1/theta - n).
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from bvreliability._util import Array
from bvreliability.distributions.numerics import jets
from bvreliability.distributions.numerics.jets import Jet, Value
from bvreliability.distributions.pair import frailty
from bvreliability.distributions.pair.baselines import BASELINES, Component
from bvreliability.distributions.pair.closed_form import log_step, log_time
from bvreliability.estimation.layout import Layout
from bvreliability.estimation.repaired.terms import Exposure, Instants, Repairs, Terms

_CHUNK = 16_384  # spells, in whole systems
# Where in its cell a failure lies. The nodes crowd towards 0, where a quick repair's density is.
_PLACES, _WEIGHTS = (leggauss(10) + np.array([[1], [0]])) / 2
_PLACES, _WEIGHTS = _PLACES**2, 2 * _PLACES * _WEIGHTS


class Parameters:
    """The parameters of any spells, in the data's unit, as numbers or as jets."""

    def __init__(
        self, layout: Layout, values: Array, design: Sequence[Array], derive: bool = False
    ) -> None:
        self._layout, self._values, self._design, self._derive = layout, values, design, derive
        self._base = jets.variables(list(values)) if derive else list(values[:, None])
        self.structure: Any = layout.family.structure  # type: ignore[attr-defined]

    def has(self, name: str) -> bool:
        """Tell whether the model has a parameter."""
        return name in self._layout.base

    def varies(self, *names: str) -> bool:
        """Tell whether covariates act on any of some parameters."""
        layout = self._layout
        return any(layout.base[j] in names for block in layout.blocks for j in block.targets)

    def __call__(self, name: str, rows: Array) -> Value:
        """Return a parameter in some spells."""
        layout = self._layout
        value = (
            self._base[j := layout.base.index(name)]
            * layout.unit ** layout.family.parameters[j].time
        )
        for block, span, x in zip(layout.blocks, layout.spans, self._design, strict=True):
            if j in block.powers:
                slopes = block.powers[j] * x[:, rows]
                effect = self._values[span] @ slopes
                value = value * jets.exp(
                    Jet(effect, slopes, None, span.start) if self._derive else effect
                )
        return value

    def life(self, i: int, rows: Array) -> Component:
        """Return a component's baseline in some spells."""
        baseline, digit = BASELINES[self.structure.baseline[i]], self.structure.digits[i]
        own = tuple(self(name + digit, rows) for name in baseline.parameters)
        return Component(baseline, jets.log(self("scale" + digit, rows)), own)

    def repair(self, rows: Array) -> Component:
        """Return the distribution of the downtime in some spells."""
        baseline = self._layout.family.fitted_downtime  # type: ignore[attr-defined]
        own = tuple(self("downtime_" + name, rows) for name in baseline.parameters)
        return Component(baseline, jets.log(self("downtime", rows)), own)

    def extra(self, i: int, rows: Array) -> Value:
        """Return what being alone adds to the factor on a component's hazard."""
        name = "load" + self.structure.digits[i]
        return self(name, rows) - 1 if self.has(name) else float(i == self.structure.backup)

    def loading(self, i: int, rows: Array, share: Array | float) -> Value:
        """Return the factor on a component's hazard, when it is alone for a share of the time."""
        name = "load" + self.structure.digits[i]
        if self.has(name):
            return self(name, rows) * share + (1 - share)
        return share if i == self.structure.backup else 1.0

    def gathered(self, i: int, exposure: Exposure) -> Value:
        """Return the rise of a component's H in some spells."""
        life = self.life(i, exposure.rows)
        return life.cumulative_hazard(log_time(exposure.end)) - life.cumulative_hazard(
            log_time(exposure.begin)
        )

    def hazard(self, i: int, at: Instants, step: float) -> Value:
        """Return a component's hazard at some ages, averaged over a cell of width `step`."""
        if not step:
            return jets.exp(self.log_hazard(i, at, step))
        low, high = np.maximum(at.age - step / 2, 0), at.age + step / 2
        life = self.life(i, at.rows)
        begun = life.cumulative_hazard(log_time(low))
        return life.gathered(log_time(low), log_step(low, high), begun) / step

    def log_hazard(self, i: int, at: Instants, step: float) -> Value:
        """Return the log of `hazard`."""
        if step:
            return jets.log(self.hazard(i, at, step))
        return self.life(i, at.rows).log_slope(log_time(at.age)) - log_time(at.age)


class _Factors(NamedTuple):
    """Factors g + Z**d b, in the order of their rows."""

    rows: Array
    g: Value
    b: Value
    d: int


def repair_survival(repair: Component, times: Array, step: float) -> Array:
    """Return the chance that a downtime is recorded as longer than some times."""
    places, weights = (_PLACES[:, None], _WEIGHTS) if step else (np.zeros((1, 1)), np.ones(1))
    return weights @ np.exp(-repair.cumulative_hazard(log_time(times + places * step)))


class Systems:
    """Some whole systems: their terms, with the covariates of their spells."""

    def __init__(self, terms: Terms, design: Sequence[Array], shortest: float) -> None:
        self.terms, self.design, self._shortest = terms, design, shortest
        self.first_rows = np.flatnonzero(np.diff(terms.system, prepend=-1))
        self.weights = terms.spells.frequencies[self.first_rows]
        self.exposures = [
            (i, alone, terms.exposure(i, alone)) for i in (0, 1) for alone in (False, True)
        ]
        self.corrections = [terms.corrections(i) for i in (0, 1)]
        self.singles, self.pairs = (
            [find(i) for i in (0, 1)] for find in (terms.singles, terms.pairs)
        )
        self.good_starts, self.failed_starts = terms.good_starts, terms.failed_starts
        self.exposed = np.flatnonzero(terms.is_up.any(axis=0))

    def total(self, rows: Array, values: Value) -> Value:
        """Sum over each system's spells. `rows` are in order."""
        if not len(rows):
            return np.zeros(len(self.weights))
        return jets.sum_into(
            values + np.zeros(len(rows)), self.terms.system[rows], len(self.weights)
        )

    def hazards(self, at: Parameters) -> Value:
        """Return the hazard that each system's components gathered, for a frailty of 1."""
        parts = [
            self.total(exposure.rows, at.gathered(i, exposure) * at.loading(i, exposure.rows, 1.0))
            if alone
            else self.total(exposure.rows, at.gathered(i, exposure))
            for i, alone, exposure in self.exposures
            if len(exposure.rows)
        ]
        for i, cells in enumerate(self.corrections):
            if len(cells.rows):
                rise = at.hazard(i, cells, self.terms.step) * cells.share * at.extra(i, cells.rows)
                parts.append(self.total(cells.rows, rise))
        return _sum([np.zeros(len(self.weights)), *parts])

    def _failures(self, at: Parameters) -> tuple[list[tuple[Array, Value, int]], list[_Factors]]:
        """Return the failures with one cause, as rows, log b and d; and then the others."""
        step, plain, either = self.terms.step, [], []
        for i, failures in enumerate(self.singles):
            for is_alone in (False, True):
                some = Instants(*(x[(failures.share > 0) == is_alone] for x in failures))
                if not len(some.rows):
                    continue
                if is_alone and at.has("shock"):
                    own = at.hazard(i, some, step) * at.loading(i, some.rows, some.share)
                    either.append(_Factors(some.rows, at("shock", some.rows) * some.share, own, 1))
                else:
                    loading = jets.log(at.loading(i, some.rows, some.share)) if is_alone else 0.0
                    plain.append((some.rows, at.log_hazard(i, some, step) + loading, 1))

        rows, width = np.minimum(self.pairs[0].rows, self.pairs[1].rows), self.terms.pair_width
        if len(rows) and at.has("shock") and not width:
            plain.append((rows, jets.log(at("shock", rows)), 0))
        elif len(rows):
            loading = 1 + _sum([at.extra(i, x.rows) * x.share for i, x in enumerate(self.pairs)])
            logs = _sum([at.log_hazard(i, x, step) for i, x in enumerate(self.pairs)])
            if at.has("shock"):
                either.append(
                    _Factors(rows, at("shock", rows), jets.exp(logs) * loading * width, 2)
                )
            else:
                plain.append((rows, logs + jets.log(loading * (width or 1.0)), 2))

        if len(rows := self.good_starts):
            plain.append((rows, jets.log1p(-at("fail_to_start", rows)), 0))
        rows, ages, runs = self.failed_starts
        if len(rows) and runs.any():
            chance = at("fail_to_start", rows)
            rise = at.gathered(self.terms.backup or 0, Exposure(rows, ages, ages + runs))
            either.append(_Factors(rows, chance, (1 - chance) * rise, 1))
        elif len(rows):
            plain.append((rows, jets.log(at("fail_to_start", rows)), 0))
        return plain, either

    @cached_property
    def _distinct_repairs(self) -> tuple[Repairs, Array]:
        repairs = self.terms.repairs
        keys = repairs.length + 1j * repairs.is_done
        _, rows, places = np.unique(keys, return_index=True, return_inverse=True)
        return Repairs(*(x[rows] for x in repairs)), places

    def _downtimes(self, at: Parameters) -> Value:
        """Return the log-likelihood of each downtime."""
        if self.terms.step and not at.varies("downtime", "downtime_sigma"):
            repairs, places = self._distinct_repairs
            return jets.take(self._rounded_downtimes(at, repairs), places)
        rows, length, is_done = self.terms.repairs
        if self.terms.step:
            return self._rounded_downtimes(at, self.terms.repairs)
        # Among exact times, a downtime of 0 is one that was too short to record.
        is_short = is_done & (length == 0)
        repair, logs = at.repair(rows), log_time(np.where(is_short, self._shortest, length))
        hazard = repair.cumulative_hazard(logs)
        terms = (repair.log_slope(logs * is_done) - logs) * is_done - hazard
        if is_short.any():
            terms = jets.where(is_short, jets.log(-jets.expm1(-hazard - 1.0 * ~is_short)), terms)
        return terms

    def _rounded_downtimes(self, at: Parameters, repairs: Repairs) -> Value:
        """Average over where in its cell the failure lay, which the restoration's cell hides."""
        rows, length, is_done = (x.repeat(len(_PLACES)) for x in repairs)
        high = length + np.resize(_PLACES, len(rows)) * self.terms.step
        low, repair = np.maximum(high - self.terms.step, 0), at.repair(rows)
        begun = repair.cumulative_hazard(log_time(low))
        ends = ~is_done - jets.expm1(
            -repair.gathered(log_time(low), log_step(low, high), begun) * is_done
        )
        starts = np.arange(0, len(rows), len(_PLACES))
        factor, exponent = jets.sum_terms(ends * np.resize(_WEIGHTS, len(rows)), -begun, starts)
        return jets.log(factor) + exponent

    def log_likelihood(self, at: Parameters, more: int = 0) -> Value:
        """Return each system's log-likelihood. With `more`, the likelihood is times Z**more."""
        (plain, either), spells = self._failures(at), self.terms.spells
        parts = [self.total(rows, logs) for rows, logs, _ in plain]
        if at.has("shock"):
            rates = at("shock", self.exposed) * spells.lengths[self.exposed]
            parts.append(-self.total(self.exposed, rates))
        if at.has("downtime") and len(self.terms.repairs.rows):
            parts.append(self.total(self.terms.repairs.rows, self._downtimes(at)))
        hazards = self.hazards(at)
        if not at.has("frailty"):
            parts += [self.total(some.rows, jets.log(some.g + some.b)) for some in either]
            return _sum([-hazards, *parts])
        theta = at("frailty", self.first_rows)
        counts = (
            more + 0 * self.weights + sum(self.total(rows, d) for rows, _, d in plain)
        ).astype(int)
        owners = np.arange(len(counts)).repeat(counts)
        orders = np.arange(len(owners)) - (counts.cumsum() - counts)[owners]
        if len(owners):
            moments = jets.log1p(jets.take(theta, owners) * orders)
            parts.append(jets.sum_into(moments, owners, len(counts)))
        if either:
            parts.append(self._polynomial(either, theta, hazards, counts))
        return _sum([-frailty.decay(theta, hazards, counts), *parts])

    def _polynomial(
        self, either: list[_Factors], theta: Value, hazards: Value, counts: Array
    ) -> Value:
        """Return the log mean of the product of a system's factors, given its other terms."""
        sizes = [len(some.rows) for some in either]
        systems, owners = np.unique(
            self.terms.system[np.hstack([x.rows for x in either])], return_inverse=True
        )
        g, b = (jets.concatenate(x, sizes) for x in zip(*((x.g, x.b) for x in either), strict=True))
        powers = np.repeat([some.d for some in either], sizes)
        theta, hazards, counts = (jets.take(x, systems) for x in (theta, hazards, counts))
        order = owners.argsort(kind="stable")
        turns = np.empty(len(order), dtype=np.intp)
        turns[order] = np.arange(len(order)) - owners[order].searchsorted(owners[order])

        # Entry e of a system is its coefficient of Z**e, times the mean of that power.
        size = int(np.bincount(owners, powers).max()) + 1
        system, degree = np.indices((len(systems), size)).reshape(2, -1)
        means = (
            1 + jets.take(theta, system) * (jets.take(counts, system) + degree - 1)
        ) / jets.take(1 + theta * hazards, system)
        terms: Value = 1.0 * (degree == 0)
        places, log_scales = np.arange(len(degree)), np.zeros(len(systems))
        for turn in range(turns.max() + 1):
            chosen = np.full(len(systems), -1)
            chosen[owners[turns == turn]] = np.flatnonzero(turns == turn)
            has, factor = (chosen >= 0)[system], chosen[system]
            raised = jets.take(terms, places - 1) * means * (degree > 0)
            if (twice := has & (powers[factor] == 2)).any():
                raised = jets.where(
                    twice, jets.take(raised, places - 1) * means * (degree > 0), raised
                )
            terms = terms * (jets.take(g, factor) * has + ~has) + raised * (
                jets.take(b, factor) * has
            )
            scales = np.bincount(system, jets.value_of(terms))
            terms, log_scales = terms / scales[system], log_scales + np.log(scales)
        logs = jets.log(jets.sum_into(terms, system, len(systems))) + log_scales
        return jets.sum_into(logs, systems, len(self.weights))

    def frailties(self, at: Parameters) -> tuple[Array, Array]:
        """Return the mean of each system's frailty given its history, and its squared variation."""
        if not at.has("frailty"):
            return np.ones(len(self.weights)), np.zeros(len(self.weights))
        first, second = np.exp(
            np.diff([self.log_likelihood(at, more) for more in range(3)], axis=0)
        )
        return first, np.maximum(second / first - 1, 0)


def _sum(parts: Sequence[Value]) -> Value:
    return reduce(lambda total, part: total + part, parts)


class SpellLikelihood:
    """The likelihood of all the `terms`, a few thousand spells at a time.

    `order` says which row of the user's frame each of their spells is.
    """

    def __init__(self, layout: Layout, terms: Terms, design: Sequence[Array], order: Array) -> None:
        self._layout, spells, lengths = layout, terms.spells, terms.repairs.length
        shortest = lengths[terms.repairs.is_done & (lengths > 0)].min(initial=np.inf)
        design = [x[:, order] for x in design]
        self._size, self._first_rows = len(spells), order[spells.edges[:-1]]
        cuts = np.unique(
            [*spells.edges[spells.edges.searchsorted(range(0, len(spells), _CHUNK))], len(spells)]
        )
        self._chunks = [
            Systems(
                terms if len(cuts) == 2 else replace(terms, spells=spells.take(rows)),
                [x[:, rows] for x in design],
                shortest,
            )
            for rows in (slice(*ends) for ends in pairwise(cuts))
        ]

    def chunks(self, values: Array, derive: bool = False) -> Iterator[tuple[Systems, Parameters]]:
        """Yield some whole systems at a time, in order, with their parameters."""
        for systems in self._chunks:
            yield systems, Parameters(self._layout, values, systems.design, derive)

    def value(self, values: Array) -> float:
        """Return the log-likelihood."""
        return float(sum(x.log_likelihood(at) @ x.weights for x, at in self.chunks(values)))

    def derivatives(self, values: Array) -> tuple[Any, Array, Array]:
        """Return the log-likelihood, its gradient and its Hessian."""
        by_chunk = [
            [part @ systems.weights for part in systems.log_likelihood(at).parts(len(values))]
            for systems, at in self.chunks(values, True)
        ]
        llf, grad, hess = map(sum, zip(*by_chunk, strict=True))
        return float(llf), np.asarray(grad), np.asarray(hess)

    def _by_row(self, by_system: list[Array]) -> Array:
        """Give each system's figures to its first spell, and 0 to the others."""
        rows = np.zeros((*by_system[0].shape[:-1], self._size))
        rows[..., self._first_rows] = np.concatenate(by_system, axis=-1)
        return rows.T

    def rows(self, values: Array) -> Array:
        """Return each row's log-likelihood, without its weight."""
        return self._by_row([systems.log_likelihood(at) for systems, at in self.chunks(values)])

    def scores(self, values: Array) -> Array:
        """Return each row's gradient, without its weight, in shape (rows, size)."""
        chunks = self.chunks(values, True)
        return self._by_row([x.log_likelihood(at).parts(len(values))[1] for x, at in chunks])

    def frailties(self, values: Array) -> Array:
        """Return `Systems.frailties` for all the systems: (2, systems)."""
        return np.hstack([systems.frailties(at) for systems, at in self.chunks(values)])
