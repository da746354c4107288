"""A table as it was read: typed, but with no column given a role and no row moved."""

import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import count

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.words import listing
from permsvar.reading.rows import load, pick_columns
from permsvar.series.series import Rows

#: How a column without a name is called, here as in pandas.
UNNAMED = "Unnamed: "


@dataclass(eq=False)
class Table:
    values: Rows
    #: The names of the columns of `values`.
    names: list[str]
    #: What is no column of numbers: dates, durations, text (as categories) and a frame's index.
    others: dict[str, pd.Series] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    #: Whether `values` is a file too large to load.
    streamed: bool = False
    #: All columns from left to right, where that is known. Some may have been dropped since.
    order: list[str] = field(default_factory=list)
    #: How many recordings of equal length lie one below the other, as from an array of three dimensions.
    stacked: int = 1
    #: Whether the file's rows have already been made the columns.
    turned: bool = False
    #: For each column of `values` that is a category: the word behind each of the codes 0, 1, …
    labels: dict[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def n_rows(self) -> int:
        return self.values.shape[0]

    def column(self, name: str) -> pd.Series:
        if name in self.others:
            return self.others[name]
        return pd.Series(load(pick_columns(self.values, [self.names.index(name)]))[:, 0], dtype=np.float64)

    def drop(self, names: Iterable[str]) -> None:
        unwanted = set(names)
        kept = [index for index, name in enumerate(self.names) if name not in unwanted]
        self.values, self.names = pick_columns(self.values, kept), [self.names[index] for index in kept]
        self.others = {name: column for name, column in self.others.items() if name not in unwanted}

    def find(self, name: str, option: str) -> str:
        return find_name(name, [*self.others, *self.names], option)

    def unstack(self) -> list["Table"]:
        if self.stacked == 1:
            return [self]
        return [Table(part, self.names, notes=[*self.notes]) for part in np.split(load(self.values), self.stacked)]


def find_name(name: str, known: list[str], option: str) -> str:
    """Return the column that an option means, forgiving padding and, where that is safe, letter case."""
    wanted = tidy_name(name)
    matches = [wanted] if wanted in known else [each for each in known if each.casefold() == wanted.casefold()]
    if len(matches) == 1:
        return matches[0]
    close = matches or get_close_matches(wanted, known, 1)
    advice = f"Did you mean {close[0]!r}?" if close else f"The columns are {listing(known)}."
    raise InputError(f"The option {option} names {name!r}, but there is no such column. {advice}")


def tidy_name(name: object) -> str:
    """Return a name as text, without padding and with accents composed."""
    if isinstance(name, tuple):
        return "_".join(filter(None, map(tidy_name, name)))
    return unicodedata.normalize("NFC", "" if name is None else str(name)).strip().strip("\ufeff\u200b\0").strip()


def unique_names(header: Iterable[object], notes: list[str]) -> list[str]:
    """Tidy the names, name the nameless, and number those that repeat."""
    names = [tidy_name(name) or f"{UNNAMED}{index}" for index, name in enumerate(header)]
    taken = set(names)
    numbers: dict[str, Iterator[int]] = {}
    renamed = []
    for index, name in enumerate(names):
        if name in numbers:
            names[index] = next(new for k in numbers[name] if (new := f"{name}_{k}") not in taken)
            taken.add(names[index])
            renamed.append(f"{name} as {names[index]}")
        numbers.setdefault(name, count(2))
    if renamed:
        notes.append(f"Renamed columns whose name was repeated: {listing(renamed)}.")
    return names


def default_names(width: int) -> list[str]:
    return [f"x{index}" for index in range(width)]
