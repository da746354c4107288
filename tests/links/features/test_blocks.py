import numpy as np

from permsvar.links.features.blocks import blockwise_innovations
from permsvar.links.features.moments import z_scores


def test_a_coincidence_in_one_block_is_not_steady():
    a, b, c = np.random.default_rng(0).normal(size=(3, 3000))
    b += 0.3 * a
    a[:60], c[:60] = a[:60] + 5 * np.abs(b[:60]), c[:60] + 5 * np.abs(b[:60])
    rows = z_scores(np.column_stack([a, b, c]))
    assert np.corrcoef(rows.T)[0, 2] > 0.3
    standing = blockwise_innovations(rows)["correlation_lag0.block_mean_over_std"]
    assert standing[0, 1] > 0.6 > 0.3 > standing[0, 2]
