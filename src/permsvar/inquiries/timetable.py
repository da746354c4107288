"""A table on its time grid with nothing filled in, from which the past of any row can be cut."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.words import counted
from permsvar.reading.options import ReadOptions
from permsvar.reading.reader import read_series, sources_of
from permsvar.reading.uncleaned import Record, read_record, without_far_codes
from permsvar.series.series import Series
from permsvar.series.transform import rows_per_step

#: The reading options that still matter once the rows are on their grid.
OF_VALUES = {"max_gap", "keep", "kinds"}


@dataclass(frozen=True, eq=False)
class Timetable:
    """Rows are counted through all recordings."""

    #: The values as they were written, words included. The index holds dates, or each row's place in its stretch.
    cells: pd.DataFrame
    #: The same with codes such as −9999 blanked, to score against. Finding those reads every row, so no fit sees this.
    measured: pd.DataFrame
    #: Each row's unbroken stretch.
    stretch: np.ndarray
    step_seconds: float | None
    options: ReadOptions
    notes: tuple[str, ...]

    @classmethod
    def read(cls, source: Any, options: ReadOptions) -> "Timetable":
        sources = list(source) if isinstance(source, np.ndarray) and source.ndim == 3 else sources_of(source)
        if not sources:
            raise InputError("The list of recordings is empty.")
        records = [read_record(each, options, "The table") for each in sources]
        if any(not set(record.names) & set(records[0].names) for record in records):
            raise InputError(
                "To be backtested, several tables must be recordings of the same variables. Join them first."
            )
        is_dated = all(record.dated for record in records)
        is_first = np.concatenate([np.isin(np.arange(len(record)), (0, *record.breaks)) for record in records])
        stretch = is_first.cumsum()
        index = pd.Index(np.arange(len(stretch)) - np.flatnonzero(is_first)[stretch - 1])
        if is_dated:
            seconds = np.concatenate([np.asarray(record.times) for record in records])
            index = pd.to_datetime(np.round(seconds * 1e3), unit="ms")
        cells = pd.concat(map(_as_written, records)).set_axis(index)
        measured = pd.concat(_as_written(without_far_codes(record, options)) for record in records)
        notes = tuple(note for record in records for note in record.notes)
        return cls(cells, measured, stretch, records[0].step if is_dated else None, options, notes)

    @property
    def is_dated(self) -> bool:
        return isinstance(self.cells.index, pd.DatetimeIndex)

    @cached_property
    def clock(self) -> np.ndarray:
        """What orders the rows: their dates, as recordings may run side by side, or else their numbers."""
        return self.cells.index.to_numpy() if self.is_dated else np.arange(len(self.cells))

    @cached_property
    def recording(self) -> np.ndarray:
        """Each row's recording, from 1. Stretches that follow each other in time are one."""
        if not self.is_dated:
            return self.stretch
        return np.append(True, (self.clock[1:] <= self.clock[:-1]) & (np.diff(self.stretch) > 0)).cumsum()

    def rows_per_step(self, resample: int | str) -> int:
        return rows_per_step(resample, self.step_seconds)

    def origins(self, holdout: float, count: int, reach: int) -> np.ndarray:
        """Return evenly spaced rows of the last share, in time order, with `reach` unbroken rows on each side."""
        rows = np.argsort(self.clock, kind="stable")[int((1 - holdout) * len(self.clock)) :]
        rows = rows[(rows >= reach) & (rows + reach <= len(self.clock))]
        rows = rows[self.stretch[rows - reach] == self.stretch[rows + reach - 1]]
        if not len(rows):
            raise InputError(
                f"No row in the last {holdout:.0%} has {counted(reach, 'unbroken row')} before and after it. "
                "Lower steps, or raise holdout."
            )
        return rows[np.unique(np.linspace(0, len(rows) - 1, min(count, len(rows))).round().astype(int))]

    def series_before(self, row: int) -> Series:
        """Read the rows before one as a fit does, with no later row in sight."""
        is_past = self.clock < self.clock[row]
        if not is_past.any():
            raise InputError("There are none. Lower holdout.")
        past = self.cells[is_past]
        options = self.options.model_dump(include=OF_VALUES) | {"layout": "wide", "recording_column": "none"}
        if not self.is_dated:
            past = past.reset_index(drop=True)
            options["time_column"] = "none"
        else:
            options["step"] = self.options.step
        if self.recording[-1] > 1:
            past = past.assign(recording_=self.recording[is_past])
            options["recording_column"] = "recording_"
        return read_series(past, ReadOptions(**options))

    def history(self, row: int, length: int) -> pd.DataFrame:
        """Return up to `length` rows that lead up to one without a break."""
        return self.cells.iloc[max(row - length, np.searchsorted(self.stretch, self.stretch[row])) : row]

    def actual(self, row: int, length: int, names: list[str]) -> np.ndarray:
        return self._numbers(self.measured.iloc[row : row + length], names).to_numpy()

    def last_known(self, row: int, length: int, names: list[str]) -> np.ndarray:
        """Return the `length` rows before one, in which a gap holds the last value that was measured."""
        before = self.measured.iloc[np.searchsorted(self.stretch, self.stretch[row]) : row]
        return self._numbers(before, names).ffill().tail(length).to_numpy()

    @staticmethod
    def _numbers(rows: pd.DataFrame, names: list[str]) -> pd.DataFrame:
        return rows[names].astype(float)

    def place(self, row: int) -> dict[str, Any]:
        """Return a row's date or its number from 1, and its recording if there are several."""
        origin = self.cells.index[row] if self.is_dated else self.cells.index[row] + 1
        return {"origin": origin} | ({"recording": self.recording[row]} if self.recording[-1] > 1 else {})

    def label(self, row: int) -> str:
        return str(self.cells.index[row]).removesuffix(" 00:00:00") if self.is_dated else f"row {row + 1}"


def _as_written(record: Record) -> pd.DataFrame:
    cells = pd.DataFrame(record.values, columns=pd.Index(record.names))
    for name, words in record.labels.items():
        cells[name] = cells[name].map(dict(enumerate(words)))
    return cells
