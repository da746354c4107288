import numpy as np
import pandas as pd
import pytest

from permsvar import InputError, compare
from permsvar.inquiries.regressions import Regressions, wald_test
from permsvar.problem import Problem
from permsvar.series.series import Series


def test_unchanged_systems_are_seldom_flagged(trials):
    """At a rate of 5%, more than 3 of 20 has a chance of 1.6%."""
    changes = ["nothing", "levels and noise"] * 10
    assert sum(trials.compare_trial(seed, change, 200)[1] for seed, change in enumerate(changes)) <= 3


@pytest.mark.parametrize("change", ["halved", "reversed"])
def test_changes_are_found(trials, change):
    assert sum(trials.compare_trial(seed, change, 2000)[0] for seed in range(4)) >= 3


def test_the_test_holds_its_level_where_the_noise_grows_with_the_cause():
    p_values = []
    for x, noise in np.random.default_rng(0).normal(size=(400, 2, 200)):
        problem = Problem.of(Series(np.column_stack([x, noise * np.abs(x)]), ("x", "y")), 0)
        fit = Regressions(problem, problem.moments).fit(1, np.array([0]))
        p_values.append(wald_test(fit.coefficients, fit.covariance, fit.residual_df))
    assert 0.02 < np.mean(np.array(p_values) < 0.05) < 0.08  # the classical test rejects a quarter


def test_modes_match_least_squares_with_lags_across_the_switches(plant):
    table = compare(plant, by="mode")
    assert table.attrs["periods"] == ("mode=full", "mode=eco")
    assert table[["cause", "effect", "changed", "delay"]].values.tolist() == [
        ["rain", "flow", True, "2 hours"],
        ["flow", "level", False, "1 hour"],
    ]
    rows = plant.assign(past=plant["rain"].shift(2)).dropna()
    slopes = [np.polyfit(part["past"], part["flow"], 1)[0] for _, part in rows.groupby("mode", sort=False)]
    np.testing.assert_allclose(table.loc[0, ["before", "after"]].astype(float), slopes, rtol=0.01)
    assert table.loc[0, "ci_low"] < -50 < table.loc[0, "ci_high"]


@pytest.mark.parametrize("at", ["2024-01-21", "row 481"])
def test_a_time_splits_the_rows(plant, at):
    table = compare(plant[:800], at=at, max_lag=2, options={"shared": False})
    assert table.attrs["notes"][0].startswith(f"Compared 478 rows (before {at}) with 320 rows")


def test_signs_that_cancel_and_a_cause_that_stands_still():
    x, valve, y, z = np.random.default_rng(0).normal(size=(4, 1200))
    is_late = np.arange(1200) // 50 % 2 == 1
    valve[np.convolve(is_late, [1, 1])[:-1] + np.roll(is_late, -1) > 0] = 0
    y += np.where(is_late, 0.5, -0.5) * np.roll(x, 1)
    z += 2 * np.roll(valve, 1)
    frame = pd.DataFrame({"x": x, "valve": valve, "y": y, "z": z, "late": is_late})
    table = compare(frame, by="late", max_lag=1, keep="all", options={"shared": False}).set_index(["cause", "effect"])
    assert table.index[table["changed"]].tolist() == [("x", "y")]
    assert np.isnan(table.loc[("valve", "z"), ["after", "p_value"]].astype(float)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one"),
        ({"by": "rain"}, "needs two"),
        ({"at": "2030-01-01"}, "has 0 usable rows"),
        ({"at": "soon"}, "Give a date"),
        ({"by": "mode", "alpha": 5}, "alpha"),
    ],
)
def test_bad_input(plant, options, message):
    with pytest.raises(InputError, match=message):
        compare(plant, **options)
