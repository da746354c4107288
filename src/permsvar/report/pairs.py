"""The pairs that the page and the picture draw, and how they compare with a truth."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from permsvar.graph.frames import edge_frame
from permsvar.graph.model import Model

#: More arrows than this cannot be told apart, and slow a browser down.
MOST_DRAWN = 2500
Truth = Iterable[tuple[str, str]]
Verdict = Literal["hit", "reversed", "false"]


@dataclass(frozen=True)
class Edge:
    """One row of the edge table. What the method does not give is None."""

    lag: int
    weight: float
    strength: float
    low: float | None
    high: float | None
    stability: float | None
    undecided: bool


@dataclass(frozen=True)
class Pair:
    """A cause and an effect, by index, with their edges, strongest first."""

    cause: int
    effect: int
    edges: list[Edge]
    #: Relative to the strongest pair.
    size: float
    #: The best stability over the lags; without stabilities, the score relative to the best.
    confidence: float
    #: Whether none of the edges settles the direction.
    undecided: bool
    verdict: Verdict | None


@dataclass(frozen=True)
class Comparison:
    """All selected pairs against the true ones."""

    true: frozenset[tuple[int, int]]
    missed: list[tuple[int, int]]
    hits: int
    reversed: int
    false: int
    f1: float
    f1_all_edges: float


def selected_pairs(model: Model) -> np.ndarray:
    """Return a matrix that is True at each selected (cause, effect)."""
    selected = np.zeros((model.n_vars, model.n_vars), bool)
    selected[model.links.cause, model.links.effect] = True
    np.fill_diagonal(selected, False)
    return selected


def compare(model: Model, truth: Truth | None) -> Comparison | None:
    """Score the pairs of different variables. True pairs that name other variables do not count."""
    if truth is None:
        return None
    index, selected = {name: i for i, name in enumerate(model.names)}, selected_pairs(model)
    named = ((index.get(str(cause)), index.get(str(effect))) for cause, effect in truth)
    true = frozenset((c, e) for c, e in named if c is not None and e is not None and c != e)
    missed = sorted(pair for pair in true if not selected[pair])
    found, hits = int(selected.sum()), len(true) - len(missed)
    backwards = sum(bool(selected[e, c]) and (e, c) not in true for c, e in true)
    f1, f1_all = 2 * hits / max(found + len(true), 1), 2 * len(true) / max(selected.size - len(index) + len(true), 1)
    return Comparison(true, missed, hits, backwards, found - hits - backwards, f1, f1_all)


def strongest_pairs(model: Model, comparison: Comparison | None) -> list[Pair]:
    """Return up to MOST_DRAWN selected pairs, strongest first."""
    frame, names = edge_frame(model), pd.Index(model.names)
    frame = frame[frame["cause"] != frame["effect"]]
    frame = frame.assign(key=names.get_indexer(frame["cause"]) * model.n_vars + names.get_indexer(frame["effect"]))
    frame = frame[frame["key"].isin(frame["key"].unique()[:MOST_DRAWN])]
    columns = ["key", "lag", "weight", "strength", "ci_low", "ci_high", "stability", "undecided"]
    grouped: dict[tuple[int, int], list[Edge]] = {}
    for key, *row in frame[columns].astype(object).where(frame[columns].notna(), None).to_numpy().tolist():
        grouped.setdefault(divmod(key, model.n_vars), []).append(Edge(*row))
    if not grouped:
        return []
    scores = _relative([model.scores[effect, cause] for cause, effect in grouped])
    sizes = _relative([edges[0].strength for edges in grouped.values()]) if model.mechanism is None else scores
    return [
        Pair(
            *pair,
            edges,
            size,
            confidence=score if model.stability is None else max(edge.stability or 0.0 for edge in edges),
            undecided=all(edge.undecided for edge in edges),
            verdict=_verdict(pair, comparison),
        )
        for (pair, edges), size, score in zip(grouped.items(), sizes, scores, strict=True)
    ]


def _relative(values: list[float]) -> list[float]:
    finite = np.nan_to_num(values)
    return (finite / (finite.max() or 1.0)).tolist()


def _verdict(pair: tuple[int, int], comparison: Comparison | None) -> Verdict | None:
    if comparison is None:
        return None
    return "hit" if pair in comparison.true else "reversed" if pair[::-1] in comparison.true else "false"
