"""Forward-backward choice of one variable's parents from a covariance matrix.

The score is n·log(residual variance) + penalty·parents. Adding or dropping a parent updates the regression of every
candidate on the parents in O(parents × candidates), after which each candidate's gain is one division.
"""

import numpy as np

from permsvar.core.jit import compiled

#: What a candidate may do.
BARRED, FREE, FORCED = 0, 1, 2
MAX_PARENTS = 64
#: A standardised variance below this is rounding error.
TINY = 1e-11

#: Rows of the `residual` array, which describes each candidate given the parents: its variance, its covariance with
#: the target, and its covariance with its partner.
VARIANCE, WITH_TARGET, WITH_PARTNER = 0, 1, 2


@compiled
def _shift(residual: np.ndarray, row: np.ndarray, factor: float, target: int, partner: np.ndarray) -> None:
    for i in range(len(row)):
        scaled = factor * row[i]
        residual[VARIANCE, i] += scaled * row[i]
        residual[WITH_TARGET, i] += scaled * row[target]
        residual[WITH_PARTNER, i] += scaled * row[partner[i]]


@compiled
def _add(
    new: int, cov: np.ndarray, parents: np.ndarray, size: int, coef: np.ndarray, inverse: np.ndarray, variance: float
) -> None:
    """Make `new` parent number `size`. coef[s, i] is the weight of parent s in the regression of candidate i."""
    row, m = coef[size], len(cov)
    for i in range(m):
        row[i] = cov[new, i]
    for s in range(size):
        weight, source = coef[s, new], cov[parents[s]]
        for i in range(m):
            row[i] -= weight * source[i]
    for i in range(m):
        row[i] /= variance
    for s in range(size):
        for t in range(size):
            inverse[s, t] += coef[s, new] * coef[t, new] / variance
        inverse[s, size] = inverse[size, s] = -coef[s, new] / variance
    inverse[size, size] = 1.0 / variance
    for s in range(size):
        weight, other = coef[s, new], coef[s]
        for i in range(m):
            other[i] -= weight * row[i]
    parents[size] = new


@compiled
def _drop(slot: int, parents: np.ndarray, size: int, coef: np.ndarray, inverse: np.ndarray) -> None:
    """Remove the parent in `slot`; the last one takes its place."""
    row, last = coef[slot], size - 1
    for s in range(size):
        if s != slot:
            weight, other = inverse[s, slot] / inverse[slot, slot], coef[s]
            for i in range(len(row)):
                other[i] -= weight * row[i]
            for t in range(size):
                inverse[s, t] -= weight * inverse[slot, t]
    for i in range(len(row)):
        row[i] = coef[last, i]
    for s in range(size):
        inverse[slot, s] = inverse[last, s]
    for s in range(size):
        inverse[s, slot] = inverse[s, last]
    parents[slot] = parents[last]


@compiled
def _best_addition(
    residual: np.ndarray, target: int, open_: np.ndarray, sign: np.ndarray, partner: np.ndarray, ratio: float
) -> tuple[int, int]:
    """Return the one or two candidates that lower the score most, -1 for none.

    A change between two steps of a persistent cause shows in neither step alone, so a candidate is also tried
    together with its partner, the same variable one lag earlier.
    """
    left = max(residual[VARIANCE, target], TINY)
    best, first, second = left, -1, -1
    for i in range(len(open_)):
        a, u = residual[VARIANCE, i], residual[WITH_TARGET, i]
        if not open_[i] or a < TINY:
            continue
        value = max(left - u * u / a, TINY) * ratio
        if value < best and sign[i] * u >= 0:
            best, first, second = value, i, -1
        j = partner[i]
        if j != i and open_[j]:
            slope = residual[WITH_PARTNER, i] / a
            b, v = residual[VARIANCE, j] - slope * slope * a, residual[WITH_TARGET, j] - slope * u
            if b >= TINY:
                value = max(left - u * u / a - v * v / b, TINY) * ratio * ratio
                if value < best and sign[j] * v >= 0 and sign[i] * (u / a - slope * v / b) >= 0:
                    best, first, second = value, i, j
    return first, second


@compiled
def choose_parents(
    cov: np.ndarray, target: int, role: np.ndarray, sign: np.ndarray, partner: np.ndarray, n: float, penalty: float
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the lowest score found, the parents that give it, and their weights.

    `role` and `sign` (of the weight; 0 for any) constrain each candidate. `partner[i]` is i itself where there is none.
    """
    m = len(cov)
    open_, forced = np.zeros(m, np.bool_), np.empty(m, np.int64)
    residual, pending = np.empty((3, m)), 0
    for i in range(m):
        residual[VARIANCE, i], residual[WITH_TARGET, i] = cov[i, i], cov[target, i]
        residual[WITH_PARTNER, i] = cov[i, partner[i]]
        open_[i] = role[i] == FREE and i != target
        if role[i] == FORCED:
            forced[pending] = i
            pending += 1
    limit = min(m, pending + min(MAX_PARENTS, max(int(n) // 4, 1)))
    parents, coef, inverse = np.empty(limit + 1, np.int64), np.empty((limit + 1, m)), np.empty((limit + 1, limit + 1))
    ratio, size, queued = np.exp(penalty / n), 0, -1
    for _ in range(8 * limit + 8):
        new, slot = -1, -1
        if pending:
            pending -= 1
            new = forced[pending]
        elif queued >= 0:
            new, queued = queued, -1
        else:
            left = residual[VARIANCE, target]
            least = max(left, TINY) * ratio - left
            for s in range(size):
                if role[parents[s]] == FREE:
                    loss = coef[s, target] ** 2 / inverse[s, s]
                    loss = -loss if sign[parents[s]] * coef[s, target] < 0 else loss
                    if loss < least:
                        least, slot = loss, s
            if slot < 0 and size < limit:
                new, queued = _best_addition(residual, target, open_, sign, partner, ratio)
            if slot < 0 and new < 0:
                break
        if slot >= 0:
            # One that turned to the wrong sign stays out, or it could come and go for ever.
            open_[parents[slot]] = least >= 0
            _shift(residual, coef[slot], 1.0 / inverse[slot, slot], target, partner)
            _drop(slot, parents, size, coef, inverse)
            size -= 1
        elif residual[VARIANCE, new] >= TINY:
            variance = residual[VARIANCE, new]
            _add(new, cov, parents, size, coef, inverse, variance)
            _shift(residual, coef[size], -variance, target, partner)
            open_[new] = False
            size += 1
    score = n * np.log(max(residual[VARIANCE, target], TINY)) + penalty * size
    return score, parents[:size], coef[:size, target].copy()
