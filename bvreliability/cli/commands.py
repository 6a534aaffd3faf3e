"""What each command does. Each returns its output, so that a failure prints nothing else."""

import json
import math
import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bvreliability._util import atomic_write, fraction, listing, one_of, positive, whole
from bvreliability.data.plans import Plan, TypeI, TypeII
from bvreliability.distributions.base import Distribution
from bvreliability.distributions.law import Life
from bvreliability.inference.delta import DeltaPrediction
from bvreliability.inference.quantities import Quantity
from bvreliability.io.columns import TIMES, default_statuses, find_column
from bvreliability.io.files import read_data
from bvreliability.models.base import MODELS, build_model
from bvreliability.results.mle import Results
from bvreliability.results.predictions import PREDICTION_COLUMNS
from bvreliability.results.requests import typical_design
from bvreliability.results.summaries import estimates_table
from bvreliability.studies.candidates import Candidate
from bvreliability.studies.comparison import compare
from bvreliability.studies.simulation import simulate

_READING = ("sheet", "encoding", "delimiter", "decimal", "thousands", "header", "max_bytes")
_COLUMNS = ("times", "status", "censored", "upper")
_KEYWORDS = ("entry", "freq_weights", "masked", "resolution", "time_unit", "missing")
_STRUCTURE = ("dependence", "load_effect", "identical")
_PICTURES = ("png", "svg", "pdf")


