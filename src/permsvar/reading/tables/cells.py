"""From columns of raw cells, of a text file, a workbook or a frame, to numbers, times and text."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, time, timedelta
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow as pa

from permsvar.core.errors import InputError
from permsvar.core.words import counted, hint, listing, quoted
from permsvar.reading.options import ReadOptions
from permsvar.reading.tables.dates import read_times
from permsvar.reading.tables.naming import is_time_name
from permsvar.reading.tables.numbers import Readings, read_numbers, read_plain, split_limits, without_missing
from permsvar.reading.tables.profile import Kind, kind_of
from permsvar.reading.tables.units import split_units
from permsvar.series.censoring import censor
from permsvar.series.series import Origin

#: The share of a column's times that may be unreadable before the spelling itself is in doubt.
UNREADABLE_TIMES = 0.05


def as_text(cell: object) -> str:
    """Spell a workbook's or a frame's cell as a text file would."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, timedelta):
        return repr(cell.total_seconds())
    return cell.isoformat() if isinstance(cell, date | time) else "" if cell is None else str(cell)


@dataclass(eq=False)
class Cells:
    """One column. A workbook's may hold both numbers (NaN elsewhere) and text (null elsewhere)."""

    numbers: np.ndarray | None = None
    text: pa.Array | None = None

    @classmethod
    def of(cls, objects: Sequence[object] | np.ndarray) -> "Cells":
        kinds = set(map(type, objects))
        numeric = {kind for kind in kinds if issubclass(kind, Real | Decimal | np.bool_)}
        if kinds == numeric:
            return cls(numbers=np.array(objects, np.float64))
        if kinds == {str}:
            return cls(text=pa.array(objects, pa.large_string()))
        numbers = np.array([cell if type(cell) in numeric else np.nan for cell in objects], np.float64)
        return cls(numbers, pa.array([None if type(c) in numeric else as_text(c) for c in objects], pa.large_string()))

    @classmethod
    def join(cls, parts: Sequence["Cells"]) -> "Cells":
        numbers = text = None
        if any(part.numbers is not None for part in parts):
            numbers = np.concatenate([np.full(len(p), np.nan) if p.numbers is None else p.numbers for p in parts])
        if any(part.text is not None for part in parts):
            text = pa.concat_arrays([pa.nulls(len(p), pa.large_string()) if p.text is None else p.text for p in parts])
        return cls(numbers, text)

    def __len__(self) -> int:
        return len(self.text) if self.text is not None else 0 if self.numbers is None else len(self.numbers)

    def take(self, rows: slice | np.ndarray) -> "Cells":
        text = self.text
        if text is not None:
            text = text[rows] if isinstance(rows, slice) else text.take(rows)
        return Cells(None if self.numbers is None else self.numbers[rows], text)

    def spelt(self) -> list[str]:
        """Return every cell as text."""
        text = [None] * len(self) if self.text is None else self.text.to_pylist()
        numbers = [np.nan] * len(self) if self.numbers is None else self.numbers.tolist()
        return [
            cell or ("" if np.isnan(number) else as_text(number)) for cell, number in zip(text, numbers, strict=True)
        ]


def _majority_kind(cells: Cells) -> str:
    assert cells.text is not None
    present = cells.text.drop_null()
    if cells.numbers is not None and np.count_nonzero(~np.isnan(cells.numbers)) >= len(present):
        return "number"
    sample = present.take(np.linspace(0, len(present) - 1, min(len(present), 100)).astype(int)).to_pylist()
    kinds = Counter(map(kind_of, sample))
    quantities = kinds.pop("quantity", 0)
    kinds["number" if quantities and split_units(cells.text) else "word"] += quantities
    # A sensor that says "Bad" most of the time is still a sensor.
    if kinds["number"] > 5 * len({cell for cell in sample if kind_of(cell) in ("word", "time")}):
        return "number"
    preferred: tuple[Kind, ...] = ("number", "time", "word")
    return max(preferred, key=kinds.__getitem__)


def _times(name: str, text: pa.Array, options: ReadOptions, notes: list[str]) -> pd.Series:
    times = read_times(text, name, options.date_format, notes)
    unread = np.flatnonzero(times.isna().to_numpy() & text.is_valid().to_numpy(False))
    if len(unread) > max(UNREADABLE_TIMES * len(text), 1):
        raise InputError(
            f"Cannot read {counted(len(unread), 'time')} in {name}, such as {quoted(text[unread[0]].as_py())} in data "
            f"row {unread[0] + 1}. Give their spelling, as in {hint('date_format', '%d/%m/%Y %H:%M')}."
        )
    return times


