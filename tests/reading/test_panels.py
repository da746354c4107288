"""Units first and the time within them next; the step, through seasons, packets and stray dates."""

import numpy as np
import pandas as pd
import pytest

from permsvar.core.errors import InputError
from permsvar.reading.reader import examine


def smooth(n_rows, seed=0):
    """Return rain, flow and level, each an AR(1) with coefficient 0.8."""
    noise = pd.DataFrame(np.random.default_rng(seed).normal(size=(n_rows, 3)), columns=["rain", "flow", "level"])
    return noise.ewm(alpha=0.2).mean().round(4)


def crossed(**levels):
    """Return a row for each combination of the levels, the last changing fastest, and the values alone."""
    index = pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)
    values = smooth(len(index))
    return index.join(values), values


def every(size, n_rows):
    return tuple(range(size, n_rows, size))


DAYS = pd.date_range("2024-03-01", periods=10)
PANELS = {
    "ids like months": {"who": range(1, 13), "d": range(1, 21), "k": range(1, 7)},
    "ids like years": {"subjno": range(2001, 2011), "wave": range(1, 5)},
    "unknown names": {"Proband": range(1, 9), "Termin": range(10), "Abfrage": range(5)},
    "words for ids": {"who": list("pqrs"), "day": range(1, 8), "beep": range(1, 5)},
    "dates and prompts": {"participant": range(5), "date": DAYS, "prompt": range(1, 6)},
    "three waves": {"pid": range(40), "wave": [1, 2, 3]},
    "waves called time": {"id": range(40), "time": [0, 1, 2]},
    "waves in words": {"patient": range(30), "visit": ["V1", "V2", "V3", "V4"]},
    "every other year": {"nr": range(30), "year": [2010, 2012, 2014]},
    "days and times": {"Name": list("pqr"), "Day": range(1, 8), "Time": range(1, 5)},
    "unknown ids": {"fips": range(1001, 1201, 2), "year": [2016, 2017, 2018]},
    "unknown ids and dates": {"fips": range(1001, 1201, 2), "date": DAYS},
    "ages": {"child": range(30), "age": [8, 9, 10, 11]},
    "sessions of subjects": {"subject": range(30), "session": [1, 2, 3, 4]},
    "months of firms": {"gvkey": range(1001, 1005), "year": range(2015, 2018), "month": range(1, 13)},
    "hours of days": {"who": range(1, 6), "day": range(1, 4), "hour": range(24)},
}


