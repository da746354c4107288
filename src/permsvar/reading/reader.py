"""`read_series`: source → table → roles of the columns → joined variables or recordings → time grid → clean series."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.limits import check_columns
from permsvar.core.runtime import Observer
from permsvar.core.words import counted, hint, listing
from permsvar.reading.cleaning import clean
from permsvar.reading.formats.opening import open_table
from permsvar.reading.layouts.categories import code_categories
from permsvar.reading.layouts.joining import Timed, belong_side_by_side, join_on_time, overlap, split_by_time
from permsvar.reading.layouts.long import find_keys, widen
from permsvar.reading.layouts.orientation import orient
from permsvar.reading.options import ReadOptions, keep_hint
from permsvar.reading.rows import Stacked, chunks, pick_columns
from permsvar.reading.selection import Selector, TableRows, by_conditions, carrying, unloaded
from permsvar.reading.tables.table import UNNAMED, Table, find_name, tidy_name
from permsvar.reading.time.finding import take_axis
from permsvar.reading.time.timeline import Grid, place_rows
from permsvar.series.series import Series

_DEFAULTS, _QUIET = ReadOptions(), Observer()


@dataclass(frozen=True, eq=False)
class Reading:
    """A series, and what it does not itself say of how it was read."""

    series: Series
    #: The columns that gave the time, and the step in their unit.
    axis: str | None
    step: float | None
    recordings: int
    #: The rows before they were cleaned, and the number of rows of data in the first table.
    grid: Grid
    n_read: int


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


def _note_unusable(table: Table) -> None:
    for kinds, what in (("O", "text columns"), ("mM", "further columns of times")):
        names = [name for name, column in table.others.items() if column.dtype.kind in kinds]
        if names := [name for name in names if not name.startswith(f"{UNNAMED}index")]:
            table.notes.append(f"Dropped {what}: {listing(names, len(names))}.")


def _give_roles(table: Table, options: ReadOptions, seen: set[str]) -> Timed:
    """Find a table's time, recordings and variables. `seen` gathers the columns that are taken out on the way."""
    if not table.n_rows:
        raise InputError("There are no rows of data.")
    before = {*table.names, *table.others}
    table.drop(map(tidy_name, options.exclude))
    table = orient(table, options)
    before |= {*table.names, *table.others}
    if options.time_column is None and options.layout != "wide" and (tags := split_by_time(table)):
        parts = [Timed(tag, take_axis(tag, options.model_copy(update={"time_column": t}))) for t, tag in tags.items()]
        timed = join_on_time(parts, list(tags), options, table.notes)
    else:
        axis, recordings = take_axis(table, options), None
        name, recording = find_keys(table, axis, options)
        if recording is not None:
            recordings, labels = pd.factorize(table.column(recording).ffill(), use_na_sentinel=False)
            table.drop([recording])
            table.notes.append(f"Split the rows into {counted(len(labels), 'recording')} by {recording}.")
        timed = Timed(table, axis, recordings) if name is None else widen(table, axis, name, recordings, options)
    seen |= before - {*timed.table.names, *timed.table.others}
    return timed


def _to_grid(timed: Timed, options: ReadOptions, seen: set[str], selection: np.ndarray | None = None) -> Grid:
    present = {*timed.table.names, *timed.table.others}
    excluded = [name for name in options.exclude if tidy_name(name) in present or tidy_name(name) not in seen]
    # The time and the recordings' ids may be listed among the columns to use.
    columns = [name for name in options.columns if name in present or name not in seen]
    _choose_variables(timed.table, columns, excluded)
    if selection is None:
        return place_rows(timed.table, timed.axis, timed.recordings, options)
    return unloaded(place_rows(carrying(timed.table, selection), timed.axis, timed.recordings, options))


def _select(rows: TableRows, selectors: Sequence[Selector]) -> np.ndarray | None:
    """Return the number that one selector gives each row, and 0 where any leaves it out."""
    return np.prod([select(rows) for select in selectors], axis=0) if selectors else None


