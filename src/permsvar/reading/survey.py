"""One pass over a table, for all that cleaning needs to know of each column."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from permsvar.core.runtime import Observer
from permsvar.series.series import CHUNK_VALUES, Rows

#: The sample holds about this many rows or values, whichever is less.
SAMPLE_ROWS, SAMPLE_VALUES = 20_000, 1 << 21


@dataclass(frozen=True, eq=False)
class Survey:
    """What a table shows of each column's finite values."""

    low: np.ndarray
    high: np.ndarray
    observed: np.ndarray
    infinite: np.ndarray
    #: How many values directly follow another.
    adjacent: np.ndarray
    #: Rows spread evenly over the table.
    sample: np.ndarray

    def of(self, columns: np.ndarray) -> "Survey":
        """Return the survey of these columns."""
        return Survey(*(array[..., columns] for array in vars(self).values()))


def watched(observer: Observer, values: Rows, stage: str) -> Iterator[tuple[int, int]]:
    """Yield the (start, stop) of each chunk of rows, with progress if there are many."""
    n_rows, width = values.shape
    size = max(CHUNK_VALUES // width, 1)
    with (observer if n_rows > 4 * size else Observer()).stage(stage, n_rows) as advance:
        for start in range(0, n_rows, size):
            yield start, min(start + size, n_rows)
            advance(min(size, n_rows - start))


def take_survey(values: Rows, observer: Observer) -> Survey:
    n_rows, width = values.shape
    low, high = np.full(width, np.inf), np.full(width, -np.inf)
    observed, adjacent, infinite = np.full(width, n_rows), np.full(width, n_rows), np.zeros(width, np.int64)
    stride, sample = max(n_rows // max(min(SAMPLE_ROWS, SAMPLE_VALUES // width), 256), 1), []
    for start, stop in watched(observer, values, "check"):
        rows = values[start:stop]
        least, most = rows.min(axis=0).astype(np.float64), rows.max(axis=0).astype(np.float64)
        if len(faulty := np.flatnonzero(~(np.isfinite(least) & np.isfinite(most)))):
            part = rows[:, faulty]
            finite = np.isfinite(part)
            observed[faulty] -= len(part) - finite.sum(axis=0)
            adjacent[faulty] -= len(part) - (finite[1:] & finite[:-1]).sum(axis=0)
            infinite[faulty] += np.isinf(part).sum(axis=0)
            least[faulty] = part.min(axis=0, where=finite, initial=np.inf)
            most[faulty] = part.max(axis=0, where=finite, initial=-np.inf)
        low, high = np.minimum(low, least), np.maximum(high, most)
        sample.append(rows[-start % stride :: stride].astype(np.float64))
    return Survey(low, high, observed, infinite, adjacent, np.concatenate(sample))
