"""`permsvar inspect`, and the overview behind it."""

import numpy as np
import pandas as pd
import pytest

from permsvar.series import series as series_module
from permsvar.series.overview import overview
from permsvar.series.series import Series


@pytest.fixture(autouse=True)
def _plant(tmp_path):
    frame = pd.DataFrame(np.random.default_rng(0).uniform(1, 2, (200, 2)), columns=["rain", "flow\x1b[2J"])
    frame.iloc[[0, 1], 0], frame.iloc[[9, *range(50, 69)], 0] = [0.5, 2.5], -9999
    times = pd.date_range("2024-05-01", periods=100, freq="15min")
    frame.assign(time=[*times] * 2, site=np.repeat(["p", "q"], 100), remark="ok").to_csv(
        tmp_path / "a.csv", index=False
    )


def test_it_shows_what_was_read_and_how_to_change_it(cli):
    out = cli("inspect a.csv").out
    assert "Time: time, from 2024-05-01 00:00:00 to 2024-05-02 00:45:00  [--time-column]" in out
    assert "Step: 15 minutes" in out
    assert "Recordings: 2" in out
    rain = next(line for line in out.splitlines() if line.startswith("rain"))
    assert rain.split()[1:5] == ["measurement", "0.5", "2.5", "10.0%"]
    assert "rain controller" in " ".join(cli("inspect a.csv --kinds rain,controller").out.split())
    assert "by site.  [--recording-column]" in out
    assert "Dropped text columns: remark." in out
    assert "\x1b" not in out
    assert "--keep rain" in out
    assert "-9999 " in cli("inspect a.csv --keep rain").out


def test_it_fits_nothing_and_writes_nothing(start, tmp_path):
    code, out, err = start("inspect a.csv", "-X", "importtime").finish()
    assert (code, out.split()[0]) == (0, "200")
    assert not {"torch", "numba", "mlflow", "xarray"} & {line.split()[-1] for line in err.splitlines()}
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]


def test_a_bad_option_gets_one_line(cli):
    assert "Did you mean 'rain'" in cli("inspect a.csv --exclude rian", 2).err
    assert "\x1b" not in cli("inspect a.csv --exclude rain --layout wide", 2).err
    assert "max_gap" in cli("inspect a.csv --max-gap -1", 2).err


def test_the_overview_matches_numpy_across_chunks(monkeypatch):
    monkeypatch.setattr(series_module, "CHUNK_VALUES", 14)
    values = np.random.default_rng(0).normal(size=(100, 2))
    values[15:30, 0] = np.nan
    seen = overview(Series(values, ("a", "b")), points=10)
    np.testing.assert_allclose(seen.course.T, pd.DataFrame(values).groupby(np.arange(100) // 10).mean())
    np.testing.assert_allclose([seen.low, seen.high], [np.nanmin(values, 0), np.nanmax(values, 0)])
    np.testing.assert_allclose(seen.missing, [0.15, 0])
