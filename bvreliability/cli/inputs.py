"""Reading a command's data file into a frame, a formula and a model's keywords."""

import builtins
import keyword
import re
import unicodedata
from argparse import Namespace
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from bvreliability.cli import outputs
from bvreliability.cli.data_options import flag, given
from bvreliability.data.covariates.expressions import value_names
from bvreliability.data.logs.ages import ages
from bvreliability.data.logs.first_failures import first_failures
from bvreliability.data.logs.history import history
from bvreliability.data.logs.pairing import pair
from bvreliability.data.responses import START_END, Columns, select_columns
from bvreliability.data.spells import is_history
from bvreliability.errors import DataError
from bvreliability.io.columns import (
    LINES,
    STATUSES,
    TIMES,
    find_column,
    require_column,
    split_marks,
    unit_length,
)
from bvreliability.io.files import read_numbered

_FILE_OPTIONS = ("sheet", "encoding", "delimiter", "decimal", "thousands", "header", "max_bytes")
_COLUMN_OPTIONS = ("times", "status", "censored", "upper")
_MODEL_OPTIONS = ("entry", "freq_weights", "masked", "resolution", "window", "time_unit", "missing")
_STATUS_OPTIONS = ("status", "censored", "upper", "complete", "interval2")
# For each kind of log: the options that ask for it, then the others that it takes.
_EVENT_COLUMNS = ("down", "up", "planned", "end", "age1", "age2")
_LOG_OPTIONS = {
    "repairs": (
        ("systems", "systems_sheet", "systems_header", *_EVENT_COLUMNS),
        ("pair", "components", "start", "as_of", "dayfirst", "origin"),
    ),
    "dates": (("start", "failed", "as_of", "dayfirst", "origin"), ()),
    "causes": (("cause", "causes", "working", "both", "unknown"), ("time",)),
    "components": (
        ("pair", "components"),
        ("time", "start", "dayfirst", "origin", *_STATUS_OPTIONS),
    ),
}

#: A frame with one row for each system, and the keywords that a model needs for it.
_Reshaped = tuple[pd.DataFrame, dict[str, Any]]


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
    data = read_numbered(arguments.file, **given(arguments, _FILE_OPTIONS))
    keywords, components = given(arguments, _MODEL_OPTIONS), None
    if (log := _reshape_log(data, arguments)) is None:
        columns = given(arguments, _COLUMN_OPTIONS)
        if arguments.complete or arguments.interval2:
            columns["status"] = START_END if arguments.interval2 else None
    else:
        data, needed = log
        components = [_component_name(x) for x in data.attrs.get("components", ())] or None
        columns = {name: needed.pop(name) for name in _COLUMN_OPTIONS if name in needed}
        keywords |= needed
    if arguments.no_upper:
        columns["upper"] = (None, None)
    if arguments.write_data is not None:
        outputs.write_text(arguments.write_data, outputs.as_csv(data))
    if is_history(data) and (others := [*columns, *keywords.keys() & {"entry", "masked"}]):
        raise ValueError(f"{flag(others[0])} does not go with a history of repairs. Leave it out.")
    if arguments.formula is None:
        return Input(data, None, keywords | columns, components)
    data = _rename_for_formula(arguments.formula, data)
    formula = _with_left_side(arguments.formula, data, columns, keywords)
    return Input(data, formula, keywords | {"eval_env": {"np": np}}, components)


def _component_name(label: Any) -> str:
    return " or ".join(label) if isinstance(label, list) else str(label)


def _rename_for_formula(formula: str, data: pd.DataFrame) -> pd.DataFrame:
    """Let a formula find a column in another case or spacing, as the column options do."""
    try:
        sides = patsy.ModelDesc.from_formula(formula)
        terms = sides.lhs_termlist + sides.rhs_termlist
        codes = [factor.code for term in terms for factor in term.factors]
        names = value_names(codes, {"np": np})
    except (patsy.PatsyError, SyntaxError):  # the model explains these
        return data
    known = {*data.columns, *vars(builtins), *patsy.builtins.__all__, "np"}
    renames = {}
    for name in names:
        column = None if name in known else find_column(data, name)
        if column is not None and column.name not in names:
            renames[column.name] = name
    return data.rename(columns=renames)


