"""Reports that a program prints again and again, each a few small tables under their headings: sar and iostat.

Each report becomes one row. A value is named by its heading, after its row's label if there are several.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import takewhile

import pandas as pd

from permsvar.reading.tables.naming import is_time_name
from permsvar.reading.tables.profile import kind_of

#: The time, if any, the heading, and the cells below it.
Line = tuple[str, list[str], list[str]]


def _stamp(line: str) -> tuple[str, list[str]]:
    """Split a line into the time that it starts with, and its other cells."""
    cells = line.split()
    stamp = list(takewhile(lambda cell: kind_of(cell) == "time" or cell in ("AM", "PM"), cells))
    return " ".join(stamp), cells[len(stamp) :]


def _is_heading(cells: list[str]) -> bool:
    return len(cells) > 1 and all(kind_of(cell) == "word" for cell in cells)


def _rows(lines: Iterable[str]) -> Iterator[Line]:
    """Yield the rows that fit the heading above them. A time on a line of its own holds for the rows below."""
    latest, heading = "", list[str]()
    for stamp, cells in map(_stamp, lines):
        if not cells:
            latest = stamp or latest
        elif _is_heading(cells):
            heading = cells
        elif (
            not cells[0].endswith(":")
            and heading
            and len(cells) in (len(heading), len(heading) - heading[0].endswith(":"))
        ):
            yield stamp or latest, heading[-len(cells) :], cells


def is_report(lines: list[str]) -> bool:
    """Whether a text opens with a heading that starts with a time, or repeats one for each few rows."""
    filled = [_stamp(line) for line in lines if line.strip()]
    for stamp, cells in filled[:2]:
        if stamp and _is_heading(cells):
            return not any(map(is_time_name, filled[0][1])) and any(_rows(lines))
    headings = Counter(tuple(cells) for _, cells in filled if _is_heading(cells))
    timed = any(kind_of(cell) == "time" for _, cells in filled[-10:] for cell in cells[:2] + cells[-2:])
    if timed or any(stamp and cells for stamp, cells in filled) or max(headings.values(), default=0) < 3:
        return False
    rows = Counter((*heading, _label(heading, cells)) for _, heading, cells in _rows(lines))
    return bool(rows) and max(rows.values()) <= max(headings.values())


def _label(heading: list[str], cells: list[str]) -> str:
    """Return a row's device, or its number under a heading such as CPU."""
    return cells[0] if kind_of(cells[0]) == "word" or heading[0] in ("CPU", "INTR", "TTY", "NODE") else ""


def read_reports(lines: Iterable[str]) -> pd.DataFrame:
    reports: dict[tuple[str, int], dict[str, str]] = {}
    seen: Counter[tuple[str, ...]] = Counter()  # a clock time comes again each day, and no time at all in each report
    for stamp, heading, cells in _rows(lines):
        label = _label(heading, cells)
        seen[stamp, label, *heading] += 1
        report = reports.setdefault((stamp, seen[stamp, label, *heading]), {"time": stamp} if stamp else {})
        prefix = "" if label in ("", "all") else f"{label} "
        report |= {prefix + name: cell for name, cell in list(zip(heading, cells, strict=True))[bool(label) :]}
    return pd.DataFrame(reports.values())
