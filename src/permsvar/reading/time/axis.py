"""Finding the time axis among a table's columns."""

import re
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.words import hint, listing, quoted
from permsvar.reading.options import ReadOptions
from permsvar.reading.tables.naming import is_sure_time_name, is_time_name, plain
from permsvar.reading.tables.table import UNNAMED, Table

DAY = 86400.0
#: Rows on which a column is tried as a counter before all of it is read.
PROBE_ROWS = 64
_UNITS = {"s": 1.0, "sec": 1.0, "second": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "minute": 60.0}
_UNITS |= {"h": 3600.0, "hour": 3600.0, "d": DAY, "day": DAY}
_DATE_PARTS = ("year", "month", "day", "hour", "minute", "second")


@dataclass(frozen=True, eq=False)
class Axis:
    """Each row's time, NaN where it has none."""

    name: str
    times: np.ndarray
    #: Whether `times` are seconds. Otherwise their unit is unknown.
    in_seconds: bool = False
    #: Seconds from 1970 to time 0, if the times are dates.
    origin: float | None = None


def axis_of(name: str, column: pd.Series) -> Axis:
    """Return the axis of a column of dates or durations."""
    if column.dtype.kind == "m":
        return Axis(name, column.dt.total_seconds().to_numpy(), True)
    # Counted from the first midnight, a float64 keeps fractions of a microsecond.
    origin = column.min().floor("D") if column.notna().any() else pd.Timestamp(0)
    return Axis(name, (column - origin).dt.total_seconds().to_numpy(), True, origin.timestamp())


def _compact_dates(values: np.ndarray) -> pd.Series | None:
    """Read numbers such as 20240131 as the dates that they spell."""
    seen = values[np.isfinite(values)]
    digits = len(str(int(seen.min())))
    pattern = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}.get(digits)
    if (
        pattern is None
        or (seen % 1).any()
        or not 18 <= seen.min() / 10 ** (digits - 2) <= seen.max() / 10 ** (digits - 2) < 22
    ):
        return None
    dates = pd.to_datetime(pd.Series(values).astype("Int64").astype("string"), format=pattern, errors="coerce")
    return dates if dates.notna().sum() == len(seen) else None


def _unix_unit(values: np.ndarray) -> float | None:
    """Return the seconds in one unit, if the values could be Unix times between 1990 and 2065."""
    low, high = np.nanmin(values), np.nanmax(values)
    return next((unit for unit in (1, 1e-3, 1e-6, 1e-9) if low * unit > 6.3e8 and high * unit < 3e9), None)


def _numeric_axis(name: str, values: np.ndarray) -> Axis:
    values = np.where(np.isfinite(values), values, np.nan)
    if np.isnan(values).all():
        return Axis(name, values)
    if (dates := _compact_dates(values)) is not None:
        return axis_of(name, dates)
    if unit := _unix_unit(values):
        origin = np.nanmin(values) * unit // DAY * DAY
        return Axis(name, (values - origin / unit) * unit, True, origin)
    if is_sure_time_name(name) and "dat" in plain(name) and 10_000 < np.nanmin(values) <= np.nanmax(values) < 80_000:
        return Axis(name, np.round((values - 25569) * DAY, 2), True, 0.0)  # a spreadsheet's days since 1900
    last = (plain(name).split() or [""])[-1]
    unit = _UNITS.get(last) or _UNITS.get(last.removesuffix("s"))
    return Axis(name, values * unit, True) if unit else Axis(name, values)


def _share_of_usual(steps: np.ndarray, tolerance: float) -> float:
    usual = np.median(steps) if len(steps) else 0
    return float(np.mean(np.abs(steps - usual) <= tolerance * abs(usual))) if usual else 0.0


def _runs_like_time(values: np.ndarray) -> bool:
    """Whether the values move one way, or else are shuffled but evenly spaced and each about as frequent."""
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    steps = steps[steps != 0]
    if len(steps) and max(np.mean(steps > 0), np.mean(steps < 0)) >= 0.9:
        return True
    distinct, counts = np.unique(values, return_counts=True)
    return len(distinct) > 4 and _share_of_usual(np.diff(distinct), 0.3) > 0.7 and _share_of_usual(counts, 0.1) > 0.8


def _counters(table: Table) -> list[str]:
    """Return the columns that rise by the same amount in every row, and a first column of Unix times."""
    if table.n_rows < 8:
        return []
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(np.asarray(table.values[:PROBE_ROWS], np.float64), axis=0)
        even = (steps[0] > 0) & (np.abs(steps - steps[0]) <= 1e-6 * steps[0]).all(axis=0)
        found = [table.names[index] for index in np.flatnonzero(even)]
        found = [name for name in found if _share_of_usual(np.diff(table.column(name)), 1e-6) > 0.9]
        if not found and table.names and (steps[:, 0] > 0).all() and _share_of_usual(steps[:, 0], 0.1) > 0.7:
            found = table.names[:1] if _unix_unit(table.column(table.names[0]).to_numpy()) else []
    return found


