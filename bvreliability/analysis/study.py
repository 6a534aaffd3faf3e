"""`analyze`, and what it returns."""

import os
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
import patsy

from bvreliability._util import (
    Array,
    atomic_write,
    is_number,
    listing,
    one_of,
    quiet,
    random_generator,
)
from bvreliability.analysis import sections
from bvreliability.analysis.findings import MUCH_OF_A_MEAN, Findings, age_span, usual_times
from bvreliability.analysis.groups import Group, levels_of
from bvreliability.analysis.reading import read
from bvreliability.analysis.repairs import repair_search, repair_sections
from bvreliability.analysis.repairs.repair_findings import RepairFindings
from bvreliability.analysis.repairs.repair_search import RepairSearch
from bvreliability.analysis.search import Search
from bvreliability.analysis.sentences import PROVISO
from bvreliability.data.frames import as_pandas
from bvreliability.data.spells import Spells, is_history
from bvreliability.distributions.law import WORKS
from bvreliability.distributions.pair.structure import Structure, checked_standby
from bvreliability.errors import DataError, silenced, warn
from bvreliability.inference.bootstrap.workers import check_workers
from bvreliability.inference.hypotheses.identifiability import rests_on_model, why_untestable
from bvreliability.inference.prediction.quantities import Quantity, heavy_tail, predict
from bvreliability.models.dependent_pair import DependentPair
from bvreliability.models.repairable_pair import RepairablePair
from bvreliability.report.page import Page
from bvreliability.results.mle import Results
from bvreliability.results.predictions import Prediction
from bvreliability.results.repaired_results import RepairResults
from bvreliability.results.requests import Request, ages_of, request, what_ifs
from bvreliability.results.summary.text_tables import Report
from bvreliability.studies.comparison import (
    Comparison,
    ranked,
)

_CHOSEN = (*DependentPair.family.keywords, "repair", "unknown_time")
_OUTSIDE_RANGE = (
    "These covariates lie outside the range of the data's. The figure and its limits hold only if "
    "their effect keeps its form there."
)
_OUTSIDE = 0.1  # of the range of the covariates' effect: how far past it draws no warning


