"""Finding the time axis among a table's columns."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.words import hint, listing, quoted
from permsvar.reading.options import ReadOptions
from permsvar.reading.tables.clocks import ZONES
from permsvar.reading.tables.naming import is_sure_time_name, is_time_name, part_hints, plain
from permsvar.reading.tables.table import UNNAMED, Table
from permsvar.reading.time.calendar import DAY, seconds_of_years, unwrap
from permsvar.reading.time.parts import read_parts, spare_parts

#: Rows on which a column is tried as a counter before all of it is read.
PROBE_ROWS = 64
_UNITS = {"s": 1.0, "sec": 1.0, "second": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "minute": 60.0}
_UNITS |= {"h": 3600.0, "hour": 3600.0, "d": DAY, "day": DAY}


@dataclass(frozen=True, eq=False)
class Axis:
    """Each row's time, NaN where it has none."""

    name: str
    times: np.ndarray
    #: Whether `times` are seconds. Otherwise their unit is unknown.
    in_seconds: bool = False
    #: Seconds from 1970 to time 0, if the times are dates.
    origin: float | None = None

    @property
    def counts_rows(self) -> bool:
        """Whether these are the unnamed labels of rows, which say nothing of time."""
        return self.name.startswith(UNNAMED) and not self.in_seconds

    @property
    def dates(self) -> np.ndarray | None:
        return None if self.origin is None else self.times + self.origin


#: An axis, and the columns that it was made of.
Found = tuple[Axis, list[str]]


def axis_of(name: str, column: pd.Series) -> Axis:
    """Return the axis of a column of dates or durations."""
    if column.dtype.kind == "m":
        return Axis(name, column.dt.total_seconds().to_numpy(), True)
    # Counted from the first midnight, a float64 keeps fractions of a microsecond.
    origin = column.min().floor("D") if column.notna().any() else pd.Timestamp(0)
    return Axis(name, (column - origin).dt.total_seconds().to_numpy(), True, origin.timestamp())


def dated_axis(name: str, seconds: np.ndarray) -> Axis:
    origin = np.nanmin(seconds) // DAY * DAY
    return Axis(name, seconds - origin, True, origin)


def _unix_unit(values: np.ndarray) -> float | None:
    """Return the seconds in one unit, if the values could be Unix times between 1990 and 2065."""
    low, high = np.nanmin(values), np.nanmax(values)
    return next((unit for unit in (1, 1e-3, 1e-6, 1e-9) if low * unit > 6.3e8 and high * unit < 3e9), None)


def numeric_axis(name: str, values: np.ndarray) -> Axis:
    values = np.where(np.isfinite(values), values, np.nan)
    if np.isnan(values).all():
        return Axis(name, values)
    low, high = np.nanmin(values), np.nanmax(values)
    if 1000 <= low <= high < 2200 and (part_hints(name).get("year") == 2 or is_sure_time_name(name)):
        return dated_axis(name, seconds_of_years(values))
    if unit := _unix_unit(values):
        origin = low * unit // DAY * DAY
        return Axis(name, (values - origin / unit) * unit, True, origin)
    if is_sure_time_name(name) and "dat" in plain(name) and 10_000 < low <= high < 80_000:
        return Axis(name, np.round((values - 25569) * DAY, 2), True, 0.0)  # a spreadsheet's days since 1900
    if 693_962 < low <= high < 770_000 and (values % 1 > 0).any() and is_time_name(name):  # MATLAB's days since 0
        return dated_axis(name, np.round((values - 719_529) * DAY, 2))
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


def _counters(table: Table) -> dict[str, bool]:
    """Return the columns that move by the same amount in every row, but for rounding, and whether each rises."""
    if table.n_rows < 8:
        return {}
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        steps = np.diff(np.asarray(table.values[:PROBE_ROWS], np.float64), axis=0)
        ratios = steps / steps.mean(axis=0)
        least, most = ratios.min(axis=0), ratios.max(axis=0)
        even = (most - least < 0.3) & (np.minimum(ratios - least, most - ratios) < 1e-6).all(axis=0)
        slack = {index: max(1.01 * (most - least)[index], 1e-6) for index in np.flatnonzero(even).tolist()}
        return {
            table.names[index]: bool(steps[0, index] > 0)
            for index in slack
            if _share_of_usual(np.diff(table.column(table.names[index])), 1.3 * slack[index]) > 0.9
        }


