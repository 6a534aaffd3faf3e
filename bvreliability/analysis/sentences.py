"""The findings of an analysis, in sentences for a reader who is no statistician."""

import math
from collections.abc import Iterable
from decimal import ROUND_FLOOR, ROUND_HALF_EVEN, Decimal

import numpy as np

from bvreliability._util import listing
from bvreliability.analysis.findings import MOST_LEVELS, Figure, Figures, Findings
from bvreliability.analysis.finished_search import FinishedSearch
from bvreliability.analysis.search import CLOSE, TOO_FEW
from bvreliability.analysis.verdicts import NOT_TESTED, POSSIBLE, SUPPORTED, why_not_tested
from bvreliability.distributions.pair.mechanisms import MECHANISMS
from bvreliability.errors import silenced
from bvreliability.inference.hypotheses.identifiability import rests_on_model
from bvreliability.inference.hypotheses.likelihood_ratio import labels_unknown
from bvreliability.io.columns import unit_length

#: What a figure past the oldest age rests on.
PROVISO = "only if no new failure mode appears"
_UNITS = {1: "second", 60: "minute", 3600: "hour", 86_400: "day", 604_800: "week"}
_NO_TREND = "shows no clear trend of failure rate with age"


def joined(words: Iterable[str], last: str = "and") -> str:
    """Join words as a sentence does."""
    *rest, final = words
    return f"{', '.join(rest)} {last} {final}" if rest else final


def counted(count: float, noun: str) -> str:
    """Return a count with its noun."""
    return f"{count:.0f} {noun}{'' if count == 1 else 's'}"


def spelt(value: float, share: bool = False, down: bool = False) -> str:
    """Give 3 digits, and for a `share` near 1 two of its complement. A bound is rounded `down`."""
    if not math.isfinite(value):
        return "unknown" if math.isnan(value) else "infinite"
    if value == 0 or (share and value == 1):
        return f"{value:g}"
    place = math.floor(math.log10(abs(value))) - 2
    if share:
        place = min(place, math.floor(math.log10(1 - value)) - 1)
    rounding = ROUND_FLOOR if down else ROUND_HALF_EVEN
    figure = Decimal(repr(float(value))).quantize(Decimal(1).scaleb(place), rounding)
    return f"{figure:f}" if 1e-4 <= abs(value) < 1e9 else f"{float(figure):.3g}"


def _p(pvalue: float) -> str:
    return "p < 0.0001" if pvalue < 1e-4 else f"p = {pvalue:.2g}"


def unit_name(findings: FinishedSearch) -> str | None:
    """Return the unit of time as a word in the singular, if it is known."""
    unit = findings.reading.unit
    return unit and _UNITS.get(int(unit_length(unit).total_seconds()), unit)


def in_unit(findings: FinishedSearch, number: str, bare: str = "") -> str:
    """Follow a number with the unit of time, or where that is not known precede it with `bare`."""
    if (unit := unit_name(findings)) is None:
        return f"{bare} {number}".lstrip()
    return f"{number} {unit}{'s' * (number != '1' and unit in _UNITS.values())}"


def moment(findings: Findings, group: Figures, number: str) -> str:
    """Name an age, or in figures that count from entry a time after it."""
    if group.from_entry:
        return f"{in_unit(findings, number, 'time')} after entry"
    return in_unit(findings, number, "age")


def component(findings: FinishedSearch, index: int) -> str:
    """Return the user's name for a component, or else its number."""
    names = findings.reading.components
    return f"component {index + 1}" if names is None else repr(names[index])


def confidence(findings: FinishedSearch) -> str:
    """Return "95% " to go before "bound" or "limits", unless a caution rules that promise out."""
    return "" if findings.is_cautioned else "95% "


def estimate(figure: Figure) -> str:
    """Spell an estimate. An infinite life says only that the data do not show its end."""
    share = figure.which == "reliability"
    return "unknown" if figure.estimate == np.inf else spelt(figure.estimate, share)


