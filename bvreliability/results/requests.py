"""The arguments of `predict`, checked, and the labels of its answer."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bvreliability._util import Array, floats, listing, one_of, positive, quiet
from bvreliability.data.covariates.blocks import ColumnRecipe, default_names
from bvreliability.data.frames import as_pandas
from bvreliability.data.responses import frame_from_dict
from bvreliability.distributions.distribution import probabilities
from bvreliability.distributions.law import ONE_CLOCK, WORKS, Life
from bvreliability.errors import DataError, warn
from bvreliability.estimation.layout import Layout
from bvreliability.inference.histories.outage_quantities import FIGURES, OutageQuantity
from bvreliability.inference.prediction.quantities import WHICH, Quantity
from bvreliability.io.columns import to_times


@dataclass(frozen=True, eq=False)
class Request:
    """A quantity, with the labels of its covariate rows (None without covariates)."""

    quantity: Quantity
    rows: pd.Index | None

    @property
    def _axis(self) -> pd.Index:
        return pd.Index(self.quantity.at, name="q" if self.quantity.which == "quantile" else "time")

    def labelled(self, values: Array) -> Any:
        """Give values of shape (rows, times) the form that `predict` promises."""
        which = self.quantity.which
        if which == "mttf":
            lives = values[:, 0]
            return float(lives[0]) if self.rows is None else pd.Series(lives, self.rows, name=which)
        if self.rows is None:
            return pd.Series(values[0], self._axis, name=which)
        return pd.DataFrame(values.T, self._axis, self.rows)

    @property
    def long_index(self) -> pd.Index:
        """One label per value: the covariate row, then the time."""
        if self.quantity.which == "mttf":
            return pd.Index(["mttf"]) if self.rows is None else self.rows
        return for_each_row(self.rows, self._axis)


def for_each_row(rows: pd.Index | None, labels: pd.Index) -> pd.Index:
    """Repeat `labels` under each covariate row, if there are any, as the innermost level."""
    if rows is None:
        return labels
    outer = rows.repeat(len(labels))
    levels = [outer.get_level_values(level) for level in range(outer.nlevels)]
    return pd.MultiIndex.from_arrays([*levels, labels[np.tile(np.arange(len(labels)), len(rows))]])


def ages_of(model: Any, name: str, values: Any) -> Array:
    """Check some times, which may be durations."""
    if np.ndim(values) > 1:
        raise ValueError(f"{name} must be a number or a list of numbers.")
    column = pd.Series(list(values) if np.ndim(values) else [values], name=name)
    if column.dtype.kind == "m" and model._options["time_unit"] is None:
        raise ValueError(f"{name} holds durations, but the model was given no time_unit.")
    ages = to_times(column, model._options["time_unit"])
    if not (ages >= 0).all():
        raise ValueError(f"{name} must be 0 or more, and not missing; got {listing(ages, 5)}.")
    return ages.copy()


def request(
    model: Any, exog: Any, which: str, times: Any, system: str, q: Any, age: Any, state: str
) -> Request:
    """Check the arguments of a prediction."""
    one_of("which", which, WHICH)
    one_of("system", system, WORKS)
    one_of("state", state, (*WORKS["parallel"], "working"))
    design, rows = new_design(model, exog)
    if state != "both" and age is None:
        raise ValueError(f"state={state!r} needs age=, the age at which it was observed.")
    if state not in (*WORKS[system], "working"):
        raise ValueError(
            f"In state {state!r} the {system} system has already failed: no life remains."
        )
    if (backup := model._layout.family.backup) is not None and state == f"only{2 - backup}":
        raise ValueError(
            f"A standby pair is never in state {state!r}: its backup cannot fail first."
        )
    start, ages = _starting_ages(model, age, state)
    at = asked_at(model, which, times, q)
    quantity = Quantity(model._layout, design, which, Life(system, start, state), at, ages=ages)
    return Request(quantity, rows)


def _starting_ages(model: Any, age: Any, state: str) -> tuple[float, Array | None]:
    """Return the time at which a life begins, and any ages of its components at time 0."""
    if np.shape(age) not in ((), (2,)):
        raise ValueError(f"age must be one number, or one for each component; got {age!r}.")
    given = [0.0] if age is None else ages_of(model, "age", age)
    ages = np.array([positive("age", one, zero=True) for one in given])
    if ages[0] == ages[-1]:
        return float(ages[0]), None
    if not model._layout.family.typical.takes_ages:
        raise DataError(f"{type(model).__name__} cannot take age={age!r}. {ONE_CLOCK}")
    if state != "both" and (backup := model._layout.family.backup) is not None and ages[backup]:
        raise ValueError(
            f"With state={state!r}, a standby pair takes one age, on the system's clock, or 0 for "
            "a backup that starts now. For one that started earlier, give its record to forecast."
        )
    # One that is not known to work may have failed at any time since the younger was new.
    start = 0.0 if state == "both" else float(ages.min())
    return start, ages[:, None] - start


def asked_at(model: Any, which: str, times: Any, q: Any) -> Array:
    """Check the times or the fractions at which a quantity is asked for."""
    needed = {"mttf": None, "quantile": "q"}.get(which, "times")
    for name, value in (("times", times), ("q", q)):
        if name == needed and value is None:
            example = "q=0.1" if name == "q" else "times=[10, 100]"
            raise ValueError(f"which={which!r} needs {name}, such as {example}.")
        if name != needed and value is not None:
            raise ValueError(f"which={which!r} does not use {name}; leave it out.")
    if which == "quantile":
        at = probabilities(q).ravel()
    else:
        at = np.zeros(1) if which == "mttf" else ages_of(model, "times", times)
    if which not in ("reliability", "cdf") and np.isinf(at).any():
        raise ValueError(f"which={which!r} needs finite times.")
    return at


def outage_request(
    model: Any,
    exog: Any,
    which: str,
    times: Any,
    system: str,
    q: Any,
    downtime: Any,
    replace_at: Any,
) -> Request:
    """Check the arguments of a repaired pair's prediction."""
    is_first = FIGURES[one_of("which", which, FIGURES)] in ("hazard", "rate")
    if one_of("system", system, ("parallel", "series")) == "series" and not is_first:
        raise ValueError(f'which={which!r} does not use system="series"; leave it out.')
    if system == "series" and downtime is not None:
        raise ValueError("The time to the first failure does not use downtime; leave it out.")
    design, rows = new_design(model, exog)
    if design and exog is None:
        design, rows = [x[:, model._problem.records.last_rows] for x in design], model._systems
    changes = what_ifs(model, "failures" if system == "series" else which, downtime, replace_at)
    at = asked_at(model, which, times, q)
    return Request(OutageQuantity(model._layout, design, which, Life(system), at, *changes), rows)


