"""Limits that allow for model selection: the envelope of the limits of all models that fit well.

The estimate is the best model's, and each limit is the widest of the models' limits. The standard
error is the unconditional one of Buckland et al., with Akaike weights, except that it is taken
about the best model's estimate and not about the weighted average.

References
----------
Buckland, S. T., Burnham, K. P. and Augustin, N. H. (1997). Model selection: an integral part of
inference. Biometrics, 53, 603-618.
"""

from collections.abc import Sequence

import numpy as np

from bvreliability._util import Array, quiet
from bvreliability.estimation.fast.stacks import MOST_ROWS
from bvreliability.inference.intervals.adjusted import Limits
from bvreliability.inference.intervals.choice import BoundedQuantity, IntervalMethod

_SEARCHED = 3  # other models searched for each limit: the widest by the delta method


def _rough(members: Sequence[BoundedQuantity], side: int, alpha: float) -> Array:
    guesses = [Limits.of(member._fit).rough(member._quantity, alpha) for member in members]
    return np.array(guesses)[:, int(side > 0)]


class Envelope(BoundedQuantity):
    """One prediction under several models. The first is the best, and gives the estimate."""

    def __init__(self, members: Sequence[BoundedQuantity], weights: Array) -> None:
        best, self._members, self._weights = members[0], members, weights / weights.sum()
        self.delta, self._quantity = best.delta, best._quantity
        least_safe = max((member.choice for member in members), key=lambda used: used.is_unsafe)
        self.choice = IntervalMethod("envelope", least_safe.note, least_safe.is_unsafe)

    @quiet
    def errors(self) -> Array:
        """Return the mean, by weight, of each model's root mean square distance from the best."""
        gaps = [np.hypot(m.delta.errors(), m.delta.value - self.delta.value) for m in self._members]
        return np.tensordot(self._weights, np.array(gaps), 1)

    @quiet
    def end(self, side: int, alpha: float, wanted: Array | bool = True) -> Array:
        """Return the widest of the members' limits; open if one of them is undetermined."""
        best, *others = self._members
        ends = [best.end(side, alpha), *(member.delta.value for member in others)]
        ends += [member.end(side, alpha) for member in others if member.choice.method == "delta"]
        searched = [member for member in others if member.choice.method != "delta"]
        is_large = len(best._fit.problem.records) > MOST_ROWS
        if searched and is_large and best.choice.method != "delta":
            # Searches are slow here, and the best model's correction serves the others too.
            own, *guesses = _rough([best, *searched], side, alpha)
            corrected = (
                guess + np.nan_to_num(ends[0] - own, posinf=0, neginf=0) for guess in guesses
            )
            ends += [np.clip(limits, 0, self._quantity.ceiling) for limits in corrected]
        elif searched:
            ranks = np.zeros((len(searched), *self.delta.value.shape), int)
            if len(searched) > _SEARCHED:
                widths = side * _rough(searched, side, alpha)
                ranks = np.argsort(np.argsort(-widths, axis=0, kind="stable"), axis=0)
            for member, chosen in zip(searched, ranks < _SEARCHED, strict=True):
                if chosen.any():
                    limits = member.end(side, alpha, chosen)
                    ends.append(np.where(chosen, limits, member.delta.value))
        widest = side * np.max(side * np.array(ends), axis=0)
        return np.where(np.isnan(widest), 0.0 if side < 0 else self._quantity.ceiling, widest)


class ShorterLifeBound(Envelope):
    """A life that the data do not show. It is at least a `shorter` one that they show, if any."""

    def __init__(self, assumed: Envelope, shorter: Envelope | None, note: str) -> None:
        vars(self).update(vars(assumed), choice=IntervalMethod("envelope", note, is_unsafe=True))
        self._shorter = shorter

    def end(self, side: int, alpha: float, wanted: Array | bool = True) -> Array:
        """Return the shorter life's limit on the side of a short life, and none on the other."""
        if self._shorter is not None and side == self._quantity.pessimistic_side:
            return self._shorter.end(side, alpha)
        return np.zeros(self.delta.value.shape) + (self._quantity.ceiling if side > 0 else 0.0)