def _given(arguments: Namespace, names: Sequence[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _input(arguments: Namespace) -> tuple[pd.DataFrame, str | None, dict[str, Any]]:
    """Return the data, the formula if there is one, and the model's keywords."""
    if arguments.plot is not None:
        _check_picture(arguments.plot, arguments.file)
    data = read_data(arguments.file, **_given(arguments, _READING))
    keywords, columns = _given(arguments, _KEYWORDS), _given(arguments, _COLUMNS)
    formula = arguments.formula
    if arguments.complete:
        columns["status"] = None
    if formula is None:
        return data, None, keywords | columns
    left, tilde, right = formula.partition("~")
    if not (tilde and left.strip()):
        terms = " + ".join(_survival_term(data, columns, i) for i in (0, 1))
        formula = f"{terms} ~ {right if tilde else left}"
    elif columns:
        raise ValueError(
            "The formula names its own columns. Give only its right side, or leave out the column "
            "options."
        )
    return data, formula, keywords | {"eval_env": {"np": np}}


def _structure(arguments: Namespace, models: Sequence[Any]) -> dict[str, Any]:
    """Return the keywords that only some models take, refusing those that none of these does."""
    keywords = {k: v for k in _STRUCTURE if (v := getattr(arguments, k, None)) is not None}
    for name in keywords:
        if not any(name in model.family.keywords for model in models):
            raise ValueError(f"--{name.replace('_', '-')} is for the model dependent-pair only.")
    if "dependence" in keywords:
        words = ",".join(keywords["dependence"]).replace("+", ",").split(",")
        keywords["dependence"] = [] if words == ["none"] else words
    return keywords


def _survival_term(data: pd.DataFrame, columns: dict[str, Any], i: int) -> str:
    def quoted(name: str) -> str:
        if (column := find_column(data, name)) is not None:
            name = str(column.name)
        return name if name.isidentifier() else f"Q({name!r})"

    times = columns.get("times", TIMES)
    named = columns if "censored" in columns else {"status": default_statuses(times)} | columns
    rest = [f"{role}={quoted(named[role][i])}" for role in _COLUMNS[1:] if named.get(role)]
    return f"Surv({', '.join([quoted(times[i]), *rest])})"


def _check_picture(path: str, source: str) -> None:
    with suppress(OSError, ValueError):
        read_from = os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source)
        if os.path.samestat(read_from, os.stat(path)):
            path = ""
    if not path:
        raise ValueError("--plot would overwrite the input file. Choose another name.")
    if Path(path).suffix[1:].lower() not in _PICTURES:
        raise ValueError(f"--plot needs a name ending in .png, .svg or .pdf; got {path!r}.")


def _draw(result: Results, system: str, path: str | None) -> None:
    if path is None:
        return
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise ImportError("--plot needs matplotlib. Install the package's `plot` extra.") from error
    figure = Figure(figsize=(11.5, 4.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    result.plot_pairs(left)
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


def _json(content: dict[str, Any]) -> str:
    return json.dumps(_strict(content), allow_nan=False, indent=2) + "\n"


def _predictions(result: Results, which: str, times: Any, system: str, alpha: float) -> np.ndarray:
    """Return rows of estimate, standard error and limits, at the covariates' means."""
    model = result.model
    quantity = Quantity(model._layout, typical_design(model), which, Life(system), np.array(times))
    return DeltaPrediction.of(result._fit, quantity).table(alpha)


def _tests(result: Results) -> dict[str, tuple[str, dict[str, Any]]]:
    tests, keys = {}, ("statistic", "pvalue", "df", "notes")
    for name in ("symmetry", "independence"):
        try:
            test = getattr(result, f"test_{name}")()
            tests[name] = str(test), {key: getattr(test, key) for key in keys}
        except ValueError as error:
            tests[name] = (
                f"No test of {name}: {error}",
                dict.fromkeys(keys) | {"notes": [str(error)]},
            )
    return tests


def _fit(arguments: Namespace) -> str:
    model = MODELS[one_of("--model", arguments.model, MODELS)]
    alpha = fraction("--alpha", arguments.alpha)
    times = [positive("--at", time, zero=True) for time in arguments.at or []]
    data, formula, keywords = _input(arguments)
    keywords |= _structure(arguments, [model])
    if arguments.baseline is not None:
        names = arguments.baseline.split(",")
        keywords["baseline"] = names[0] if len(names) == 1 else names
    if (p := arguments.unknown_time) is not None:
        keywords["unknown_time"] = p[0] if len(p) == 1 else p
    built = build_model(model, data, formula, keywords)
    result, system = built.fit(), arguments.system
    if not times:
        quartiles = np.quantile(built.endog[:, :2], [0.25, 0.5, 0.75])
        times = sorted({float(f"{t:.2g}") for t in quartiles})
    asked = ("reliability", times), ("mttf", [0.0])
    rows = np.vstack([_predictions(result, *one, system, alpha) for one in asked])
    tests = _tests(result)
    _draw(result, system, arguments.plot)
    if arguments.json:
        cells = pd.DataFrame(rows, columns=PREDICTION_COLUMNS).to_dict("records")
        facts = "nobs", "converged", "method", "llf", "aic", "bic"
        content = {"model": model.__name__, **{name: getattr(result, name) for name in facts}}
        content |= {
            "params": result.params.to_dict(),
            "bse": result.bse.to_dict(),
            "alpha": alpha,
            "conf_int": result.conf_int(alpha).T.to_dict("list"),
            "system": system,
            "reliability": [{"time": t} | cell for t, cell in zip(times, cells, strict=False)],
            "mttf": cells[-1],
            "tests": {name: figures for name, (_, figures) in tests.items()},
        }
        return _json(content | {"warnings": result.warnings})
    title = system + (", at the covariates' means" if built._covariates else "")
    columns = {"estimate": rows[:, 0], "std err": rows[:, 1]}
    table = estimates_table(
        title, [*(f"Reliability at {t:g}" for t in times), "MTTF"], columns, rows[:, 2:], alpha
    )
    verdicts = [text for text, _ in tests.values()]
    return "\n\n".join([str(result.summary(alpha=alpha)), table.as_text(), *verdicts]) + "\n"


def _compare(arguments: Namespace) -> str:
    data, formula, keywords = _input(arguments)
    keywords |= _structure(arguments, [Candidate.of(name).model for name in arguments.models or []])
    table = compare(
        data, arguments.models, formula=formula, baseline=arguments.baseline, **keywords
    )
    _draw(table.best, "parallel", arguments.plot)
    if not arguments.json:
        return f"{table!r}\n"
    models = table.reset_index().to_dict("records")
    return _json({"models": models, "resolution": table.resolution, "notes": table.notes})


def _simulate(arguments: Namespace) -> str:
    model = MODELS[one_of("--model", arguments.model, MODELS)]
    params = {}
    for item in ",".join(arguments.params).split(","):
        name, _, text = item.partition("=")
        if name.strip() in params:
            raise ValueError(f"--params gives {name} twice.")
        try:
            params[name.strip()] = float(text)
        except ValueError:
            raise ValueError(f"--params takes NAME=NUMBER; got {item!r}.") from None
    dist = _distribution(model, params, _structure(arguments, [model]))
    seed = None if arguments.seed is None else whole("--seed", arguments.seed, 0)
    data = simulate(dist, arguments.n, _plan(arguments), seed)
    as_csv = partial(data.to_csv, index=False, lineterminator="\n")
    text = _json(data.to_dict("list")) if arguments.json else as_csv()
    if arguments.output in (None, "-"):
        return text
    if Path(arguments.output).suffix.lower() in (".xlsx", ".xls", ".tsv"):
        raise ValueError("--output writes CSV, or JSON with --json. Choose a name to match.")
    with atomic_write(arguments.output) as stream:
        stream.write(text.encode())
    return ""


def _distribution(model: Any, params: dict[str, float], options: dict[str, Any]) -> Distribution:
    family = model.family
    if len(family.keywords) == 1:  # its parameters do not depend on the names given
        allowed = [one.name for one in family.distribution._parameters()]
        for name in params:
            one_of("a name in --params", name, allowed)
        if absent := [name for name in family.names if name not in params]:
            raise ValueError(f"--params lacks {listing(absent)}.")
    try:
        return family.distribution(**params, **options)
    except TypeError as error:
        raise ValueError(f"--params: {error}") from None


def _plan(arguments: Namespace) -> Plan | None:
    if arguments.stop is not None:
        if len(arguments.stop) > 2:
            raise ValueError("--stop takes one time, or one for each component.")
        return TypeI(*arguments.stop, hide_times=arguments.hide_times)
    if arguments.stop_after is not None:
        return TypeII(arguments.stop_after, hide_times=arguments.hide_times)
    if arguments.hide_times:
        raise ValueError("--hide-times needs --stop or --stop-after.")
    return None


COMMANDS = {"fit": _fit, "compare": _compare, "simulate": _simulate}
