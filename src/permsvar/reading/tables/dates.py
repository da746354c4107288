"""Dates and clock times in the spellings that people and spreadsheets use."""

import re
import unicodedata
from datetime import date
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from permsvar.core.errors import InputError
from permsvar.core.words import first_line, hint, quoted

#: English, German, French, Spanish, Italian and Dutch. Any start of three letters or more will do.
_MONTHS = (
    "january januar janvier enero gennaio januari",
    "february februar février febrero febbraio februari",
    "march märz mrz mars marzo maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august août agosto augustus",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember décembre diciembre dicembre",
)
MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
}
_FILLER = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|t|m|of|at|de|[年月日년월일]")
#: Hours east of UTC. Only the differences within one file matter.
ZONES = {"bst": 1, "west": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3, "aest": 10, "aedt": 11}
ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_CLOCK = (
    r"(?P<hour>\d{1,2}):(?P<minute>\d{2})(?::(?P<second>\d{2}(?:[.,]\d+)?))? ?(?P<half>[ap]\.?m\b\.?)?"
    r" ?(?P<zone>(?:utc|gmt)?[+-]\d{1,2}(?::?\d{2})?|z|[a-z]{1,3}[tcz]\b)?"
)
_ORDERS = {"day_first": ("dmy",), "month_first": ("mdy",), None: ("dmy", "mdy", "ymd")}
_EPOCH = date(1970, 1, 1).toordinal()


def _fields(text: str, order: str) -> date:
    """Read a date that has no clock time. `order` applies only where the spelling leaves it open."""
    if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
        return date.fromisoformat(text)
    if match := re.fullmatch(r"(\d+) days?", text):  # a duration, as pandas writes it
        return date.fromordinal(_EPOCH + int(match[1]))
    if match := re.fullmatch(r"(\d{4})[ -]?w(\d{1,2})", text):
        return date.fromisocalendar(int(match[1]), int(match[2]), 1)
    if match := re.fullmatch(r"(\d{4})[ -]?q([1-4])", re.sub(r"^(q\d)[ -/](\d{4})$", r"\2\1", text)):
        return date(int(match[1]), 3 * int(match[2]) - 2, 1)
    digits = re.findall(r"\d+", re.sub(r"^(\d{4})(\d\d)(\d\d)t?$", r"\1-\2-\3", text))
    words = [word for word in re.findall(r"[^\W\d_]+", text) if word in MONTHS or not _FILLER.fullmatch(word)]
    if words:
        (word,) = words
        if len(digits) == 1:
            digits.insert(0, "1")
        day, year = digits[::-1] if digits and len(digits[0]) == 4 else digits
        month = str(MONTHS[word])
    elif len(digits) == 2 and not set(text) & set(".,"):
        day, (month, year) = "1", sorted(digits, key=len)
        if len(year) != 4:
            raise ValueError(text)
    elif re.search(r"\d[,;|]\d", text):
        raise ValueError(text)
    else:
        order = "ymd" if digits and len(digits[0]) == 4 else order
        day, month, year = (dict(zip(order, digits, strict=True))[field] for field in "dmy")
    if len(year) not in (2, 4):
        raise ValueError(text)
    return date(int(year) + (0 if len(year) == 4 else 2000 if int(year) < 69 else 1900), int(month), int(day))


@lru_cache(maxsize=1024)
def _day(text: str, order: str) -> float:
    """Return days since 1970, or NaN."""
    try:
        return _fields(text.strip(" ,"), order).toordinal() - _EPOCH
    except (ValueError, KeyError, OverflowError):
        return np.nan


def is_time(cell: str) -> bool:
    """Whether a trimmed, lower-case cell that is no number is a date, a clock time or both."""
    rest, clocks = re.subn(_CLOCK, " ", unicodedata.normalize("NFKC", cell), count=1)
    if not rest.strip():
        return bool(clocks)
    return len(rest) < 50 and any(not np.isnan(_day(rest, order)) for order in _ORDERS[None])


def _offset(zone: str) -> float:
    """Return seconds east of UTC."""
    if match := re.search(r"([+-])(\d{1,2}?):?(\d{2})?$", re.sub(r"([+-]\d\d)$", r"\1:00", zone)):
        return int(match[1] + "1") * (3600 * int(match[2]) + 60 * int(match[3] or 0))
    return 3600 * ZONES.get(zone, 0)


