"""The tests of a fit to repaired pairs, whose results print as a verdict."""

from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.special import chdtri

from bvreliability._util import Array
from bvreliability.distributions.parameters import Hypothesis
from bvreliability.errors import DataError
from bvreliability.estimation.repaired.repair_family import RepairFamily
from bvreliability.estimation.repaired.spell_problem import SpellProblem
from bvreliability.inference.covariance import cluster_caution
from bvreliability.inference.fit import Fit
from bvreliability.inference.histories.cumulative_failures import CURVES
from bvreliability.inference.histories.expected_counts import Evidence, evidence
from bvreliability.inference.hypotheses import likelihood_ratio
from bvreliability.inference.hypotheses.baseline_check import LEVEL
from bvreliability.results.hypothesis_tests import GoodnessOfFit, HypothesisTest, reported
from bvreliability.results.summary.text_tables import number


def evidence_in_words(found: Evidence, is_tie: bool) -> list[str]:
    """Say what each test that applies has found. `is_tie` says that there is no window."""
    load, shock, frailty = found
    together = "at one recorded time" if is_tie else "within the window"
    sentences = [
        f"Failures while the partner was down: {load.observed:g}, where independence would give "
        f"{load.expected:.1f}",
        f"Failures of both {together}: {shock.observed:g}, where coincidence would give "
        f"{shock.expected:.1f}",
        "Where one component failed often, its partner "
        + ("did too" if frailty.pvalue <= LEVEL else "did not clearly fail more"),
    ]
    return [
        f"{text} ({'p < 0.0001' if count.pvalue < 1e-4 else f'p = {count.pvalue:.2g}'})."
        for text, count in zip(sentences, found, strict=True)
        if not np.isnan(count.pvalue)
    ]


def rank_test(problem: SpellProblem) -> HypothesisTest:
    """Test independence with no baseline, and say what the verdict rests on."""
    found = evidence(problem)
    if not found.pvalues:
        raise DataError(
            "The rank test cannot apply: a standby pair's needs at least 5 systems, and failures "
            "of both components while they ran."
        )
    null = "neither component's hazard depends on the other's history"
    reference = f"the least of {len(found.pvalues)} p-values, with Bonferroni's allowance"
    figures = float(chdtri(1, min(found.pvalues))), found.pvalue, 1, reference
    notes = tuple(evidence_in_words(found, problem.window is None))
    return HypothesisTest("independence", null, "rank", *figures, None, notes, 0)


def run(
    fit: Fit,
    name: str,
    hypothesis: Hypothesis,
    method: str,
    bootstrap: dict[str, Any],
    clusters: int | None,
) -> HypothesisTest:
    """Do as `hypothesis_tests.run`. A rejection is qualified unless the counts agree with it."""
    if method == "bootstrap":
        raise ValueError(
            'method="bootstrap" does not apply to repaired pairs, whose planned work cannot be '
            'simulated. Use method="lr", or the model\'s rank_test().'
        )
    outcome = likelihood_ratio.run_test(
        fit, hypothesis, method, likelihood_ratio.Repeats(), None, clusters
    )
    caveats = ["no verdict"] if np.isnan(outcome.pvalue) else []
    if name != "symmetry" and outcome.pvalue <= LEVEL and outcome.statistic < np.inf:
        found = evidence(cast(SpellProblem, fit.problem))
        pvalue = found.pvalue if name == "independence" else getattr(found, name).own_pvalue
        if not pvalue <= 2 * LEVEL:
            caveats.append("but this may be an artefact of the assumed baseline or model")
            outcome.notes.insert(
                0, "The counts of model.rank_test(), which need no baseline, do not confirm it."
            )
    if caution := cluster_caution(clusters):
        caveats.append(f"on the evidence of only {clusters} clusters")
        outcome.notes.append(caution)
    return reported(outcome, fit, name, hypothesis, method, ", ".join(caveats))


def nesting_obstacle(full: Fit, small: Fit) -> tuple[str | None, Array]:
    """Return why `small` is not nested in `full` (or None), and what it puts at 0 there."""
    large, little = (cast(RepairFamily, fit.layout.family) for fit in (full, small))
    outer, inner, names = large.structure, little.structure, full.layout.names
    is_constant = set(inner.baseline) == {"exponential"}
    wider = zip(outer.baseline, inner.baseline, strict=True)
    holds = (
        all(a == b or (a, b) == ("weibull", "exponential") for a, b in wider)
        and set(inner.dependence) <= set(outer.dependence)
        and inner.identical >= outer.identical
        and (inner.standby, little.downtime) == (outer.standby, large.downtime)
        and (is_constant or little.repair == large.repair)
        and set(small.layout.names[len(small.layout.base) :]) <= set(names)
    )
    if len(full.space.rows):  # constraints compare only within one model
        holds &= small.layout.names == names and not small.space.moves(full.space.rows).any()
    if (
        holds
        and "shock" in set(outer.dependence) - set(inner.dependence)
        and full.problem.true_ties
    ):
        return "with exact ties, only a model with a shock applies. Use test_mechanism", full.zero
    kept = [
        name for name, zero in zip(small.layout.names, small.space.zero, strict=True) if not zero
    ]
    vanished = np.isin(names, ["shock", "frailty", "fail_to_start"]) & ~np.isin(names, kept)
    reason = (
        None if holds else "the larger model's options and terms do not include the smaller one's"
    )
    return reason, vanished & ~full.space.zero


class HistoryGoodness(GoodnessOfFit):
    """The check of a fit to repaired pairs."""

    def __init__(self, distances: Array, pvalues: Array, overall: float, reps: int) -> None:
        self.distances = pd.Series(distances, CURVES, name="distance")
        self.pvalues = pd.Series(pvalues, CURVES, name="pvalue")
        self.pvalue, self.reps, self.n_failed = overall, reps, 0
        self.method = "multiplier bootstrap"

    def __repr__(self) -> str:
        verdict = "is rejected" if self.pvalue <= LEVEL else "is not rejected"
        lines = [
            f"Goodness of fit, from residuals and {self.reps} draws of a multiplier bootstrap",
            self.summary_frame().dropna().to_string(float_format="{:.4f}".format),
            f"All these curves: p = {number(self.pvalue, 3)}. The fit {verdict} at the 5% level.",
        ]
        return "\n".join(lines)
