"""Gaps, and columns that cannot be variables."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from permsvar.core import limits
from permsvar.core.errors import InputError
from permsvar.reading import read_series
from permsvar.reading.options import ReadOptions
from permsvar.reading.rows import Filled
from permsvar.series.fingerprint import content_id


def plain_fill(values, breaks, max_gap):
    filled = values.copy()
    for part in np.split(filled, breaks):
        for column in part.T:
            seen = np.flatnonzero(~np.isnan(column))
            for before, after in pairwise(seen):
                if after - before - 1 <= max_gap:
                    column[before : after + 1] = np.linspace(column[before], column[after], after - before + 1)
    return filled


@given(st.integers(0, 999), st.integers(0, 5), st.integers(1, 30))
def test_filling_in_chunks_matches_a_plain_loop(seed, max_gap, chunk):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((60, 3)) < 0.45, np.nan, rng.normal(size=(60, 3)))
    breaks = sorted(rng.choice(np.arange(1, 60), 3, replace=False))
    lazy, expected = Filled(values, breaks, max_gap), plain_fill(values, breaks, max_gap)
    rows, counts = zip(
        *(lazy.read_and_count(start, min(start + chunk, 60)) for start in range(0, 60, chunk)), strict=True
    )
    np.testing.assert_allclose(np.concatenate(rows), expected)
    np.testing.assert_array_equal(sum(counts), np.isnan(values).sum(axis=0) - np.isnan(expected).sum(axis=0))


def test_a_patchy_column_costs_the_others_nothing(noise, read, same):
    frame = noise(200, "abcd")
    frame.loc[20:170, "b"] = frame.loc[3:, "d"] = np.nan
    series = read(frame)
    same(series, frame[["a", "b", "c"]])
    assert "hardly any values: d." in series.notes[0]
    assert "b (151)" in series.notes[1]


def test_dropped_and_renamed_columns_are_named(noise, read, same):
    frame = noise().assign(level=0.3, rounding=[0.3, 0.1 + 0.2] * 30, remark="fine")
    series = read(frame.rename(columns={"b": " a "}))
    same(series, noise(names=["a", "a_2", "c"]))
    assert series.notes == (
        "Renamed columns whose name was repeated: a as a_2.",
        "Dropped text columns: remark.",
        "Dropped constant columns: level and rounding.",
        "Found no time axis; took the rows as oldest first.",
    )


@pytest.mark.parametrize("order", ["xyz", "yxz"])
@pytest.mark.parametrize("shift", [0, 1e6])
def test_of_exact_multiples_the_first_stays(order, shift, noise, read):
    frame = noise(80, "xz").eval(f"y = 10 * x + {shift}")[list(order)]
    frame.loc[5, "x"] = frame.loc[9, "y"] = np.nan
    series = read(frame)
    assert series.names == (order[0], "z")
    assert f"{order[1]} (of {order[0]})" in series.notes[0]


def test_multiples_are_judged_on_all_rows(noise, read):
    frame = noise(5000, "ab").assign(alarm=0.0, other=0.0)
    frame.loc[[7, 1001], "alarm"] = frame.loc[[7, 2002], "other"] = 1
    frame = frame.eval("echo = -3 * alarm").eval("nearly = a + 1e-4 * b * b").eval("once = a + alarm * b")
    assert read(frame).names == ("a", "b", "alarm", "other", "nearly", "once")


@pytest.mark.parametrize("scale", [1e-150, 1, 1e150])
def test_units_do_not_matter(scale, noise, read, same):
    same(read(scale * noise().eval("d = 2 * a")), scale * noise())


@pytest.mark.parametrize("shape", [(200, 50), (30, 50), (20, 100)])
def test_more_variables_than_rows(shape):
    assert read_series(np.random.default_rng(0).normal(size=shape).cumsum(axis=0)).values.shape == shape


def test_every_kind_of_column(noise, read, same):
    frame = noise(names=range(6)).assign(flag=np.arange(60) % 3 == 0, whole=np.arange(60) % 7)
    kinds = {0: "Float64", 1: object, 2: str, 3: "category", 4: "float64[pyarrow]", "flag": "boolean", "whole": "uint8"}
    same(read(frame.astype(kinds)), frame)
    same(read(frame.to_numpy(float).tolist()), frame.set_axis([f"x{i}" for i in range(8)], axis=1))


def test_clean_data_is_not_copied_and_no_data_is_modified(noise, read):
    values = noise().to_numpy(copy=True)
    for source in (values, pd.DataFrame(values, pd.date_range("2024", periods=60), copy=False)):
        assert np.shares_memory(read(source).values, values)
    values[5, 0], values[9, 1] = np.nan, np.inf
    values.flags.writeable = False
    series = read(values)
    assert np.isfinite(series.read()).all()
    assert series.notes[0] == "Took infinite values as missing: x1 (1)."


def test_choosing_columns(noise, read, same):
    same(read(noise(), columns=["c", "A"]), noise()[["c", "a"]])
    same(read(noise(), exclude="b"), noise()[["a", "c"]])
    with pytest.raises(InputError, match="Did you mean 'flow'"):
        read(noise(names=["flow", "b"]), exclude="flo")


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (np.arange(9.0) % 4, "only one variable"),
        (np.ones((9, 2)), "constant columns: x0 and x1"),
        (np.array([[1, 2], [1.7e308, 5], [3, 1]]), "x0 holds 1.7e.308.*--missing"),
        (np.ones((2, 9, 2)), "list of arrays"),
        (np.ones((9, 2), complex), "complex"),
        (pd.DataFrame(), "no rows"),
        ([], "empty"),
        ([[1, 2], [3]], "differ in length"),
        (None, "NoneType"),
    ],
)
def test_unusable_data(source, cause):
    with pytest.raises(InputError, match=cause):
        read_series(source)


@pytest.mark.parametrize("write", ["to_csv", "to_excel", "to_parquet"])
def test_a_file_too_large_for_memory_is_refused(write, plant, tmp_path, monkeypatch):
    getattr(plant, write)(tmp_path / "table.xlsx")
    monkeypatch.setattr(limits, "available_bytes", lambda: 1000)
    with pytest.raises(InputError, match=r"needs about .* GB of memory"):
        read_series(tmp_path / "table.xlsx")


def test_fingerprint_follows_content_alone(noise, read):
    frame = noise()
    frame.iloc[0, 0] = np.nan
    changed = frame.copy()
    changed.iloc[30, 1] += 1e-12
    relaid = pd.DataFrame(-np.ascontiguousarray(-frame), columns=frame.columns, copy=False)
    assert content_id(read(frame)) == content_id(read(relaid))
    others = [frame, changed, frame.rename(columns={"a": "z"}), [frame[:30], frame[30:]]]
    assert len({content_id(read(source)) for source in others}) == 4


def test_every_option_has_help():
    assert all(field.description for field in ReadOptions.model_fields.values())


def test_multiples_are_found_among_thousands_of_columns():
    values = np.random.default_rng(0).normal(size=(30, 2000))
    values[:, 1900] = 7 - 3 * values[:, 2]
    assert "x1900 (of x2)" in read_series(values, ReadOptions(layout="wide")).notes[0]
