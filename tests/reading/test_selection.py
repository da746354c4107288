"""`where`: which rows are explained, against least squares on those rows."""

import numpy as np
import pandas as pd
import pytest

from permsvar import InputError, PermSVAR
from permsvar.cli.flags import _value
from permsvar.reading import read_series
from permsvar.reading.options import ReadOptions
from permsvar.reading.selection import by_mask

N = 900
DAYS = pd.date_range("2020-01-01", periods=N)


@pytest.fixture(scope="module")
def plant():
    """x drives y two days later, but only on the scattered days when it is heating."""
    rng = np.random.default_rng(0)
    x, y, z = rng.normal(size=(3, N))
    is_heating = rng.random(N) < 0.4
    y += 0.8 * np.roll(x, 2) * is_heating
    return pd.DataFrame({"x": x, "y": y, "z": z, "mode": np.where(is_heating, "heat", "idle")}, index=DAYS)


def test_the_lags_reach_outside_the_rows(plant):
    mask = plant["mode"] == "heat"
    graph = PermSVAR().fit(plant, where=mask).graph_  # whose lag is longer than most spells
    rows = plant.assign(past=plant["x"].shift(2))[mask].dropna()
    assert graph.edges[["cause", "effect", "lag"]].values.tolist() == [["x", "y", 2]]
    assert graph.edges["weight"][0] == pytest.approx(np.polyfit(rows["past"], rows["y"], 1)[0])
    assert graph._model.n_windows == len(rows)
    assert "constant in the selected rows: mode" in " ".join(graph.notes)
    assert PermSVAR(2).fit(plant, where="mode=idle").graph_.edges.empty


@pytest.mark.parametrize(
    ("conditions", "expected"),
    [
        (["month=12,1,2"], lambda _: DAYS.month.isin([12, 1, 2])),
        (["mode != heat", "x<0.5"], lambda frame: (frame["mode"] == "idle") & (frame["x"] < 0.5)),
        (["time>=2021-03-01", "weekday<6"], lambda _: (DAYS >= "2021-03-01") & (DAYS.day_of_week < 5)),
    ],
)
def test_conditions(plant, conditions, expected):
    options = ReadOptions(where=_value("data.where", conditions), exclude=["mode"])
    np.testing.assert_array_equal(read_series(plant, options).selection, expected(plant))


def test_a_switch_in_words(plant):
    frame = plant.assign(pump=np.where(plant["z"] > 0, "on", "off"))
    np.testing.assert_array_equal(read_series(frame, ReadOptions(where="pump=on")).selection, plant["z"] > 0)


def test_a_mask_follows_its_rows_onto_the_grid(plant):
    frame = plant.drop(index=DAYS[[10, 300]]).iloc[::-1].copy()
    frame.iloc[5] = np.nan
    for mask in (frame["x"].to_numpy() > 0, (frame["x"] > 0).sort_index()):
        series = read_series(frame, selectors=[by_mask(mask, frame)])
        is_measured = DAYS.isin(frame.dropna().index)
        np.testing.assert_array_equal(series.selection[is_measured], plant["x"][is_measured] > 0)


def test_recordings_and_long_tables(plant):
    parts = [plant[:400], plant[400:]]
    series = read_series(parts, selectors=[by_mask([part["x"] > 0 for part in parts], parts)])
    np.testing.assert_array_equal(series.selection, plant["x"] > 0)
    long = plant[["x", "y"]].reset_index(names="date").melt("date")
    np.testing.assert_array_equal(read_series(long, ReadOptions(where="x>0")).selection, plant["x"] > 0)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        (np.ones(5, bool), "5 values, but there are 900 rows"),
        (np.arange(N), "True or False"),
        ("mode=haet", "never 'haet'"),
        ("mdoe=heat", "Did you mean 'mode'"),
        ("mode", "needs a condition"),
        ("x>100", "selects 0 of 900"),
        ("time<01/02/2021", "spelt as"),
    ],
)
def test_a_bad_selection_is_refused(plant, where, message):
    with pytest.raises(InputError, match=message):
        PermSVAR().fit(plant, where=where)
