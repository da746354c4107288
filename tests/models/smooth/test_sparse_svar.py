import numpy as np
import pytest
import torch
from scipy import stats

from permsvar.core.runtime import Runtime
from permsvar.models.smooth.candidates import Candidates
from permsvar.models.smooth.sparse_svar import SparseSVAR
from permsvar.problem import Problem
from permsvar.regression.score import parent_constraints
from permsvar.series.windows import lagged_view
from permsvar.simulation.svar import simulate_svar
from permsvar.stats.bic import GaussianBICScore


def candidates_of(problem, penalty, cov=None):
    cov = problem.moments.covariance() if cov is None else cov
    bic = GaussianBICScore(cov, problem.n_windows, penalty, parent_constraints(problem.constraints), Runtime())
    return Candidates.of(bic, bic.screen("screen"))


@pytest.fixture
def dense():
    """A model with cycles, and its centred windows."""
    problem = Problem.of(simulate_svar(n_vars=5, n_rows=500, max_lag=2, density=0.3).series, 2)
    model = SparseSVAR(candidates_of(problem, 2.0), restarts=2, seed=0).double()
    model.whitened.data *= 5
    windows = lagged_view((problem.series.values - problem.moments.center) / problem.moments.scale, 2)
    return problem, model, windows - windows.mean(axis=0)


def weights_of(model, whitened):
    return [model.candidates.expand(one.detach().numpy()) for one in (whitened @ model.whitening).unbind(1)]


def test_the_loss_is_the_gaussian_likelihood_also_with_cycles(dense):
    problem, model, windows = dense
    root = torch.tensor(model.candidates.root(problem.moments.covariance(), model.basis))
    losses = model(root, model.whitened).norm(dim=2).log().sum(dim=0) - model.log_jacobian(model.whitened)
    expected = []
    for full in weights_of(model, model.whitened):
        assert (full[0] * full[0].T).any()
        shocks = windows[:, 0] - np.einsum("nlc,lec->ne", windows, full)
        mixing = np.linalg.inv(np.eye(5) - full[0])
        density = stats.multivariate_normal(cov=mixing * shocks.var(axis=0) @ mixing.T)
        expected.append(-density.logpdf(shocks @ mixing.T).mean())
    assert (losses[0] - losses[1]).item() == pytest.approx(expected[0] - expected[1], abs=1e-5)


def test_windows_give_the_residuals_of_the_weights(dense):
    _, model, windows = dense
    found = model(model.slots(torch.tensor(windows)), model.whitened)[:, 0].detach().numpy()
    expected = windows[:, 0] - np.einsum("nlc,lec->ne", windows, weights_of(model, model.whitened)[0])
    np.testing.assert_allclose(found.T * model.candidates.spread[:, 0], expected, atol=1e-5)


def test_a_frozen_order_zeroes_just_the_same_step_weights_against_it(dense):
    _, model, _ = dense
    before = weights_of(model, model.whitened)[0][0]
    model.order.frozen = np.array([np.arange(5), np.arange(5)[::-1]])
    forwards, backwards = (full[0] for full in weights_of(model, model.parameters_of(slice(None))))
    np.testing.assert_allclose(forwards, np.tril(before))
    assert np.triu(backwards).any()
    assert not np.tril(backwards).any()


def test_the_last_digits_of_the_moments_do_not_reach_training():
    """They depend on the number of ranks."""
    problem = Problem.of(simulate_svar(n_vars=30, density=0.05).series, 3)
    cov, seen = problem.moments.covariance(), []
    for moments in (cov, cov * (1 + 1e-15 * np.add.outer(*[np.random.default_rng(0).normal(size=len(cov))] * 2))):
        model = SparseSVAR(candidates_of(problem, 15.0, moments), 2, 0)
        seen.append((model.candidates.root(moments, model.basis).astype(np.float32), model.whitening))
    for first, second in zip(*seen, strict=True):
        np.testing.assert_array_equal(first, second)


def test_an_indefinite_list_of_candidates_still_has_a_root():
    candidates = candidates_of(Problem.of(simulate_svar(n_vars=4, max_lag=1, density=0.5).series, 1), 2.0)
    line, basis = np.arange(1.0, 9.0) / 8, SparseSVAR(candidates, 1, 0).basis
    exact, rounded = (candidates.root(np.outer(line, line) - error * np.eye(8), basis) for error in (0, 1e-8))
    np.testing.assert_allclose(rounded @ rounded.mT, exact @ exact.mT, atol=1e-4)
