"""Where each row lies in time, counted in steps: its tick."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from permsvar.series.series import Series

DAY = 86400.0
YEAR = 365.2425 * DAY
MONTH = YEAR / 12


@dataclass(frozen=True)
class Clock:
    """Ticks count steps from `origin`, in seconds from 1970. Without dates they count each recording's rows."""

    origin: float | None = None
    step_seconds: float = 1.0
    #: Whether Monday follows Friday.
    weekdays: bool = False
    #: Whether steps are whole months. All months then count as equally long, so that a year is exactly 12.
    months: bool = False

    @classmethod
    def of(cls, series: Series) -> "Clock":
        if series.times is None or not series.step_seconds:
            return cls()
        origin = float(series.times.min())
        months = (series.times - series.times.min()) / MONTH
        if series.step_seconds > 0.9 * MONTH and np.abs(months - months.round()).max() < 0.15:
            return cls(origin, round(series.step_seconds / MONTH) * MONTH, months=True)
        daily = abs(series.step_seconds / DAY - 1) < 0.05 and series.n_rows >= 14
        weekdays = daily and bool(np.is_busday(_days(series.times)).all())
        return cls(origin, float(series.step_seconds), weekdays)

    def ticks(self, series: Series) -> np.ndarray:
        if self.origin is None or series.times is None:
            return np.concatenate([np.arange(stop - start, dtype=float) for start, stop in series.recordings])
        return self.at(series.times)

    def at(self, seconds: np.ndarray | float) -> np.ndarray:
        """Return the ticks of times in seconds from 1970."""
        since = np.asarray(seconds) - self.origin
        return (MONTH * np.round(since / MONTH) if self.months else since) / self.step_seconds

    def moved(self, tick: float, steps: np.ndarray) -> np.ndarray:
        """Return the ticks of the rows that lie `steps` after the one at `tick`."""
        if not self.weekdays or self.origin is None:
            return tick + steps
        day = _days(np.array(self.origin + tick * self.step_seconds))
        return tick + (np.busday_offset(day, steps, roll="backward") - day).astype(float)


def _days(seconds: np.ndarray) -> np.ndarray:
    return (seconds // DAY).astype("datetime64[D]")


def spell_row(series: Series, row: int) -> str:
    """Return "row 301", counted from 1, with its date if it has one."""
    if series.times is None:
        return f"row {row + 1}"
    time = pd.Timestamp(round(series.times[row]), unit="s").isoformat(" ")
    idle = " 00:00:00" if (series.step_seconds or 0) >= DAY else ":00"
    return f"row {row + 1} ({time.removesuffix(idle)})"