def _from_dates(table: Table, chosen: str | None) -> tuple[Axis, list[str]] | None:
    """Take the dates, with the clock times from another column if they have none."""
    timed = {name: column for name, column in table.others.items() if column.dtype.kind in "mM" and column.count()}
    ranked = sorted(timed, key=lambda name: (name != chosen, not is_time_name(name), -timed[name].nunique()))
    dates = [name for name in ranked if timed[name].dtype.kind == "M"]
    clocks = [name for name in ranked if timed[name].dtype.kind == "m"]
    if dates:
        day = timed[dates[0]]
        if clocks and (day.dropna() == day.dropna().dt.normalize()).all() and day.duplicated().any():
            return axis_of(dates[0], day + timed[clocks[0]]), [dates[0], clocks[0]]
        hours = [name for name in table.names if plain(name) == "hour" and table.column(name).between(0, 24).all()]
        if hours and day.duplicated().any() and (day.dropna() == day.dropna().dt.normalize()).all():
            return axis_of(dates[0], day + pd.to_timedelta(table.column(hours[0]), "h")), [dates[0], hours[0]]
        if chosen not in clocks:
            return axis_of(dates[0], day), dates[:1]
    for name in clocks:
        times = axis_of(name, timed[name]).times
        if np.nanmax(times) <= DAY:  # a clock passes midnight
            seen = pd.Series(times).ffill().to_numpy()
            drops = np.diff(seen, prepend=np.nan) < -0.75 * DAY
            if np.mean(np.diff(seen) < 0) < 0.1:
                times = times + DAY * np.cumsum(drops)
        if name == chosen or is_time_name(name) or name.startswith(UNNAMED) or _runs_like_time(times):
            return Axis(name, times, True), [name]
    return None


def _from_parts(table: Table) -> tuple[Axis, list[str]] | None:
    """Join columns named year, month, day and so on."""
    by_part = {plain(name): name for name in table.names}
    parts = list(takewhile(by_part.__contains__, _DATE_PARTS))
    if len(parts) < 2:
        return None
    fields = pd.DataFrame({"day": 1} | {part: table.column(by_part[part]) for part in parts})
    dates = pd.to_datetime(fields, errors="coerce")
    names = [by_part[part] for part in parts]
    return (axis_of(listing(names), dates), names) if dates.notna().mean() > 0.9 else None


def _from_numbers(table: Table) -> tuple[Axis, list[str]] | None:
    numeric = [name for name, column in table.others.items() if column.dtype.kind == "f"] + table.names
    named = sorted(filter(is_time_name, numeric), key=lambda name: not is_sure_time_name(name))
    columns = {name: table.column(name).to_numpy() for name in named}
    fitting = [name for name in named if is_sure_time_name(name) or _runs_like_time(columns[name])]
    fitting = [name for name in fitting if len(np.unique(columns[name])) > 1]
    if fitting:
        name = max(
            fitting, key=lambda name: (plain(name) not in ("index", "idx", "row"), len(np.unique(columns[name])))
        )
        return _numeric_axis(name, columns[name]), [name]
    for name in named:
        if plain(name) == "time" and len(np.unique(columns[name])) > 1:
            if _unix_unit(columns[name]) or _compact_dates(columns[name]) is not None:
                return _numeric_axis(name, columns[name]), [name]
            raise InputError(
                f"The column {name} does not run like a time axis. If it is one, give {hint('time_column', name)}; "
                "if it is a variable, give 'none' instead."
            )
    for name in _row_labels(table):
        if np.mean((steps := np.diff(table.column(name).to_numpy())) == 1) >= 0.9:
            # Row labels show where rows were cut out or appended, but are no reason to sort or merge rows.
            return Axis(name, np.append(0, np.where(steps >= 1, steps, len(steps)).cumsum())), [name]
    counters = _counters(table)
    return (_numeric_axis(counters[0], table.column(counters[0]).to_numpy()), counters[:1]) if counters else None


def _row_labels(table: Table) -> list[str]:
    """Return the numeric columns that are a frame's unnamed index, as it is or as it was saved."""
    labels = [name for name, column in table.others.items() if name.startswith(UNNAMED) and column.dtype.kind == "f"]
    for name in table.names:
        if re.fullmatch(rf"{UNNAMED}0(\.\d+|_\d+)?", name):
            values = table.column(name).dropna()
            if not (values % 1).any() or values.is_monotonic_increasing:
                labels.append(name)
    return labels if table.n_rows > 1 else []


def _given_axis(table: Table, name: str, options: ReadOptions) -> tuple[Axis, list[str]]:
    column = table.column(name)
    if column.dtype.kind == "f":
        if "%" not in (options.date_format or ""):
            return _numeric_axis(name, column.to_numpy()), [name]
        spelt = column.round().astype("Int64").astype("string")
        return axis_of(name, pd.to_datetime(spelt, format=options.date_format, errors="coerce")), [name]
    if column.dtype.kind in "mM" and (found := _from_dates(table, name)):
        return found
    raise InputError(
        f"Cannot read {name} as times: it holds {quoted(next(iter(column.dropna()), ''))}. Give the spelling, as in "
        f"{hint('date_format', '%d/%m/%Y %H:%M')}, or take the rows as they come with time_column 'none'."
    )


def take_axis(table: Table, options: ReadOptions) -> Axis | None:
    """Find the time axis, and take it out of the table along with any column that only counts rows or time."""
    if options.time_column is not None and options.time_column.lower() == "none":
        table.drop(_row_labels(table))
        return None
    free = replace(table)  # the columns that the user gave no other role
    free.drop(filter(None, (options.recording_column, options.name_column, options.value_column)))
    found: tuple[Axis, list[str]] | None
    if options.time_column is not None:
        found = _given_axis(table, table.find(options.time_column, "time_column"), options)
    else:
        found = _from_dates(free, None) or _from_parts(free) or _from_numbers(free)
        if found and (numbers := [name for name in found[1] if name in table.names and not name.startswith(UNNAMED)]):
            table.notes.append(f"Took {listing(numbers)} as time, not as a variable.")
    free.drop(used := [*_row_labels(free), *(found[1] if found else ())])
    clocks = [name for name in filter(is_time_name, free.names) if _runs_like_time(free.column(name).to_numpy())]
    if spare := [name for name in dict.fromkeys(clocks + _counters(free)) if name not in options.columns]:
        table.notes.append(f"Dropped columns that only count time or rows: {listing(spare)}.")
    table.drop(used + spare)
    return found[0] if found else None
