"""Reading the systems in service as the model read its own data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from bvreliability._util import Array, listing, suggestion
from bvreliability.data import responses
from bvreliability.data import sample as samples
from bvreliability.data.records import Records
from bvreliability.errors import DataError
from bvreliability.io.columns import STATUSES, TIMES
from bvreliability.results.requests import new_design

_OWN, _EXTRA = ("times", "status", "censored", "upper"), ("entry", "freq_weights", "masked")


def read_fleet(
    model: Any, fleet: Any, given: Mapping[str, Any]
) -> tuple[Records, list[Array], pd.Index]:
    """Return the records, the whitened covariates and the labels; by default the fitted rows'."""
    for name in given.keys() - {*_OWN, *_EXTRA}:
        known = _OWN + _EXTRA
        raise TypeError(
            f"Unexpected keyword {name!r}; a fleet's columns are named by {listing(known)}."
            f"{suggestion(name, known)}"
        )
    if fleet is None:
        if given:
            raise TypeError(f"{listing(given)} names columns of a fleet, but there is no fleet=.")
        if model._data is None:
            raise DataError("The fitted rows were dropped by remove_data. Pass them as fleet=.")
        return model._problem.records, list(model._problem.design), model._sample.rows.index
    frame = responses.as_frame(fleet)
    sample = _sample(model, frame, _keywords(model, given))
    if sample.assumptions and sample.records.status.all():
        raise DataError(
            "The fleet has no statuses, so nothing in it is known to work. Give it the data's "
            "status columns, with 0 for a working component, or name its own with status=."
        )
    rows = frame if sample.rows.positions is None else frame.iloc[sample.rows.positions]
    return sample.records, new_design(model, rows)[0], rows.index


def _keywords(model: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the model's own way to name columns, with the caller's changes."""
    kept = getattr(model, "_columns", None)
    if kept is None and "times" not in given:
        raise DataError(
            "This fit does not say how its columns were read, as in a file from an earlier "
            f"version. Name the fleet's as for the model: times={tuple(model._labels)!r}, "
            "status=, and any upper=, entry=, freq_weights= and masked=."
        )
    kept = dict(kept or {})
    if lost := [name for name in kept.pop("vectors", ()) if name not in given]:
        raise DataError(
            f"The model was given {lost[0]} as values and not as a column's name, so the fleet's "
            f"are not known. Pass {lost[0]}= too: a column, values, or None."
        )
    if "formula" in kept and given.keys() & set(_OWN):
        if "times" not in given:
            raise DataError("To replace the left side of the model's formula, give times= too.")
        del kept["formula"]
    if given.keys() & {"status", "censored"}:  # either replaces the other
        kept = {name: x for name, x in kept.items() if name not in ("status", "censored")}
    return kept | dict(given)


def _sample(model: Any, frame: pd.DataFrame, named: dict[str, Any]) -> samples.Sample:
    entry, weights, masked = map(named.get, _EXTRA)
    extras = samples.Extras(entry, weights, model._options["time_unit"], "raise", masked)
    if "formula" not in named:
        times, status, censored, upper = map(named.get, _OWN, (TIMES, STATUSES, None, None))
        return samples.from_frame(frame, None, times, status, censored, upper, extras)
    terms = patsy.ModelDesc.from_formula(named["formula"]).lhs_termlist
    left = " + ".join(term.name() for term in terms)
    # The caller's variables are left out: they describe the fitted rows, and may have changed.
    env = patsy.EvalEnvironment([{"np": np, "pd": pd}])
    try:
        return samples.from_formula(f"{left} ~ 1", frame, None, None, env, extras)
    except (DataError, NameError) as error:
        raise DataError(
            f"The fleet cannot be read by the model's formula. {error} To read it by its "
            "columns instead, pass times= and status=."
        ) from error
