"""What a method is given."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from permsvar.core.runtime import Runtime, T
from permsvar.problem.constraints import Constraints
from permsvar.series.fingerprint import content_id
from permsvar.series.gaps import GapPlan, plan_gaps
from permsvar.series.moments import Moments, compute_moments
from permsvar.series.scale import Scale
from permsvar.series.series import Series


@dataclass(frozen=True, eq=False)
class Problem:
    """A series on the model's scale, a lag, and what is known. It never holds the truth."""

    series: Series
    max_lag: int
    constraints: Constraints
    seed: int = 0
    runtime: Runtime = field(default_factory=Runtime)
    scale: Scale = field(default_factory=Scale)
    #: The series before `scale`'s transform and differences; None if they are the same.
    original: Series | None = None
    #: What was chosen or changed in posing it.
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, series: Series, max_lag: int, seed: int = 0) -> "Problem":
        """Return the problem with no knowledge and no change of scale."""
        return cls(series, max_lag, Constraints.free(series.n_vars, max_lag), seed)

    @cached_property
    def gaps(self) -> GapPlan:
        return self.shared("gaps", lambda: plan_gaps(self.series, self.max_lag))

    @property
    def filled(self) -> Series:
        """The series to take windows from. It has no NaN within `runs`."""
        return self.gaps.filled

    @property
    def runs(self) -> list[tuple[int, int]]:
        """The (start, stop) rows of `filled` within which windows lie."""
        return self.gaps.runs

    @property
    def n_windows(self) -> int:
        return sum(stop - start - self.max_lag for start, stop in self.runs)

    @cached_property
    def moments(self) -> Moments:
        return self.shared("moments", lambda: compute_moments(self.filled, self.runs, self.max_lag, self.runtime))

    @cached_property
    def content(self) -> str:
        """A short name for the series and the lag."""
        return f"{content_id(self.series)}-{self.max_lag}"

    def shared(self, name: str, compute: Callable[[], T]) -> T:
        """Return what depends on the series and the lag alone, from the runtime's cache if it is there."""
        return self.runtime.cached((name, self.series, self.max_lag), compute)