def _gather_notes(parts: list[Timed], labels: list[str]) -> list[str]:
    """Say once what holds of every table, and the rest under each one's name."""
    counts = Counter(note for part in parts for note in set(part.table.notes))
    shared = [note for note in parts[0].table.notes if counts[note] == len(parts)]
    named = zip(parts, map(os.path.basename, labels), strict=True)
    return shared + [f"{label}: {note}" for part, label in named for note in part.table.notes if note not in shared]


def _stack(grids: list[Grid], labels: list[str], notes: list[str]) -> Grid:
    """Stack recordings, matching their columns by name."""
    names = list(dict.fromkeys(name for grid in grids for name in grid.names))
    parts, breaks, starts, start = [], [], [], 0
    for grid, label in zip(grids, labels, strict=True):
        places = {name: index for index, name in enumerate(grid.names)}
        if len(places.keys() & grids[0].names) < min(2, len(names)):
            raise InputError(
                f"{labels[0]} has the variables {listing(grids[0].names, 5)} but {label} has {listing(grid.names, 5)}. "
                "Recordings must share their variables, and different variables need times to be joined on."
            )
        if absent := [name for name in names if name not in places]:
            notes.append(f"{label} lacks {listing(absent)}; took those values as missing.")
        parts.append(pick_columns(grid.values, [places.get(name, -1) for name in names]))
        breaks += [start + row for row in (0, *grid.breaks)]
        starts += [start + row for row in grid.starts]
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
    selections = [grid.selection for grid in grids if grid.selection is not None]
    selection = np.concatenate(selections) if selections else None
    seconds = next(iter(steps.values()), None)
    return Grid(Stacked(parts), names, breaks[1:], seconds, times, grids[0].step, starts=starts, selection=selection)


def _without_traits(grid: Grid, options: ReadOptions, notes: list[str]) -> Grid:
    """Drop the columns that differ between recordings and within none, such as a site's latitude or a person's age."""
    traits = np.array([not options.keeps(name) and name not in options.columns for name in grid.names], bool)
    ends = pd.DataFrame()  # the least and greatest values of each recording
    for start, rows in chunks(grid.values):
        if len(grid.starts) == 1 or not traits.any():
            return grid
        owners = np.searchsorted(grid.starts, start + np.arange(len(rows)), "right")
        recordings = pd.DataFrame(np.asarray(rows, np.float64)).groupby(owners)
        ends = pd.concat([ends, recordings.min(), recordings.max()])
        low, high = (ends.groupby(level=0).agg(end) for end in ("min", "max"))
        traits &= np.isclose(low, high, rtol=1e-14, atol=0, equal_nan=True).all(axis=0)
    traits &= (ends.max() > ends.min()).to_numpy()
    if names := [name for name, trait in zip(grid.names, traits, strict=True) if trait]:
        notes.append(
            f"Dropped columns that are constant within each recording: {listing(names)}. "
            f"To use them, give {keep_hint(names)}."
        )
    kept = np.flatnonzero(~traits)
    return replace(grid, values=pick_columns(grid.values, kept), names=[grid.names[index] for index in kept])


def _is_table(item: Any) -> bool:
    """Tell a recording from a row, in a list that could hold either."""
    if isinstance(item, list | tuple):
        return bool(item) and np.ndim(item[0]) > 0
    if isinstance(item, pd.Series):
        return item.index.dtype.kind in "mM"
    framelike = hasattr(item, "data_vars") or hasattr(item, "collect")
    return framelike or isinstance(item, str | os.PathLike | dict) or len(getattr(item, "shape", ())) > 1


def sources_of(source: Any) -> list[Any]:
    """Return the tables that a source holds: those in a list of them, or else itself."""
    return list(source) if isinstance(source, list | tuple) and all(map(_is_table, source)) else [source]


