"""Systems that the data would also allow: draws from an approximate posterior over edges, weights and directions.

1. The selected weights are normal, with their HAC covariance.
2. Each candidate edge has a spike-and-slab prior, and a Gibbs sampler draws them jointly (George and McCulloch 1993).
   The selected weights make room for those that enter.
3. Each selected link stays with its probability. Where it goes, the other weights are conditioned on that.
4. Each same-step edge turns round with the probability of the other direction, by arc reversal (Shachter 1986).

The random numbers are seeded, and dealt by the columns' names, so that the order of the columns plays no part.
"""

from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from permsvar.answers.systems import Systems
from permsvar.graph.drivers import with_drivers
from permsvar.graph.model import Edges, Model
from permsvar.graph.selection import MOST_PRIOR, NO_CANDIDATE, T_UNIT, Selection

#: The draws hold about this many weights together, within these limits on their number.
WEIGHTS, FEWEST_DRAWS, MOST_DRAWS = 500_000, 200, 1000
#: The slab's variance, in squared standard errors. An edge that was missed is a few standard errors large.
SLAB = 5.0
#: The share of the draws in which no candidate enters. It keeps the graph's own answer within its interval.
AS_SELECTED = 0.1
SWEEPS = 3
#: A link that is likelier than this moves no 95% interval.
CERTAIN = 0.995

_DRAWN: "WeakKeyDictionary[Model, Systems]" = WeakKeyDictionary()


def drawn_systems(model: Model) -> Systems:
    """Return the draws of a linear model that has covariances. They are kept for as long as the model is."""
    if model not in _DRAWN:
        _DRAWN[model] = _draw(model)
    return _DRAWN[model]


