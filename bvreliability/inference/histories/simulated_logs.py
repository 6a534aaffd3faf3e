"""Logs of events, simulated from a repaired pair."""

import numpy as np
import pandas as pd

from bvreliability._util import Array, quiet
from bvreliability.distributions.repair import process
from bvreliability.distributions.repair.process import Paths, Process


@quiet
def simulated_events(
    each: Process, ages: Array, ends: Array, resolution: float | None, rng: np.random.Generator
) -> pd.DataFrame:
    """Return the failures of systems with some `ages` at time 0; `system` is a position.

    With `resolution`, a time is recorded as the start of the cell in which it lies.
    """
    variance = np.maximum(each.values.get("frailty", 0.0), 1e-12) + np.zeros(len(ends))
    each = each.having(weakness=rng.gamma(1 / variance, variance))
    paths = Paths.new(len(ends))._replace(age=ages.astype(float))
    system, component, down, downtime, _ = process.failures(each, paths, ends, rng)
    up = np.where(down + downtime <= ends[system], down + downtime, np.nan)
    if resolution:
        down, up = (np.floor(x / resolution) * resolution for x in (down, up))
    events = pd.DataFrame({"system": system, "component": component + 1, "down": down, "up": up})
    # Two quick repairs in one cell would look like a row that was entered twice.
    events = events.drop_duplicates().sort_values(["system", "down"], kind="stable")
    return events.reset_index(drop=True)
