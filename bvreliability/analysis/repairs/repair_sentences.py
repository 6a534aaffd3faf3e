"""The findings on a history, in sentences for a reader who is no statistician."""

from typing import cast

import numpy as np

from bvreliability.analysis import sentences
from bvreliability.analysis.repairs.repair_findings import RepairFigure, RepairFindings
from bvreliability.analysis.repairs.repair_search import RepairExplanation
from bvreliability.analysis.search import CLOSE, TOO_FEW
from bvreliability.analysis.sentences import component, counted, in_unit, joined, spelt
from bvreliability.analysis.verdicts import POSSIBLE, SUPPORTED
from bvreliability.data.spells import PLANNED
from bvreliability.distributions.pair.mechanisms import MECHANISMS
from bvreliability.errors import silenced
from bvreliability.results.history_tests import evidence_in_words
from bvreliability.results.repaired_results import UNEQUAL_DOWNTIMES, RepairResults

_LOAD = "a load (a component's failure rate changes while its partner is down)"
_NOTABLE = 0.02  # a relative error beyond the precision of a simulated figure


def bound(value: float) -> str:
    """Spell an upper bound, rounded up."""
    return spelt(-value, down=True).lstrip("-")


def _claim(figure: RepairFigure) -> str:
    limit = f"at most {bound(figure.upper)}" if np.isfinite(figure.upper) else "no bound"
    subject = {
        "unavailability": "the share of the time with both components down is",
        "outages": "the expected number of outages is",
        "cdf": "the chance of any outage is",
        "failures": "the expected number of component failures is",
    }[figure.which]
    return f"{subject} {spelt(figure.estimate)} ({limit})"


def _outages(findings: RepairFindings) -> str:
    time = findings.times[-1]
    claims = [_claim(figure) for figure in findings.figures[0] if figure.time == time]
    like = " like those of the fleet" * bool(findings.reading.problem.design)
    kind = "median" if findings.best.model._options["downtime"] == "lognormal" else "mean"
    repairs = (
        f", if the {kind} downtime is {in_unit(findings, f'{findings.downtime:g}')}"
        if findings.downtime
        else ""
    )
    text = (
        f"for a new pair{like}, up to {in_unit(findings, f'{time:g}', 'time')} and with no planned "
        f"work{repairs}, {joined(claims)}. "
    )
    if findings.is_cautioned:
        text += "Given the caution, no level of confidence can be put on these bounds."
    elif isinstance(findings.fit_check, str):
        text += "Each bound has 95% confidence if the model is right, which could not be tested."
    else:
        text += "Each bound has 95% confidence."
    if time > findings.longest:
        longest = in_unit(findings, f"{findings.longest:g}")
        text += f" No record is longer than {longest}, so this holds {sentences.PROVISO}."
    best = cast(RepairResults, findings.best)
    if ages := best._unseen_ages(
        findings.of_group(findings.fleet, "failures", findings.times, best)
    ):
        text += " " + ages
    if not findings.has_downtimes:
        return f"{text} The log has no downtimes, so outages cannot be predicted: give downtime=."
    if not findings.shows_outages:
        return (
            f"{text} No component in the log is down for any time, so the log cannot show an "
            "outage, and the estimate rests on the model."
        )
    seen = int(findings.own_outages(findings.fleet).weights.sum())
    if not seen:
        hidden = "a failure of the backup" if findings.standby else "a load or a common cause"
        return (
            f"{text} No failure in the log left both components down, so the estimate rests on the "
            f"model. The bound allows for {hidden} too rare to have shown."
        )
    times = "once" if seen == 1 else counted(seen, "time")
    return f"{text} In the log, a failure left both components down {times}."


