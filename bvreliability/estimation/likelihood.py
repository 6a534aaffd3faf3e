"""The censored log-likelihood of any family, for any records and covariates."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from bvreliability._util import Array
from bvreliability.data.records import Records
from bvreliability.distributions import jets
from bvreliability.distributions.jets import Value
from bvreliability.distributions.paths import Paths, find_paths, log_probability
from bvreliability.estimation.layout import Layout

_CHUNK = 2048
_MOST_CACHED = 300_000  # rows whose paths are kept between evaluations


class Likelihood(Protocol):
    """A log-likelihood in the natural values of a point. The location is already applied."""

    def value(self, values: Array) -> float:
        """Return the log-likelihood."""

    def derivatives(self, values: Array) -> tuple[float, Array, Array]:
        """Return the log-likelihood, its gradient and its Hessian."""


class _Piece(NamedTuple):
    paths: Paths
    survival: Paths | None  # to the entry ages
    weights: Array
    design: list[Array]


class PathLikelihood:
    """The general likelihood, evaluated a few thousand rows at a time."""

    def __init__(self, layout: Layout, records: Records, design: Sequence[Array]) -> None:
        self._layout, self._records, self._design = layout, records, design
        self._varying = len(layout.base) - layout.family.location
        self._cache = list(self._cut()) if len(records) <= _MOST_CACHED else None

    def _cut(self) -> Iterator[_Piece]:
        family = self._layout.family
        kind = {"shock": family.distribution.has_shock, "backwards": not family.is_chain}
        for rows, part in self._records.chunks(_CHUNK):
            survival = None
            if part.entry is not None:
                entry = np.array([part.entry, part.entry])
                survival = find_paths(entry, np.full(entry.shape, np.inf), **kind)
            weights = part.frequencies
            paths = find_paths(part.lower, part.upper, **kind)
            yield _Piece(paths, survival, weights, [matrix[:, rows] for matrix in self._design])

    def _evaluate(self, values: Array, derive: bool) -> Iterator[tuple[_Piece, Value, list[Value]]]:
        """Yield each piece with its rows' log-likelihoods and its parameters' multipliers."""
        layout = self._layout
        for piece in self._cache or self._cut():
            factors = [np.exp(e) for e in layout.effects(values, piece.design)[: self._varying]]
            own = [
                np.atleast_1d(value * factor)
                for value, factor in zip(values, factors, strict=False)
            ]
            named = dict(zip(layout.base, jets.variables(own) if derive else own, strict=False))
            law = layout.family.distribution._law_at(named, layout.unit)
            rows = log_probability(piece.paths, law.rates, law.timescale, law.parameter)
            if piece.survival is not None:
                rows = rows - log_probability(
                    piece.survival, law.rates, law.timescale, law.parameter
                )
            yield piece, rows, factors

    def rows(self, values: Array) -> Array:
        """Return each row's log-likelihood, without its weight."""
        return np.concatenate([rows for _, rows, _ in self._evaluate(values, False)])

    def value(self, values: Array) -> float:
        """Return the log-likelihood."""
        return float(sum(rows @ piece.weights for piece, rows, _ in self._evaluate(values, False)))

    def _scores(self, values: Array, piece: _Piece, slopes: Array) -> Array:
        """Return scores (size, rows) from those for the distribution's parameters."""
        scores = np.zeros((self._layout.size, slopes.shape[1]))
        scores[: self._varying] = slopes
        for block, span, x in zip(
            self._layout.blocks, self._layout.spans, piece.design, strict=True
        ):
            targets = list(block.targets)
            scores[span] = x * (values[targets] @ slopes[targets])
        return scores

    def scores(self, values: Array) -> Array:
        """Return each row's gradient, without its weight, in shape (rows, size)."""
        found = [
            self._scores(values, piece, rows.parts()[1] * _stacked(factors))
            for piece, rows, factors in self._evaluate(values, True)
        ]
        return np.hstack(found).T

    def derivatives(self, values: Array) -> tuple[float, Array, Array]:
        """Return the log-likelihood, its gradient and its Hessian."""
        layout, k = self._layout, self._varying
        llf, grad, hess = 0.0, np.zeros(layout.size), np.zeros((layout.size, layout.size))
        for piece, rows, factors in self._evaluate(values, True):
            value, slopes, bends = rows.parts()
            if layout.blocks:
                factor = _stacked(factors)
                slopes, bends = slopes * factor, bends * (factor[:, None] * factor)
            llf += value @ piece.weights
            grad += self._scores(values, piece, slopes) @ piece.weights
            hess[:k, :k] += bends @ piece.weights
            parts = list(zip(layout.blocks, layout.spans, piece.design, strict=True))
            for block, span, x in parts:
                targets = list(block.targets)
                # How the scores of the distribution's parameters change with this block's x b.
                cross = np.einsum("ijn,j->in", bends[:, targets], values[targets])
                cross[targets] += slopes[targets]
                cross *= piece.weights
                hess[:k, span] += cross @ x.T
                hess[span, :k] = hess[:k, span].T
                for other, other_span, z in parts:
                    curve = values[list(other.targets)] @ cross[list(other.targets)]
                    hess[other_span, span] += (z * curve) @ x.T
        return float(llf), grad, hess


def _stacked(factors: list[Value]) -> Array:
    return np.array(np.broadcast_arrays(*map(np.atleast_1d, factors)))
