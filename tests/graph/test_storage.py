import copy
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from permsvar.core.errors import InputError
from permsvar.result import CausalGraph

#: Written by version 0.1.0 from the simulated `values` of conftest.py. Never write it again.
FORMAT_1 = Path(__file__).with_name("format_1.npz")


def rewrite(path, header=None, **arrays):
    with np.load(path) as archive:
        members = dict(archive)
    text = json.dumps(json.loads(members["header"].tobytes()) | (header or {}))
    np.savez(path, **members | arrays | {"header": np.frombuffer(text.encode(), np.uint8)})


@pytest.mark.parametrize("scale", [{}, {"transform": "rank", "difference": True, "resample": 2}])
def test_a_saved_pickled_or_copied_graph_is_the_same(fitted, values, chain, tmp_path, scale):
    graph = fitted(values, chain != 0, ["NA", "é\\", "</script>"], **scale)
    graph.save(tmp_path / "no_suffix")
    assert [path.name for path in tmp_path.iterdir()] == ["no_suffix"]
    for other in (CausalGraph.load(tmp_path / "no_suffix"), pickle.loads(pickle.dumps(graph)), copy.deepcopy(graph)):
        assert other.edges.equals(graph.edges)
        assert other.summary.equals(graph.summary)
        assert other.forecast().equals(graph.forecast())
        assert other.to_html() == graph.to_html()


def test_a_format_1_file_loads_whole_and_forecasts(fitted, values, chain):
    graph = CausalGraph.load(FORMAT_1)
    assert (graph.names, graph.order, graph.max_lag, graph.method) == (("a", "b", "c"), ["a", "b", "c"], 2, "test")
    assert graph.notes == ("Simulated.",)
    assert len(graph.diagnostics) == 6
    assert graph.to_networkx().nodes["b"] == {"latitude": 51.0, "longitude": 13.5}
    assert "30 minutes" in graph.to_html()
    fresh = fitted(values[:200], chain != 0, undecided=chain == 2, transform="rank")
    for table in (lambda g: g.edges, lambda g: g.summary, lambda g: g.forecast(), lambda g: g.total_effects()):
        numbers = [table(one).select_dtypes(["number", "bool"]).to_numpy(float) for one in (graph, fresh)]
        assert numbers[0] == pytest.approx(numbers[1], nan_ok=True)


def test_a_newer_format_asks_for_an_upgrade(graph, tmp_path):
    graph.save(path := tmp_path / "graph.npz")
    rewrite(path, {"format": 4})
    with pytest.raises(InputError, match=r"format 4.*upgrade permsvar"):
        CausalGraph.load(path)


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:-40]),
        lambda path: path.write_bytes(path.read_bytes()[:100] + b"\0" * 30 + path.read_bytes()[130:]),
        lambda path: path.write_bytes(pickle.dumps([1])),
        lambda path: np.savez(path, x=np.ones(3)),
        lambda path: rewrite(path, {"kind": "other"}),
        lambda path: rewrite(path, noise=np.ones(7)),
        lambda path: rewrite(path, cause=np.full(4, 9)),
        lambda path: rewrite(path, noise=np.array([1, 2, None])),
    ],
)
def test_a_damaged_file_gets_one_message(graph, tmp_path, damage):
    graph.save(path := tmp_path / "graph.npz")
    damage(path)
    with pytest.raises(InputError, match=r"graph\.npz is damaged or is not a permsvar graph"):
        CausalGraph.load(path)


def test_bad_paths_are_named(graph, tmp_path):
    with pytest.raises(InputError, match=r"Cannot read .*absent"):
        CausalGraph.load(tmp_path / "absent")
    with pytest.raises(InputError, match=r"Cannot write .*absent"):
        graph.save(tmp_path / "absent" / "graph.npz")


def test_a_failed_save_leaves_the_old_file(graph, tmp_path, monkeypatch):
    def fill_the_disk(file, **arrays):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    graph.save(path := tmp_path / "graph.npz")
    monkeypatch.setattr(np, "savez_compressed", fill_the_disk)
    with pytest.raises(InputError, match="No space left"):
        graph.save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert CausalGraph.load(path).edges.equals(graph.edges)


def test_a_changed_byte_is_refused_or_harmless(tmp_path):
    whole, edges, path, refused = FORMAT_1.read_bytes(), CausalGraph.load(FORMAT_1).edges, tmp_path / "graph.npz", 0
    places = range(0, len(whole), 22)
    for place in places:
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            assert CausalGraph.load(path).edges.equals(edges)
        except InputError:
            refused += 1
    assert refused > len(places) / 2


def test_a_format_2_file_keeps_its_probabilities_cycle_and_driver():
    """Simulated: 30 days of six hourly series with a driver, a drives b, and a daily sine of height 5."""
    graph = CausalGraph.load(FORMAT_1.with_name("format_2.npz"))
    assert graph.summary.query("probability > 0.8")[["cause", "effect"]].to_numpy().tolist() == [["a", "b"]]
    forecast = graph.forecast(24).query("variable == 'c'")["value"].to_numpy()
    assert forecast == pytest.approx(5 * np.sin(2 * np.pi * np.arange(24) / 24), abs=0.7)
    assert 'id="drivers"' in graph.to_html()
