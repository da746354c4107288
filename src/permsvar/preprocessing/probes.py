"""A bounded stand-in for a series, with all of its rows, in which what the columns share still shows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from permsvar.series.series import Series

PROBE_VALUES, FEWEST_PROBES = 3_000_000, 8


def probes_of(series: Series) -> Series:
    """Return the columns, standardised. Of a large series, return a few sums of them, each in units of its steps."""
    d, count = series.n_vars, min(series.n_vars, max(PROBE_VALUES // series.n_rows, FEWEST_PROBES))
    if count == d:
        frame = pd.DataFrame(series.read())
        return replace(series, values=((frame - frame.mean()) / frame.std().replace(0, 1)).to_numpy())
    head = pd.DataFrame(series.read(0, min(series.n_rows, 2000)))
    center, mix = head.mean().fillna(0).to_numpy(), np.zeros((d, count))
    mix[np.arange(d), np.arange(d) % count] = (1 / head.diff().std()).replace(np.inf, 0).fillna(0)
    parts, last = [], center
    for _, rows in series.chunks():
        sums = rows @ mix
        if np.isnan(sums).any():  # a gap holds the last value, so that it makes no step in the sum
            rows = pd.DataFrame(np.vstack([last, rows])).ffill().to_numpy()[1:]
            sums = rows @ mix
        parts.append(sums)
        last = rows[-1]
    values = np.concatenate(parts)
    return replace(series, values=values - values.mean(axis=0), names=("",) * count)
