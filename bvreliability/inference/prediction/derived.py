"""Scales, load factors, the beta factor and Kendall's tau, as quantities with limits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from bvreliability._util import Array, quiet
from bvreliability.distributions.concordance import concordance
from bvreliability.distributions.law import Life
from bvreliability.distributions.measures import log_measures
from bvreliability.estimation.family import Family
from bvreliability.estimation.layout import Layout
from bvreliability.inference.fit import Fit
from bvreliability.inference.intervals.choice import (
    SIDES,
    BoundedQuantity,
    near_boundary,
    two_sided,
)
from bvreliability.inference.prediction.quantities import Quantity

#: The `which` of a quantity that rises with its link, has no closed expansion, and need not move
#: with the length of life. Limits treat any such quantity as they do a hazard.
GENERAL = "hazard"
_CLOSE = 0.05  # thetas within this of each other are the steps of a derivative


@quiet
def names(family: Family) -> list[str]:
    """Return the names of a family's derived figures, without any load that it fixes at 1."""
    values = np.sqrt(np.arange(2.0, len(family.names) + 2))
    logs = log_measures(family.law(dict(zip(family.names, values, strict=True))))
    estimated = [name for name, log in logs.items() if name.startswith("scale") or abs(log) > 1e-12]
    has_common_cause = family.typical.shock and family.backup is None
    return [*estimated, *["beta_factor"] * has_common_cause, "kendall_tau"]


@dataclass(frozen=True, eq=False)
class Derived(Quantity):
    """One of `names`. Kendall's tau is held as the share (1 + tau) / 2."""

    name: str

    @classmethod
    def of(cls, layout: Layout, design: Sequence[Array], name: str) -> "Derived":
        """Return the figure called `name`, for some covariate rows."""
        return cls(layout, design, GENERAL, Life(), np.zeros(1), name)

    @property
    def is_share(self) -> bool:
        """Whether it lies between 0 and 1."""
        return self.name in ("beta_factor", "kendall_tau")

    @quiet
    def links(self, thetas: Array) -> Array:
        """Evaluate on the link scale, at thetas that lie along the last axis."""
        flat = thetas.reshape(-1, self.layout.size)
        close = len(flat) > 1 and not (np.abs(flat - flat[0]) > _CLOSE).any()
        links = np.full((len(flat), self.rows), np.nan)
        for row in range(self.rows):
            design = [x[:, [row]] for x in self.design]
            if not any(np.isnan(x).any() for x in design):
                links[:, row] = self._of_row(flat, design, close)
        return links.reshape(*thetas.shape[:-1], self.rows, 1)

    def _of_row(self, thetas: Array, design: Sequence[Array], close: bool) -> Array:
        law = self.layout.law(thetas, design)
        law = replace(law, values={name: np.ravel(v) for name, v in law.values.items()})
        if self.name == "kendall_tau":
            return np.log(-np.log1p(-np.minimum(concordance(law, close), 1)))
        if self.name == "beta_factor":
            first1, first2, tie = law.first_failure()
            return np.log(np.log1p(2 * tie / (first1 + first2)))
        return log_measures(law)[self.name]


@quiet
def table(fit: Fit, bounded: BoundedQuantity, alpha: float, side: str) -> Array:
    """Return the estimate, its error and its limits, with a row for each covariate row."""
    quantity, value = bounded.delta.quantity, bounded.delta.value
    assert isinstance(quantity, Derived)
    ends, error = bounded.ends(alpha, side), bounded.delta.errors()
    if bounded.choice.method == "adjusted" and not quantity.name.startswith("scale"):
        unit, level = np.eye(fit.layout.size), two_sided(alpha, side)
        for j, direction in product(near_boundary(fit), (-1, 1)):
            at_limit = quantity.values(fit.limit(unit[j], direction, level, "chi2")[1])
            for end in SIDES[side]:
                ends[end > 0] = (np.fmax if end > 0 else np.fmin)(ends[end > 0], at_limit)
    if fit.irregular.any():  # it moves only with parameters that have no standard error
        error = np.where((error < 1e-9 * value) | (value == 0), np.nan, error)
    cells = np.hstack([value, error, *ends])
    cells[np.isnan(value[:, 0])] = np.nan
    return 2 * cells - [1, 0, 1, 1] if quantity.name == "kendall_tau" else cells
