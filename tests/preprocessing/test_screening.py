"""The screened path of a wide system, with the switch-over lowered, against the path that holds all pairs."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from permsvar import CausalGraph, PermSVAR
from permsvar.cli.main import main
from permsvar.core.pairs import PairArray
from permsvar.preprocessing import screening
from permsvar.problem import Problem
from permsvar.series.series import Series
from permsvar.simulation.svar import simulate_svar

QUICK = {"restarts": 0, "resamples": 5}


@pytest.fixture
def screens(monkeypatch):
    monkeypatch.setattr(screening, "SCREENED_ABOVE", 10)


def forbid_dense_numbers(monkeypatch):
    """A mask of pairs is affordable at any width. A table of numbers, or a mask of edges, is not."""
    densify = PairArray.__array__

    def checked(array, *arguments, **keywords):
        assert (array.dtype, len(array.values)) == (bool, 1), "a screened array was made dense"
        return densify(array, *arguments, **keywords)

    monkeypatch.setattr(PairArray, "__array__", checked)


def frame_of(simulation):
    return pd.DataFrame(simulation.series.read(), columns=simulation.series.names)


def links(graph):
    return set(graph.summary.query("selected")[["cause", "effect"]].itertuples(index=False, name=None))


def test_screening_gives_the_graph_of_all_pairs(monkeypatch):
    frame = frame_of(simulate_svar(80, 2500, 2, density=0.008, noise="laplace"))
    whole = PermSVAR(2, options=QUICK).fit(frame).graph_
    monkeypatch.setattr(screening, "SCREENED_ABOVE", 10)
    forbid_dense_numbers(monkeypatch)
    graph = PermSVAR(2, options=QUICK).fit(frame).graph_

    assert len(graph._model.scores.pairs.keys) < 80**2 / 2
    assert len(links(whole)) > 100
    assert len(links(graph) ^ links(whole)) <= 2
    both = graph.edges.merge(whole.edges, on=["cause", "effect", "lag"])
    for column in ("weight", "std_error", "probability"):
        assert np.isclose(both[f"{column}_x"], both[f"{column}_y"], rtol=0.01, equal_nan=True).mean() > 0.95
    assert [note for note in graph.notes if "screened for candidate causes" in note]


def test_a_smoothed_column_casts_no_doubt_on_links_far_from_it(screens):
    frame = frame_of(simulate_svar(70, 1500, 1, density=0.008, noise="laplace"))
    frame["smooth"] = pd.Series(np.random.default_rng(1).normal(size=1500)).rolling(7, 1, center=True).mean()
    graph = PermSVAR(1, options=QUICK).fit(frame).graph_
    assert [note for note in graph.notes if "smooth may have been smoothed" in note]
    assert graph.summary.query("selected")["probability"].median() > 0.8


def test_local_moments_are_parts_of_the_whole_moments():
    rng = np.random.default_rng(0)
    series = simulate_svar(40, 3000, 2).series
    series = replace(series, breaks=(50, 70, 2500), weights=rng.uniform(0.5, 1.5, 3000))
    problem = Problem.of(series, 2)
    cov = problem.moments.covariance()
    local = screening.screened(problem).moments
    np.testing.assert_allclose(local.mean, problem.moments.mean, atol=1e-12)
    for v, (columns, part) in enumerate(local.local):
        assert v in columns
        assert len(columns) < len(cov)
        np.testing.assert_allclose(part, cov[np.ix_(columns, columns)], atol=1e-12)


def test_a_strong_cause_hides_no_weak_one_and_a_hub_gets_few_candidates():
    rng = np.random.default_rng(0)
    hub, weak, noise = rng.normal(size=(3001, 1)), rng.normal(size=(3001, 60)), rng.normal(size=(3000, 60))
    effects = 10 * hub[:-1] + 0.2 * weak[:-1] + noise
    series = Series(np.hstack([hub[1:], weak[1:], effects]), tuple(map(str, range(121))))
    allowed = np.asarray(screening.screened(Problem.of(series, 1)).constraints.allowed)[1]
    assert allowed[61:, 0].all()
    assert allowed[61:, 1:61].diagonal().all()
    assert allowed[0].sum() <= 3 * screening.MOST_KEPT + 1


def test_knowledge_categories_and_gaps_hold_in_a_screened_fit(screens, monkeypatch):
    simulation = simulate_svar(70, 1200, 1, density=0.01)
    frame = frame_of(simulation)
    frame["mode"] = pd.cut(
        frame["x0"].shift() + frame["x1"].sample(frac=1, random_state=0).to_numpy(), 3, labels=[*"abc"]
    )
    frame.loc[300:700, "x5"] = np.nan
    forbidden = min(simulation.truth)
    forbid_dense_numbers(monkeypatch)
    monkeypatch.setattr("permsvar.links.evidence.TESTS_SUFFICE", 2)  # so that the scorer is asked too
    graph = PermSVAR(forbid=[forbidden], require=[("x60", "x61")], options=QUICK).fit(frame).graph_
    assert {("x60", "x61"), ("x0", "mode")} <= links(graph)
    assert forbidden not in links(graph)
    assert len(links(graph) & simulation.truth) > 0.8 * max(len(simulation.truth), len(links(graph)))


def test_discover_writes_every_file_of_a_screened_fit(screens, monkeypatch, tmp_path):
    simulation = simulate_svar(66, 600, 1, density=0.01)
    frame_of(simulation).to_parquet(tmp_path / "wide.parquet")
    pd.DataFrame(sorted(simulation.truth), columns=["cause", "effect"]).to_csv(tmp_path / "truth.csv", index=False)
    forbid_dense_numbers(monkeypatch)
    monkeypatch.chdir(tmp_path)
    flags = "--max-lag 1 --restarts 0 --no-tracking --truth truth.csv --output out"
    assert main(["discover", "wide.parquet", *flags.split()]) == 0

    graph = CausalGraph.load("out/graph.npz")
    pd.testing.assert_frame_equal(graph.summary, pd.read_csv("out/summary.csv"), check_dtype=False)
    assert len(links(graph) & simulation.truth) > 0.7 * len(simulation.truth)
    assert (tmp_path / "out" / "report.html").exists()
    assert (tmp_path / "out" / "graph.png").exists()
    assert len(graph.forecast(2)) == 2 * 66
