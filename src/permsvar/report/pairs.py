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
    #: The levels that it joins, if the cause or the effect is a category.
    cause_level: str | None = None
    effect_level: str | None = None


@dataclass(frozen=True)
class Pair:
    """A cause and an effect, by index, with their edges, the leading one first."""

    cause: int
    effect: int
    edges: list[Edge]
    #: The score relative to the best.
    size: float
    #: None for a method that gives none.
    probability: float | None
    #: What the page filters by: the probability, or else the best stability over the lags, or else the score's rank.
    standing: float
    #: Whether some edge's direction is open, and whether any edge's is not.
    undecided: bool
    directed: bool
    verdict: Verdict | None

    @property
    def has_levels(self) -> bool:
        """Whether an end is a category, so that the link as a whole neither raises nor lowers."""
        return self.edges[0].cause_level is not None or self.edges[0].effect_level is not None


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
    return model.view.selected.T


def compare(model: Model, truth: Truth | None) -> Comparison | None:
    """Score the pairs of different variables. True pairs that name other variables do not count."""
    if truth is None:
        return None
    index, selected = {name: i for i, name in enumerate(model.view.names)}, selected_pairs(model)
    named = ((index.get(str(cause)), index.get(str(effect))) for cause, effect in truth)
    true = frozenset((c, e) for c, e in named if c is not None and e is not None and c != e)
    missed = sorted(pair for pair in true if not selected[pair])
    found, hits = int(selected.sum()), len(true) - len(missed)
    backwards = sum(bool(selected[e, c]) and (e, c) not in true for c, e in true)
    f1, f1_all = 2 * hits / max(found + len(true), 1), 2 * len(true) / max(selected.size - len(index) + len(true), 1)
    return Comparison(true, missed, hits, backwards, found - hits - backwards, f1, f1_all)


def strongest_pairs(model: Model, comparison: Comparison | None) -> list[Pair]:
    """Return up to MOST_DRAWN selected pairs, by the method's score.

    Weights would be a poor ranking: neighbouring lags of a smooth series get large ones that cancel.
    """
    causes, effects = np.nonzero(selected_pairs(model))
    scores = np.nan_to_num(model.view.scores[effects, causes])
    best = np.argsort(-scores, kind="stable")[:MOST_DRAWN]
    keys, scores = (causes * model.view.n_vars + effects)[best], scores[best]
    sizes = scores / (scores.max(initial=0) or 1.0)
    ranks = np.searchsorted(scores[::-1], scores, side="right") / max(len(scores), 1)
    edges = _edges_by_pair(model, keys)
    return [
        Pair(
            cause=key // model.view.n_vars,
            effect=key % model.view.n_vars,
            edges=edges[key],
            size=round(size, 3),
            probability=(chance := _probability(model, key)),
            standing=chance or (rank if model.stability is None else max(edge.stability or 0.0 for edge in edges[key])),
            undecided=any(edge.undecided for edge in edges[key]),
            directed=not all(edge.undecided for edge in edges[key]),
            verdict=_verdict(divmod(key, model.view.n_vars), comparison),
        )
        for key, size, rank in zip(keys.tolist(), sizes.tolist(), ranks.tolist(), strict=True)
    ]


def _probability(model: Model, key: int) -> float | None:
    return None if model.view.probabilities is None else round(float(model.view.probabilities.T.flat[key]), 3)


def _edges_by_pair(model: Model, keys: np.ndarray) -> dict[int, list[Edge]]:
    """Return the edges of each key, cause * d + effect, with the leading edge first."""
    frame, names = edge_frame(model), pd.Index(model.view.names)
    frame = frame.assign(key=names.get_indexer(frame["cause"]) * model.view.n_vars + names.get_indexer(frame["effect"]))
    frame = frame[frame["key"].isin(keys)]
    fields = ["lag", "weight", "strength", "ci_low", "ci_high", "stability", "undecided", "cause_level", "effect_level"]
    frame = frame[["key", *fields]]
    grouped: dict[int, list[Edge]] = {}
    for key, *row in frame.astype(object).where(frame.notna(), None).to_numpy().tolist():
        grouped.setdefault(key, []).append(Edge(*row))
    return {key: _leading_first(edges) for key, edges in grouped.items()}


def _leading_first(edges: list[Edge]) -> list[Edge]:
    """Lead with the main delay: the largest edge with the sign of the sum, of those that are clear of zero.

    Weights that cancel answer to a change of the cause, and then the earliest large one leads.
    """
    largest, total = max(abs(edge.weight) for edge in edges), sum(edge.weight for edge in edges)

    def rank(edge: Edge) -> tuple[bool, bool, float]:
        unclear = (edge.low or 0.0) < 0 < (edge.high or 0.0)
        if abs(total) > 0.1 * largest:
            return unclear, edge.weight * total < 0, -abs(edge.weight)
        return unclear, abs(edge.weight) < 0.3 * largest, edge.lag

    return sorted(edges, key=rank)


def columns_of(model: Model, pair: Pair, edge: Edge) -> tuple[int, int]:
    """Return the model's columns that an edge of the pair joins: its cause and its effect."""
    coding = model.variables
    cause = (coding.owner == pair.cause) & (coding.column_levels == edge.cause_level)
    effect = (coding.owner == pair.effect) & (coding.column_levels == edge.effect_level)
    return int(cause.argmax()), int(effect.argmax())


def _verdict(pair: tuple[int, int], comparison: Comparison | None) -> Verdict | None:
    if comparison is None:
        return None
    return "hit" if pair in comparison.true else "reversed" if pair[::-1] in comparison.true else "false"
