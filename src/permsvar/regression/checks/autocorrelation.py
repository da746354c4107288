"""Are the residuals white noise? If not, the lag order is too low.

The check tests each residual's autocorrelation at every lag up to EXTRA_LAGS beyond the model's order, and the
cross-correlations of the residuals at the lags beyond that order.
"""

import numpy as np

from permsvar.core.words import counted
from permsvar.graph.estimate import Finding
from permsvar.regression.checks.inputs import CheckInputs
from permsvar.regression.checks.violations import (
    Violation,
    correlated_pairs,
    has_nonzero_mean,
    screened_variables,
    severity,
    worst_names,
)

#: The smallest correlation worth a warning.
MIN_CORRELATION = 0.1
EXTRA_LAGS = 8


def check_autocorrelation(inputs: CheckInputs, lag_order: int) -> Finding:
    """Check the residuals of a model that has every lag up to `lag_order`."""
    violations = _lagged_correlations(inputs, lag_order)
    doubt = severity(violations, MIN_CORRELATION, inputs.n_vars, inputs.n_windows)
    if not violations:
        message = "What the model leaves unexplained cannot be told from the past."
        return Finding("autocorrelation", True, message, doubt)
    names = inputs.names
    worst = max(violations)
    source = "its own" if worst.variable == worst.other else f"that of {names[worst.other]}"
    message = (
        f"The residuals of {worst_names(names, violations)} can still be predicted from the past: that of "
        f"{names[worst.variable]} has correlation {min(worst.size, 1):.2f} with {source} "
        f"{counted(worst.lag, 'step')} earlier. The lag may be too short: raise max_lag, or use coarser steps."
    )
    return Finding("autocorrelation", False, message, doubt, {"autocorrelation": violations})


def _lagged_correlations(inputs: CheckInputs, lag_order: int) -> list[Violation]:
    max_lag = lag_order + EXTRA_LAGS
    errors = _pad_between_stretches(inputs.errors, inputs.sample.ends, max_lag)
    screened = screened_variables(inputs.n_vars)
    violations = []
    for lag in range(1, min(max_lag, inputs.n_windows // 4) + 1):
        present = errors[:, lag:]
        past = errors[:, :-lag]

        autocorrelation = np.abs(np.einsum("ij,ij->i", present, past)) / present.shape[1]
        large = np.flatnonzero(autocorrelation > MIN_CORRELATION)
        significant = has_nonzero_mean(present[large] * past[large], inputs.n_vars * max_lag)
        violations += [Violation(float(autocorrelation[v]), v, v, lag) for v in large[significant]]

        if lag > lag_order:
            pairs = correlated_pairs(present[screened], past, MIN_CORRELATION, n_families=EXTRA_LAGS)
            violations += [pair._replace(variable=screened[pair.variable], lag=lag) for pair in pairs]
    return violations


def _pad_between_stretches(errors: np.ndarray, ends: np.ndarray, padding: int) -> np.ndarray:
    """Put zeros between the sample's stretches, so that no lag reaches from one into the next.

    The result is scaled to keep a mean square of 1.
    """
    n = len(ends)
    starts_stretch = np.diff(ends, prepend=ends[0]) > 1
    positions = np.arange(n) + padding * np.cumsum(starts_stretch)
    padded_length = int(positions[-1]) + 1
    if padded_length == n:
        return errors
    padded = np.zeros((len(errors), padded_length), np.float32)
    padded[:, positions] = errors * np.float32(np.sqrt(padded_length / n))
    return padded