@pytest.mark.parametrize("kind", PANELS)
def test_each_unit_is_a_recording(kind, save, read, same):
    table, values = crossed(**PANELS[kind])
    units = table.iloc[:, 0]
    breaks = every(len(table) // units.nunique(), len(table))
    table["income"] = pd.factorize(units)[0] ** 2 % 7 * 1.5
    table["sex"] = np.where(pd.factorize(units)[0] % 2, "f", "m")
    same(read(table), values, breaks)
    same(read(save(table.to_csv())), values, breaks)
    same(read(table, recording_column=units.name), values, breaks)


@pytest.mark.parametrize(
    "kind", ["three waves", "words for ids", "dates and prompts", "unknown ids", "unknown ids and dates"]
)
def test_a_panel_sorted_by_time(kind, read, same):
    table, values = crossed(**PANELS[kind])
    by_time = table.sort_values(list(PANELS[kind])[1:], kind="stable").reset_index(drop=True)
    same(read(by_time), values, every(len(table) // table.iloc[:, 0].nunique(), len(table)))


def test_missed_prompts_are_gaps_and_one_person_needs_no_id(read, same):
    table, values = crossed(subjno=[1, 2, 3], dayno=range(1, 11), beepno=range(1, 7))
    missed = np.isin(np.arange(180), [3, 6, 17, 18, 70, 101, 150])
    values[missed] = np.nan
    same(read(table[~missed].reset_index(drop=True)), values.interpolate(), (60, 120))
    same(read(table[~missed][:56].drop(columns="subjno").reset_index(drop=True)), values.interpolate()[:60])


def test_periods_of_a_study_and_days_with_no_count_of_prompts(read, same):
    table, values = crossed(subjno=range(4), period=[0, 1], dayno=range(1, 7), beepno=range(1, 6))
    same(read(table.rename(columns={"period": "study"})), values, every(30, 240))
    table, values = crossed(subjno=range(4), dayno=range(1, 13), beepno=range(5))
    same(read(table.drop(columns="beepno")), values, every(60, 240))


def test_prompts_at_random_times_sorted_across_people(read, same):
    table, values = crossed(participant=range(6), day=range(1, 2), beep=range(30))
    hours = (
        2 * table["beep"]
        + table["participant"] / 20
        + np.random.default_rng(0).uniform(0, 0.4, 180) * (table["beep"] > 0)
    )
    table["sent"] = DAYS[0] + pd.to_timedelta(hours, "h")
    for columns in (list(table), ["participant", "sent", *values]):
        same(read(table.sort_values("sent")[columns].reset_index(drop=True)), values, every(30, 180))


def test_trials_of_subjects_stay_apart_and_laps_stay_together(read, same):
    table, values = crossed(subject=[1, 2], trial=[1, 2, 3], t=range(20))
    same(read(table), values, every(20, 120))
    table, _ = crossed(lap=range(6), sector=range(20))
    assert read(table.assign(time=pd.date_range("2024", periods=120, freq="s"))).breaks == ()


def test_a_running_total_is_no_id_where_time_starts_again(read, same):
    table, values = crossed(run=range(3), t=range(100))
    values.insert(0, "produced", np.random.default_rng(0).poisson(0.3, 300).cumsum())
    same(read(values.assign(t=table["t"])), values, (100, 200))


def test_a_site_s_constants_are_neither_clock_nor_variable(read, same):
    table, values = crossed(code=[7, 12], POC=[1, 3], Date=pd.date_range("2024", periods=40))
    table.insert(3, "count", np.where(table["POC"] == 1, 1, 24))
    table.insert(3, "height", table["code"] + 0)
    same(read(table), values, every(40, 160))
    files = [values[:80].assign(latitude=41.5), values[80:].assign(latitude=42.5)]
    same(read(files), values, (80,))
    assert "latitude" in read(files, keep="latitude").names


def test_one_sparse_recording_does_not_set_the_step(read):
    table, _ = crossed(ID=list("abcd"), time=pd.date_range("2024", periods=96, freq="3h"))
    assert read(table[(table["ID"] != "b") | (table.index % 8 == 0)]).step_seconds == 3 * 3600
    halves = table[table["ID"].isin(["a", "b"])].assign(time=[*table["time"][:96], *pd.date_range("2024", periods=96)])
    with pytest.raises(InputError, match="--step 1D"):
        read(halves)
    assert read(halves, step="1D").step_seconds == 86400


def test_nights_are_breaks_and_rows_lost_at_random_are_gaps(read, same):
    values = smooth(480).set_axis(pd.date_range("2024", periods=480, freq="3h"))
    days = values[values.index.hour >= 9]
    same(read(days), days, every(5, 300))
    assert read(days, max_gap=5).breaks == ()
    for seed in range(5):
        kept = np.flatnonzero(np.random.default_rng(seed).random(480) < 0.6)
        assert len(read(values.iloc[kept]).breaks) == np.sum(np.diff(kept) > 4)


@pytest.mark.parametrize(("months", "days"), [([11, 1], 61), ([12, 1], 31), ([12, 1, 2], 31), ([6, 7], 30)])
@pytest.mark.parametrize("start", ["1950-01", "1950-07"])
def test_a_season_of_each_year(months, days, start, read):
    dates = pd.date_range(start, periods=360, freq="MS")
    dates = dates[dates.month.isin(months)]
    series = read(smooth(len(dates)).set_axis(dates))
    assert series.step_seconds == pytest.approx(days * 86400, rel=0.03)
    assert series.breaks == tuple(np.flatnonzero(np.diff(dates) > pd.Timedelta(days=100)) + 1)


@pytest.mark.parametrize("row", [0, 50, 119])
@pytest.mark.parametrize("wrong", ["2042-01-01", "2014-01-02", "1970-01-01"])
@pytest.mark.parametrize("unix", [False, True])
def test_a_date_far_from_the_rest_is_named_and_left_out(row, wrong, unix, river, read):
    times = river().index.to_series().mask(np.arange(120) == row, pd.Timestamp(wrong)).dt.as_unit("s")
    series = read(river().reset_index(drop=True).assign(timestamp=(times.astype(int) if unix else times).to_numpy()))
    assert f"{wrong} 00:00:00 in data row {row + 1}" in " ".join(series.notes)
    assert (series.breaks, series.n_rows, series.step_seconds) == ((), 119 + (row == 50), 3600)


@pytest.mark.parametrize("sizes", [[2], [10], [3, 4, 5], [50]])
@pytest.mark.parametrize("options", [{}, {"step": "rows"}, {"step": "4ms"}])
def test_samples_in_packets(sizes, options, read, same):
    sizes = np.resize(sizes, 60)
    stamps = 4 * (sizes.cumsum() - sizes) + np.random.default_rng(0).integers(0, 3, 60)
    values = smooth(sizes.sum())
    table = values.assign(Timestamp=1_650_000_000_000 + stamps.repeat(sizes), counter=np.arange(len(values)) % 256)
    series = read(table, **options)
    same(series, values)
    assert series.step_seconds == pytest.approx(0.004, rel=0.01)


def test_a_lost_packet_is_a_break_and_other_units_rows_are_no_packet(read, same):
    values = smooth(600).set_axis(pd.date_range("2024", periods=60, freq="s").repeat(10))
    kept = np.arange(600) // 10 != 20
    same(read(values[kept]), values[kept], (200,))
    interleaved = pd.concat(
        [smooth(200, seed).set_axis(values.index[0] + pd.to_timedelta(range(200), "s")) for seed in range(3)]
    )
    with pytest.raises(InputError, match="--recording-column"):
        read(interleaved.sort_index(kind="stable"))


@pytest.mark.parametrize("start", ["2021-01-01", "2021-02-14 20:00", "2020-12-31 20:00"])
@pytest.mark.parametrize("fields", ["year day_of_year month day", "year month day day_of_year"])
def test_a_date_that_is_spelt_twice(start, fields):
    dates = pd.date_range(start, periods=600, freq="min")
    parts = [getattr(dates, name) for name in [*fields.split(), "hour", "minute"]]
    series = examine(np.column_stack([*parts, (dates.hour + dates.minute / 60).round(3), smooth(600)])).series
    assert series.names == ("x7", "x8", "x9")
    np.testing.assert_array_equal(series.times, dates.as_unit("s").asi8)
