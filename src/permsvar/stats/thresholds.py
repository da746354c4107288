"""How well a threshold on another variable foretells a state's switching.

Among the rows in which the state is off, let y say whether it goes on, and let z = 1{x(t − lag) > θ}. The threshold θ
that maximises the size of their correlation φ is the best split of a discrete-time hazard model (Tong's 1990 threshold
model, with the state as its regime). Going off has a threshold of its own, and the gap between the two is the
hysteresis. φ is ±1 if the state switches exactly when the threshold is crossed.
"""

from typing import NamedTuple

import numpy as np

#: The risk set is sampled, as in a nested case-control study: at most this many switches, the rows just before each,
#: and this many of the other rows.
MAX_CASES = 64
ROWS_BEFORE = 4
MAX_CONTROLS = 256


class Split(NamedTuple):
    """The best split on each (lag, cause)."""

    #: Positive if the switch comes above the threshold, and negative if below.
    correlation: np.ndarray
    threshold: np.ndarray
    n_switches: int


def best_splits(is_on: np.ndarray, values: np.ndarray, rows: np.ndarray, lags: np.ndarray) -> Split:
    """Return the thresholds on the (time, cause) `values` at which the state goes on within `rows`."""
    at_risk = rows[~is_on[rows - 1]]
    is_case = is_on[at_risk]
    n_switches = int(is_case.sum())
    if not 0 < n_switches < len(at_risk):
        nothing = np.zeros((len(lags), values.shape[1]))
        return Split(nothing, nothing, 0)

    kept, row_weights = _case_control_sample(is_case)
    candidates = values[at_risk[kept] - lags[:, None]].swapaxes(1, 2)  # (lag, cause, row)
    ascending = candidates.argsort(axis=-1)
    ordered = np.take_along_axis(candidates, ascending, axis=-1)
    rows_below = row_weights[ascending].cumsum(axis=-1)[..., :-1]
    cases_below = (row_weights * is_case[kept])[ascending].cumsum(axis=-1)[..., :-1]

    n = len(at_risk)
    covariance = rows_below * n_switches - cases_below * n
    variances = rows_below * (n - rows_below) * n_switches * (n - n_switches)
    can_split = ordered[..., 1:] > ordered[..., :-1]
    correlation = can_split * covariance / np.sqrt(variances)

    best = np.abs(correlation).argmax(axis=-1, keepdims=True)
    below = np.take_along_axis(ordered, best, axis=-1)
    above = np.take_along_axis(ordered, best + 1, axis=-1)
    return Split(np.take_along_axis(correlation, best, axis=-1)[..., 0], (below + above)[..., 0] / 2, n_switches)


def _case_control_sample(is_case: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the places to keep in the risk set, and the number of rows that each stands for."""
    cases = np.flatnonzero(is_case)
    places = np.arange(len(is_case))
    next_case = np.append(cases, len(is_case) + ROWS_BEFORE)[np.searchsorted(cases, places)]
    distance = np.minimum(next_case - places, ROWS_BEFORE + 1)

    kept = []
    row_weights = []
    for stratum in range(ROWS_BEFORE + 2):
        members = np.flatnonzero(distance == stratum)
        size = min(len(members), MAX_CONTROLS if stratum > ROWS_BEFORE else MAX_CASES)
        kept.append(members[np.linspace(0, len(members) - 1, size).round().astype(int)])
        row_weights.append(np.full(size, len(members) / max(size, 1)))
    return np.concatenate(kept), np.concatenate(row_weights)
