import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import VAR

from permsvar import PermSVAR
from permsvar.core.errors import InputError


def wide(frame, column="value"):
    return frame.pivot(index="step", columns="variable", values=column).to_numpy()


def test_forecasts_and_intervals_match_statsmodels(fitted, values):
    selected = np.ones((3, 3, 3), bool)
    selected[0] = np.tri(3, k=-1)
    graph, var = fitted(values, selected), VAR(values).fit(2)
    for ours, history in ((graph.forecast(7), values), (graph.forecast(7, values[:50]), values[:50])):
        mean, low, high = var.forecast_interval(history[-2:], 7)
        assert wide(ours) == pytest.approx(mean)
        assert wide(ours, "ci_high") - wide(ours, "ci_low") == pytest.approx(high - low, rel=2e-3)


def test_a_history_is_matched_by_name_and_sorted_by_time(graph, values):
    frame = pd.DataFrame(values[:9], columns=["a", "b", "c"], index=pd.date_range("2020", periods=9))
    assert graph.forecast(3, frame.assign(note="x").iloc[::-1, ::-1]).equals(graph.forecast(3, values[:9]))


def test_integer_column_names_are_accepted(fitted, values, chain):
    graph = fitted(values, chain != 0, names=["0", "1", "2"])
    assert graph.what_if({0: 1}, 2, pd.DataFrame(values)).equals(graph.what_if({"0": 1}, 2))


def test_logarithms_and_differences_are_undone(fitted, values, chain):
    changes = values / 1000
    levels = np.exp(changes.cumsum(axis=0))
    ours = fitted(levels, chain != 0, transform="log", difference=True).forecast(5)
    plain = fitted(changes[1:], chain != 0).forecast(5)
    assert wide(ours) == pytest.approx(levels[-1] * np.exp(wide(plain).cumsum(axis=0)))
    assert wide(ours, "ci_low")[0] == pytest.approx(levels[-1] * np.exp(wide(plain, "ci_low")[0]))


def test_a_random_walks_interval_grows_with_the_root_of_the_steps(fitted):
    walks = np.random.default_rng(0).standard_normal((500, 2)).cumsum(axis=0)
    ours = fitted(walks, np.zeros((1, 2, 2), bool), difference=True).forecast(4)
    reach = 1.959964 * np.diff(walks, axis=0).std(axis=0, ddof=1) * np.sqrt([[1], [2], [3], [4]])
    assert wide(ours, "ci_high") - wide(ours) == pytest.approx(reach)


def test_ranks_are_undone(fitted, graph, values, chain):
    ours = fitted(np.exp(values), chain != 0, transform="rank")
    assert np.log(wide(ours.forecast(5))) == pytest.approx(wide(graph.forecast(5)), abs=0.15)
    with pytest.raises(InputError, match="only the range it saw"):
        ours.what_if({"a": 1e9})


def test_a_resampled_model_averages_the_history(fitted, values, chain):
    graph = fitted(values, chain != 0, resample=4)
    assert wide(graph.forecast(3, values[5:])) == pytest.approx(wide(graph.forecast(3)))
    with pytest.raises(InputError, match="at least 8 rows"):
        graph.forecast(3, values[:7])


def test_holding_moves_effects_and_leaves_causes_alone(graph, values):
    result, edges = graph.what_if({"b": 10}, 60), graph.edges.set_index(["cause", "effect"])["weight"]
    assert (wide(result)[:, 1] == 10).all()
    assert (wide(result, "ci_low")[:, 1] == 10).all()
    assert not wide(result, "change")[:, 0].any()
    assert not wide(result, "change")[:2, 2].any()
    settled = (10 - wide(result, "baseline")[-1, 1]) * edges["b", "c"] / (1 - edges["c", "c"])
    assert wide(result, "change")[-1, 2] == pytest.approx(settled)
    assert wide(result, "baseline") == pytest.approx(wide(graph.forecast(60)))


@pytest.mark.parametrize("difference", [False, True])
def test_holding_one_unit_higher_is_the_held_total_effect(fitted, values, chain, difference):
    graph = fitted(values.cumsum(axis=0) if difference else values, chain != 0, difference=difference)
    path = np.arange(6.0)
    shift = wide(graph.what_if({"a": path + 1}, 6)) - wide(graph.what_if({"a": path}, 6))
    assert shift[-1, 1:] == pytest.approx(graph.total_effects("a", horizon=5, hold=True)["total_effect"].to_numpy())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"hold": {"z": 1}}, "no variable 'z'"),
        ({"hold": {}}, "must map variables"),
        ({"hold": {"a": [1, 2]}}, "10 numbers"),
        ({"hold": {"a": np.nan}}, "finite"),
        ({"hold": {"a": -1}}, "positive"),
        ({"steps": 0}, "at least 1"),
        ({"history": np.ones((1, 3))}, "at least 2 rows"),
        ({"history": np.ones((5, 2))}, r"shape \(rows, 3\)"),
        ({"history": "file.csv"}, "DataFrame or an array"),
        ({"history": np.zeros((2, 3))}, "must be positive"),
        ({"history": [[1, 1, 1], [1, np.nan, 1]]}, "lacks values of b"),
        ({"history": pd.DataFrame({"a": [1, 2], "b": [1, 2]})}, "not for c"),
    ],
)
def test_bad_arguments_are_named(fitted, values, chain, arguments, message):
    graph = fitted(np.exp(values[:200]), chain != 0, transform="log")
    with pytest.raises(InputError, match=message):
        graph.what_if(**{"hold": {"a": 1}, **arguments})


def in_long_layout(frame):
    return frame.rename_axis("time").reset_index().melt("time", var_name="sensor")


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda frame: frame.rename_axis("time").reset_index().sample(frac=1, random_state=0),
        lambda frame: frame.set_axis(frame.index.strftime("%d.%m.%Y")).rename_axis("date").reset_index().iloc[::-1],
        lambda frame: frame.map(lambda value: f"{value:.12f}".replace(".", ",")),
        lambda frame: pd.concat([frame, frame.tail(1)]),
        lambda frame: [frame.head(20) + 1, frame.tail(20)],
        in_long_layout,
        lambda frame: in_long_layout(frame).set_index(["time", "sensor"]),
    ],
)
def test_a_history_is_read_as_a_fit_reads_it(graph, values, rewrite):
    frame = pd.DataFrame(values[:60], columns=["a", "b", "c"], index=pd.date_range("2020", periods=60))
    assert wide(graph.forecast(3, rewrite(frame))) == pytest.approx(wide(graph.forecast(3, values[:60])))


def test_a_history_that_ends_in_a_gap_starts_from_the_last_value(graph, values, caplog):
    frame = pd.DataFrame(values[:60].copy(), columns=["a", "b", "c"])
    frame.loc[59, "b"] = np.nan
    assert wide(graph.forecast(3, frame)) == pytest.approx(wide(graph.forecast(3, frame.ffill().to_numpy())))
    assert "last rows lack b" in caplog.text


def test_a_history_is_averaged_onto_the_step_of_the_fit(values):
    frame = pd.DataFrame(values[:600], columns=["a", "b", "c"], index=pd.date_range("2020", periods=600, freq="h"))
    graph = PermSVAR(max_lag=1).fit(frame, step="3h").graph_
    assert wide(graph.forecast(3, frame)) == pytest.approx(wide(graph.forecast(3)))
