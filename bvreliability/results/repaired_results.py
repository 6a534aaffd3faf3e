"""`RepairResults`, a fit to the history of repaired pairs as the user meets it."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn, cast

import numpy as np
import pandas as pd

from bvreliability import plots
from bvreliability._util import Array, one_of, quiet, random_generator, whole
from bvreliability.data.logs.history import history
from bvreliability.data.spells import FAILED, PLANNED
from bvreliability.distributions.repair.four_states import CAUSES
from bvreliability.errors import DataError, warn
from bvreliability.estimation.repaired.spell_problem import SpellProblem
from bvreliability.inference.bootstrap.refitting import replicate
from bvreliability.inference.histories import cumulative_failures
from bvreliability.inference.histories.outage_quantities import OutageQuantity
from bvreliability.inference.histories.simulated_logs import simulated_events
from bvreliability.inference.histories.unequal_downtimes import (
    Excess,
    UnequalDowntimes,
    unequal_downtimes,
)
from bvreliability.inference.intervals.adjusted import Limits, NoClearMaximum
from bvreliability.inference.intervals.choice import BoundedQuantity, IntervalMethod
from bvreliability.inference.prediction import quantities
from bvreliability.results import history_tests, replicates
from bvreliability.results.history_tests import HistoryGoodness
from bvreliability.results.mle import Results
from bvreliability.results.outlook import Outlook, fleet_total
from bvreliability.results.plots.curves import time_label
from bvreliability.results.predictions import Prediction
from bvreliability.results.replicates import BootstrapResults
from bvreliability.results.requests import Request, outage_request, typical_design
from bvreliability.results.summary import contents

# Keys in `Fit.limits`, which is saved even if the data are not.
_STAND_IN, _UNEQUAL, _PLANNED, _AGES = "stand-in", "unequal downtimes", "planned work", "ages seen"
# A figure depends on the ages up to that which this share of the lives outlasts, give or take.
_OUTLASTING, _SLACK = 0.2, 0.1
_NO_PLANNED_WORK = (
    "The figures are for components that run until they fail, though the log has planned work. If "
    "they will still be renewed at some age, give it in replace_at=."
)
_STAND_IN_NOTE = (
    "The log has no failure of a kind that an outage needs, so maximum likelihood would rule it "
    "out. The estimate instead takes a load that no failure shows as 1, or less if the log shows "
    "that, and half a failure for a component that never failed. Rely on the bound."
)
UNEQUAL_DOWNTIMES = (
    "repairs take longer in some systems, or for one component, than the model allows for"
)


def not_available(name: str, instead: str) -> Any:
    """Return a method that refuses, for one that is inherited but does not apply."""

    def refuse(self: Any, *args: Any, **kwargs: Any) -> NoReturn:
        raise NotImplementedError(f"{name} does not apply to repaired pairs. {instead}")

    refuse.__doc__ = f"Not available for repaired pairs. {instead}"
    return refuse


class RepairResults(Results):
    """A fitted `RepairablePair`. Its estimates, limits, tests and saving are as for `Results`.

    Examples
    --------
    >>> import bvreliability as bvr
    >>> pumps = bvr.datasets.load("pumps")
    >>> result = bvr.RepairablePair(pumps, dependence=("load", "shock"), identical=True).fit()
    >>> print(result.test_mechanism("shock").pvalue < 0.05)
    True
    """

    _run_test = staticmethod(history_tests.run)
    _nesting_obstacle = staticmethod(history_tests.nesting_obstacle)

    def _lives_and_notes(self, *arguments: Any) -> tuple[list[Any], list[str]]:
        _, method, note, *_ = arguments
        notes = [contents.interval_note(method), note]
        notes.append("Parameters are at covariates 0." * bool(self._fit.layout.blocks))
        return [], list(filter(None, notes))

    def _summary_figures(self, choice: IntervalMethod) -> list[BoundedQuantity]:
        # These need the data.
        _ = self._stand_in, self._unequal_downtimes, self._planned_work, self._ages_seen
        return []

    @cached_property
    @quiet
    def _stand_in(self) -> Array | None:
        """The theta to predict at, where the estimate would rule out an outage; see the note."""
        fit = self._fit
        loads = np.array([name.startswith("load") for name in fit.layout.names]) & ~fit.fixed
        diverges = bool(fit.runaway.any() and not fit.optimum.unbounded)
        if (
            _STAND_IN not in fit.limits
            and fit.data is not None
            and (diverges or fit.zero[loads].any())
        ):
            try:
                mode = Limits.of(fit).mode
            except NoClearMaximum:
                return None
            theta = np.where(fit.zero, -np.inf, mode) if diverges else fit.optimum.theta
            fit.limits[_STAND_IN] = (
                0.0,
                np.where(loads & (fit.zero | fit.flat), np.minimum(mode, 0), theta),
            )
        return fit.limits[_STAND_IN][1] if _STAND_IN in fit.limits else None

    @cached_property
    def _unequal_downtimes(self) -> UnequalDowntimes | None:
        fit = self._fit
        if fit.data is not None and (found := unequal_downtimes(fit)):
            fit.limits[_UNEQUAL] = 0.0, np.array(found)
        if _UNEQUAL not in fit.limits:
            return None
        return UnequalDowntimes(*(Excess(*row) for row in fit.limits[_UNEQUAL][1].tolist()))

    @cached_property
    def _planned_work(self) -> str | None:
        """The size of what the figures leave out, if planned work kept components down."""
        fit = self._fit
        if fit.data is not None:
            spells = cast(SpellProblem, fit.problem).spells
            if (planned := spells.time_down(PLANNED)) or (spells.event == PLANNED).any():
                share = planned and planned / (planned + spells.time_down(FAILED))
                fit.limits[_PLANNED] = share, np.zeros(0)
        if _PLANNED not in fit.limits or not fit.limits[_PLANNED][0]:
            return None
        return (
            f"Planned work made up {100 * fit.limits[_PLANNED][0]:.3g}% of the components' "
            "downtime. A failure during it is an outage too, and the figures leave those out."
        )

    @cached_property
    @quiet
    def _ages_seen(self) -> Array:
        """A row for each component that does not wait: the range of its ages, and a usual age.

        The last is what it reaches with no planned work, within the length of the longest record.
        """
        fit = self._fit
        if fit.data is not None:
            problem, layout = cast(SpellProblem, fit.problem), fit.layout
            terms, values = problem.terms, layout.by_row(self._predicted_at, typical_design(layout))
            lives, rows = problem.family.process(values, layout.unit).lives, []
            for i in sorted({0, 1} - {terms.backup}):
                life = lives[i].time_at(-np.log(_OUTLASTING)).item() if terms.renews else np.inf
                seen = terms.age_range([0, 1] if problem.family.structure.identical else [i])
                rows.append([*seen, np.fmin(life, problem.spells.stop.max())])
            fit.limits[_AGES] = 0.0, np.array(rows)
        return fit.limits[_AGES][1] if _AGES in fit.limits else np.zeros((0, 3))

    def _unseen_ages(self, quantity: OutageQuantity, is_new: bool = True) -> str | None:
        """Say if a figure rests on ages that planned work or a late start kept out of the log."""
        horizon = np.inf if quantity.is_time else quantity.at.max(initial=0)
        for youngest, oldest, usual in self._ages_seen:
            is_late = min(usual, horizon, quantity.replace_at or np.inf) > (1 + _SLACK) * oldest
            if is_late or (is_new and youngest > _SLACK * usual):
                side, age = ("past", oldest) if is_late else ("below", youngest)
                return (
                    f"This depends on ages {side} {float(f'{age:.2g}'):g}, at which a component "
                    "hardly ran in the log. It and its limits hold only if the failure rate there "
                    "follows the fitted curve."
                )
        return None

    def _note_on(self, quantity: Any, note: str | None) -> str | None:
        """Add to a note on the limits what else a prediction's reader must know."""
        notes = [note, _STAND_IN_NOTE if quantity.stand_in is not None else None]
        planned = self._planned_work
        notes.append(_NO_PLANNED_WORK * (_PLANNED in self._fit.limits and not quantity.replace_at))
        notes.append(planned if quantity.needs_both_down else None)
        return " ".join(filter(None, dict.fromkeys(notes))) or None

    def _check_downtimes(self, quantity: OutageQuantity) -> None:
        if self._unequal_downtimes and (excess := self._unequal_downtimes.of(quantity)):
            warn(
                f"In this log, {UNEQUAL_DOWNTIMES}. So this figure and its limits are too hopeful: "
                f"the outages may be {excess.percent:g}% worse, or more. If a column says which "
                'systems are slow, give the downtime a formula, as in {"downtime": "~ site"}. '
                "Otherwise use analyze, whose bounds allow for it."
            )

    def _request(self, *arguments: Any) -> Request:
        query = outage_request(self.model, *arguments)
        if unseen := self._unseen_ages(cast(OutageQuantity, query.quantity)):
            warn(unseen)
        return replace(query, quantity=replace(query.quantity, stand_in=self._stand_in))

    def predict(  # type: ignore[override]
        self,
        exog: Any = None,
        *,
        which: str = "reliability",
        times: Any = None,
        system: str = "parallel",
        q: Any = None,
        downtime: Any = None,
        replace_at: Any = None,
    ) -> Any:
        """Predict for a pair that starts new, and has no planned work but `replace_at`.

        A figure is exact if lives and downtimes are exponential. Otherwise it is simulated, to
        within 1% and with the same result every time.

        Parameters
        ----------
        exog : DataFrame, optional
            Covariates, which then stay as they are; by default each system's last ones.
        which : str
            - ``"unavailability"``: the mean share of (0, t] with both components down.
            - ``"outages"``, ``"failures"``: the expected number in (0, t] of times with both down,
              and of component failures.
            - ``"reliability"``, ``"cdf"``, ``"quantile"``, ``"mttf"``: of the time to the first
              outage.
        times : float or list, optional
            The times t.
        system : {"parallel", "series"}
            With "series", the last four are of the time to the first failure.
        q : float or list, optional
            For a quantile, the fraction that has had an outage.
        downtime : float, optional
            Another median downtime, or mean if they are exponential. If the log has none, it must
            be given, and is the mean of exponential downtimes.
        replace_at : float, optional
            An age at which a component is renewed at once.

        Returns
        -------
        float, pandas.Series or pandas.DataFrame
            As for `Results.predict`.

        Examples
        --------
        The outages of a station in ten years, and if repairs took five days:

        >>> import bvreliability as bvr
        >>> pumps = bvr.datasets.load("pumps")
        >>> result = bvr.RepairablePair(pumps, dependence=("load", "shock"), identical=True).fit()
        >>> for days in (None, 5):
        ...     print(f"{result.predict(which='outages', times=3650, downtime=days).item():.2f}")
        0.54
        0.27
        """
        query = self._request(exog, which, times, system, q, downtime, replace_at)
        return query.labelled(self._explained(query, quantities.predict(self._fit, query.quantity)))

    def _explained(self, query: Request, value: Array) -> Array:
        self._check_downtimes(cast(OutageQuantity, query.quantity))
        if query.quantity.which == "mttf" and np.isinf(value).any():
            warn(
                "The mean is infinite: the strongest systems under this frailty last too long to "
                "have one, or the fit allows no outage. Use a quantile or the reliability instead."
            )
        return value

    def get_prediction(
        self,
        exog: Any = None,
        *,
        which: str = "reliability",
        times: Any = None,
        system: str = "parallel",
        q: Any = None,
        downtime: Any = None,
        replace_at: Any = None,
        method: str = "auto",
        **bootstrap: Any,
    ) -> Prediction:
        """Predict with standard errors and limits, which include the error of the downtimes.

        The limits allow only for the model's own mechanisms. With few outages, give it both a load
        and a shock, or use `analyze`.

        Parameters
        ----------
        exog, which, times, system, q, downtime, replace_at
            As for `predict`.
        method, **bootstrap
            As for `Results.get_prediction`.

        Returns
        -------
        Prediction

        Examples
        --------
        The share of ten years with both pumps down, and its upper bound:

        >>> import bvreliability as bvr
        >>> pumps = bvr.datasets.load("pumps")
        >>> result = bvr.RepairablePair(pumps, dependence=("load", "shock"), identical=True).fit()
        >>> share = result.get_prediction(which="unavailability", times=3650)
        >>> print(f"{share.predicted.item():.4f} {share.conf_int(side='upper')[0, 1]:.4f}")
        0.0014 0.0020
        """
        query = self._request(exog, which, times, system, q, downtime, replace_at)
        prediction = self._bounded(query, method, bootstrap)
        self._explained(query, prediction._value)
        prediction.note = self._note_on(query.quantity, prediction.note)
        return prediction

    def causes(
        self,
        times: Any,
        exog: Any = None,
        *,
        which: str = "outages",
        downtime: Any = None,
        replace_at: Any = None,
    ) -> pd.DataFrame:
        """Share the outages out among their causes, whose remedies differ.

        Parameters
        ----------
        times, exog, downtime, replace_at
            As for `predict`.
        which : {"outages", "unavailability"}
            Whether to share out their number or their time.

        Returns
        -------
        pandas.DataFrame
            A row for each time. ``common`` is the share of shocks, or of failures to start, and
            ``component1`` that of its own failures while 2 was down; likewise ``component2``.

        Examples
        --------
        >>> import bvreliability as bvr
        >>> pumps = bvr.datasets.load("pumps")
        >>> result = bvr.RepairablePair(pumps, dependence=("load", "shock"), identical=True).fit()
        >>> result.causes(3650).loc[3650].round(2).to_dict()
        {'common': 0.25, 'component1': 0.38, 'component2': 0.38}
        """
        one_of("which", which, ("outages", "unavailability"))
        query = self._request(exog, which, times, "parallel", None, downtime, replace_at)
        if self._stand_in is not None:
            warn("The log lacks a kind of failure that outages need, so these shares are a guess.")
        shares = cast(Any, query.quantity).causes(self._predicted_at)
        return pd.DataFrame(shares.reshape(-1, len(CAUSES)), query.long_index, CAUSES)

    @property
    def _predicted_at(self) -> Array:
        return self._fit.optimum.theta if self._stand_in is None else self._stand_in

    def forecast(  # type: ignore[override]
        self,
        horizon: Any,
        fleet: Any = None,
        *,
        which: str = "outages",
        downtime: Any = None,
        replace_at: Any = None,
    ) -> Outlook:
        """Forecast a fleet's outages or failures, from each system's state and ages now.

        A system keeps its last covariates, and what its history says of its frailty. Planned work
        that is under way is taken to last like a repair, and there is no more but `replace_at`.

        Parameters
        ----------
        horizon : float or list
            The time ahead, from the end of each system's record.
        fleet : DataFrame, optional
            Another history; by default the fitted one, with any systems that have been retired.
        which : {"outages", "failures"}
            What to count. The failures are the spares that will be needed.
        downtime, replace_at
            As for `predict`.

        Returns
        -------
        Outlook

        Examples
        --------
        The spares for the coming year:

        >>> import bvreliability as bvr
        >>> pumps = bvr.datasets.load("pumps")
        >>> result = bvr.RepairablePair(pumps, dependence=("load", "shock"), identical=True).fit()
        >>> print(result.forecast(365, which="failures").expected.sum().round().item())
        54.0
        """
        total, labels = fleet_total(self.model, horizon, fleet, which, downtime, replace_at)
        total = replace(total, stand_in=self._stand_in)
        self._check_downtimes(total)
        if unseen := self._unseen_ages(total, is_new=False):
            warn(unseen)
        return Outlook(self._fit, self._choice, total, labels, self._note_on(total, None))

    def simulate(self, rng: Any = None) -> pd.DataFrame:
        """Simulate a history like the fitted one, but with no planned work.

        Each system keeps the length of its record, its ages at the start and its first covariates.

        Parameters
        ----------
        rng : int or numpy.random.Generator, optional
            A seed or a generator.

        Returns
        -------
        pandas.DataFrame
            As from `history`.

        Examples
        --------
        >>> import bvreliability as bvr
        >>> pumps = bvr.datasets.load("pumps")
        >>> result = bvr.RepairablePair(pumps, dependence=("load", "shock"), identical=True).fit()
        >>> result.simulate(rng=0)["system"].nunique()
        60
        """
        problem, layout = cast(SpellProblem, self._fit.problem), self._fit.layout
        spells, counts = problem.spells, problem.spells.frequencies.astype(int)
        first, last = (rows.repeat(counts[rows]) for rows in (spells.first_rows, spells.last_rows))
        values = layout.by_row(self._predicted_at, [x[:, first] for x in problem.design])
        each = problem.family.process(values, layout.unit)
        ages = (spells.start - spells.since)[:, first] * (spells.state[:, first] < FAILED)
        ends = spells.stop[last] - spells.start[first]
        events = simulated_events(each, ages, ends, problem.resolution, random_generator(rng))
        systems = pd.DataFrame({"start": 0.0, "end": ends, "age1": ages[0], "age2": ages[1]})
        rows = self.model._sample.rows
        if rows.source is not None:
            inputs = {name for block in self.model._covariates for name in block.recipe.inputs}
            for name in rows.source.columns.intersection(list(inputs)):
                systems[name] = rows.vector(name, name).array.take(first)
        up = "up" if problem.family.downtime else None
        return history(events, systems.assign(system=systems.index), up=up)

    def bootstrap(
        self,
        reps: int = 999,
        *,
        method: str | None = None,
        censoring: Any = None,
        rng: Any = None,
        n_jobs: int = 1,
        nrep: int | None = None,
    ) -> BootstrapResults:
        """Refit the model to whole systems, drawn with replacement.

        Parameters
        ----------
        reps, rng, n_jobs, nrep
            As for `Results.bootstrap`.
        method : {"systems"}, optional
            There is no other.
        censoring : None
            A test plan does not apply.

        Returns
        -------
        BootstrapResults

        Examples
        --------
        >>> import bvreliability as bvr
        >>> pumps = bvr.datasets.load("pumps")
        >>> result = bvr.RepairablePair(pumps, dependence=("load", "shock"), identical=True).fit()
        >>> print(f"{result.bootstrap(30, rng=0).bse['shape']:.1f} {result.bse['shape']:.1f}")
        0.1 0.1
        """
        if method not in (None, "systems") or censoring is not None:
            raise ValueError('A history is bootstrapped by method="systems", with no censoring=.')
        fit, reps = self._fit, whole("reps", reps if nrep is None else nrep, 2)
        groups = self._settings.groups
        groups = cast(SpellProblem, fit.problem).spells.system if groups is None else groups
        if not groups.any():
            raise DataError("The bootstrap draws whole systems, and there is only one.")
        sampler = replicates.choose_sampler(fit, "systems", None, groups)
        return _Replicates(self, replicate(fit, sampler, reps, rng, n_jobs), reps)

    def goodness_of_fit(  # type: ignore[override]
        self, reps: int = 999, *, rng: Any = None
    ) -> HistoryGoodness:
        """Compare the failures seen with those fitted, by time and by age, and the downtimes.

        Parameters
        ----------
        reps : int
            The number of draws of a multiplier bootstrap, which needs no refit.
        rng : int or numpy.random.Generator, optional
            A seed or a generator.

        Returns
        -------
        GoodnessOfFit
            A distance is the largest gap between the two counts, per system. It has no `patterns`.

        Examples
        --------
        Pumps wear out, so constant hazards are rejected:

        >>> import bvreliability as bvr
        >>> pumps = bvr.datasets.load("pumps")
        >>> for baseline in ("weibull", "exponential"):
        ...     result = bvr.RepairablePair(pumps, baseline, ("load", "shock")).fit()
        ...     print(result.goodness_of_fit(rng=0).pvalue < 0.05)
        False
        True
        """
        reps = whole("reps", reps)
        return HistoryGoodness(*cumulative_failures.judge_fit(self._fit, reps, rng), reps)

    def plot_cumulative_failures(self, ax: Any = None) -> Any:
        """Plot a system's mean cumulative number of failures over time, seen and fitted.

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
        >>> pumps = bvr.datasets.load("pumps")
        >>> result = bvr.RepairablePair(pumps, dependence=("load", "shock"), identical=True).fit()
        >>> [line.get_label() for line in result.plot_cumulative_failures().lines]
        ['Fit', 'Seen']
        """
        times, (seen, fitted) = cumulative_failures.mean_cumulative(self._fit)
        return plots.cumulative_failures(times, seen, fitted, time_label(self.model), ax)

    def plot_diagnostics(self, ax: Any = None) -> Any:
        """Plot the systems' timelines beside the mean cumulative failures.

        Parameters
        ----------
        ax : two matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import bvreliability as bvr
        >>> pumps = bvr.datasets.load("pumps")
        >>> result = bvr.RepairablePair(pumps, dependence=("load", "shock"), identical=True).fit()
        >>> len(result.plot_diagnostics().axes)
        2
        """
        left, right = plots.panel(ax, 1, 2)
        self.model.plot_timelines(left)
        return self.plot_cumulative_failures(right).figure

    get_distribution = not_available("get_distribution", "Use predict or simulate.")
    derived = not_available("derived", "Use params, and causes for the share of common causes.")
    plot_pairs = not_available("plot_pairs", "Use the model's plot_timelines.")
    plot_reliability = not_available("plot_reliability", "Use plot_cumulative_failures.")
    plot_probability = not_available("plot_probability", "Use plot_cumulative_failures.")


class _Replicates(BootstrapResults):
    """A bootstrap whose predictions take the arguments of a repaired pair's."""

    def __init__(self, result: RepairResults, refits: Array, reps: int) -> None:
        super().__init__(result.model, result._fit, refits, reps)
        self._result = result

    def _predict(self, query: Request) -> Prediction:
        prediction = super()._predict(query)
        if query.quantity.stand_in is not None:  # no resample holds the failures that the log lacks
            prediction._error = prediction._error * np.nan
            prediction.se, prediction.note = query.labelled(prediction._error), _STAND_IN_NOTE
        return prediction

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
        """Predict with percentile limits. The arguments are as for `RepairResults.predict`."""
        return self._predict(
            self._result._request(exog, which, times, system, q, downtime, replace_at)
        )
