"""From the data options to a frame, a formula and a model's keywords."""

import builtins
import keyword
import re
from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from bvreliability.cli import logs, outputs
from bvreliability.cli.data_options import given
from bvreliability.data.covariates.names import value_names
from bvreliability.data.responses import START_END, Columns, select_columns
from bvreliability.io.columns import STATUSES, TIMES, find_column, split_marks
from bvreliability.io.files import read_numbered

_READING = ("sheet", "encoding", "delimiter", "decimal", "thousands", "header", "max_bytes")
_COLUMNS = ("times", "status", "censored", "upper")
_KEYWORDS = ("entry", "freq_weights", "masked", "resolution", "time_unit", "missing")


class Input(NamedTuple):
    """What a model is built from. The frame's rows are labelled by their lines in the file."""

    data: pd.DataFrame
    formula: str | None
    keywords: dict[str, Any]
    #: What a log calls components 1 and 2.
    components: list[str] | None


def read_input(arguments: Namespace) -> Input:
    """Read the file, reshape it if it is a log, and write it out again if that was asked for."""
    outputs.check_targets(arguments)
    data = read_numbered(arguments.file, **given(arguments, _READING))
    keywords, components = given(arguments, _KEYWORDS), None
    if (log := logs.reshaped(data, arguments)) is None:
        columns = given(arguments, _COLUMNS)
        if arguments.complete or arguments.interval2:
            columns["status"] = START_END if arguments.interval2 else None
    else:
        data, needed = log
        components = [_spelt(label) for label in data.attrs["components"]]
        columns = {name: needed.pop(name) for name in _COLUMNS if name in needed}
        keywords |= needed
    if arguments.no_upper:
        columns["upper"] = (None, None)
    if arguments.write_data is not None:
        outputs.write_text(arguments.write_data, outputs.as_csv(data))
    if arguments.formula is None:
        return Input(data, None, keywords | columns, components)
    data = _spelt_as_in(arguments.formula, data)
    formula = _formula(arguments.formula, data, columns, keywords)
    return Input(data, formula, keywords | {"eval_env": {"np": np}}, components)


def _spelt(label: Any) -> str:
    return " or ".join(label) if isinstance(label, list) else str(label)


def _spelt_as_in(formula: str, data: pd.DataFrame) -> pd.DataFrame:
    """Let a formula find a column in another case or spacing, as the column options do."""
    try:
        sides = patsy.ModelDesc.from_formula(formula)
        codes = [
            one.code for term in sides.lhs_termlist + sides.rhs_termlist for one in term.factors
        ]
        names = value_names(codes, {"np": np})
    except (patsy.PatsyError, SyntaxError):  # the model explains these
        return data
    known = {*data.columns, *vars(builtins), *patsy.builtins.__all__, "np"}
    found = {name: find_column(data, name) for name in names if name not in known}
    return data.rename(
        columns={
            column.name: name
            for name, column in found.items()
            if column is not None and column.name not in names
        }
    )


def names_own_columns(formula: str | None) -> bool:
    """Tell whether a formula has a left side."""
    left, tilde, _ = (formula or "").partition("~")
    return bool(tilde and left.strip())


def _formula(text: str, data: pd.DataFrame, columns: dict[str, Any], keywords: Any) -> str:
    """Give a formula the left side that the column options describe."""
    if names_own_columns(text):
        if columns:
            raise ValueError(
                "The formula names its own columns. Give only its right side, or leave out the "
                "column options."
            )
        return text
    right = text if "~" in text else f"~ {text}"
    if not columns:
        return right
    used = [name for name in data if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", right)]
    used += [keywords.get(name) for name in ("entry", "freq_weights", "masked")]
    times, status = columns.get("times", TIMES), columns.get("status", STATUSES)
    pair = select_columns(data, times, status, columns.get("censored"), columns.get("upper"), used)
    marks = any(split_marks(one.time)[1].any() for one in pair)
    return f"{' + '.join(_survival_term(one, marks) for one in pair)} {right.lstrip()}"


def _survival_term(one: Columns, marks: bool) -> str:
    def quoted(column: pd.Series) -> str:
        name = str(column.name)
        return name if name.isidentifier() and not keyword.iskeyword(name) else f"Q({name!r})"

    parts = [quoted(one.time)]
    if one.status is not None:
        parts.append("censored=" * one.reverse + quoted(one.status))
    elif one.stated == "complete" and not marks:  # marks on the times hold, as without a formula
        parts.append("1")
    if one.upper is not None or one.no_upper:
        parts.append(f"upper={None if one.upper is None else quoted(one.upper)}")
    if one.stated == START_END:
        parts.append(f'type="{START_END}"')
    return f"Surv({', '.join(parts)})"
