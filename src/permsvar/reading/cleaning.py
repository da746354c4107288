"""From a grid of rows to a `Series`: infinities, gaps, and columns that carry no information of their own."""

from dataclasses import replace

import numpy as np

from permsvar.core.errors import InputError
from permsvar.core.limits import MOMENT_COPIES, require_memory
from permsvar.core.runtime import Observer
from permsvar.core.words import counted, hint, listing
from permsvar.reading.codes import without_codes
from permsvar.reading.multiples import find_multiples
from permsvar.reading.options import ReadOptions, keep_hint
from permsvar.reading.rows import Blanked, Filled, load, pick_columns
from permsvar.reading.slower import MOST_ADJACENT, hold_slower
from permsvar.reading.survey import Survey, take_survey, watched
from permsvar.reading.tables.table import find_name
from permsvar.reading.time.timeline import Grid
from permsvar.reading.totals import find_totals
from permsvar.reading.unmeasured import with_origins, with_smoothed, without_artefacts
from permsvar.series.kinds import STEPWISE, check_kind, with_kinds
from permsvar.series.series import Rows, Series
from permsvar.series.wholes import wholes_of, with_shares

#: Rows, spread over the table, on which pairs of columns are first compared.
PAIR_ROWS = 256
#: A column with fewer values than this, or than this share of the rows, is dropped.
FEWEST_VALUES, FEWEST_SHARE = 10, 0.01
#: The square of a larger value overflows.
LARGEST = 1e154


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
    cure = f"Keep fewer with {hint('columns', 'A,B')}."
    require_memory(MOMENT_COPIES * 8 * len(kept) ** 2, f"Any fit of {len(kept):,} variables", cure)
    spread = survey.high[kept] - survey.low[kept]
    sample = survey.sample[:: max(len(survey.sample) // PAIR_ROWS, 1), kept]
    copies = find_multiples(pick_columns(values, kept), sample, survey.low[kept], spread)
    if copies:
        pairs = (f"{names[kept[copy]]} (of {names[kept[first]]})" for copy, first in copies.items())
        notes.append(f"Dropped exact multiples of another column, up to a constant: {listing(pairs, len(names))}.")
    return np.delete(kept, list(copies))


def _measured(values: Rows, names: list[str], sample: np.ndarray, options: ReadOptions, notes: list[str]) -> list[int]:
    """Return the columns that are not computed from others."""
    free = [index for index, name in enumerate(names) if not options.keeps(name)]
    labels = [names[index] for index in free]
    totals = find_totals(pick_columns(values, free), sample[:, free], labels)
    if totals:
        found = (f"{labels[total]} (from {listing((labels[i] for i in parts), 6)})" for total, parts in totals.items())
        notes.append(
            f"Set aside totals or copies of other columns, exact but for rounding: {listing(found)}. "
            f"To use them, give {keep_hint([labels[total] for total in totals])}. "
            f"If another of these is the computed one, leave that out with {hint('exclude', 'NAME')}."
        )
    return sorted(set(range(len(names))) - {free[total] for total in totals})


def _declared_kinds(names: list[str], options: ReadOptions) -> dict[str, str]:
    declared: dict[str, str] = {}
    for given, kind in options.kinds:
        name = find_name(given, names, "kinds")
        if declared.setdefault(name, kind) != kind:
            raise InputError(f"The option kinds calls {name!r} both {declared[name]} and {kind}. Keep one.")
    return declared


def _settle_kinds(series: Series, declared: dict[str, str]) -> Series:
    """Return the series with the user's kinds, and for the other columns those that their values show."""
    kinds = {name: kind for name, kind in declared.items() if name in series.names}
    for name, kind in kinds.items():
        check_kind(series, name, kind)
    return with_kinds(replace(series, kinds=kinds))


def _fill(filled: Filled, streamed: bool, observer: Observer) -> tuple[Rows, np.ndarray]:
    """Return the filled table, in memory unless it is streamed, and the values filled in each column."""
    n_rows, width = filled.shape
    require_memory(0 if streamed else 8 * n_rows * width, "Filling the gaps")
    values, counts = np.empty((0 if streamed else n_rows, width)), np.zeros(width, np.int64)
    for start, stop in watched(observer, filled, "fill"):
        rows, count = filled.read_and_count(start, stop)
        counts += count
        if not streamed:
            values[start:stop] = rows
    return (filled if streamed else values), counts


def clean(grid: Grid, options: ReadOptions, notes: list[str], streamed: bool, observer: Observer) -> Series:
    """Make a series of the grid, whose rows are never written to."""
    values, names, n_rows = grid.values, grid.names, grid.values.shape[0]
    if n_rows < 2:
        raise InputError(f"There {'is only one row' if n_rows else 'are no rows'} of data. A series needs many.")
    if not names:
        raise InputError(" ".join(["Found no column of numbers to use as a variable.", *notes]))
    declared = _declared_kinds(names, options)
    values, survey = without_codes(values, names, options, notes, observer)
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
    kept = kept[_measured(pick_columns(values, kept), [names[i] for i in kept], survey.sample[:, kept], options, notes)]
    values = pick_columns(values, kept)
    names = [names[i] for i in kept]
    survey = survey.of(kept)
    if len(names) < 2:
        found = f"only one variable, {names[0]}" if names else "no variable"
        raise InputError(" ".join([f"There is {found}; finding what drives what needs at least two.", *notes]))
    labels = {name: grid.labels[name] for name in names if name in grid.labels}
    measured = without_artefacts(Series(values, tuple(names), tuple(grid.breaks), kinds=declared), options, notes)
    if measured is not values:
        values = measured
        survey = take_survey(values, observer)
    missing = n_rows - survey.observed
    sparse = survey.adjacent < MOST_ADJACENT * (survey.observed - 1)
    grid, held, fresh = hold_slower(replace(grid, values=values, names=names), sparse, options, notes)
    values, missing[held] = grid.values, 0
    if values.shape[0] < n_rows:
        missing = values.shape[0] - take_survey(values, observer).observed
    # Before any gap is filled, as a filled value may lie between the levels.
    kinds = _settle_kinds(Series(values, tuple(names), tuple(grid.breaks), fresh=fresh, labels=labels), declared).kinds
    states = [index for index, name in enumerate(names) if kinds[name] in STEPWISE]
    filled = np.zeros(len(names), np.int64)
    if missing.any():
        values, filled = _fill(Filled(values, grid.breaks, options.max_gap, held, states), streamed, observer)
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
    series = Series(
        values,
        tuple(names),
        tuple(grid.breaks),
        tuple(notes),
        grid.step_seconds,
        times=grid.times,
        selection=grid.selection,
        fresh=fresh,
        filled=dict(zip(names, filled / n_rows, strict=True)),
        kinds=kinds,
        labels=labels,
    )
    series = with_origins(series, grid.values, survey.sample)
    series = with_shares(series, wholes_of(series))
    return with_smoothed(series, options)
