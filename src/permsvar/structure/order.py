"""Search over causal orders: move one variable at a time to its best position, and restart from perturbations.

A variable's score depends only on which of its same-step candidates precede it, so scores are remembered by that set
and a move looks at the variable's candidates alone, not at all d positions.
"""

import numpy as np

from permsvar.core.jit import compiled
from permsvar.stats.stepwise import BARRED, FORCED, choose_with_link_costs
from permsvar.structure.candidates import Space

#: The cost of an order that puts a required same-step cause after its effect.
VIOLATION = 1e9
#: Scores closer than this share of the penalty are equal.
TIE = 1e-4

Memo = tuple[np.ndarray, np.ndarray]


@compiled
def fit_variable(space: Space, v: int, position: np.ndarray) -> tuple[float, np.ndarray]:
    """Return v's score and its parents, as places in its candidate list, given each variable's position."""
    first = space.start[v]
    last = space.start[v + 1]
    m = last - first
    extra = 0.0
    role = space.role[first:last].copy()
    for i in range(m):
        column = space.column[first + i]
        if column < len(position) and position[column] >= position[v]:
            extra += VIOLATION if role[i] == FORCED else 0.0
            role[i] = BARRED
    cov = space.cov[space.cov_start[v] : space.cov_start[v + 1]].reshape(m, m)
    sign = space.sign[first:last]
    partner = space.partner[first:last]
    cause = space.cause[first:last]
    link_cost = space.link_cost[first:last]
    score, parents, _ = choose_with_link_costs(
        cov, m - 1, role, sign, partner, space.windows, space.penalty, cause, link_cost
    )
    return score + extra, parents


@compiled
def _neighbours(space: Space, v: int) -> np.ndarray:
    first = last = space.start[v]
    while last < space.start[v + 1] - 1 and space.column[last] < len(space.start) - 1:
        last += 1
    return space.column[first:last]


@compiled
def _score(space: Space, v: int, position: np.ndarray, memo: Memo) -> float:
    keys, scores = memo
    key = space.key[space.start[v + 1] - 1]
    for i, u in enumerate(_neighbours(space, v)):
        if position[u] < position[v]:
            key ^= space.key[space.start[v] + i]
    slot = key % len(keys)
    if keys[slot] != key:
        keys[slot] = key
        scores[slot] = fit_variable(space, v, position)[0]
    return scores[slot]


@compiled
def _sorted_neighbours(space: Space, v: int, position: np.ndarray) -> np.ndarray:
    result = _neighbours(space, v).copy()
    for i in range(1, len(result)):
        while i and position[result[i - 1]] > position[result[i]]:
            result[i - 1], result[i] = result[i], result[i - 1]
            i -= 1
    return result


@compiled
def _place(v: int, at: int, position: np.ndarray) -> None:
    """Move v to the odd position `at`, and make the positions 0, 2, 4, ... again."""
    old = position[v]
    for u in range(len(position)):
        position[u] += 2 * (int(at < position[u] < old) - int(old < position[u] < at))
    position[v] = at + 1 if at < old else at - 1


@compiled
def _draw(dice: np.ndarray, count: int) -> int:
    """Return one of range(count), and move on the state in `dice`. It is Park and Miller's generator."""
    dice[0] = dice[0] * 48271 % 2147483647
    return (dice[0] - 1) * count // 2147483646


@compiled
def _move(space: Space, v: int, position: np.ndarray, memo: Memo, dice: np.ndarray) -> float:
    """Move v to one of its best positions, at random, and return the change in score.

    Positions are even, so that v can be tried in the odd one after each neighbour.
    """
    neighbours = _sorted_neighbours(space, v, position)
    old = position[v]
    if not len(neighbours):
        return 0.0
    totals = np.empty(len(neighbours) + 1)
    others = 0.0
    current = 0
    position[v] = -1
    totals[0] = _score(space, v, position, memo)
    for i, u in enumerate(neighbours):
        others -= _score(space, u, position, memo)
        position[v] = position[u] + 1
        others += _score(space, u, position, memo)
        totals[i + 1] = others + _score(space, v, position, memo)
        current += position[u] < old
    position[v] = old
    bar = totals.min() + TIE * space.penalty
    best = current
    equal = 0
    for slot in range(len(totals)):
        if totals[slot] <= bar:
            equal += 1
            best = best if _draw(dice, equal) else slot
    low = position[neighbours[best - 1]] if best else -2
    high = position[neighbours[best]] if best < len(neighbours) else 2 * len(position)
    _place(v, low + 1 + 2 * _draw(dice, (high - low) // 2), position)
    return totals[best] - totals[current]


@compiled
def improve(
    space: Space, position: np.ndarray, memo: Memo, sequence: np.ndarray, seed: int, kicks: int, patience: int
) -> float:
    """Move `kicks` variables at random, descend until `patience` sweeps in a row gain nothing, and return the score.

    The order drifts among equal scores, which is how it leaves a plateau. A sweep visits the variables in `sequence`.
    """
    d = len(position)
    idle = 0
    dice = np.full(1, 1 + seed % 2147483646)
    for _ in range(kicks):
        _place(sequence[_draw(dice, d)], 2 * _draw(dice, d + 1) - 1, position)
    for _ in range(100):
        change = 0.0
        for v in sequence:
            change += _move(space, v, position, memo, dice)
        idle = idle + 1 if change > -TIE * space.penalty else 0
        if idle >= patience:
            break
    total = 0.0
    for v in range(d):
        total += _score(space, v, position, memo)
    return total


def new_memo(space: Space) -> Memo:
    """Return an empty table of scores. It belongs to one space and one thread."""
    size = 64 * len(space.column) + 1
    return np.zeros(size, np.int64), np.empty(size)


def positions(order: np.ndarray) -> np.ndarray:
    """Return each variable's position in `order`, doubled as the kernels want it."""
    return 2 * np.argsort(order).astype(np.int64)