def _with_bound(findings: Findings, figure: Figure) -> str:
    """Spell an estimate and its bound: a chance in percent, and a life with its unit."""
    share = figure.which == "reliability"
    value, bound = estimate(figure), spelt(figure.lower, share, down=True)
    if share:
        value, bound = (
            x if x == "unknown" else f"{Decimal(x).scaleb(2):f}%" for x in (value, bound)
        )
    elif value != "unknown":
        value = in_unit(findings, value)
    return f"{value} ({f'at least {bound}' if figure.lower > 0 else 'no bound'})"


def _claim(findings: Findings, group: Figures, figure: Figure) -> str:
    when = moment(findings, group, f"{figure.time:g}")
    subject = {
        "reliability": f"the chance of still working at {when}",
        "rmst": f"the mean working time up to {when}",
        "quantile": f"the {'time' if group.from_entry else 'age'} by which 10% fail (B10)",
        "mttf": "the mean remaining life" if group.from_entry else "the mean life (MTTF)",
    }[figure.which]
    return f"{subject} is {_with_bound(findings, figure)}"


def _headline(fleet: Figures) -> list[Figure]:
    return [*fleet.reliabilities[:1], fleet.b10, fleet.mttf]


def _life(findings: Findings, fleet: Figures) -> str:
    """Give what the data support: the figures within the ages that were observed."""
    first, second = component(findings, 0), component(findings, 1)
    both = f"both {first} and {second}" if findings.reading.components else "both components"
    subject = {
        "parallel": f"a system that works until {both} have failed",
        "series": "a system that stops at its first failure",
        "component1": first,
        "component2": second,
    }[findings.system]
    parts = [_claim(findings, fleet, one) for one in _headline(fleet) if not fleet.is_beyond(one)]
    if fleet.is_beyond(fleet.b10) and fleet.b10.lower > fleet.oldest:
        parts.append(f"fewer than 10% fail by {moment(findings, fleet, f'{fleet.oldest:g}')}")
    elif fleet.is_beyond(fleet.b10) and fleet.b10.lower > 0:
        age = moment(findings, fleet, spelt(fleet.b10.lower, down=True))
        parts.append(f"fewer than 10% fail by {age}")
    if fleet.is_beyond(fleet.mttf):
        parts.append(_claim(findings, fleet, fleet.restricted_mean))
    promise = "Each bound has 95% confidence."
    if findings.is_cautioned:
        promise = "Given the caution, no level of confidence can be put on these bounds."
    elif findings.is_seldom_new and not fleet.from_entry:
        promise = "Each bound has 95% confidence if the model holds at the ages not observed."
    elif np.isnan(fleet.b10.data_lower):
        promise = "Each bound has 95% confidence if the model is right, which no count can check."
    where = ", in the fleet as it is" * bool(findings.reading.problem.design)
    text = f"for {subject}{where}, {joined(parts)}. {promise}"
    if not fleet.from_entry:
        return text
    new = "few systems were" if findings.records.from_new.any() else "no system was"
    return (
        f"{new} observed from new, so this is the life that remains at the fleet's own ages, "
        f"counted from each system's entry. F{text[1:]}"
    )


def _beyond(findings: Findings) -> str | None:
    fleet = findings.figures[0]
    claims = [_claim(findings, fleet, one) for one in _headline(fleet) if fleet.is_beyond(one)]
    if not claims:
        return None
    oldest = moment(findings, fleet, f"{fleet.oldest:g}")
    return (
        f"this life was not observed past {oldest}, so the data give no confidence there. By "
        f"the model, and {PROVISO}, {joined(claims)}."
    )


