"""What a method is given."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from permsvar.core.pairs import PairArray
from permsvar.core.runtime import Runtime, T
from permsvar.problem.constraints import Constraints
from permsvar.problem.imputations import Imputations
from permsvar.series.coding import Coding
from permsvar.series.deterministic import DeterministicTerms
from permsvar.series.fingerprint import content_id
from permsvar.series.gaps import GapPlan, plan_gaps
from permsvar.series.kinds import STEPWISE, column_kinds
from permsvar.series.local_moments import compute_local_moments
from permsvar.series.moments import Moments, compute_moments, moments_by_difference
from permsvar.series.scale import Scale
from permsvar.series.series import Series
from permsvar.series.windows import other_runs


class ChangePoint(NamedTuple):
    """A weight that is `before` until `row`, and then `after`."""

    effect: int
    cause: int
    lag: int
    row: int
    before: float
    after: float
    #: Whether both are clear, and of opposite signs.
    reverses: bool
    #: The likelihood-ratio statistic of the two weights, against none.
    gain: float


@dataclass(frozen=True, eq=False)
class Problem:
    """What a method is given: a series on the model's scale, a lag, and what is known. It never holds the truth.

    A run makes it. To call a method by hand, make one with `Problem.of`.

    Attributes
    ----------
    series : Series
        The rows after resampling, the transform and differencing.
    max_lag : int
        The longest delay of an effect, in rows.
    constraints : Constraints
        The arrays `allowed`, `required` and `sign`, indexed (lag, effect, cause).
    seed : int
        The seed of the method's random choices.

    Examples
    --------
    >>> from permsvar.simulation.svar import simulate_svar
    >>> problem = Problem.of(simulate_svar(n_vars=4, n_rows=100).series, max_lag=2)
    >>> problem.constraints.allowed.shape
    (3, 4, 4)
    """

    series: Series
    max_lag: int
    constraints: Constraints
    seed: int = 0
    runtime: Runtime = field(default_factory=Runtime)
    scale: Scale = field(default_factory=Scale)
    #: The series in the data's units, with nothing taken out or added; None if they are the same.
    original: Series | None = None
    #: What was chosen or changed in posing it.
    notes: tuple[str, ...] = ()
    #: Lags that stand alone beyond the near ones, up to `max_lag`. The lags between are in no array: see `lags`.
    lone_lags: tuple[int, ...] = ()
    #: What was taken out of `series`.
    deterministic: DeterministicTerms | None = None
    #: The last columns of `series` that stand for drivers which were not measured.
    n_factors: int = 0
    change_points: tuple[ChangePoint, ...] = ()
    #: Other draws of the drivers, if there are any.
    imputations: Imputations | None = None
    #: `Series.fresh` by column, for the variables whose equations are to hold in those rows alone.
    observed_mask: dict[int, np.ndarray] = field(default_factory=dict)
    #: The only stretches of rows to take windows from, where the time is split for validation.
    only_runs: tuple[tuple[int, int], ...] | None = None
    #: None if each measured column is a variable. Read it through `variables`.
    coding: Coding | None = None
    #: What was computed from the rows. A copy by `dataclasses.replace` shares it.
    _computed: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, series: Series, max_lag: int, seed: int = 0) -> "Problem":
        """Return the problem with no knowledge and no change of scale."""
        return cls(series, max_lag, Constraints.free(series.n_vars, max_lag), seed)

    @cached_property
    def lags(self) -> np.ndarray:
        """The lag of each place along the lag axis of constraints, moments, windows and an `Estimate`."""
        return np.array([*range(len(self.constraints.allowed) - len(self.lone_lags)), *self.lone_lags])

    @property
    def is_screened(self) -> bool:
        """Whether only some pairs are candidates. Arrays over pairs are then `PairArray`s, and the moments local."""
        return isinstance(self.constraints.allowed, PairArray)

    @cached_property
    def variables(self) -> Coding:
        """The user's variables, and which of the columns of `series` are theirs."""
        return self.coding or Coding(self.series.names[: self.series.n_vars - self.n_factors])

    @cached_property
    def kinds(self) -> tuple[str, ...]:
        """Each column's kind before any transform. An indicator is a switch, and a latent factor a measurement."""
        n_measured = self.series.n_vars - self.n_factors
        return (*column_kinds(self.original or self.series)[:n_measured], *["measurement"] * self.n_factors)

    @cached_property
    def own_past(self) -> np.ndarray:
        """The (effect, cause) pairs of columns whose lagged edges are no links, and that have no same-step edge.

        They are a column with itself, the indicators of one category, and the columns of one whole.
        """
        own = np.eye(self.series.n_vars, dtype=bool)
        if self.coding is not None:
            group = self.coding.group
            own[: len(group), : len(group)] = group[:, None] == group
        return own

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
        return self.gaps.runs if self.only_runs is None else list(self.only_runs)

    @cached_property
    def n_windows(self) -> int:
        return sum(stop - start - self.max_lag for start, stop in self.runs)

    @property
    def nuisance_df(self) -> int:
        """The degrees of freedom that the background took of each variable."""
        return 0 if self.deterministic is None else len(self.deterministic.weights)

    @cached_property
    def moments(self) -> Moments:
        if self.is_screened:
            allowed = np.any(self.constraints.allowed, axis=0)
            np.fill_diagonal(allowed, True)
            candidates = [np.flatnonzero(row) for row in allowed]
            arguments = (self.filled, self.runs, self.lags, candidates, self.runtime)
            return self.once("local moments", lambda: compute_local_moments(*arguments))
        return self.shared("moments", self._dense_moments)

    def _dense_moments(self) -> Moments:
        """Where the moments of all windows are known and these are most of them, take the others away."""
        whole = self._computed.get(replace(self, only_runs=None)._key("moments"))
        if whole is not None and whole.count / 2 < self.n_windows < whole.count:
            left_out = other_runs(self.gaps.runs, self.runs, self.max_lag)
            if moments := moments_by_difference(whole, self.filled, left_out, self.lags, self.runtime):
                return moments
        return compute_moments(self.filled, self.runs, self.lags, self.runtime)

    @cached_property
    def event_columns(self) -> tuple[int, ...]:
        """The columns that mostly stand still. Between their moves, `series` is background alone."""
        if self.deterministic is None or not self.deterministic.terms:
            return ()
        return tuple(column for column, kind in enumerate(self.kinds) if kind in STEPWISE)

    @cached_property
    def content(self) -> str:
        """A short name for the series and the lag."""
        return f"{content_id(self.series)}-{self.max_lag}"

    def shared(self, name: str, compute: Callable[[], T]) -> T:
        """Return what depends on the series and the lag alone, from the runtime's cache if it is there."""
        return self.once(name, lambda: self.runtime.cached(self._key(name), compute))

    def once(self, name: Hashable, compute: Callable[[], T]) -> T:
        """Return `compute()`, or what it gave for this problem before. No caller may write to that."""
        key = self._key(name)
        if key not in self._computed:
            self._computed[key] = compute()
        return self._computed[key]

    def _key(self, name: Hashable) -> Hashable:
        return (name, self.series, self.only_runs, *self.lags.tolist())
