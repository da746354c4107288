"""Each row's time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from permsvar.reading.tables.table import UNNAMED
from permsvar.series.clock import DAY

#: When more than this share of the rows repeat a time, there is a reason beyond a logger's hiccup.
MANY_REPEATS = 0.25


@dataclass(frozen=True, eq=False)
class Axis:
    """The times of a table's rows, NaN where one has none."""

    name: str
    times: np.ndarray
    #: Whether `times` are seconds. Otherwise their unit is unknown.
    in_seconds: bool = False
    #: Seconds from 1970 to time 0, if the times are dates.
    origin: float | None = None
    #: The column of units, such as persons, within each of which time is counted.
    within: str | None = None

    @property
    def counts_rows(self) -> bool:
        """Whether these are the unnamed labels of rows, which say nothing of time."""
        return self.name.startswith(UNNAMED) and not self.in_seconds

    @property
    def dates(self) -> np.ndarray | None:
        return None if self.origin is None else self.times + self.origin

    def spelt(self, row: int) -> str:
        """Spell a row's time, as a date if it is one."""
        if self.origin is None or abs(self.times[row]) > 1e15:
            return f"{self.times[row]:.10g}"
        return str(np.datetime64(round(self.times[row] + self.origin), "s")).replace("T", " ")


def repeats(*columns: np.ndarray) -> float:
    """Return the share of the rows that repeat an earlier one in all these columns."""
    return float(pd.DataFrame(dict(enumerate(columns))).duplicated().mean())


def are_units(codes: np.ndarray, times: np.ndarray) -> bool:
    """Whether labels change where time starts again, or else each come once at most of the times, as units' do."""
    moves = np.sign(np.diff(times))
    changes = np.diff(codes) != 0
    if 2 * np.sum(moves[changes] * np.nansum(moves[~changes]) < 0) > changes.sum():
        return True
    return not repeats(codes, times) and (codes.max() + 1) * len(np.unique(times)) < 2 * len(codes)


def axis_of(name: str, column: pd.Series) -> Axis:
    """Return the axis of a column of dates or durations."""
    if column.dtype.kind == "m":
        return Axis(name, column.dt.total_seconds().to_numpy(), True)
    # Counted from the first midnight, a float64 keeps fractions of a microsecond.
    origin = column.min().floor("D") if column.notna().any() else pd.Timestamp(0)
    return Axis(name, (column - origin).dt.total_seconds().to_numpy(), True, origin.timestamp())


def dated_axis(name: str, seconds: np.ndarray) -> Axis:
    origin = np.nanmin(seconds) // DAY * DAY
    return Axis(name, seconds - origin, True, origin)
