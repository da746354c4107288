"""`read_series`: source → table → roles of the columns → time grid → joined recordings → clean series."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.runtime import Observer
from permsvar.core.words import counted, hint, listing
from permsvar.reading.cleaning import clean
from permsvar.reading.formats.opening import open_table
from permsvar.reading.layout import check_orientation, find_keys, transpose, widen
from permsvar.reading.options import ReadOptions
from permsvar.reading.rows import Stacked, pick_columns
from permsvar.reading.tables.table import UNNAMED, Table, tidy_name
from permsvar.reading.time.axis import take_axis
from permsvar.reading.time.timeline import Grid, place_rows
from permsvar.series.series import Series

_DEFAULTS, _QUIET = ReadOptions(), Observer()


@contextmanager
def blaming(label: str | None) -> Iterator[None]:
    """Start any message with the file or recording that it is about."""
    try:
        yield
    except MemoryError as error:  # under a limit that is not seen beforehand, such as ulimit
        raise InputError(f"{label or 'The table'} does not fit in memory. Keep fewer rows or columns.") from error
    except InputError as error:
        if label is None:
            raise
        raise InputError(f"{label}: {error}") from error.__cause__


def _choose_variables(table: Table, columns: Sequence[str], exclude: Sequence[str]) -> None:
    table.drop([table.find(name, "exclude") for name in exclude])
    if columns:
        wanted = list(dict.fromkeys(table.find(name, "columns") for name in columns))
        if text := [name for name in wanted if name in table.others]:
            raise InputError(f"The option columns names {listing(text)}, which holds no numbers.")
        table.values, table.names = pick_columns(table.values, list(map(table.names.index, wanted))), wanted
        return
    for kinds, what in (("O", "text columns"), ("mM", "further columns of times")):
        names = [name for name, column in table.others.items() if column.dtype.kind in kinds]
        if names := [name for name in names if not name.startswith(f"{UNNAMED}index")]:
            table.notes.append(f"Dropped {what}: {listing(names, len(names))}.")


def _arrange(table: Table, options: ReadOptions) -> tuple[Grid, list[str]]:
    """Give each column its role, and lay the variables on a time grid."""
    if not table.n_rows:
        raise InputError("There are no rows of data.")
    if options.layout == "transposed":
        table = transpose(table, options)
    # A long table's variables become columns, which can be excluded, only later.
    early = [name for name in options.exclude if tidy_name(name) in (*table.names, *table.others)]
    table.drop(map(tidy_name, early))
    if options.layout == "auto" and not any(column.dtype.kind in "mM" for column in table.others.values()):
        check_orientation(table)
    axis = take_axis(table, options)
    name, recording = find_keys(table, axis, options)
    recordings = None
    if recording is not None:
        recordings, labels = pd.factorize(table.column(recording).ffill(), use_na_sentinel=False)
        table.drop([recording])
        table.notes.append(f"Split the rows into {counted(len(labels), 'recording')} by {recording}.")
    if name is not None:
        table, axis, recordings = widen(table, axis, name, recordings, options)
    columns = [each for each in options.columns if each not in (recording, axis and axis.name)]
    _choose_variables(table, columns, [each for each in options.exclude if each not in early])
    return place_rows(table, axis, recordings, options), table.notes


def _join(grids: list[Grid], labels: list[str], notes: list[str]) -> Grid:
    """Stack recordings, matching their columns by name."""
    names = list(dict.fromkeys(name for grid in grids for name in grid.names))
    parts, breaks, start = [], [], 0
    for grid, label in zip(grids, labels, strict=True):
        places = {name: index for index, name in enumerate(grid.names)}
        if len(places.keys() & grids[0].names) < min(2, len(names)):
            raise InputError(
                f"{labels[0]} has the variables {listing(grids[0].names, 5)} but {label} has {listing(grid.names, 5)}. "
                "Recordings must share their variables; join different variables into one table."
            )
        if absent := [name for name in names if name not in places]:
            notes.append(f"{label} lacks {listing(absent)}; took those values as missing.")
        parts.append(pick_columns(grid.values, [places.get(name, -1) for name in names]))
        breaks += [start + row for row in (0, *grid.breaks)]
        start += grid.values.shape[0]
    steps = {label: grid.step_seconds for grid, label in zip(grids, labels, strict=True) if grid.step_seconds}
    if steps and max(steps.values()) > 1.1 * min(steps.values()):
        fine, coarse = (pick(steps, key=steps.__getitem__) for pick in (min, max))
        raise InputError(
            f"The rows of {fine} are {steps[fine]:g} s apart but those of {coarse} {steps[coarse]:g} s. "
            f"Average both onto one grid with {hint('step', f'{steps[coarse]:.10g}s')}."
        )
    notes.append(f"Joined {counted(len(grids), 'recording')}; no window crosses from one to the next.")
    dated = [grid.times for grid in grids if grid.times is not None]
    times = np.concatenate(dated) if len(dated) == len(grids) else None
    return Grid(Stacked(parts), names, breaks[1:], next(iter(steps.values()), None), times)


def _is_table(item: Any) -> bool:
    """Tell a recording from a row, in a list that could hold either."""
    if isinstance(item, list | tuple):
        return bool(item) and np.ndim(item[0]) > 0
    return isinstance(item, str | os.PathLike | dict) or len(getattr(item, "shape", ())) > 1


def read_series(source: Any, options: ReadOptions = _DEFAULTS, observer: Observer = _QUIET) -> Series:
    """Read a path, a DataFrame or an array of rows × variables, or a list of them as several recordings.

    The source is never modified. Whatever was dropped, filled or guessed is in the result's `notes`.

    >>> read_series(pd.DataFrame({"a": [1, 3, 2, 5], "b": [2, None, 4, 1]})).notes
    ('Filled 1 missing value by interpolation: b (1).',)
    """
    sources = list(source) if isinstance(source, list | tuple) and all(map(_is_table, source)) else [source]
    if not sources:
        raise InputError("The list of recordings is empty.")
    paths = [os.fspath(each) if isinstance(each, str | os.PathLike) else None for each in sources]
    labels = [path or f"Recording {number}" for number, path in enumerate(paths, 1)]
    grids, notes, streamed, several = [], [], False, len(sources) > 1
    for each, path, label in zip(sources, paths, labels, strict=True):
        with blaming(label if several else path), np.errstate(over="ignore"):  # `clean` refuses such values
            table = open_table(each, options, observer)
            grid, found = _arrange(table, options)
        grids.append(grid)
        notes += [f"{os.path.basename(label)}: {note}" for note in found] if several else found
        streamed |= table.streamed
    with blaming(None if several else paths[0]):
        return clean(_join(grids, labels, notes) if several else grids[0], options, notes, streamed, observer)
