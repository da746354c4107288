"""Which rows a fit explains: by conditions such as `month=12,1,2`, or by a mask with a value for each row.

A `Selector` numbers the rows of each table as it was read, and those numbers follow the rows onto the time grid. There
they are `Series.selection`. No row is removed, so that lags reach outside the selection.
"""

import operator
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.words import counted, quoted
from permsvar.reading.layouts.joining import Timed
from permsvar.reading.rows import Beside, load, pick_columns
from permsvar.reading.tables.numbers import FALSE, TRUE
from permsvar.reading.tables.table import Table, find_name, tidy_name
from permsvar.reading.time.timeline import Grid

#: What a condition may ask of a date, where the table has no column of that name. Monday is weekday 1.
CALENDAR = ("year", "quarter", "month", "day", "weekday", "hour")
#: The numbers that a `Selector` may give.
N_PARTS = 3
_CARRIER = "\0selection"
_CONDITION = re.compile(r"(.+?)\s*(<=|>=|!=|==|=|<|>)\s*(.*)", re.DOTALL)
_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_YEAR_LAST = re.compile(r"\d{1,2}[./-]\d{1,2}[./-]\d{2,4}\b")


@dataclass(frozen=True, eq=False)
class TableRows:
    """What is known of each row of one table, before the rows are sorted or merged."""

    timed: Timed
    #: The table as it was opened, with every column, if it still has those very rows.
    opened: Table | None
    #: Which of the user's sources it is, and its first row within that source.
    source: int = 0
    first_row: int = 0

    def __len__(self) -> int:
        return self.timed.table.n_rows

    @property
    def times(self) -> pd.Series | None:
        """Each row's date, or its value on a time axis without dates."""
        axis = self.timed.axis
        if axis is None or axis.counts_rows:
            return None
        if axis.dates is None:
            return pd.Series(axis.times)
        return pd.Series(pd.to_datetime(np.round(axis.dates * 1e3), unit="ms"))

    def column(self, name: str, option: str) -> pd.Series:
        """Return a column as it was written, or else `time` or a field of the calendar."""
        table = self.opened or self.timed.table
        times = self.times
        is_dated = times is not None and times.dtype.kind == "M"
        own = [*table.others, *table.names]
        of_time = ["time"] * (times is not None) + list(CALENDAR) * is_dated
        found = find_name(name, [*own, *(field for field in of_time if field not in map(str.casefold, own))], option)
        if times is not None and self.timed.axis and is_dated and found == self.timed.axis.name:
            return times
        if found in table.labels:
            return table.column(found).map(dict(enumerate(table.labels[found])))
        if found in own:
            return table.column(found).reset_index(drop=True)
        assert times is not None
        if found == "weekday":
            return times.dt.day_of_week + 1
        return times if found == "time" else getattr(times.dt, found)

    def has(self, name: str) -> bool:
        table = self.opened or self.timed.table
        return tidy_name(name) in (*table.others, *table.names)


#: Gives each row 0 if it serves as a lag only, and otherwise 1, or 2 for a second period to compare with the first.
Selector = Callable[[TableRows], np.ndarray]


def is_condition(rows: TableRows, text: str) -> bool:
    """Tell a condition from a column's name, which may hold any character."""
    return not rows.has(text) and _CONDITION.fullmatch(text.strip()) is not None


def evaluate(rows: TableRows, condition: str, option: str) -> pd.Series:
    """Return where a condition holds, as nullable booleans. The name of a column of 0 and 1 is a condition too."""
    if not is_condition(rows, condition):
        column = rows.column(condition, option)
        if column.dtype.kind not in "fiu" or not column.dropna().isin([0, 1]).all():
            raise InputError(f"{option} needs a condition on {quoted(condition)}, as in NAME=a,b or NAME<5.")
        return (column == 1).astype("boolean").mask(column.isna())

    match = _CONDITION.fullmatch(condition.strip())
    assert match is not None
    name, relation, text = match.groups()
    column = rows.column(name, option)
    if relation in _ORDERINGS:
        if column.dtype.kind == "O":
            raise InputError(f"{quoted(name)} holds words, which have no order. List them, as in NAME=a,b.")
        holds = _ORDERINGS[relation](column, value_like(column, text, option))
    else:
        words = column.astype(object).map(tidy_name, na_action="ignore") if column.dtype.kind == "O" else column
        texts = [text] if column.dtype.kind == "O" and (words == tidy_name(text)).any() else text.split(",")
        wanted = [value_like(column, each, option) for each in texts]
        if absent := [word for word in wanted if isinstance(word, str) and not (words == word).any()]:
            raise InputError(f"{quoted(name)} is never {quoted(absent[0])}. Correct {option}.")
        holds = words.isin(wanted) != (relation == "!=")
    return holds.astype("boolean").mask(column.isna())