def _causes(findings: RepairFindings) -> str | None:
    if not findings.has_downtimes or np.isnan(common := findings.causes[0]):
        return None
    seen = int(findings.own_outages(findings.fleet).weights.sum())
    if not seen:
        return "with no outage in the log, it cannot show which cause of one matters most."
    if findings.standby:
        names = "a failure of the backup to start", "Testing the backup helps against the first"
    else:
        names = "a common cause", "Separating the components helps against the first"
    text = (
        f"about {common:.0%} of the outages come from {names[0]}, and {1 - common:.0%} from a "
        f"failure while the other component is under repair. {names[1]}, and quicker repairs "
        "against the second."
    )
    return text + " With so few outages in the log, these shares are rough." * (seen < 20)


def _downtimes(findings: RepairFindings) -> str | None:
    best, parts = cast(RepairResults, findings.best), []
    if unequal := best._unequal_downtimes:
        names = "the number of outages", "the share of the time"
        sizes = [
            f"{name} may be {excess.percent:g}% above its estimate"
            for name, excess in zip(names, unequal, strict=True)
            if excess.matters
        ]
        parts.append(
            f"{UNEQUAL_DOWNTIMES}. So {joined(sizes)}, or more. The bounds are raised for that. "
            "If a column says which systems are slow, add it to a formula."
        )
    if findings.has_downtimes and (planned := best._planned_work):
        parts.append(planned if parts else planned[0].lower() + planned[1:])
    return " ".join(parts)


def _margin(findings: RepairFindings) -> str | None:
    if not findings.has_downtimes or findings.downtime:
        return None
    parts = [
        "the log's own outages took more time than the models give, so the bound on the share of "
        "the time is that from the data alone."
    ] * findings.is_contradicted(findings.fleet)
    parts += [
        "a level's bound is at least that from its data alone, since it may have a common cause "
        "that the others lack."
    ] * bool(findings.levels)
    return " Also, ".join(parts)


def _dependence(findings: RepairFindings) -> str:
    counts = " ".join(evidence_in_words(findings.verdict.counts, findings.problem.window is None))
    if findings.waits:
        return f"found, in that the backup runs only while the other is down. {counts}".rstrip()
    if findings.verdict.dependence == "found":
        return f"found. {counts}"
    return f"not found, which does not show that there is none. {counts}"


def _through(findings: RepairFindings) -> str | None:
    marks, parts = findings.verdict.mechanisms, []
    names = {word: _LOAD if word == "load" else MECHANISMS[word].sentence for word in marks}
    needed, possible = ([names[w] for w in marks if marks[w] == x] for x in (SUPPORTED, POSSIBLE))
    if needed:
        parts.append(f"the log shows the pattern of {joined(needed)}.")
    if possible:
        start = "There may also be" if needed else "there may be"
        parts.append(f"{start} {joined(possible, 'or')}, but the data do not settle that.")
    if marks["load"] == SUPPORTED:
        loads = [name for name in ("load", "load1", "load2") if name in findings.best.params]
        with silenced():
            limits = findings.best.conf_int(cols=loads)
        sizes = []
        for name, (lower, upper) in limits.iterrows():
            subject = "a component" if name == "load" else component(findings, int(name[-1]) - 1)
            sizes.append(
                f"{subject} fails at {spelt(findings.best.params[name])} times its usual rate "
                f"({sentences.confidence(findings)}limits {spelt(lower)} to {spelt(upper)})"
            )
        parts.append(f"While its partner is down, {joined(sizes)}.")
    return " ".join(parts) or None


def _wear(findings: RepairFindings) -> str:
    search, leader = findings.search, cast(RepairExplanation, findings.search.rivals[0])
    if findings.weibull is None:
        return "not known, since no model with Weibull lives was ranked."
    if search.behind(search.without("ageing")) < CLOSE:
        return "no clear trend of the failure rate with age is shown."
    parts = []
    for digit, (shape, lower, upper) in findings.shapes.items():
        trend = "wears out" if lower > 1 else "fails early" if upper < 1 else "shows no clear trend"
        subject = component(findings, int(digit) - 1) if digit else "each component"
        limits = f"{sentences.confidence(findings)}limits {spelt(lower)} to {spelt(upper)}"
        parts.append(f"{subject} {trend}, with a Weibull shape of {spelt(shape)} ({limits})")
    other = search.best(lambda one: cast(RepairExplanation, one).repair != leader.repair)
    effect = (
        "leaves a component as good as new"
        if leader.repair == "new"
        else "leaves its age as it was"
    )
    repair = f"A repair seems to be one that {effect}."
    if search.behind(other) < CLOSE:
        repair = "The log does not show whether a repair renews a component."
    return f"{'; '.join(parts)}. {repair}"


