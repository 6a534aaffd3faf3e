"""The quantities that can be predicted, as functions of the parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from bvreliability._util import Array, quiet
from bvreliability.distributions.law import Life
from bvreliability.distributions.mixture import Mixture
from bvreliability.estimation.layout import Layout
from bvreliability.inference.fit import Fit

WHICH = ("reliability", "cdf", "pdf", "hazard", "mttf", "quantile", "rmst", "pfd")
CELLS_AT_ONCE = 100_000  # bounds the memory of one evaluation


@dataclass(frozen=True, eq=False)
class Quantity:
    """A function of the parameters, for some covariate rows and some times or fractions `at`.

    Values have shape (..., rows, len(at)). The *link* is a scale without limits: the log
    cumulative hazard for a probability or a share, otherwise the log. With `shares`, the covariate
    rows are the members of one fleet, and the one row of values is for a new system drawn from it.
    With `ages`, of shape (2, members), the life is what remains to components of those ages.
    """

    layout: Layout
    design: Sequence[Array]
    which: str
    life: Life
    at: Array
    shares: Array | None = field(default=None, kw_only=True)
    ages: Array | None = field(default=None, kw_only=True)
    #: A theta to predict at, where the estimate would rule out what the data cannot.
    stand_in: Array | None = field(default=None, kw_only=True)
    #: Whether it is a costly sum of parts, whose limits are found through a `Surrogate`.
    has_parts: ClassVar[bool] = False

    @property
    def rows(self) -> int:
        """The number of rows of values."""
        return self.design[0].shape[1] if self.design and self.shares is None else 1

    @property
    def members(self) -> int:
        """The number of covariate rows behind each row of values."""
        return 1 if self.shares is None else len(self.shares)

    @property
    def ceiling(self) -> Array | float:
        """The largest possible value."""
        return self.at if self.which == "rmst" else 1.0 if self.is_share else np.inf

    @property
    def is_share(self) -> bool:
        """Whether it is a probability, or the share of a time."""
        return self.which in ("reliability", "cdf", "rmst", "pfd")

    @property
    def pessimistic_side(self) -> int:
        """Which limit, the lower (-1) or the upper (1), stands for a short life."""
        return 1 if self.which in ("cdf", "pfd") else -1

    def cell(self, row: int, column: int) -> Self:
        """Return the quantity at one covariate row and one entry of `at`."""
        return replace(self, design=self._design_of(slice(row, row + 1)), at=self.at[[column]])

    def _design_of(self, rows: slice) -> Sequence[Array]:
        return [x[:, rows] for x in self.design] if self.shares is None else self.design

    def law(self, thetas: Array, design: Sequence[Array]) -> Any:
        """Return the `Law` or the `Mixture` at some thetas, with a last axis for times."""
        law = self.layout.law(thetas, design, for_times=True)
        if self.ages is not None:
            one_age = (self.ages[0] == self.ages[1]).all()
            if self.shares is not None and one_age and not law.takes_ages:
                return Mixture(law, self.shares, self.ages[0])
            law = law.at_ages(self.ages[..., None])
        return law if self.shares is None else Mixture(law, self.shares)

    @quiet
    def links(self, thetas: Array) -> Array:
        """Evaluate on the link scale, at thetas that lie along the last axis."""
        flat = thetas.reshape(-1, self.layout.size)
        links = np.empty((len(flat), self.rows, len(self.at)))
        work = max(len(self.at), 1) * self.layout.family.typical.workload(self.which == "mttf")
        work *= 200 if self.which in ("rmst", "pfd") else 1
        rows_at_once = max(CELLS_AT_ONCE // (work * self.members), 1)
        thetas_at_once = max(rows_at_once // max(self.rows, 1), 1)
        for row in range(0, self.rows, rows_at_once):
            design = self._design_of(slice(row, row + rows_at_once))
            for first in range(0, len(flat), thetas_at_once):
                batch = slice(first, first + thetas_at_once)
                links[batch, row : row + rows_at_once] = self._link(flat[batch], design)
        for x in self.design if self.shares is None else ():
            links[:, np.isnan(x).any(axis=0)] = np.nan
        return links.reshape(thetas.shape[:-1] + links.shape[1:])

    def _link(self, thetas: Array, design: Sequence[Array]) -> Array:
        law = self.law(thetas, design)
        if self.which == "mttf":
            return law.log_mean(self.life)
        if self.which in ("rmst", "pfd"):
            log_downtime = law.log_average(self.at, self.life, failed=True)
            log_uptime = np.log1p(-np.exp(log_downtime))
            if (mostly_failed := log_downtime > -0.1).any():  # the subtraction loses digits
                direct = law.log_average(self.at, self.life, failed=False)
                log_uptime = np.where(mostly_failed, direct, log_uptime)
            return np.where(log_downtime < -40, log_downtime, np.log(-log_uptime))
        if self.which == "quantile":
            return np.log(law.quantile(self.at, self.life))
        if self.which in ("pdf", "hazard"):
            return law.log_pdf(self.at, self.life, hazard=self.which == "hazard")
        return law.log_cumulative_hazard(self.at, self.life)

    @quiet
    def natural(self, links: Array) -> Array:
        """Leave the link scale."""
        if self.which in ("reliability", "rmst"):
            return np.exp(-np.exp(links)) * self.ceiling
        return -np.expm1(-np.exp(links)) if self.is_share else np.exp(links)

    def values(self, thetas: Array) -> Array:
        """Evaluate at thetas that lie along the last axis."""
        return self.natural(self.links(thetas))

    def wait(self, theta: Array) -> Array | float:
        """Return the part of a life that is the failure-free time before the location."""
        if self.layout.location is None or self.which not in ("mttf", "quantile"):
            return 0.0
        return np.maximum(theta[..., self.layout.location, None, None] - self.life.age, 0.0)


@quiet
def limiting_values(quantity: Quantity, thetas: Array, drift: Array) -> Array:
    """Evaluate at points; a value that keeps moving in the direction `drift` becomes its limit."""
    links = quantity.links(thetas)
    if drift.any():
        change = quantity.links(thetas + 3 * drift) - links
        links = np.where(np.abs(change) > 1e-2, change * np.inf, links)
    return quantity.natural(links)


@quiet
def predict(fit: Fit, quantity: Quantity) -> Array:
    """Return the prediction: NaN if it needs an undetermined parameter, or else its limit."""
    if quantity.stand_in is not None:
        return quantity.values(quantity.stand_in)
    optimum = fit.optimum
    equivalent = optimum.equals
    if optimum.unbounded:
        diverging = optimum.runaway.any(axis=1)
        equivalent.append(np.where(diverging, 1.0, optimum.theta))
    drift = optimum.runaway.sum(axis=1) * (not optimum.unbounded)
    value = limiting_values(quantity, optimum.theta, drift)
    if equivalent:
        elsewhere = quantity.values(np.array(equivalent))
        same = np.isclose(elsewhere, quantity.values(optimum.theta), rtol=1e-5, atol=0)
        value = np.where(same.all(axis=0), value, np.nan)
    return value


@quiet
def heavy_tail(fit: Fit, quantity: Quantity, value: Array) -> str | None:
    """Explain a mean that is infinite although every system fails in the end."""
    if quantity.which != "mttf" or not np.isinf(value).any() or fit.runaway.any():
        return None
    far_tail = replace(quantity, which="reliability", at=np.array([1e20, 1e40]) * fit.layout.unit)
    late, later = far_tail.values(fit.optimum.theta).T
    if fit.optimum.flat.size or (later > (1 - 1e-6) * late).all():  # some never fail at all
        return None
    return (
        "The MTTF is infinite because the fitted tail is too heavy to have a mean, as it is when a "
        "frailty exceeds a Weibull shape, or with any frailty on a lognormal life. That lies far "
        "beyond the data: use a quantile or the reliability instead."
    )