def value_like(column: pd.Series, text: str, option: str) -> Any:
    """Return what text means among a column's values: a word, a number, a duration or a date."""
    text = text.strip()
    kind = column.dtype.kind
    if kind == "O":
        return tidy_name(text)
    # A clock time alone would be taken for today's, and 01/02/2024 may be in either month.
    is_unclear = kind == "M" and (_YEAR_LAST.match(text) or not re.search(r"\d{4}", text))
    with suppress(ValueError, OverflowError):
        if kind == "m":
            return pd.Timedelta(text)
        if kind == "M" and not is_unclear:
            return pd.Timestamp(pd.Timestamp(text).value)  # a time with a zone is read as UTC
        if kind != "M":
            return float(text.lower() in TRUE) if text.lower() in TRUE + FALSE else float(text)
    wanted = {"M": "a date, spelt as 2026-03-01 14:05", "m": "a duration, such as 90min"}.get(kind, "a number")
    raise InputError(f"Cannot read {quoted(text)} in {option}. Give {wanted}.")


def by_conditions(conditions: Iterable[str]) -> Selector:
    """Select the rows in which all the conditions hold."""

    def select(rows: TableRows) -> np.ndarray:
        holding = [evaluate(rows, condition, "where").fillna(False).to_numpy(bool) for condition in conditions]
        return np.all(holding, axis=0)

    return select


def split_where(where: Any, source: Any) -> tuple[Sequence[str], list[Selector]]:
    """Return the conditions for `ReadOptions.where`, or else the selector of a mask."""
    conditions = [where] if isinstance(where, str) else [] if where is None else where
    if isinstance(conditions, list | tuple) and all(isinstance(each, str) for each in conditions):
        return conditions, []
    return [], [by_mask(where, source)]


def by_mask(mask: Any, source: Any) -> Selector:
    """Select by a boolean for each row of the source. A list of sources takes a list of masks."""
    is_listed = isinstance(mask, list | tuple) and np.ndim(mask[0]) > 0
    masks = list(mask) if is_listed and isinstance(source, list | tuple) else [mask]
    sources = source if is_listed and isinstance(source, list | tuple) else [source]
    mismatch = InputError(f"where has {counted(len(masks), 'mask')}. Give a list with one for each recording.")
    if len(sources) != len(masks):
        raise mismatch
    flat = [_booleans(each, frame) for each, frame in zip(masks, sources, strict=True)]

    def select(rows: TableRows) -> np.ndarray:
        if rows.source >= len(flat):
            raise mismatch
        if rows.opened is None:
            raise InputError("This table's rows are rearranged as it is read, so give where as a condition: 'x<5'.")
        own = flat[rows.source]
        if len(own) != len(rows) * rows.opened.stacked:
            raise InputError(f"where has {counted(len(own), 'value')}, but there are {counted(len(rows), 'row')}.")
        return own[rows.first_row : rows.first_row + len(rows)]

    return select


def _booleans(mask: Any, frame: Any) -> np.ndarray:
    """Return a mask in the order of the frame's rows. A missing value selects nothing."""
    are_labelled = isinstance(mask, pd.Series) and isinstance(frame, pd.DataFrame)
    if are_labelled and mask.index.is_unique and frame.index.isin(mask.index).all():
        mask = mask.loc[frame.index]
    values = pd.Series(np.ravel(np.asarray(mask, object)))
    if np.ndim(mask) == 0 or not values.dropna().isin([0, 1]).all():
        raise InputError("where must be True or False for each row, or a condition such as 'month=12,1,2'.")
    return values.isin([1]).to_numpy()


def carrying(table: Table, selection: np.ndarray) -> Table:
    """Return the table with the selection as its last column, a category, so that merged rows take the commonest."""
    values = Beside(table.values, np.asarray(selection, float)[:, None])
    labels = table.labels | {_CARRIER: tuple(map(str, range(N_PARTS)))}
    return replace(table, values=values, names=[*table.names, _CARRIER], labels=labels)


def unloaded(grid: Grid) -> Grid:
    """Take the selection out of the grid's columns again. An inserted row follows the one before."""
    last = len(grid.names) - 1
    carried = pd.Series(load(pick_columns(grid.values, [last]))[:, 0])
    selection = carried.ffill().fillna(0).to_numpy(np.int8)
    return replace(
        grid, values=pick_columns(grid.values, list(range(last))), names=grid.names[:-1], selection=selection
    )
