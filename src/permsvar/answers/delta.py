"""Responses of the fitted edges, with standard errors by the delta method, which takes those edges as given."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from permsvar.core.errors import InputError
from permsvar.graph.model import Model
from permsvar.graph.system import System, adjacency, restrict, spectral_radius

#: With more weights than this downstream of a cause, the variance is estimated from as many random directions.
MOST_DIRECTIONS = 600


def summed(states: Iterable[np.ndarray], times: np.ndarray | int) -> Iterator[np.ndarray]:
    """Yield the (…, column) states, with each column summed over the steps 0, 1 or 2 `times`."""
    once = twice = np.zeros(())
    for state in states:
        if not np.any(times):
            yield state
            continue
        once = once + state
        twice = twice + once
        yield np.where(times == 1, once, np.where(times == 0, state, twice))


def covariance_root(model: Model) -> sparse.csr_matrix | None:
    """Return R with R Rᵀ the covariance of all the weights. Different effects' weights are independent."""
    blocks = model.covariance_blocks()
    if blocks is None:
        return None
    roots = []
    for block in blocks:
        # Through the correlations, as the weights' units may differ by many orders of magnitude.
        error = np.sqrt(np.diag(block).clip(1e-300))
        values, vectors = np.linalg.eigh(np.nan_to_num(block / error / error[:, None]))
        roots.append(error[:, None] * vectors * np.sqrt(values.clip(0)))
    return sparse.block_diag(roots, format="csr")


class Downstream:
    """The part of a model that one column can reach, that column first. `hold` cuts the edges into its variable."""

    def __init__(self, model: Model, cause: int, root: sparse.csr_matrix | None, hold: bool = False) -> None:
        d, self.name = model.n_vars, model.names[cause]
        self.members = csgraph.breadth_first_order(adjacency(model.edges, d), cause, return_predecessors=False)
        self.edges, kept = restrict(model.edges, self.members, d)
        if hold:
            owner = model.variables.owner
            is_free = owner[self.members[self.edges.effect]] != owner[cause]
            self.edges = self.edges.take(is_free)
            kept = kept[is_free]
        self.units = model.slope[self.members] / model.slope[cause]
        self.directions = None if root is None else _directions(root[kept])
        # (member, edge): one entry in each column, at the edge's effect.
        entries = (np.zeros(len(kept)), self.edges.effect, np.arange(len(kept) + 1))
        self._into = sparse.csc_matrix(entries, shape=(len(self.members), len(kept)))

    def path(self, steps: int) -> Iterator[np.ndarray]:
        """Yield the members' responses to one unit, on the model's scale."""
        impulse = np.eye(1, len(self.members))[0]
        return System(self.edges, len(self.members)).run(impulse * (step == 0) for step in range(steps))

    def responses(self, horizon: int, cumulative: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
        """Return the responses and their standard errors in the data's units, each (horizon + 1, members).

        `cumulative` says how often they are summed over the steps, for all of the model's columns or for each.
        """
        sums = cumulative[self.members] if isinstance(cumulative, np.ndarray) else cumulative
        path = np.array(list(self.path(horizon + 1)))
        errors = np.full_like(path, np.nan)
        if self.directions is not None:
            changes = System(self.edges, len(self.members)).run(self._nudges(path))
            errors[:] = [np.linalg.norm(change, axis=0) for change in summed((rows.T for rows in changes), sums)]
        return np.array(list(summed(path, sums))) * self.units, errors * self.units

    def long_run(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the sum of all responses, (I − Σ B)⁻¹ e, and its standard error."""
        if spectral_radius(self.edges, len(self.members)) >= 1 - 1e-9:
            raise InputError(
                f"The responses to {self.name} never die out, so they have no long-run total; give a horizon."
            )
        system = System(self.edges._replace(lag=np.zeros_like(self.edges.lag)), len(self.members))
        total = system.settle(np.eye(1, len(self.members))[0])
        if self.directions is None:
            return total * self.units, np.full_like(total, np.nan)
        change = system.settle(self._nudge(total[self.edges.cause]))
        return total * self.units, np.linalg.norm(change, axis=1) * self.units

    def _nudges(self, path: np.ndarray) -> Iterator[np.ndarray]:
        """Yield Σ dBτ x_(t−τ): the path's derivative obeys the same system, with this as its input."""
        lag, cause = self.edges.lag, self.edges.cause
        for step in range(len(path)):
            yield self._nudge(np.where(lag <= step, path[np.maximum(step - lag, 0), cause], 0.0))

    def _nudge(self, causes: np.ndarray) -> np.ndarray:
        """Return Σ dB x for each direction, given the value of each edge's cause."""
        self._into.data[:] = causes
        return self._into @ self.directions


def _directions(root: sparse.csr_matrix) -> np.ndarray:
    """Return columns whose outer products sum to the covariance R Rᵀ, on average if there would be too many."""
    used = root[:, np.unique(root.indices)]
    if used.shape[1] <= MOST_DIRECTIONS:
        return used.toarray() if used.shape[1] else np.zeros((used.shape[0], 1))
    return used @ np.random.default_rng(0).choice([-1.0, 1.0], (used.shape[1], MOST_DIRECTIONS)) / MOST_DIRECTIONS**0.5
