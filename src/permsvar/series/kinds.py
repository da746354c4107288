"""What kind of quantity each column holds. Every stage asks here, so that all agree.

| Kind | What shows it |
|---|---|
| switch | Two levels |
| category | Words, or a few levels whose order and distances mean nothing |
| store | It is integrated: a counter, a level whose rate is switched, or a unit root |
| event | One resting value, left only briefly |
| count | Whole steps above a floor that it often reaches, with a tail to the right |
| controller | A set point: it holds a value exactly, and then jumps to a new one |
| share | Several columns together, so it is not decided here |
| measurement | Anything else |

Every statistic is one of ranks, ties or ratios of differences, so no unit or offset changes a kind.
"""

from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise
from typing import Literal, cast, get_args

import numpy as np

from permsvar.core.errors import InputError
from permsvar.series.columns import MOST_ROWS, Column, quantile, sample_columns
from permsvar.series.series import Series

Kind = Literal["measurement", "switch", "category", "store", "count", "event", "share", "controller"]
KINDS: tuple[Kind, ...] = get_args(Kind)
#: The kinds whose values name a state.
STATES = ("switch", "category")
#: The kinds that mostly stand still, and whose jumps are their signal.
STEPWISE = (*STATES, "event", "controller")
#: The most levels that numbers can have to be taken for a category, and that a user can declare as one.
MOST_LEVELS = 12
MOST_DECLARED_LEVELS = 100
#: A spell of up to this many rows is brief.
BRIEF = 4
#: The spans of rows over which changes are compared. Each is four times the last.
SPANS = (1, 4, 16, 64)
#: The 5% point of Dickey and Fuller's (1979) statistic n (1 − ρ), for a regression with a constant.
DICKEY_FULLER = 14.1


def column_kinds(series: Series) -> tuple[Kind, ...]:
    """Return each column's kind: the one in `series.kinds` if it is there, and otherwise what its values show."""
    kinds = [series.kinds.get(name) for name in series.names]
    if None not in kinds:
        return cast(tuple[Kind, ...], tuple(kinds))

    for index, name in enumerate(series.names):
        if kinds[index] is None and name in series.labels:
            kinds[index] = "switch" if len(series.labels[name]) == 2 else "category"
    open_columns = [index for index, kind in enumerate(kinds) if kind is None]
    for index, column in sample_columns(series, open_columns):
        kinds[index] = kind_of(column)
    return cast(tuple[Kind, ...], tuple(kinds))


def is_of_kind(series: Series, kinds: Collection[str]) -> np.ndarray:
    """Return for each column whether its kind is one of these."""
    return np.array([kind in kinds for kind in column_kinds(series)], bool)


def rare_events(series: Series) -> list[str]:
    """Return the names of the events, and of the switches that are at one of their levels as seldom as an event."""
    kinds = column_kinds(series)
    switches = [index for index, kind in enumerate(kinds) if kind == "switch"]
    rare = {index for index, column in sample_columns(series, switches) if len(column.values) and _is_event(column)}
    return [name for index, name in enumerate(series.names) if kinds[index] == "event" or index in rare]


def lone_events(series: Series) -> np.ndarray:
    """Return for each column whether it stands still but for one step, pulse or burst.

    Any two such columns fit each other at some lag, so they are no evidence for a link.
    """
    moves: dict[int, list[int]] = {column: [] for column in np.flatnonzero(is_of_kind(series, STEPWISE)).tolist()}
    previous = np.full(series.n_vars, np.nan)
    for start, rows in series.chunks():
        for column in list(moves):
            steps = np.abs(np.diff(rows[:, column], prepend=previous[column]))
            found = moves[column] + (start + np.flatnonzero(steps > 0)[: 2 * BRIEF]).tolist()
            moves[column] = found
            if len(found) > 2 and found[-1] - found[0] > BRIEF:
                del moves[column]
        if not moves:
            break
        previous = rows[-1]
    return np.isin(np.arange(series.n_vars), list(moves))


def with_kinds(series: Series) -> Series:
    """Return the series with every column's kind settled, so that no later change of its values can alter one."""
    if all(name in series.kinds for name in series.names):
        return series
    return replace(series, kinds=dict(zip(series.names, column_kinds(series), strict=True)))


def check_kind(series: Series, name: str, kind: str) -> None:
    """Refuse a kind that the column's values cannot have."""
    column = series.names.index(name)
    levels = np.empty(0)
    for _, rows in series.chunks():
        values = rows[:, column]
        levels = np.union1d(levels, values[~np.isnan(values)])
        if len(levels) > MOST_ROWS:
            break

    fault = None
    if name in series.labels and kind not in STATES:
        fault = "it holds words, which can only be a category or a switch"
    elif kind == "switch" and len(levels) > 2:
        fault = "it has more than two values"
    elif kind == "category" and len(levels) > MOST_DECLARED_LEVELS:
        fault = f"it has more than {MOST_DECLARED_LEVELS} different values"
    elif kind in ("count", "share") and (levels < 0).any():
        fault = f"it holds the negative value {levels[0]:.6g}"
    elif kind == "count" and (levels % 1).any():
        fault = f"it holds {levels[levels % 1 > 0][0]:.10g}, which is no whole number"
    if fault:
        raise InputError(f"The option kinds calls {name!r} a {kind}, but {fault}. Give another kind, or leave it out.")


