"""From a grid of rows to a `Series`: infinities, gaps, and columns that carry no information of their own."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from permsvar.core.errors import InputError
from permsvar.core.limits import require_memory
from permsvar.core.runtime import Observer
from permsvar.core.words import counted, hint, listing
from permsvar.reading.multiples import find_multiples
from permsvar.reading.options import ReadOptions
from permsvar.reading.rows import Blanked, Filled, load, pick_columns
from permsvar.reading.time.timeline import Grid
from permsvar.series.series import CHUNK_VALUES, Rows, Series

#: Rows, spread over the table, on which columns are first compared.
SAMPLE_ROWS = 256
#: A column with fewer values than this, or than this share of the rows, is dropped.
FEWEST_VALUES, FEWEST_SHARE = 10, 0.01
#: The square of a larger value overflows.
LARGEST = 1e154


@dataclass(frozen=True, eq=False)
class Survey:
    """What one pass over a table shows of each column's finite values."""

    low: np.ndarray
    high: np.ndarray
    observed: np.ndarray
    infinite: np.ndarray
    sample: np.ndarray


def _watched(observer: Observer, values: Rows, stage: str) -> Iterator[tuple[int, int]]:
    """Yield the (start, stop) of each chunk of rows, with progress if there are many."""
    n_rows, width = values.shape
    size = max(CHUNK_VALUES // width, 1)
    with (observer if n_rows > 4 * size else Observer()).stage(stage, n_rows) as advance:
        for start in range(0, n_rows, size):
            yield start, min(start + size, n_rows)
            advance(min(size, n_rows - start))


def _survey(values: Rows, observer: Observer) -> Survey:
    n_rows, width = values.shape
    low, high = np.full(width, np.inf), np.full(width, -np.inf)
    observed, infinite, sample = np.full(width, n_rows), np.zeros(width, np.int64), []
    stride = max(n_rows // SAMPLE_ROWS, 1)
    for start, stop in _watched(observer, values, "check"):
        rows = values[start:stop]
        least, most = rows.min(axis=0).astype(np.float64), rows.max(axis=0).astype(np.float64)
        if len(faulty := np.flatnonzero(~(np.isfinite(least) & np.isfinite(most)))):
            part = rows[:, faulty]
            finite = np.isfinite(part)
            observed[faulty] -= len(part) - finite.sum(axis=0)
            infinite[faulty] += np.isinf(part).sum(axis=0)
            least[faulty] = part.min(axis=0, where=finite, initial=np.inf)
            most[faulty] = part.max(axis=0, where=finite, initial=-np.inf)
        low, high = np.minimum(low, least), np.maximum(high, most)
        sample.append(rows[-start % stride :: stride].astype(np.float64))
    return Survey(low, high, observed, infinite, np.concatenate(sample))


def _by_column(names: list[str], counts: np.ndarray) -> str:
    return listing(
        f"{names[index]} ({counts[index]:,})" for index in np.argsort(-counts, kind="stable") if counts[index]
    )


def _informative(values: Rows, names: list[str], survey: Survey, notes: list[str]) -> np.ndarray:
    """Return the columns that are observed, vary, and are no multiple of an earlier one."""
    n_rows = values.shape[0]
    sparse = survey.observed < max(min(FEWEST_VALUES, n_rows / 2), FEWEST_SHARE * n_rows)
    # Within rounding error, as 0.3 is of 0.1 + 0.2.
    constant = ~sparse & (survey.high - survey.low <= 1e-15 * np.abs(survey.high))
    for dropped, what in ((sparse, "columns with no or hardly any values"), (constant, "constant columns")):
        if dropped.any():
            notes.append(f"Dropped {what}: {listing((names[i] for i in np.flatnonzero(dropped)), len(names))}.")
    kept = np.flatnonzero(~sparse & ~constant)
    spread = survey.high[kept] - survey.low[kept]
    copies = find_multiples(pick_columns(values, kept), survey.sample[:, kept], survey.low[kept], spread)
    if copies:
        pairs = (f"{names[kept[copy]]} (of {names[kept[first]]})" for copy, first in copies.items())
        notes.append(f"Dropped exact multiples of another column, up to a constant: {listing(pairs, len(names))}.")
    return np.delete(kept, list(copies))


def _fill(filled: Filled, streamed: bool, observer: Observer) -> tuple[Rows, np.ndarray]:
    """Return the filled table, in memory unless it is streamed, and the values filled in each column."""
    n_rows, width = filled.shape
    require_memory(0 if streamed else 8 * n_rows * width, "Filling the gaps")
    values, counts = np.empty((0 if streamed else n_rows, width)), np.zeros(width, np.int64)
    for start, stop in _watched(observer, filled, "fill"):
        rows, count = filled.read_and_count(start, stop)
        counts += count
        if not streamed:
            values[start:stop] = rows
    return (filled if streamed else values), counts


def _markers(options: ReadOptions) -> list[float]:
    markers = []
    for marker in options.missing:
        with suppress(ValueError):
            markers.append(float(marker.replace(",", ".")))
    return markers


def clean(grid: Grid, options: ReadOptions, notes: list[str], streamed: bool, observer: Observer) -> Series:
    """Make a series of the grid, whose rows are never written to."""
    values, names, n_rows = grid.values, grid.names, grid.values.shape[0]
    if n_rows < 2:
        raise InputError(f"There {'is only one row' if n_rows else 'are no rows'} of data. A series needs many.")
    if not names:
        raise InputError(" ".join(["Found no column of numbers to use as a variable.", *notes]))
    if markers := _markers(options):
        values = Blanked(values, markers)
    survey = _survey(values, observer)
    if len(huge := np.flatnonzero(np.maximum(survey.high, -survey.low) > LARGEST)):
        value = max(survey.low[huge[0]], survey.high[huge[0]], key=abs)
        raise InputError(
            f"{names[huge[0]]} holds {value:.3g}, which is too large to compute with. If that marks a missing value, "
            f"give {hint('missing', float(value))}; otherwise change the column's unit."
        )
    if survey.infinite.any():
        values = Blanked(values, [np.inf, -np.inf])
        notes.append(f"Took infinite values as missing: {_by_column(names, survey.infinite)}.")
    kept = _informative(values, names, survey, notes)
    values, names, missing = pick_columns(values, kept), [names[i] for i in kept], n_rows - survey.observed[kept]
    if len(names) < 2:
        found = f"only one variable, {names[0]}" if names else "no variable"
        raise InputError(" ".join([f"There is {found}; finding what drives what needs at least two.", *notes]))
    if missing.any():
        values, filled = _fill(Filled(values, grid.breaks, options.max_gap), streamed, observer)
        if filled.any():
            notes.append(
                f"Filled {counted(filled.sum(), 'missing value')} by interpolation: {_by_column(names, filled)}."
            )
        if (left := missing - filled).any():
            notes.append(
                f"Did not interpolate {counted(left.sum(), 'missing value')} at the ends or in gaps of over "
                f"{counted(options.max_gap, 'row')}: {_by_column(names, left)}."
            )
    elif not streamed:
        values = load(values)
        if values.dtype.kind != "f" or not values.dtype.isnative:
            require_memory(8 * values.size, "Converting the table to floats")
            values = values.astype(np.float64)
    return Series(values, tuple(names), tuple(grid.breaks), tuple(notes), grid.step_seconds, times=grid.times)
