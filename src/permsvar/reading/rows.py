"""Lazy views of a table. Cleaning composes them, so it works alike on an array and on a file too large to load."""

from collections.abc import Iterator, Sequence

import numpy as np

from permsvar.core.limits import require_memory
from permsvar.series.series import CHUNK_VALUES, LazyRows, Rows


def chunks(values: Rows) -> Iterator[tuple[int, np.ndarray]]:
    """Yield (first row, rows) in pieces of bounded size."""
    n_rows, width = values.shape
    size = max(CHUNK_VALUES // max(width, 1), 1)
    for start in range(0, n_rows, size):
        yield start, values[start : min(start + size, n_rows)]


def load(values: Rows, what: str = "The table") -> np.ndarray:
    """Return all rows as an array."""
    if isinstance(values, np.ndarray):
        return values
    require_memory(8 * values.shape[0] * values.shape[1], what, "Keep fewer rows or columns.")
    loaded = np.empty(values.shape)
    for start, rows in chunks(values):
        loaded[start : start + len(rows)] = rows
    return loaded


def _as_slice(index: np.ndarray) -> slice | None:
    consecutive = len(index) and index[0] >= 0 and (np.diff(index) == 1).all()
    return slice(int(index[0]), int(index[-1]) + 1) if consecutive else None


class _Columns(LazyRows):
    def __init__(self, source: Rows, index: np.ndarray) -> None:
        self.source, self.index, self.shape = source, index, (source.shape[0], len(index))

    def read(self, start: int, stop: int) -> np.ndarray:
        rows = self.source[start:stop]
        if part := _as_slice(self.index):
            return rows[:, part]
        rows = rows.take(self.index, axis=1).astype(np.float64, copy=False)
        rows[:, self.index < 0] = np.nan
        return rows


def pick_columns(source: Rows, columns: Sequence[int] | np.ndarray) -> Rows:
    """Return these columns, without a copy. Column -1 is all NaN."""
    index = np.asarray(columns, np.intp)
    part = _as_slice(index)
    if part == slice(0, source.shape[1]):
        return source
    return source[:, part] if part and isinstance(source, np.ndarray) else _Columns(source, index)


class _RowsAt(LazyRows):
    def __init__(self, source: Rows, index: np.ndarray) -> None:
        self.source, self.index, self.shape = source, index, (len(index), source.shape[1])

    def read(self, start: int, stop: int) -> np.ndarray:
        index = self.index[start:stop]
        if part := _as_slice(index):
            return self.source[part]
        rows, present = np.full((len(index), self.shape[1]), np.nan), index >= 0
        if present.any():
            first, last = int(index[present].min()), int(index.max())
            rows[present] = self.source[first : last + 1][index[present] - first]
        return rows


def pick_rows(source: Rows, index: np.ndarray) -> Rows:
    """Return these rows, without a copy unless they lie scattered over a file. Row -1 is all NaN."""
    part = _as_slice(index)
    if part == slice(0, source.shape[0]):
        return source
    if part and isinstance(source, np.ndarray):
        return source[part]
    if (np.diff(index[index >= 0]) < 0).any():
        source = load(source, "Sorting the rows")
    return _RowsAt(source, index)


class Stacked(LazyRows):
    """Tables with the same columns, one below the other."""

    def __init__(self, parts: Sequence[Rows]) -> None:
        self.parts = parts
        self.starts = np.cumsum([0, *(part.shape[0] for part in parts)]).tolist()
        self.shape = (self.starts[-1], parts[0].shape[1])

    def read(self, start: int, stop: int) -> np.ndarray:
        spans = zip(self.parts, self.starts, self.starts[1:], strict=False)
        return np.concatenate([part[max(start - a, 0) : stop - a] for part, a, b in spans if a < stop and b > start])


class Blanked(LazyRows):
    """A table with NaN in place of the given values, in all columns or in those given."""

    def __init__(self, source: Rows, markers: Sequence[float], columns: Sequence[int] | None = None) -> None:
        self.source, self.markers, self.shape = source, markers, source.shape
        self.where = columns is None or np.isin(np.arange(self.shape[1]), columns)

    def read(self, start: int, stop: int) -> np.ndarray:
        rows = self.source[start:stop]
        marked = (
            np.isin(rows, np.array(self.markers, rows.dtype if rows.dtype.kind == "f" else np.float64)) & self.where
        )
        return np.where(marked, np.nan, rows) if marked.any() else rows


def _short_gaps(
    rows: np.ndarray, breaks: np.ndarray, max_gap: int, spared: Sequence[int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the column, first row and length of each run of NaN that has values on both sides and may be filled."""
    missing = np.isnan(rows)
    patchy = np.setdiff1d(np.flatnonzero(missing.any(axis=0)), spared)
    column, edge = np.nonzero(np.diff(missing[:, patchy].T, axis=1, prepend=False, append=False))
    column, first, stop = patchy[column[::2]], edge[::2], edge[1::2]
    unbroken = np.searchsorted(breaks, first - 1, "right") == np.searchsorted(breaks, stop, "right")
    short = (stop - first <= max_gap) & (first > 0) & (stop < len(rows)) & unbroken
    return column[short], first[short], (stop - first)[short]


class Filled(LazyRows):
    """A table whose gaps of up to `max_gap` rows are interpolated linearly, but never across a break or in `spared`.

    The columns in `states` have nothing between their levels, so they keep the last one.
    """

    def __init__(
        self, source: Rows, breaks: Sequence[int], max_gap: int, spared: Sequence[int] = (), states: Sequence[int] = ()
    ) -> None:
        self.spared = spared
        self.states = states
        self.source, self.breaks, self.max_gap, self.shape = source, np.array(breaks, np.intp), max_gap, source.shape

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.read_and_count(start, stop)[0]

    def read_and_count(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows, and how many of their values were filled in each column."""
        offset = max(start - self.max_gap, 0)
        rows = self.source[offset : min(stop + self.max_gap, self.shape[0])]
        column, first, length = _short_gaps(rows, self.breaks - offset, self.max_gap, self.spared)
        place = np.arange(length.sum()) - np.repeat(np.cumsum(length) - length, length)  # within its gap
        column, first, length = (np.repeat(array, length) for array in (column, first, length))
        if len(column):
            rows = np.array(rows, np.float64)
            before, after = rows[first - 1, column], rows[first + length, column]
            after = np.where(np.isin(column, self.states), before, after)
            rows[first + place, column] = before + (after - before) * (place + 1) / (length + 1)
        row = offset + first + place
        filled = np.bincount(column[(row >= start) & (row < stop)], minlength=self.shape[1])
        return rows[start - offset : stop - offset], filled


class Beside(LazyRows):
    """A table with further columns on its right."""

    def __init__(self, left: Rows, right: np.ndarray) -> None:
        self.left = left
        self.right = right
        self.shape = (len(right), left.shape[1] + right.shape[1])

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.hstack([self.left[start:stop], self.right[start:stop]])
