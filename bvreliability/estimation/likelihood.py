"""The censored log-likelihood of any family, for any records and covariates."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from bvreliability._util import Array
from bvreliability.data.records import Records
from bvreliability.distributions import jets
from bvreliability.distributions.jets import Value
from bvreliability.distributions.masking import Events
from bvreliability.distributions.paths import Bounds
from bvreliability.estimation.layout import Layout

_CHUNK = 2048
_MOST_CACHED = 300_000  # rows whose paths are kept between evaluations


class Likelihood(Protocol):
    """A log-likelihood in the natural values of theta. The location is already applied."""

    def value(self, values: Array) -> float:
        """Return the log-likelihood."""

    def derivatives(self, values: Array) -> tuple[float, Array, Array]:
        """Return the log-likelihood, its gradient and its Hessian."""


class _Piece(NamedTuple):
    events: Events
    survival: Events | None  # to the entry ages
    weights: Array
    design: list[Array]


def _equal_rows(records: Records, design: Sequence[Array]) -> tuple[Array, Array] | None:
    """Return one row of each kind and each row's kind; None unless many are alike."""
    parts = [x for name, x in records.arrays().items() if name != "weights"]
    columns = [column for part in (*parts, *design) for column in np.atleast_2d(part)]
    # Sorting one mixture of the columns is far quicker than sorting rows, and is checked below.
    mixture = sum(np.sqrt(np.pi + j) * column for j, column in enumerate(columns))
    _, rows, kinds = np.unique(mixture, return_index=True, return_inverse=True)
    if len(rows) > 0.8 * len(records) or any((x[rows][kinds] != x).any() for x in columns):
        return None
    return rows, kinds


class RowLikelihood:
    """The likelihood that the law gives each row, evaluated a few thousand rows at a time.

    With `first_only`, each interval holds a first failure at which its system left the test.
    """

    def __init__(
        self, layout: Layout, records: Records, design: Sequence[Array], first_only: bool = False
    ) -> None:
        self._copies: Array | slice = slice(None)
        # Rounded and inspected times repeat, and each costs an integral.
        if records.has_intervals and (equal := _equal_rows(records, design)) is not None:
            rows, self._copies = equal
            counts = np.bincount(self._copies, records.frequencies)
            records, design = (
                replace(records.take(rows), weights=counts),
                [x[:, rows] for x in design],
            )
        self._layout, self._records, self._design = layout, records, design
        self._first_only = first_only
        self._varying = [j for j in range(len(layout.base)) if j != layout.location]
        self._cache = list(self._cut()) if len(records) <= _MOST_CACHED else None

    def _cut(self) -> Iterator[_Piece]:
        for rows, part in self._records.chunks(_CHUNK):
            survival = None
            if part.entry is not None:
                ages = np.tile(part.entry, (2, 1))
                survival = Events(Bounds(ages, np.full(ages.shape, np.inf)))
            design = [matrix[:, rows] for matrix in self._design]
            if self._first_only:
                events = Events.of_first_failures(part.lower, part.upper, part.masked)
            else:
                events = Events.of(
                    part.lower, part.upper, part.masked, self._layout.family.typical.shock
                )
            yield _Piece(events, survival, part.frequencies, design)

    def _evaluate(self, values: Array, derive: bool) -> Iterator[tuple[_Piece, Value, list[Value]]]:
        """Yield each piece with its rows' log-likelihoods and its parameters' multipliers."""
        layout = self._layout
        for piece in self._cache or self._cut():
            factors = [np.atleast_1d(np.exp(e)) for e in layout.effects(values, piece.design)]
            own = [value * factor for value, factor in zip(values, factors, strict=False)]
            own = jets.variables(own) if derive else own
            law = layout.family.law({layout.base[j]: own[j] for j in self._varying}, layout.unit)
            rows = piece.events.log_probability(law)
            if piece.survival is not None:
                rows = rows - piece.survival.log_probability(law)
            yield piece, rows, factors

    def rows(self, values: Array) -> Array:
        """Return each row's log-likelihood, without its weight."""
        return np.concatenate([rows for _, rows, _ in self._evaluate(values, False)])[self._copies]

    def value(self, values: Array) -> float:
        """Return the log-likelihood."""
        return float(sum(rows @ piece.weights for piece, rows, _ in self._evaluate(values, False)))

    def _parts(self, values: Array) -> Iterator[tuple[_Piece, Array, Array, Array, list[Array]]]:
        """Yield rows' values and derivatives in the family's parameters, and each block's pull.

        A pull is the derivative of those parameters in the block's x b.
        """
        layout, k = self._layout, len(self._layout.base)
        pulls = [values[block.targets] * list(block.powers.values()) for block in layout.blocks]
        for piece, rows, factors in self._evaluate(values, True):
            value, slopes, bends = rows.parts(k)
            if layout.blocks:
                factor = np.array(np.broadcast_arrays(*factors))
                slopes, bends = slopes * factor, bends * (factor[:, None] * factor)
            yield piece, value, slopes, bends, pulls

    def scores(self, values: Array) -> Array:
        """Return each row's gradient, without its weight, in shape (rows, size)."""
        pieces = []
        for piece, _, slopes, _, pulls in self._parts(values):
            blocks = zip(self._layout.blocks, pulls, piece.design, strict=True)
            pieces.append(np.vstack([slopes, *(x * (p @ slopes[b.targets]) for b, p, x in blocks)]))
        return np.hstack(pieces).T[self._copies]

    def derivatives(self, values: Array) -> tuple[float, Array, Array]:
        """Return the log-likelihood, its gradient and its Hessian."""
        layout, k = self._layout, len(self._layout.base)
        llf, grad, hess = 0.0, np.zeros(layout.size), np.zeros((layout.size, layout.size))
        for piece, value, slopes, bends, pulls in self._parts(values):
            llf += value @ piece.weights
            grad[:k] += slopes @ piece.weights
            hess[:k, :k] += bends @ piece.weights
            blocks = list(zip(layout.blocks, layout.spans, pulls, piece.design, strict=True))
            for block, span, pull, x in blocks:
                grad[span] += x @ (pull @ slopes[block.targets] * piece.weights)
                # How the scores of the family's parameters change with this block's x b.
                cross = np.einsum("ijn,j->in", bends[:, block.targets], pull)
                for j, power in block.powers.items():
                    cross[j] += power * slopes[j]
                cross *= piece.weights
                hess[:k, span] += cross @ x.T
                hess[span, :k] = hess[:k, span].T
                for other, other_span, other_pull, z in blocks:
                    hess[other_span, span] += (z * (other_pull @ cross[other.targets])) @ x.T
        return float(llf), grad, hess
