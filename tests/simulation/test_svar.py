from typing import get_args

import numpy as np
import pytest

from permsvar.series.windows import lagged_view
from permsvar.simulation.svar import Noise, draw_noise, simulate_svar


@pytest.mark.parametrize("kind", get_args(Noise))
def test_noise_is_standardised(kind):
    noise = draw_noise(kind, (200_000,), np.random.default_rng(0))
    assert (noise.mean(), noise.var()) == pytest.approx((0, 1), abs=0.02)


def test_the_weights_leave_independent_noise():
    simulation = simulate_svar(n_vars=8, n_rows=20_000, density=0.2, seed=1)
    windows = lagged_view(simulation.series.values, 3)
    noise = windows[:, 0] - np.einsum("lec,tlc->te", simulation.weights, windows)
    correlations = np.corrcoef(np.hstack([noise, windows[:, 1]]).T)[:8]
    np.testing.assert_allclose(correlations, np.eye(8, 16), atol=0.03)
