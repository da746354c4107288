"""Tables whose time runs along the rows: wholly, or in part, as in a year per row and a month per column."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from permsvar.core.errors import InputError
from permsvar.core.limits import check_columns
from permsvar.core.words import hint, listing
from permsvar.reading.options import ReadOptions
from permsvar.reading.rows import load, pick_columns
from permsvar.reading.tables.cells import as_text
from permsvar.reading.tables.dates import MONTHS, read_times
from permsvar.reading.tables.naming import is_key_name, is_time_name, part_hints
from permsvar.reading.tables.profile import kind_of
from permsvar.reading.tables.table import UNNAMED, Table, default_names, unique_names

_YEAR = re.compile(r"(?:yr|[xyf])?(1[6-9]\d\d|2[01]\d\d)(?:\.0| \[yr\d{4}\])?", re.IGNORECASE)
_HOUR = re.compile(r"(?:h|he|hr|hour)[ _]?(\d\d?)|(\d\d?):([0-5]\d)(?::00)?", re.IGNORECASE)
_MONTH_HEADS = re.compile(
    " ".join(f"(m|mon|month)?_?0?{month}" for month in range(1, 13)) + "|djf jfm .* ndj", re.IGNORECASE
)


def _row_names(table: Table) -> str | None:
    """Return a text column that gives each row its own name."""
    texts = (name for name, column in table.others.items() if column.dtype == "category")
    return next((name for name in texts if table.others[name].nunique() == table.n_rows), None)


def _dated_columns(table: Table) -> dict[str, str]:
    """Map the columns to the dates that name them, if all but a few are named so."""
    if sum(bool(_YEAR.fullmatch(name)) or kind_of(name) == "time" for name in table.names[:20]) < 3:
        return {}
    dated = {name: f"{year[1]}-01-01" for name in table.names if (year := _YEAR.fullmatch(name))}
    years = [int(date[:4]) for date in dated.values()]
    if len(years) < 5 or len(set(np.diff(years))) > 1 or any(map(is_time_name, table.names)):  # so numbered stations
        dated = {name: name for name in table.names if kind_of(name) == "time"}
    return dated if len(dated) > max(2, 0.7 * len(table.names)) else {}


def _smoother_across(values: np.ndarray) -> bool:
    """Whether neighbouring columns resemble each other clearly more than neighbouring rows do."""
    values = values[:, np.isfinite(values).all(axis=0)].astype(np.float64)
    if min(values.shape) < 2:
        return False
    values -= values.mean(axis=1, keepdims=True)
    values -= values.mean(axis=0)
    across, down = np.mean(values[:, 1:] * values[:, :-1]), np.mean(values[1:] * values[:-1])
    return bool(across > max(down, 0) + 0.25 * np.mean(values**2))


def _is_transposed(table: Table) -> bool:
    """Whether the rows are the variables. A table that only looks so is refused."""
    n_rows, width = table.values.shape
    numbered = table.names == default_names(width) or all(kind_of(name) == "number" for name in table.names[:20])
    if _dated_columns(table):
        if any(column.dtype == "category" for column in table.others.values()):
            table.notes.append("Took each row as a variable, as the columns are named by times.")
            return True
        reason = "its column names are times"
    elif width <= n_rows or n_rows < 2:
        return False
    elif _row_names(table):
        reason = "its rows have names"
    elif numbered and width >= 10 * n_rows:
        reason = "it is far wider than long"
    elif _smoother_across(table.values[: min(n_rows, 200)][:, :5000]):
        reason = "its values change smoothly along the rows"
    else:
        return False
    cure = f"If each row is a variable, give {hint('layout', 'transposed')}"
    check_columns(width, "The table", f"{cure}.")
    raise InputError(
        f"The table of {n_rows:,} rows × {width:,} columns looks transposed: {reason}. "
        f"{cure}; if each column is, give 'wide'."
    )


def _transpose(table: Table, options: ReadOptions) -> Table:
    texts = [name for name, column in table.others.items() if column.dtype == "category"]
    labels = [label] if (label := _row_names(table)) else [name for name in texts if table.others[name].nunique() > 1]
    labels = labels or texts[:1] or [name for name in table.names[:1] if name == f"{UNNAMED}0"]
    cells = zip(*(table.column(label) for label in labels), strict=True)
    names = [" ".join(as_text(cell) for cell in row if pd.notna(cell)) for row in cells] or default_names(table.n_rows)
    table.drop(labels)
    others = {}
    if dated := _dated_columns(table):
        if undated := [name for name in table.names if name not in dated]:
            table.notes.append(f"Dropped columns that are not named by a time: {listing(undated)}.")
            table.drop(undated)
        others["time"] = read_times(pa.array(dated.values()), "the header", options.date_format, table.notes)
    return Table(load(table.values).T, unique_names(names, table.notes), others, table.notes)


def _months(table: Table) -> dict[str, int]:
    """Number the columns that are months: by name, or as twelve unnamed or numbered ones after the years."""
    named = {name: MONTHS[name.lower()] for name in table.names if name.lower() in MONTHS}
    if len(table.names) not in (13, 14) or table.others or table.n_rows < 2:
        return named
    twelve = table.names[1:13]
    if table.names != default_names(len(table.names)) and not _MONTH_HEADS.fullmatch(" ".join(twelve)):
        return named
    values = pd.DataFrame(load(table.values))
    values = values[values[0].between(1500, 2200)]
    spreads = values.iloc[:, 1:13].diff().abs().median()
    alike = spreads.quantile(0.8) < 10 * spreads.quantile(0.2)  # twelve variables would each have a unit of their own
    yearly = len(table.names) == 13 or values[13].corr(values.iloc[:, 1:13].sum(axis=1), "spearman") > 0.9
    if len(values) < 0.8 * table.n_rows or (values[0].diff() == 1).mean() < 0.7 or not (alike and yearly):
        return named
    return {name: month for month, name in enumerate(twelve, 1)}


def _unfold(table: Table) -> Table | None:
    """Read a column per month beside years, or a column per hour beside dates, as one column of values."""
    months = _months(table)
    clocks = {name: found for name in table.names if (found := _HOUR.fullmatch(name))}
    kept = [
        name
        for name in table.names
        if name not in clocks and (part_hints(name) or is_time_name(name) or is_key_name(name))
    ]
    days = [column.dropna() for column in table.others.values() if column.dtype.kind == "M"]
    if len(set(months.values())) == len(months) == 12:
        part, places = "month", list(map(float, months.values()))
        folded, kept = list(months), kept or [name for name in table.names[:1] if name not in months]
    elif len(clocks) in (24, 48, 96) and any((day == day.dt.normalize()).all() for day in days):
        part, folded = "hour", list(clocks)
        places = [int(found[1] or found[2]) + int(found[3] or 0) / 60 for found in clocks.values()]
    else:
        return None
    table.notes.append(f"Read {folded[0]} to {folded[-1]} as one column of values, {part} by {part}.")
    if unused := [name for name in table.names if name not in (*folded, *kept)]:
        table.notes.append(f"Dropped the columns beside those: {listing(unused)}.")
    beside, values = (load(pick_columns(table.values, list(map(table.names.index, names)))) for names in (kept, folded))
    columns = [beside.repeat(len(folded), axis=0), np.tile(places, table.n_rows), values.ravel()]
    others = {name: column.repeat(len(folded)).reset_index(drop=True) for name, column in table.others.items()}
    labels = ["year"] if part == "month" and kept == ["x0"] else kept
    return Table(np.column_stack(columns), unique_names([*labels, part, "value"], []), others, table.notes)


def orient(table: Table, options: ReadOptions) -> Table:
    """Return the table with time running down it."""
    if options.layout == "transposed":
        return table if table.turned else _transpose(table, options)
    if options.layout in ("wide", "long"):
        return table
    if unfolded := _unfold(table):
        return unfolded
    timed = any(column.dtype.kind in "mM" and column.nunique() > 1 for column in table.others.values())
    return _transpose(table, options) if not timed and _is_transposed(table) else table
