"""Variables that come with their own times, in several files or beside one another, joined into one table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, combinations, pairwise

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.limits import require_memory
from permsvar.core.words import counted, hint, listing
from permsvar.reading.options import ReadOptions
from permsvar.reading.rows import load, pick_columns
from permsvar.reading.tables.naming import is_time_name, plain
from permsvar.reading.tables.table import Table, unique_names
from permsvar.reading.time.axis import Axis
from permsvar.reading.time.spacing import given_step, spell_step, usual_step

#: A variable whose step is this many times the finest is a slower one, and not one with another clock.
SLOWER = 1.5


@dataclass(frozen=True, eq=False)
class Timed:
    """A table of variables, with each row's time and recording where there are any."""

    table: Table
    axis: Axis | None
    recordings: np.ndarray | None = None


def _own_steps(times: np.ndarray, codes: np.ndarray) -> pd.Series:
    distances = pd.Series(times).sort_values().groupby(pd.Series(codes)).diff()
    return distances[distances > 0].groupby(pd.Series(codes)).agg(lambda own: usual_step(own.to_numpy()))


def _on_one_clock(times: np.ndarray, codes: np.ndarray, step: float) -> np.ndarray:
    """Round times to one grid, unless they share one already."""
    stamps = np.unique(times[~np.isnan(times)])
    longest = pd.Series(times).groupby(codes).nunique().max()
    if len(stamps) <= 1.2 * longest or np.diff(stamps).min() > 0.8 * step:
        return times
    # The slope of time against the count of steps is far more exact than any one distance.
    own = np.unique(times[(codes == np.bincount(codes).argmax()) & ~np.isnan(times)])
    counts = np.append(0, np.rint(np.diff(own) / step).cumsum())
    step = float(f"{np.polyfit(counts, own - own[0], 1)[0]:.7g}") if counts[-1] else step
    phase = np.angle(np.nanmean(np.exp(2j * np.pi * times / step))) / (2 * np.pi)
    return (np.rint(times / step - phase) + phase) * step


def shared_times(axis: Axis, codes: np.ndarray, options: ReadOptions, notes: list[str]) -> np.ndarray:
    """Bring the times to one grid if each variable was stamped by its own clock. `codes` number the variables."""
    times = pd.Series(axis.times)
    if options.step == "rows" or times.nunique() == times.groupby(codes).nunique().max():
        return axis.times
    if (steps := _own_steps(axis.times, codes)).empty:
        return axis.times
    fast = ~np.isin(codes, steps.index[steps > SLOWER * steps.min()])
    step = float(steps[steps <= SLOWER * steps.min()].median())
    if options.step is not None and given_step(options.step, axis) > 1.3 * step:
        return axis.times
    shared = axis.times.copy()
    shared[fast] = _on_one_clock(shared[fast], codes[fast], step)
    # A slower value goes to the next row of the others, as from a Sunday to the Monday, and never to an earlier one.
    rows = np.append(np.unique(shared[fast & ~np.isnan(shared)]), np.inf)
    following = rows[np.searchsorted(rows[:-1], shared[~fast] - 0.01 * step)]
    reach = np.minimum(4 * step, 0.6 * steps.reindex(codes[~fast]).to_numpy())
    shared[~fast] = np.where(following - shared[~fast] < reach, following, shared[~fast])
    if np.nanmax(np.abs(shared - axis.times)) > 1e-6 * step:
        notes.append(f"The variables' times differ; rounded them to steps of {spell_step(step, axis)}.")
    return shared


def _is_own_time(table: Table, name: str) -> bool:
    if name in table.others:
        return table.others[name].dtype.kind in "mM" and table.others[name].nunique() > 2
    stem = re.sub(r"[_.]\d+$", "", name)
    named = is_time_name(stem) or bool(re.search(r"\b(time|timestamp)\b", plain(stem)))
    return named and (values := table.column(name).dropna()).is_monotonic_increasing and values.is_unique


def split_by_time(table: Table) -> dict[str, Table]:
    """Return each column of times with the variables that follow it, if the table has several such that differ."""
    present = {*table.others, *table.names}
    order = [name for name in table.order if name in present]
    times = [name for name in order if _is_own_time(table, name)]
    if len(times) < 2 or len({table.column(name).dtype.kind for name in times}) > 1:
        return {}
    places = [order.index(name) for name in times]
    bounds = [*places, len(order)] if set(order[places[-1] + 1 :]) & set(table.names) else [-1, *places]
    groups = [[name for name in order[a + 1 : b] if name in table.names] for a, b in pairwise(bounds)]
    alike = len(set(map(len, groups))) == 1 or len({re.sub(r"[_.]\d+$", "", name) for name in times}) == 1
    if not all(groups) or not alike or all(table.column(name).equals(table.column(times[0])) for name in times):
        return {}
    if loose := [name for name in (*table.others, *table.names) if name not in chain(times, *groups)]:
        table.notes.append(f"Dropped columns that are text or have no time of their own: {listing(loose)}.")
    return {
        time: Table(
            pick_columns(table.values, list(map(table.names.index, group))),
            [re.sub(r"(?i)(?<=.)[ ._-]value$", "", name) for name in group],
            {time: table.column(time)},
        )
        for time, group in zip(times, groups, strict=True)
    }


def _span(axis: Axis | None) -> tuple[float, float]:
    assert axis is not None
    return np.nanmin(axis.times) + (axis.origin or 0), np.nanmax(axis.times) + (axis.origin or 0)