def _safety_margin(findings: Findings) -> str | None:
    """Say if a safeguard has taken the place of the models' bound on the first figure."""
    for figure in _headline(findings.figures[0])[:-1]:
        top = 1.0 if figure.which == "reliability" else figure.estimate
        if top - figure.lower > 1.25 * (top - figure.model_lower):
            return (
                "the bounds are set lower than the models alone would give. They allow for a "
                "common shock too rare to have shown, and for any early failures that the models "
                "do not explain."
            )
    return None


def caution(findings: FinishedSearch) -> str | None:
    """Say what is known to be wrong, if anything is."""
    check, parts = findings.fit_check, []
    if findings.fits_badly and not isinstance(check, str):
        parts.append(
            f"even the leading model fits badly ({_p(check.pvalue)}), so its figures and their "
            "bounds may be wrong. Any bound from the data alone does not depend on it."
        )
    if findings.plain._notes:
        parts.append("the data may have been misread. " + " ".join(findings.plain._notes))
    return " Also, ".join(parts) or None


def standby(findings: FinishedSearch, sign: str = "it never failed first") -> str | None:
    """Say that the data were read as cold standby, or that they might have been."""
    tried = findings.search.best(lambda one: bool(one.standby))
    if tried is None:
        return None
    result, backup = findings.search.fits[tried], int(tried.standby is True)
    waits, main = component(findings, backup), component(findings, 1 - backup)
    if not findings.standby:
        return (
            f"{waits} could be a backup, since {sign}. But one that waits fits worse than two "
            f"components that both run, by {findings.search.behind(tried):.1f} AIC units. If it "
            "does wait, give standby=."
        )
    why = "as you said" if findings.search.standby else f"since {sign}"
    text = (
        f"{waits} is read as a backup that waits until {main} fails, {why}. It ages only while "
        "it runs."
    )
    if (chance := result.params["fail_to_start"]) >= 0 and not result.model._covariates:
        with silenced():
            upper = result.conf_int(side="upper", cols="fail_to_start").iloc[0, 1]
        text += f" The chance that it fails to start is {spelt(chance)} (at most {spelt(upper)})."
    return text + " If it runs all the time, give standby=False." * (not findings.search.standby)


def _rank_evidence(findings: Findings) -> str:
    ranks = findings.verdict.ranks
    if np.isnan(ranks.pvalue):
        return " No test that is free of a model applies to these records."
    if np.isnan(ranks.observed):
        pattern = "One component's life says little of its partner's"
        if ranks.pvalue <= 0.05:
            trend = "early too" if ranks.direction > 0 else "late"
            pattern = f"Where one component failed early, its partner tended to fail {trend}"
        return f" {pattern} (rank test, {_p(ranks.pvalue)})."
    return (
        f" {counted(ranks.observed, 'component')} failed after the partner had, where independence "
        f"would give {ranks.expected:.1f} (rank test, {_p(ranks.pvalue)})."
    )


def _dependence(findings: Findings) -> str:
    verdict, ties, window = findings.verdict, findings.verdict.ties, findings.reading.problem.window
    if verdict.dependence == "untestable":
        return f"untestable, since {verdict.untestable}."
    if verdict.grounds == "standby":
        return "found, in that the backup cannot fail before the other has."
    ranked = "" if verdict.untestable else _rank_evidence(findings)
    gain = f"fit better than any independent one, by {verdict.gain:.1f} AIC units"
    if not verdict.grounds:
        hint = f" Dependent models {gain}, but a wrong life distribution can do that too."
        hint *= verdict.gain >= CLOSE
        if verdict.ranks.pvalue <= 0.05 and verdict.ties.inspection_gap:
            hint += " The times look like the dates of inspections, which mislead that test."
        elif verdict.ranks.pvalue <= 0.05 and not hint:
            hint = " That is a hint, but the evidence as a whole falls short."
        return f"not found, which does not show that there is none.{ranked}{hint}"
    lost = f"{counted(ties.observed, 'system')} lost both components"
    if verdict.grounds == "exact ties":
        return f"found, if the ties are true. {lost} at one instant.{ranked}"
    if verdict.grounds == "ties":
        when = (
            "between the same inspections"
            if findings.records.has_intervals
            else "at the same recorded time"
        )
        when = f"within {in_unit(findings, f'{window:g}')} of each other" if window else when
        return (
            f"found. {lost} {when}, where coincidence would give {ties.expected:.1f} "
            f"({_p(ties.pvalue)}).{ranked}"
        )
    if verdict.grounds == "models":
        return f"found, for at least one of the components. Dependent models {gain}.{ranked}"
    return f"found.{ranked}"


