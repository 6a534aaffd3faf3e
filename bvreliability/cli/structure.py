"""The options that choose among the structures of one model."""

from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from bvreliability.cli.data_options import flag

_STRUCTURE = ("dependence", "load_effect", "identical")


def structure_keywords(arguments: Namespace, models: Sequence[Any]) -> dict[str, Any]:
    """Return the keywords that only some models take, refusing those that none of these does."""
    keywords = {k: v for k in _STRUCTURE if (v := getattr(arguments, k, None)) is not None}
    for name in keywords:
        if not any(name in model.family.keywords for model in models):
            raise ValueError(f"{flag(name)} is for the model dependent-pair only.")
    if "dependence" in keywords:
        words = ",".join(keywords["dependence"]).replace("+", ",").split(",")
        keywords["dependence"] = [] if words == ["none"] else words
    return keywords
