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
from permsvar.reading.tables.clocks import CLOCK, DOTTED_CLOCK, clock_seconds, plain_spelling, plain_spellings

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
_FILLER = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|t|m|of|on|at|de|[年月日년월일]")
_OPTIONS = {"dmy": "day_first", "mdy": "month_first", "ymd": "year_first"}
_ORDERS = {option: (order,) for order, option in _OPTIONS.items()} | {None: tuple(_OPTIONS)}
_YEARLESS = re.compile(r"\d\d?[/-]\d\d?|[a-z]{3,9} +\d\d?,?|\d\d?[ -](?!day)[a-z]{3,9}")
_EPOCH = date(1970, 1, 1).toordinal()


def _fields(text: str, order: str) -> date:
    """Read a date that has no clock time. `order` applies only where the spelling leaves it open."""
    if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
        return date.fromisoformat(text)
    if match := re.fullmatch(r"(\d+) days?", text):  # a duration, as pandas writes it
        return date.fromordinal(_EPOCH + int(match[1]))
    if match := re.fullmatch(r"((?:19|20)\d\d)[-/]([0-3]\d\d)t?", text):  # a day of the year
        return date.fromordinal(date(int(match[1]), 1, 1).toordinal() + int(match[2]) - 1)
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
    if len(cell) > 100 or not any(map(str.isdigit, cell)):
        return False
    rest, clocks = re.subn(CLOCK, " ", plain_spelling(unicodedata.normalize("NFKC", cell)), count=1)
    if not rest.strip() or re.match(DOTTED_CLOCK, cell):
        return bool(clocks or rest)
    rest = f"{rest.strip()}/2000" if clocks and _YEARLESS.fullmatch(rest.strip()) else rest
    return len(rest) < 50 and any(not np.isnan(_day(rest, order)) for order in _ORDERS[None])


def _unevenness(days: np.ndarray) -> float:
    """Return the share of steps between distinct dates that differ from the usual one by more than months do."""
    steps = np.diff(np.unique(days[~np.isnan(days)]))
    return float(np.mean(np.abs(steps / np.median(steps) - 1) > 0.11)) if len(steps) else 0.0


def _span(days: np.ndarray) -> float:
    return float(np.nanmax(days) - np.nanmin(days))


def _read_days(spellings: list[str], name: str, date_format: str | None, notes: list[str]) -> np.ndarray:
    """Read distinct dates, settling the order of day and month by what is valid, then by what is evenly spaced."""
    readings = {order: np.array([_day(text, order) for text in spellings]) for order in _ORDERS[date_format]}
    if date_format is None and all(text.count(".") >= 2 for text in spellings[:10]):
        del readings["mdy"]  # nobody writes month.day.year
    fewest = min(np.isnan(days).sum() for days in readings.values())
    readings = {order: days for order, days in readings.items() if np.isnan(days).sum() == fewest}
    first = next(iter(readings.values()))
    if len(spellings) == 1 or all(np.array_equal(days, first, equal_nan=True) for days in readings.values()):
        return first
    if "ymd" in readings and not any("-" in text for text in spellings[:10]):
        # 21.04.08 seldom has the year first: that reading must be as even as any other, over a shorter time.
        year_first = readings.pop("ymd")
        rivals = [(_unevenness(days), _span(days)) for days in readings.values()]
        if (_unevenness(year_first), _span(year_first)) < min(rivals) and _span(year_first) < min(rivals)[1]:
            notes.append(f"Read the dates in {name} as year first, which spaces them best; date_format overrides it.")
            return year_first
        if len(readings) == 1:
            return first
    even = {order: days for order, days in readings.items() if _unevenness(days) == 0}
    if not even:
        options = [_OPTIONS[order] for order in readings]
        raise InputError(
            f"The dates in {name}, such as {quoted(spellings[1])}, could be {' or '.join(options).replace('_', ' ')}. "
            f"Choose with {hint('date_format', options[0])} or {' or '.join(options[1:])}."
        )
    order = min(even, key=lambda order: _span(even[order]))
    spelt = _OPTIONS[order].replace("_", " ")
    notes.append(f"Read the dates in {name} as {spelt}, which spaces them evenly; the option date_format overrides it.")
    return even[order]


def _yearless_days(spellings: list[str], name: str, date_format: str | None, notes: list[str]) -> np.ndarray:
    """Read distinct dates such as Jan 5, in the order in which they come, which may pass New Year."""
    leap = any(re.search(r"\b29\b", text) and re.search(r"\b(0?2|feb\w*)\b", text) for text in spellings)
    days = _read_days([f"{text}/{2000 if leap else 2001}" for text in spellings], name, date_format, notes)
    notes.append(f"The dates in {name} have no year; took them as starting in {2000 if leap else 2001}.")
    jumps = np.diff(days, prepend=days[0])
    return days + (365 + leap) * np.cumsum(1 * (jumps < -300) - (jumps > 300))


def _with_colons(text: pa.Array) -> pa.Array:
    """Spell a column of 18.00.00 as clock times, unless all its cells could as well be dates."""
    dotted = pc.match_substring_regex(text[:100], DOTTED_CLOCK)
    if not pc.any(dotted).as_py() or pc.mean(pc.match_substring_regex(text, DOTTED_CLOCK)).as_py() < 0.95:
        return text
    if all(not np.isnan([_day(cell, "dmy"), _day(cell, "ymd")]).all() for cell in text.drop_null().to_pylist()):
        return text
    return pc.replace_substring_regex(text, DOTTED_CLOCK, r"\1:\2:\3")


def read_times(text: pa.Array, name: str, date_format: str | None, notes: list[str]) -> pd.Series:
    """Return instants in UTC without a zone, or durations if the cells are clock times alone. NaT if unreadable."""
    if date_format not in _ORDERS:
        try:
            times = pd.to_datetime(text.to_pandas(), format=date_format, utc=True, errors="coerce")
        except (ValueError, re.error) as error:
            raise InputError(f"date_format {date_format!r} is no strptime pattern ({first_line(error)}).") from error
        return times.dt.tz_localize(None)
    text = _with_colons(plain_spellings(pc.utf8_lower(pc.utf8_normalize(text, "NFKC")).cast(pa.string())))
    seconds = clock_seconds(text, name, notes)
    rest = pc.utf8_trim_whitespace(pc.replace_substring_regex(text, CLOCK, " ", max_replacements=1))
    dates = pc.if_else(pc.equal(rest, ""), None, rest).dictionary_encode()
    if 2 * (len(dates) - dates.null_count) <= np.isfinite(seconds).sum():
        return pd.Series(_microseconds(seconds))
    spellings = dates.dictionary.to_pylist()
    if np.nansum(np.abs(np.diff(seconds))) and all(map(_YEARLESS.fullmatch, spellings)):
        days = _yearless_days(spellings, name, date_format, notes)
    else:
        days = _read_days(spellings, name, date_format, notes)
    midnight = _microseconds(86400 * np.append(days, np.nan)[dates.indices.fill_null(len(days)).to_numpy()])
    return pd.Series(np.datetime64(0, "us") + midnight + _microseconds(np.nan_to_num(seconds)))


def _microseconds(seconds: np.ndarray) -> np.ndarray:
    whole = np.rint(np.nan_to_num(seconds) * 1e6).astype("timedelta64[us]")
    return np.where(np.isnan(seconds), np.timedelta64("NaT", "us"), whole)
