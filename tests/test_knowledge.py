import numpy as np
import pandas as pd
import pytest

from permsvar import InputError, PermSVAR
from permsvar.simulation.rivers import simulate_rivers

METHODS = pytest.mark.parametrize("method", ["refined", "paper"])


@pytest.fixture(scope="module")
def frame():
    """a -> b at lag 1, b -> c at lag 0 and negative, d alone."""
    a, b, c, d = np.random.default_rng(0).laplace(size=(4, 600))
    b[1:] += 0.8 * a[:-1]
    return pd.DataFrame({"a": a, "b": b, "c": c - 0.8 * b, "d": d})


def edges(frame, method="refined", **knowledge):
    return PermSVAR(2, method, **knowledge).fit(frame).graph_.edges.query("cause != effect")


def triples(found):
    return set(zip(found.cause, found.effect, found.lag, strict=True))


@METHODS
def test_forbidden_and_required_edges_and_signs_hold(frame, method):
    found = edges(frame, method, forbid=[("a", "b")], require=[("d", "a", 0), ("c", "d")], signs={("b", "c"): "+"})
    assert found.query("cause == 'a' and effect == 'b'").empty
    assert ("d", "a", 0) in triples(found)
    assert not found.query("cause == 'c' and effect == 'd'").empty
    assert (found.query("cause == 'b' and effect == 'c'").weight >= 0).all()


@METHODS
def test_tiers_and_exogenous_variables_hold(frame, method):
    found = edges(frame, method, tiers=[["c"], ["b"]], exogenous=["a"])
    assert found.query("cause == 'b' and effect == 'c' or effect == 'a'").empty
    assert not found.query("cause == 'c' and effect == 'b'").empty


def test_a_pair_that_is_required_gets_its_best_lag(frame):
    assert triples(edges(frame, require=[("a", "b")], forbid=[("a", "b", 2)])) == {("a", "b", 1), ("b", "c", 0)}


def test_knowledge_holds_where_the_model_does_not():
    series = simulate_rivers(8, 1500, seed=1).series
    rivers, (a, b, c, *_) = pd.DataFrame(series.values, columns=series.names), series.names
    graph = PermSVAR(3, require=[(a, b, 0), (b, c), (c, b)], exogenous=[a], non_negative=True).fit(rivers).graph_
    found = graph.edges.query("cause != effect")
    assert any("come from the scorer" in note for note in graph.notes)
    assert (a, b, 0) in triples(found)
    assert {(b, c), (c, b)} <= {triple[:2] for triple in triples(found)}
    assert (found.weight >= 0).all()
    assert a not in set(found.effect)


@pytest.mark.parametrize(
    ("knowledge", "message"),
    [
        ({"forbid": [("a", "bb")]}, "'bb'.*'b'"),
        ({"forbid": [("a", "b")], "require": [("a", "b", 1)]}, "both required and forbidden"),
        ({"exogenous": ["b"], "require": [("a", "b")]}, "both required and forbidden"),
        ({"tiers": [["b"], ["a"]], "require": [("a", "b")]}, "both required and forbidden"),
        ({"tiers": [["a"], ["a"]]}, "two tiers"),
        ({"require": [("a", "b", 0), ("b", "a", 0)]}, "cycle"),
        ({"require": [("a", "b", 5)]}, "raise max_lag"),
        ({"signs": [("a", "b", "+"), ("a", "b", 1, "-")]}, "both signs"),
        ({"signs": [("a", "b", "up")]}, "signs"),
    ],
)
def test_contradictions_and_unknown_names_are_errors(frame, knowledge, message):
    with pytest.raises(InputError, match=message):
        edges(frame, **knowledge)
