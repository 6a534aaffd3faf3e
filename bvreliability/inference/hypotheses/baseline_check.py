"""Whether a verdict on dependence may be an artefact of the assumed baseline.

A hazard that rises with age is higher after the partner's failure than before it, because that is
later. A model that lacks the rise takes it for dependence. A rejection stands if a test that needs
no baseline agrees, or else if no alternative fits as well: a pair with other baselines and without
the mechanism under test.
"""

from dataclasses import replace

import numpy as np

from bvreliability._util import quiet
from bvreliability.distributions.pair.mechanisms import MECHANISMS
from bvreliability.distributions.pair.structure import Structure
from bvreliability.estimation.constraints import ParameterSpace
from bvreliability.estimation.family import Family
from bvreliability.estimation.layout import Block, Layout
from bvreliability.estimation.pair_family import PairFamily, pair_family
from bvreliability.estimation.problem import Problem
from bvreliability.inference.bootstrap.refitting import refit
from bvreliability.inference.fit import Fit
from bvreliability.inference.hypotheses import log_rank
from bvreliability.inference.hypotheses.likelihood_ratio import identified
from bvreliability.inference.hypotheses.ties import tie_test

LEVEL = 0.05
_CONFIRMING_LEVEL = 0.035  # below LEVEL, since a rejection also stands if no alternative fits
_STRONG_LEVEL = 0.002  # a p-value that a test of about equal power should not miss altogether
_BASELINES = (
    ("weibull", "weibull"),
    ("lognormal", "lognormal"),
    ("weibull", "lognormal"),
    ("lognormal", "weibull"),
)


def _alternative_problem(problem: Problem, structure: Structure, mu: float) -> Problem:
    """Return the same data under a pair. Terms of single parameters go to each of its scales."""
    family, layout = pair_family(structure), problem.layout
    design, powers = list(problem.design), [family.shared] * len(problem.design)
    if any(block.powers != layout.family.shared for block in layout.blocks):
        _, sizes, rows = np.linalg.svd(np.vstack(design), full_matrices=False)
        design = [rows[sizes > 1e-8 * sizes[0]] * np.sqrt(rows.shape[1])] * 2
        powers = [{family.names.index(name): 1} for name in ("scale1", "scale2")]
    blocks = tuple(
        Block(block_powers, ("x",) * len(x), np.zeros(len(x)), np.eye(len(x)))
        for block_powers, x in zip(powers, design, strict=True)
    )
    return replace(problem, layout=Layout(family, layout.unit, blocks), design=design, mu=mu)


def _best_alternative(fit: Fit, kept: tuple[str, ...]) -> Structure | None:
    """Return a pair with only the mechanisms `kept` that fits as well as the model, if any."""
    problem, llf, theta = fit.problem, fit.optimum.llf, fit.optimum.theta
    seen = problem.seen
    if (at_zero := ((seen.own_ages(seen.time) == 0) & (seen.status == 1)).any(axis=0)).any():
        # The alternatives have no density at age 0, so all are judged on the other rows.
        problem = problem.with_rows(problem.records.take(~at_zero), ~at_zero)
        llf = problem.located(theta).likelihood.value(fit.layout.natural(theta))
    origins = [0.0]
    if (j := fit.layout.location) is not None and theta[j] > 0:
        origins += [max(theta[j] - 3 * (fit.optimum.location_error or 0.0), theta[j] / 2)]
    fitted = getattr(fit.layout.family, "structure", None)
    # A needless parameter gains half a unit of log-likelihood, on average.
    score = llf - identified(fit.space, fit.optimum) / 2
    # Mixed baselines are tried only if neither plain one will do.
    for baselines in (_BASELINES[:2], _BASELINES[2:]):
        scores = {}
        for baseline in baselines:
            structure = Structure.of(baseline, kept)
            if fitted:
                effect = fitted.load_effect
                structure = Structure.of(baseline, kept, effect, standby=fitted.standby)
            if fitted and fitted.baseline == baseline and not fitted.identical:
                continue  # this is the null itself
            for alternative in (_alternative_problem(problem, structure, mu) for mu in origins):
                if best := refit(alternative, ParameterSpace.free(alternative.layout)):
                    scores[best.llf - (alternative.layout.size - best.flat.shape[1]) / 2] = (
                        structure
                    )
        if scores and max(scores) >= score:
            return scores[max(scores)]
    return None


