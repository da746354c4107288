import numpy as np

from permsvar.series import series as series_module
from permsvar.series.gaps import plan_gaps
from permsvar.series.series import Series


def series_with(gaps):
    values = np.random.default_rng(0).normal(size=(1000, 4)).cumsum(axis=0)
    for column, start, stop in gaps:
        values[start:stop, column] = np.nan
    return Series(values, tuple("abcd"))


def test_no_window_spans_a_long_gap():
    plan = plan_gaps(series_with([(1, 400, 450)]), 3)
    assert (plan.runs, plan.bridged) == ([(0, 400), (450, 1000)], ())
    assert "53 of 997" in plan.notes[0]


def test_a_patchy_column_costs_the_others_nothing(monkeypatch):
    monkeypatch.setattr(series_module, "CHUNK_VALUES", 4 * 64)
    series = series_with([(2, 100, 900), (0, 10, 30)])
    plan = plan_gaps(series, 3)
    assert (plan.runs, plan.bridged) == ([(0, 10), (30, 1000)], (2,))
    assert "'c'" in plan.notes[-1]
    filled, seen = plan.filled.read()[:, 2], ~np.isnan(series.values[:, 2])
    assert (filled[seen] == series.values[seen, 2]).all()
    # The bridge meets both ends: it has no step larger than the series' own.
    assert np.abs(np.diff(filled[99:901])).max() < np.nanmax(np.abs(np.diff(series.values[:, 2])))


def test_an_outage_is_not_bridged():
    plan = plan_gaps(series_with([(column, 200, 800) for column in range(4)]), 2)
    assert (plan.runs, plan.bridged) == ([(0, 200), (800, 1000)], ())


def test_a_state_is_bridged_with_its_own_levels():
    series = series_with([])
    series.values[:, 1] = np.where(np.arange(1000) < 500, 4, 18.18)
    expected = series.values[:, 1].copy()
    series.values[np.r_[:50, 300:700, 950:1000], 1] = np.nan
    np.testing.assert_array_equal(plan_gaps(series, 3).filled.read()[:, 1], expected)
