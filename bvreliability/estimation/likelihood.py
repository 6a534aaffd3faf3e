"""The censored log-likelihood of any family, for any records and covariates."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from bvreliability._util import Array
from bvreliability.data.equal_rows import distinct
from bvreliability.data.records import Records
from bvreliability.distributions.events import Events
from bvreliability.distributions.law import Law
from bvreliability.distributions.numerics import jets
from bvreliability.distributions.numerics.jets import Value
from bvreliability.distributions.paths import Bounds
from bvreliability.estimation.layout import Block, Layout

_CHUNK = 4096
_MOST_CACHED = 300_000  # rows whose paths are kept between evaluations


class Likelihood(Protocol):
    """A log-likelihood in the natural values of theta. The location is already applied."""

    def value(self, values: Array) -> float:
        """Return the log-likelihood."""

    def derivatives(self, values: Array) -> tuple[Any, Array, Array]:
        """Return the log-likelihood, its gradient and its Hessian."""


class _Piece(NamedTuple):
    """Some rows, ready for a law. In a stack, `samples` says which sample each belongs to."""

    events: Events
    survival: Events | None  # to the entry ages
    weights: Array
    design: list[Array]
    samples: Array | None
    ages: Array | None

    def log_probability(self, law: Law) -> Value:
        """Return each row's log-likelihood."""
        rows = self.events.log_probability(law.at_ages(self.ages))
        return rows if self.survival is None else rows - self.survival.log_probability(law)

    @property
    def span(self) -> slice:
        """The samples that have rows here."""
        return slice(1) if self.samples is None else slice(self.samples[0], self.samples[-1] + 1)

    def total(self, terms: Array) -> Array:
        """Sum along the rows, by their weights. In a stack the first axis is then the sample."""
        if self.samples is None:
            return terms @ self.weights
        starts = np.flatnonzero(np.diff(self.samples, prepend=-1))
        return np.moveaxis(np.add.reduceat(terms * self.weights, starts, axis=-1), -1, 0)

    def products(self, left: Array, right: Array) -> Array:
        """Return the `total` of the outer products of two vectors that each row has."""
        if self.samples is None:
            return (left * self.weights) @ right.T
        return self.total(left[:, None] * right)


def _pieces(
    records: Records, design: Sequence[Array], first_only: bool, shock: bool, samples: Array | None
) -> Iterator[_Piece]:
    """Cut records into the pieces that a law evaluates at once."""
    for rows, part in records.chunks(_CHUNK):
        survival = None
        if part.entry is not None:
            ages = np.tile(part.entry, (2, 1))
            survival = Events(Bounds(ages, np.full(ages.shape, np.inf)))
        if first_only:
            events = Events.of_first_failures(part.lower, part.upper, part.masked)
        else:
            events = Events.of(part.lower, part.upper, part.masked, shock)
        owners = None if samples is None else samples[rows]
        columns = [x[:, rows] for x in design]
        yield _Piece(events, survival, part.frequencies, columns, owners, part.ages)


