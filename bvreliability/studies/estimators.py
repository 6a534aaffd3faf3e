"""The estimators that a study compares, applied to a batch of samples."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bvreliability._util import Array, listing, one_of
from bvreliability.distributions.distribution import Distribution
from bvreliability.errors import DataError, silenced
from bvreliability.estimation.problem import Problem
from bvreliability.inference.bayes.priors import is_conjugate
from bvreliability.models.freund import FreundCensored
from bvreliability.models.model import Model
from bvreliability.results.bayesian import BayesResults
from bvreliability.results.mle import Results
from bvreliability.studies import batched
from bvreliability.studies.batched import Targets
from bvreliability.studies.simulation import model_for, to_frame

_STUDY_DRAWS = 2000
_INTERVALS = ("log", "auto", "wald", "profile")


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
        interval = one_of("interval", keywords.pop("interval", "log"), _INTERVALS)
        model, options = keywords.pop("model", None), dict[str, Any]()
        if model is None:
            model, options = model_for(dist)
        keywords = options | keywords
        common = list(inspect.signature(Model).parameters)[2:]
        known = ["model", "c", "prior", "draws", "interval"]
        known += dict.fromkeys([*common, *model.family.keywords])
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

    @property
    def is_exact_ml(self) -> bool:
        """Whether it maximises the exact likelihood, with no unknown time filled in."""
        exact = isinstance(self.keywords.get("unknown_time", "exact"), str)
        return self.model is not None and not self.bayes and exact

    def apply(self, time: Array, status: Array, targets: Targets, seed: int) -> tuple[Array, Array]:
        """Estimate from samples of shape (2, samples, n).

        Return estimates with their limits, (samples, quantities, 3), and which quantities this
        estimator has at all.
        """
        estimates = np.full((time.shape[1], len(targets.names), 3), np.nan)
        estimated = np.arange(len(targets.names)) >= len(targets.params)
        if self.model is not None:
            names = self.model.family.configured(self.keywords).names
            estimated |= np.isin(targets.names, names)
        with silenced():  # doubtful replicates are counted, not announced
            for i in self._estimate_in_batch(time, status, targets, estimates):
                try:
                    result = self._fit(to_frame(time[:, i], status[:, i]), [seed, i])
                except DataError:
                    continue
                _check_result(result, targets)
                estimated |= np.isin(targets.names, result.params.index)
                if isinstance(result, BayesResults) or result._fit.optimum.stationary:
                    estimates[i] = self._tabulate(result, targets)
        return estimates, estimated

    def _estimate_in_batch(
        self, time: Array, status: Array, targets: Targets, estimates: Array
    ) -> Array:
        """Fill in the samples that can be estimated in a batch, and return the others."""
        remaining = np.arange(time.shape[1])
        if (template := self._batch_problem(time[:, 0], status[:, 0], targets)) is None:
            return remaining
        methods = [partial(batched.in_closed_form, template, self.bayes)]
        methods += [] if self.bayes else [partial(batched.in_a_stack, template)]
        positions = pd.Index(template.layout.names).get_indexer(targets.params)
        for method in methods:
            samples = slice(None) if len(remaining) == len(estimates) else remaining
            done, tables = method(time[:, samples], status[:, samples], targets)
            if len(done):
                padded = np.pad(tables[0], [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
                estimates[remaining[done]] = np.hstack([padded[:, positions], *tables[1:]])
                remaining = np.delete(remaining, done)
        return remaining

    def _batch_problem(self, time: Array, status: Array, targets: Targets) -> Problem | None:
        """Return one sample's problem, if a batch would do just what the model's fit does."""
        model = self.model
        if model is None or self.interval != "log":
            return None
        if set(self.keywords) - {"unknown_time", "resolution", "window", *model.family.keywords}:
            return None
        steps = model.__init__, model.fit, model.fit_constrained, model.fit_bayes
        if not all(step.__module__.startswith("bvreliability.") for step in steps):
            return None
        if self.bayes and (model is not FreundCensored or targets.predictions):
            return None
        if not is_conjugate(model.family.names, self.bayes.get("prior")):
            return None
        try:
            return model(to_frame(time, status), **self.keywords)._problem
        except DataError:
            return None

    def _fit(self, frame: Any, seed: Any) -> Any:
        if self.model is None:
            assert self.function is not None
            return self.function(frame)
        model = self.model(frame, **self.keywords)
        settings = {"draws": _STUDY_DRAWS, "rng": seed} | self.bayes
        return model.fit_bayes(**settings) if self.bayes else model.fit()

    def _tabulate(self, result: Any, targets: Targets) -> Array:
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
                asked |= {} if by_default else {"method": "delta"}
                prediction = result.get_prediction(**asked)
                value, limits = prediction.predicted, prediction.conf_int(alpha)
            rows.append(np.column_stack([np.ravel(value), limits]))
        return np.vstack(rows)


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
