"""SciPy's optimisers, under the names and keywords that statsmodels gives them.

They are called directly, since statsmodels' wrappers warn, and change the warning filters.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import optimize

from bvreliability._util import Array, is_number, listing, positive, suggestion, whole
from bvreliability.estimation.constraints import ParameterSpace
from bvreliability.estimation.problem import Problem

_GRADIENT = {"gtol": "gtol", "norm": "norm", "epsilon": "eps"}
_HOPPING = ("niter", "niter_success", "T", "stepsize", "interval", "seed")
# For each method, SciPy's name for it and for each of its keywords.
_SCIPY: dict[str, tuple[str, dict[str, str]]] = {
    "nm": ("Nelder-Mead", {"xtol": "xatol", "ftol": "fatol", "maxfun": "maxfev"}),
    "bfgs": ("BFGS", _GRADIENT),
    "lbfgs": ("L-BFGS-B", {"m": "maxcor", "pgtol": "gtol", "factr": "ftol", "maxfun": "maxfun"}),
    "powell": ("Powell", {"xtol": "xtol", "ftol": "ftol", "maxfun": "maxfev"}),
    "cg": ("CG", _GRADIENT),
    "ncg": ("Newton-CG", {"avextol": "xtol", "epsilon": "eps"}),
    "basinhopping": ("BFGS", {name: name for name in (*_HOPPING, "rng", "minimizer")}),
    "minimize": ("BFGS", {}),
}
OPTIMISERS = tuple(_SCIPY)
_TOLERANCES = ("tol", "gtol", "xtol", "ftol", "pgtol", "avextol", "factr")
_COUNTS = ("m", "maxfun", "niter", "niter_success", "interval", "seed", "rng")
_NO_GRADIENT = ("nelder-mead", "powell", "cobyla", "cobyqa")
_NO_HESSIAN = (*_NO_GRADIENT, "cg", "bfgs", "l-bfgs-b", "tnc", "slsqp")
_IMPOSSIBLE = 1e100


def check_keywords(method: str | None, keywords: Mapping[str, Any]) -> None:
    """Refuse keywords that a method does not know.

    The package's own methods run to the limit of floating point, and so meet any tolerance.
    """
    allowed = ["tol", "callback", *_SCIPY[method][1]] if method in _SCIPY else list(_TOLERANCES)
    for name, value in keywords.items():
        if name in ("bounds", "constraints"):
            raise TypeError(f"fit takes no {name}. Fix or tie parameters with fit_constrained.")
        if name == "callback" and name not in allowed:
            raise TypeError('callback needs one of the optimisers, such as method="bfgs".')
        if name not in allowed and method != "minimize":
            usual = ("method", "start_params", "maxiter", "cov_type", "cov_kwds", *allowed)
            raise TypeError(
                f"Unexpected keyword {name!r} for method={method!r}, which takes "
                f"{listing(allowed)}.{suggestion(name, usual)}"
            )
        if name in _TOLERANCES:
            positive(name, value, zero=True)


class _Objective:
    """Minus the mean log-likelihood, in the free directions from a start."""

    def __init__(self, problem: Problem, space: ParameterSpace, start: Array) -> None:
        self._problem, self._zero, held = problem, space.zero, problem.layout.location
        self._origin = space.project(start)
        self.basis = space.holding([] if held is None else [held], self._origin).basis
        self._parts = lru_cache(maxsize=32)(self._evaluate)

    def theta(self, y: Array) -> Array:
        return self._origin + self.basis @ y

    def params(self, y: Array) -> Array:
        layout = self._problem.layout
        return layout.natural(layout.linear(np.where(self._zero, -np.inf, self.theta(y))))

    def _evaluate(self, y: tuple[float, ...]) -> tuple[float, Array, Array]:
        layout, basis, n = self._problem.layout, self.basis, self._problem.records.nobs
        values = np.where(self._zero, 0.0, layout.natural(self.theta(np.array(y))))
        llf, grad, hess = self._problem.likelihood.derivatives(values)
        grad, hess = layout.in_logs(values, grad, hess)
        if not np.isfinite(llf + hess.sum()):
            return _IMPOSSIBLE, np.zeros(len(y)), np.eye(len(y))
        return -llf / n, -basis.T @ grad / n, -basis.T @ hess @ basis / n

    def value(self, y: Array) -> float:
        return self._parts(tuple(y))[0]

    def gradient(self, y: Array) -> Array:
        return self._parts(tuple(y))[1].copy()

    def hessian(self, y: Array) -> Array:
        return self._parts(tuple(y))[2].copy()

    def llf(self, y: Array) -> float:
        value = self.value(y)
        return -np.inf if value == _IMPOSSIBLE else float(-value * self._problem.records.nobs)

    def arguments(self, solver: str) -> dict[str, Any]:
        """Return only the derivatives that a solver uses: SciPy warns of any others."""
        jac = None if solver.lower() in _NO_GRADIENT else self.gradient
        hess = None if solver.lower() in _NO_HESSIAN else self.hessian
        return {"method": solver, "jac": jac, "hess": hess}


def run(
    problem: Problem,
    space: ParameterSpace,
    method: str,
    start: Array | None,
    maxiter: int | None,
    keywords: Mapping[str, Any],
) -> tuple[Array, list[float], bool]:
    """Return an optimiser's point, the log-likelihood at each iteration, and whether it settled."""
    usual = problem.start()
    objective = _Objective(
        problem, space, usual if start is None else np.where(np.isfinite(start), start, usual)
    )
    # The usual start is often the maximum itself, which would leave the optimiser untried.
    first = np.full(objective.basis.shape[1], 0.1 if start is None else 0.0)
    if not len(first) or maxiter == 0:
        return objective.theta(0 * first), [], not len(first)
    counts = {k: whole(k, x, 0) for k, x in keywords.items() if k in _COUNTS and is_number(x)}
    options, path = {**keywords, **counts}, list[float]()
    callback = options.pop("callback", None)

    def record(y: Array, *_: Any) -> None:
        path.append(objective.llf(y))
        if callback is not None:
            callback(objective.params(y))

    if method == "basinhopping":
        outcome = _hop(objective, first, record, maxiter, options)
    else:
        outcome = _descend(objective, first, record, method, maxiter or 5000, options)
    # Some solvers count their set-up as an iteration, and others report it as one.
    count = outcome.get("nit", len(path))
    path = ([objective.llf(first)] * (count + 1) + path)[-count - 1 :]
    return objective.theta(outcome.x), path, bool(outcome.success) or maxiter is None


