"""The `fit`, `compare` and `simulate` commands.

Each returns its output, so that a failure prints nothing but the error.
"""

from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from bvreliability._util import fraction, listing, one_of, positive, whole
from bvreliability.cli import analyze
from bvreliability.cli.data_options import flag, given
from bvreliability.cli.inputs import read_input
from bvreliability.cli.messages import reworded
from bvreliability.cli.outputs import NOT_CSV, as_csv, as_json, draw, write_text
from bvreliability.data.plans import Plan, TypeI, TypeII
from bvreliability.data.spells import is_history
from bvreliability.distributions.distribution import Distribution
from bvreliability.distributions.law import Life
from bvreliability.errors import warn
from bvreliability.inference.histories.outage_quantities import OutageQuantity
from bvreliability.inference.intervals.choice import BoundedQuantity
from bvreliability.models.model import MODELS, build_model
from bvreliability.models.repairable_pair import RepairablePair
from bvreliability.results.mle import Results
from bvreliability.results.predictions import PREDICTION_COLUMNS
from bvreliability.results.requests import typical_design, typical_quantity, what_ifs
from bvreliability.results.summary.contents import estimates_table
from bvreliability.results.summary.text_tables import wrapped
from bvreliability.studies.candidates import Candidate
from bvreliability.studies.comparison import compare
from bvreliability.studies.simulation import simulate

_DEPENDENCE_OPTIONS = ("dependence", "load_effect", "identical", "standby")
_REPAIR_OPTIONS = ("repair", "downtime_distribution", "downtime", "replace_at")
_SINGLE_LIFE_OPTIONS = ("age", "unknown_time")
_LABELS = {
    "reliability": "Reliability at {:g}",
    "mttf": "MTTF",
    "unavailability": "Unavailability to {:g}",
    "outages": "Outages to {:g}",
    "failures": "Failures to {:g}",
}


def _life_figures(
    result: Results, times: list[float], arguments: Namespace
) -> dict[str, BoundedQuantity]:
    """Predict the reliability and the MTTF at the covariates' means, with the default limits."""
    model, system = result.model, arguments.system
    age = arguments.age and (arguments.age[0] if len(arguments.age) == 1 else tuple(arguments.age))
    if not times:
        seen = model.endog[:, :2] if age is None else model._problem.records.since_entry().time
        times = sorted({float(f"{t:.2g}") for t in np.quantile(seen, [0.25, 0.5, 0.75])})
    asked = {"reliability": (times, None), "mttf": ([0.0], system if age is None else None)}
    return {
        which: BoundedQuantity(
            result._fit, typical_quantity(model, which, system, at, age), result._choice, key
        )
        for which, (at, key) in asked.items()
    }


def _outage_figures(
    result: Any, times: list[float], arguments: Namespace
) -> dict[str, BoundedQuantity]:
    """Do so for a repaired pair's outages and failures, by default over the longest record."""
    model, layout, system = result.model, result._fit.layout, arguments.system
    one_of("--system", system, ("parallel", "series"))
    at = np.array(times or [float(f"{model._history.spells.stop.max():.2g}")])
    kinds = ["reliability"] * (system == "series")
    if system == "parallel" and (arguments.downtime or model._options["downtime"]):
        kinds = ["unavailability", "outages", "reliability"]
    changes = what_ifs(
        model, kinds[0] if len(kinds) > 1 else "failures", arguments.downtime, arguments.replace_at
    )
    figures = {}
    for which in [*kinds, "failures"]:
        life = Life(system if which == "reliability" else "parallel")
        quantity = OutageQuantity(layout, typical_design(layout), which, life, at, *changes)
        figures[which] = BoundedQuantity(
            result._fit, replace(quantity, stand_in=result._stand_in), result._choice
        )
    first = next(iter(figures.values())).delta.quantity
    result._check_downtimes(first)
    if caution := result._unseen_ages(first):
        warn(caution)
    return figures


def _cells(figure: BoundedQuantity, rows: Any) -> Any:
    """Return a prediction for JSON: an object for a mean, and otherwise one for each time."""
    cells, quantity = (
        pd.DataFrame(rows, columns=PREDICTION_COLUMNS).to_dict("records"),
        figure.delta.quantity,
    )
    if quantity.which == "mttf":
        return cells[0]
    return [{"time": time} | cell for time, cell in zip(quantity.at, cells, strict=True)]


def _tests(result: Results, reword: Callable[[str], str]) -> dict[str, tuple[str, dict[str, Any]]]:
    """Return each hypothesis test as text, and as values for JSON."""
    tests, keys = {}, ("statistic", "pvalue", "df", "qualified", "notes")
    for name in ("symmetry", "independence"):
        try:
            test = getattr(result, f"test_{name}")()
            test = replace(test, notes=tuple(map(reword, test.notes)))
            tests[name] = str(test), {key: getattr(test, key) for key in keys}
        except ValueError as error:
            reason = reword(str(error))
            text = reason if f"no test of {name}" in reason else f"No test of {name}: {reason}"
            tests[name] = text, dict.fromkeys(keys) | {"notes": [reason]}
    return tests


