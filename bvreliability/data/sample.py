"""Building a model's sample from a frame or a formula, with the same rows kept in every part."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from bvreliability._util import Array, is_number, listing, one_of, quiet
from bvreliability.data import responses, spells
from bvreliability.data import unused_columns as unused
from bvreliability.data.assumptions import Assumptions, refuse_lost_survivors
from bvreliability.data.covariates.blocks import SHARED, ColumnSource, Covariates, Source, are_names
from bvreliability.data.covariates.formulas import FormulaSource, Scope
from bvreliability.data.frames import as_pandas, snapshot
from bvreliability.data.records import Records
from bvreliability.data.rows import Rows
from bvreliability.errors import DataError, DataWarning, warn
from bvreliability.io import columns

_MOST_ROUNDS = 5


@dataclass(frozen=True, eq=False)
class Sample:
    """Everything that a model takes from the user's data."""

    records: Records
    covariates: tuple[Covariates, ...]
    rows: Rows
    labels: tuple[str, str]  # the names of the time columns
    notes: tuple[str, ...] = ()  # what was also given as a warning
    assumptions: tuple[str, ...] = ()  # what was taken for granted; for the summary
    columns: dict[str, Any] | None = None  # how to read another frame of the same kind
    used: Collection[Hashable] = ()  # the columns that were read


@dataclass(frozen=True)
class Extras:
    """The keywords that frames and formulas share."""

    entry: Any
    freq_weights: Any
    time_unit: str | None
    missing: str
    masked: Any = None
    entry_is_default: bool = False

    def resolved(self, rows: Rows) -> "Extras":
        """Return them with `entry` as a list of columns."""
        return replace(self, entry=_entries(rows, self.entry), entry_is_default=self.entry is None)


def from_frame(
    endog: Any, exog: Any, times: Any, status: Any, censored: Any, upper: Any, extras: Extras
) -> Sample:
    """Read a frame or an array whose columns are named by keywords."""
    blocks = {} if exog is None else dict(exog) if isinstance(exog, Mapping) else {SHARED: exog}
    others = [*blocks.values(), extras.freq_weights, extras.masked]
    frame = _single_lives(responses.as_frame(endog, [*others, extras.entry]))
    rows, used = all_rows(frame), used_columns(frame, others)
    extras = extras.resolved(rows)
    used += used_columns(frame, extras.entry)
    pair = responses.select_columns(frame, times, status, censored, upper, used)
    sources = [ColumnSource(target, block, rows) for target, block in blocks.items()]
    sample = _assemble(rows, pair, sources, extras, Assumptions(rows, used, unused.KEYWORDS))
    given = {"times": times, "status": status, "censored": censored, "upper": upper}
    named = {
        keyword: names if names is None or isinstance(names, str) else list(names)
        for keyword, names in given.items()
        if names is not columns.STATUSES
    }
    return replace(sample, columns=named | _extra_columns(rows, extras))


