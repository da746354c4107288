"""Files of true edges: pairs of names, or a square matrix with names on both sides."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.words import counted, listing, quoted
from permsvar.reading.formats.delimited import SEPARATORS, split_lines
from permsvar.reading.formats.encoding import detect_encoding, open_text
from permsvar.reading.formats.unpacking import plain_file
from permsvar.reading.formats.workbook import open_sheets, sheet_rows
from permsvar.reading.reader import blaming
from permsvar.reading.tables.cells import as_text
from permsvar.reading.tables.numbers import FALSE, MISSING
from permsvar.reading.tables.profile import kind_of
from permsvar.reading.tables.table import tidy_name

CAUSE = ("cause", "causes", "source", "from", "parent", "upstream", "driver", "src")
EFFECT = ("effect", "effects", "target", "to", "child", "downstream", "response", "dst")
_ARROW = re.compile(r"\s*(?:-+>|→|=>)\s*")

Rows = list[list[str]]


@dataclass(frozen=True)
class Truth:
    """The true (cause, effect) pairs among the variables, and what was left out of the file."""

    pairs: frozenset[tuple[str, str]]
    notes: tuple[str, ...] = ()
    #: The lines of which only one end is a variable.
    half_known: tuple[tuple[str, str], ...] = ()


def _fold(name: str) -> str:
    """Leave out what varies when a name is typed again: case, kinds of space, full-width letters, a full stop."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")


class _Names:
    """Finds the variable that a cell means."""

    def __init__(self, names: Iterable[str]) -> None:
        self.exact = {tidy_name(name): name for name in names}
        counts = Counter(map(_fold, self.exact))
        self.folded = {_fold(key): name for key, name in self.exact.items() if counts[_fold(key)] == 1}

    def get(self, cell: str) -> str | None:
        whole = re.sub(r"^(\d+)\.0*$", r"\1", cell)  # 12.0 is station 12, and 12 is an array's x12
        found = self.exact.get(cell) or self.folded.get(_fold(cell)) or self.exact.get(whole)
        return found or (self.exact.get(f"x{whole}") if whole.isdecimal() and "x0" in self.exact else None)


def _encoding(path: Path, fallback: str | None, notes: list[str]) -> str:
    """Prefer what the file itself shows, since it may come from elsewhere than the series."""
    guesses: list[str] = []
    with suppress(InputError):
        if (encoding := detect_encoding(path, None, guesses)) and not guesses:
            return encoding
    return detect_encoding(path, fallback, notes)


def _readings(path: Path, encoding: str | None, notes: list[str]) -> list[Rows]:
    """Return each way to see the file as rows: its sheets, or its lines under each separator."""
    with plain_file(path) as (plain, kind):
        if kind == "workbook":
            return [[list(map(as_text, row)) for row in sheet_rows(sheet)] for sheet in open_sheets(plain, None)]
        if kind == "parquet":
            frame = pd.read_parquet(plain)
            return [[list(map(as_text, row)) for row in [frame.columns, *frame.itertuples(index=False)]]]
        if kind != "text":
            raise InputError("A bare matrix does not say which index is the cause. Give lines of 'cause,effect'.")
        with open_text(plain, _encoding(plain, encoding, notes)) as file:
            lines = file.readlines()
    arrows = [[cell.strip('" ;\n') for cell in _ARROW.split(line)] for line in lines]
    return [*(list(split_lines(lines, separator)) for separator in SEPARATORS), arrows]


def _header(rows: Rows) -> tuple[int, int, int] | None:
    """Return the row that names the cause and effect columns, and those columns."""
    for index, row in enumerate(rows[:50]):
        cells = [cell.lower().lstrip("# ") for cell in row]
        cause, effect = ([cells.index(word) for word in words if word in cells] for words in (CAUSE, EFFECT))
        if cause and effect:
            return index, cause[0], effect[0]
    return None


