"""Passes over all rows for single equations: their moments by block of time, and their standard errors.

An equation uses exactly the windows in which its own columns were observed, so no bridged value reaches a weight.
That of a slower column uses the rows in which it was measured.
"""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise

import numpy as np

from permsvar.core.jit import compiled
from permsvar.core.threads import plain_blas, thread_count
from permsvar.problem import Problem
from permsvar.series.series import CHUNK_VALUES

#: Blocks of time to resample, if each then has at least MIN_BLOCK windows.
BLOCKS, MIN_BLOCK = 20, 5

#: Takes a variable, the number of the block, and lines (a constant, then its columns) by windows.
Visitor = Callable[[int, int, np.ndarray], None]


def block_count(n_windows: int) -> int:
    return max(min(BLOCKS, n_windows // MIN_BLOCK), 2)


def block_moments(problem: Problem, columns: Mapping[int, np.ndarray]) -> list[np.ndarray]:
    """Return, for each given variable, the sums of z zᵀ by block, where z is 1 and then the variable's `columns`."""
    count = block_count(problem.n_windows)
    sums = {v: np.zeros((count, len(found) + 1, len(found) + 1)) for v, found in columns.items()}

    def add(v: int, block: int, lines: np.ndarray) -> None:
        sums[v][block] += lines @ lines.T

    _visit(problem, columns, add, "confidence/blocks")
    return _team_sums(problem, list(sums.values()))


def score_covariances(
    problem: Problem, columns: Sequence[np.ndarray], residuals: Sequence[np.ndarray], batches: Sequence[int]
) -> list[np.ndarray]:
    """Return the middle of each sandwich covariance, from sums of z·e over batches of consecutive windows.

    `residuals[v] @ z` is the residual e. Batches let the errors be autocorrelated and of changing size.
    """
    sums = [np.zeros((len(found), len(found))) for found in columns]

    def add(v: int, _: int, lines: np.ndarray) -> None:
        starts = np.linspace(0, lines.shape[1], max(round(lines.shape[1] / batches[v]), 1), endpoint=False, dtype=int)
        scores = np.add.reduceat(lines[:-1] * (residuals[v] @ lines), starts, axis=1)
        sums[v] += scores @ scores.T

    _visit(problem, dict(enumerate(columns)), add, "confidence/errors")
    return _team_sums(problem, sums)


def _team_sums(problem: Problem, arrays: list[np.ndarray]) -> list[np.ndarray]:
    if problem.runtime.process_group.size == 1:
        return arrays
    total = problem.runtime.process_group.sum(np.concatenate([array.ravel() for array in arrays]))
    parts = np.split(total, np.cumsum([array.size for array in arrays])[:-1])
    return [part.reshape(array.shape) for part, array in zip(parts, arrays, strict=True)]


def _chunks(problem: Problem) -> list[tuple[int, list[tuple[int, int]]]]:
    """Cut the windows into (block, row ranges) of bounded size, each within one block."""
    lag, n = problem.max_lag, problem.n_windows
    runs, blocks = np.array(problem.runs), block_count(n)
    per_block = -(-n * problem.series.n_vars // (blocks * CHUNK_VALUES))
    cuts = np.linspace(0, n, blocks * per_block + 1).astype(int)
    last = np.cumsum(runs[:, 1] - runs[:, 0] - lag)
    first = np.append(0, last[:-1])
    chunks = []
    for number, (low, high) in enumerate(pairwise(cuts)):
        inside = np.flatnonzero((first < high) & (last > low))
        offset = runs[inside, 0] - first[inside]
        ranges = zip(
            offset + np.maximum(first[inside], low), offset + np.minimum(last[inside], high) + lag, strict=True
        )
        chunks.append((number // per_block, [(int(start), int(stop)) for start, stop in ranges]))
    return chunks


@compiled
def _lines(table: np.ndarray, variables: np.ndarray, starts: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """Return a constant and each variable from its start, times `roots`, in the windows where nothing is NaN."""
    n = len(roots)
    lines, total = np.empty((len(variables) + 1, n)), roots.copy()
    lines[0] = roots
    for j in range(len(variables)):
        np.multiply(table[variables[j]][starts[j] : starts[j] + n], roots, lines[j + 1])
        total += lines[j + 1]
    keep = np.flatnonzero(~np.isnan(total))
    if len(keep) == n:
        return lines
    kept = np.empty((len(lines), len(keep)))
    for j in range(len(lines)):
        kept[j] = lines[j][keep]
    return kept


def _visit(problem: Problem, columns: Mapping[int, np.ndarray], visitor: Visitor, stage: str) -> None:
    """Show `visitor` every equation's observed windows, over this team member's share of the rows."""
    lag, d, moments, chunks = problem.max_lag, problem.series.n_vars, problem.moments, _chunks(problem)
    places = {v: (found % d, lag - problem.lags[found // d]) for v, found in columns.items()}
    weights = np.ones(problem.series.n_rows) if problem.series.weights is None else problem.series.weights

    def show(block: int, table: np.ndarray, ends: np.ndarray, roots: np.ndarray, variables: np.ndarray) -> None:
        for v in variables:
            own = np.where(problem.observed_mask[v][ends], roots, np.nan) if v in problem.observed_mask else roots
            if (lines := _lines(table, *places[v], own)).shape[1]:
                visitor(v, block, lines)

    share = problem.runtime.process_group.share(len(chunks))
    # Threads only pay once the arrays are long enough for the work to be outside the GIL.
    threads = thread_count() if problem.n_windows > 1000 * len(chunks) else 1
    with (
        problem.runtime.observer.stage(stage, len(share)) as advance,
        ThreadPoolExecutor(threads) as pool,
        plain_blas(),
    ):
        for block, ranges in (chunks[index] for index in share):
            rows = np.concatenate([problem.series.read(*part) for part in ranges])
            table = np.ascontiguousarray(((rows - moments.center) / moments.scale).T)
            # A window that reaches from one range into the next is none.
            roots = np.concatenate([np.append(np.full(lag, np.nan), weights[a + lag : b] ** 0.5) for a, b in ranges])
            ends = np.concatenate([np.arange(*part) for part in ranges])[lag:]
            list(pool.map(partial(show, block, table, ends, roots[lag:]), np.array_split(list(columns), threads)))
            advance(1)
