"""How close a summary graph is to the truth. Every method is scored here, and no score counts the diagonal."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from permsvar.core.pairs import PairSet
from permsvar.datasets.dataset import pair_matrix

if TYPE_CHECKING:
    from permsvar.result import CausalGraph

Pairs = Iterable[tuple[str, str]]


def score_selection(selected: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """Return F1, precision and recall of one mask against another.

    A ratio with nothing to divide by is 0, except that finding nothing where there is nothing scores 1.
    """
    selected = np.asarray(selected)
    kinds = (selected & truth, selected & ~truth, truth & ~selected)
    hits, extra, missed = (int(np.count_nonzero(kind) - np.count_nonzero(kind.diagonal())) for kind in kinds)
    if hits + extra + missed == 0:
        return {"f1": 1.0, "precision": 1.0, "recall": 1.0}
    return {
        "f1": 2 * hits / (2 * hits + extra + missed),
        "precision": hits / max(hits + extra, 1),
        "recall": hits / max(hits + missed, 1),
    }


def score_ranking(scores: np.ndarray, truth: np.ndarray) -> dict[str, float | None]:
    """Return AUROC and average precision, each None where the truth leaves it undefined."""
    # Counted here, as importing a library for it would take longer than most fits.
    is_listed = np.asarray(scores != 0) | truth
    np.fill_diagonal(is_listed, False)
    listed = np.nonzero(is_listed)
    n_others = truth.size - len(truth) - len(listed[0])  # false pairs that score 0: in a wide system, nearly all
    ranks = np.unique(-np.append(scores[listed], 0), return_inverse=True)[1]
    true = np.bincount(ranks, np.append(truth[listed], 0))
    false = np.bincount(ranks, np.append(~truth[listed], n_others))
    hits, extra = true.cumsum(), false.cumsum()
    return {
        "auroc": float(false @ (hits - true / 2) / (hits[-1] * extra[-1])) if hits[-1] and extra[-1] else None,
        "average_precision": float(true @ (hits / (hits + extra).clip(1)) / hits[-1]) if hits[-1] else None,
    }


def score_matrices(scores: np.ndarray, selected: np.ndarray, truth: np.ndarray) -> dict[str, float | None]:
    """Return every metric for (effect, cause) matrices.

    SHD counts the unordered pairs whose edges differ from the truth's, so a reversed edge counts once.
    """
    wrong = np.asarray(selected) != truth
    return {
        **score_selection(selected, truth),
        **score_ranking(scores, truth),
        "shd": int(np.triu(wrong | wrong.T, 1).sum()),
        "f1_all_edges": score_selection(np.ones_like(truth), truth)["f1"],
    }


def _table_matrix(table: pd.DataFrame, values: np.ndarray, names: Sequence[str]) -> np.ndarray:
    index = pd.Index(names)
    cells = (index.get_indexer(table["effect"]), index.get_indexer(table["cause"]))
    pairs = PairSet(len(names), *cells)
    matrix = pairs.array(np.zeros(len(pairs.keys), values.dtype))
    matrix[cells] = values
    return matrix


def score_graph(graph: "CausalGraph", truth: Pairs) -> dict[str, float | None]:
    """Score the summary graph against the true (cause, effect) pairs among the graph's variables."""
    summary, names = graph.summary, graph.names
    return score_matrices(
        _table_matrix(summary, summary["score"].to_numpy(float), names),
        _table_matrix(summary, summary["selected"].to_numpy(bool), names),
        pair_matrix(truth, names),
    )


def score_lags(graph: "CausalGraph", truth: Pairs) -> dict[str, float]:
    """Return the F1 of each lag's edges alone against the whole truth, as `f1_lag0`, `f1_lag1` and so on."""
    edges, true = graph.edges, pair_matrix(truth, graph.names)
    return {
        f"f1_lag{lag}": score_selection(
            _table_matrix(part := edges[edges["lag"] == lag], np.ones(len(part), bool), graph.names), true
        )["f1"]
        for lag in range(graph.max_lag + 1)
    }
