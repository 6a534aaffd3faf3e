"""The parameter vector, and the well-scaled coordinates in which it is estimated.

A *point* has one entry per parameter, in the order of `params`: the family's parameters in logs,
per `unit` of time and at the covariates' means (-inf is a rate of 0); then `mu` or `shape` as they
are; then the coefficients of whitened covariates. Tests and predictions use points, so neither
the time unit nor the origin of a covariate affects them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg import solve_triangular

from bvreliability._util import Array, listing
from bvreliability.distributions.law import Law
from bvreliability.errors import DataError
from bvreliability.estimation.family import Family


@dataclass(frozen=True, eq=False)
class Block:
    """Coefficients that multiply some parameters by exp(x b)."""

    targets: tuple[int, ...]
    names: tuple[str, ...]
    centre: Array
    whitener: Array  # b = whitener @ (the point's entries)

    def whiten(self, matrix: Array) -> Array:
        """Return covariates in internal coordinates, with shape (columns, rows)."""
        # One memory order, so that a reloaded model rounds exactly as the original did.
        return self.whitener.T @ np.ascontiguousarray((matrix - self.centre).T)


def make_block(targets: tuple[int, ...], names: Sequence[str], matrix: Array) -> Block:
    """Centre and whiten covariates, naming any that are constant or collinear."""
    n, q = matrix.shape
    centre = matrix.mean(axis=0)
    factor = np.zeros((q, q))
    factor[: min(n, q)] = np.linalg.qr(matrix - centre, mode="r") / np.sqrt(n)
    spread = np.linalg.norm(factor, axis=0)
    size = np.hypot(spread, centre)
    for j, name in enumerate(names):
        if spread[j] <= 1e-13 * size[j]:
            raise DataError(
                f"Covariate {name!r} is constant. Drop it: the family's own parameters already "
                "are the intercept."
            )
        slopes = np.abs(solve_triangular(factor[:j, :j], factor[:j, j])) if j else np.zeros(0)
        # What is left of the column must stand clear of the rounding in the columns it came from.
        if abs(factor[j, j]) <= 1e-13 * (size[j] + slopes @ size[:j]) + 1e-10 * spread[j]:
            others = [names[i] for i in range(j) if slopes[i] * spread[i] > 1e-6 * spread[j]]
            raise DataError(f"Covariate {name!r} is collinear with {listing(others)}. Drop one.")
    return Block(targets, tuple(names), centre, solve_triangular(factor, np.eye(q)).copy("C"))


@dataclass(frozen=True, eq=False)
class Layout:
    """The order, names and scaling of a model's parameters."""

    family: Family
    weibull: bool = False
    unit: float = 1.0
    blocks: tuple[Block, ...] = ()

    @cached_property
    def base(self) -> tuple[str, ...]:
        """The parameters of the distribution."""
        return self.family.names + ("mu",) * self.family.location + ("shape",) * self.weibull

    @cached_property
    def names(self) -> tuple[str, ...]:
        """All parameters."""
        return self.base + tuple(name for block in self.blocks for name in block.names)

    @property
    def size(self) -> int:
        """The number of parameters."""
        return len(self.names)

    @property
    def mu(self) -> int | None:
        """The position of the location."""
        return len(self.base) - 1 if self.family.location else None

    @property
    def shape(self) -> int | None:
        """The position of the Weibull shape."""
        return len(self.base) - 1 if self.weibull else None

    @cached_property
    def timed(self) -> tuple[int, ...]:
        """The positions of the parameters that have units of 1/time."""
        names = self.family.names
        return tuple(names.index(name) for name in self.family.rates or names)

    @cached_property
    def spans(self) -> list[slice]:
        """The positions of each block's coefficients."""
        edges = np.cumsum([len(self.base)] + [len(block.names) for block in self.blocks])
        return [slice(start, stop) for start, stop in pairwise(edges)]

    @cached_property
    def logged(self) -> Array:
        """Which entries of a point are logs.

        A plain shape keeps the change of time unit linear, and so every constraint. A shape with
        covariates is logged like any other target, and the unit is then 1.
        """
        mask = np.arange(self.size) < len(self.family.names)
        for block in self.blocks:
            mask[list(block.targets)] = True
        return mask

    @cached_property
    def affine(self) -> tuple[Array, Array]:
        """(A, c) such that A @ point + c is `params`, in logs where `logged`."""
        matrix, offset = np.eye(self.size), np.zeros(self.size)
        if self.shape is None:
            offset[list(self.timed)] = -np.log(self.unit)
        else:
            matrix[self.timed, self.shape] = -np.log(self.unit)
        for block, span in zip(self.blocks, self.spans, strict=True):
            matrix[span, span] = block.whitener
            matrix[block.targets, span] = -block.centre @ block.whitener
        return matrix, offset

    def linear(self, thetas: Array) -> Array:
        """Return `params`, in logs where `logged`. Points lie along the last axis."""
        matrix, offset = self.affine
        zero = thetas == -np.inf
        return np.where(zero, -np.inf, np.where(zero, 0.0, thetas) @ matrix.T + offset)

    def natural(self, thetas: Array) -> Array:
        """Undo the logs of points, or of `linear` values."""
        return np.where(self.logged, np.exp(thetas), thetas)

    def theta(self, params: Array) -> Array:
        """Return the point for `params`."""
        matrix, offset = self.affine
        zero = self.logged & (params == 0)
        linear = np.where(self.logged, np.log(np.where(zero, 1.0, params)), params)
        return np.where(zero, -np.inf, solve_triangular(matrix, linear - offset))

    def scales(self, theta: Array) -> Array:
        """Return the size of a unit step in each coordinate: relative for a plain shape."""
        scales = np.ones(theta.shape)
        if self.shape is not None and not self.logged[self.shape]:
            scales[..., self.shape] = theta[..., self.shape]
        return scales

    def unscaled(self) -> "Layout":
        """Return the layout in which the natural values of a point are `params` themselves."""
        blocks = [
            replace(block, centre=0 * block.centre, whitener=np.eye(len(block.names)))
            for block in self.blocks
        ]
        return replace(self, unit=1.0, blocks=tuple(blocks))

    def effects(self, values: Array, design: Sequence[Array]) -> list[Array | float]:
        """Return x b for each parameter of the distribution. Rows lie along the last axis."""
        effects: list[Array | float] = [0.0] * len(self.base)
        for block, span, matrix in zip(self.blocks, self.spans, design, strict=True):
            effect = values[..., span] @ matrix
            for target in block.targets:
                effects[target] = effects[target] + effect
        return effects

    def _by_row(self, thetas: Array, design: Sequence[Array]) -> dict[str, Array]:
        """Return the distribution's parameters per `unit`, each of shape (..., rows or 1)."""
        sums = [thetas[..., j, None] + x for j, x in enumerate(self.effects(thetas, design))]
        return {
            name: np.exp(sums[j]) if self.logged[j] else sums[j] for j, name in enumerate(self.base)
        }

    def law(self, thetas: Array, design: Sequence[Array], for_times: bool = False) -> Law:
        """Return the law of each row at each point; `for_times` adds a last axis for times."""
        values = {
            k: v[..., None] if for_times else v for k, v in self._by_row(thetas, design).items()
        }
        return self.family.distribution._law_at(values, self.unit)

    def distribution_parameters(
        self, theta: Array, design: Sequence[Array]
    ) -> list[dict[str, float]]:
        """Return each row's parameters in the user's time unit."""
        values = self._by_row(theta, design)
        for j in self.timed:
            values[self.base[j]] = values[self.base[j]] / self.unit ** values.get("shape", 1.0)
        rows = np.transpose(np.broadcast_arrays(*values.values())).tolist()
        return [dict(zip(values, row, strict=True)) for row in rows]
