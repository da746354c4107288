import numpy as np
import pandas as pd
import pytest

from permsvar import InputError, PermSVAR, backtest

FORECAST = ["value", "ci_low", "ci_high", "last_value", "dense", "dense_ci_low", "dense_ci_high"]


@pytest.fixture(scope="module")
def frame(plant):
    return plant[:400].drop(columns="mode")


def test_each_forecast_is_that_of_a_fit_of_the_past(frame):
    result = backtest(frame, 3, origins=2, refits=2, max_lag=2)
    for origin, rows in result.forecasts.groupby("origin"):
        past = frame[frame.index < origin]
        for column, model in (("value", PermSVAR(2)), ("dense", PermSVAR(2, dense=True))):
            np.testing.assert_allclose(rows[column], model.fit(past).graph_.forecast(3, past)["value"], rtol=1e-6)
        np.testing.assert_array_equal(rows["actual"], frame[origin:][:3].to_numpy().ravel())
        np.testing.assert_array_equal(rows["last_value"], np.tile(past.iloc[-1], 3))
    flow = result.forecasts.query("variable == 'flow' and step == 2")
    score = result.scores.query("variable == 'flow' and delay == '2 hours'").iloc[0]
    assert score["rmse"] == pytest.approx(np.sqrt(np.mean((flow["value"] - flow["actual"]) ** 2)))


@pytest.mark.parametrize("n_recordings", [1, 2])
def test_no_later_value_reaches_a_forecast(frame, n_recordings):
    """Not through a gap that ends at the origin, and nor through a recording that runs beside this one."""
    tables = [frame.copy(), frame.iloc[::-1].set_axis(frame.index)][:n_recordings]
    tables[0].iloc[278:280, 0] = np.nan
    changed = [table.where(table.index.to_series() < frame.index[280], 7 * table + 50, axis=0) for table in tables]
    first, second = (backtest(each, 2, origins=1, max_lag=2).forecasts for each in (tables, changed))
    assert first["origin"][0] == frame.index[280]
    pd.testing.assert_frame_equal(first[FORECAST], second[FORECAST])
    assert not np.allclose(first["actual"], second["actual"])


def test_a_sparse_system_beats_the_last_value_and_its_intervals_hold(trials):
    rng = np.random.default_rng(0)
    frames = (trials.simulate(trials.linked_system(rng)[0], 300, rng) for _ in range(2))
    summary = pd.concat(backtest(each, 3, origins=12, refits=1).summary for each in frames)
    assert (summary["rmse"] / summary["rmse_last_value"]).mean() < 0.9
    assert 0.9 < summary["coverage"].mean() < 0.99


def test_means_categories_and_codes(plant):
    frame = plant[:600].copy()
    frame.iloc[420, 0] = -9999
    result = backtest(frame, 2, origins=2, refits=1, resample="3h", max_lag=1)
    first = result.forecasts.query("step == 1").set_index("variable")[:4]
    assert first.loc["flow", "actual"] == pytest.approx(frame["flow"].iloc[420:423].mean())
    assert np.isnan(first.loc["rain", "actual"])
    assert result.scores["delay"].unique().tolist() == ["3 hours", "6 hours"]
    assert "Did not score mode" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": 0}, "steps must"),
        ({"steps": 200}, "Lower steps"),
        ({"holdout": 0.999, "steps": 2}, "In the fit of the rows before 2024-01-01 02"),
        ({"where": "rain>0"}, "takes no where"),
    ],
)
def test_bad_input(frame, options, message):
    with pytest.raises(InputError, match=message):
        backtest(frame, **options)
