"""Where each variable is drawn: at its coordinates, or so that distances follow the graph's."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from permsvar.graph.model import Model
from permsvar.report.pairs import Comparison, Pair

#: The width of the drawing over its height, which packing aims at.
ASPECT = 1.5
KM_PER_DEGREE = 111.2


@dataclass(frozen=True)
class Layout:
    #: (variables, 2), x to the right and y up, within the unit square.
    points: np.ndarray
    #: The direction, in radians, in which each variable has most room for a label.
    label_angles: np.ndarray
    #: The length of one unit on a map; None if this is no map.
    kilometres: float | None


def arrange(model: Model, pairs: list[Pair], comparison: Comparison | None) -> Layout:
    arcs = np.array([(p.cause, p.effect) for p in pairs] + (comparison.missed if comparison else []), int)
    arcs = arcs.reshape(-1, 2)
    places = np.array([model.coordinates.get(name, (np.nan, np.nan)) for name in model.view.names], float)
    known = np.isfinite(places).all(axis=1)
    on_map = 2 * known.sum() > model.view.n_vars and np.ptp(places[known], axis=0).any()
    if on_map:
        points = _map(places, known)
    else:
        # A dense graph has no shape, so only its strongest pairs pull.
        pulling = np.concatenate([arcs[: min(len(pairs), 2 * model.view.n_vars)], arcs[len(pairs) :]])
        points = _by_distance(tuple(pulling.ravel().tolist()), model.view.n_vars).copy()
        if model.view.n_vars <= 30 and len(np.unique(np.sort(arcs), axis=0)) > 2 * model.view.n_vars:
            points = _ring(points)
    points -= points.min(axis=0)
    extent = float(points.max()) or 1.0
    return Layout(points / extent, _label_angles(points, arcs), extent if on_map else None)


def _map(places: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Project to kilometres. Stations with no coordinates go in a row below the rest."""
    points = KM_PER_DEGREE * places[:, ::-1] * [np.cos(np.radians(places[known, 0].mean())), 1]
    low, extent = points[known].min(axis=0), np.ptp(points[known], axis=0).max()
    points[~known, 0] = low[0] + np.linspace(0, extent, (~known).sum())
    points[~known, 1] = low[1] - 0.1 * extent
    return _separate(points, extent * min(0.036, 0.25 / np.sqrt(len(points))))


def _ring(points: np.ndarray) -> np.ndarray:
    """Spread the points over an ellipse, neighbours together: no arrow of a dense graph then crosses a variable."""
    x, y = (points - points.mean(axis=0)).T
    angles = 2 * np.pi * (np.argsort(np.argsort(np.arctan2(y, x))) + 0.5) / len(points) - np.pi
    return np.column_stack([1.2 * np.cos(angles), np.sin(angles)])


def _separate(points: np.ndarray, gap: float) -> np.ndarray:
    """Move points that would hide each other just `gap` apart."""
    points = points + 1e-6 * gap * np.random.default_rng(0).standard_normal(points.shape)
    for _ in range(40):
        i, j = _close_pairs(points, 0.99 * gap)
        if not len(i):
            break
        offset = points[i] - points[j]
        push = offset * (gap / np.linalg.norm(offset, axis=1, keepdims=True) - 1) / 2
        np.add.at(points, i, push)
        np.add.at(points, j, -push)
    return points


def _close_pairs(points: np.ndarray, gap: float) -> np.ndarray:
    """Return (2, pair): the points within `gap` of each other, by a sweep along x. `scipy.spatial` is slow to load."""
    order = points[:, 0].argsort()
    ordered = points[order]
    pairs: list[np.ndarray] = [np.empty((2, 0), int)]
    for ahead in range(1, len(points)):
        offsets = ordered[ahead:] - ordered[:-ahead]
        if offsets[:, 0].min() > gap:
            break
        close = np.flatnonzero(np.hypot(*offsets.T) <= gap)
        pairs.append(order[[close, close + ahead]])
    return np.hstack(pairs)


