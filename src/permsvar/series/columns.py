"""Each column on its own, in a sample of bounded size: what the tests of its kind and its values read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from permsvar.series.series import CHUNK_VALUES, Series

#: A longer series is judged on this many evenly spread stretches, which hold CHUNK_VALUES within these bounds on rows.
STRETCHES = 16
FEWEST_ROWS = 4096
MOST_ROWS = 65536
#: A slower column is judged on its new values, if it has this many. With fewer it is as good as a set point.
FEWEST_READINGS = 30


@dataclass(frozen=True, eq=False)
class Column:
    """The measured values of one column in the sample."""

    values: np.ndarray
    #: Each value's row in the series.
    rows: np.ndarray
    #: The stretch of the sample, within one recording, that each value lies in.
    stretch: np.ndarray
    #: How many values the whole series has.
    n_measured: float

    @cached_property
    def tally(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct values in ascending order, and the share of the rows at each."""
        levels, counts = np.unique(self.values, return_counts=True)
        return levels, counts / len(self.values)

    @cached_property
    def spells(self) -> tuple[np.ndarray, np.ndarray]:
        """The rank of the level, and the length, of each run of equal values."""
        return np.searchsorted(self.tally[0], self.values[self._spell_starts]), self.spell_lengths

    @property
    def spell_lengths(self) -> np.ndarray:
        return np.diff(self._spell_starts, append=len(self.values))

    @cached_property
    def _spell_starts(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.values, prepend=np.nan) != 0)

    def changes(self, span: int, order: int = 1) -> np.ndarray:
        """Return the differences of this order over `span` rows, within the stretches."""
        changes = self.values
        for _ in range(order):
            changes = changes[span:] - changes[:-span]
        return changes[self.stretch[order * span :] == self.stretch[: -order * span]]


def sample_columns(series: Series, columns: Sequence[int]) -> Iterator[tuple[int, Column]]:
    """Yield the index and the sample of each of these columns."""
    if not len(columns):
        return
    spans = _spans(series)
    rows = np.concatenate([np.arange(*span) for span in spans])
    parts = [series.read(*span) for span in spans]
    starts_anew = (np.diff(rows, prepend=0) > 1) | np.isin(rows, series.breaks)
    stretch = np.cumsum(starts_anew)

    width = max(CHUNK_VALUES // 16 // len(rows), 1)  # a block that is transposed in the processor's cache
    for first in range(0, len(columns), width):
        block = columns[first : first + width]
        table = np.concatenate([part[:, block] for part in parts]).T.copy()
        for index, values in zip(block, table, strict=True):
            is_measured = ~np.isnan(values)
            is_new = series.fresh.get(series.names[index])
            if is_new is not None and is_new.sum() >= FEWEST_READINGS:
                is_measured &= is_new[rows]
            kept = slice(None) if is_measured.all() else is_measured
            measured = values[kept]
            yield index, Column(measured, rows[kept], stretch[kept], series.n_rows * len(measured) / len(rows))


def quantile(values: np.ndarray, share: float) -> float:
    """Return the order statistic at this share of the values. On few values `np.quantile` takes ten times as long."""
    place = int(share * len(values))
    return float(np.partition(values, place)[place])


def _spans(series: Series) -> list[tuple[int, int]]:
    n_wanted = int(np.clip(CHUNK_VALUES // series.n_vars, FEWEST_ROWS, MOST_ROWS))
    if series.n_rows <= n_wanted:
        return [(0, series.n_rows)]
    length = n_wanted // STRETCHES
    starts = np.linspace(0, series.n_rows - length, STRETCHES, dtype=int).tolist()
    return [(start, start + length) for start in starts]
