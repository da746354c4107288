"""The time axis, recordings and layouts."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from permsvar.core.errors import InputError
from permsvar.reading import read_series


def minutes(count=60, **keys):
    return pd.date_range("2024-03-31 00:30", periods=count, freq="min", **keys)


@pytest.mark.parametrize(
    ("index", "step"),
    [
        (minutes(), 60),
        (minutes(tz="Europe/Berlin") + pd.Timedelta("1h"), 60),  # the clocks change
        (minutes().astype(str), 60),
        (minutes().to_period(), 60),
        (minutes() - minutes()[0], 60),
        (pd.date_range("2024-01-01", periods=60, freq="B"), 86400),
        (pd.date_range("2024-03-01", periods=60, freq="D", tz="Europe/Berlin"), 86400),
        (pd.date_range("2020-01-31", periods=60, freq="ME"), 30.4 * 86400),
        (pd.period_range("2000", periods=60, freq="Y"), 365 * 86400),
        (pd.date_range("2024-01-01", periods=60, freq="250ns"), 2.5e-7),
        (np.arange(60) + 1000, None),
        (np.arange(60) / 10, None),
        (np.arange(60)[::-1], None),
        (np.random.default_rng(0).permutation(60), None),
        (np.zeros(60), None),
        ([f"row {i}" for i in range(60)], None),
        (pd.interval_range(0, 60), None),
        (pd.MultiIndex.from_arrays([["only"] * 60, minutes()]), 60),
    ],
)
def test_any_index(index, step, noise, read, same):
    series = read(noise().set_axis(index))
    same(series, noise())
    assert series.step_seconds == (step and pytest.approx(step, rel=0.02))


@pytest.mark.parametrize(
    ("columns", "step"),
    [
        ({"timestamp": 1_700_000_000 + 60 * np.arange(60)}, 60),
        ({"when": 1_700_000_000_000 + 500 * np.arange(60)}, 0.5),
        ({"Time (ms)": 20 * np.arange(60)}, 0.02),
        ({"t": np.arange(60) * 0.1}, None),
        ({"timestamp": 1500 + np.arange(60)}, None),
        ({"n": np.arange(60)}, None),
        ({"left": 60 - np.arange(60)}, None),
        ({"JD": (2_460_000 + np.arange(60) / 24).round(4)}, None),
        ({"time": (45_000 + np.arange(60) / 24).round(6)}, 3600),
        ({"time": 45_000 + np.arange(60) / 4}, None),
        ({"Date": 45_000 + np.arange(60) / 24}, 3600),
        ({"date": pd.date_range("2024-01-20", periods=60).strftime("%Y%m%d").astype(int)}, 86400),
        ({"year": 2000 + np.arange(60) // 12, "month": 1 + np.arange(60) % 12}, 30.4 * 86400),
        ({"quarter": pd.period_range("2000", periods=60, freq="Q").astype(str)}, 91.3 * 86400),
        ({"day": ["2024-01-01"] * 60, "clock": minutes().strftime("%H:%M")}, 60),
        ({"clock": (minutes() - pd.Timedelta("1h")).strftime("%H:%M:%S")}, 60),  # passes midnight
        ({"when": minutes(), "elapsed": np.arange(60.0)}, 60),
        ({"exported": pd.Timestamp("2025"), "when": minutes()}, 60),
    ],
)
def test_time_is_found_and_is_never_a_variable(columns, step, noise, read, same):
    series = read(noise().assign(**columns))
    same(series, noise())
    assert series.step_seconds == (step and pytest.approx(step, rel=0.02))


def test_variables_with_names_like_time_stay(noise, read, same):
    frame = noise(names=["T", "t", "response time", "step"])
    same(read(frame), frame)
    frame = noise(names=["time", "load"])
    with pytest.raises(InputError, match="--time-column"):
        read(frame)
    same(read(frame, time_column="none"), frame)


@pytest.mark.parametrize("spelling", ["%Y-%m-%d %H:%M%z", "%d.%m.%Y %H:%M %Z"])
def test_offsets_carry_a_series_through_the_repeated_hour(spelling, noise, save, read, same):
    index = pd.date_range("2024-10-27", periods=60, freq="10min", tz="Europe/Berlin")
    same(read(save(noise().set_axis(index).to_csv(date_format=spelling))), noise())


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_even_spacing_settles_day_and_month(spelling, noise, save, read, same):
    series = read(
        save(noise().set_axis(pd.date_range("2024-02-01", periods=60, freq="2h")).to_csv(date_format=spelling))
    )
    same(series, noise())
    assert ("day first" if spelling[1] == "d" else "month first") in series.notes[0]


def test_a_pattern_reads_any_spelling(noise, save, read, same):
    text = noise().set_axis(minutes(name="time"))[::-1].to_csv(date_format="%Hh%M on day %j of %Y")
    same(read(save(text), date_format="%Hh%M on day %j of %Y"), noise())


@given(st.integers(0, 999), st.sampled_from([0, 0.02, 0.1, 0.35]))
def test_jitter_and_order_change_nothing(seed, jitter):
    rng = np.random.default_rng(seed)
    times = minutes(200) + pd.to_timedelta(rng.uniform(-jitter, jitter, 200), "min")
    frame = pd.DataFrame(rng.normal(size=(200, 2)), times)
    series = read_series(frame.sample(frac=1, random_state=seed))
    np.testing.assert_array_equal(series.read(), frame)
    assert series.step_seconds == pytest.approx(60, rel=0.02)


def test_short_skips_are_filled_and_long_ones_break(noise, read, same):
    frame = noise().set_axis(minutes())
    holed = frame.drop(frame.index[[10, 11, *range(30, 40)]])
    frame.iloc[10:12] = np.nan
    series = read(holed)
    same(series, frame.drop(frame.index[30:40]).interpolate(), breaks=(30,))
    assert "11 steps" in " ".join(series.notes)
    same(read(holed, step="rows"), holed)


def test_repeated_times_are_averaged(noise, read, same):
    frame = noise().set_axis(minutes())
    repeated = pd.concat([frame, frame[5:8] + 1])
    same(read(repeated), repeated.groupby(level=0).mean())
    same(read(pd.concat([frame, frame])), frame)


def test_times_too_coarse_for_the_rows_need_a_choice(noise, read, same):
    frame = noise().set_axis(minutes(20).repeat(3))
    with pytest.raises(InputError, match=r"--recording-column.*step"):
        read(frame)
    same(read(frame, step="1min"), frame.groupby(level=0).mean())


def test_irregular_times_need_a_step(noise, read, same):
    seconds = np.random.default_rng(0).exponential(10, 600).cumsum()
    frame = noise(600).set_axis(pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds, "s"))
    with pytest.raises(InputError, match=r"not evenly spaced.*--step"):
        read(frame)
    same(read(frame, step="2min"), frame.resample("2min").mean())


def test_recordings_in_every_form(noise, save, read, same):
    first, second = noise(30).set_axis(minutes(30)), noise(30, seed=1).set_axis(minutes(30))
    joined = pd.concat([first, second])
    labelled = joined.assign(pump=["p"] * 30 + ["q"] * 30)
    for source in (
        [first, second[["c", "a", "b"]]],
        [save(first.to_csv(), "1.csv"), save(second.to_csv(), "2.csv")],
        joined,
        labelled,
        labelled.sort_index(kind="stable"),
        pd.concat([first, second], keys=[1, 2]),
        joined.reset_index(drop=True).assign(run_id=[1] * 30 + [2] * 30),
        labelled.melt("pump", ignore_index=False),
        joined.assign(id=[1] * 30 + [2] * 30).sort_index(kind="stable").reset_index(drop=True),
    ):
        same(read(source), joined, breaks=(30,))
    same(read(labelled.reset_index(drop=True), recording_column="pump"), joined, breaks=(30,))


def test_no_gap_is_filled_across_recordings(noise, read):
    first = noise(30)
    first.iloc[-1, 0] = np.nan
    assert np.isnan(read([first, noise(30, seed=1)]).read()[29, 0])


def test_recordings_that_do_not_match(noise, read):
    series = read([noise(), noise(names="ab", seed=1)])
    assert np.isnan(series.read()[60:, 2]).all()
    assert "Recording 2 lacks c" in series.notes[0]
    with pytest.raises(InputError, match="share their variables"):
        read([noise(), noise(names="xyz")])
    with pytest.raises(InputError, match="--step 3600s"):
        read([noise().set_axis(minutes()), noise().set_axis(pd.date_range("2024", periods=60, freq="h"))])


def test_long_tables(noise, read, same):
    frame = noise().set_axis(minutes(name="time"))
    long = frame.melt(var_name="sensor", value_name="value", ignore_index=False).reset_index()
    same(read(long.assign(unit=long["sensor"] + "/s", quality=np.arange(180) % 7)), frame)
    same(read(long.assign(time=long["time"] + pd.to_timedelta(np.arange(180) // 60 * 7, "s"))), frame)
    same(read(long.drop(columns="time")), frame)
    same(read(long.assign(sensor=np.arange(180) // 60 + 7)), frame.set_axis([7, 8, 9], axis=1))
    same(read(long, exclude="b"), frame[["a", "c"]])
    two_values = long.rename(columns={"value": "raw"}).assign(corrected=2 * long["value"])
    with pytest.raises(InputError, match="--value-column"):
        read(two_values, layout="long")
    same(read(two_values, value_column="corrected"), 2 * frame)


def test_transposed_tables(noise, save, read, same):
    frame = noise(names=["flow", "level", "rain"])
    for source in (frame.T, save(frame.T.to_csv())):
        with pytest.raises(InputError, match=r"looks transposed.*--layout transposed"):
            read(source)
        same(read(source, layout="transposed"), frame)
    same(read(save(frame.set_axis(minutes()).T.to_csv())), frame)
    walks = np.random.default_rng(0).normal(size=(40, 100)).cumsum(axis=1)
    with pytest.raises(InputError, match="looks transposed"):
        read(walks)
    assert read(walks, layout="wide").n_vars == 100


def test_a_short_second_recording_is_not_averaged_into_the_first(noise, read, same):
    joined = pd.concat([noise(), noise(6, seed=1)])
    same(read(joined), joined, breaks=(60,))
    same(read(joined.rename_axis("t").reset_index()), joined, breaks=(60,))


def test_a_column_given_another_role_is_not_taken_as_time(noise, read, same):
    same(read(noise().assign(cycle=np.arange(60) // 30), recording_column="cycle"), noise(), breaks=(30,))
    same(read(noise().assign(time=minutes()), columns=["time", "a", "b"]), noise()[["a", "b"]])


def test_each_row_keeps_its_date_through_sorting_repeats_gaps_and_jumps():
    hours = [*range(20), 19, *range(22, 40), *range(90, 120)]
    start = pd.Timestamp("2024-03-01 06:00")
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(len(hours), 2)), start + pd.to_timedelta(hours, "h"))
    expected = start.timestamp() + 3600 * np.array([*range(40), *range(90, 120)])
    np.testing.assert_array_equal(read_series(frame[::-1]).times, expected)
    assert read_series(frame.reset_index(drop=True)).times is None
