"""Whether differencing loses a cointegrating relation: a combination of wandering levels that does not wander.

Johansen's (1991) trace test of rank 0 is applied to the error-correction form

    Δxₜ = Π (xₜ₋₁, t) + c + Σₖ Γₖ Δxₜ₋ₖ + eₜ

Its statistic is −n Σ log(1 − ρ²), over the canonical correlations ρ between Δxₜ and (xₜ₋₁, t), given the other terms.
A VAR in differences sets Π to zero.
"""

from itertools import combinations

import numpy as np
from scipy.special import gammaincc

from permsvar.core.words import listing
from permsvar.series.scale import Scale
from permsvar.series.series import Series
from permsvar.series.windows import stretches, window_starts

ALPHA = 0.01
#: A variable that rejects a unit root at this level is left out, as it would pass for a relation by itself.
STATIONARY_ALPHA = 0.05
LAGGED_CHANGES = 2
#: The test reads the last rows of the first variables, and takes all together only if they are few.
MAX_ROWS, MAX_VARIABLES, MAX_JOINTLY = 5000, 30, 8
MIN_WINDOWS = 50


def cointegration_notes(original: Series, scale: Scale) -> tuple[str, ...]:
    """Return a note if differenced variables are cointegrated. `original` is in the data's units."""
    columns = np.flatnonzero(np.broadcast_to(scale.is_differenced, original.n_vars))[:MAX_VARIABLES]
    if len(columns) < 2:
        return ()
    first = max(original.n_rows - MAX_ROWS, 0)
    levels = scale.forward(original.read(first))[:, columns]
    usable = np.append(np.zeros(first, bool), ~np.isnan(levels).any(axis=1))
    ends = window_starts(stretches(original, LAGGED_CHANGES + 1, usable), LAGGED_CHANGES + 1) + LAGGED_CHANGES + 1
    if len(ends) < MIN_WINDOWS:
        return ()
    ends -= first

    wandering = [v for v in range(len(columns)) if trace_test(levels[:, [v]], ends) > STATIONARY_ALPHA]
    pairs = list(combinations(wandering, 2))
    groups = [pair for pair in pairs if trace_test(levels[:, pair], ends) < ALPHA / len(pairs)]
    if not groups and 2 < len(wandering) <= MAX_JOINTLY and trace_test(levels[:, wandering], ends) < ALPHA:
        groups = [tuple(wandering)]  # type: ignore[list-item]
    if not groups:
        return ()
    names = listing((original.names[columns[v]] for v in sorted({v for group in groups for v in group})), 8)
    return (
        f"The levels of {names} wander together (they are cointegrated, by Johansen's test). Differencing loses what "
        "pulls them back to each other, so it can miss links, and its long forecasts drift apart: fit their levels.",
    )


def trace_test(levels: np.ndarray, ends: np.ndarray) -> float:
    """Return the p-value of no cointegration among the (row, variable) `levels`, on the windows that end at `ends`.

    The statistic has Reinsel and Ahn's (1992) correction for small samples. Its distribution is the gamma with
    the asymptotic mean and variance, after Doornik (1998).
    """
    p = levels.shape[1]
    changes = np.diff(levels, axis=0, prepend=np.nan)
    others = np.column_stack([np.ones(len(ends)), *(changes[ends - lag] for lag in range(1, LAGGED_CHANGES + 1))])

    def basis_given_others(values: np.ndarray) -> np.ndarray:
        joined = np.column_stack([others, values])
        return np.linalg.qr(joined)[0][:, others.shape[1] :]

    present = basis_given_others(changes[ends])
    past = basis_given_others(np.column_stack([levels[ends - 1], ends]))
    correlations = np.linalg.svd(present.T @ past, compute_uv=False).clip(max=1 - 1e-12)
    statistic = -(len(ends) - p * (LAGGED_CHANGES + 1)) * np.log1p(-(correlations**2)).sum()

    mean = 2 * p**2 + 4.05 * p + 0.5 - 0.23 * (p == 1)
    variance = 3 * p**2 + 5.7 * p + 3.2 - 1.3 * (p == 1)
    return float(gammaincc(mean**2 / variance, statistic * mean / variance))
