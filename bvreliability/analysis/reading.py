"""How an analysis reads its data, once, for all the models that it tries."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bvreliability._util import distinct_columns, quiet
from bvreliability.data.covariates.blocks import SHARED, Covariates
from bvreliability.data.records import Records
from bvreliability.data.sample import Sample
from bvreliability.estimation.problem import Problem
from bvreliability.inference.hypotheses.close_failures import CloseFailures, find_window
from bvreliability.io.columns import TIMES
from bvreliability.models.marshall_olkin import MarshallOlkinType1
from bvreliability.models.model import Model, build_model
from bvreliability.studies.comparison import read_ties


class SharedOnly:
    """Makes a model set aside the terms on single parameters, which may be other models'."""

    def _build(self, sample: Sample, options: dict[str, Any]) -> None:
        self.whole = sample
        shared = tuple(block for block in sample.covariates if block.target == SHARED)
        super()._build(replace(sample, covariates=shared), options)  # type: ignore[misc]


class _Reader(SharedOnly, MarshallOlkinType1, compared=False):
    """A model that takes any data."""


@dataclass(eq=False)
class Reading:
    """The data as they were given, in `plain`, and what all the candidates take them to be."""

    plain: Model
    #: The data with the covariates, rounding and window, for the tests that need no model.
    problem: Problem
    #: The records that the candidates get.
    records: Records
    exact_ties: bool = False
    #: The excess of short gaps for which a window was chosen, if one was.
    close: CloseFailures | None = None
    notes: list[str] = field(default_factory=list)
    #: What the user calls the components and the unit of time, where that is known.
    components: list[str] | None = None
    unit: str | None = None

    def model(self, kind: type[Model], options: dict[str, Any], blocks: list[Covariates]) -> Model:
        """Build a candidate from the options that select its family, and its covariates."""
        plain, model = self.plain, object.__new__(kind)
        sample = replace(plain._sample, records=self.records, covariates=tuple(blocks))
        reading = {"resolution": self.problem.resolution, "window": self.problem.window}
        model._build(replace(sample, columns=plain._columns), plain._options | reading | options)
        return model


def with_all_covariates(plain: Any) -> Problem:
    """Return the data of a `SharedOnly` model with the terms that it set aside, for the tests."""
    if len(plain.whole.covariates) == len(plain._covariates):
        return plain._problem
    columns = np.hstack([block.matrix for block in plain.whole.covariates])
    columns = columns[:, np.sort(distinct_columns(columns.shape[1], columns)[0])]
    return replace(plain._problem, design=[((columns - columns.mean(0)) / columns.std(0)).T])


@quiet
def read(data: Any, formula: str | None, keywords: dict[str, Any]) -> tuple[Reading, Sample]:
    """Read the data; also return the sample with all of its covariates."""
    plain: Any = build_model(_Reader, data, formula, keywords)
    sample, problem, close = plain.whole, with_all_covariates(plain), None
    if problem.window is None and (close := find_window(problem)):
        problem = replace(problem, window=close.window)
    resolution, notes, exact_ties = read_ties(problem)
    records = problem.records
    own_ages = records.own_ages(records.time)
    if resolution is None and (at_zero := (records.status == 1) & (own_ages == 0)).any():
        if resolution := records.failure_step:
            notes.append(
                f"A failure is at time 0, so all fits take the times as rounded to {resolution:g}."
            )
        elif records.time.any():
            # A density at age 0 is 0 or infinite under most baselines; an interval has a chance.
            soon = records.time[records.time > 0].min()
            time, status = np.where(at_zero, soon, records.time), records.status - 2 * at_zero
            start = None if records.start is None else np.where(at_zero, 0.0, records.start)
            records = replace(records, time=time, status=status.astype(np.int8), start=start)
            notes.append(
                f"Failures at time 0: {records.count(at_zero)}. The models take them as failures "
                f"at some age up to {soon:.3g}, the earliest other time in the data."
            )
            exact_ties = exact_ties and bool(records.ties.any())
    problem = replace(problem, resolution=resolution)
    return Reading(plain, problem, records, exact_ties, close, notes, *_labels(plain, data)), sample


def _labels(plain: Model, data: Any) -> tuple[list[str] | None, str | None]:
    """Return the components' names and the time unit, from the columns or a reshaped log."""
    attrs, unit = getattr(data, "attrs", {}), plain._options["time_unit"]
    names = None if plain._labels == TIMES else list(plain._labels)
    if names is None and len(labels := attrs.get("components", ())) == 2:
        names = [" or ".join(map(str, x)) if isinstance(x, list) else str(x) for x in labels]
    logged = attrs.get("time_unit")
    if (
        unit is None
        and isinstance(logged, tuple)
        and np.isclose(logged[1], plain.endog[:, :2].max(), rtol=1e-12, atol=0)
    ):
        unit = logged[0]
    return names, unit
