import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from permsvar.stats.stepwise import BARRED, FORCED, FREE, choose_parents, choose_with_link_costs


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


@given(st.integers(0, 10_000))
def test_a_link_pays_its_cost_once_and_no_single_step_lowers_the_score(seed):
    x, cause = regression(seed), np.arange(12) % 4
    costs = np.random.default_rng(seed).choice([-6.0, 0.0, 40.0], 4)

    def score_of(parents):
        return plain_score(x, parents, 8.0)[0] + costs[np.unique(cause[parents])].sum()

    constraints = np.full(12, FREE, np.int8), np.zeros(12, np.int8), np.arange(12)
    score, parents, _ = choose_with_link_costs(x.T @ x / 150, 11, *constraints, 150.0, 8.0, cause, costs[cause])
    assert score == pytest.approx(score_of(parents))
    for other in range(11):
        assert score_of(np.array(sorted(set(parents) ^ {other}), int)) > score - 1e-6
