"""Negentropy: how far a distribution's entropy lies below that of a Gaussian with the same variance."""

import numpy as np

from permsvar.stats.standardise import standardise

#: The constants k₁, k₂ and γ of the approximation. γ is E log cosh u for a standard Gaussian u.
EVEN_FACTOR = 79.047
ODD_FACTOR = 7.4129
GAUSSIAN_LOG_COSH = 0.37457


def negentropy(series: np.ndarray) -> np.ndarray:
    """Return Hyvärinen's (1998) approximation along the last axis: 0 for a Gaussian, positive otherwise.

    For the standardised series u,

        J(u) = k₁ (E log cosh u − γ)² + k₂ (E u exp(−u² / 2))².

    The first term measures the tails and the second the skew.
    """
    u = standardise(series).astype(np.float32)
    magnitude = np.abs(u)
    # log cosh u = |u| + log(1 + exp(−2|u|)) − log 2 cannot overflow. The caps keep exp from underflowing.
    log_2_cosh = magnitude + np.log1p(np.exp(-2 * np.minimum(magnitude, 20)))
    even = log_2_cosh.mean(axis=-1, dtype=float) - np.log(2)
    damped = u * np.exp(-0.5 * np.minimum(u * u, 80))
    odd = damped.mean(axis=-1, dtype=float)
    return EVEN_FACTOR * (even - GAUSSIAN_LOG_COSH) ** 2 + ODD_FACTOR * odd**2
