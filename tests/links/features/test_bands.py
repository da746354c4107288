import numpy as np

from permsvar.links.features.bands import band_statistics, directness
from permsvar.links.features.moments import z_scores


def test_only_the_neighbours_in_a_chain_are_direct():
    a, b, c = np.random.default_rng(0).normal(size=(3, 4000))
    margins = directness(np.corrcoef([a, a + b, a + b + c]))
    assert np.sign(margins[[0, 1, 0], [1, 2, 2]]).tolist() == [1, 1, -1]


def test_bands_tell_slow_agreement_from_fast():
    noise = np.random.default_rng(0).normal(size=(6000, 2))
    statistics, _ = band_statistics(z_scores(noise + 3 * np.sin(np.arange(6000) / 25)[:, None]))
    assert statistics["correlation.band_1to3"][0, 1] < 0.05
    assert statistics["correlation.band_40to200"][0, 1] > 0.95
