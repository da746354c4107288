import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics as reference

from permsvar.datasets.dataset import pair_matrix
from permsvar.experiments.metrics import score_matrices


def masks(*graphs):
    return [pair_matrix([tuple(edge) for edge in graph.split()], "abcd") for graph in graphs]


@given(st.integers(0, 1000), st.sampled_from([1e-12, 1.0, 1e6]))
def test_scores_match_scikit_learn_at_any_scale(seed, scale):
    rng = np.random.default_rng(seed)
    scores, truth = rng.integers(0, 6, (9, 9)) * scale, rng.random((9, 9)) < 0.3
    selected, off = scores > 3 * scale, ~np.eye(9, dtype=bool)
    found = score_matrices(scores, selected, truth)
    found.pop("shd")
    assert found == pytest.approx(
        {
            "f1": reference.f1_score(truth[off], selected[off]),
            "precision": reference.precision_score(truth[off], selected[off]),
            "recall": reference.recall_score(truth[off], selected[off]),
            "auroc": reference.roc_auc_score(truth[off], scores[off]),
            "average_precision": reference.average_precision_score(truth[off], scores[off]),
            "f1_all_edges": reference.f1_score(truth[off], np.ones(72, bool)),
        },
        abs=1e-6,
    )


@pytest.mark.parametrize(
    ("found", "shd"), [("ab bc", 0), ("ab bc aa", 0), ("ba bc", 1), ("ab ba bc", 1), ("ab", 1), ("ba cd", 3)]
)
def test_shd_counts_each_unordered_pair_once(found, shd):
    selected, truth = masks(found, "ab bc dd")
    assert score_matrices(selected * 1.0, selected, truth)["shd"] == shd


def test_degenerate_graphs_give_numbers_or_none():
    none, one = masks("", "ab")
    full = np.ones((4, 4), bool)
    nothing_true = score_matrices(one * 1.0, one, none)
    assert (nothing_true["f1"], nothing_true["auroc"], nothing_true["average_precision"]) == (0, None, None)
    assert score_matrices(none * 1.0, none, none)["f1"] == 1
    nothing_found = score_matrices(none * 1.0, none, one)
    assert (nothing_found["precision"], nothing_found["auroc"]) == (0, 0.5)
    all_true = score_matrices(one * 1.0, one, full)
    assert (all_true["auroc"], all_true["average_precision"], all_true["f1_all_edges"]) == (None, 1, 1)
