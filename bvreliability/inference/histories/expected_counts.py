"""Tests of dependence in a history, which need no baseline.

Each component's hazard is the Nelson-Aalen estimate by its own age, from all its running time. That
gives the failures to expect, under independence, in any part of the log. Three parts are judged:

- the time with the partner down, which has too many failures under a load;
- the cell or the window of each failure, which has too many failures of the partner under a shock;
- each system's whole record, in which a frailty gives both components too many, or both too few.

The first two counts are set against a Poisson distribution. That ignores their part in estimating
the hazard, and so is conservative. The third is the score test for a shared frailty. The p-value of
the three together is Bonferroni's.

A frailty raises the first two counts as well, and a load the second. So each also has a p-value
with those allowed for, which is the evidence for that one mechanism.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, gammainc, gammaincc, ndtr

from bvreliability._util import Array, quiet
from bvreliability.data.records import Records
from bvreliability.data.spells import FAILED, RESTORED
from bvreliability.estimation.problem import Problem
from bvreliability.estimation.repaired.spell_problem import SpellProblem
from bvreliability.inference.hypotheses import margins
from bvreliability.inference.hypotheses.close_failures import CloseFailures, find_window

_FEWEST_SYSTEMS = 5  # among which a frailty can show


class Count(NamedTuple):
    """Some failures, the number that independence would give, and two p-values; NaN if no test."""

    observed: float = np.nan
    expected: float = np.nan
    pvalue: float = np.nan
    #: With the other mechanisms allowed for.
    own_pvalue: float = np.nan


class Evidence(NamedTuple):
    """The test of each mechanism. A frailty's `observed` is a standard normal score."""

    load: Count
    shock: Count
    frailty: Count

    @property
    def pvalues(self) -> list[float]:
        """Those of the tests that apply."""
        return [count.pvalue for count in self if not np.isnan(count.pvalue)]

    @property
    def pvalue(self) -> float:
        """That of all the tests together."""
        return min(1.0, len(self.pvalues) * min(self.pvalues)) if self.pvalues else np.nan


def _at_least(observed: float, expected: float) -> float:
    return float(gammainc(observed, expected)) if observed > 0 else 1.0


def _two_sided(observed: float, expected: float) -> float:
    return min(1.0, 2 * _at_least(observed, expected), 2 * float(gammaincc(observed + 1, expected)))


def _by_system(problem: SpellProblem, j: int) -> Array:
    """Return component j's failures and those expected: in all, while alone, and in pairs."""
    terms, step = problem.terms, problem.terms.step
    spells, singles, paired = terms.spells, terms.singles(j), terms.pairs(j).rows
    failed = np.isin(np.arange(len(spells)), np.append(singles.rows, paired))
    rows = np.flatnonzero(terms.runs[j])
    begin, end = terms.ages[j, rows], terms.end_ages[j, rows]
    if step:  # so that no system is compared with others in mid-cell
        begin, end = (np.round(x / step) * step for x in (begin, end))
    is_new = (begin == 0) & (spells.since[j] == spells.start)[rows]
    lives = margins.Lives(
        np.where(is_new, -1.0, begin),
        end,
        np.where(failed[rows], end, np.inf),
        spells.frequencies[rows],
    )
    design = [x[:, problem.spells.order[rows]] for x in problem.design]
    hazard = margins.product_limit_hazard(lives, design, counts=True).up_to
    at_end = hazard(end)

    # Alone, but for the cell in which the partner went down, and any window after its failure.
    state, down_for = spells.state[1 - j, rows], (spells.start - spells.since[1 - j])[rows]
    skipped = np.maximum(terms.reach - down_for, 0) * (state == FAILED)
    last_cell = (at_end - hazard(end - step / 2)) * (end > begin)
    alone = at_end - hazard(np.minimum(begin + skipped + step / 2, end))
    alone = np.maximum(alone - last_cell / 2 * (spells.event[1 - j, rows] == RESTORED), 0)
    # A tie has a trial of each component, and so each counts as half of one.
    tied = spells.ties[rows]
    in_pair = last_cell / 2 + (hazard(end + terms.reach + step / 2) - at_end) * ~tied
    expected = [
        at_end - hazard(lives.entry),
        alone * (state != 0),
        in_pair * spells.status[1 - j, rows],
    ]

    def total(where: Array, values: Array | float) -> Array:
        return np.bincount(terms.system[where], values + np.zeros(len(where)), terms.system[-1] + 1)

    observed = [
        total(np.flatnonzero(failed), 1),
        total(singles.rows, singles.share),
        total(paired, 0.5),
    ]
    return np.array([observed, [total(rows, x) for x in expected]])