class Analysis:
    """The result of `analyze`. The fit check, the limits and the plots are made when asked for.

    Attributes
    ----------
    ranking : Comparison
        Every candidate, best first.
    best : Results
        The leading fit. Its own limits do not allow for the choice of model, and have none of the
        safeguards of `get_prediction`.
    rivals : list of str
        The models within 4 AIC units of the leader, which comes first.
    dependence : {"found", "not found", "untestable"}
        Whether the two lifetimes are dependent.
    mechanisms : pandas.Series
        For `load`, `shock` and `frailty`: "supported" (needed whichever others are allowed),
        "possible" (it would explain the data, but so would something else), "no evidence", or
        "not tested" (the leading model could not be fitted with it).
    system : str
        The system that the findings are about.
    standby : str or None
        The backup, "component1" or "component2", if the data were read as cold standby.
    window : float or None
        Failures at most this far apart count as one event in every model.

    Examples
    --------
    >>> import bvreliability as bvr
    >>> study = bvr.analyze(bvr.datasets.load("uefa"))
    >>> study.dependence, study.mechanisms["shock"]
    ('found', 'supported')
    """

    _sections: Any = sections

    def __init__(self, findings: Any) -> None:
        self._findings: Findings = findings
        search, verdict = findings.search, findings.verdict
        self.best, self.system = findings.best, findings.system
        self.rivals = [rival.label for rival in search.rivals]
        self.standby, self.window = findings.standby, findings.reading.problem.window
        self.dependence = verdict.dependence
        self.mechanisms = pd.Series(verdict.mechanisms, name="evidence")

    @cached_property
    @quiet
    def ranking(self) -> Comparison:
        """Every candidate, best first, as a `Comparison`."""
        search, reading = self._findings.search, self._findings.reading
        out = {explanation.label: why for explanation, why in search.out.items()}
        return ranked(search.by_label, out, reading.problem.resolution, reading.notes)

    def __repr__(self) -> str:
        return f"<Analysis: dependence {self.dependence}; best {self.rivals[0]}>"

    def get_prediction(
        self,
        exog: Any = None,
        *,
        which: str = "reliability",
        times: Any = None,
        system: str | None = None,
        q: Any = None,
        age: Any = None,
        state: str = "both",
    ) -> Prediction:
        """Predict by the leading model, with limits that allow for those that fit about as well.

        The limit on the side of a short life also allows for a common shock too rare to have shown,
        and yields to the sample's own count of failures where that contradicts the model. A figure
        that depends on ages past the oldest in the data, or on covariates outside their range,
        comes with a warning.

        Parameters
        ----------
        exog, which, times, q, age, state
            As for `Results.predict`. Where systems entered late, ``age="fleet"`` asks for the life
            that remains to one drawn at random from the data, at its ages and covariates on entry.
        system : str, optional
            By default that of the analysis.

        Returns
        -------
        Prediction

        Examples
        --------
        The lower bound on the B10 life is below the leading model's own:

        >>> import bvreliability as bvr
        >>> study = bvr.analyze(bvr.datasets.load("uefa"))
        >>> for source in (study, study.best):
        ...     b10 = source.get_prediction(which="quantile", q=0.1)
        ...     print(f"{b10.conf_int(side='lower')[0, 0]:.0f}")
        5
        10
        """
        findings, system = self._findings, self.system if system is None else system
        of_fleet = isinstance(age, str) and age == "fleet"
        if of_fleet and (exog is not None or state != "both"):
            raise ValueError(
                'age="fleet" is for the systems as they entered: give no exog or state.'
            )

        def query(result: Results) -> Request:
            begun = None if of_fleet else age
            asked = request(result.model, exog, which, times, system, q, begun, state)
            if not of_fleet:
                return asked
            at = asked.quantity.at
            return Request(findings.fleet.quantity(result._fit, which, system, at, True), None)

        if of_fleet and which in ("pdf", "hazard"):
            raise ValueError(f'age="fleet" gives no {which}. Give the ages of one system.')
        leader = query(self.best)
        masks = {level: level.holds(exog) for level in findings.levels}
        levels = {level: mask for level, mask in masks.items() if mask.any()}
        limits = findings.envelope(lambda result: query(result).quantity, levels)
        if age is None and findings.from_entry:
            warn(
                "This is for two new components, but no system was observed from new. For the life "
                'that remains, as in the summary, give age="fleet" or age=(a1, a2).'
            )
        value = limits.delta.value
        tail = heavy_tail(self.best._fit, leader.quantity, value)
        if reason := tail or self._beyond(leader.quantity, value, levels):
            warn(reason)
        elif self._is_outside(leader.quantity):
            warn(_OUTSIDE_RANGE)
        return Prediction(leader, value, limits.errors(), limits, "envelope")

    def _is_outside(self, quantity: Quantity) -> bool:
        """Tell whether the covariates' effect on some system is more extreme than on any seen."""
        fit = self.best._fit
        for span, seen, new in zip(
            fit.layout.spans, fit.problem.design, quantity.design, strict=True
        ):
            usual, asked = (fit.optimum.theta[span] @ x for x in (seen, new))
            margin = _OUTSIDE * np.ptp(usual)
            if ((asked < usual.min() - margin) | (asked > usual.max() + margin)).any():
                return True
        return False

    @quiet
    def _beyond(self, quantity: Quantity, value: Array, levels: dict[Group, Any]) -> str | None:
        """Return a warning if a prediction depends on ages that no such system has reached."""
        findings = self._findings
        for group, rows in {findings.fleet: slice(None), **levels}.items():
            records = findings.records.take(group.rows)
            if quantity.ages is not None and quantity.shares is not None:
                seen = age_span(records.since_entry(), quantity.life.system)[1]
                limit = f"times past {seen:g} after entry, the longest"
            else:
                own = replace(records, time=records.own_ages(records.time), ages=None)
                oldest = age_span(own, quantity.life.system)[1]
                older = 0.0 if quantity.ages is None else quantity.ages.max()
                seen = max(oldest - quantity.life.age - older, 0.0)
                limit = f"ages past {oldest:g}, the oldest"
            if quantity.which == "mttf":
                restricted = replace(quantity, which="rmst", at=np.array([seen]))
                beyond = predict(self.best._fit, restricted) < (1 - MUCH_OF_A_MEAN) * value
            else:
                beyond = (value if quantity.which == "quantile" else quantity.at) > seen
            if np.broadcast_to(beyond, value.shape)[rows].any():
                return (
                    f"This figure depends on {limit} in the data"
                    f"{group.label and ' for '}{group.label}. It and its limits hold {PROVISO}, "
                    "which the data cannot show. They do support the reliability up to that age, "
                    'and the mean working time up to it (which="rmst").'
                )
        return None

    def summary(self) -> Report:
        """Return the findings in sentences, then the figures, the leading models and the checks.

        Returns
        -------
        statsmodels.iolib.summary.Summary

        Examples
        --------
        >>> import bvreliability as bvr
        >>> study = bvr.analyze(bvr.datasets.load("freund_type1"))
        >>> print(next(line for line in study.summary().lead if line.startswith("Components")))
        Components: no difference between the two is shown.
        """
        return self._sections.summary(self._findings)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """Write the report: one HTML file that needs no network and runs no script.

        Parameters
        ----------
        path : path, optional
            Where to write. It is replaced only once the report is complete.

        Returns
        -------
        str or None
            The HTML, if there is no `path`.

        Examples
        --------
        >>> import bvreliability as bvr
        >>> study = bvr.analyze(bvr.datasets.load("freund_type1"))
        >>> study.to_html().splitlines()[0]
        '<!DOCTYPE html>'
        """
        text = self._page.as_html()
        if path is None:
            return text
        with atomic_write(path) as stream:
            stream.write(text.encode(errors="backslashreplace"))
        return None

    @cached_property
    def _page(self) -> Page:
        return self._sections.page(self._findings)

    def _repr_html_(self) -> str:
        return self._page.as_html(embedded=True)


