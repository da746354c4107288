"""What series merely share makes no link, and hides none."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from permsvar import PermSVAR

traps = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "traps.py"))
QUICK = {"resamples": 0, "restarts": 4}


@pytest.mark.parametrize("trap", traps["TRAPS"])
def test_no_false_links_and_a_planted_graph_is_found(trap):
    assert traps["measure"](trap, 8, False, 201, options=QUICK)[0] <= 1
    _, f1, covered = traps["measure"](trap, 12, True, 201, options=QUICK)
    assert f1 >= 0.85
    assert np.mean(covered) >= 0.8


def test_a_persistent_variable_keeps_the_terms_that_the_others_show():
    assert traps["measure"](traps["TRAPS"][-1], 12, True, 217, options=QUICK)[0] == 0


@pytest.mark.parametrize("seed", range(201, 207))
def test_shared_volatility_is_not_taken_for_a_curve(seed, fit, warnings_of):
    graph = fit(traps["simulate"]("volatility", 12, True, seed)[0], 2)
    assert graph.diagnostics.set_index("check").passed["linearity"]
    assert "drifts" not in warnings_of(graph)


@pytest.mark.parametrize("method", ["smooth", "nonlinear"])
def test_the_other_methods_are_guarded_too(method, fit, chain, links):
    assert traps["measure"]("daily+shifts+glitches", 6, False, 203, method=method, options=QUICK)[0] == 0
    assert traps["measure"]("volatility", 20, False, 100, method=method, options=QUICK)[0] <= 2
    assert links(fit(chain(delay=30), method=method)) == {("rain", "flow", 1), ("flow", "level", 30)}


@pytest.mark.parametrize(("method", "options"), [("refined", {"shared": False}), ("var", {})])
def test_switched_off_or_with_a_published_method_nothing_is_set_apart(method, options, fit):
    graph = fit(traps["simulate"]("daily", 8, False, 201)[0], 3, method, **options)
    assert not any("Set apart" in note for note in graph.notes)
    assert graph.summary["selected"].sum() > 5


def test_clean_data_is_left_alone(fit, chain):
    assert fit(chain()).notes == ("Chose max_lag 2 from the data.",)


@pytest.mark.parametrize("seed", [11, 102])
def test_wild_spells_hide_no_glitch_or_shift_in_a_calm_one(seed):
    assert np.mean(traps["measure"](traps["TRAPS"][-1], 12, True, seed, options=QUICK)[2]) >= 0.85


def test_no_product_of_unrelated_series_passes_for_an_interaction():
    assert traps["measure"]("clean", 30, False, 100, method="nonlinear")[0] == 0


def test_intervals_allow_for_a_driver_being_unknown():
    covered = [traps["measure"]("driver", 12, True, seed, options=QUICK)[2] for seed in range(14, 22)]
    assert 0.9 <= np.mean(np.concatenate(covered)) <= 0.98


def test_nonlinear_directs_links_between_rare_events():
    scores = [traps["measure"]("rare_events", 12, True, seed, method="nonlinear")[1] for seed in (102, 103, 104)]
    assert np.mean(scores) >= 0.9


@pytest.mark.parametrize("period", [3, 12])
def test_a_slower_column_is_fitted_where_it_was_measured(period, fit, links, warnings_of):
    orders, noise = np.random.default_rng(0).normal(size=(2, 3000))
    frame = pd.DataFrame({"orders": orders, "output": 0.7 * np.roll(orders, 1) + 0.5 * noise})
    frame["output"] = frame["output"].where(frame.index % period == 0)
    for source in (frame, frame.ffill()):
        graph = fit(source)
        edge = graph.edges.query("cause != effect").squeeze()
        assert (links(graph), warnings_of(graph)) == ({("orders", "output", 1)}, "")
        assert 0.55 < edge["ci_low"] < 0.7 < edge["ci_high"] < 0.85


@pytest.mark.parametrize("measured", [np.arange(1500) % 3 == 0, np.arange(1500) >= 700], ids=["slower", "late"])
def test_nonlinear_fits_a_column_where_it_was_measured(measured, fit):
    orders, noise = np.random.default_rng(0).normal(size=(2, 1500))
    frame = pd.DataFrame({"orders": orders, "output": np.where(measured, 0.7 * np.roll(orders, 1) + 0.5 * noise, None)})
    edge = fit(frame.assign(other=noise[::-1]), method="nonlinear").edges.query("cause != effect").squeeze()
    assert (edge["cause"], edge["lag"], edge["weight"]) == ("orders", 1, pytest.approx(0.7, abs=0.07))


def test_intervals_allow_for_a_seasonal_memory_beyond_the_lag():
    covered = []
    for seed in range(25):
        values = lfilter([1], [1, *[0] * 23, -0.8], np.random.default_rng(seed).normal(size=(1200, 2)), axis=0)
        model = PermSVAR(1, require=[("x0", "x1", 1)], options=QUICK | {"shared": False})
        edge = model.fit(values).graph_.edges.query("cause == 'x0' and effect == 'x1' and lag == 1").iloc[0]
        covered.append(edge["ci_low"] < 0 < edge["ci_high"])
    assert np.mean(covered) >= 0.85


def test_a_streamed_file_gives_the_graph_of_the_frame(tmp_path, monkeypatch, fit):
    frame, _ = traps["simulate"]("daily+shifts+glitches+volatility", 6, True, 201)
    frame.reset_index().to_parquet(tmp_path / "plant.parquet")
    expected = fit(frame)
    monkeypatch.setattr("permsvar.reading.formats.binary.STREAM_VALUES", 0)
    for module in ("series.series", "preprocessing.jumps", "preprocessing.outliers", "preprocessing.removal"):
        monkeypatch.setattr(f"permsvar.{module}.CHUNK_VALUES", 2000)
    found = fit(tmp_path / "plant.parquet")
    assert found.notes[-4:] == expected.notes[-4:]
    pd.testing.assert_frame_equal(found.edges, expected.edges, atol=0.01)


def test_a_wide_series_is_searched_through_sums_of_its_columns(monkeypatch):
    monkeypatch.setattr("permsvar.preprocessing.probes.PROBE_VALUES", 1)
    assert traps["measure"]("daily+shifts", 24, False, 201, options=QUICK)[0] <= 1
