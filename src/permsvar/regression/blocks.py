"""Passes over all rows for single equations: their moments by block of time, and the meat of their covariances.

An equation's data in a window is z = √w (1, regressors, effect), standardised, where w is the row weight. Each equation
uses its own complete cases, so no imputed value reaches a coefficient. That of a variable which is measured less often
than the others uses the rows in which it was measured.
"""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np

from permsvar.core.jit import compiled
from permsvar.core.threads import plain_blas, thread_count
from permsvar.problem import Problem
from permsvar.series.moments import Moments
from permsvar.series.series import CHUNK_VALUES
from permsvar.series.windows import by_variable
from permsvar.stats.hac import batch_means_meat

#: The blocks of time that the bootstrap resamples, if each then has at least MIN_BLOCK_LENGTH windows.
MAX_BLOCKS = 20
MIN_BLOCK_LENGTH = 5
#: However wide a screened system is, a chunk may hold this many windows. Each costs a call for every equation.
MIN_CHUNK_WINDOWS = 1000

#: Takes an effect, the index of a block, and z for some of that block's windows, shape (1 + column, window).
Accumulator = Callable[[int, int, np.ndarray], None]


class _Chunk(NamedTuple):
    """As much of one block as is read at once."""

    block: int
    #: (start, stop) rows of the series. The first `max_lag` rows of each serve as lags only.
    spans: list[tuple[int, int]]


class _ChunkData(NamedTuple):
    """A chunk's spans, joined."""

    #: (variable, row), standardised, with NaN where a value is missing.
    table: np.ndarray
    #: Each window's latest row in the series.
    ends: np.ndarray
    #: √w for each window, and NaN for one that reaches from one span into the next.
    root_weights: np.ndarray


