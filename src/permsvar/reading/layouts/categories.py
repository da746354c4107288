"""Columns of a few words that come again and again, such as idle, run and clean, as variables of codes 0, 1, …"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from permsvar.core.words import listing
from permsvar.reading.layouts.joining import Timed
from permsvar.reading.options import ReadOptions
from permsvar.reading.rows import Beside, pick_columns
from permsvar.reading.tables.dates import MONTHS
from permsvar.reading.tables.naming import is_key_name, plain
from permsvar.reading.tables.table import UNNAMED, Table
from permsvar.reading.time.calendar import fields_of
from permsvar.series.kinds import MOST_LEVELS

#: A category's words come at least this often, on average.
FEWEST_REPEATS = 5
#: The names of what people and programs say about a row, which the system itself never sees.
_ABOUT_ROWS = re.compile(
    r"\b(labels?|class|target|anomaly|attack|flags?|qc|quality|cd|comments?|remarks?|notes?|description|message|source)$"
)
_WEEKDAY = re.compile(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?")


def _repeats_the_time(rows: pd.DataFrame) -> bool:
    """Whether the words are months or weekdays, or follow from one field of the date, as seasons and shifts do."""
    if all(word.lower() in MONTHS or _WEEKDAY.fullmatch(word.lower()) for word in rows["word"].unique()):
        return True
    if rows["date"].isna().all():
        return False
    rows = rows.dropna()
    fields = fields_of(rows["date"].to_numpy())
    groups = (rows["word"].groupby(fields[name]) for name in ("year", "month", "day_of_week", "hour"))
    return any(FEWEST_REPEATS * group.ngroups <= len(rows) and group.nunique().max() == 1 for group in groups)


def _is_category(name: str, parts: Sequence[Timed], n_levels: int) -> bool:
    """Tell a state from an id, a remark, a label of recordings and a part of the time."""
    frames = []
    for number, part in enumerate(parts):
        columns = {"word": part.table.others[name], "date": part.axis and part.axis.dates}
        frames.append(pd.DataFrame(columns).assign(part=number, recording=part.recordings))
    rows = pd.concat(frames, ignore_index=True).astype({"date": float})
    if (
        is_key_name(name)
        or _ABOUT_ROWS.search(plain(name))
        or rows["word"].count() < max(len(rows) / 2, FEWEST_REPEATS * n_levels)
    ):
        return False
    rows = rows.dropna(subset="word")
    varies = rows.groupby(["part", "recording"], dropna=False)["word"].nunique().max() > 1
    # Two words may be one step of an input. More that never come back are the names of batches.
    n_spells = (rows["word"] != rows["word"].shift()).sum()
    in_turn = (rows["word"].astype(str) == rows["word"].astype(str).shift(n_levels)).mean() > 0.9 * (
        1 - n_levels / len(rows)
    ) and n_spells > 0.9 * len(rows)
    sentences = np.mean([len(word.split()) > 3 or word.startswith(("[", "{")) for word in rows["word"].unique()]) > 0.4
    if in_turn or sentences:
        return False
    return varies and (n_levels == 2 or n_spells > n_levels) and not _repeats_the_time(rows[["word", "date"]])


def _add_codes(table: Table, labels: dict[str, tuple[str, ...]]) -> None:
    """Move the columns among the variables, each to its place in the file."""
    columns = [table.others.pop(name).cat.set_categories(words).cat.codes for name, words in labels.items()]
    codes = np.column_stack(columns)
    values = Beside(table.values, np.where(codes < 0, np.nan, codes))
    names = [*table.names, *labels]
    places = {name: place for place, name in enumerate(table.order)}
    order = np.argsort([places.get(name, len(places)) for name in names], kind="stable")
    table.values = pick_columns(values, order)
    table.names = [names[index] for index in order]
    table.labels = labels
    found = (f"{name} ({', '.join(words)})" for name, words in labels.items())
    table.notes.append(f"Read words as categories, coded 0, 1, … in this order: {listing(found)}.")


def code_categories(parts: Sequence[Timed], options: ReadOptions) -> None:
    """Make variables of the tables' categories. A word has the same code in every table."""
    holders: dict[str, list[Timed]] = {}
    for part in parts:
        for name, column in part.table.others.items():
            if column.dtype == "category" and not name.startswith(UNNAMED):
                holders.setdefault(name, []).append(part)
    asked = {name.strip().casefold() for name in (*options.columns, *dict(options.kinds))}
    labels = {}
    for name, holding in holders.items():
        words = set().union(*(part.table.others[name].cat.categories[: MOST_LEVELS + 1] for part in holding))
        if 1 < len(words) <= MOST_LEVELS and (name.casefold() in asked or _is_category(name, holding, len(words))):
            labels[name] = tuple(sorted(words))
    for part in parts:
        if own := {name: words for name, words in labels.items() if part in holders[name]}:
            _add_codes(part.table, own)
