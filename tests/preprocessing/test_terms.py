"""The search for deterministic terms, and the recordings' own levels and lines."""

import numpy as np
import pytest
from scipy.signal import lfilter

from permsvar import CausalGraph


def test_recordings_keep_their_own_trends(tmp_path, fit, chain, links, chain_links):
    parts = [chain(200, seed=k).reset_index(drop=True) for k in range(6)]
    parts = [part.add(np.linspace(0, 4 * k - 10, 200), axis=0) for k, part in enumerate(parts)]
    parts[2].iloc[20:90, 0] = np.nan
    fit(parts).save(tmp_path / "graph.npz")
    graph = CausalGraph.load(tmp_path / "graph.npz")
    assert links(graph) == chain_links
    assert graph.forecast(100).query("variable == 'rain'").value.iloc[-1] == pytest.approx(15, abs=1.5)
    assert "trend" not in " ".join(fit(parts, trend="none").notes)


@pytest.mark.parametrize("course", [np.arange(365) / 100, *np.sin(2 * np.pi * np.arange(365) / [[365], [60]])])
def test_recordings_levels_are_found_beneath_a_trend_or_a_cycle(course, fit, links):
    rng = np.random.default_rng(0)
    shared, levels = np.outer(course, rng.uniform(2, 6, 6)), rng.normal(0, 0.8, (3, 1, 6))
    parts = shared + lfilter([0.7], [1, -0.7], rng.normal(size=(3, 365, 6)), axis=1)
    graph = fit(list(parts + levels))
    assert "own level" in " ".join(graph.notes)
    assert not links(graph)
    assert "own level" not in " ".join(fit(list(parts)).notes)
    assert "own level" not in " ".join(fit(list(parts + levels), levels="none").notes)


def test_recordings_that_differ_in_slope_alone_keep_their_own_lines(fit, chain, links, chain_links):
    parts = [chain(200, seed=k).reset_index(drop=True) for k in range(6)]
    graph = fit([part.add(np.linspace(-1, 1, 200) * (2 * k - 5), axis=0) for k, part in enumerate(parts)])
    assert "and linear trend (model.trend)" in " ".join(graph.notes)
    assert links(graph) == chain_links


def test_a_cycle_is_found_beneath_large_shifts(fit, chain, links, chain_links):
    rows = np.arange(1500)
    graph = fit(chain(1500).add(np.sin(2 * np.pi * rows / 50) + 60 * (rows // 300 % 2), axis=0))
    assert "a cycle of 50 hours" in " ".join(graph.notes)
    assert links(graph) == chain_links


def test_neither_one_trend_nor_random_walks_give_each_recording_its_own(fit):
    steps = np.random.default_rng(0).normal(size=(20, 80, 5))
    for parts in (steps.cumsum(axis=1) + 100 * steps[:, :1], steps + np.arange(80)[:, None] / 10 + 5 * steps[:, :1]):
        assert "own level (model.levels)." in " ".join(fit(list(parts), 1, levels="each").notes)


def test_each_part_can_be_given(fit, chain, links, chain_links):
    hours = np.arange(1000)
    frame = chain().add(3 * np.sin(hours * np.pi / 5) + 5 * (hours >= 300) + 0.01 * hours, axis=0)
    graph = fit(frame, shared=False, cycles="10h", shifts="2024-01-13 12:00", trend="linear")
    assert links(graph) == chain_links
    assert [note.split(" in ")[0] for note in graph.notes[:3]] == [
        "Set apart a cycle of 10 hours",
        "Set apart a linear trend",
        "Set apart a level shift at row 301 (2024-01-13 12:00)",
    ]
