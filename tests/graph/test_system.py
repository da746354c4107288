import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from permsvar.graph.model import Edges
from permsvar.graph.system import System, spectral_radius
from permsvar.simulation.svar import random_weights
from permsvar.stats.svar import run_svar


def edges_of(weights):
    effect, lag, cause = np.nonzero(weights.transpose(1, 0, 2))
    return Edges(effect, lag, cause, weights[lag, effect, cause])


def plain_radius(weights):
    d = weights.shape[1]
    companion = np.eye(d * (len(weights) - 1), k=-d)
    companion[:d] = np.linalg.solve(np.eye(d) - weights[0], np.hstack(list(weights[1:])))
    return np.abs(np.linalg.eigvals(companion)).max()


@given(st.integers(2, 12), st.integers(1, 4), st.floats(0, 0.3), st.integers(0, 1000))
def test_small_systems_match_the_dense_formulas(d, max_lag, density, seed):
    rng = np.random.default_rng(seed)
    weights, shocks = random_weights(d, max_lag, density, rng), rng.standard_normal((12, d))
    assert np.array(list(System(edges_of(weights), d).run(shocks))) == pytest.approx(run_svar(weights, shocks))
    assert spectral_radius(edges_of(weights), d) == pytest.approx(plain_radius(weights), rel=1e-6)


def test_a_large_loop_matches_the_dense_radius():
    weights = random_weights(100, 3, 0.02, np.random.default_rng(0))
    assert spectral_radius(edges_of(weights), 100) == pytest.approx(plain_radius(weights), rel=1e-4)


def test_a_long_river_and_a_ring_of_equal_roots():
    river = np.stack([np.zeros((300, 300)), 0.999 * np.eye(300) + np.eye(300, k=-1)])
    assert spectral_radius(edges_of(river), 300) == pytest.approx(0.999)
    ring = np.stack([np.zeros((300, 300)), 0.9 * np.roll(np.eye(300), 1, axis=0)])
    assert spectral_radius(edges_of(ring), 300) == pytest.approx(0.9, rel=1e-3)
