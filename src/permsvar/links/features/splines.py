"""A spline regression of each effect on each cause within the step, for its location and for its scale.

In the causal direction, the residuals of such a fit tend to be independent of the regressor (Hoyer et al. 2009).
"""

import numpy as np

from permsvar.links.features.moments import Statistics, cross_moment, z_scores

N_KNOTS = 7
#: The residuals' scale at each knot is shrunk to their overall scale, with the weight of this many rows.
PRIOR_ROWS = 5


def spline_statistics(values: np.ndarray, ranks: np.ndarray) -> Statistics:
    """Fit y = f(x) + s(x) ε, with f and s given at the knots of a linear spline, and ε Laplace.

    Returns
    -------
    spline_r2
        The share of the effect's variance that f explains.
    spline_nonlinearity
        log((1 − R²_line) / (1 − R²_spline)).
    spline_heteroscedasticity
        −E log(s(x) / s), the log-likelihood a row that s(x) gains over one scale s.
    spline_scale_slope
        The mean of log s(x) at the three highest knots, less that at the three lowest.
    spline_likelihood_gain, spline_likelihood_asymmetry
        The log-likelihood a row that f and s gain together, and by how much it exceeds that of the reverse pair.
    """
    n_rows, n_vars = values.shape
    clipped = z_scores(values.clip(-6, 6))
    # Knots on a scale between the values and their ranks, so that both the bulk and the tails have some.
    basis = _linear_b_splines((clipped + ranks) / 2)

    cross = (basis.reshape(-1, n_rows) @ clipped).reshape(n_vars, N_KNOTS, n_vars)
    gram = basis @ basis.mT + 0.5 * np.eye(N_KNOTS)
    coefficients = np.linalg.solve(gram, cross)  # (cause, knot, effect)
    explained = (coefficients * cross).sum(axis=1) / n_rows
    spline_r2 = explained.T.clip(0, 0.999)
    linear_r2 = np.square(cross_moment(clipped, clipped)).clip(0, 0.999)

    knot_rows = basis.sum(axis=2, keepdims=True)
    knot_errors = _absolute_errors(basis, coefficients, clipped)
    overall_scale = knot_errors.sum(axis=1, keepdims=True) / n_rows + 1e-6
    knot_scale = (knot_errors + PRIOR_ROWS * overall_scale) / (knot_rows + PRIOR_ROWS)
    log_ratio = np.log(knot_scale / overall_scale)  # (cause, knot, effect)
    heteroscedasticity = -(knot_rows * log_ratio).sum(axis=1).T / n_rows
    scale_slope = log_ratio[:, -3:].mean(axis=1) - log_ratio[:, :3].mean(axis=1)

    marginal_scale = np.abs(clipped).mean(axis=0) + 1e-6
    residual_scale = overall_scale[:, 0].T
    gain = heteroscedasticity - np.log(residual_scale / marginal_scale[:, None])
    return {
        "spline_r2": spline_r2,
        "spline_nonlinearity": np.log((1 - linear_r2) / (1 - spline_r2)),
        "spline_heteroscedasticity": heteroscedasticity,
        "spline_scale_slope": scale_slope.T / 3,
        "spline_likelihood_gain": np.tanh(gain),
        "spline_likelihood_asymmetry": np.tanh(2 * (gain - gain.T)),
    }


def _linear_b_splines(values: np.ndarray) -> np.ndarray:
    """Return the hat functions at equally spaced knots over each variable's range, shape (variable, knot, time)."""
    width = np.ptp(values, axis=0) + 1e-9
    position = (values - values.min(axis=0)) / width * (N_KNOTS - 1)
    knots = np.arange(N_KNOTS, dtype=np.float32)
    hats = np.ascontiguousarray(position.T)[:, None] - knots[:, None]
    np.abs(hats, out=hats)
    np.subtract(1, hats, out=hats)
    return np.maximum(hats, 0, out=hats)


def _absolute_errors(basis: np.ndarray, coefficients: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """Return Σ_t basis(x_t) |y_t − f(x_t)|, shape (cause, knot, effect). One cause at a time bounds the memory."""
    effects = np.ascontiguousarray(effects)
    sums = np.empty(coefficients.shape)
    for cause, hats in enumerate(basis):
        errors = hats.T @ coefficients[cause].astype(np.float32)
        errors -= effects
        np.abs(errors, out=errors)
        sums[cause] = hats @ errors
    return sums