def overlap(first: Timed, second: Timed) -> bool:
    """Whether two tables share more than a tenth of the shorter one's time."""
    (a, b), (c, d) = _span(first.axis), _span(second.axis)
    return min(b, d) - max(a, c) > 0.1 * min(b - a, d - c)


def _variables(table: Table) -> set[str]:
    """Return the names, leaving out a narrow table's constants, such as a station's number."""
    return {name for name in table.names if len(table.names) > 8 or table.column(name).nunique() > 1}


def belong_side_by_side(parts: Sequence[Timed], options: ReadOptions) -> bool:
    """Whether tables hold different variables of one recording, and not the same variables of several."""
    axes = [part.axis for part in parts if part.axis and part.recordings is None and np.isfinite(part.axis.times).any()]
    counted_rows = any(axis.counts_rows for axis in axes)
    if len(axes) < len(parts) or counted_rows or len({(axis.in_seconds, axis.origin is None) for axis in axes}) > 1:
        if options.layout == "joined":
            raise InputError("To be joined, each table needs times of the same kind, and only one recording.")
        return False
    names = [set(part.table.names) for part in parts]
    if options.layout == "joined" or any(len(own & names[0]) < 2 for own in names):
        return True
    if axes[0].origin is None or (options.columns and all(own >= set(options.columns) for own in names)):
        return False
    if all(len(_variables(part.table)) < 2 for part in parts):
        return True
    pairs = combinations(zip(names, parts, strict=True), 2) if any(own != names[0] for own in names) else ()
    return any(a - b and b - a and overlap(first, second) for (a, first), (b, second) in pairs)


def _joined_names(parts: Sequence[Timed], labels: Sequence[str]) -> list[list[str]]:
    """Name a variable after its table if another has one of that name at the same time. If later, it is the same."""
    clashing = {
        name
        for first, second in combinations(parts, 2)
        if (both := set(first.table.names) & set(second.table.names)) and overlap(first, second)
        for name in both
    }
    names = []
    for part, label in zip(parts, unique_names(labels, []), strict=True):
        alone = own if len(own := _variables(part.table)) == 1 else set()
        names.append(
            [label if n in alone & clashing else f"{label} {n}" if n in clashing else n for n in part.table.names]
        )
    return names


def _wanted_rows(times: np.ndarray, parts: Sequence[Timed], codes: np.ndarray, options: ReadOptions) -> np.ndarray:
    """Mark the times from when two variables are measured, and the finest step holds, until that ends."""
    spans = pd.Series(times).groupby(codes).agg(["min", "max"])
    each = spans.to_numpy().repeat([len(part.table.names) for part in parts], axis=0)
    if len(each) < 2:
        return ~np.isnan(times)
    start, stop = np.sort(each[:, 0])[1], np.sort(each[:, 1])[-2]
    if options.step is None and len(steps := _own_steps(times, codes)):
        finest = spans.loc[steps.index[steps <= SLOWER * steps.min()]]
        start, stop = max(start, finest["min"].min()), min(stop, finest["max"].max())
    return (times >= start) & (times <= stop)


def join_on_time(parts: Sequence[Timed], labels: Sequence[str], options: ReadOptions, notes: list[str]) -> Timed:
    """Return one table with a row for each time that any of the parts has."""
    axes = [part.axis for part in parts if part.axis]
    origin = min((axis.origin for axis in axes if axis.origin is not None), default=None)
    times = np.concatenate([axis.times + ((axis.origin or 0) - (origin or 0)) for axis in axes])
    codes = np.repeat(np.arange(len(parts)), [part.table.n_rows for part in parts])
    axis = Axis(listing(dict.fromkeys(axis.name for axis in axes), 3), times, axes[0].in_seconds, origin)
    times = shared_times(axis, codes, options, notes)
    wanted = _wanted_rows(times, parts, codes, options)
    if not wanted.any() or not any(overlap(first, second) for first, second in combinations(parts, 2)):
        raise InputError(
            f"{listing(labels, 5)} have neither two variables in common, as recordings do, nor a stretch of time. "
            f"Check their dates, and their spelling, as in {hint('date_format', 'day_first')}."
        )
    notes.append(f"Joined {listing(labels, 5)} on their times, as variables of one recording.")
    if left := np.count_nonzero(~wanted & ~np.isnan(times)):
        notes.append(f"Left out {counted(left, 'row')} from before or after the time that the variables share.")
    stamps, names = np.unique(times[wanted]), _joined_names(parts, labels)
    places = {name: place for place, name in enumerate(dict.fromkeys(name for own in names for name in own))}
    require_memory(24 * len(stamps) * len(places), "The joined table", "Give fewer files.")
    joined = Table(values := np.full((len(stamps), len(places)), np.nan), list(places), notes=notes)
    repeats = 0
    for code, (part, own) in enumerate(zip(parts, names, strict=True)):
        rows = wanted[codes == code]
        by_time = pd.DataFrame(load(part.table.values)[rows]).groupby(times[codes == code][rows])
        means = by_time.mean()
        for place, name in enumerate(part.table.names):
            if name in part.table.labels:
                means[place] = by_time[place].last()
                joined.labels[own[place]] = part.table.labels[name]
        values[np.ix_(np.searchsorted(stamps, means.index), [places[name] for name in own])] = means
        repeats += rows.sum() - len(means)
    if repeats:
        notes.append(f"Averaged {counted(repeats, 'row')} into another of the same variables and time.")
    return Timed(joined, replace(axis, times=stamps))
