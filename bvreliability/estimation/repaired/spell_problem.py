"""A `Problem` whose records are the spells of repaired pairs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, cast

import numpy as np

from bvreliability._util import Array
from bvreliability.data.spells import Spells
from bvreliability.distributions.paths import Rates
from bvreliability.estimation.problem import Problem
from bvreliability.estimation.repaired.repair_family import RepairFamily
from bvreliability.estimation.repaired.spell_likelihood import SpellLikelihood
from bvreliability.estimation.repaired.terms import Terms, quick_share


def typical_life(spells: Spells) -> float:
    """Choose the time that counts as 1 inside the fit."""
    return float(spells.lengths.sum() / max(spells.status.sum() / 2, len(spells.edges) - 1) or 1.0)


@dataclass(frozen=True, eq=False)
class SpellProblem(Problem):
    """The covariates have a column for each spell. A system's likelihood is its first spell's."""

    records: Any
    stacks: ClassVar[bool] = False

    @property
    def spells(self) -> Spells:
        """The records."""
        return self.records

    @property
    def family(self) -> RepairFamily:
        """The family of the model."""
        return cast(RepairFamily, self.layout.family)

    @property
    def seen(self) -> Any:
        """The records. Their rounding and any window are in `terms`."""
        return self.records

    @cached_property
    def terms(self) -> Terms:
        """What the spells contribute, in the order of systems and of time."""
        spells, family = self.spells.take(self.spells.order), self.family
        terms = Terms(spells, family.backup, family.repair == "new", self.resolution, self.window)
        return replace(terms, quick=quick_share(terms)) if self.resolution else terms

    @cached_property
    def general(self) -> SpellLikelihood:  # type: ignore[override]
        """The likelihood system by system."""
        return SpellLikelihood(self.layout, self.terms, self.design, self.spells.order)

    @property
    def fast_likelihood(self) -> None:
        """None: there is only the one."""

    @property
    def true_ties(self) -> int:
        """The ties that only a shock can give."""
        return 0 if self.terms.pair_width else self.spells.count(self.spells.ties)

    @cached_property
    def reference_age(self) -> float:
        """The geometric mean of the ages to which components ran, weighted by the time observed."""
        terms = self.terms
        weights = terms.runs * terms.spells.lengths * terms.spells.frequencies
        if not weights.any():
            return self.layout.unit
        return float(
            np.exp(np.average(np.log(terms.end_ages[weights > 0]), weights=weights[weights > 0]))
        )

    @cached_property
    def _rough(self) -> list[float]:
        """Return rough values of the family's parameters, per a unit of time."""
        terms, unit = self.terms, self.layout.unit
        weights, times = terms.spells.frequencies, terms.spells.lengths / unit
        beside, alone = [], []
        for i in (0, 1):
            failures = terms.singles(i)
            counts = np.array([1 - failures.share, failures.share]) @ weights[failures.rows] + 0.5
            exposures = [(times * weights)[terms.exposure(i, x).rows].sum() for x in (False, True)]
            beside.append(counts[0] / (exposures[0] or 1.0))
            alone.append(counts[1] / exposures[1] if exposures[1] else beside[i])
        common = weights[terms.pairs(0).rows].sum() + weights[terms.failed_starts.rows].sum()
        shock = (common + 0.5) / (times @ weights or 1.0)
        values = list(self.family.start(Rates(beside[0], beside[1], shock, alone[0], alone[1])))
        if self.family.downtime is not None:
            lengths = terms.repairs.length[terms.repairs.length > 0] / unit
            logs = np.log(lengths) if len(lengths) else np.log([1e-3])
            is_lognormal = self.family.downtime == "lognormal"
            values += (
                [np.exp(logs.mean()), max(logs.std(), 0.3)]
                if is_lognormal
                else [np.exp(logs).mean()]
            )
        return values

    def start(self, tie_share: float | None = None, hastened: Array | float = 1.0) -> Array:
        """Return a rough estimate of theta."""
        return np.pad(np.log(self._rough), (0, self.layout.size - len(self.layout.base)))

    def starts(self) -> list[Array]:
        """Return the one start, since the order of the failures is known."""
        return [self.start()]
