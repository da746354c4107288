"""Probes: a bounded stand-in for a series, with all of its rows, in which what the columns share still shows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from permsvar.series.series import Series

#: The probes hold about this many values, but have MIN_PROBES columns at least.
PROBE_VALUES = 3_000_000
MIN_PROBES = 8


def probes_of(series: Series, columns: np.ndarray | None = None) -> Series:
    """Return the standardised `columns`, by default all. Of a large series, return a few centred sums of them."""
    columns = np.arange(series.n_vars) if columns is None else columns
    n_probes = max(PROBE_VALUES // series.n_rows, MIN_PROBES)
    if n_probes < len(columns):
        sums = _column_sums(series, columns, n_probes)
        return replace(series, values=sums, names=("",) * n_probes, kinds={"": "measurement"})
    frame = pd.DataFrame(np.concatenate([rows[:, columns] for _, rows in series.chunks()]))  # whose moments skip NaN
    standardised = (frame - frame.mean()) / frame.std().replace(0, 1)
    return replace(series, values=standardised.to_numpy(), names=tuple(series.names[v] for v in columns))


def _column_sums(series: Series, columns: np.ndarray, n_probes: int) -> np.ndarray:
    """Return (row, probe). The columns are dealt to the sums, each over the standard deviation of its differences.

    They are dealt in the order of their roughness, so that their order in the series does not matter.
    """
    head = pd.DataFrame(series.read(0, min(series.n_rows, 2000)))
    inverse_scales = (1 / head.diff().std()).replace(np.inf, 0).fillna(0).to_numpy()
    smoothness = np.nan_to_num(head.std().to_numpy() * inverse_scales)
    columns = columns[np.argsort(smoothness[columns], kind="stable")]
    projection = np.zeros((series.n_vars, n_probes))
    projection[columns, np.arange(len(columns)) % n_probes] = inverse_scales[columns]

    parts = []
    previous_row = head.mean().fillna(0).to_numpy()
    for _, rows in series.chunks():
        sums = rows @ projection
        if np.isnan(sums).any():  # a gap holds the last value, so that it makes no step in the sum
            rows = pd.DataFrame(np.vstack([previous_row, rows])).ffill().to_numpy()[1:]
            sums = rows @ projection
        parts.append(sums)
        previous_row = rows[-1]
    values = np.concatenate(parts)
    return values - values.mean(axis=0)
