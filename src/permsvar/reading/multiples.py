"""Columns that are an exact multiple of another, plus perhaps a constant: the same quantity in other units."""

import numpy as np

from permsvar.reading.rows import chunks, pick_columns
from permsvar.series.series import Rows

#: 1 - r² below which two columns are the same: they then differ by a millionth of their spread, as rounding does.
TOLERANCE = 1e-12
#: Any two columns agree on two rows, and by chance on a few.
FEWEST_ROWS = 6
BLOCK = 512


def _pair_sums(left: np.ndarray, right: np.ndarray) -> list[np.ndarray]:
    """Return n, Σx, Σy, Σx², Σy² and Σxy for each pair of columns, over the rows in which both are observed."""
    has_x, has_y = np.isfinite(left), np.isfinite(right)
    if has_x.all() and has_y.all():
        x, y = left.T[:, None], right.T[None]
        return [np.array(len(left)), x.sum(2), y.sum(2), (x * x).sum(2), (y * y).sum(2), left.T @ right]
    x, y, in_x, in_y = np.where(has_x, left, 0).T, np.where(has_y, right, 0), has_x.T * 1.0, has_y * 1.0
    return [in_x @ in_y, x @ in_y, in_x @ y, (x * x) @ in_y, in_x @ (y * y), x @ y]


def _unexplained(sums: list[np.ndarray]) -> np.ndarray:
    """Return 1 - r², and NaN where the rows cannot tell: too few, or a column is constant on them."""
    n, x, y, xx, yy, xy = sums
    with np.errstate(divide="ignore", invalid="ignore"):
        var_x, var_y = xx - x * x / n, yy - y * y / n
        telling = (n >= FEWEST_ROWS) & (var_x > 1e-9 * xx) & (var_y > 1e-9 * yy)
        return np.where(telling, 1 - (xy - x * y / n) ** 2 / (var_x * var_y), np.nan)


def _suspects(sample: np.ndarray) -> np.ndarray:
    """Return the columns that the sample does not clear."""
    finite = np.isfinite(sample)
    flat = sample.min(axis=0, where=finite, initial=np.inf) >= sample.max(axis=0, where=finite, initial=-np.inf)
    suspect = flat | (finite.sum(axis=0) < FEWEST_ROWS)
    order, reach = np.arange(sample.shape[1]), sample.shape[1]
    if finite.all():  # multiples then make the same angle with any direction, so only neighbours need comparing
        direction = np.random.default_rng(0).normal(size=len(sample))
        order, reach = np.argsort(np.abs(direction @ sample) / (np.linalg.norm(sample, axis=0) + flat)), 2 * BLOCK
    for start in range(0, sample.shape[1], BLOCK):
        block, later = order[start : start + BLOCK], order[start : start + reach]
        first, second = np.nonzero(np.triu(_unexplained(_pair_sums(sample[:, block], sample[:, later])) < 1e-8, 1))
        suspect[block[first]] = suspect[later[second]] = True
    return np.flatnonzero(suspect)


def find_multiples(values: Rows, sample: np.ndarray, low: np.ndarray, spread: np.ndarray) -> dict[int, int]:
    """Map each column that repeats an earlier one to that one. Only columns alike in `sample` are read in full."""
    finite = np.isfinite(sample)
    center = low + np.sum(sample - low, axis=0, where=finite) / np.maximum(finite.sum(axis=0), 1)
    suspects = _suspects((sample - center) / spread)
    if len(suspects) < 2:
        return {}
    sums = [np.zeros((len(suspects), len(suspects))) for _ in range(6)]
    for _, rows in chunks(pick_columns(values, suspects)):
        scaled = (rows - center[suspects]) / spread[suspects]
        for total, part in zip(sums, _pair_sums(scaled, scaled), strict=True):
            total += part
    observed = sums[0].diagonal()
    same = (_unexplained(sums) < TOLERANCE) & (2 * sums[0] >= np.minimum.outer(observed, observed))
    copies: dict[int, int] = {}
    for first, second in suspects[np.argwhere(np.triu(same, 1))].tolist():
        if first not in copies:
            copies.setdefault(second, first)
    return copies
