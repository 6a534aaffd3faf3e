"""The model classes. Each family is one short file, and importing it registers it.

`load` and `restore` are offered from here, so that every reader is registered before they run.
"""

from bvreliability.models import (
    block_basu,
    bvge,
    dependent_pair,
    freund,
    freund_shock,
    marshall_olkin,
    repairable_pair,
)
from bvreliability.storage import load, restore

__all__ = [
    "block_basu",
    "bvge",
    "dependent_pair",
    "freund",
    "freund_shock",
    "load",
    "marshall_olkin",
    "repairable_pair",
    "restore",
]
