import numpy as np

from permsvar.links.features.linear import unit
from permsvar.links.features.steadiness import steadiness


def test_a_coincidence_in_one_stretch_is_not_steady():
    a, b, c = np.random.default_rng(0).normal(size=(3, 3000))
    b += 0.3 * a
    a[:60], c[:60] = a[:60] + 5 * np.abs(b[:60]), c[:60] + 5 * np.abs(b[:60])
    rows = unit(np.column_stack([a, b, c]))
    assert np.corrcoef(rows.T)[0, 2] > 0.3
    _, standing, *_ = steadiness(rows, rows)
    assert standing[0, 1] > 0.6 > 0.3 > standing[0, 2]