def has_left_side(formula: str | None) -> bool:
    """Tell whether a formula has a left side."""
    left, tilde, _ = (formula or "").partition("~")
    return bool(tilde and left.strip())


def _with_left_side(text: str, data: pd.DataFrame, columns: dict[str, Any], keywords: Any) -> str:
    """Give a formula the left side that the column options describe."""
    if has_left_side(text):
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
    used += [
        n for name in ("entry", "freq_weights", "masked") for n in np.ravel(keywords.get(name))
    ]
    times, status = columns.get("times", TIMES), columns.get("status", STATUSES)
    pair = select_columns(data, times, status, columns.get("censored"), columns.get("upper"), used)
    marks = any(split_marks(source.time)[1].any() for source in pair)
    return f"{' + '.join(_survival_term(source, marks) for source in pair)} {right.lstrip()}"


def _survival_term(source: Columns, marks: bool) -> str:
    def quoted(column: pd.Series) -> str:
        name = str(column.name)
        # Python respells bare names: a micro sign becomes the Greek letter.
        bare = name.isidentifier() and unicodedata.is_normalized("NFKC", name)
        return name if bare and not keyword.iskeyword(name) else f"Q({name!r})"

    parts = [quoted(source.time)]
    if source.status is not None:
        parts.append("censored=" * source.reverse + quoted(source.status))
    elif source.stated == "complete" and not marks:  # marks on the times hold, as without a formula
        parts.append("1")
    if source.upper is not None or source.no_upper:
        parts.append(f"upper={None if source.upper is None else quoted(source.upper)}")
    if source.stated == START_END:
        parts.append(f'type="{START_END}"')
    return f"Surv({', '.join(parts)})"


def _reshape_log(log: pd.DataFrame, arguments: Namespace) -> _Reshaped | None:
    """Reshape a log into one row for each system; return None if the file is not a log."""
    kinds = [kind for kind, (selecting, _) in _LOG_OPTIONS.items() if given(arguments, selecting)]
    if arguments.pair is not None and arguments.start is not None and "repairs" not in kinds:
        kinds.reverse()  # the starts are then those of the components' rows
    if not kinds:
        if arguments.time is not None:
            raise ValueError("--time is for --causes or --pair. Name two columns with --times.")
        return None
    selecting, optional = _LOG_OPTIONS[kinds[0]]
    log_options = [name for kind in _LOG_OPTIONS.values() for names in kind for name in names]
    for name in given(arguments, [*log_options, "times"]):
        if name not in selecting + optional:
            selector = next(iter(given(arguments, selecting)))
            raise ValueError(
                f"{flag(name)} does not go with {flag(selector)}, which reads a log of "
                f"{kinds[0]}. Leave one of them out."
            )
    readers = {"dates": _date_log, "causes": _cause_log, "components": _component_log}
    return (readers | {"repairs": _repair_log})[kinds[0]](log, arguments)


def _repair_log(log: pd.DataFrame, arguments: Namespace) -> _Reshaped:
    if arguments.systems is None:
        history(log)  # raises, and says why
    keywords = given(arguments, (*_EVENT_COLUMNS, "start", "as_of", "dayfirst", "origin"))
    for name in {"start", "as_of"} & set(keywords):
        if len(keywords[name]) > 1:
            raise ValueError(f"With --systems, {flag(name)} takes one value.")
        keywords[name] = keywords[name][0]
    keywords |= dict(zip(("system", "component"), arguments.pair or (), strict=False))
    systems = _read_systems(arguments)
    return history(
        log, systems, components=arguments.components, unit=arguments.time_unit, **keywords
    ), {}


def _read_systems(arguments: Namespace) -> pd.DataFrame:
    """Read the table of systems. It has its own sheet and header, and shares the other options."""
    if arguments.systems == arguments.file == "-":
        raise ValueError("Only one of the two tables can come from standard input.")
    options = given(arguments, _FILE_OPTIONS)
    options |= {"sheet": arguments.systems_sheet, "header": arguments.systems_header}
    try:
        return read_numbered(arguments.systems, **options)
    except DataError as error:
        message = re.sub(r", or, if there is none, the names .*\]", "", str(error))
        message = re.sub(r"\b(sheet|header)=(\d*)", _as_systems_option, message)
        raise DataError(f"In the file of --systems: {message}") from None


