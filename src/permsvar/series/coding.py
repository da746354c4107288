"""How the user's variables become the columns of a model.

A category of k levels becomes k − 1 indicator columns (treatment coding), each an ordinary variable with a linear
probability equation. Every other variable is one column. Searches and training see columns, and users see variables.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from permsvar.core.errors import InputError
from permsvar.core.pairs import PairArray
from permsvar.core.words import listing, unused_name

#: A category's value as the user wrote it.
Level = str | float


def spell_level(level: Level) -> str:
    return level if isinstance(level, str) else f"{level:.15g}"


@dataclass(frozen=True, eq=False)
class Coding:
    """The user's variables. Their columns follow each other in the same order."""

    names: tuple[str, ...]
    #: Each variable's kind. Empty if they are not known.
    kinds: tuple[str, ...] = ()
    #: Each category's levels, by name. The first is the reference, which has no column.
    levels: Mapping[str, tuple[Level, ...]] = field(default_factory=dict)
    #: Groups of variables with a constant sum: the shares of a whole, or the user's own indicators of a category.
    wholes: tuple[tuple[str, ...], ...] = ()

    @cached_property
    def owner(self) -> np.ndarray:
        """Each column's variable."""
        widths = [len(self.levels[name]) - 1 if name in self.levels else 1 for name in self.names]
        return np.repeat(np.arange(len(self.names)), widths)

    @cached_property
    def first_column(self) -> np.ndarray:
        """Each variable's first column."""
        return np.searchsorted(self.owner, np.arange(len(self.names)))

    @cached_property
    def column_levels(self) -> np.ndarray:
        """The level that each column indicates, as text, or None."""
        spelled = np.full(len(self.owner), None, object)
        for name, levels in self.levels.items():
            spelled[self.columns_of(name)] = [spell_level(level) for level in levels[1:]]
        return spelled

    @cached_property
    def is_indicator(self) -> np.ndarray:
        return np.array([level is not None for level in self.column_levels])

    @cached_property
    def column_names(self) -> tuple[str, ...]:
        """The columns' names, all different. An indicator is called `variable=level`."""
        taken = set(self.names)
        names = []
        for variable, level in zip(self.owner, self.column_levels, strict=True):
            name = self.names[variable]
            if level is not None:
                name = unused_name(f"{name}={level}", taken)
                taken.add(name)
            names.append(name)
        return tuple(names)

    @cached_property
    def group(self) -> np.ndarray:
        """A label for each column, which the columns of one category or of one whole share.

        Shares whose whole is not all there, as only the user can know, are one group.
        """
        labels = np.arange(len(self.names))
        in_wholes = {name for whole in self.wholes for name in whole}
        loose = [name for name, kind in zip(self.names, self.kinds, strict=False) if kind == "share"]
        for whole in (*self.wholes, [name for name in loose if name not in in_wholes]):
            members = [self.names.index(name) for name in whole]
            labels[members] = min(members, default=0)
        return labels[self.owner]

    @property
    def is_plain(self) -> bool:
        """Whether each column is a variable, and a group of its own."""
        return not self.levels and len(np.unique(self.group)) == len(self.names)

    def columns_of(self, name: str) -> np.ndarray:
        return np.flatnonzero(self.owner == self.names.index(name))

    def pool(self, matrix: np.ndarray) -> np.ndarray:
        """Take an (effect, cause) matrix from columns to variables. Any further columns, of latent factors, are cut.

        A pair of variables gets the maximum over their columns. The indicators share their evidence, so they are not
        independent chances of a link. A pair within a group is no link, and gets zero.
        """
        n_columns = len(self.owner)
        measured = matrix[:n_columns, :n_columns]
        if self.is_plain:
            return measured
        between_groups = measured * (self.group[:, None] != self.group)
        if isinstance(between_groups, PairArray):
            return between_groups.pooled(self.owner)
        by_effect = np.maximum.reduceat(between_groups, self.first_column, axis=0)
        return np.maximum.reduceat(by_effect, self.first_column, axis=1)

    def indicators(self, name: str, values: Iterable[Any]) -> np.ndarray:
        """Return the (row, column) indicators of a category's values, which are written as in the data."""
        levels = [spell_level(level) for level in self.levels[name]]
        spelled = [
            spell_level(float(value)) if isinstance(value, int | float | np.number) else str(value).strip()
            for value in values
        ]
        if unknown := [value for value in spelled if value not in levels]:
            raise InputError(f"The fit saw no level {unknown[0]!r} of {name}. Use one of {listing(levels)}.")
        return np.equal.outer(np.array(spelled, object), np.array(levels[1:], object)).astype(float)

    def level_shares(self, name: str, rows: np.ndarray) -> np.ndarray:
        """Return the (..., level) shares of a category's levels, the reference first, from (..., column) rows."""
        indicators = rows[..., self.columns_of(name)]
        reference = 1 - indicators.sum(axis=-1, keepdims=True)
        return np.concatenate([reference, indicators], axis=-1)
