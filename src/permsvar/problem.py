"""What a method is given."""

from dataclasses import dataclass, field
from functools import cached_property

from permsvar.constraints import Constraints
from permsvar.runtime import Runtime
from permsvar.series.moments import Moments, compute_moments
from permsvar.series.scale import Scale
from permsvar.series.series import Series
from permsvar.series.windows import stretches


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

    @classmethod
    def of(cls, series: Series, max_lag: int, seed: int = 0) -> "Problem":
        """Return the problem with no knowledge and no change of scale."""
        return cls(series, max_lag, Constraints.free(series.n_vars, max_lag), seed)

    @cached_property
    def filled(self) -> Series:
        """The series to take windows from. It has no NaN within `runs`."""
        return self.series

    @cached_property
    def runs(self) -> list[tuple[int, int]]:
        """The (start, stop) rows of `filled` within which windows lie."""
        return stretches(self.filled, self.max_lag)

    @cached_property
    def moments(self) -> Moments:
        return compute_moments(self.filled, self.runs, self.max_lag, self.runtime)
