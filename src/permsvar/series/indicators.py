"""From a series of variables to one of columns: each category replaced by its indicators, or left out."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from permsvar.core.errors import InputError
from permsvar.core.words import listing
from permsvar.series.coding import Coding, Level, spell_level
from permsvar.series.derived import derive
from permsvar.series.kinds import column_kinds
from permsvar.series.series import Series
from permsvar.series.wholes import sample_rows, wholes_of, with_shares

#: A category with more levels is refused, as each level is a column of the model.
MAX_LEVELS = 100


def with_indicators(series: Series, ordered: Collection[str] = ()) -> tuple[Series, Coding]:
    """Replace each category by indicators. Those in numbers whose names are in `ordered` stay numbers.

    The levels go from the most frequent, which is the reference, to the rarest. Ties go by first appearance, so the
    columns do not depend on the numbers or words that code the levels.
    """
    wholes = wholes_of(series)
    series = with_shares(series, wholes)
    kinds = column_kinds(series)
    categories = [name for name, kind in zip(series.names, kinds, strict=True) if kind == "category"]
    as_numbers = [name for name in categories if name in ordered and name not in series.labels]
    codes = _codes_by_frequency(series, {*categories, *series.labels}.intersection(series.names) - {*as_numbers})
    levels = {name: _as_written(series, name, codes[name]) for name in codes}
    coding = Coding(series.names, kinds, levels, wholes)
    notes = _notes(coding, as_numbers)
    if not levels:
        return (replace(series, notes=(*series.notes, *notes)) if notes else series), coding

    indicators = np.flatnonzero(coding.is_indicator)
    indicated = np.concatenate([codes[name][1:] for name in levels])

    def read_columns(start: int, stop: int) -> np.ndarray:
        rows = series.read(start, stop).take(coding.owner, axis=1)
        values = rows[:, indicators]
        rows[:, indicators] = np.where(np.isnan(values), np.nan, values == indicated)
        return rows

    columns = _renamed(series, coding.column_names, coding.owner)
    switches = {coding.column_names[column]: "switch" for column in indicators}
    columns = replace(
        columns,
        values=derive(series, read_columns, n_vars=len(coding.owner)),
        kinds={**columns.kinds, **switches},
        labels={},
        notes=(*series.notes, *notes),
    )
    return columns, coding


def as_numbers(series: Series) -> tuple[Series, Coding]:
    """Leave out categories in words and one part of each whole, for a method that needs free quantities."""
    wholes = wholes_of(series)
    series = with_shares(series, wholes)
    if wholes:
        # Without the part that varies most, the others are the least dependent.
        deviations = dict(zip(series.names, np.nanstd(sample_rows(series), axis=0), strict=True))
        parts = [max(whole, key=deviations.__getitem__) for whole in wholes]
        series = without_columns(
            series, parts, f"Set aside {listing(parts)}, which the other parts of a whole determine."
        )
    words = [name for name in series.names if name in series.labels]
    if words:
        note = (
            f"Dropped categories in words, which only the methods refined, smooth and nonlinear use: {listing(words)}."
        )
        series = without_columns(series, words, note)
    return series, Coding(series.names, column_kinds(series))


def without_columns(series: Series, names: Collection[str], note: str) -> Series:
    kept = np.array([v for v, name in enumerate(series.names) if name not in names], int)
    if len(kept) < 2:
        raise InputError(f"{note} That leaves fewer than two variables: use method refined.")
    values = derive(series, lambda start, stop: series.read(start, stop)[:, kept], n_vars=len(kept))
    rest = _renamed(series, [series.names[v] for v in kept], kept)
    return replace(rest, values=values, notes=(*series.notes, note))


def as_variables(columns: Series, coding: Coding) -> Series:
    """Undo `with_indicators`, for drawing. A category has each row's commonest level, with words as their codes."""
    if not coding.levels:
        return columns

    def read_variables(start: int, stop: int) -> np.ndarray:
        rows = columns.read(start, stop)
        values = rows[:, coding.first_column]
        for name, levels in coding.levels.items():
            numbers = np.argsort(np.argsort(levels)) if isinstance(levels[0], str) else np.array(levels)
            shares = coding.level_shares(name, rows)
            commonest = numbers[shares.argmax(axis=1)]
            values[:, coding.names.index(name)] = np.where(np.isnan(shares[:, 0]), np.nan, commonest)
        return values

    variables = _renamed(columns, coding.names, coding.first_column)
    return replace(variables, values=derive(columns, read_variables, n_vars=len(coding.names)))


def _codes_by_frequency(series: Series, names: Collection[str]) -> dict[str, list[float]]:
    """Return the values that each of these columns holds, in the order of the series' columns."""
    counts = {v: Counter[float]() for v, name in enumerate(series.names) if name in names}
    for start, rows in series.chunks() if counts else ():
        rows = series.selected(start, rows)
        for v, counter in counts.items():
            measured = rows[~np.isnan(rows[:, v]), v]
            codes, firsts, tally = np.unique(measured, return_index=True, return_counts=True)
            by_appearance = firsts.argsort()
            counter.update(dict(zip(codes[by_appearance].tolist(), tally[by_appearance].tolist(), strict=True)))
            if len(counter) > MAX_LEVELS:
                raise InputError(
                    f"{series.names[v]} has over {MAX_LEVELS} different values, too many for a category: "
                    "merge its levels, give it another kind, or exclude it."
                )
    # `most_common` keeps equal counts in the order of first appearance.
    ranked = {series.names[v]: [code for code, _ in counter.most_common()] for v, counter in counts.items()}
    return {name: codes for name, codes in ranked.items() if len(codes) > 1}


def _as_written(series: Series, name: str, codes: list[float]) -> tuple[Level, ...]:
    if name in series.labels:
        return tuple(series.labels[name][int(code)] for code in codes)
    return tuple(codes)


def _renamed(series: Series, names: Sequence[str], sources: np.ndarray) -> Series:
    """Give the series new columns' names. Each inherits what is recorded by name of the column at its source."""
    former = [series.names[source] for source in sources]
    by_name = {
        field: {new: entries[old] for new, old in zip(names, former, strict=True) if old in entries}
        for field, entries in vars(series).items()
        if isinstance(entries, Mapping)
    }
    smoothed = tuple(new for new, old in zip(names, former, strict=True) if old in series.smoothed)
    return replace(series, names=tuple(names), smoothed=smoothed, **by_name)  # type: ignore[arg-type]


def _notes(coding: Coding, as_numbers: list[str]) -> list[str]:
    notes = []
    if coding.levels:
        references = (f"{name} (against {spell_level(levels[0])})" for name, levels in coding.levels.items())
        notes.append(f"Each level of a category has its own weights, against the commonest one: {listing(references)}.")
    for whole in coding.wholes:
        is_category = coding.kinds[coding.names.index(whole[0])] == "switch"
        what = "the indicators of one category" if is_category else "the shares of a whole"
        notes.append(f"Took {listing(whole)} as {what}: their sum is constant, so no link joins two of them.")
    if as_numbers:
        notes.append(f"Took {listing(as_numbers)} as numbers, as a known sign says that the levels are in order.")
    return notes
