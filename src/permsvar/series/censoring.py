"""Censored cells, such as <9.5: values that are only known to lie beyond a limit.

Such a cell is read as a number just beyond its limit, by 4 parts in 10⁹ at most, whose last bits say on which side. So
it needs no second table to follow it while rows are sorted, joined, widened and cached.
"""

import numpy as np

from permsvar.series.series import Origin

_SPAN = 1 << 24
#: Any two patterns of 24 bits do, if no round number or simple fraction ends in them.
_MARKS = {Origin.BELOW_LIMIT: 0xB3C71D, Origin.ABOVE_LIMIT: 0x6E29D3}


def censor(limits: np.ndarray, side: Origin) -> np.ndarray:
    """Return the nearest number on that side of each limit that ends in the side's mark."""
    bits = np.abs(limits, dtype=np.float64).view(np.int64)
    marked = bits + (_MARKS[side] - bits) % _SPAN
    signs = np.where(limits == 0, -1.0 if side == Origin.BELOW_LIMIT else 1.0, np.sign(limits))
    is_towards_zero = (signs > 0) == (side == Origin.BELOW_LIMIT)
    return signs * (marked - _SPAN * is_towards_zero).view(np.float64)


def censored_sides(values: np.ndarray) -> np.ndarray:
    """Return the `Origin` of each value that `censor` made, and 0 for any other."""
    endings = values.astype(np.float64, copy=False).view(np.int64) & (_SPAN - 1)
    sides = np.zeros(values.shape, np.int8)
    for side, mark in _MARKS.items():
        sides[endings == mark] = side
    return sides
