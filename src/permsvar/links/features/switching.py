"""States as effects: whether their switching follows thresholds of another variable. See `stats.thresholds`."""

import numpy as np

from permsvar.links.features.moments import Statistics
from permsvar.stats.thresholds import best_splits

#: The delays that are tried between a threshold's crossing and the switch.
LAGS = np.array([0, 1, 2, 3, 4, 6, 9])


def switching_statistics(values: np.ndarray, is_state: np.ndarray, ends: np.ndarray) -> tuple[Statistics, Statistics]:
    """Return the statistics of the pairs and of the effects. They are zero unless the effect is a state."""
    d = values.shape[1]
    rows = ends[ends >= LAGS[-1]]
    is_on = values > 0

    # Both are positive where a high cause goes with the state being on. Shape (on or off, lag, effect, cause).
    correlations = np.zeros((2, len(LAGS), d, d))
    thresholds = np.zeros_like(correlations)
    n_switches = np.zeros(d)
    for effect in np.flatnonzero(is_state):
        for way, sign in enumerate((1, -1)):
            split = best_splits(is_on[:, effect] == (sign > 0), values, rows, LAGS)
            shrinkage = split.n_switches / (split.n_switches + 1)  # one switch always follows some extreme
            correlations[way, :, effect] = sign * shrinkage * split.correlation
            thresholds[way, :, effect] = split.threshold
            n_switches[effect] += split.n_switches
    correlations[..., np.arange(d), np.arange(d)] = 0.0

    by_lag = np.abs(correlations.mean(axis=0))
    best_lag = np.abs(correlations).argmax(axis=1, keepdims=True)
    best = np.take_along_axis(correlations, best_lag, axis=1)[:, 0]
    on_at, off_at = np.take_along_axis(thresholds, best_lag, axis=1)[:, 0]
    both_ways = best.mean(axis=0)
    strength = np.abs(both_ways)
    delay = LAGS[best_lag[:, 0]].mean(axis=0)
    of_pairs = {
        "switching_correlation_lag0": by_lag[0],
        "switching_correlation_lag1": by_lag[1],
        "switching_correlation_lag2": by_lag[2],
        "switching_correlation_both_ways": strength,
        "switching_correlation_one_way": np.abs(best).max(axis=0),
        "switching_hysteresis": both_ways * np.tanh(on_at - off_at),
        "switching_delay": strength * np.log1p(delay) / 2,
        "switching_gain_over_later_causes": _gain_over_later_causes(strength, delay),
    }
    return of_pairs, {"log_switches": np.log1p(n_switches) / 5}


def _gain_over_later_causes(strength: np.ndarray, delay: np.ndarray) -> np.ndarray:
    """Return each pair's strength less that of the best cause that acts later, though still before the switch.

    Along a chain of switches every earlier one foretells the last, and only the latest is its direct cause.
    """
    is_later = (delay[:, None, :] < delay[:, :, None]) & (delay[:, None, :] > 0)  # (effect, cause, rival)
    return strength - (strength[:, None, :] * is_later).max(axis=-1)