def close_failures(findings: FinishedSearch) -> str | None:
    """Say why a window was chosen, if one was."""
    if (close := findings.reading.close) is None:
        return None
    return (
        f"{counted(close.observed, 'system')} lost the second component within "
        f"{in_unit(findings, f'{close.window:g}')} of the first, where a steady rate would give "
        f"{close.expected:.1f}. All models therefore treat two failures within that span as one "
        "event. To choose another span, give window=."
    )


def _marked(findings: Findings, mark: str) -> list[str]:
    return [word for word, given in findings.verdict.mechanisms.items() if given == mark]


def _through(findings: Findings) -> str | None:
    needed, possible = (
        [MECHANISMS[word].sentence for word in _marked(findings, mark)]
        for mark in (SUPPORTED, POSSIBLE)
    )
    parts = [f"the failures show the pattern of {joined(needed)}."] if needed else []
    if possible:
        unsure = "if there is any dependence, " * (not findings.verdict.grounds)
        start = "There may also be" if needed else f"{unsure}it may be"
        parts.append(f"{start} {joined(possible, 'or')}, but the data do not settle that.")
    if not parts and findings.standby and not findings.records.status.all(axis=0).any():
        return "the wait. No backup failed, so the data cannot show whether anything else acts."
    if not parts and findings.standby:
        return "the wait alone. There is no evidence that the two running times are related."
    if not parts and findings.verdict.grounds:
        return "no mechanism that was tried explains it."
    if findings.verdict.mechanisms["load"] in (SUPPORTED, POSSIBLE) and (sizes := _loads(findings)):
        is_needed = "load" in _marked(findings, SUPPORTED)
        start = "The size of the load:" if is_needed else "A rough size, if it is a load:"
        parts.append(f"{start} {'; '.join(sizes)}.")
    ties = findings.verdict.ties
    if "shock" in _marked(findings, POSSIBLE) and ties.observed and ties.shock_pvalue > 0.05:
        cause = "both were found at one inspection" if ties.inspection_gap else "of coincidence"
        parts.append(
            f"In {counted(ties.observed, 'system')} the two failures cannot be told apart in time, "
            f"perhaps only because {cause}."
        )
    return " ".join(parts) or None


def _loads(findings: Findings) -> list[str]:
    """Give the direction and the size of each survivor's load."""
    verb, parts = "ages" if findings.loaded and findings.loaded.ages else "fails", []
    for i, (size, lower, upper) in enumerate(findings.loads):
        if not 0 < size < np.inf:
            continue
        who = f"once {component(findings, 1 - i)} has failed, {component(findings, i)}"
        text = f"{'the survivor' if len(findings.loads) == 1 else who} {verb} "
        text += f"{'faster' if size > 1 else 'more slowly'}, at {spelt(size)} times its usual rate"
        limits = f" ({confidence(findings)}limits {spelt(lower)} to {spelt(upper)})"
        parts.append(text + limits * (not np.isnan(lower)))
    return parts


def _reason(text: str) -> str:
    """Turn the note on a model that was left out into the end of a sentence."""
    return text.partition(": ")[2].split(". ")[0].rstrip(".")


def _why_none(findings: FinishedSearch, claim: str, made: bool) -> str:
    """Say why no model that makes a claim, or none that does not, was fitted."""
    out = findings.search.out
    reasons = [why for explanation, why in out.items() if (claim in explanation.claims) == made]
    return _reason(reasons[0]) if reasons else "none applies"


