"""A transform and differencing for each variable, against a fit of the columns as the user would change them."""

import numpy as np
import pandas as pd
import pytest

from permsvar import CausalGraph, InputError, PermSVAR
from permsvar.cli.flags import _value
from permsvar.series.transform import ScaleOptions

PLAIN = {"max_lag": 1, "options": {"shared": False, "prior": "none", "resamples": 0}}


@pytest.fixture(scope="module")
def economy():
    rng = np.random.default_rng(0)
    rate = rng.normal(size=600)
    growth = 0.002 - 0.01 * np.roll(rate, 1) + 0.004 * rng.normal(size=600)
    orders = 100 * np.roll(growth, 1) + rng.normal(size=600)
    return pd.DataFrame({"rate": rate, "gdp": 100 * np.exp(growth.cumsum()), "orders": orders})


@pytest.fixture(scope="module")
def graphs(economy):
    by_hand = economy.assign(gdp=np.log(economy["gdp"]).diff()).dropna()
    ours = PermSVAR(transform={"gdp": "log"}, difference=["gdp"], **PLAIN).fit(economy)
    return ours.graph_, PermSVAR(**PLAIN).fit(by_hand).graph_


def test_the_weights_are_those_of_the_changed_columns(graphs):
    ours, by_hand = (graph.edges.set_index(["cause", "effect", "lag"]).sort_index() for graph in graphs)
    pd.testing.assert_series_equal(ours["weight"], by_hand["weight"], rtol=1e-6)
    assert ours.loc[("rate", "gdp", 1), "scale"] == "data units → differences of natural logarithms"


def test_forecasts_and_responses_are_in_the_units_of_the_data(graphs, economy):
    ours, by_hand = (graph.forecast(5).pivot(index="step", columns="variable", values="value") for graph in graphs)
    np.testing.assert_allclose(ours["gdp"], economy["gdp"].iloc[-1] * np.exp(by_hand["gdp"].cumsum()), rtol=1e-3)
    np.testing.assert_allclose(ours["orders"], by_hand["orders"], atol=0.02)

    ours, by_hand = (graph.impulse_response("rate", horizon=4).set_index("effect")["response"] for graph in graphs)
    np.testing.assert_allclose(ours["gdp"], economy["gdp"].median() * by_hand["gdp"].cumsum(), rtol=1e-3)
    np.testing.assert_allclose(ours["orders"], by_hand["orders"], atol=1e-6)


def test_a_saved_graph_keeps_each_scale(graphs, tmp_path):
    graphs[0].save(tmp_path / "graph.npz")
    loaded = CausalGraph.load(tmp_path / "graph.npz")
    pd.testing.assert_frame_equal(loaded.what_if({"rate": -1}), graphs[0].what_if({"rate": -1}))
    assert "in the step-to-step change of gdp near the medians" in loaded.to_html()


@pytest.mark.parametrize(
    ("key", "flags", "value"),
    [
        ("transform", ["rank", "log"], "log"),
        ("transform", ["gdp,log", "rate,rank"], (("gdp", "log"), ("rate", "rank"))),
        ("difference", ["true"], True),
        ("difference", ["0"], False),
        ("difference", ["gdp,cpi", "m1"], ("gdp", "cpi", "m1")),
    ],
)
def test_flags_take_a_word_or_names(key, flags, value):
    assert getattr(ScaleOptions(**{key: _value(f"data.{key}", flags)}), key) == value


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transform": {"gpd": "log"}}, "transform names 'gpd'.*'gdp'"),
        ({"difference": "cpi"}, "difference names 'cpi'"),
        ({"transform": {"gdp": "sqrt"}}, "none, log or rank"),
        ({"transform": {"rate": "log", "gdp": "log"}}, "and 'rate' reach zero"),
    ],
)
def test_a_wrong_name_or_word_is_refused(economy, options, message):
    with pytest.raises(InputError, match=message):
        PermSVAR(**options).fit(economy)
