"""The cache and streaming, with their thresholds lowered so that small files take those paths."""

import os
import pickle
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

from permsvar.core.errors import InputError
from permsvar.core.runtime import Observer
from permsvar.reading import read_series, rows, survey
from permsvar.reading.formats import binary, cache, opening


@pytest.fixture
def parses(monkeypatch):
    """Cache every file, and list those that are parsed."""
    seen, parse = [], opening._parse
    monkeypatch.setattr(cache, "SMALLEST_BYTES", 0)
    monkeypatch.setattr(opening, "_parse", lambda path, *rest: seen.append(path) or parse(path, *rest))
    return seen


def test_a_second_read_is_cached_and_equal(parses, plant, save, read, same):
    path = save("A title\n" + plant.assign(site="north").to_csv())
    first, second = read(path), read(path)
    same(second, plant)
    assert (second.notes, second.step_seconds, len(parses)) == (first.notes, first.step_seconds, 1)
    same(read(path, columns=["count", "flow rate"]), plant[["count", "flow rate"]])
    assert len(parses) == 1
    read(path, decimal=".")
    assert len(parses) == 2


def test_an_edit_that_keeps_size_and_time_is_noticed(parses, noise, save, read):
    frame = noise(8000).abs()
    frame.iloc[4000, 0] = 1.5
    path = save(frame.to_csv())
    before = path.stat()
    read(path)
    path.write_text(path.read_text().replace(",1.5,", ",2.5,"))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert read(path).read()[4000, 0] == 2.5


@pytest.mark.parametrize("damage", ["emptied", "cut", "one bit", "other version"])
def test_a_bad_entry_is_rebuilt(damage, parses, plant, save, read, same, monkeypatch):
    path = save(plant.to_csv())
    read(path)
    (entry,) = cache.cache_folder().iterdir()
    content = bytearray(entry.read_bytes())
    if damage == "other version":
        monkeypatch.setattr(cache, "FORMAT_VERSION", 0)
    elif damage == "one bit":
        content[content.index(plant.iloc[20, 0].tobytes())] ^= 1
    entry.write_bytes(content[: {"emptied": 0, "cut": -300}.get(damage)])
    same(read(path), plant)
    same(read(path), plant)
    assert len(parses) == 2


def test_an_unwritable_cache_costs_only_time(parses, plant, save, read, same, monkeypatch):
    path = save(plant.to_csv())
    monkeypatch.setenv("PERMSVAR_CACHE", str(path / "below a file"))
    same(read(path), plant)


def test_old_entries_make_room(parses, plant, save, read, monkeypatch):
    monkeypatch.setattr(cache, "BUDGET_BYTES", 1)
    for name in ("old.csv", "new.csv", "new.csv"):
        read(save(plant.to_csv(), name))
    assert len(list(cache.cache_folder().iterdir())) == 1


@pytest.fixture
def _streaming(monkeypatch):
    monkeypatch.setattr(binary, "STREAM_VALUES", 0)
    for module in (binary, survey, rows):
        monkeypatch.setattr(module, "CHUNK_VALUES", 100)


@pytest.fixture
def messy(noise):
    frame = noise(300, ["x0", "x1", "x2"]).assign(x3=1.0).eval("x4 = 3 * x1")
    frame.iloc[[19, 20, 21, 99, 100], 0] = frame.iloc[150:170, 2] = np.nan
    frame.iloc[60, 2] = np.inf
    return frame


def check_streamed(series, expected):
    assert not isinstance(series.values, np.ndarray)
    assert (series.names, series.breaks, series.notes) == (expected.names, expected.breaks, expected.notes)
    for start, stop in [(0, 40), (37, 130), (250, 280), (20, 21), (0, None)]:
        np.testing.assert_allclose(series.read(start, stop), expected.read(start, stop), rtol=1e-12)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(series)).read(), series.read())


@pytest.mark.usefixtures("_streaming")
@pytest.mark.parametrize(("order", "dtype"), [("C", "<f8"), ("F", "<f8"), ("C", ">f4")])
def test_streamed_npy_equals_the_array(order, dtype, messy, tmp_path):
    values = np.array(messy, dtype, order=order)
    np.save(tmp_path / "a.npy", values)
    check_streamed(read_series(tmp_path / "a.npy"), read_series(values))


@pytest.mark.usefixtures("_streaming")
@pytest.mark.parametrize("group_rows", [7, 128, 1000])
def test_streamed_parquet_equals_the_frame(group_rows, messy, tmp_path):
    frame = messy.set_axis(pd.date_range("2024", periods=300, freq="h")).assign(site="north")
    frame = frame.iloc[[*range(50), 49, *range(52, 200), *range(210, 300)]]
    frame.to_parquet(tmp_path / "a.parquet", row_group_size=group_rows)
    check_streamed(read_series(tmp_path / "a.parquet"), read_series(frame))


@pytest.mark.usefixtures("_streaming")
def test_a_streamed_file_must_not_change(noise, tmp_path):
    np.save(tmp_path / "a.npy", noise())
    series = read_series(tmp_path / "a.npy")
    np.save(tmp_path / "a.npy", noise(50))
    with pytest.raises(InputError, match="changed while"):
        series.read()


@pytest.mark.usefixtures("_streaming")
def test_progress_adds_up(messy, save, monkeypatch):
    stages = {}

    class Counting(Observer):
        @contextmanager
        def stage(self, name, total=None):
            done = []
            yield done.append
            stages[name] = sum(done) / total

    monkeypatch.setattr(opening, "SMALLEST_BYTES", 0)
    read_series(save(messy.to_csv()), observer=Counting())
    assert stages == {"read": 1, "check": 1, "fill": 1}
