"""Are the residuals of different variables independent within a step? If not, a common cause may be hidden.

The check tests the correlations of the residuals, and those of their absolute values. A same-step edge absorbs the
correlation that a hidden cause makes, but not the shared volatility.
"""

from collections.abc import Sequence

import numpy as np

from permsvar.core.words import counted
from permsvar.graph.estimate import Finding
from permsvar.regression.checks.inputs import CheckInputs
from permsvar.regression.checks.violations import Violation, correlated_pairs, evenly_spaced, severity

#: The smallest correlation worth a warning.
MIN_CORRELATION = 0.15
MAX_PAIRS = 4000**2


def check_dependence(inputs: CheckInputs) -> Finding:
    """Check every pair of residuals. Correlation is reported in preference to shared volatility."""
    in_mean = _correlated(inputs.errors, inputs.own_past)
    in_volatility = _correlated(inputs.magnitudes, inputs.own_past)
    doubt = np.maximum(
        severity(in_mean, MIN_CORRELATION, inputs.n_vars, inputs.n_windows),
        # The tests of edges are robust to shared volatility, so it must be twice as strong to count.
        severity(in_volatility, 2 * MIN_CORRELATION, inputs.n_vars, inputs.n_windows),
    )
    if in_mean:
        message = (
            f"{_describe(inputs.names, in_mean, 'move together')}. A cause that was not measured may drive both, or a "
            "same-step edge is missing or reversed: distrust edges between them, and add the common cause if you "
            "have it."
        )
        return Finding("dependence", False, message, doubt, {"correlation": in_mean})
    if in_volatility:
        message = (
            f"{_describe(inputs.names, in_volatility, 'are large at the same times')}. Bursts that they share make no "
            "link, but those few rows decide their weights: go by the intervals, or add what sets off the bursts."
        )
        return Finding("dependence", False, message, doubt)
    return Finding("dependence", True, "The residuals show no sign of a hidden common cause.", doubt)


def _correlated(series: np.ndarray, own_past: np.ndarray) -> list[Violation]:
    """Compare each pair once. Where there are over MAX_PAIRS, only some of the series are compared with all."""
    d = len(series)
    some = evenly_spaced(d, MAX_PAIRS // d)
    is_new = (some[:, None] < np.arange(d)) | ~np.isin(np.arange(d), some)
    first = series if len(some) == d else series[some]  # a product with itself takes half the time
    pairs = correlated_pairs(first, series, MIN_CORRELATION, n_families=2, allowed=is_new & ~own_past[some])
    return [pair._replace(variable=some[pair.variable]) for pair in pairs]


def _describe(names: Sequence[str], violations: Sequence[Violation], behaviour: str) -> str:
    """Name the worst pair, and count the others."""
    worst = max(violations)
    pair = f"{names[worst.variable]} and {names[worst.other]}"
    text = f"The residuals of {pair} {behaviour} (correlation {worst.size:.2f})"
    if len(violations) > 1:
        text += f", as for at least {counted(len(violations) - 1, 'other pair')}"
    return text