def _unix_columns(table: Table) -> list[str]:
    """Return the columns of evenly spaced Unix times, whatever their names. The first column may jitter more."""
    head, found = np.asarray(table.values[:PROBE_ROWS], np.float64), []
    for index in np.flatnonzero((head > 6.3e8).all(axis=0) if table.n_rows >= 8 else []).tolist():
        values = table.column(table.names[index]).dropna().to_numpy()
        steps = np.abs(np.diff(values))
        regular = _share_of_usual(steps[steps > 0], 0.01 if index else 0.1) > 0.7
        found += [table.names[index]] if regular and _unix_unit(values) and _runs_like_time(values) else []
    return found


def _from_parts(table: Table, date: str | None, chosen: str | None) -> Found | None:
    if (reading := read_parts(table, date, chosen)) is None:
        return None
    name = listing(reading.names)
    if reading.dated and not reading.fields.keys() & {"year", "date"}:
        table.notes.append(f"Time in {name} runs through no particular year; took it as starting in 2000 or 2001.")
    return dated_axis(name, reading.seconds) if reading.dated else Axis(name, reading.seconds, True), reading.names


def _in_utc(table: Table, axis: Axis, used: list[str]) -> Found:
    """Apply a column of zones that change, as from EST to EDT."""
    for name, column in table.others.items():
        if (
            column.dtype == "category"
            and len(zones := column.cat.categories.str.lower()) > 1
            and zones.isin(ZONES).all()
        ):
            offsets = 3600 * np.append(zones.map(ZONES), np.nan)[column.cat.codes]
            return replace(axis, times=axis.times - offsets) if np.nanmax(axis.times % DAY) else axis, [*used, name]
    return axis, used


def _timed(table: Table, kind: str, chosen: str | None) -> list[str]:
    """Return the columns of dates (M) or of clock times (m), the likeliest axis first."""
    timed = {name: column for name, column in table.others.items() if column.dtype.kind == kind and column.count()}
    return sorted(timed, key=lambda name: (name != chosen, not is_time_name(name), -timed[name].nunique()))


def _from_dates(table: Table, chosen: str | None) -> Found | None:
    """Take the dates, with the time of day from other columns if they have none."""
    if not (dates := _timed(table, "M", chosen)):
        return None
    day = table.others[dates[0]].dropna()
    whole_days = (day == day.dt.normalize()).all() and day.duplicated().any()
    found = _from_parts(table, dates[0], chosen) if whole_days else None
    if found is None and chosen in (None, dates[0]):
        found = axis_of(dates[0], table.others[dates[0]]), dates[:1]
    return found and _in_utc(table, *found)


def _from_clocks(table: Table, chosen: str | None) -> Found | None:
    for name in _timed(table, "m", chosen):
        times = axis_of(name, table.others[name]).times
        times = unwrap(times, DAY) if np.nanmax(times) <= DAY else times
        if name == chosen or is_time_name(name) or name.startswith(UNNAMED) or _runs_like_time(times):
            return Axis(name, times, True), [name]
    return None


def _from_numbers(table: Table) -> Found | None:
    numeric = [name for name, column in table.others.items() if column.dtype.kind == "f"] + table.names
    named = sorted(filter(is_time_name, numeric), key=lambda name: not is_sure_time_name(name))
    columns = {name: table.column(name).to_numpy() for name in named}
    fitting = [name for name in named if is_sure_time_name(name) or _runs_like_time(columns[name])]
    fitting = [name for name in fitting if len(np.unique(columns[name])) > 1]
    if fitting:
        name = max(
            fitting, key=lambda name: (plain(name) not in ("index", "idx", "row"), len(np.unique(columns[name])))
        )
        return numeric_axis(name, columns[name]), [name]
    for name in named:
        if plain(name) == "time" and len(np.unique(columns[name])) > 1:
            if _unix_unit(columns[name]):
                return numeric_axis(name, columns[name]), [name]
            raise InputError(
                f"The column {name} does not run like a time axis. If it is one, give {hint('time_column', name)}; "
                "if it is a variable, give 'none' instead."
            )
    if unix := _unix_columns(table):
        return numeric_axis(unix[0], table.column(unix[0]).to_numpy()), unix[:1]
    for name in _row_labels(table):
        if np.mean((steps := np.diff(table.column(name).to_numpy())) == 1) >= 0.9:
            # Row labels show where rows were cut out or appended, but are no reason to sort or merge rows.
            return Axis(name, np.append(0, np.where(steps >= 1, steps, len(steps)).cumsum())), [name]
    for name, rises in _counters(table).items():
        values = table.column(name).to_numpy()
        if np.nanmin(values) >= 1800 and np.nanmax(values) <= 2100 and abs(values[1] - values[0]) == 1:
            return dated_axis(name, seconds_of_years(values)), [name]
        if rises:  # one that falls may count down to an event as well as back in time
            return numeric_axis(name, values), [name]
    return None


