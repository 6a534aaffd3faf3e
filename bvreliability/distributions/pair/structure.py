"""The structure of a dependent pair, its baselines and mechanisms, and so its distribution."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from bvreliability._util import listing, one_of, suggestion
from bvreliability.distributions.distribution import Distribution
from bvreliability.distributions.law import Law
from bvreliability.distributions.numerics.jets import Value
from bvreliability.distributions.pair.baselines import BASELINES
from bvreliability.distributions.pair.closed_form import PairLaw
from bvreliability.distributions.pair.mechanisms import MECHANISMS, AgeLoad, Mechanism
from bvreliability.distributions.pair.standby import StandbyLaw
from bvreliability.distributions.parameters import Hypothesis, Parameter, in_own_unit


class _Default(str):
    """A word that the caller did not choose."""


#: The default of ``dependence=``: a load, wherever one can apply.
USUAL_DEPENDENCE = _Default("load")
_FAIL_TO_START = Parameter("fail_to_start", zero=True, is_chance=True)


def checked_standby(standby: Any) -> bool | str:
    """Return False, True if component 2 is a backup that waits, or "component1" if that one is."""
    if isinstance(standby, bool | np.bool_):
        return bool(standby)
    if not (isinstance(standby, str) and standby in ("component1", "component2")):
        raise ValueError(
            'standby must be True, False or the backup\'s name, "component1" or "component2"; got '
            f"{standby!r}."
        )
    return standby == "component2" or standby


def _words(name: str, value: Any) -> list[Any]:
    if not isinstance(value, Iterable) or isinstance(value, Mapping):
        raise ValueError(f"{name} must be a word or a collection of words; got {value!r}.")
    return [value] if isinstance(value, str) else list(value)


@dataclass(frozen=True)
class Structure:
    """The keywords of `DependentPair`, checked."""

    baseline: tuple[str, str]
    dependence: tuple[str, ...]
    load_effect: str
    identical: bool
    standby: bool | str = False

    @classmethod
    def of(
        cls,
        baseline: Any = "weibull",
        dependence: Any = USUAL_DEPENDENCE,
        load_effect: str = "hazard",
        identical: bool = False,
        standby: Any = False,
    ) -> "Structure":
        """Check the keywords."""
        names = [one_of("baseline", name, BASELINES) for name in _words("baseline", baseline)]
        if len(names) not in (1, 2) or isinstance(baseline, set | frozenset):
            raise ValueError(f"baseline must be one name, or a pair in order; got {baseline!r}.")
        if not isinstance(identical, bool | np.bool_):
            raise ValueError(f"identical must be True or False; got {identical!r}.")
        if identical and names[0] != names[-1]:
            raise ValueError(f"identical=True needs one baseline; got {listing(names)}.")
        standby = checked_standby(standby)
        absent = dependence is None or (standby and dependence is USUAL_DEPENDENCE)
        words = [] if absent else _words("dependence", dependence)
        asked = [one_of("dependence", word, MECHANISMS) for word in words if word != ""]
        ages = one_of("load_effect", load_effect, ("hazard", "age")) == "age" and "load" in asked
        mechanisms = tuple(word for word in MECHANISMS if word in asked)
        if standby and (others := [word for word in mechanisms if word != "frailty"]):
            raise ValueError(
                f"A standby pair can have a frailty, but no {others[0]}: its backup runs only "
                "after the first failure, and ties are its failures to start. For a backup that "
                'ages slowly while it waits, use load_effect="age" in place of standby.'
            )
        if standby and load_effect == "age":
            raise ValueError('A standby pair has no load. Give standby or load_effect="age".')
        effect = "age" if ages else "hazard"
        return cls((names[0], names[-1]), mechanisms, effect, bool(identical), standby)

    @classmethod
    def named(
        cls, given: Mapping[str, Any], baseline: Any, load_effect: str, standby: Any
    ) -> tuple["Structure", dict[str, Any]]:
        """Return the structure that some parameters' names imply, and all its values."""
        identical = not any(name[-1] in "12" for name in given)
        stems = [name.rstrip("12") for name in given]
        baseline = implied_baselines(given) if baseline is None else baseline
        dependence = [
            word
            for word, mechanism in MECHANISMS.items()
            if any(declared.name in stems for declared in mechanism.parameters)
        ]
        standby = standby or _FAIL_TO_START.name in given
        structure = cls.of(baseline, dependence, load_effect, identical, standby)
        names = [one.name for one in structure.parameters]
        for name in given:
            if name not in names and not {name + "1", name + "2"} - set(given) & set(names):
                raise TypeError(
                    f"{name!r} is not a parameter here, or is given twice; the parameters are "
                    f"{listing(names)}.{suggestion(name, set(names) - set(given))}"
                )
        given = {name: 1.0 for one in structure.mechanisms for name in one.null.one} | dict(given)
        given = {_FAIL_TO_START.name: 0.0} | given
        values = {name: given.get(name, given.get(name.rstrip("12"))) for name in names}
        if absent := [name for name, value in values.items() if value is None]:
            raise TypeError(f"The distribution needs {listing(absent)}.")
        return structure, values

    def options(self) -> dict[str, Any]:
        """Return the keywords as plain data."""
        return asdict(self)

    def describe(self) -> dict[str, str]:
        """Return the baselines and the dependence in words."""
        baselines = ", ".join(name.title() for name in dict.fromkeys(self.baseline))
        words = [
            "load (age)" if (word, self.load_effect) == ("load", "age") else word
            for word in self.dependence
        ]
        words = ["standby" if self.backup else "standby (1 waits)"] * bool(self.standby) + words
        return {
            "Baseline": baselines + ", identical" * self.identical,
            "Dependence": " + ".join(words) or "none",
        }

    @property
    def backup(self) -> int | None:
        """The component, 0 or 1, that waits until the other has failed."""
        return int(self.standby is True) if self.standby else None

    @property
    def digits(self) -> tuple[str, str]:
        """What ends the names of each component's parameters."""
        return ("", "") if self.identical else ("1", "2")

    @cached_property
    def mechanisms(self) -> list[Mechanism]:
        """The mechanisms that `dependence` names."""
        variants = {"load": AgeLoad()} if self.load_effect == "age" else {}
        return [variants.get(name) or MECHANISMS[name] for name in self.dependence]

    @cached_property
    def features(self) -> frozenset[Any]:
        """The classes of the baselines and mechanisms, and the names of the flags that are set."""
        parts = [*(BASELINES[name] for name in self.baseline), *self.mechanisms]
        others = self.options().keys() - {"baseline", "dependence", "load_effect"}
        return frozenset([*map(type, parts), *(name for name in others if getattr(self, name))])

    def _copies(self, mechanism: Mechanism, name: str) -> list[str]:
        """Return the names under which one of a mechanism's parameters appears."""
        return (
            [name + digit for digit in dict.fromkeys(self.digits)]
            if mechanism.per_component
            else [name]
        )

    def parameters_of(self, mechanism: Mechanism) -> list[Parameter]:
        """Return a mechanism's parameters, with a copy for each component if it asks for that."""
        return [
            replace(declared, name=name)
            for declared in mechanism.parameters
            for name in self._copies(mechanism, declared.name)
        ]

    def null(self, *mechanisms: Mechanism) -> Hypothesis:
        """Return the hypothesis that some mechanisms are all absent."""
        equal, zero, one = list[tuple[str, str]](), list[str](), list[str]()
        for mechanism in mechanisms:
            copies, null = partial(self._copies, mechanism), mechanism.null
            equal += [
                pair for names in null.equal for pair in zip(*map(copies, names), strict=True)
            ]
            zero += [copy for name in null.zero for copy in copies(name)]
            one += [copy for name in null.one for copy in copies(name)]
        return Hypothesis(tuple(equal), tuple(zero), tuple(one))

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """The parameters, in the order of `params`."""
        declared = []
        for digit, name in dict(zip(self.digits, self.baseline, strict=True)).items():
            declared.append(Parameter("scale" + digit, time=1))
            declared += [Parameter(own + digit) for own in BASELINES[name].parameters]
        declared += [_FAIL_TO_START] * bool(self.standby)
        return (*declared, *(one for part in self.mechanisms for one in self.parameters_of(part)))

    def law(self, values: Mapping[str, Value], unit: float = 1.0) -> Law:
        """Return the law for values per `unit` of time: independent lives, then each mechanism."""
        values = in_own_unit(self.parameters, values, unit)
        baselines = BASELINES[self.baseline[0]], BASELINES[self.baseline[1]]
        law: Law = PairLaw(values, baselines=baselines, digits=self.digits)
        if self.backup is not None:
            law = StandbyLaw(
                values, True, baselines=baselines, digits=self.digits, backup=self.backup
            )
        for mechanism in sorted(self.mechanisms, key=lambda mechanism: mechanism.stage):
            law = mechanism.added_to(law)
        return law


