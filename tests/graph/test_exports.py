import csv
import re
import shutil
import subprocess
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from permsvar.core.errors import InputError
from permsvar.graph.tables import neutralise, write_tables
from permsvar.stats.svar import run_svar

#: The way back that docs/outputs.md gives.
UNDO = r"^'(?='*\s*[-=+@])"


def test_networkx_has_one_edge_per_lag(graph):
    exported = graph.to_networkx()
    assert set(exported.edges) == {("a", "b", 0), ("b", "c", 2), ("a", "a", 1), ("c", "c", 1)}
    assert exported.edges["b", "c", 2]["weight"] == pytest.approx(-0.3, abs=0.03)


def test_graphml_reads_back_with_names_and_types(awkward, awkward_names, tmp_path):
    awkward.to_graphml(tmp_path / "graph.graphml")
    read = nx.read_graphml(tmp_path / "graph.graphml")
    assert list(read) == awkward_names
    assert len({data["id"] for *_, data in read.edges(data=True)}) == len(awkward.edges)
    for row in awkward.edges.itertuples():
        data = read.edges[row.cause, row.effect]
        assert (data["lag"], data["weight"], data["undecided"]) == (1, row.weight, False)


def test_graphml_refuses_a_name_that_xml_cannot_hold(fitted, values, chain, tmp_path):
    with pytest.raises(InputError, match="control character"):
        fitted(values, chain != 0, ["a\x01", "b", "c"]).to_graphml(tmp_path / "graph.graphml")


@pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")
def test_graphviz_shows_names_as_they_are(awkward, awkward_names):
    drawn = subprocess.run(["dot", "-Tsvg"], input=awkward.to_dot().encode(), capture_output=True, check=True).stdout
    root = ElementTree.fromstring(drawn)
    assert [text.text for text in root.iterfind(".//{*}g[@class='node']/{*}text")] == awkward_names
    assert len(root.findall(".//{*}g[@class='edge']")) == len(awkward_names) - 1


def test_arrays_match_tigramite(graph):
    models = pytest.importorskip("tigramite.toymodels.structural_causal_processes")
    links = {0: [((0, -1), 0.5, None)], 1: [((0, 0), 2.0, None)], 2: [((1, -2), -0.3, None), ((2, -1), 0.4, None)]}
    exported = graph.to_tigramite()
    assert (exported["graph"] == models.links_to_graph(links)).all()
    assert exported["val_matrix"][0, 1, 0] == exported["val_matrix"][1, 0, 0] == pytest.approx(2, abs=0.05)
    assert exported["val_matrix"][1, 2, 2] == pytest.approx(-0.3, abs=0.03)


def test_an_undecided_direction_is_exported_as_such(fitted, values, chain):
    graph = fitted(values, chain != 0, undecided=chain == 2)
    assert graph.edges["undecided"].tolist() == [True, False, False, False]
    assert graph.to_tigramite()["graph"][[0, 1], [1, 0], 0].tolist() == ["o-o", "o-o"]
    assert graph.to_dot().count("dir=none") == 1


def test_arrays_match_lingam(fitted, chain):
    lingam = pytest.importorskip("lingam")
    values = run_svar(chain, np.random.default_rng(0).uniform(-1, 1, (1500, 3)))
    theirs = lingam.VARLiNGAM(lags=2, criterion=None).fit(values).adjacency_matrices_
    assert fitted(values, chain != 0).to_lingam() == pytest.approx(np.array(theirs), abs=0.05)


def test_tables_hold_no_formula_and_read_back_exactly(awkward, tmp_path):
    write_tables(awkward._model, tmp_path)
    for name, table in (("edges.csv", awkward.edges), ("summary.csv", awkward.summary)):
        with open(tmp_path / name, encoding="utf-8", newline="") as file:
            causes = {row["cause"] for row in csv.DictReader(file)}
        assert {"'=1+1", "''@x", "-1.5", "NA", 'a"b', "<b>x</b>"} <= causes
        read = pd.read_csv(tmp_path / name, dtype={"cause": str, "effect": str}, keep_default_na=False, na_values=[""])
        read = read.replace(UNDO, "", regex=True)
        pd.testing.assert_frame_equal(read, table, check_dtype=False)


@given(st.text("'=+-@ \t1.a", max_size=5))
def test_neutralising_is_reversible(name):
    safe = neutralise(name)
    assert re.sub(UNDO, "", safe) == name
    if safe.lstrip().startswith(("=", "+", "-", "@")):
        assert np.isfinite(float(safe))
