"""What a search has shown about dependence and its mechanisms.

A wrong baseline can pass for dependence, and no list of models is sure to hold the right one. So a
lead in AIC never settles a verdict alone: a test that needs no baseline must agree.
"""

from dataclasses import dataclass

import numpy as np

from bvreliability.analysis.search import CLOSE, Search
from bvreliability.distributions.pair.mechanisms import MECHANISMS
from bvreliability.inference.hypotheses.identifiability import why_untestable
from bvreliability.inference.hypotheses.log_rank import RankTest, rank_test_or_nan
from bvreliability.inference.hypotheses.ties import TieTest, tie_test

# These are tuned. docs/scripts/make_analysis.py and make_wrong_models.py measure the verdicts.
# Dependence has several chances to be found, which share an error rate of 5%.
_RANK_LEVEL, _TIES_LEVEL = 0.03, 0.005
_SHOCK_LEVEL = 0.01  # of the ties, against those that coincidence and a load would give
_DECISIVE = 6.0  # AIC units; with 4, a load is supported in 11% of samples with a frailty

SUPPORTED, POSSIBLE, NO_EVIDENCE, NOT_TESTED = "supported", "possible", "no evidence", "not tested"


@dataclass(frozen=True)
class Verdict:
    """Whether the components are dependent, and the evidence. A test that cannot apply has NaN."""

    dependence: str
    #: "ranks", "ties", "exact ties", "models" or "standby" if it is found; otherwise empty.
    grounds: str
    mechanisms: dict[str, str]
    #: Why the records cannot show dependence, if they cannot.
    untestable: str | None
    ranks: RankTest
    ties: TieTest
    #: How far the best independent model is behind the leader.
    gain: float


def why_not_tested(search: Search, word: str) -> str | None:
    """Say why the leader has not been fitted with a mechanism added; None if it has."""
    leader = search.rivals[0]
    added = search.feasible(leader.having({*leader.mechanisms, word}))
    return None if word in leader.mechanisms else search.out.get(added)


def by_aic(search: Search, word: str) -> str:
    """Return what the ranking alone says of a mechanism."""
    against = search.without(word)
    # If no model without it could be fitted, nothing has been put to the test.
    forced = search.reading.exact_ties and MECHANISMS[word].gives_ties
    if search.behind(against) >= _DECISIVE and (against or forced):
        return SUPPORTED
    for rival in search.rivals:
        rest = search.feasible(rival.having(set(rival.mechanisms) - {word}))
        if word in rival.mechanisms and search.behind(rival) < search.behind(rest) < np.inf:
            return POSSIBLE
    if word in search.rivals[0].mechanisms:
        return POSSIBLE
    return NOT_TESTED if why_not_tested(search, word) else NO_EVIDENCE


def decide(search: Search) -> Verdict:
    """Weigh the evidence."""
    problem = search.reading.problem
    ranks, ties = rank_test_or_nan(problem), tie_test(problem)
    independent = search.without("dependent")
    gain = search.behind(independent) if independent else np.nan
    marks = {word: by_aic(search, word) for word in MECHANISMS}

    def rejects(test: RankTest, level: float) -> bool:
        # Inspection dates that pass for failure times make a partner's failure look protective.
        artefact = test.direction < 0 and ties.inspection_gap > 0
        # With covariates the test takes hazards to be proportional, so the models must agree.
        doubtful = bool(problem.design) and gain < CLOSE
        return test.pvalue <= level and not (artefact or doubtful)

    in_ranks = rejects(ranks, _RANK_LEVEL)
    # One survivor may be hastened and the other spared, which cancels in the joint rank test.
    in_either = in_ranks or (
        not gain < _DECISIVE
        and any(rejects(rank_test_or_nan(problem, i), _RANK_LEVEL / 2) for i in (0, 1))
    )
    in_ties = ties.shock_pvalue <= _SHOCK_LEVEL
    needs_shock = in_ties and marks["shock"] == SUPPORTED
    leader = search.rivals[0]
    evidence = {
        "standby": bool(leader.standby and (search.standby or in_ranks)),
        "exact ties": search.reading.exact_ties and in_ties,
        "ties": ties.pvalue <= _TIES_LEVEL or needs_shock,
        "ranks": in_ranks,
        "models": gain >= _DECISIVE and in_either,
    }
    grounds = next((name for name, holds in evidence.items() if holds), "")

    # A load below 1 can undo a frailty. With no trace in the ranks, the two only bend the baseline.
    cancelling = marks["load"] == marks["frailty"] == SUPPORTED
    in_survivors = in_ranks or (in_either and not cancelling)
    if leader.standby:  # the order of the failures then says nothing of a mechanism
        in_survivors = rank_test_or_nan(search.fits[leader]._fit.problem).pvalue <= _RANK_LEVEL
    for word, mark in marks.items():
        backed = in_survivors if MECHANISMS[word].changes_survivor else in_ties
        if mark == SUPPORTED and not (grounds and backed):
            marks[word] = POSSIBLE
        if marks[word] == POSSIBLE and not grounds and gain < CLOSE:
            marks[word] = NO_EVIDENCE
    untestable = why_untestable(problem.records)
    dependence = "found" if grounds else "untestable" if untestable else "not found"
    return Verdict(dependence, grounds, marks, untestable, ranks, ties, float(gain))
