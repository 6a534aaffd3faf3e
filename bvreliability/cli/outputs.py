"""Pictures, JSON and files, none of which may replace the input."""

import json
import math
import os
import sys
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bvreliability._util import atomic_write, real_path, writable_path
from bvreliability.cli.data_options import flag, given
from bvreliability.io.columns import is_text
from bvreliability.io.plain_text import escape_formula
from bvreliability.results.mle import Results
from bvreliability.results.repaired_results import RepairResults

_PICTURES = ("png", "svg", "pdf")
#: Endings that promise something other than comma-separated text.
NOT_CSV = (".xlsx", ".xls", ".tsv")


def check_targets(arguments: Namespace) -> None:
    """Refuse, before any work is done, output files that are the input, misnamed or protected."""
    targets = given(
        arguments, [name for name in ("plot", "write_data", "output") if name in arguments]
    )
    if len({real_path(path) for path in targets.values()}) < len(targets):
        raise ValueError("Two outputs have the same name. Give each its own.")
    for name, path in targets.items():
        if any(_is_input(path, source) for source in (arguments.file, arguments.systems) if source):
            raise ValueError(f"{flag(name)} would overwrite the input file. Choose another name.")
    if (path := arguments.plot) is not None and Path(path).suffix[1:].lower() not in _PICTURES:
        raise ValueError(f"--plot needs a name ending in .png, .svg or .pdf; got {path!r}.")
    path = targets.get("output")
    if path is not None and Path(path).suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"--output needs a name ending in .html; got {path!r}.")
    if (path := arguments.write_data) is not None:
        ending = Path(path).suffix.lower()
        if path == "-" or ending in NOT_CSV or ending[1:] in _PICTURES:
            raise ValueError(f"--write-data needs the name of a CSV file; got {path!r}.")
    for path in targets.values():
        writable_path(path)


def _is_input(path: str, source: str) -> bool:
    with suppress(OSError, ValueError, AttributeError):
        stat = os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(real_path(source))
        return os.path.samestat(stat, os.stat(real_path(path)))
    return False


def as_csv(data: pd.DataFrame) -> str:
    """Return a frame as text that `read_data` reads back to the last digit."""
    table = data.rename(columns=_as_cell)
    for name in [name for name, column in table.items() if is_text(column)]:
        table[name] = table[name].astype(object).map(_as_cell, na_action="ignore")
    return table.to_csv(index=False, lineterminator="\n")


def _as_cell(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    # A return on its own would not be quoted, and would start a new row.
    return escape_formula(value.replace("\r\n", "\n").replace("\r", "\n"))


def write_text(path: str, text: str) -> None:
    """Write a file that appears only once it is complete."""
    with atomic_write(path) as stream:
        stream.write(text.encode())


def draw(result: Results, system: str, path: str | None) -> None:
    """Draw the data and the fit to a file, if one is named."""
    if path is None:
        return
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise ImportError("--plot needs matplotlib. Install the package's `plot` extra.") from error
    figure = Figure(figsize=(11.5, 4.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    if isinstance(result, RepairResults):
        result.plot_diagnostics([left, right])
    else:
        result.plot_pairs(left)
        left.legend(loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False, borderaxespad=0)
        result.plot_reliability(system=system, ax=right)
    figure.suptitle(type(result.model).__name__)
    with atomic_write(path) as stream:
        figure.savefig(stream, format=Path(path).suffix[1:].lower(), dpi=130)


def _strict(value: Any) -> Any:
    """Make a value valid JSON: NaN becomes null, and an infinity the string "Infinity"."""
    if isinstance(value, dict):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_strict(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return None
    return ("Infinity" if value > 0 else "-Infinity") if value in (math.inf, -math.inf) else value


def as_json(content: dict[str, Any]) -> str:
    """Return one object in strict JSON."""
    return json.dumps(_strict(content), allow_nan=False, indent=2) + "\n"
