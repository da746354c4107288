"""What is refused of a user's Estimate."""

import re
from dataclasses import replace

import numpy as np
import pytest

from permsvar import InputError, PermSVAR
from permsvar.graph.estimate import Estimate
from permsvar.methods import plugins

SELECTED = np.zeros((2, 3, 3), bool)
SELECTED[1, 1, 0] = True
GOOD = Estimate(SELECTED, np.ones((3, 3)))


@pytest.fixture
def fit(monkeypatch):
    """Fit x0, x1 and x2 with a method that returns GOOD with these changes."""

    def call(changes, **knowledge):
        monkeypatch.setattr(plugins, "_load", lambda name: lambda problem: replace(GOOD, **changes))
        values = np.random.default_rng(0).normal(size=(100, 3))
        return PermSVAR(1, "my.fit", **knowledge).fit(values).graph_

    return call


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"selected": SELECTED[1]}, "selected must have the shape (lag, effect, cause) = (2, 3, 3), not (3, 3)"),
        ({"selected": SELECTED * 0.5}, "selected must hold booleans, not float64"),
        ({"selected": SELECTED.tolist()}, "selected must be a NumPy array, not list"),
        ({"selected": np.ones_like(SELECTED)}, "x0 -> x0 at lag 0 is selected"),
        ({"scores": None}, "scores must be a NumPy array, not NoneType"),
        ({"scores": SELECTED}, "scores must have the shape (effect, cause) = (3, 3), not (2, 3, 3)"),
        ({"scores": GOOD.scores.astype(str)}, "scores must hold real numbers"),
        ({"scores": -GOOD.scores}, "scores must be finite and non-negative, not -1"),
        ({"scores": GOOD.scores * np.inf}, "scores must be finite and non-negative, not inf"),
        ({"weights": SELECTED * np.nan}, "weights must be finite, not nan"),
        ({"probabilities": 2 * GOOD.scores}, "probabilities must be from 0 to 1, not 2"),
        ({"stability": 50 * SELECTED}, "stability must be from 0 to 1, not 50"),
        ({"undecided": SELECTED[0]}, "undecided must have the shape"),
        ({"order": [0, 1, 1]}, "order must hold each index from 0 to 2 once"),
        ({"covariances": [np.eye(1)]}, "covariances must list a square matrix for each effect"),
        ({"notes": "A note."}, "notes must be a tuple of strings"),
    ],
)
def test_a_wrong_field_is_named(changes, message, fit):
    with pytest.raises(InputError, match=re.escape(f"In the Estimate of my.fit, {message}")):
        fit(changes)


@pytest.mark.parametrize(
    ("changes", "knowledge", "message"),
    [
        ({}, {"exogenous": ["x1"]}, "x0 -> x1 at lag 1 is selected, but"),
        ({}, {"require": [("x1", "x2", 1)]}, "x1 -> x2 at lag 1 is not selected"),
        ({}, {"require": [("x1", "x2")]}, "x1 -> x2 is selected at no lag"),
        ({}, {"non_negative": True}, "must give weights"),
        ({"weights": -1.0 * SELECTED}, {"non_negative": True}, "x0 -> x1 at lag 1 has a weight against"),
    ],
)
def test_knowledge_cannot_be_ignored_in_silence(changes, knowledge, message, fit):
    with pytest.raises(InputError, match=message):
        fit(changes, **knowledge)


def test_a_full_estimate_that_obeys_what_is_known_reaches_the_graph(fit):
    changes = {
        "scores": np.where(np.eye(3), np.nan, 1),
        "weights": 0.25 * SELECTED,
        "order": [2, 0, 1],
        "covariances": [np.eye(0), np.eye(1), np.eye(0)],
        "stability": 0.5 * SELECTED,
        "undecided": np.zeros_like(SELECTED),
        "probabilities": np.full((3, 3), 0.75),
        "notes": ("A note.",),
    }
    graph = fit(changes, require=[("x0", "x1")], forbid=[("x1", "x0")], non_negative=True)
    assert graph.edges[["weight", "stability", "probability"]].to_numpy().tolist() == [[0.25, 0.5, 1.0]]
    assert graph.summary["probability"].tolist() == [1.0, *[0.75] * 5]  # the required link is certain
    assert graph.order == ["x2", "x0", "x1"]
    assert "A note." in graph.notes
