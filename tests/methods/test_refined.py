"""The refined method against planted graphs, null data and statsmodels."""

from unittest import mock

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from permsvar import PermSVAR
from permsvar.datasets.options import SourceOptions
from permsvar.datasets.sources import load_dataset
from permsvar.fitting import fit_graph
from permsvar.methods import retired
from permsvar.methods.settings import FitSettings
from permsvar.simulation.rivers import simulate_rivers
from permsvar.simulation.svar import draw_noise, simulate_svar


def fit(data, max_lag=3, **parameters):
    return PermSVAR(max_lag, **parameters).fit(data).graph_


def pairs(graph, lag=None):
    edges = graph.edges if lag is None else graph.edges[graph.edges.lag == lag]
    return {(cause, effect) for cause, effect in zip(edges.cause, edges.effect, strict=True) if cause != effect}


def f1(found, truth):
    return 2 * len(found & truth) / (len(found) + len(truth))


def same_step_truth(simulation):
    return {(f"x{cause}", f"x{effect}") for effect, cause in np.argwhere(simulation.weights[0])}


def chain(noise, n=3000, seed=0):
    a, b, c = draw_noise(noise, (3, n), np.random.default_rng(seed))
    return pd.DataFrame({"c": 0.7 * (0.8 * a + b) + c, "a": a, "b": 0.8 * a + b})


@pytest.mark.parametrize(
    ("noise", "density", "lag"), [("gaussian", 0.02, 3), ("skewed", 0.05, 3), ("uniform", 0.02, 10)]
)
def test_a_planted_graph_is_recovered(noise, density, lag):
    simulation = simulate_svar(max_lag=lag, density=density, noise=noise, seed=11)
    graph = fit(simulation.series.values, lag)
    assert f1(pairs(graph), simulation.truth) > 0.96
    assert f1(pairs(graph, 0), same_step_truth(simulation)) > 0.94
    assert all(graph.order.index(cause) < graph.order.index(effect) for cause, effect in pairs(graph, 0))


@pytest.mark.parametrize("noise", ["laplace", "uniform", "skewed"])
def test_non_gaussian_noise_directs_a_chain(noise):
    graph = fit(chain(noise))
    assert pairs(graph) == {("a", "b"), ("b", "c")}
    assert not graph.edges.undecided.any()


def test_a_gaussian_chain_is_undecided_and_a_collider_is_not():
    assert fit(chain("gaussian")).edges.undecided.tolist() == [True, True]
    a, b, c = np.random.default_rng(0).normal(size=(3, 2000))
    graph = fit(pd.DataFrame({"c": a + b + c, "a": a, "b": b}))
    assert pairs(graph) == {("a", "c"), ("b", "c")}
    assert not graph.edges.undecided.any()


NULLS = {
    "white": lambda rng, shape: rng.normal(size=shape),
    "autocorrelated": lambda rng, shape: lfilter([1], [1, -0.9], rng.normal(size=shape), axis=0),
    "heavy": lambda rng, shape: rng.standard_t(2, shape),
    "cauchy": lambda rng, shape: rng.standard_cauchy(shape),
    "walks": lambda rng, shape: rng.normal(0.1, size=shape).cumsum(axis=0),
}


@pytest.mark.parametrize("rows", [200, 2000])
@pytest.mark.parametrize("kind", NULLS)
def test_independent_series_get_hardly_an_edge(kind, rows):
    counts = [len(pairs(fit(NULLS[kind](np.random.default_rng(seed), (rows, 20))))) for seed in range(6)]
    assert np.mean(counts) <= 1


def test_intervals_cover_the_true_weights():
    covered = []
    for seed in range(4):
        simulation = simulate_svar(seed=seed, noise="laplace")
        for edge in fit(simulation.series.values).edges.itertuples():
            true = simulation.weights[edge.lag, int(edge.effect[1:]), int(edge.cause[1:])]
            covered.append(edge.ci_low <= true <= edge.ci_high)
    assert 0.91 < np.mean(covered) < 0.98


def test_weights_and_errors_match_statsmodels_under_autocorrelated_noise():
    api = pytest.importorskip("statsmodels.api")
    x, noise = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(2, 20_000)))
    frame = pd.DataFrame({"x": 10 * x + 5, "y": x + noise})
    edge = fit(frame, 0, exogenous=["x"]).edges.iloc[0]
    model = api.OLS(frame.y, api.add_constant(frame.x))
    assert edge.weight == pytest.approx(model.fit().params["x"])
    assert edge.std_error == pytest.approx(model.fit(cov_type="HAC", cov_kwds={"maxlags": 100}).bse["x"], rel=0.15)
    assert edge.std_error > 1.7 * model.fit().bse["x"]


def test_an_edge_that_one_stretch_of_time_carries_is_less_stable():
    a, b, c, d = np.random.default_rng(1).normal(size=(4, 4000))
    b[1:] += 0.5 * a[:-1]
    d[1:200] += 2.5 * c[:199]
    stability = fit(pd.DataFrame({"a": a, "b": b, "c": c, "d": d}), 1).edges.set_index("cause").stability
    assert stability["a"] == 1
    assert 0.3 < stability["c"] < 0.85


