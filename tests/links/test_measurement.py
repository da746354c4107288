"""Plants, and columns that are no plain measurements, from the table to the graph."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from permsvar import PermSVAR
from permsvar.experiments.metrics import score_graph
from permsvar.simulation.systems.dice import Dice
from permsvar.simulation.systems.plants import plants

QUICK = {"resamples": 0, "restarts": 0}
CHAIN = {("rain", "flow"), ("flow", "level")}


def chain(seed, rows=1500):
    rain, flow, level = np.random.default_rng(seed).normal(size=(3, rows))
    rain = lfilter([1], [1, -0.5], rain)
    flow = lfilter([1], [1, -0.4], flow + 0.7 * np.roll(rain, 1))
    level = lfilter([1], [1, -0.4], level + 0.7 * np.roll(flow, 2))
    return pd.DataFrame({"rain": rain, "flow": flow, "level": level})


def summary_of(frame, **read_options):
    graph = PermSVAR(options=QUICK).fit(frame, **read_options).graph_
    return graph.summary.set_index(["cause", "effect"]).sort_index()


@pytest.mark.parametrize(("method", "n_seeds"), [("refined", 5), ("smooth", 2)])
def test_a_plants_levels_switches_and_flows_get_their_links(method, n_seeds):
    scores = []
    for seed in range(10**9, 10**9 + n_seeds):
        values, truth, _ = plants(Dice(np.random.PCG64(seed)), 8, 3000)
        graph = PermSVAR(method=method, options={"resamples": 0}).fit(values).graph_
        links = {(f"x{cause}", f"x{effect}") for effect, cause in np.argwhere(truth)}
        scores.append(score_graph(graph, {link for link in links if set(link) <= set(graph.names)})["f1"])
    assert np.mean(scores) > 0.7


def test_a_column_that_was_smoothed_both_ways_makes_no_false_link_likelier_than_not():
    highest = []
    for seed in range(6):
        frame = chain(seed)
        frame["flow"] = frame["flow"].rolling(5, center=True).mean()
        summary = summary_of(frame.dropna())
        highest.append(summary["probability"].drop(list(CHAIN)).max())
        assert summary.loc[list(CHAIN), "probability_either_way"].min() > 0.8
    assert np.mean(np.array(highest) <= 0.5) > 0.8


def test_one_event_in_each_of_two_series_is_no_link():
    for seed in range(4):
        frame = chain(seed, 600).assign(trip=0.0, alarm=0.0)
        frame.loc[100 + 50 * seed, "trip"] = frame.loc[101 + 50 * seed, "alarm"] = 1.0
        assert summary_of(frame).loc[("trip", "alarm"), "probability"] < 0.01


def is_invariant(seed):
    values = plants(Dice(np.random.PCG64(seed)), 5, 600)[0][:800]
    frame = pd.DataFrame(values).add_prefix("x").join(chain(seed, len(values)))
    unit, offset = [(1e-12, 0.0), (1.0, 1e9), (1e12, 0.0)][seed % 3]
    before = summary_of(frame)
    changed = frame[np.random.default_rng(seed).permutation(frame.columns)] * unit + offset
    after = summary_of(changed, time_column="none")  # near 1e9, a column can pass for Unix time
    assert after["selected"][list(CHAIN)].equals(before["selected"][list(CHAIN)])
    return after["selected"].equals(before["selected"]) and np.allclose(
        after["probability"], before["probability"], 0, 0.05
    )


def test_units_offsets_and_the_order_of_the_columns_leave_most_plants_graphs_alone():
    """Columns without noise can tie as causes, and rounding then chooses: of the first 45 seeds, 33 are invariant."""
    assert sum(map(is_invariant, range(12))) >= 8


@pytest.mark.parametrize("n_months", [601, 602, 603])
def test_a_last_quarter_that_is_cut_short_leaves_the_weights_alone(n_months):
    frame = chain(0, n_months)[["rain", "flow"]].set_axis(pd.date_range("1970", periods=n_months, freq="MS"))
    frame["flow"] = frame["flow"].where(np.arange(n_months) % 3 == 0)
    frame.iloc[600, 1] = 4.0
    edges = PermSVAR(options=QUICK).fit(frame).graph_.edges
    assert edges["weight"].abs().max() < 1
