"""The parameter vector, and the well-scaled working parameters in which it is estimated.

The working parameters, `theta`, are in the order of `params`. First come the family's, each on its
link (-inf is a parameter of 0), per `unit` of time and at the covariates' means; a location stays
in the data's unit. Then come the coefficients of whitened covariates. Tests and predictions use
theta, so neither the time unit nor the origin of a covariate affects them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg import solve_triangular

from bvreliability._util import Array, listing
from bvreliability.distributions.law import Law
from bvreliability.distributions.parameters import in_own_unit
from bvreliability.errors import DataError
from bvreliability.estimation.family import Family


@dataclass(frozen=True, eq=False)
class Block:
    """Coefficients that multiply some parameters by exp(power * x b)."""

    powers: dict[int, int]  # by the parameter's position
    names: tuple[str, ...]
    centre: Array
    whitener: Array  # b = whitener @ (the entries of theta)

    @property
    def targets(self) -> list[int]:
        """The positions of the parameters that it acts on."""
        return list(self.powers)

    def whiten(self, matrix: Array) -> Array:
        """Return covariates in internal coordinates, with shape (columns, rows)."""
        # One memory order, so that a reloaded model rounds exactly as the original did.
        return self.whitener.T @ np.ascontiguousarray((matrix - self.centre).T)


def make_block(powers: dict[int, int], names: Sequence[str], matrix: Array) -> Block:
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
    return Block(powers, tuple(names), centre, solve_triangular(factor, np.eye(q)).copy("C"))


@dataclass(frozen=True, eq=False)
class Layout:
    """The order, names and scaling of a model's parameters."""

    family: Family
    unit: float = 1.0
    blocks: tuple[Block, ...] = ()

    @property
    def base(self) -> tuple[str, ...]:
        """The parameters of the distribution."""
        return self.family.names

    @cached_property
    def names(self) -> tuple[str, ...]:
        """All parameters."""
        return self.base + tuple(name for block in self.blocks for name in block.names)

    @property
    def size(self) -> int:
        """The number of parameters."""
        return len(self.names)

    @property
    def location(self) -> int | None:
        """The position of a failure-free time."""
        return self.family.location

    def linked(self, link: str) -> Array:
        """Tell which parameters are declared with a link."""
        mask = np.zeros(self.size, dtype=bool)
        mask[: len(self.base)] = self.family.links[link]
        return mask

    @cached_property
    def spans(self) -> list[slice]:
        """The positions of each block's coefficients."""
        edges = np.cumsum([len(self.base)] + [len(block.names) for block in self.blocks])
        return [slice(start, stop) for start, stop in pairwise(edges)]

    @cached_property
    def logged(self) -> Array:
        """Which entries of theta are logs: those declared so, and any that have covariates."""
        mask = self.linked("log")
        for block in self.blocks:
            mask[block.targets] = True
        return mask

    @cached_property
    def unlogged(self) -> Array:
        """Which entries of theta are positive numbers as they are.

        A shape that the rates' unit depends on is kept so. That makes a change of time unit linear,
        and with it every constraint. With covariates it is logged, and the unit is then 1.
        """
        return self.linked("identity") & ~self.logged

    @cached_property
    def affine(self) -> tuple[Array, Array]:
        """(A, c) such that A @ theta + c is `params`, in logs where `logged`."""
        matrix, offset = np.eye(self.size), np.zeros(self.size)
        for j, power in self.family.shared.items():
            if (per := self.family.parameters[j].per) in self.base:
                matrix[j, self.base.index(per)] = -power * np.log(self.unit)
            else:
                offset[j] = -power * np.log(self.unit)
        for block, span in zip(self.blocks, self.spans, strict=True):
            matrix[span, span] = block.whitener
            for j, power in block.powers.items():
                matrix[j, span] = -power * block.centre @ block.whitener
        return matrix, offset

    def linear(self, thetas: Array) -> Array:
        """Return `params`, in logs where `logged`. Thetas lie along the last axis."""
        matrix, offset = self.affine
        if not (zero := thetas == -np.inf).any():
            return thetas @ matrix.T + offset
        return np.where(zero, -np.inf, np.where(zero, 0.0, thetas) @ matrix.T + offset)

    def natural(self, thetas: Array) -> Array:
        """Undo the logs of thetas, or of `linear` values."""
        return np.where(self.logged, np.exp(thetas), thetas)

    def theta(self, params: Array) -> Array:
        """Return theta for `params`."""
        matrix, offset = self.affine
        zero = self.logged & (params == 0)
        linear = np.where(self.logged, np.log(np.where(zero, 1.0, params)), params)
        return np.where(zero, -np.inf, solve_triangular(matrix, linear - offset))

    def scales(self, theta: Array) -> Array:
        """Return the size of a unit step in each coordinate: relative for an unlogged one."""
        return np.where(self.unlogged, theta, 1.0)

    def in_logs(self, values: Array, grad: Array, hess: Array) -> tuple[Array, Array]:
        """Turn derivatives in the natural values into derivatives in theta."""
        factor = np.where(self.logged, values, 1.0)
        live = factor != 0
        grad = np.where(live, grad * factor, 0.0)
        hess = hess * factor[..., None] * factor[..., None, :]
        if not live.all():
            hess = np.where(live[..., None] & live[..., None, :], hess, 0.0)
        np.einsum("...ii->...i", hess)[...] += grad * self.logged
        return grad, hess

    def unscaled(self) -> "Layout":
        """Return the layout in which the natural values of theta are `params` themselves."""
        blocks = [
            replace(b, centre=0 * b.centre, whitener=np.eye(len(b.names))) for b in self.blocks
        ]
        return replace(self, unit=1.0, blocks=tuple(blocks))

    def effects(self, values: Array, design: Sequence[Array]) -> list[Array | float]:
        """Return x b for each parameter of the distribution. Rows lie along the last axis."""
        effects: list[Array | float] = [0.0] * len(self.base)
        for block, span, matrix in zip(self.blocks, self.spans, design, strict=True):
            effect = values[..., span] @ matrix
            for target, power in block.powers.items():
                effects[target] = effects[target] + power * effect
        return effects

    def by_row(self, thetas: Array, design: Sequence[Array]) -> dict[str, Array]:
        """Return the distribution's parameters per `unit`, each of shape (..., rows or 1)."""
        sums = [thetas[..., j, None] + x for j, x in enumerate(self.effects(thetas, design))]
        values = [np.exp(x) if log else x for x, log in zip(sums, self.logged, strict=False)]
        return dict(zip(self.base, values, strict=True))

    def law(self, thetas: Array, design: Sequence[Array], for_times: bool = False) -> Law:
        """Return the law of each row at each theta; `for_times` adds a last axis for times."""
        values = self.by_row(thetas, design)
        values = {name: v[..., None] for name, v in values.items()} if for_times else values
        return self.family.law(values, self.unit)

    def distribution_parameters(
        self, theta: Array, design: Sequence[Array]
    ) -> list[dict[str, float]]:
        """Return each row's parameters in the user's time unit."""
        values = in_own_unit(self.family.parameters, self.by_row(theta, design), self.unit)
        rows = np.transpose(np.broadcast_arrays(*values.values())).tolist()
        return [dict(zip(values, row, strict=True)) for row in rows]
