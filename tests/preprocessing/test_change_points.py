"""Effects that change over time."""

import numpy as np
import pandas as pd


def test_a_link_that_turns_round_within_the_step_is_reported_once(fit, warnings_of):
    rows = np.random.default_rng(0).normal(size=(1500, 4))
    rows[:, 1] += 0.7 * rows[:, 0] * np.sign(np.arange(1500) - 750)
    assert warnings_of(fit(rows)).count("or the reverse, changes sign") == 1


def test_a_cause_that_grows_is_no_change_of_its_effect(fit):
    cause, noise = np.random.default_rng(0).normal(size=(2, 3000))
    cause[1500:] *= 4
    graph = fit(pd.DataFrame({"cause": cause, "effect": 0.7 * cause + noise}), volatility="none")
    assert "The effect of" not in " ".join(graph.diagnostics["message"])


def test_a_reversing_effect_is_reported_with_its_time(fit, links, warnings_of):
    a, noise = np.random.default_rng(0).normal(size=(2, 1000))
    graph = fit(pd.DataFrame({"a": a, "b": np.where(np.arange(1000) < 600, 0.8, -1.2) * np.roll(a, 1) + noise}))
    assert links(graph) == {("a", "b", 1)}
    assert abs(int(warnings_of(graph).split("changes sign near row ")[1].split(",")[0]) - 600) < 25
