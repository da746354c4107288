import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm

from permsvar.core.errors import InputError
from permsvar.graph.estimate import Estimate
from permsvar.inference.build import build_graph
from permsvar.problem import Problem
from permsvar.series.series import Series


def estimate_of(weights, **fields):
    return Estimate(weights != 0, np.abs(weights).max(axis=0), **fields)


def test_edges_name_cause_and_effect_with_cross_edges_first(graph, values):
    edges = graph.edges
    released = "cause effect lag weight strength std_error ci_low ci_high stability undecided scale"
    assert " ".join(edges) == f"{released} probability probability_either_way cause_level effect_level"
    assert edges[["cause", "effect", "lag"]].to_numpy().tolist() == [
        ["a", "b", 0],
        ["b", "c", 2],
        ["a", "a", 1],
        ["c", "c", 1],
    ]
    reference = sm.OLS(values[2:, 1], sm.add_constant(values[2:, 0])).fit()
    first = edges.iloc[0]
    assert [first.ci_low, first.ci_high] == pytest.approx(reference.conf_int()[1], rel=1e-4)
    assert first.strength == pytest.approx(np.corrcoef(values[:, 0], values[:, 1])[0, 1], rel=1e-3)
    assert set(edges["scale"]) == {"data units"}


def test_summary_lists_every_pair_once_with_the_selected_first(graph):
    summary = graph.summary
    assert len(summary) == len(set(zip(summary["cause"], summary["effect"], strict=True))) == 6
    assert summary.query("selected")[["cause", "effect"]].to_numpy().tolist() == [["a", "b"], ["b", "c"]]
    assert summary["selected"].tolist() == [True] * 2 + [False] * 4


def test_a_wide_summary_keeps_only_scored_or_selected_pairs():
    series = Series(np.random.default_rng(0).standard_normal((60, 201)), tuple(map(str, range(201))))
    selected, scores = np.zeros((1, 201, 201), bool), np.zeros((201, 201))
    selected[0, 1, 0], scores[3, 2] = True, 0.5
    summary = build_graph(Problem.of(series, 0), Estimate(selected, scores), "test").summary
    assert summary.iloc[:, :4].to_numpy().tolist() == [["0", "1", 0.0, True], ["2", "3", 0.5, False]]


def test_missing_weights_are_least_squares_and_have_no_intervals(fitted, preprocess, values, chain):
    values = values * [1e-4, 1, 1e5] + 7
    graph = build_graph(preprocess(values, 2), estimate_of(chain), "plain")
    assert graph.to_lingam() == pytest.approx(fitted(values, chain != 0).to_lingam(), rel=1e-7)
    assert graph.edges[["std_error", "ci_low", "stability"]].isna().all(axis=None)
    assert graph.impulse_response()["ci_low"].isna().all()
    assert any("no intervals" in note for note in graph.notes)


def test_the_derived_order_follows_same_step_edges(preprocess, values):
    weights = np.zeros((2, 3, 3))
    weights[0, 0, 1] = weights[0, 1, 2] = weights[1, 2, 0] = weights[1, 1, 0] = 1
    assert build_graph(preprocess(values, 1), estimate_of(weights), "test").order == ["c", "b", "a"]


def test_a_same_step_cycle_is_noted_and_solved(preprocess, values):
    weights = np.zeros((1, 3, 3))
    weights[0, 0, 1] = weights[0, 1, 0] = 0.5
    graph = build_graph(preprocess(values, 0), estimate_of(weights), "test")
    assert sorted(graph.order) == ["a", "b", "c"]
    assert any("cycle" in note for note in graph.notes)
    assert graph.forecast(1)["value"].to_numpy() == pytest.approx(values.mean(axis=0))
    assert graph.to_tigramite()["graph"][0, 1, 0] == "o-o"


def test_a_loop_without_solution_still_gives_a_graph(preprocess, values):
    weights = np.zeros((2, 3, 3))
    weights[0, 0, 1] = weights[0, 1, 0] = 1.0
    graph = build_graph(preprocess(values, 1), replace(estimate_of(weights), weights=weights), "test")
    assert not graph.diagnostics.set_index("check").loc["stability", "passed"]
    assert "no solution" in graph.to_html()
    with pytest.raises(InputError, match="no solution"):
        graph.forecast()


@pytest.mark.parametrize("max_lag", [0, 2])
def test_a_graph_without_edges_works_throughout(fitted, values, max_lag):
    graph = fitted(values, np.zeros((max_lag + 1, 3, 3), bool))
    assert graph.edges.empty
    assert graph.forecast(2)["value"].to_numpy() == pytest.approx(np.tile(values[max_lag:].mean(axis=0), 2))
    assert not graph.total_effects()[["total_effect", "std_error"]].any(axis=None)
    assert graph.to_networkx().number_of_nodes() == 3
    assert "->" not in graph.to_dot()


def test_notes_come_from_the_series_then_the_method(values, chain):
    problem = Problem.of(Series(values, ("a", "b", "c"), notes=("Dropped z.",)), 2)
    assert build_graph(problem, estimate_of(chain, notes=("Chose.",)), "test").notes[:2] == ("Dropped z.", "Chose.")


def test_a_long_series_is_passed_over_once_and_otherwise_sampled(chain, values):
    class Long:
        shape, read = (1000 * len(values), 3), 0

        def __getitem__(self, rows):
            self.read += rows.stop - rows.start
            return values[np.arange(rows.start, rows.stop) % len(values)]

    rows = Long()
    problem = Problem.of(Series(rows, ("a", "b", "c")), 2)
    assert problem.runs
    rows.read = 0
    graph = build_graph(problem, replace(estimate_of(chain), weights=chain), "test")
    assert rows.read < rows.shape[0] + 75_000  # the sample, and the last rows for the report
    assert graph.forecast(60)["value"].to_numpy()[-3:] == pytest.approx(values.mean(axis=0), abs=0.1)


def test_a_gap_at_the_end_is_filled_for_forecasts_and_noted(preprocess, values, chain):
    values = values.copy()
    values[-20:, 0] = np.nan
    graph = build_graph(preprocess(values, 2), estimate_of(chain), "test")
    assert any(note.startswith("The last rows lack a:") for note in graph.notes)
    history = values[-2:].copy()
    history[:, 0] = values[-21, 0]
    assert graph.forecast(3).equals(graph.forecast(3, history))


def test_building_imports_nothing_slow():
    slow = "{'torch', 'matplotlib', 'statsmodels', 'networkx', 'jinja2', 'scipy.stats'}"
    code = f"import sys, permsvar.inference.build; print({slow} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
