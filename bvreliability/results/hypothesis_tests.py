"""The tests of a fit, whose results print as a verdict."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bvreliability.data.records import PATTERNS
from bvreliability.errors import DataError
from bvreliability.estimation.family import Hypothesis
from bvreliability.estimation.problem import Problem
from bvreliability.inference.bootstrap.goodness_of_fit import CURVES, Goodness
from bvreliability.inference.covariance import cluster_caution
from bvreliability.inference.fit import Fit
from bvreliability.inference.hypotheses import likelihood_ratio, log_rank
from bvreliability.inference.hypotheses.baseline_check import LEVEL, baseline_doubt
from bvreliability.inference.hypotheses.identifiability import why_untestable
from bvreliability.inference.hypotheses.ties import TieTest, tie_test
from bvreliability.results.summary.text_tables import number, wrapped

_METHODS = {
    "lr": "Likelihood-ratio",
    "wald": "Wald",
    "score": "Score",
    "rank": "Rank",
    "bootstrap": "Bootstrap likelihood-ratio",
}
_REJECTED = {
    "symmetry": "the two components differ",
    "independence": "the two lifetimes are dependent. The test does not say why",
}
_ADJUSTMENTS = {
    "strata": "Systems are compared only with those that have the same covariates.",
    "cox": "Covariates are allowed for as proportional hazards, for each component apart.",
    "risk groups": "Systems are compared only with those whose covariates give a similar risk.",
}
_SMALL_VARIANCE = 2.0  # the variance of a count of failures, below which it is far from normal


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """The result of a test of symmetry, of independence or of a mechanism.

    Attributes
    ----------
    statistic, pvalue : float
        The test statistic and its p-value; NaN if the data cannot test the hypothesis.
    df : int
        The number of restrictions that the data can test.
    restricted : Results or None
        The fit under the null, where the test has one.
    name, null, method, reference : str
        What was tested, the null hypothesis, the method, and the distribution behind `pvalue`.
    notes : tuple of str
        What the verdict rests on.
    n_failed : int
        Bootstrap samples that gave no estimate.
    qualified : bool
        True if `pvalue` must not be taken at face value: the verdict may be an artefact, covers
        only part of the hypothesis, or is withheld.
    qualification : str
        The words that then qualify the verdict. `notes` has the detail.

    Examples
    --------
    Printing a test gives its verdict in words. It also holds the fit under the null:

    >>> import bvreliability as bvr
    >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
    >>> test = result.test_symmetry()
    >>> print(f"{test.statistic:.3f} on {test.df} df")
    0.103 on 2 df
    >>> test.restricted.params.round(3).to_dict()
    {'alpha': 1.094, 'beta': 1.094, 'alpha_prime': 0.984, 'beta_prime': 0.984}
    """

    name: str
    null: str
    method: str
    statistic: float
    pvalue: float
    df: int
    reference: str
    restricted: Any
    notes: tuple[str, ...]
    n_failed: int
    qualified: bool = False
    qualification: str = ""

    def _verdict(self) -> str:
        decision = f"{'Not rejected' if self.pvalue > LEVEL else 'Rejected'} at the 5% level"
        if self.qualified:
            return f"{decision}, {self.qualification}."
        if self.pvalue > LEVEL:
            null = self.name if self.name in _REJECTED else f"no {self.name}"
            return f"{decision}: the data are consistent with {null}."
        needed = f"the {self.name} is needed within this model. Another model may do without it"
        return f"{decision}: {_REJECTED.get(self.name, needed)}."

    def __repr__(self) -> str:
        title = f"{_METHODS[self.method]} test of {self.name} ({self.null})"
        if np.isnan(self.pvalue):
            return "\n".join(wrapped([title, " ".join(["No verdict.", *self.notes])]))
        figures = (
            f"statistic = {number(self.statistic)}, df = {self.df}, p = {number(self.pvalue, 3)}"
        )
        return "\n".join(wrapped([title, figures, self._verdict(), *self.notes]))


class GoodnessOfFit:
    """The result of `goodness_of_fit`.

    Attributes
    ----------
    distances, pvalues : pandas.Series
        The Kolmogorov-Smirnov distance and its bootstrap p-value for ``component1``,
        ``component2``, ``series`` (the first failure) and ``parallel`` (the system failure). NaN
        marks a curve that the data do not show, as with masking or first failures only.
        With intervals, late entry or standby, a distance is the largest mean residual, and a curve
        with fewer than 10 failures is NaN too. A backup's curve is that of its running time.
    pvalue : float
        One p-value for the four curves together.
    patterns : pandas.DataFrame
        The ``observed`` and ``expected`` number of systems in each failure pattern. With
        residuals no samples are simulated, and ``expected`` is NaN.
    method : str
        "parametric bootstrap", or with residuals "multiplier bootstrap".
    reps, n_failed : int
        The bootstrap's draws, and the simulated samples that gave no estimate.

    Examples
    --------
    How many systems showed each pattern of failure, and how many should have?

    >>> import bvreliability as bvr
    >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
    >>> check = result.goodness_of_fit(49, censoring=bvr.TypeI(1), rng=0)
    >>> for pattern, (observed, expected) in check.patterns.iterrows():
    ...     print(f"{pattern}: {observed:.0f}, {expected:.1f}")
    1 failed, then 2: 4, 3.4
    2 failed, then 1: 5, 4.4
    both at the same time: 0, 0.0
    only 1 failed: 4, 5.1
    only 2 failed: 4, 5.2
    neither failed: 3, 1.9
    """

    def __init__(self, goodness: Goodness, reps: int) -> None:
        self.distances = pd.Series(goodness.distances, CURVES, name="distance")
        self.pvalues = pd.Series(goodness.pvalues, CURVES, name="pvalue")
        self.pvalue, self.reps, self.n_failed = goodness.overall, reps, goodness.n_failed
        patterns = pd.DataFrame(
            {"observed": goodness.observed, "expected": goodness.expected}, PATTERNS
        )
        unordered = "both, order unknown"
        self.patterns = patterns if patterns["observed"][unordered] else patterns.drop(unordered)
        self.method = goodness.method

    def summary_frame(self) -> pd.DataFrame:
        """Return the `distance` and `pvalue` of each curve.

        Returns
        -------
        pandas.DataFrame
            A row for each component, and for the series and the parallel system.

        Examples
        --------
        >>> import bvreliability as bvr
        >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
        >>> check = result.goodness_of_fit(49, censoring=bvr.TypeI(1), rng=0)
        >>> check.summary_frame()["distance"].round(3).to_dict()
        {'component1': 0.107, 'component2': 0.083, 'series': 0.135, 'parallel': 0.117}
        """
        return pd.concat([self.distances, self.pvalues], axis=1)

    def __repr__(self) -> str:
        verdict = "is rejected" if self.pvalue <= 0.05 else "is not rejected"
        curves = (
            "All four curves" if self.distances.notna().all() else "The curves that the data show"
        )
        source = f"{self.reps} simulated samples ({self.n_failed} failed)"
        if self.method == "multiplier bootstrap":
            source = f"residuals and {self.reps} draws of a multiplier bootstrap"
        lines = [
            f"Goodness of fit, from {source}",
            self.summary_frame().to_string(float_format="{:.4f}".format),
            self.patterns.dropna(axis=1).to_string(float_format="{:.1f}".format),
            f"{curves}: p = {number(self.pvalue, 3)}. The fit {verdict} at the 5% level.",
        ]
        return "\n".join(lines)


def _tie_notes(ties: TieTest) -> list[str]:
    """Set the ties, to which the log-rank test does not respond, beside those due to chance."""
    if not ties.observed:
        return []
    notes = [
        f"This test does not see shocks. Tied systems: {ties.observed:g}, where coincidence alone "
        f"would give about {ties.expected:.1f}."
    ]
    if ties.inspection_gap:
        notes.append(
            f"Too few systems have failures less than {ties.inspection_gap:.2g} apart, other than "
            "ties. The times may be the dates of inspections, which biases this test towards a "
            "negative association. If so, give the intervals, with upper=."
        )
    return notes


def rank_test(problem: Problem) -> HypothesisTest:
    """Test independence by ranks, and say what the verdict rests on."""
    ranked, intervals = log_rank.rank_test(problem), problem.records.has_intervals
    is_standby = problem.layout.family.backup is not None
    if intervals or is_standby:
        null = "the two components' log-rank scores are uncorrelated"
        if is_standby:
            null = "the backup's running time does not depend on the main component's life"
        sign = "positive" if ranked.direction > 0 else "negative"
        lives = "running times" if is_standby else "lives"
        notes = [f"The association between the two {lives} in this sample is {sign}."]
    else:
        null = "a partner's failure leaves the hazard as it was"
        notes = [
            f"Failures after the partner's: {ranked.observed:g}, where independence would give "
            f"{ranked.expected:.1f}."
        ]
    notes += [_ADJUSTMENTS[ranked.adjustment]] if ranked.adjustment else []
    if ranked.variance < _SMALL_VARIANCE:
        notes.append("Few failures bear on this, so the p-value is rough and the test is weak.")
    caveat = ""
    if not (intervals or is_standby):
        notes += _tie_notes(ties := tie_test(problem))
        if ranked.pvalue <= LEVEL and ranked.direction < 0 and ties.inspection_gap:
            caveat = "but this may be an artefact of the dates of inspections"
        elif ranked.pvalue <= LEVEL and ranked.adjustment == "cox":
            grouped = log_rank.rank_test_or_nan(problem, grouped=True)
            if not (grouped.pvalue <= LEVEL and grouped.direction == ranked.direction):
                caveat = "but this may be an artefact of assuming proportional hazards"
                notes.append("A comparison among systems of a similar risk does not confirm it.")
    statistic = ranked.statistic
    figures = statistic, likelihood_ratio.chi2_tail(statistic, 1), 1, "chi-square(1)"
    remarks = tuple(notes), 0, bool(caveat), caveat
    return HypothesisTest("independence", null, "rank", *figures, None, *remarks)


def run(
    fit: Fit,
    name: str,
    hypothesis: Hypothesis,
    method: str,
    bootstrap: dict[str, Any],
    clusters: int | None,
) -> HypothesisTest:
    """Test a hypothesis. `restricted` is left as a `Fit`, for the caller to make a result of."""
    records = fit.problem.records
    needs_labels = name == "symmetry" and method != "bootstrap"
    if needs_labels and records.masked is not None and likelihood_ratio.labels_unknown(fit):
        raise DataError(
            "With no labelled failure, the statistic for symmetry is not chi-square. Use "
            'method="bootstrap".'
        )
    repeats = likelihood_ratio.Repeats(**bootstrap)
    untestable = None if name == "symmetry" else why_untestable(records, shock=name == "shock")
    outcome = likelihood_ratio.run_test(fit, hypothesis, method, repeats, untestable, clusters)
    caveat = "no verdict" if np.isnan(outcome.pvalue) else _qualify(outcome, fit, name, clusters)
    return reported(outcome, fit, name, hypothesis, method, caveat)


def reported(
    outcome: likelihood_ratio.Outcome,
    fit: Fit,
    name: str,
    hypothesis: Hypothesis,
    method: str,
    caveat: str,
) -> HypothesisTest:
    """Return the result of a test, with the words that qualify its verdict."""
    restricted = None
    if outcome.null is not None:
        optimum, space = outcome.null
        restricted = Fit(fit.layout, space, optimum, optimum.cov_factor, fit.problem)
    figures = outcome.statistic, outcome.pvalue, outcome.df, outcome.reference
    remarks = tuple(outcome.notes), outcome.n_failed, bool(caveat), caveat
    return HypothesisTest(name, str(hypothesis), method, *figures, restricted, *remarks)


def _qualify(outcome: likelihood_ratio.Outcome, fit: Fit, name: str, clusters: int | None) -> str:
    """Return the words that qualify a verdict, if any, and add their detail to its notes."""
    caveats, records = [], fit.problem.records
    # To reject a part of a hypothesis is to reject it all; to find no fault in a part is less.
    if outcome.pvalue > LEVEL:
        untestable = why_untestable(records) if name == "symmetry" else None
        if untestable and not outcome.partial:
            outcome.notes.append(f"The rest follows from the model alone: {untestable}.")
        if untestable or outcome.partial:
            caveats.append("for the part of the hypothesis that these data can test")
    if outcome.statistic == np.inf:  # ties, which no baseline can explain
        failures = np.where(records.status == 1, records.time, np.nan)
        distinct = np.append(failures[0], failures[1, ~records.ties])
        repeated = len(np.unique(distinct, equal_nan=False)) < len(distinct)
        if (repeated or records.weights is not None) and tie_test(fit.problem).pvalue > LEVEL:
            caveats.append("but rounding alone could have given this many ties")
    elif name != "symmetry" and (doubt := baseline_doubt(fit, name, outcome.pvalue)):
        caveats.append("but this may be an artefact of the assumed baseline or model")
        outcome.notes.insert(0, doubt)
    if caution := cluster_caution(clusters):
        caveats.append(f"on the evidence of only {clusters} clusters")
        outcome.notes.append(caution)
    return ", ".join(caveats)
