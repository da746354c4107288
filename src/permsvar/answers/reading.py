"""A user's table as a model needs it. It is read with the options that the fitted data was read with."""

import logging
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from permsvar.answers.arguments import indicators
from permsvar.core.errors import InputError
from permsvar.core.words import counted, listing
from permsvar.graph.model import LOOK_BACK, Model, history_length

if TYPE_CHECKING:
    from permsvar.reading.reader import Reading

log = logging.getLogger(__name__)

#: Fewer rows than this show neither a table's layout nor its step, so they are taken as they stand.
FEW_ROWS = 10
#: Steps that differ by less than this factor are the same, as those of months are.
STEP_RATIO = 1.15
#: The options that list columns, which a later table need not have.
LISTS_OF_COLUMNS = ("columns", "exclude", "keep", "kinds")
#: The options that hold for a table of any format and layout.
OF_VALUES = ("missing", "max_gap")


@dataclass(frozen=True, eq=False)
class Observations:
    """Evenly spaced steps in time order. They are resampled, if the model is."""

    #: (step, column) in the data's units, and NaN in gaps.
    values: np.ndarray
    #: The (start, stop) steps of each unbroken stretch.
    recordings: list[tuple[int, int]]
    #: The number of each step's first row within its recording, counted from 0.
    numbers: np.ndarray
    #: That row's date, in seconds from 1970, if it has one.
    seconds: np.ndarray | None = None
    #: Each step's position in the user's DataFrame, or −1 if it was inserted. None unless the steps are its rows.
    sources: np.ndarray | None = None
    #: (step, column): the values that the reader filled in.
    filled: np.ndarray | None = None


def read_table(model: Model, source: Any) -> Observations:
    """Read all of a table."""
    rows = _read(model, source, "table", last=None)
    factor = model.scale.resample
    if factor > 1:
        rows = _resampled(
            rows, factor, [np.arange(start, stop - factor + 1, factor) for start, stop in rows.recordings]
        )
    needed = history_length(model.max_lag, model.scale) + 1
    if (longest := max(stop - start for start, stop in rows.recordings)) < needed:
        raise InputError(f"The table must have at least {counted(needed, 'step')} in a row, not {longest}.")
    return rows


def read_history(model: Model, source: Any) -> Observations:
    """Read the end of a table's last recording. The steps that a forecast starts from have no gaps."""
    factor = model.scale.resample
    needed = history_length(model.max_lag, model.scale) * factor
    rows = _read(model, source, "history", last=needed + LOOK_BACK)
    n_rows = len(rows.values)
    if n_rows < needed:
        raise InputError(f"The history must have at least {counted(needed, 'row')}, not {n_rows}.")

    values = rows.values.copy()
    values[: rows.recordings[-1][0]] = np.nan  # a recording that is shorter than the lags gets empty rows in front
    incomplete = _incomplete(model, values[-needed:])
    if incomplete and n_rows >= FEW_ROWS:
        values[-needed:] = pd.DataFrame(values).ffill().bfill().tail(needed)
    if empty := _incomplete(model, values[-needed:]):
        raise InputError(
            f"The history lacks values of {listing(empty)} in its last {counted(needed, 'row')}; fill them."
        )
    if incomplete:
        log.warning(
            "The history's last rows lack %s: the forecast starts from the nearest values.", listing(incomplete)
        )
    return _resampled(replace(rows, values=values), factor, [np.arange(n_rows % factor, n_rows, factor)])


def _incomplete(model: Model, values: np.ndarray) -> list[str]:
    coding = model.variables
    return [coding.names[variable] for variable in np.unique(coding.owner[np.isnan(values).any(axis=0)])]


def _resampled(rows: Observations, factor: int, groups: list[np.ndarray]) -> Observations:
    """Average each `factor` rows. `groups` has for each recording the rows at which its steps start."""
    firsts = np.concatenate(groups)
    means = rows.values[firsts[:, None] + np.arange(factor)].mean(axis=1)
    bounds = np.cumsum([0, *map(len, groups)]).tolist()
    seconds = None if rows.seconds is None else rows.seconds[firsts]
    return Observations(means, list(pairwise(bounds)), rows.numbers[firsts], seconds)


