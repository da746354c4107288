"""Compiled Sinkhorn iterations for the CPU, in scaling-vector form.

After l iterations the matrix is diag(u[l]) K diag(v[l + 1]). K has a 1 in every row and column, and a normalisation
scales an entry by at most d, so float64 holds u and v at any temperature.
"""

import numpy as np

from permsvar.core.jit import compiled

#: The kernels are exact while 2 * iterations * log(d), the most that an entry's logarithm can grow, is below this.
MAX_LOG_GROWTH = 350.0
#: Smaller results become zero: products of them would be denormal in float32, and slow every later matrix product.
TINY = 1e-15


@compiled
def _exp(x: float) -> float:
    return 0.0 if x < -MAX_LOG_GROWTH - 50.0 else np.exp(x)


@compiled
def forward(scores: np.ndarray, iterations: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the normalised matrix, and the K, u and v that `backward` needs."""
    d = len(scores)
    kernel = np.empty((d, d))
    peaks = np.full(d, -np.inf)
    for i in range(d):
        top = np.float64(scores[i].max())
        for j in range(d):
            kernel[i, j] = scores[i, j] - top
            peaks[j] = max(peaks[j], kernel[i, j])
    u = np.empty((iterations, d))
    v = np.empty((iterations + 1, d))
    for i in range(d):
        v[0, i] = _exp(peaks[i])
        for j in range(d):
            kernel[i, j] = _exp(kernel[i, j] - peaks[j])
    for step in range(iterations):
        columns = np.zeros(d)
        for i in range(d):  # both half-steps in one pass over K
            total = 0.0
            for j in range(d):
                total += kernel[i, j] * v[step, j]
            u[step, i] = factor = 1.0 / total
            for j in range(d):
                columns[j] += kernel[i, j] * factor
        for j in range(d):
            v[step + 1, j] = 1.0 / columns[j]
    soft = np.empty_like(scores)
    for i in range(d):
        for j in range(d):
            value = u[iterations - 1, i] * kernel[i, j] * v[iterations, j]
            soft[i, j] = 0.0 if value < TINY else value
    return soft, kernel, u, v


@compiled
def backward(gradient: np.ndarray, kernel: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Return the gradient for the scores.

    In the log domain, a column normalisation with result P takes a gradient Y to Y - P diag(column sums of Y), and
    a row normalisation likewise. Only those sums are carried back; the terms are subtracted at the end.
    """
    iterations, d = u.shape
    rows = np.zeros(d)
    columns = np.zeros(d)
    for i in range(d):
        total = 0.0
        for j in range(d):
            value = gradient[i, j] * u[iterations - 1, i] * kernel[i, j] * v[iterations, j]
            total += value
            columns[j] += value
        rows[i] = total
    left = np.empty((iterations, d))
    right = np.empty((iterations, d))
    for step in range(iterations - 1, -1, -1):
        for j in range(d):
            right[step, j] = v[step + 1, j] * columns[j]
            columns[j] = 0.0
        for i in range(d):
            total = 0.0
            for j in range(d):
                total += kernel[i, j] * right[step, j]
            left[step, i] = factor = u[step, i] * (rows[i] - u[step, i] * total)
            rows[i] = 0.0
            for j in range(d):
                columns[j] -= kernel[i, j] * factor
        for j in range(d):
            columns[j] *= v[step, j]
    result = np.empty_like(gradient)
    row = np.empty(d)
    for i in range(d):
        for j in range(d):
            row[j] = gradient[i, j] * u[iterations - 1, i] * v[iterations, j]
        for step in range(iterations):
            by_column = u[step, i]
            by_row = left[step, i]
            for j in range(d):
                row[j] -= by_column * right[step, j] + by_row * v[step, j]
        for j in range(d):
            value = row[j] * kernel[i, j]
            result[i, j] = 0.0 if abs(value) < TINY * TINY else value
    return result
