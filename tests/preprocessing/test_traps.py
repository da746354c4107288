"""What series merely share makes no link, and hides none."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from permsvar import CausalGraph, InputError, PermSVAR
from permsvar.preprocessing.factors import with_drivers
from permsvar.preprocessing.options import NuisanceOptions
from permsvar.preprocessing.probes import probes_of
from permsvar.preprocessing.removal import fit_background
from permsvar.preprocessing.terms import find_terms
from permsvar.preprocessing.volatility import in_steps
from permsvar.problem import Problem
from permsvar.series.deterministic import Cycle, Shift
from permsvar.series.series import Series
from permsvar.simulation.svar import simulate_svar

traps = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "traps.py"))
QUICK = {"resamples": 0, "restarts": 4}
CHAIN = {("rain", "flow", 1), ("flow", "level", 2)}


def chain(n=1000, delay=2, seed=0):
    rain, flow, level = lfilter([1], [1, -0.4], np.random.default_rng(seed).normal(size=(3, n)))
    flow[1:] += lfilter([0.7], [1, -0.4], rain)[:-1]
    level[delay:] += lfilter([0.7], [1, -0.4], flow)[:-delay]
    return pd.DataFrame({"rain": rain, "flow": flow, "level": level}, pd.date_range("2024-01-01", periods=n, freq="h"))


def fit(data, max_lag="auto", method="refined", **options):
    return PermSVAR(max_lag, method, options=QUICK | options).fit(data).graph_


def links(graph):
    return set(graph.edges.query("cause != effect")[["cause", "effect", "lag"]].itertuples(index=False))


def warnings_of(graph):
    return " ".join(graph.diagnostics.query("not passed")["message"])


@pytest.mark.parametrize("trap", traps["TRAPS"])
def test_no_false_links_and_a_planted_graph_is_found(trap):
    assert traps["measure"](trap, 8, False, 201, options=QUICK)[0] <= 1
    _, f1, covered = traps["measure"](trap, 12, True, 201, options=QUICK)
    assert f1 >= 0.85
    assert np.mean(covered) >= 0.8


def test_a_persistent_variable_keeps_the_terms_that_the_others_show():
    assert traps["measure"](traps["TRAPS"][-1], 12, True, 217, options=QUICK)[0] == 0


def test_a_variable_that_would_have_shown_a_common_term_goes_without():
    rows = np.random.default_rng(0).normal(size=(1000, 8))
    rows[:, 1:] += 3 * np.sin(np.arange(1000)[:, None] / 3) + 4 * (np.arange(1000)[:, None] > 600)
    background = fit_background(Series(rows, tuple("abcdefgh")), [Cycle(6 * np.pi, (1,)), Shift(601.0)], None)
    assert background.weights.any(axis=0).tolist() == [False, *[True] * 7]


@pytest.mark.parametrize("seed", range(201, 207))
def test_shared_volatility_is_not_taken_for_a_curve(seed):
    graph = fit(traps["simulate"]("volatility", 12, True, seed)[0], 2)
    assert graph.diagnostics.set_index("check").passed["linearity"]
    assert "drifts" not in warnings_of(graph)


@pytest.mark.parametrize("method", ["smooth", "nonlinear"])
def test_the_other_methods_are_guarded_too(method):
    assert traps["measure"]("daily+shifts+glitches", 6, False, 203, method=method, options=QUICK)[0] == 0
    assert traps["measure"]("volatility", 20, False, 100, method=method, options=QUICK)[0] <= 2
    assert links(fit(chain(delay=30), method=method)) == {("rain", "flow", 1), ("flow", "level", 30)}


@pytest.mark.parametrize(("method", "options"), [("refined", {"shared": False}), ("var", {})])
def test_switched_off_or_with_a_published_method_nothing_is_set_apart(method, options):
    graph = fit(traps["simulate"]("daily", 8, False, 201)[0], 3, method, **options)
    assert not any("Set apart" in note for note in graph.notes)
    assert graph.summary["selected"].sum() > 5


def test_clean_data_is_left_alone():
    assert fit(chain()).notes == ("Chose max_lag 2 from the data.",)


def test_a_dense_system_s_slow_swing_is_no_shift():
    values = simulate_svar(seed=703, density=0.08).series.values
    assert not any("Set apart" in note for note in fit(values, 3).notes)


def test_a_faint_cycle_is_found_if_many_columns_have_it():
    rows = np.random.default_rng(0).normal(size=(250, 20)) + 0.35 * np.sin(np.arange(250)[:, None] * 2 * np.pi / 11)
    assert "cycle of 11 rows" in " ".join(fit(rows, 1).notes)


def test_ten_turns_show_in_three_noisy_series():
    periods = []
    for seed in range(12):
        own = lfilter([0.3], [1, -0.9], (rng := np.random.default_rng([seed, 250, 3])).normal(size=(250, 3)), axis=0)
        counts = rng.poisson(np.exp(own + np.sin(np.arange(250)[:, None] / 4)))
        terms = find_terms(probes_of(Series(1.0 * counts, ("a", "b", "c"))), NuisanceOptions())[0]
        periods += [term.period for term in terms if isinstance(term, Cycle)]
    assert len(periods) >= 8
    np.testing.assert_allclose(periods, 8 * np.pi, atol=1)


def test_a_job_that_runs_once_a_day_is_part_of_the_cycle():
    steps = np.arange(6000)[:, None]
    rows = np.random.default_rng(0).normal(size=(6000, 8)) + np.sin(steps * np.pi / 144) + 5.0 * (steps % 288 == 100)
    graph = fit(pd.DataFrame(rows, pd.date_range("2024-01-01", periods=6000, freq="5min")), 1)
    assert graph.forecast(200).query("step == 149").value.mean() == pytest.approx(5.8, abs=1)
    assert not graph.summary["selected"].any()


def test_a_dense_system_s_resonance_is_no_cycle():
    for seed in range(10):
        probes = probes_of(simulate_svar(n_vars=30, n_rows=1000, density=2 / 30, seed=seed).series)
        assert not any(isinstance(term, Cycle) for term in find_terms(probes, NuisanceOptions())[0])


def test_a_wide_system_s_hubs_are_no_driver_and_what_moves_a_tenth_of_it_is():
    dense = simulate_svar(n_vars=200, n_rows=3000, density=0.02, seed=0).series
    assert with_drivers(Problem.of(dense, 2), None)[0].n_vars == 200
    rng = np.random.default_rng(0)
    moved = rng.normal(size=(3000, 200)) + rng.normal(size=(3000, 1)) * (np.arange(200) < 20)
    assert with_drivers(Problem.of(replace(dense, values=moved), 2), None)[0].n_vars == 201


@pytest.mark.parametrize("delays", [(1, 2, 3), (5,), (20, 31)])
def test_a_measured_cause_of_many_is_no_driver_however_late_it_acts(delays):
    rows = np.random.default_rng(0).normal(size=(1500, 16))
    edges = {("x0", f"x{v}", delays[v % len(delays)]) for v in range(1, 16)}
    for _, effect, delay in edges:
        rows[delay:, int(effect[1:])] += 0.8 * rows[:-delay, 0]
    graph = fit(rows)
    assert "not measured" not in " ".join(graph.notes)
    assert links(graph) == edges


def test_a_long_delay_is_found_but_a_given_lag_stands():
    frame = chain(delay=45)
    assert fit(frame).max_lag == 45
    graph = fit(frame, max_lag=3)
    assert (graph.max_lag, links(graph)) == (3, {("rain", "flow", 1)})
    assert any("at lag 45, beyond max_lag" in note for note in graph.notes)


@pytest.mark.parametrize("delays", [(12,), (190,), (40, 43)])
def test_a_late_link_is_likely_with_no_prompt_one_beside_it(delays):
    rows = lfilter([1], [1, -0.4], np.random.default_rng(0).normal(size=(2000, 6)), axis=0)
    for effect, delay in enumerate(delays, 1):
        rows[delay:, effect] += lfilter([0.7], [1, -0.4], rows[:-delay, 0])
    graph = fit(rows)
    assert links(graph) == {("x0", f"x{effect}", delay) for effect, delay in enumerate(delays, 1)}
    assert graph.summary.query("selected").probability.min() > 0.9


def test_a_long_delay_that_is_spread_out_is_found():
    rows = np.random.default_rng(0).normal(size=(8000, 4))
    rows[:, 1] += np.convolve(rows[:, 0], np.append(np.zeros(60), 0.07 * np.hanning(21)))[:8000]
    assert {(cause, effect, lag // 20) for cause, effect, lag in links(fit(rows))} == {("x0", "x1", 3)}


@pytest.mark.parametrize("spread", [1, 24])
def test_noise_that_is_loud_at_set_times_is_no_long_delay(spread):
    rng = np.random.default_rng(1)
    loud = (np.arange(2000)[:, None] + rng.integers(spread, size=12)) % 24 == 0
    values = lfilter([1], [1, -0.6], rng.normal(size=(2000, 12)) * (1 + 8 * loud), axis=0)
    graph = fit(values)
    assert graph.max_lag <= 15
    assert not links(graph)


def test_a_long_delay_between_bursts_is_found():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(2000, 3))
    values[rng.choice(1900, 20, replace=False), 0] += 30
    values[50:, 1] += 0.8 * values[:-50, 0]
    assert links(fit(pd.DataFrame(values, columns=["a", "b", "c"]))) == {("a", "b", 50)}


def test_the_lag_reaches_an_effect_that_turns_round():
    rows = np.random.default_rng(0).normal(size=(1500, 4))
    rows[3:, 1] += 0.7 * rows[:-3, 0] * np.sign(np.arange(1497) - 750)
    assert "x0 on x1 at lag 3 changes sign near row 7" in warnings_of(fit(rows))


def test_a_link_that_turns_round_within_the_step_is_reported_once():
    rows = np.random.default_rng(0).normal(size=(1500, 4))
    rows[:, 1] += 0.7 * rows[:, 0] * np.sign(np.arange(1500) - 750)
    assert warnings_of(fit(rows)).count("or the reverse, changes sign") == 1


@pytest.mark.parametrize("period", [7, 12, 15, 24])
def test_a_seasonal_memory_is_kept_beside_quick_links(period):
    a, b = np.random.default_rng(0).normal(size=(2, 1500))
    values = lfilter([1], [1, *[0] * (period - 1), -0.6], [a, b + 0.7 * np.roll(a, 1)]).T
    assert set(fit(values).edges.query("cause == effect")["lag"]) == {period}


def test_a_late_sensor_keeps_its_lag():
    frame = chain()
    frame.iloc[:400, 2] = np.nan
    graph = fit(frame)
    assert (links(graph), warnings_of(graph)) == (CHAIN, "")


def test_outliers_are_named_and_decide_no_weight():
    frame = chain()
    frame.iloc[[299, 700], 1] = 300.0, -900.0
    graph = fit(frame)
    assert links(graph) == CHAIN
    np.testing.assert_allclose(graph.edges.query("cause != effect")["weight"], 0.7, atol=0.07)
    assert "at row 300 (2024-01-13 11:00) and row 701" in graph.notes[0]
    assert not any("outlier" in note for note in fit(frame, outliers="none").notes)


@pytest.mark.parametrize("row", [0, 1, 2, 998, 999])
def test_an_outlier_near_either_end_is_the_one_left_out(row):
    frame = chain().reset_index(drop=True)
    frame.iloc[row, 1] = 300.0
    assert any(f"1 gross outlier of flow, at row {row + 1} " in note for note in fit(frame).notes)


def test_a_burst_that_travels_is_no_outlier():
    rain, noise = np.random.default_rng(0).normal(size=(2, 1000))
    rain[[200, 600]] = 80.0, 120.0
    assert not any("outlier" in note for note in fit(pd.DataFrame({"a": rain, "b": np.roll(rain, 1) + noise})).notes)


def test_spikes_with_a_faint_but_steady_answer_are_no_outliers():
    rng = np.random.default_rng(0)
    spikes, (a, b) = 40.0 * (rng.random(1500) < 0.01), rng.normal(size=(2, 1500))
    answered, alone = (fit(pd.DataFrame({"a": a + spikes, "b": b + gain * np.roll(spikes, 2)})) for gain in (0.09, 0))
    assert [any("outlier" in note for note in graph.notes) for graph in (answered, alone)] == [False, True]


@pytest.mark.parametrize("seed", [11, 102])
def test_wild_spells_hide_no_glitch_or_shift_in_a_calm_one(seed):
    assert np.mean(traps["measure"](traps["TRAPS"][-1], 12, True, seed, options=QUICK)[2]) >= 0.85


def test_no_product_of_unrelated_series_passes_for_an_interaction():
    assert traps["measure"]("clean", 30, False, 100, method="nonlinear")[0] == 0


def test_intervals_allow_for_a_driver_being_unknown():
    covered = [traps["measure"]("driver", 12, True, seed, options=QUICK)[2] for seed in range(14, 22)]
    assert 0.9 <= np.mean(np.concatenate(covered)) <= 0.98


def test_nonlinear_directs_links_between_rare_events():
    for seed in (102, 103):
        assert traps["measure"]("rare_events", 12, True, seed, method="nonlinear")[1] >= 0.9


@pytest.mark.parametrize("period", [3, 12])
def test_a_slower_column_is_fitted_where_it_was_measured(period):
    orders, noise = np.random.default_rng(0).normal(size=(2, 3000))
    frame = pd.DataFrame({"orders": orders, "output": 0.7 * np.roll(orders, 1) + 0.5 * noise})
    frame["output"] = frame["output"].where(frame.index % period == 0)
    for source in (frame, frame.ffill()):
        graph = fit(source)
        edge = graph.edges.query("cause != effect").squeeze()
        assert (links(graph), warnings_of(graph)) == ({("orders", "output", 1)}, "")
        assert 0.55 < edge["ci_low"] < 0.7 < edge["ci_high"] < 0.85


@pytest.mark.parametrize("measured", [np.arange(1500) % 3 == 0, np.arange(1500) >= 700], ids=["slower", "late"])
def test_nonlinear_fits_a_column_where_it_was_measured(measured):
    orders, noise = np.random.default_rng(0).normal(size=(2, 1500))
    frame = pd.DataFrame({"orders": orders, "output": np.where(measured, 0.7 * np.roll(orders, 1) + 0.5 * noise, None)})
    edge = fit(frame.assign(other=noise[::-1]), method="nonlinear").edges.query("cause != effect").squeeze()
    assert (edge["cause"], edge["lag"], edge["weight"]) == ("orders", 1, pytest.approx(0.7, abs=0.07))


def test_a_cause_that_grows_is_no_change_of_its_effect():
    cause, noise = np.random.default_rng(0).normal(size=(2, 3000))
    cause[1500:] *= 4
    graph = fit(pd.DataFrame({"cause": cause, "effect": 0.7 * cause + noise}), volatility="none")
    assert "The effect of" not in " ".join(graph.diagnostics["message"])


def test_weights_of_a_wide_series_change_seldom_and_stay_close():
    weights = np.exp(lfilter([0.1], [1, -0.99], np.random.default_rng(0).normal(size=5000)))
    ratios = (stepped := in_steps(weights)) / weights
    assert np.count_nonzero(np.diff(stepped)) < 500
    assert ratios.max() / ratios.min() < 1.5**2


def test_a_mostly_cyclic_cause_is_found_from_its_departures():
    clouds, noise = np.random.default_rng(0).normal(size=(2, 1200))
    sun = 20 * np.maximum(np.sin(np.arange(1200) * np.pi / 12), 0) + clouds
    assert links(fit(pd.DataFrame({"sun": sun, "heat": 0.5 * np.roll(sun, 2) + noise}))) == {("sun", "heat", 2)}


def test_a_measured_switch_keeps_its_effect():
    valve = 1.0 * (np.arange(900) // 300 == 1)
    flow = 4 * np.roll(valve, 1) + np.random.default_rng(0).normal(size=900)
    graph = fit(pd.DataFrame({"valve": valve, "flow": flow}))
    assert graph.summary.query("selected")[["cause", "effect"]].values.tolist() == [["valve", "flow"]]


def test_a_reversing_effect_is_reported_with_its_time():
    a, noise = np.random.default_rng(0).normal(size=(2, 1000))
    graph = fit(pd.DataFrame({"a": a, "b": np.where(np.arange(1000) < 600, 0.8, -1.2) * np.roll(a, 1) + noise}))
    assert links(graph) == {("a", "b", 1)}
    assert abs(int(warnings_of(graph).split("changes sign near row ")[1].split(",")[0]) - 600) < 25


def test_intervals_allow_for_a_seasonal_memory_beyond_the_lag():
    covered = []
    for seed in range(25):
        values = lfilter([1], [1, *[0] * 23, -0.8], np.random.default_rng(seed).normal(size=(1200, 2)), axis=0)
        model = PermSVAR(1, require=[("x0", "x1", 1)], options=QUICK | {"shared": False})
        edge = model.fit(values).graph_.edges.query("cause == 'x0' and effect == 'x1'").iloc[0]
        covered.append(edge["ci_low"] < 0 < edge["ci_high"])
    assert np.mean(covered) >= 0.85


def test_a_driver_is_estimated_and_stays_out_of_the_tables(tmp_path):
    rng = np.random.default_rng(0)
    load = lfilter([1], [1, -0.95], rng.normal(size=1600))
    values = load[:, None] + rng.normal(size=(1600, 8))
    graph = fit(values, trend="none", shifts="none")
    assert (graph.names, sorted(graph.order), links(graph)) == ((*(f"x{i}" for i in range(8)),), [*graph.names], set())
    assert abs(np.corrcoef(graph._model.drivers.course[0], load.reshape(400, 4).mean(axis=1))[0, 1]) > 0.97
    graph.save(tmp_path / "graph.npz")
    ahead = CausalGraph.load(tmp_path / "graph.npz").forecast(1, history=np.full((5, 8), 6.0))
    np.testing.assert_allclose(ahead["value"], 0.95 * 6, atol=0.5)


@pytest.mark.parametrize("dated", [True, False])
def test_forecasts_put_the_background_back(dated, tmp_path):
    hours = np.arange(1048)
    expected = 5 * np.sin(hours * np.pi / 12) + 0.01 * hours + 8 * (hours >= 500)
    frame = chain(1048).add(expected, axis=0)
    frame = frame if dated else frame.reset_index(drop=True)
    fit(frame[:1000]).save(tmp_path / "graph.npz")
    graph = CausalGraph.load(tmp_path / "graph.npz")
    for history, last in ((None, 1000), (frame[990:1007], 1007)):
        ahead = graph.forecast(40, history).query("variable == 'rain'")["value"]
        np.testing.assert_allclose(ahead[6:], expected[last + 6 : last + 40], atol=0.6)
    held = graph.what_if({"rain": expected[1000:1040] + 1}, 40).query("variable == 'flow'")
    assert held["change"][10:].mean() == pytest.approx(0.7 / 0.6, abs=0.4)


def test_days_that_follow_the_seasons_are_forecast_so(tmp_path):
    steps = np.arange(3300)
    expected = (3 + 2 * np.cos(steps * 2 * np.pi / 1461)) * np.cos(steps * np.pi / 2)
    frame = chain(3300).add(expected, axis=0).set_axis(pd.date_range("2020-01-01", periods=3300, freq="6h"))
    fit(frame[:3000]).save(tmp_path / "graph.npz")
    graph = CausalGraph.load(tmp_path / "graph.npz")
    assert links(graph) == CHAIN
    assert "how the daily cycle changes with the seasons in all" in " ".join(graph.notes)
    np.testing.assert_allclose(graph.forecast(300).query("variable == 'rain'").value[6:], expected[3006:], atol=0.4)


def test_a_cycle_that_grew_is_no_memory_and_is_forecast_at_its_last_size(tmp_path):
    shape, months = np.random.default_rng(3).normal(0, 2, 12), np.arange(480)
    frame = chain(480).add((1 + months / 60) * shape[months % 12], axis=0)
    fit(frame.set_axis(pd.date_range("1980", periods=480, freq="MS"))).save(tmp_path / "graph.npz")
    graph = CausalGraph.load(tmp_path / "graph.npz")
    assert links(graph) == CHAIN
    np.testing.assert_allclose(graph.forecast(120).query("variable == 'rain'").value[-12:], 9 * shape, atol=1.5)


def test_recordings_keep_their_own_trends(tmp_path):
    parts = [chain(200, seed=k).reset_index(drop=True) for k in range(6)]
    parts = [part.add(np.linspace(0, 4 * k - 10, 200), axis=0) for k, part in enumerate(parts)]
    parts[2].iloc[20:90, 0] = np.nan
    fit(parts).save(tmp_path / "graph.npz")
    graph = CausalGraph.load(tmp_path / "graph.npz")
    assert links(graph) == CHAIN
    assert graph.forecast(100).query("variable == 'rain'").value.iloc[-1] == pytest.approx(15, abs=1.5)
    assert "trend" not in " ".join(fit(parts, trend="none").notes)


@pytest.mark.parametrize("course", [np.arange(365) / 100, *np.sin(2 * np.pi * np.arange(365) / [[365], [60]])])
def test_recordings_levels_are_found_beneath_a_trend_or_a_cycle(course):
    rng = np.random.default_rng(0)
    shared, levels = np.outer(course, rng.uniform(2, 6, 6)), rng.normal(0, 0.8, (3, 1, 6))
    parts = shared + lfilter([0.7], [1, -0.7], rng.normal(size=(3, 365, 6)), axis=1)
    graph = fit(list(parts + levels))
    assert "own level" in " ".join(graph.notes)
    assert not links(graph)
    assert "own level" not in " ".join(fit(list(parts)).notes)
    assert "own level" not in " ".join(fit(list(parts + levels), levels="none").notes)


def test_recordings_that_differ_in_slope_alone_keep_their_own_lines():
    parts = [chain(200, seed=k).reset_index(drop=True) for k in range(6)]
    graph = fit([part.add(np.linspace(-1, 1, 200) * (2 * k - 5), axis=0) for k, part in enumerate(parts)])
    assert "and linear trend (model.trend)" in " ".join(graph.notes)
    assert links(graph) == CHAIN


def test_a_cycle_is_found_beneath_large_shifts():
    rows = np.arange(1500)
    graph = fit(chain(1500).add(np.sin(2 * np.pi * rows / 50) + 60 * (rows // 300 % 2), axis=0))
    assert "a cycle of 50 hours" in " ".join(graph.notes)
    assert links(graph) == CHAIN


def test_neither_one_trend_nor_random_walks_give_each_recording_its_own():
    steps = np.random.default_rng(0).normal(size=(20, 80, 5))
    for parts in (steps.cumsum(axis=1) + 100 * steps[:, :1], steps + np.arange(80)[:, None] / 10 + 5 * steps[:, :1]):
        assert "own level (model.levels)." in " ".join(fit(list(parts), 1, levels="each").notes)


def test_a_streamed_file_gives_the_graph_of_the_frame(tmp_path, monkeypatch):
    frame, _ = traps["simulate"]("daily+shifts+glitches+volatility", 6, True, 201)
    frame.reset_index().to_parquet(tmp_path / "plant.parquet")
    expected = fit(frame)
    monkeypatch.setattr("permsvar.reading.formats.binary.STREAM_VALUES", 0)
    for module in ("series.series", "preprocessing.outliers", "preprocessing.removal"):
        monkeypatch.setattr(f"permsvar.{module}.CHUNK_VALUES", 2000)
    found = fit(tmp_path / "plant.parquet")
    assert found.notes[-4:] == expected.notes[-4:]
    pd.testing.assert_frame_equal(found.edges, expected.edges, atol=0.01)


def test_a_wide_series_is_searched_through_sums_of_its_columns(monkeypatch):
    monkeypatch.setattr("permsvar.preprocessing.probes.PROBE_VALUES", 1)
    assert traps["measure"]("daily+shifts", 24, False, 201, options=QUICK)[0] <= 1


def test_each_part_can_be_given():
    hours = np.arange(1000)
    frame = chain().add(3 * np.sin(hours * np.pi / 5) + 5 * (hours >= 300) + 0.01 * hours, axis=0)
    graph = fit(frame, shared=False, cycles="10h", shifts="2024-01-13 12:00", trend="linear")
    assert links(graph) == CHAIN
    assert [note.split(" in ")[0] for note in graph.notes[:3]] == [
        "Set apart a cycle of 10 hours",
        "Set apart a linear trend",
        "Set apart a level shift at row 301 (2024-01-13 12:00)",
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cycles": "often"}, "give a number of rows"),
        ({"cycles": 1}, "from 2 to"),
        ({"shifts": 5000}, "from 2 to 1000"),
    ],
)
def test_a_setting_that_cannot_work_is_explained(options, message):
    with pytest.raises(InputError, match=message):
        fit(chain(), **options)
