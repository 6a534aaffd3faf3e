"""The declaration of a parameter, from which its handling follows, and of a null hypothesis."""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, field
from typing import Any

from bvreliability._util import one_of

LINKS = ("log", "identity", "shift")


@dataclass(frozen=True)
class Parameter:
    """One parameter of a family. Its fields are explained in `parameter`."""

    name: str = ""
    time: int = 0
    zero: bool = False
    link: str = "log"
    per: str | None = None
    held: float | None = None
    is_chance: bool = False  # it cannot exceed 1

    def __post_init__(self) -> None:
        one_of("link", self.link, LINKS)


def parameter(
    *,
    time: int = 0,
    zero: bool = False,
    link: str = "log",
    per: str | None = None,
    held: float | None = None,
) -> Any:
    """Declare a field of a `Distribution` as a parameter. None can be negative.

    Parameters
    ----------
    time : int
        The power of time in its unit: -1 for a rate, 1 for a scale, 0 if it is dimensionless.
        Shared covariates multiply it by ``exp(-time * x b)``.
    zero : bool
        Whether it may be exactly 0, so that a fit can end on that boundary.
    link : {"log", "identity", "shift"}
        How it is estimated: in logs; as it is (for a dimensionless number above 0); or as a
        failure-free time, which the likelihood is not smooth in.
    per : str, optional
        The parameter that multiplies `time`, as a Weibull shape does for its rates.
    held : float, optional
        A default at which it stays, unless the family or its baseline frees it.

    Returns
    -------
    dataclasses.Field

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import bvreliability as bvr
    >>> @dataclass(frozen=True, repr=False)
    ... class Lomax(bvr.Distribution):
    ...     rate: float = bvr.parameter(time=-1)
    ...     frailty: float = bvr.parameter(zero=True)
    >>> Lomax(rate=2, frailty=0)
    Lomax(rate=2.0, frailty=0.0)
    """
    declared = Parameter("", time, zero, link, per, held)
    return field(default=MISSING if held is None else held, metadata={"parameter": declared})


def in_own_unit(
    parameters: Sequence[Parameter], values: Mapping[str, Any], unit: float
) -> dict[str, Any]:
    """Turn values per `unit` of time into values in the data's unit, and fill in the held ones."""
    scaled = {one.name: values.get(one.name, one.held) for one in parameters}
    for one in parameters:
        if one.time and one.link != "shift":
            scaled[one.name] = scaled[one.name] * unit ** (
                one.time * scaled.get(one.per or "", 1.0)
            )
    return scaled


@dataclass(frozen=True)
class Hypothesis:
    """A null hypothesis about a family's parameters.

    Parameters
    ----------
    equal : tuple of (str, str)
        Pairs of parameters that are equal.
    zero : tuple of str
        Parameters that are 0.
    one : tuple of str
        Dimensionless parameters that are 1.

    Examples
    --------
    >>> import bvreliability as bvr
    >>> print(bvr.Hypothesis(equal=(("alpha", "beta"),), zero=("shock",)))
    alpha = beta and shock = 0
    """

    equal: tuple[tuple[str, str], ...] = ()
    zero: tuple[str, ...] = ()
    one: tuple[str, ...] = ()

    def __str__(self) -> str:
        parts = [f"{left} = {right}" for left, right in self.equal]
        parts += [f"{name} = 1" for name in self.one]
        return " and ".join(parts + [f"{name} = 0" for name in self.zero])