def _undecided(findings: RepairFindings) -> str:
    parts = []
    if len(rivals := findings.search.rivals) > 1:
        parts.append(
            f"{len(rivals)} models fit about equally well. The estimates are the best one's, and "
            "the bounds allow for the best few."
        )
    if findings.downtime and not findings.shows_outages:
        parts.append("The log cannot show a load, so the figures and their bounds assume none.")
        spells = findings.problem.spells
        repairs = findings.downtime * spells.count(spells.status)
        # An outage needs a failure of each, so the two components' shares add.
        if (share := repairs / (spells.lengths @ spells.frequencies)) >= _NOTABLE:
            parts.append(
                "Its lives include the time under repair, so if repairs took that long, the "
                f"outages and their bounds are about {min(share, 1):.0%} too low."
            )
    for i in np.flatnonzero(~findings.problem.spells.status.any(axis=1)).tolist():
        advice = " If it is a backup that waits, give standby=." * (not findings.standby)
        parts.append(f"The log has no failure of {component(findings, i)}.{advice}")
    parts += sentences.on_unused_columns(findings, findings.verdict.dependence == "found")
    parts += ["The failures are too few to try the larger models."] * (
        TOO_FEW in findings.search.out.values()
    )
    parts += ["The leading model's fit could not be tested."] * isinstance(findings.fit_check, str)
    return " ".join(parts)


def answers(findings: RepairFindings) -> list[str]:
    """Return the answers, each after its topic and a colon."""
    by_topic = {
        "Caution": sentences.caution(findings),
        "Standby": sentences.standby(findings, "it never failed while it waited"),
        "Outages" if findings.has_downtimes else "Failures": _outages(findings),
        "Causes": _causes(findings),
        "Downtimes": _downtimes(findings),
        "Safety margin": _margin(findings),
        "Dependence": _dependence(findings),
        "Close failures": sentences.close_failures(findings),
        "Through what": _through(findings),
        "Components": sentences.differ(findings),
        "Wear": _wear(findings),
        "Undecided": _undecided(findings),
        "Caveats": " ".join(sentences.caveats(findings.verdict.dependence == "found")),
    }
    return [findings.reword(f"{topic}: {text}") for topic, text in by_topic.items() if text]


def data(findings: RepairFindings) -> list[str]:
    """Say what the data were taken to be."""
    model, spells, (first, second) = findings.plain, findings.problem.spells, findings.names
    failed = [counted(spells.count(row), "failure") for row in spells.status]
    total = in_unit(findings, spelt(float(spells.lengths @ spells.frequencies)))
    said = [
        f"{counted(model.nobs, 'system')}, observed for {total} in all. Component 1 is {first!r}, "
        f"with {failed[0]}; component 2 is {second!r}, with {failed[1]}. Planned work: "
        f"{spells.count(spells.event == PLANNED)}."
    ]
    targets = {block.target for block in findings.best.model._covariates}
    if targets and model._options["downtime"] and "downtime" not in targets:
        said.append("The downtimes are taken not to depend on the covariates.")
    return sentences.with_columns_and_notes(findings, said)


def assumptions(findings: RepairFindings) -> list[str]:
    """Say what all the findings rest on, beyond the caveats among them."""
    alike = "alike" + " but for their covariates" * bool(findings.reading.problem.design)
    return [
        f"The systems are independent of each other, and {alike}.",
        "A failure is noticed at once, and its repair begins then, whatever else is down.",
        "Planned work renews a component. It, and the end of a record, say nothing of when the "
        "component would have failed.",
        "The bound from the data alone takes the rate of outages to be steady, and includes those "
        "during planned work. The models' figures are for a pair that has none.",
    ]
