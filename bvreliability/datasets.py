"""The datasets that come with the package.

Examples
--------
>>> import bvreliability as bvr
>>> sorted(bvr.datasets.describe().query("kind == 'real'").index)
['retinopathy', 'uefa']
"""

from pathlib import Path

import pandas as pd

from bvreliability._util import one_of
from bvreliability.data.logs.history import history

_HERE = Path(__file__).parent
# A wheel carries the files inside the package; a checkout keeps them beside it.
_FOLDER = _HERE / "_datasets" if (_HERE / "_datasets").is_dir() else _HERE.parent / "datasets"


def describe(name: str | None = None) -> pd.DataFrame | pd.Series:
    """Say what the datasets are and where they come from.

    Parameters
    ----------
    name : str, optional
        One dataset; by default all.

    Returns
    -------
    pandas.DataFrame or pandas.Series
        By name: `kind` (real or simulated), `rows`, `description` and `source`.

    Examples
    --------
    The real datasets, and their sizes:

    >>> import bvreliability as bvr
    >>> bvr.datasets.describe().query("kind == 'real'")["rows"].to_dict()
    {'retinopathy': 197, 'uefa': 37}
    """
    table = pd.read_csv(_FOLDER / "sources.csv", index_col="name")
    return table if name is None else table.loc[one_of("name", name, list(table.index))]


def load(name: str) -> pd.DataFrame:
    """Load a dataset.

    Parameters
    ----------
    name : str
        One of those that `describe` lists.

    Returns
    -------
    pandas.DataFrame
        One row per system, with `time1`, `time2`, `status1` and `status2`. The simulated
        "pumps" is a `history` instead, of the log "pumps_events" and "pumps_systems".

    Examples
    --------
    Far fewer treated eyes (1) than untreated eyes (2) lost their vision:

    >>> import bvreliability as bvr
    >>> bvr.datasets.load("retinopathy")[["status1", "status2"]].sum().to_dict()
    {'status1': 54, 'status2': 101}
    """
    if (name := str(describe(name).name)) == "pumps":
        return history(load("pumps_events"), load("pumps_systems"))
    return pd.read_csv(_FOLDER / f"{name}.csv")
