"""A clean multivariate series: what every reader returns and every method takes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

#: Values that one pass over a series holds at a time.
CHUNK_VALUES = 1 << 22


class Origin(IntEnum):
    """Where a value comes from."""

    MEASURED = 0
    #: A short gap that the reader filled.
    FILLED = 1
    #: A censored cell. The reader gives its limit.
    BELOW_LIMIT = 2
    ABOVE_LIMIT = 3
    #: A long gap that preprocessing filled with draws. Like NaN, it enters no weight.
    DRAWN = 4


class Rows(Protocol):
    """A (rows, variables) table that gives consecutive rows on request: an array, or a file too large to load."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: slice, /) -> np.ndarray: ...


class LazyRows:
    """A `Rows` that computes each range of rows on request."""

    shape: tuple[int, ...]

    def __getitem__(self, rows: slice, /) -> np.ndarray:
        start, stop, step = rows.indices(self.shape[0])
        if step != 1:
            raise IndexError("only consecutive rows can be read")
        return self.read(start, stop) if stop > start else np.empty((0, self.shape[1]))

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return at least one row. The result may be a view: do not write to it."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Series:
    """Evenly spaced rows of numeric variables, none constant and none a multiple of another.

    Short gaps are filled already. NaN marks a long gap, and there are no infinities.
    """

    values: Rows
    names: tuple[str, ...]
    #: Rows at which a new recording starts, or at which time jumps. No window crosses one.
    breaks: tuple[int, ...] = ()
    #: One sentence for each thing that was dropped, filled or changed on the way here.
    notes: tuple[str, ...] = ()
    step_seconds: float | None = None
    #: (latitude, longitude) by name, for drawing only.
    coordinates: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    #: Each row's date and time, in seconds from 1970, if the data has dates.
    times: np.ndarray | None = None
    #: The share of each variable's rows that the reader filled, by name.
    filled: Mapping[str, float] = field(default_factory=dict)
    #: For each column that was measured less often, by name: whether a row has a new value or the last one again.
    fresh: Mapping[str, np.ndarray] = field(default_factory=dict)
    #: How much the window that ends at each row counts, 1 on average. None counts all alike.
    weights: np.ndarray | None = None
    #: The kinds of column that are settled, by name. See `column_kinds`.
    kinds: Mapping[str, str] = field(default_factory=dict)
    #: For each category that was written in words, by name: the word behind each of the codes 0, 1, …
    labels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    #: The columns that look smoothed, by a filter that may have read later rows. Their directions are in doubt.
    smoothed: tuple[str, ...] = ()
    #: The `Origin` of each row's value, by name, for the columns in which many were not measured.
    origins: Mapping[str, np.ndarray] = field(default_factory=dict)
    #: For each row, 0 if it serves as a lag only. The rows that a fit explains have 1, or 2 in a second period.
    selection: np.ndarray | None = None
    #: The reading options that differ from the defaults. A graph reads later tables with them.
    read_options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def n_rows(self) -> int:
        return self.values.shape[0]

    @property
    def n_vars(self) -> int:
        return len(self.names)

    @property
    def recordings(self) -> list[tuple[int, int]]:
        """The (start, stop) rows of each unbroken stretch."""
        return list(pairwise((0, *self.breaks, self.n_rows)))

    def read(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Return rows as float64. The result may be a view: do not write to it."""
        return np.asarray(self.values[start : self.n_rows if stop is None else stop], dtype=np.float64)

    def read_measured(self, start: int, stop: int) -> np.ndarray:
        """Return rows as `read` does, but with NaN again in the long gaps that hold draws."""
        rows = self.read(start, stop)
        if not self.origins:
            return rows
        rows = rows.copy()
        for column, name in enumerate(self.names):
            if name in self.origins:
                rows[self.origins[name][start:stop] == Origin.DRAWN, column] = np.nan
        return rows

    def selected(self, start: int, rows: np.ndarray) -> np.ndarray:
        """Keep those of the rows from `start` on that a fit explains."""
        return rows if self.selection is None else rows[self.selection[start : start + len(rows)] > 0]

    def chunks(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yield (first row, float64 rows) in pieces of bounded size."""
        size = max(CHUNK_VALUES // self.n_vars, 1)
        for start in range(0, self.n_rows, size):
            yield start, self.read(start, min(start + size, self.n_rows))
