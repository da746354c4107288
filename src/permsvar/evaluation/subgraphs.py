"""CausalRivers' protocol: a method sees a few connected variables at a time, and its scores are averaged."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from permsvar.core.errors import InputError
from permsvar.datasets.river_graphs import read_networks
from permsvar.datasets.sources import Dataset
from permsvar.evaluation.plan import Protocol

T = TypeVar("T")
Pairs = frozenset[tuple[str, str]]
#: A subgraph's variables and its true (cause, effect) pairs.
Subgraph = tuple[tuple[str, ...], Pairs]

#: Beyond this many subgraphs of one size, only a sample of them grows to the next size.
MAX_SUBGRAPHS = 50_000


def _draw(items: list[T], count: int | None, rng: np.random.Generator) -> list[T]:
    if count is None or count >= len(items):
        return items
    return [items[index] for index in np.sort(rng.choice(len(items), count, replace=False))]


def connected_sets(names: Sequence[str], truth: Pairs, size: int, rng: np.random.Generator) -> list[tuple[str, ...]]:
    """Return the sets of `size` variables that the truth connects, whatever its directions."""
    around: dict[str, set[str]] = {name: set() for name in names}
    for cause, effect in truth:
        around[cause].add(effect)
        around[effect].add(cause)
    sets: list[tuple[str, ...]] = [(name,) for name in names]
    for _ in range(size - 1):
        grown = {tuple(sorted((*old, new))) for old in sets for name in old for new in around[name] if new not in old}
        sets = _draw(sorted(grown), MAX_SUBGRAPHS, rng)
    return sets


def _within(pairs: Pairs, names: Sequence[str]) -> Pairs:
    members = set(names)
    return frozenset(pair for pair in pairs if pair[0] != pair[1] and members.issuperset(pair))


def choose_subgraphs(dataset: Dataset, protocol: Protocol, seed: int) -> list[Subgraph]:
    """Return what the protocol shows to every method. Without subgraphs that is the whole set, once."""
    if dataset.truth is None:
        raise InputError(f"The data set {dataset.label} has no truth to score against. Set data.truth in its config.")
    names, rng = dataset.series.names, np.random.default_rng(seed)
    truth = _within(dataset.truth, names)
    if protocol.subgraphs is None:
        return [(names, truth)]
    if isinstance(protocol.subgraphs, Path):
        networks = read_networks(protocol.subgraphs)
        found = [(tuple(sorted(one.stations)), one.edges) for one in networks if set(names).issuperset(one.stations)]
        if not found:
            raise InputError(f"No subgraph in {protocol.subgraphs} lies within {dataset.label}. Give that set's list.")
        return _draw(found, protocol.samples, rng)
    sets = connected_sets(names, truth, protocol.subgraphs, rng)
    if not sets:
        raise InputError(f"The truth of {dataset.label} connects no {protocol.subgraphs} variables. Lower --subgraphs.")
    return [(members, _within(truth, members)) for members in _draw(sets, protocol.samples, rng)]


def views(dataset: Dataset, protocol: Protocol, seed: int) -> Iterator[Dataset]:
    """Yield a data set for each subgraph."""
    series, chosen = dataset.series, choose_subgraphs(dataset, protocol, seed)
    if protocol == Protocol():
        yield dataset
        return
    values, column = series.read(), {name: index for index, name in enumerate(series.names)}
    for names, truth in chosen:
        part = values[:, [column[name] for name in names]]
        if protocol.scaled:  # no shift to zero, which would rule out logarithms
            part /= np.nanmax(part, axis=0) - np.nanmin(part, axis=0)
        yield Dataset(replace(series, values=np.ascontiguousarray(part), names=names), truth, dataset.label)


def all_edges(subgraphs: Sequence[Subgraph]) -> dict[str, float]:
    """Return the mean scores of selecting every pair, all with the same evidence."""
    share = np.array([len(truth) / (len(names) * (len(names) - 1)) for names, truth in subgraphs])
    return {
        "f1": float(np.mean(2 * share / (1 + share))),
        "precision": float(share.mean()),
        "recall": float(np.mean(share > 0)),
        "average_precision": float(share.mean()),
        "auroc": 0.5,
    }
