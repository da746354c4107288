"""Constraints and columns as the regression kernels read them."""

from typing import NamedTuple

import numpy as np

from permsvar.core.pairs import PairArray


class ParentConstraints(NamedTuple):
    """Constraints as the kernels read them, indexed (effect, column). Column lag * d + i is variable i at that lag."""

    role: np.ndarray
    sign: np.ndarray


def flatten(array: np.ndarray) -> np.ndarray:
    """Turn (lag, effect, cause) into (effect, column)."""
    if isinstance(array, PairArray):
        return PairArray(array.pairs, array.values)
    return np.ascontiguousarray(array.transpose(1, 0, 2)).reshape(array.shape[1], -1)


def unflatten(array: np.ndarray) -> np.ndarray:
    """Turn (effect, column) into (lag, effect, cause)."""
    if isinstance(array, PairArray):
        return PairArray(array.pairs, array.values, is_stacked=True)
    return array.reshape(len(array), -1, len(array)).transpose(1, 0, 2)


def linked_pairs(parents: np.ndarray) -> np.ndarray:
    """Return the (effect, cause) pairs that an (effect, column) mask has at any lag."""
    return np.any(unflatten(parents), axis=0)


def partners(columns: np.ndarray, n_vars: int) -> np.ndarray:
    """Return, for sorted columns, the position of the same variable one lag earlier, or the column's own."""
    found = np.minimum(np.searchsorted(columns, columns + n_vars), len(columns) - 1)
    return np.where(columns[found] == columns + n_vars, found, np.arange(len(columns)))
