"""Time that is spread over columns or packed into digits: year, month, day, 20240131, HHMM and the like.

Each way to chain columns from the coarsest field to the finest is a reading. The one under which time runs most evenly
wins. A name such as `month` vouches for a column; without one, the values must turn over as a calendar's do.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from permsvar.reading.rows import load, pick_columns
from permsvar.reading.tables.dates import MONTHS
from permsvar.reading.tables.naming import is_key_name, is_occasion_name, is_time_name, part_hints
from permsvar.reading.tables.table import Table
from permsvar.reading.time.calendar import RANGES, Fields, fields_of, seconds_of, unwrap
from permsvar.reading.time.numeric import turns_over
from permsvar.series.clock import DAY, YEAR

_IN_A_DAY = ("hour", "slot")
#: The fields that may follow each field.
_FINER = {"": ("year", "month", "doy", "week", "count", "hour"), "year": ("month", "doy", "week", "quarter")}
_FINER |= {"day": (*_IN_A_DAY, "doy"), "doy": (*_IN_A_DAY, "month"), "count": _IN_A_DAY, "date": _IN_A_DAY}
_FINER |= {"month": ("day",), "hour": ("minute",), "minute": ("second",)}
_FULL = ("year", "month", "day", "hour", "minute", "second")
#: The fields that one column may hold. All but the first take two digits, or those given here.
_ROLES = [(name,) for name in RANGES] + [_FULL[:size] for size in range(2, 7)] + [_FULL[3:5], _FULL[3:], _FULL[1:3]]
_ROLES += [("year", "doy"), ("year", "week"), ("year", "quarter"), _FULL[2::-1], ("month", "day", "year")]
_DIGITS = {"year": 4, "doy": 3, "quarter": 1}
#: The share of the rows that a reading must give a date, and of the steps that must be even if no name vouches for it.
VALID, EVEN = 0.85, 0.6
PROBE_ROWS = 1000
#: A column that no name vouches for must be among so many first or last ones. No more than MAX_COLUMNS are tried.
FIRST_COLUMNS = 10
LAST_COLUMNS = 6
MAX_COLUMNS = 24


@dataclass(frozen=True, eq=False)
class _Part:
    """One way to read one column."""

    name: str
    #: Among the columns of numbers.
    place: int | None
    fields: Fields
    #: 2 if the name or the type vouches for this reading, 1 if it suggests it.
    trust: int


@dataclass(frozen=True, eq=False)
class Reading:
    parts: tuple[_Part, ...] = ()
    fields: Fields = field(default_factory=dict)
    #: From 1970, if `dated`.
    seconds: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def names(self) -> list[str]:
        return [part.name for part in self.parts]

    @property
    def dated(self) -> bool:
        return next(iter(self.fields)) not in ("count", "hour")

    def then(self, part: _Part) -> "Reading":
        fields = self.fields | part.fields
        return Reading((*self.parts, part), fields, seconds_of(fields))


def _unpack(values: np.ndarray, role: tuple[str, ...], hinted: bool) -> Fields | None:
    """Split numbers into the role's fields, if nearly all are in range."""
    fields, rest = {}, values
    for name in role[:0:-1]:
        rest, fields[name] = np.divmod(rest, 10 ** _DIGITS.get(name, 2))
    fields[role[0]] = rest
    valid = (values % 1 == 0) | (hinted and role in (("doy",), ("hour",), ("second",)))
    for name, part in fields.items():
        low, high = RANGES[name]
        if name == "year" and (len(role) == 1 or role[:3] == _FULL[:3]) and np.nanmedian(part) < 100:
            low, high = 0, 99
        valid &= (part >= low) & (part <= high)
    if valid.mean() < VALID or (role[0] == "slot" and np.nanmax(values) <= 24):
        return None
    return {name: np.where(valid, fields[name], np.nan) for name in RANGES if name in role}


def _parts_of(name: str, place: int | None, values: np.ndarray, chosen: str | None) -> Iterator[_Part]:
    hints, timely = part_hints(name), is_time_name(name) or name == chosen
    for role in _ROLES if np.isfinite(values).any() else ():
        trust = max(hints.get(" ".join(role), 0), int(timely and (len(role) > 1 or role[0] in _IN_A_DAY)))
        dotted = trust and role == ("hour", "minute") and np.nanmax(values) <= 24 and np.nansum(values % 1)  # 18.30
        if fields := _unpack(np.round(100 * values) if dotted else values, role, bool(trust)):
            spelt_out = role[:2] == _FULL[:2] and np.nanmin(fields["year"]) > 99
            sure = spelt_out and (timely or (len(role) > 2 and len(np.unique(values[:PROBE_ROWS])) > 1))
            yield _Part(name, place, fields, 2 if sure else trust)


