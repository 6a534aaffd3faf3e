"""The set of points that a fit may use, under linear constraints."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from bvreliability._util import Array
from bvreliability.estimation.family import Hypothesis
from bvreliability.estimation.layout import Layout


@dataclass(frozen=True, eq=False)
class ParameterSpace:
    """The points `origin + basis @ y`, with the parameters in `zero` held at 0."""

    origin: Array
    basis: Array
    rows: Array  # the constraints so far
    zero: Array
    may_vanish: Array  # the positions of the parameters that may reach 0

    @staticmethod
    def free(layout: Layout) -> "ParameterSpace":
        """Return the space without constraints."""
        return _free(layout.size, layout.family.may_vanish)

    @property
    def dimension(self) -> int:
        """The number of free parameters."""
        return self.basis.shape[1]

    def moves(self, rows: Array) -> Any:
        """Tell which linear functions of theta are not constant here."""
        rounding = 1e-11 * (np.abs(rows) @ np.abs(self.basis))
        return (np.abs(rows @ self.basis) > rounding).any(axis=-1)

    def where(self, row: Array, value: float) -> "ParameterSpace":
        """Add the constraint `row @ theta == value`."""
        slopes, gap = row @ self.basis, value - row @ self.origin
        slopes[np.abs(slopes) <= 1e-11 * (np.abs(row) @ np.abs(self.basis))] = 0
        if not slopes.any():
            if abs(gap) > 1e-8 * (abs(value) + np.abs(row) @ np.abs(self.origin)) + 1e-12:
                raise ValueError("The constraints contradict each other.")
            return self
        pivot = int(np.argmax(np.abs(slopes)))
        column = self.basis[:, pivot]
        basis = self.basis - np.outer(column, slopes / slopes[pivot])
        basis[np.abs(basis) <= 1e-14 * np.abs(self.basis)] = 0
        origin, rows = self.origin + column * (gap / slopes[pivot]), np.vstack([self.rows, row])
        return replace(self, origin=origin, basis=np.delete(basis, pivot, axis=1), rows=rows)

    def holding(self, positions: Iterable[int], theta: Array) -> "ParameterSpace":
        """Hold some coordinates at their values in `theta`, unless they are fixed already."""
        space = self
        for j in positions:
            row = np.eye(len(theta))[j]
            if space.moves(row):
                space = space.where(row, theta[j])
        return space

    @cached_property
    def groups(self) -> list[Array]:
        """The sets of tied parameters that are free to go to 0 together."""
        if not len(self.rows) or not (own := self.rows[:, self.may_vanish]).any():
            return list(self.may_vanish[:, None])
        count, labels = connected_components(np.abs(own).T @ np.abs(own) > 0, directed=False)
        groups = [self.may_vanish[labels == label] for label in range(count)]
        return [group for group in groups if np.abs(self.rows[:, group].sum(axis=1)).max() < 1e-9]

    @cached_property
    def members(self) -> Array:
        """A row for each of `groups`, with 1 at its parameters."""
        members = np.zeros((len(self.groups), len(self.origin)))
        for row, group in zip(members, self.groups, strict=True):
            row[group] = 1.0
        return members

    def vanishing(self, position: int, layout: Layout) -> "ParameterSpace":
        """Fix a parameter at 0, with all that are tied to it and their own coefficients."""
        if self.zero[position]:
            return self
        group = next((group for group in self.groups if position in group), None)
        if group is None:
            raise ValueError(f"The constraints contradict each other on {layout.names[position]}.")
        zero, held = self.zero.copy(), [position]
        zero[group] = True
        for block, span in zip(layout.blocks, layout.spans, strict=True):
            if zero[block.targets].all():
                held += range(span.start, span.stop)
        return replace(self.holding(held, np.zeros(layout.size)), zero=zero)

    def project(self, theta: Array) -> Array:
        """Return the nearest point of the space, to a theta or to each row."""
        if not len(self.rows):
            return theta.copy()
        nearest = np.linalg.lstsq(self.basis, (theta - self.origin).T, rcond=None)[0]
        return self.origin + (self.basis @ nearest).T

    def fixing(self, layout: Layout, position: int, linear_value: float) -> "ParameterSpace":
        """Fix one entry of `params`, given in logs where the layout logs it."""
        matrix, offset = layout.affine
        return self.where(matrix[position], linear_value - offset[position])

    def constrained(self, layout: Layout, coefs: Array, constants: Array) -> "ParameterSpace":
        """Add the constraints `coefs @ params == constants`."""
        space, zeros = self, []
        matrix, offset = layout.affine
        # Coefficients go first, so that the large terms they put into tied rates cancel exactly.
        for i in np.argsort(coefs[:, : len(layout.base)].any(axis=1), kind="stable"):
            used, constant = np.flatnonzero(coefs[i]), constants[i]
            factors, is_base = coefs[i, used], used < len(layout.base)
            names = " and ".join(layout.names[j] for j in used)
            if not is_base.any():
                space = space.where(coefs[i] @ matrix, constant)
            elif len(used) == 1:
                j, value = int(used[0]), constant / factors[0]
                if not (0 < value < np.inf or (value == 0 and layout.family.parameters[j].zero)):
                    raise ValueError(f"{names} cannot be fixed at {value:g}.")
                if value == 0 and j in self.may_vanish:
                    zeros.append(j)
                else:
                    space = space.fixing(layout, j, np.log(value) if layout.logged[j] else value)
            elif (
                len(used) == 2
                and layout.linked("log")[used].all()
                and constant == 0
                and factors.prod() < 0
            ):
                left, right = used
                ratio = np.log(-factors[1] / factors[0])
                gap = ratio - offset[left] + offset[right]
                space = space.where(matrix[left] - matrix[right], gap)
            else:
                raise ValueError(
                    f"The constraint on {names} is not supported. Fix a parameter ('shape = 1'), "
                    "tie two ('alpha = beta', 'alpha = 2 * beta'), or relate coefficients linearly."
                )
        for j in zeros:
            space = space.vanishing(j, layout)
        return space

    def under(
        self, hypothesis: Hypothesis, layout: Layout, design: Sequence[Array]
    ) -> "ParameterSpace":
        """Add a hypothesis, which must hold at every value of the covariates."""
        space = self
        for names in hypothesis.equal:
            left, right = (layout.names.index(name) for name in names)
            for row in equality_rows(left, right, layout, design):
                space = space.where(row, 0.0)
            if self.zero[left] != self.zero[right]:
                raise ValueError(
                    f"One of {' and '.join(names)} is fixed at 0 and the other is not."
                )
        for name in hypothesis.one:
            if self.zero[position := layout.names.index(name)]:
                raise ValueError(f"{name} is fixed at 0, so it cannot be 1.")
            for row in equality_rows(position, -1, layout, design):
                space = space.where(row, 0.0)
        for name in hypothesis.zero:
            space = space.vanishing(layout.names.index(name), layout)
        return space


@lru_cache(maxsize=64)
def _free(size: int, may_vanish: tuple[int, ...]) -> ParameterSpace:
    rows, zero = np.zeros((0, size)), np.zeros(size, bool)
    return ParameterSpace(np.zeros(size), np.eye(size), rows, zero, np.array(may_vanish, int))


def equality_rows(left: int, right: int, layout: Layout, design: Sequence[Array]) -> Array:
    """Return independent rows R such that R @ theta == 0 makes two parameters equal on all rows.

    A `right` of -1 stands for the number 1.
    """
    unit = np.eye(layout.size)
    columns, positions = [], list[int]()
    for block, span, matrix in zip(layout.blocks, layout.spans, design, strict=True):
        if sign := block.powers.get(left, 0) - block.powers.get(right, 0):
            columns.append(sign * matrix)
            positions += range(span.start, span.stop)
    rows = [unit[left] - unit[right] * (right >= 0)]
    if columns:
        stacked = np.vstack(columns)
        values, vectors = np.linalg.eigh(stacked @ stacked.T / stacked.shape[1])
        rows += list(vectors[:, values > 1e-10].T @ unit[positions])
    return np.array(rows)
