"""Forward–backward selection of terms from a moment matrix, compiled.

A term is a run of columns from simple to wiggly, and a model takes the first few of each, or none.
"""

import numpy as np

from permsvar.core.jit import compiled

#: Rounds of growing and cutting. Each lowers the score, so the limit only guards against rounding.
MAX_ROUNDS = 5


@compiled
def _running_gains(block: np.ndarray, vector: np.ndarray, size: int, gains: np.ndarray) -> None:
    """Set gains[q] to vᵀ B⁻¹ v over the first q + 1 entries, by elimination. Overwrites the block and the vector."""
    total = 0.0
    for a in range(size):
        inverse = 1.0 / max(block[a, a], 1e-12)
        total += vector[a] ** 2 * inverse
        gains[a] = total
        for b in range(a + 1, size):
            factor = block[b, a] * inverse
            vector[b] -= factor * vector[a]
            for c in range(a + 1, b + 1):
                block[b, c] -= factor * block[c, a]


@compiled
def _project_out(
    column: int, gram: np.ndarray, starts: np.ndarray, factor: np.ndarray, rank: int, blocks: np.ndarray
) -> None:
    """Write `column`'s row of the Cholesky factor, and take its share out of every term's own moments."""
    row = factor[rank]
    for j in range(len(row)):
        row[j] = gram[column, j]
    for earlier in range(rank):
        weight = factor[earlier, column]
        for j in range(len(row)):
            row[j] -= weight * factor[earlier, j]
    scale = max(row[column], 1e-12) ** -0.5
    for j in range(len(row)):
        row[j] *= scale
    for term in range(len(blocks)):
        first = starts[term]
        for a in range(starts[term + 1] - first):
            for b in range(a + 1):
                blocks[term, a, b] -= row[first + a] * row[first + b]


@compiled
def _restart(gram: np.ndarray, starts: np.ndarray, blocks: np.ndarray) -> None:
    for term in range(len(blocks)):
        first = starts[term]
        for a in range(starts[term + 1] - first):
            for b in range(a + 1):
                blocks[term, a, b] = gram[first + a, first + b]


@compiled
def _best_growth(
    blocks: np.ndarray,
    cross: np.ndarray,
    rss: float,
    n: int,
    starts: np.ndarray,
    taken: np.ndarray,
    most: np.ndarray,
    costs: np.ndarray,
    signs: np.ndarray,
) -> tuple[int, int]:
    """Return the term and the longer length that lower the score most, or term -1."""
    width = blocks.shape[1]
    block = np.empty((width, width))
    vector = np.empty(width)
    gains = np.empty(width)
    best, choice = 1e-6, (-1, 0)
    for term in range(len(blocks)):
        held = taken[term]
        size = most[term] - taken[term]
        if size <= 0 or signs[term] * cross[starts[term] + held] < 0:
            continue
        for a in range(size):
            vector[a] = cross[starts[term] + held + a]
            for b in range(a + 1):
                block[a, b] = blocks[term, held + a, held + b]
        _running_gains(block, vector, size, gains)
        for a in range(size):
            cost = costs[term, held + a + 1] - costs[term, held]
            left = max(rss - gains[a], 1e-12 * n)
            if n * gains[a] / left - cost > best and n * np.log(rss / left) - cost > best:  # the bound saves a log
                best, choice = n * np.log(rss / left) - cost, (term, held + a + 1)
    return choice


@compiled
def _best_cut(table: np.ndarray, n: int, taken: np.ndarray, least: np.ndarray, costs: np.ndarray) -> tuple[int, int]:
    """Return the term and the shorter length that lower the score most, or term -1. `table` is from `_regress`."""
    weights = table[-1]
    rss = max(table[-1, -1], 1e-12 * n)
    width = costs.shape[1]
    block = np.empty((width, width))
    vector = np.empty(width)
    losses = np.empty(width)
    best, choice, last = 1e-6, (-1, 0), -1
    for term in range(len(taken)):
        held = taken[term]
        size = taken[term] - least[term]
        last += held
        for a in range(size):
            vector[a] = weights[last - a]
            for b in range(a + 1):
                block[a, b] = -table[last - a, last - b]
        _running_gains(block, vector, size, losses)
        for a in range(size):
            gain = costs[term, held] - costs[term, held - a - 1] - n * np.log1p(losses[a] / rss)
            if gain > best:
                best, choice = gain, (term, held - a - 1)
    return choice


