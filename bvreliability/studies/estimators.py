"""The estimators that a study compares, applied to a batch of samples."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaincinv, ndtri

from bvreliability._util import Array, listing, one_of
from bvreliability.data.records import Records
from bvreliability.distributions.base import Distribution
from bvreliability.distributions.law import Life
from bvreliability.errors import DataError, silenced
from bvreliability.estimation.counts import Counts, rate_map
from bvreliability.estimation.layout import Layout
from bvreliability.estimation.tally import STATE_OF_RATE, Tally, tally_rows
from bvreliability.inference.bayes import gamma_update
from bvreliability.inference.delta import blends, delta, widened
from bvreliability.inference.quantities import Quantity
from bvreliability.models import setup
from bvreliability.models.base import Model
from bvreliability.models.freund import FreundCensored
from bvreliability.results.bayes import BayesResults, gamma_prior
from bvreliability.results.mle import Results
from bvreliability.results.priors import is_conjugate
from bvreliability.studies.simulation import model_for, to_frame

_STUDY_DRAWS = 2000


@dataclass(frozen=True, eq=False)
class Targets:
    """What a study estimates: parameters, then the MTTF, then the reliability at `times`."""

    params: tuple[str, ...]
    mttf: bool
    times: Array
    system: str
    alpha: float | None  # None skips the intervals

    @property
    def names(self) -> list[str]:
        """The labels of all quantities."""
        return [*self.params, *["mttf"] * self.mttf, *(f"R({t:g})" for t in self.times)]

    @property
    def predictions(self) -> list[tuple[str, Array]]:
        """Each predicted quantity with the times to evaluate it at."""
        curve = [("reliability", self.times)] if len(self.times) else []
        return [("mttf", np.zeros(1))] * self.mttf + curve


@dataclass(frozen=True, eq=False)
class Estimator:
    """A model with its keywords, or the user's own function of a frame."""

    model: type[Model] | None = None
    keywords: dict[str, Any] = field(default_factory=dict)
    bayes: dict[str, Any] = field(default_factory=dict)
    interval: str = "log"
    function: Callable[[Any], Any] | None = None

    @classmethod
    def parse(cls, spec: Any, dist: Distribution) -> "Estimator":
        """Read one value of `estimators`."""
        if isinstance(spec, type) and issubclass(spec, Model):
            spec = {"model": spec}
        if callable(spec):
            return cls(function=spec)
        if not isinstance(spec, Mapping):
            raise TypeError(
                f"An estimator is a dict such as {{'c': 2}}, a model class or a function; got "
                f"{spec!r}."
            )
        keywords = dict(spec)
        bayes = {key: keywords.pop(key) for key in ("c", "prior", "draws") if key in keywords}
        interval = one_of(
            "interval", keywords.pop("interval", "log"), ("log", "auto", "wald", "profile")
        )
        model, options = keywords.pop("model", None), dict[str, Any]()
        if model is None:
            model, options = model_for(dist)
        keywords = options | keywords
        known = ["model", "c", "prior", "draws", "interval"]
        known += dict.fromkeys(
            [*list(inspect.signature(Model).parameters)[2:], *model.family.keywords]
        )
        if unknown := [key for key in keywords if key not in known]:
            raise TypeError(
                f"An estimator has the unknown key {listing(unknown)}; it may have "
                f"{listing(known, 20)}."
            )
        return cls(model, keywords, bayes, interval)

    @property
    def fraction(self) -> float | None:
        """The p of ``unknown_time=p``, if there is one for both components."""
        p = self.keywords.get("unknown_time", "exact")
        return None if isinstance(p, str) or np.ndim(p) else float(p)

    def apply(self, time: Array, status: Array, targets: Targets, seed: int) -> tuple[Array, Array]:
        """Estimate from samples of shape (2, samples, n).

        Return estimates with their limits, (samples, quantities, 3), and which quantities this
        estimator has at all.
        """
        out = np.full((time.shape[1], len(targets.names), 3), np.nan)
        known = np.arange(len(targets.names)) >= len(targets.params)
        done = self._in_closed_form(time, status, targets, out)
        if self.model is not None:
            names = self.model.family.configured(self.keywords).names
            known |= np.isin(targets.names, names)
        with silenced():  # doubtful replicates are counted, not announced
            for i in np.flatnonzero(~done):
                try:
                    result = self._fit(to_frame(time[:, i], status[:, i]), [seed, i])
                except DataError:
                    continue
                _check_result(result, targets)
                known |= np.isin(targets.names, result.params.index)
                if isinstance(result, BayesResults) or result._fit.optimum.stationary:
                    out[i] = self._read(result, targets)
        return out, known

    def _fit(self, frame: Any, seed: Any) -> Any:
        if self.model is None:
            assert self.function is not None
            return self.function(frame)
        model = self.model(frame, **self.keywords)
        settings = {"draws": _STUDY_DRAWS, "rng": seed} | self.bayes
        return model.fit_bayes(**settings) if self.bayes else model.fit()

    def _read(self, result: Any, targets: Targets) -> Array:
        alpha, positions = targets.alpha, result.params.index.get_indexer(targets.params)
        table = np.full((len(result.params) + 1, 3), np.nan)  # position -1 is an absent parameter
        table[:-1, 0] = result.params
        if alpha is not None and targets.params:
            method = {} if isinstance(result, BayesResults) else {"method": self.interval}
            table[:-1, 1:] = result.conf_int(alpha, **method)
        rows = [table[positions]]
        by_default = isinstance(result, BayesResults) or self.interval == "auto"
        for which, times in targets.predictions:
            asked: dict[str, Any] = {"which": which, "system": targets.system}
            asked |= {} if which == "mttf" else {"times": times}
            if alpha is None:
                value, limits = result.predict(**asked), np.full((len(times), 2), np.nan)
            else:
                prediction = result.get_prediction(
                    **asked, **({} if by_default else {"method": "delta"})
                )
                value, limits = prediction.predicted, prediction.conf_int(alpha)
            rows.append(np.column_stack([np.ravel(value), limits]))
        return np.vstack(rows)

    def _in_closed_form(self, time: Array, status: Array, targets: Targets, out: Array) -> Array:
        """Fill in all the samples whose estimates are events over exposure; say which they are."""
        model, nothing = self.model, np.zeros(time.shape[1], dtype=bool)
        if model is None or model.family.fast_path is not Counts or model.family.frees:
            return nothing
        if rate_map(model.family).positions is None:
            return nothing
        if set(self.keywords) - {"unknown_time"} or self.interval != "log":
            return nothing
        if self.bayes and (model is not FreundCensored or targets.predictions):
            return nothing
        if not is_conjugate(model.family.names, self.bayes.get("prior")):
            return nothing
        family, p = model.family, self.keywords.get("unknown_time", "exact")
        p = setup.checked_fractions(model.__name__, family, p)
        if p != "exact":
            seen = Records(time.reshape(2, -1), status.reshape(2, -1)).interpreted(None, p)
            time, status = seen.time.reshape(time.shape), seen.status.reshape(time.shape)
        masks, spells, unwatched = tally_rows(time, status)
        events, exposure = np.sum(masks, axis=-1), np.sum(spells, axis=-1)
        done = ~(unwatched | (status < 0).any(axis=0)).any(axis=-1) & (exposure > 0).all(axis=0)
        done &= (events[2] == 0) | family.typical.shock
        if not done.any():
            return done
        counts = Tally(events[:, done], exposure[:, done], unwatched)
        alpha = targets.alpha or np.nan
        if self.bayes:
            prior = gamma_prior(family.names, self.bayes.get("c"), self.bayes.get("prior"))
            tables = [_posterior_table(*gamma_update(counts, prior), alpha)]
        else:
            tables = _likelihood_tables(Layout(family), counts, targets, alpha)
        padded = np.pad(tables[0], [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
        positions = pd.Index(family.names).get_indexer(targets.params)
        out[done] = np.concatenate([padded[:, positions], *tables[1:]], axis=1)
        return done


def _check_result(result: Any, targets: Targets) -> None:
    if not isinstance(result, Results | BayesResults):
        raise TypeError(
            "An estimator's function must return what fit() or fit_bayes() does; got a "
            f"{type(result).__name__}."
        )
    if targets.predictions and result.model._covariates:
        raise ValueError(
            "An estimator fits covariates, so it has an MTTF and a reliability for each row, and "
            "none to compare with the truth. Pass quantities='params' to study its parameters, "
            "which are at covariates 0."
        )


def _posterior_table(shapes: Array, rates: Array, alpha: float) -> Array:
    shapes = np.where((shapes > 0).all(axis=1, keepdims=True), shapes, np.nan)
    ends = [gammaincinv(shapes, q) for q in (alpha / 2, 1 - alpha / 2)]
    return np.stack([shapes, *ends], axis=-1) / rates[..., None]


def _likelihood_tables(
    layout: Layout, counts: Tally, targets: Targets, alpha: float
) -> list[Array]:
    own = rate_map(layout.family).positions
    events, exposure = counts.events[own].T, counts.exposure[STATE_OF_RATE[own]].T
    rates, zero = events / exposure, events == 0
    errors, ceiling = np.where(zero, 0.0, events**-0.5), -np.log(alpha / 2) / exposure
    spread = np.exp(ndtri(1 - alpha / 2) * errors)
    tables = [np.stack([rates, rates / spread, np.where(zero, ceiling, rates * spread)], axis=-1)]
    thetas, unit, some = np.log(rates), np.eye(layout.size), zero.any(axis=1)
    # The region of the rates that were estimated as 0, as in `limit_thetas`.
    raised = (blends(layout.size)[:, None] > 0) & zero[some]
    shares = ceiling[some] / raised.sum(axis=-1, keepdims=True)
    at_limits = np.log(np.where(raised, shares, rates[some]))
    for which, times in targets.predictions:
        quantity = Quantity(layout, (), which, Life(targets.system), times)
        parts = delta(quantity, thetas, errors[:, None] * unit)
        value, (lower, upper) = quantity.natural(parts.link), parts.limits(quantity, alpha)
        if some.any():
            others = [quantity.values(at_limits)]
            ends = lower[some], upper[some]
            lower[some], upper[some] = widened(quantity, value[some], ends, others)
        tables.append(np.stack([value, lower, upper], axis=-1)[:, 0])
    return tables
