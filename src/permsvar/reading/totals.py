"""Columns that are computed from others: a total, a weighted sum, or a copy in another unit, perhaps rounded.

Such a column differs from a linear function of the others by no more than rounding explains, in every row. A real
effect, however strong, leaves noise beyond that. The parts of a whole are not computed from each other, and stay.
"""

import re
from dataclasses import dataclass

import numpy as np

from permsvar.reading.rows import chunks, pick_columns
from permsvar.reading.tables.naming import plain
from permsvar.series.series import Rows
from permsvar.series.wholes import complete_cases, find_wholes, resolution

#: The share of a computed column's variance that its rounding may be.
MOST_UNEXPLAINED = 0.01
#: By how much the errors may exceed those of rounding, as the weights are estimates.
SLACK = 1.5
_COMPUTED = re.compile(
    r"\b(total|tot|sum|summe|gesamt|all|net|balance|diff|difference|delta|mean|average|avg"
    r"|spread|gap|margin|premium|excess|surplus|deficit|profit|range|error|residual|minus|plus)\b"
)


@dataclass(frozen=True, eq=False)
class _Identity:
    """Σ weights × (the columns - their means) is 0, but for errors of up to `bound`."""

    columns: np.ndarray
    weights: np.ndarray
    bound: float


def _confirm(scaled: np.ndarray, steps: np.ndarray, columns: np.ndarray) -> _Identity | None:
    """Fit the last of the columns by the rest, and see if rounding explains what is left."""
    fitted = np.linalg.lstsq(scaled[:, columns[:-1]], scaled[:, columns[-1]])[0]
    weights = np.append(-fitted, 1) / max(np.abs(fitted).max(), 1)
    errors, widths = scaled[:, columns] @ weights, np.abs(weights) * steps[columns]
    bound = SLACK * widths.sum() / 2
    explained = errors.var() <= min(SLACK * np.sum(widths**2) / 12, MOST_UNEXPLAINED)
    return _Identity(columns, weights, bound) if explained and np.abs(errors).max() <= bound else None


def _is_overdetermined(identity: _Identity, rows: np.ndarray, scale: np.ndarray) -> bool:
    """Any k points fit k weights, so ask for twice as many different rows. A plain sum has no weights to fit."""
    sizes = np.abs(identity.weights) / scale[identity.columns]
    is_plain_sum = np.ptp(sizes) < 1e-3 * sizes.max()
    return is_plain_sum or len(np.unique(rows[:, identity.columns], axis=0)) >= 2 * len(sizes)


def _computed_one(identity: _Identity, names: list[str], steps: np.ndarray, rows: np.ndarray) -> int:
    """Choose the column that was computed from the identity's others."""
    columns, weights = identity.columns.tolist(), identity.weights
    words = [plain(names[column]) for column in columns]
    if len(columns) == 2:  # flow_F beside flow; else one that is clearly coarser, or the later
        longer = words[0].startswith(f"{words[1]} ")
        return columns[0] if longer or steps[columns[0]] > 3 * steps[columns[1]] > 1e-4 else columns[1]
    if len(named := [column for column, name in zip(columns, words, strict=True) if _COMPUTED.search(name)]) == 1:
        return named[0]
    if (weights[:-1] < 0).all():  # a sum, after its terms
        return columns[-1]
    is_signed = rows[:, columns].min(axis=0) < 0
    if len(columns) == 3 and is_signed.sum() == 1:  # a difference of two quantities that are never negative
        return columns[int(is_signed.argmax())]
    # Without the column of most weight, the others are the least dependent.
    return columns[int(np.argmax(np.abs(weights)))]


def find_totals(values: Rows, sample: np.ndarray, names: list[str]) -> dict[int, list[int]]:
    """Map each computed column to those that it is computed from. Only columns that agree in `sample` are read."""
    # Without one part of each whole, the others are free.
    searched = np.setdiff1d(np.arange(len(names)), [whole[-1] for whole in find_wholes(sample)])
    usable, rows = complete_cases(sample[:, searched])
    usable = searched[usable]
    if len(usable) < 2:
        return {}
    spread, center, names = np.ptp(rows, axis=0), rows.mean(axis=0), [names[column] for column in usable]
    scaled = (rows - center) / spread
    scale = scaled.std(axis=0) * spread
    scaled *= spread / scale
    steps = np.maximum([resolution(column) for column in rows.T] / scale, 2e-6)
    correlations = scaled.T @ scaled / len(rows)

    def holds_throughout(identity: _Identity) -> bool:
        own, parts = identity.columns, chunks(pick_columns(values, usable[identity.columns]))
        errors = ((part - center[own]) / scale[own] @ identity.weights for _, part in parts)
        return not any((np.abs(part) > identity.bound).any() for part in errors)

    # Row k of `whitening` gives what the columns before k leave of column k, scaled to a variance of 1.
    whitening, found, k = np.zeros_like(correlations), dict[int, list[int]](), 0
    while k < len(usable):
        shares = whitening[:k, :k] @ correlations[k, :k]
        weights, left = np.append(-shares @ whitening[:k, :k], 1), max(1 - shares @ shares, 1e-14)
        if k not in found and left <= 2 * SLACK * np.sum((weights * steps[: k + 1]) ** 2) / 12:
            errors = np.sqrt(left / len(rows) * np.square(whitening[:k, :k]).sum(axis=0))
            needed = np.flatnonzero(np.abs(weights[:k]) > np.maximum(6 * errors, 1e-6))
            identity = _confirm(scaled, steps, np.append(needed, k)) if len(needed) else None
            if identity and _is_overdetermined(identity, rows, scale) and holds_throughout(identity):
                k = _computed_one(identity, names, steps, rows)
                found[k] = [column for column in identity.columns.tolist() if column != k]
        whitening[k, : k + 1] = 0 if k in found else weights / np.sqrt(left)
        k += 1
    return {int(usable[column]): usable[parts].tolist() for column, parts in sorted(found.items())}
