from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from permsvar.problem.constraints import Constraints
from permsvar.series.windows import lagged_view
from permsvar.simulation.nonlinear import simulate_nonlinear
from permsvar.structure.nonlinear.features import Features
from permsvar.structure.nonlinear.holdout import BLOCKS, WARM_UP, RollingOrigin
from permsvar.structure.nonlinear.order import OrderSearch, entropy
from permsvar.structure.nonlinear.stepwise import columns_of, select_terms
from permsvar.structure.nonlinear.terms import Terms


@given(st.integers(0, 999))
def test_no_single_change_of_length_beats_the_selection(seed):
    rng, n = np.random.default_rng(seed), 300
    starts, most = np.array([0, 1, 4, 7, 8, 11]), np.array([0, 3, 2, 1, 3])
    least, costs = np.array([0, 0, 1, 0, 0]), np.tile([0.0, 10, 13, 15], (5, 1))
    rows = rng.standard_normal((n, 11)) + rng.standard_normal((n, 1))
    rows[:, 0] += rows[:, 1:] @ (rng.normal(0, 0.4, 10) * (rng.random(10) < 0.4))

    def plain(taken):
        used = rows[:, columns_of(starts, taken)]
        weights = np.linalg.lstsq(used, rows[:, 0])[0]
        return n * np.log(np.square(rows[:, 0] - used @ weights).sum()) + costs[0, taken].sum(), weights

    taken, weights = select_terms(rows.T @ rows, 0, n, starts, least, most, costs, np.zeros(5, np.int8), 9)
    score, expected = plain(taken)
    np.testing.assert_allclose(weights, expected, atol=1e-9)
    assert ((least <= taken) & (taken <= most)).all()
    for term in range(5):
        for length in range(least[term], most[term] + 1):
            assert plain(np.where(np.arange(5) == term, length, taken))[0] >= score - 1e-5


def test_entropy_is_near_the_closed_forms():
    rng = np.random.default_rng(0)
    assert entropy(rng.normal(0, 3, 20_000)) == pytest.approx(np.log(3 * (2 * np.pi * np.e) ** 0.5), abs=0.03)
    assert entropy(rng.laplace(0, 0.1, 20_000)) == pytest.approx(np.log(0.2 * np.e), abs=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_order_search_reaches_the_best_of_all_orders(seed):
    values = simulate_nonlinear(5, 600, 1, seed=seed).series.read()
    features = Features(lagged_view(values / values.std(axis=0), 1), Constraints.free(5, 1), 1.0, 16)
    search = OrderSearch(features, np.zeros((5, 5), bool), lambda done: None)
    scores = {order: search.score(list(order)) for order in permutations(range(5))}
    found = search.run(np.array(max(scores, key=scores.get)), seed)
    assert scores[tuple(found)] == pytest.approx(min(scores.values()))


def test_held_out_gain_matches_refitting_on_the_rows():
    rng, size = np.random.default_rng(0), 30
    columns = rng.standard_normal((2, BLOCKS * size))
    target = columns.sum(axis=0) + rng.standard_normal(BLOCKS * size)

    def errors(count, fitted, tested):
        design = np.vstack([columns[:count], np.ones_like(target)]).T
        return np.square(target[tested] - design[tested] @ np.linalg.lstsq(design[fitted], target[fitted])[0]).sum()

    folds = [(slice(b * size), slice(b * size, (b + 1) * size)) for b in range(WARM_UP, BLOCKS)]
    gains = [size * np.log(errors(1, *fold) / errors(2, *fold)) for fold in folds]
    judge = RollingOrigin(Terms(np.zeros((2, 2), int), np.zeros(2, int), columns, np.zeros(2)), target)
    (share,), (gain,) = judge.compare(np.array([True, True]), [np.array([True, False])])
    assert gain == pytest.approx(sum(gains) - max(gains))
    assert share == pytest.approx(1 - errors(2, ..., ...) / errors(1, ..., ...))