def _read(model: Model, source: Any, role: str, last: int | None) -> Observations:
    """Read a table, or its `last` rows. If the reader fails, match the columns by name or position."""
    rows = _as_a_fit_reads(model, source, role, last) or _as_it_stands(model, source, role, last)
    is_numbered = isinstance(source, pd.DataFrame) and source.index.dtype.kind == "i"
    if is_numbered and rows.sources is not None and len(rows.recordings) == 1:
        return replace(rows, numbers=rows.numbers - rows.numbers[-1] + source.index[-1])
    return rows


def _as_a_fit_reads(model: Model, source: Any, role: str, last: int | None) -> Observations | None:
    """Return None if the reader refuses the source, or does not find every variable in it."""
    if isinstance(source, np.ndarray) and source.ndim < 3 and not source.dtype.names:
        return None
    names = model.variables.names
    is_wide = isinstance(source, pd.DataFrame) and column_positions(model, source) is not None
    if is_wide and len(source) < FEW_ROWS:
        return None
    refusals = []
    for options in _options_to_try(model):
        try:
            reading = _examine_at_step(model, source, role, options)
        except InputError as error:
            refusals.append(error)
            continue
        if set(names) <= set(reading.grid.names):
            return _of_reading(model, reading, role, last, source if is_wide else None)
        refusals.append(InputError(f"The {role} lacks {listing(sorted(set(names) - set(reading.grid.names)))}."))
    if isinstance(source, str | os.PathLike) and os.path.exists(source):
        raise refusals[-1]
    return None


def _options_to_try(model: Model) -> Iterator[dict[str, Any]]:
    """Yield the fit's options, and then fewer of them, as the table may have other columns or another format."""
    stored = dict(model.read_options)
    categories = {"kinds": [(name, "category") for name in model.variables.levels]}
    attempts = [
        stored | {"kinds": list(dict([*stored.get("kinds", ()), *categories["kinds"]]).items())},
        {key: value for key, value in stored.items() if key not in LISTS_OF_COLUMNS} | categories,
        {key: value for key, value in stored.items() if key in OF_VALUES} | categories,
    ]
    yield from (options for place, options in enumerate(attempts) if options not in attempts[:place])


def _examine_at_step(model: Model, source: Any, role: str, options: dict[str, Any]) -> "Reading":
    """Read a source, and average its rows onto the step of the fitted data if they are closer together."""
    from permsvar.core.options import validate
    from permsvar.reading.options import ReadOptions
    from permsvar.reading.reader import examine

    reading = examine(source, validate(ReadOptions, options))
    found = reading.series.step_seconds
    if found is None or model.step_seconds is None or options.get("step") == "rows":
        return reading
    step = model.step_seconds / model.scale.resample
    if found > STEP_RATIO * step:
        log.warning("The %s's rows are %g s apart, but the fitted rows were %g s.", role, found, step)
    if STEP_RATIO * found < step:
        return examine(source, validate(ReadOptions, options | {"step": f"{step:.10g}s"}))
    return reading