def _candidates(table: Table, chosen: str | None, has_date: bool) -> list[_Part]:
    """Return every way to read a column as part of a time."""
    head = np.asarray(table.values[:PROBE_ROWS], np.float64)
    width = len(table.names)
    places: list[int] = []
    any_named = False
    for place, name in enumerate(table.names):
        is_named = bool(part_hints(name)) or is_time_name(name) or name == chosen
        is_near_edge = place < FIRST_COLUMNS or place >= width - LAST_COLUMNS
        is_free = is_near_edge and not is_key_name(name) and not is_occasion_name(name)
        if len(places) < MAX_COLUMNS and (is_named or (is_free and turns_over(head[:, place]))):
            places.append(place)
            any_named |= is_named
    columns = np.asarray(load(pick_columns(table.values, places)) if places else head[:, :0], np.float64).T

    other_parts = _other_parts(table, chosen)
    if not (has_date or any_named or other_parts or _may_spell_time(columns)):
        return []
    parts: list[_Part] = []
    for place, values in zip(places, columns, strict=True):
        parts += _parts_of(table.names[place], place, values, chosen)
    return parts + other_parts


def _may_spell_time(columns: np.ndarray) -> bool:
    """Apply to all columns at once what `_merit` asks of nameless ones: a whole year, or a change in most rows."""
    changes = (np.diff(columns) != 0).any(axis=0)
    return bool((columns > 99).any() or 2 * changes.sum() > len(changes))


def _other_parts(table: Table, chosen: str | None) -> list[_Part]:
    """Return the parts in columns that are no variables: clock times, names of months, and the like."""
    parts: list[_Part] = []
    for name, column in table.others.items():
        if column.dtype.kind == "m" and column.max() <= pd.Timedelta(days=1):
            parts.append(_Part(name, None, {"hour": column.dt.total_seconds().to_numpy() / 3600}, 2))
        elif column.dtype.kind == "f" and not is_key_name(name):
            parts += _parts_of(name, None, column.to_numpy(), chosen)
        elif column.dtype == "category" and 0 < len(labels := column.cat.categories.str.lower()) <= 60:
            codes = column.cat.codes.to_numpy()
            if labels.isin(MONTHS).all():
                parts.append(_Part(name, None, {"month": np.append(labels.map(MONTHS), np.nan)[codes]}, 2))
            for letter, role in (("m", "month"), ("q", "quarter"), ("w", "week")):
                if labels.str.fullmatch(rf"{letter}\d\d?").all():  # M01 or Q1, but machines are called so too
                    fields = _unpack(np.append(labels.str[1:].astype(float), np.nan)[codes], (role,), False)
                    parts += [_Part(name, None, fields, min(part_hints(name).get(role, 0), 2))] if fields else []
    return parts


def _readings(reading: Reading, parts: list[_Part]) -> Iterator[Reading]:
    """Yield the reading and all that refine it."""
    repeats = not reading.parts or pd.Series(reading.seconds).dropna().duplicated().any()
    places, settled = [part.place for part in reading.parts if part.place is not None], True
    for part in parts:
        first, values = next(iter(part.fields.items()))
        if part.name in reading.names or first not in _FINER.get(next(reversed(reading.fields), ""), ()):
            continue
        if part.fields.keys() & reading.fields.keys():
            continue
        if not part.trust and places and not {min(places) - 1, max(places) + 1} & {part.place}:
            continue
        if not part.trust and not reading.parts and first not in ("year", "month"):
            continue
        named = "date" not in reading.fields and (part.trust == 2 or (part.trust and np.ptp(values) == 0))
        if (repeats or named) and np.isfinite((finer := reading.then(part)).seconds).mean() >= VALID:
            settled &= not (part.trust == 2 and repeats)
            yield from _readings(finer, parts)
    if reading.parts and settled:
        yield reading