@compiled
def _grow(
    gram: np.ndarray,
    target: int,
    n: int,
    starts: np.ndarray,
    taken: np.ndarray,
    most: np.ndarray,
    costs: np.ndarray,
    signs: np.ndarray,
    max_terms: int,
) -> None:
    """Lengthen terms in `taken`, best first, while that lowers the score."""
    width = costs.shape[1] - 1
    blocks = np.empty((len(taken), width, width))
    _restart(gram, starts, blocks)
    factor = np.empty((max(max_terms, np.count_nonzero(taken)) * width, len(gram)))
    cross = gram[target].copy()
    done = np.zeros_like(taken)
    rank = 0
    while True:
        for term in range(len(taken)):
            for column in range(starts[term] + done[term], starts[term] + taken[term]):
                _project_out(column, gram, starts, factor, rank, blocks)
                for j in range(len(cross)):
                    cross[j] -= factor[rank, target] * factor[rank, j]
                rank += 1
            done[term] = taken[term]
        if 4 * rank >= n:
            return
        room = most if np.count_nonzero(taken) < max_terms else most * (taken > 0)
        term, length = _best_growth(blocks, cross, max(cross[target], 1e-12 * n), n, starts, taken, room, costs, signs)
        if term < 0:
            return
        taken[term] = length


@compiled
def columns_of(starts: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """Return the columns that a model takes, in term order."""
    columns = np.empty(taken.sum(), np.int64)
    count = 0
    for term in range(len(taken)):
        for a in range(taken[term]):
            columns[count] = starts[term] + a
            count += 1
    return columns


@compiled
def _regress(gram: np.ndarray, columns: np.ndarray, target: int) -> np.ndarray:
    """Return [[-G⁻¹, weights], [weightsᵀ, residual sum of squares]] for G of `columns`, by the sweep operator."""
    size = len(columns) + 1
    table = np.empty((size, size))
    pivots = np.empty(size)
    for a in range(size):
        row = gram[columns[a] if a < size - 1 else target]
        for b in range(size - 1):
            table[a, b] = row[columns[b]]
        table[a, size - 1] = row[target]
    for k in range(size - 1):
        inverse = 1.0 / max(table[k, k], 1e-12)
        for a in range(size):
            pivots[a] = table[k, a]
        for a in range(size):
            for b in range(size):
                table[a, b] -= pivots[a] * inverse * pivots[b]
        for a in range(size):
            table[a, k] = table[k, a] = pivots[a] * inverse
        table[k, k] = -inverse
    return table


@compiled
def select_terms(
    gram: np.ndarray,
    target: int,
    n: int,
    starts: np.ndarray,
    least: np.ndarray,
    most: np.ndarray,
    costs: np.ndarray,
    signs: np.ndarray,
    max_terms: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Lower n log(residual variance) + Σ costs[term, length]. Return each term's length, and the columns' weights.

    Term t has the columns from starts[t] to starts[t + 1], and takes least[t] to most[t] of them. A term with a sign
    grows only where its next column would enter with that sign.
    """
    taken = least.copy()
    for _ in range(MAX_ROUNDS):
        _grow(gram, target, n, starts, taken, most, costs, signs, max_terms)
        grown = taken.sum()
        while True:
            table = _regress(gram, columns_of(starts, taken), target)
            term, length = _best_cut(table, n, taken, least, costs)
            if term < 0:
                break
            taken[term] = length
        if taken.sum() == grown:
            break
    return taken, table[-1, :-1].copy()
