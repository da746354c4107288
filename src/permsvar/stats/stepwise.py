"""Forward-backward choice of one variable's parents from a covariance matrix (Efroymson 1960).

    score = n · log(residual variance) + penalty · parents + Σ over causes with a parent of link_cost

Adding or dropping a parent updates the regression of every candidate on the parents in O(parents × candidates), as
the sweep operator does. Each candidate's gain is then one division.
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
    row = coef[size]
    m = len(cov)
    for i in range(m):
        row[i] = cov[new, i]
    for s in range(size):
        weight = coef[s, new]
        source = cov[parents[s]]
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
        weight = coef[s, new]
        other = coef[s]
        for i in range(m):
            other[i] -= weight * row[i]
    parents[size] = new


@compiled
def _drop(slot: int, parents: np.ndarray, size: int, coef: np.ndarray, inverse: np.ndarray) -> None:
    """Remove the parent in `slot`; the last one takes its place."""
    row = coef[slot]
    last = size - 1
    for s in range(size):
        if s != slot:
            weight = inverse[s, slot] / inverse[slot, slot]
            other = coef[s]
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
    residual: np.ndarray,
    target: int,
    open_: np.ndarray,
    sign: np.ndarray,
    partner: np.ndarray,
    price: np.ndarray,
    edge_price: float,
) -> tuple[int, int]:
    """Return the one or two candidates that lower the score most, -1 for none.

    A price is exp(cost / n): the factor by which the residual variance must fall. The difference of a persistent cause
    shows in neither of its two lags alone, so a candidate is also tried with its partner, one lag earlier.
    """
    current = max(residual[VARIANCE, target], TINY)
    best = current
    first = second = -1
    for i in range(len(open_)):
        variance = residual[VARIANCE, i]
        covariance = residual[WITH_TARGET, i]
        if not open_[i] or variance < TINY:
            continue
        remaining = current - covariance * covariance / variance
        value = max(remaining, TINY) * price[i]
        if value < best and sign[i] * covariance >= 0:
            best = value
            first = i
            second = -1
        j = partner[i]
        if j == i or not open_[j]:
            continue
        slope = residual[WITH_PARTNER, i] / variance
        partner_variance = residual[VARIANCE, j] - slope * slope * variance
        partner_covariance = residual[WITH_TARGET, j] - slope * covariance
        if partner_variance < TINY:
            continue
        remaining -= partner_covariance * partner_covariance / partner_variance
        value = max(remaining, TINY) * price[i] * edge_price
        if value < best and sign[j] * partner_covariance >= 0:
            weight = covariance / variance - slope * partner_covariance / partner_variance
            if sign[i] * weight >= 0:
                best = value
                first = i
                second = j
    return first, second


@compiled
def _reprice(
    changed: int, parents: np.ndarray, cause: np.ndarray, first_price: np.ndarray, edge_price: float, price: np.ndarray
) -> None:
    """Update the prices of the lags of one cause. The link's cost falls on a lag that is, or would be, its only one."""
    members = 0
    member = -1
    for parent in parents:
        if cause[parent] == changed:
            members += 1
            member = parent
    for i in range(len(cause)):
        if cause[i] == changed:
            is_only = members == 0 or (members == 1 and i == member)
            price[i] = first_price[i] if is_only else edge_price


@compiled
def choose_parents(
    cov: np.ndarray, target: int, role: np.ndarray, sign: np.ndarray, partner: np.ndarray, n: float, penalty: float
) -> tuple[float, np.ndarray, np.ndarray]:
    """Do as `choose_with_link_costs`, where links cost nothing beyond their edges."""
    return choose_with_link_costs(cov, target, role, sign, partner, n, penalty, np.empty(0, np.int64), np.empty(0))


@compiled
def choose_with_link_costs(
    cov: np.ndarray,
    target: int,
    role: np.ndarray,
    sign: np.ndarray,
    partner: np.ndarray,
    n: float,
    penalty: float,
    cause: np.ndarray,
    link_cost: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the lowest score found, the parents that give it, and their weights.

    `role` and `sign` (of the weight; 0 for any) constrain each candidate. `partner[i]` is i itself where there is none.
    The candidates of one `cause` pay their `link_cost` once between them. Both arrays may be empty.
    """
    m = len(cov)
    open_ = np.zeros(m, np.bool_)
    forced = np.empty(m, np.int64)
    residual = np.empty((3, m))
    pending = 0
    for i in range(m):
        residual[VARIANCE, i] = cov[i, i]
        residual[WITH_TARGET, i] = cov[target, i]
        residual[WITH_PARTNER, i] = cov[i, partner[i]]
        open_[i] = role[i] == FREE and i != target
        if role[i] == FORCED:
            forced[pending] = i
            pending += 1
    edge_price = np.exp(penalty / n)
    first_price = np.full(m, edge_price)
    for i in range(len(link_cost)):
        first_price[i] = np.exp((penalty + link_cost[i]) / n)
    price = first_price.copy()

    limit = min(m, pending + min(MAX_PARENTS, max(int(n) // 4, 1)))
    parents = np.empty(limit + 1, np.int64)
    coef = np.empty((limit + 1, m))
    inverse = np.empty((limit + 1, limit + 1))
    size = 0
    queued = -1
    for _ in range(8 * limit + 8):
        new = slot = -1
        if pending:
            pending -= 1
            new = forced[pending]
        elif queued >= 0:
            new = queued
            queued = -1
        else:
            current = residual[VARIANCE, target]
            least = 0.0
            for s in range(size):
                parent = parents[s]
                if role[parent] == FREE:
                    rise = coef[s, target] ** 2 / inverse[s, s]
                    if sign[parent] * coef[s, target] < 0:
                        rise = -rise
                    excess = rise - (max(current, TINY) * price[parent] - current)
                    if excess < least:
                        least = excess
                        slot = s
            if slot < 0 and size < limit:
                new, queued = _best_addition(residual, target, open_, sign, partner, price, edge_price)
            if slot < 0 and new < 0:
                break
        changed = parents[slot] if slot >= 0 else new
        if slot >= 0:
            # One that turned to the wrong sign stays out, or it could come and go for ever.
            open_[changed] = sign[changed] * coef[slot, target] >= 0
            _shift(residual, coef[slot], 1.0 / inverse[slot, slot], target, partner)
            _drop(slot, parents, size, coef, inverse)
            size -= 1
        elif residual[VARIANCE, new] >= TINY:
            variance = residual[VARIANCE, new]
            _add(new, cov, parents, size, coef, inverse, variance)
            _shift(residual, coef[size], -variance, target, partner)
            open_[new] = False
            size += 1
        if len(cause):
            _reprice(cause[changed], parents[:size], cause, first_price, edge_price, price)

    score = n * np.log(max(residual[VARIANCE, target], TINY)) + penalty * size
    for s in range(size if len(cause) else 0):
        if not (cause[parents[:s]] == cause[parents[s]]).any():
            score += link_cost[parents[s]]
    return score, parents[:size], coef[:size, target].copy()