def _of_reading(
    model: Model, reading: "Reading", role: str, last: int | None, frame: pd.DataFrame | None
) -> Observations | None:
    """A variable that the cleaning dropped, as it does one that is constant in this table, comes from the grid."""
    series = reading.series
    grid = reading.grid
    names = list(model.variables.names)
    first = 0 if last is None else max(series.n_rows - last, 0)
    cells = pd.DataFrame(series.read(first), columns=series.names)
    raw = cells
    is_on_grid = series.n_rows == grid.values.shape[0]
    if is_on_grid:
        raw = pd.DataFrame(np.array(grid.values[first : series.n_rows], float), columns=grid.names)
        cells = cells.join(raw[[name for name in names if name not in cells]])
    if not set(names) <= set(cells):
        return None
    is_filled = raw[names] != cells[names]
    for name in series.fresh.keys() & set(names):  # a slower column's values may have moved to their periods' ends
        is_filled[name] = ~series.fresh[name][first:]
    filled = is_filled.to_numpy()[:, model.variables.owner]
    for name, words in grid.labels.items():
        if name in cells:
            cells[name] = cells[name].map(dict(enumerate(words)))

    sources = None
    if frame is not None and is_on_grid and grid.sources is not None and reading.n_read == len(frame):
        # Rows that were averaged onto a coarser step are no longer the frame's.
        sources = grid.sources[first:] if 2 * series.n_rows > len(frame) else None
    numbers = np.concatenate([np.arange(stop - start) for start, stop in series.recordings])
    recordings = [(max(start - first, 0), stop - first) for start, stop in series.recordings if stop > first]
    seconds = None if series.times is None else series.times[first:]
    return Observations(_columns(model, cells, role), recordings, numbers[first:], seconds, sources, filled)


def _as_it_stands(model: Model, source: Any, role: str, last: int | None) -> Observations:
    names = list(model.variables.names)
    tail = slice(None if last is None else -last, None)
    if not isinstance(source, pd.DataFrame):
        try:
            rows = np.asarray(source[tail], object if model.variables.levels else float)
        except (TypeError, ValueError, KeyError, IndexError):
            raise InputError(f"The {role} must be a DataFrame or an array of numbers, with one row a step.") from None
        if rows.ndim != 2 or rows.shape[1] != len(names):
            raise InputError(f"The {role} must have shape (rows, {len(names)}), not {np.shape(source)}.")
        values = _columns(model, pd.DataFrame(rows, columns=names), role)
        return Observations(values, [(0, len(values))], np.arange(len(source))[tail])

    if (positions := column_positions(model, source)) is None:
        labels = _labels(model, source)
        bad = [name for name in names if labels.count(name) != 1]
        raise InputError(f"The {role} must have exactly one column for each variable, and has not for {listing(bad)}.")
    if source.empty:
        raise InputError(f"The {role} has no rows.")
    dates = _dates(source.iloc[:, np.setdiff1d(np.arange(source.shape[1]), positions)])
    order = (np.arange(len(source)) if dates is None else dates.argsort(kind="stable"))[tail]
    values = _columns(model, source.iloc[order, positions].set_axis(names, axis=1), role)
    seconds = None if dates is None else dates.as_unit("us").asi8[order] / 1e6
    return Observations(values, [(0, len(values))], np.arange(len(source))[tail], seconds, order)


def _columns(model: Model, cells: pd.DataFrame, role: str) -> np.ndarray:
    """Return the model's columns of a table by variable. Infinities and the fit's codes for "missing" become NaN."""
    codes = pd.to_numeric(pd.Series(model.read_options.get("missing", ()), dtype=object), errors="coerce")
    columns = []
    for name in model.variables.names:
        if name in model.variables.levels:
            columns.append(indicators(model, name, cells[name]))
            continue
        try:
            numbers = cells[name].to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError):
            raise InputError(f"The {role} must hold numbers in the column {name}.") from None
        columns.append(np.where(np.isinf(numbers) | np.isin(numbers, codes), np.nan, numbers))
    return np.column_stack(columns)


def _labels(model: Model, frame: pd.DataFrame) -> list[str]:
    names = set(model.variables.names)
    return [str(label) if str(label) in names else str(label).strip() for label in frame.columns]


def column_positions(model: Model, frame: pd.DataFrame) -> list[int] | None:
    """Return where each variable is among a frame's columns, or None unless each is there exactly once."""
    labels = _labels(model, frame)
    if any(labels.count(name) != 1 for name in model.variables.names):
        return None
    return [labels.index(name) for name in model.variables.names]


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