def differ(findings: FinishedSearch) -> str:
    """Say whether the two components differ."""
    search = findings.search
    alike, apart = search.without("differ"), search.best(lambda rival: not rival.identical)
    if alike is None or apart is None:
        kind = "identical" if alike is None else "different"
        why = _why_none(findings, "differ", made=alike is not None)
        return f"whether the two differ is not known. No model with {kind} ones was ranked: {why}."
    if (gap := search.behind(alike)) < CLOSE:
        return "no difference between the two is shown."
    text = f"the two differ. Models that treat them as alike fit worse, by {gap:.1f} AIC units."
    if findings.records.masked is None:
        first, second = (findings.records.count(row != 0) for row in findings.records.status)
        text += (
            f" Failures: {first} of {component(findings, 0)}, {second} of {component(findings, 1)}."
        )
    if findings.records.masked is not None and labels_unknown(findings.best._fit):
        text += " Which is which is unknown."
    if CLOSE <= search.behind(search.without("slopes")) < np.inf:
        text += " The covariates do not act alike on them."
    return text


def _trend(findings: Findings, index: int, constant: bool) -> str:
    """Describe how one component's failure rate changes with age, as the whole fleet shows it."""
    if not findings.records.status[index].any() and findings.records.masked is None:
        return "never failed, so its wear is unknown"
    shapes = findings.shapes
    shape, lower, upper = shapes.get(str(index + 1), shapes.get("", (np.nan,) * 3))
    clear = not constant and 0 < shape < np.inf
    rises, falls, peak = findings.fleet_trend(index)
    if rises and falls:
        age = in_unit(findings, f"{float(f'{peak:.1g}'):g}", "age")
        return f"has a failure rate that, across the fleet, rises until about {age} and then falls"
    if clear and upper < 1:
        return "fails early: its failure rate falls with age"
    if falls:
        own = "wears out" if clear and lower > 1 else "shows no clear wear-out"
        return f"{own}, and across the fleet its failure rate falls, as if weak systems go first"
    return "wears out" if clear and lower > 1 else _NO_TREND


def _wear(findings: Findings) -> str:
    search = findings.search
    if findings.weibull is None:
        why = _why_none(findings, "ageing", made=True)
        return f"not known. No model with Weibull lives was ranked: {why}."
    constant = search.behind(search.without("ageing")) < CLOSE
    trends = [_trend(findings, i, constant) for i in (0, 1)]
    if trends[0] == trends[1]:
        text = f"each component {trends[0]}."
    else:
        text = "; ".join(f"{component(findings, i)} {trends[i]}" for i in (0, 1)) + "."
    figures = [
        f"{spelt(shape)} ({confidence(findings)}limits {spelt(lower)} to {spelt(upper)})"
        for shape, lower, upper in findings.shapes.values()
    ]
    # A frailty takes the weak systems out first, so the fleet wears more slowly than each system.
    within = " within one system" * bool(findings.weibull.params.get("frailty"))
    text += f" Weibull shape{'s' * (len(figures) > 1)}{within}: {joined(figures)}."
    if constant:
        return f"{text} Constant rates{within} fit about as well."
    if not any(rival.is_weibull for rival in search.rivals):
        return f"{text} Another law fits better than the Weibull, so this is a rough guide."
    return text


def answers(findings: Findings) -> list[str]:
    """Return the answers, each after its topic and a colon."""
    assumed = " This takes them to be independent." * (findings.verdict.dependence == "untestable")
    by_topic = {
        "Caution": caution(findings),
        "Standby": standby(findings),
        "Remaining life" if findings.from_entry else "Life": _life(findings, findings.figures[0]),
        **({"Remaining life": _life(findings, findings.remaining)} if findings.remaining else {}),
        "Beyond the data": _beyond(findings),
        "Safety margin": _safety_margin(findings),
        "Dependence": _dependence(findings),
        "Close failures": close_failures(findings),
        "Through what": _through(findings),
        "Components": differ(findings) + assumed,
        "Wear": _wear(findings) + assumed,
        "Undecided": " ".join(_undecided(findings)),
        "Caveats": " ".join(caveats(bool(findings.verdict.grounds or _marked(findings, POSSIBLE)))),
    }
    return [findings.reword(f"{topic}: {text}") for topic, text in by_topic.items() if text]