def bounds(point: np.ndarray, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the central 95% of the (draw, …) values, stretched where needed to hold the graph's own answer."""
    n_outside = round(0.025 * (len(draws) + 1))
    ordered = np.sort(draws, axis=0)
    low = np.nan_to_num(ordered[n_outside - 1], nan=-np.inf, posinf=np.inf, neginf=-np.inf)
    high = np.nan_to_num(ordered[-n_outside], nan=np.inf, posinf=np.inf, neginf=-np.inf)
    return np.minimum(low, point), np.maximum(high, point)


def further_edges(model: Model, cause: int, count: int) -> dict[int, np.ndarray]:
    """Return for each lag the (draw, column) weights of further edges out of the column that a question is about.

    A wide system's prior is sparse, or the sum of its many candidates would swamp every answer. The cause that a user
    names is no random one of these, so its edges get the prior that they would have in a small system.
    """
    selection = model.selection
    if selection is None or not len(selection.all_lags):
        return {}
    codes = np.zeros((len(selection.all_lags), model.n_vars))  # (lag, effect)
    if selection.all_t.size:
        codes[:] = selection.all_t[:, :, cause]
    t = T_UNIT * codes
    usual_prior = selection.prior.max(axis=1, initial=0.0)
    chance = _inclusion(t, MOST_PRIOR) - _inclusion(t, usual_prior)
    chance *= (codes != NO_CANDIDATE) & (model.variables.group != model.variables.group[cause])
    error = model.noise / model.spread[cause] / np.sqrt(model.n_windows)

    rng = np.random.default_rng(1)
    shape = (count, *t.shape)
    rank = _name_ranks(model)
    enters = rng.random(shape)[..., rank] < chance
    weights = enters * _slab(t, rng.standard_normal(shape)[..., rank]) * error
    return {int(lag): weights[:, place] for place, lag in enumerate(selection.all_lags)}


def _inclusion(t: np.ndarray, prior: np.ndarray | float) -> np.ndarray:
    """Return the posterior chance of the slab. Its Bayes factor is N(t; 0, 1 + SLAB) / N(t; 0, 1)."""
    log_factor = (t**2 * SLAB / (1 + SLAB) - np.log1p(SLAB)) / 2
    return expit(logit(prior) + log_factor)


def _slab(t: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """Return a draw of a weight that is not zero, in standard errors."""
    shrinkage = SLAB / (1 + SLAB)
    return shrinkage * t + np.sqrt(shrinkage) * normal


def _name_ranks(model: Model) -> np.ndarray:
    return np.argsort(np.argsort(np.array(model.names, object)))


def _draw(model: Model) -> Systems:
    rng = np.random.default_rng(0)
    edges = model.edges
    selection = model.selection
    size = len(edges.lag) + model.n_vars * (1 if selection is None else 5)
    count = int(np.clip(WEIGHTS // size, FEWEST_DRAWS, MOST_DRAWS))
    rank = _name_ranks(model)
    edge_rank = np.argsort(np.lexsort((rank[edges.cause], edges.lag, rank[edges.effect])))

    weights = _normal_weights(model, rng.standard_normal((count, len(edge_rank)))[:, edge_rank])
    noise_errors = rng.standard_normal((2, count, model.n_vars))[..., rank] / np.sqrt(model.n_windows)
    if selection is None:
        return _stacked(model, edges._replace(weight=weights), noise_errors)

    added = _candidate_weights(model, selection, count, rng)
    for place in range(added.shape[2]):
        weights -= added[:, edges.effect, place] * selection.overlap[:, place]
    link_luck, direction_luck = rng.random((2, count, len(edge_rank)))[..., edge_rank]
    _drop_links(model, selection.retention, weights, link_luck)

    effects = np.arange(model.n_vars).repeat(added.shape[2])
    candidates = Edges(effects, selection.lag.ravel(), selection.cause.ravel(), added.reshape(count, -1))
    joined = (np.concatenate(pair, axis=-1) for pair in zip(edges._replace(weight=weights), candidates, strict=True))
    systems = _stacked(model, Edges(*joined), noise_errors)
    return _reversed(model, systems, direction_luck < selection.reversal)


def _blocks(model: Model) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Yield each equation's edges, their standard errors and their correlations, which are free of units."""
    start = 0
    for block in model.covariance_blocks() or ():
        error = np.sqrt(np.diag(block).clip(1e-300))
        yield slice(start, start + len(block)), error, np.nan_to_num(block / error / error[:, None])
        start += len(block)


def _normal_weights(model: Model, normal: np.ndarray) -> np.ndarray:
    """Turn (draw, edge) standard normal numbers into weights, by the symmetric root of each correlation matrix."""
    weights = np.tile(model.edges.weight, (len(normal), 1))
    for edges, error, correlation in _blocks(model):
        values, vectors = np.linalg.eigh(correlation)
        root = vectors * np.sqrt(values.clip(0)) @ vectors.T
        weights[:, edges] += normal[:, edges] @ root * error
    return weights


def _candidate_weights(model: Model, selection: Selection, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return (draw, effect, candidate) weights, each draw the end of a short Gibbs chain of its own.

    In standard errors, a candidate's estimate given the other weights θ is tⱼ − Σₖ correlationⱼₖ θₖ.
    """
    d, width = selection.t.shape
    rank = _name_ranks(model)
    position = _random_orders(model, rng.random((d, count))[rank])
    others = selection.correlation * (1 - np.eye(width))
    theta = np.zeros((d, width, count))
    for place in np.tile(np.arange(width), SWEEPS):
        t = selection.t[:, place, None] - (others[:, place, None] @ theta)[:, 0]
        weight = _slab(t, rng.standard_normal((d, count))[rank])
        enters = rng.random((d, count))[rank] < _inclusion(t, selection.prior[:, place, None])
        enters &= (selection.lag[:, place, None] > 0) | (position[selection.cause[:, place]] < position)
        enters &= weight * selection.sign[:, place, None] >= 0
        theta[:, place] = weight * enters
    theta[..., : round(AS_SELECTED * count)] = 0.0
    return theta.transpose(2, 0, 1) * selection.error


def _random_orders(model: Model, position: np.ndarray) -> np.ndarray:
    """Move random (column, draw) positions so that same-step causes come first. Edges along them close no cycle."""
    same_step = model.edges.take(model.edges.lag == 0)
    for column in model.order:
        latest_parent = position[same_step.cause[same_step.effect == column]].max(axis=0, initial=-1.0)
        position[column] = np.maximum(position[column], latest_parent + 1e-6 * position[column])
    return position


def _drop_links(model: Model, retention: np.ndarray, weights: np.ndarray, luck: np.ndarray) -> None:
    """Set links S to zero in the (draw, edge) weights b. The equation's others move by −Cov(b, b_S) Var(b_S)⁻¹ b_S."""
    owner = model.variables.owner
    links = owner[model.edges.effect] * len(owner) + owner[model.edges.cause]
    _, first_edge, link_of_edge = np.unique(links, return_index=True, return_inverse=True)
    is_dropped = (luck[:, first_edge[link_of_edge]] > retention) & (retention < CERTAIN)
    for edges, error, correlation in _blocks(model):
        drawn = weights[:, edges] / error
        for link in np.unique(links[edges][retention[edges] < CERTAIN]):
            members = links[edges] == link
            slopes = np.linalg.pinv(correlation[np.ix_(members, members)], hermitian=True) @ correlation[members]
            weights[:, edges] -= (drawn * is_dropped[:, edges])[:, members] @ slopes * error
    weights[is_dropped] = 0.0


def _stacked(model: Model, edges: Edges, noise_errors: np.ndarray) -> Systems:
    """Join the draws, whose `edges` have (draw, edge) weights. Each intercept keeps its equation through the means."""
    whole = with_drivers(model)
    count = len(edges.weight)
    d = model.n_vars
    center = np.zeros(d) if model.center is None else model.center
    change = edges.weight.copy()
    change[:, : len(model.edges.lag)] -= model.edges.weight
    into = sparse.csr_matrix((center[edges.cause], (edges.effect, np.arange(len(edges.lag)))), (d, len(edges.lag)))
    intercept = np.tile(whole.intercept, (count, 1))
    intercept[:, :d] += model.noise * noise_errors[0] - (into @ change.T).T
    noise = np.tile(whole.noise, (count, 1))
    noise[:, :d] *= np.exp(noise_errors[1] / np.sqrt(2))

    if model.drivers is not None:
        fixed = model.drivers.edges._replace(weight=np.tile(model.drivers.edges.weight, (count, 1)))
        edges = Edges(*(np.concatenate(pair, axis=-1) for pair in zip(edges, fixed, strict=True)))
    draw, edge = np.nonzero(edges.weight)
    offset = draw * whole.n_vars
    stacked = Edges(offset + edges.effect[edge], edges.lag[edge], offset + edges.cause[edge], edges.weight[draw, edge])
    return Systems(stacked, intercept, noise)


def _reversed(model: Model, systems: Systems, turns: np.ndarray) -> Systems:
    """Turn round the (draw, edge) same-step edges. The series' distribution stays the same, and so do forecasts.

    For x → y with the weight b, the innovations become e_y' = e_y + b e_x and e_x' = e_x − β e_y', where
    β = b Var(e_x) / Var(e_y'). The same row operations on (I − B₀, −B₁, …) and on the intercepts give the equations.
    """
    if not turns.any():
        return systems
    size = systems.intercept.size
    old = systems.edges
    shape = (size, size * (model.max_lag + 1))
    identity = sparse.eye(*shape, format="csr")
    equations = identity - sparse.csr_matrix((old.weight, (old.effect, old.lag * size + old.cause)), shape)
    intercept = systems.intercept.ravel()
    variance = systems.noise.ravel() ** 2
    for group in _disjoint_groups(model, np.flatnonzero(turns.any(axis=0))):
        draw, member = np.nonzero(turns[:, group])
        x = draw * systems.shape[1] + model.edges.cause[group[member]]
        y = draw * systems.shape[1] + model.edges.effect[group[member]]
        b = -np.asarray(equations[y, x]).ravel()
        b *= np.asarray(equations[x, y]).ravel() == 0  # unless an earlier reversal has made a loop of the two
        variance_y = np.maximum(variance[y] + b**2 * variance[x], 1e-300)
        beta = b * variance[x] / variance_y
        variance[x] *= variance[y] / variance_y
        variance[y] = variance_y
        for factor, rows, columns in ((b, y, x), (-beta, x, y)):
            operation = sparse.identity(size, format="csr") + sparse.csr_matrix((factor, (rows, columns)), (size, size))
            equations = operation @ equations
            intercept = operation @ intercept
    weights = (identity - equations).tocoo()
    lag, cause = np.divmod(weights.col.astype(int), size)
    edges = Edges(weights.row.astype(int), lag, cause, weights.data)
    return Systems(edges, intercept.reshape(systems.shape), np.sqrt(variance).reshape(systems.shape))


def _disjoint_groups(model: Model, edges: np.ndarray) -> list[np.ndarray]:
    """Deal edges, causes first, into successive groups in which no two share a column."""
    position = np.argsort(model.order)
    next_free = np.zeros(model.n_vars, int)
    groups = np.zeros(len(edges), int)
    for place in np.lexsort((-position[model.edges.cause[edges]], position[model.edges.effect[edges]])):
        ends = [model.edges.cause[edges[place]], model.edges.effect[edges[place]]]
        groups[place] = next_free[ends].max()
        next_free[ends] = groups[place] + 1
    return [edges[groups == group] for group in range(groups.max() + 1)]