class RowLikelihood:
    """The likelihood that the law gives each row, evaluated a few thousand rows at a time.

    With `first_only`, each interval holds a first failure at which its system left the test. With
    `samples`, the rows are a stack of samples numbered in order from 0. Each sample then has its
    own row of values, and results have a first axis of samples.
    """

    def __init__(
        self,
        layout: Layout,
        records: Records,
        design: Sequence[Array],
        first_only: bool = False,
        samples: Array | None = None,
    ) -> None:
        self._copies: Array | slice = slice(None)
        if samples is None:
            records, design, self._copies = distinct(records, design)
        #: The number of rows that an evaluation goes through.
        self.size = len(records)
        shock = layout.family.typical.shock
        self._layout, self._cut = (
            layout,
            partial(_pieces, records, design, first_only, shock, samples),
        )
        self._varying = [j for j in range(len(layout.base)) if j != layout.location]
        self._cache = list(self._cut()) if len(records) <= _MOST_CACHED else None

    def _evaluate(
        self, values: Array, derive: bool
    ) -> Iterator[tuple[_Piece, Value, Array, list[Array]]]:
        """Yield each piece with its rows' log-likelihoods, values and covariates' multipliers."""
        layout = self._layout
        for piece in self._cache or self._cut():
            if piece.samples is None:
                by_row, effects = values[:, None], layout.effects(values, piece.design)
            else:
                by_row, columns = values[piece.samples].T, [x.T[..., None] for x in piece.design]
                effects = layout.effects(by_row.T[:, None], columns)
            factors = [np.exp(effect).ravel() for effect in effects]
            own = [value * factor for value, factor in zip(by_row, factors, strict=False)]
            own = jets.variables(own) if derive else own
            law = layout.family.law({layout.base[j]: own[j] for j in self._varying}, layout.unit)
            yield piece, piece.log_probability(law), by_row, factors

    def rows(self, values: Array) -> Array:
        """Return each row's log-likelihood, without its weight."""
        return np.concatenate([rows for _, rows, *_ in self._evaluate(values, False)])[self._copies]

    def value(self, values: Array) -> Any:
        """Return the log-likelihood."""
        llf = np.zeros(values.shape[:-1] or 1)
        for piece, rows, *_ in self._evaluate(values, False):
            llf[piece.span] += piece.total(rows)
        return llf if values.ndim > 1 else llf.item()

    def _parts(self, values: Array) -> Iterator[tuple[_Piece, Array, Array, Array, list[Array]]]:
        """Yield rows' values, their two derivatives in the family's parameters, and the chains.

        A block's chain is the derivative of the parameters that it acts on, in its x b.
        """
        layout = self._layout
        for piece, rows, by_row, factors in self._evaluate(values, True):
            value, slopes, bends = rows.parts(len(layout.base))
            if layout.blocks:
                factor = np.array(np.broadcast_arrays(*factors))
                slopes, bends = slopes * factor, bends * (factor[:, None] * factor)
            chains = [(by_row[b.targets].T * list(b.powers.values())).T for b in layout.blocks]
            yield piece, value, slopes, bends, chains

    def scores(self, values: Array) -> Array:
        """Return each row's gradient, without its weight, in shape (rows, size)."""
        parts = []
        for piece, _, slopes, _, chains in self._parts(values):
            blocks = zip(self._layout.blocks, chains, piece.design, strict=True)
            of_blocks = [x * _chained(slopes, block, chain) for block, chain, x in blocks]
            parts.append(np.vstack([slopes, *of_blocks]))
        return np.hstack(parts).T[self._copies]

    def derivatives(self, values: Array) -> tuple[Any, Array, Array]:
        """Return the log-likelihood, its gradient and its Hessian."""
        layout, k = self._layout, len(self._layout.base)
        count = len(values) if values.ndim > 1 else 1
        llf, grad, hess = (np.zeros((count, *[layout.size] * order)) for order in range(3))
        for piece, value, slopes, bends, chains in self._parts(values):
            own = piece.span
            llf[own] += piece.total(value)
            grad[own, :k] += piece.total(slopes)
            hess[own, :k, :k] += piece.total(bends)
            blocks = list(zip(layout.blocks, layout.spans, chains, piece.design, strict=True))
            for block, span, chain, x in blocks:
                grad[own, span] += piece.products(x, _chained(slopes, block, chain)[None])[..., 0]
                # How the scores of the family's parameters change with this block's x b.
                cross = _chained(bends, block, chain)
                for j, power in block.powers.items():
                    cross[j] += power * slopes[j]
                hess[own, :k, span] += piece.products(cross, x)
                for other, other_span, other_chain, z in blocks:
                    hess[own, other_span, span] += piece.products(
                        z * _chained(cross, other, other_chain), x
                    )
        hess[:, k:, :k] = hess[:, :k, k:].swapaxes(1, 2)
        return (llf, grad, hess) if values.ndim > 1 else (llf.item(), grad[0], hess[0])


def _chained(derivatives: Array, block: Block, chain: Array) -> Array:
    """Turn derivatives in the family's parameters (the last axis but one) into ones in x b."""
    return np.einsum("...jn,jn->...n", derivatives[..., block.targets, :], chain)
