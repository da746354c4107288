"""Latent factors are found, and measured causes are not taken for them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from permsvar import CausalGraph
from permsvar.preprocessing.factors import with_latent_factors
from permsvar.problem import Problem
from permsvar.simulation.svar import simulate_svar


def test_a_wide_system_s_hubs_are_no_driver_and_what_moves_a_tenth_of_it_is():
    dense = simulate_svar(n_vars=200, n_rows=3000, density=0.02, seed=0).series
    assert with_latent_factors(Problem.of(dense, 2), None)[0].n_vars == 200
    rng = np.random.default_rng(0)
    moved = rng.normal(size=(3000, 200)) + rng.normal(size=(3000, 1)) * (np.arange(200) < 20)
    assert with_latent_factors(Problem.of(replace(dense, values=moved), 2), None)[0].n_vars == 201


@pytest.mark.parametrize("delays", [(1, 2, 3), (5,), (20, 31)])
def test_a_measured_cause_of_many_is_no_driver_however_late_it_acts(delays, fit, links):
    rows = np.random.default_rng(0).normal(size=(1500, 16))
    edges = {("x0", f"x{v}", delays[v % len(delays)]) for v in range(1, 16)}
    for _, effect, delay in edges:
        rows[delay:, int(effect[1:])] += 0.8 * rows[:-delay, 0]
    graph = fit(rows)
    assert "not measured" not in " ".join(graph.notes)
    assert links(graph) == edges


def test_a_driver_is_estimated_and_stays_out_of_the_tables(tmp_path, fit, links):
    rng = np.random.default_rng(0)
    load = lfilter([1], [1, -0.95], rng.normal(size=1600))
    values = load[:, None] + rng.normal(size=(1600, 8))
    graph = fit(values, trend="none", shifts="none")
    assert (graph.names, sorted(graph.order), links(graph)) == ((*(f"x{i}" for i in range(8)),), [*graph.names], set())
    assert abs(np.corrcoef(graph._model.drivers.course[0], load.reshape(400, 4).mean(axis=1))[0, 1]) > 0.97
    graph.save(tmp_path / "graph.npz")
    ahead = CausalGraph.load(tmp_path / "graph.npz").forecast(1, history=np.full((5, 8), 6.0))
    np.testing.assert_allclose(ahead["value"], 0.95 * 6, atol=0.5)
