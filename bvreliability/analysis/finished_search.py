"""What every analysis has, whatever its data: a finished search, and what was asked of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property

from bvreliability._util import Array
from bvreliability.analysis.groups import Group
from bvreliability.analysis.reading import Reading
from bvreliability.analysis.search import Search
from bvreliability.data.records import Records
from bvreliability.errors import silenced
from bvreliability.models.model import Model
from bvreliability.results.hypothesis_tests import GoodnessOfFit
from bvreliability.results.mle import Results


@dataclass(eq=False)
class FinishedSearch(ABC):
    """A subclass adds the verdict and the figures."""

    search: Search
    system: str
    times: Array
    levels: list[Group]
    seed: int
    n_jobs: int
    call: str
    #: What the data are called.
    source: str | None = None
    #: Turns the remedies in a message into those of the command line.
    reword: Callable[[str], str] = str
    fleet: Group = field(default_factory=lambda: Group(slice(None)))

    @property
    def reading(self) -> Reading:
        """How the data were read."""
        return self.search.reading

    @property
    def plain(self) -> Model:
        """A model that holds the data as they were given."""
        return self.reading.plain

    @property
    def records(self) -> Records:
        """The records as they were given."""
        return self.reading.problem.records

    @cached_property
    def rivals(self) -> list[Results]:
        """The fits that are about as good as the leading one, which comes first."""
        return [self.search.fits[rival] for rival in self.search.rivals]

    @property
    def best(self) -> Results:
        """The leading fit."""
        return self.rivals[0]

    @property
    def standby(self) -> str | None:
        """The component that waits as a backup, if the leading model has one."""
        backup = self.best._fit.layout.family.backup
        return None if backup is None else f"component{backup + 1}"

    @property
    def names(self) -> list[str]:
        """What the user calls the components, or else their columns."""
        return self.reading.components or list(self.plain._labels)

    @property
    def spare(self) -> list[Hashable]:
        """The columns that were not read."""
        frame = self.plain._sample.rows.source
        return [] if frame is None else [name for name in frame if name not in self.plain._used]

    @cached_property
    def possible_covariates(self) -> list[Hashable]:
        """Those of `spare` that vary, and are not a label for each row."""
        frame, names = self.plain._sample.rows.source, []
        for name in self.spare:
            assert frame is not None
            column = frame.loc[:, frame.columns == name].iloc[:, 0]
            values = column if column.dtype.kind in "fiub" else column.astype(str)
            if (count := values.nunique()) > 1 and (count < len(frame) or column.dtype.kind == "f"):
                names.append(name)
        return names

    @property
    def fits_badly(self) -> bool:
        """Whether the check of fit rejects the leader."""
        return not isinstance(self.fit_check, str) and self.fit_check.pvalue <= 0.05

    @property
    def is_cautioned(self) -> bool:
        """Whether something is known to be wrong, so that no confidence can be promised."""
        return self.fits_badly or bool(self.plain._notes)

    @cached_property
    def weibull(self) -> Results | None:
        """The best fit with Weibull lives."""
        best = self.search.best(lambda explanation: explanation.is_weibull)
        return None if best is None else self.search.fits[best]

    @cached_property
    def shapes(self) -> dict[str, tuple[float, float, float]]:
        """Its shapes, each with its 95% interval, by the digit that ends the name."""
        if (fit := self.weibull) is None:
            return {}
        names = [name for name in fit._fit.layout.base if name.startswith("shape")]
        with silenced():
            limits = fit.conf_int(cols=names)
        return {name[5:]: (fit.params[name], *limits.loc[name]) for name in names}

    @property
    @abstractmethod
    def fit_check(self) -> GoodnessOfFit | str:
        """The leader's goodness of fit, or why it cannot be judged."""

    @property
    def rough_limits(self) -> str | None:
        """Why the limits are rougher than usual, if they are."""
        return self.best._choice.note
