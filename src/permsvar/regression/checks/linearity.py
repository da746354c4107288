"""Is the conditional mean linear? In the manner of Ramsey's (1969) RESET, the check looks for omitted terms.

It correlates each residual with an even and an odd function of every variable, min(|x|, 3) and tanh 2x, at each of the
first lags. Both functions are bounded, so that no outlier decides, and have their linear part regressed out.
"""

import numpy as np

from permsvar.graph.estimate import Finding
from permsvar.graph.system import System
from permsvar.regression.checks.inputs import ROUNDING, CheckInputs
from permsvar.regression.checks.violations import (
    Violation,
    correlated_pairs,
    screened_variables,
    severity,
    worst_names,
)
from permsvar.stats.standardise import standardise

#: The smallest correlation worth a warning.
MIN_CORRELATION = 0.1
#: The longest lag that is tested, if the model reaches that far.
MAX_LAG = 5


def check_linearity(inputs: CheckInputs) -> Finding:
    """Check the residuals of a linear model."""
    violations = _nonlinear_correlations(inputs)
    doubt = severity(violations, MIN_CORRELATION, inputs.n_vars, inputs.n_windows)
    if not violations:
        return Finding("linearity", True, "The residuals show no curved dependence on any variable.", doubt)
    names = inputs.names
    worst = max(violations)
    source = "itself" if worst.variable == worst.other else names[worst.other]
    message = (
        f"The residuals of {worst_names(names, violations)} depend on the data in a way that no straight line "
        f"captures, most of all {names[worst.variable]} on {source} at lag {worst.lag} (correlation "
        f"{min(worst.size, 1):.2f}). Edges may be missing: try method: nonlinear, or a log or rank transform."
    )
    return Finding("linearity", False, message, doubt, {"curvature": violations})


def _even(x: np.ndarray) -> np.ndarray:
    return np.minimum(np.abs(x), 3)


def _odd(x: np.ndarray) -> np.ndarray:
    return np.tanh(2 * x)


def _nonlinear_correlations(inputs: CheckInputs) -> list[Violation]:
    sample = inputs.sample
    n_rows = inputs.levels.shape[1]
    screened = screened_variables(inputs.n_vars)
    functions = (_even, _odd)
    lags = range(min(sample.lags[-1], MAX_LAG) + 1)
    n_families = len(functions) * len(lags)
    # Even in a linear system, an innovation is correlated with any function of its same-step descendants.
    non_descendants = _non_descendants(inputs, screened)

    # Align the residuals with the rows. The factor makes a mean over all rows one over the windows.
    errors = np.zeros((len(screened), n_rows), np.float32)
    errors[:, sample.ends] = inputs.errors[screened] * np.float32(n_rows / inputs.n_windows)
    linear = standardise(_weighted(inputs.levels, sample.weights), negligible=ROUNDING)

    violations = []
    for function in functions:
        term = _weighted(function(inputs.levels), sample.weights)
        slopes = np.einsum("ij,ij->i", term, linear) / n_rows
        term = standardise(term - linear * slopes[:, None], negligible=ROUNDING)
        for lag in lags:
            allowed = non_descendants if lag == 0 else True
            pairs = correlated_pairs(errors[:, lag:], term[:, : n_rows - lag], MIN_CORRELATION, n_families, allowed)
            violations += [pair._replace(variable=screened[pair.variable], lag=lag) for pair in pairs]
    return violations


def _non_descendants(inputs: CheckInputs, sources: np.ndarray) -> np.ndarray:
    """Return a (source, variable) mask of the variables that a source's innovation does not reach within the step."""
    d = inputs.n_vars
    same_step = inputs.edges.take(inputs.edges.lag == 0)
    # With small positive coefficients no paths cancel and (I − B₀)⁻¹ exists, so its zeros are the pairs with no path.
    positive = same_step._replace(weight=np.full(len(same_step.lag), 0.5 / d))
    responses = System(positive, d).settle(np.equal.outer(np.arange(d), sources).astype(float))
    return responses.T == 0


def _weighted(series: np.ndarray, row_weights: np.ndarray | None) -> np.ndarray:
    """Return √w (x − weighted mean), as weighted least squares sees the series. Without weights they stay as is."""
    if row_weights is None:
        return series
    row_weights = (row_weights / row_weights.mean()).astype(series.dtype)
    mean = series @ row_weights[:, None] / len(row_weights)
    return (series - mean) * np.sqrt(row_weights)
