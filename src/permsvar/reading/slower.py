"""Columns that were measured less often than the rest, such as quarterly figures in a monthly table.

Interpolation would show such a value before it was measured, and its causes would then seem to follow it. So each
value is held until the next. Averaging the other columns down would blur their delays, and with them the directions.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from permsvar.core.words import listing
from permsvar.reading.options import ReadOptions, keep_hint
from permsvar.reading.rows import chunks, pick_columns, pick_rows
from permsvar.reading.time.timeline import Grid
from permsvar.series.kinds import STATES, column_kinds
from permsvar.series.series import CHUNK_VALUES, LazyRows, Rows, Series

#: A column is slower if under this share of its values directly follow another.
MOST_ADJACENT = 0.25
#: The fewest changes that show a rhythm.
FEWEST_CHANGES = 8


@dataclass(frozen=True, eq=False)
class _Steps:
    """A column in which each of `levels` stands from its start to before its stop."""

    starts: np.ndarray
    stops: np.ndarray
    levels: np.ndarray


class _Held(LazyRows):
    def __init__(self, source: Rows, columns: dict[int, _Steps]) -> None:
        self.source, self.columns, self.shape = source, columns, source.shape

    def read(self, start: int, stop: int) -> np.ndarray:
        rows, at = np.array(self.source[start:stop], np.float64), np.arange(start, stop)
        for column, steps in self.columns.items():
            last = np.searchsorted(steps.starts, at, "right") - 1
            rows[:, column] = np.where((last >= 0) & (at < steps.stops[last]), steps.levels[last], np.nan)
        return rows


def _repeating(values: Rows) -> list[int]:
    """Return the columns whose first rows take a new value only every so many rows."""
    head = values[: min(values.shape[0], CHUNK_VALUES // 4 // values.shape[1] + 2)]
    changes = (head[1:] > head[:-1]) | (head[1:] < head[:-1])
    counts, found = changes.sum(axis=0), []
    for column in np.flatnonzero((counts >= FEWEST_CHANGES) & (counts <= 0.51 * len(head))).tolist():
        rows = np.flatnonzero(changes[:, column])
        ratios = np.diff(rows) / (period := np.median(np.diff(rows)))
        regular = period > 1 and ratios.min() > 0.6 and np.mean(np.abs(ratios - 1) < 0.15) > 0.8
        if regular and column_kinds(Series(head[rows, column, None], ("",)))[0] not in STATES:  # no switch on a timer
            found.append(column)
    return found


def _measurements(values: Rows, columns: list[int], repeating: list[int]) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """Return the rows in which each column takes a new value, and those values."""
    parts: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {column: [] for column in columns}
    before = np.full(len(columns), np.nan)
    for start, rows in chunks(pick_columns(values, columns)):
        fresh = ~np.isnan(rows) & ((np.diff(rows, axis=0, prepend=[before]) != 0) | ~np.isin(columns, repeating))
        before = rows[-1]
        for place, column in enumerate(columns):
            parts[column].append((start + np.flatnonzero(fresh[:, place]), rows[fresh[:, place], place]))
    return {
        column: (np.concatenate([rows for rows, _ in found]), np.concatenate([levels for _, levels in found]))
        for column, found in parts.items()
    }


def _period_ends(times: np.ndarray | None, rows: np.ndarray) -> np.ndarray | None:
    """Return the last row of the month, quarter or year, if `rows` are the first rows of such periods."""
    if times is None or len(rows) < 3 or (np.diff(times) <= 0).any():
        return None
    months = round(float(np.median(np.diff(times[rows]))) / (30.44 * 86400))
    if months not in (1, 3, 12):
        return None
    periods = pd.to_datetime(times, unit="s").to_numpy().astype("datetime64[M]").astype(int) // months
    opening = np.searchsorted(periods, periods[rows]) == rows
    return np.searchsorted(periods, periods[rows], "right") - 1 if opening.mean() > 0.9 else None


def _shared_rows(grid: Grid, rows: np.ndarray, notes: list[str]) -> Grid | None:
    """Keep the rows in which the columns were measured, if those are evenly spaced but for gaps."""
    distances = np.diff(rows)
    if len(rows) < FEWEST_CHANGES or (period := int(distances.min())) < 2 or (distances % period).any():
        return None
    kept = np.arange(rows[0], rows[-1] + 1, period)
    notes.append(f"Every column takes a value only every {period} rows; kept those rows.")
    breaks = sorted(set(np.searchsorted(kept, grid.breaks).tolist()) - {0, len(kept)})
    times, step = None if grid.times is None else grid.times[kept], grid.step_seconds and grid.step_seconds * period
    selection = None if grid.selection is None else grid.selection[kept]
    return Grid(pick_rows(grid.values, kept), grid.names, breaks, step, times, selection=selection)


def hold_slower(
    grid: Grid, sparse: np.ndarray, options: ReadOptions, notes: list[str]
) -> tuple[Grid, list[int], dict[str, np.ndarray]]:
    """Return the grid with its slower columns held, those that had to be filled, and `Series.fresh`.

    `sparse` marks the columns with blanks between their values.
    """
    repeating = [i for i in _repeating(grid.values) if not sparse[i] and not options.keeps(grid.names[i])]
    if not (columns := sorted([*np.flatnonzero(sparse).tolist(), *repeating])):
        return grid, [], {}
    measured = _measurements(grid.values, columns, repeating)
    if len(columns) == len(grid.names) and options.step is None:
        union = np.unique(np.concatenate([rows for rows, _ in measured.values()]))
        if coarser := _shared_rows(grid, union, notes):
            return coarser, [], {}
    held, periods, moved, limits = {}, [], [], np.array([*grid.breaks, grid.values.shape[0]])
    fresh = {}
    for column, (rows, levels) in measured.items():
        name, period = grid.names[column], int(np.median(np.diff(rows))) if len(rows) > 1 else 1
        periods.append(f"{name} (every {period:,} rows)")
        if not options.keeps(name) and (ends := _period_ends(grid.times, rows)) is not None:
            rows = ends
            moved.append(name)
        # If the data ends within a period, that period's value has not reached its end, and is not fitted.
        is_cut_short = name in moved and rows[-1] - rows[-2] < np.diff(rows[:-1]).min()
        fresh[name] = np.isin(np.arange(limits[-1]), rows[:-1] if is_cut_short else rows)
        if column in repeating and name not in moved:
            continue
        stops = np.minimum(rows + 2 * period + options.max_gap, limits[np.searchsorted(limits, rows, "right")])
        held[column] = _Steps(rows, stops, levels)
    notes.append(
        f"Measured less often than the rows, so each value is held until the next and never interpolated: "
        f"{listing(periods)}."
    )
    if moved:
        notes.append(
            f"Moved the values of {listing(moved)} from the start of their month, quarter or year to its end, when a "
            f"figure for the period is known. If they were measured on their dates, give {keep_hint(moved)}."
        )
    return replace(grid, values=_Held(grid.values, held) if held else grid.values), list(held), fresh