def _as_systems_option(mention: re.Match[str]) -> str:
    return f"--systems-{mention[1]} {mention[2]}".rstrip()


def _date_log(log: pd.DataFrame, arguments: Namespace) -> _Reshaped:
    keywords = given(arguments, _LOG_OPTIONS["dates"][0])
    for name in {"start", "as_of"} & set(keywords):
        if len(keywords[name]) > 2:
            raise ValueError(f"{flag(name)} takes one value, or a column for each component.")
        if len(keywords[name]) == 1:
            keywords[name] = keywords[name][0]
    if arguments.time_unit is not None:
        unit_length(arguments.time_unit)  # so that a mistake names this option
    table = ages(log, unit=arguments.time_unit, **keywords)
    return table, {"time_unit": table.attrs["time_unit"][0]} if "time_unit" in table.attrs else {}


def _cause_log(log: pd.DataFrame, arguments: Namespace) -> _Reshaped:
    keywords = given(arguments, ("time", *_LOG_OPTIONS["causes"][0]))
    if "causes" in keywords:
        labels = require_column(log, keywords.get("cause", "cause"), "cause")
        in_file = {str(label).strip().casefold() for label in labels.unique()}
        keywords["causes"] = [
            word if word.casefold() in in_file or "," not in word else word.split(",")
            for word in keywords["causes"]
        ]
    if "unknown" in keywords and arguments.masked not in (None, "masked"):
        raise ValueError("--unknown says which rows are masked. Leave out --masked.")
    return first_failures(log, **keywords), {"masked": "masked"} if "unknown" in keywords else {}


def _component_log(log: pd.DataFrame, arguments: Namespace) -> _Reshaped:
    if arguments.pair is None:
        raise ValueError("--components needs --pair, with the system and component columns.")
    if arguments.interval2 and arguments.upper is None:
        raise ValueError("--interval2 needs the column of ends. Name it with --upper.")
    keywords = {name: values[0] for name, values in given(arguments, _STATUS_OPTIONS[:3]).items()}
    keywords |= given(arguments, ["time"])
    if arguments.start is not None:
        if len(arguments.start) > 1 or arguments.entry is not None:
            raise ValueError("With --pair, --start takes one column, and stands in for --entry.")
        keywords |= {"start": arguments.start[0], "unit": arguments.time_unit}
        keywords |= given(arguments, ["dayfirst", "origin"])
    if arguments.complete or arguments.interval2:
        keywords["status"] = START_END if arguments.interval2 else None
    if arguments.components is not None:
        keywords["components"] = _match_labels(log, arguments.pair[1], arguments.components)
    if isinstance(arguments.entry, str):
        systems = require_column(log, arguments.pair[0], "system")
        if require_column(log, arguments.entry, "entry").groupby(systems).nunique().max() > 1:
            keywords["entry"] = arguments.entry
    # The lines go through the pairing as a column, so that messages can still name them.
    line = "line"
    while any(find_column(log, line + end) is not None for end in ("", "1", "2")):
        line += "s"
    wide = pair(log.assign(**{line: log.index}), *arguments.pair, **keywords)
    lines = zip(wide.pop(f"{line}1"), wide.pop(f"{line}2"), strict=True)
    wide.index = pd.Index([f"{min(numbers)} and {max(numbers)}" for numbers in lines], name=LINES)
    return wide, {name: (f"{name}1", f"{name}2") for name in ("upper", "entry") if name in keywords}


def _match_labels(log: pd.DataFrame, column: str, words: Sequence[str]) -> list[Any]:
    """Match typed words to the column's labels, which may be numbers."""
    labels = require_column(log, column, "component").dropna().unique().tolist()
    by_text = {f"{label:.15g}": label for label in labels if isinstance(label, float)}
    by_text |= {str(label): label for label in labels}
    return [by_text.get(word, word) for word in words]
