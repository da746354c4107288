"""Long and transposed tables, and tables of several recordings, brought to one row per time and recording."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd
import pyarrow as pa

from permsvar.core.errors import InputError
from permsvar.core.limits import require_memory
from permsvar.core.words import counted, hint, listing
from permsvar.reading.options import ReadOptions
from permsvar.reading.rows import load
from permsvar.reading.tables.cells import as_text
from permsvar.reading.tables.dates import read_times
from permsvar.reading.tables.header import kind_of
from permsvar.reading.tables.naming import is_key_name, is_recording_name, is_value_name, is_variable_key_name
from permsvar.reading.tables.table import UNNAMED, Table, default_names, unique_names
from permsvar.reading.time.axis import Axis
from permsvar.reading.time.spacing import given_step, spell_step, usual_step
from permsvar.reading.time.timeline import MANY_REPEATS

#: The fewest rows that an id must label on average, to be found as the id of recordings.
SHORTEST_RECORDING = 5


def _row_names(table: Table) -> str | None:
    """Return a text column that gives each row its own name."""
    texts = (name for name, column in table.others.items() if column.dtype == "category")
    return next((name for name in texts if table.others[name].nunique() == table.n_rows), None)


def _names_are_times(table: Table) -> bool:
    return len(table.names) > 2 and all(kind_of(name) == "time" for name in table.names[:20])


def _smoother_across(values: np.ndarray) -> bool:
    """Whether neighbouring columns resemble each other clearly more than neighbouring rows do."""
    values = values[:, np.isfinite(values).all(axis=0)].astype(np.float64)
    if min(values.shape) < 2:
        return False
    values -= values.mean(axis=1, keepdims=True)
    values -= values.mean(axis=0)
    across, down = np.mean(values[:, 1:] * values[:, :-1]), np.mean(values[1:] * values[:-1])
    return bool(across > max(down, 0) + 0.25 * np.mean(values**2))


def check_orientation(table: Table) -> None:
    """Refuse a table with no time axis whose rows look like the variables."""
    n_rows, width = table.values.shape
    numbered = table.names == default_names(width) or all(kind_of(name) == "number" for name in table.names[:20])
    if _names_are_times(table):
        reason = "its column names are times"
    elif width <= n_rows or n_rows < 2:
        return
    elif _row_names(table):
        reason = "its rows have names"
    elif numbered and width >= 10 * n_rows:
        reason = "it is far wider than long"
    elif _smoother_across(table.values[: min(n_rows, 200)][:, :5000]):
        reason = "its values change smoothly along the rows"
    else:
        return
    raise InputError(
        f"The table of {n_rows:,} rows × {width:,} columns looks transposed: {reason}. If each row is a variable, give "
        f"{hint('layout', 'transposed')}; if each column is, give 'wide'."
    )


def transpose(table: Table, options: ReadOptions) -> Table:
    label = _row_names(table) or next((name for name in table.others if table.others[name].dtype == "category"), None)
    if label is None and table.names[:1] == [f"{UNNAMED}0"]:
        label = table.names[0]
    names = default_names(table.n_rows) if label is None else list(map(as_text, table.column(label)))
    table.drop([label] if label else [])
    others = {}
    if _names_are_times(table):
        others["time"] = read_times(pa.array(table.names), "the header", options.date_format, table.notes)
    return Table(load(table.values).T, unique_names(names, table.notes), others, table.notes)


def _keys(table: Table) -> dict[str, np.ndarray]:
    """Number the labels of each column that could say which variable or recording a row belongs to."""
    keys = {}
    for name in [*table.others, *filter(is_key_name, table.names)]:
        column = table.column(name)
        if column.dtype == "category" or (column.dtype.kind == "f" and not (column.dropna() % 1).any()):
            codes, labels = pd.factorize(column, use_na_sentinel=False)
            if 1 < len(labels) <= table.n_rows / 2:
                keys[name] = codes
    return keys


def _repeats(*columns: np.ndarray) -> float:
    return float(pd.DataFrame(dict(enumerate(columns))).duplicated().mean())


def _telling_keys(keys: dict[str, np.ndarray], axis: Axis, known: list[np.ndarray]) -> list[str]:
    """Return the one or two keys that, with the time and `known`, tell the rows apart, unless these do so alone."""
    if not keys or (repeats := _repeats(axis.times, *known)) <= MANY_REPEATS:
        return []
    names = sorted(keys, key=lambda name: not is_key_name(name))[:6]
    for choice in [*permutations(names, 1), *permutations(names, 2)]:
        if _repeats(axis.times, *known, *(keys[name] for name in choice)) < repeats / 10:
            return list(choice)
    return []


def find_keys(table: Table, axis: Axis | None, options: ReadOptions) -> tuple[str | None, str | None]:
    """Return the column that names the variables, if the table is long, and the one that names the recordings."""
    no_recordings = (options.recording_column or "").lower() == "none"
    name = table.find(options.name_column, "name_column") if options.name_column else None
    recording = None
    if options.recording_column and not no_recordings:
        recording = table.find(options.recording_column, "recording_column")
    keys = {key: codes for key, codes in _keys(table).items() if key not in (name, recording)}
    known = [pd.factorize(table.column(key))[0] for key in (name, recording) if key]
    telling = _telling_keys(keys, axis, known) if axis else []
    measured = [each for each in table.names if each not in (*keys, name, recording)]
    seems_long = len(measured) == 1 or (any(map(is_value_name, measured)) and any(map(is_variable_key_name, telling)))
    if name is None and (options.layout == "long" or options.value_column or (options.layout == "auto" and seems_long)):
        choices = telling or [key for key in keys if axis or is_variable_key_name(key) or options.layout == "long"]
        name = min(choices, key=lambda key: (not is_variable_key_name(key), is_recording_name(key)), default=None)
        if name is None and (options.layout == "long" or options.value_column):
            raise InputError(f"Found no column of variable names. Give it with {hint('name_column', 'NAME')}.")
    if recording is None and not no_recordings:
        # Where time runs on, an id labels recordings only if each of its values comes in one block.
        named = [
            key
            for key, codes in keys.items()
            if (is_recording_name(key) or (key in table.others and key.startswith(UNNAMED) and axis is None))
            and codes.max() < table.n_rows / SHORTEST_RECORDING
            and ((np.diff(codes) >= 0).all() or (axis is None and is_recording_name(key)))
        ]
        recording = next((key for key in [*telling, *([] if name and axis else named)] if key != name), None)
    return name, recording


def _value_column(table: Table, options: ReadOptions) -> str:
    if options.value_column:
        if (value := table.find(options.value_column, "value_column")) not in table.names:
            raise InputError(f"The value_column {value} holds no numbers.")
        return value
    choices = list(filter(is_value_name, table.names)) or table.names
    if len(choices) != 1:
        raise InputError(
            f"Which of {listing(choices) or 'the columns'} holds the values? Give {hint('value_column', 'NAME')}."
        )
    return choices[0]


def _shared_times(axis: Axis, codes: np.ndarray, options: ReadOptions, notes: list[str]) -> np.ndarray:
    """Round the times to one grid if each variable was stamped by its own clock."""
    times = pd.Series(axis.times)
    if times.nunique() <= 1.2 * times.groupby(codes).nunique().max() or options.step == "rows":
        return axis.times
    distances = times.sort_values().groupby(pd.Series(codes)).diff().to_numpy()
    if not (distances > 0).any():
        return axis.times
    step = usual_step(distances[distances > 0])
    if options.step is not None and given_step(options.step, axis) > 1.3 * step:
        return axis.times
    # The slope of time against the count of steps is far more exact than any one distance.
    own = np.unique(times[codes == np.bincount(codes).argmax()].dropna())
    counts = np.append(0, np.rint(np.diff(own) / step).cumsum())
    step = float(f"{np.polyfit(counts, own - own[0], 1)[0]:.7g}") if counts[-1] else step
    phase = np.angle(np.nanmean(np.exp(2j * np.pi * axis.times / step))) / (2 * np.pi)
    snapped = (np.rint(axis.times / step - phase) + phase) * step
    if np.nanmax(np.abs(snapped - axis.times)) > 1e-6 * step:
        notes.append(f"The variables' times differ; rounded them to steps of {spell_step(step, axis)}.")
    return snapped


def widen(
    table: Table, axis: Axis | None, name: str, recordings: np.ndarray | None, options: ReadOptions
) -> tuple[Table, Axis | None, np.ndarray | None]:
    """Give each name in a long table its own column. Without times, each name's rows count as consecutive."""
    labels = table.column(name)
    table.drop([name])
    value = _value_column(table, options)
    codes, names = pd.factorize(labels)
    notes = [
        *table.notes,
        f"Read the table as long: {counted(len(names), 'variable')} named in {name}, values in {value}.",
    ]
    if unused := [each for each in [*table.others, *table.names] if each != value and not each.startswith(UNNAMED)]:
        notes.append(f"Dropped the long table's other columns: {listing(unused)}.")
    rows = pd.DataFrame({"recording": 0 if recordings is None else recordings, "name": codes})
    rows["time"] = _shared_times(axis, codes + 1, options, notes) if axis else rows.groupby(list(rows)).cumcount()
    rows["value"] = table.column(value).to_numpy()
    if (unplaced := rows["time"].isna() | (codes < 0)).any():
        notes.append(f"Dropped {counted(unplaced.sum(), 'row')} with no name or no readable time.")
    means = rows[~unplaced].groupby(["recording", "time", "name"])["value"].mean()
    if repeats := (~unplaced).sum() - len(means):
        notes.append(f"Averaged {counted(repeats, 'value')} into another of the same variable and time.")
    require_memory(24 * len(names) * means.index.droplevel("name").nunique(), "The wide table", "Keep fewer variables.")
    wide = means.unstack("name")
    header = unique_names([as_text(names[code]) for code in wide.columns], notes)
    times, groups = (wide.index.get_level_values(level).to_numpy() for level in ("time", "recording"))
    axis = replace(axis, times=times) if axis else None
    return Table(wide.to_numpy(), header, notes=notes), axis, None if recordings is None else groups