def _matrix_pairs(rows: Rows, names: _Names) -> Rows | None:
    """Read a labelled adjacency matrix, whose corner must say which side holds the causes."""
    labels = rows[0][1:]
    if len(labels) < 2 or [row[0] for row in rows[1:]] != labels or not any(map(names.get, labels)):
        return None
    if any(kind_of(cell) not in ("number", "blank") for row in rows[1:] for cell in row[1:]):
        return None
    side = re.split(r"\W", rows[0][0].lower())[0]
    if side not in CAUSE + EFFECT:
        raise InputError(
            "This matrix does not say whether rows are causes or effects. Write 'cause' or 'effect' in its top left "
            "cell, or give lines of 'cause,effect'."
        )
    absent = MISSING | set(FALSE)
    cells = [(row[0], label, cell) for row in rows[1:] for label, cell in zip(labels, row[1:], strict=False)]
    pairs = [[row, label] for row, label, cell in cells if cell.lower() not in absent and cell.strip("+-0.,")]
    return pairs if side in CAUSE else [pair[::-1] for pair in pairs]


def _pairs(rows: Rows, names: _Names) -> tuple[Rows, bool]:
    """Return the (cause, effect) cells of each line, and whether a header said which they are."""
    rows = [tidied for row in rows if any(tidied := [tidy_name(cell) for cell in row])]
    header = _header(rows)
    if header and (header[0] == 0 or not all(names.get(rows[header[0]][column]) for column in header[1:])):
        start, cause, effect = header
        return [
            [(row + [""] * len(rows[start]))[column] for column in (cause, effect)] for row in rows[start + 1 :]
        ], True
    if rows and (pairs := _matrix_pairs(rows, names)) is not None:
        return pairs, True
    rows = [[cell for cell in row if cell] for row in rows if names.get(row[0]) or not row[0].startswith("#")]
    if len(rows) > 2 and all(len(row) == len(rows) and set(row) <= {"0", "1", "0.0", "1.0"} for row in rows):
        raise InputError("A bare matrix does not say which index is the cause. Give lines of 'cause,effect'.")
    return [[*row, ""][:2] for row in rows], False


def read_truth(
    path: str | os.PathLike[str], names: Sequence[str], encoding: str | None = None, subject: str = "truth"
) -> Truth:
    """Read the edges among `names`. Self-loops, and edges that name anything else, are left out with a note.

    Messages call the file's content `subject`.
    """
    known, notes = _Names(names), list[str]()

    def matches(reading: tuple[Rows, bool]) -> tuple[int, bool]:
        return sum(all(map(known.get, pair)) for pair in reading[0]), reading[1]

    with blaming(os.fspath(path)):
        lines, _ = max(
            (_pairs(rows, known) for rows in _readings(Path(path).expanduser(), encoding, notes)), key=matches
        )
        if not lines:
            raise InputError(f"The {subject} file holds no edges. Give one 'cause,effect' pair a line.")
        found = [(known.get(cause), known.get(effect)) for cause, effect in lines]
        pairs = {(cause, effect) for cause, effect in found if cause and effect}
        if not pairs:
            raise InputError(
                f"No line of the {subject} file names two variables; the first reads {quoted(' '.join(lines[0]))}. "
                f"Give one 'cause,effect' pair a line, from {listing(names, 8)}."
            )
    if stray := [line for line, pair in zip(lines, found, strict=True) if not all(pair)]:
        unknown = dict.fromkeys(cell or "(blank)" for line in stray for cell in line if not known.get(cell))
        notes.append(
            f"Left out {counted(len(stray), 'line')} of the {subject} naming no variable: {listing(unknown, 40)}."
        )
    if loops := {pair for pair in pairs if pair[0] == pair[1]}:
        notes.append(
            f"Left out {counted(len(loops), 'self-loop')} of the {subject}, as a variable's own past is no link."
        )
    half_known = [
        (known.get(cause) or cause, known.get(effect) or effect)
        for cause, effect in stray
        if cause and effect and (known.get(cause) or known.get(effect))
    ]
    return Truth(frozenset(pairs - loops), tuple(notes), tuple(half_known))
