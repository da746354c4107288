"""Higher moments that differ between a pair and its reverse. With non-Gaussian noise they hint at the direction."""

import numpy as np

from permsvar.links.features.moments import Statistics, cross_moment, z_scores

#: A skewness well under this, as that of normal scores, is rounding error and has no sign.
NO_SKEW = 1e-3


def asymmetries(values: np.ndarray) -> Statistics:
    """Return checks of the model y = ρx + e, with e independent of x.

    Returns
    -------
    lingam_likelihood_ratio
        ρ E[x tanh(y) − tanh(x) y], which approximates the log-likelihood ratio of x → y against y → x for
        heavy-tailed variables (Hyvärinen and Smith 2013).
    residual_coskewness
        E[x² e], which is zero if the model holds.
    oriented_residual_coskewness
        The same times sign(ρ) sign(E[x³]), so that negating either variable does not change it.
    residual_cokurtosis
        sign(ρ) E[x³ e], which is also zero if the model holds.
    """
    z = z_scores(values.clip(-8, 8))
    squares = z * z
    correlation = cross_moment(z, z)
    correlation_sign = np.sign(correlation)
    tanh_moment = cross_moment(np.tanh(z), z)  # E[tanh(y) x]

    third = cross_moment(squares, z).T  # E[x² y]
    skewness = third.diagonal()
    coskewness = third - correlation * skewness
    skewness_sign = np.clip(skewness / NO_SKEW, -1, 1)

    fourth = cross_moment(squares * z, z).T  # E[x³ y]
    kurtosis = fourth.diagonal()
    cokurtosis = fourth - correlation * kurtosis
    return {
        "lingam_likelihood_ratio": 8 * correlation * (tanh_moment - tanh_moment.T),
        "residual_coskewness": np.tanh(coskewness / 2),
        "oriented_residual_coskewness": np.tanh(coskewness * correlation_sign * skewness_sign / 2),
        "residual_cokurtosis": np.tanh(cokurtosis * correlation_sign / 6),
    }