def _mechanisms(family: Family) -> list[str]:
    """Return the sources of dependence in a family, whether or not it can test each alone."""
    if isinstance(family, PairFamily):
        return list(family.mechanisms)
    loads = not isinstance(family.independence, str) and bool(family.independence.equal)
    implied = {"load": loads, "shock": family.typical.shock}
    return [word for word in MECHANISMS if word in family.mechanisms or implied.get(word)]


def _suggested_call(structure: Structure, fit: Fit, name: str) -> str:
    """Return the call that repeats a test on an alternative's baselines."""
    first, second = structure.baseline
    baseline = f'"{first}"' if first == second else f'("{first}", "{second}")'
    arguments = [f'"{word}"' for word in _mechanisms(fit.layout.family) or ("load",)]
    dependence = arguments[0] if len(arguments) == 1 else f"({', '.join(arguments)})"
    test = "test_independence()" if name == "independence" else f'test_mechanism("{name}")'
    standby = f", standby={structure.standby!r}" * bool(structure.standby)
    return f"DependentPair(..., baseline={baseline}, dependence={dependence}{standby}).fit().{test}"


@quiet
def baseline_doubt(fit: Fit, name: str, pvalue: float) -> str | None:
    """Return a note if the verdict on independence, or on a mechanism, may be the baseline's."""
    problem, family = fit.problem, fit.layout.family
    kept = tuple(word for word in _mechanisms(family) if name not in (word, "independence"))
    # The rank test responds to a load and a frailty alike, and with intervals to a shock as well.
    alone = not any(MECHANISMS[word].changes_survivor for word in kept)
    confounded = not alone or (bool(kept) and problem.records.has_intervals)
    detectable = name not in MECHANISMS or MECHANISMS[name].changes_survivor
    rank = log_rank.rank_test_or_nan(problem).pvalue if detectable and not confounded else np.nan
    rank_note = f"model.rank_test(), which needs no baseline, gives p = {rank:.2g}."
    if pvalue > LEVEL:
        missed = name == "independence" and rank <= _STRONG_LEVEL
        return f"This model may miss the dependence: {rank_note}" if missed else None
    if rank <= _CONFIRMING_LEVEL:
        return None
    ties = tie_test(problem)
    tests_shock = family.typical.shock and (name not in MECHANISMS or MECHANISMS[name].gives_ties)
    tests_shock &= family.backup is None  # a failure to start is no part of any null
    # Ties confirm a shock only if they go beyond the dependence that the null keeps.
    ties_pvalue = ties.pvalue if alone else ties.shock_pvalue
    excess = ties_pvalue <= (_CONFIRMING_LEVEL if tests_shock else _STRONG_LEVEL)
    if excess and family.backup is None and (tests_shock or name == "independence"):
        return None
    if excess and not family.typical.shock:
        return (
            f"There are more ties than chance would give, and with no shock this model takes them "
            f'for a {name}. Use DependentPair(..., dependence=("{name}", "shock")).'
        )
    if alternative := _best_alternative(fit, kept):
        lives = " and ".join(dict.fromkeys(alternative.baseline)).replace("weibull", "Weibull")
        subject = f"Independent {lives} lives" if not kept else f"With no {name}, {lives} baselines"
        call = _suggested_call(alternative, fit, name)
        note = f"{subject} fit these data at least as well as this model. Use {call}"
        return f"{note}." if np.isnan(rank) else f"{note}; {rank_note}"
    # The truth may be no alternative. The two components' ranks can also cancel each other.
    contradicted = pvalue <= _STRONG_LEVEL and rank > 2 * LEVEL and not tests_shock
    by_component = (log_rank.rank_test_or_nan(problem, i).pvalue for i in (0, 1))
    if contradicted and not any(component <= 2 * LEVEL for component in by_component):
        return f"The baseline may be wrong: {rank_note} Prefer that, and check goodness_of_fit()."
    return None
