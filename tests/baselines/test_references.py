"""Baselines and their parts against independent answers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from permsvar.baselines import fit_baseline
from permsvar.baselines.common import acyclic_estimate, quiet, standardised_windows
from permsvar.baselines.dynotears import solve
from permsvar.baselines.pcgce import orient
from permsvar.baselines.skeleton import Skeleton
from permsvar.baselines.tsfci import ARROW, find_pag
from permsvar.core.errors import InputError
from permsvar.datasets.options import SourceOptions
from permsvar.datasets.sources import load_dataset
from permsvar.problem import Problem
from permsvar.problem.constraints import Constraints
from permsvar.series.series import Series
from permsvar.simulation.svar import simulate_svar
from permsvar.stats.svar import run_svar


def extra(package):
    return pytest.importorskip(package, reason=f"{package} is in the baselines or dev extra")


def as_series(values):
    return Series(values, tuple(f"x{i}" for i in range(values.shape[1])))


@pytest.fixture(scope="module")
def problem():
    return Problem.of(simulate_svar(5, 800, 2, density=0.15, noise="laplace", seed=3).series, 2)


def test_var_and_its_granger_tests_match_statsmodels(problem):
    fit = extra("statsmodels.tsa.api").VAR(problem.series.values).fit(2)
    from permsvar.baselines.granger import granger_tests, var_weights

    np.testing.assert_allclose(var_weights(problem)[1:], fit.coefs, atol=1e-9)
    causality, p_values = granger_tests(standardised_windows(problem), problem.constraints.allowed)
    for effect, cause in np.ndindex(5, 5):
        test = fit.test_causality(effect, cause)
        assert causality[effect, cause] == pytest.approx(np.log1p(2 * test.test_statistic / fit.df_resid))
        assert p_values[effect, cause] == pytest.approx(test.pvalue, abs=1e-3)  # it pools all equations' freedom


@pytest.mark.parametrize(("subset", "published"), [("mom1", 0.1667), ("storm", 0.2449), ("antivirus2", 0.2188)])
def test_var_reproduces_the_published_f1(data_root, subset, published):
    extra("statsmodels")
    data = load_dataset(SourceOptions(name="it_monitoring", subset=subset, root=data_root))
    names, selected = data.series.names, fit_baseline("var", Problem.of(data.series, 3)).selected.any(axis=0)
    found = {(names[cause], names[effect]) for effect, cause in np.argwhere(selected) if cause != effect}
    assert 2 * len(found & data.truth) / (len(found) + len(data.truth)) == pytest.approx(published, abs=1e-4)


def test_varlingam_matches_the_lingam_class(problem):
    values = problem.series.values
    reference = extra("lingam").VARLiNGAM(lags=2).fit((values - values.mean(axis=0)) / values.std(axis=0))
    estimate = fit_baseline("varlingam", problem)
    np.testing.assert_array_equal(estimate.selected, reference.adjacency_matrices_ != 0)
    np.testing.assert_allclose(estimate.scores, np.abs(reference.adjacency_matrices_).max(axis=0), atol=1e-8)


@pytest.mark.filterwarnings("ignore:In analysis mode")
def test_the_moment_test_gives_tigramites_own_result(problem):
    stock = extra("tigramite.independence_tests.parcorr").ParCorr()
    from permsvar.baselines.pcmci import fit_pcmci_plus

    ours, theirs = fit_pcmci_plus(problem), fit_pcmci_plus(problem, test=stock)
    np.testing.assert_array_equal(ours.selected, theirs.selected)
    np.testing.assert_allclose(ours.scores, theirs.scores, atol=1e-8)


def test_dynotears_without_same_step_edges_is_the_lasso(problem):
    from sklearn.linear_model import Lasso

    flat = standardised_windows(problem).reshape(-1, 15)
    allowed = Constraints.free(5, 2).allowed
    allowed[0] = False
    weights = solve(flat.T @ flat / len(flat), allowed, penalty=0.05)
    reference = Lasso(0.05, fit_intercept=False, tol=1e-10).fit(flat[:, 5:], flat[:, :5])
    np.testing.assert_allclose(np.hstack(weights[1:]), reference.coef_, atol=2e-3)


@pytest.fixture
def exact_level(monkeypatch):
    """A level at which only an exact zero counts as independence."""
    monkeypatch.setattr("permsvar.baselines.skeleton.ALPHA", 0.9999)
    return 0.9999


def exact_samples(seed, d, hidden=0, n=200):
    """Return samples whose covariance is exactly that of a random linear DAG, less its first `hidden` nodes."""
    rng = np.random.default_rng(seed)
    size = d + hidden
    weights = np.tril(rng.random((size, size)) < 0.35, -1) * rng.uniform(0.5, 0.9, (size, size))
    noise = rng.standard_normal((n, size))
    white = np.linalg.qr(noise - noise.mean(axis=0))[0]
    return (white @ np.linalg.inv(np.eye(size) - weights).T)[:, hidden:]


@pytest.mark.parametrize("seed", range(12))
def test_with_one_time_step_tsfci_finds_the_arrowheads_of_causal_learns_fci(seed, exact_level):
    samples = exact_samples(seed, 6, hidden=2)
    fci = extra("causallearn.search.ConstraintBased.FCI").fci
    reference = fci(samples, alpha=exact_level, show_progress=False)[0].graph.T
    marks = find_pag(samples, 6).marks
    np.testing.assert_array_equal(marks != 0, reference != 0)
    np.testing.assert_array_equal(marks == ARROW, reference == 1)


@pytest.mark.parametrize("seed", range(8))
def test_with_no_past_pcgce_is_causal_learns_pc(seed, exact_level):
    samples = exact_samples(seed, 7)
    reference = extra("causallearn.search.ConstraintBased.PC").pc(samples, exact_level, show_progress=False).G.graph
    skeleton = Skeleton(samples, 7, stationary=False)
    skeleton.search(skeleton.neighbours)
    np.testing.assert_array_equal(orient(skeleton), reference == -1)


def test_tsfci_puts_a_link_down_to_a_hidden_cause_where_pcgce_sees_an_edge():
    weights = np.zeros((2, 3, 3))
    weights[1] = np.diag([0.7, 0.0, 0.0])
    weights[0, 0, 2] = weights[1, 1, 2] = 1.0  # x2, which is left out, reaches x0 one step before x1
    problem = Problem.of(as_series(run_svar(weights, np.random.default_rng(0).standard_normal((5000, 3)))[:, :2]), 2)
    assert not fit_baseline("tsfci", problem).selected[:, 1, 0].any()
    assert fit_baseline("pcgce", problem).selected[:, 1, 0].any()


def test_timino_abstains_on_feedback():
    weights = np.array([np.zeros((2, 2)), [[0.2, 0.6], [-0.6, 0.2]]])
    values = run_svar(weights, np.random.default_rng(0).standard_normal((1000, 2)))
    estimate = fit_baseline("timino", Problem.of(as_series(values), 1))
    assert not estimate.selected[:, [0, 1], [1, 0]].any()
    assert "says nothing" in estimate.notes[-1]


@given(arrays(bool, (5, 5)), st.integers(0, 9))
def test_an_estimate_keeps_every_same_step_link_and_has_no_cycle(same_step, seed):
    claimed = np.stack([same_step & ~np.eye(5, dtype=bool), np.eye(5, dtype=bool)])
    strength = np.random.default_rng(seed).random(claimed.shape)
    estimate = acyclic_estimate(Problem.of(as_series(np.eye(5)), 1, seed), claimed, strength)
    kept, sure = estimate.selected[0], claimed[0] & ~claimed[0].T
    np.testing.assert_array_equal(kept | kept.T, claimed[0] | claimed[0].T)
    np.testing.assert_array_equal(estimate.undecided[0], kept & ~sure)
    assert not np.linalg.matrix_power(kept.astype(int), 5).any()


def test_numerical_trouble_becomes_a_note_or_one_line():
    with quiet("var") as notes:
        np.log(np.zeros(1))
    assert "divide by zero" in notes[0]
    with pytest.raises(InputError, match="linearly dependent"), quiet("var"):
        np.linalg.inv(np.zeros((2, 2)))
