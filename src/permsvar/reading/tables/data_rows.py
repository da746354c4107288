"""The rows below a file's header: dropping those that are not data, and typing the rest."""

from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from permsvar.core.words import counted, quoted
from permsvar.reading.options import ReadOptions
from permsvar.reading.tables.cells import Cells, type_columns
from permsvar.reading.tables.header import Header
from permsvar.reading.tables.numbers import FALSE, TRUE, without_missing
from permsvar.reading.tables.profile import are_states, kind_of
from permsvar.reading.tables.table import Table, unique_names
from permsvar.series.windows import true_runs

#: A longer run of empty rows is kept, as a gap in every variable.
MOST_EMPTY_ROWS = 3
FOOTER_ROWS = 50
BATCH_CELLS = 1 << 19
#: Not a power of two, at which the columns of a block would compete for the same cache lines.
STACK_ROWS = 2000


def gather(rows: Iterable[Sequence[object]], width: int) -> list[Cells]:
    """Turn rows of `width` cells into columns, holding only a batch of Python objects at a time."""
    rows, batches = iter(rows), []
    while batch := list(islice(rows, BATCH_CELLS // width + 1)):
        batches.append([Cells.of(column) for column in zip(*batch, strict=True)])
    return [Cells.join(parts) for parts in zip(*batches, strict=True)]


def _equal(text: pa.Array, value: str) -> np.ndarray:
    return pc.equal(pc.utf8_trim_whitespace(text).fill_null(""), value).to_numpy(False)


def empty_rows(columns: list[Cells]) -> np.ndarray:
    empty = np.ones(len(columns[0]), bool)
    for cells in columns:
        if cells.numbers is not None:
            empty &= np.isnan(cells.numbers)
        if cells.text is not None:
            empty &= _equal(cells.text, "")
        if not empty.any():
            break
    return empty


def _rows_at(columns: list[Cells], index: np.ndarray) -> list[tuple[str, ...]]:
    return list(zip(*(cells.take(index).spelt() for cells in columns), strict=True))


def _footer_start(columns: list[Cells], empty: np.ndarray, header: Header, notes: list[str]) -> int:
    """Return the row after the last row of data."""
    last = np.flatnonzero(~empty)[-FOOTER_ROWS:]
    rows, profile = _rows_at(columns, last), header.profile
    kept = len(rows)
    while kept > 1 and (profile.is_summary(rows[kept - 1]) or not profile.is_data(rows[kept - 1])):
        kept -= 1
    if kept < len(rows):
        example = quoted(" ".join(rows[kept]))
        notes.append(f"Skipped {counted(len(rows) - kept, 'line')} below the data, starting with {example}.")
    return int(last[kept - 1]) + 1


def _remarks(columns: list[Cells], header: Header) -> np.ndarray:
    """Return the rows amid the data that repeat the header, or that are a comment."""
    first = columns[0].text
    if first is None:
        return np.empty(0, np.intp)
    openings = pc.is_in(pc.utf8_trim_whitespace(first), pa.array(header.openings, first.type))
    marked = pc.or_(pc.match_substring_regex(first, r"^\s*(#|// )"), openings).fill_null(False).to_numpy(False)
    for cells, name in list(zip(columns, header.names, strict=False))[:3]:
        if name and cells.text is not None:
            marked = marked | _equal(cells.text, name)
    suspects = np.flatnonzero(marked)
    lines = zip(suspects, _rows_at(columns, suspects), strict=True)
    remarks = (
        index for index, row in lines if not header.profile.is_data(row) and (not row[0] or kind_of(row[0]) != "blank")
    )
    return np.fromiter(remarks, np.intp)


def _ends_with_totals(values: np.ndarray) -> bool:
    """Whether the last row holds, without a label, the sums of the rows above."""
    given = ~np.isnan(values[-1]) & (values[-1] != 0)
    if len(values) < 10 or given.sum() < 2:
        return False
    for column in np.flatnonzero(given):
        above = values[:-1, column]
        if np.count_nonzero(above) < 3 or not np.isclose(np.nansum(above), values[-1, column], rtol=1e-4, atol=0):
            return False
    return True


def stack(columns: Sequence[np.ndarray], n_rows: int) -> np.ndarray:
    """Return the columns as a row-major table, transposed in blocks that stay in the processor's cache."""
    values = np.empty((n_rows, len(columns)))
    for start in range(0, n_rows if columns else 0, STACK_ROWS):
        values[start : start + STACK_ROWS] = np.array([column[start : start + STACK_ROWS] for column in columns]).T
    return values


def type_cells(
    columns: dict[str, Cells], options: ReadOptions, notes: list[str]
) -> tuple[dict[str, np.ndarray], dict[str, pd.Series]]:
    """Do what `type_columns` does, but keep "off" and "none" as words where they are among a state's."""
    states = {}
    for name, cells in columns.items():
        if cells.text is None:
            continue
        sample = cells.take(slice(None, None, len(cells) // 1000 + 1)).spelt()
        if {*TRUE, *FALSE, "none"} & {cell.strip().lower() for cell in set(sample)} and are_states(sample):
            text = pc.utf8_trim_whitespace(cells.text)
            words = pc.if_else(pc.equal(pc.utf8_lower(text), "none"), text, without_missing(text, options.missing))
            states[name] = words.to_pandas().astype("category")
    numeric, others = type_columns({name: columns[name] for name in columns if name not in states}, options, notes)
    return numeric, others | states


def build_table(columns: list[Cells], header: Header, options: ReadOptions, notes: list[str]) -> Table:
    """Make a table of the columns below a header. `notes` are those of the reading so far."""
    notes = [*notes, *header.notes]
    empty = empty_rows(columns)
    stop = _footer_start(columns, empty, header, notes)
    skipped = np.zeros(stop, bool)
    for first, last in true_runs(empty[:stop]):
        skipped[first:last] = last - first <= MOST_EMPTY_ROWS
    if skipped.any():
        notes.append(f"Skipped {counted(skipped.sum(), 'empty row')}.")
    remarks = _remarks(columns, header)
    if len(remarks := remarks[remarks < stop]):
        skipped[remarks] = True
        notes.append(f"Skipped {counted(len(remarks), 'line')} amid the data: comments, or the header again.")
    rows = np.flatnonzero(~skipped) if skipped.any() else slice(0, stop)
    given = [*header.names, *[""] * len(columns)][: len(columns)]
    named = {
        name: cells.take(rows)
        for name, raw, cells in zip(unique_names(given, notes), given, columns, strict=True)
        if raw or not empty_rows([cells]).all()
    }
    numeric, others = type_cells(named, options, notes)
    values = stack(list(numeric.values()), stop - int(skipped.sum()))
    if _ends_with_totals(values):
        notes.append("Skipped the last row, which holds the columns' totals.")
        values, others = values[:-1], {name: column.iloc[:-1] for name, column in others.items()}
    return Table(values, list(numeric), others, notes, order=list(named))
