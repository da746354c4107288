"""Columns with a constant sum: the shares of a whole, or the indicators of one category.

None of them is computed from the others, so all stay variables. Their sum ties them together whatever drives them
(Pearson 1897; Aitchison 1986), so a dependence between two of them is no link.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from permsvar.series.kinds import with_kinds
from permsvar.series.series import Series

#: A column with fewer steps of its last digit than this between its ends holds states or counts, and is not rounded.
FEWEST_LEVELS = 20
#: The share of a part's variance that the other parts may leave unexplained, through rounding and stray rows.
MOST_LEFT = 0.1
#: The share of the rows that may miss the sum, beside those with a filled value.
STRAY_ROWS = 0.01
#: A longer series is judged on this many evenly spread stretches, of this many rows each.
STRETCHES = 64
STRETCH_ROWS = 64


def resolution(values: np.ndarray) -> float:
    """Return the last digit's worth. The largest values set it, as a fixed number of digits may have been kept."""
    largest = np.abs(values).max()
    top = values[np.abs(values) >= 10 ** np.floor(np.log10(largest))][:200]
    for step in 10 ** (np.floor(np.log10(largest)) - np.arange(6)) if len(top) >= 8 else ():
        if np.abs(top / step - np.rint(top / step)).max() < 2e-7 * largest / step:
            return step if np.ptp(values) >= FEWEST_LEVELS * step else 0.0
    for step in 10.0 ** -np.arange(7):
        if np.abs(values[:200] / step - np.rint(values[:200] / step)).max() < 1e-4 and largest / step < 1e11:
            return step if np.ptp(values) >= FEWEST_LEVELS * step else 0.0
    return float(np.spacing(np.float32(largest))) if largest < 1e38 and (values == values.astype("f")).all() else 0.0


def complete_cases(sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return columns and the rows in which all are observed and vary: twice as many, at the patchiest ones' cost."""
    absent = ~np.isfinite(sample)
    columns, lacking = np.argsort(absent.sum(axis=0), kind="stable").tolist(), absent.sum(axis=1)
    while columns and np.count_nonzero(lacking == 0) < 2 * len(columns) + 20:
        if not (gaps := absent[:, columns.pop()]).any():
            return np.empty(0, int), sample[:0, :0]
        lacking -= gaps
    rows = sample[lacking == 0]
    varying = np.array([column for column in sorted(columns) if np.ptp(rows[:, column]) > 0], int)
    return varying, rows[:, varying]


def find_wholes(sample: np.ndarray, filled: np.ndarray | None = None) -> list[list[int]]:
    """Return each group of three or more non-negative columns whose sum is constant, but for rounding.

    `sample` is (row, column), and `filled` the share of each column's values that were not measured. Regressed on the
    columns before it, the last part of a whole has a coefficient of −1 on each other part.
    """
    lowest = np.fmin.reduce(sample, initial=np.inf)
    highest = np.fmax.reduce(sample, initial=-np.inf)
    is_switch = ((sample == lowest) | (sample == highest) | np.isnan(sample)).all(axis=0)
    candidates = np.flatnonzero(is_switch | (lowest >= 0))
    usable, rows = complete_cases(sample[:, candidates])
    if len(usable) < 3:
        return []
    columns = candidates[usable]
    rows = np.where(is_switch[columns], rows == highest[columns], rows)  # an indicator may have any two levels

    spread = np.ptp(rows, axis=0)
    centred = (rows - rows.mean(axis=0)) / spread
    deviations = centred.std(axis=0)
    correlations = centred.T @ centred / np.outer(deviations, deviations) / len(rows)
    scale = deviations * spread
    # With C = L Lᵀ, column k less its regression on the earlier ones has variance L_kk², and weights L_kk (L⁻¹)_k.
    factor = np.linalg.cholesky(correlations + 1e-8 * np.eye(len(columns)))
    explained = np.flatnonzero(np.diag(factor) ** 2 < MOST_LEFT)
    residual_weights = solve_triangular(factor.T, np.diag(np.diag(factor))[:, explained]).T

    wholes: list[list[int]] = []
    is_taken = np.zeros(len(columns), bool)
    for last, weights in zip(explained, residual_weights, strict=True):
        parts = np.flatnonzero(np.abs(weights * scale[last] - scale) < scale / 2)
        if len(parts) < 3 or is_taken[parts].any():
            continue
        stray = STRAY_ROWS + (0 if filled is None else filled[columns[parts]].sum())
        if _misses_the_sum(rows[:, parts]).mean() <= stray:
            is_taken[parts] = True
            wholes.append(columns[parts].tolist())
    return wholes


def _misses_the_sum(parts: np.ndarray) -> np.ndarray:
    """Say which rows' sums lie further from the median sum than rounding explains."""
    step = 1e-5 * np.ptp(parts, axis=0).max()
    for values in parts.T:
        levels = np.unique(values)
        if len(levels) >= FEWEST_LEVELS:
            step = max(step, resolution(values), np.diff(levels).min())
    sums = parts.sum(axis=1)
    return np.abs(sums - np.median(sums)) > parts.shape[1] * step / 2


def sample_rows(series: Series) -> np.ndarray:
    """Return a bounded (row, column) sample from all over the series."""
    if series.n_rows <= STRETCHES * STRETCH_ROWS:
        return series.read()
    starts = np.linspace(0, series.n_rows - STRETCH_ROWS, STRETCHES, dtype=int)
    return np.concatenate([series.read(start, start + STRETCH_ROWS) for start in starts])


def wholes_of(series: Series) -> tuple[tuple[str, ...], ...]:
    """Return the names of each whole's parts."""
    numeric = [index for index, name in enumerate(series.names) if series.kinds.get(name) != "category"]
    if len(numeric) < 3:
        return ()
    names = [series.names[index] for index in numeric]
    filled = np.array([series.filled.get(name, 0.0) for name in names])
    wholes = find_wholes(sample_rows(series)[:, numeric], filled)
    return tuple(tuple(names[part] for part in whole) for whole in wholes)


def with_shares(series: Series, wholes: tuple[tuple[str, ...], ...]) -> Series:
    """Return the series with its kinds settled, and the kind "share" for each part of a whole that is no switch."""
    series = with_kinds(series)
    shares = {name: "share" for whole in wholes for name in whole if series.kinds[name] not in ("switch", "share")}
    return replace(series, kinds={**series.kinds, **shares}) if shares else series