def _clock_seconds(text: pa.Array) -> np.ndarray:
    """Return the seconds from midnight UTC, and NaN where a cell has no clock time."""
    parts = pc.extract_regex(text, _CLOCK)
    hour, minute, second = (
        pc.cast(pc.utf8_lpad(pc.replace_substring(parts.field(name), ",", "."), 1, "0"), pa.float64()).to_numpy(False)
        for name in ("hour", "minute", "second")
    )
    morning, evening = (pc.starts_with(parts.field("half"), half).fill_null(False).to_numpy(False) for half in "ap")
    hour = np.where(morning | evening, hour % 12 + 12 * evening, hour)
    zones = parts.field("zone").fill_null("").dictionary_encode()
    offset = np.array([_offset(zone) for zone in zones.dictionary.to_pylist()])[zones.indices.to_numpy()]
    return np.where(parts.is_valid().to_numpy(False), 3600 * hour + 60 * minute + second - offset, np.nan)


def _unevenness(days: np.ndarray) -> float:
    """Return the share of steps between distinct dates that differ from the usual one by more than months do."""
    steps = np.diff(np.unique(days[~np.isnan(days)]))
    return float(np.mean(np.abs(steps / np.median(steps) - 1) > 0.11)) if len(steps) else 0.0


def _read_days(spellings: list[str], name: str, date_format: str | None, notes: list[str]) -> np.ndarray:
    """Read distinct dates, settling the order of day and month by what is valid, then by what is evenly spaced."""
    orders = _ORDERS[date_format]
    if date_format is None and not any("-" in text for text in spellings[:10]):
        orders = orders[:2]
    readings = {order: np.array([_day(text, order) for text in spellings]) for order in orders}
    fewest = min(np.isnan(days).sum() for days in readings.values())
    readings = {order: days for order, days in readings.items() if np.isnan(days).sum() == fewest}
    first = next(iter(readings.values()))
    dotted = all(text.count(".") >= 2 for text in spellings[:10])  # nobody writes month.day.year
    if dotted or len(spellings) == 1 or all(np.array_equal(days, first, equal_nan=True) for days in readings.values()):
        return first
    even = {order: days for order, days in readings.items() if _unevenness(days) == 0}
    if not even:
        raise InputError(
            f"The dates in {name}, such as {quoted(spellings[1])}, could be day first or month first. "
            f"Choose with {hint('date_format', 'day_first')} or month_first."
        )
    order = min(even, key=lambda order: np.nanmax(even[order]) - np.nanmin(even[order]))
    spelt = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}[order]
    notes.append(f"Read the dates in {name} as {spelt}, which spaces them evenly; the option date_format overrides it.")
    return even[order]


def read_times(text: pa.Array, name: str, date_format: str | None, notes: list[str]) -> pd.Series:
    """Return instants in UTC without a zone, or durations if the cells are clock times alone. NaT if unreadable."""
    if date_format not in _ORDERS:
        try:
            times = pd.to_datetime(text.to_pandas(), format=date_format, utc=True, errors="coerce")
        except (ValueError, re.error) as error:
            raise InputError(f"date_format {date_format!r} is no strptime pattern ({first_line(error)}).") from error
        return times.dt.tz_localize(None)
    text = pc.utf8_lower(pc.utf8_normalize(text, "NFKC")).cast(pa.string())
    seconds = _clock_seconds(text)
    rest = pc.utf8_trim_whitespace(pc.replace_substring_regex(text, _CLOCK, " ", max_replacements=1))
    dates = pc.if_else(pc.equal(rest, ""), None, rest).dictionary_encode()
    if 2 * (len(dates) - dates.null_count) <= np.isfinite(seconds).sum():
        return pd.Series(_microseconds(seconds))
    days = np.append(_read_days(dates.dictionary.to_pylist(), name, date_format, notes), np.nan)
    midnight = _microseconds(86400 * days[dates.indices.fill_null(len(days) - 1).to_numpy()])
    return pd.Series(np.datetime64(0, "us") + midnight + _microseconds(np.nan_to_num(seconds)))


def _microseconds(seconds: np.ndarray) -> np.ndarray:
    whole = np.rint(np.nan_to_num(seconds) * 1e6).astype("timedelta64[us]")
    return np.where(np.isnan(seconds), np.timedelta64("NaT", "us"), whole)
