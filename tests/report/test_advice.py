"""Notes, warnings and the empty graph. Advice is followed as a user would: pasted after the command."""

import re
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from permsvar import CausalGraph, PermSVAR
from permsvar.cli.flags import split_list
from permsvar.cli.main import main
from permsvar.graph.model import Diagnostic
from permsvar.report.cautions import cautions
from permsvar.report.notes import sort_notes
from permsvar.report.pairs import strongest_pairs
from permsvar.report.terminal import answer_lines, doubt_lines
from permsvar.report.wording import flag


@pytest.fixture
def discover(tmp_path, monkeypatch, capsys):
    """Run `permsvar discover` on the columns, and return what it printed. It draws no picture, to save time."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("permsvar.report.figure.save_picture", lambda *_: None)

    def run(columns, flags="", code=0):
        pd.DataFrame(columns).to_csv("dam.csv", index=False)
        assert main(["discover", "dam.csv", "--no-tracking", "--output", "out", *shlex.split(flags)]) == code
        printed = capsys.readouterr()
        return printed.err if code else printed.out

    return run


def cure(printed, start):
    return re.search(rf"{start}.*?(--.*)\.$", printed, re.MULTILINE)[1]


def noise(count, rows=1000):
    return np.random.default_rng(0).standard_normal((count, rows))


def test_a_target_is_answered_and_the_report_opens_on_it(discover, tmp_path):
    rain, flow = noise(2)
    columns = {"rain": rain, "flow": flow + np.roll(rain, 1)}
    assert "flow is driven by rain.\n  - rain raises flow after 1 step" in discover(columns, "--target flow")
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert '"target":"flow"' in page
    assert "<title>What drives what in dam</title>" in page
    assert "Did you mean flow?" in discover(columns, "--target flwo", code=2)


def test_a_delay_beyond_the_lags_is_cured_by_the_advice(discover):
    rain, flow = noise(2)
    columns = {"rain": rain, "flow": flow + np.roll(rain, 1) + 0.5 * np.roll(rain, 6)}
    advice = cure(discover(columns, "--max-lag 2"), "A longer delay: rain → flow after 6 steps")
    assert "Warnings" not in discover(columns, advice)


def test_the_advice_on_a_curve_draws_it_and_a_flat_one_is_explained(discover):
    heat, flow = noise(2)
    columns = {"heat": heat, "flow": flow + 3 * np.roll(heat, 1).clip(0)}
    advice = cure(discover(columns, "--max-lag 1"), "Not a straight line: heat → flow")
    assert advice == "--method nonlinear --require heat,flow"
    printed = discover(columns, f"--max-lag 1 {advice} --target flow")
    assert "Not a straight line" not in printed
    # From its 1% to its 99% quantile, heat ends about 2.3 above the knee.
    assert float(re.search(r"flow moves by ([\d.]+), along a learned curve", printed)[1]) == pytest.approx(7, rel=0.2)

    model = CausalGraph.load("out/graph.npz")._model
    flat = model.mechanism | {key: 0 * model.mechanism[key] for key in ("curves", "products", "output")}
    assert "heat moves flow only together with another" in answer_lines(replace(model, mechanism=flat), None, "flow")[1]


def test_the_advice_on_a_shared_drift_removes_a_link_that_it_made(discover):
    first, second, steps = noise(3, 3000)
    drift = 0.03 * steps.cumsum()
    columns = {"a": first + drift, "b": second + drift}
    advice = cure(discover(columns, "--max-lag 1 --trend none --shifts none"), "Perhaps a shared drift")
    assert "found no link" in discover(columns, advice)


def test_shared_bursts_fail_a_check_but_are_no_warning(discover):
    first, second, bursts = noise(3)
    first, second = np.exp(bursts / 2) * [first, second]
    assert "Warnings" not in discover({"a": first, "b": second + np.roll(first, 1)}, "--volatility none")
    assert not CausalGraph.load("out/graph.npz").diagnostics.set_index("check")["passed"]["dependence"]


def test_the_advice_on_a_common_cause_removes_the_link(discover):
    first, second, hidden = noise(3)
    columns = {"it's, a": first + hidden, "[b]": second + hidden + np.roll(first + hidden, 1)}
    lagged_only = f"{flag('forbid', *columns, 0)} {flag('forbid', *reversed(columns), 0)}"
    advice = cure(discover(columns, lagged_only), "Perhaps a common cause")
    assert "found no link" in discover(columns, advice)


def test_the_advice_on_a_changing_weight_shows_the_change(discover, capsys):
    rain, flow = noise(2)
    flow += np.where(np.arange(1000) < 400, 0.3, 1.2) * np.roll(rain, 1)
    columns = {"time": pd.date_range("2024-03-01", periods=1000, freq="h"), "rain": rain, "flow": flow}
    advice = cure(discover(columns), "Changing over time: rain → flow near 2024-03-1[678]")
    assert main(["compare", "dam.csv", *shlex.split(advice)]) == 0
    assert "1 of 1 link" in capsys.readouterr().out


def test_an_empty_graph_says_what_was_searched_and_its_advice_finds_the_link(discover):
    rain, flow = noise(2)
    columns = {"rain": rain, "flow": flow + np.roll(rain, 5)}
    printed = discover(columns, "--max-lag 1")
    assert "straight-line effects with delays up to 1 step, among 2 variables over 999 usable rows" in printed
    assert "The best pair was" in printed
    assert "found 1 link" in discover(columns, cure(printed, "flow seems to follow rain after 5 steps"))
    assert "found 1 link" in discover(columns, "--max-lag 1 " + cure(printed, "To see how large"))


def test_an_empty_graph_points_to_a_curve(discover):
    rain, flow = noise(2)
    printed = discover({"rain": rain, "flow": flow + np.cos(2 * np.roll(rain, 1))}, "--max-lag 1")
    assert cure(printed, "flow seems to follow rain along a curve") == "--method nonlinear"


def test_a_failed_check_away_from_the_links_is_no_warning(plant):
    def titles(**violations):
        model = replace(plant._model, violations={kind: np.array([row]) for kind, row in violations.items()})
        return [caution.title for caution in cautions(model, strongest_pairs(model))]

    assert titles(curvature=[0.15, 6, 0, 1], correlation=[0.9, 0, 6, 0], autocorrelation=[0.9, 1, 1, 1]) == []
    assert titles(curvature=[0.15, 1, 0, 1], correlation=[0.2, 0, 1, 0]) == [
        "Perhaps a common cause",
        "Not a straight line",
    ]


def test_a_target_gets_only_its_own_warnings(plant):
    model = replace(plant._model, violations={"curvature": np.array([[0.15, 1, 0, 1]])})
    assert "Warnings:" in doubt_lines(model, "river")
    assert "Warnings:" not in doubt_lines(model, "power")


def test_an_older_graph_keeps_its_warnings(plant):
    model = replace(plant._model, violations={}, diagnostics=(Diagnostic("linearity", False, "It bends."),))
    assert [caution.text for caution in cautions(model, [])] == ["It bends."]


def test_notes_that_change_the_answer_come_first_and_none_is_lost(hourly):
    graph = PermSVAR().fit(hourly.assign(twice=2 * hourly["rain"])[::-1]).graph_
    bearing, routine = sort_notes(["A note of a new kind.", *graph.notes, "Left out 400 of 1,000 windows."])
    starts = ["Dropped exact multiples", "Left out 1 gross outlier", "Left out 400", "A note of a new kind"]
    assert [note[: len(start)] for note, start in zip(bearing, starts, strict=True)] == starts
    assert {note.split()[0] for note in routine} >= {"Sorted", "Chose", "Left"}
    assert len(bearing) + len(routine) == len(graph.notes) + 2
    shifts = [f"Set apart a level shift at row {row} in flow (model.shifts)." for row in (100, 200, 300)]
    assert sort_notes(shifts) == (shifts[:2], shifts[2:])


@pytest.mark.parametrize("name", ["a,b", "it's", '"x"', "$(ls)", "[x]", "-x", " x", "a b"])
def test_advice_spells_any_name_so_that_it_reads_back(name):
    _, value = shlex.split(flag("forbid", name, "y"))
    assert split_list(value) == [name, "y"]
    assert not value.startswith("-")
