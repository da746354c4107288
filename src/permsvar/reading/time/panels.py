"""Panels and diaries: a column of units, and the one or two columns that count occasions within each unit."""

from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np
import pandas as pd

from permsvar.reading.tables.naming import is_key_name, is_occasion_name, is_time_name, part_hints
from permsvar.reading.tables.table import Table
from permsvar.reading.time.axis import Axis, axis_of
from permsvar.reading.time.numeric import numeric_axis, turns_over
from permsvar.series.clock import DAY


@dataclass(frozen=True, eq=False)
class Panel:
    axis: Axis
    #: The columns that make the axis, and all that count within a unit.
    used: list[str]
    counters: list[str]


def _is_timely(name: str) -> bool:
    return is_occasion_name(name) or is_time_name(name) or bool(part_hints(name))


def _counts_of(table: Table) -> dict[str, np.ndarray]:
    """Return the columns that could count occasions: dates, whole numbers, and words such as "wave 2"."""
    head = np.asarray(table.values[:1000], np.float64).T
    near = [(name, head[place]) for place, name in enumerate(table.names) if place < 8 or _is_timely(name)]
    counts = {name: table.column(name).to_numpy() for name, first in near[:12] if turns_over(first)}
    for name, column in table.others.items():
        if column.dtype.kind == "M":
            counts[name] = axis_of(name, column).times / DAY
        elif column.dtype.kind == "f" and _is_timely(name):
            counts[name] = column.to_numpy()
        elif column.dtype == "category" and _is_timely(name):
            counts[name] = column.str.extract(r"^\D*(\d+)$")[0].to_numpy(np.float64)
    return counts


def _moves(values: np.ndarray, units: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Return the changes from one row of a unit to its next."""
    return np.diff(values[order])[np.diff(units[order]) == 0]


def _runs_on(times: np.ndarray, units: np.ndarray, order: np.ndarray, named: bool) -> bool:
    """Whether times rise within each unit, often by one amount. Names vouch for rows that are shuffled or sparse."""
    moves = _moves(times, units, np.lexsort((times, units)) if named else order)
    if len(moves) < 8 or np.mean(moves > 0) < (0.95 if named else 0.99):
        return False
    return pd.Series(moves).value_counts().iloc[0] > (0.3 if named else 0.7) * len(moves)


def _panel_of(table: Table, unit: str | None, counts: dict[str, np.ndarray]) -> Panel | None:
    units = pd.factorize(table.column(unit))[0] if unit else np.zeros(table.n_rows, np.int64)
    order = np.argsort(units, kind="stable")
    dates = [name for name, column in table.others.items() if column.dtype.kind == "M"]
    singles = [name for name in counts if _runs_on(counts[name], units, order, _is_timely(name))]
    found = {(name,): numeric_axis(name, counts[name]) for name in singles if unit and name not in dates}
    rest = [name for name in counts if name not in (*singles, unit)]
    # Prompts within days. Time that starts again in each trial marks recordings instead.
    rising = [name for name in rest if name not in dates and not (_moves(counts[name], units, order) < 0).any()]
    for day, prompt in permutations(rest, 2):
        named = (_is_timely(day) or day in dates) and is_occasion_name(prompt) and "day" not in prompt.lower()
        if not (named or (unit and day in rising)) or is_key_name(day) or is_time_name(prompt):
            continue
        ranks, prompts = pd.factorize(counts[prompt], sort=True)
        times = counts[day] * len(prompts) + np.where(ranks < 0, np.nan, ranks)
        if _runs_on(times, units, order, named):
            axis = Axis(f"{day} and {prompt}", times)
            if day in dates:
                axis = replace(axis_of(axis.name, table.others[day]), times=times * DAY / len(prompts))
            found[day, prompt] = axis
    # Units share their occasions. A running total does not start again.
    found = {used: axis for used, axis in found.items() if not unit or pd.Series(axis.times).duplicated().mean() > 0.25}
    if not found:
        return None
    used = max(found, key=lambda used: (found[used].in_seconds, sum(map(_is_timely, used))))
    return Panel(replace(found[used], within=unit), list(used), [name for each in found for name in each])


def find_panel(table: Table, given: str | None) -> Panel | None:
    """Return the time within the units, which are in the column `given` or else in the likeliest one."""
    if not (counts := _counts_of(table)) or given not in (None, *table.names, *table.others):
        return None
    labels = [name for name, column in table.others.items() if column.dtype.kind in "Of"][:3]
    head = np.asarray(table.values[:1000], np.float64).T
    labels += [name for name, first in zip(table.names[:3], head, strict=False) if (first == first.round()).all()]
    named = list(filter(is_key_name, [*table.others, *table.names]))[:4]
    units = [given] if given else [name for name in dict.fromkeys(named + labels) if not _is_timely(name)]
    return next(filter(None, (_panel_of(table, unit, counts) for unit in [*units, None])), None)
