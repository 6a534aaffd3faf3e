"""The options that say how to read a data file. `--help` waits for whatever is imported here."""

import argparse
from collections.abc import Iterable
from typing import Any

_PAIR: dict[str, Any] = {"nargs": 2, "metavar": ("COL1", "COL2")}
_SWITCH: dict[str, Any] = {"action": "store_true", "default": None}


def given(arguments: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Return, by name, those of the named options that the user gave."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def flag(name: str) -> str:
    """Spell a Python keyword as an option: max_bytes gives --max-bytes."""
    return "--" + name.replace("_", "-")


def add_data_options(command: argparse.ArgumentParser, paired: bool) -> None:
    """Add the file and all that says how to read it; `paired` if it has a row per component."""
    command.add_argument(
        "file", metavar="FILE", help="a CSV, TSV or xlsx file, or - for standard input"
    )
    command.add_argument(
        "--plot", metavar="FILE", help="draw the data and the fit: .png, .svg or .pdf"
    )
    command.add_argument(
        "--write-data", metavar="FILE", help="write the data, as read and reshaped, as CSV"
    )
    _add_columns(command, {"nargs": 1, "metavar": "COL"} if paired else _PAIR)
    _add_logs(command)
    _add_reading(command)


def _add_columns(command: argparse.ArgumentParser, arity: dict[str, Any]) -> None:
    """Add the column options. `arity` says whether a status takes one column or two."""
    columns = command.add_argument_group("columns")
    columns.add_argument("--times", **_PAIR, help="default: time1 time2")
    status = columns.add_mutually_exclusive_group()
    status.add_argument("--status", **arity, help="1 means failed (default: status1 status2)")
    status.add_argument("--censored", **arity, help="1 means still working")
    status.add_argument("--complete", **_SWITCH, help="everything failed")
    status.add_argument(
        "--interval2", **_SWITCH, help="--times are starts, --upper ends; a blank end is a survivor"
    )
    upper = columns.add_mutually_exclusive_group()
    upper.add_argument("--upper", **arity, help="where filled, the failure lies in (time, upper]")
    upper.add_argument("--no-upper", **_SWITCH, help="no column holds upper ends")
    entry = columns.add_mutually_exclusive_group()
    entry.add_argument(
        "--entry", metavar="COL", help="the age at which each system came under observation"
    )
    entry.add_argument(
        "--entries",
        dest="entry",
        **_PAIR,
        help="each component's own age at that moment (default: entry1 entry2)",
    )
    entry.add_argument(
        "--no-entry",
        dest="entry",
        action="store_false",
        default=None,
        help="do not read entry1 and entry2",
    )
    columns.add_argument(
        "--masked", metavar="COL", help="1 means it is unknown which component failed"
    )
    columns.add_argument("--freq-weights", metavar="COL", help="the number of systems in each row")
    columns.add_argument("--formula", help="'~ age + type', or a whole formula; it runs as code")
    columns.add_argument(
        "--resolution", type=float, metavar="H", help="the step to which times are rounded"
    )
    columns.add_argument(
        "--window", type=float, metavar="W", help="failures at most W apart count as one event"
    )
    columns.add_argument(
        "--time-unit", "--unit", metavar="UNIT", help="for durations and dates: h, D, W and so on"
    )
    columns.add_argument(
        "--missing", choices=["raise", "drop"], help="default: raise, or drop with a formula"
    )


def _add_logs(command: argparse.ArgumentParser) -> None:
    dates = command.add_argument_group("a log of dates (ages are in days, or in --time-unit)")
    dates.add_argument(
        "--start", nargs="+", metavar="COL", help="dates into service; one column, or one for each"
    )
    dates.add_argument("--failed", **_PAIR, help="dates of failure; a blank is a survivor")
    dates.add_argument(
        "--as-of",
        nargs="+",
        metavar="WHEN",
        help="when survivors were last seen: a date, a column, or a column for each",
    )
    order = dates.add_mutually_exclusive_group()
    order.add_argument("--dayfirst", **_SWITCH, help="03/04/2024 is in April")
    order.add_argument(
        "--monthfirst",
        dest="dayfirst",
        action="store_false",
        default=None,
        help="03/04/2024 is in March",
    )
    dates.add_argument("--origin", metavar="DATE", help="the date from which numbers count days")

    causes = command.add_argument_group("a log of first failures ('' is a blank label)")
    causes.add_argument(
        "--time", metavar="COL", help="the age, here and for --pair (default: time)"
    )
    causes.add_argument("--cause", metavar="COL", help="what happened then (default: cause)")
    causes.add_argument(
        "--causes",
        nargs=2,
        metavar=("LABEL1", "LABEL2"),
        help="the failure of each component; join several labels with commas",
    )
    labels: dict[str, Any] = {"nargs": "+", "metavar": "LABEL"}
    causes.add_argument("--working", **labels, help="a survivor (default: words like suspended)")
    causes.add_argument("--both", **labels, help="a failure of both at once")
    causes.add_argument("--unknown", **labels, help="a failure of one, not known which")

    events = command.add_argument_group(
        "a log of repairs",
        "--pair names the columns of the system and the component, and --start that of each\n"
        "record's start. --as-of, --components and the options for dates apply too.",
    )
    events.add_argument(
        "--systems",
        metavar="FILE",
        help="a table of all the systems; the main FILE then has their events",
    )
    events.add_argument("--systems-sheet", metavar="SHEET", help="as --sheet, for that table")
    events.add_argument(
        "--systems-header", type=int, metavar="LINE", help="as --header, for that table"
    )
    for option, text in (
        ("down", "when a component went down"),
        ("up", "when it was restored"),
        ("planned", "1 or 'planned' marks planned work"),
        ("end", "the end of each system's record"),
        ("age1", "component 1's age when the record starts"),
        ("age2", "component 2's age when the record starts"),
    ):
        events.add_argument(flag(option), metavar="COL", help=f"{text} (default: {option})")

    rows = command.add_argument_group(
        "a log with a row per component (--status, --censored, --upper and --start take one column)"
    )
    rows.add_argument(
        "--pair", nargs=2, metavar=("SYSTEM", "COMPONENT"), help="the columns that identify a row"
    )
    rows.add_argument(
        "--components", nargs=2, metavar=("LABEL1", "LABEL2"), help="default: in sorted order"
    )


def _add_reading(command: argparse.ArgumentParser) -> None:
    reading = command.add_argument_group(
        "reading the file (each is detected where the file settles it)"
    )
    reading.add_argument("--sheet", help="a workbook's sheet, by name")
    reading.add_argument("--encoding", help="such as cp1252 or cp949")
    reading.add_argument("--delimiter", help="such as ';' or tab")
    reading.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    reading.add_argument("--thousands", metavar="MARK", help="the thousands separator")
    header = reading.add_mutually_exclusive_group()
    header.add_argument(
        "--header", type=int, metavar="LINE", help="the header's line number, from 1"
    )
    header.add_argument(
        "--names", dest="header", nargs="+", metavar="NAME", help="for a file with no header"
    )
    reading.add_argument(
        "--max-bytes", type=int, metavar="N", help="the size limit (default: 1 GiB)"
    )
