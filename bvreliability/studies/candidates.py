"""The models that a comparison is asked to fit."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bvreliability._util import listing, one_of
from bvreliability.distributions.pair.baselines import BASELINES
from bvreliability.estimation.family import Family
from bvreliability.models.model import MODELS, Model


class Candidate(NamedTuple):
    """A model class with the keywords that select its family."""

    model: type[Model]
    options: dict[str, Any]

    @classmethod
    def of(cls, spec: Any) -> "Candidate":
        """Read one entry of `models`."""
        by_name = MODELS | {model.__name__: model for model in MODELS.values()}
        model, options = spec, {}
        if isinstance(spec, partial):
            model, options = spec.func, spec.keywords
        elif isinstance(spec, Mapping):
            model, options = spec.get("model"), {k: v for k, v in spec.items() if k != "model"}
        elif isinstance(spec, tuple) and len(spec) == 2 and isinstance(spec[1], Mapping):
            model, options = spec
        elif isinstance(spec, Model):
            model, options = type(spec), {key: spec._options[key] for key in spec.family.keywords}
        if not (isinstance(model, type) and issubclass(model, Model)):
            model = by_name[one_of("models", model, by_name)]
        if others := [key for key in options if key not in (*model.family.keywords, "formulas")]:
            raise ValueError(
                f"A candidate {model.__name__} can set {listing(model.family.keywords)} or "
                f"'formulas'; got {listing(others)}. Give data keywords to compare itself, so that "
                "all candidates read the data alike."
            )
        return cls(model, dict(options))

    @property
    def family(self) -> Family:
        """The family that it fits."""
        return self.model.family.configured(self.options)

    @property
    def has_shock(self) -> bool:
        """Whether it can give exact ties. No baseline changes that."""
        options = {key: value for key, value in self.options.items() if key != "baseline"}
        return self.model.family.configured(options).typical.shock

    def label(self, detailed: bool) -> str:
        """Return the model's name, and if `detailed` its structure too."""
        words = ", ".join(self.family.describe().values()).lower() if detailed else ""
        return self.model.__name__ + (f" ({words})" if words else "")


def candidates_of(models: Any, baseline: Any, shared: dict[str, Any]) -> dict[str, Candidate]:
    """Return the candidates by label. `shared` are keywords for the families that take them."""
    if models is None:
        models = [model for model in MODELS.values() if model._compared]
    if isinstance(models, Mapping) and "model" not in models:
        labelled = list(models.items())
    else:
        single = isinstance(models, str | type | Mapping | partial | Model)
        labelled = [(None, spec) for spec in ([models] if single else models)]
    asked = [] if baseline is None else np.atleast_1d(baseline).tolist()
    baselines = [one_of("baseline", name, BASELINES) for name in asked]
    candidates = {}
    for label, spec in labelled:
        model, specified = Candidate.of(spec)
        options = {k: v for k, v in shared.items() if k in model.family.keywords} | specified
        tried = [] if "baseline" in specified or not model.family.takes("weibull") else baselines
        # One that has none of the baselines is kept, so that its row says why it is out.
        for base in [name for name in tried if model.family.takes(name)] or tried[:1] or [""]:
            candidate = Candidate(model, options | ({"baseline": base} if base else {}))
            has_baseline = model.family.takes(base or "exponential")
            detailed = bool(specified or len(tried) > 1) and has_baseline
            name = candidate.label(detailed) if label is None else str(label)
            candidates[name + f" ({base})" * (label is not None and len(tried) > 1)] = candidate
    if not candidates:
        raise ValueError("models must name at least one model.")
    if unused := [k for k in shared if all(k not in c.options for c in candidates.values())]:
        raise TypeError(f"No candidate takes {listing(unused)}. Add DependentPair to models.")
    return candidates


def baseline_notes(candidates: Mapping[str, Candidate], baseline: Any) -> list[str]:
    """Name the candidates that have no choice of baseline, if another than theirs was asked for."""
    asked = [] if baseline is None else np.atleast_1d(baseline).tolist()
    others = " or ".join(name for name in asked if name != "exponential")
    others = others.replace("weibull", "Weibull")
    return [
        f"{label} has no {others} baseline, and is ranked with its own."
        for label, candidate in candidates.items()
        if others and not candidate.model.family.takes("weibull")
    ]
