"""What a fit returns: the statsmodels face of the inference layer."""

import bvreliability.errors  # noqa: F401  (before statsmodels, whose import sets warning filters)
