"""Simulated maintenance logs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bvreliability._util import floats, one_of, positive, random_generator, whole
from bvreliability.distributions.pair.structure import DependentPairDistribution
from bvreliability.estimation.repaired.repair_family import REPAIRS, repair_family
from bvreliability.inference.histories.simulated_logs import simulated_events


def simulate_log(
    params: Mapping[str, float],
    n: int,
    end: Any,
    *,
    repair: str = "new",
    standby: bool | str = False,
    resolution: float | None = None,
    rng: Any = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate the log of some repaired pairs that start new.

    Parameters
    ----------
    params : dict or Series
        The parameters of a `RepairablePair`, whose names decide the model as for
        `DependentPairDistribution`. Downtimes are lognormal if there is a `downtime_sigma`, and
        otherwise exponential. Without a `downtime`, every component is restored at once.
    n : int
        The number of systems.
    end : float or vector
        The length of each system's record.
    repair, standby
        As for `RepairablePair`.
    resolution : float, optional
        Record each time as the start of its cell of this length, as a date does.
    rng : int or numpy.random.Generator, optional
        A seed or a generator.

    Returns
    -------
    events, systems : pandas.DataFrame
        The two tables that `history` takes.

    Examples
    --------
    A fit to a large log recovers the parameters:

    >>> import bvreliability as bvr
    >>> truth = {"scale": 900, "shape": 2, "load": 3, "downtime": 30, "downtime_sigma": 0.5}
    >>> pumps = bvr.history(*bvr.simulate_log(truth, 2000, 3650, rng=0))
    >>> bvr.RepairablePair(pumps, identical=True).fit().params.round(1).to_dict()
    {'scale': 892.6, 'shape': 2.0, 'load': 2.9, 'downtime': 30.1, 'downtime_sigma': 0.5}
    """
    values: dict[str, Any] = dict(params)
    repairs = {name: values.pop(name) for name in ("downtime", "downtime_sigma") if name in values}
    if "downtime_sigma" in repairs and "downtime" not in repairs:
        raise ValueError("downtime_sigma needs a downtime.")
    dist = DependentPairDistribution(standby=standby, **values)
    options = dist._structure.options()
    if options.pop("load_effect") != "hazard":
        raise ValueError("A repaired pair's load acts on the hazard. Leave load_effect out.")
    downtime = [None, "exponential", "lognormal"][len(repairs)]
    family = repair_family(**options, repair=one_of("repair", repair, REPAIRS), downtime=downtime)
    values = dist.params | {name: positive(name, value) for name, value in repairs.items()}
    n, ends = whole("n", n), floats("end", end)
    if ends.shape not in ((), (n,)) or not ((ends > 0) & (ends < np.inf)).all():
        raise ValueError(f"end must be one finite time above 0, or {n} of them.")
    ends = ends + np.zeros(n)
    step = None if resolution is None else positive("resolution", resolution)
    each = family.process({name: np.array([value]) for name, value in values.items()})
    events = simulated_events(each, np.zeros((2, n)), ends, step, random_generator(rng))
    systems = pd.DataFrame({"system": np.arange(n), "start": 0.0, "end": ends})
    return events if repairs else events.drop(columns="up"), systems
