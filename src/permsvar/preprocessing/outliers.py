"""Gross outliers: a few lone values that jump out of a column and straight back, with no sign of them elsewhere."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import stdtrit

from permsvar.core.words import counted, listing
from permsvar.series.clock import spell_row
from permsvar.series.derived import derive
from permsvar.series.series import CHUNK_VALUES, Series

#: An outlier jumps by this many times its column's usual large step, the 95% quantile, and lasts at most this long.
FAR, WIDEST = 3.0, 3
#: In a column with bursts of its own, it must also be this many times the largest of those.
OUT_OF_FAMILY = 3.0
#: A column has bursts if its large step is over this many times its median one. The Gaussian's is 2.9.
BURSTY = 4.0
#: An answer to a spike is at least this share of its size.
ECHO = 0.2
#: This many spikes can show a smaller answer.
SEVERAL = 5
#: A lone value is back where it was, to within this share of its jump.
RETURNED = 0.35
#: The fewest columns that make a whole row a glitch.
GLITCHED = 4
SAMPLE_ROWS = 4000


def without_outliers(series: Series, far: float | None = None) -> tuple[Series, tuple[str, ...]]:
    """Return the series with its outliers missing, and a note. With a `far` of the user's, size alone decides."""
    typical, large = _steps(series)
    rows, columns, sizes, widths = _jumps(series, (far or FAR) * large)
    flagged, sizes = np.zeros(len(rows), bool), sizes / large[columns]
    head = cache(lambda: series.read(0, min(series.n_rows, CHUNK_VALUES // series.n_vars)))
    for column in np.unique(columns[widths > 0]):
        mine = columns == column
        lone = mine & (widths > 0)
        if far is None:
            if large[column] > BURSTY * typical[column]:
                lone &= sizes >= _out_of_family(sizes[lone], sizes[mine & ~lone].max(initial=FAR))
            others = ~mine & (sizes > ECHO * sizes[lone].min(initial=np.inf))
            if not lone.any() or _echoed(rows[lone], rows[others], columns[others], widths[others] > 0):
                continue
            if _answered(head, rows[lone], column):
                continue
        flagged |= lone
    # In a row that is bad in several columns, any lone value is.
    flagged |= (widths > 0) & (np.bincount(rows[flagged], minlength=series.n_rows)[rows] >= 2)
    cells = [(rows[i] + k, columns[i]) for i in np.flatnonzero(flagged) for k in range(widths[i])]
    return _blanked(series, np.array(sorted(cells)))


def without_glitches(series: Series, probes: Series) -> tuple[Series, tuple[str, ...]]:
    """Leave out the few rows in which most columns jump and return. In a calm spell these hide below the wild ones."""
    values = probes.read()
    if probes.weights is None or probes.n_vars < GLITCHED:
        return series, ()
    steps, roots = np.abs(np.diff(values, axis=0)), np.sqrt(probes.weights[1:, None])
    large = np.quantile(np.nan_to_num((steps * roots)[:: -(-len(steps) // SAMPLE_ROWS)]), 0.95, axis=0)
    away = np.minimum(steps[:-1], steps[1:])
    lone = (away * roots[:-1] > FAR * large) & (np.abs(values[2:] - values[:-2]) < RETURNED * away) & (large > 0)
    rows = 1 + np.flatnonzero(lone.sum(axis=1) >= max(GLITCHED, 0.6 * probes.n_vars))
    if len(rows) > 3 + len(values) // 1000:  # then it is something that the system does
        return series, ()
    return _blanked(series, np.array([(row, v) for row in rows for v in range(series.n_vars)]))


def _blanked(series: Series, where: np.ndarray) -> tuple[Series, tuple[str, ...]]:
    """Return the series without the values at the sorted (row, column) places, and a note."""
    if not len(where):
        return series, ()

    def blanked(start: int, stop: int) -> np.ndarray:
        values, (first, last) = series.read(start, stop), np.searchsorted(where[:, 0], [start, stop])
        if first < last:
            values = values.copy()
            values[where[first:last, 0] - start, where[first:last, 1]] = np.nan
        return values

    names = listing((series.names[column] for column in np.unique(where[:, 1])), 5)
    places = listing((spell_row(series, row) for row in np.unique(where[:, 0])), 10)
    note = f"Left out {counted(len(where), 'gross outlier')} of {names}, at {places} (model.outliers)."
    return replace(series, values=derive(series, blanked)), (note,)


def rare_events(series: Series) -> tuple[str, ...]:
    """Return a note on the columns that take one value nearly always. Their other values are events, not outliers."""
    rows = series.read(0, min(series.n_rows, SAMPLE_ROWS))
    rare = np.flatnonzero((rows == np.median(rows[:201], axis=0)).mean(axis=0) > 0.95)
    names = listing((series.names[v] for v in rare), 5)
    return (f"Took the values of {names} as rare events: a few that coincide make no link.",) if len(rare) else ()


def _steps(series: Series) -> tuple[np.ndarray, np.ndarray]:
    """Return the median and the 95% quantile of each column's changes, not counting those of zero."""
    length = SAMPLE_ROWS // 8
    starts = np.linspace(0, series.n_rows - length, 8, dtype=int) if series.n_rows > SAMPLE_ROWS else [0]
    parts = [series.read(start, start + length if len(starts) > 1 else None) for start in starts]
    steps = np.abs(np.concatenate([np.diff(part, axis=0) for part in parts])).T.copy()
    steps[steps == 0] = np.nan
    steps.sort()  # NaN goes last
    count = (~np.isnan(steps)).sum(axis=1)
    typical, large = (steps[np.arange(len(steps)), (share * count).astype(int)] for share in (0.5, 0.95))
    return typical, np.where(count >= 20, large, np.inf)


def _jumps(series: Series, limit: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the row, column and size of each jump over `limit`, and the rows after which it is undone, or 0."""
    found, size = [], max(CHUNK_VALUES // series.n_vars, 64)
    breaks, pad = np.array(series.breaks, int), WIDEST + 1
    for start in range(0, series.n_rows, size):
        first, stop = max(start - pad, 0), min(start + size, series.n_rows)
        values = series.read(first, min(stop + pad, series.n_rows))
        steps = np.abs(np.diff(values, axis=0))
        wanted = np.flatnonzero(np.fmax.reduce(steps, axis=0) > limit)
        # A mirror gives the first and the last row a neighbour on both sides.
        ends = (pad - (start - first), pad - (first + len(values) - stop))
        values = np.pad(values[:, wanted], (ends, (0, 0)), mode="reflect")
        rows, places = np.nonzero(np.abs(np.diff(values, axis=0))[pad - 1 : -pad] > limit[wanted])
        near = values[rows[:, None] + pad + np.arange(-1, pad), places[:, None]]
        widths, sizes = np.zeros(len(rows), int), np.abs(near[:, 1] - near[:, 0])
        for width in range(WIDEST, 0, -1):
            before, after = near[:, :1], near[:, width + 1 : width + 2]
            away = np.minimum(np.abs(near[:, 1 : width + 1] - before), np.abs(near[:, 1 : width + 1] - after)).min(
                axis=1
            )
            widths[(away > limit[wanted[places]]) & (np.abs(after - before)[:, 0] < RETURNED * away)] = width
        found.append(np.column_stack([rows + start, wanted[places], sizes, widths]))
    jumps = np.concatenate(found)
    jumps = jumps[np.lexsort((jumps[:, 0], jumps[:, 1]))]
    rows, columns, widths = (jumps[:, part].astype(int) for part in (0, 1, 3))
    # The way back from a lone value is no jump of its own, and nor is the start of a recording.
    kept, until = ~np.isin(rows, breaks) | (widths > 0), (-1, -1)
    # In the mirror, the first row looks lone beside a lone second one.
    kept[(rows == 0) & np.isin(columns, columns[(rows == 1) & (widths > 0)])] = False
    for index in np.flatnonzero(widths * kept):
        if (columns[index], rows[index]) > until:
            until = (columns[index], rows[index] + widths[index])
            later = slice(index + 1, index + 1 + WIDEST)
            kept[later] &= (columns[later] != until[0]) | (rows[later] > until[1])
    widths = np.minimum(widths, series.n_rows - rows)
    return rows[kept], columns[kept], jumps[kept, 2], widths[kept]


def _out_of_family(sizes: np.ndarray, bursts: float) -> float:
    """Return the least size that stands clear of the column's bursts and of its other lone values."""
    ladder = np.append(bursts, np.sort(sizes[sizes > bursts]))
    return ladder[1:][ladder[1:] > OUT_OF_FAMILY * ladder[:-1]].min(initial=np.inf)


def _answered(head: Callable[[], np.ndarray], spikes: np.ndarray, column: int) -> bool:
    """Say whether some column follows the spikes too steadily for chance, however small its answer. Takes several."""
    if len(spikes) < SEVERAL or len(spikes := spikes[(spikes > 0) & (spikes < len(head()) - WIDEST)]) < SEVERAL:
        return False
    moves = np.nan_to_num(head()[spikes[:, None] + np.arange(WIDEST + 1)] - head()[spikes - 1, None])
    moves *= np.sign(moves[:, :1, column, None])
    # The rows in which a spike lasts may be bad in other columns too.
    moves[np.abs(moves[..., column]) > 0.5 * np.abs(moves[:, :1, column])] = 0.0
    moves = np.delete(moves[:, 1:], column, axis=2)
    limit = -stdtrit(len(spikes) - 1, 1e-4 / moves[0].size)
    return bool((np.abs(moves.mean(axis=0)) * np.sqrt(len(spikes) - 1) > limit * moves.std(axis=0)).any())


def _echoed(spikes: np.ndarray, rows: np.ndarray, columns: np.ndarray, lone: np.ndarray) -> bool:
    """Say whether some other column shows most of the spikes: just before or after them, or at once and for longer."""
    shown = [
        np.column_stack([columns, rows - delay])[np.isin(rows - delay, spikes) & (~lone | bool(delay))]
        for delay in range(-WIDEST, WIDEST + 1)
    ]
    return bool(2 * np.bincount(np.unique(np.concatenate(shown), axis=0)[:, 0], minlength=1).max() > len(spikes))