def kind_of(column: Column) -> Kind:
    """Return the kind that a column's values show."""
    levels = column.tally[0]
    if len(levels) < 2:  # it moves so seldom that the sample missed it
        return "event"
    if len(levels) == 2:
        return "switch"
    if len(levels) <= MOST_LEVELS and _is_category(column):
        return "category"
    if _is_event(column):
        return "event"
    if _is_store(column):
        return "store"
    if _is_set_point(column):
        return "controller"
    return "count" if _is_count(column) else "measurement"


def _is_category(column: Column) -> bool:
    """Tell the levels of a state from those of a rounded quantity, a rating or a small count.

    A quantity that persists moves to neighbouring levels, and one that does not has a histogram with a peak and tails.
    """
    levels, shares = column.tally
    ranks, lengths = column.spells
    typical_lengths = np.array([np.median(lengths[ranks == rank]) for rank in range(len(levels))])
    if len(levels) == 3:
        # A valve rests at both ends, or only passes through the middle. A rounded quantity flickers at each boundary.
        is_valve = typical_lengths[[0, 2]].min() > BRIEF or 2 * shares[1] < shares[[0, 2]].min()
        if is_valve:
            return True
    if len(ranks) < 2 * len(levels):  # states recur
        return False

    # Cohen's κ of a row with the next, for the median level: 0 for independent rows, and 1 if it is never left.
    stays = 1 - np.bincount(ranks) / np.bincount(ranks, lengths)
    persists = np.median((stays - shares) / (1 - shares)) > 0.25
    disorder = _disorder(ranks, shares)
    if persists:
        return disorder > 0.4
    is_flat = 3 * shares[[0, -1]].min() > shares.max()
    lower_peak = np.minimum(np.maximum.accumulate(shares), np.maximum.accumulate(shares[::-1])[::-1])
    has_dip = (lower_peak - shares).max() > shares.max() / 3
    return bool(disorder > 0.8 and (is_flat or has_dip))


def _disorder(ranks: np.ndarray, shares: np.ndarray) -> float:
    """Return the mean squared jump in rank, on a scale from 0 for moves to neighbours to 1 for moves at random."""
    places = np.arange(len(shares))
    variance = shares @ np.square(places - shares @ places)
    at_random = 2 * variance / (1 - shares @ shares)
    return float((np.square(np.diff(ranks)).mean() - 1) / (at_random - 1))


def _is_event(column: Column) -> bool:
    shares = column.tally[1]
    if shares.max() < 0.75:
        return False
    ranks, _ = column.spells
    n_rests = np.count_nonzero(ranks == shares.argmax())
    rows_away = (1 - shares.max()) * len(column.values)
    return bool(shares.max() > 0.95 or rows_away <= BRIEF * n_rests)


def _is_store(column: Column) -> bool:
    """Say whether the column is the running sum of something.

    The typical change over k rows grows as √k for a random walk and as k for a steady rate, once it is clear of the
    sensor's noise. It levels off for a stationary series. Several spans are tried, as the noise is not known.
    """
    steps = column.changes(1)
    n_rises = np.count_nonzero(steps > 0)
    n_falls = np.count_nonzero(steps < 0)
    if n_rises > 20 * (n_falls + 1):  # a counter, which may be reset
        return True

    variance = column.values.var()
    if not len(steps) or np.square(steps).mean() > variance / 2:
        return False
    changes = {span: column.changes(span) for span in SPANS}
    changes = {span: change for span, change in changes.items() if len(change) >= 16 * span}
    # E (x_t − x_(t−k))² ≈ 2 k (1 − ρ) Var x. A smooth stationary series looks integrated over short spans only.
    reversions = [np.square(change).mean() / (2 * span * variance) for span, change in changes.items() if span > 1]
    has_unit_root = column.n_measured * max(reversions, default=np.inf) < DICKEY_FULLER

    typical = {span: quantile(np.abs(change), 0.75) for span, change in changes.items()}
    for near, far in pairwise(changes):
        growth = typical[far] / typical[near] if typical[near] else 0.0
        if growth > 1.75 and has_unit_root:
            return True
        if growth > 2.5 and _runs_straight(column, far):
            return True
    return False


def _runs_straight(column: Column, span: int) -> bool:
    """A level that is kept between limits has no unit root, but its rate is switched: it bends seldom, and sharply."""
    bends = np.abs(column.changes(span, order=2))
    if not len(bends):
        return False
    typical_bend = quantile(bends, 0.5)
    typical_change = quantile(np.abs(column.changes(span)), 0.5)
    root_mean_square = np.sqrt(np.square(bends).mean())
    return bool(typical_bend < 0.4 * typical_change and typical_bend < 0.25 * root_mean_square)


def _is_set_point(column: Column) -> bool:
    """A slow quantity that is rounded holds its values too, but moves to neighbouring ones."""
    shares = column.tally[1]
    if BRIEF * len(shares) > len(column.values):
        return False
    ranks, lengths = column.spells
    return bool(np.quantile(lengths, 0.25) > BRIEF and np.mean(np.abs(np.diff(ranks)) > 1) > 0.25)


def _is_count(column: Column) -> bool:
    """A count that is far above zero is as good as a measurement, and is called one."""
    levels, shares = column.tally
    if shares[0] < max(0.01, 2 / len(column.values)):
        return False
    multiples = (levels - levels[0]) / np.diff(levels).min()
    mean = shares @ multiples
    if mean > 20 or np.abs(multiples - np.rint(multiples)).max() > 0.1:
        return False
    # Poisson's skewness is 1 / √mean, and overdispersion raises it. Rounding a Gaussian leaves it at 0.
    deviations = multiples - mean
    skewness = shares @ deviations**3 / (shares @ deviations**2) ** 1.5
    return bool(skewness > 0.5 / np.sqrt(mean))