def _fit(arguments: Namespace) -> str:
    if arguments.model is not None:
        one_of("--model", arguments.model, MODELS)
    alpha = fraction("--alpha", arguments.alpha)
    times = [positive("--at", time, zero=True) for time in arguments.at or []]
    data, formula, keywords, components = read_input(arguments)
    model_class = MODELS[arguments.model or ("repairable-pair" if is_history(data) else "freund")]
    is_repaired = issubclass(model_class, RepairablePair)
    for name in given(arguments, _SINGLE_LIFE_OPTIONS if is_repaired else _REPAIR_OPTIONS):
        raise ValueError(f"{flag(name)} is {'not ' * is_repaired}for a log of repairs.")
    keywords |= _dependence_keywords(arguments, [model_class]) | given(arguments, ["repair"])
    if arguments.downtime_distribution is not None:
        keywords["downtime"] = arguments.downtime_distribution
    if arguments.baseline is not None:
        names = arguments.baseline.split(",")
        keywords["baseline"] = names[0] if len(names) == 1 else names
    if (p := arguments.unknown_time) is not None:
        keywords["unknown_time"] = p[0] if len(p) == 1 else p
    model = build_model(model_class, data, formula, keywords)
    result, system, side = model.fit(), arguments.system, arguments.side
    figures = (_outage_figures if is_repaired else _life_figures)(result, times, arguments)
    rows = {name: figure.table(alpha, side) for name, figure in figures.items()}
    reword = partial(reworded, arguments=arguments)
    first = next(iter(figures.values()))
    note = cast(Any, result)._note_on(first.delta.quantity, None) if is_repaired else None
    notes = [reword(note)] if note else []
    tests = _tests(result, reword)
    draw(result, system, arguments.plot)
    if arguments.json:
        attributes = "nobs", "converged", "method", "llf", "aic", "bic"
        content = {
            "model": model_class.__name__,
            **{name: getattr(result, name) for name in attributes},
            "params": result.params.to_dict(),
            "bse": result.bse.to_dict(),
            "alpha": alpha,
            "side": side,
            "limits": first.choice.method,
            "conf_int": result.conf_int(alpha, side=side).T.to_dict("list"),
            "system": system,
            "age": arguments.age,
            **{name: _cells(figure, rows[name]) for name, figure in figures.items()},
            "tests": {name: values for name, (_, values) in tests.items()},
        }
        content |= {"components": components} if components else {}
        return as_json(content | {"warnings": [*map(reword, result.warnings), *notes]})
    title = system + (", at the covariates' means" if model._covariates else "")
    title += f", from age {' and '.join(f'{x:g}' for x in arguments.age)}" if arguments.age else ""
    cells = np.vstack(list(rows.values()))
    labels = [
        _LABELS[name].format(time) for name, x in figures.items() for time in x.delta.quantity.at
    ]
    columns = {"estimate": cells[:, 0], "std err": cells[:, 1]}
    table = estimates_table(title, labels, columns, cells[:, 2:], alpha, side)
    test_texts = [text for text, _ in tests.values()]
    summary = result.summary(yname=", ".join(components or []) or None, alpha=alpha, side=side)
    summary.extra_txt = "\n".join(map(reword, summary.extra_txt.splitlines()))
    figures_text = "\n".join([table.as_text(), *wrapped(notes)])
    return "\n\n".join([str(summary), figures_text, *test_texts]) + "\n"


def _compare(arguments: Namespace) -> str:
    data, formula, keywords, components = read_input(arguments)
    classes = [Candidate.of(name).model for name in arguments.models or []]
    keywords |= _dependence_keywords(arguments, classes)
    table = compare(
        data, arguments.models, formula=formula, baseline=arguments.baseline, **keywords
    )
    draw(table.best, "parallel", arguments.plot)
    reword = partial(reworded, arguments=arguments)
    table.notes, table["note"] = list(map(reword, table.notes)), table["note"].map(reword)
    if components:
        table.notes.append(f"Components 1, 2: {', '.join(components)}.")
    if not arguments.json:
        return f"{table!r}\n"
    models = table.reset_index().to_dict("records")
    reading = {"resolution": table.resolution, "window": arguments.window}
    return as_json({"models": models, **reading, "notes": table.notes})


def _simulate(arguments: Namespace) -> str:
    """Simulate a life test; return it as text, unless it goes to a file."""
    model = MODELS[one_of("--model", arguments.model, MODELS)]
    if issubclass(model, RepairablePair):
        raise ValueError("A log of repairs is simulated by Python's simulate_log.")
    params = {}
    for item in ",".join(arguments.params).split(","):
        name, _, text = item.partition("=")
        if name.strip() in params:
            raise ValueError(f"--params gives {name} twice.")
        try:
            params[name.strip()] = float(text)
        except ValueError:
            raise ValueError(f"--params takes NAME=NUMBER; got {item!r}.") from None
    dist = _distribution(model, params, _dependence_keywords(arguments, [model]))
    seed = None if arguments.seed is None else whole("--seed", arguments.seed, 0)
    data = simulate(dist, arguments.n, _plan(arguments), seed)
    text = as_json(data.to_dict("list")) if arguments.json else as_csv(data)
    if arguments.output in (None, "-"):
        return text
    if Path(arguments.output).suffix.lower() in NOT_CSV:
        raise ValueError("--output writes CSV, or JSON with --json. Choose a name to match.")
    write_text(arguments.output, text)
    return ""


def _distribution(model: Any, params: dict[str, float], options: dict[str, Any]) -> Distribution:
    family = model.family
    if len(family.keywords) == 1:  # its parameters do not depend on the names given
        allowed = [parameter.name for parameter in family.distribution._parameters()]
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


def _dependence_keywords(arguments: Namespace, models: Sequence[Any]) -> dict[str, Any]:
    """Return the keywords of DependentPair, refusing any that none of the `models` takes."""
    keywords = given(arguments, [name for name in _DEPENDENCE_OPTIONS if name in arguments])
    for name in keywords:
        if not any(name in model.family.keywords for model in models):
            raise ValueError(f"{flag(name)} is for the model dependent-pair only.")
    if "dependence" in keywords:
        words = ",".join(keywords["dependence"]).replace("+", ",").split(",")
        keywords["dependence"] = [] if words == ["none"] else words
    return keywords


COMMANDS = {"analyze": analyze.run, "fit": _fit, "compare": _compare, "simulate": _simulate}
