"""The kind of each cell, and of each column, by which a row of data is told from any other row."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal

from permsvar.reading.tables.dates import is_time
from permsvar.reading.tables.numbers import FALSE, MISSING, TRUE, is_number
from permsvar.reading.tables.units import is_quantity

Row = Sequence[str]
#: A quantity is a number with a unit. It is data only in a column of such cells, as "10 cm" may be a name.
Kind = Literal["blank", "number", "quantity", "time", "word"]
NUMERIC = ("number", "quantity")
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average|avg|median|min|max|std|count)\b\W*")


@lru_cache(maxsize=1 << 16)
def kind_of(cell: str) -> Kind:
    cell = cell.strip().lower()
    if cell in MISSING:
        return "blank"
    if len(cell) > 400:  # longer than any number, and slow to match
        return "word"
    return "number" if is_number(cell) else "time" if is_time(cell) else "quantity" if is_quantity(cell) else "word"


def are_states(cells: Sequence[str]) -> bool:
    """Whether cells are words, of which some alone would pass for a number or a blank, as in off, low and high."""
    cells = [cell.strip().lower() for cell in cells]
    words = [cell for cell in cells if kind_of(cell) == "word"]
    others = {cell for cell in cells if kind_of(cell) not in ("word", "blank")}
    return others <= {*TRUE, *FALSE} and len(words) > max(0.05 * len(cells), 1)


def body_sample(rows: Sequence[Row], size: int = 30) -> list[Row]:
    """Return the last rows that have the usual number of fields; these are the likeliest to be data."""
    rows = [row for row in rows if any(cell.strip() for cell in row)][-4 * size :]
    lengths: Counter[int] = Counter()
    for row in rows:
        lengths[len(row)] += 1 + 3 * any(kind_of(cell) in NUMERIC for cell in row)
    usual = max(lengths, key=lambda length: (lengths[length], length), default=0)
    return [row for row in rows if len(row) == usual][-size:]


class Profile:
    """The kind of cell that each column holds."""

    def __init__(self, rows: Sequence[Row]) -> None:
        sample = body_sample(rows)
        self.sample = [row for row in sample if any(kind_of(cell) in (*NUMERIC, "time") for cell in row)]
        self.kinds: list[Kind] = []
        self._with_units: set[int] = set()
        for index, column in enumerate(zip(*self.sample, strict=True)):
            if 2 * len({cell for cell in column if kind_of(cell) == "quantity"}) > min(len(column), 6):
                self._with_units.add(index)
            kinds = Counter(kind for cell in reversed(column) if (kind := self._kind(cell, index)) != "blank")
            self.kinds.append("word" if are_states(column) else kinds.most_common(1)[0][0] if kinds else "blank")

    def _kind(self, cell: str, index: int) -> Kind:
        kind = kind_of(cell)
        return kind if kind != "quantity" else "number" if index in self._with_units else "word"

    def fit(self, row: Row) -> tuple[int, int]:
        """Count the cells that are the number or time that their column holds, and those that are something else."""
        cells = enumerate(zip(row, self.kinds, strict=False))
        pairs = [(self._kind(cell, index), kind) for index, (cell, kind) in cells if kind != "word"]
        right = sum(found == kind != "blank" or (found, kind) == ("number", "blank") for found, kind in pairs)
        return right, sum(found not in (kind, "blank") and kind != "blank" for found, kind in pairs)

    def is_data(self, row: Row) -> bool:
        """Whether a row is data, if perhaps with a spoilt cell."""
        right, wrong = self.fit(row)
        cells = list(zip(row, self.kinds, strict=False))
        if any(kind == "time" and kind_of(cell) in ("word", "quantity") for cell, kind in cells):
            return False
        return right > wrong or (right > 0 and any(kind == "time" == kind_of(cell) for cell, kind in cells))

    def is_summary(self, row: Row) -> bool:
        """Whether a row is labelled as a total or the like."""
        return any(
            _SUMMARY.fullmatch(cell.strip().lower()) and sum(other[index] == cell for other in self.sample) < 2
            for index, cell in enumerate(row[: len(self.kinds)])
        )
