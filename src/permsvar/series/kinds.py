"""What kind of quantity each column holds. Every stage asks here, so that all agree."""

from typing import Literal

import numpy as np

from permsvar.series.series import Series

Kind = Literal["measurement", "switch", "category", "store", "count", "event", "share", "controller"]
#: The kinds whose values name a state.
STATES = ("switch", "category")
#: The most levels of a category that is coded in numbers.
MOST_LEVELS = 6


def column_kinds(series: Series) -> tuple[Kind, ...]:
    """Return each column's kind: the one in `series.kinds` if it is there, and otherwise what its values show."""
    rows = series.read(0, min(series.n_rows, 100_000))
    kinds = []
    for name, values in zip(series.names, rows.T, strict=True):
        given = series.kinds.get(name, "category" if name in series.labels else None)
        kinds.append(given or _kind_of(values))
    return tuple(kinds)  # type: ignore[arg-type]


def _kind_of(values: np.ndarray) -> Kind:
    n_levels = len(np.unique(values[~np.isnan(values)]))
    if n_levels == 2:
        return "switch"
    return "category" if n_levels <= MOST_LEVELS else "measurement"
