"""The columns that label rows: the ids of recordings, and the names in a long table, which is then widened."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.limits import check_columns, require_memory
from permsvar.core.words import counted, hint, listing
from permsvar.reading.layouts.joining import Timed, shared_times
from permsvar.reading.options import ReadOptions
from permsvar.reading.tables.cells import as_text
from permsvar.reading.tables.naming import (
    is_counter_name,
    is_key_name,
    is_recording_name,
    is_value_name,
    is_variable_key_name,
)
from permsvar.reading.tables.table import UNNAMED, Table, unique_names
from permsvar.reading.time.axis import MANY_REPEATS, Axis, are_units, repeats

#: The fewest rows that an id must label on average, to be found by its name: with times, and without.
SHORTEST_RECORDING, FEWEST_WAVES = 5, 3


def _keys(table: Table, names: list[str]) -> dict[str, np.ndarray]:
    """Number the labels of each column that could say which variable or recording a row belongs to."""
    keys = {}
    for name in names:
        column = table.column(name)
        if column.dtype == "category" or (column.dtype.kind == "f" and not (column.dropna() % 1).any()):
            codes, labels = pd.factorize(column, use_na_sentinel=False)
            if 1 < len(labels) <= table.n_rows / 2:
                keys[name] = codes
    return keys


def _telling_keys(keys: dict[str, np.ndarray], axis: Axis, known: list[np.ndarray]) -> list[str]:
    """Return the fewest keys that, with the time and `known`, tell the rows apart, unless these do so alone."""
    if not keys or (share := repeats(axis.times, *known)) <= MANY_REPEATS:
        return []
    names = sorted(keys, key=lambda name: (not is_key_name(name), name != axis.within))[:8]
    for choice in (choice for size in (1, 2, 3) for choice in combinations(names, size)):
        if repeats(axis.times, *known, *(keys[name] for name in choice)) < share / 10:
            return list(choice)
    return []


def _numbered_units(table: Table, axis: Axis) -> dict[str, np.ndarray]:
    """Return the first columns of whole numbers that label units, whatever their names, if time repeats."""
    keys = _keys(table, table.names[:8]) if repeats(axis.times) > MANY_REPEATS else {}
    return {name: codes for name, codes in keys.items() if are_units(codes, axis.times) and not is_counter_name(name)}


def _is_even(axis: Axis) -> bool:
    distances = np.diff(np.sort(axis.times))
    return bool(np.isclose(distances, np.nanmedian(distances), rtol=0.11).mean() > 0.8)


def _lasting(codes: np.ndarray, axis: Axis) -> float:
    """Return how often a label is that of the time before. A state's last, and the names of a long table take turns."""
    return float(np.mean(np.diff(codes[np.argsort(axis.times)]) == 0))


def _labels_recordings(table: Table, key: str, codes: np.ndarray, axis: Axis | None) -> bool:
    """Whether a column is an id, though it tells no repeated times apart."""
    if axis and key == axis.within:
        return True
    named = is_recording_name(key)
    if codes.max() >= table.n_rows / (SHORTEST_RECORDING if axis else FEWEST_WAVES):
        return False
    if (np.diff(codes) >= 0).all():
        return named or (key in table.others and key.startswith(UNNAMED) and axis is None)
    if axis is None:  # vmstat's id is the share of idle time, whose values are not about as frequent
        counts = np.bincount(codes)
        return named and (key in table.others or 3 * counts.min() >= counts.max())
    return named and not _is_even(axis) and _lasting(codes, axis) < 0.5


def _varying(table: Table, names: list[str], groups: list[np.ndarray]) -> list[str]:
    """Return the columns that vary within a group. A station's height, or a number for each series, is no value."""
    if not groups or not 1 < len(names) < 16:
        return names
    return [name for name in names if table.column(name).groupby(groups).nunique().max() > 1] or names


def _merge(table: Table, names: list[str]) -> str:
    """Put one column of labels in place of several, and return its name."""
    parts = [table.column(name).astype(object).map(as_text, na_action="ignore").fillna("") for name in names]
    table.drop(names)
    table.others[listing(names)] = parts[0].str.cat(parts[1:], sep=" ").str.strip().astype("category")
    return listing(names)


