"""Prediction limits for the number of failures in a fleet.

The confidence limits of the expected number, at every level, form a distribution for it. The count
is mixed over that distribution. For one Poisson rate this is close to the exact interval, which
conditions on the total of past and future failures.
"""

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, softmax

from bvreliability._util import Array, quiet
from bvreliability.errors import DataError
from bvreliability.inference import binomials
from bvreliability.inference.bounds import Choice
from bvreliability.inference.delta import limit_thetas
from bvreliability.inference.expansions import Taylor, differences
from bvreliability.inference.fit import Fit
from bvreliability.inference.importance import thinned
from bvreliability.inference.limits import Limits, NoRegion
from bvreliability.inference.risks import Risk

_FIRST, _STEP = 0.5, 1.25  # the standard errors at which limits are searched for
_GUIDES = 32  # rows that steer a search; all are then evaluated where it ends
_KEPT = 0.05  # a level at which likelihood limits outlive the data
_CERTAIN = 40.0  # a cumulative hazard
_COARSE, _FINE = np.linspace(-6, 6, 97), np.linspace(-6, 6, 1201)


def checked(fit: Fit, choice: Choice) -> Choice:
    """Fall back on the delta method where a search is out of reach."""
    if choice.method != "adjusted":
        return choice
    try:
        Limits.of(fit).check()
    except NoRegion:
        return choice.rougher("The likelihood has no clear peak")
    except DataError:
        return choice.rougher("The data were removed")
    return choice


class Count:
    """The failures within one horizon, among `weights` systems of each of the risk's rows."""

    def __init__(self, fit: Fit, risk: Risk, weights: Array, chances: Array) -> None:
        self._fit, self._risk, self._weights, self._chances = fit, risk, weights, chances
        self._found: dict[tuple[str, int, float], Array] = {}
        self._guides, self._shares = risk, weights / weights.sum()
        if risk.rows > _GUIDES:
            # Half by their risk and half by their number, since a risk of 0 may be underestimated.
            mean, order = self._shares @ chances, np.argsort(chances, kind="stable")
            size = chances + mean if mean > 0 else np.ones(len(chances))
            chosen, shares = thinned((weights * size)[order], _GUIDES)
            shares = shares / size[order[chosen]]
            self._guides, self._shares = risk.take(order[chosen]), shares / shares.sum()

    def _link(self, thetas: Array) -> Array:
        """Return the log cumulative hazard of the fleet's mean chance."""
        mean = self._guides.values(thetas)[..., 0] @ self._shares
        return np.log(-np.log1p(-np.minimum(mean, 1 - 1e-15)))

    def _expanded(self, theta: Array, basis: Array) -> Taylor:
        return differences(self._link, theta, basis, self._fit.layout.scales(theta))

    def _furthest(self, thetas: Array, side: int) -> Array:
        """Return the chances at the most extreme theta. One that is lost rules nothing out."""
        chances = np.nan_to_num(self._risk.values(thetas)[..., 0], nan=float(side > 0))
        return chances[np.argmax(side * chances @ self._weights)]

    def _by_delta(self, side: int, z: float) -> Array:
        fit, theta = self._fit, self._fit.optimum.theta
        factor = fit.cov_factor * ~fit.layout.linked("shift")[:, None]
        if not factor.size:
            return theta
        slopes = self._expanded(theta, factor)[1]
        move = side * z * factor @ np.nan_to_num(slopes / np.linalg.norm(slopes))
        return np.where(fit.layout.unlogged, theta * np.exp(move / theta), theta + move)

    def _at(self, choice: Choice, side: int, z: float) -> Array:
        """Return each row's chance where the expected count is at its limit of `z` errors."""
        fit, tail = self._fit, float(ndtr(-z))
        if choice.method == "adjusted":
            theta = Limits.of(fit).of_function(self._expanded, side, tail).theta
            moves = fit.layout.location is not None and not fit.fixed[fit.layout.location]
            others = limit_thetas(fit, _KEPT)[-1:] if moves else []
        else:
            theta = self._by_delta(side, -ndtri(choice.level(2 * tail) / 2))
            others = limit_thetas(fit, _KEPT)
        # Away from the estimate, a parameter with no exposure can matter, and could be anything.
        pushes = 25 * np.vstack([np.zeros(len(theta)), fit.optimum.flat.T])
        thetas = theta + np.vstack([pushes, -pushes[1:]])
        chances = self._furthest(thetas[(thetas[:, fit.layout.unlogged] > 0).all(axis=1)], side)
        for thetas in others:  # a location, or a rate of 0: their errors are exponential
            shift = self._furthest(thetas, side) - self._chances
            if side * shift @ self._weights > 0:
                chances = chances + shift * log_ndtr(-z) / np.log(_KEPT / 2)
        return chances.clip(0, 1)

    @quiet
    def limit(self, choice: Choice, side: int, tail: float) -> int:
        """Return the lower (`side` -1) or the upper prediction limit, with `tail` beyond it."""
        places = np.arange(_FIRST, max(-ndtri(tail), 0) + 1 + _STEP, _STEP)
        for z in places:
            if (key := (choice.method, side, z)) not in self._found:
                self._found[key] = self._at(choice, side, z)
        chances = np.array([self._found[choice.method, side, z] for z in places])
        # The cube root of a gamma variable is nearly normal, and so nearly linear in z.
        roots = np.cbrt(np.minimum(-np.log1p(-chances), _CERTAIN))
        moments = []
        for z in _COARSE:
            i = int(np.clip((z - _FIRST) // _STEP, 0, len(places) - 2))
            root = roots[i] + (roots[i + 1] - roots[i]) * (z - places[i]) / _STEP
            moments.append(binomials.cumulants(-np.expm1(-(root.clip(0) ** 3)), self._weights))
        mixture = np.array([np.interp(_FINE, _COARSE, one) for one in np.transpose(moments)])
        known = binomials.cumulants(self._chances[None], self._weights)
        most = int(self._weights.sum())
        ends = [
            binomials.limit(mixture, softmax(-(_FINE**2) / 2), most, side, tail),
            binomials.limit(known, np.ones(1), most, side, tail),  # never less than chance alone
        ]
        if choice.method == "adjusted" and self._fit.optimum.runaway.size:
            # What holds back a diverging estimate is the prior and not the data.
            ends.append(self.limit(Choice("delta"), side, tail))
        return max(ends) if side > 0 else min(ends)


def fleet_counts(fit: Fit, risk: Risk, weights: Array, chances: Array) -> list[Count | None]:
    """Return the count for each horizon; None where some system's chance is undetermined."""
    return [
        None if np.isnan(column).any() else Count(fit, replace(risk, at=at), weights, column)
        for at, column in zip(risk.at[:, None], chances.T, strict=True)
    ]
