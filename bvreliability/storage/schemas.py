"""The keys of the stored format, and the attribute that each is written from and read into.

The keys never change. An attribute can be renamed freely, together with its entry here.
"""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

T = TypeVar("T")


class Schema:
    """The writer and reader of one record: keys that are attributes too, then key=attribute."""

    def __init__(self, same: str, **renamed: str) -> None:
        self._attributes = {key: key for key in same.split()} | renamed

    def write(self, record: Any) -> dict[str, Any]:
        """Return the stored form of a record."""
        return {key: getattr(record, name) for key, name in self._attributes.items()}

    def read(self, build: Callable[..., T], state: Mapping[str, Any], **others: Any) -> T:
        """Build a record. A key that the file lacks leaves its attribute at the default."""
        stored = {name: state[key] for key, name in self._attributes.items() if key in state}
        return build(**stored, **others)


RECORDS = Schema("time status start entry weights masked ages")
SPELLS = Schema("system start stop state since event weights")
COVARIATES = Schema("target columns terms matrix")
SCALING = Schema("centre whitener")
SETTINGS = Schema("cov_type groups constraints warnings system")
SPACE = Schema("origin basis rows zero")
OPTIMUM = Schema(
    "llf flat runaway stationary unbounded method path location_error ridge",
    point="theta",
    root="cov_factor",
)
POSTERIOR = Schema("shapes rates least_shapes tail_orders size r_hat")
SAMPLED_POSTERIOR = Schema("thetas weights size pareto_k")
RAYS = Schema("thetas ray log_mass")
