"""Finding the table among titles, notes, units and totals."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from permsvar.core.errors import InputError
from permsvar.core.words import counted, hint, quoted
from permsvar.reading.tables.dates import is_time
from permsvar.reading.tables.naming import is_time_name
from permsvar.reading.tables.numbers import MISSING, is_number
from permsvar.reading.tables.table import default_names

Row = Sequence[str]
Kind = Literal["blank", "number", "time", "word"]

#: Rows from the top among which the table must start.
HEAD_ROWS = 1000
_UNIT = re.compile(
    r"[\[(].*[\])]|.*[°%/²³µ].*|units?|deg ?[cf]?|[kmcdhgun]?(m|g|s|l|v|a|w|wh|pa|bar|hz|j|n|b)[23]?"
    r"|[cfkht]|min|sec|rpm|pp[mb]|psi|pcs|eur|usd|utc|ts|avg|smp|tot|y{2,4}.*|dd.mm.*|hh:mm.*"
)
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average|avg|median|min|max|std|count)\b\W*")


@lru_cache(maxsize=1 << 16)
def kind_of(cell: str) -> Kind:
    cell = cell.strip().lower()
    if cell in MISSING:
        return "blank"
    return "number" if is_number(cell) else "time" if is_time(cell) else "word"


def _filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def body_sample(rows: Sequence[Row], size: int = 30) -> list[Row]:
    """Return the last rows that have the usual number of fields; these are the likeliest to be data."""
    rows = [row for row in rows if any(cell.strip() for cell in row)][-4 * size :]
    lengths: Counter[int] = Counter()
    for row in rows:
        lengths[len(row)] += 1 + 3 * any(kind_of(cell) == "number" for cell in row)
    usual = max(lengths, key=lambda length: (lengths[length], length), default=0)
    return [row for row in rows if len(row) == usual][-size:]


class Profile:
    """The kind of cell that each column holds, by which a row of data is told from any other row."""

    def __init__(self, rows: Sequence[Row]) -> None:
        sample = body_sample(rows)
        self.sample = [row for row in sample if any(kind_of(cell) in ("number", "time") for cell in row)]
        self.kinds: list[Kind] = []
        for column in zip(*self.sample, strict=True):
            kinds = Counter(kind for cell in reversed(column) if (kind := kind_of(cell)) != "blank")
            self.kinds.append(kinds.most_common(1)[0][0] if kinds else "blank")

    def fit(self, row: Row) -> tuple[int, int]:
        """Count the cells that are the number or time that their column holds, and those that are something else."""
        pairs = [(kind_of(cell), kind) for cell, kind in zip(row, self.kinds, strict=False) if kind != "word"]
        right = sum(found == kind != "blank" or (found, kind) == ("number", "blank") for found, kind in pairs)
        return right, sum(found not in (kind, "blank") and kind != "blank" for found, kind in pairs)

    def is_data(self, row: Row) -> bool:
        """Whether a row is data, if perhaps with a spoilt cell."""
        right, wrong = self.fit(row)
        cells = list(zip(row, self.kinds, strict=False))
        if any(kind == "time" and kind_of(cell) == "word" for cell, kind in cells):
            return False
        return right > wrong or (right > 0 and any(kind == "time" == kind_of(cell) for cell, kind in cells))

    def is_summary(self, row: Row) -> bool:
        """Whether a row is labelled as a total or the like."""
        return any(
            _SUMMARY.fullmatch(cell.strip().lower()) and sum(other[index] == cell for other in self.sample) < 2
            for index, cell in enumerate(row[: len(self.kinds)])
        )


@dataclass(frozen=True)
class Header:
    names: list[str]
    #: The index of the first row of data.
    start: int
    profile: Profile
    notes: list[str]


def _first_data_row(rows: Sequence[Row], used: list[int], profile: Profile) -> int:
    """Return the place in `used` of the first faultless row of data that another row of data follows."""
    for place, index in enumerate(used):
        right, wrong = profile.fit(rows[index])
        following = [rows[later] for later in used[place + 1 : place + 2] if any(profile.fit(rows[later]))]
        if right and not wrong and all(map(profile.is_data, following)):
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


def _name_score(row: Row) -> float:
    """Count the distinct cells that are not units. A single letter, a number or a date is half a name."""
    cells = {cell.strip().lower() for cell in row} - MISSING
    names = sum(
        0.5 * (len(cell) == 1 and cell.isalpha()) if _UNIT.fullmatch(cell) else 1 if kind_of(cell) == "word" else 0.5
        for cell in cells
    )
    return names + any(len(cell) > 1 and is_time_name(cell) for cell in cells)


def _has_repeats(row: Row) -> bool:
    names = [cell.strip() for cell in row if kind_of(cell) != "blank" and not _is_unit(cell)]
    return len(set(names)) < len(names)


def _choose_header(rows: Sequence[Row], above: list[int], profile: Profile) -> int | None:
    """Choose the row of names among those just above the data, which may also hold groups and units."""
    width = sum(kind in ("number", "word") for kind in profile.kinds) + ("time" in profile.kinds)
    candidates: list[int] = []
    above = [index for index in above if any(kind_of(cell) != "blank" for cell in rows[index])]
    for index in reversed(above[-5:]):
        if candidates and (candidates[-1] - index > 1 or rows[index][0].startswith("#")):
            break
        if 2 * _filled(rows[index]) > width and not rows[index][0].strip().endswith(":"):
            candidates.append(index)
    if not candidates:
        return above[-1] if above and len(rows[above[-1]]) >= width and not rows[above[-1]][0].strip() else None
    if len(candidates) > 1 and all(_has_repeats(rows[index]) for index in candidates[:2]):
        return candidates[0]  # two levels of names, as pandas writes them
    best, *rest = sorted(candidates, key=lambda index: -_name_score(rows[index]))
    if rest and _name_score(rows[rest[0]]) == _name_score(rows[best]):
        first, second = sorted((best + 1, rest[0] + 1))
        raise InputError(
            f"Lines {first} and {second} could both hold the column names. "
            f"Choose with {hint('header_row', first)} or {second}."
        )
    return best


def _names(rows: Sequence[Row], index: int, profile: Profile) -> list[str]:
    names = [cell.strip() for cell in rows[index]]
    width = len(profile.kinds)
    if names[:1] == ["#"] and len(names) == width + 1:  # NumPy's savetxt, with spaces
        return names[1:]
    names[0] = re.sub(r"^# (?!of )", "", names[0])
    if 1 < len(names) == width - 1 and profile.kinds[-1] != "blank" and _is_index(profile):  # R's write.table
        return ["", *names]
    if len(names) == width - 2 and profile.kinds[:2] == ["time", "time"]:  # an unnamed time, split at its space
        return ["", "", *names]
    if _has_repeats(names) and index and len(rows[index - 1]) == len(names) and _filled(rows[index - 1]) > 1:
        group = ""
        for place, cell in enumerate(rows[index - 1]):
            group = cell.strip() or group
            names[place] = "_".join(filter(None, (group, names[place])))
    return names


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
    profile = Profile(rows[header_row or 0 :])
    if "number" not in profile.kinds:
        if len(used) == 1:
            raise InputError(f"There is one line, {quoted(', '.join(rows[used[0]]))}, and no rows of data.")
        raise InputError(
            f"Found no column of numbers; line {used[1] + 1} reads {quoted(' | '.join(rows[used[1]]))}. "
            f"If its fields are split wrongly, give {hint('separator', 'CHARACTER')}."
        )
    below = [index for index in used if index >= (header_row or 0)]
    place = _first_data_row(rows, below, profile)
    notes, chosen = [], header_row - 1 if header_row else None
    # Rows with a spoilt cell may come before the first faultless one, but a header must remain.
    while place and profile.is_data(row := rows[below[place - 1]]) and not any(map(is_time_name, row)):
        if header_row is None and not any(2 * _filled(rows[index]) > len(row) for index in below[: place - 1]):
            break
        place -= 1
    if place == len(below):
        raise InputError(f"Found no rows of data. If there are some, give {hint('header_row', 'LINE')}.")
    if header_row is None:
        chosen = _choose_header(rows, below[:place], profile)
        if chosen is None and place + 1 < len(below) and _numbers_are_names(rows[below[place]], profile):
            chosen, place = below[place], place + 1
            notes.append(f"Took the numbers in line {chosen + 1} as column names; header_row 0 reads them as data.")
        elif chosen is None:
            notes.append("Found no line of column names; called the columns x0, x1 and so on.")
    if skipped := [index for index in used if index < below[place] and index != chosen]:
        example = quoted(" ".join(rows[skipped[0]]))
        notes.append(f"Skipped {counted(len(skipped), 'line')} above the data, starting with {example}.")
    names = default_names(len(profile.kinds)) if chosen is None else _names(rows, chosen, profile)
    return Header(names, below[place], profile, notes)
