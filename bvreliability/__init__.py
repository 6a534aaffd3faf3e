"""Lifetimes of two dependent components, in the style of statsmodels."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that `bvreliability --help` does not wait for statsmodels.
_MODULES = {
    "io.files": ("read_data",),
    "data.pairing": ("pair",),
    "data.plans": ("TypeI", "TypeII"),
    "distributions.base": ("Distribution",),
    "distributions.bvge": ("BVGEDistribution",),
    "errors": ("DataError", "DataWarning", "EstimationWarning", "NoMaximumWarning", "TieWarning"),
    "models": ("load", "restore"),
    "models.base": ("Model",),
    "models.block_basu": ("BlockBasu", "BlockBasuDistribution"),
    "models.bvge": ("BVGE",),
    "models.freund": ("FreundCensored", "FreundDistribution", "FreundLocation"),
    "models.freund_shock": ("FreundShock", "FreundShockDistribution"),
    "models.marshall_olkin": ("MarshallOlkinDistribution", "MarshallOlkinType1"),
    "results.bayes": ("BayesResults",),
    "results.bootstrap": ("BootstrapResults",),
    "results.mle": ("Results",),
    "results.predictions": ("Prediction",),
    "results.verdicts": ("GoodnessOfFit", "HypothesisTest"),
    "studies.comparison": ("Comparison", "compare"),
    "studies.experiments": ("MonteCarloResults", "monte_carlo"),
    "studies.planning": ("SampleSize", "expected_information", "plan_test"),
    "studies.simulation": ("simulate",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

if TYPE_CHECKING:
    from bvreliability import datasets
    from bvreliability.data.pairing import pair
    from bvreliability.data.plans import TypeI, TypeII
    from bvreliability.distributions.base import Distribution
    from bvreliability.distributions.bvge import BVGEDistribution
    from bvreliability.errors import (
        DataError,
        DataWarning,
        EstimationWarning,
        NoMaximumWarning,
        TieWarning,
    )
    from bvreliability.io.files import read_data
    from bvreliability.models.base import Model
    from bvreliability.models.block_basu import BlockBasu, BlockBasuDistribution
    from bvreliability.models.bvge import BVGE
    from bvreliability.models.freund import FreundCensored, FreundDistribution, FreundLocation
    from bvreliability.models.freund_shock import FreundShock, FreundShockDistribution
    from bvreliability.models.marshall_olkin import MarshallOlkinDistribution, MarshallOlkinType1
    from bvreliability.results.bayes import BayesResults
    from bvreliability.results.bootstrap import BootstrapResults
    from bvreliability.results.mle import Results
    from bvreliability.results.predictions import Prediction
    from bvreliability.results.verdicts import GoodnessOfFit, HypothesisTest
    from bvreliability.storage import load, restore
    from bvreliability.studies.comparison import Comparison, compare
    from bvreliability.studies.experiments import MonteCarloResults, monte_carlo
    from bvreliability.studies.planning import SampleSize, expected_information, plan_test
    from bvreliability.studies.simulation import simulate

__all__ = [
    "BVGE",
    "BVGEDistribution",
    "BayesResults",
    "BlockBasu",
    "BlockBasuDistribution",
    "BootstrapResults",
    "Comparison",
    "DataError",
    "DataWarning",
    "Distribution",
    "EstimationWarning",
    "FreundCensored",
    "FreundDistribution",
    "FreundLocation",
    "FreundShock",
    "FreundShockDistribution",
    "GoodnessOfFit",
    "HypothesisTest",
    "MarshallOlkinDistribution",
    "MarshallOlkinType1",
    "Model",
    "MonteCarloResults",
    "NoMaximumWarning",
    "Prediction",
    "Results",
    "SampleSize",
    "TieWarning",
    "TypeI",
    "TypeII",
    "compare",
    "datasets",
    "expected_information",
    "load",
    "monte_carlo",
    "pair",
    "plan_test",
    "read_data",
    "restore",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return importlib.import_module("bvreliability.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module 'bvreliability' has no attribute {name!r}")
    value = globals()[name] = getattr(
        importlib.import_module(f"bvreliability.{_HOMES[name]}"), name
    )
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
