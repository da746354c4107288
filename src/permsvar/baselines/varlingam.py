"""VARLiNGAM (Hyvärinen, Zhang, Shimizu and Hoyer 2010), from the parts of the lingam package.

lingam's VARLiNGAM class takes one unbroken recording. These are its three steps, on our windows.
"""

import numpy as np
from lingam import DirectLiNGAM
from lingam.utils import predict_adaptive_lasso

from permsvar.baselines.common import require_rows, standardised_windows
from permsvar.baselines.granger import var_residuals
from permsvar.graph.estimate import Estimate
from permsvar.problem import Problem


def fit_varlingam(problem: Problem) -> Estimate:
    require_rows("varlingam", problem)
    windows = standardised_windows(problem)
    n, size, d = windows.shape
    lags, residuals = var_residuals(windows, penalty=np.log(n))
    order = [int(index) for index in DirectLiNGAM(random_state=problem.seed).fit(residuals).causal_order_]
    flat, weights = windows[:, : lags + 1].reshape(n, -1), np.zeros((d, size * d))
    for position, effect in enumerate(order):
        regressors = [*order[:position], *range(d, (lags + 1) * d)]
        weights[effect, regressors] = predict_adaptive_lasso(flat, regressors, effect)
    strength = np.abs(weights.reshape(d, size, d).transpose(1, 0, 2))
    note = f"varlingam used lags up to {lags}, the order that BIC chose."
    return Estimate(strength > 0, strength.max(axis=0), order=np.array(order), notes=(note,))
