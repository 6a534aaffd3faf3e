"""What goes where in the summary and the report of an analysis."""

import importlib.util
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bvreliability import __version__, plots
from bvreliability._util import quiet
from bvreliability.analysis import sentences
from bvreliability.analysis.findings import TAIL, Figures, Findings
from bvreliability.analysis.finished_search import FinishedSearch
from bvreliability.errors import silenced, warn
from bvreliability.inference.bootstrap.goodness_of_fit import CURVES
from bvreliability.report.page import Code, Page, Part, Picture, Sentences, Table
from bvreliability.results.plots.curves import averaged_over, bands, observed_curve
from bvreliability.results.plots.probability import ProbabilityPlot, plotting_points
from bvreliability.results.summary.contents import patterns_table, weibull_scales
from bvreliability.results.summary.text_tables import Report, TextTable
from bvreliability.studies.comparison import akaike_weights

_LEADING = 5  # models in a summary
_RANKED = 15  # and in the report, if fewer fit about as well as the leader
_STARRED = f"* By the model, and {sentences.PROVISO} past what was observed."
_BOUNDS = (
    'The bounds are lower ones. "data alone" is the bound that assumes no model. Where the first '
    "bound is higher, the excess rests on the model."
)


def _curve_name(findings: FinishedSearch, system: str) -> str:
    if system.startswith("component"):
        return sentences.component(findings, int(system[-1]) - 1)
    names = {"series": "first failure", "parallel": "both failed", "time": "failures over time"}
    return names.get(system, system)


def _title(findings: FinishedSearch) -> str:
    return f"Analysis of {findings.source or sentences.counted(findings.plain.nobs, 'system')}"


def _figures(findings: Findings, group: Figures) -> Table:
    """Tabulate one group. A star marks a bound that holds only under the proviso."""
    names = {"reliability": "Reliability at {}", "quantile": "B10 life", "mttf": "MTTF"}
    names["mttf"] = "Mean remaining life" if group.from_entry else "MTTF"
    rows, starred = [], False
    for figure in (*group.reliabilities, group.b10, group.restricted_mean, group.mttf):
        share, beyond = figure.which == "reliability", group.is_beyond(figure)
        lower = sentences.spelt(figure.lower, share, down=True) + "*" * beyond
        alone = (
            sentences.spelt(figure.data_lower, share, down=True)
            if figure.data_lower > 0
            else "none"
        )
        name = names.get(figure.which, "Mean up to {}").format(
            sentences.in_unit(findings, f"{figure.time:g}")
        )
        note = sentences.extrapolation(findings, group, figure)
        rows.append([name, sentences.estimate(figure), lower, alone, note])
        starred |= beyond
    whole = (
        _curve_name(findings, findings.system) if findings.system[-1] in "12" else findings.system
    )
    whole = whole[0].upper() + whole[1:] + ", fleet" * bool(findings.reading.problem.design)
    whole += ", from entry" * group.from_entry
    bound = f"{sentences.confidence(findings) or 'model '}bound"
    header = [group.label or whole, "estimate", bound, "data alone", "extrapolated"]
    return Table(header, rows, "lrrrl", _STARRED * starred)


def _all_figures(findings: Findings) -> list[Table]:
    return [_figures(findings, group) for group in (*findings.figures, findings.remaining) if group]


def _ranking(findings: FinishedSearch, most: int) -> Table:
    fits, best_aic = findings.search.by_label, findings.best.aic
    rows = [
        [name, f"{fits[name].df_model}", f"{fits[name].aic - best_aic:z.1f}", f"{weight:.2f}"]
        for name, weight in list(akaike_weights(fits).items())[:most]
    ]
    caption = f"The best {len(rows)} of {len(fits)} models. The leader's AIC is {best_aic:.1f}."
    return Table(["Model", "parameters", "AIC behind", "weight"], rows, "lrrr", caption)


@quiet
def summary(findings: Findings) -> Report:
    """Return the findings, the figures, the leading models, the data's reading and the checks."""
    figures = _all_figures(findings)
    notes = [_BOUNDS, *{table.caption for table in figures} - {""}]
    notes += [*sentences.data(findings), *sentences.checks(findings)]
    return summary_of(findings, sentences.answers(findings), figures, notes)


def summary_of(
    findings: FinishedSearch, answers: list[str], figures: list[Table], notes: list[str]
) -> Report:
    """Put the leading models between an analysis's figures and its notes."""
    models = [[name, behind] for name, _, behind, _ in _ranking(findings, _LEADING).rows]
    tables = [TextTable(table.rows, table.header, table.align) for table in figures]
    tables.append(TextTable(models, ["Leading models", "AIC behind"], "lr"))
    return Report(_title(findings), tables, notes, answers)


def _parameters(findings: FinishedSearch) -> Table:
    best = findings.best
    table = pd.concat([best.params, best.conf_int()], axis=1)
    rows = [[str(name), *map(sentences.spelt, row)] for name, row in table.iterrows()]
    caption = "The leader's parameters, with limits that are 95% ones if it is the right model."
    if best.model._covariates:
        caption += " They are for covariates of 0."
    elif scales := weibull_scales(best._fit, best._choice):
        for name, scale in scales.items():
            estimate, _, lower, upper = scale.table(0.05)[0]
            rows.append([name, *map(sentences.spelt, (estimate, lower, upper))])
    return Table(["Parameter", "estimate", "lower", "upper"], rows, "lrrr", caption)


