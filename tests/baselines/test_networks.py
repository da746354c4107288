"""The batched networks against one plain PyTorch network for each effect."""

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn import functional

from permsvar.baselines import fit_baseline
from permsvar.baselines.neural_granger import HIDDEN, RIDGE, Recurrent
from permsvar.baselines.neural_training import Initialiser
from permsvar.baselines.proximal import ProximalDescent
from permsvar.baselines.tcdf import AttentionConvolution, candidates
from permsvar.problem import Problem
from permsvar.series.series import Series


@pytest.fixture
def windows():
    return torch.randn(30, 4, 3, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("lstm", [True, False])
@torch.no_grad()
def test_recurrent_networks_match_torchs_layers(windows, lstm):
    module, rows = Recurrent(Initialiser(0), 3, lstm, 0.1), windows.flip(1)
    gates = torch.arange(4 * HIDDEN).view(4, -1)[[1, 0, 3, 2]].ravel() if lstm else slice(None)  # in torch's order
    for effect, error in enumerate(module.errors(windows)):
        plain = nn.LSTM(3, HIDDEN, batch_first=True) if lstm else nn.RNN(3, HIDDEN, 1, "relu", batch_first=True)
        plain.weight_ih_l0.copy_(module.inputs[effect, gates, 0])
        plain.weight_hh_l0.copy_(module.recurrent[effect, gates])
        plain.bias_ih_l0.copy_(module.input_bias[effect, gates, 0])
        plain.bias_hh_l0.zero_()
        predicted = plain(rows[:, :-1])[0] @ module.outputs[effect, 0] + module.output_bias[effect, 0]
        ridge = RIDGE * (module.outputs[effect].square().sum() + module.recurrent[effect].square().sum())
        torch.testing.assert_close(error, functional.mse_loss(predicted, rows[:, 1:, effect]) + ridge)


def test_tcdf_and_its_gradients_match_a_depthwise_convolution(windows):
    module, plain = AttentionConvolution(Initialiser(0), 3, 3), []
    for effect in range(3):
        rows = windows.transpose(1, 2).clone()
        rows[:, effect, 0] = 0
        attended = rows * module.attention[:, effect].softmax(0)[:, None]
        hidden = functional.conv1d(
            attended, module.kernels[:, effect, None], module.kernel_bias[:, effect, 0], groups=3
        )
        hidden = functional.prelu(hidden, module.slopes[:, effect, 0])
        plain.append(functional.conv1d(hidden, module.mix[None, :, effect], module.bias[effect]).ravel())
    ours, theirs = module(windows), torch.stack(plain)
    torch.testing.assert_close(ours, theirs)
    gradients = [torch.autograd.grad(output.square().sum(), list(module.parameters())) for output in (ours, theirs)]
    torch.testing.assert_close(*gradients, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize(
    ("attention", "expected"),
    [
        ([0.2, 1.5, 0.9, 3.0], [3, 1]),
        ([9.0, 3.0, 2.9, 1.1, 1.0, 0.1, 0.0, -1.0], [0, 1, 2]),
        ([0.5, 4.0, 0.4, 0.3, 0.2, 0.1], [1]),
    ],
)
def test_tcdfs_candidates_end_at_the_widest_gap(attention, expected):
    assert candidates(np.array(attention)).tolist() == expected


def test_proximal_descent_solves_a_batch_of_lassos_of_unlike_curvature():
    from sklearn.linear_model import Lasso

    rng = np.random.default_rng(0)
    x = torch.tensor(rng.standard_normal((2, 80, 6)) * [[[1.0]], [[30.0]]])
    y = x[..., 0] - 0.5 * x[..., 1] + torch.tensor(rng.standard_normal((2, 80)))
    weights = torch.zeros(2, 6, dtype=torch.float64, requires_grad=True)
    descent = ProximalDescent(
        [weights], lambda step: weights.copy_(weights.sign() * (weights.abs() - 0.2 * step[:, None]).relu())
    )

    def closure():
        descent.zero_grad()
        errors = 0.5 * ((x @ weights[..., None])[..., 0] - y).square().mean(1)
        descent.objective = (errors + 0.2 * weights.abs().sum(1)).detach()
        errors.sum().backward()

    for _ in range(80):
        descent.step(closure)
    descent.settle()
    expected = [Lasso(0.2, fit_intercept=False, tol=1e-12).fit(a, b).coef_ for a, b in zip(x, y, strict=True)]
    np.testing.assert_allclose(weights.detach(), expected, atol=1e-6)


@pytest.mark.parametrize("name", ["cmlp", "crnn"])
def test_networks_find_an_effect_with_no_linear_trace(name):
    values = np.random.default_rng(0).standard_normal((1500, 3))
    values[1:, 1] = 0.3 * values[1:, 1] + np.abs(values[:-1, 0])
    selected = fit_baseline(name, Problem.of(Series(values, ("a", "b", "c")), 1)).selected.any(axis=0)
    assert np.argwhere(selected).tolist() == [[1, 0]]
