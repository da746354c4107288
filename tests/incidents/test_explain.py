from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from permsvar import InputError, NormalModel, PermSVAR, explain
from permsvar.incidents import archive
from permsvar.incidents import model as model_module
from permsvar.incidents.baseline import fit_baseline
from permsvar.incidents.evidence import weigh
from permsvar.incidents.links import given_links
from permsvar.incidents.posterior import root_probabilities
from permsvar.incidents.windows import windows_of
from permsvar.reading.uncleaned import Record
from permsvar.simulation.faults import FAULTS, simulate_fault

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("fault", FAULTS)
def test_each_kind_of_fault_is_found(fault):
    hits = []
    for seed in range(10):
        case = simulate_fault(fault, n_vars=6, n_normal=400, seed=seed)
        links = given_links(case.edges, case.names)
        evidence = weigh(fit_baseline(Record(case.normal, case.names), links), Record(case.incident, case.names))
        hits.append(case.names[root_probabilities(evidence.factor, links, None).argmax()] == case.root)
    assert np.mean(hits) >= 0.9


def test_window_statistics_match_their_formulas():
    errors = np.random.default_rng(0).normal(0, 2, size=(21, 2))
    errors[5, 0] = np.nan
    found = list(windows_of(errors, [1, 2, 4, 8, 16, 32]))
    assert [len(windows.starts) for windows in found] == [21, 20, 9, 4, 1]
    for windows in found[1:]:
        for place, start in enumerate(windows.starts):
            rows = pd.DataFrame(errors[start : start + windows.width])
            root_count = np.sqrt(rows.count())
            expected = [rows.sum().abs() / root_count, np.sqrt(((rows**2 - 1).sum() / root_count).clip(0))]
            np.testing.assert_allclose(windows.sizes[:, place], expected)


def test_the_evidence_follows_the_chain(plant, model):
    result = explain(model, plant()[300:], symptom="level")
    table = result.ranking.set_index("name")
    assert result.unusual
    assert result.onset == pd.Timestamp("2026-03-01 14:05")
    assert table.index[0] == "pump"
    assert table["probability"].sum() == pytest.approx(1)
    assert table.loc["pump", ["fault", "path"]].tolist() == ["shift", "pump → flow → level"]
    assert table["first_moved"][["pump", "flow", "level"]].tolist() == [0, 1, 2]
    assert table["fault"][["flow", "level", "fan"]].tolist() == ["effect", "effect", ""]
    assert table["time"]["flow"] == pd.Timestamp("2026-03-01 14:06")
    assert table["deviation"]["level"] > table["deviation"]["pump"] > 6
    assert table["explained"]["flow"] > 0.9 > 0.1 > table["explained"]["pump"]
    assert table["share"]["pump"] == pytest.approx(1, abs=0.15)
    assert table["share"].sum() == pytest.approx(1)


def test_two_faults_share_a_symptom_by_their_sizes(plant, model):
    incident = plant()[300:]
    incident["flow"] += 9  # beside 3 × 6 from the pump
    shares = explain(model, incident, symptom="flow").ranking.set_index("name")["share"]
    np.testing.assert_allclose(shares[["pump", "flow"]], [2 / 3, 1 / 3], atol=0.06)


def test_normal_windows_are_seldom_unusual(plant, model):
    assert sum(explain(model, plant(seed, shift=0)[300:].shift(freq="1D")).unusual for seed in range(1, 21)) <= 2


@pytest.mark.parametrize("fault", ["spike", "noise", "mechanism", "stuck"])
def test_the_kind_is_named(plant, model, fault):
    frame = plant(shift=0)
    flow = {
        "spike": frame["flow"] + 40 * (np.arange(330) == 300),
        "noise": frame["flow"] + 8 * (-1) ** np.arange(330),
        "mechanism": frame["flow"] - 9 * frame["pump"].shift(),
        "stuck": 0.5,
    }[fault]
    first = explain(model, frame.assign(flow=flow)[300:].drop(columns="level")).ranking.iloc[0]
    assert (first["name"], first["fault"]) == ("flow", fault)


