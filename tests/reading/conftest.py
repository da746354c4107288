import numpy as np
import pandas as pd
import pytest


@pytest.fixture(autouse=True)
def _private_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("PERMSVAR_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def plant():
    """Forty rows, 13 hours apart, of three variables with signs, thousands and whole numbers."""
    rng = np.random.default_rng(0)
    columns = {
        "Température": rng.normal(5, 9, 40).round(2),
        "flow rate": rng.lognormal(7, 1, 40).round(1),
        "count": rng.integers(0, 3000, 40),
    }
    return pd.DataFrame(columns, pd.date_range("2024-01-30", periods=40, freq="13h", name="time"))


@pytest.fixture
def noise():
    def make(n_rows=60, names="abc", seed=0):
        return pd.DataFrame(np.random.default_rng(seed).normal(size=(n_rows, len(names))), columns=list(names))

    return make


@pytest.fixture
def read():
    from permsvar.reading import read_series
    from permsvar.reading.options import ReadOptions

    return lambda source, **options: read_series(source, ReadOptions(**options))


@pytest.fixture
def save(tmp_path):
    def write(content, name="table.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.fixture
def same():
    def check(series, frame, breaks=()):
        assert series.names == tuple(map(str, frame.columns))
        np.testing.assert_allclose(series.read(), frame.to_numpy(float), rtol=1e-12)
        assert series.breaks == breaks

    return check


@pytest.fixture
def river():
    """Make rain, flow and level at evenly spaced times."""

    def make(step="h", n_rows=120, start="2023-12-29"):
        values = np.random.default_rng(0).normal(20, 3, (n_rows, 3)).round(2)
        return pd.DataFrame(
            values, pd.date_range(start, periods=n_rows, freq=step, name="time"), ["rain", "flow", "level"]
        )

    return make


@pytest.fixture
def dated(same):
    def check(series, frame, breaks=()):
        same(series, frame, breaks)
        np.testing.assert_allclose(series.times, frame.index.as_unit("ms").asi8 / 1000, rtol=0, atol=0.01)

    return check
