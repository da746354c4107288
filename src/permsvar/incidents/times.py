"""The time of a row, and the row of a time that the user gave."""

import datetime
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.words import quoted
from permsvar.reading.uncleaned import Record
from permsvar.series.clock import DAY

_CLOCK = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?")
_YEAR_LAST = re.compile(r"(\d{1,2})[./-](\d{1,2})[./-]\d{2,4}\b")


def time_of(record: Record, row: int) -> Any:
    """Return a row's date, or its value in the time column, or None if there is none."""
    if record.times is None:
        return None
    time = float(record.times[row])
    return pd.Timestamp(round(time * 1e3), unit="ms") if record.dated else time


def times_follow(before: Record, after: Record) -> bool | None:
    """Say whether one record starts within a few steps of the other's end, or None if the times cannot tell."""
    if before.times is None or after.times is None or not before.step:
        return None
    return bool(0 < after.times[0] - before.times[-1] < 5 * before.step)


def spell(time: Any) -> str:
    if isinstance(time, pd.Timestamp):
        return str(time.date() if time == time.normalize() else time).removesuffix("000" if time.microsecond else "")
    return f"{time:.12g}"


def _clock_time(times: np.ndarray, text: str, seconds: float) -> float:
    """Return the one moment among the times at which a clock shows these seconds from midnight."""
    first = times.min() + (seconds - times.min()) % DAY
    if first + DAY <= times.max():
        raise InputError(f"The data passes {text} on several days. Give the date too, as in '2026-03-01 {text}'.")
    return first


def _moment(record: Record, times: np.ndarray, at: Any) -> float:
    """Return `at` in the unit of the record's times."""
    text = str(at).strip()
    if clock := _CLOCK.fullmatch(text):
        hours, minutes, seconds = (float(part or 0) for part in clock.groups())
        if hours < 24 and minutes < 60 and seconds < 60:
            return _clock_time(times, text, 3600 * hours + 60 * minutes + seconds)
    if isinstance(at, datetime.timedelta):
        return at.total_seconds()
    with suppress(ValueError):
        number = float(text)
        # Dates may have been counted from 1970 in seconds or in a smaller unit.
        for per_second in (1, 1e3, 1e6, 1e9) if record.dated else ():
            if times.min() <= number / per_second <= times.max():
                return number / per_second
        if not record.dated:
            return number
    if (date := _YEAR_LAST.match(text)) and date[1] != date[2] and max(int(date[1]), int(date[2])) <= 12:
        raise InputError(f"The onset {quoted(text)} may have the day or the month first. Spell it as 2026-03-01 14:05.")
    if record.dated:
        with suppress(ValueError, OverflowError):
            return pd.Timestamp(text).timestamp()
    raise InputError(f"Cannot read the onset {quoted(text)}. Give a time such as {spell(time_of(record, -1))}.")


def row_at(record: Record, at: Any) -> int:
    """Return the first row at or after a time. Where the rows have no times, `at` counts them from 0."""
    if record.times is None:
        if not (str(at).strip().isdecimal() and int(at) < len(record)):
            last = len(record) - 1
            raise InputError(f"The data has no times, so the onset is a row from 0 to {last}, not {quoted(at)}.")
        return int(at)
    moment = _moment(record, record.times, at)
    if not record.times.min() <= moment <= record.times.max():
        ends = " to ".join(spell(time_of(record, row)) for row in (0, -1))
        zone = " A time with a zone is read as UTC." * record.dated
        raise InputError(f"The onset {quoted(at)} is outside the data, which runs from {ends}.{zone}")
    return int(np.argmax(record.times >= moment - 1e-4 * (record.step or 0)))
