"""A graph whose mechanism is written out by hand: a = 0.5 a[t-1] + noise, and b = a² + noise."""

import json
import re

import numpy as np
import pytest

from permsvar.core.errors import InputError
from permsvar.graph.estimate import Estimate
from permsvar.graph.mechanism import BASIS
from permsvar.inference.build import build_graph
from permsvar.result import CausalGraph
from permsvar.stats.svar import run_svar


@pytest.fixture(scope="module")
def series():
    rng = np.random.default_rng(0)
    a = run_svar(np.array([[[0.0]], [[0.5]]]), 0.5 * rng.standard_normal((4000, 1)))[:, 0]
    return np.column_stack([a**2 + 0.1 * rng.standard_normal(4000), a])


@pytest.fixture(scope="module")
def curved(preprocess, series):
    mechanism = {
        **{key: np.zeros(2) for key in ("center", "middle", "bias")},
        **{key: np.ones(2) for key in ("scale", "width")},
        **{key: np.zeros((2, 1)) for key in ("hidden_bias", "output")},
        "quantiles": np.tile(np.linspace(-2, 2, 5), (2, 1)),
        "inputs": np.array([[1], [3]]),
        "curves": np.array([0, 0.5])[:, None, None] * np.eye(1, BASIS),
        "products": np.array([1.0, 0])[:, None, None],
        "hidden": np.zeros((2, 1, 1)),
    }
    selected = np.zeros((2, 2, 2), bool)
    selected[:, :, 1] = np.eye(2)
    estimate = Estimate(selected, np.ones((2, 2)), mechanism=mechanism)
    return build_graph(preprocess(series, 1, ["b", "a"]), estimate, "nonlinear")


def test_a_forecast_is_the_mean_of_the_curved_response(curved):
    b, a = curved.forecast(2, [[0, 2]]).pivot(index="variable", columns="step", values="value").loc[["b", "a"]].values
    assert a == pytest.approx([1, 0.5], abs=0.03)
    assert b == pytest.approx([1 + 0.25, 0.25 + 0.25 * 1.25], abs=0.06)


def test_what_if_uses_the_curve(curved):
    b = curved.what_if({"a": [-2, 0, 2]}, 3).query("variable == 'b'")
    assert b["value"].tolist() == pytest.approx([4, 0, 4], abs=0.01)
    assert (b["ci_high"] - b["value"]).tolist() == pytest.approx([0.196] * 3, abs=0.03)
    assert not curved.what_if({"b": 9}).query("variable == 'a'")["change"].any()


def test_the_mechanism_is_saved(curved, tmp_path):
    curved.save(tmp_path / "graph.npz")
    assert CausalGraph.load(tmp_path / "graph.npz").forecast().equals(curved.forecast())


def test_what_holds_only_for_linear_models_says_so(curved):
    for method in (curved.impulse_response, curved.total_effects):
        with pytest.raises(InputError, match="only for linear models"):
            method()
    assert curved.diagnostics["passed"].tolist() == [True] * 4
    assert "straight-line summary" in curved.notes[0]


def test_the_report_plots_the_learned_response(curved):
    page = curved.to_html()
    (curve,) = json.loads(re.search(r'application/json">(.*?)</script>', page)[1])["curves"]
    assert (curve["x"], curve["y"]) == ([-2, -1, 0, 1, 2], [2, -1, -2, -1, 2])
    assert "by this link alone" in curve["caption"]