@lru_cache(1)  # a run's page and its picture ask for the same
def _by_distance(ends: tuple[int, ...], n_vars: int) -> np.ndarray:
    """Lay out each connected part, with its arrows running rightwards on the whole, and pack the parts."""
    arcs = np.array(ends, int).reshape(-1, 2)
    linked = sparse.csr_matrix((np.ones(len(arcs)), arcs.T), shape=(n_vars, n_vars))
    labels = csgraph.connected_components(linked, directed=False)[1]
    parts = sorted((np.flatnonzero(labels == label) for label in np.unique(labels)), key=len, reverse=True)
    points = np.zeros((n_vars, 2))
    for members in parts:
        if len(members) > 1:
            inner = linked[members][:, members]
            shape = _stress(csgraph.shortest_path(inner, directed=False, unweighted=True))
            flow = (shape[inner.nonzero()[1]] - shape[inner.nonzero()[0]]).sum(axis=0)
            shape = _separate(shape * np.where(flow < 0, -1, 1), 0.5)
            points[members] = shape - shape.min(axis=0)
    return _pack(points, parts)


def _stress(distances: np.ndarray) -> np.ndarray:
    """Minimise Σ (|xi − xj| − dij)² / dij² by majorisation, and turn the longest extent horizontal."""
    count, rng = len(distances), np.random.default_rng(0)
    # Start from the principal components of the squared distances to a few pivots.
    pivots = np.square(distances[:, rng.permutation(count)[:50]])
    pivots = pivots - pivots.mean(axis=0) - pivots.mean(axis=1, keepdims=True) + pivots.mean()
    start = np.linalg.svd(pivots, full_matrices=False)[0][:, :2] * distances.mean() * np.sqrt(count) / 2
    points = (start + 0.1 * rng.standard_normal(start.shape)).astype(np.float32)
    inverse = np.divide(1, distances, out=np.zeros_like(distances), where=distances > 0).astype(np.float32)
    weights = np.square(inverse, dtype=float)
    solver = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / count).astype(np.float32)
    for _ in range(int(np.clip(3e7 / count**2, 15, 200))):
        x, y = points.T
        pull = inverse / np.sqrt(np.square(x[:, None] - x) + np.square(y[:, None] - y) + 1e-6)
        points = solver @ (pull.sum(axis=1, keepdims=True) * points - pull @ points)
    centred = points.astype(float) - points.mean(axis=0)
    return centred @ np.linalg.svd(centred, full_matrices=False)[2].T


def _pack(points: np.ndarray, parts: list[np.ndarray]) -> np.ndarray:
    """Place each part's box as near the top as it goes, in the strip whose width suits the page best."""
    boxes = np.array([points[members].max(axis=0) + 1 for members in parts])
    cell = max(boxes.max() / 60, 0.25)
    sizes = np.ceil(boxes / cell).astype(int)
    narrowest = max(sizes[:, 0].max(), int(np.sqrt(ASPECT * sizes.prod(axis=1).sum())))
    trials = [_fill_strip(sizes, int(narrowest * factor)) for factor in (1, 1.1, 1.2, 1.35, 1.5)]
    corners = min(trials, key=lambda found: ((found + sizes).max(axis=0) / [ASPECT, 1]).max())
    for members, corner in zip(parts, corners, strict=True):
        points[members] += corner * cell
    return points * [1, -1]


def _fill_strip(sizes: np.ndarray, width: int) -> np.ndarray:
    depth, corners = np.zeros(width, int), []
    for wide, high in sizes:
        floors = np.lib.stride_tricks.sliding_window_view(depth, wide).max(axis=1)
        left = int(floors.argmin())
        corners.append((left, floors[left]))
        depth[left : left + wide] = floors[left] + high
    return np.array(corners)


def _label_angles(points: np.ndarray, arcs: np.ndarray) -> np.ndarray:
    """Return the middle of the widest angle between each variable's arrows."""
    ends = np.concatenate([arcs, arcs[:, ::-1]])
    offsets = points[ends[:, 1]] - points[ends[:, 0]]
    bearings, angles = np.arctan2(offsets[:, 1], offsets[:, 0]), np.full(len(points), -np.pi / 2)
    for variable in np.unique(ends[:, 0]):
        taken = np.sort(bearings[ends[:, 0] == variable])
        gaps = np.diff(taken, append=taken[0] + 2 * np.pi)
        angles[variable] = taken[gaps.argmax()] + gaps.max() / 2
    return angles
