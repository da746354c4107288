"""Putting rows on an even time grid: sorting, merging repeats, opening short gaps and breaking at long ones."""

from dataclasses import dataclass, field

import numpy as np

from permsvar.core.errors import InputError
from permsvar.core.runtime import Observer
from permsvar.core.words import counted, hint, listing
from permsvar.reading.codes import without_codes
from permsvar.reading.options import ReadOptions
from permsvar.reading.rows import pick_rows
from permsvar.reading.tables.table import Table
from permsvar.reading.time.axis import MANY_REPEATS, Axis
from permsvar.reading.time.packets import spread_packets
from permsvar.reading.time.spacing import (
    business_days,
    given_step,
    irregular,
    is_seasonal,
    regular_pauses,
    spell_step,
    steps_between,
    stray_times,
    usual_step,
)
from permsvar.series.series import CHUNK_VALUES, LazyRows, Rows


@dataclass(frozen=True, eq=False)
class Grid:
    """Evenly spaced rows, not yet cleaned."""

    values: Rows
    names: list[str]
    breaks: list[int]
    step_seconds: float | None
    #: As in `Series`.
    times: np.ndarray | None = None
    #: The step in the time axis' own unit.
    step: float | None = None
    #: As in `Series`.
    labels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    #: The first row of each recording.
    starts: list[int] = field(default_factory=lambda: [0])
    #: As in `Series`.
    selection: np.ndarray | None = None
    #: Each row's position in the table, or −1 if it was inserted. None if the grid is of several tables.
    sources: np.ndarray | None = None


