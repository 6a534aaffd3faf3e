"""From a sample and a model's options to a problem that can be estimated."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bvreliability._util import Array, is_number, listing, positive, suggestion
from bvreliability.data.covariates.blocks import SHARED, Covariates
from bvreliability.data.records import NARROWEST_WINDOW
from bvreliability.data.sample import Sample
from bvreliability.distributions.law import ONE_CLOCK
from bvreliability.errors import DataError
from bvreliability.estimation.family import Family
from bvreliability.estimation.layout import Layout, make_block
from bvreliability.estimation.problem import Problem
from bvreliability.io.columns import reject, unit_length


def checked_fractions(name: str, family: Family, unknown_time: Any) -> Any:
    """Check `unknown_time`; return "exact", or a fraction for each component."""
    if isinstance(unknown_time, str) and unknown_time == "exact":
        return unknown_time
    if not family.imputes:
        raise ValueError(
            f"unknown_time=p is for the Freund models; {name} uses the exact likelihood."
        )
    pair = list(unknown_time) if np.ndim(unknown_time) == 1 else [unknown_time] * 2
    if len(pair) != 2 or not all(is_number(p) and 0 <= p <= 1 for p in pair):
        allowed = '"exact", a fraction p from 0 to 1, or (p1, p2)'
        raise ValueError(f"unknown_time must be {allowed}; got {unknown_time!r}.")
    return float(pair[0]), float(pair[1])


def _checked_span(name: str, span: Any, unit: str | None) -> float | None:
    """Check an optional length of time, which is a number or a duration."""
    if isinstance(span, datetime.timedelta | np.timedelta64) and unit is not None:
        span = pd.Timedelta(span) / unit_length(unit)
    return None if span is None else positive(name, span)


def checked_options(
    name: str,
    family: Family,
    baseline: Any,
    resolution: Any,
    window: Any,
    unknown_time: Any,
    unit: str | None,
) -> dict[str, Any]:
    """Check the keywords that say how the data are read, and return them as plain data."""
    return {
        **family.options(baseline),
        "resolution": _checked_span("resolution", resolution, unit),
        "window": _checked_span("window", window, unit),
        "unknown_time": checked_fractions(name, family, unknown_time),
        "time_unit": unit,
    }


def fractions_of(options: dict[str, Any]) -> tuple[float, float] | None:
    """Return the fractions at which unknown times are imputed; None for the exact likelihood."""
    return None if options["unknown_time"] == "exact" else options["unknown_time"]


def check_sample(name: str, family: Family, sample: Sample, options: dict[str, Any]) -> None:
    """Refuse data that this model cannot describe."""
    records, resolution = sample.records, options["resolution"]
    if family.location is not None and records.entry is not None:
        raise DataError(
            f"{name} cannot take entry=: systems that enter late say nothing of the failures "
            "before then, so the earliest failure seen does not estimate mu. Use FreundCensored."
        )
    if records.ages is not None and not family.typical.takes_ages:
        raise DataError(f"{name} cannot take these entry ages. {ONE_CLOCK}")
    if records.masked is not None and fractions_of(options) is not None:
        raise DataError("unknown_time=p cannot place a failure in a masked row. Leave it out.")
    if resolution is not None and resolution < 1e-12 * records.time.max():
        raise DataError(
            f"resolution={resolution:g} is below the precision of the times. Leave it out."
        )
    if (window := options["window"]) is not None:
        if window < NARROWEST_WINDOW * records.time.max():
            raise DataError(f"window={window:g} is below the precision of the times. Leave it out.")
        if records.ends_at_first_failure:
            raise DataError(
                "window= needs survivors that were observed after their partner's failure, but "
                "these records end at the first failure. Leave it out, and record two failures "
                "that were found together as a failure of both."
            )
    fractions = fractions_of(options)
    if not family.typical.starts_level and (resolution is None or fractions is not None):
        seen = records.interpreted(resolution, fractions)
        if seen.time.min() == 0:
            at_zero = (seen.own_ages(seen.time) == 0) & (seen.status == 1)
            remedy = (
                "The density there is 0 or infinite in this model. If times are rounded, give "
                "resolution=."
            )
            for label, bad in zip(sample.labels, at_zero, strict=True):
                reject(bad, sample.rows.index, label, "has a failure at time 0", remedy)


def backup_failed_first(problem: Problem, backup: int) -> Array:
    """Tell in which rows a backup failed while the main component still worked."""
    seen = problem.seen
    if problem.evaluated[1]:  # the survivor left in its partner's rounding cell
        seen = problem.records
    return (seen.upper[backup] <= seen.lower[1 - backup]) & ~(seen.ties | seen.unlabelled)


def check_standby(problem: Problem, sample: Sample) -> None:
    """Refuse records that a standby pair cannot have."""
    if (backup := problem.layout.family.backup) is None:
        return
    name, main = sample.labels[backup], sample.labels[1 - backup]
    remedy = (
        f"A backup in standby cannot fail while {main!r} works. Check that its times are on the "
        "system's clock, and not its own running time. "
    )
    if backup_failed_first(problem, 1 - backup).any():
        remedy += 'If it ages while it waits, leave standby out and use load_effect="age".'
    else:
        remedy += f'If {main!r} is the backup, give standby="component{2 - backup}".'
    reject(backup_failed_first(problem, backup), sample.rows.index, name, "failed first", remedy)
    records = problem.records
    if records.ties.any() and (records.ties | problem.close | ~records.status.any(axis=0)).all():
        raise DataError(
            f"{name!r} failed together with {main!r} every time, so it was never seen to start, "
            "and nothing can be said of its life. Check that the two columns differ."
        )


def powers_of(target: str, family: Family) -> dict[int, int]:
    """Return the power of exp(x b) for each parameter that a block of covariates acts on."""
    if target == SHARED:
        return family.accelerated
    allowed = [parameter.name for parameter in family.parameters if parameter.link != "shift"]
    if target not in allowed:
        known = target in family.names
        reason = f"{target} takes no covariates" if known else f"There is no parameter {target!r}"
        raise ValueError(
            f"{reason}. Covariates can act on {listing(allowed)}.{suggestion(target, allowed)}"
        )
    return {family.names.index(target): 1}


def make_layout(family: Family, sample: Sample, unit: float) -> tuple[Layout, list[Array]]:
    """Choose the scaling; return it with the whitened covariates."""
    if not sample.covariates:
        return Layout(family, unit), []
    targets = [terms.target for terms in sample.covariates]
    blocks = tuple(
        make_block(powers_of(target, family), list(map(terms.label, terms.columns)), terms.matrix)
        for target, terms in zip(targets, sample.covariates, strict=True)
    )
    layout = Layout(family, 1.0 if family.exponents & set(targets) else unit, blocks)
    if repeated := {name for name in layout.names if layout.names.count(name) > 1}:
        raise DataError(f"A covariate has the name of a parameter: {listing(repeated)}. Rename it.")
    design = [b.whiten(terms.matrix) for b, terms in zip(blocks, sample.covariates, strict=True)]
    by_target = dict(zip(targets, design, strict=True))
    _check_overlap(layout, sample.covariates[0], by_target)
    return layout, design


def _residuals(columns: Array, by: Array) -> Array:
    """Return what is left of `columns` after regressing on whitened covariates."""
    return columns - (columns @ by.T / by.shape[1]) @ by


def _check_overlap(layout: Layout, first: Covariates, design: dict[str, Array]) -> None:
    rates: Sequence[str] = [layout.base[j] for j in layout.family.accelerated]
    if SHARED not in design or not all(name in design for name in rates):
        return
    residuals = np.hstack([_residuals(design[SHARED], design[name]) for name in rates])
    eigenvalues, vectors = np.linalg.eigh(residuals @ residuals.T / residuals.shape[1])
    if eigenvalues[0] < 1e-12:
        loadings = np.abs(layout.blocks[0].whitener @ vectors[:, 0]) * first.matrix.std(axis=0)
        names = [first.columns[j] for j in np.flatnonzero(loadings > 1e-6)]
        raise DataError(
            f"The shared covariate {listing(names)} is collinear with the terms of "
            f"{listing(rates)}. Drop it from the shared terms or from one of these."
        )


def depends_on_unit(
    family: Family, covariates: Sequence[Covariates], whitened: Sequence[Array]
) -> bool:
    """Tell if the rates cannot absorb a change of time unit, which scales them by c ** shape."""
    design = {terms.target: x for terms, x in zip(covariates, whitened, strict=True)}
    if not (exponents := [design[name] for name in design if name in family.exponents]):
        return False
    shape = np.vstack(exponents)
    power = np.exp(np.sqrt(np.arange(2.0, len(shape) + 2)) @ shape / np.abs(shape).max())[None]
    power -= power.mean()
    return SHARED not in design or bool(np.abs(_residuals(power, design[SHARED])).max() > 1e-8)
