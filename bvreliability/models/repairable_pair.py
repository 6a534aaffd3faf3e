"""Two components that are repaired or replaced when they fail, as a maintenance log records it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from bvreliability import plots
from bvreliability._util import Array, is_number, quiet
from bvreliability.data import sample as samples
from bvreliability.data.covariates.blocks import SHARED, ColumnSource
from bvreliability.data.frames import require_frame, snapshot
from bvreliability.data.sample import Sample
from bvreliability.data.spells import FAILED, PLANNED, RESTORED, UP, Spells, read_spells
from bvreliability.distributions.pair.baselines import BASELINES
from bvreliability.distributions.pair.structure import USUAL_DEPENDENCE
from bvreliability.errors import DataError, DataWarning, TieWarning, warn
from bvreliability.estimation.repaired.repair_family import repair_family
from bvreliability.estimation.repaired.spell_problem import SpellProblem, typical_life
from bvreliability.inference.fit import Fit
from bvreliability.inference.histories.expected_counts import evidence
from bvreliability.io.columns import reject
from bvreliability.models import conventions, setup
from bvreliability.models.model import Model, environment
from bvreliability.results import history_tests
from bvreliability.results.hypothesis_tests import HypothesisTest
from bvreliability.results.plots.curves import time_label
from bvreliability.results.repaired_results import RepairResults, not_available
from bvreliability.results.requests import new_design, outage_request
from bvreliability.storage import codec, schemas

_MOST_TIMELINES = 30
_TOO_MANY_PAIRS = 0.001  # the p-value at which a model with no shock draws a warning
_ROUNDED = "The times are taken as rounded to {:g}, as they seem to be."
_HEAPED = (
    "The times heap up, as dates that skip the weekends do, so two failures at most {:g} apart "
    "count as one possible event."
)
_NO_SHAPE = (
    "The backup never failed while it ran, so its hazard is taken as constant. To keep its shape, "
    "name a baseline for each component."
)
_MIXED = (
    "{:.0%} of the failures seem to have only a date, and the others a time of day. Events on one "
    "such date pass for a shock, or for a repair in no time. Cut all the times to whole days."
)


class RepairablePair(Model, name="repairable-pair", compared=False):
    """Two components with baselines of their own, which fail and are restored, again and again.

    A running component of age a has the hazard ``Z c h(a)``. Here h is its baseline, as in
    `DependentPair`, c is its load while its partner is down for any reason and otherwise 1, and Z
    is the system's frailty, which lasts through its whole history. A shock ends whatever is up. A
    component does not age while it is down, and planned work renews it.

    The downtimes after failures are independent, and part of the likelihood. An **outage** is a
    time with both components down.

    Parameters
    ----------
    history : pandas.DataFrame
        The spells that `history` makes from a log.
    baseline, dependence, identical
        As for `DependentPair`. A log without restoration times cannot show a load, so it gets
        none by default. One name gives a backup that never failed while it ran a constant hazard.
    standby : bool or {"component1", "component2"}
        Whether one component, by default 2, runs only while the other is down. It keeps its age
        between runs, and fails at each start with the chance `fail_to_start`.
    repair : {"new", "old"}
        Whether a component that failed comes back as new, or at the age that it had.
    downtime : {"lognormal", "exponential", "fixed"} or None
        The distribution of the downtimes. The parameter `downtime` is their median if they are
        lognormal, and otherwise their mean. "fixed" takes the place of "lognormal" in a log whose
        downtimes show no spread. None, as for a log that has none, leaves them out.
    exog, freq_weights, missing, time_unit
        As for `Model`. Covariates may change from spell to spell. Shared ones do not act on the
        downtime, and a frailty's are those of a system's first spell.
    resolution : float, optional
        The step to which the times are rounded, such as 1 for whole days. By default it is
        inferred from them; 0 takes them as exact.
    window : float, optional
        Failures of the two components at most this far apart count as one event.

    References
    ----------
    Cook, R. J. and Lawless, J. F. (2007). The Statistical Analysis of Recurrent Events. Springer.

    Examples
    --------
    >>> import bvreliability as bvr
    >>> pumps = bvr.datasets.load("pumps")
    >>> result = bvr.RepairablePair(pumps, dependence=("load", "shock"), identical=True).fit()
    >>> result.params[["scale", "shape", "load", "downtime"]].round(1).to_dict()
    {'scale': 919.3, 'shape': 2.0, 'load': 2.5, 'downtime': 14.9}
    """

    family = repair_family()
    _problem_class, _results_class = SpellProblem, RepairResults
    _records_class, _records_schema = Spells, schemas.SPELLS
    _cov_types = "nonrobust", "HC0", "cluster"
    _if_none = "Check that history's planned= marks the planned work, and not the failures."

    def __init__(
        self,
        history: Any,
        baseline: Any = "weibull",
        dependence: Any = USUAL_DEPENDENCE,
        identical: bool = False,
        standby: bool | str = False,
        repair: str = "new",
        downtime: str | None = "lognormal",
        *,
        exog: Any = None,
        freq_weights: Any = None,
        resolution: float | None = None,
        window: float | None = None,
        time_unit: str | None = None,
        missing: str = "raise",
    ) -> None:
        frame = snapshot(require_frame(history, "history"))
        blocks = {} if exog is None else dict(exog) if isinstance(exog, Mapping) else {SHARED: exog}
        rows = samples.all_rows(frame)
        extras = samples.Extras(None, freq_weights, time_unit, missing)
        sources = [ColumnSource(target, block, rows) for target, block in blocks.items()]
        used = samples.used_columns(frame, [*blocks.values(), freq_weights])
        choices = baseline, dependence, identical, standby, repair, downtime
        sample = samples.from_history(frame, rows, sources, extras, used)
        self._read(sample, choices, resolution, window, time_unit)

    @classmethod
    def from_formula(  # type: ignore[override]
        cls,
        formula: str,
        data: Any,
        formulas: Any = None,
        subset: Any = None,
        *,
        baseline: Any = "weibull",
        dependence: Any = USUAL_DEPENDENCE,
        identical: bool = False,
        standby: bool | str = False,
        repair: str = "new",
        downtime: str | None = "lognormal",
        freq_weights: Any = None,
        resolution: float | None = None,
        window: float | None = None,
        time_unit: str | None = None,
        missing: str = "drop",
        eval_env: Any = 0,
    ) -> Self:
        """Build a model from a patsy formula. Formulas run code, so they must be trusted.

        Parameters
        ----------
        formula : str
            A right side only, such as ``"~ site"``.
        data, formulas, subset, eval_env
            As for `Model.from_formula`; the data are a history.
        baseline, dependence, identical, standby, repair, downtime
            As for the class.
        freq_weights, resolution, window, time_unit, missing
            As for the class.

        Returns
        -------
        RepairablePair

        Examples
        --------
        Are repairs quicker in town?

        >>> import bvreliability as bvr
        >>> pumps = bvr.datasets.load("pumps")
        >>> model = bvr.RepairablePair.from_formula(
        ...     "~ 1", pumps, {"downtime": "~ site"}, dependence=("load", "shock")
        ... )
        >>> print(model.fit().pvalues["downtime.site[T.town]"] < 0.01)
        True
        """
        if isinstance(formula, str) and "~" in formula and formula.partition("~")[0].strip():
            raise DataError(
                f'A history needs only a right side, such as "~ site"; got {formula!r}.'
            )
        frame, env = snapshot(require_frame(data, "data")), environment(eval_env)
        formulas, subset = conventions.formulas_and_subset(formulas, subset)
        rows, scope, sources = samples.formula_sources(formula, frame, formulas, subset, env)
        used = scope.used + samples.used_columns(frame, [freq_weights])
        extras, model = samples.Extras(None, freq_weights, time_unit, missing), object.__new__(cls)
        choices = baseline, dependence, identical, standby, repair, downtime
        sample = samples.from_history(frame, rows, sources, extras, used)
        model._read(sample, choices, resolution, window, time_unit)
        return model

    @quiet
    def _read(
        self, sample: Sample, choices: Sequence[Any], resolution: Any, window: Any, unit: str | None
    ) -> None:
        """Settle the options that depend on what the log holds, and build the model."""
        spells, (baseline, dependence, *others, downtime) = cast(Spells, sample.records), choices
        family, assumed = repair_family(*choices), []
        logged = (
            sample.rows.source.attrs.get("time_unit") if sample.rows.source is not None else None
        )
        if unit is None and isinstance(logged, tuple) and logged[1] == spells.stop.max():
            unit = logged[0]
        if not (spells.lengths[(spells.state != UP).any(axis=0)] > 0).any():
            if dependence is not USUAL_DEPENDENCE and "load" in family.structure.dependence:
                raise DataError(
                    "No component was ever down for any time, so the log cannot show a load. Leave "
                    "it out of dependence=, or give history the times of restoration with up=."
                )
            dependence = () if dependence is USUAL_DEPENDENCE else dependence
        if not spells.downtimes.any():
            downtime = None
            assumed.append("The log has no downtimes, so a prediction of outages needs downtime=.")
            if spells.time_down(FAILED):
                assumed.append("No repair has ended. Without downtime=, each is taken to end now.")
        if resolution is None:
            resolution, period = spells.rounding
            if resolution:
                assumed.append(_ROUNDED.format(resolution))
            if window is None and (window := period):
                assumed.append(_HEAPED.format(window))
            if share := spells.coarser_share(resolution):
                warn(note := _MIXED.format(share), DataWarning)
                sample = replace(sample, notes=(*sample.notes, note))
        exact = is_number(resolution) and resolution == 0
        step = resolution if is_number(resolution) else None
        terms = [block.matrix for block in sample.covariates if block.target == "downtime"]
        if downtime == "lognormal" and not spells.downtimes_vary(step, terms):
            downtime = "fixed"
            but = " but for the covariates" * bool(terms)
            assumed.append(
                f"The downtimes show no spread{but}, so every repair is taken to last as long."
            )
        family = repair_family(baseline, dependence, *others, downtime)  # type: ignore[call-arg]
        name = type(self).__name__
        options = setup.checked_options(
            name, family, None, None if exact else resolution, window, "exact", unit
        )
        self._build(replace(sample, assumptions=tuple(assumed)), options)
        backup, is_shaped = family.backup, isinstance(baseline, str) and baseline != "exponential"
        is_own = is_shaped and not family.structure.identical
        if is_own and backup is not None and not self._history.terms.has_worn_out(backup):
            options["baseline"] = (baseline, "exponential")[:: 1 if backup else -1]
            self._build(replace(sample, assumptions=(*assumed, _NO_SHAPE)), options)
        if sample.rows.source is not None:
            labels = sample.rows.vector("system", "system").array.take(spells.first_rows)
            self._systems = pd.Index(labels, name="system")

    @quiet
    def _build(self, sample: Sample, options: dict[str, Any]) -> None:
        family, unit = self.family.configured(options), typical_life(cast(Spells, sample.records))
        self._adopt(sample, options, *setup.make_layout(family, sample, unit))
        _check(self._history, sample.rows.index)

    @property
    def _history(self) -> SpellProblem:
        return cast(SpellProblem, self._problem)

    @cached_property
    def _systems(self) -> pd.Index:
        """The systems' labels. Those that a saved model could not keep are numbers."""
        return pd.RangeIndex(len(self._history.spells.first_rows), name="system")

    def _problem_for(self, frame: pd.DataFrame) -> tuple[SpellProblem, pd.Index]:
        """Read another history as the model's own was read; also return its systems' labels."""
        name = (self._columns or {}).get("freq_weights")
        weights = frame[name].to_numpy(float) if name in frame.columns else None
        spells, design = read_spells(frame, weights), new_design(self, frame)[0]
        if any(np.isnan(x).any() for x in design):
            raise DataError("Some of the fleet's covariates are missing. Fill them in.")
        resolution, window = self._options["resolution"], self._options["window"]
        problem = SpellProblem(self._layout, spells, design, resolution, window=window)
        _check(problem, frame.index)
        return problem, pd.Index(frame["system"].array.take(spells.first_rows), name="system")

    @cached_property
    def _facts(self) -> dict[str, Any]:
        problem = self._history
        spells, terms = problem.spells, problem.terms
        ended = spells.last_rows
        still_down = np.where(spells.event == 0, spells.state, spells.event % RESTORED)[:, ended]
        failures = zip(self._labels, map(spells.count, spells.status), strict=True)
        events = [
            *((f"failure of {label}", count) for label, count in failures),
            ("failure of both at one time", spells.count(spells.ties)),
            ("failure while the partner was down", spells.count(spells.outages & ~spells.ties)),
            ("planned work", spells.count(spells.event == PLANNED)),
            ("still down at the end", int(((still_down != UP) @ spells.frequencies[ended]).sum())),
        ]
        if problem.family.downtime is None:
            del events[-1]
        columns = np.vstack([spells.start, spells.stop, spells.state, spells.since, spells.event])
        digest = pd.util.hash_pandas_object(pd.DataFrame(columns.T), index=False).to_numpy()
        reading = pd.util.hash_array(np.array([terms.step + 1e6 * terms.reach]))
        fingerprint = (digest * spells.frequencies.astype(np.uint64)).sum(keepdims=True) ^ reading
        close = terms.spells.frequencies[terms.pairs(0).rows].sum()
        return {
            "events": events,
            "close_pairs": int(close),
            "fingerprint": f"{fingerprint[0]:016x}",
        }

    @property
    def endog(self) -> Array:
        """Each spell's start and stop, and whether each component failed at its end."""
        spells = self._history.spells
        return np.vstack([spells.start, spells.stop, spells.status]).T

    def _cautions(self, fit: Fit) -> list[tuple[str, type[Warning]]]:
        return fit.cautions()

    def _announce(self, cautions: list[tuple[str, type[Warning]]]) -> list[str]:
        problem = self._history
        has_shock = bool(self._layout.family.typical.shock)
        if not has_shock and (ties := problem.true_ties):
            message = (
                f"Both components failed at one instant {ties} time{'s' * (ties > 1)}, which this "
                "model reads as rounding. Say how the times are rounded with resolution=, or add "
                '"shock" to dependence=.'
            )
            cautions = [(message, TieWarning), *cautions]
        elif not has_shock and len(problem.terms.pairs(0).rows) > 1:
            pairs = evidence(problem).shock
            if pairs.own_pvalue < _TOO_MANY_PAIRS:
                message = (
                    f"Both components failed together {pairs.observed:g} times, where coincidence "
                    f'would give {pairs.expected:.1f}. Add "shock" to dependence=.'
                )
                cautions = [(message, TieWarning), *cautions]
        for message, category in cautions:
            warn(message, category)
        return [*self._notes, *(message for message, _ in cautions)]

    def _groups(self, groups: Any) -> Array:
        codes, spells = super()._groups(groups), self._history.spells
        split = codes != codes[spells.first_rows][np.unique(spells.system, return_inverse=True)[1]]
        remedy = "Give each system one group."
        reject(split, self._sample.rows.index, "groups", "splits a system", remedy)
        return codes

    def rank_test(self) -> HypothesisTest:
        """Test independence with no baseline, by counts of failures at equal ages.

        Three counts are set against independence: the failures while the partner was down, the
        failures of both at once, and both components' failures system by system.

        Returns
        -------
        HypothesisTest
            Its notes give each count.

        Examples
        --------
        >>> import bvreliability as bvr
        >>> print(bvr.RepairablePair(bvr.datasets.load("pumps")).rank_test().notes[1])
        Failures of both at one recorded time: 8, where coincidence would give 0.3 (p < 0.0001).
        """
        return history_tests.rank_test(self._history)

    @quiet
    def predict(  # type: ignore[override]
        self,
        params: Any,
        exog: Any = None,
        *,
        which: str = "reliability",
        times: Any = None,
        system: str = "parallel",
        q: Any = None,
        downtime: Any = None,
        replace_at: Any = None,
    ) -> Any:
        """Predict at parameters of your choice, without a fit.

        Parameters
        ----------
        params : sequence, dict or Series
            In the order of `exog_names`, or by those names.
        exog, which, times, system, q, downtime, replace_at
            As for `RepairResults.predict`.

        Returns
        -------
        float, pandas.Series or pandas.DataFrame

        Examples
        --------
        The mean time to the first outage, for lives of 1000 and repairs of 10:

        >>> import bvreliability as bvr
        >>> pumps = bvr.datasets.load("pumps")
        >>> model = bvr.RepairablePair(pumps, "exponential", (), True, downtime="exponential")
        >>> round(model.predict({"scale": 1000, "downtime": 10}, which="mttf"))
        51500
        """
        query = outage_request(self, exog, which, times, system, q, downtime, replace_at)
        return query.labelled(query.quantity.values(self._theta(params, "params")))

    def plot_timelines(self, ax: Any = None) -> Any:
        """Plot when each system's components were down. Of many systems, the 30 with most outages.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import bvreliability as bvr
        >>> bvr.RepairablePair(bvr.datasets.load("pumps")).plot_timelines().get_title()
        '30 of 60 systems'
        """
        spells = self._history.spells
        places = np.unique(spells.system, return_inverse=True)[1]
        outages, failures = (
            np.bincount(places, x) for x in (spells.outages, spells.status.sum(axis=0))
        )
        chosen = np.sort(np.lexsort((-failures, -outages))[:_MOST_TIMELINES])
        rows = np.flatnonzero(np.isin(places, chosen))
        shown, line = spells.take(rows), chosen.searchsorted(places[rows])
        kinds = {"Failed": FAILED, "Planned work": PLANNED}
        marks = {name: (shown.state == kind, shown.event == kind) for name, kind in kinds.items()}
        title = (
            f"{len(chosen)} of {len(outages)} systems"
            if len(chosen) < len(outages)
            else "Timelines"
        )
        spans, names = (line, shown.start, shown.stop), (list(self._systems[chosen]), self._labels)
        return plots.timelines(*spans, marks, shown.outages, *names, title, time_label(self), ax)

    def _state(self, with_data: bool = True) -> dict[str, Any]:
        state = super()._state(with_data)
        return state | {"systems": state["data"] and codec.index_state(self._systems)}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        model = super()._from_state(state)
        if state["systems"]:
            model._systems = codec.index_from(state["systems"])
        return model

    fit_bayes = not_available("fit_bayes", "The default limits allow for few failures.")
    plot_pairs = not_available("plot_pairs", "Use plot_timelines.")


