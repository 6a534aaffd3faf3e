"""A function of theta to second order: its value, and its gradient and Hessian along a basis."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from bvreliability._util import Array
from bvreliability.distributions.chain.markov import MarkovLaw
from bvreliability.distributions.law import AROUND, STATES, WORKS
from bvreliability.distributions.numerics import jets
from bvreliability.distributions.numerics.jets import Jet
from bvreliability.distributions.numerics.quadrature import nodes
from bvreliability.distributions.paths import Bounds
from bvreliability.estimation.ascent import Taylor
from bvreliability.inference.prediction.quantities import Quantity

_STEP = 3e-3  # of a central difference: long enough that rounding spares the Hessian
_SPAN = (-35.0, 25.0)  # log times around a typical one at which a mean's integral is cut off
_ROOT_ERROR = 1e-6  # the tolerance in a log quantile
_AREA_ERROR = 1e-4  # in a mean that only steers the search; the limit is then evaluated in full
_REPLAN = 0.7  # a move of theta after which a mean's quadrature nodes are chosen again


@cache
def _stencil(size: int) -> tuple[Array, tuple[Array, ...]]:
    """Return the centre and the steps along each axis and each pair of axes, and those pairs."""
    unit, pairs = np.eye(size), np.triu_indices(size, 1)
    moves = np.vstack([unit, unit[pairs[0]] + unit[pairs[1]]])
    return np.vstack([np.zeros(size), moves, -moves]), pairs


def differences(
    function: Callable[[Array], Array], theta: Array, basis: Array, scales: Array
) -> Taylor:
    """Expand by central differences, in one call. `scales` are the sizes of unit steps in theta."""
    size = basis.shape[1]
    moves, (rows, columns) = _stencil(size)
    steps = _STEP / np.maximum(np.abs(basis / scales[:, None]).max(axis=0, initial=0.0), 1.0)
    values = function(theta + (moves * steps) @ basis.T).reshape(len(moves))
    ahead, behind = values[1:].reshape(2, -1) - values[0]
    second = ahead + behind
    hess = np.diag(second[:size])
    hess[rows, columns] = hess[columns, rows] = (second[size:] - second[rows] - second[columns]) / 2
    return values[0], (ahead - behind)[:size] / (2 * steps), hess / np.outer(steps, steps)


def has_exact_expansion(quantity: Quantity) -> bool:
    """Tell whether to differentiate automatically. With closed forms, differences cost less."""
    layout = quantity.layout
    plain = layout.location is None and not quantity.life.age and quantity.life.state == "both"
    plain &= quantity.ages is None or layout.family.typical.takes_ages
    cheap = isinstance(layout.family.typical, MarkovLaw)
    return plain and not cheap and quantity.which not in ("pdf", "hazard")


def _over_rows(logs: Jet, moves: Array, shares: Array | None) -> Jet:
    """Return the log of a mean over covariate rows, with derivatives along a basis.

    `moves` holds the derivatives of each row's parameters: (parameters, basis, rows).
    """
    value, grad, hess = logs.parts(len(moves))
    grad = np.einsum("in,ian->an", np.nan_to_num(grad), moves)
    hess = np.einsum("ian,ijn,jbn->abn", moves, np.nan_to_num(hess), moves)
    if shares is None:
        return Jet(value, grad, hess)
    total, top = jets.sum_terms(shares, Jet(value, grad, hess), np.zeros(1, int))
    return jets.log(total) + top


class Expansion:
    """The Taylor expansion of one cell of a quantity, on its link scale.

    For a quantile, the derivatives are those of the reliability at that time, with their sign
    turned. They describe the same level surface, which is all that a search for limits uses.
    `tolerance` is that of the integral in a mean.
    """

    def __init__(self, quantity: Quantity, tolerance: float = _AREA_ERROR) -> None:
        self._tolerance = tolerance
        self._quantity, self._exact = quantity, has_exact_expansion(quantity)
        self._near: float | None = None
        self._planned: dict[bool, tuple[Array, Array, Array]] = {}

    def __call__(self, theta: Array, basis: Array) -> Taylor:
        """Return the link, and its derivatives along the columns of `basis`."""
        quantity = self._quantity
        if quantity.which != "quantile":
            return self._expand(quantity, theta, basis)
        law = quantity.law(theta, quantity.design)
        link = np.log(law.quantile(quantity.at, quantity.life, self._near, _ROOT_ERROR)).item()
        self._near = link if np.isfinite(link) else None  # the next is seldom far from it
        failing = replace(quantity, which="cdf", at=np.exp([link]))
        _, grad, hess = self._expand(failing, theta, basis)
        return link, -grad, -hess

    def _expand(self, quantity: Quantity, theta: Array, basis: Array) -> Taylor:
        """Differentiate in the row's own parameters, and carry that to theta by the chain rule."""
        layout = quantity.layout
        if not self._exact:
            return differences(quantity.links, theta, basis, layout.scales(theta))
        # A row's parameters on their links are linear in theta: (parameters, theta, rows).
        unit, blank = np.eye(layout.size), np.zeros(quantity.members)
        effects = layout.effects(unit, quantity.design)
        rows = np.array([unit[j, :, None] + effect + blank for j, effect in enumerate(effects)])
        zero = theta == -np.inf
        linear = np.where(zero[: len(rows), None], -np.inf, np.where(zero, 0, theta) @ rows)
        variables = zip(layout.base, jets.variables(list(linear)), layout.logged, strict=False)
        values = {name: jets.exp(x) if is_log else x for name, x, is_log in variables}
        link = self._link(quantity, theta, values, basis.T @ rows)
        value, grad, hess = link.parts(basis.shape[1])
        return value[0], np.nan_to_num(grad[:, 0]), np.nan_to_num(hess[..., 0])

    def _link(self, quantity: Quantity, theta: Array, values: dict[str, Jet], moves: Array) -> Jet:
        """Return the link with its derivatives, from the probabilities of the system's states."""
        law, count = quantity.layout.family.law(values, quantity.layout.unit), quantity.members
        law, works = law.at_ages(quantity.ages), WORKS[quantity.life.system]

        def log_total(states: list[str], working: bool) -> Jet:
            times, log_weights = quantity.at, np.zeros(1)
            if quantity.which in ("mttf", "rmst", "pfd"):
                times, log_weights = self._nodes(theta, working)
            flags = [[state in WORKS[f"component{i}"] for state in states] for i in (1, 2)]
            size = len(states) * len(times)  # records for each row
            alive = np.tile(np.repeat(flags, len(times), axis=1), count)
            ends, log_weights = (np.tile(x, len(states) * count) for x in (times, log_weights))
            records = Bounds(ends * alive, np.where(alive, np.inf, ends))
            factor, exponent = law.take(np.arange(count).repeat(size)).probability(records)
            total, top = jets.sum_terms(factor, exponent + log_weights, size * np.arange(count))
            return _over_rows(jets.log(total) + top, moves, quantity.shares)

        log_working = log_total(list(works), True)
        if quantity.which == "mttf":
            return log_working
        if log_working.value > -1e-3:  # near 1, a reliability is accurate only by its complement
            log_failed = log_total([state for state in STATES if state not in works], False)
            log_working = jets.log1p(-jets.exp(log_failed))
        return jets.log(-log_working)

    def _nodes(self, theta: Array, working: bool) -> tuple[Array, Array]:
        """Return times and log weights for a mean of the reliability, or of its complement.

        The mean is cut off far out, and so is always finite.
        """
        quantity, planned = self._quantity, self._planned.get(working)
        if planned is None or np.nanmax(np.abs(theta - planned[0])) > _REPLAN:
            law = quantity.law(theta, quantity.design)
            if quantity.which == "mttf":
                length: Array | float = 0.0
                low, high = np.log(quantity.layout.unit) + np.array(_SPAN)
            else:
                length = high = np.log(quantity.at)
                low = high + _SPAN[0]
            cuts = np.clip(np.ravel(law.log_typical) + AROUND, low, high)

            def log_area(_: Array, v: Array) -> Array:
                if working:
                    return law.log_sf(np.exp(v), quantity.life) + v
                return law.log_sf_cdf(np.exp(v), quantity.life)[1] + v

            _, v, logs = nodes(log_area, low, *cuts, high, tolerance=self._tolerance)
            planned = self._planned[working] = theta, np.exp(v), logs + v - length
        return planned[1:]
