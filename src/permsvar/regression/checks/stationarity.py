"""Are means, variances and coefficients constant over time?

Each is tested by a one-way analysis of variance over k blocks of time. If a standardised series is white noise, the
share η² of its variance that lies between blocks has n η² ~ χ²(k − 1). The series are the data and the residuals for
the mean, the absolute residuals for the variance, and for a coefficient its score x e, as in Nyblom (1989).
"""

import numpy as np
from scipy.special import chdtri

from permsvar.graph.estimate import Finding
from permsvar.regression.checks.inputs import ROUNDING, CheckInputs
from permsvar.regression.checks.violations import ALPHA, MAX_TESTED, Violation, evenly_spaced, severity, worst_names
from permsvar.stats.standardise import standardise

#: The smallest η² worth a warning. That of the data is high, as autocorrelation alone gives it a large one.
MIN_SHARE_OF_LEVELS = 0.6
MIN_SHARE_OF_ERRORS = 0.05
MIN_SHARE_OF_MAGNITUDES = 0.08
MIN_SHARE_OF_SCORES = 0.03
#: The Bonferroni correction is for those four kinds of series.
N_FAMILIES = 4


def check_stationarity(inputs: CheckInputs, with_change_point: set[int]) -> Finding:
    """Check all variables. Changing coefficients of those `with_change_point` are reported elsewhere, with a time."""
    in_levels = _block_effects(inputs.levels, MIN_SHARE_OF_LEVELS)
    in_errors = _block_effects(inputs.errors, MIN_SHARE_OF_ERRORS)
    in_variance = _block_effects(inputs.magnitudes, MIN_SHARE_OF_MAGNITUDES)
    in_coefficients = [found for found in _changing_coefficients(inputs) if found.variable not in with_change_point]

    # Only a drifting residual makes the tests of edges mislead. η is its correlation with its block means.
    correlations = [found._replace(size=found.size**0.5) for found in in_errors]
    doubt = severity(correlations, MIN_SHARE_OF_ERRORS**0.5, inputs.n_vars, inputs.n_windows)

    clauses = []
    if in_levels or in_errors:
        clauses.append(f"the level of {worst_names(inputs.names, in_levels + in_errors)} drifts or shifts")
    if in_variance:
        clauses.append(f"the noise of {worst_names(inputs.names, in_variance)} changes in size")
    if in_coefficients:
        clauses.append(f"the weights into {worst_names(inputs.names, in_coefficients)} change")
    if not clauses:
        return Finding("stationarity", True, "Levels, noise and weights are steady over time.", doubt)
    message = (
        f"Over time, {'; '.join(clauses)}. One model may not fit the whole record, and shared trends can pass for "
        "edges: try differences or logarithms, or fit the periods apart."
    )
    return Finding("stationarity", False, message, doubt, {"drift": in_errors})


def _changing_coefficients(inputs: CheckInputs) -> list[Violation]:
    """Test the scores of edges between different variables. Each violation's `variable` is the edge's effect.

    If a coefficient changes, the residual follows its cause in some blocks and opposes it in others.
    """
    edges = inputs.edges.take(inputs.edges.cause != inputs.edges.effect)
    edges = edges.take(evenly_spaced(len(edges.lag), MAX_TESTED))
    causes = inputs.levels[edges.cause[:, None], inputs.sample.ends - edges.lag[:, None]]  # (edge, window)
    np.clip(causes, -3, 3, out=causes)
    scores = standardise(inputs.errors[edges.effect] * causes, negligible=ROUNDING)
    by_edge = _block_effects(scores, MIN_SHARE_OF_SCORES)
    return [found._replace(variable=edges.effect[found.variable]) for found in by_edge]


def _block_effects(series: np.ndarray, min_share: float) -> list[Violation]:
    """Return those of the standardised (series, time) whose η² is significant and above `min_share`."""
    n_series, n = series.shape
    n_blocks = _block_count(n)
    between_blocks = np.zeros(n_series, series.dtype)
    for block in np.array_split(series, n_blocks, axis=1):
        between_blocks += block.sum(axis=1) ** 2 / max(block.shape[1], 1)
    shares = between_blocks / n

    level = ALPHA / (N_FAMILIES * max(n_series, 1))
    critical_share = chdtri(n_blocks - 1, level) / n
    limit = max(min_share, critical_share)
    return [Violation(float(share), i, i) for i, share in enumerate(shares) if share > limit]


def _block_count(n: int) -> int:
    if n >= 800:
        return 8
    if n >= 300:
        return 4
    return 2