def find_keys(table: Table, axis: Axis | None, options: ReadOptions) -> tuple[str | None, str | None]:
    """Return the column that names the variables, if the table is long, and the one that names the recordings."""
    no_recordings = (options.recording_column or "").lower() == "none"
    name = table.find(options.name_column, "name_column") if options.name_column else None
    recording = None
    if options.recording_column and not no_recordings:
        recording = table.find(options.recording_column, "recording_column")
    labels = [*table.others, *(each for each in table.names if is_key_name(each) or (axis and each == axis.within))]
    keys = {key: codes for key, codes in _keys(table, labels).items() if key not in (name, recording)}
    known = [pd.factorize(table.column(key))[0] for key in (name, recording) if key]
    telling = _telling_keys(keys, axis, known) if axis else []
    if axis and not telling and not known:
        numbered = _numbered_units(table, axis)
        telling = _telling_keys(numbered, axis, known) or _telling_keys(numbered | keys, axis, known)
        keys |= {key: numbered[key] for key in telling if key in numbered}
    measured = [each for each in table.names if each not in (*keys, name, recording)]
    measured = _varying(table, measured, [keys[key] for key in telling])
    seems_long = len(measured) == 1 or (any(map(is_value_name, measured)) and any(map(is_variable_key_name, telling)))
    asked = options.layout == "long" or options.value_column
    if name is None and (asked or (options.layout == "auto" and seems_long)):
        states = [key for key in keys if axis is None or (_is_even(axis) and _lasting(keys[key], axis) > 0.1)]
        choices = telling or [key for key in keys if asked or is_variable_key_name(key) or key not in states]
        name = min(choices, key=lambda key: (not is_variable_key_name(key), is_recording_name(key)), default=None)
        if name is None and asked:
            raise InputError(f"Found no column of variable names. Give it with {hint('name_column', 'NAME')}.")
    if recording is None and not no_recordings:
        named = [key for key, codes in keys.items() if _labels_recordings(table, key, codes, axis)]
        recording = next((key for key in [*telling, *([] if name and axis else named)] if key != name), None)
        if len(rest := [key for key in telling if key != name]) > 1:
            recording = _merge(table, rest)
        # Recordings share their variables. Labels that each have their own are a part of the variables' names.
        if name and recording and recording in (*telling, listing(rest)) and axis:
            pairs = pd.DataFrame({key: table.column(key) for key in (name, recording)}).dropna().drop_duplicates()
            if len(pairs) < 0.7 * pairs.nunique().prod():
                return _merge(table, [recording, name]), None
    return name, recording


def _value_column(table: Table, groups: list[np.ndarray], options: ReadOptions) -> str:
    if options.value_column:
        if (value := table.find(options.value_column, "value_column")) not in table.names:
            raise InputError(f"The value_column {value} holds no numbers.")
        return value
    choices = _varying(table, list(filter(is_value_name, table.names)) or table.names, groups)
    if len(choices) != 1:
        raise InputError(
            f"Which of {listing(choices) or 'the columns'} holds the values? Give {hint('value_column', 'NAME')}."
        )
    return choices[0]


def widen(table: Table, axis: Axis | None, name: str, recordings: np.ndarray | None, options: ReadOptions) -> Timed:
    """Give each name in a long table its own column. Without times, each name's rows count as consecutive."""
    labels = table.column(name)
    table.drop([name])
    codes, names = pd.factorize(labels)
    value = _value_column(table, [codes] if recordings is None else [codes, recordings], options)
    notes = [
        *table.notes,
        f"Read the table as long: {counted(len(names), 'variable')} named in {name}, values in {value}.",
    ]
    if unused := [each for each in [*table.others, *table.names] if each != value and not each.startswith(UNNAMED)]:
        notes.append(f"Dropped the long table's other columns: {listing(unused)}.")
    rows = pd.DataFrame({"recording": 0 if recordings is None else recordings, "name": codes})
    rows["time"] = shared_times(axis, codes + 1, options, notes) if axis else rows.groupby(list(rows)).cumcount()
    rows["value"] = table.column(value).to_numpy()
    if (unplaced := rows["time"].isna() | (codes < 0)).any():
        notes.append(f"Dropped {counted(unplaced.sum(), 'row')} with no name or no readable time.")
    if (empty := rows["value"].isna() & ~unplaced).mean() > 0.5:
        notes.append(f"Dropped {counted(empty.sum(), 'row')} with no value.")
        unplaced |= empty
    means = rows[~unplaced].groupby(["recording", "time", "name"])["value"].mean()
    if merged := (~unplaced).sum() - len(means):
        notes.append(f"Averaged {counted(merged, 'value')} into another of the same variable and time.")
    check_columns(len(names), f"With one for each name in {name}, the table")
    require_memory(24 * len(names) * means.index.droplevel("name").nunique(), "The wide table", "Keep fewer variables.")
    wide = means.unstack("name")
    header = unique_names([as_text(names[code]) for code in wide.columns], notes)
    times, groups = (wide.index.get_level_values(level).to_numpy() for level in ("time", "recording"))
    axis = replace(axis, times=times) if axis else None
    return Timed(Table(wide.to_numpy(), header, notes=notes), axis, None if recordings is None else groups)
