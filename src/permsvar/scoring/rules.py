"""Constraints and columns as the regression kernels read them."""

from typing import NamedTuple

import numpy as np

from permsvar.problem.constraints import Constraints
from permsvar.scoring.stepwise import BARRED, FORCED, FREE


class Rules(NamedTuple):
    """Constraints as the kernels read them, indexed (effect, column). Column lag * d + i is variable i at that lag."""

    role: np.ndarray
    sign: np.ndarray

    @classmethod
    def of(cls, constraints: Constraints) -> "Rules":
        role = np.full(constraints.allowed.shape, BARRED, np.int8)
        role[constraints.allowed] = FREE
        role[constraints.required] = FORCED
        return cls(flatten(role), flatten(constraints.sign.astype(np.int8)))


def flatten(array: np.ndarray) -> np.ndarray:
    """Turn (lag, effect, cause) into (effect, column)."""
    return np.ascontiguousarray(array.transpose(1, 0, 2)).reshape(array.shape[1], -1)


def unflatten(array: np.ndarray) -> np.ndarray:
    """Turn (effect, column) into (lag, effect, cause)."""
    return array.reshape(len(array), -1, len(array)).transpose(1, 0, 2)


def partners(columns: np.ndarray, n_vars: int) -> np.ndarray:
    """Return, for sorted columns, the position of the same variable one lag earlier, or the column's own."""
    found = np.minimum(np.searchsorted(columns, columns + n_vars), len(columns) - 1)
    return np.where(columns[found] == columns + n_vars, found, np.arange(len(columns)))