def examine(
    source: Any,
    options: ReadOptions = _DEFAULTS,
    observer: Observer = _QUIET,
    categories: bool = True,
    selectors: Sequence[Selector] = (),
) -> Reading:
    """Do what `read_series` does, and say how. Without `categories`, every column of words is dropped."""
    selectors = [*selectors, by_conditions(options.where)] if options.where else selectors
    sources = sources_of(source)
    if not sources:
        raise InputError("The list of recordings is empty.")
    paths = [os.fspath(each) if isinstance(each, str | os.PathLike) else None for each in sources]
    parts, labels, seen, streamed = list[Timed](), list[str](), set[str](), False
    as_opened: dict[Timed, TableRows] = {}
    for number, (each, path) in enumerate(zip(sources, paths, strict=True)):
        # `clean` refuses values that overflow.
        with blaming(path or (f"Recording {len(parts) + 1}" if sources[1:] else None)), np.errstate(over="ignore"):
            table = open_table(each, options, observer)
            for place, piece in enumerate(table.unstack()):
                opened = replace(piece, others={**piece.others}, stacked=table.stacked)
                parts.append(timed := _give_roles(piece, options, seen))
                as_opened[timed] = TableRows(
                    timed, opened if timed.table is piece else None, number, place * piece.n_rows
                )
                labels.append(path if path and table.stacked == 1 else f"Recording {len(parts)}")
        streamed |= table.streamed
    with blaming(None if sources[1:] else paths[0]), np.errstate(over="ignore"):
        if categories:
            code_categories(parts, options)
        for part in () if options.columns else parts:
            _note_unusable(part.table)
        if parts[1:] and belong_side_by_side(parts, options):
            stems = [Path(label).stem if label in paths else label.replace("Recording", "table") for label in labels]
            parts = [join_on_time(parts, stems, options, _gather_notes(parts, labels))]
        for name in options.keep:
            find_name(name, ["all", *seen, *{name for part in parts for name in part.table.names}], "keep")
        grids = []
        for part, label in zip(parts, labels, strict=False):
            with blaming(label if parts[1:] else None):
                selection = _select(as_opened.get(part, TableRows(part, None)), selectors)
                grids.append(_to_grid(part, options, seen, selection))
        notes = _gather_notes(parts, labels[: len(parts)])
        grid = _stack(grids, labels, notes) if parts[1:] else grids[0]
        if parts[1:] and grid.times is not None and len(grid.starts) == len(parts) and overlap(parts[0], parts[1]):
            notes[-1] += f" If they are different sensors at the same times, give {hint('layout', 'joined')}."
        check_columns(len(grid.names), "The table", f"Keep fewer with {hint('columns', 'A,B')}.")
        grid = _without_traits(grid, options, notes)
        words = {name: words for part in parts for name, words in part.table.labels.items() if name in grid.names}
        grid = replace(grid, labels=words)
        series = clean(grid, options, notes, streamed, observer)
    axis = parts[0].axis
    timed_by = None if axis is None or axis.counts_rows else axis.name
    if timed_by is None and (options.time_column or "").lower() != "none":
        series = replace(series, notes=(*series.notes, "Found no time axis; took the rows as oldest first."))
    given = options.model_dump(mode="json", include=set(ReadOptions.model_fields) - {"where"}, exclude_defaults=True)
    series = replace(series, read_options=given)
    return Reading(series, timed_by, grid.step if timed_by else None, len(grid.starts), grid, parts[0].table.n_rows)


def read_series(
    source: Any, options: ReadOptions = _DEFAULTS, observer: Observer = _QUIET, selectors: Sequence[Selector] = ()
) -> Series:
    """Read a table into clean, evenly spaced rows. The source is never modified.

    Parameters
    ----------
    source : str, Path, DataFrame, ndarray of shape (rows, variables), or list of them
        The table. A list holds recordings of one system, or variables to join on time.
    options : ReadOptions, optional
        How to read what the table leaves open.
    observer : Observer, optional
        What shows the progress. By default nothing does.
    selectors : sequence of callables, optional
        With `options.where`, they decide the result's `selection` of rows.

    Returns
    -------
    Series
        Its `notes` list whatever was dropped, filled or guessed.

    Examples
    --------
    >>> import pandas as pd
    >>> series = read_series(pd.DataFrame({"a": [1.0, 3.5, 2.2, 5.1], "b": [2.4, None, 4.7, 1.3]}))
    >>> series.notes[0]
    'Filled 1 missing value by interpolation: b (1).'
    """
    return examine(source, options, observer, selectors=selectors).series
