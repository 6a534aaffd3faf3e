"""The library's messages, reworded to name options in place of Python keywords."""

import re
from argparse import Namespace
from dataclasses import astuple

from bvreliability.cli.data_options import flag
from bvreliability.cli.inputs import has_left_side
from bvreliability.data import unused_columns

_REMEDIES = unused_columns.Remedies(
    status="--status COL1 COL2 if 1 means failed, or with --censored COL1 COL2 if 1 means still "
    "working",
    complete="pass --complete",
    upper="--upper COL1 COL2",
    exact="pass --no-upper",
    start_end="pass --interval2",
)
_PHRASES = {
    "ages(frame, start=..., failed=(..., ...), as_of=...)": "--start, --failed and --as-of",
    "the dates themselves to ages()": "the dates themselves with --start and --failed",
    'header=["time1", "time2"]': "--names time1 time2",
    "Give one name for each column in header=": "Give one name for each column in --names",
    "read_data() reads decimal commas in files": "for decimal commas, pass --decimal ,",
    "MarshallOlkinType1, FreundShock, BVGE or ": "marshall-olkin, freund-shock, bvge, or "
    "dependent-pair with ",
    "right one with times=.": "right one with --times, or read a log with --start, --causes or "
    "--pair.",
    "RepairablePair or analyze": "the model repairable-pair, or analyze",
    "Read it with history(events, systems)": "Give the table of systems with --systems",
    "history needs a table": "--systems FILE is needed: a table",
    "Use FreundCensored": "Use the model freund",
    "use fit_bayes": "use Python's fit_bayes",
    "see test_mechanism": "see Python's test_mechanism",
    " Raise maxiter or leave method out.": " Try a simpler model.",
    'method="bootstrap"': "Python's bootstrap test",
    'method="lr" or "bootstrap"': "Python's likelihood-ratio or bootstrap test",
    "system=, component=": "--pair",
}
# Keywords whose options have other names, or stand for one value.
_RENAMED = {
    "status=None": "--complete",
    'status="interval2"': "--interval2",
    "upper=(None, None)": "--no-upper",
    "dayfirst=True": "--dayfirst",
    "dayfirst=False": "--monthfirst",
    "dayfirst=": "--dayfirst or --monthfirst",
    "identical=True": "--identical",
    "entry=False": "--no-entry",
    "standby=False": "--no-standby",
    'standby="component1"': "--backup component1",
    'standby="component2"': "--backup component2",
}
_DESTINATIONS = {"unit": "time_unit", "component": "pair"}
_KEYWORDS = (
    "times|status|censored|upper|entry|masked|freq_weights|resolution|time_unit|missing|sheet|"
    "encoding|delimiter|decimal|thousands|header|max_bytes|start|failed|as_of|unit|dayfirst|origin|time|"
    "cause|causes|working|both|unknown|system|component|components|baseline|dependence|"
    "load_effect|identical|unknown_time|models|window|standby|age|"
    "down|up|planned|end|age1|age2|repair|downtime|replace_at"
)
_VALUE = r"""\([^()]*\)|"[^"]*"|'[^']*'|\w+(?:[.+-]\w+)*"""
# The user's own text is quoted, and a formula's keywords are in a call: both are passed over.
_MENTION = re.compile(
    rf"""(?<![\w.])\w+\([^()]*\)|(?<!\w)'[^']*'|(?<!\w)"[^"]*"|"""
    rf"(?<![\w-])(?P<name>{_KEYWORDS})=(?!=)(?P<value>{_VALUE})?"
)
_HISTORY = "history(events, systems)"
_SUBJECT = re.compile(rf"^({_KEYWORDS}|n)(?= must )")
_RECODING = re.compile(r"use df\[.+?\] == 2")


def reworded(message: str, arguments: Namespace) -> str:
    """Return a message with remedies that can be typed at the command line."""
    in_python = [unused_columns.KEYWORDS]
    if not has_left_side(getattr(arguments, "formula", None)):
        in_python.append(unused_columns.FORMULA)
    for remedies in in_python:
        for old, new in zip(astuple(remedies), astuple(_REMEDIES), strict=True):
            message = message.replace(old, new)
    for old, new in _PHRASES.items():
        message = message.replace(old, new)
    message = message.replace(
        _HISTORY, "--systems FILE" if "systems" in arguments else f"Python's {_HISTORY}"
    )
    message = _MENTION.sub(lambda mention: _as_option(mention, arguments), message)
    message = _RECODING.sub(
        'say so as in --formula "Surv(time1, status1 == 2) + Surv(time2, status2 == 2) ~ 1"',
        message,
    )
    return _SUBJECT.sub(lambda subject: _option(subject[1], arguments) or subject[1], message)


def _option(keyword: str, arguments: Namespace) -> str | None:
    """Return the option that stands for a keyword, if the command has one."""
    name = _DESTINATIONS.get(keyword, keyword)
    return flag(name) if name in arguments else None


def _as_option(mention: re.Match[str], arguments: Namespace) -> str:
    if mention["name"] is None:
        return mention[0]
    # With a value, system= is series or parallel; without, it is a long log's column.
    keyword = "component" if mention[0] == "system=" else mention["name"]
    if (option := _option(keyword, arguments)) is None:
        return f"Python's {mention[0]}"
    if mention[0] in _RENAMED:
        return _RENAMED[mention[0]]
    value = mention["value"] or ""
    if value.startswith("("):
        value = value[1:-1].replace(",", "").upper()
        option = "--entries" if option == "--entry" else option
    elif re.fullmatch(r"""["'][\w-]+["']""", value):  # a plain word needs no quotes in a shell
        value = value[1:-1]
    return f"{option} {value}".rstrip()
