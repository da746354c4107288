"""Cycles are found, with their shape and its changes."""

import numpy as np
import pandas as pd
import pytest

from permsvar import CausalGraph


def test_a_job_that_runs_once_a_day_is_part_of_the_cycle(fit):
    steps = np.arange(6000)[:, None]
    rows = np.random.default_rng(0).normal(size=(6000, 8)) + np.sin(steps * np.pi / 144) + 5.0 * (steps % 288 == 100)
    graph = fit(pd.DataFrame(rows, pd.date_range("2024-01-01", periods=6000, freq="5min")), 1)
    assert graph.forecast(200).query("step == 149").value.mean() == pytest.approx(5.8, abs=1)
    assert not graph.summary["selected"].any()


def test_a_mostly_cyclic_cause_is_found_from_its_departures(fit, links):
    clouds, noise = np.random.default_rng(0).normal(size=(2, 1200))
    sun = 20 * np.maximum(np.sin(np.arange(1200) * np.pi / 12), 0) + clouds
    assert links(fit(pd.DataFrame({"sun": sun, "heat": 0.5 * np.roll(sun, 2) + noise}))) == {("sun", "heat", 2)}


def test_days_that_follow_the_seasons_are_forecast_so(tmp_path, fit, chain, links, chain_links):
    steps = np.arange(3300)
    expected = (3 + 2 * np.cos(steps * 2 * np.pi / 1461)) * np.cos(steps * np.pi / 2)
    frame = chain(3300).add(expected, axis=0).set_axis(pd.date_range("2020-01-01", periods=3300, freq="6h"))
    fit(frame[:3000]).save(tmp_path / "graph.npz")
    graph = CausalGraph.load(tmp_path / "graph.npz")
    assert links(graph) == chain_links
    assert "how the daily cycle changes with the seasons in all" in " ".join(graph.notes)
    np.testing.assert_allclose(graph.forecast(300).query("variable == 'rain'").value[6:], expected[3006:], atol=0.4)


def test_a_cycle_that_grew_is_no_memory_and_is_forecast_at_its_last_size(tmp_path, fit, chain, links, chain_links):
    shape, months = np.random.default_rng(3).normal(0, 2, 12), np.arange(480)
    frame = chain(480).add((1 + months / 60) * shape[months % 12], axis=0)
    fit(frame.set_axis(pd.date_range("1980", periods=480, freq="MS"))).save(tmp_path / "graph.npz")
    graph = CausalGraph.load(tmp_path / "graph.npz")
    assert links(graph) == chain_links
    np.testing.assert_allclose(graph.forecast(120).query("variable == 'rain'").value[-12:], 9 * shape, atol=1.5)