def test_a_constant_that_moves_in_three_rows_with_blanks(plant, model):
    incident = plant(shift=0)[300:303].assign(valve=[np.nan, 0, 0], fan=np.nan, other=[4, 1, 7])
    result = explain(model, incident)
    assert result.ranking.loc[0, ["name", "fault", "first_moved"]].tolist() == ["valve", "constant", 1]
    assert len(result.ranking) == 5
    assert "lacks: other" in " ".join(result.notes)
    assert "incident: fan" in " ".join(result.notes)


def test_known_edges_tell_an_alarm_from_its_cause(plant):
    frame = plant(shift=0).assign(alarm=0.0)
    frame.iloc[300:, -2:] = [0, 1]
    first = explain(frame[:300], frame[300:], "alarm", edges=[("valve", "alarm")]).ranking.iloc[0]
    assert first["name"] == "valve"
    assert first["probability"] > 0.9
    assert first["share"] == pytest.approx(1)


@pytest.mark.parametrize("one_table", [True, False])
def test_a_word_that_was_never_seen(plant, one_table):
    frame = plant(shift=0).assign(mode=["run", "run", "idle"] * 109 + ["trip"] * 3)
    result = explain(frame, at="14:32", edges=[]) if one_table else explain(frame[:327], frame[327:], edges=[])
    assert result.ranking.loc[0, ["name", "fault"]].tolist() == ["mode", "constant"]
    assert "run → trip" in repr(result)


def test_a_fault_long_after_the_given_onset(plant, model):
    incidents = [plant(seed, n_rows=800, onset=770)[300:].shift(freq="1D") for seed in range(1, 6)]
    assert sum(explain(model, incident).ranking["name"][0] == "pump" for incident in incidents) >= 4


def test_a_counter_is_no_fault_after_a_gap(plant, edges):
    frame = plant(shift=0).assign(total=np.sin(np.arange(330) / 20).cumsum())
    result = explain(frame[:300], frame[300:].shift(freq="1D"), edges=edges)
    assert np.isnan(result.ranking.set_index("name")["first_moved"]["total"])


def test_text_in_place_of_numbers_is_blank_and_case_is_forgiven(plant, model):
    result = explain(model, plant()[300:].assign(valve="offline").rename(columns=str.upper))
    assert result.ranking["name"][0] == "pump"
    assert "incident: valve" in " ".join(result.notes)


def test_an_array_has_numbered_columns(plant):
    result = explain(plant().to_numpy(), at=300, symptom=0, edges=[(2, 3), (3, 0)], groups={2: "station"})
    assert result.ranking.loc[0, ["name", "path"]].tolist() == ["station", "x2 → x3 → x0"]


def test_groups_add_up(plant, model):
    result = explain(model, plant()[300:], groups={"pump": "station", "flow": "station", "gone": "x"})
    single = result.variables.set_index("variable")["probability"]
    assert sorted(result.ranking["name"]) == ["fan", "level", "station", "valve"]
    assert result.ranking.loc[0, ["name", "variable"]].tolist() == ["station", "pump"]
    assert result.ranking["probability"][0] == pytest.approx(single["pump"] + single["flow"])
    assert "no variable: gone" in " ".join(result.notes)


@pytest.mark.parametrize("at", [None, "14:05", "2026-03-01 14:05", "2026-03-01T15:05+01:00", "14:45"])
def test_the_onset_is_given_late_or_found(plant, edges, at):
    result = explain(plant(n_rows=400, shift=20), at=at, edges=edges)
    assert result.onset == pd.Timestamp("2026-03-01 14:05")
    assert result.ranking["name"][0] == "pump"


def test_normal_rows_that_end_in_the_incident(plant):
    values = plant(n_rows=400, shift=20).to_numpy()
    result = explain(values[:360], values[360:], edges=[])
    assert result.onset == 300
    assert "60 rows before" in " ".join(result.notes)


