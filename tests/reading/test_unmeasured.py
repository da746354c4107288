"""Stuck spells, censored cells, interpolated rows and smoothed columns, and the sound columns that look like them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import butter, filtfilt, lfilter, savgol_filter

from permsvar.preprocessing.outliers import without_outliers
from permsvar.reading.formats import cache
from permsvar.series import series as series_module
from permsvar.series.artefacts import find_artefacts
from permsvar.series.censoring import censor, censored_sides
from permsvar.series.series import Origin, Series
from permsvar.series.smoothing import smoothed_columns
from permsvar.series.transform import ScaleOptions, rescale

N = 1000
ROWS = np.arange(N)


def ar(rng, rho=0.5):
    return lfilter([1], [1, -rho], rng.normal(size=N))


def frozen(values, *spells):
    for start, stop in spells:
        values[start:stop] = values[start]
    return values


def drawn(values, knots):
    return np.interp(ROWS, ROWS[knots], values[knots])


def spells_of(rng, values):
    return np.repeat(values, rng.integers(20, 60, len(values)))[:N]


STUCK = {
    "once": lambda rng: frozen(ar(rng), (300, 650)),
    "briefly and often": lambda rng: frozen(ar(rng).round(2), *((row, row + 30) for row in range(100, 900, 100))),
    "coarse, to the end": lambda rng: frozen(ar(rng, 0.8).round(1) + 20, (800, N)),
    "store": lambda rng: frozen(np.cumsum(0.3 + rng.normal(size=N)), (400, 500)),
}
DRAWN = {
    "quarters": lambda rng: drawn(ar(rng), ROWS % 3 == 0).round(2),
    "years": lambda rng: drawn(ar(rng, 0.99), ROWS % 12 == 0).round(4),
    "single precision": lambda rng: drawn(50 + ar(rng), ROWS % 7 == 0).astype(np.float32),
    "at any time": lambda rng: drawn(ar(rng), rng.random(N) < 0.15),
    "one gap": lambda rng: drawn(ar(rng), (ROWS < 300) | (ROWS > 500)).round(3),
}
SMOOTHED = {
    "mean of 2": lambda rng: np.convolve(ar(rng), np.ones(2), "same").round(3),
    "mean of 3": lambda rng: np.convolve(ar(rng), np.ones(3), "same").round(3),
    "mean of 7": lambda rng: np.convolve(ar(rng), np.ones(7), "same").round(3),
    "mean of 12": lambda rng: np.convolve(ar(rng), np.ones(12), "same").round(3),
    "Butterworth 4": lambda rng: filtfilt(*butter(4, 0.2), ar(rng)).round(3),
    "Butterworth 2": lambda rng: filtfilt(*butter(2, 0.3), ar(rng)).round(3),
    "Gaussian": lambda rng: np.convolve(ar(rng), np.exp(-(np.arange(-8, 9) ** 2) / 8), "same").round(3),
    "Savitzky-Golay": lambda rng: savgol_filter(ar(rng), 11, 2).round(3),
}
SOUND = {
    "noise": lambda rng: ar(rng, 0).round(1),
    "slow and coarse": lambda rng: (ar(rng, 0.99) / 2).round(),
    "three lags in a row": lambda rng: lfilter([1], np.poly([0.9, 0.8, 0.7]), rng.normal(size=N)),
    "random walk": lambda rng: ar(rng, 1),
    "cycles": lambda rng: np.sin(ROWS * np.pi / 12) + np.sin(ROWS * np.pi / 6) + 0.01 * ar(rng),
    "heavy tails": lambda rng: np.exp(2 * ar(rng)).round(2),
    "counts": lambda rng: rng.poisson(np.exp(2 + ar(rng, 0.9) / 2)),
    "counter": lambda rng: np.cumsum(rng.poisson(5, N) * spells_of(rng, ROWS % 4 > 0)),
    "set point": lambda rng: spells_of(rng, rng.normal(size=N)),
    "ramps and holds": lambda rng: np.cumsum(spells_of(rng, rng.normal(size=N) * (ROWS % 2))),
    "exact tank": lambda rng: np.cumsum(spells_of(rng, rng.choice([-1.3, 0, 0.7, 2], N))),
    "noisy tank": lambda rng: np.cumsum(spells_of(rng, ROWS % 2 - 0.5)) + 0.1 * ar(rng, 0),
    "off once": lambda rng: ar(rng) * (abs(ROWS - 500) > 100),
    "off at 4": lambda rng: np.where(spells_of(rng, ROWS % 2), 18 + ar(rng) / 10, 4).round(2),
    "rests in its range": lambda rng: np.where(spells_of(rng, ROWS % 2), ar(rng), 0.5),
    "calm half": lambda rng: np.where(ROWS < 400, 20 + 3 * ar(rng), 1e-5 * ar(rng)),
    "saturated": lambda rng: (ar(rng) + 20 * (abs(ROWS - 500) < 100)).clip(max=6),
}
EXAMPLES = STUCK | DRAWN | SMOOTHED | SOUND


def table(seed):
    rng = np.random.default_rng(seed)
    return np.column_stack([make(rng) for make in EXAMPLES.values()])


def verdicts(values):
    """Return (stuck, drawn, smoothed) for each column."""
    names = tuple(map(str, range(values.shape[1])))
    series = Series(values, names)
    found = find_artefacts(series, range(len(names)))
    smoothed = smoothed_columns(series)
    return np.array([(v in found.stuck, v in found.tolerances, name in smoothed) for v, name in enumerate(names)])


def test_each_fault_is_found_and_no_sound_column_is_blamed():
    rates = np.mean([verdicts(table(seed)) for seed in range(20)], axis=0)
    rates = pd.DataFrame(rates, list(EXAMPLES), ["stuck", "drawn", "smoothed"])
    for fault, names in {"stuck": STUCK, "drawn": DRAWN, "smoothed": SMOOTHED}.items():
        assert rates.loc[list(names), fault][lambda rate: rate < 0.8].to_dict() == {}
    assert rates.loc[list(SOUND)].stack()[lambda rate: rate > 0.05].to_dict() == {}
    assert not rates.loc[list(SMOOTHED), ["stuck", "drawn"]].any(axis=None)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from([(1e-12, 0), (1, 1e9)]))
def test_no_unit_offset_or_order_changes_a_verdict_or_an_outlier(seed, change):
    # In the one, 0 itself is the evidence. An offset rounds the other's noise away.
    values = table(seed)[:, ~np.isin(list(EXAMPLES), ["off once", "calm half"])]
    unit, offset = change
    changed = unit * values[:, ::-1] + offset
    np.testing.assert_array_equal(verdicts(changed)[::-1], verdicts(values))
    names = tuple(map(str, range(values.shape[1])))
    plain, moved = (np.isnan(without_outliers(Series(each, names))[0].read()) for each in (values, changed))
    np.testing.assert_array_equal(moved[:, ::-1], plain)


def test_a_stuck_spell_is_missing_across_chunks(noise, read, same, monkeypatch):
    monkeypatch.setattr(series_module, "CHUNK_VALUES", 3 * 64)
    frame = noise(N)
    frame.loc[301:650, "b"] = np.nan
    series = read(frame.ffill())
    same(series, frame)
    assert "stuck at one value as missing: b (350 rows)" in series.notes[0]
    same(read(frame.ffill(), keep="b"), frame.ffill())
    same(read(frame.ffill(), kinds={"b": "controller"}), frame.ffill())


def test_a_column_drawn_between_quarters_is_a_slower_one(noise, read, same):
    frame = noise(301)
    frame["b"] = frame["b"].where(frame.index % 3 == 0)
    series = read(frame.interpolate())
    same(series, frame.ffill())
    np.testing.assert_array_equal(series.fresh["b"], frame["b"].notna())


@given(st.floats(-1e100, 1e100, allow_subnormal=False), st.sampled_from([Origin.BELOW_LIMIT, Origin.ABOVE_LIMIT]))
def test_a_censored_value_lies_just_beyond_its_limit(limit, side):
    value = censor(np.array([limit]), side)
    assert value[0] == pytest.approx(limit, rel=4e-9)
    assert value[0] <= limit if side == Origin.BELOW_LIMIT else value[0] >= limit
    assert censored_sides(value) == side


@pytest.mark.parametrize("spelling", ["<0.5", "< 0,5", "≤0.5", "<=0.5", "<LOD", "BDL"])
def test_censored_cells_follow_their_rows(spelling, noise, read, save):
    frame = noise(200).round(2).set_axis(pd.date_range("2024", periods=200))
    frame.iloc[0, 1] = 0.5
    low = frame["b"] < 0.5
    text = frame.assign(b=frame["b"].astype(str).mask(low, spelling))
    series = read(save(text.sample(frac=1, random_state=0).to_csv()))
    np.testing.assert_allclose(series.read()[:, 1], frame["b"].clip(lower=0.5))
    np.testing.assert_array_equal(series.origins["b"], Origin.BELOW_LIMIT * low)
    assert f"censored values: {low.sum()} in b" in series.notes[0]


def test_words_and_limits_pass_through_gaps_the_cache_and_resampling(noise, read, save, monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "SMALLEST_BYTES", 0)
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path / "cache")
    frame = noise(300).set_axis(pd.date_range("2024", periods=300, freq="h"))
    frame = frame.assign(b=frame["b"].astype(str).mask(frame["b"] > 1, ">1"), mode=list("zzzzzaaaaammmmm") * 20)
    path = save(frame.drop(frame.index[[5, 10, 25, 40]]).to_csv())
    for series in (read(path), read(path)):
        assert list((tmp_path / "cache").iterdir())
        assert set(series.origins["b"]) == {Origin.MEASURED, Origin.FILLED, Origin.ABOVE_LIMIT}
        assert series.read()[:7, 3].tolist() == [2] * 6 + [0]
        assert series.labels == rescale(series, ScaleOptions(resample=5))[0].labels == {"mode": ("a", "m", "z")}


def test_a_smoothed_column_is_named(noise, read):
    frame = noise(N)
    frame["b"] = frame["b"].rolling(5, center=True).mean()
    series = read(frame)
    assert series.smoothed == ("b",)
    assert any(note.startswith("Warning: b may have been smoothed") for note in series.notes)
    assert read(frame, keep="b").smoothed == ()