class RepairAnalysis(Analysis):
    """The result of `analyze` on a history. `best` is a `RepairResults`.

    Examples
    --------
    >>> import bvreliability as bvr
    >>> study = bvr.analyze(bvr.datasets.load("pumps"))
    >>> study.mechanisms.to_dict()
    {'load': 'supported', 'shock': 'supported', 'frailty': 'no evidence'}
    """

    _sections = repair_sections

    def get_prediction(  # type: ignore[override]
        self,
        exog: Any = None,
        *,
        which: str = "reliability",
        times: Any = None,
        system: str = "parallel",
        q: Any = None,
        downtime: Any = None,
        replace_at: Any = None,
    ) -> Prediction:
        """Predict by the leading model, with limits that allow for others.

        They allow for the best few rivals, and always for both a load and a common shock. A figure
        for a time longer than any record comes with a warning.

        Parameters
        ----------
        exog, which, times, system, q, downtime, replace_at
            As for `RepairResults.predict`.

        Returns
        -------
        Prediction

        Examples
        --------
        >>> import bvreliability as bvr
        >>> study = bvr.analyze(bvr.datasets.load("pumps"))
        >>> outages = study.get_prediction(which="outages", times=365)
        >>> print(f"{outages.conf_int(side='upper')[0, 1]:.2f}")
        0.03
        """
        findings = cast(RepairFindings, self._findings)
        if downtime is None and system == "parallel":
            downtime = findings.downtime
        asked = exog, which, times, system, q, downtime, replace_at
        best = cast(RepairResults, self.best)
        leader = best._request(*asked)
        with silenced():  # the leader has given any warning on the request
            limits = findings.envelope(lambda fit: fit._request(*asked).quantity, findings.fleet)
        value = limits.delta.value
        reach = value if which in ("quantile", "mttf") else leader.quantity.at
        if reach.max() > findings.longest:
            warn(
                f"This figure depends on times past {findings.longest:g}, the longest record. It "
                f"and its limits hold {PROVISO}, which the data cannot show."
            )
        elif self._is_outside(leader.quantity):
            warn(_OUTSIDE_RANGE)
        prediction = Prediction(leader, value, limits.errors(), limits, "envelope")
        prediction.note = best._note_on(leader.quantity, prediction.note)
        return prediction


