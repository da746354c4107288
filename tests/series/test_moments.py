from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from permsvar import PermSVAR
from permsvar.core.runtime import Device, Runtime
from permsvar.datamodules.device import TorchDevice
from permsvar.problem import Problem
from permsvar.series import moments as moments_module
from permsvar.series.series import Series
from permsvar.series.windows import lagged_view, split_runs
from permsvar.simulation.svar import simulate_svar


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


@given(st.integers(0, 4), st.floats(0.6, 0.9), st.integers(0, 999))
def test_the_moments_of_most_windows_come_from_those_of_all_and_the_rest(lag, share, seed):
    rng = np.random.default_rng(seed)
    series = Series(rng.normal(size=(200, 3)), ("a", "b", "c"), (50, 170), weights=rng.uniform(0.1, 3, 200))
    problem = Problem.of(series, lag)
    earlier = tuple(split_runs(problem.runs, lag, share)[0])
    direct = replace(Problem.of(series, lag), only_runs=earlier).moments
    assert problem.moments.count > direct.count
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr("permsvar.problem.problem.compute_moments")
        by_difference = replace(problem, only_runs=earlier).moments
    assert by_difference.count == direct.count
    np.testing.assert_allclose(by_difference.covariance(), direct.covariance(), atol=1e-12)


def t_statistics(moments):
    """Those of the first variable's regression on every other column."""
    precision = np.linalg.inv(moments.covariance())
    return np.sqrt(moments.count) * precision[0, 1:] / np.sqrt(precision[0, 0] * precision.diagonal()[1:])


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize(
    ("memory", "noise", "is_single"),
    [(0.5, 1, True), (0.99, 1, True), (0.5, 0.06, True), (1, 1, False), (0.5, 1e-4, False)],
)
def test_single_precision_is_used_only_where_it_moves_no_t_statistic(
    monkeypatch, memory, noise, is_single, is_weighted
):
    rng = np.random.default_rng(0)
    values = lfilter([1], [1, -memory], rng.normal(size=(60_000, 6)), axis=0) + 1e5
    values[:, 0] = values[:, 1] + noise * values[:, 0]
    series = Series(values, tuple("abcdef"), weights=rng.uniform(0.5, 1.5, len(values)) if is_weighted else None)
    exact = Problem.of(series, 3).moments
    monkeypatch.setattr(moments_module, "SINGLE_ABOVE", 0)
    monkeypatch.setattr(moments_module, "CHUNK_VALUES", 6 * 6000)
    for device in (Device(), TorchDevice(torch.device("cpu"))):
        with torch.autocast("cpu", torch.bfloat16):  # as under a Trainer of mixed precision
            moments = replace(Problem.of(series, 3), runtime=Runtime(device=device)).moments
        assert moments.is_single == is_single
        np.testing.assert_allclose(moments.gram, exact.gram, rtol=0, atol=1e-6 if is_single else 1e-12)
        np.testing.assert_allclose(t_statistics(moments), t_statistics(exact), rtol=1e-3, atol=0.05)


def test_a_dependence_beyond_the_first_look_still_brings_double_precision(monkeypatch):
    values = np.random.default_rng(0).normal(size=(2000, 3))
    values[3:, 1] = values[:-3, 0]
    monkeypatch.setattr(moments_module, "SINGLE_ABOVE", 0)
    assert [Problem.of(Series(values, ("a", "b", "c")), lag).moments.is_single for lag in (2, 3)] == [True, False]


def test_an_accelerator_computes_the_moments_of_a_fit(monkeypatch):
    """Torch's CPU device stands in for one."""
    calls = []
    products = TorchDevice.products
    monkeypatch.setattr(TorchDevice, "products", lambda *arguments: calls.append(1) or products(*arguments))
    values = simulate_svar(5, 400, 1, density=0.2).series.read()
    on_host = PermSVAR(1, accelerator="auto").fit(values).graph_
    assert not calls
    for module in ("training.devices", "datamodules.device"):
        monkeypatch.setattr(f"permsvar.{module}.ACCELERATORS", ("cpu",))
    pd.testing.assert_frame_equal(PermSVAR(1, accelerator="auto").fit(values).graph_.edges, on_host.edges)
    assert calls


def test_windows_are_views():
    values = np.arange(20.0).reshape(10, 2)
    view = lagged_view(values, 2)
    assert np.shares_memory(view, values)
    assert view[0].tolist() == [[4, 5], [2, 3], [0, 1]]
