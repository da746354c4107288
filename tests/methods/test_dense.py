"""`dense` against statsmodels' VAR, and `edges` and `order`."""

import numpy as np
import pandas as pd
import pytest

from permsvar import InputError, PermSVAR
from permsvar.cli.main import main

ORDER = ["realinv", "realgdp", "realcons"]


@pytest.fixture(scope="module")
def macro():
    api = pytest.importorskip("statsmodels.tsa.api")
    from statsmodels.datasets import macrodata

    levels = macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]]
    theirs = api.VAR(np.log(levels[ORDER]).diff().dropna().to_numpy()).fit(2)
    growth = np.log(levels).diff().dropna()
    return PermSVAR(2, dense=True, order=ORDER).fit(growth).graph_, theirs, levels


def by_step(table, column):
    """Return (step, effect, cause), with the variables in ORDER."""
    wanted = pd.MultiIndex.from_product([sorted(set(table["step"])), ORDER, ORDER])
    return table.set_index(["step", "effect", "cause"])[column].loc[wanted].to_numpy().reshape(-1, 3, 3)


def test_responses_match_statsmodels(macro):
    graph, theirs, _ = macro
    orthogonal = theirs.irf(10).orth_irfs
    unit_pushes = orthogonal / orthogonal[0].diagonal()
    np.testing.assert_allclose(by_step(graph.impulse_response(horizon=10), "response"), unit_pushes, atol=1e-6)
    shocks = graph.impulse_response(horizon=10, shock="sd")
    np.testing.assert_allclose(by_step(shocks, "response"), orthogonal, atol=1e-8)
    assert (graph.method, graph.order) == ("dense", ORDER)


def test_variance_shares_match_statsmodels(macro):
    graph, theirs, _ = macro
    shares = by_step(graph.variance_decomposition(horizon=10), "share")
    np.testing.assert_allclose(shares, theirs.fevd(11).decomp.transpose(1, 0, 2), atol=1e-6)


def test_forecasts_of_levels_match_statsmodels(macro):
    _, theirs, levels = macro
    graph = PermSVAR(2, dense=True, transform="log", difference=True).fit(levels).graph_
    ours = graph.forecast(8).pivot(index="step", columns="variable", values="value")[ORDER]
    expected = levels[ORDER].to_numpy()[-1] * np.exp(theirs.forecast(theirs.endog[-2:], 8).cumsum(axis=0))
    np.testing.assert_allclose(ours, expected, rtol=1e-6)


@pytest.fixture(scope="module")
def chain():
    values = np.random.default_rng(0).normal(size=(500, 4))
    values[1:, 1] += values[:-1, 0]
    values[:, 2] += values[:, 1]
    return pd.DataFrame(values, columns=list("abcd"))


def test_a_dense_fit_keeps_trends_cycles_and_outliers(chain):
    frame = chain.add(np.arange(500) / 50 + 3 * np.sin(np.arange(500) / 2), axis=0)
    frame.loc[250, "d"] = 40
    edges = PermSVAR(1, dense=True).fit(frame).graph_.edges.query("effect == 'a'").sort_values("cause")
    plain = np.linalg.lstsq(frame[:-1].assign(one=1), frame["a"][1:])[0][:-1]
    np.testing.assert_allclose(edges["weight"], plain, atol=1e-6)


def links(graph):
    return {(row.cause, row.effect) for row in graph.edges.itertuples() if row.cause != row.effect}


@pytest.mark.parametrize("edges", [[], [("a", "b"), ("d", "c", 2)], [("b", "c"), ("c", "b")]])
def test_edges_are_the_only_links(chain, edges):
    assert links(PermSVAR(edges=edges).fit(chain).graph_) == {edge[:2] for edge in edges}


def test_order_turns_a_same_step_edge(chain):
    edges = PermSVAR(1, order=["c", "b"]).fit(chain).graph_.edges.query("lag == 0")
    assert edges[["cause", "effect"]].values.tolist() == [["c", "b"]]


@pytest.mark.parametrize("flags", ["--edges links.csv", "--edges a,b --edges d,c --dense --order d,c,a,b"])
def test_the_flags(chain, flags, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    chain.to_csv("chain.csv", index=False)
    (tmp_path / "links.csv").write_text("a -> b\nd -> c\n")
    assert main(["discover", "chain.csv", "--no-tracking", "--output", "out", *flags.split()]) == 0
    pairs = pd.read_csv("out/summary.csv").query("selected")
    assert set(pairs["cause"] + pairs["effect"]) == {"ab", "dc"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dense": True, "order": ["a", "b"]}, "lacks c and d"),
        ({"dense": True, "method": "var"}, "cannot use method var"),
        ({"dense": True, "max_lag": 120}, "483 weights"),
        ({"order": ["a", "b", "a"]}, "twice"),
        ({"edges": [("a", "b")], "require": [("c", "d")]}, "both required and forbidden"),
        ({"edges": [("a", "x")]}, "names 'x'"),
    ],
)
def test_contradictions_are_refused(chain, options, message):
    with pytest.raises(InputError, match=message):
        PermSVAR(**options).fit(chain)
