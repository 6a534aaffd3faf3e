"""The contents of a summary."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bvreliability._util import Array
from bvreliability.data.records import PATTERNS
from bvreliability.estimation.layout import Layout
from bvreliability.inference.fit import Fit
from bvreliability.inference.intervals.choice import SIDES, BoundedQuantity, IntervalMethod
from bvreliability.inference.prediction import derived
from bvreliability.inference.prediction.quantities import heavy_tail
from bvreliability.results.requests import typical_design, typical_mttf
from bvreliability.results.summary.text_tables import TextTable, number

_INTERVALS = {
    "log": "Wald, on the log scale for positive parameters",
    "wald": "Wald, symmetric",
    "profile": "profile likelihood",
    "adjusted": "profile likelihood, adjusted for few failures",
    "bootstrap": "bootstrap percentiles",
}
SYSTEMS = ("parallel", "series")
WITH_COVARIATES = "Parameters are at covariates 0; the MTTF is at the covariates' means."


def data_tables(
    model: Any, yname: str | None, left: Sequence[Sequence[str]], right: Sequence[Sequence[str]]
) -> list[TextTable]:
    """Return the model's facts and the fit's side by side, and then the failure patterns."""
    options = model._options
    facts = [("Components 1, 2:", yname or ", ".join(model._labels)), ("Systems:", str(model.nobs))]
    facts += [(f"{name}:", text) for name, text in model._layout.family.describe().items()]
    shown = {"Resolution:": options["resolution"], "Time unit:": options["time_unit"]}
    if options["window"] is not None:
        shown |= {"Window:": options["window"], "Close pairs:": str(model._facts["close_pairs"])}
    if options["unknown_time"] != "exact":
        shown["Unknown times at p:"] = ", ".join(map(number, options["unknown_time"]))
    facts += [(label, v if isinstance(v, str) else number(v)) for label, v in shown.items() if v]
    columns = [[*facts, *left], list(right)]
    for column in columns:
        column += [("", "")] * (max(map(len, columns)) - len(column))
    rows = [[*first, " ", *second] for first, second in zip(*columns, strict=True)]
    return [TextTable(rows, None, "lrllr"), patterns_table(model)]


def patterns_table(model: Any) -> TextTable:
    """Count the systems by what failed, or a history's events by their kind."""
    if events := model._facts.get("events"):
        return TextTable([[name, str(count)] for name, count in events], ["Event", "count"], "lr")
    rows = [
        [name, str(count), f"{count / model.nobs:.1%}"]
        for name, count in zip(PATTERNS, model._facts["patterns"], strict=True)
        if count or name != "both, order unknown"
    ]
    if masked := model.nobs - sum(model._facts["patterns"]):
        rows.insert(
            -1, ["masked: which is which unknown", str(masked), f"{masked / model.nobs:.1%}"]
        )
    return TextTable(rows, ["Failure pattern", "systems", "share"], "lrr")


def estimates_table(
    title: str,
    names: Sequence[str],
    columns: dict[str, Any],
    limits: Array,
    alpha: float,
    side: str = "both",
) -> TextTable:
    """List estimates with their limits."""
    values = np.column_stack([*columns.values(), limits])
    rows = [[name, *map(number, row)] for name, row in zip(names, values, strict=True)]
    below, above = (alpha / len(SIDES[side]) * (end in SIDES[side]) for end in (-1, 1))
    header = [title, *columns, f"[{below:g}", f"{1 - above:g}]"]
    return TextTable(rows, header, "l" + "r" * (len(header) - 1))


def parameter_tables(
    layout: Layout,
    names: Sequence[str],
    columns: dict[str, Any],
    tests: dict[str, Any],
    limits: Array,
    alpha: float,
    side: str = "both",
) -> list[TextTable]:
    """List the family's parameters, and then any coefficients, which also get the `tests`."""
    k, tables = len(layout.base), []
    parts = ("Parameter", slice(k), columns), ("Coefficient", slice(k, None), columns | tests)
    for title, rows, shown in parts:
        if names[rows]:
            cells = {heading: np.asarray(column)[rows] for heading, column in shown.items()}
            tables.append(estimates_table(title, names[rows], cells, limits[rows], alpha, side))
    return tables


def mean_lives(model: Any, fit: Fit, choice: IntervalMethod) -> dict[str, BoundedQuantity]:
    """Return the MTTF of each of `SYSTEMS`, with limits that are stored with the fit."""
    return {name: BoundedQuantity(fit, typical_mttf(model, name), choice, name) for name in SYSTEMS}


def weibull_scales(fit: Fit, choice: IntervalMethod) -> dict[str, BoundedQuantity]:
    """Return the scales at the covariates' means, with limits that are stored with the fit.

    There are none unless the unit of the rates depends on a shape, which makes them unreadable.
    """
    layout, design = fit.layout, typical_design(fit.layout)
    return {
        name: BoundedQuantity(fit, derived.Derived.of(layout, design, name), choice, name)
        for name in (derived.names(layout.family) if layout.family.exponents else [])
        if name.startswith("scale")
    }


def interval_note(method: str) -> str:
    """Name the method of the parameters' limits."""
    return f"Intervals: {_INTERVALS[method]}."


def lives_and_notes(
    model: Any,
    fit: Fit,
    choice: IntervalMethod,
    parameter_method: str,
    parameter_note: str | None,
    alpha: float,
    side: str,
) -> tuple[list[TextTable], list[str]]:
    """Return the tables of the scales and the MTTF, and the notes on all the estimates."""
    notes = [interval_note(parameter_method)]
    if fit.layout.blocks:
        notes.append(WITH_COVARIATES)
    scales, lives = weibull_scales(fit, choice), mean_lives(model, fit, choice)
    tables = []
    for title, figures in (("Scale", scales), ("MTTF", lives)):
        if figures:
            cells = np.vstack([figure.table(alpha, side) for figure in figures.values()])
            columns = {"estimate": cells[:, 0], "std err": cells[:, 1]}
            tables.append(estimates_table(title, list(figures), columns, cells[:, 2:], alpha, side))
    if model._facts.get("own_ages"):
        notes.append(
            "The components entered at ages of their own. The MTTF is that of two new ones; for "
            "the life that remains at given ages, predict with age=(a1, a2)."
        )
    if scales:
        where = ", at the covariates' means" * bool(fit.layout.blocks)
        notes.append(f"A scale is a characteristic life while both work, without shocks{where}.")
    mttf = lives["parallel"]
    notes += filter(None, [heavy_tail(fit, mttf.delta.quantity, mttf.delta.value)])
    notes += filter(None, model._facts.get("on_model", ()))
    fallbacks = [figure.choice.note for figure in (mttf, *scales.values())]
    notes += dict.fromkeys(filter(None, [parameter_note, *fallbacks]))
    if mttf.choice.method == "delta" and parameter_method != "log":
        notes.append("The MTTF's interval is by the delta method on the log scale.")
    if fit.optimum.location_error is not None:
        notes.append("mu is not normal: its interval comes from the likelihood, and it has no z.")
    return tables, notes


def closing_notes(model: Any, warnings: Sequence[str]) -> list[str]:
    """Return what was assumed in reading the data, and then the warnings."""
    assumptions = [text for text in model._assumptions if text not in warnings]
    return assumptions + [f"Warning: {text}" for text in warnings]
