"""A long-run total effect, split by the paths that carry it.

With W the weights summed over the lags and G = (I − W)⁻¹, Mason's (1956) gain formula gives a path P that visits no
column twice the effect

    Π (W along P) · det G[P, P].

The determinant adds the own pasts and the feedback loops that touch the path. All paths' effects sum to the total.
"""

from itertools import islice, pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from permsvar.answers.arguments import as_steps, check_linear, columns_named, durations
from permsvar.answers.draws import bounds, drawn_systems
from permsvar.answers.effects import Push
from permsvar.answers.shapes import labelled
from permsvar.answers.systems import Systems
from permsvar.core.errors import InputError
from permsvar.graph.model import Model

#: The name of the row for the paths that are not listed.
OTHERS = "other paths"
#: The search ranks paths by their edges alone, so it finds this many for each one that is listed.
SEARCHED = 3
COLUMNS = {"path": str, "delay": float, "effect": float, "share": float, "ci_low": float, "ci_high": float}


def paths(model: Model, cause: object, effect: object, hold: bool, most: Any) -> pd.DataFrame:
    check_linear(model, "Paths' effects")
    most = as_steps(model, "most", most, 1)
    if model.view.index(cause) == model.view.index(effect):
        raise InputError(f"A path joins two variables, but the cause and the effect are both {cause!r}.")
    rows = []
    for source in columns_named(model, cause):
        for target in columns_named(model, effect):
            rows += _rows(model, int(source), int(target), hold, most)
    table = pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)
    return labelled(table.assign(**durations(model, duration=table["delay"].to_numpy())), "paths")


def _rows(model: Model, source: int, target: int, hold: bool, most: int) -> list[tuple]:
    push = Push(model, source, hold)
    if target not in push.part.members:
        return []
    total = push.part.long_run()[0][push.part.members.tolist().index(target)]
    held = np.flatnonzero(hold & (model.variables.owner == model.variables.owner[source]))
    fitted = Systems.fitted(model).holding(held)
    is_downstream = np.isin(fitted.edges.cause, push.part.members)
    fitted = Systems(fitted.edges.take(is_downstream), fitted.intercept, fitted.noise)
    found = _strong_paths(model, fitted, source, target, SEARCHED * most)
    effects = _path_effects(fitted, found)[0] * push.units[target]

    listed = np.argsort(-np.abs(effects), kind="stable")[:most]
    chosen = [found[place] for place in listed]
    low = high = np.full(len(listed), np.nan)
    if model.covariances is not None:
        draws = _path_effects(drawn_systems(model).holding(held), chosen)
        low, high = bounds(effects[listed], draws * push.units[target])
    names = [" → ".join(model.names[column] for column in path) for path in chosen]
    delays = [_delay(model, path) for path in chosen]
    scale = total or np.nan
    rows = list(zip(names, delays, effects[listed], effects[listed] / scale, low, high, strict=True))
    if len(found) > most:
        rest = total - effects[listed].sum()
        rows.append((OTHERS, np.nan, rest, rest / scale, np.nan, np.nan))
    return rows


def _summed_weights(systems: Systems) -> sparse.csr_matrix:
    edges = systems.edges
    return sparse.csr_matrix((edges.weight, (edges.effect, edges.cause)), (systems.intercept.size,) * 2)


def _strong_paths(model: Model, fitted: Systems, source: int, target: int, count: int) -> list[list[int]]:
    """Return the paths with the largest products of their links' standardised gains, by Yen's (1971) algorithm."""
    import networkx

    weights = _summed_weights(fitted).tocoo()
    is_link = weights.row != weights.col
    effects = weights.row[is_link]
    causes = weights.col[is_link]
    forgetting = np.maximum(np.abs(1 - weights.diagonal()[effects]), 1e-9)
    gains = np.abs(weights.data[is_link]) / forgetting * model.spread[causes] / model.spread[effects]
    network = networkx.DiGraph()
    network.add_weighted_edges_from(
        zip(causes.tolist(), effects.tolist(), -np.log(gains.clip(1e-12, 0.99)), strict=True)
    )
    return list(islice(networkx.shortest_simple_paths(network, source, target, "weight"), count))


def _path_effects(systems: Systems, found: list[list[int]]) -> np.ndarray:
    """Return (version, path), on the model's scale."""
    count, width = systems.shape
    offsets = width * np.arange(count)[:, None]
    weights = _summed_weights(systems)
    visited = np.unique(np.concatenate(found))
    # multiplier[k, i, j] is G[visited[i], visited[j]] in version k.
    impulses = (systems.flat(np.eye(1, width, column)[0]) for column in visited)
    multiplier = np.stack([systems.steady.settle(impulse)[offsets + visited] for impulse in impulses], axis=-1)
    effects = np.empty((count, len(found)))
    for place, path in enumerate(found):
        along = weights[(offsets + path[1:]).ravel(), (offsets + path[:-1]).ravel()]
        members = np.searchsorted(visited, path)
        loops = np.linalg.det(multiplier[:, members[:, None], members])
        effects[:, place] = np.asarray(along).reshape(count, -1).prod(axis=1) * loops
    return effects


def _delay(model: Model, path: list[int]) -> int:
    """Return the steps after which the first of the effect arrives."""
    edges = model.edges
    links = pairwise(path)
    return sum(int(edges.lag[(edges.cause == cause) & (edges.effect == effect)].min()) for cause, effect in links)
