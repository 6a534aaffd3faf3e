"""Fitting several families to the same data and ranking them."""

import html
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import patsy

from bvreliability._util import quiet
from bvreliability.data.heaping import recording_step
from bvreliability.errors import DataError, silenced
from bvreliability.estimation.problem import Problem
from bvreliability.inference.hypotheses.identifiability import coarse_step, rests_on_model
from bvreliability.inference.prediction.quantities import heavy_tail, predict
from bvreliability.models.marshall_olkin import MarshallOlkinType1
from bvreliability.models.model import MODELS, Model, build_model
from bvreliability.results.mle import Results
from bvreliability.results.repaired_results import RepairResults
from bvreliability.results.requests import typical_mttf
from bvreliability.results.summary.text_tables import wrapped
from bvreliability.studies.candidates import baseline_notes, candidates_of

NO_SHOCK = "Not ranked: it has no common shock, so it cannot give exact ties."
_ATTRIBUTES = {"llf": "llf", "n_params": "df_model", "aic": "aic", "bic": "bic"}


class Comparison(pd.DataFrame):
    """The result of `compare`: a frame indexed by model name, best first.

    Its columns are `llf`, `n_params`, `aic`, `bic`, `weight` (Akaike's), `mttf` (parallel, at the
    covariates' means) and `note`. An unranked candidate has NaN, and the reason as its note.

    Attributes
    ----------
    fits : dict
        The `Results` of each ranked candidate, best first.
    resolution : float or None
        The resolution that all fits used.
    notes : list of str
        How ties and close failures were handled, and which candidates kept their own baseline.

    Examples
    --------
    >>> import bvreliability as bvr
    >>> ranking = bvr.compare(bvr.datasets.load("uefa"), ["bvge", "marshall-olkin"])
    >>> ranking["weight"].round(3).to_dict()
    {'BVGE': 0.877, 'MarshallOlkinType1': 0.123}
    >>> print(f"{ranking.best.predict(which='mttf'):.1f}")
    47.7
    """

    _metadata: ClassVar[list[str]] = ["fits", "resolution", "notes"]
    fits: dict[str, Results]
    resolution: float | None
    notes: list[str]

    @property
    def best(self) -> Results:
        """The fit with the lowest AIC."""
        return next(iter(self.fits.values()))

    def copy(self, deep: bool = True) -> "Comparison":
        """Copy the table; the copy shares the fits."""
        copied = Comparison(super().copy(deep))
        copied.fits, copied.resolution, copied.notes = self.fits, self.resolution, self.notes
        copied.attrs = dict(self.attrs)
        return copied

    def __repr__(self) -> str:
        table = pd.DataFrame(self)
        remarks = [f"{name}: {note}" for name, note in table.get("note", {}).items() if note]
        table = table.drop(columns="note", errors="ignore")
        text = table.to_string(float_format="{:.3f}".format)
        return "\n".join([text, *wrapped([*self.notes, *remarks])])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return pd.DataFrame(self).to_html() + notes


@quiet
def compare(
    data: Any,
    models: Any = None,
    *,
    formula: str | None = None,
    baseline: str | Sequence[str] | None = None,
    **model_keywords: Any,
) -> Comparison:
    """Fit several models to the same data and rank them by AIC.

    With tied times, families with and without a shock compare only if the times are read as
    rounded. Unless `resolution` is given, it is inferred as the largest step of which all failure
    times are multiples, or as a longer one at which they heap, such as the month in a count of
    days. If there is none, the ties are exact and only shock families are ranked.
    With `window`, a tie is one of the close pairs, which every family can give. A resolution is
    then inferred only if it is more than a tenth of the window.

    Parameters
    ----------
    data : pandas.DataFrame or array
        One row per system.
    models : sequence or dict, optional
        The candidates; by default the six families of the papers. Each is a model class, its name,
        or a pair such as ``(DependentPair, {"dependence": "frailty"})``. A dict gives them labels.
    formula : str, optional
        Build each model with `from_formula`.
    baseline : str or list of str, optional
        The baselines to try, for each family that takes them; by default each model's own.
        BVGE and FreundLocation are ranked with their own, and a note says so.
    **model_keywords
        Passed to every model, such as `resolution` and `window`.

    Returns
    -------
    Comparison

    Notes
    -----
    The Akaike weight of a model is ``exp(-d / 2)``, where ``d`` is its AIC less the lowest AIC,
    scaled so that the weights add up to 1. It measures support relative to the other candidates,
    and does not show that any of them fits the data.

    References
    ----------
    Burnham, K. P. and Anderson, D. R. (2002). Model Selection and Multimodel Inference: A
    Practical Information-Theoretic Approach, 2nd edition. Springer.

    Examples
    --------
    These times are whole minutes, so families with and without a shock can be compared:

    >>> import bvreliability as bvr
    >>> ranking = bvr.compare(bvr.datasets.load("uefa"), ["freund", "marshall-olkin", "bvge"])
    >>> ranking.resolution
    1.0
    >>> ranking["aic"].round(1).to_dict()
    {'BVGE': 599.7, 'MarshallOlkinType1': 603.6, 'FreundCensored': 654.3}
    """
    structural = {key for model in MODELS.values() for key in model.family.keywords}
    shared = {key: model_keywords.pop(key) for key in structural & set(model_keywords)}
    candidates = candidates_of(models, baseline, shared)
    if formula is not None and "eval_env" not in model_keywords:
        model_keywords["eval_env"] = patsy.EvalEnvironment.capture(2)  # past the decorator

    resolution, notes, exact_ties = read_ties(plain_model(data, formula, model_keywords)._problem)
    has_shock = {name: candidate.has_shock for name, candidate in candidates.items()}
    excluded = {}
    if exact_ties and any(has_shock.values()):
        excluded = {name: NO_SHOCK for name in candidates if not has_shock[name]}
    elif exact_ties:
        notes = []
    fits = {}
    for name, (model, options) in candidates.items():
        if name not in excluded:
            keywords = {**model_keywords, "resolution": resolution, **options}
            outcome = attempt(partial(build_model, model, data, formula, keywords))
            if isinstance(outcome, str):
                excluded[name] = outcome
            else:
                fits[name] = outcome
    if not fits:
        raise DataError(
            "No candidate could be fitted. " + " ".join(f"{k}: {v}" for k, v in excluded.items())
        )
    ranked_candidates = {name: candidates[name] for name in fits}
    return ranked(fits, excluded, resolution, notes + baseline_notes(ranked_candidates, baseline))


