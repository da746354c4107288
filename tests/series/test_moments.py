from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from permsvar.problem import Problem
from permsvar.series import moments as moments_module
from permsvar.series.series import Series
from permsvar.series.windows import lagged_view


def plain_windows(values, breaks, lag):
    rows = [
        values[t - lag : t + 1][::-1].ravel()
        for start, stop in pairwise((0, *breaks, len(values)))
        for t in range(start + lag, stop)
    ]
    return np.array([row for row in rows if not np.isnan(row).any()])


@given(st.integers(0, 5), st.sets(st.integers(1, 119), max_size=5), st.integers(0, 999), st.sampled_from([21, 10**6]))
def test_moments_match_the_windows_written_out(lag, breaks, seed, chunk):
    values = np.random.default_rng(seed).normal(size=(120, 3)).cumsum(axis=0) + 1e6
    values[50:56] = np.nan
    breaks = tuple(sorted(breaks))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(moments_module, "CHUNK_VALUES", chunk)
        moments = Problem.of(Series(values, ("a", "b", "c"), breaks), lag).moments
    windows = plain_windows((values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0), breaks, lag)
    assert moments.count == len(windows)
    np.testing.assert_allclose(moments.gram, windows.T @ windows / len(windows), atol=1e-8)
    np.testing.assert_allclose(moments.covariance(), np.cov(windows.T, bias=True), atol=1e-8)


@given(st.integers(0, 4), st.sampled_from([1, 7, 200]), st.integers(0, 999), st.sampled_from([21, 10**6]))
def test_weighted_moments_match_too_however_often_the_weights_change(lag, lasting, seed, chunk):
    rng = np.random.default_rng(seed)
    values, weights = rng.normal(size=(120, 3)), rng.uniform(0.1, 3, 120).repeat(lasting)[:120]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(moments_module, "CHUNK_VALUES", chunk)
        moments = Problem.of(Series(values, ("a", "b", "c"), (50,), weights=weights), lag).moments
    windows = plain_windows((values - values.mean(axis=0)) / values.std(axis=0), (50,), lag)
    counts = plain_windows(weights[:, None], (50,), lag)[:, 0]
    np.testing.assert_allclose(moments.covariance(), np.cov(windows.T, aweights=counts, bias=True), atol=1e-10)


def test_windows_are_views():
    values = np.arange(20.0).reshape(10, 2)
    view = lagged_view(values, 2)
    assert np.shares_memory(view, values)
    assert view[0].tolist() == [[4, 5], [2, 3], [0, 1]]
