"""The rows that a forecast starts from, out of any table that a fit can read."""

import logging
import os
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.words import counted, listing
from permsvar.graph.model import Model, history_length
from permsvar.series.coding import Coding
from permsvar.series.series import Series

log = logging.getLogger(__name__)

#: Fewer rows than this show neither a table's layout nor its step, so they are taken as they stand.
FEW_ROWS = 10
#: How far back to look for a value that the last rows lack.
LOOK_BACK = 500
#: Steps that differ by less than this factor are the same, as those of months are.
STEP_RATIO = 1.15


@dataclass(frozen=True, eq=False)
class History:
    """The end of a table, as a model needs it."""

    #: (step, column) in the data's units, oldest first. They are resampled, if the model is.
    rows: np.ndarray
    #: The number of the table's last row, counted from 1.
    count: int
    #: That row's date, in seconds from 1970, if it has one.
    seconds: float | None


@dataclass(frozen=True, eq=False)
class _Table:
    """The last rows of the last recording, in time order, with a column for each of the graph's variables."""

    cells: pd.DataFrame
    n_rows: int
    seconds: float | None = None


def read_history(model: Model, source: Any) -> History:
    """Read a table as a fit does. If that fails, as it may for a few rows, match its columns by name or position."""
    coding = model.variables
    factor = model.scale.resample
    needed = history_length(model.max_lag, model.scale) * factor
    table = _as_a_fit_reads(model, source, needed + LOOK_BACK) or _as_it_stands(coding, source, needed + LOOK_BACK)
    if table.n_rows < needed:
        raise InputError(f"The history must have at least {counted(needed, 'row')}, not {table.n_rows}.")

    cells = table.cells.replace([np.inf, -np.inf], np.nan).reset_index(drop=True)
    # A recording that is shorter than the lags gets empty rows in front.
    cells = cells.reindex(range(min(len(cells) - needed, 0), len(cells)))
    incomplete = _incomplete(cells.tail(needed))
    if incomplete and table.n_rows >= FEW_ROWS:
        cells = cells.ffill().bfill()
    cells = cells.tail(needed)
    if empty := _incomplete(cells):
        raise InputError(
            f"The history lacks values of {listing(empty)} in its last {counted(needed, 'row')}; fill them."
        )
    if incomplete:
        log.warning(
            "The history's last rows lack %s: the forecast starts from the nearest values.", listing(incomplete)
        )

    rows = np.column_stack([_columns(coding, name, cells[name]) for name in coding.names])
    count = table.n_rows
    if isinstance(source, pd.DataFrame) and source.index.dtype.kind == "i" and len(source) == count:
        count = int(source.index[-1]) + 1
    return History(rows.reshape(-1, factor, model.n_vars).mean(axis=1), count, table.seconds)


def _incomplete(cells: pd.DataFrame) -> list[str]:
    return list(cells.columns[cells.isna().any()])


def _columns(coding: Coding, name: str, cells: pd.Series) -> np.ndarray:
    if name in coding.levels:
        return coding.indicators(name, cells)
    try:
        return cells.to_numpy(float)
    except (TypeError, ValueError):
        raise InputError(f"The history must hold numbers in the column {name}.") from None


def _read_at_step(model: Model, source: Any) -> Series:
    """Read a source, and average its rows onto the step of the fitted data if they are closer together."""
    from permsvar.reading.options import ReadOptions
    from permsvar.reading.reader import read_series

    series = read_series(source)
    if series.step_seconds is None or model.step_seconds is None:
        return series
    step = model.step_seconds / model.scale.resample
    if series.step_seconds > STEP_RATIO * step:
        log.warning("The history's rows are %g s apart, but the fitted rows were %g s.", series.step_seconds, step)
    if STEP_RATIO * series.step_seconds < step:
        return read_series(source, ReadOptions(step=f"{step:.10g}s"))
    return series


def _as_a_fit_reads(model: Model, source: Any, length: int) -> _Table | None:
    """Return None if the reader refuses the source, or does not find every variable in it."""
    coding = model.variables
    if isinstance(source, np.ndarray) and source.ndim < 3 and not source.dtype.names:
        return None
    if isinstance(source, pd.DataFrame) and len(source) < FEW_ROWS and set(coding.names) <= set(map(str, source)):
        return None
    try:
        series = _read_at_step(model, source)
    except InputError:
        if isinstance(source, str | os.PathLike) and os.path.exists(source):
            raise
        return None
    if not set(coding.names) <= set(series.names):
        return None
    start, stop = series.recordings[-1]
    cells = pd.DataFrame(series.read(max(start, stop - length), stop), columns=series.names)
    for name, words in series.labels.items():
        cells[name] = cells[name].map(dict(enumerate(words)))
    seconds = None if series.times is None else float(series.times[-1])
    return _Table(cells[list(coding.names)], series.n_rows, seconds)


def _as_it_stands(coding: Coding, source: Any, length: int) -> _Table:
    names = list(coding.names)
    if isinstance(source, pd.DataFrame):
        return _by_name(names, source, length)
    try:
        rows = np.asarray(source[-length:], object if coding.levels else float)
    except (TypeError, ValueError, KeyError, IndexError):
        raise InputError("The history must be a DataFrame or an array of numbers, with one row a step.") from None
    if rows.ndim != 2 or rows.shape[1] != len(names):
        raise InputError(f"The history must have shape (rows, {len(names)}), not {np.shape(source)}.")
    return _Table(pd.DataFrame(rows, columns=names), len(source))


def _by_name(names: list[str], frame: pd.DataFrame, length: int) -> _Table:
    labels = [str(label) if str(label) in names else str(label).strip() for label in frame.columns]
    if bad := [name for name in names if labels.count(name) != 1]:
        raise InputError(f"The history must have exactly one column for each variable, and has not for {listing(bad)}.")
    cells = frame.iloc[:, [labels.index(name) for name in names]].set_axis(names, axis=1)
    dates = _dates(frame.loc[:, [label not in names for label in labels]])
    if dates is None:
        return _Table(cells.tail(length), len(frame))
    return _Table(cells.iloc[dates.argsort(kind="stable")].tail(length), len(frame), dates.max().timestamp())


def _dates(others: pd.DataFrame) -> pd.DatetimeIndex | None:
    """Return the index, or else the first of the columns, that holds a date for every row."""
    index = others.index.to_timestamp() if isinstance(others.index, pd.PeriodIndex) else others.index
    for column in (index, *(others.iloc[:, i] for i in range(others.shape[1]))):
        if column.dtype.kind in "MO" and len(column):
            with suppress(ValueError, TypeError):
                dates = pd.DatetimeIndex(pd.to_datetime(column, format="ISO8601"))
                if not dates.hasnans:
                    return dates
    return None