def _merit(reading: Reading) -> tuple[float, ...] | None:
    """Rank a reading by how evenly time runs under it, then by its names. None if it is not credible."""
    steps = np.diff(reading.seconds)
    moving = np.abs(steps) > 0
    if not moving.any():
        return None
    usual = np.quantile(steps[moving], 0.5, method="lower")
    even, onward = np.abs(steps / usual - 1) < 0.11, np.sum(steps * usual > 0)
    fields = reading.fields
    trusts = [part.trust for part in reading.parts]
    if not trusts[-1] and len(trusts) > 1:  # a constant, or a site's, is no clock: it tells no rows apart
        coarser = seconds_of({name: fields[name] for name in fields if name not in reading.parts[-1].fields})
        counts_rows = "slot" in fields and (np.diff(fields["slot"]) > 0).all()
        if counts_rows or not np.any(moving & (np.diff(coarser) == 0)):
            return None
    if min(trusts) < 2:
        anchored = "date" in fields or ("year" in fields and np.nanmin(fields["year"]) > 99)
        varying = [values for values in fields.values() if np.nanmax(values) > np.nanmin(values)]
        turns = [np.abs(np.diff(values)) > 0 for values in varying]
        carried = [turn.any() and turn.sum() < turns[-1].sum() and even[turn].mean() > 0.5 for turn in turns[:-1]]
        proven = anchored and ("date" in fields or len(fields) > 2) and (trusts[-1] or "slot" not in fields)
        if even.sum() < max(EVEN * moving.sum(), 7) or not (proven or (carried and all(carried))):
            return None
        if not (anchored or min(trusts) or ("day" in fields and moving.mean() > 0.5)):
            return None
    score = even.sum() + 2 * onward - moving.sum() if onward >= 0.75 * moving.sum() else 0
    places = [part.place or 0 for part in reading.parts]
    return score, sum(trusts), len(trusts), fields.keys() >= {"doy", "day"}, places == sorted(places)


def _carried_on(reading: Reading, table: Table) -> Reading:
    """Unwrap a reading that lacks a year or a date, unless each turn has its own label and so is a recording."""
    first = next(iter(reading.fields))
    if first in ("year", "date", "count"):
        return reading
    days = 364 if first == "week" else 366 if np.nanmin(reading.seconds) < 31 * YEAR - DAY else 365
    seconds = unwrap(reading.seconds, DAY * (1 if first == "hour" else days))
    turns = np.diff(np.nan_to_num(seconds - reading.seconds)) != 0
    labels = (column.cat.codes for column in table.others.values() if column.dtype == "category")
    if any(np.array_equal(np.diff(codes) != 0, turns) for codes in labels):
        return reading
    return Reading(reading.parts, reading.fields, seconds)


def read_parts(table: Table, date: str | None, chosen: str | None) -> Reading | None:
    """Return the best reading that starts with the column of dates `date`, if given, and that uses `chosen`."""
    start = Reading()
    parts = _candidates(table, chosen, has_date=date is not None)
    if date is not None:
        days = (table.others[date] - pd.Timestamp(0).as_unit("s")).dt.total_seconds().to_numpy() / DAY
        start = start.then(_Part(date, None, {"date": days}, 2))
    merits = {reading: merit for reading in _readings(start, parts) if (merit := _merit(reading))}
    best = max((each for each in merits if chosen in (None, *each.names)), key=merits.__getitem__, default=None)
    if best is None:
        return None
    carried = _carried_on(best, table)
    if len(best.fields) == 1 and np.array_equal(carried.seconds, best.seconds, equal_nan=True):
        return None  # a plain count of years, hours or the like
    if best.dated and not best.fields.keys() & {"year", "date"}:
        # A typical year takes each month from another year.
        beside = (min(part.place or 0 for part in best.parts) - 1, max(part.place or 0 for part in best.parts) + 1)
        years = [p for p in parts if list(p.fields) == ["year"] and p.place in beside and p.fields["year"][0] > 99]
        return Reading((*years, *best.parts), best.fields, carried.seconds)
    return carried


def spare_parts(table: Table, seconds: np.ndarray | None) -> list[str]:
    """Return the columns that only repeat the calendar. `seconds` are the rows' dates, if they have any."""
    if seconds is None or not table.names:
        return []
    rows = np.arange(min(table.n_rows, PROBE_ROWS))
    sample = np.asarray(table.values[: len(rows)], np.float64)
    if isinstance(table.values, np.ndarray):
        rows = np.union1d(rows, np.linspace(0, table.n_rows - 1, PROBE_ROWS).astype(int))
        sample = table.values[rows].astype(np.float64)
    sample, seconds = sample[~np.isnan(seconds[rows])], seconds[rows][~np.isnan(seconds[rows])]
    if len(distinct := np.unique(seconds)) < 8:
        return []
    step = np.median(np.diff(distinct))
    clocks = [(values, 0.01) for values in fields_of(seconds).values()]
    clocks += [(seconds / unit, step / unit / 4) for unit in (YEAR, DAY, 1, 1e-3)]
    spare = []
    for name, values in zip(table.names, sample.T, strict=True):
        hints = part_hints(name)
        sure = [tuple(role.split()) for role, trust in hints.items() if trust == 2]
        if not np.isfinite(values).all() or values.min() < 0 or np.ptp(values) == 0:
            continue
        if any(_unpack(values, role, False) and turns_over(values[:PROBE_ROWS]) for role in sure) or (
            (hints or len(np.unique(values)) > 2)
            and any(np.ptp(values - clock) < slack < np.ptp(values) / 10 for clock, slack in clocks)
        ):
            spare.append(name)
    return spare
