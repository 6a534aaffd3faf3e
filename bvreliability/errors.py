"""The errors and warnings that users see."""

import os
import sys
import warnings

from statsmodels.tools.sm_exceptions import ConvergenceWarning, ModelWarning

_PACKAGE = os.path.dirname(__file__) + os.sep


class DataError(ValueError):
    """The data cannot be used as given. The message names the cause and the remedy."""


class DataWarning(ModelWarning):
    """Rows were dropped, or the data were read in a way that needs checking."""


class TieWarning(ModelWarning):
    """A family without a common shock met tied failure times."""


class EstimationWarning(ModelWarning):
    """An estimate is on a boundary, is undetermined, or is otherwise doubtful."""


class NoMaximumWarning(EstimationWarning, ConvergenceWarning):
    """The likelihood has no finite maximum, or the search did not reach it."""


def warn(message: str, category: type[Warning] = EstimationWarning) -> None:
    """Warn at the first line outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