def what_ifs(model: Any, which: str, downtime: Any, replace_at: Any) -> list[float | None]:
    """Check another downtime and an age of replacement, for a quantity of a repaired pair."""
    family, changes = model._layout.family, []
    for name, value in (("downtime", downtime), ("replace_at", replace_at)):
        if np.ndim(value):
            raise ValueError(f"{name} must be one number; got {value!r}.")
        changes.append(None if value is None else positive(name, ages_of(model, name, value)[0]))
    if family.downtime is None and which != "failures":
        if downtime is None:
            raise DataError(
                f"which={which!r} depends on how long repairs take, and the log does not say. Give "
                "their mean in downtime=."
            )
        if "load" not in family.mechanisms and family.backup is None:
            warn(
                "The log cannot show whether a component is more likely to fail while its partner "
                "is down. This figure and its limits assume that it is not."
            )
    return changes


def typical_design(layout: Layout) -> list[Array]:
    """Return the design of a system at the covariates' means."""
    return [np.zeros((len(block.names), 1)) for block in layout.blocks]


def typical_quantity(
    model: Any, which: str, system: str, at: Array | list[float], age: Any = None
) -> Quantity:
    """Return a quantity of a system at the covariates' means, which is new or of some `age`."""
    layout, (start, ages) = model._layout, _starting_ages(model, age, "both")
    life = Life(system, start)
    return Quantity(layout, typical_design(layout), which, life, np.array(at), ages=ages)


def typical_mttf(model: Any, system: str) -> Quantity:
    """Return the MTTF of a system at the covariates' means."""
    return typical_quantity(model, "mttf", system, [0.0])


@quiet
def new_design(model: Any, exog: Any) -> tuple[list[Array], pd.Index | None]:
    """Return whitened covariates for `exog`, by default the fitted rows, and their labels."""
    exog = as_pandas(exog)
    if not model._covariates:
        if exog is not None and not isinstance(exog, pd.DataFrame):
            raise ValueError("The model has no covariates. For times, write predict(times=[...]).")
        return [], None
    if exog is None:
        return list(model._problem.design), model._sample.rows.index
    frame = _as_frame(model, exog)
    matrices = [block.recipe.matrix(frame) for block in model._covariates]
    if any(np.isinf(matrix).any() for matrix in matrices):
        raise DataError("The new covariates must be finite; some are infinite.")
    return [b.whiten(m) for b, m in zip(model._layout.blocks, matrices, strict=True)], frame.index


def _as_frame(model: Any, exog: Any) -> pd.DataFrame:
    if isinstance(exog, pd.DataFrame):
        return exog
    if isinstance(exog, Mapping):
        return frame_from_dict(dict(exog))
    plain = all(isinstance(block.recipe, ColumnRecipe) for block in model._covariates)
    names = list(dict.fromkeys(name for block in model._covariates for name in block.recipe.inputs))
    if isinstance(exog, pd.Series):
        if set(names) <= set(exog.index):
            return exog.to_frame().T.infer_objects()
        return exog.to_frame(default_names(1)[0] if exog.name is None else exog.name)
    if not plain:
        raise DataError(f"A formula model predicts from a frame with the columns {listing(names)}.")
    array = floats("exog", exog)
    array = array.reshape(-1, 1) if len(names) == 1 and array.ndim < 2 else np.atleast_2d(array)
    if array.shape[1:] != (len(names),):
        raise DataError(
            f"exog must have the {len(names)} columns {listing(names)}; got shape {array.shape}."
        )
    return pd.DataFrame(array, columns=names)
