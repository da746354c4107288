"""Values that are no measurements make no link: rain → flow → level, with flow spoilt in several ways."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from permsvar.preprocessing import imputation
from permsvar.preprocessing.imputation import impute_unmeasured
from permsvar.reading import read_series
from permsvar.series.gaps import plan_gaps


def river(seed, n_rows=1000):
    shocks = np.random.default_rng(seed).normal(size=(3, n_rows + 50))
    rain = lfilter([1], [1, -0.3], shocks[0])
    flow = lfilter([1], [1, -0.3], shocks[1] + 0.7 * np.roll(rain, 1))
    level = lfilter([1], [1, -0.3], shocks[2] + 0.7 * np.roll(flow, 2))
    frame = pd.DataFrame({"rain": rain, "flow": flow, "level": level})[50:]
    return (10 + frame).round(2).set_axis(pd.date_range("2020", periods=n_rows))


def chosen(frame, share):
    return np.random.default_rng(len(frame)).random(len(frame)) < share


def stuck(frame):
    return frame.assign(flow=frame["flow"].mask((frame.index > "2020-10") & (frame.index < "2021-10")).ffill())


def censored(frame):
    text = frame["flow"].astype(str)
    return frame.assign(flow=text.mask(frame["flow"] < 9.8, "<9.8").mask(frame["flow"] > 11.5, "> 11.5"))


SPOILT = {
    "stuck": stuck,
    "censored": censored,
    "blank cells": lambda frame: frame.assign(flow=frame["flow"].mask(chosen(frame, 0.35))),
    "skipped days": lambda frame: frame[~chosen(frame, 0.3)],
    "user's lines": lambda frame: frame.assign(flow=frame["flow"].mask(chosen(frame, 0.35)).interpolate().round(2)),
}


def level_equation(series):
    """Return the least-squares weights of flow at lag 2, and of rain at lag 3, whose truths are 0.7 and 0."""
    rain, flow, level = plan_gaps(series, 3).filled.read().T
    table = np.column_stack([flow[1:-2], rain[:-3], level[2:-1], np.ones(len(rain) - 3), level[3:]])
    table = table[np.isfinite(table).all(axis=1)]
    return np.linalg.lstsq(table[:, :-1], table[:, -1])[0][:2]


@pytest.mark.parametrize("fault", SPOILT)
def test_with_draws_the_mediator_screens_off_its_cause(fault):
    read = [read_series(SPOILT[fault](river(seed))) for seed in range(4)]
    before = np.mean([level_equation(series) for series in read], axis=0)
    after = np.mean([level_equation(impute_unmeasured(series, 0)[0]) for series in read], axis=0)
    np.testing.assert_allclose(after, [0.7, 0], atol=0.06)
    assert np.abs(before - [0.7, 0]).max() > 0.06


def test_measured_values_stay_and_draws_lie_beyond_their_limits():
    frame = river(0)
    flow = impute_unmeasured(read_series(censored(frame)), 0)[0].read()[:, 1]
    np.testing.assert_allclose(flow.clip(9.8, 11.5), frame["flow"].clip(9.8, 11.5))
    assert flow.std() == pytest.approx(frame["flow"].std(), rel=0.15)


def test_no_draw_in_a_long_gap_enters_a_weight():
    series = read_series(stuck(river(0)))
    drawn, _ = impute_unmeasured(series, 0)
    assert np.isfinite(drawn.read()).all()
    assert plan_gaps(drawn, 2).bridged == (1,)
    np.testing.assert_array_equal(drawn.read_measured(0, 1000), series.read())


@pytest.mark.parametrize("fault", ["stuck", "skipped days", "user's lines"])
@pytest.mark.parametrize(("unit", "offset"), [(1e-12, 0), (1, 1e9)])
def test_no_unit_offset_or_order_changes_a_draw(fault, unit, offset):
    frame = SPOILT[fault](river(1))
    plain, _ = impute_unmeasured(read_series(frame), 0)
    changed, _ = impute_unmeasured(read_series(unit * frame.iloc[:, ::-1] + offset), 0)
    np.testing.assert_allclose((changed.read()[:, ::-1] - offset) / unit, plain.read(), atol=1e-3)


def test_the_rounds_that_a_small_share_of_gaps_saves_would_change_nothing(monkeypatch):
    """The twin runs every round, whatever is missing. Both are random, so the twin's seeds give the yardstick."""

    def drawn(seed):
        return impute_unmeasured(series, seed)[0].read()[is_gap, 1]

    frame = river(0, 3000)
    is_gap = np.isin(np.arange(3000) % 100, range(50, 53))
    series = read_series(frame.assign(flow=frame["flow"].mask(is_gap)))
    few = np.array([drawn(seed) for seed in range(6)])
    monkeypatch.setattr(imputation, "TOLERANCE", 0)
    every = np.array([drawn(seed) for seed in range(6)])

    assert not np.array_equal(few, every)
    truth = frame["flow"].to_numpy()[is_gap]
    assert np.std(few - truth) == pytest.approx(np.std(every - truth), rel=0.05)
    assert few.std() == pytest.approx(every.std(), rel=0.05)
