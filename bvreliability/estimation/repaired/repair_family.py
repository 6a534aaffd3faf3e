"""The family of a `RepairablePair`: a pair's structure, and what its repairs do and take."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cache, cached_property
from typing import Any

import numpy as np

from bvreliability._util import Array, listing, one_of
from bvreliability.distributions.distribution import Distribution
from bvreliability.distributions.pair.baselines import BASELINES, Baseline
from bvreliability.distributions.pair.structure import USUAL_DEPENDENCE, Structure
from bvreliability.distributions.parameters import Parameter, in_own_unit
from bvreliability.distributions.repair.process import Process
from bvreliability.estimation.pair_family import PairFamily, pair_family

REPAIRS, DOWNTIMES = ("new", "old"), ("lognormal", "exponential", "fixed")
_NO_SPREAD = 0.002  # the lognormal sigma with which fixed downtimes are simulated
#: The mechanisms that have a meaning for a pair that is repaired.
REPAIR_MECHANISMS = ("load", "shock", "frailty")
_KEYWORDS = ("baseline", "dependence", "identical", "standby", "repair", "downtime")


@dataclass(frozen=True, eq=False, kw_only=True)
class RepairFamily(PairFamily):
    """Its `law` is that of the pair's first lives. `downtime` is None for a log that has none."""

    repair: str
    downtime: str | None

    def __reduce__(self) -> tuple[Any, ...]:
        return _family, (self.structure, self.repair, self.downtime)

    @property
    def fitted_downtime(self) -> Baseline:
        """The law in the likelihood. The exponential's estimates any mean, so also a fixed one."""
        return BASELINES["lognormal" if self.downtime == "lognormal" else "exponential"]

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """The pair's parameters, and then the downtime's."""
        if self.downtime is None:
            return self.structure.parameters
        own = (Parameter("downtime_" + name) for name in self.fitted_downtime.parameters)
        return *self.structure.parameters, Parameter("downtime", time=1), *own

    @cached_property
    def accelerated(self) -> dict[int, int]:
        """The powers by which shared covariates act. A harder life is no quicker repair."""
        return {j: power for j, power in self.shared.items() if self.names[j] != "downtime"}

    def process(
        self,
        values: Mapping[str, Array],
        unit: float = 1.0,
        downtime: float | None = None,
        replace_at: float | None = None,
    ) -> Process:
        """Return the process for values per `unit` of time, with any other `downtime`."""
        values, structure = in_own_unit(self.parameters, values, unit), self.structure
        if downtime is not None or self.downtime is None:
            values["downtime"] = np.array([downtime or 0.0])
        if is_fixed := self.downtime == "fixed":
            values["downtime_sigma"] = np.array([_NO_SPREAD])
        return Process(
            values,
            (BASELINES[structure.baseline[0]], BASELINES[structure.baseline[1]]),
            structure.digits,
            BASELINES["lognormal"] if is_fixed else self.fitted_downtime,
            structure.backup,
            self.repair == "new",
            replace_at=replace_at or np.inf,
        )

    def options(self, baseline: Any = None) -> dict[str, Any]:
        """Return the keywords that select this family, as plain data."""
        pair = {key: x for key, x in self.structure.options().items() if key in _KEYWORDS}
        return pair | {"repair": self.repair, "downtime": self.downtime}

    def configured(self, options: Mapping[str, Any]) -> "RepairFamily":
        """Return the family that a model's keywords select."""
        return repair_family(**{key: x for key, x in options.items() if key in _KEYWORDS})

    def options_for(self, dist: Distribution) -> None:
        """Return None: a distribution of two lives says nothing of repairs."""

    def describe(self) -> dict[str, str]:
        """Return what a summary says of the family."""
        downtime = self.downtime or "not in the log"
        return super().describe() | {"Repair": f"as {self.repair}", "Downtime": downtime}


def repair_family(
    baseline: Any = "weibull",
    dependence: Any = USUAL_DEPENDENCE,
    identical: bool = False,
    standby: Any = False,
    repair: str = "new",
    downtime: str | None = "lognormal",
) -> RepairFamily:
    """Check the keywords of `RepairablePair`, and return their family."""
    structure = Structure.of(baseline, dependence, identical=identical, standby=standby)
    if others := [word for word in structure.dependence if word not in REPAIR_MECHANISMS]:
        raise ValueError(f"A repaired pair takes {listing(REPAIR_MECHANISMS)}; got {others[0]!r}.")
    downtime = None if downtime is None else one_of("downtime", downtime, DOWNTIMES)
    return _family(structure, one_of("repair", repair, REPAIRS), downtime)


@cache
def _family(structure: Structure, repair: str, downtime: str | None) -> RepairFamily:
    pair = pair_family(structure)
    inherited: dict[str, Any] = {field.name: getattr(pair, field.name) for field in fields(pair)}
    own: dict[str, Any] = {
        "keywords": _KEYWORDS,
        "fast_path": None,
        "repair": repair,
        "downtime": downtime,
    }
    return RepairFamily(**inherited | own)
