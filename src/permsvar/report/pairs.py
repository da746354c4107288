"""The links that the page, the picture and the terminal show, and how they compare with a truth."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from permsvar.graph.model import Z95, Model, open_mechanism

#: More arrows than this cannot be told apart, and slow a browser down.
MOST_DRAWN = 2500
Truth = Iterable[tuple[str, str]]
Verdict = Literal["hit", "reversed", "false"]


@dataclass(frozen=True)
class Edge:
    """One row of the edge table. What the method does not give is None."""

    lag: int
    weight: float
    low: float | None
    high: float | None
    stability: float | None
    undecided: bool
    #: The model's columns that it joins, and their levels if the cause or the effect is a category.
    cause_column: int
    effect_column: int
    cause_level: str | None
    effect_level: str | None
    #: For a nonlinear model: the greatest less the least value of its learned response.
    swing: float | None

    @property
    def includes_zero(self) -> bool:
        return self.low is not None and self.high is not None and self.low < 0 < self.high


@dataclass(frozen=True)
class Pair:
    """A link: a cause and an effect, by index, with their edges by lag."""

    cause: int
    effect: int
    edges: list[Edge]
    #: Whether any edge has a direction. If none has, the two ends could as well be swapped.
    directed: bool
    #: The probability, of a link either way if the direction is open. A method that has none gives the best stability
    #: over the lags, or else the rank of the score.
    standing: float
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


def compare(model: Model, truth: Truth | None) -> Comparison | None:
    """Score the pairs of different variables. True pairs that name other variables do not count."""
    if truth is None:
        return None
    index = {name: i for i, name in enumerate(model.view.names)}
    selected = model.view.selected.T
    named = ((index.get(str(cause)), index.get(str(effect))) for cause, effect in truth)
    true = frozenset((c, e) for c, e in named if c is not None and e is not None and c != e)
    missed = sorted(pair for pair in true if not selected[pair])
    found = int(selected.sum())
    hits = len(true) - len(missed)
    backwards = sum(bool(selected[e, c]) and (e, c) not in true for c, e in true)
    f1 = 2 * hits / max(found + len(true), 1)
    f1_all_edges = 2 * len(true) / max(selected.size - len(index) + len(true), 1)
    return Comparison(true, missed, hits, backwards, found - hits - backwards, f1, f1_all_edges)


def standing_name(model: Model) -> str:
    """Name what `Pair.standing` holds."""
    if model.view.probabilities is not None:
        return "probability"
    return "score rank" if model.stability is None else "stability"


def links(model: Model) -> np.ndarray:
    """Return an (effect, cause) mask of the selected pairs, with one of open direction only once."""
    view = model.view
    is_undecided = model.undecided[view.rows]
    undecided, directed = np.zeros((2, view.n_vars, view.n_vars), bool)
    undecided[view.edges.effect[is_undecided], view.edges.cause[is_undecided]] = True
    directed[view.edges.effect[~is_undecided], view.edges.cause[~is_undecided]] = True
    scores = np.nan_to_num(view.scores)
    wins_a_tie = (scores == scores.T) & ~np.tri(view.n_vars, dtype=bool)
    reverse_is_better = directed.T | (scores < scores.T) | wins_a_tie
    return view.selected & ~(~directed & undecided.T & reverse_is_better)


def strongest_pairs(
    model: Model, comparison: Comparison | None = None, limit: int = MOST_DRAWN, around: int | None = None
) -> list[Pair]:
    """Return up to `limit` links, or those `around` one variable: the likeliest first, or else by the method's score.

    Weights would be a poor ranking: neighbouring lags of a smooth series get large ones that cancel.
    """
    view = model.view
    is_link = links(model)
    is_merged = (view.selected & ~is_link).T
    causes, effects = np.nonzero(is_link.T)
    scores = np.nan_to_num(view.scores[effects, causes])
    ranks = np.searchsorted(np.sort(scores), scores, side="right") / max(len(scores), 1)
    best = np.argsort(-scores, kind="stable")
    if around is not None:
        best = best[(causes[best] == around) | (effects[best] == around)]
    best = best[:MOST_DRAWN]

    pairs = []
    edges_by_pair = _edges_by_pair(model, causes[best] * view.n_vars + effects[best])
    for cause, effect, rank in zip(causes[best].tolist(), effects[best].tolist(), ranks[best].tolist(), strict=True):
        edges = edges_by_pair[cause * view.n_vars + effect]
        directed = not all(edge.undecided for edge in edges)
        if view.probabilities is None:
            standing = rank if model.stability is None else max(edge.stability or 0.0 for edge in edges)
        elif directed or view.either_way is None:
            standing = float(view.probabilities[effect, cause])
        else:
            standing = float(view.either_way[effect, cause])
        verdict = _verdict(cause, effect, is_merged[effect, cause] and not directed, comparison)
        pairs.append(Pair(cause, effect, edges, directed, standing, verdict))
    if view.probabilities is not None:
        pairs.sort(key=lambda pair: -pair.standing)
    return pairs[:limit]


def _edges_by_pair(model: Model, keys: np.ndarray) -> dict[int, list[Edge]]:
    """Return the edges of each key, cause * d + effect."""
    view = model.view
    edge_keys = view.edges.cause * view.n_vars + view.edges.effect
    is_wanted = np.isin(edge_keys, keys)
    rows = view.rows[is_wanted]
    edges = model.edges.take(rows)

    absent: np.ndarray = np.full(len(rows), None)
    low = high = swing = absent
    if (blocks := model.covariance_blocks()) is not None:
        variances = np.concatenate([np.diag(block) for block in blocks])
        reach = Z95 * np.sqrt(variances[rows].clip(0))
        low = np.where(np.isfinite(reach), edges.weight - reach, absent)
        high = np.where(np.isfinite(reach), edges.weight + reach, absent)
    if model.mechanism is not None and len(rows):
        _, responses = open_mechanism(model.mechanism).responses(edges.cause, edges.effect, edges.lag)
        swing = np.ptp(responses, axis=1)
    stability = absent
    if model.stability is not None:
        stability = np.where(np.isnan(model.stability[rows]), absent, model.stability[rows])
    levels = model.variables.column_levels
    fields = (
        *(edges.lag, edges.weight, low, high, stability, model.undecided[rows]),
        *(edges.cause, edges.effect, levels[edges.cause], levels[edges.effect], swing),
    )

    grouped: dict[int, list[Edge]] = {}
    for key, *values in zip(edge_keys[is_wanted].tolist(), *(field.tolist() for field in fields), strict=True):
        grouped.setdefault(key, []).append(Edge(*values))
    return grouped


def _verdict(cause: int, effect: int, stands_for_both: bool, comparison: Comparison | None) -> Verdict | None:
    if comparison is None:
        return None
    if (cause, effect) in comparison.true:
        return "hit"
    if (effect, cause) in comparison.true:
        return "hit" if stands_for_both else "reversed"
    return "false"