def _left_out(findings: FinishedSearch) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for candidate, reason in findings.search.out.items():
        by_reason.setdefault(reason, []).append(candidate.label)
    return [
        findings.reword(f"{names[0]}{f' and {len(names) - 1} more' * (len(names) > 1)}. {reason}")
        for reason, names in by_reason.items()
    ]


def _checks(findings: FinishedSearch) -> list[Part]:
    parts: list[Part] = [Sentences(sentences.checks(findings))]
    if not isinstance(check := findings.fit_check, str):
        rows = [
            [_curve_name(findings, system), f"{distance:.3f}", f"{pvalue:.2f}"]
            for system, (distance, pvalue) in check.summary_frame().iterrows()
            if not np.isnan(distance)
        ]
        parts.append(Table(["Curve", "largest distance from the data", "p"], rows, "lrr"))
    return parts


def _time_label(findings: Findings) -> str:
    label = "Time" if (unit := findings.reading.unit) is None else f"Time ({unit})"
    return label + ", since entry" * findings.from_entry


def _reliability(findings: Findings, ax: Any) -> None:
    best, system, problem = findings.best, findings.system, findings.reading.problem
    oldest = findings.figures[0].oldest
    end = max(oldest, *findings.times[np.isfinite(findings.times)]) or 1.0
    fleet = partial(findings.of_group, findings.fleet, "reliability")
    curve = fleet(np.linspace(0, min(end, 3 * oldest or end), 101), best)
    (band,) = bands(
        best._fit,
        curve,
        TAIL,
        best._choice,
        lambda at_knots: findings.envelope(partial(fleet, at_knots.at)),
        "lower",
    )
    band["ci_upper"] = band["predicted"]
    is_average = best._fit.layout.blocks or findings.from_entry
    curves = {averaged_over(best._fit, "Averaged") if is_average else "Leading model": band}
    records = problem.records
    if records.ages is not None and not findings.from_entry:
        records = records.take(records.from_new)
    observed = observed_curve(records, system)
    plots.reliability(curves, observed, system, _time_label(findings), None, ax)
    points = plotting_points(records, system)
    if observed is None and records.entry is None and not isinstance(points, str):
        ax.plot(points.index, 1 - points, "ko", markersize=3, label=points.name)
    ax.legend(frameon=False, fontsize="small")


def _probability_plots(findings: Findings) -> Iterator[Part]:
    best, baselines, absent = findings.best, findings.search.rivals[0].baseline, []
    for system in CURVES:
        name = _curve_name(findings, system)
        lives = {"component1": baselines[:1], "component2": baselines[1:]}.get(system, baselines)
        kind = "lognormal" if set(lives) == {"lognormal"} else "weibull"
        if isinstance(points := plotting_points(best._fit.problem.records, system), str):
            absent.append(f"No plot for {name}: {points}.")
            continue
        plot = ProbabilityPlot(best.model, best._fit, best._choice, kind, None, findings.names)
        caption = f"{name[0].upper()}{name[1:]}: the data and the leader, on {kind.title()} paper."
        yield Picture.of(partial(plot.panel, system, points), caption)
    if absent:
        yield Sentences(absent)


def _pictures(findings: Findings) -> dict[str, list[Part]]:
    level = sentences.confidence(findings)
    caption = f"The shading reaches down to the {level}bound at each time, as in the table."
    return {
        "Probability plots": list(_probability_plots(findings)),
        "Reliability": [Picture.of(partial(_reliability, findings), caption)],
    }


@quiet
def page(findings: Findings) -> Page:
    """Return the whole report."""
    header, *patterns = patterns_table(findings.plain)._rows
    opening: dict[str, list[Part]] = {
        "Findings": [
            Sentences(sentences.answers(findings), headed=True),
            *_all_figures(findings),
            Sentences([_BOUNDS]),
        ],
        "The data": [Sentences(sentences.data(findings)), Table(header, patterns, "lrr")],
    }
    return page_of(findings, opening, _pictures, sentences.assumptions(findings))


def page_of(
    findings: FinishedSearch,
    opening: dict[str, list[Part]],
    pictures: Callable[[Any], dict[str, list[Part]]],
    assumptions: list[str],
) -> Page:
    """Follow a report's opening sections with its pictures, the ranking and the checks."""
    sections = dict(opening)
    if not (can_draw := importlib.util.find_spec("matplotlib") is not None):
        note = "The report has no plots, for want of matplotlib. Install the `plot` extra."
        warn(note, UserWarning)
        sections["Plots"] = [Sentences([note])]
    with silenced():
        sections |= pictures(findings) if can_draw else {}
        most = max(_RANKED, len(findings.search.rivals))
        sections["Ranking"] = [_ranking(findings, most), _parameters(findings)]
    sections["Ranking"] += [Sentences(out)] if (out := _left_out(findings)) else []
    made = f"Made by bvreliability {__version__}, from records with the fingerprint "
    sections |= {
        "Checks": _checks(findings),
        "Assumptions": [Sentences(assumptions)],
        "To repeat it": [
            Sentences([f"{made}{findings.plain._facts['fingerprint']}."]),
            Code(findings.call),
        ],
    }
    return Page(_title(findings), sections)
