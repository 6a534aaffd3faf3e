"""The rival explanations of some data, and a stepwise search among them by AIC.

References
----------
Burnham, K. P. and Anderson, D. R. (2002). Model Selection and Multimodel Inference, 2nd ed.
Springer.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from bvreliability._util import Array, quiet, suggestion
from bvreliability.analysis.reading import Reading
from bvreliability.data.covariates.blocks import SHARED, Covariates
from bvreliability.data.records import Records
from bvreliability.distributions.pair.mechanisms import MECHANISMS
from bvreliability.distributions.pair.structure import Structure
from bvreliability.errors import silenced
from bvreliability.inference.bootstrap.workers import progress
from bvreliability.inference.hypotheses.identifiability import why_untestable
from bvreliability.models.block_basu import BlockBasu
from bvreliability.models.bvge import BVGE
from bvreliability.models.dependent_pair import DependentPair
from bvreliability.models.freund import FreundCensored, FreundLocation
from bvreliability.models.freund_shock import FreundShock
from bvreliability.models.marshall_olkin import MarshallOlkinType1
from bvreliability.models.model import Model
from bvreliability.models.setup import backup_failed_first
from bvreliability.results.mle import Results
from bvreliability.studies.candidates import Candidate
from bvreliability.studies.comparison import NO_SHOCK

#: A model within this many AIC units of another fits about equally well.
CLOSE = 4.0
TOO_FEW = "Not tried: the failures are too few for its parameters."
_IMITATION = "Not ranked: its load only imitates a backup that waits."
_FAR = 12.0  # behind the leader: more than a model makes up by dropping a claim
_IMITATES = 8.0  # the lead over a standby pair that a load needs, since it has several forms
_FAILURES_EACH = 3  # for a parameter to be worth estimating
_MAXITER = 60  # a pair that needs more is creeping along a ridge
_IN_ONE_ORDER = 6  # first failures; two components that both run give this many in 3% of samples
_ALWAYS = 3  # parameters: a scale, a shape and one mechanism
_PLAIN = tuple((name, name) for name in ("exponential", "weibull", "lognormal"))
_EXPONENTIAL, _WEIBULL = _PLAIN[:2]
_MIXED = ("weibull", "lognormal"), ("lognormal", "weibull")
# These families are the same models as some exponential pairs, and quicker.
_CHAINS: dict[tuple[str, ...], type[Model]] = {
    ("load",): FreundCensored,
    ("shock",): MarshallOlkinType1,
    ("load", "shock"): FreundShock,
}


@dataclass(frozen=True)
class Explanation:
    """A candidate, by what it claims. `paper` is a family that `DependentPair` does not hold.

    With `own_slopes`, the shared covariates have a slope for each component. `own_terms` says that
    the user gave terms for single parameters of a `DependentPair`.
    """

    baseline: tuple[str, str]
    mechanisms: tuple[str, ...] = ()
    identical: bool = False
    ages: bool = False
    paper: type[Model] | None = None
    own_slopes: bool = False
    own_terms: bool = False
    standby: bool | str = False

    @property
    def candidate(self) -> Candidate:
        """The model that fits it."""
        if self.paper is not None:
            return Candidate(self.paper, {"baseline": "weibull"} if self.is_weibull else {})
        plain = not (self.identical or self.own_slopes or self.own_terms or self.standby)
        if plain and self.baseline == _EXPONENTIAL and self.mechanisms in _CHAINS:
            return Candidate(_CHAINS[self.mechanisms], {})
        effect = "age" if self.ages else "hazard"
        options = {"baseline": self.baseline, "dependence": self.mechanisms, "load_effect": effect}
        return Candidate(
            DependentPair, options | {"identical": self.identical, "standby": self.standby}
        )

    @property
    def label(self) -> str:
        """Its name in the ranking."""
        model = self.candidate.model
        words = ["identical"] * self.identical
        if model is DependentPair or self.is_weibull:
            words.insert(0, "/".join(dict.fromkeys(self.baseline)))
        if model is DependentPair or not self.mechanisms:
            mechanisms = " + ".join(self.mechanisms).replace("load", "load" + " by age" * self.ages)
            words += ["standby"] * bool(self.standby)
            words += [mechanisms] if mechanisms else ["independent"] * (not self.standby)
        words += ["own slopes"] * self.own_slopes
        return model.__name__ + f" ({', '.join(words)})" * bool(words)

    @property
    def constraints(self) -> str:
        """What makes a paper's family identical or independent."""
        if self.paper is None:
            return ""
        family = self.paper.family
        nulls = [family.symmetry] * self.identical + [family.independence] * (not self.mechanisms)
        return " and ".join(map(str, nulls)).replace(" and ", ", ")

    @property
    def is_weibull(self) -> bool:
        """Whether it has Weibull shapes, and no other baseline than the exponential beside them."""
        return "weibull" in self.baseline and set(self.baseline) <= {"weibull", "exponential"}

    @property
    def claims(self) -> frozenset[str]:
        """What it says beyond independent, identical components with constant hazards."""
        others = {"differ": not self.identical, "ageing": self.baseline != _EXPONENTIAL}
        others |= {"dependent": bool(self.mechanisms or self.standby), "slopes": self.own_slopes}
        others["standby"] = bool(self.standby)
        return frozenset([*self.mechanisms, *(name for name, made in others.items() if made)])

    def having(self, mechanisms: Iterable[str] | None = None, **changes: Any) -> "Explanation":
        """Return the nearest `DependentPair` with some changes."""
        words = set(self.mechanisms if mechanisms is None else mechanisms)
        one = replace(self, mechanisms=tuple(w for w in MECHANISMS if w in words), paper=None)
        if self.paper in (FreundLocation, BVGE):
            one = replace(one, baseline=_WEIBULL)
        one = replace(one, **changes)
        return replace(
            one,
            identical=one.identical and one.baseline in _PLAIN and not one.own_slopes,
            standby=words <= {"frailty"} and one.standby,
            ages=one.ages and "load" in words and one.baseline != _EXPONENTIAL,
        )

    def neighbours(self) -> Iterator["Explanation"]:
        """Yield those that differ in one respect, or that have a load in place of a frailty."""
        own = set(self.mechanisms)
        # A baseline that only one family has must not carry that family's other claims with it.
        if self.paper not in (None, FreundCensored, BlockBasu):
            yield replace(self, identical=not self.identical)
        if self.paper in (FreundLocation, BVGE):
            whole = next(one for one in _PAPERS if one.paper is self.paper)
            yield replace(self, mechanisms=() if own else whole.mechanisms)
        yield from (self.having(own ^ {word}) for word in MECHANISMS)
        if len(own & {"load", "frailty"}) == 1:
            yield self.having(own ^ {"load", "frailty"})
        baselines = _PLAIN if self.identical else (*_PLAIN, *_MIXED)
        yield from (self.having(baseline=one) for one in baselines)
        yield self.having(identical=not self.identical, own_slopes=False)
        yield self.having(own_slopes=not self.own_slopes)
        yield self.having(ages=not self.ages)
        yield self.having(standby=False)


