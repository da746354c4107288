import numpy as np
import pytest

from permsvar.links.features.linear import unit
from permsvar.links.features.scales import bands, curves, directness


def test_a_curve_shows_its_cause_and_a_chain_its_direct_links():
    a, b, c = np.random.default_rng(0).normal(size=(3, 4000))
    folded = unit(np.column_stack([a, a**2 + 0.5 * b]))
    explained = curves(folded, folded)[0]
    assert explained[1, 0] == pytest.approx(2 / 2.25, abs=0.05)
    assert explained[0, 1] < 0.02
    margins = directness(np.corrcoef([a, a + b, a + b + c]))
    assert np.sign(margins[[0, 1, 0], [1, 2, 2]]).tolist() == [1, 1, -1]


def test_bands_tell_slow_agreement_from_fast():
    noise = np.random.default_rng(0).normal(size=(6000, 2))
    tables, _ = bands(unit(noise + 3 * np.sin(np.arange(6000) / 25)[:, None]))
    assert tables[0][0, 1] < 0.05 < 0.95 < tables[-4][0, 1]
