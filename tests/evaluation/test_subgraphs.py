import pickle
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import average_precision_score, f1_score, roc_auc_score

from permsvar.baselines import fit_baseline
from permsvar.core.errors import InputError
from permsvar.datasets.options import SourceOptions
from permsvar.datasets.sources import Dataset, load_dataset
from permsvar.evaluation.plan import Protocol
from permsvar.evaluation.subgraphs import all_edges, choose_subgraphs, connected_sets, views
from permsvar.problem import Problem
from permsvar.series.series import Series

NAMES = tuple("123456")


@pytest.fixture
def river():
    values = np.random.default_rng(0).random((40, 6)) * np.arange(1, 7)
    return Dataset(Series(values, NAMES, breaks=(20,)), frozenset(map(tuple, ["13", "23", "34", "45"])), "river")


@given(st.frozensets(st.tuples(st.sampled_from(NAMES), st.sampled_from(NAMES)), max_size=9), st.integers(2, 5))
def test_connected_sets_are_those_that_networkx_finds(truth, size):
    graph = nx.DiGraph(list(truth))
    graph.add_nodes_from(NAMES)
    expected = [nodes for nodes in combinations(NAMES, size) if nx.is_weakly_connected(graph.subgraph(nodes))]
    assert connected_sets(NAMES, truth, size, np.random.default_rng(0)) == expected


def test_a_seed_fixes_the_sample_whether_scaled_or_not(river):
    def sample(seed, scaled=False):
        return [view.series.names for view in views(river, Protocol(3, 2, scaled), seed)]

    assert len(set(sample(0))) == 2
    assert sample(0) == sample(0, scaled=True)
    assert len({tuple(sample(seed)) for seed in range(10)}) > 1


def test_a_view_holds_its_own_columns_breaks_and_truth(river):
    before = river.series.values.copy()
    plain, scaled = (next(views(river, Protocol(3, scaled=flag), 0)) for flag in (False, True))
    assert (plain.series.names, plain.series.breaks, plain.truth) == (NAMES[:3], (20,), {("1", "3"), ("2", "3")})
    np.testing.assert_array_equal(plain.series.values, before[:, :3])
    np.testing.assert_allclose(np.ptp(scaled.series.values, axis=0), 1)
    np.testing.assert_array_equal(river.series.values, before)


def test_reads_causalrivers_pickled_lists(river, tmp_path):
    path, loose = tmp_path / "flood.p", nx.DiGraph([(3, 4)])
    loose.add_node(6)
    path.write_bytes(pickle.dumps([loose, nx.DiGraph([(1, 99)])]))
    assert choose_subgraphs(river, Protocol(path), 0) == [(("3", "4", "6"), {("3", "4")})]
    path.write_bytes(pickle.dumps([nx.DiGraph([(1, 99)])]))
    with pytest.raises(InputError, match="No subgraph in"):
        choose_subgraphs(river, Protocol(path), 0)


def test_refuses_subgraphs_larger_than_the_truth_and_data_with_none(river):
    with pytest.raises(InputError, match="connects no 6 variables"):
        choose_subgraphs(river, Protocol(6), 0)
    with pytest.raises(InputError, match="no truth"):
        choose_subgraphs(Dataset(river.series, None, "river"), Protocol(), 0)


def test_the_all_edges_scores_are_scikit_learns(river):
    scores, true = all_edges(choose_subgraphs(river, Protocol(), 0)), np.arange(30) < 4
    assert scores["f1"] == pytest.approx(f1_score(true, np.ones(30)))
    assert scores["average_precision"] == pytest.approx(average_precision_score(true, np.ones(30)))


def test_var_on_floods_subgraphs_scores_what_causalrivers_published(data_root):
    pytest.importorskip("statsmodels", reason="statsmodels is in the baselines extra")
    flood, off, scores = load_dataset(SourceOptions(name="causalriver", root=data_root)), ~np.eye(5, dtype=bool), []
    assert len(choose_subgraphs(flood, Protocol(5), 0)) == 2139
    for view in views(flood, Protocol(5, 200), 0):
        names = view.series.names
        true = np.array([[(cause, effect) in view.truth for cause in names] for effect in names])
        scores.append(roc_auc_score(true[off], fit_baseline("var", Problem.of(view.series, 3)).scores[off]))
    assert np.mean(scores) == pytest.approx(0.833, abs=0.02)
