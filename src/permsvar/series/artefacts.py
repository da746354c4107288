"""Values that stand in a table as if they were measured: the spells of a stuck sensor, and interpolated rows."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from permsvar.series.columns import Column, quantile, sample_columns
from permsvar.series.kinds import STEPWISE, kind_of
from permsvar.series.series import LazyRows, Rows, Series
from permsvar.series.windows import true_runs

#: Something is no chance if it is this many times what the rest of its column leads one to expect.
BEYOND_CHANCE = 10
#: A bend is sharp if it is this many times what rounding can make.
SHARP = 5
#: A slope that this share of the straight stretches have is a rate of the system's own, as in a tank or on a ramp.
RECURRING_SHARE = 0.15


class WithoutArtefacts(LazyRows):
    """A table with NaN in the `stuck` (start, stop) spells, and where a column bends by its `tolerances` at most."""

    def __init__(self, source: Rows, stuck: dict[int, np.ndarray], tolerances: dict[int, float]) -> None:
        self.source = source
        self.stuck = stuck
        self.tolerances = tolerances
        self.shape = source.shape

    def read(self, start: int, stop: int) -> np.ndarray:
        first = max(start - 1, 0)
        rows = np.array(self.source[first : min(stop + 1, self.shape[0])], np.float64)
        for column, tolerance in self.tolerances.items():
            steps = np.diff(rows[:, column])
            is_flat = (steps[1:] == 0) & (steps[:-1] == 0)
            rows[1:-1, column][(np.abs(np.diff(steps)) <= tolerance) & ~is_flat] = np.nan
        for column, spells in self.stuck.items():
            for low, high in np.maximum(spells - first, 0):
                rows[low:high, column] = np.nan
        return rows[start - first : stop - first]


def find_artefacts(series: Series, columns: Sequence[int]) -> WithoutArtefacts:
    """Look for both in these columns. States, events and set points have neither."""
    tolerances = {}
    longest_ordinary = {}
    for index, column in sample_columns(series, columns):
        if len(column.tally[0]) < BEYOND_CHANCE:
            continue
        if (tolerance := _interpolation_tolerance(column)) and series.kinds.get(series.names[index]) != "store":
            tolerances[index] = tolerance
        longest_ordinary[index] = BEYOND_CHANCE * quantile(column.spell_lengths, 0.95)

    spells = _long_spells(series, longest_ordinary)
    stuck = {}
    for index, column in sample_columns(series, sorted({*spells, *tolerances})):
        kind = series.kinds.get(series.names[index]) or kind_of(column)
        if kind in STEPWISE:
            tolerances.pop(index, None)
        elif index in spells and len(found := _stuck_among(series, index, column, spells[index], kind == "store")):
            stuck[index] = found
    return WithoutArtefacts(series.values, stuck, tolerances)


def _interpolation_tolerance(column: Column) -> float | None:
    """Return the bend that rounding can make, if the column is partly drawn in straight lines between its values.

    A bend is the second difference. Those of a measurement have a smooth density, with no spike at 0.
    """
    # Rounding to a grid moves a second difference by up to two of its steps.
    tolerance = 2.5 * quantile(np.diff(column.tally[0]), 0.5)
    steps = np.diff(column.values)
    bends = np.abs(np.diff(steps))
    is_straight = bends <= tolerance
    n_sharp = np.count_nonzero(bends > SHARP * tolerance)
    n_slight = len(bends) - np.count_nonzero(is_straight) - n_sharp
    n_needed = BEYOND_CHANCE * (1 + n_slight / (SHARP - 1))
    if np.count_nonzero(is_straight) < n_needed or n_sharp < max(n_slight, BEYOND_CHANCE):
        return None

    # A stretch that is flat to within the tolerance is a rest or a calm spell.
    starts, stops = true_runs(is_straight).T
    rises = np.abs(column.values[stops + 1] - column.values[starts])
    is_sloping = is_straight.copy()
    is_sloping[is_straight] = np.repeat(rises > 2 * tolerance, stops - starts)
    slopes = np.sort(steps[starts])
    n_alike = np.searchsorted(slopes, slopes + tolerance, "right") - np.arange(len(slopes))
    if is_sloping.sum() < n_needed or n_alike.max() > max(RECURRING_SHARE * len(slopes), 2):
        return None
    # Unrounded lines are far straighter than that, and no measured value need be lost with them.
    error = quantile(bends[is_sloping], 0.9) + np.spacing(np.abs(column.values).max())
    return min(tolerance, SHARP * error)


def _long_spells(series: Series, limits: dict[int, float]) -> dict[int, np.ndarray]:
    """Return the (start, stop) of each run of rows that repeat the one before, if it is over its column's limit."""
    edges: dict[int, list[np.ndarray]] = {}
    previous = np.full(series.n_vars, np.nan)
    for start, rows in series.chunks() if limits else ():
        repeats = np.vstack([rows[0] == previous, rows[1:] == rows[:-1]])
        previous = rows[-1]
        # A long run reaches an end of the chunk, or fills one of its blocks.
        size = BEYOND_CHANCE // 2
        blocks = repeats[: len(rows) // size * size].reshape(-1, size, series.n_vars)
        may_have_one = repeats[0] | repeats[-1] | blocks.all(axis=1).any(axis=0)
        columns = [index for index in np.flatnonzero(may_have_one).tolist() if index in limits]
        for index, mask in zip(columns, repeats[:, columns].T.copy(), strict=True):
            runs = true_runs(mask)
            may_be_long = (runs[:, 1] - runs[:, 0] > limits[index]) | (runs[:, 0] == 0) | (runs[:, 1] == len(rows))
            edges.setdefault(index, []).append(start + runs[may_be_long].ravel())

    spells = {}
    for index, parts in edges.items():
        # A run that goes on into the next chunk leaves the same edge twice.
        places, counts = np.unique(np.concatenate(parts), return_counts=True)
        runs = places[counts == 1].reshape(-1, 2)
        if (is_long := runs[:, 1] - runs[:, 0] > limits[index]).any():
            spells[index] = runs[is_long]
    return spells


def _stuck_among(series: Series, index: int, column: Column, spells: np.ndarray, is_store: bool) -> np.ndarray:
    """Return the spells in which the sensor stood still, and not the quantity.

    A quantity rests at zero, at a limit, or at a level that it comes back to. A store rests anywhere, and then moves on
    at its usual rate, whereas its stuck sensor catches up with a jump.
    """
    # The last value of each spell, and the next if there is one.
    ends = [series.read(stop - 1, min(stop + 1, series.n_rows))[[0, -1], index] for stop in spells[:, 1]]
    held, resumed = np.transpose(ends)
    visits = Counter(held.tolist())
    levels = column.tally[0]
    is_stuck = np.array([visits[level] == 1 for level in held]) & (held != 0) & (held > levels[0]) & (held < levels[-1])
    if is_store:
        steps = np.abs(np.diff(column.values))
        is_stuck &= np.abs(resumed - held) > 2 * quantile(steps[steps > 0], 0.9)
    return spells[is_stuck]