_PAPERS = (
    *(Explanation(_EXPONENTIAL, words) for words in _CHAINS),
    *(Explanation(_WEIBULL, words, paper=model) for words, model in _CHAINS.items()),
    *(Explanation(one, ("load",), paper=BlockBasu) for one in (_EXPONENTIAL, _WEIBULL)),
    Explanation(("delayed", "delayed"), ("load",), paper=FreundLocation),
    Explanation(("generalized", "generalized"), ("shock",), paper=BVGE),
)


def check_targets(covariates: Sequence[Covariates], largest: Sequence[Explanation]) -> None:
    """Refuse terms on a parameter that none of the `largest` candidates has."""
    names = {name for one in largest for name in one.candidate.family.names}
    known = sorted(names | {name.rstrip("12") for name in names})
    for target in {block.target for block in covariates} - {SHARED, *known}:
        hint = suggestion(target, known)
        raise ValueError(f"formulas names {target!r}, but no model has such a parameter.{hint}")


@quiet
def _fitted(model: Model, constraints: str, start: Array | None, best_aic: float) -> Results | str:
    """Return a fit that can be ranked, or the reason why there is none."""
    maxiter = _MAXITER if isinstance(model, DependentPair) else None
    try:
        with silenced():  # each fit keeps its own warnings, and the ranking repeats them
            fit = partial(model.fit_constrained, constraints or {})
            result = fit(start_params=start, maxiter=maxiter)
            if start is not None and not result.aic > best_aic + _FAR:
                # One start can end on a lower peak.
                result = min(result, fit(maxiter=maxiter), key=lambda either: either.aic)
            if not result._fit.optimum.stationary and result.aic < best_aic + CLOSE:
                result = fit()  # it matters, so it gets as long as it needs
    except (ValueError, ArithmeticError) as error:
        return f"Not fitted: {error}"
    except Exception as error:  # the ranking shows it, and the other candidates go on
        return f"Not fitted: {type(error).__name__}: {error}"
    if not np.isfinite(result.llf):
        return "Not ranked: its likelihood is unbounded, so it has no AIC."
    if not result._fit.optimum.stationary:
        return f"Not ranked: its fit did not converge, and had reached an AIC of {result.aic:.1f}."
    return result


