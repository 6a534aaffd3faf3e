"""A learned patsy design that can be applied to new frames and stored as plain data.

patsy's designs cannot be pickled, so a recipe stores what they learned (levels, contrasts, knots,
means) and rebuilds the design through patsy's public constructors.
"""

import ast
import copy
import importlib
import sys
import uuid
import weakref
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property, reduce
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.missing import NAAction

from bvreliability._util import Array, listing, quiet
from bvreliability.errors import DataError
from bvreliability.io.columns import to_numbers
from bvreliability.storage.codec import is_plain

# Local functions have no importable name. This lets a copy find them while they are alive.
_ALIVE: weakref.WeakValueDictionary[str, Any] = weakref.WeakValueDictionary()


def variable_names(codes: Iterable[str]) -> list[str]:
    """List the names that Python expressions use, those quoted with Q() included."""
    names = []
    for code in codes:
        for node in ast.walk(ast.parse(code.strip(), mode="eval")):
            if isinstance(node, ast.Name):
                names.append(node.id)
            elif isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Q":
                names += [str(arg.value) for arg in node.args if isinstance(arg, ast.Constant)]
    return list(dict.fromkeys(names))


def widened(table: pd.DataFrame) -> pd.DataFrame:
    """Widen narrow numbers, whose arithmetic in a formula would silently wrap around."""
    narrow = {
        name: float if kind.kind == "f" else np.int64
        for name, kind in table.dtypes.items()
        if isinstance(kind, np.dtype) and kind.kind in "iuf" and kind not in (float, np.int64)
    }
    return table.astype(narrow) if narrow else table


def patsy_frame(table: pd.DataFrame) -> pd.DataFrame:
    """Give complete columns the NumPy types that patsy understands."""
    converted = {}
    for name, column in widened(table).items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            converted[name] = column.cat.remove_unused_categories()
        elif column.dtype.kind in "mM" or (
            column.dtype.kind in "biuf" and isinstance(column.dtype, np.dtype)
        ):
            converted[name] = column
        else:
            plain = pd.Series(column.to_numpy(dtype=object), index=column.index, dtype=object)
            is_words = pd.api.types.infer_dtype(plain) == "string"
            converted[name] = plain if is_words else plain.infer_objects()
    return pd.DataFrame(
        {k: v.reset_index(drop=True) for k, v in converted.items()}, pd.RangeIndex(len(table))
    )


class FormulaRecipe:
    """A patsy design, with the columns and the caller's objects that it needs."""

    def __init__(self, state: dict[str, Any], objects: Mapping[str, Any] | None = None) -> None:
        self._state, self.objects = state, dict(objects or {})

    @classmethod
    def learned(cls, design: Any, table: pd.DataFrame, env: Any) -> "FormulaRecipe":
        """Record a design that patsy has just learned."""
        names = variable_names(factor.code for factor in design.factor_infos)
        used = {n: env.namespace[n] for n in names if n not in table and n in env.namespace}
        # Copies, so that a list or a dict that the caller changes later changes no prediction.
        objects = {n: copy.deepcopy(v) if is_plain(v) else v for n, v in used.items()}
        state = {
            "kind": "formula",
            "inputs": list(table.columns),
            "numeric": [name for name, kind in table.dtypes.items() if kind.kind in "iuf"],
            "row_by_row": True,
            "objects": {name: _reference(value) for name, value in objects.items()},
            "columns": list(design.column_names),
            "factors": [_factor_state(info) for info in design.factor_infos.values()],
            "terms": [
                {
                    "factors": [factor.code for factor in term.factors],
                    "parts": [_part_state(part) for part in parts],
                }
                for term, parts in design.term_codings.items()
            ],
        }
        return cls(state, objects)

    def fitted_matrix(self, table: pd.DataFrame) -> Array:
        """Return the block for the fitted rows, and note whether it can be made for others."""
        matrix = self.matrix(table)
        for row in (0, -1) if matrix.size else ():
            try:
                alone = self.matrix(table.iloc[[row, row]])
                same = np.allclose(alone, matrix[row], rtol=1e-12, atol=1e-12, equal_nan=True)
            except Exception:  # the caller's code may raise anything on so few rows
                same = False
            if not same:
                self._state["row_by_row"] = False
        return matrix

    @property
    def inputs(self) -> list[str]:
        """The columns that new data must have."""
        return self._state["inputs"]

    @property
    def is_stateful(self) -> bool:
        """Whether a transform learned something from the data."""
        return any(factor["transforms"] for factor in self._state["factors"])

    def supply(self, namespace: Mapping[str, Any]) -> None:
        """Take the caller's objects from `namespace`, except those stored by value."""
        wanted = [name for name, stored in self._state["objects"].items() if "value" not in stored]
        self.objects |= {name: namespace[name] for name in wanted if name in namespace}

    def state(self) -> dict[str, Any]:
        """Return plain data from which the recipe can be rebuilt."""
        return self._state

    @cached_property
    def design(self) -> Any:
        """The patsy design."""
        objects = {
            name: self.objects[name] if name in self.objects else _resolve(name, reference)
            for name, reference in self._state["objects"].items()
        }
        env = patsy.EvalEnvironment([objects])
        infos = [_factor_info(factor, env) for factor in self._state["factors"]]
        codings = OrderedDict(
            (patsy.Term(map(patsy.EvalFactor, term["factors"])), list(map(_part, term["parts"])))
            for term in self._state["terms"]
        )
        return patsy.DesignInfo(self._state["columns"], {i.factor: i for i in infos}, codings)

    @quiet
    def matrix(self, data: pd.DataFrame) -> Array:
        """Return the block for `data`, with NaN in rows that lack a covariate."""
        inputs = self.inputs
        if not self._state["row_by_row"]:
            raise DataError(
                "The formula has a term that depends on a whole column or on another frame, such "
                "as x / x.max() or df.x, so it would mean something else for new rows. Use "
                "center(), standardize(), or a column computed beforehand."
            )
        if absent := [name for name in inputs if name not in data.columns]:
            raise DataError(
                f"The new data lacks {listing(absent)}; it has {listing(data.columns)}."
            )
        complete = np.flatnonzero(data[inputs].notna().all(axis=1).to_numpy())
        matrix = np.full((len(data), len(self._state["columns"]) - 1), np.nan, order="F")
        if len(complete) and matrix.size:
            table = patsy_frame(data[inputs].iloc[complete])
            for name in self._state["numeric"]:
                if table[name].dtype.kind not in "iuf":
                    table[name] = to_numbers(table[name], "It was numeric in the fit.")
            try:
                self._check_levels(table)
                built = patsy.build_design_matrices(
                    [self.design], _uncoded(table), NAAction(), return_type="dataframe"
                )[0]
            except (patsy.PatsyError, TypeError) as error:
                reason = getattr(error, "message", "every term must give numbers or categories")
                raise DataError(
                    f"The formula cannot be applied to {listing(inputs)}: {reason}."
                ) from error
            matrix[complete[built.index]] = built.to_numpy()[:, 1:]
        return matrix

    def _check_levels(self, table: pd.DataFrame) -> None:
        for factor, info in self.design.factor_infos.items():
            if info.type == "categorical":
                value = factor.eval(info.state, table)
                cells = (
                    value
                    if isinstance(value, np.ndarray | pd.Series | pd.Categorical | list)
                    else value.data
                )
                seen = pd.Series(np.asarray(cells, dtype=object).ravel()).dropna().unique()
                if unseen := [level for level in seen if level not in info.categories]:
                    raise DataError(
                        f"{factor.code} has the unseen level {listing(unseen, 5)}. "
                        f"The fit knows {listing(info.categories, 30)}."
                    )


