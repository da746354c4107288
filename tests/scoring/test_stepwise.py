from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from permsvar.core.runtime import Runtime
from permsvar.problem import Problem
from permsvar.scoring.equivalence import reversible
from permsvar.scoring.regressions import Task
from permsvar.scoring.rules import Rules
from permsvar.scoring.stepwise import BARRED, FORCED, FREE, choose_parents
from permsvar.search.candidates import build_space
from permsvar.search.rounds import follow, search
from permsvar.simulation.svar import simulate_svar


def regression(seed, n=150, m=12):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, m)) @ (np.eye(m) + rng.normal(size=(m, m)) * 0.5)
    x[:, -1] = x[:, :-1] @ (rng.normal(size=m - 1) * (rng.random(m - 1) < 0.5)) + rng.normal(size=n)
    return (x - x.mean(axis=0)) / x.std(axis=0)


def plain_score(x, parents, penalty):
    weights = np.linalg.lstsq(x[:, parents], x[:, -1], rcond=None)[0]
    return len(x) * np.log(np.var(x[:, -1] - x[:, parents] @ weights)) + penalty * len(parents), weights


@given(st.integers(0, 10_000))
def test_the_kernel_matches_least_squares_and_ends_at_a_local_optimum(seed):
    x, role = regression(seed), np.array([FORCED, BARRED, *[FREE] * 10], np.int8)
    partner = np.array([*range(1, 11), 10, 11])
    score, parents, weights = choose_parents(x.T @ x / 150, 11, role, np.zeros(12, np.int8), partner, 150.0, 8.0)
    expected, expected_weights = plain_score(x, parents, 8.0)
    assert score == pytest.approx(expected)
    np.testing.assert_allclose(weights, expected_weights, atol=1e-8)
    assert {0, 1} & set(parents) == {0}
    for other in range(2, 11):
        assert plain_score(x, sorted(set(parents) ^ {other}), 8.0)[0] > score - 1e-6


@given(st.integers(0, 10_000))
def test_signs_hold(seed):
    x, sign = regression(seed), np.array([1, -1] * 6, np.int8)
    _, parents, weights = choose_parents(x.T @ x / 150, 11, np.full(12, FREE, np.int8), sign, np.arange(12), 150.0, 4.0)
    assert (sign[parents] * weights > 0).all()


def test_a_change_of_a_persistent_cause_is_found_through_its_partner():
    rng = np.random.default_rng(0)
    level = rng.normal(size=2001).cumsum()
    x = np.column_stack([level[1:], level[:-1], np.diff(level) + rng.normal(size=2000)])
    arguments = np.corrcoef(x.T), 2, np.full(3, FREE, np.int8), np.zeros(3, np.int8)
    assert not len(choose_parents(*arguments, np.arange(3), 2000.0, 15.0)[1])
    assert sorted(choose_parents(*arguments, np.array([1, 1, 2]), 2000.0, 15.0)[1]) == [0, 1]


@pytest.mark.parametrize("seed", range(5))
def test_the_search_finds_the_best_of_all_orders(seed):
    problem = Problem.of(simulate_svar(n_vars=6, n_rows=500, max_lag=1, density=0.3, seed=seed).series, 1)
    task = Task(problem.moments.covariance(), problem.n_windows, 10.0, Rules.of(problem.constraints), Runtime())
    found = search(task, 64, seed)[-1]
    best = min(
        follow(
            task, build_space(task.cov, found.candidates, task.rules, task.count, task.penalty), np.array(order)
        ).score
        for order in permutations(range(6))
    )
    assert found.score == pytest.approx(best)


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
