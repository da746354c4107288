"""Calendar arithmetic on whole columns: from fields such as year and hour to seconds, and back."""

import numpy as np
import pandas as pd

from permsvar.series.clock import DAY

#: The least and greatest value of each field. `count` numbers days, and `slot` the equal parts of a day.
RANGES: dict[str, tuple[float, float]] = {
    "year": (1800, 2200),
    "quarter": (1, 4),
    "month": (1, 12),
    "week": (0, 53),
    "count": (0, 1e5),
    "day": (1, 31),
}
RANGES |= {"doy": (0, 366.999), "hour": (0, 24), "slot": (0, 86400), "minute": (0, 60), "second": (0, 60)}
_SLOTS = (48, 96, 144, 288, 1440, 86400)

Fields = dict[str, np.ndarray]


def _month_starts(year: np.ndarray, month: np.ndarray | int) -> np.ndarray:
    """Return days from 1970. Month 13 is the next January."""
    months = np.nan_to_num(12 * (year - 1970) + month - 1).astype("datetime64[M]")
    return np.where(np.isnan(year + month), np.nan, months.astype("datetime64[D]").astype(np.float64))


def _week_starts(year: np.ndarray, week: np.ndarray) -> np.ndarray:
    """Count weeks on from the first year's. Agencies differ on which years have 53, so the data says."""
    first, long_years = np.nanmin(year), np.unique(year[week == 53])
    fourth = _month_starts(np.array(first), 1) + 3  # ISO week 1 holds 4 January
    return fourth - (fourth + 3) % 7 + 7 * (52 * (year - first) + np.searchsorted(long_years, year) + week - 1)


def _days(fields: Fields) -> np.ndarray:
    some = next(iter(fields.values()))
    if "date" in fields or not fields.keys() & {"year", "month", "week", "doy"}:
        return fields.get("date", fields.get("count", np.zeros(len(some))))
    leap = np.any(fields.get("doy", 0) >= 366) or np.any((fields.get("month", 0) == 2) & (fields.get("day", 0) == 29))
    year = fields.get("year", np.full(len(some), 2000.0 if leap else 2001.0))
    year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
    if "week" in fields:
        return _week_starts(year, fields["week"])
    if "doy" in fields:
        days = _month_starts(year, 1) + fields["doy"] - (np.nanmin(fields["doy"]) >= 1)
        spelt_twice = _month_starts(year, fields["month"]) + fields["day"] - 1 if "day" in fields else days
        return np.where(days == spelt_twice, days, np.nan)
    month = 3 * fields["quarter"] - 2 if "quarter" in fields else fields.get("month", 1)
    days = _month_starts(year, month) + fields.get("day", 1) - 1
    return np.where(days < _month_starts(year, month + 1), days, np.nan)


def seconds_of(fields: Fields) -> np.ndarray:
    """Return seconds from 1970, NaN where the fields spell no date. With no year, 2001 or the leap year before it."""
    days = _days(fields)
    seconds = DAY * (np.floor(days) if fields.keys() & {"hour", "slot"} else days)
    if (slot := fields.get("slot")) is not None:
        slots = next(slots for slots in _SLOTS if np.nanmax(slot) <= 1.05 * slots)  # a day may have 25 hours
        seconds = seconds + (slot - (np.nanmin(slot) == 1)) * DAY / slots
    clock = 3600 * fields.get("hour", 0) + 60 * fields.get("minute", 0) + fields.get("second", 0)
    return np.round(seconds + clock, 6)


def seconds_of_years(years: np.ndarray) -> np.ndarray:
    """Read 1999 and 1999.5 as dates."""
    start, end = (_month_starts(np.floor(years), month) for month in (1, 13))
    return DAY * (start + years % 1 * (end - start))


def fields_of(seconds: np.ndarray) -> Fields:
    """Return every field that a table might hold beside its dates."""
    dates = pd.DatetimeIndex(np.floor(seconds).astype("datetime64[s]"))
    names = ("year", "quarter", "month", "day_of_year", "day", "day_of_week", "hour", "minute", "second")
    fields = {name: np.asarray(getattr(dates, name), np.float64) for name in names}
    return fields | {
        "week": dates.isocalendar()["week"].to_numpy(np.float64),
        "from sunday": (fields["day_of_week"] + 1) % 7,
        "hours": seconds % DAY / 3600,
        "hhmm": 100 * fields["hour"] + fields["minute"],
    }


def unwrap(times: np.ndarray, period: float) -> np.ndarray:
    """Carry on a clock that passes midnight, or a calendar with no year that passes New Year, in either direction."""
    steps = np.diff(pd.Series(times).ffill().to_numpy(), prepend=np.nan)
    way = 1 if np.sum(steps > 0) >= np.sum(steps < 0) else -1
    if np.mean(way * steps < 0) >= 0.1:
        return times
    return times + way * period * np.cumsum(way * steps < -0.75 * period)