def _uncoded(table: pd.DataFrame) -> pd.DataFrame:
    """Drop categorical types: patsy insists that they list exactly the levels it learned."""
    coded = [name for name, kind in table.dtypes.items() if isinstance(kind, pd.CategoricalDtype)]
    return table.astype(dict.fromkeys(coded, object))


def _reference(value: Any) -> dict[str, Any]:
    if isinstance(value, ModuleType):
        return {"module": value.__name__, "name": ""}
    if is_plain(value):
        return {"value": value}
    token = uuid.uuid4().hex
    with suppress(TypeError):
        _ALIVE[token] = value
    module = "numpy" if isinstance(value, np.ufunc) else getattr(value, "__module__", None)
    name = getattr(value, "__qualname__", getattr(value, "__name__", "<unnamed>"))
    return {"module": module, "name": name, "token": token}


def _resolve(name: str, reference: dict[str, Any]) -> Any:
    if "value" in reference:
        return reference["value"]
    if (alive := _ALIVE.get(reference.get("token", ""))) is not None:
        return alive
    with suppress(ImportError, AttributeError):
        module = sys.modules.get(reference["module"]) or importlib.import_module(
            reference["module"]
        )
        return reduce(getattr, filter(None, reference["name"].split(".")), module)
    raise DataError(
        f"The formula uses {name!r}, which is not available here. "
        f"Load the result with load(path, namespace={{{name!r}: {name}}})."
    )


def _factor_state(info: Any) -> dict[str, Any]:
    return {
        "code": info.factor.code,
        "width": info.num_columns,
        "levels": None if info.categories is None else list(info.categories),
        "transforms": {name: dict(vars(one)) for name, one in info.state["transforms"].items()},
    }


def _factor_info(stored: dict[str, Any], env: Any) -> Any:
    factor = patsy.EvalFactor(stored["code"])
    state: dict[str, Any] = {}
    factor.memorize_passes_needed(state, env)
    for name, transform in state["transforms"].items():
        vars(transform).update(stored["transforms"][name])
    if stored["levels"] is None:
        return patsy.FactorInfo(factor, "numerical", state, num_columns=stored["width"])
    return patsy.FactorInfo(factor, "categorical", state, categories=stored["levels"])


def _part_state(part: Any) -> dict[str, Any]:
    return {
        "factors": [factor.code for factor in part.factors],
        "width": part.num_columns,
        "contrasts": {
            factor.code: [contrast.matrix, list(contrast.column_suffixes)]
            for factor, contrast in part.contrast_matrices.items()
        },
    }


def _part(stored: dict[str, Any]) -> Any:
    contrasts = {
        patsy.EvalFactor(code): patsy.ContrastMatrix(*contrast)
        for code, contrast in stored["contrasts"].items()
    }
    return patsy.SubtermInfo(
        [*map(patsy.EvalFactor, stored["factors"])], contrasts, stored["width"]
    )