@dataclass
class Search:
    """Fits the papers' families and some plain pairs, and then climbs from the best by AIC."""

    reading: Reading
    #: What the user said of a backup: None leaves it to the data.
    standby: bool | str | None = None
    fits: dict[Explanation, Results] = field(default_factory=dict)
    #: The reason why each of the others has no fit.
    out: dict[Explanation, str] = field(default_factory=dict)
    #: Whether the shared covariates can be given a slope for each component.
    has_slopes: bool = False

    def best(self, chosen: Callable[[Explanation], bool] = bool) -> Explanation | None:
        """Return the one with the lowest AIC among those `chosen`."""
        return min(filter(chosen, self.fits), key=self.behind, default=None)

    def behind(self, one: Explanation | None) -> float:
        """Return the AIC less the leader's, rounded so that no time unit changes the order."""
        if one is None or one not in self.fits:
            return float("inf")
        return round(self.fits[one].aic - min(fit.aic for fit in self.fits.values()), 5)

    def without(self, claim: str) -> Explanation | None:
        """Return the best that does not make a claim."""
        return self.best(lambda one: claim not in one.claims)

    @property
    def by_label(self) -> dict[str, Results]:
        """The fits, by their names in the ranking."""
        return {one.label: fit for one, fit in self.fits.items()}

    @property
    def rivals(self) -> list[Explanation]:
        """Those that fit about as well as the leader, which comes first."""
        return sorted((one for one in self.fits if self.behind(one) < CLOSE), key=self.behind)

    @property
    def _records(self) -> Records:
        return self.reading.problem.records

    @cached_property
    def _tied(self) -> bool:
        """Whether some pair of failures could be a shock."""
        return bool(self._records.ties.any() or self.reading.problem.window)

    @cached_property
    def _failures(self) -> list[int]:
        """The failures that each component may have had."""
        failed = self._records.status != 0
        return [self._records.count(x | (self._records.unlabelled & failed.any(0))) for x in failed]

    @cached_property
    def _untestable(self) -> str | None:
        return why_untestable(self._records)

    @cached_property
    def _backup(self) -> bool | str:
        """The `standby` of the pairs to try: a component that never fails first, but does fail."""
        if self.standby is not None:
            return self.standby
        problem, records = self.reading.problem, self._records
        for backup, standby in ((1, True), (0, "component1")):
            as_main = backup_failed_first(problem, 1 - backup)
            if not backup_failed_first(problem, backup).any() and (
                records.count(as_main) >= _IN_ONE_ORDER and records.status[backup, as_main].any()
            ):
                return standby
        return False

    @property
    def _standby_beats_a_load(self) -> bool:
        """Whether a standby pair leads, though a model with a load and wear has been fitted."""
        leader = self.best()
        return bool(leader and leader.standby) and any(
            "load" in one.mechanisms and "ageing" in one.claims for one in self.fits
        )

    def feasible(self, explanation: Explanation) -> Explanation:
        """Return the nearest explanation that these data can have.

        A component that never failed has no shape to estimate, so its hazard is taken as constant.
        """
        if explanation.paper is not None or explanation.identical:
            return explanation
        first, second = (
            name if failures else "exponential"
            for name, failures in zip(explanation.baseline, self._failures, strict=True)
        )
        slopes = explanation.own_slopes and self.has_slopes and all(self._failures)
        return explanation.having(baseline=(first, second), own_slopes=slopes)

    def _obstacle(self, explanation: Explanation) -> str | None:
        """Say why an explanation is not worth fitting, or None if it is."""
        mechanisms, exact_ties = set(explanation.mechanisms), self.reading.exact_ties
        shocks = {word for word in mechanisms if MECHANISMS[word].gives_ties}
        if self.standby and not explanation.standby:
            return "Not tried: standby= says that a backup waits."
        if "load" in mechanisms and self._standby_beats_a_load:
            return _IMITATION  # such fits are slow, since a rate of the backup tends to 0
        if self._untestable and (hidden := mechanisms - (shocks if self._tied else set())):
            return f"Not tried: these data cannot show a {min(hidden)}, since {self._untestable}."
        if exact_ties and not (shocks or explanation.standby):
            return NO_SHOCK
        size = len(explanation.candidate.family.parameters)
        size -= exact_ties or bool(explanation.standby)
        # Without these, a small model would have to imitate a difference, or assume independence.
        extra = mechanisms - shocks if exact_ties else mechanisms
        basic = not extra or (
            len(extra) == 1 and explanation.having(mechanisms - extra) == self.best()
        )
        basic &= explanation.baseline not in _MIXED and explanation.paper is None
        failures = self._records.count(self._records.status != 0)
        return TOO_FEW if size > max(_ALWAYS, failures / (1 if basic else _FAILURES_EACH)) else None

    def _check_targets(self, covariates: Sequence[Covariates]) -> None:
        pairs = [Explanation(pair, tuple(MECHANISMS)) for pair in _PLAIN]
        check_targets(covariates, [Explanation(_WEIBULL, standby=True), *_PAPERS, *pairs])

    def _waves(self, own_terms: bool) -> Iterator[list[Explanation]]:
        """Yield the explanations to fit next, given those fitted so far."""
        shock = ("shock",) * self.reading.exact_ties
        first = partial(Explanation, mechanisms=shock, own_terms=own_terms)
        plain = [
            self.feasible(first(pair, identical=alike))
            for pair in _PLAIN
            for alike in (True, False)
        ]
        papers = [replace(paper, own_terms=own_terms) for paper in _PAPERS]
        waiting = [one.having((), standby=self._backup) for one in plain if self._backup]
        yield [*waiting, *plain, *map(first, _MIXED), *papers]
        yield [one.having(("frailty",)) for one in waiting if self.behind(one) < _FAR]
        # Dependence can pass for another baseline, so each baseline gets each mechanism.
        starts = [min(plain[i : i + 2], key=self.behind) for i in (0, 2, 4)]
        added: list[tuple[str, ...]] = [("load",), ("frailty",)]
        if self._tied:
            added += [("shock",), ("load", "shock"), ("shock", "frailty")]
        yield [start.having((*shock, *words)) for start in starts for words in added]
        yield from self._climb()

    def _climb(self) -> Iterator[list[Explanation]]:
        """Yield the leader's neighbours, and then its challengers, until there are no new ones."""
        while (leader := self.best()) is not None:
            wave = list(map(self.feasible, leader.neighbours()))
            for other in wave:  # what was too large beside an earlier leader may not be now
                if self.out.get(other) in (TOO_FEW, _IMITATION) and not self._obstacle(other):
                    del self.out[other]
            if not (wave := self._new(wave) or self._new(list(self._challengers(leader)))):
                return
            yield wave

    def _challengers(self, leader: Explanation) -> Iterator[Explanation]:
        """Yield the next steps in making the best case against each of the leader's claims."""
        for claim in sorted(leader.claims):
            if (against := self.without(claim)) and (behind := self.behind(against)) >= CLOSE:
                for other in against.neighbours():
                    hopeless = behind >= _FAR and other.claims < against.claims
                    if claim not in other.claims and not hopeless:
                        yield other

    def _new(self, wave: list[Explanation]) -> list[Explanation]:
        distinct = dict.fromkeys(map(self.feasible, wave))
        return [other for other in distinct if other not in self.fits and other not in self.out]

    def _model(self, explanation: Explanation, covariates: Sequence[Covariates]) -> Model | str:
        """Build a candidate with the covariates that it takes, or say why it cannot be."""
        (kind, options), names = explanation.candidate, explanation.candidate.family.names
        blocks = [block for block in covariates if block.target == SHARED]
        blocks += [replace(block, target="scale2") for block in blocks if explanation.own_slopes]
        # Terms on a mechanism go with it, so that a model without it can be set against it.
        absent = {
            parameter.name
            for word in MECHANISMS.keys() - explanation.mechanisms
            for parameter in MECHANISMS[word].parameters
        }
        for block in covariates:
            targets = [name for name in names if block.target in (name, name.rstrip("12"))]
            if not (targets or block.target == SHARED or block.target.rstrip("12") in absent):
                return f"Not tried: it has no parameter {block.target!r} for the terms given."
            blocks += [replace(block, target=name) for name in targets]
        options = Structure.of(**options).options() if kind is DependentPair else options
        try:
            return self.reading.model(kind, options, blocks)
        except ValueError as error:
            return f"Not fitted: {error}"

    def _start(self, new: Explanation, model: Model, earlier: list[Explanation]) -> Array | None:
        """Return the parameters of the most similar earlier fit, for a model that is slow to fit.

        That fit has a load too, so the several starts that a load needs have been tried.
        """
        problem, layout = model._problem, model._layout
        similar = [
            other
            for other in earlier
            if "load" in other.mechanisms
            and other.candidate.model is DependentPair
            and (other.baseline, other.identical) == (new.baseline, new.identical)
            and not new.standby
            and self.fits[other]._fit.optimum.converged
        ]
        if not (similar and layout.family.typical.uses_integrals and problem.seen.has_intervals):
            return None

        def distance(other: Explanation) -> tuple[int, float]:
            return len(other.claims ^ new.claims) + (other.ages != new.ages), self.behind(other)

        fit = self.fits[min(similar, key=distance)]._fit
        known = dict(zip(fit.layout.names, fit.optimum.theta, strict=True))
        theta = np.array([known.get(name, np.nan) for name in layout.names])
        return layout.natural(layout.linear(np.where(np.isfinite(theta), theta, problem.start())))

    def run(self, covariates: Sequence[Covariates], n_jobs: int | None) -> None:
        """Fill `fits` and `out`."""
        from joblib import Parallel, delayed, effective_n_jobs

        self._check_targets(covariates)
        stems = {block.target.rstrip("12") for block in covariates}
        self.has_slopes = SHARED in stems and "scale" not in stems
        own_terms = bool(stems & {"scale", "shape", "sigma", "fail_to_start", *MECHANISMS})
        step = 2 * max(effective_n_jobs(n_jobs), 1) - 1  # a few at a time, for the sake of the bar
        with progress(None, "models fitted") as bar, Parallel(n_jobs) as parallel:
            for wave in self._waves(own_terms):
                best_aic = min((fit.aic for fit in self.fits.values()), default=np.inf)
                earlier = list(self.fits)  # not this wave's, which depend on the number of workers
                self.out |= {new: why for new in self._new(wave) if (why := self._obstacle(new))}
                while batch := self._new(wave)[:step]:
                    models = self._settled({new: self._model(new, covariates) for new in batch})
                    jobs = (
                        delayed(_fitted)(
                            model, new.constraints, self._start(new, model, earlier), best_aic
                        )
                        for new, model in models.items()
                    )
                    self.fits |= self._settled(dict(zip(models, parallel(jobs), strict=True)))
                    bar.update(len(batch))
        self._drop_imitations()

    def _drop_imitations(self) -> None:
        """Leave out the loaded models where a standby pair does about as well without a load.

        With a rate of 0 while both work, they are that pair but for the backup's clock. They
        also have a rate that nothing determines, which would leave the system without a bound.
        """
        if self.behind(self.best(lambda one: bool(one.standby))) < _IMITATES:
            for loaded in [one for one in self.fits if "load" in one.mechanisms]:
                del self.fits[loaded]
                self.out[loaded] = _IMITATION

    def _settled(self, outcomes: dict[Explanation, Any]) -> dict[Explanation, Any]:
        """Put the outcomes that are reasons into `out`, and return the others."""
        self.out |= {key: why for key, why in outcomes.items() if isinstance(why, str)}
        return {key: outcome for key, outcome in outcomes.items() if key not in self.out}
