"""log|det(I − B0)| for a B0 whose few possible entries are known beforehand."""

import numpy as np
import torch
from torch import Tensor, nn

#: Variables are eliminated until this many are left. Among fewer, a dense factorisation is quicker.
DENSE = 100
#: A variable with more neighbours than this stays, as eliminating it would tie them all together.
MOST_NEIGHBOURS = 20
#: A round must eliminate this many to pay for itself.
FEWEST = 5
#: On a CPU, PyTorch's batched LU of larger matrices fails and hangs in MKL once the number of threads has been set.
BATCHED_UP_TO = 100


class LogDeterminant(nn.Module):
    """Gaussian elimination in rounds, each of variables that are no neighbours, and then a dense LU of the rest."""

    entries: Tensor
    #: Each pivot, and for each update the places of its target, its two factors and its pivot.
    pivots: Tensor
    updates: Tensor
    #: For each entry that is left: its place, and its place in the flat dense matrix.
    core: Tensor

    def __init__(self, n_vars: int, effects: np.ndarray, causes: np.ndarray) -> None:
        super().__init__()
        places = {(v, v): v for v in range(n_vars)}

        def place(row: int, column: int) -> int:
            return places.setdefault((row, column), len(places))

        pairs = list(zip(effects.tolist(), causes.tolist(), strict=True))
        entries = [place(*pair) for pair in pairs]
        near: dict[int, set[int]] = {v: set() for v in range(n_vars)}
        for a, b in pairs:
            near[a].add(b)
            near[b].add(a)
        pivots = []
        updates = []
        self.bounds = [0]
        while len(near) > DENSE and len(chosen := _apart(near)) >= FEWEST:
            for v in chosen:
                others = sorted(near.pop(v))
                updates += [(place(a, b), place(a, v), place(v, b), v) for a in others for b in others]
                for a in others:
                    near[a] = near[a].union(others) - {a, v}
            pivots += chosen
            self.bounds.append(len(updates))
        left = {v: index for index, v in enumerate(near)}
        core = [(at, left[a] * len(left) + left[b]) for (a, b), at in places.items() if a in left and b in left]
        self.n_vars = n_vars
        self.n_places = len(places)
        self.n_left = len(left)
        for name, table in {"entries": entries, "pivots": pivots, "updates": updates, "core": core}.items():
            self.register_buffer(name, torch.tensor(np.array(table, np.int64).T.copy()), persistent=False)

    def forward(self, weights: Tensor) -> Tensor:
        """Take the (entry, restart) values of B0, and return a value for each restart."""
        values = weights.new_zeros(self.n_places, weights.shape[1])
        values[: self.n_vars] = 1.0
        values = values.index_add(0, self.entries, -weights)
        for start, stop in zip(self.bounds, self.bounds[1:], strict=False):
            if stop > start:
                target, *sources = self.updates[:, start:stop]
                column, row, pivot = (values.index_select(0, source) for source in sources)
                values = values.index_add(0, target, -column * row / pivot)
        dense = values.new_zeros(self.n_left**2, weights.shape[1])
        if self.n_left:
            dense = dense.index_copy(0, self.core[1], values.index_select(0, self.core[0]))
        rest = _log_determinants(dense.T.reshape(weights.shape[1], self.n_left, self.n_left))
        return rest + values.index_select(0, self.pivots).abs().log().sum(dim=0)


def _apart(near: dict[int, set[int]]) -> list[int]:
    """Return variables with few neighbours, of which none is another's."""
    chosen = []
    barred = set()
    for v in sorted(near, key=lambda v: len(near[v])):
        if v not in barred and len(near[v]) <= MOST_NEIGHBOURS:
            chosen.append(v)
            barred |= near[v]
    return chosen


def _log_determinants(matrices: Tensor) -> Tensor:
    if matrices.device.type == "mps":  # Apple's GPUs have no kernel for the gradient
        return _log_determinants(matrices.cpu()).to(matrices)
    if matrices.device.type == "cpu" and len(matrices) and matrices.shape[1] > BATCHED_UP_TO:
        return torch.stack([torch.linalg.slogdet(matrix)[1] for matrix in matrices.unbind()])
    return torch.linalg.slogdet(matrices)[1]
