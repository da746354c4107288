"""What cleaning records and says of the values that are no measurements."""

from dataclasses import replace

import numpy as np

from permsvar.core.words import counted, listing
from permsvar.reading.options import ReadOptions, keep_hint
from permsvar.reading.rows import chunks, pick_columns
from permsvar.series.artefacts import find_artefacts
from permsvar.series.censoring import censored_sides
from permsvar.series.series import Origin, Rows, Series
from permsvar.series.smoothing import smoothed_columns

#: A column's filled or censored values are recorded if they are more than this share of its rows. Fewer make no link.
NEGLIGIBLE_SHARE = 0.01


def without_artefacts(series: Series, options: ReadOptions, notes: list[str]) -> Rows:
    """Return the values with NaN where a sensor was stuck or a line was drawn, or the same values if nowhere."""
    names = series.names
    found = find_artefacts(series, [index for index, name in enumerate(names) if not options.keeps(name)])
    if stuck := {names[index]: int(np.diff(spells).sum()) for index, spells in found.stuck.items()}:
        spells = listing(f"{name} ({counted(n_rows, 'row')})" for name, n_rows in stuck.items())
        notes.append(
            f"Took spells in which a sensor was stuck at one value as missing: {spells}. "
            f"If they are data, give {keep_hint(list(stuck))}."
        )
    if drawn := [names[index] for index in found.tolerances]:
        notes.append(
            f"Took values on a straight line between others as interpolated, and so as missing: {listing(drawn)}. "
            f"If they were measured, give {keep_hint(drawn)}."
        )
    return found if stuck or drawn else series.values


def with_origins(series: Series, unfilled: Rows, sample: np.ndarray) -> Series:
    """Return the series with its `origins`. `sample` holds some of the rows from before any gap was filled."""
    shares = (censored_sides(sample) > 0).mean(axis=0) + [series.filled[name] for name in series.names]
    columns = np.flatnonzero(shares > NEGLIGIBLE_SHARE)
    if not len(columns):
        return series
    origins = np.empty((len(columns), series.n_rows), np.int8)
    for start, rows in chunks(pick_columns(unfilled, columns)):
        stop = start + len(rows)
        is_filled = np.isnan(rows) & ~np.isnan(pick_columns(series.values, columns)[start:stop])
        origins[:, start:stop] = np.where(is_filled, Origin.FILLED, censored_sides(rows)).T
    return replace(series, origins={series.names[index]: row for index, row in zip(columns, origins, strict=True)})


def with_smoothed(series: Series, options: ReadOptions) -> Series:
    """Return the series with its `smoothed` columns, and a warning among its notes."""
    names = [name for name in smoothed_columns(series) if not options.keeps(name)]
    warning = (
        f"Warning: {listing(names)} may have been smoothed, as by a moving average or a low-pass filter. Smoothing "
        "both ways in time shows a change before its cause, so doubt the directions and delays of their links, and use "
        f"the raw values if you have them. If these are raw, give {keep_hint(names)}."
    )
    return replace(series, smoothed=tuple(names), notes=(*series.notes, warning)) if names else series
