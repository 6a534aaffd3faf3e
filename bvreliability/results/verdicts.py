"""The tests of a fit, whose results print as a verdict."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from bvreliability.data.records import PATTERNS
from bvreliability.inference import goodness, hypotheses
from bvreliability.inference.fit import Fit
from bvreliability.inference.goodness import CURVES, Goodness
from bvreliability.results.contrasts import warn_if_robust
from bvreliability.results.core import Settings, is_bootstrap
from bvreliability.results.tables import number, wrapped

if TYPE_CHECKING:
    from bvreliability.results.mle import Results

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

    def __init__(self, judged: Goodness, reps: int) -> None:
        self.distances = pd.Series(judged.distances, CURVES, name="distance")
        self.pvalues = pd.Series(judged.pvalues, CURVES, name="pvalue")
        self.pvalue, self.reps, self.n_failed = judged.overall, reps, judged.n_failed
        patterns = pd.DataFrame(
            {"observed": judged.observed, "expected": judged.expected}, PATTERNS
        )
        self.patterns = patterns.drop("both, order unknown")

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
        lines = [
            f"Goodness of fit, from {self.reps} simulated samples ({self.n_failed} failed)",
            self.summary_frame().to_string(float_format="{:.4f}".format),
            self.patterns.to_string(float_format="{:.1f}".format),
            f"All four curves: p = {number(self.pvalue, 3)}. The fit {verdict} at the 5% level.",
        ]
        return "\n".join(lines)


def test_symmetry(self: "Results", method: str = "lr", **bootstrap: Any) -> HypothesisTest:
    """Test that the two components are alike, at every value of the covariates.

    Parameters
    ----------
    method : {"lr", "wald", "score", "bootstrap"}
        The bootstrap simulates the likelihood ratio under the null.
    **bootstrap
        `reps`, `censoring`, `rng` and `n_jobs`, as for `goodness_of_fit`.

    Returns
    -------
    HypothesisTest

    Examples
    --------
    The treated eye and the untreated eye differ:

    >>> import bvreliability as bvr
    >>> result = bvr.FreundCensored(bvr.datasets.load("retinopathy"), resolution=1).fit()
    >>> test = result.test_symmetry()
    >>> print(f"{test.statistic:.2f} on {test.df} df, p = {test.pvalue:.1e}")
    30.42 on 2 df, p = 2.5e-07
    """
    return _test(self, "symmetry", method, bootstrap)


def test_independence(self: "Results", method: str = "lr", **bootstrap: Any) -> HypothesisTest:
    """Test that the two lifetimes are independent, given the covariates.

    Parameters
    ----------
    method : {"lr", "wald", "score", "bootstrap"}
        Wald and score are refused where independence lies on a boundary.
    **bootstrap
        `reps`, `censoring`, `rng` and `n_jobs`, as for `goodness_of_fit`.

    Returns
    -------
    HypothesisTest

    Examples
    --------
    Does the loss of one eye change the risk to the other?

    >>> import bvreliability as bvr
    >>> result = bvr.FreundCensored(bvr.datasets.load("retinopathy"), resolution=1).fit()
    >>> test = result.test_independence()
    >>> print(f"{test.statistic:.2f} on {test.df} df, p = {test.pvalue:.3f}")
    8.33 on 2 df, p = 0.016
    """
    return _test(self, "independence", method, bootstrap)


def _test(self: "Results", name: str, method: str, bootstrap: dict[str, Any]) -> HypothesisTest:
    fit = self._fit
    hypothesis = getattr(fit.layout.family, name)
    is_bootstrap(method, ("lr", "wald", "score"), bootstrap)
    outcome = hypotheses.run_test(fit, hypothesis, method, hypotheses.Repeats(**bootstrap))
    if method != "wald":
        warn_if_robust(self, "This test")
    restricted = None
    if outcome.null is not None:
        optimum, space = outcome.null
        null = Fit(fit.layout, space, optimum, optimum.cov_factor, fit.problem)
        constraints = " and ".join(filter(None, [self.constraints, str(hypothesis)]))
        settings = Settings(constraints=constraints, warnings=[text for text, _ in null.cautions()])
        restricted = type(self)(self.model, null, settings)
    figures = outcome.statistic, outcome.pvalue, outcome.df, outcome.reference
    return HypothesisTest(
        name, str(hypothesis), method, *figures, restricted, tuple(outcome.notes), outcome.n_failed
    )


def goodness_of_fit(
    self: "Results", reps: int = 999, *, censoring: Any = None, rng: Any = None, n_jobs: int = 1
) -> GoodnessOfFit:
    """Compare the fit with Kaplan-Meier curves and with the failure patterns.

    Parameters
    ----------
    reps : int
        The number of samples simulated from the fit and refitted.
    censoring : TypeI or TypeII, optional
        The test plan to simulate; by default, censoring like the data's.
    rng : int or numpy.random.Generator, optional
        A seed gives the same result for any `n_jobs`.
    n_jobs : int
        The number of joblib workers.

    Returns
    -------
    GoodnessOfFit

    Examples
    --------
    This sample does come from Freund's model. Real work needs more replicates.

    >>> import bvreliability as bvr
    >>> result = bvr.FreundCensored(bvr.datasets.load("freund_type1")).fit()
    >>> check = result.goodness_of_fit(49, censoring=bvr.TypeI(1), rng=0)
    >>> print(f"p = {check.pvalue:.2f}")
    p = 0.74
    """
    return GoodnessOfFit(goodness.goodness_of_fit(self._fit, censoring, reps, rng, n_jobs), reps)
