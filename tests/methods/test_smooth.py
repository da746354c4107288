from typing import get_args

import numpy as np
import pytest
import torch
from scipy import stats

from permsvar import PermSVAR
from permsvar.core.runtime import Runtime
from permsvar.experiments.metrics import score_graph
from permsvar.models.smooth.candidates import Candidates
from permsvar.models.smooth.soft_orders import SoftOrders
from permsvar.models.smooth.sparse_svar import SparseSVAR
from permsvar.problem import Problem
from permsvar.regression.score import parent_constraints
from permsvar.series.windows import lagged_view
from permsvar.simulation.svar import Noise, simulate_svar
from permsvar.stats.bic import GaussianBICScore


def fit(values, **keywords):
    options = {"resamples": 0, "restarts": 4}
    return PermSVAR(keywords.pop("max_lag", 3), "smooth", options=options, **keywords).fit(values).graph_


def share_in_order(graph, made):
    position = np.argsort([graph.names.index(name) for name in graph.order])
    effects, causes = np.nonzero(made.weights[0])
    return np.mean(position[causes] < position[effects])


@pytest.mark.parametrize("noise", get_args(Noise)[::2])
def test_training_finds_the_order_and_the_graph(noise):
    made = simulate_svar(noise=noise, seed=41)
    graph = fit(made.series.values)
    assert share_in_order(graph, made) >= 0.95
    assert score_graph(graph, made.truth)["f1"] >= 0.97
    same_step = graph.edges.query("lag == 0")
    assert (same_step["cause"].map(graph.order.index) < same_step["effect"].map(graph.order.index)).all()


def test_after_one_step_the_order_is_at_chance():
    made = simulate_svar(n_vars=60, seed=42)
    assert np.count_nonzero(made.weights[0]) > 50
    assert 0.3 < share_in_order(fit(made.series.values, max_steps=1), made) < 0.7


def test_no_order_search_helps(monkeypatch):
    monkeypatch.setattr("permsvar.structure.search.improve", None)
    made = simulate_svar(n_vars=8, density=0.1, seed=1)
    assert share_in_order(fit(made.series.values), made) == 1


def test_knowledge_steers_the_order_against_the_data():
    made = simulate_svar(n_vars=8, density=0.1, seed=1)
    effect, cause = (f"x{index}" for index in np.argwhere(made.weights[0])[0])
    graph = fit(made.series.values, require=[(effect, cause, 0)], non_negative=True)
    assert graph.order.index(effect) < graph.order.index(cause)
    assert (effect, cause, 0) in set(graph.edges[["cause", "effect", "lag"]].itertuples(index=False))
    assert (graph.edges.query("cause != effect")["weight"] >= 0).all()


def test_gaps_recordings_and_no_lags():
    made = simulate_svar(n_vars=8, n_rows=3000, density=0.1, seed=2)
    values = made.series.values.copy()
    values[500:1400, 2] = np.nan
    assert score_graph(fit(np.array_split(values, 3)), made.truth)["f1"] > 0.9
    a, b, noise = np.random.default_rng(0).normal(size=(3, 1000))
    edges = fit(np.column_stack([a + b + noise, a, b]), max_lag=0).edges
    assert set(zip(edges["cause"], edges["effect"], strict=True)) == {("x1", "x0"), ("x2", "x0")}


def test_the_loss_is_the_gaussian_likelihood_also_with_cycles():
    problem = Problem.of(simulate_svar(n_vars=5, n_rows=500, max_lag=2, density=0.3).series, 2)
    cov = problem.moments.covariance()
    candidates = Candidates.screen(GaussianBICScore(cov, 498, 2.0, parent_constraints(problem.constraints), Runtime()))
    model = SparseSVAR(candidates, restarts=2, seed=0).double()
    model.whitened.data *= 5
    weights, _, losses = model(torch.tensor(candidates.root(cov)), slice(None))
    windows = lagged_view((problem.series.values - problem.moments.center) / problem.moments.scale, 2)
    windows, expected = windows - windows.mean(axis=0), []
    for restart in range(2):
        full = candidates.expand(weights[:, restart].detach().numpy())
        assert (full[0] * full[0].T).any()
        shocks = windows[:, 0] - np.einsum("nlc,lec->ne", windows, full)
        mixing = np.linalg.inv(np.eye(5) - full[0])
        density = stats.multivariate_normal(cov=mixing * shocks.var(axis=0) @ mixing.T)
        expected.append(-density.logpdf(shocks @ mixing.T).mean())
    assert (losses[0] - losses[1]).item() == pytest.approx(expected[0] - expected[1], abs=1e-5)


def test_the_last_digits_of_the_moments_do_not_reach_training():
    """They depend on the number of ranks."""
    problem = Problem.of(simulate_svar(n_vars=30, density=0.05).series, 3)
    cov, seen = problem.moments.covariance(), []
    for moments in (cov, cov * (1 + 1e-15 * np.add.outer(*[np.random.default_rng(0).normal(size=len(cov))] * 2))):
        candidates = Candidates.screen(
            GaussianBICScore(moments, 2000, 15.0, parent_constraints(problem.constraints), Runtime())
        )
        seen.append((candidates.root(moments).astype(np.float32), SparseSVAR(candidates, 2, 0).whitening))
    for first, second in zip(*seen, strict=True):
        np.testing.assert_array_equal(first, second)


def test_an_indefinite_list_of_candidates_still_has_a_root():
    problem = Problem.of(simulate_svar(n_vars=4, max_lag=1, density=0.5).series, 1)
    candidates = Candidates.screen(
        GaussianBICScore(problem.moments.covariance(), 2000, 2.0, parent_constraints(problem.constraints), Runtime())
    )
    line = np.arange(1.0, 9.0) / 8
    exact, rounded = (candidates.root(np.outer(line, line) - error * np.eye(8)) for error in (0, 1e-8))
    np.testing.assert_allclose(rounded @ rounded.mT, exact @ exact.mT, atol=1e-4)


@pytest.mark.parametrize("n_vars", [6, 150])
def test_a_soft_order_hardens_to_its_logits_whichever_rank_computes_it(n_vars):
    orders, truth = SoftOrders(3, n_vars, seed=0), np.random.default_rng(0).permutation(n_vars)
    places = np.linspace(0, n_vars - 1, orders.logits.shape[1])[:, None]
    orders.logits.data[:] = torch.tensor(-2 * np.abs(places - np.argsort(truth)))
    np.testing.assert_array_equal(orders.nearest()[0], truth)
    pairs = torch.tensor(np.indices((n_vars, n_vars)).reshape(2, -1))
    late = orders(slice(0, 3), 7, *pairs).detach().reshape(3, n_vars, n_vars)
    np.testing.assert_allclose(late + late.mT, 1, atol=1e-5)
    assert late[:, truth[0], truth[-1]].min() > 0.99
    np.testing.assert_array_equal(orders(slice(2, 3), 7, *pairs).detach(), late[2:].flatten(1))
    np.testing.assert_allclose(orders(slice(0, 3), 7, *pairs[:, 5:9]).detach(), late.flatten(1)[:, 5:9], atol=1e-5)


def test_a_wide_system_trains_on_several_threads():
    before, made = torch.get_num_threads(), simulate_svar(n_vars=200, n_rows=600, max_lag=1, density=0.003)
    torch.set_num_threads(2)  # after which a batched LU of this size hangs
    try:
        graph = fit(made.series.values, max_lag=1, max_steps=60)
    finally:
        torch.set_num_threads(before)
    assert score_graph(graph, made.truth)["f1"] > 0.8