def caveats(names_a_mechanism: bool) -> list[str]:
    """Say what no analysis can rule out."""
    parts = [
        "the systems are taken to fail independently of each other. If one event, such as a storm, "
        "struck several, it counts as several, and the bounds are too narrow."
    ]
    if names_a_mechanism:
        parts.append(
            "A mechanism is a pattern in the data, and not a proven cause. Shared inspections can "
            "pass for a shock, and differences between sites or batches for a frailty or a load."
        )
    return parts


def _undecided(findings: Findings) -> list[str]:
    search, records, parts = findings.search, findings.records, []
    if len(rivals := search.rivals) > 1:
        parts.append(
            f"{len(rivals)} models fit about equally well. The life figures are the best "
            "one's, and the bounds allow for the choice."
        )
    if len(lives := findings.mean_lives) > 1 and max(lives) > 1.25 * min(lives):
        low, high = spelt(min(lives)), spelt(max(lives)).replace("ite", "ity")
        parts.append(f"Their MTTFs run from {low} to {high}, so the data do not settle the MTTF.")
    unseen = None if findings.standby else rests_on_model(records, findings.system)
    if unseen or findings.is_bounded_by_a_part:
        parts += filter(None, [unseen, findings.limits_note])
    elif findings.verdict.untestable:
        first = rests_on_model(records, "series")
        unknown = "when the first failure comes" if first else "how long a survivor lasts"
        parts.append(f"These data do not show {unknown}.")
    if findings.youngest:
        youngest = in_unit(findings, f"{findings.youngest:g}", "age")
        parts.append(
            f"No system was observed before {youngest}, so survival to that age, and with it every "
            "figure and bound from new, rests on the model."
        )
    parts += _on_covariates(findings) + _not_tested(findings)
    if TOO_FEW in search.out.values():
        parts.append("The failures are too few to try the larger models.")
    if isinstance(findings.fit_check, str):
        parts.append("The leading model's fit could not be tested.")
    return parts


def _on_covariates(findings: Findings) -> list[str]:
    parts = []
    if findings.reading.problem.design:
        parts.append(
            "The fleet's figures average over its covariates. For a system with other values, "
            "give those to Python's get_prediction."
        )
    if len(findings.levels) > MOST_LEVELS:
        parts.append(f"Only {MOST_LEVELS} of the {len(findings.levels)} levels are shown.")
    return parts + on_unused_columns(findings, bool(findings.verdict.grounds))


def on_unused_columns(findings: FinishedSearch, is_dependent: bool) -> list[str]:
    """Name the columns that could have been covariates."""
    if not findings.possible_covariates:
        return []
    columns = listing(findings.possible_covariates)
    advice = (
        "If such a column affects both components, it could explain the dependence. To check, add "
        "it to a formula."
    )
    parts = [f"The figures are for this mix of systems, with no regard to {columns}."]
    return parts + [advice] * is_dependent


def _not_tested(findings: Findings) -> list[str]:
    """Name the mechanisms that the leading model was not fitted with, by the reason."""
    by_reason: dict[str, list[str]] = {}
    for word in () if findings.verdict.untestable else _marked(findings, NOT_TESTED):
        reason = _reason(why_not_tested(findings.search, word) or "")
        by_reason.setdefault(reason, []).append(f"a {word}")
    return [
        f"The leading model was not tested with {joined(words, 'or')} added: {reason}."
        for reason, words in by_reason.items()
    ]