class _Means(LazyRows):
    """The means, over what is observed, of the runs of rows that begin at `starts`.

    `levels` counts the codes in each column that is a category. There a run takes its most frequent code.
    """

    def __init__(self, source: Rows, starts: np.ndarray, levels: dict[int, int]) -> None:
        self.levels = levels
        self.source, self.shape = source, (len(starts), source.shape[1])
        self.bounds = np.append(starts, source.shape[0])

    def read(self, start: int, stop: int) -> np.ndarray:
        bounds = self.bounds[start : stop + 1]
        if (bounds[-1] - bounds[0]) * self.shape[1] > 2 * CHUNK_VALUES and (middle := (start + stop) // 2) > start:
            return np.concatenate([self.read(start, middle), self.read(middle, stop)])
        rows = np.asarray(self.source[int(bounds[0]) : int(bounds[-1])], np.float64)
        starts = bounds[:-1] - bounds[0]
        if len(starts) == len(rows):
            return rows
        seen = np.isfinite(rows)
        counts = np.add.reduceat(seen, starts, dtype=np.int64)
        means = np.add.reduceat(np.where(seen, rows, 0), starts) / np.where(counts, counts, np.nan)
        for column, n_levels in self.levels.items():
            votes = np.add.reduceat(rows[:, [column]] == np.arange(n_levels), starts, dtype=np.int64)
            means[:, column] = np.where(counts[:, column], votes.argmax(axis=1), np.nan)
        return means


def _repeats_agree(table: Table, order: np.ndarray, repeats: np.ndarray) -> bool:
    """Whether rows that share a time are copies, judged on a sample."""
    sample = repeats[np.linspace(0, len(repeats) - 1, 20).astype(int)]
    pairs = [[table.values[row : row + 1] for row in order[place : place + 2].tolist()] for place in sample]
    return sum(np.array_equal(first, second, equal_nan=True) for first, second in pairs) > 0.8 * len(pairs)


def _sort(table: Table, axis: Axis, groups: np.ndarray, options: ReadOptions) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows that have a time, by recording and time, and each one's recording."""
    rows = np.flatnonzero(~np.isnan(axis.times))
    if len(rows) < max(table.n_rows / 2, 1):
        raise InputError(f"Most rows have no time in {axis.name}. To ignore it, give {hint('time_column', 'none')}.")
    if len(rows) < table.n_rows:
        table.notes.append(f"Dropped {counted(table.n_rows - len(rows), 'row')} with no readable time in {axis.name}.")
    rows = rows[np.argsort(groups[rows], kind="stable")]
    order = rows[np.lexsort((axis.times[rows], groups[rows]))]
    repeats = np.flatnonzero((np.diff(axis.times[order]) == 0) & (np.diff(groups[order]) == 0))
    if len(repeats) > 2 and not _repeats_agree(table, order, repeats):
        times, many = axis.times[rows], len(repeats) > MANY_REPEATS * len(rows)
        restarts = (np.diff(times) < 0) | (np.diff(groups[rows]) != 0)
        in_runs = 0 < restarts.sum() <= len(rows) / 5 and np.mean(np.diff(times) == 0) < MANY_REPEATS
        if in_runs and (many or (axis.origin is None and (times[1:][restarts] == times[0]).all())):
            table.notes.append(f"Time starts again {counted(restarts.sum(), 'time')}; took each start as a recording.")
            return rows, np.cumsum(np.append(False, restarts))
        if many and options.step is None:
            raise InputError(
                f"{counted(len(repeats), 'row')} of {len(rows):,} repeat a time in {axis.name} with other values. Name "
                f"the column that tells them apart with {hint('recording_column', 'NAME')}; or set step, to a length "
                "of time to average them or to 'rows' to take them as consecutive; or set time_column to 'none'."
            )
    if (order != rows).any():
        table.notes.append("Sorted the rows by time.")
    return order, groups[order]


def _check_same_step(distances: np.ndarray, owners: np.ndarray, step: float, axis: Axis) -> None:
    """Refuse recordings that were sampled at different rates, unless those hold few of the rows, as sparse ones do."""
    parts = [part for part in np.split(distances, np.flatnonzero(np.diff(owners)) + 1)[:1000] if len(part) >= 10]
    steps = np.array([usual_step(part) for part in parts])
    odd = np.maximum(steps / step, step / steps) > 1.4
    if parts and np.average(odd, weights=list(map(len, parts))) > 1 / 3:
        fine, coarse = spell_step(min(steps), axis), spell_step(max(steps), axis)
        raise InputError(f"The recordings have steps from {fine} to {coarse}. Give one with {hint('step', coarse)}.")


def _count_steps(
    times: np.ndarray, groups: np.ndarray, axis: Axis, options: ReadOptions, notes: list[str]
) -> tuple[np.ndarray, float]:
    """Return the steps from each sorted row to the next (0 between recordings), and the step."""
    distances = np.where(np.diff(groups) == 0, np.diff(times), 0)
    positive = distances[distances > 0]
    if not len(positive):
        raise InputError(
            f"There are too few times: {axis.name} never moves on. If the rows are consecutive all the same, give "
            f"{hint('time_column', 'none')}."
        )
    step = usual_step(positive)
    if options.step is not None:
        wanted = given_step(options.step, axis)
        # On the rows' own grid, jitter must not push a row into the step before.
        on_grid = np.mean(np.abs(positive / wanted - 1) < 0.3) > 0.8
        return np.diff(np.floor((times - times.min()) / wanted + 0.5 if on_grid else times / wanted + 1e-9)), wanted
    _check_same_step(positive, groups[1:][distances > 0], step, axis)
    if (weekdays := business_days(times, step, axis)) is not None:
        notes.append("No row falls on a weekend; took Monday as the step after Friday.")
        return np.diff(weekdays), step
    steps = steps_between(distances, step, axis)
    if np.mean(steps[distances > 0] > options.max_gap + 1) > 1 / 3 and not is_seasonal(positive, step):
        raise irregular(axis, positive)
    if np.mean(np.abs(positive / step - np.rint(positive / step)) > 0.01) > 0.05 and not (
        axis.origin is not None and step > 27 * 86400  # months differ in length
    ):
        notes.append(f"The times jitter; took the rows as {spell_step(step, axis)} apart.")
    return steps, step


def _dates(axis: Axis | None, rows: np.ndarray) -> np.ndarray | None:
    """Return the seconds from 1970 of the table's `rows`. Row -1, and one with no time, lies between its neighbours."""
    if axis is None or axis.origin is None:
        return None
    times = np.where(rows >= 0, axis.times[rows], np.nan)
    known = np.flatnonzero(~np.isnan(times))
    return np.interp(np.arange(len(rows)), known, times[known]) + axis.origin if len(known) else None


def _as_they_come(table: Table, axis: Axis | None, groups: np.ndarray) -> Grid:
    order, step = np.argsort(groups, kind="stable"), None
    if axis is not None and np.sum((moves := np.diff(axis.times[order])) < 0) > 4 * np.sum(moves > 0):
        order = np.lexsort((-np.arange(len(groups)), groups))
        table.notes.append("Reversed the rows, as the newest came first.")
    if axis is not None and axis.in_seconds and len(positive := (steps := np.diff(axis.times[order]))[steps > 0]):
        step = usual_step(positive)
    breaks = (np.flatnonzero(np.diff(groups[order])) + 1).tolist()
    values = pick_rows(table.values, order)
    return Grid(values, table.names, breaks, step, _dates(axis, order), starts=[0, *breaks], sources=order)


def place_rows(table: Table, axis: Axis | None, recordings: np.ndarray | None, options: ReadOptions) -> Grid:
    """Lay a table's rows on a grid. `recordings` numbers each row's recording."""
    groups = np.zeros(table.n_rows, np.int64) if recordings is None else recordings
    if axis is None and options.step not in (None, "rows"):
        raise InputError(f"step needs a column of times, and none was found. Give {hint('time_column', 'NAME')}.")
    if axis is None or table.n_rows < 2:
        return _as_they_come(table, axis, groups)
    averaged_over = 0 if options.step in (None, "rows") else given_step(options.step, axis)
    axis = spread_packets(table, axis, groups, 1.3 * averaged_over, trusted=options.step == "rows")
    if options.step == "rows":
        return _as_they_come(table, axis, groups)
    order, groups = _sort(table, axis, groups, options)
    if (stray := stray_times(axis.times[order], groups)).any():
        found = (f"{axis.spelt(row)} in data row {row + 1}" for row in order[stray])
        table.notes.append(
            f"Left out {counted(stray.sum(), 'row')} with a time far from the rest: {listing(found, 5)}."
        )
        order, groups = order[~stray], groups[~stray]
    steps, step = _count_steps(axis.times[order], groups, axis, options, table.notes)
    values, starts = pick_rows(table.values, order), np.diff(groups) != 0
    if (merged := (steps == 0) & ~starts).any():
        if table.names:  # a code must not be averaged in
            values = without_codes(values, table.names, options, table.notes, Observer())[0]
        levels = {index: len(table.labels[name]) for index, name in enumerate(table.names) if name in table.labels}
        values = _Means(values, np.flatnonzero(np.append(True, ~merged)), levels)
        table.notes.append(
            f"Averaged {counted(merged.sum(), 'row')} into the one before, as their times repeat or share a step of "
            f"{spell_step(step, axis)}."
        )
        order, steps, starts = order[np.append(True, ~merged)], steps[~merged], starts[~merged]
    jumps = (steps > options.max_gap + 1) & ~starts
    if options.max_gap == ReadOptions().max_gap:  # a night is no gap to fill, unless the user says so
        jumps |= regular_pauses(np.where(starts, 0, steps).astype(np.int64)) & ~starts
    places = np.append(0, np.where(jumps | starts, 1, steps).astype(np.int64).cumsum())
    index = np.full(places[-1] + 1, -1)
    index[places] = np.arange(len(places))
    if len(index) > len(places):
        table.notes.append(f"Inserted {counted(len(index) - len(places), 'row')} where time skips a few steps.")
    if jumps.any():
        table.notes.append(
            f"Time jumps {counted(jumps.sum(), 'time')}, by up to {int(steps[jumps].max()):,} steps; "
            "no window spans a jump."
        )
    sources = np.where(index >= 0, order[index], -1)
    breaks, dates = places[1:][jumps | starts].tolist(), _dates(axis, sources)
    seconds = step if axis.in_seconds else None
    firsts = [0, *places[1:][starts].tolist()]
    return Grid(pick_rows(values, index), table.names, breaks, seconds, dates, step, starts=firsts, sources=sources)