def block_count(n_windows: int) -> int:
    """Return the number of blocks of time into which the windows are divided."""
    return max(min(MAX_BLOCKS, n_windows // MIN_BLOCK_LENGTH), 2)


def block_moments(problem: Problem, columns: Mapping[int, np.ndarray]) -> list[np.ndarray]:
    """Return Σ z zᵀ by block for each effect in `columns`, shape (block, 1 + column, 1 + column)."""
    n_blocks = block_count(problem.n_windows)
    sums = {effect: np.zeros((n_blocks, len(used) + 1, len(used) + 1)) for effect, used in columns.items()}

    def add(effect: int, block: int, z: np.ndarray) -> None:
        sums[effect][block] += z @ z.T

    _accumulate(problem, columns, add, "confidence/blocks")
    return _sum_over_processes(problem, list(sums.values()))


def sandwich_meats(
    problem: Problem, columns: Sequence[np.ndarray], contrasts: Sequence[np.ndarray], batch_lengths: Sequence[int]
) -> list[np.ndarray]:
    """Return for each effect the batch-means variance of Σ x e, where x is the constant and the regressors.

    The residual e of effect v is `contrasts[v] @ z`.
    """
    meats = [np.zeros((len(used), len(used))) for used in columns]

    def add(effect: int, _block: int, z: np.ndarray) -> None:
        residual = contrasts[effect] @ z
        meats[effect] += batch_means_meat(z[:-1] * residual, batch_lengths[effect])

    _accumulate(problem, dict(enumerate(columns)), add, "confidence/errors")
    return _sum_over_processes(problem, meats)


def _sum_over_processes(problem: Problem, arrays: list[np.ndarray]) -> list[np.ndarray]:
    """Sum each array over the process group, in one exchange."""
    group = problem.runtime.process_group
    if group.size == 1:
        return arrays
    total = group.sum(np.concatenate([array.ravel() for array in arrays]))
    stops = np.cumsum([array.size for array in arrays])
    parts = np.split(total, stops[:-1])
    return [part.reshape(array.shape) for part, array in zip(parts, arrays, strict=True)]


def _accumulate(problem: Problem, columns: Mapping[int, np.ndarray], add: Accumulator, stage: str) -> None:
    """Pass each equation's complete cases to `add`, for this process's share of the chunks.

    Threads divide the equations of a chunk between them, so no two add to the same sum.
    """
    d = problem.series.n_vars
    variables = {effect: used % d for effect, used in columns.items()}
    offsets = {effect: problem.max_lag - problem.lags[used // d] for effect, used in columns.items()}

    def add_equations(block: int, data: _ChunkData, effects: np.ndarray) -> None:
        for effect in effects:
            root_weights = data.root_weights
            if effect in problem.observed_mask:
                measured = problem.observed_mask[effect][data.ends]
                root_weights = np.where(measured, root_weights, np.nan)
            z = _complete_cases(data.table, variables[effect], offsets[effect], root_weights)
            if z.shape[1] > 0:
                add(effect, block, z)

    # Computing the moments is a stage of its own, in which every process takes part.
    moments = problem.moments
    chunks = _plan_chunks(problem)
    share = problem.runtime.process_group.share(len(chunks))
    # Threads only pay once the arrays are long enough for the work to be outside the GIL.
    n_threads = thread_count() if problem.n_windows > 1000 * len(chunks) else 1
    effects_by_thread = np.array_split(list(columns), n_threads)
    with (
        problem.runtime.observer.stage(stage, len(share)) as advance,
        ThreadPoolExecutor(n_threads) as pool,
        plain_blas(),
    ):
        for index in share:
            block, spans = chunks[index]
            data = _read_chunk(problem, moments, spans)
            list(pool.map(partial(add_equations, block, data), effects_by_thread))
            advance(1)


def _plan_chunks(problem: Problem) -> list[_Chunk]:
    """Divide the windows into equal blocks, and each block into chunks of about CHUNK_VALUES values at most."""
    n_blocks = block_count(problem.n_windows)
    n_values = problem.n_windows * problem.series.n_vars
    chunk_values = max(CHUNK_VALUES, MIN_CHUNK_WINDOWS * problem.series.n_vars if problem.is_screened else 0)
    chunks_per_block = ceil(n_values / (n_blocks * chunk_values))
    cuts = np.linspace(0, problem.n_windows, n_blocks * chunks_per_block + 1).astype(int)

    # Windows are numbered through all runs. Run r has those from run_starts[r] up to run_stops[r].
    runs = np.array(problem.runs)
    run_stops = np.cumsum(runs[:, 1] - runs[:, 0] - problem.max_lag)
    run_starts = np.append(0, run_stops[:-1])
    window_to_row = runs[:, 0] - run_starts

    chunks = []
    for index, (low, high) in enumerate(pairwise(cuts)):
        overlapping = np.flatnonzero((run_starts < high) & (run_stops > low))
        starts = window_to_row[overlapping] + np.maximum(run_starts[overlapping], low)
        stops = window_to_row[overlapping] + np.minimum(run_stops[overlapping], high) + problem.max_lag
        spans = list(zip(starts.tolist(), stops.tolist(), strict=True))
        chunks.append(_Chunk(index // chunks_per_block, spans))
    return chunks


def _read_chunk(problem: Problem, moments: Moments, spans: list[tuple[int, int]]) -> _ChunkData:
    series = problem.series
    max_lag = problem.max_lag
    parts = [series.read_measured(*span) for span in spans]
    rows = parts[0] if len(parts) == 1 else np.concatenate(parts)
    table = by_variable(rows, moments.center, moments.scale)

    row_numbers = np.concatenate([np.arange(*span) for span in spans])
    root_weights = np.ones(len(rows)) if series.weights is None else series.weights[row_numbers] ** 0.5
    ends_a_window = np.concatenate([np.arange(stop - start) >= max_lag for start, stop in spans])
    root_weights = np.where(ends_a_window, root_weights, np.nan).astype(float, copy=False)
    return _ChunkData(table, row_numbers[max_lag:], root_weights[max_lag:])


@compiled
def _complete_cases(
    table: np.ndarray, variables: np.ndarray, offsets: np.ndarray, root_weights: np.ndarray
) -> np.ndarray:
    """Return z, shape (1 + column, window), for the windows in which it has no NaN.

    In window t, column j is `table[variables[j], offsets[j] + t]`.
    """
    n = len(root_weights)
    z = np.empty((len(variables) + 1, n))
    z[0] = root_weights
    total = root_weights.copy()  # NaN wherever any term is
    for j in range(len(variables)):
        lagged = table[variables[j]][offsets[j] : offsets[j] + n]
        np.multiply(lagged, root_weights, z[j + 1])
        total += z[j + 1]
    complete = np.flatnonzero(~np.isnan(total))
    if len(complete) == n:
        return z
    kept = np.empty((len(z), len(complete)))
    for j in range(len(z)):
        kept[j] = z[j][complete]
    return kept
