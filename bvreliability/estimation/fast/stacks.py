"""Fitting many small samples at once, as a bootstrap or a study must: a *stack* of samples.

The samples' rows are stacked, so that one evaluation serves them all, and each takes plain Newton
steps. Only a clear interior maximum is accepted here. Any other sample is left to the full search,
with its zeros and its diagnosis.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, compress, islice

import numpy as np

from bvreliability._util import Array, quiet
from bvreliability.data.equal_rows import distinct
from bvreliability.data.records import Records
from bvreliability.estimation.ascent import newton_step
from bvreliability.estimation.constraints import ParameterSpace
from bvreliability.estimation.diagnosis import LOG_LIMIT
from bvreliability.estimation.likelihood import Likelihood, RowLikelihood
from bvreliability.estimation.newton import HIDDEN_GAIN, LONGEST_STEP, NEARLY_FLAT, is_settled
from bvreliability.estimation.optimum import Optimum, highest
from bvreliability.estimation.problem import Problem
from bvreliability.estimation.surface import noise
from bvreliability.estimation.tally import Tally, tally_rows

#: A sample with more rows than this spends its time on them: it gains nothing from a stack, and
#: every further search of its likelihood is slow.
MOST_ROWS = 2000
_ROUNDS = 25


@dataclass(frozen=True, eq=False, kw_only=True)
class Stack(Problem):
    """Samples one after another, as the likelihood reads them. Totals have an entry for each."""

    sizes: Sequence[int]
    first_only: bool

    @classmethod
    def of(cls, problems: Sequence[Problem]) -> "Stack":
        """Stack problems that share a layout."""
        records, first_only = zip(*(one.evaluated for one in problems), strict=True)
        design = [np.hstack(x) for x in zip(*(one.design for one in problems), strict=True)]
        sizes, joined = list(map(len, records)), Records.joined(records)
        return cls(problems[0].layout, joined, design, sizes=sizes, first_only=first_only[0])

    @cached_property
    def edges(self) -> Array:
        """The row at which each sample begins, and the end of the last."""
        return np.array(list(accumulate(self.sizes, initial=0)))

    def total(self, terms: Array) -> Array:
        """Sum along the rows, by their weights."""
        return np.add.reduceat(terms * self.records.frequencies, self.edges[:-1], axis=-1)

    @cached_property
    def counts(self) -> Tally:
        """The events and exposures, if every time is exact or right-censored."""
        masks, spells, unobserved = tally_rows(
            self.records.time, self.records.status, self.records.entry
        )
        return Tally(*(self.total(np.array(part)) for part in (masks, spells, unobserved)))


def _likelihood(problems: Sequence[Problem]) -> Likelihood | None:
    """Return the likelihood of a stack, unless a fast path for single samples would beat it."""
    stack = Stack.of(problems)
    if not stack.fast_path.stacks and problems[0].fast_likelihood:
        return None
    if stack.fast_path.stacks and stack.fast_likelihood:
        return stack.fast_likelihood
    samples = np.repeat(np.arange(len(problems)), stack.sizes)
    records, (*design, samples), _ = distinct(stack.records, [*stack.design, samples[None]])
    return RowLikelihood(stack.layout, records, design, stack.first_only, samples[0])


@quiet
def maximise_all(
    problems: Sequence[Problem], space: ParameterSpace, start: Array | None = None
) -> list[Optimum | None]:
    """Return the maximum of each problem, or None for those that need `maximise`."""
    if not problems or problems[0].layout.location is not None or not space.dimension:
        return [None] * len(problems)
    if not problems[0].stacks:
        return [None] * len(problems)
    # Rows that end at a first failure are evaluated in another way.
    kind = problems[0].evaluated[1]
    starts = [
        (one.starts() if start is None else [start])
        if len(one.records) <= MOST_ROWS and one.evaluated[1] == kind
        else []
        for one in problems
    ]
    copies = [one for one, own in zip(problems, starts, strict=True) for _ in own]
    thetas = np.array([theta for own in starts for theta in own])
    climbed = iter(_climb(copies, space, space.project(thetas)) if copies else ())
    optima = [[one for one in islice(climbed, len(own)) if one] for own in starts]
    return [
        highest(some) if own and len(some) == len(own) else None
        for some, own in zip(optima, starts, strict=True)
    ]


def _climb(
    problems: Sequence[Problem], space: ParameterSpace, thetas: Array
) -> list[Optimum | None]:
    layout, optima = problems[0].layout, list[Optimum | None]([None] * len(problems))
    none = np.zeros((layout.size, 0))
    stacked, likelihood = list(range(len(problems))), _likelihood(problems)
    going, steps = np.ones(len(problems), dtype=bool), np.zeros(thetas.shape)
    floors = np.full(len(problems), -np.inf)  # the log-likelihood that each step must reach
    for _ in range(_ROUNDS):
        if likelihood is None:
            break
        trials = thetas + steps
        values = np.where(space.zero, 0.0, layout.natural(trials))
        llf, *natural = likelihood.derivatives(values)
        grad, hess = layout.in_logs(values, *natural)
        usable = np.isfinite(llf + hess.sum(axis=(1, 2))) & (values[:, layout.unlogged] > 0).all(1)
        rose = going & usable & (llf >= floors)
        going &= rose | (floors > -np.inf)
        steps *= 0.35
        thetas[rose], llf = trials[rose], llf[rose]
        scales = layout.scales(thetas[rose])[:, :, None]
        free = scales * (np.linalg.qr(space.basis / scales)[0] if len(space.rows) else space.basis)
        sizes, vectors = np.linalg.eigh(-free.swapaxes(1, 2) @ hess[rose] @ free)
        vectors = free @ vectors
        slopes = (grad[rose, None] @ vectors)[:, 0]
        moves, gains = newton_step(sizes, slopes, 1e-9, np.inf, LONGEST_STEP)
        steps[rose] = (vectors @ moves[:, :, None])[:, :, 0]
        floors[rose] = llf - np.where(gains < HIDDEN_GAIN, noise(llf), 0.0)
        clear = sizes[:, 0] > NEARLY_FLAT * (1 + sizes[:, -1])
        clear &= np.abs(thetas[rose]).max(axis=1) < 0.3 * LOG_LIMIT
        done, places = clear & is_settled(gains, llf), np.flatnonzero(rose)
        factors = vectors / np.sqrt(sizes)[:, None]
        for i, value, factor in zip(places[done], llf[done].tolist(), factors[done], strict=True):
            theta = np.where(space.zero, -np.inf, thetas[i])
            optima[stacked[i]] = Optimum(theta, value, factor, none, none, True, path=[value])
        going[places[done | (~clear & (gains < NEARLY_FLAT))]] = False
        if not going.any():
            break
        if going.mean() < 0.25:
            stacked = list(compress(stacked, going))
            thetas, steps, floors = thetas[going], steps[going], floors[going]
            going, likelihood = going[going], _likelihood([problems[i] for i in stacked])
    return optima
