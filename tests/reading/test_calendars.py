"""However dates are spread over columns or spelt, the rows come in order and with their dates."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from permsvar.core.errors import InputError
from permsvar.reading import read_series


def spelt(frame, columns):
    """Return the frame with its times only in the given columns, each a strftime pattern."""
    times = pd.DataFrame({name: frame.index.strftime(pattern) for name, pattern in columns.items()})
    return pd.concat([times, frame.reset_index(drop=True)], axis=1)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    ("step", "columns"),
    [
        ("30min", {"#YY": "%Y", "MM": "%m", "DD": "%d", "hh": "%H", "mm": "%M"}),
        ("h", {"p": "%Y", "q": "%m", "r": "%d", "u": "%H"}),
        ("D", {"p": "%d", "q": "%m", "r": "%Y"}),
        ("D", {"p": "%y", "q": "%m", "r": "%d"}),
        ("D", {"Jahr": "%Y", "Monat": "%m", "Tag": "%d"}),
        ("30min", {"Year": "%Y", "DoY": "%j", "HHMM": "%H%M"}),
        ("30min", {"p": "%Y", "q": "%j", "r": "%H%M"}),
        ("30min", {"date": "%Y-%m-%d", "time": "%H.%M"}),
        ("30min", {"date": "%d/%m/%Y", "q": "%H.%M.%S"}),
        ("30min", {"p": "%Y%m%d", "q": "%H:%M"}),
        ("30min", {"p": "%y%m%d", "q": "%H%M%S"}),
        ("h", {"day": "%Y-%m-%d", "q": "%H", "yr": "%y", "weekday": "%w"}),
        ("MS", {"": "%Y%m"}),
        ("MS", {"year": "%Y", "month": "%b"}),
        ("MS", {"year": "%Y", "period": "M%m"}),
        ("YS", {"Year": "%Y"}),
        ("D", {"p": "%Y%m%d"}),
        ("D", {"p": "%y%m%d"}),
        ("D", {"p": "%Y%j"}),
        ("D", {"date": "%d%m%Y"}),
        ("YS", {"p": "%Y"}),
        ("h", {"p": "%Y%m%d%H"}),
        ("30min", {"TIMESTAMP_START": "%Y%m%d%H%M"}),
        ("W-MON", {"YEAR": "%G", "WEEK": "%V"}),
        ("W-MON", {"p": "%G%V"}),
        *[
            ("h", {"p": pattern})
            for pattern in (
                "%Y%m%d:%H%M",
                "%Y%m%dT%H%M%SZ",
                "%Y-%m-%d-%H.%M.%S",
                "%Y-%m-%d_%H-%M-%S",
                "%Y-%m-%dT%H",
                "%d/%m/%Y %Hh%M",
                "%m/%d/%Y %I %p",
                "%y.%m.%d %H:%M:%S",
                "%y/%m/%d %H:%M",
                "%H:%M %b %d %Y",
                "%d%b%Y:%H:%M:%S",
                "[%d/%b/%Y:%H:%M:%S +0000]",
                "%a %b %d %Y %H:%M:%S GMT+0000 (Coordinated Universal Time)",
                "%d.%m.%Y %H:%M - %d.%m.%Y %H:59 (CET/CEST)",
                "%Y-%m-%dT%H:%MZ/%Y-%m-%dT%H:59Z",
            )
        ],
    ],
    ids=str,
)
def test_time_in_any_spelling(step, columns, way, river, save, read, dated):
    frame = river(step, start="1900" if step == "YS" else "2023-12-29")
    dated(read(save(spelt(frame, columns)[::way].to_csv(index=False))), frame)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.dates(pd.Timestamp("1950").date(), pd.Timestamp("2060").date()), st.sampled_from(["10min", "3h", "D", "7D"]))
def test_unnamed_parts_from_any_start(start, step):
    index = pd.date_range(start, periods=400, freq=step)
    values = np.random.default_rng(0).normal(size=(400, 2))
    series = read_series(np.column_stack([index.year, index.month, index.day, index.hour, index.minute, values])[::-1])
    np.testing.assert_array_equal(series.read(), values)
    np.testing.assert_array_equal(series.times, index.as_unit("s").asi8)


@pytest.mark.parametrize(
    "columns",
    [{"Month": "%m", "Day": "%d", "Hour": "%H"}, {"doy": "%j", "hour": "%H"}, {"hour": "%H"}, {"p": "%b %d %H:%M"}],
)
@pytest.mark.parametrize("way", [1, -1])
def test_time_with_no_year_runs_on(columns, way, river, save, read, same):
    series = read(save(spelt(river(), columns)[::way].to_csv(index=False)))
    same(series, river())
    assert series.step_seconds == 3600


def test_a_typical_year_keeps_its_months_in_order(river, read, same):
    frame = river("D", 365, "2023")
    table = spelt(frame, {"p": "%Y", "q": "%m", "r": "%d"}).astype(float)
    same(read(table.assign(p=1990 + table["q"] * 7 % 11)), frame)


def test_regions_by_week_are_recordings_through_a_53rd_week(river, read, same):
    frame = river(n_rows=210).reset_index(drop=True)
    weeks = pd.DataFrame([(year, week + 1) for year in (2014, 2015) for week in range(52 + (year == 2014))] * 2)
    table = frame.assign(REGION=np.repeat(["north", "south"], 105), YEAR=weeks[0], WEEK=weeks[1])
    same(read(table.sort_values(["YEAR", "WEEK"], kind="stable").reset_index(drop=True)), frame, breaks=(105,))


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 999))
def test_counts_and_states_are_no_calendar(seed):
    rng = np.random.default_rng(seed)
    slow = (rng.random((300, 3)) < 0.03).cumsum(axis=0) % [2, 12, 5] + [0, 1, 1]
    table = np.column_stack([rng.integers(1990, 2020, 300), slow, rng.integers(1, 13, (300, 2)), rng.poisson(3, 300)])
    series = read_series(table)
    assert (series.n_vars, series.times) == (7, None)
    assert "oldest first" in series.notes[-1]


def test_a_part_can_be_kept_or_named(river, read, same, dated):
    frame = river().assign(hour=river().index.hour)
    same(read(frame), river())
    same(read(frame, keep="hour"), frame)
    dated(read(spelt(river("D"), {"p": "%Y%m%d"}), time_column="p"), river("D"))
    with pytest.raises(InputError, match="Did you mean 'hour'"):
        read(frame, keep="huor")


def test_october_is_no_zone_and_an_unknown_zone_is_named(river, save, read, dated):
    frame = river(start="2024-09-29")
    series = read(save(frame.to_csv(date_format="%H:%M %b %d %Y")))
    dated(series, frame)
    assert not series.notes
    series = read(save(frame.to_csv(date_format="%Y-%m-%d %H:%M IST")))
    dated(series, frame)
    assert "zone IST" in series.notes[0]


def test_rows_taken_as_consecutive_still_run_forwards(river, read, dated):
    dated(read(river()[::-1], step="rows"), river())


def test_the_advised_order_of_an_uneven_date_works(river, save, read):
    frame = river("D", 20, "2013-01-13").iloc[[0, 1, 3, 4, 5, 8, 9, 10, 11, 13]]
    path = save(frame.to_csv(date_format="%y-%m-%d"))
    with pytest.raises(InputError, match=r"--date-format day_first .* or year_first"):
        read(path)
    assert read(path, date_format="year_first").times[0] == frame.index[0].timestamp()
