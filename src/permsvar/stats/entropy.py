"""How far residuals are from Gaussian. Mixing independent noises brings them closer, so the true direction wins."""

import numpy as np

from permsvar.stats.standardise import standardise


def negentropy(lines: np.ndarray) -> np.ndarray:
    """Return Hyvärinen's (1998) approximation along the last axis: 0 for a Gaussian, positive otherwise."""
    u = standardise(lines).astype(np.float32)
    size = np.abs(u)
    log_cosh = (size + np.log1p(np.exp(-2 * np.minimum(size, 20)))).mean(axis=-1, dtype=float) - np.log(2)
    skew = (u * np.exp(-0.5 * np.minimum(u * u, 80))).mean(axis=-1, dtype=float)
    return 79.047 * (log_cosh - 0.37457) ** 2 + 7.4129 * skew**2
