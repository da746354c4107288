"""A category enters the model by indicators, and users see it as one variable."""

import networkx
import numpy as np
import pandas as pd
import pytest

from permsvar import CausalGraph, InputError, PermSVAR
from permsvar.core.runtime import Runtime
from permsvar.experiments.metrics import score_graph
from permsvar.methods.settings import FitSettings, ModelOptions
from permsvar.preprocessing.pipeline import preprocess
from permsvar.reading import read_series

WORDS = np.array(["idle", "run", "=wash"])
TRUTH = {("mode", "flow"), ("flow", "level")}


def plant(seed=0, n=800):
    """Running adds 2 to the next flow and washing takes 2, so no line through the codes 0, 1, 2 fits."""
    rng = np.random.default_rng(seed)
    mode = rng.choice(3, n, p=[0.5, 0.3, 0.2]).repeat(rng.geometric(0.25, n))[:n]
    flow = 20 + np.roll(np.array([0, 2, -2])[mode], 1) + rng.standard_normal(n)
    level = 0.7 * np.roll(flow, 2) + rng.standard_normal(n)
    return pd.DataFrame({"flow": flow, "mode": WORDS[mode], "level": level})


def fit(frame, **arguments):
    return PermSVAR(max_lag=2, **arguments).fit(frame).graph_


def links(graph):
    return set(map(tuple, graph.summary.query("selected")[["cause", "effect"]].to_numpy()))


@pytest.fixture(scope="module")
def graph():
    return fit(plant())


def test_each_level_has_its_weight_against_the_commonest(graph):
    weights = graph.edges.query("cause == 'mode' and effect == 'flow'").set_index("cause_level")["weight"]
    assert weights.to_dict() == pytest.approx({"run": 2, "=wash": -2}, abs=0.25)
    assert graph.edges.query("cause == effect and lag == 0").empty


def test_everything_is_by_the_users_variables(graph, tmp_path):
    assert graph.names == ("flow", "mode", "level")
    assert graph.kinds == {"flow": "measurement", "mode": "category", "level": "measurement"}
    assert sorted(graph.order) == sorted(graph.names)
    assert len(graph.summary) == 6
    assert score_graph(graph, TRUTH)["f1"] == 1
    assert graph.to_lingam().shape == (3, 3, 3)
    assert graph.to_tigramite()["graph"][1, 0, 1] == "-->"
    assert "mode = run" in graph.to_dot()
    graph.to_graphml(tmp_path / "graph.xml")
    network = networkx.read_graphml(tmp_path / "graph.xml")
    assert (tuple(network), network.number_of_edges()) == (graph.names, len(graph.edges))


def test_the_codes_of_the_levels_do_not_matter(graph):
    frame = plant()
    coded = fit(frame.assign(mode=frame["mode"].map({"idle": 7, "run": -1, "=wash": 3})))
    assert coded.edges["weight"].to_numpy() == pytest.approx(graph.edges["weight"].to_numpy())
    assert coded.what_if({"mode": -1}, 2)["value"].iloc[3] == pytest.approx(22, abs=0.2)


def test_a_saved_graph_keeps_its_levels(graph, tmp_path):
    graph.save(tmp_path / "graph.npz")
    loaded = CausalGraph.load(tmp_path / "graph.npz")
    assert loaded.kinds == graph.kinds
    assert loaded.edges.equals(graph.edges)
    assert loaded.forecast().equals(graph.forecast())
    assert loaded.to_html() == graph.to_html()


@pytest.mark.parametrize("scale", [{}, {"transform": "log"}, {"transform": "rank"}])
def test_a_category_is_held_at_a_level(scale):
    result = fit(plant(), **scale).what_if({"mode": ["run", "=wash", "idle"]}, 3).set_index(["variable", "step"])
    assert result.loc["flow", "value"].to_numpy()[1:] == pytest.approx([22, 18], abs=0.4)
    assert result.loc["mode", "level"].tolist() == ["run", "=wash", "idle"]
    assert result.loc["mode", "level_probability"].tolist() == [1, 1, 1]


def test_effects_name_the_level(graph):
    effects = graph.total_effects("mode", "level", hold=True).set_index("cause_level")["total_effect"]
    assert effects.to_dict() == pytest.approx({"run": 1.4, "=wash": -1.4}, abs=0.25)


@pytest.mark.parametrize("length", [2, 50, 800])
def test_a_history_gives_its_levels_in_words(graph, length):
    assert graph.forecast(3, plant().tail(length)).equals(graph.forecast(3))


def test_an_unseen_level_is_named(graph):
    with pytest.raises(InputError, match="no level 'stop' of mode"):
        graph.what_if({"mode": "stop"})


def test_knowledge_names_the_category():
    graph = fit(plant(), forbid=[("mode", "flow")], require=[("mode", "level", 1), ("level", "flow")])
    assert ("mode", "flow") not in links(graph)
    assert len(graph.edges.query("cause == 'mode' and effect == 'level' and lag == 1")) == 2
    summary = graph.summary.set_index(["cause", "effect"])
    assert summary.loc[[("mode", "level"), ("level", "flow")], "probability"].tolist() == [1, 1]
    assert summary.loc[("level", "mode"), "probability_either_way"] == 1
    with pytest.raises(InputError, match="levels have no order"):
        fit(plant(), signs={("mode", "flow"): "+"})


def test_a_baseline_leaves_out_words_and_says_so():
    graph = fit(plant(), method="var")
    assert graph.names == ("flow", "level")
    assert any("Dropped categories in words" in note for note in graph.notes)


def test_the_links_are_found_over_seeds():
    assert sum(links(fit(plant(seed))) == TRUTH for seed in range(1, 6)) >= 4


def test_the_indicators_of_a_category_share_their_past_but_no_step():
    problem = preprocess(read_series(plant()), FitSettings(max_lag=1), Runtime(), nuisance=ModelOptions())
    assert set(problem.series.names[1:3]) == {"mode=run", "mode==wash"}
    assert problem.kinds == ("measurement", "switch", "switch", "measurement")
    same_step, lagged = problem.constraints.allowed
    assert not same_step[1:3, 1:3].any()
    assert lagged[1:3, 1:3].all()
