from itertools import permutations

import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st

from permsvar.models.order import SoftOrder
from permsvar.problem.orders import precedence, respect


def order_with(logits, temperature=1.0):
    order = SoftOrder(len(logits), temperature=temperature)
    order.logits.data = torch.tensor(logits, dtype=torch.float32)
    return order


@given(st.integers(0, 999))
def test_assignment_is_the_best_permutation_and_argmax_is_one(seed):
    logits = np.random.default_rng(seed).standard_normal((5, 5))
    best = max(permutations(range(5)), key=lambda order: logits[range(5), order].sum())
    assert tuple(order_with(logits).nearest()) == best
    assert sorted(order_with(logits, 0.01).nearest("argmax")) == list(range(5))


def test_argmax_survives_ties():
    assert sorted(order_with(np.zeros((4, 4))).nearest("argmax")) == [0, 1, 2, 3]


@given(st.permutations(range(6)), st.integers(0, 999))
def test_respect_allows_every_edge_and_leaves_a_valid_order_alone(order, seed):
    rng = np.random.default_rng(seed)
    edges = precedence(rng.permutation(6)) & (rng.random((6, 6)) < 0.3)
    repaired = respect(np.array(order), edges)
    assert precedence(repaired)[edges].all()
    assert list(respect(repaired, edges)) == list(repaired)
