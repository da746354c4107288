import numpy as np
import pytest
from scipy.signal import lfilter

from permsvar.links.features.moments import z_scores
from permsvar.links.features.significance import CLEAR_Z, significance


@pytest.mark.parametrize("kind", ["white", "persistent", "wild together"])
def test_the_significance_of_unrelated_columns_is_that_of_chance(kind):
    rng = np.random.default_rng(0)
    rows = lfilter([1], [1, -0.9 * (kind == "persistent")], rng.normal(size=(4000, 30)), axis=0)
    rows *= rng.lognormal(0, 0.5 * (kind == "wild together"), (4000, 1))
    table = significance(z_scores(rows))["chi2_lag0"]
    assert np.abs(table[np.triu_indices(30, 1)]).mean() * CLEAR_Z**2 == pytest.approx(1, abs=0.2)
