"""Finding the table among titles, notes, units and totals."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, takewhile

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.words import counted, hint, quoted
from permsvar.reading.tables.naming import is_time_name, part_hints
from permsvar.reading.tables.numbers import MISSING
from permsvar.reading.tables.profile import Profile, Row, kind_of
from permsvar.reading.tables.table import default_names

#: Rows from the top among which the table must start.
HEAD_ROWS = 1000
_UNIT = re.compile(
    r"[\[(].*[\])]|[^\[(]*[°%/²³µ].*|units?|deg ?[cfkt]?|[kmcdhgun]?(m|g|s|l|v|a|w|wh|pa|bar|hz|j|n|b)[23]?"
    r"|[cfkht]|min|sec|rpm|pp[mb]|psi|pcs|eur|usd|utc|ts|avg|smp|tot|y{2,4}.*|dd.mm.*|hh:mm.*"
)

_UNIT_LETTERS = frozenset("mgslvawjnbcfkht")
#: A line that names one column, as Grace and ARFF write them.
_DECLARED = re.compile(r"@ ?(?:s\d+ legend (.+)|attribute ('.*'|\S+) .*)", re.IGNORECASE)
#: Words of a sentence, which no row of names has on their own.
_PROSE = frozenset(["the", "of", "from", "for", "and", "with", "at", "=", ":", "::"])
#: Lines from the top among which a small table may come before the data.
PREAMBLE_ROWS = 100


@dataclass(frozen=True)
class Header:
    names: list[str]
    #: The index of the first row of data.
    start: int
    profile: Profile
    notes: list[str]
    #: The first cells of the lines above the data, which a program may print again amid it.
    openings: frozenset[str]


def _filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _is_heading(row: Row, profile: Profile) -> bool:
    """Whether a row has a different word above each column of numbers."""
    right, wrong = profile.fit(row)
    return not right and wrong >= max(profile.kinds.count("number"), 2) and not _has_repeats(row)


def _after_small_tables(rows: Sequence[Row], used: list[int], profile: Profile) -> int:
    """Return the place in `used` of the last new heading near the top, as all before it belongs to other tables."""
    top = [rows[index] for index in used[: min(PREAMBLE_ROWS, len(used) // 4)]]
    headings = (place for place, row in enumerate(top) if _is_heading(row, profile) and row not in top[:place])
    return max((place for place in headings if not top[place][0].startswith("#")), default=0)


def _first_data_row(rows: Sequence[Row], used: list[int], profile: Profile) -> int:
    """Return the place in `used` of the first faultless row of data that another row of data follows."""
    for place in range(_after_small_tables(rows, used, profile), len(used)):
        right, wrong = profile.fit(rows[used[place]])
        following = [rows[later] for later in used[place + 1 : place + 2] if any(profile.fit(rows[later]))]
        whole = 2 * len(rows[used[place]]) > len(profile.kinds)
        if right and not wrong and whole and all(map(profile.is_data, following)):
            return place
    return next((place for place, index in enumerate(used) if place and profile.is_data(rows[index])), len(used))


def _numbers_are_names(row: Row, profile: Profile) -> bool:
    """Whether a first row of numbers names the columns, as station ids or pandas' 0, 1, 2 do."""
    numeric = [index for index, kind in enumerate(profile.kinds[: len(row)]) if kind == "number" and row[index].strip()]
    try:
        values = np.array([float(row[index]) for index in numeric])
    except ValueError:
        return False
    if len(values) < 2 or len(set(values)) < len(values) or not np.isfinite(values).all():
        return False
    if len(values) > 2 and values[1] > values[0] and np.allclose(np.diff(values), values[1] - values[0], atol=0):
        return True
    if not all(row[index].strip().isdigit() for index in numeric):
        return False
    below = [other for other in profile.sample if other is not row]
    fractions = np.mean([bool(set(other[index]) & set(".,")) for other in below for index in numeric] or [False])
    return bool(fractions > 0.8) or (not row[0].strip() and all(other[0].strip() for other in below))


def _is_unit(cell: str) -> bool:
    return len(cell := cell.strip().lower()) > 1 and bool(_UNIT.fullmatch(cell))


def _name_score(row: Row, profile: Profile) -> float:
    """Count the distinct cells that are not units. A single letter, a number or a date is half a name."""
    width = len(profile.kinds)
    parts = len(list(takewhile(part_hints, row[:width])))
    parts *= parts > 2  # above the parts of a date, MM and mm are names
    cells = {cell.strip().lower() for cell in row[parts:width]} - MISSING
    halves = {cell for cell in cells if kind_of(cell) in ("number", "time") or cell in _UNIT_LETTERS}
    names = parts + len(halves) / 2 + sum(not _UNIT.fullmatch(cell) for cell in cells - halves)
    # The surest sign is a name of time, the more so above the times.
    timely = [kind for cell, kind in zip(row, profile.kinds, strict=False) if len(cell) > 2 and is_time_name(cell)]
    return names + bool(timely) + ("time" in timely) * width / 2 - _filled(row[width:])


