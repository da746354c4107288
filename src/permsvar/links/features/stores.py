"""Stores as effects: whether a variable's change is the sum of what flowed in and out.

    y(t) − y(t − h) = c + b · X(t) + b′ · Z(t) + e(t),    X(t) = Σ_{s=1…h} x(t − s + δ),    δ = 0 or 1

A sensor's noise enters the left side twice whatever h is, while the flows add up h times. So a balance that is lost in
the noise of one step shows over many. An inflow explains little without its outflow, so each cause x is judged beside
the partner z with which it explains most.
"""

import numpy as np

from permsvar.links.features.moments import Statistics, cross_moment, cumulative_sums
from permsvar.stats.standardise import standardise

#: The h that are tried.
SPANS = (4, 32)
#: It acts as a little measurement noise on each sum, so that two which repeat each other can be inverted.
RIDGE = 1e-5


def store_statistics(values: np.ndarray, ends: np.ndarray) -> tuple[Statistics, Statistics]:
    """Return the statistics of the pairs and of the effects, for each span."""
    sums = cumulative_sums(values)
    of_pairs = {}
    of_effects = {}
    for span in SPANS:
        is_unbroken = ends[span:] - ends[:-span] == span
        stops = ends[span:][is_unbroken][:: span // 4]
        marginal = partial = np.zeros((values.shape[1], values.shape[1]))
        unexplained = np.ones_like(marginal)
        if len(stops) > span:
            changes = standardise(values[stops].astype(float) - values[stops - span], axis=0)
            inflows = np.hstack([sums[stops + shift] - sums[stops + shift - span] for shift in (0, 1)])
            marginal, partial, unexplained = _best_balances(changes, standardise(inflows, axis=0))
        least = unexplained.min(axis=1, keepdims=True)
        of_pairs[f"balance_correlation.span_{span}"] = marginal
        of_pairs[f"balance_partial_correlation.span_{span}"] = partial
        of_pairs[f"balance_closeness_to_best.span_{span}"] = np.abs(partial) * least / unexplained
        of_effects[f"balance_log_unexplained.span_{span}"] = np.log(least[:, 0]) / 5
    return of_pairs, of_effects


def _best_balances(changes: np.ndarray, inflows: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return each (effect, cause) pair's correlation, and with its best δ and partner its partial one and 1 − R²."""
    d = changes.shape[1]
    variables = np.arange(2 * d) % d
    is_other = variables != np.arange(d)[:, None]
    with_change = cross_moment(changes, inflows) * is_other / (1 + RIDGE)
    between = cross_moment(inflows, inflows) / (1 + RIDGE)

    # Shape (effect, cause, partner). The last line is the recursion for a partial correlation.
    of_cause = with_change[:, :, None]
    of_partner = with_change[:, None, :]
    left_by_partner = 1 - of_partner**2
    partial = (of_cause - between * of_partner) / np.sqrt((1 - between**2) * left_by_partner)
    is_balance = is_other[:, :, None] & (variables[:, None] != variables)
    partial = partial.clip(-1, 1) * is_balance
    unexplained = np.where(is_balance, left_by_partner * (1 - partial**2), 1.0).clip(RIDGE)

    def by_cause(table: np.ndarray) -> np.ndarray:
        return np.concatenate(np.split(table, 2, axis=1), axis=2)

    best = by_cause(unexplained).argmin(axis=2, keepdims=True)
    tables = (np.broadcast_to(of_cause, partial.shape), partial, unexplained)
    return tuple(np.take_along_axis(by_cause(table), best, axis=2)[..., 0] for table in tables)
