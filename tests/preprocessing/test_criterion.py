"""The criterion against its definition, and the steadiness of what it chooses."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

from permsvar.core.runtime import Runtime
from permsvar.preprocessing.criterion import EFFECT_SIZES, Posterior, column_weights, log_bayes_factors, posterior
from permsvar.preprocessing.options import NuisanceOptions, ProblemSettings
from permsvar.preprocessing.pipeline import preprocess
from permsvar.series.series import Series
from permsvar.simulation.svar import simulate_svar


def posed(values):
    series = Series(values, tuple(f"x{v}" for v in range(values.shape[1])))
    return preprocess(series, ProblemSettings(), Runtime(), nuisance=NuisanceOptions(drivers="none"))


def with_terms(seed):
    """Return four noisy columns with a cycle, a trend and a shift, one of which follows a valve, and the valve."""
    rng = np.random.default_rng(seed)
    rows = np.arange(600)
    course = 3 * np.sin(rows * 2 * np.pi / 25) + rows / 100 + 5 * (rows >= 450)
    values = lfilter([1], [1, -0.5], rng.normal(size=(600, 4)), axis=0) + np.outer(course, rng.uniform(1, 2, 4))
    values[220:, 0] += 10
    return np.column_stack([values, rows >= 190])


def test_the_bayes_factor_is_a_ratio_of_gaussian_densities():
    rng = np.random.default_rng(0)
    regressors = rng.normal(size=(40, 2))
    column = rng.normal(size=40) + 0.5 * regressors[:, 0]
    hat = regressors @ np.linalg.pinv(regressors)
    densities = [multivariate_normal(cov=np.eye(40) + 20 * r * hat).pdf(column) for r in EFFECT_SIZES]
    expected = np.log(np.mean(densities) / multivariate_normal(cov=np.eye(40)).pdf(column))
    assert log_bayes_factors(lambda shrinkage: shrinkage * (column @ hat @ column), 2, 40) == pytest.approx(expected)


def test_copies_of_a_column_are_no_further_evidence():
    values = np.random.default_rng(0).normal(size=(2000, 8))
    assert posterior(np.full(8, 3.0), column_weights(values), 100).log_odds > 0
    assert posterior(np.full(8, 3.0), column_weights(values[:, [0] * 8]), 100).log_odds < 0


def test_a_close_call_changes_little():
    shares = [Posterior(log_odds, 0.5).share(50) for log_odds in (-0.1, 0.1, 5)]
    assert shares == pytest.approx([0, 0.1, 1], abs=0.01)


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.permutations(range(5)), st.sampled_from([(1e-12, 0), (1, 1e9), (-1e6, 0)]))
def test_units_offsets_and_order_change_nothing(seed, order, change):
    values = with_terms(seed)
    factor, offset = change
    expected = posed(values)
    found = posed(values[:, order] * factor + offset)
    assert found.lags.tolist() == expected.lags.tolist()
    np.testing.assert_allclose(found.series.read() / factor, expected.series.read()[:, order], atol=1e-3)


def test_fewer_rows_or_a_noise_column_change_little():
    errors = []
    for seed in range(4):
        values = with_terms(seed)
        expected = posed(values).series.read()
        shorter = posed(values[6:]).series.read()
        wider = posed(np.column_stack([values, np.random.default_rng(seed).normal(size=600)])).series.read()
        errors += [np.nanstd(shorter - expected[6:]), np.nanstd(wider[:, :5] - expected)]
    assert np.mean(errors) < 0.15  # the noise has 1.15


def test_a_shared_warm_up_makes_no_likely_link(fit):
    false = found = true = 0
    for seed in range(1, 7):
        simulation = simulate_svar(n_vars=8, n_rows=1500, density=0.06, seed=seed)
        values = simulation.series.values
        sizes = np.random.default_rng(seed).uniform(7, 25, 8) * values.std(axis=0)
        graph = fit(values + np.outer(np.exp(-np.arange(1500) / 40), sizes), 3)
        likely = graph.summary.query("probability >= 0.8")
        pairs = set(zip(likely.cause, likely.effect, strict=True))
        false += len(pairs - simulation.truth)
        found += len(pairs & simulation.truth)
        true += len(simulation.truth)
    assert false <= 1
    assert found >= 0.8 * true


def test_a_warm_up_is_stored_and_is_over_in_a_forecast(tmp_path, fit, chain):
    graph = fit(chain().add(20 * np.exp(-np.arange(1000) / 30), axis=0))
    graph.save(tmp_path / "graph.npz")
    assert "a warm-up in all variables" in " ".join(graph.notes)
    assert type(graph).load(tmp_path / "graph.npz").forecast(50).value.tail(3).abs().max() < 0.5
