"""Lifetimes of two dependent components, in the style of statsmodels."""

import lazy_loader

__version__ = "0.1.0"

# Names load on first use, so that `bvreliability --help` does not wait for statsmodels.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