def _check(problem: SpellProblem, index: pd.Index) -> None:
    """Refuse a history that this model cannot describe."""
    terms, family, index = problem.terms, problem.family, index[problem.spells.order]
    spells = terms.spells
    if family.repair == "old" or family.backup is not None:
        is_first = np.diff(spells.system, prepend=-1) != 0
        remedy = (
            'With repair="old" or standby, an age depends on the whole history. Keep every spell '
            "of a system from its start, or give history a later start with the ages then."
        )
        reject(
            terms.opens & ~(is_first & (spells.start == 0)), index, "start", "follows a gap", remedy
        )
    for i, digit in enumerate("12"):
        failed, column = np.zeros(len(spells), dtype=bool), "event" + digit
        failed[terms.singles(i).rows] = True
        failed[terms.pairs(i).rows] = "shock" not in family.names or terms.pair_width > 0
        if i == family.backup:
            remedy = "A backup in standby runs only while its partner is down. Leave standby out."
            singles = terms.singles(i)
            waited = np.isin(np.arange(len(spells)), singles.rows[singles.share == 0])
            reject(waited, index, column, "is a failure while it waited", remedy)
        if not (terms.step or BASELINES[family.structure.baseline[i]].is_constant):
            remedy = "The density there is 0 or infinite. If times are rounded, give resolution=."
            is_new = terms.end_ages[i] == 0
            reject(failed & is_new, index, column, "is a failure at age 0", remedy)
