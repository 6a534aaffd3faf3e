"""Test results that print as a verdict."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from bvreliability.data.records import PATTERNS
from bvreliability.inference.goodness import CURVES, Goodness
from bvreliability.results.tables import number, wrapped

_METHODS = {
    "lr": "Likelihood-ratio",
    "wald": "Wald",
    "score": "Score",
    "bootstrap": "Bootstrap likelihood-ratio",
}
_REJECTED = {
    "symmetry": "the two components differ",
    "independence": "the two lifetimes are dependent",
}


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """The result of `test_symmetry` or `test_independence`.

    Attributes
    ----------
    statistic, pvalue : float
        The test statistic and its p-value.
    df : int
        The number of restrictions.
    restricted : Results or None
        The fit under the null, where the test has one.
    name, null, method, reference : str
        What was tested, the null hypothesis, the method, and the distribution behind `pvalue`.
    notes : tuple of str
        What the verdict rests on.
    n_failed : int
        Bootstrap samples that gave no estimate.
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

    def __repr__(self) -> str:
        verdict = f"Rejected at the 5% level: {_REJECTED[self.name]}."
        if self.pvalue > 0.05:
            verdict = f"Not rejected at the 5% level: the data are consistent with {self.name}."
        lines = [
            f"{_METHODS[self.method]} test of {self.name} ({self.null})",
            f"statistic = {number(self.statistic)}, df = {self.df}, p = {number(self.pvalue, 3)}",
            verdict,
        ]
        return "\n".join(wrapped([*lines, *self.notes]))


class GoodnessOfFit:
    """The result of `goodness_of_fit`.

    Attributes
    ----------
    distances, pvalues : pandas.Series
        The Kolmogorov-Smirnov distance and its bootstrap p-value for ``component1``,
        ``component2``, ``series`` (the first failure) and ``parallel`` (the system failure).
    pvalue : float
        One p-value for the four curves together.
    patterns : pandas.DataFrame
        The ``observed`` and ``expected`` number of systems in each failure pattern.
    reps, n_failed : int
        The samples simulated, and those that gave no estimate.
    """

    def __init__(self, found: Goodness, reps: int) -> None:
        self.distances = pd.Series(found.distances, CURVES, name="distance")
        self.pvalues = pd.Series(found.pvalues, CURVES, name="pvalue")
        self.pvalue, self.reps, self.n_failed = found.overall, reps, found.n_failed
        patterns = pd.DataFrame({"observed": found.observed, "expected": found.expected}, PATTERNS)
        self.patterns = patterns.drop("both, order unknown")

    def summary_frame(self) -> pd.DataFrame:
        """Return the `distance` and `pvalue` of each curve."""
        return pd.concat([self.distances, self.pvalues], axis=1)

    def __repr__(self) -> str:
        verdict = "is rejected" if self.pvalue <= 0.05 else "is not rejected"
        return "\n".join(
            [
                f"Goodness of fit, from {self.reps} simulated samples ({self.n_failed} failed)",
                self.summary_frame().to_string(float_format="{:.4f}".format),
                self.patterns.to_string(float_format="{:.1f}".format),
                f"All four curves: p = {number(self.pvalue, 3)}. The fit {verdict} at the 5% "
                "level.",
            ]
        )
