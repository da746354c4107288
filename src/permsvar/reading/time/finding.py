"""Finding the time axis among a table's columns."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.words import hint, listing, quoted
from permsvar.reading.options import ReadOptions
from permsvar.reading.tables.clocks import ZONES
from permsvar.reading.tables.naming import is_counter_name, is_key_name, is_sure_time_name, is_time_name, plain
from permsvar.reading.tables.table import UNNAMED, Table
from permsvar.reading.time.axis import MANY_REPEATS, Axis, axis_of, dated_axis
from permsvar.reading.time.calendar import seconds_of_years, unwrap
from permsvar.reading.time.numeric import counters, numeric_axis, runs_like_time, unix_columns, unix_unit
from permsvar.reading.time.panels import Panel, find_panel
from permsvar.reading.time.parts import read_parts, spare_parts
from permsvar.series.clock import DAY

#: An axis, and the columns that it was made of.
Found = tuple[Axis, list[str]]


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
        if name == chosen or is_time_name(name) or name.startswith(UNNAMED) or runs_like_time(times):
            return Axis(name, times, True), [name]
    return None


def _from_numbers(table: Table, counting: list[str]) -> Found | None:
    numeric = [name for name, column in table.others.items() if column.dtype.kind == "f"] + table.names
    named = sorted(filter(is_time_name, numeric), key=lambda name: not is_sure_time_name(name))
    columns = {name: table.column(name).to_numpy() for name in named}
    fitting = [name for name in named if is_sure_time_name(name) or name in counting or runs_like_time(columns[name])]
    fitting = [name for name in fitting if len(np.unique(columns[name])) > 1]
    if fitting:
        name = max(
            fitting, key=lambda name: (plain(name) not in ("index", "idx", "row"), len(np.unique(columns[name])))
        )
        return numeric_axis(name, columns[name]), [name]
    for name in named:
        if plain(name) == "time" and len(np.unique(columns[name])) > 1:
            if unix_unit(columns[name]):
                return numeric_axis(name, columns[name]), [name]
            raise InputError(
                f"The column {name} does not run like a time axis. If it is one, give {hint('time_column', name)}; "
                "if it is a variable, give 'none' instead."
            )
    if unix := unix_columns(table):
        return numeric_axis(unix[0], table.column(unix[0]).to_numpy()), unix[:1]
    for name in _row_labels(table):
        if np.mean((steps := np.diff(table.column(name).to_numpy())) == 1) >= 0.9:
            # Row labels show where rows were cut out or appended, but are no reason to sort or merge rows.
            return Axis(name, np.append(0, np.where(steps >= 1, steps, len(steps)).cumsum())), [name]
    for name, rises in counters(table).items():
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


def _find_axis(table: Table, counting: list[str]) -> Found | None:
    if found := _from_dates(table, None):
        return found
    trial = replace(table, notes=[])
    if (parts := _from_parts(trial, None, None)) is None:
        return _from_clocks(table, None) or _from_numbers(table, counting)
    rest = replace(table)
    rest.drop(parts[1])
    # Unix times beside a year and a month, or beside a lone hour, say more than those do.
    for name in unix_columns(rest):
        if rest.column(name).nunique() > len(np.unique(parts[0].times)) or len(parts[1]) == 1:
            return numeric_axis(name, rest.column(name).to_numpy()), [name]
    table.notes += trial.notes
    return parts


def _within_units(
    table: Table, found: Found | None, panel: Panel, options: ReadOptions
) -> tuple[Found | None, list[str]]:
    """Return the time within a panel's units, and the columns that count their occasions."""
    unit = panel.axis.within
    if found is None or not (found[0].in_seconds or is_time_name(found[0].name) or options.time_column):
        return (panel.axis, panel.used), panel.counters
    rows = pd.DataFrame({"time": found[0].times, "unit": unit and table.column(unit)})
    runs_on = rows["time"].diff().dropna().pipe(lambda moves: (moves > 0).all() or (moves < 0).all())
    if unit in found[1] or (runs_on and not (options.recording_column or is_key_name(unit or ""))):
        return found, []  # these are years and months, say, or the laps of one recording
    if rows.duplicated().mean() > MANY_REPEATS and options.time_column is None:
        return (panel.axis, panel.used), panel.counters
    return (replace(found[0], within=unit), found[1]), panel.counters


def take_axis(table: Table, options: ReadOptions) -> Axis | None:
    """Find the time axis, and take it out of the table along with any column that only counts rows or time."""
    if (options.time_column or "").lower() == "none":
        table.drop(_row_labels(table))
        return None
    free = replace(table)  # the columns that the user gave no other role
    free.drop(filter(None, (options.name_column, options.value_column)))
    free.drop(name for name in table.names if options.keeps(name, by_name=True))
    unit = options.recording_column
    panel = None if (unit or "").lower() == "none" else find_panel(free, unit and table.find(unit, "recording_column"))
    free.drop(filter(None, [unit]))
    found: Found | None
    if options.time_column is not None:
        found = _given_axis(table, table.find(options.time_column, "time_column"), options)
    else:
        found = _find_axis(free, panel.used if panel else [])
    found, occasions = _within_units(table, found, panel, options) if panel else (found, [])
    numbers = [name for name in found[1] if name in table.names and not name.startswith(UNNAMED)] if found else []
    if numbers and options.time_column is None:
        table.notes.append(f"Took {listing(numbers)} as time, not as a variable.")
    if found and panel and found[0] is panel.axis and panel.used[1:]:
        table.notes.append(
            "Took the first {1} of each {0} as one step after the last of the one before.".format(*panel.used)
        )
    free.drop(used := [*_row_labels(free), *(found[1] if found else ())])
    named = [name for name in free.names if is_time_name(name) or is_counter_name(name)]
    clocks = [name for name in named if runs_like_time(free.column(name).to_numpy())]
    clocks += [
        *(name for name in occasions if name not in used),
        *counters(free),
        *spare_parts(free, found[0].dates if found else None),
    ]
    if spare := [name for name in dict.fromkeys(clocks) if name not in (*options.columns, found and found[0].within)]:
        table.notes.append(f"Dropped columns that only count time or rows: {listing(spare)}.")
    table.drop(used + spare)
    return found[0] if found else None
