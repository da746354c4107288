"""A table on its time grid, with every column and every blank kept. It may be as short as one row."""

import os
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.runtime import Observer
from permsvar.core.words import listing
from permsvar.reading.codes import given_markers, without_codes
from permsvar.reading.formats.opening import open_table
from permsvar.reading.options import ReadOptions
from permsvar.reading.reader import _give_roles, _to_grid, blaming
from permsvar.reading.rows import Blanked, load
from permsvar.reading.tables.table import UNNAMED, Table
from permsvar.series.kinds import MOST_LEVELS

#: Fewer rows than this do not show a table's layout or its step.
FEW_ROWS = 10
#: The fourth power of a larger value overflows.
LARGEST = 1e70
_TIME = "time\0axis"


@dataclass(frozen=True, eq=False)
class Record:
    """Evenly spaced rows. Unlike a `Series`, it may have constant, copied and empty columns."""

    #: (rows, variables), NaN where blank.
    values: np.ndarray
    names: tuple[str, ...]
    #: Rows that do not follow the row before.
    breaks: tuple[int, ...] = ()
    #: Each row's time: seconds from 1970 if `dated`, and otherwise in the unit of the time column.
    times: np.ndarray | None = None
    dated: bool = False
    #: The distance between rows, in the unit of `times`.
    step: float | None = None
    time_column: str | None = None
    #: For each column of words, the word behind each of the codes 0, 1, …
    labels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.values)

    def rows(self, start: int, stop: int | None = None) -> "Record":
        """Return consecutive rows. A negative `start` counts from the end."""
        start, stop, _ = slice(start, stop).indices(len(self))
        breaks = tuple(row - start for row in self.breaks if start < row < stop)
        times = None if self.times is None else self.times[start:stop]
        return replace(self, values=self.values[start:stop], breaks=breaks, times=times)


def _code_words(table: Table, like: Record | None) -> None:
    """Turn columns of words into codes, the commonest word first. The words of `like` keep their codes."""
    known = like.labels if like else {}
    dropped = []
    for name, column in list(table.others.items()):
        if name.startswith(UNNAMED):
            continue
        counts = column.value_counts()
        words = [str(word) for word in counts.index[counts > 0]] if column.dtype == "category" else []
        is_state = like is None and 0 < len(words) <= min(MOST_LEVELS, len(column) // 2)
        if not (is_state or (words and name in known)):
            dropped.append(name)
            continue
        table.labels[name] = tuple(dict.fromkeys([*known.get(name, ()), *words]))
        codes = pd.Index(table.labels[name]).get_indexer(table.others.pop(name).astype(object))
        table.values = np.column_stack([load(table.values), np.where(codes < 0, np.nan, codes)])
        table.names = [*table.names, name]
    if dropped:
        table.notes.append(f"Dropped columns of free text or of further times: {listing(dropped)}.")


def _options_like(like: Record, table: Table, options: ReadOptions) -> ReadOptions:
    """Settle what a few faulty rows would make the reader guess wrongly: the layout, the time and the codes."""
    present = [*table.names, *table.others]
    update: dict[str, Any] = {"keep": ("all", *like.names), "columns": ()}
    update["exclude"] = tuple(name for name in options.exclude if name in present)
    if options.layout == "auto" and set(like.names) & set(present):
        update["layout"] = "wide"
    if options.time_column is None and like.time_column in present:
        update["time_column"] = like.time_column
    elif options.time_column is None and like.times is None:
        update["time_column"] = "none"
    if options.step is None and table.n_rows < FEW_ROWS:
        update["step"] = "rows"
    return options.model_copy(update=update)


def without_far_codes(record: Record, options: ReadOptions) -> Record:
    """Blank values such as −9999, which in normal data mean "missing". In an incident they may be the fault."""
    notes = list(record.notes)
    values, _ = without_codes(record.values, list(record.names), options, notes, Observer())
    return replace(record, values=np.array(load(values)), notes=tuple(notes))


def read_record(source: Any, options: ReadOptions, role: str, like: Record | None = None) -> Record:
    """Read a path, a DataFrame or an array. With `like`, read it as that record was read.

    `role` names the source in messages, unless it is a path.
    """
    if options.where:
        raise InputError("This question needs every row, so it takes no where. Leave that out.")
    label = os.fspath(source) if isinstance(source, str | os.PathLike) else role
    with blaming(label), np.errstate(over="ignore"):
        table = open_table(source, options, Observer())
        if isinstance(source, pd.DataFrame) and any(getattr(t, "tz", None) for t in (source.index, *source.dtypes)):
            table.notes.append("Times are in UTC, and so is an onset that is given with no zone.")
        if table.stacked > 1:
            raise InputError("It has three dimensions. Give one table of rows × variables.")
        if like is not None:
            options = _options_like(like, table, options)
        seen: set[str] = set()
        timed = _give_roles(table, options, seen)
        table = timed.table
        _code_words(table, like)
        if not table.names:
            raise InputError("Found no column of numbers to use as a variable.")

        axis = None if timed.axis is None or timed.axis.counts_rows else timed.axis
        if axis is not None:  # the times ride along as a column, to be sorted and merged with the rows
            table.values = np.column_stack([load(table.values), axis.times])
            table.names = [*table.names, _TIME]
            options = options.model_copy(update={"columns": options.columns and (*options.columns, _TIME)})
        grid = _to_grid(timed, options, seen)
        names = [name for name in grid.names if name != _TIME]
        rows = np.asarray(load(grid.values), np.float64)
        values = np.array(load(Blanked(rows[:, : len(names)], given_markers(options))))

    unusable = np.abs(values) > LARGEST
    if unusable.any():
        columns = [name for name, found in zip(names, unusable.any(axis=0), strict=True) if found]
        table.notes.append(f"Took infinite or enormous values as missing: {listing(columns)}.")
        values[unusable] = np.nan
    labels = {name: words for name, words in table.labels.items() if name in names}
    record = Record(values, tuple(names), tuple(grid.breaks), labels=labels, notes=tuple(table.notes))
    if axis is None or np.isnan(rows[:, -1]).all():
        return record
    known = np.flatnonzero(~np.isnan(rows[:, -1]))
    times = np.interp(np.arange(len(rows)), known, rows[known, -1]) + (axis.origin or 0.0)
    step = grid.step or grid.step_seconds
    return replace(record, times=times, dated=axis.origin is not None, step=step, time_column=axis.name)
