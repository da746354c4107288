"""Everything that a fitted graph knows, as plain arrays. `CausalGraph` is its public face."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from permsvar.graph.selection import Selection
from permsvar.graph.view import View
from permsvar.series.coding import Coding
from permsvar.series.deterministic import DeterministicTerms
from permsvar.series.overview import Overview
from permsvar.series.scale import Scale

if TYPE_CHECKING:
    from permsvar.graph.mechanism import Mechanism

#: Half the width of a 95% normal interval, in standard errors.
Z95 = 1.959963984540054
#: How far back to look for a value that the last rows of a history lack.
LOOK_BACK = 500


class Edges(NamedTuple):
    """The selected edges as parallel arrays, sorted by effect, then lag, then cause."""

    effect: np.ndarray
    lag: np.ndarray
    cause: np.ndarray
    weight: np.ndarray

    def take(self, which: np.ndarray) -> "Edges":
        return Edges(*(column[which] for column in self))


class Diagnostic(NamedTuple):
    """The outcome of one check of the model's assumptions."""

    check: str
    passed: bool
    message: str


@dataclass(frozen=True, eq=False)
class Drivers:
    """Drivers that were not measured. They are numbered on from the variables, and are in no table of the graph."""

    #: Every edge out of a driver.
    edges: Edges
    intercept: np.ndarray
    noise: np.ndarray
    #: (row, driver, row, variable): the drivers' last rows as a linear function of the variables', oldest first.
    recall: np.ndarray
    recall_offset: np.ndarray
    #: (driver, variable): the share of each variable's surprises that each driver explains.
    shares: np.ndarray
    #: (driver, point): each one's course over the series, for drawing.
    course: np.ndarray


@dataclass(frozen=True, eq=False)
class Model:
    """A system of equations, one for each column. A column is a variable, or the indicator of a category's level.

    Names and indices are those of the columns, and vectors are on the model's scale, unless a comment says otherwise.
    """

    names: tuple[str, ...]
    method: str
    max_lag: int
    n_windows: int
    scale: Scale
    edges: Edges
    #: One entry per edge.
    undecided: np.ndarray
    #: (effect, cause).
    scores: np.ndarray
    order: np.ndarray
    intercept: np.ndarray
    #: Standard deviations of the residuals and of the variables.
    noise: np.ndarray
    spread: np.ndarray
    #: Data units per unit of the transformed variable, near its median.
    slope: np.ndarray
    #: The last rows in the data's units, oldest first.
    history: np.ndarray
    #: One entry per edge.
    stability: np.ndarray | None = None
    #: Each effect's covariance matrix of its edges, flattened and joined.
    covariances: np.ndarray | None = None
    mechanism: Mapping[str, np.ndarray] | None = None
    step_seconds: float | None = None
    #: By variable.
    coordinates: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    diagnostics: tuple[Diagnostic, ...] = ()
    #: What was taken out before the fit. Forecasts put it back.
    background: DeterministicTerms | None = None
    drivers: Drivers | None = None
    #: (effect, cause).
    probabilities: np.ndarray | None = None
    #: The data at a glance, by variable, for the report.
    overview: Overview | None = None
    #: (effect, cause), symmetric: the chance of a link in either direction.
    either_way: np.ndarray | None = None
    #: None if each column is a variable of unknown kind. Read it through `variables`.
    coding: Coding | None = None
    #: The columns' means. A file of format 1 or 2 has none.
    center: np.ndarray | None = None
    #: None if the edges were all given, or if the method gives no covariances.
    selection: Selection | None = None
    #: The reading options that the user gave, with which any later table is read too.
    read_options: Mapping[str, Any] = field(default_factory=dict)
    #: Where the checks failed, by kind: rows of (size, column, other column, lag), the largest first. For the kind
    #: "change" the last is the row of the change. Empty before graph format 3.
    violations: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def n_vars(self) -> int:
        return len(self.names)

    @cached_property
    def variables(self) -> Coding:
        """The user's variables, and which columns are theirs."""
        return self.coding or Coding(self.names)

    @cached_property
    def view(self) -> View:
        """The edges, the order and the pairs' probabilities by variable. Every table and picture reads this."""
        return View.of(self)

    def covariance_blocks(self) -> list[np.ndarray] | None:
        """Return each effect's covariance matrix, or None if the method gave none."""
        if self.covariances is None:
            return None
        sizes = np.bincount(self.edges.effect, minlength=self.n_vars)
        parts = np.split(self.covariances, np.cumsum(sizes**2)[:-1])
        return [part.reshape(size, size) for part, size in zip(parts, sizes, strict=True)]


def open_mechanism(arrays: Mapping[str, np.ndarray]) -> "Mechanism":
    """Return the nonlinear model that the arrays describe."""
    from permsvar.graph.mechanism import Mechanism

    return Mechanism(dict(arrays))


def history_length(max_lag: int, scale: Scale) -> int:
    """Return the number of past steps that a forecast starts from."""
    return max(max_lag + scale.lost_rows, 1)
