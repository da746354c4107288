"""Samples that arrive in packets, or faster than their clock ticks, so that several share a time."""

from dataclasses import replace

import numpy as np
import pandas as pd

from permsvar.reading.tables.table import Table
from permsvar.reading.time.axis import MANY_REPEATS, Axis
from permsvar.reading.time.spacing import spell_step

PROBE_ROWS = 2000


def _are_consecutive(table: Table, tied: np.ndarray, fast: bool) -> bool:
    """Whether rows that share a time follow one another, and are neither copies nor other units' rows.

    They then differ no more than rows a packet apart, and no less than rows on either side of a new stamp. Unless the
    stamps come `fast`, other units are as likely as packets, so they must differ clearly less than the former.
    """
    rows = pd.DataFrame(np.asarray(table.values[:PROBE_ROWS], np.float64))
    tied = np.append(False, tied)[: len(rows)]
    changes = rows.diff().abs()
    within = changes[tied].mean()
    apart = rows.diff(max(round(1 / np.mean(~tied)), 2)).abs().mean()
    seam = changes[~tied].mean()
    return bool((within / apart).median() < (1.2 if fast else 0.85) and (within / seam).median() > 0.7)


def spread_packets(table: Table, axis: Axis, groups: np.ndarray, longest: float, trusted: bool) -> Axis:
    """Give each sample its own time, if stamps are over `longest` apart. If `trusted`, the rows are consecutive."""
    starts = np.diff(groups) != 0
    distances = np.where(starts, np.inf, np.diff(axis.times))
    tied = distances == 0
    if tied.mean() <= MANY_REPEATS or not (distances >= 0).all() or (waits := distances[~tied & ~starts]).size < 3:
        return axis
    wait = np.quantile(waits, 0.85)  # a packet may straddle a tick, which leaves a short distance
    fast = bool(axis.within) or (axis.in_seconds and wait < 60)
    if wait <= longest or not (trusted or _are_consecutive(table, tied, fast)):
        return axis
    first = np.flatnonzero(np.append(True, ~tied))
    sizes = np.diff(first)
    unbroken = distances[~tied] < 1.6 * wait
    counted = unbroken & (np.cumsum((distances[~tied] > wait / 2)[::-1])[::-1] > 0)  # up to the last whole packet
    span = distances[~tied][counted].sum()
    step = span / sizes[counted].sum()
    if abs((rounded := float(f"{step:.2g}")) / step - 1) < min(wait / span, 0.005):
        step = rounded
    # After a lost packet or a pause, the count of steps starts again from the stamp.
    begins = first[np.append(True, ~unbroken)]
    begin = begins[np.searchsorted(begins, np.arange(table.n_rows), "right") - 1]
    stamps = axis.times[0] + step * np.rint((axis.times[begin] - axis.times[0]) / step)
    counts = pd.Series(stamps - step * begin).groupby(np.append(0, starts).cumsum()).cummax().to_numpy()
    table.notes.append(
        f"Several rows share each time in {axis.name}; took them in order, {spell_step(step, axis)} apart."
    )
    return replace(axis, times=counts + step * np.arange(table.n_rows))