def _descend(
    objective: _Objective,
    first: Array,
    record: Callable[..., None],
    method: str,
    maxiter: int,
    keywords: dict[str, Any],
) -> Any:
    solver, names = _SCIPY[method]
    solver, tol = keywords.pop("min_method", solver), keywords.pop("tol", None)
    if "factr" in keywords:
        keywords["factr"] *= np.finfo(float).eps
    options: dict[str, Any] = {"maxfun" if solver.lower() == "tnc" else "maxiter": maxiter}
    if solver.lower() == "nelder-mead":  # its own simplex is sized by the start, which may be 0
        options["initial_simplex"] = np.vstack([first, first + 0.1 * np.eye(len(first))])
    options |= {names.get(name, name): value for name, value in keywords.items()}
    given = objective.arguments(solver) | {"tol": tol, "callback": record, "options": options}
    return optimize.minimize(objective.value, first, **given)


def _hop(
    objective: _Objective,
    first: Array,
    record: Callable[..., None],
    maxiter: int | None,
    keywords: dict[str, Any],
) -> Any:
    local = {"tol": keywords.pop("tol", None)} | dict(keywords.pop("minimizer", {}))
    local |= objective.arguments(local.get("method") or "BFGS")
    # Without a seed of its own it would draw from, and so move, NumPy's global generator.
    seed = keywords.pop("rng", keywords.pop("seed", 0))
    keywords = {"niter": min(maxiter or 100, 100), "seed": seed} | keywords
    return optimize.basinhopping(
        objective.value, first, minimizer_kwargs=local, callback=record, **keywords
    )
