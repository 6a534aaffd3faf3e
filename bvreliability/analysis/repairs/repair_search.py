"""How an analysis reads a history, and its stepwise search among repaired pairs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from bvreliability._util import quiet
from bvreliability.analysis.reading import Reading, SharedOnly, with_all_covariates
from bvreliability.analysis.search import TOO_FEW, Explanation, Search, check_targets
from bvreliability.data.covariates.blocks import SHARED, Covariates
from bvreliability.data.sample import Sample
from bvreliability.data.spells import FAILED, RESTORED, Spells
from bvreliability.errors import DataError
from bvreliability.estimation.repaired.repair_family import REPAIR_MECHANISMS
from bvreliability.estimation.repaired.spell_problem import SpellProblem
from bvreliability.inference.histories.expected_counts import close_failures
from bvreliability.models.model import build_model
from bvreliability.models.repairable_pair import RepairablePair
from bvreliability.studies.candidates import Candidate
from bvreliability.studies.comparison import NO_SHOCK

_BASELINES, _SPREAD = ("exponential", "weibull", "lognormal"), ("lognormal", "exponential")
_ALWAYS, _FAILURES_EACH = 3, 3  # parameters of the lives that are always tried, and beyond those
_STARTS = 6  # of a backup that never failed while it waited, from which standby is tried


class _HistoryReader(SharedOnly, RepairablePair, compared=False):
    """A model that takes any history."""

    def _read(self, sample: Sample, *others: Any) -> None:
        """Give the shared terms slopes on the downtime too, if the repairs can show them.

        Otherwise a site with slow repairs would get the figures of one with the fleet's.
        """
        spells, by_target = cast(Spells, sample.records), {x.target: x for x in sample.covariates}
        if SHARED in by_target and "downtime" not in by_target and spells.downtimes.any():
            block = replace(by_target[SHARED], target="downtime")
            repaired = block.matrix[((spells.state == FAILED) & (spells.event == RESTORED)).any(0)]
            slopes = len(block.columns)
            is_ample = len(repaired) >= _FAILURES_EACH * (slopes + 2)
            if is_ample and np.linalg.matrix_rank(repaired - repaired[0]) == slopes:
                sample = replace(sample, covariates=(*sample.covariates, block))
        super()._read(sample, *others)


@quiet
def read(data: Any, formula: str | None, keywords: dict[str, Any]) -> tuple[Reading, Sample]:
    """Read a history; also return the sample with all of its covariates."""
    plain: Any = build_model(_HistoryReader, data, formula, keywords | {"baseline": "exponential"})
    problem, close = cast(SpellProblem, with_all_covariates(plain)), None
    if problem.window is None and (close := close_failures(problem)):
        problem = replace(problem, window=close.window)
    notes = ["Failures of both at one instant are taken as exact ties."] * bool(problem.true_ties)
    names = None if plain._labels == ("1", "2") else list(plain._labels)
    labels = names, plain._options["time_unit"]
    return Reading(
        plain, problem, problem.records, bool(problem.true_ties), close, notes, *labels
    ), plain.whole


@dataclass(frozen=True)
class RepairExplanation(Explanation):
    """A candidate `RepairablePair`."""

    repair: str = "new"
    downtime: str | None = None

    @property
    def candidate(self) -> Candidate:
        """The model that fits it."""
        options = {
            name: getattr(self, name)
            for name in RepairablePair.family.keywords
            if name != "dependence"
        }
        return Candidate(RepairablePair, options | {"dependence": self.mechanisms})

    @property
    def label(self) -> str:
        """Its name in the ranking."""
        words = ["/".join(dict.fromkeys(self.baseline)), *["identical"] * self.identical]
        words += ["as old"] * (self.repair == "old") + ["standby"] * bool(self.standby)
        words += [" + ".join(self.mechanisms) or "independent"] * bool(
            self.mechanisms or not self.standby
        )
        words += ["exponential downtime"] * (self.downtime == "exponential")
        return ", ".join(words + ["own slopes"] * self.own_slopes)

    def neighbours(self) -> Iterator[Explanation]:
        """Yield those that differ in one respect."""
        yield from super().neighbours()
        yield replace(self, repair="old" if self.repair == "new" else "new")
        if self.downtime in _SPREAD:
            yield from (replace(self, downtime=name) for name in _SPREAD)


class RepairSearch(Search):
    """Fits independent pairs with each baseline and repair, and then climbs from the best."""

    @property
    def _spells(self) -> Spells:
        return cast(Spells, self.reading.records)

    @cached_property
    def _failures(self) -> list[int]:
        return [self._spells.count(failed) for failed in self._spells.status]

    @cached_property
    def _backup(self) -> bool | str:
        """The `standby` to try: a component that failed only while its partner was down."""
        if self.standby is not None:
            return self.standby
        for backup, standby in ((1, True), (0, "component1")):
            if self._failures[backup] and self._failures[1 - backup] >= _STARTS:
                try:
                    self.reading.model(RepairablePair, {"standby": standby, "dependence": ()}, [])
                except DataError:
                    continue
                return standby
        return False

    @cached_property
    def _is_backup_untried(self) -> bool:
        """Whether its failures, if it has any, were all to start, which say nothing of its life."""
        terms = cast(SpellProblem, self.reading.problem).terms
        return not terms.has_worn_out(int(self._backup is True))

    def feasible(self, explanation: Explanation) -> Explanation:
        """Return the nearest explanation that these data can have."""
        one = cast(RepairExplanation, super().feasible(replace(explanation, ages=False)))
        if one.standby and not one.identical and self._is_backup_untried:
            names = list(one.baseline)
            names[one.standby is True] = "exponential"
            one = replace(one, baseline=(names[0], names[1]), own_slopes=False)
        return replace(one, repair="new") if set(one.baseline) == {"exponential"} else one

    def _obstacle(self, explanation: Explanation) -> str | None:
        mechanisms = set(explanation.mechanisms)
        if self.standby and not explanation.standby:
            return "Not tried: standby= says that a backup waits."
        if mechanisms - set(REPAIR_MECHANISMS):
            return "Not tried: it has no meaning for a pair that is repaired."
        if "load" in mechanisms and "load" not in self.reading.plain._layout.family.mechanisms:
            return "Not tried: no component was down for any time, so the log cannot show a load."
        if "frailty" in mechanisms and self._spells.nobs < 2:
            return "Not tried: one system cannot show a frailty."
        if explanation.identical and explanation.standby and self._is_backup_untried:
            return "Not tried: the backup never failed while it ran, so its life is unknown."
        if self.reading.exact_ties and not ("shock" in mechanisms or explanation.standby):
            return NO_SHOCK
        # A load and a shock are always tried, since a bound must allow for both.
        names = explanation.candidate.family.names
        size = sum(not name.startswith(("load", "shock", "fail_to", "downtime")) for name in names)
        return TOO_FEW if size > max(_ALWAYS - 1, sum(self._failures) / _FAILURES_EACH) else None

    def _check_targets(self, covariates: Sequence[Covariates]) -> None:
        pairs = [
            RepairExplanation((name, name), REPAIR_MECHANISMS, downtime=_SPREAD[0])
            for name in _BASELINES
        ]
        check_targets(covariates, [*pairs, replace(pairs[0], mechanisms=(), standby=True)])

    def _waves(self, own_terms: bool) -> Iterator[list[Explanation]]:
        shock = ("shock",) * self.reading.exact_ties
        downtime = self.reading.plain._options["downtime"]
        if downtime in _SPREAD and len(self._spells.downtimes) < _ALWAYS:
            downtime = "exponential"
        plain = [
            self.feasible(
                RepairExplanation((name, name), shock, alike, repair=repair, downtime=downtime)
            )
            for name in _BASELINES
            for repair in ("new", "old")
            for alike in (True, False)
        ]
        yield [*(one.having((), standby=self._backup) for one in plain if self._backup), *plain]
        # Dependence can pass for another baseline or repair, so the best two get each mechanism.
        starts = sorted(self.fits, key=self.behind)[:2]
        yield [one.having({*one.mechanisms, word}) for one in starts for word in REPAIR_MECHANISMS]
        yield from self._climb()
        if (leader := self.best()) is not None:
            yield [self.cautious(leader)]

    def cautious(self, explanation: Explanation) -> Explanation:
        """Return an explanation with every cause of an outage that the log could hide."""
        if explanation.standby:
            return explanation
        causes = {"shock", *self.reading.plain._layout.family.mechanisms}
        return explanation.having({*explanation.mechanisms, *causes})
