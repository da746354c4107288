"""Shares and indicators stay variables with no link between them, and a derived column goes."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from permsvar import CausalGraph, InputError, PermSVAR
from permsvar.problem.knowledge import Knowledge
from permsvar.reading import read_series
from permsvar.series.indicators import with_indicators
from permsvar.series.wholes import find_wholes, wholes_of

ROWS = 600


def shares(seed):
    """Percentages of five unrelated amounts. The first percentage drives y."""
    rng = np.random.default_rng(seed)
    amounts = np.exp(0.3 * lfilter([1], [1, -0.5], rng.standard_normal((ROWS, 5)), axis=0))
    frame = pd.DataFrame(100 * amounts / amounts.sum(axis=1, keepdims=True), columns=list("abcde")).round(2)
    return frame.assign(y=0.1 * np.roll(frame["a"], 1) + rng.standard_normal(ROWS))


def one_hot(seed, cause="mode_c"):
    rng = np.random.default_rng(seed)
    mode = rng.integers(3, size=ROWS).repeat(rng.geometric(0.3, ROWS))[:ROWS]
    frame = pd.DataFrame(np.eye(3)[mode], columns=["mode_a", "mode_b", "mode_c"])
    return frame.assign(y=2 * np.roll(frame[cause], 1) + rng.standard_normal(ROWS))


def fit(frame, **arguments):
    return PermSVAR(max_lag=1, **arguments).fit(frame).graph_


def links(graph):
    return set(map(tuple, graph.summary.query("selected")[["cause", "effect"]].to_numpy()))


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 99), st.permutations(range(10)), st.sampled_from([(1, 0), (1e-12, 0), (1, 1e9)]))
def test_wholes_are_found_in_any_order_unit_and_offset(seed, order, units):
    values = np.hstack([shares(seed), one_hot(seed)])[:, order] * units[0] + units[1]
    found = {frozenset(order[part] for part in whole) for whole in find_wholes(values)}
    assert found == {frozenset(range(5)), frozenset([6, 7, 8])}


def test_a_balance_with_noise_of_its_own_is_no_whole():
    values = shares(0).to_numpy(copy=True)
    values[:, 4] += np.random.default_rng(1).normal(0, 0.2, ROWS)
    assert find_wholes(values) == []


def test_a_whole_survives_filled_cells():
    frame = shares(0)
    frame.loc[5::50, "b"] = np.nan
    assert wholes_of(read_series(frame)) == (tuple("abcde"),)


def test_only_the_true_link_of_a_share_is_found():
    assert sum(links(fit(shares(seed))) == {("a", "y")} for seed in range(5)) >= 4


@pytest.mark.parametrize("cause", ["mode_a", "mode_b", "mode_c"])
def test_any_indicator_can_be_the_cause(cause):
    assert links(fit(one_hot(0, cause))) == {(cause, "y")}


def test_holding_one_indicator_clears_the_others(tmp_path):
    fit(one_hot(0)).save(tmp_path / "graph.npz")
    result = CausalGraph.load(tmp_path / "graph.npz").what_if({"mode_a": 1}, 2).query("step == 2")
    assert result["value"].to_numpy() == pytest.approx([1, 0, 0, 0], abs=0.15)


def test_a_link_within_a_whole_cannot_be_required():
    with pytest.raises(InputError, match="parts of one whole"):
        fit(shares(0), require=[("a", "b")])


def test_declared_shares_of_a_partial_whole_are_not_linked():
    graph = fit(shares(0).drop(columns="e"), kinds=dict.fromkeys("abcd", "share"))
    assert links(graph) == {("a", "y")}
    assert graph.kinds["b"] == "share"


def test_a_baseline_gets_all_parts_but_one():
    graph = fit(shares(0), method="var")
    assert len(graph.names) == 5
    assert any("other parts of a whole" in note for note in graph.notes)


@pytest.mark.parametrize(("name", "premium", "place"), [("T10Y3M", 0, 2), ("term_spread", 5, 0), ("term_spread", 5, 2)])
def test_a_spread_goes_and_its_rates_stay(name, premium, place):
    rng = np.random.default_rng(0)
    short = 20 + 0.2 * rng.standard_normal(300).cumsum()
    frame = pd.DataFrame({"short": short, "long": short + premium + rng.normal(0, 0.3, 300)}).round(2)
    frame.insert(place, name, (frame["long"] - frame["short"]).round(2))
    assert read_series(frame).names == ("short", "long")


def test_four_points_make_no_total():
    rng = np.random.default_rng(0)
    values = rng.uniform(10, 90, (4, 4)).round(3)[rng.integers(4, size=300)]
    assert read_series(values).n_vars == 4


def test_a_plain_sum_of_switches_is_a_total():
    pumps = pd.DataFrame(np.random.default_rng(0).integers(2, size=(300, 2)), columns=["a", "b"])
    assert read_series(pumps.eval("running = a + b")).names == ("a", "b")


def test_no_same_step_edge_may_join_the_parts_of_a_whole():
    coding = with_indicators(read_series(shares(0)))[1]
    same_step = Knowledge().column_constraints(coding, np.arange(2)).allowed[0]
    assert not same_step[:5, :5].any()
    assert same_step[5, :5].all()
