import numpy as np

from permsvar.links.features.asymmetry import asymmetries
from permsvar.links.features.moments import z_scores


def test_skewed_noise_shows_the_direction():
    cause, noise = np.random.default_rng(0).gamma(2, size=(2, 20_000))
    statistics = asymmetries(z_scores(np.column_stack([cause, 0.7 * cause + noise])))
    assert statistics["lingam_likelihood_ratio"][1, 0] > 0
    coskewness = np.abs(statistics["residual_coskewness"])
    assert coskewness[1, 0] < 0.02 < 0.05 < coskewness[0, 1]
