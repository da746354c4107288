"""Panels and diaries: a column of units, and the one or two columns that count occasions within each unit."""

from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np
import pandas as pd

from permsvar.reading.rows import load, pick_columns
from permsvar.reading.tables.naming import (
    is_counter_name,
    is_key_name,
    is_occasion_name,
    is_recording_name,
    is_time_name,
    part_hints,
)
from permsvar.reading.tables.table import Table
from permsvar.reading.time.axis import MANY_REPEATS, Axis, are_units, axis_of, repeats
from permsvar.reading.time.numeric import numeric_axis, turns_over
from permsvar.series.clock import DAY

PROBE_ROWS = 1000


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
    head = np.asarray(table.values[:PROBE_ROWS][:, :8], np.float64).T
    names = [name for name, first in zip(table.names, head, strict=False) if turns_over(first)]
    names = [*names, *filter(_is_timely, table.names)][:12]
    columns = load(pick_columns(table.values, list(map(table.names.index, names)))) if names else head[:0].T
    counts = dict(zip(names, np.asarray(columns, np.float64).T, strict=True))
    for name, column in table.others.items():
        if column.dtype.kind == "M":
            counts[name] = axis_of(name, column).times / DAY
        elif column.dtype.kind == "f" and _is_timely(name):
            counts[name] = column.to_numpy()
        elif column.dtype == "category" and _is_timely(name):
            counts[name] = column.str.extract(r"^\D*(\d+)$")[0].to_numpy(np.float64)
    # Units share their occasions. A running total does not start again.
    return {
        name: values for name, values in counts.items() if repeats(values) > MANY_REPEATS and not np.isinf(values).any()
    }


def _moves(values: np.ndarray, units: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Return the changes from one row of a unit to its next."""
    return np.diff(values[order])[np.diff(units[order]) == 0]


def _runs_on(times: np.ndarray, units: np.ndarray, order: np.ndarray, named: bool) -> bool:
    """Whether times rise within each unit, often by one amount. Names vouch for rows that are shuffled or sparse."""
    moves = _moves(times, units, np.lexsort((times, units)) if named else order)
    if len(moves) < 8 or np.mean(moves > 0) < (0.95 if named else 0.99):
        return False
    return pd.Series(moves).value_counts().iloc[0] > (0.3 if named else 0.7) * len(moves)


def _named_as_prompts(day: str, prompt: str, n_prompts: int) -> bool:
    if is_time_name(prompt) and not part_hints(prompt):
        return "day" in day.lower() and n_prompts <= 24
    return is_occasion_name(prompt) and "day" not in prompt.lower()


def _panel_of(table: Table, unit: str | None, counts: dict[str, np.ndarray]) -> Panel | None:
    units = pd.factorize(table.column(unit))[0] if unit else np.zeros(table.n_rows, np.int64)
    if table.n_rows - units.max() <= 8:
        return None
    order = np.argsort(units, kind="stable")
    dates = [name for name in counts if name in table.others and table.others[name].dtype.kind == "M"]
    singles = [name for name in counts if _runs_on(counts[name], units, order, _is_timely(name))]
    rest = {name: _moves(counts[name], units, order) for name in counts if name not in (*singles, unit)}
    rising = [name for name, moves in rest.items() if name not in dates and moves.any() and not (moves < 0).any()]
    found: dict[tuple[str, ...], Axis] = {}
    # Prompts within days. Time that starts again in each trial marks recordings instead.
    for day, prompt in permutations(rest, 2):
        timely = is_occasion_name(day) or day in dates or 2 in part_hints(day).values()
        if is_key_name(day) or not (timely or day in rising):
            continue
        ranks, prompts = pd.factorize(counts[prompt], sort=True)
        named = timely and _named_as_prompts(day, prompt, len(prompts))
        times = counts[day] * len(prompts) + np.where(ranks < 0, np.nan, ranks)
        shared = unit and day in rising and not is_time_name(prompt) and repeats(times) > MANY_REPEATS
        in_periods = named and np.mean(_moves(times, units, order) > 0) > 0.95  # days start again in each period
        if in_periods or ((named or shared) and _runs_on(times, units, order, named)):
            axis = Axis(f"{day} and {prompt}", times)
            if day in dates:
                axis = replace(axis_of(axis.name, table.others[day]), times=times * DAY / len(prompts))
            found[day, prompt] = axis
    if not singles and not found and is_recording_name(unit or ""):  # a day or a wave may have several rows
        singles = list(filter(is_occasion_name, rising))
    for name in singles if unit else ():
        found[name,] = axis_of(name, table.others[name]) if name in dates else numeric_axis(name, counts[name])
    if not found:
        return None
    used = max(found, key=lambda used: (found[used].in_seconds, sum(map(_is_timely, used))))
    if unit and not is_key_name(unit) and not are_units(units, found[used].times):
        return None
    counters = [name for each in found for name in each if name not in dates]
    return Panel(replace(found[used], within=unit), list(used), counters)


def find_panel(table: Table, given: str | None) -> Panel | None:
    """Return the time within the units, which are in the column `given` or else in the likeliest one."""
    if not (counts := _counts_of(table)) or given not in (None, *table.names, *table.others):
        return None
    labels = [name for name, column in table.others.items() if column.dtype.kind in "Of"][:3]
    head = np.asarray(table.values[:PROBE_ROWS][:, :3], np.float64).T
    labels += [name for name, first in zip(table.names, head, strict=False) if (first == first.round()).all()]
    named = list(filter(is_key_name, [*table.others, *table.names]))[:4]
    units = (
        [given]
        if given
        else [name for name in dict.fromkeys(named + labels) if not (_is_timely(name) or is_counter_name(name))]
    )
    return next(filter(None, (_panel_of(table, unit, counts) for unit in [*units, None])), None)
