import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

from permsvar.report.layout import _close_pairs


@given(st.integers(1, 60), st.floats(0.01, 2), st.integers(0, 999))
def test_the_sweep_finds_the_pairs_that_a_tree_does(count, gap, seed):
    points = np.random.default_rng(seed).normal(size=(count, 2))
    points[::3, 0] = 0  # a column of points, which no sweep along x parts
    found = sorted(map(tuple, np.sort(_close_pairs(points, gap).T).tolist()))
    assert found == sorted(KDTree(points).query_pairs(gap))
