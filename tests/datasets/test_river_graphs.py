import pickle

import networkx as nx
import numpy as np
import pytest

from permsvar.core.errors import InputError
from permsvar.datasets.river_graphs import Network, read_networks


def test_a_list_of_used_subgraphs(tmp_path):
    graph = nx.DiGraph([(np.int64(7), 8), (8, 9)])
    graph.nodes[7].update(p=(np.float64(51.5), 13.0), H=np.float32(2))
    graph.nodes[8]["p"] = (np.nan, np.nan)
    subgraphs = [graph.subgraph(nodes).copy() for nodes in ([7, 8], [8, 9])]
    assert (len(subgraphs[0].edges), len(subgraphs[0].adj), len(subgraphs[0].in_degree)) == (1, 2, 2)  # cached views
    (tmp_path / "flood.p").write_bytes(pickle.dumps(subgraphs))
    assert read_networks(tmp_path / "flood.p") == [
        Network(("7", "8"), frozenset({("7", "8")}), {"7": (51.5, 13.0)}),
        Network(("8", "9"), frozenset({("8", "9")}), {}),
    ]


def test_a_pickle_cannot_call_anything(tmp_path):
    class Writer:
        def __reduce__(self):
            return open, (str(tmp_path / "written"), "w")

    (tmp_path / "graph.p").write_bytes(pickle.dumps(Writer()))
    with pytest.raises(InputError, match=r"asks for _?io\.open"):
        read_networks(tmp_path / "graph.p")
    assert not (tmp_path / "written").exists()


@pytest.mark.parametrize("content", [b"", pickle.dumps({"a": 1}), pickle.dumps(nx.DiGraph([(1, 2)]))[:-9]])
def test_other_content(content, tmp_path):
    (tmp_path / "graph.p").write_bytes(content)
    with pytest.raises(InputError, match="not a river graph"):
        read_networks(tmp_path / "graph.p")
