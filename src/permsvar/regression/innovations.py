"""What a sparse VAR leaves unexplained. Long delays and changing effects show in it."""

import numpy as np
from scipy import sparse

from permsvar.stats.bic import GaussianBICScore
from permsvar.stats.parents import unflatten


def innovations(
    bic: GaussianBICScore, parents: np.ndarray, values: np.ndarray, lags: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the residuals given `parents`, and given each variable's own past alone, each of shape (d, rows).

    `values` are standardised consecutive rows of that shape, and may have NaN. The results have variance 1, are
    clipped so that no burst decides, and are 0 where they are unknown.
    """
    d, results = bic.n_vars, []
    own = np.tile(np.eye(d, dtype=bool), len(lags))
    own[:, :d] = False
    for mask in (parents, own):
        left = values.copy()
        for lag, weights in zip(lags[1:], unflatten(bic.weights(mask))[1:], strict=True):
            left[:, lag:] -= sparse.csr_array(weights) @ values[:, : values.shape[1] - lag]
        left[:, : lags[-1]] = np.nan
        known = ~np.isnan(left)
        left, count = np.nan_to_num(left).astype(np.float32), np.maximum(known.sum(axis=1, keepdims=True), 1)
        for _ in range(2):
            left = (left - (left.sum(axis=1, keepdims=True) / count).astype(np.float32)) * known
            left /= np.sqrt(np.einsum("vt,vt->v", left, left)[:, None] / count) + 1e-12
            left = left.clip(-4, 4)
        results.append(left)
    return results[0], results[1]