def plain_model(data: Any, formula: str | None, keywords: Mapping[str, Any]) -> Model:
    """Read the data, so that their faults are raised once and not marked against each candidate."""
    common = {k: v for k, v in keywords.items() if k not in ("unknown_time", "formulas")}
    if isinstance(common.get("exog"), Mapping):
        common["exog"] = {k: v for k, v in common["exog"].items() if k == "shared"} or None
    return build_model(MarshallOlkinType1, data, formula, common)


def read_ties(problem: Problem) -> tuple[float | None, list[str], bool]:
    """Return the resolution for all fits, notes on it, and whether ties are taken as exact."""
    records, resolution, notes = problem.records, problem.resolution, []
    if problem.window is not None:
        notes.append(
            f"All fits use window={problem.window:g}: two failures at most that far apart count as "
            "one event."
        )
    if resolution is not None:
        return resolution, [f"All fits use resolution={resolution:g}, as given.", *notes], False
    ties = records.count(records.ties)
    if not ties or (problem.window is not None and not coarse_step(problem)):
        return None, notes, False
    if resolution := recording_step(records):
        note = (
            f"Tied systems: {ties}. All fits use resolution={resolution:g}, inferred from how the "
            "times are rounded; if they were recorded more coarsely, give resolution=."
        )
        return resolution, [note, *notes], False
    note = f"Tied systems: {ties}. The times show no rounding, so the ties are taken as exact."
    return None, [note], True


def attempt(
    build: Callable[[], Model], constraints: str = "", maxiter: int | None = None
) -> Results | str:
    """Return a fit that can be ranked, or the reason why there is none."""
    try:
        with silenced():  # each fit keeps its own warnings, and the table repeats them
            result = build().fit_constrained(constraints or {}, maxiter=maxiter)
    except (ValueError, ArithmeticError) as error:
        return f"Not fitted: {error}"
    if not result._fit.optimum.stationary or not np.isfinite(result.llf):
        return "Not ranked: " + " ".join(result.warnings)
    return result


def _mttf_and_note(fit: Results) -> dict[str, Any]:
    """Return a fit's MTTF, and its note."""
    remarks = [text.split(". ")[0].rstrip(".") + "." for text in fit.warnings]
    layout = fit._fit.layout
    if isinstance(fit, RepairResults):  # a mean takes a long simulation
        return {"note": " ".join(remarks)}
    if layout.location is not None:
        row = np.eye(layout.size)[layout.location]
        if fit._fit.limit(row, -1, 0.05, "location")[0] == 0:
            remarks.append("The interval for mu includes 0, so AIC flatters this model.")
    mttf = typical_mttf(fit.model, "parallel")
    if heavy_tail(fit._fit, mttf, life := predict(fit._fit, mttf)):
        remarks.append("Its tail is too heavy to have a mean.")
    remarks += filter(None, [rests_on_model(fit._fit.problem.records, "parallel")])
    return {"mttf": life.item(), "note": " ".join(remarks)}


def akaike_weights(fits: Mapping[str, Results]) -> dict[str, float]:
    """Return each fit's Akaike weight, best first. `compare` gives the definition."""
    lowest = min(fit.aic for fit in fits.values())
    # Rounding the gaps keeps equal fits in the same order in every time unit.
    labels = sorted(fits, key=lambda label: round(fits[label].aic - lowest, 5))
    weights = np.exp([(lowest - fits[label].aic) / 2 for label in labels])
    return dict(zip(labels, weights / weights.sum(), strict=True))


def ranked(
    fits: dict[str, Results], excluded: dict[str, str], resolution: float | None, notes: list[str]
) -> Comparison:
    """Tabulate the fits, best first, and then the candidates `excluded`, with the reasons."""
    weights = akaike_weights(fits)
    fits = {label: fits[label] for label in weights}
    rows = [
        {name: getattr(fit, source) for name, source in _ATTRIBUTES.items()}
        | {"weight": weights[label]}
        | _mttf_and_note(fit)
        for label, fit in fits.items()
    ]
    rows += [{"note": reason} for reason in excluded.values()]
    table = pd.DataFrame(rows, pd.Index([*fits, *excluded], name="model"))
    ranking = Comparison(table.astype({"n_params": "Int64"}))
    ranking.fits, ranking.resolution, ranking.notes = fits, resolution, notes
    ranking.attrs["resolution"] = resolution
    return ranking