def _row_labels(table: Table) -> list[str]:
    """Return the numeric columns that are a frame's unnamed index, as it is or as it was saved."""
    labels = [name for name, column in table.others.items() if name.startswith(UNNAMED) and column.dtype.kind == "f"]
    for name in table.names:
        if re.fullmatch(rf"{UNNAMED}0(\.\d+|_\d+)?", name):
            values = table.column(name).dropna()
            if not (values % 1).any() or values.is_monotonic_increasing:
                labels.append(name)
    return labels if table.n_rows > 1 else []


def _given_axis(table: Table, name: str, options: ReadOptions) -> Found:
    column = table.column(name)
    if column.dtype.kind == "f":
        if "%" not in (options.date_format or ""):
            return _from_parts(table, None, name) or (numeric_axis(name, column.to_numpy()), [name])
        spelt = column.round().astype("Int64").astype("string")
        return axis_of(name, pd.to_datetime(spelt, format=options.date_format, errors="coerce")), [name]
    if column.dtype.kind in "mM" and (found := _from_dates(table, name) or _from_clocks(table, name)):
        return found
    raise InputError(
        f"Cannot read {name} as times: it holds {quoted(next(iter(column.dropna()), ''))}. Give the spelling, as in "
        f"{hint('date_format', '%d/%m/%Y %H:%M')}, or take the rows as they come with time_column 'none'."
    )


def _find_axis(table: Table) -> Found | None:
    if found := _from_dates(table, None):
        return found
    trial = replace(table, notes=[])
    if (parts := _from_parts(trial, None, None)) is None:
        return _from_clocks(table, None) or _from_numbers(table)
    rest = replace(table)
    rest.drop(parts[1])
    # Unix times beside a year and a month, or beside a lone hour, say more than those do.
    for name in _unix_columns(rest):
        if rest.column(name).nunique() > len(np.unique(parts[0].times)) or len(parts[1]) == 1:
            return numeric_axis(name, rest.column(name).to_numpy()), [name]
    table.notes += trial.notes
    return parts


def take_axis(table: Table, options: ReadOptions) -> Axis | None:
    """Find the time axis, and take it out of the table along with any column that only counts rows or time."""
    if options.time_column is not None and options.time_column.lower() == "none":
        table.drop(_row_labels(table))
        return None
    free = replace(table)  # the columns that the user gave no other role
    free.drop(filter(None, (options.recording_column, options.name_column, options.value_column)))
    free.drop(name for name in table.names if options.keeps(name, by_name=True))
    found: Found | None
    if options.time_column is not None:
        found = _given_axis(table, table.find(options.time_column, "time_column"), options)
    else:
        found = _find_axis(free)
        if found and (numbers := [name for name in found[1] if name in table.names and not name.startswith(UNNAMED)]):
            table.notes.append(f"Took {listing(numbers)} as time, not as a variable.")
    free.drop(used := [*_row_labels(free), *(found[1] if found else ())])
    clocks = [name for name in filter(is_time_name, free.names) if _runs_like_time(free.column(name).to_numpy())]
    clocks += [*_counters(free), *spare_parts(free, found[0].dates if found else None)]
    if spare := [name for name in dict.fromkeys(clocks) if name not in options.columns]:
        table.notes.append(f"Dropped columns that only count time or rows: {listing(spare)}.")
    table.drop(used + spare)
    return found[0] if found else None
