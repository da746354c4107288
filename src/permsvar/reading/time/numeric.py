"""Time as one column of plain numbers: Unix times, day numbers, years, and counters with or without a unit."""

import numpy as np

from permsvar.reading.tables.naming import is_sure_time_name, is_time_name, part_hints, plain
from permsvar.reading.tables.table import Table
from permsvar.reading.time.axis import Axis, dated_axis
from permsvar.reading.time.calendar import seconds_of_years
from permsvar.series.clock import DAY

#: Rows on which a column is tried as a counter before all of it is read.
PROBE_ROWS = 64
_UNITS = {"s": 1.0, "sec": 1.0, "second": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "minute": 60.0}
_UNITS |= {"h": 3600.0, "hour": 3600.0, "d": DAY, "day": DAY}


def _bounds(values: np.ndarray) -> np.ndarray:
    """Return the least and the greatest value, but for a stray one at either end."""
    known = np.sort(values[~np.isnan(values)])
    return known[[1, -2] if len(known) > 10 else [0, -1]]


def unix_unit(values: np.ndarray) -> float | None:
    """Return the seconds in one unit, if the values could be Unix times between 1990 and 2065."""
    low, high = _bounds(values)
    return next((unit for unit in (1, 1e-3, 1e-6, 1e-9) if low * unit > 6.3e8 and high * unit < 3e9), None)


def _are_serial_days(name: str, values: np.ndarray) -> bool:
    """Whether the name says dates, or the step is no round number but is a whole number of minutes, as 1/24 is."""
    step = float(np.nanmedian(np.abs(np.diff(values)))) if len(values) > 1 else 0.0
    minutes = abs(1440 * step / max(round(1440 * step), 1) - 1) < 0.002 and abs(1000 * step - round(1000 * step)) > 0.01
    return (is_sure_time_name(name) and "dat" in plain(name)) or (minutes and "time" in plain(name))


def numeric_axis(name: str, values: np.ndarray) -> Axis:
    values = np.where(np.isfinite(values), values, np.nan)
    if np.isnan(values).all():
        return Axis(name, values)
    low, high = _bounds(values)
    if 1000 <= low <= high < 2200 and (part_hints(name).get("year") == 2 or "date" in plain(name).split()):
        return dated_axis(name, seconds_of_years(values))
    if unit := unix_unit(values):
        origin = low * unit // DAY * DAY
        return Axis(name, (values - origin / unit) * unit, True, origin)
    if 10_000 < low <= high < 80_000 and _are_serial_days(name, values):
        return Axis(name, np.round((values - 25569) * DAY, 2), True, 0.0)  # a spreadsheet's days since 1900
    if 693_962 < low <= high < 770_000 and (values % 1 > 0).any() and is_time_name(name):  # MATLAB's days since 0
        return dated_axis(name, np.round((values - 719_529) * DAY, 2))
    last = (plain(name).split() or [""])[-1]
    unit = _UNITS.get(last) or _UNITS.get(last.removesuffix("s"))
    return Axis(name, values * unit, True) if unit else Axis(name, values)


def _share_of_usual(steps: np.ndarray, tolerance: float) -> float:
    usual = np.median(steps) if len(steps) else 0
    return float(np.mean(np.abs(steps - usual) <= tolerance * abs(usual))) if usual else 0.0


def turns_over(values: np.ndarray) -> bool:
    """Whether the first rows could be those of a field: whole numbers that mostly move by one amount."""
    values = values[np.isfinite(values)]
    if not len(values) or values.min() < 0 or (values % 1).any():
        return False
    counts = np.unique(steps[steps != 0], return_counts=True)[1] if (steps := np.diff(values)).any() else np.ones(1)
    return bool(counts.max() >= 0.45 * counts.sum() or counts.sum() < 12 or values.min() > 1e7)


def runs_like_time(values: np.ndarray) -> bool:
    """Whether the values move one way, or else are shuffled but evenly spaced and each about as frequent."""
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    steps = steps[steps != 0]
    if len(steps) and max(np.mean(steps > 0), np.mean(steps < 0)) >= 0.9:
        return True
    distinct, counts = np.unique(values, return_counts=True)
    return len(distinct) > 4 and _share_of_usual(np.diff(distinct), 0.3) > 0.7 and _share_of_usual(counts, 0.1) > 0.8


def counters(table: Table) -> dict[str, bool]:
    """Return the columns that move by the same amount in every row, but for rounding, and whether each rises."""
    if table.n_rows < 8:
        return {}
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        steps = np.diff(np.asarray(table.values[:PROBE_ROWS], np.float64), axis=0)
        ratios = steps / steps.mean(axis=0)
        least, most = ratios.min(axis=0), ratios.max(axis=0)
        even = (most - least < 0.3) & (np.minimum(ratios - least, most - ratios) < 1e-6).all(axis=0)
        slack = {index: max(1.01 * (most - least)[index], 1e-6) for index in np.flatnonzero(even).tolist()}
        return {
            table.names[index]: bool(steps[0, index] > 0)
            for index in slack
            if _share_of_usual(np.diff(table.column(table.names[index])), 1.3 * slack[index]) > 0.9
        }


def unix_columns(table: Table) -> list[str]:
    """Return the columns of evenly spaced Unix times, whatever their names. The first column may jitter more."""
    heads = {name: column[:PROBE_ROWS].to_numpy() for name, column in table.others.items() if column.dtype.kind == "f"}
    heads |= dict(zip(table.names, np.asarray(table.values[:PROBE_ROWS], np.float64).T, strict=True))

    def regular(name: str, values: np.ndarray) -> bool:
        steps, jitter = np.abs(np.diff(values[np.isfinite(values)])), 0.1 if name in table.names[:1] else 0.01
        return not steps.any() or _share_of_usual(steps[steps > 0], jitter) > 0.7

    likely = (name for name, head in heads.items() if len(head) >= 8 and head.min() > 6.3e8 and regular(name, head))
    columns = ((name, table.column(name).to_numpy()) for name in likely)
    return [name for name, values in columns if regular(name, values) and unix_unit(values) and runs_like_time(values)]