@quiet
def evidence(problem: SpellProblem) -> Evidence:
    """Test for each mechanism, at the ages that the model's kind of repair gives."""
    spells = problem.spells
    weights = spells.frequencies[spells.first_rows]
    observed, expected = np.stack([_by_system(problem, j) for j in (0, 1)], axis=2)
    load, shock, frailty = Count(), Count(), Count()

    products = (
        (observed[0] - expected[0]).prod(axis=0) - observed[2].sum(axis=0) + expected[2].sum(axis=0)
    )
    variance = max(weights @ products**2, weights @ expected[0].prod(axis=0))
    if weights.sum() >= _FEWEST_SYSTEMS and variance > 0 and observed[0].any(axis=1).all():
        score = float(weights @ products / np.sqrt(variance))
        frailty = Count(score, 0.0, float(ndtr(-score)), float(ndtr(-score)))
    if problem.family.backup is not None:
        return Evidence(load, shock, frailty)

    (_, alone, pairs), (_, alone_mean, pair_mean) = (
        x.sum(axis=1) @ weights for x in (observed, expected)
    )
    # Given its own number of failures, a weak system is expected to have more in every part.
    weakness = np.nan_to_num(observed[0] / expected[0], posinf=1.0)
    _, alone_within, pair_within = (expected * weakness).sum(axis=1) @ weights
    if (~problem.terms.is_up & problem.terms.runs[::-1] & (problem.terms.spells.lengths > 0)).any():
        pvalue = _two_sided(alone, alone_mean)
        is_same_side = (alone - alone_mean) * (alone - alone_within) > 0
        own = max(pvalue, _two_sided(alone, alone_within)) if is_same_side else 1.0
        load = Count(alone, alone_mean, pvalue, own)
    pvalue = _at_least(pairs, pair_mean)
    own = max(pvalue, _at_least(pairs, pair_within))
    if pairs and alone_mean > 0:  # a load alone would share its failures out by the exposure
        share = pair_mean / (pair_mean + alone_mean)
        own = max(own, float(bdtrc(round(pairs) - 1, round(pairs + alone), share)))
    return Evidence(load, Count(pairs, pair_mean, pvalue, own), frailty)


def close_failures(problem: SpellProblem) -> CloseFailures | None:
    """Scan for too many failures just after the partner's, while it was still down."""
    terms, parts = problem.terms, []
    spells = terms.spells
    for j in (0, 1):
        # A spell that begins with the partner's failure is a survivor's record.
        begins = (spells.state[1 - j] == FAILED) & (spells.since[1 - j] == spells.start)
        rows = np.flatnonzero(begins & terms.runs[j] & (spells.lengths > 0))
        time = np.array([terms.ages[j, rows], terms.end_ages[j, rows]])
        status = np.array([np.ones(len(rows)), spells.status[j, rows]], dtype=np.int8)
        order = slice(None, None, 1 if j else -1)
        parts.append(Records(time[order], status[order], weights=spells.frequencies[rows]))
    records = Records.joined(parts)
    if not records.status.all(axis=0).any():
        return None
    return find_window(Problem(replace(problem.layout, blocks=()), records, (), problem.resolution))
