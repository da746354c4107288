"""A bounded sample of a problem's rows, from which intercepts, noise scales and diagnostics come."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from permsvar.problem import Problem
from permsvar.series.windows import pieces, window_starts

SAMPLE_VALUES = 3_000_000
FEWEST_WINDOWS, MOST_WINDOWS = 2000, 20_000
#: A long series is sampled in this many evenly spread pieces.
PIECES = 48


@dataclass(frozen=True, eq=False)
class Sample:
    """Pieces of consecutive rows, joined in time order."""

    #: (rows, d), with no NaN.
    rows: np.ndarray
    #: The last row of each window.
    ends: np.ndarray
    #: (windows, d): whether the value in the last row was measured, and not filled in.
    observed: np.ndarray
    #: Where the pieces lie in the series.
    spans: list[tuple[int, int]]


def draw_sample(problem: Problem) -> Sample:
    """Read every window of a small problem, or evenly spread pieces of a large one."""
    max_lag, spans = problem.max_lag, problem.runs
    budget = int(np.clip(SAMPLE_VALUES // problem.series.n_vars, FEWEST_WINDOWS, MOST_WINDOWS))
    share = budget / problem.n_windows
    if share < 1:
        spans = list(pieces(spans, max_lag, max(budget // PIECES, 2 * max_lag + 40)))
        spans = [spans[i] for i in np.linspace(0, len(spans) - 1, int(np.ceil(share * len(spans)))).astype(int)]
    rows = np.concatenate([problem.filled.read(*span) for span in spans])
    bounds = np.cumsum([0, *(stop - start for start, stop in spans)])
    ends = window_starts(list(pairwise(bounds)), max_lag) + max_lag
    if problem.filled is problem.series:
        observed = np.ones((len(ends), rows.shape[1]), bool)
    else:
        observed = np.concatenate([~np.isnan(problem.series.read(start + max_lag, stop)) for start, stop in spans])
    return Sample(rows, ends, observed, spans)