@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from([simulate_svar, simulate_rivers]))
def test_units_and_column_order_do_not_matter(seed, simulate):
    rng, series = np.random.default_rng(seed), simulate(10, 800, seed=seed).series
    frame = pd.DataFrame(series.values, columns=series.names)
    factors = pd.Series(10.0 ** rng.uniform(-6, 6, 10) * rng.choice([-1, 1], 10), frame.columns)
    changed = ((frame + rng.normal(0, 100, 10)) * factors).iloc[:, rng.permutation(10)]
    first, second = (fit(data).edges.set_index(["cause", "effect", "lag"]).sort_index() for data in (frame, changed))
    assert first.index.equals(second.index)
    ratio = [factors[effect] / factors[cause] for cause, effect, _ in first.index]
    np.testing.assert_allclose(second.weight, first.weight * ratio, rtol=1e-5)


def test_sparsity_moves_between_fewer_and_more_edges():
    for series in (simulate_svar(n_rows=400).series, simulate_rivers(12, 2000).series):
        more, usual, fewer = (len(pairs(fit(series.values, sparsity=value))) for value in (0.2, 1, 50))
        assert more > usual > fewer


@pytest.mark.parametrize("lag", [1, 4, 10])
def test_the_lag_is_found(lag):
    values = simulate_svar(n_vars=12, max_lag=lag, density=0.04, seed=2).series.values
    assert fit(values, "auto").max_lag == lag
    assert fit(values, 2).max_lag == 2


def test_a_hidden_factor_is_noticed_and_does_not_flood_the_graph():
    simulation, rng = simulate_svar(n_vars=20, n_rows=5000, max_lag=1, seed=0), np.random.default_rng(0)
    graph = fit(simulation.series.values + rng.normal(size=(5000, 2)) @ rng.uniform(0.5, 1.5, (2, 20)))
    assert any("not measured" in note for note in graph.notes)
    assert len(pairs(graph)) < 60


def test_a_patchy_cause_is_weighed_on_its_observed_rows_alone():
    a, b, c, d = np.random.default_rng(0).normal(size=(4, 3000))
    b[1:] += 0.8 * a[:-1]
    d[1:] += 0.3 * c[:-1]
    a[500:2900] = np.nan
    edges = fit(pd.DataFrame({"a": a, "b": b, "c": c, "d": d}), 1).edges.set_index(["cause", "effect"])
    assert set(edges.index) == {("a", "b"), ("c", "d")}
    seen = ~np.isnan(a[:-1])
    assert edges.weight["a", "b"] == pytest.approx(np.polyfit(a[:-1][seen], b[1:][seen], 1)[0])
    assert edges.weight["c", "d"] == pytest.approx(np.polyfit(c[:-1], d[1:], 1)[0])


def test_no_window_crosses_from_one_recording_to_the_next():
    rng = np.random.default_rng(0)
    parts = [pd.DataFrame(rng.normal(size=(6, 2)), columns=["a", "b"]) for _ in range(150)]
    for part in parts:
        part["b"] += 0.7 * part.a.shift(fill_value=50.0)
    edge = fit(parts, 1).edges.query("cause == 'a' and effect == 'b'").iloc[0]
    x, y = np.concatenate([part.a[:-1] for part in parts]), np.concatenate([part.b[1:] for part in parts])
    assert (edge.lag, edge.weight) == (1, pytest.approx(np.polyfit(x, y, 1)[0]))


def test_more_regressors_than_rows():
    simulation = simulate_svar(n_vars=50, n_rows=200, density=0.01, seed=0)
    assert f1(pairs(fit(simulation.series.values)), simulation.truth) > 0.6


@pytest.mark.parametrize("noise", [1e-4, 1e-9, 0.0])
def test_a_nearly_noiseless_effect(noise):
    a, b, c = np.random.default_rng(0).normal(size=(3, 500))
    graph = fit(pd.DataFrame({"a": a, "b": 2 * np.roll(a, 1) + noise * b, "c": c}), 3)
    assert graph.edges[["cause", "effect", "lag"]].to_numpy().tolist() == [["a", "b", 1]]
    assert graph.edges.weight[0] == pytest.approx(2, abs=1e-4)


def test_threads_and_polishing_leave_the_graph_as_it_is(monkeypatch):
    values = simulate_svar(n_vars=12, density=0.08).series.values
    expected = fit(values).edges
    with mock.patch.object(retired, "polished_order", wraps=retired.polished_order) as polish:
        pd.testing.assert_frame_equal(fit(values, options={"polish_steps": 10}).edges, expected)
    polish.assert_called_once()
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    pd.testing.assert_frame_equal(fit(values).edges, expected)


def test_a_sign_leaves_no_edge_of_weight_zero(data_root):
    series = load_dataset(SourceOptions(name="causalriver", subset="flood", root=str(data_root))).series
    edges = fit(series.read(), 6, resample=4, non_negative=True).edges
    assert (edges.query("cause != effect").weight > 0).all()


def test_real_data_beats_all_edges_whatever_the_column_order(data_root):
    data = load_dataset(SourceOptions(name="labelled", subset="pymicro", root=str(data_root)))
    graph = fit_graph(data.series, FitSettings(max_lag=3))
    assert f1(pairs(graph), data.truth) > 0.6  # all edges: 0.147
    assert nx.is_directed_acyclic_graph(nx.DiGraph(pairs(graph, 0)))
    assert pairs(fit(pd.DataFrame(data.series.read(), columns=data.series.names).iloc[:, ::-1])) == pairs(graph)
