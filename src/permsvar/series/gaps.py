"""Long gaps at fit time: leave out the windows that touch one, unless that costs the other columns too much."""

from dataclasses import dataclass, replace

import numpy as np

from permsvar.core.words import listing
from permsvar.series.derived import derive
from permsvar.series.kinds import STEPWISE, is_of_kind
from permsvar.series.moments import column_statistics
from permsvar.series.series import Origin, Series
from permsvar.series.windows import selected_runs, stretches, true_runs

#: The share of the windows that a typical column could have, which all columns together must keep.
KEPT_SHARE = 0.8


@dataclass(frozen=True, eq=False)
class GapPlan:
    """Which windows a fit uses."""

    #: The series with the gaps of `bridged` columns filled.
    filled: Series
    runs: list[tuple[int, int]]
    bridged: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()


def plan_gaps(series: Series, max_lag: int) -> GapPlan:
    """Bridge the patchiest columns, as few as keep most windows for the rest."""
    gaps = _find_gaps(series)
    drawn = [v for v, name in enumerate(series.names) if np.any(series.origins.get(name) == Origin.DRAWN)]

    def runs_within(usable: np.ndarray) -> list[tuple[int, int]]:
        return selected_runs(series, stretches(series, max_lag, usable), max_lag)

    if not drawn and not any(map(len, gaps)):
        return GapPlan(series, runs_within(np.ones(series.n_rows, bool)))
    missing = np.zeros(series.n_rows, int)
    for start, stop in np.concatenate(gaps):
        missing[start:stop] += 1

    def windows(usable: np.ndarray) -> int:
        return sum(stop - start - max_lag for start, stop in runs_within(usable))

    # Rows that most columns lack are an outage, and not worth bridging.
    outage = 2 * missing > series.n_vars
    possible = windows(~outage)
    bridged: list[int] = []
    for column in np.argsort([-np.diff(runs).sum() for runs in gaps], kind="stable"):
        if windows((missing == 0) & ~outage) >= KEPT_SHARE * possible:
            break
        bridged.append(int(column))
        for start, stop in gaps[column]:
            missing[start:stop] -= 1
    usable = (missing == 0) & ~outage
    notes = []
    if lost := possible - windows(usable):
        notes.append(f"Left out {lost:,} of {possible:,} windows, which touch a gap or a value that was left out.")
    unmeasured = tuple(sorted({*bridged, *drawn}))
    if unmeasured:
        notes.append(_bridged_note([series.names[column] for column in unmeasured]))
    filled = _bridge(series, {column: gaps[column] for column in bridged}) if bridged else series
    return GapPlan(filled, runs_within(usable), unmeasured, tuple(notes))


def _bridged_note(names: list[str]) -> str:
    return f"Bridged the long gaps of {listing(map(repr, names), 10)}, so that the other columns keep their rows."


def _find_gaps(series: Series) -> list[np.ndarray]:
    """Return each column's runs of NaN, shape (runs, 2)."""
    edges: list[list[np.ndarray]] = [[np.empty(0, int)] for _ in series.names]
    for start, rows in series.chunks():
        absent = np.isnan(rows)
        for column in np.flatnonzero(absent.any(axis=0)):
            edges[column].append(start + true_runs(absent[:, column]).ravel())
    # A run that goes on into the next chunk leaves the same edge twice.
    counted = (np.unique(np.concatenate(parts), return_counts=True) for parts in edges)
    return [rows[counts == 1].reshape(-1, 2) for rows, counts in counted]


def _bridge(series: Series, gaps: dict[int, np.ndarray]) -> Series:
    """Fill gaps with the mean of an AR(1) process given the gap's two ends: a line if short, the mean if long.

    A state, an event or a set point has nothing between its levels, and takes that of the nearer end.
    """
    center, scale = column_statistics(series)
    is_stepwise = is_of_kind(series, STEPWISE)
    squares, count = np.zeros((2, series.n_vars))
    ends = {column: np.full(runs.shape, np.nan) for column, runs in gaps.items()}
    for start, rows in series.chunks():
        for column, runs in gaps.items():
            beside = runs - [1, 0] - start
            here = (beside >= 0) & (beside < len(rows))
            ends[column][here] = rows[beside[here], column]
        steps = np.square(np.diff(rows, axis=0))
        squares += np.nansum(steps, axis=0)
        count += (~np.isnan(steps)).sum(axis=0)
    decay = np.clip(1 - squares / np.maximum(count, 1) / (2 * scale**2), 0, 1 - 1e-9)

    def fill(start: int, stop: int) -> np.ndarray:
        rows = series.read(start, stop).copy()
        for column, runs in gaps.items():
            for gap in np.flatnonzero((runs[:, 0] < stop) & (runs[:, 1] > start)):
                first, last = runs[gap]
                at = np.arange(max(first, start), min(last, stop))
                before, after = ends[column][gap]
                if is_stepwise[column]:
                    is_early = (first > 0) & ((at - first < last - at) | (last == series.n_rows))
                    rows[at - start, column] = np.where(is_early, before, after)
                    continue
                before, after = np.nan_to_num(ends[column][gap] - center[column])  # beyond an end, the mean
                rho = decay[column]
                left = rho ** (at - first + 1)
                right = rho ** (last - at)
                bridge = (before * left * (1 - right**2) + after * right * (1 - left**2)) / (1 - (left * right) ** 2)
                rows[at - start, column] = center[column] + bridge
        return rows

    return replace(series, values=derive(series, fill))
