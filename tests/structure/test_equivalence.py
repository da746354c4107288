from itertools import permutations

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from permsvar.structure.equivalence import reversible


@given(st.integers(0, 10_000))
def test_reversible_edges_match_the_enumerated_equivalence_class(seed):
    rng = np.random.default_rng(seed)
    edges, lagged = np.tril(rng.random((5, 5)) < 0.55, -1), rng.random((5, 5)) < 0.04
    linked = edges | edges.T

    def colliders(same_step):
        pairs = [(v, a, b) for v in range(5) for a in range(5) for b in range(5) if same_step[v, a]]
        return (
            {(v, a, b) for v, a, b in pairs if a != b and same_step[v, b] and not linked[a, b]},
            {(v, a, b) for v, a, b in pairs if lagged[v, b] and not lagged[a, b]},
        )

    members = [linked & (np.array(position)[:, None] > position) for position in permutations(range(5))]
    flipped = np.any([member.T for member in members if colliders(member) == colliders(edges)], axis=0)
    assert (reversible(np.hstack([edges, lagged]), np.zeros((5, 5), bool)) == (edges & flipped)).all()
