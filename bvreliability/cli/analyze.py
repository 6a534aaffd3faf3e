"""The `analyze` command."""

import shlex
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any, cast

from bvreliability._util import positive, whole
from bvreliability.analysis import sentences
from bvreliability.analysis.findings import Figure, Figures, Findings
from bvreliability.analysis.repairs import repair_sentences
from bvreliability.analysis.repairs.repair_findings import RepairFindings
from bvreliability.analysis.study import Analysis, analyze
from bvreliability.cli.data_options import given
from bvreliability.cli.inputs import read_input
from bvreliability.cli.messages import reworded
from bvreliability.cli.outputs import as_json, draw
from bvreliability.distributions.repair.four_states import CAUSES


def run(arguments: Namespace) -> str:
    """Analyse the file, write the report if one is named, and return the output."""
    times = [positive("--at", time, zero=True) for time in arguments.at or []]
    seed = whole("--seed", arguments.seed, 0)
    if arguments.jobs == 0:
        raise ValueError("--jobs must be a number of workers, or -1 for all; got 0.")
    data, formula, keywords, components = read_input(arguments)
    asked = {"at": times or None, "system": arguments.system, "rng": seed, "n_jobs": arguments.jobs}
    study = analyze(data, formula, **given(arguments, ("standby", "downtime")), **asked, **keywords)
    findings = study._findings
    findings.source = None if arguments.file == "-" else Path(arguments.file).name
    findings.reading.components = components or findings.reading.components
    findings.call = shlex.join(["bvreliability", *arguments.words])
    findings.reword = partial(reworded, arguments=arguments)
    output = as_json(_content(study)) if arguments.json else f"{study.summary()}\n"
    draw(study.best, study.system, arguments.plot)
    if arguments.output is not None:
        study.to_html(arguments.output)
    return output


def _figures(findings: Findings, group: Figures) -> dict[str, Any]:
    def entry(figure: Figure) -> dict[str, Any]:
        return ({"time": figure.time} if figure.which in ("reliability", "rmst") else {}) | {
            "predicted": figure.estimate,
            "ci_lower": figure.lower,
            "ci_lower_from_data": figure.data_lower,
            "extrapolated": sentences.extrapolation(findings, group, figure) or None,
            "holds": sentences.PROVISO if group.is_beyond(figure) else None,
        }

    return {
        "reliability": list(map(entry, group.reliabilities)),
        "b10": entry(group.b10),
        "restricted_mean": entry(group.restricted_mean),
        "mttf": entry(group.mttf),
    }


def _lives(findings: Findings) -> dict[str, Any]:
    fleet, *levels = findings.figures
    return {
        "from_entry": fleet.from_entry,
        **_figures(findings, fleet),
        "remaining": findings.remaining and _figures(findings, findings.remaining),
        "levels": {level.label: _figures(findings, level) for level in levels},
    }


def _outages(findings: RepairFindings) -> dict[str, Any]:
    keys, groups = ("time", "predicted", "ci_upper", "ci_upper_from_data"), {}
    for group, figures in zip(findings.groups, findings.figures, strict=True):
        groups[group.label] = by_kind = dict[str, Any]()
        for which, *values in figures:
            by_kind.setdefault(which, []).append(dict(zip(keys, values, strict=True)))
    causes = dict(zip(CAUSES, findings.causes, strict=True)) if findings.has_downtimes else None
    return {**groups.pop(""), "causes": causes, "levels": groups}


def _content(study: Analysis) -> dict[str, Any]:
    findings = study._findings
    check, is_repaired = findings.fit_check, isinstance(findings, RepairFindings)
    words: Any = repair_sentences if is_repaired else sentences
    return {
        "nobs": findings.plain.nobs,
        "components": findings.names,
        "dependence": study.dependence,
        "mechanisms": study.mechanisms.to_dict(),
        "best": study.rivals[0],
        "rivals": study.rivals,
        "system": study.system,
        "standby": study.standby,
        **(_outages if is_repaired else _lives)(cast(Any, findings)),
        "fit_pvalue": None if isinstance(check, str) else check.pvalue,
        "findings": words.answers(findings),
        "notes": [*words.data(findings), *sentences.checks(findings)],
        "models": study.ranking.reset_index().to_dict("records"),
        "resolution": study.ranking.resolution,
        "window": study.window,
    }
