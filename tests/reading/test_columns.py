"""Columns that are not what they seem: computed from others, measured less often, or holding codes for missing."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from permsvar.core import limits
from permsvar.core.errors import InputError
from permsvar.reading import read_series


@pytest.mark.parametrize(
    ("formula", "digits"),
    [("a + b + c", 9), ("a + b + c", 1), ("0.2 * a + 3 * c", 2), ("a - b", 1), ("(a + b + c + d) / 4", 2)],
)
@pytest.mark.parametrize("place", [0, 2, 4])
def test_a_computed_column_is_set_aside_wherever_it_stands(formula, digits, place, noise, read, same):
    frame = 20 + 3 * noise(400, "abcd")
    table = frame.copy()
    table.insert(place, "z", frame.eval(formula))
    series = read(table.round(digits))
    same(series, frame.round(digits))
    assert "z (from a" in series.notes[0]
    same(read(table.round(digits), keep="z"), table.round(digits))


def test_several_computed_columns_among_gaps(noise, read):
    frame = 20 + 3 * noise(400, ["heat", "b", "c", "late"]).cumsum() / 10
    frame.insert(0, "heat_F", 1.8 * frame["heat"] + 32)
    frame.insert(0, "total", frame["b"] + frame["c"])
    frame.loc[::9, "b"] = frame.loc[:380, "late"] = np.nan
    assert read(frame.round(1)).names == ("heat", "b", "c", "late")
    assert read(frame.map(lambda value: float(f"{value:.4g}"))).names == ("heat", "b", "c", "late")


@settings(max_examples=20, derandomize=True)
@given(st.integers(0, 999), st.sampled_from([2, 3, 9]))
def test_strong_effects_and_neighbouring_gauges_stay(seed, digits):
    rng = np.random.default_rng(seed)
    gauges = 10 * rng.normal(size=(600, 1)).cumsum(axis=0) + rng.normal(0, 0.02, (600, 4)).cumsum(axis=1)
    cause = rng.normal(size=600)
    table = np.column_stack([gauges, cause, cause + rng.normal(0, 0.01, 600)])
    assert read_series(table.round(digits)).n_vars == 6


def test_one_row_that_breaks_a_total_keeps_it(noise, read):
    frame = noise(50_000).eval("d = a + b")
    frame.loc[1, "d"] += 5  # between the sampled rows
    assert read(frame).n_vars == 4


@pytest.mark.parametrize("period", [2, 3, 60])
def test_a_slower_column_never_shows_a_later_value(period, noise, read, same):
    frame = noise(1200).set_axis(pd.date_range("2024", periods=1200, freq="min"))
    frame["b"] = frame["b"].where(np.arange(1200) % period == 1)
    for source in (frame, frame.ffill()):
        series = read(source)
        same(series, frame.ffill())
        assert f"b (every {period} rows)" in series.notes[0]


@pytest.mark.parametrize("repeated", [False, True])
def test_a_quarter_s_figure_counts_from_the_quarter_s_end(repeated, noise, read, same):
    frame = noise(120).set_axis(pd.date_range("2000", periods=120, freq="MS"))
    frame["b"] = frame["b"].where(frame.index.is_quarter_start)
    source = frame.ffill() if repeated else frame
    same(read(source), frame.assign(b=frame["b"].shift(2).ffill()))
    same(read(source, keep="b"), frame.ffill())


def test_a_held_value_ends_with_its_recording_and_at_a_long_gap(noise, read):
    frame = noise(300)
    frame["b"] = frame["b"].where((frame.index % 5 == 4) & ((frame.index < 100) | (frame.index > 200)))
    held = read([frame, frame + 1]).read()[:, 1]
    assert np.isnan(held[120:204]).all()
    assert np.isnan(held[300:304]).all()


def test_rows_between_all_measurements_are_left_out(noise, read, same):
    frame = noise().set_axis(pd.date_range("2024", periods=60, freq="h"))
    for source in (frame.asfreq("15min"), frame.asfreq("15min").ffill()):
        series = read(source)
        same(series, frame)
        assert (series.step_seconds, series.times[1]) == (3600, frame.index[1].timestamp())


@pytest.mark.parametrize("codes", [[-9999], [99], [-200], [7999, -7999], [999, 9999], [9.969e36], [-1]])
def test_codes_are_missing(codes, noise, read, same):
    frame = 20 + noise(200)
    rows = np.arange(10, 190, 20)
    coded = frame.copy()
    coded.loc[rows, "b"], frame.loc[rows, "b"] = np.resize(np.array(codes, float), len(rows)), np.nan
    series = read(coded)
    same(series, frame.interpolate())
    assert "in b (9)" in series.notes[0]
    same(read(coded, keep="b"), coded)


def test_a_code_is_known_in_a_wide_column_and_a_state_and_is_not_averaged(noise, read, same):
    frame = noise(200).set_axis(pd.date_range("2024", periods=200, freq="min"))
    frame = frame.assign(b=400 * frame["b"] ** 2, c=1.0 * (frame["c"] > 0))
    frame.iloc[[5, 50, 90], 0] = frame.iloc[7, 1] = frame.iloc[9, 2] = np.nan
    same(read(frame.fillna(-200)), frame.interpolate())
    same(read(frame.fillna(-200), step="5min"), frame.resample("5min").mean())


def test_zeros_states_limits_and_floods_are_data(noise, read, same):
    frame = noise(500, "abcdef")
    frame = frame.assign(
        a=(230 + frame["a"]).where(frame["a"] < 1, 0),
        b=1.0 * (frame["b"] > 2),
        c=(80 + 20 * frame["c"]).clip(upper=99),
        d=np.exp(3 * frame["d"]).round(),
        e=(3 + frame["e"] / 9).where(frame["e"] < 2, 100),
        f=np.select([frame["f"] > 1, frame["f"] > 0], [50, 1]),
    )
    same(read(frame), frame)


def test_too_many_variables_are_refused_before_they_are_compared(monkeypatch):
    monkeypatch.setattr(limits, "available_bytes", lambda: 10**8)
    with pytest.raises(InputError, match=r"2,000 variables.*--columns"):
        read_series(np.random.default_rng(0).normal(size=(300, 2000)))


@pytest.mark.parametrize(("rest", "running"), [(4, 18), (20, 4), (-10, 10), (1e9, 1e9 + 14), (1500, 3), (25, 800)])
def test_the_exact_level_of_a_noisy_switch_is_data(rest, running, noise, read, same):
    frame = noise(400)
    frame["b"] = (running + frame["b"] / 10).where(frame["a"].rolling(9, min_periods=1).mean() > 0, rest)
    same(read(frame), frame)