def test_drift_between_recordings_is_no_fault(plant, edges):
    frame = plant().assign(memory=1e6 + np.random.default_rng(0).normal(size=330).cumsum())
    later = frame[300:].shift(freq="7D")
    later["memory"] += 1e4
    assert explain(frame[:300], later, edges=edges).ranking["name"][0] == "pump"
    assert explain(frame[:300], later.shift(freq="-7D"), edges=edges).ranking["name"][0] == "memory"


def test_units_and_the_order_of_columns_change_nothing(plant, model, edges):
    frame = plant()
    other = frame.iloc[:, ::-1] * [3, 1e-6, 1e6, 7, -2]
    expected = explain(model, frame[300:]).ranking[["name", "probability"]]
    pd.testing.assert_frame_equal(explain(other[:300], other[300:], edges=edges).ranking[expected.columns], expected)


def test_a_saved_fit_gives_the_same_answer_without_fitting(plant, model, tmp_path, monkeypatch):
    model.save(tmp_path / "fit")
    monkeypatch.delattr(model_module, "fit_baseline")
    results = [explain(fit, plant()[300:], "level") for fit in (model, tmp_path / "fit")]
    pd.testing.assert_frame_equal(results[0].ranking, results[1].ranking, check_exact=True)
    assert results[0].to_html() == results[1].to_html()


def test_a_fit_saved_in_format_1_still_opens(plant):
    result = explain(Path(__file__).with_name("normal_format_1.npz"), plant()[300:], "level")
    assert result.ranking["path"][0] == "pump → flow → level"


def test_a_stored_graph_serves_as_the_edges(plant, tmp_path):
    frame = plant()
    PermSVAR(max_lag=2).fit(frame[:300]).graph_.save(tmp_path / "graph.npz")
    result = explain(frame[:300], frame[300:], "level", edges=tmp_path / "graph.npz")
    assert result.ranking["path"][0] == "pump → flow → level"
    with pytest.raises(InputError, match="graph as the edges"):
        explain(tmp_path / "graph.npz", frame[300:])


def test_newer_and_damaged_fits_are_refused(model, tmp_path):
    path = tmp_path / "normal.npz"
    model.save(path)
    header, members = archive.read_archive(path)
    archive.write_archive(path, header | {"format": 99}, members)
    with pytest.raises(InputError, match="Upgrade"):
        NormalModel.load(path)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="damaged"):
        NormalModel.load(path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"symptom": "levle"}, "Did you mean 'level'"),
        ({"groups": ["pump"]}, "must map each variable"),
        ({"groups": {"a": "b"}}, "but the variables are"),
        ({"edges": [("a", "b")]}, "No edge joins"),
        ({"edges": ["pump"]}, "must be a .cause, effect. pair"),
        ({"at": "09:08"}, "has 3 rows"),
        ({"at": "2027-01-01"}, "outside the data"),
        ({"at": "teatime"}, "Cannot read the onset"),
        ({"at": "01/03/2026 14:05"}, "day or the month"),
        ({"incident": pd.DataFrame({"a": [1.0, 5.0]}), "at": None}, "same column names"),
    ],
)
def test_bad_input_names_its_cause(plant, arguments, message):
    with pytest.raises(InputError, match=message):
        explain(plant(), **{"at": "14:05"} | arguments)


@settings(max_examples=10)
@given(arrays(float, st.tuples(st.integers(11, 40), st.just(3)), elements=st.sampled_from([0, 1, 2.5, 1e60, np.nan])))
def test_any_table_gets_probabilities(values):
    values[[0, -1], 0] = 1
    result = explain(values[:-1], values[-1:], "x0", edges=[("x1", "x0"), ("x0", "x1"), ("x2", "x0")], keep="all")
    assert result.ranking["probability"].sum(skipna=False) == pytest.approx(1)
    assert "nan" not in result.to_html()
