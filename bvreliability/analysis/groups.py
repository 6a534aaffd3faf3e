"""The groups that an analysis gives figures for: the fleet as it is, and each category's levels."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bvreliability._util import Array
from bvreliability.data.covariates.blocks import ColumnRecipe, Covariates
from bvreliability.data.rows import Rows
from bvreliability.distributions.law import Life
from bvreliability.inference.fit import Fit
from bvreliability.inference.prediction.cubature import Fleet, few_rows
from bvreliability.inference.prediction.quantities import Quantity


@dataclass(frozen=True, eq=False)
class Group:
    """The rows of the data in which a `column` has one `level`. The whole fleet has neither."""

    rows: Array | slice
    column: Hashable = None
    level: Any = None
    _standing_for: dict[tuple[Fit, bool, bool], Fleet] = field(default_factory=dict)

    @property
    def label(self) -> str:
        """Its name in a table; empty for the whole fleet."""
        level = f"{self.level:g}" if isinstance(self.level, float) else self.level
        return "" if self.column is None else f"{self.column} = {level}"

    def holds(self, exog: Any) -> Array:
        """Tell which new systems belong to it."""
        is_named = isinstance(exog, Mapping | pd.DataFrame | pd.Series) and self.column in exog
        values = np.ravel(exog[self.column] if is_named else [])
        return pd.Series(values, dtype=object).isin([self.level]).to_numpy()

    def quantity(
        self, fit: Fit, which: str, system: str, at: Array | list[float], from_entry: bool = False
    ) -> Quantity:
        """Return a quantity of a system drawn at random from the group: new, or as it entered."""
        if (key := (fit, which in ("mttf", "rmst"), from_entry)) not in self._standing_for:
            self._standing_for[key] = few_rows(fit, self.rows, *key[1:])
        return self._standing_for[key].quantity(fit.layout, which, Life(system), np.array(at))


def _inputs(block: Covariates, rows: Rows) -> Iterator[pd.Series]:
    """Yield the columns of the data from which a block of covariates was made."""
    if isinstance(block.recipe, ColumnRecipe):
        yield from (
            pd.Series(x, name=name) for name, x in zip(block.columns, block.matrix.T, strict=True)
        )
    elif rows.source is not None:
        yield from (rows.vector(name, name) for name in block.recipe.inputs if name in rows.source)


def levels_of(covariates: Sequence[Covariates], rows: Rows) -> list[Group]:
    """Return a group for each level of each category. A number with two values counts as one."""
    groups = {}
    for block in covariates:
        for column in _inputs(block, rows):
            codes, levels = pd.factorize(column, sort=True)
            is_number = column.dtype.kind in "fiu" and len(levels) > 2
            if is_number and not any(f"C({column.name}" in term for term in block.terms):
                continue
            for code, level in enumerate(levels):
                groups[column.name, code] = Group(np.flatnonzero(codes == code), column.name, level)
    return list(groups.values())
