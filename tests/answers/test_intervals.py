"""Intervals carry the uncertainty of the selection, of directions and of trends."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from permsvar import CausalGraph, PermSVAR
from permsvar.answers import draws
from permsvar.answers.systems import Systems
from permsvar.graph.estimate import Estimate
from permsvar.inference.build import build_graph
from permsvar.series.windows import lagged_view
from permsvar.stats.svar import run_svar


@pytest.fixture(scope="module")
def selected(preprocess, fitted):
    """Build the graph of given edges as if a search had chosen them among all."""

    def build(values, edges, **estimate):
        model = fitted(values, edges)._model
        found = Estimate(edges, model.scores, covariances=model.covariance_blocks(), **estimate)
        return build_graph(preprocess(values, len(edges) - 1), found, "test")

    return build


def test_intervals_hold_weak_and_unselected_effects_and_beat_a_dense_var(monkeypatch):
    monkeypatch.setattr(draws, "MOST_DRAWS", 200)
    benchmark = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/answers.py"))
    figures = benchmark["run"]((5, 300, 1.0, False), range(16))
    assert 0.9 <= figures["not zero"] <= 0.985
    assert figures["unselected"] >= 0.8
    assert figures["width"] < figures["dense: width"]
    assert 0.9 <= figures["forecasts"] <= 0.98
    assert figures["what-if changes"] >= 0.85


def test_a_candidate_has_the_estimate_that_a_regression_gives_it(selected, values, chain):
    values = values * [1e-3, 10, 1e4]
    model = selected(values, chain != 0)._model
    windows, selection = lagged_view(values, 2), model.selection
    parents = windows[:, [1, 2], [2, 1]]
    candidate = windows[:, selection.lag[2, 0], selection.cause[2, 0]]
    fit = sm.OLS(windows[:, 0, 2], sm.add_constant(np.column_stack([parents, candidate]))).fit()
    weight = selection.t[2, 0] * selection.error[2, 0]
    assert weight == pytest.approx(fit.params[-1])
    assert selection.error[2, 0] == pytest.approx(fit.bse[-1], rel=0.01)
    into_c = model.edges.effect == 2
    assert model.edges.weight[into_c] - weight * selection.overlap[into_c, 0] == pytest.approx(fit.params[1:3])


def test_given_edges_add_no_selection_uncertainty(values):
    frame = pd.DataFrame(values[:300], columns=list("abc"))
    assert PermSVAR(2, dense=True, order=list("abc")).fit(frame).graph_._model.selection is None
    given = PermSVAR(2, edges=[("a", "b")]).fit(frame).graph_
    assert not given.total_effects("b", "c")[["ci_low", "ci_high"]].any(axis=None)


def test_an_undecided_chain_may_run_either_way_but_forecasts_alike(selected):
    weights = 0.8 * np.eye(3, k=-1)[None]
    values = run_svar(weights, np.random.default_rng(0).standard_normal((5000, 3)))
    graph = selected(values, weights != 0, undecided=weights != 0)
    slope = np.polyfit(values[:, 2], values[:, 0], 1)[0]
    forward, backward = (graph.total_effects(*pair).iloc[0] for pair in ("ac", "ca"))
    assert forward["ci_low"] < 0.02 < 0.64 < forward["ci_high"]
    assert backward["ci_high"] == pytest.approx(slope, abs=0.03)
    assert selected(values, weights != 0).total_effects("c", "a")["ci_high"].item() < 0.02

    systems = draws.drawn_systems(graph._model)
    impacts = np.stack([next(systems.run([systems.noise * unit])) for unit in np.eye(3)], axis=-1)
    assert np.abs(impacts @ impacts.transpose(0, 2, 1) - np.cov(values.T)).max() < 0.25


def test_a_doubtful_link_may_be_absent(selected, values, chain):
    lows = []
    for chance in (0.6, 0.999):
        chances = np.where(np.arange(9).reshape(3, 3) == 3, chance, 0.999 * chain.any(axis=0))
        graph = selected(values, chain != 0, probabilities=chances, either_way=np.maximum(chances, chances.T))
        lows.append(graph.impulse_response("a", "b", horizon=0)["ci_low"].item())
    assert lows == pytest.approx([0, 1.96], abs=0.1)


def test_in_a_wide_system_no_effect_of_the_cause_is_ruled_out(selected):
    values = np.random.default_rng(0).standard_normal((400, 120))
    values[1:, 1:] += 0.1 * values[:-1, :1]
    graph = selected(values, np.zeros((2, 120, 120), bool))
    table = graph.impulse_response("a", horizon=1).query("step == 1 and effect != 'a'")
    assert (table["ci_high"] >= 0.1).mean() > 0.7
    assert (table["ci_high"] - table["ci_low"]).between(0.03, 0.45).all()
    assert (graph.what_if({"a": 1.0}, 2).query("step == 2").eval("change_high - change_low")[1:] > 0.03).all()

    selection = replace(graph._model.selection, all_t=np.empty((2, 0, 0), np.int8))  # as after a screen
    screened = CausalGraph(replace(graph._model, selection=selection))
    assert (screened.total_effects("b")["std_error"] > 0.01).all()


def test_forecast_intervals_do_not_depend_on_the_means(selected, values, chain):
    near, far = (selected(values[:100] + offset, chain != 0).forecast(5) for offset in (0, 1e4))
    assert (far["ci_high"] - far["value"]).tolist() == pytest.approx((near["ci_high"] - near["value"]).tolist())


def test_the_first_of_stacked_systems_is_the_system_alone(graph):
    systems = draws.drawn_systems(graph._model)
    first = Systems(systems.edges.take(systems.edges.effect < 3), systems.intercept[:1], systems.noise[:1])
    together, alone = (list(each.run(np.eye(3)))[-1][0] for each in (systems, first))
    assert together == pytest.approx(alone)


def test_a_graph_of_an_earlier_release_answers_and_warns(values, caplog):
    graph = CausalGraph.load(Path(__file__).parents[1] / "graph/format_1.npz")
    assert graph.total_effects("a", "c")["ci_high"].item() < 0
    assert "take its edges as given" in caplog.text
    assert graph.what_if({"a": 2.0}, 4).eval("change_low <= change <= change_high").all()
    assert graph.residuals(values[:50]).shape == (50, 3)


def test_a_damaged_selection_is_refused(selected, values, chain, tmp_path):
    model = selected(values, chain != 0)._model
    damaged = replace(model, selection=replace(model.selection, cause=model.selection.cause + 3))
    CausalGraph(damaged).save(tmp_path / "graph.npz")
    with pytest.raises(ValueError, match="damaged"):
        CausalGraph.load(tmp_path / "graph.npz")


@pytest.fixture(scope="module")
def trending():
    """Minutes of data in which a trend curves upwards at the end, and their graph."""
    noise = run_svar(np.array([0, 0.5])[:, None, None] * np.eye(2), np.random.default_rng(0).normal(size=(1500, 2)))
    course = 500 + 100 * np.linspace(-1, 1, 1500) ** 3
    frame = pd.DataFrame(
        noise + np.outer(course, [1, 0.1]), pd.date_range("2024", periods=1500, freq="min"), ["a", "b"]
    )
    return frame, PermSVAR(1).fit(frame).graph_


def test_a_trend_is_damped_and_its_interval_widens(trending, caplog):
    _, graph = trending
    ahead = graph.forecast(1500).query("variable == 'a'")
    assert ahead["value"].iloc[20] == pytest.approx(608, abs=3)
    assert ahead["value"].iloc[-1] < 720
    assert ahead["ci_high"].iloc[-1] - ahead["value"].iloc[-1] > 50
    assert "forecast leaves the range of the data" in caplog.text


@pytest.mark.parametrize("rows", [slice(-50, None), slice(700, 703)])
def test_the_level_comes_from_a_later_history(trending, rows, caplog):
    frame, graph = trending
    history = frame[rows].shift(7, freq="D")
    ahead = graph.forecast(60, history).query("variable == 'a'")
    assert ahead["value"].tolist() == pytest.approx([history["a"].mean()] * 60, abs=12)
    assert (ahead["ci_high"] - ahead["ci_low"]).iloc[-1] > 15
    assert not caplog.text
    assert abs(graph.residuals(frame[-50:].shift(7, freq="D"))["a"].mean()) < 0.5


def test_inputs_outside_the_range_of_the_data_are_named(graph, values, caplog):
    graph.what_if({"a": 3.0}, 2, values[:50])
    assert not caplog.text
    graph.what_if({"a": 50.0}, 2, values[:50] + np.array([0, 0, 100]))
    assert "history leaves the range of the data, where the model may not hold: c reaches" in caplog.text
    assert "a reaches 50 " in caplog.text