def _single_lives(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a copy of a frame that has one life of each component in a row."""
    if spells.is_history(frame):
        raise DataError(
            "This is a history of repairs, and this model takes one life of each component. Use "
            "RepairablePair or analyze."
        )
    if set(frame.columns) - {"up", "planned"} == {"system", "component", "down"}:
        raise DataError("This is a log of events. Read it with history(events, systems).")
    return snapshot(frame)


def _entries(rows: Rows, entry: Any) -> list[Any]:
    """Return the arguments that give entry ages: none, one for the system, or one for each."""
    if entry is None:
        assert rows.source is not None
        return list(columns.ENTRIES) * all(
            columns.has_column(rows.source, name) for name in columns.ENTRIES
        )
    if entry is False:
        return []
    entry = rows.labelled(entry)
    if isinstance(entry, list | tuple) and len(entry) == 2:
        are_ages = len(rows.source_index) == 2 and all(map(is_number, entry))
        return [entry] if are_ages else list(entry)
    if np.ndim(entry) == 2 and np.shape(entry)[1] == 2:
        both = entry if isinstance(entry, pd.DataFrame) else np.asarray(entry)
        return [getattr(both, "iloc", both)[:, i] for i in (0, 1)]
    return [entry]


def _extra_columns(rows: Rows, extras: Extras) -> dict[str, Any]:
    """Name the columns of the shared keywords, and list those that were given as other values."""
    named: dict[str, Any] = {"vectors": []}
    for keyword in ("entry", "freq_weights", "masked"):
        given = extras.entry if keyword == "entry" else [getattr(extras, keyword)]
        vectors = [rows.vector(one, keyword) for one in given if one is not None]
        if not all(rows._has(x.name) and x.equals(rows.vector(x.name, keyword)) for x in vectors):
            named["vectors"].append(keyword)
        elif vectors:
            named[keyword] = vectors[0].name if len(vectors) == 1 else [x.name for x in vectors]
    return named


def used_columns(frame: pd.DataFrame, arguments: Sequence[Any]) -> list[Hashable]:
    """Return the names of the columns that some arguments name or hold."""
    names: list[Hashable] = []
    for argument in arguments:
        if argument is None:
            continue
        if isinstance(argument, str | int):
            names.append(argument)
        elif are_names(argument):
            names += argument
        elif isinstance(argument := as_pandas(argument), pd.DataFrame):
            names += list(argument.columns)
        else:
            names.append(getattr(argument, "name", None))
    # Add the frame's own spellings, since "load" also finds "Load".
    if loose := {columns.plain_name(name) for name in names if name not in frame.columns}:
        names += [label for label in frame.columns if columns.plain_name(label) in loose]
    return names


def from_formula(
    formula: str, data: Any, formulas: Any, subset: Any, env: patsy.EvalEnvironment, extras: Extras
) -> Sample:
    """Read a frame through a formula, and further formulas for single parameters."""
    frame = _single_lives(responses.as_frame(data))
    rows, scope, sources = formula_sources(formula, frame, formulas, subset, env)
    pair = scope.responses(formula)
    used = scope.used + used_columns(frame, [extras.freq_weights, extras.masked])
    extras = extras.resolved(rows)
    used += used_columns(frame, extras.entry)
    assumed = Assumptions(rows, used, unused.FORMULA)
    if pair is None:
        pair = responses.select_columns(
            assumed.frame, columns.TIMES, columns.STATUSES, None, None, used, unused.FORMULA
        )
    sample = _assemble(rows, pair, sources, extras, assumed)
    return replace(sample, columns={"formula": formula} | _extra_columns(rows, extras))


def formula_sources(
    formula: str, frame: pd.DataFrame, formulas: Any, subset: Any, env: patsy.EvalEnvironment
) -> tuple[Rows, Scope, list[FormulaSource]]:
    """Return the rows in use, where the formulas find their names, and their covariates."""
    if formulas is not None and (not isinstance(formulas, Mapping) or SHARED in formulas):
        raise DataError(f"formulas must be like {{'alpha': '~ load'}}; got {formulas!r}.")
    rows = all_rows(frame).subset(subset)
    if not len(rows):
        raise DataError("subset selects no rows.")
    scope = Scope(rows, frame, env)
    sources = [FormulaSource(SHARED, formula, scope, whole=True)]
    sources += [FormulaSource(target, text, scope) for target, text in (formulas or {}).items()]
    return rows, scope, sources


def from_history(
    frame: pd.DataFrame, rows: Rows, sources: Sequence[Source], extras: Extras, used: list[Hashable]
) -> Sample:
    """Read the spells of repaired pairs, with their covariates."""
    one_of("missing", extras.missing, ("raise", "drop"))
    assumed = Assumptions(rows, [*used, *spells.COLUMNS], unused.KEYWORDS)
    kept, gaps = KeptRows(rows.index, extras.missing), _missing_covariates(sources)
    weights = _weights(rows, extras, kept, gaps, assumed)
    kept.drop_missing(gaps)
    blocks = kept.build(sources, weights)
    rows = rows.keep(kept.mask) if isinstance(kept.mask, np.ndarray) else rows
    chosen = frame if rows.positions is None else frame.iloc[rows.positions]
    records: Any = spells.read_spells(
        chosen, None if weights is None else weights[kept.mask].copy()
    )
    notes = kept.notes() + tuple(assumed.doubts)
    for note in notes:
        warn(note, DataWarning)
    first, second = map(str, frame.attrs.get("components", ("1", "2")))
    covariates = tuple(block for block in blocks if block.columns)
    named = _extra_columns(rows, replace(extras, entry=[]))
    return Sample(records, covariates, rows, (first, second), notes, (), named, assumed.used)


def all_rows(frame: pd.DataFrame) -> Rows:
    """Return the rows of a frame, which must have some."""
    if not len(frame.index):
        raise DataError("The data is empty: it has no rows.")
    return Rows(frame.index, None, frame)


@quiet
def _assemble(
    rows: Rows,
    pair: Sequence[responses.Columns],
    sources: Sequence[Source],
    extras: Extras,
    assumed: Assumptions,
) -> Sample:
    one_of("missing", extras.missing, ("raise", "drop"))
    if extras.time_unit is not None:
        columns.unit_length(extras.time_unit)
    index = rows.index
    parts = responses.read_responses(pair, extras.time_unit)
    gaps = _missing_covariates(sources)
    masked = None
    if extras.masked is not None:
        column = rows.vector(extras.masked, "masked")
        masked = columns.to_flags(column)
        gaps.append((column.name, np.isnan(masked)))
    given = [rows.vector(entry, "entry") for entry in extras.entry]
    entries = [responses.Entry(columns.to_times(x, extras.time_unit), x) for x in given]
    if extras.entry_is_default and _are_covariates(entries, parts, sources):
        entries = []
    gaps += [(entry.source.name, np.isnan(entry.ages)) for entry in entries]
    parts, entries = responses.equate_close_ages(parts, entries)
    parts = assumed.fill_statuses(parts, extras.time_unit)
    kept = KeptRows(index, extras.missing)
    weights = _weights(rows, extras, kept, gaps, assumed)
    if absent := [item for part in parts for item in part.missing().items()]:
        usable = np.zeros(len(index), dtype=bool)
        usable[kept.mask] = True
        for _, gap in gaps if extras.missing == "drop" else ():
            usable &= ~gap
        kept.caution = refuse_lost_survivors(parts, usable, index, extras.missing)
    kept.drop_missing(absent + gaps)

    blocks = kept.build(sources, weights)
    kept_weights = None if weights is None else weights[kept.mask].copy()
    if isinstance(kept.mask, np.ndarray):
        rows = rows.keep(kept.mask)
    records = responses.make_records(parts, kept.mask, rows.index, entries, kept_weights)
    notes = kept.notes() + tuple(assumed.doubts)
    if masked is not None and masked[kept.mask].any():
        records = replace(records, masked=masked[kept.mask] == 1)
    elif masked is None:
        notes += _unused_masked_column(rows, blocks)
    if extras.entry_is_default and not given:
        notes += _lone_entry_column(rows, assumed.used)
    for note in notes:
        warn(note, DataWarning)
    labels = str(pair[0].time.name), str(pair[1].time.name)
    covariates = tuple(block for block in blocks if block.columns)
    assumptions = tuple(assumed.statements)
    return Sample(records, covariates, rows, labels, notes, assumptions, used=assumed.used)


def _missing_covariates(sources: Sequence[Source]) -> list[tuple[Hashable, Array]]:
    return [item for source in sources for item in source.missing().items()]


def _weights(
    rows: Rows,
    extras: Extras,
    kept: "KeptRows",
    gaps: list[tuple[Hashable, Array]],
    assumed: Assumptions,
) -> Array | None:
    """Read the counts of systems. Rows with none are dropped, and blanks are added to `gaps`."""
    if extras.freq_weights is None:
        assumed.doubt_single_systems()
        return None
    column = rows.vector(extras.freq_weights, "freq_weights")
    weights = columns.to_numbers(column)
    bad = (weights < 0) | np.isinf(weights) | (weights % 1 > 0)
    remedy = "freq_weights are counts of identical systems: 0, 1, 2, ..."
    columns.reject(bad, rows.index, column.name, "is not a count", remedy)
    gaps.append((column.name, np.isnan(weights)))
    kept.drop(weights == 0)
    return weights


def _are_covariates(
    entries: Sequence[responses.Entry],
    parts: Sequence[responses.Response],
    sources: Sequence[Source],
) -> bool:
    """Tell whether the default entry columns are only covariates, of times that are not ages."""
    inputs = {name for source in sources for name in source.missing()} if entries else set()
    return any(entry.source.name in inputs for entry in entries) and any(
        (part.time < entry.ages).any() for part, entry in zip(parts, entries, strict=True)
    )


def _lone_entry_column(rows: Rows, used: Collection[Hashable]) -> tuple[str, ...]:
    """Return a note on a default entry column that is left unread for want of the other."""
    assert rows.source is not None
    return tuple(
        f"Column {name!r} is not used without {other!r}, so both components are taken to be "
        f"observed from new. Add {other!r}, or pass entry={name!r} if both had that age, or "
        "entry=False."
        for name, other in (columns.ENTRIES, columns.ENTRIES[::-1])
        if columns.has_column(rows.source, name) and rows.vector(name, "entry").name not in used
    )


def _unused_masked_column(rows: Rows, blocks: Sequence[Covariates]) -> tuple[str, ...]:
    """Return a note on a column like the one that `first_failures` makes, if nothing reads it."""
    if rows.source is None or "masked" not in rows.source.columns:
        return ()
    if any("masked" in block.recipe.inputs for block in blocks):
        return ()
    try:
        count = int((columns.to_flags(rows.vector("masked", "masked")) == 1).sum())
    except DataError:  # it holds something other than flags
        return ()
    if not count:
        return ()
    return (
        f"Column 'masked' flags {count} row{'s' * (count > 1)} but is not used, so every record "
        'is taken to belong to its own component. If that is not known, pass masked="masked".',
    )


def _gaps(block: Covariates, kept: "KeptRows") -> list[tuple[Hashable, Array]]:
    if np.isfinite(block.matrix).all():
        return []
    gaps: list[tuple[Hashable, Array]] = []
    for name, column in zip(block.columns, block.matrix.T, strict=True):
        remedy = "Covariates must be finite."
        columns.reject(np.isinf(column), kept.index[kept.mask], name, "is infinite", remedy)
        gap = np.zeros(len(kept.index), dtype=bool)
        gap[kept.mask] = np.isnan(column)
        gaps.append((name, gap))
    return gaps


class KeptRows:
    """The rows still kept. A slice stands for all of them, which avoids copies."""

    def __init__(self, index: pd.Index, missing: str) -> None:
        self.index, self._missing = index, missing
        self.mask: Array | slice = slice(None)
        self._dropped, self.names = 0, list[Hashable]()
        self.caution = ""  # what to add where the gaps may be survivors

    def drop(self, rows: Array) -> None:
        """Leave some rows out."""
        if rows.any():
            self.mask = ~rows if isinstance(self.mask, slice) else self.mask & ~rows
            if not self.mask.any():
                causes = f"is missing {listing(self.names)}" if self.names else "has weight 0"
                raise DataError(f"No rows are left: every row {causes}.")

    def drop_missing(self, gaps: Sequence[tuple[Hashable, Array]]) -> bool:
        """Leave out the rows with gaps, or refuse them; tell whether there were any."""
        before = self._dropped
        for name, gap in gaps:
            rows = gap if isinstance(self.mask, slice) else gap & self.mask
            if rows.any():
                if self._missing == "raise":
                    remedy = 'Fill the gaps, or leave those rows out with missing="drop".'
                    columns.reject(rows, self.index, name, "is missing", remedy + self.caution)
                self._dropped += int(rows.sum())
                self.names.append(name)
                self.drop(rows)
        return self._dropped > before

    def build(self, sources: Sequence[Source], weights: Array | None = None) -> list[Covariates]:
        """Make the covariates of the rows that are kept."""
        for _ in range(_MOST_ROUNDS):
            kept_weights = None if weights is None else weights[self.mask].copy()
            blocks = [source.build(self.mask, kept_weights) for source in sources]
            # A transform can make gaps of its own, such as the log of a negative number.
            if not self.drop_missing([gap for block in blocks for gap in _gaps(block, self)]):
                return blocks
        raise DataError(
            f"Leaving out the rows that lack {self.names[-1]!r} makes new gaps in it, so it "
            "depends on other rows. Compute it beforehand, as a column."
        )

    def notes(self) -> tuple[str, ...]:
        """Say what was left out for its gaps."""
        if not self._dropped:
            return ()
        return (
            f"Dropped {self._dropped} of {len(self.index)} rows with missing values in "
            f"{listing(dict.fromkeys(self.names))}.{self.caution}",
        )
