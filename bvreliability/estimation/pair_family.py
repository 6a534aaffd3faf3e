"""The family of a `DependentPair`, which follows from its baselines and mechanisms."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from bvreliability._util import Array
from bvreliability.distributions.distribution import Distribution
from bvreliability.distributions.law import Law
from bvreliability.distributions.numerics.jets import Value
from bvreliability.distributions.pair.baselines import BASELINES
from bvreliability.distributions.pair.structure import DependentPairDistribution, Structure
from bvreliability.distributions.parameters import Hypothesis, Parameter
from bvreliability.distributions.paths import Rates
from bvreliability.estimation.family import Family
from bvreliability.estimation.fast.separable import Separable

_FEW_FAILURES = 40  # with fewer, a frailty can give the likelihood a second maximum


@dataclass(frozen=True, eq=False, kw_only=True)
class PairFamily(Family):
    """The family of one structure. Its parameters follow from that, not from a class's fields."""

    structure: Structure

    def __reduce__(self) -> tuple[Any, ...]:
        return pair_family, (self.structure,)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The parameters that are estimated."""
        return self.structure.parameters

    @property
    def backup(self) -> int | None:
        """The component, 0 or 1, that waits until the other has failed; None if both run."""
        return self.structure.backup

    def law(self, values: Mapping[str, Value], unit: float = 1.0) -> Law:
        """Return the law for values per `unit` of time."""
        return self.structure.law(values, unit)

    def member(self, **values: Any) -> Distribution:
        """Return the distribution with these parameters."""
        structure = self.structure
        return DependentPairDistribution(
            load_effect=structure.load_effect,
            baseline=structure.baseline,
            standby=structure.standby,
            **values,
        )

    def takes(self, baseline: str) -> bool:
        """Tell whether the family has a baseline of this name."""
        return baseline in BASELINES

    def options(self, baseline: Any) -> dict[str, Any]:
        """Return the keywords that select a family, as plain data."""
        return baseline.options()

    def configured(self, options: Mapping[str, Any]) -> "PairFamily":
        """Return the family that a model's keywords select."""
        return pair_family(Structure.of(**{k: v for k, v in options.items() if k in self.keywords}))

    def options_for(self, dist: Distribution) -> dict[str, Any] | None:
        """Return the keywords with which the family holds `dist`, or None."""
        return dist._structure.options() if isinstance(dist, DependentPairDistribution) else None

    def describe(self) -> dict[str, str]:
        """Return what a summary says of the family."""
        return self.structure.describe()

    def other_starts(self, failures: float, unlabelled: bool) -> list[Array]:
        """Return steps in theta towards the other maxima that such data can have."""
        steeper = np.array([0.0 if one.time or one.zero else 0.7 for one in self.parameters])
        steeper *= [-1 if name.startswith("sigma") else 1 for name in self.names]
        steps = []
        if unlabelled and steeper.any() and not self.structure.identical:
            opposed = steeper * [-1 if name.endswith("2") else 1 for name in self.names]
            steps += [opposed, -opposed]
        if "frailty" in self.names and failures < _FEW_FAILURES:
            # Steep hazards under a large frailty can look like gentle ones under a small one.
            steps.append(1.5 * steeper + 2 * (np.array(self.names) == "frailty"))
        return steps


@cache
def pair_family(structure: Structure) -> PairFamily:
    """Return the family of one structure."""

    def start(rough: Rates) -> list[float]:
        failed_starts = 0.0
        if (backup := structure.backup) is not None:
            main = rough[1 - backup] + rough.shock
            rates = (main, rough.after2) if backup else (rough.after1, main)
            rough, failed_starts = Rates(*rates, 0.0, *rates), rough.shock / main
        if structure.identical:
            first, after = (rough.first1 + rough.first2) / 2, (rough.after1 + rough.after2) / 2
            rough = Rates(first, first, rough.shock, after, after)
        values = {"scale" + digit: 1 / rough[i] for i, digit in enumerate(structure.digits)}
        values["fail_to_start"] = failed_starts
        for mechanism in structure.mechanisms:
            for declared in structure.parameters_of(mechanism):
                values[declared.name] = mechanism.start(rough, int(declared.name.endswith("2")))
        return [values.get(declared.name, 1.0) for declared in structure.parameters]

    names = [declared.name for declared in structure.parameters]
    symmetry: Hypothesis | str = Hypothesis(
        equal=tuple((name, name[:-1] + "2") for name in names if name[-1] == "1")
    )
    if structure.identical:
        symmetry = "identical=True already makes the components alike. Fit without it"
    elif len(set(structure.baseline)) > 1:
        symmetry = "components with different baselines cannot be alike. Give both the same"
    no_test = "it has no dependence to test. Give dependence=, or use model.rank_test()"
    return PairFamily(
        DependentPairDistribution,
        start,
        symmetry,
        structure.null(*structure.mechanisms) if structure.mechanisms else no_test,
        mechanisms={one.name: structure.null(one) for one in structure.mechanisms},
        keywords=tuple(structure.options()),
        fast_path=Separable,
        one_maximum=set(structure.dependence) <= {"shock", "frailty"},
        structure=structure,
    )