def implied_baselines(names: Iterable[str]) -> tuple[str, ...]:
    """Return, for each component, the first baseline that has the most of its named parameters."""
    own = [{name.removesuffix(digit) for name in names} for digit in "12"]
    fitting = [
        [name for name, b in BASELINES.items() if set(b.parameters) <= stems] for stems in own
    ]
    return tuple(max(some, key=lambda name: len(BASELINES[name].parameters)) for some in fitting)


@dataclass(frozen=True, repr=False, init=False)
class DependentPairDistribution(Distribution):
    """The distribution of a `DependentPair`, which describes it in full.

    The names given decide the rest: `shape1` makes component 1 Weibull, `sigma1` lognormal, and
    neither exponential. A name without a digit serves both components.

    Parameters
    ----------
    scale1, scale2 : float
        The Weibull or exponential scales, or the lognormal medians, in units of time.
    shape1, shape2, sigma1, sigma2 : float, optional
        The Weibull shapes, or the standard deviations of the log life.
    load1, load2 : float, optional
        What component 1 or 2 carries once the other has failed; by default 1, no more than before.
    shock : float, optional
        The rate of a shock that ends both; by default none.
    frailty : float, optional
        The variance of the weakness that both share; by default none.
    fail_to_start : float, optional
        The chance that a backup fails when it is started. Giving it makes a standby pair.
    standby : bool or {"component1", "component2"}
        Whether one component, by default 2, waits until the other has failed.
    load_effect : {"hazard", "age"}
        Whether a load multiplies the survivor's hazard or the speed at which it ages.
    baseline : str or (str, str), optional
        Needed only for a baseline of your own, whose parameters do not name it.

    Examples
    --------
    >>> import bvreliability as bvr
    >>> apart = bvr.DependentPairDistribution(scale1=900, shape1=2, scale2=700, sigma2=0.5)
    >>> loaded = bvr.DependentPairDistribution(**apart.params, load=3)
    >>> print(f"{apart.mttf():.0f} {loaded.mttf():.0f}")
    1023 758
    """

    load_effect: str
    baseline: tuple[str, str]
    standby: bool | str
    _given: tuple[tuple[str, float], ...]
    _structure: Structure = field(init=False, compare=False)

    def __init__(
        self,
        *,
        load_effect: str = "hazard",
        baseline: Any = None,
        standby: Any = False,
        **parameters: Any,
    ) -> None:
        # dataclasses.replace hands the old parameters back under the name of their field.
        old = parameters.pop("_given", ())
        given = {k: v for k, v in old if k not in {n + d for n in parameters for d in "12"}}
        given |= {name: value for name, value in parameters.items() if value is not None}
        structure, values = Structure.named(given, baseline, load_effect, standby)
        vars(self).update(values, load_effect=load_effect, _structure=structure)
        vars(self).update(baseline=structure.baseline, standby=structure.standby)
        self.__post_init__()
        ties = any(mechanism.gives_ties for mechanism in structure.mechanisms)
        vars(self).update(_given=tuple(self.params.items()), has_shock=ties or bool(self.standby))

    def __repr__(self) -> str:
        structure, extra = self._structure, ""
        if structure.load_effect != "hazard":
            extra += f", load_effect={structure.load_effect!r}"
        if structure.backup == 0:
            extra += f", standby={self.standby!r}"
        if implied_baselines(self.params) != self.baseline:
            extra += f", baseline={self.baseline!r}"
        return f"{super().__repr__()[:-1]}{extra})"

    def _parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        return self._structure.parameters

    @property
    def _law(self) -> Law:
        return self._structure.law(self._free)
