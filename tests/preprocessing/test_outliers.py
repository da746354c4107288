"""Additive outliers are left out, and spikes that others respond to stay."""

import numpy as np
import pandas as pd
import pytest

from permsvar.preprocessing.outliers import without_outliers
from permsvar.series.series import Series


def test_outliers_are_named_and_decide_no_weight(fit, chain, links, chain_links):
    frame = chain()
    frame.iloc[[299, 700], 1] = 300.0, -900.0
    graph = fit(frame)
    assert links(graph) == chain_links
    np.testing.assert_allclose(graph.edges.query("cause != effect")["weight"], 0.7, atol=0.07)
    assert "at row 300 (2024-01-13 11:00) and row 701" in graph.notes[0]
    assert not any("outlier" in note for note in fit(frame, outliers="none").notes)


@pytest.mark.parametrize("row", [0, 1, 2, 998, 999])
def test_an_outlier_near_either_end_is_the_one_left_out(row, fit, chain):
    frame = chain().reset_index(drop=True)
    frame.iloc[row, 1] = 300.0
    assert any(f"1 gross outlier of flow, at row {row + 1} " in note for note in fit(frame).notes)


def test_a_burst_that_travels_is_no_outlier(fit):
    rain, noise = np.random.default_rng(0).normal(size=(2, 1000))
    rain[[200, 600]] = 80.0, 120.0
    assert not any("outlier" in note for note in fit(pd.DataFrame({"a": rain, "b": np.roll(rain, 1) + noise})).notes)


def test_spikes_with_a_faint_but_steady_answer_are_no_outliers(fit):
    rng = np.random.default_rng(0)
    spikes, (a, b) = 40.0 * (rng.random(1500) < 0.01), rng.normal(size=(2, 1500))
    answered, alone = (fit(pd.DataFrame({"a": a + spikes, "b": b + gain * np.roll(spikes, 2)})) for gain in (0.09, 0))
    assert [any("outlier" in note for note in graph.notes) for graph in (answered, alone)] == [False, True]


@pytest.mark.parametrize(("kind", "n_missing"), [("measurement", 1), ("controller", 0), ("event", 0), ("category", 0)])
def test_states_events_and_set_points_have_no_outliers(kind, n_missing):
    values = np.random.default_rng(0).normal(size=(500, 2))
    values[200, 0] = 300
    cleaned, _ = without_outliers(Series(values, ("a", "b"), kinds={"a": kind}))
    assert np.isnan(cleaned.read()).sum() == n_missing
