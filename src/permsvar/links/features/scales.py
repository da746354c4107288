"""Statistics of slow movements and of levels. Instruments and clocks blur the single steps, and leave these be."""

import numpy as np

from permsvar.links.features.linear import mean_products, unit

#: Each band lies between the running means over two of these spans.
SPANS = (1, 3, 10, 40, 200)
KNOTS = 7


def _running_mean(sums: np.ndarray, span: int) -> np.ndarray:
    rows = np.arange(len(sums) - 1)
    first, last = np.maximum(rows - span // 2, 0), np.minimum(rows - span // 2 + span, len(rows))
    return ((sums[last] - sums[first]) / (last - first)[:, None]).astype(np.float32)


def directness(correlation: np.ndarray) -> np.ndarray:
    """By how much a pair is closer than by way of any third variable."""
    sizes = np.abs(correlation) * (1 - np.eye(len(correlation)))
    distance = -np.log(1.002 - np.minimum(sizes, 1.0) ** 2)
    return np.tanh(distance - np.minimum(distance[:, None], distance[None]).max(axis=2))


def bands(values: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return, from fast to slow, how each pair moves together and who leads, and each variable's power."""
    d, sums = values.shape[1], np.vstack([np.zeros(values.shape[1]), values.cumsum(axis=0, dtype=float)])
    means, pairs, powers = [_running_mean(sums, span) for span in SPANS], [], []
    for span, fast, slow in zip(SPANS, means, means[1:], strict=False):
        band, lag = unit(fast - slow), min(span, len(values) // 4)
        correlation, ahead = mean_products(band, band), mean_products(band, band, lag)
        precision = np.linalg.inv(correlation + (0.01 + 0.3 * d * span / len(band)) * np.eye(d))
        sizes = np.sqrt(precision.diagonal())
        pairs += [correlation, -precision / np.outer(sizes, sizes), directness(correlation)]
        pairs.append((ahead - ahead.T) * np.tanh(5 * correlation))
        powers.append(np.log((fast - slow).var(axis=0) + 1e-6) / 5)
    return pairs, powers


def curves(values: np.ndarray, ranks: np.ndarray) -> list[np.ndarray]:
    """What a curve of the cause's level explains of the effect beyond a line, and how uneven the rest is."""
    (n, d), x = values.shape, unit(values.clip(-6, 6))
    # Tents on a scale between the ranks and the values, so that both the bulk and the bursts have some.
    level = (x + ranks) / 2
    level = (level - level.min(axis=0)) / (np.ptp(level, axis=0) + 1e-9) * (KNOTS - 1)
    tents = np.maximum(1 - np.abs(level.T[:, None] - np.arange(KNOTS, dtype=np.float32)[:, None]), 0)
    counts, sums = tents.sum(axis=2, keepdims=True), (tents.reshape(-1, n) @ x).reshape(d, KNOTS, d)
    fitted = np.linalg.solve(tents @ tents.mT + 0.5 * np.eye(KNOTS), sums)
    explained, linear = ((fitted * sums).sum(axis=1) / n).T.clip(0, 0.999), np.square(x.T @ x / n).clip(0, 0.999)
    spreads, x_by_row = np.empty((d, KNOTS, d)), np.ascontiguousarray(x)
    for cause in range(d):
        rest = tents[cause].T @ fitted[cause].astype(np.float32)
        rest -= x_by_row
        spreads[cause] = tents[cause] @ np.abs(rest, out=rest)
    usual = spreads.sum(axis=1, keepdims=True) / n + 1e-6
    logs = np.log((spreads + 5 * usual) / (counts + 5) / usual)
    uneven, slope = (-(counts * logs).sum(axis=1) / n).T, (logs[:, -3:].mean(axis=1) - logs[:, :3].mean(axis=1)).T
    # The likelihood that the cause adds, if the rest has Laplace's shape and a size that follows the cause.
    gain = uneven - np.log(usual[:, 0].T / (np.abs(x).mean(axis=0)[:, None] + 1e-6))
    bend = np.log((1 - linear) / (1 - explained))
    return [explained, bend, uneven, slope / 3, np.tanh(gain), np.tanh(2 * (gain - gain.T))]