def _settle_decimal(
    texts: dict[str, pa.Array], spelt: dict[str, Readings], options: ReadOptions
) -> dict[str, np.ndarray]:
    """Read cells such as 1,234 by the mark that their column needs elsewhere, or else that the table needs."""
    in_table = set().union(*(readings.evidence for readings in spelt.values()))
    columns = {}
    for name, readings in spelt.items():
        marks = {options.decimal} if options.decimal else readings.evidence or in_table
        if len(marks) != 1 and len(ambiguous := readings.ambiguous):
            example = texts[name][ambiguous[0]].as_py()
            if marks or "," in example:
                raise InputError(
                    f"In {name}, data row {ambiguous[0] + 1}, {quoted(example)} could have a decimal mark or a "
                    f"thousands mark. Give the decimal mark with {hint('decimal', ',')} or '.'."
                )
        columns[name] = readings.under("," if marks == {","} else ".")
    return columns


def _read_text_numbers(
    texts: dict[str, pa.Array], plain: dict[str, np.ndarray], options: ReadOptions
) -> dict[str, np.ndarray]:
    spelt = {name: read_numbers(text) for name, text in texts.items() if name not in plain}
    # Only a comma somewhere casts doubt on the plain columns: their 1.234 may then be a thousand and more.
    if options.decimal == "," or any("," in each.evidence or len(each.ambiguous) for each in spelt.values()):
        spelt |= {name: read_numbers(texts[name]) for name in plain}
    return plain | _settle_decimal(texts, spelt, options)


def _censored(values: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Mark the limits among the values. One that is not given is the column's least value."""
    values = np.where(np.isnan(values) & (sides == Origin.BELOW_LIMIT), np.fmin.reduce(values), values)
    for side in (Origin.BELOW_LIMIT, Origin.ABOVE_LIMIT):
        cells = (sides == side) & np.isfinite(values)
        values[cells] = censor(values[cells], side)
    return values


def type_columns(
    columns: dict[str, Cells], options: ReadOptions, notes: list[str]
) -> tuple[dict[str, np.ndarray], dict[str, pd.Series]]:
    """Return the columns of numbers, and the others as times or categories."""
    numeric, texts, others = {}, {}, {}
    for name, cells in columns.items():
        if cells.text is not None:
            text = without_missing(cells.text, options.missing)
            cells = Cells(cells.numbers, text)
            is_axis = name == options.time_column or (options.time_column is None and is_time_name(name))
            kind = "time" if is_axis and "%" in (options.date_format or "") else _majority_kind(cells)
            if kind == "time" and name not in options.exclude and options.time_column != "none":
                others[name] = _times(name, text, options, notes)
                continue
            if kind != "number":
                labels = pd.Series(cells.spelt() if cells.numbers is not None else text.to_pandas())
                others[name] = (
                    labels.where(labels != "").str.normalize("NFC").str.replace("\xa0", " ").astype("category")
                )
                continue
            texts[name] = text
        numeric[name] = np.full(len(cells), np.nan) if cells.numbers is None else cells.numbers
    spoilt, censored = [], []
    plain = {name: values for name, text in texts.items() if (values := read_plain(text)) is not None}
    limits = {name: split_limits(text) for name, text in texts.items() if name not in plain}
    texts |= {name: bare for name, (bare, _) in limits.items()}
    units = {name: split for name, text in texts.items() if name not in plain and (split := split_units(text))}
    texts |= {name: split.text for name, split in units.items()}
    if units:
        found = (f"{name} in {split.unit or 'plain numbers'}" for name, split in units.items())
        notes.append(f"Read cells with units or flags, each column in its most frequent unit: {listing(found)}.")
    for name, values in _read_text_numbers(texts, plain, options).items():
        values = values * units[name].factors if name in units else values
        values = np.where(np.isnan(values), numeric[name], values)
        if name in limits and (sides := limits[name][1]).any():
            values = _censored(values, sides)
            censored.append(f"{np.count_nonzero(sides):,} in {name}")
        if len(bad := np.flatnonzero(np.isnan(values) & texts[name].is_valid().to_numpy(False))):
            spoilt.append(f"{len(bad):,} in {name} ({quoted(texts[name][bad[0]].as_py())} in data row {bad[0] + 1})")
        numeric[name] = values
    if censored:
        notes.append(f"Took cells beyond a limit, such as <0.5, as censored values: {listing(censored)}.")
    if spoilt:
        notes.append(f"Took cells that are no numbers as missing: {listing(spoilt)}.")
    return numeric, others
