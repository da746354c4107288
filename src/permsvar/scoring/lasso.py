"""The elastic net on a covariance matrix, by coordinate descent."""

import numpy as np

from permsvar.core.jit import compiled


@compiled
def _update(cov: np.ndarray, i: int, weights: np.ndarray, slope: np.ndarray, sign: int, l1: float, l2: float) -> float:
    pull = slope[i] + cov[i, i] * weights[i]
    new = 0.0 if sign * pull < 0 else np.sign(pull) * max(abs(pull) - l1, 0.0) / (cov[i, i] + l2)
    change, weights[i] = new - weights[i], new
    return change


@compiled
def elastic_net(cov: np.ndarray, target: int, usable: np.ndarray, sign: np.ndarray, l1: float, l2: float) -> np.ndarray:
    """Minimise half the residual variance + l1·|w|₁ + l2·|w|²/2 over the `usable` columns, each of its `sign`.

    Descent runs on a working set, which takes in the columns that most want to enter until none does.
    """
    weights, slope = np.zeros(len(cov)), cov[target].copy()
    for _ in range(50):
        working, size = np.empty(len(cov), np.int64), 0
        pull = np.zeros(len(cov))
        for i in range(len(cov)):
            if usable[i] and weights[i] == 0 and sign[i] * slope[i] >= 0:
                pull[i] = abs(slope[i]) - l1
        strongest = pull.max()
        if strongest < 1e-6:
            break
        for i in range(len(cov)):
            if weights[i] != 0 or pull[i] >= 0.5 * strongest:
                working[size] = i
                size += 1
        local = np.empty((size, size))
        local_weights, local_slope = np.empty(size), np.empty(size)
        for a in range(size):
            local_weights[a], local_slope[a] = weights[working[a]], slope[working[a]]
            for b in range(size):
                local[a, b] = cov[working[a], working[b]]
        for _ in range(2000):
            largest = 0.0
            for a in range(size):
                change = _update(local, a, local_weights, local_slope, sign[working[a]], l1, l2)
                if change != 0:
                    largest = max(largest, abs(change))
                    for b in range(size):
                        local_slope[b] -= change * local[a, b]
            if largest < 1e-7:
                break
        for a in range(size):
            change, row = local_weights[a] - weights[working[a]], cov[working[a]]
            weights[working[a]] = local_weights[a]
            if change != 0:
                for i in range(len(cov)):
                    slope[i] -= change * row[i]
    return weights
