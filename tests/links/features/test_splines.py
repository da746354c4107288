import numpy as np
import pytest

from permsvar.links.features.moments import z_scores
from permsvar.links.features.splines import spline_statistics


def test_a_parabola_shows_its_cause():
    cause, noise = np.random.default_rng(0).normal(size=(2, 4000))
    values = z_scores(np.column_stack([cause, cause**2 + 0.5 * noise]))
    explained = spline_statistics(values, values)["spline_r2"]
    assert explained[1, 0] == pytest.approx(2 / 2.25, abs=0.05)
    assert explained[0, 1] < 0.02
