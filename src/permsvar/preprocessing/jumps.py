"""Finding large jumps in each column, and which of them are spikes: values that jump out and straight back."""

from typing import NamedTuple

import numpy as np

from permsvar.series.series import CHUNK_VALUES, Series

#: A spike lasts at most this many rows.
MAX_WIDTH = 3
#: After a spike the column is back where it was, to within this share of the jump.
RETURN_TOLERANCE = 0.35


class Jumps(NamedTuple):
    """One entry for each jump, sorted by column and then by row."""

    #: The first row at the new value.
    rows: np.ndarray
    columns: np.ndarray
    #: |x_t − x_(t−1)|
    sizes: np.ndarray
    #: The rows that a spike lasts, or 0 for a jump that is not undone.
    widths: np.ndarray

    def take(self, which: np.ndarray) -> "Jumps":
        """Return the jumps that a mask or an array of indices selects."""
        return Jumps(*(field[which] for field in self))


def find_jumps(series: Series, limits: np.ndarray) -> Jumps:
    """Return the jumps over each column's limit, in one pass over the series."""
    length = max(CHUNK_VALUES // series.n_vars, 64)
    chunks = [
        _jumps_between(series, start, min(start + length, series.n_rows), limits)
        for start in range(0, series.n_rows, length)
    ]
    jumps = Jumps(*(np.concatenate(field) for field in zip(*chunks, strict=True)))
    jumps = jumps.take(np.lexsort((jumps.rows, jumps.columns)))
    jumps = jumps.take(_is_distinct(jumps, series.breaks))
    return jumps._replace(widths=np.minimum(jumps.widths, series.n_rows - jumps.rows))


def _jumps_between(series: Series, start: int, stop: int, limits: np.ndarray) -> Jumps:
    margin = MAX_WIDTH + 1
    first = max(start - margin, 0)
    last = min(stop + margin, series.n_rows)
    values = series.read(first, last)
    largest_steps = np.fmax.reduce(np.abs(np.diff(values, axis=0)), axis=0)
    columns = np.flatnonzero(largest_steps > limits)
    limits = limits[columns]

    # A mirror fills the margins at the series' ends, so that its first and last rows have neighbours on both sides.
    mirrored = (margin - (start - first), margin - (last - stop))
    values = np.pad(values[:, columns], (mirrored, (0, 0)), mode="reflect")
    is_jump = np.abs(np.diff(values, axis=0))[margin - 1 : -margin] > limits
    rows, places = np.nonzero(is_jump)
    paths = values[rows[:, None] + margin + np.arange(-1, margin), places[:, None]]
    sizes = np.abs(paths[:, 1] - paths[:, 0])
    return Jumps(rows + start, columns[places], sizes, _spike_widths(paths, limits[places]))


def _spike_widths(paths: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Return the fewest rows after which each jump is undone, or 0. `paths` is (jump, row), from the row before it."""
    widths = np.zeros(len(paths), int)
    before = paths[:, 0]
    for width in range(MAX_WIDTH, 0, -1):
        during = paths[:, 1 : width + 1]
        after = paths[:, width + 1]
        distances = np.minimum(np.abs(during - before[:, None]), np.abs(during - after[:, None]))
        height = distances.min(axis=1)
        has_returned = np.abs(after - before) < RETURN_TOLERANCE * height
        widths[(height > limits) & has_returned] = width
    return widths


def _is_distinct(jumps: Jumps, breaks: tuple[int, ...]) -> np.ndarray:
    """Return which jumps are events of their own. The start of a recording is none, nor is the way back of a spike."""
    rows, columns, _, widths = jumps
    is_spike = widths > 0
    distinct = is_spike | ~np.isin(rows, np.array(breaks, int))
    # In the mirror, the first row looks like a spike beside a spike in the second.
    spikes_in_second_row = columns[(rows == 1) & is_spike]
    distinct[(rows == 0) & np.isin(columns, spikes_in_second_row)] = False

    column = return_row = -1  # of the latest spike
    for index in np.flatnonzero(is_spike & distinct):
        if columns[index] == column and rows[index] <= return_row:
            continue
        column = columns[index]
        return_row = rows[index] + widths[index]
        following = slice(index + 1, index + 1 + MAX_WIDTH)
        distinct[following] &= (columns[following] != column) | (rows[following] > return_row)
    return distinct