def _has_numbers(row: Row) -> bool:
    return any(kind_of(cell) == "number" for cell in row)


def _could_be_names(row: Row, profile: Profile) -> bool:
    width = sum(kind in ("number", "word") for kind in profile.kinds) + ("time" in profile.kinds)
    fitting = len(row) >= width - 1 and not _filled(row[len(profile.kinds) + 1 :])
    comment = bool(re.match(r"#|//|[%;*]+$", row[0]))
    if not fitting and (comment or _has_numbers(row)):
        return False
    ruled = sum(cell.startswith("-") and cell.endswith("-") and len(cell) > 3 for cell in row)  # as in ---cpu---
    if 2 * ruled >= len(row) or comment + sum(cell in _PROSE for cell in row) > 1:
        return False
    return 2 * _filled(row) > width and not row[0].strip().endswith(":") and row[0] != "@"


def _has_repeats(row: Row) -> bool:
    names = [cell.strip() for cell in row if kind_of(cell) != "blank" and not _is_unit(cell)]
    return len(set(names)) < len(names)


def _choose_header(rows: Sequence[Row], above: list[int], profile: Profile) -> int | None:
    """Choose the row of names among those just above the data, which may also hold groups and units."""
    width = sum(kind in ("number", "word") for kind in profile.kinds) + ("time" in profile.kinds)
    candidates: list[int] = []
    above = [index for index in above if any(kind_of(cell) != "blank" for cell in rows[index])]
    for index, below in reversed(list(pairwise([*above[-8:], -1]))):
        if candidates:
            # Names and units may both be marked as comments, but a comment above plain names is just that.
            nearest, row = rows[candidates[0]], rows[index]
            if below - index > 1 or (row[0][:1] == "#" and (nearest[0][:1] != "#" or len(row) != len(nearest))):
                break
            if len(rows[below]) < width - 1 or (below != candidates[-1] and len(row) != len(profile.kinds)):
                break
            if _has_numbers(rows[below]) and not _has_numbers(nearest):  # the heading of the station's details
                break
        if _could_be_names(rows[index], profile) and (candidates or index in above[-5:]):
            candidates.append(index)
    if not candidates:
        return above[-1] if above and len(rows[above[-1]]) >= width and not rows[above[-1]][0].strip() else None
    if len(candidates) > 1 and all(_has_repeats(rows[index]) for index in candidates[:2]):
        return candidates[0]  # two levels of names, as pandas writes them
    scores = {index: _name_score(rows[index], profile) for index in candidates}
    best, *rest = sorted(candidates, key=lambda index: -scores[index])
    if rest and scores[rest[0]] == scores[best]:
        first, second = sorted((best + 1, rest[0] + 1))
        raise InputError(
            f"Lines {first} and {second} could both hold the column names. "
            f"Choose with {hint('header_row', first)} or {second}."
        )
    return best


def _index_names(row: Row) -> list[str]:
    """Return the cells of a row that names only the index, as pandas writes one below the levels of its columns."""
    first = list(takewhile(str.strip, row))
    return first if len(first) == _filled(row) < len(row) - 1 else []


def _last_level(rows: Sequence[Row], above: list[int], profile: Profile) -> int | None:
    """Return the last of several rows that are marked as levels of names, by an index that is named below or blank."""
    block = list(takewhile(lambda index: len(rows[index]) == len(profile.kinds), reversed(above)))
    corner = _index_names(rows[block[0]]) if block else []
    levels = [rows[index][max(len(corner), 1) :] for index in block[bool(corner) :]]
    varying = [level for level in levels if len(set(level) - {""}) > 1 and 2 * sum(map(_is_unit, level)) < len(level)]
    if len(varying) < 2 or not all(levels[0]):
        return None
    if corner:
        return block[1]
    return block[0] if _has_repeats(levels[-1]) and not any(rows[index][0] for index in block) else None


def _levels(rows: Sequence[Row], last: int, grouped: bool) -> list[int]:
    """Return the rows that make the names together: `last`, and the rows of groups above if it repeats names."""
    levels = [last]
    while levels[0] and len(row := rows[levels[0] - 1]) == len(rows[last]) and _filled(row[1:]):
        if not (grouped or _has_repeats(_joined(rows, levels)) or (levels[1:] and _has_repeats(row))):
            break
        if _filled(row) < 2 and not grouped:
            break
        levels.insert(0, levels[0] - 1)
    return levels


