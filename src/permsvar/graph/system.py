"""The linear system x_t = B0 x_t + Σ Bτ x_(t−τ) + input_t, held sparsely."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, splu

from permsvar.core.errors import InputError
from permsvar.graph.model import Edges

#: The largest companion matrix whose eigenvalues are all computed.
DENSE_STATES = 200


def adjacency(edges: Edges, n_vars: int) -> sparse.csr_matrix:
    """Return a matrix that is non-zero at (cause, effect)."""
    return sparse.csr_matrix((np.ones(len(edges.lag)), (edges.cause, edges.effect)), shape=(n_vars, n_vars))


def loops(edges: Edges, n_vars: int) -> np.ndarray:
    """Label the variables so that those on a common feedback loop share a label."""
    return csgraph.connected_components(adjacency(edges, n_vars), connection="strong")[1]


def has_same_step_cycle(edges: Edges, n_vars: int) -> bool:
    return len(np.unique(loops(edges.take(edges.lag == 0), n_vars))) < n_vars


def restrict(edges: Edges, members: np.ndarray, n_vars: int) -> tuple[Edges, np.ndarray]:
    """Return the edges among `members`, renumbered by position in it, and their former indices."""
    position = np.full(n_vars, -1)
    position[members] = np.arange(len(members))
    kept = np.flatnonzero((position[edges.effect] >= 0) & (position[edges.cause] >= 0))
    part = edges.take(kept)
    return part._replace(effect=position[part.effect], cause=position[part.cause]), kept


def lag_matrices(edges: Edges, n_vars: int) -> dict[int, sparse.csr_matrix]:
    """Return the (effect, cause) weights of each lag that has any."""
    parts = {int(lag): edges.take(edges.lag == lag) for lag in np.unique(edges.lag)}
    return {lag: sparse.csr_matrix((p.weight, (p.effect, p.cause)), shape=(n_vars, n_vars)) for lag, p in parts.items()}


class System:
    """Steps a linear system forward. States have shape (d,), or (d, k) for k runs at once."""

    def __init__(self, edges: Edges, n_vars: int) -> None:
        self.n_vars = n_vars
        self.lags, places = np.unique(np.append(edges.lag, 0), return_inverse=True)
        self.depth, shape = int(self.lags[-1]), (n_vars, len(self.lags) * n_vars)
        weights = sparse.csc_matrix((edges.weight, (edges.effect, places[:-1] * n_vars + edges.cause)), shape=shape)
        #: The matrices of the lags after 0, side by side.
        same_step, self.lagged = weights[:, :n_vars], weights[:, n_vars:]
        try:
            # Diagonal pivots keep a response exactly zero where there is no path, whatever the units.
            self._factors = splu(sparse.csc_matrix(sparse.identity(n_vars) - same_step), diag_pivot_thresh=0.0)
        except RuntimeError:
            raise InputError(
                "The same-step edges form a loop that has no solution; use a method with an acyclic lag 0."
            ) from None

    def settle(self, inputs: np.ndarray) -> np.ndarray:
        """Return (I − B0)⁻¹ inputs."""
        return self._factors.solve(inputs)

    def step(self, past: list[np.ndarray], inputs: np.ndarray) -> np.ndarray:
        """Return the state that follows `past` (oldest first, and zero before that)."""
        if not (self.depth and past):
            return self.settle(inputs)
        states = [past[-lag] if lag <= len(past) else np.zeros_like(past[-1]) for lag in self.lags[1:].tolist()]
        return self.settle(inputs + self.lagged @ np.concatenate(states))

    def run(self, inputs: Iterable[np.ndarray], past: Iterable[np.ndarray] = ()) -> Iterator[np.ndarray]:
        """Yield one state for each input."""
        recent = list(past)
        for value in inputs:
            recent = [*recent, self.step(recent, value)][-self.depth - 1 :]
            yield recent[-1]


def spectral_radius(edges: Edges, n_vars: int) -> float:
    """Return the factor by which the slowest disturbance changes per step: below 1, all of them die out.

    Each feedback loop has its own roots. Taking them apart is faster, and exact for a long chain of
    nearly equal roots, such as a river, on which an eigenvalue solver loses all its digits.
    """
    labels = loops(edges, n_vars)
    sizes = np.bincount(labels)
    own = edges.take((edges.cause == edges.effect) & (sizes[labels[edges.effect]] == 1))
    radii = [_own_radius(own)]
    for label in np.flatnonzero(sizes > 1):
        members = np.flatnonzero(labels == label)
        radii.append(_loop_radius(System(restrict(edges, members, n_vars)[0], len(members))))
    return max(radii)


def _own_radius(own: Edges) -> float:
    """Return the largest root among separate autoregressions."""
    if not len(own.lag):
        return 0.0
    variables, row = np.unique(own.effect, return_inverse=True)
    companions = np.tile(np.eye(own.lag.max(), k=-1), (len(variables), 1, 1))
    companions[row, 0, own.lag - 1] = own.weight
    return float(np.abs(np.linalg.eigvals(companions)).max())


def _loop_radius(system: System) -> float:
    d, size = system.n_vars, system.n_vars * system.depth
    if not size:
        return 0.0

    def advance(state: np.ndarray) -> np.ndarray:
        past = np.split(state, system.depth)
        return np.concatenate([state[d:], system.step(past, np.zeros_like(past[0]))])

    if size <= DENSE_STATES:
        return float(np.abs(np.linalg.eigvals(advance(np.eye(size)))).max())
    state = np.random.default_rng(0).standard_normal(size)
    try:
        operator = LinearOperator((size, size), matvec=advance, dtype=float)
        return float(np.abs(eigs(operator, k=3, ncv=30, tol=1e-5, maxiter=15, v0=state)[0]).max())
    except ArpackError:  # Many roots of nearly one size: measure the growth itself.
        growth = np.empty(1000)
        for step in range(len(growth)):
            state = advance(state)
            growth[step] = np.linalg.norm(state)
            if growth[step] == 0:
                return 0.0
            state /= growth[step]
        return float(np.exp(np.log(growth[len(growth) // 2 :]).mean()))
