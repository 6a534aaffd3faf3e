"""`fit_bayes`, for every model."""

from typing import Any

from bvreliability.results.bayes import BayesResults


def fit_bayes(
    self: Any, c: Any = None, prior: Any = None, *, draws: int = 20_000, rng: Any = None
) -> BayesResults:
    """Not available for this family: it is offered by `FreundCensored` only."""
    raise NotImplementedError(
        "fit_bayes is offered by FreundCensored only, with conjugate priors. For small samples "
        f'under {type(self).__name__} use fit().conf_int(method="profile").'
    )