def _joined(rows: Sequence[Row], levels: list[int]) -> list[str]:
    """Join the levels. A group's name reaches over the blank cells after it."""
    cells = pd.DataFrame([[cell.strip() or None for cell in rows[index]] for index in levels[:-1]], dtype=object)
    groups = cells.ffill(axis=1).fillna("").to_numpy().tolist()
    names = [re.sub(r"^'(.*)'$", r"\1", cell.strip()) for cell in rows[levels[-1]]]
    return ["_".join(filter(None, parts)) for parts in zip(*groups, names, strict=True)]


def _names(rows: Sequence[Row], levels: list[int], profile: Profile) -> list[str]:
    names = _joined(rows, levels)
    absent = len(profile.kinds) - len(names)
    if levels[1:] and not profile.is_data(below := rows[levels[-1] + 1]):
        names[: len(_index_names(below))] = _index_names(below)
    if absent == -1 and names[0] in ("#", "%"):  # NumPy's savetxt, with spaces
        return names[1:]
    names[0] = re.sub(r"^# (?!of )", "", names[0])
    splits = [place for place, pair in enumerate(pairwise(profile.kinds)) if pair == ("time", "time")]
    if absent in (1, 2) and splits:  # a time that was split at its space, under one name or none
        return [*names[: splits[0]], *[""] * absent, *names[splits[0] :]]
    if absent == 1 and names[1:] and profile.kinds[-1] != "blank" and _is_index(profile):  # R's write.table
        return ["", *names]
    return names


def _declared_names(rows: Sequence[Row], width: int) -> list[str]:
    """Return the names from a preamble that gives each on a line of its own, perhaps but for the first."""
    lines = (_DECLARED.fullmatch(" ".join(row).strip()) for row in rows)
    names = [(line[1] or line[2]).strip("'\"") for line in lines if line]
    return [""] * (width - len(names)) + names if names and width - len(names) in (0, 1) else []


def _is_index(profile: Profile) -> bool:
    first = [row[0].strip() for row in profile.sample]
    counts = all(map(str.isdecimal, first)) and len(set(first)) == len(first)
    return counts or profile.kinds[0] in ("time", "word")


def find_header(rows: Sequence[Row], header_row: int | None) -> Header:
    """Find the names and the start of the data in a file's first rows."""
    used = [index for index, row in enumerate(rows) if any(cell.strip() for cell in row)]
    if not used:
        raise InputError("The file is empty.")
    if header_row and header_row - 1 not in used:
        raise InputError(f"header_row is {header_row}, but that line is empty or beyond the first {len(rows)}.")
    if len(used) == 1 and (len(rows[used[0]]) > HEAD_ROWS or not _has_numbers(rows[used[0]])):
        raise InputError(f"There is one line, {quoted(', '.join(rows[used[0]]))}, and no rows of data.")
    profile = Profile(rows[header_row or 0 :])
    if "number" not in profile.kinds and not {"time", "blank"} <= set(profile.kinds):  # values may start late
        raise InputError(
            f"Found no column of numbers; line {used[:2][-1] + 1} reads {quoted(' | '.join(rows[used[:2][-1]]))}. "
            f"If its fields are split wrongly, give {hint('separator', 'CHARACTER')}."
        )
    below = [index for index in used if index >= (header_row or 0)]
    place = _first_data_row(rows, below, profile)
    notes = []
    chosen = header_row - 1 if header_row else None
    grouped = False
    # Rows with a spoilt cell may come before the first faultless one, but a header must remain.
    while place and profile.is_data(row := rows[below[place - 1]]) and not any(map(is_time_name, row)):
        if len(row) != len(profile.kinds):
            break
        if header_row is None and not any(2 * _filled(rows[index]) > len(row) for index in below[: place - 1]):
            break
        place -= 1
    if place == len(below):
        raise InputError(f"Found no rows of data. If there are some, give {hint('header_row', 'LINE')}.")
    declared = _declared_names(rows[: below[place]], len(profile.kinds))
    if header_row is None and not declared:
        chosen = _last_level(rows, below[:place], profile)
        grouped = chosen is not None
        chosen = chosen if grouped else _choose_header(rows, below[:place], profile)
        if chosen is None and place + 1 < len(below) and _numbers_are_names(rows[below[place]], profile):
            chosen, place = below[place], place + 1
            notes.append(f"Took the numbers in line {chosen + 1} as column names; header_row 0 reads them as data.")
        elif chosen is None:
            notes.append("Found no line of column names; called the columns x0, x1 and so on.")
    levels = [] if chosen is None else _levels(rows, chosen, grouped)
    above = [index for index in used if index < below[place]]
    if skipped := [index for index in above if index not in levels]:
        example = quoted(" ".join(rows[skipped[0]]))
        notes.append(f"Skipped {counted(len(skipped), 'line')} above the data, starting with {example}.")
    names = (declared or default_names(len(profile.kinds))) if chosen is None else _names(rows, levels, profile)
    openings = {rows[index][0].strip() for index in above} - {row[0].strip() for row in profile.sample}
    return Header(names, below[place], profile, notes, frozenset(openings - {""}))
