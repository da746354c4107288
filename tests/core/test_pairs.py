"""A `PairArray` against its plain twin, the NumPy array that is zero outside its pairs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from permsvar.core.pairs import PairSet
from permsvar.stats.parents import flatten, linked_pairs, unflatten

D, LAGS = 6, 3
seeds = given(st.integers(0, 2**32))
quick = settings(max_examples=15, deadline=None, derandomize=True)


def twins(seed):
    """Return a sparse (lag, effect, cause) array, its dense twin, and the mask of its pairs."""
    rng = np.random.default_rng(seed)
    is_held = rng.random((D, D)) < 0.25
    pairs = PairSet(D, *np.nonzero(is_held))
    is_held |= is_held.T | np.eye(D, dtype=bool)
    dense = rng.integers(0, 4, (LAGS, D, D)) * 1.0 * is_held
    return pairs.take(dense), dense, is_held


SOME = np.array([4, 0, 3])
EDGE_KEYS = [2, [1, 5], (1, 7), (3, SOME * 4), (SOME, SOME + 6), np.ix_(SOME, SOME * 3), np.s_[2, 2::D], np.s_[:, D:]]
PAIR_KEYS = [np.s_[:, 2], np.s_[:D, :D], np.arange(D) % 2 == 0, np.tri(D, dtype=bool)]


@quick
@seeds
def test_reading_agrees_with_numpy(seed):
    sparse, dense, is_held = twins(seed)
    for key in EDGE_KEYS:
        np.testing.assert_array_equal(np.asarray(flatten(sparse)[key]), flatten(dense)[key], strict=True)
    for key in (*PAIR_KEYS[:-1], np.s_[:, SOME]):
        np.testing.assert_array_equal(np.asarray(sparse[1][key]), dense[1][key], strict=True)
    for key in (0, np.s_[1:], (2, 1, 3), (SOME % 3, SOME, SOME[::-1]), np.s_[:, 1, 3]):
        np.testing.assert_array_equal(np.asarray(sparse[key]), dense[key], strict=True)
    np.testing.assert_array_equal(sparse[0][PAIR_KEYS[-1]], dense[0][PAIR_KEYS[-1] & is_held])


@quick
@seeds
def test_writing_agrees_with_numpy_but_for_screened_out_pairs(seed):
    for keys, part in ((EDGE_KEYS, flatten), (PAIR_KEYS, lambda array: array[1])):
        for key in keys:
            sparse, dense, is_held = twins(seed)
            sparse, dense = part(sparse), part(dense)
            sparse[key] += 5
            dense[key] += 5
            np.testing.assert_array_equal(np.asarray(sparse), dense * np.tile(is_held, dense.shape[1] // D))


@quick
@seeds
@pytest.mark.parametrize(
    "operation",
    [
        lambda a: np.exp(a[0]) - a[1].T * np.arange(D)[:, None],
        lambda a: np.where(a > 1, a[0], -1).clip(0, a[2]),
        lambda a: ~linked_pairs(flatten(a) > 2) | np.tri(D, dtype=bool),
        lambda a: unflatten(np.tile(a[1], LAGS) + flatten(a)).max(axis=0),
        lambda a: np.full_like(a[0], 3, int) + np.pad(a[2], (0, 0)),
    ],
)
def test_arithmetic_agrees_with_numpy_on_the_pairs(operation, seed):
    sparse, dense, is_held = twins(seed)
    np.testing.assert_array_equal(np.asarray(operation(sparse)), operation(dense) * is_held)


@quick
@seeds
def test_reductions_and_searches_agree_with_numpy(seed):
    sparse, dense, _ = twins(seed)
    for part in (flatten, lambda array: array[2], lambda array: array):
        for function in (np.argwhere, np.flatnonzero, np.sort):
            np.testing.assert_array_equal(function(part(sparse)), function(part(dense)))
        assert part(sparse).argmax() == part(dense).argmax()
        for method in ("sum", "max", "any"):
            for axis in (None, 0, 1):
                found = getattr(part(sparse > 1), method)(axis)
                np.testing.assert_array_equal(np.asarray(found), getattr(part(dense > 1), method)(axis))
    by_group = np.maximum.reduceat(np.maximum.reduceat(dense[0], [0, 1, 4], 0), [0, 1, 4], 1)
    np.testing.assert_array_equal(np.asarray(sparse[0].pooled(np.array([0, 1, 1, 1, 2, 2]))), by_group)
