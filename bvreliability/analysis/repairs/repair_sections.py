"""What goes where in the summary and the report on a history."""

import numpy as np

from bvreliability._util import quiet
from bvreliability.analysis import sections, sentences
from bvreliability.analysis.repairs import repair_sentences
from bvreliability.analysis.repairs.repair_findings import RepairFindings
from bvreliability.report.page import Page, Part, Picture, Sentences, Table
from bvreliability.results.summary.contents import patterns_table
from bvreliability.results.summary.text_tables import Report

_NAMES = {
    "unavailability": "Unavailability up to {}",
    "outages": "Outages up to {}",
    "cdf": "Chance of an outage by {}",
    "failures": "Failures up to {}",
}
_BOUNDS = (
    'The bounds are upper ones. "data alone" assumes only that outages come at a steady rate. '
    "Where the first bound is lower, the difference rests on the model. It can be higher, since it "
    "allows for wear, for a pair with no planned work, and for causes that have not shown."
)


def _figures(findings: RepairFindings) -> list[Table]:
    bound, tables = f"{sentences.confidence(findings) or 'model '}bound", []
    for group, figures in zip(findings.groups, findings.figures, strict=True):
        rows = [
            [
                _NAMES[which].format(sentences.in_unit(findings, f"{time:g}")),
                sentences.spelt(estimate),
                repair_sentences.bound(upper),
                "" if np.isnan(of_data) else repair_sentences.bound(of_data),
            ]
            for which, time, estimate, upper, of_data in figures
        ]
        tables.append(
            Table([group.label or "A new pair", "estimate", bound, "data alone"], rows, "lrrr")
        )
    return tables


@quiet
def summary(findings: RepairFindings) -> Report:
    """Return the findings, the figures, the leading models, the data's reading and the checks."""
    notes = [_BOUNDS, *repair_sentences.data(findings), *sentences.checks(findings)]
    return sections.summary_of(
        findings, repair_sentences.answers(findings), _figures(findings), notes
    )


def _pictures(findings: RepairFindings) -> dict[str, list[Part]]:
    best = findings.best
    timelines = "When each component was down. A ring marks a failure that left both down."
    failures = "A system's mean number of failures so far, as seen and under the leading model."
    return {
        "Timelines": [Picture.of(findings.plain.plot_timelines, timelines)],
        "Failures over time": [Picture.of(best.plot_cumulative_failures, failures)],
    }


@quiet
def page(findings: RepairFindings) -> Page:
    """Return the whole report."""
    header, *events = patterns_table(findings.plain)._rows
    answers = Sentences(repair_sentences.answers(findings), headed=True)
    opening: dict[str, list[Part]] = {
        "Findings": [answers, *_figures(findings), Sentences([_BOUNDS])],
        "The data": [Sentences(repair_sentences.data(findings)), Table(header, events, "lr")],
    }
    return sections.page_of(findings, opening, _pictures, repair_sentences.assumptions(findings))