def extrapolation(findings: Findings, group: Figures, figure: Figure) -> str:
    """Say how far a figure lies from the data; nothing if it is within them."""
    if group.first == np.inf:
        return "no such failure seen"
    if findings.youngest and not group.from_entry:
        return f"none observed before age {findings.youngest:g}"
    if figure.estimate == np.inf:
        return "infinite under the leader"
    if figure.which == "mttf":
        share = min(group.mean_beyond, 0.99)
        return f"{share:.0%} of it" * (share >= 0.05)
    if figure.time > group.oldest:
        ratio = figure.time / np.float64(group.oldest)
        limit = "the longest time" if group.from_entry else "the oldest age"
        return f"{spelt(ratio)} x {limit}" if group.oldest else f"past {limit}"
    return "before any failure seen" * (figure.time < group.first)


def data(findings: Findings) -> list[str]:
    """Say what the data were taken to be."""
    model, records, (first, second) = findings.plain, findings.records, findings.names
    failed = [counted(records.count(row != 0), "failure") for row in records.status]
    said = [
        f"{counted(model.nobs, 'system')}. Component 1 is {first!r}, with {failed[0]}; "
        f"component 2 is {second!r}, with {failed[1]}. Ages run to "
        f"{in_unit(findings, f'{records.own_ages(records.time).max():g}')}."
    ]
    if hidden := records.count(records.status < 0):
        said.append(f"Failures known only to lie in an interval: {hidden}.")
    if records.entry is not None:
        said.append(
            f"Systems that came under observation late: {records.count(records.entry > 0)}."
        )
    if records.ages is not None:
        ages = (in_unit(findings, f"{x.min():g} to {x.max():g}") for x in records.ages)
        said.append(
            f"The components entered at ages of their own: {joined(ages)}. The order of their "
            "failures is read from the time since then."
        )
    if records.masked is not None:
        said.append(f"Systems with masked records: {records.count(records.unlabelled)}.")
    return with_columns_and_notes(findings, said)


def with_columns_and_notes(findings: FinishedSearch, opening: list[str]) -> list[str]:
    """Add to some sentences on the data which columns were used, and what was assumed."""
    model, said = findings.plain, list(opening)
    if columns := [name for block in findings.best.model._covariates for name in block.columns]:
        said.append(f"Covariates: {listing(dict.fromkeys(columns))}.")
    if findings.spare:
        said.append(f"Columns not used: {listing(findings.spare)}.")
    said += [*model._assumptions, *model._notes, *findings.reading.notes]
    return list(map(findings.reword, dict.fromkeys(said)))


def checks(findings: FinishedSearch) -> list[str]:
    """Say how the leading model fits, and what else makes it doubtful."""
    check = findings.fit_check
    if isinstance(check, str):
        text = f"The leading model's fit could not be tested, since {check}. Judge it by the plots."
    else:
        text = (
            f"The leading model's fit is {'not ' * (not findings.fits_badly)}rejected "
            f"({_p(check.pvalue)}, by its distance from the data, in {check.reps} random draws)."
        )
    own = [note for note in findings.best.warnings if note not in findings.plain._notes]
    return [text, *map(findings.reword, own), *filter(None, [findings.rough_limits])]


def assumptions(findings: Findings) -> list[str]:
    """Say what all the findings rest on, beyond the caveats among them."""
    alike = "alike" + " but for their covariates" * bool(findings.reading.problem.design)
    return [
        f"The systems are independent of each other, and {alike}. Nothing is repaired or replaced.",
        "When a component was last seen says nothing of when it would have failed.",
        "One of the models tried is near the truth, unless the sample's own count of failures "
        "says otherwise. Nothing can check that past the data's ages.",
        f"A bound allows for the models within {CLOSE:g} AIC units of the best, and for a common "
        "shock too rare to have shown. It holds for its own figure, not for all at once.",
    ]