def analyze(
    data: Any,
    formula: str | None = None,
    *,
    at: Any = None,
    system: str | None = None,
    rng: Any = 0,
    n_jobs: int = 1,
    formulas: Any = None,
    standby: bool | str | None = None,
    downtime: Any = None,
    **data_keywords: Any,
) -> Analysis:
    """Try the rival explanations of some data, and say what the data support.

    It fits the papers' families and `DependentPair` over baselines and mechanisms, as far as the
    failures can support, and ranks them by AIC.

    Parameters
    ----------
    data : pandas.DataFrame or array
        One row per system, or the spells that `history` makes from a log of repairs.
    formula : str, optional
        As for `Model.from_formula`. Its terms are tried with one slope, and with a slope for each
        component. The findings are for the fleet as it is, and for each level of a category.
    at : float or list, optional
        The times at which to report the reliability; by default the quartiles of the data's. If
        components have ages of their own and no system was seen from new, they count from entry.
    system : {"parallel", "series", "component1", "component2"}, optional
        Whose life to report; by default parallel, or series if no survivor was ever observed.
    rng : int or numpy.random.Generator
        Seeds the check of the fit. Nothing else is random.
    n_jobs : int
        The number of joblib workers. The results do not depend on it.
    formulas : dict, optional
        Terms for single parameters, such as ``{"shape2": "~ site"}``. A name without its digit
        serves both components. A model that lacks the parameter is left out, unless the parameter
        is that of a mechanism.
    standby : bool or {"component1", "component2"}, optional
        Whether a backup waits, as for `DependentPair`. By default that is tried if one component
        never fails first.
    downtime : float, optional
        For a history: the median or mean time of a repair, if the log's own are not to be used.
    **data_keywords
        As for `Model`: `times`, `status`, `upper`, `entry`, `resolution` and so on. Without
        `window`, one is chosen if too many second failures follow close on the first.

    Returns
    -------
    Analysis
        For a history it is a `RepairAnalysis`, whose figures are of outages.

    Examples
    --------
    A patient's two eyes are dependent, but the data cannot say through what:

    >>> import bvreliability as bvr
    >>> study = bvr.analyze(bvr.datasets.load("retinopathy"), at=[12, 60])
    >>> study.dependence
    'found'
    >>> study.mechanisms.to_dict()
    {'load': 'possible', 'shock': 'possible', 'frailty': 'possible'}
    """
    if chosen := [key for key in _CHOSEN if key in data_keywords]:
        raise TypeError(
            f"analyze chooses the models itself, so it does not take {listing(chosen)}. To choose "
            "your own, use compare, or for a history RepairablePair."
        )
    n_jobs = check_workers(n_jobs)
    drawn = random_generator(rng).integers(2**31)
    seed = int(rng if is_number(rng) else drawn)  # the report must be able to name it
    named = {"at": at, "system": system, "rng": seed or None, "formulas": formulas}
    named |= {"standby": standby, "downtime": downtime}
    call = _call(formula, {k: v for k, v in named.items() if v is not None} | data_keywords)
    if formulas is not None:
        formula, data_keywords["formulas"] = formula or "~ 1", formulas
    if formula is not None and "eval_env" not in data_keywords:
        data_keywords["eval_env"] = patsy.EvalEnvironment.capture(1)
    is_repaired = is_history(data := as_pandas(data))
    reading, sample = (repair_search.read if is_repaired else read)(data, formula, data_keywords)
    plain, records = reading.plain, sample.records
    if not records.status.any():
        plain.fit()  # raises, with the remedy
    if is_repaired and system not in (None, "parallel"):
        raise ValueError(
            f"A history's findings are about outages, so it takes no system={system!r}."
        )
    if downtime is not None and not is_repaired:
        raise ValueError("downtime= is for a history of repairs, and these are single lives.")
    if system is None:
        first_only = (
            not is_repaired and why_untestable(records) and not rests_on_model(records, "series")
        )
        system = "series" if first_only else "parallel"
    one_of("system", system, WORKS)
    if at is not None:
        times = ages_of(plain, "at", at)
    elif is_repaired:  # the middle one of the records' lengths
        spells = cast(Spells, records)
        times = usual_times(np.median(spells.stop[spells.last_rows], keepdims=True))
    else:
        times = usual_times(records.time)
    search = (RepairSearch if is_repaired else Search)(
        reading, None if standby is None else checked_standby(standby)
    )
    if search.standby:  # so that a backup that failed first is an error, and not a note
        kind = RepairablePair if is_repaired else DependentPair
        reading.model(kind, Structure.of("exponential", standby=standby).options(), [])
    search.run(sample.covariates, n_jobs)
    if not search.fits:
        raise DataError(f"No candidate could be fitted. {next(iter(search.out.values()))}")
    for result in search.fits.values():
        result._settings = replace(result._settings, system=system)
    found = search, system, times, levels_of(sample.covariates, sample.rows), seed, n_jobs, call
    if not is_repaired:
        return Analysis(Findings(*found))
    if not (len(times) and np.isfinite(times).all()):
        raise ValueError(f"at must be one or more finite times; got {at!r}.")
    return RepairAnalysis(
        RepairFindings(*found, downtime=what_ifs(plain, "failures", downtime, None)[0])
    )


def _call(formula: str | None, keywords: dict[str, Any]) -> str:
    """Spell out the call, with `...` for whatever is too long to repeat."""

    def spelt(value: Any) -> str:
        plain = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        text = repr(plain)
        return text if len(text) < 200 and "\n" not in text and " at 0x" not in text else "..."

    parts = ["data", *([] if formula is None else [repr(formula)])]
    return f"bvr.analyze({', '.join(parts + [f'{k}={spelt(v)}' for k, v in keywords.items()])})"
