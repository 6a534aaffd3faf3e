"""Formulas: Surv(...) terms on the left, patsy designs on the right."""

import ast
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import patsy

from bvreliability._util import Array, listing
from bvreliability.data.covariates.blocks import Covariates
from bvreliability.data.covariates.recipes import (
    FormulaRecipe,
    patsy_frame,
    variable_names,
    widened,
)
from bvreliability.data.responses import Columns
from bvreliability.data.rows import Rows
from bvreliability.errors import DataError
from bvreliability.io.columns import is_text

_USUAL_LEFT = "Surv(time1, status1) + Surv(time2, status2) ~ 1"
# Above this many systems, stateful transforms learn from the rows without their counts.
_MOST_REPEATED = 10_000_000


@contextmanager
def _explained(formula: str, frame: pd.DataFrame) -> Iterator[None]:
    try:
        yield
    except (patsy.PatsyError, SyntaxError, TypeError) as error:
        reason = getattr(error, "message", error)
        raise DataError(
            f"Cannot use the formula {formula!r}: {reason}. The data has {listing(frame.columns)}."
        ) from error


class Scope:
    """The names that formulas can use: the frame's columns, then the caller's variables."""

    def __init__(self, rows: Rows, frame: pd.DataFrame, env: patsy.EvalEnvironment) -> None:
        self.rows, self.frame, self.env = rows, frame, env

    def table(self, codes: Iterable[str]) -> pd.DataFrame:
        """Gather the columns, and the caller's vectors, that some expressions use."""
        found = {}
        for name in variable_names(codes):
            if name in self.frame.columns:
                found[name] = self.rows.vector(name, "formula").array
                continue
            value = self.env.namespace.get(name)
            if isinstance(value, pd.DataFrame) and len(value) == len(self.frame):
                self.rows.align(value, name)  # patsy would pair its columns by position
            is_vector = isinstance(value, np.ndarray | list) and len(value) == len(
                self.rows.source_index
            )
            if isinstance(value, pd.Series) or (is_vector and np.ndim(value) == 1):
                found[name] = self.rows.align(value, name).array
        return pd.DataFrame(found, index=self.rows.index)

    def responses(self, formula: str) -> list[Columns]:
        """Evaluate the left side of a formula."""
        with _explained(formula, self.frame):
            terms = patsy.ModelDesc.from_formula(formula).lhs_termlist
            terms = terms or patsy.ModelDesc.from_formula(_USUAL_LEFT).lhs_termlist
            if len(terms) != 2 or any(len(term.factors) != 1 for term in terms):
                raise DataError(
                    "The left side must be two different terms, as in 'Surv(time1, status1) + "
                    f"Surv(time2, status2) ~ age' or 'time1 + time2 ~ age'; got {formula!r}."
                )
            return [self._response(term.factors[0].code) for term in terms]

    def _response(self, code: str) -> Columns:
        call = ast.parse(code, mode="eval").body
        if not (isinstance(call, ast.Call) and getattr(call.func, "id", None) == "Surv"):
            return Columns(self._column(code))
        named = {str(word.arg): word.value for word in call.keywords}
        if not 1 <= len(call.args) <= 2 or not set(named) <= {"status", "upper", "censored"}:
            raise DataError(
                f"Write Surv(time, status) or Surv(time, status, upper=hi); got {code}."
            )
        parts = dict(zip(("time", "status"), call.args, strict=False)) | named
        if {"status", "censored"} <= set(parts):
            raise DataError(f"Give a status or censored=, not both; got {code}.")
        found = {role: self._column(ast.unparse(part)) for role, part in parts.items()}
        status = found.get("status", found.get("censored"))
        return Columns(found["time"], status, found.get("upper"), "censored" in found)

    def _column(self, code: str) -> pd.Series:
        table = widened(self.table([code]))
        factor = patsy.EvalFactor(code)
        state: dict[str, Any] = {}
        factor.memorize_passes_needed(state, self.env)
        value = factor.eval(state, table)
        if np.ndim(value) == 0:
            value = np.full(len(table), value)
        column = self.rows.vector(value, code).rename(code)
        gaps = table.isna().any(axis=1).to_numpy()
        if gaps.any() and pd.api.types.is_bool_dtype(column):
            # `s == 2` is False where s is missing, which would read as censored.
            column = column.astype("boolean").mask(gaps)
        return column


class FormulaSource:
    """The right side of a formula, before the rows to keep are known."""

    def __init__(self, target: str, formula: Any, scope: Scope, *, whole: bool = False) -> None:
        if not isinstance(formula, str):
            raise DataError(f"A formula must be a string, such as '~ load'; got {formula!r}.")
        self._target, self._formula, self._scope = target, formula, scope
        with _explained(formula, scope.frame):
            described = patsy.ModelDesc.from_formula(formula)
            if described.lhs_termlist and not whole:
                raise DataError(f"The formula for {target} must be like '~ load'; got {formula!r}.")
            # The family's parameters are the intercept, whether or not the formula drops it.
            self._terms = [patsy.INTERCEPT] + [
                term for term in described.rhs_termlist if term.factors
            ]
            self._table = scope.table(f.code for term in self._terms for f in term.factors)

    def missing(self) -> dict[Hashable, Array]:
        """Return a mask for each input column."""
        return {name: column.isna().to_numpy() for name, column in self._table.items()}

    def build(self, keep: Array | slice, weights: Array | None) -> Covariates:
        """Make the block for the kept rows."""
        table = patsy_frame(self._table.iloc[keep])
        with _explained(self._formula, self._scope.frame):
            recipe = self._learn(table)
            if weights is not None and recipe.is_stateful and weights.sum() <= _MOST_REPEATED:
                recipe = self._learn(
                    table.iloc[np.repeat(np.arange(len(table)), weights.astype(int))]
                )
        terms = {
            name: list(range(span.start - 1, span.stop - 1))
            for name, span in list(recipe.design.term_name_slices.items())[1:]
        }
        if empty := [name for name, positions in terms.items() if not positions]:
            raise DataError(
                f"{listing(empty)} is constant in the rows used. Drop it from the formula."
            )
        names = recipe.design.column_names[1:]
        _check_categories(recipe.design)
        return Covariates(self._target, names, terms, recipe.fitted_matrix(table), recipe)

    def _learn(self, table: pd.DataFrame) -> FormulaRecipe:
        design = patsy.design_matrix_builders([self._terms], lambda: iter([table]), self._scope.env)
        return FormulaRecipe.learned(design[0], table, self._scope.env)


def _check_categories(design: Any) -> None:
    """Refuse numbers kept as text, and dates, which patsy would turn into a dummy per value."""
    for factor, info in design.factor_infos.items():
        if info.type != "categorical" or factor.code.startswith("C(") or len(info.categories) < 6:
            continue
        levels = pd.Series(info.categories)
        dates = levels.dtype.kind in "mM"
        if dates or (
            is_text(levels) and pd.to_numeric(levels, errors="coerce").notna().mean() > 0.8
        ):
            raise DataError(
                f"{factor.code} holds {'dates' if dates else 'numbers as text'}, which would "
                f"become {len(levels)} categories. Convert it to numbers, or write "
                f"C({factor.code})."
            )
