"""TCDF (Nauta, Bucur and Seifert 2019): attention picks a variable's candidate causes, and shuffling confirms them."""

from typing import Any

import numpy as np
import torch
from lightning import LightningModule
from torch import Tensor, nn

from permsvar.baselines.common import acyclic_estimate, standardised_windows
from permsvar.baselines.neural_training import Initialiser, fit_module
from permsvar.graph.estimate import Estimate
from permsvar.problem import Problem

#: The authors' defaults.
STEPS = 1000
LEARNING_RATE = 0.01
SIGNIFICANCE = 0.8


class AttentionConvolution(LightningModule):
    """For each effect: softmax attention over causes, one causal convolution and PReLU per cause, a weighted sum.

    Parameters are indexed (cause, effect, ...).
    """

    visible: Tensor

    def __init__(self, draw: Initialiser, d: int, max_lag: int) -> None:
        super().__init__()
        self.attention = nn.Parameter(torch.ones(d, d))
        self.kernels = draw.normal((d, d, max_lag + 1), 0.1)
        self.kernel_bias = draw.uniform((d, d, 1), max_lag + 1)
        self.slopes = nn.Parameter(torch.full((d, d, 1), 0.25))
        self.mix = draw.uniform((d, d, 1), d)
        self.bias = draw.uniform((d, 1), d)
        visible = torch.ones(d, d, max_lag + 1)
        visible[..., 0].fill_diagonal_(0)  # a variable does not see its own present
        self.register_buffer("visible", visible)

    def forward(self, windows: Tensor) -> Tensor:
        """Predict the present, shape (effect, n)."""
        n, _, d = windows.shape
        inputs = torch.cat([windows.permute(2, 1, 0), windows.new_ones(d, 1, n)], dim=1)  # (cause, lag or bias, n)
        kernels = torch.cat([self.attention.softmax(0)[..., None] * self.kernels * self.visible, self.kernel_bias], 2)
        # PReLU(h) = slope h + (1 - slope) relu(h), and the linear part needs no hidden values.
        linear = (self.mix * self.slopes * kernels).transpose(0, 1).flatten(1) @ inputs.flatten(0, 1)
        gains = (self.mix * (1 - self.slopes))[..., 0]
        return self.bias + linear + _Rectified.apply(kernels, inputs, gains)

    def errors(self, inputs: Tensor, present: Tensor) -> Tensor:
        return (self(inputs) - present.T).square().mean(1)

    def training_step(self, windows: Tensor, *_: Any) -> Tensor:
        return self.errors(windows, windows[:, 0]).sum()

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), lr=LEARNING_RATE)


class _Rectified(torch.autograd.Function):
    """The sum over causes of gains × relu(kernels @ inputs), without ever holding all causes × effects × n values."""

    @staticmethod
    def forward(context: Any, kernels: Tensor, inputs: Tensor, gains: Tensor) -> Tensor:
        context.save_for_backward(kernels, inputs, gains)
        total = inputs.new_zeros(kernels.shape[1], inputs.shape[2])
        for kernel, rows, gain in zip(kernels, inputs, gains, strict=True):
            total.addcmul_((kernel @ rows).relu_(), gain[:, None])
        return total

    @staticmethod
    def backward(context: Any, upstream: Tensor) -> tuple[Tensor, None, Tensor]:
        kernels, inputs, gains = context.saved_tensors
        upstream = upstream.contiguous()
        pulls = torch.stack(
            [(kernel @ rows).gt_(0).mul_(upstream) @ rows.T for kernel, rows in zip(kernels, inputs, strict=True)]
        )
        return pulls * gains[..., None], None, (pulls * kernels).sum(2)


def candidates(attention: np.ndarray) -> np.ndarray:
    """Return the causes above the widest gap between scores of 1 or more.

    The gap must lie in the first half, and after the second score if there is a choice. Few variables need no gap.
    """
    ranked = np.argsort(-attention)
    if len(attention) <= 5:
        return ranked[attention[ranked] > 1]
    gaps = -np.diff(attention[ranked])
    places = [place for place in range(1, len(attention) // 2) if attention[ranked[place]] >= 1]
    return ranked[: max(places, key=gaps.__getitem__, default=0) + 1]


@torch.no_grad()
def _shuffled_errors(module: AttentionConvolution, windows: Tensor, generator: torch.Generator) -> np.ndarray:
    """Return the squared errors, shape (cause, effect), with the cause's values shuffled in time."""
    n, size, d = windows.shape
    errors = []
    for cause in range(d):
        shuffled = windows.clone()
        for lag in range(size):
            shuffled[:, lag, cause] = windows[torch.randperm(n, generator=generator), lag, cause]
        errors.append(module.errors(shuffled, windows[:, 0]))
    return torch.stack(errors).numpy()


def fit_tcdf(problem: Problem) -> Estimate:
    windows, d, draw = standardised_windows(problem), problem.series.n_vars, Initialiser(problem.seed)
    module, batch = AttentionConvolution(draw, d, problem.max_lag), torch.as_tensor(windows, dtype=torch.float32)
    first = module.errors(batch, batch[:, 0]).detach().numpy()
    fit_module(module, windows, problem, "tcdf", STEPS)
    last = module.errors(batch, batch[:, 0]).detach().numpy()
    confirmed = first - _shuffled_errors(module, batch, draw.generator) <= SIGNIFICANCE * (first - last)
    attention = module.attention.detach().double()
    delays = (module.kernels.detach() * module.visible).abs().argmax(2).numpy()
    claimed, strength = np.zeros((problem.max_lag + 1, d, d), bool), np.zeros((problem.max_lag + 1, d, d))
    for effect in range(d):
        causes = [cause for cause in candidates(attention[:, effect].numpy()) if confirmed[cause, effect]]
        claimed[delays[causes, effect], effect, causes] = True
        strength[delays[:, effect], effect, np.arange(d)] = attention[:, effect].softmax(0).numpy()
    return acyclic_estimate(problem, claimed, strength + claimed)  # a confirmed cause outranks every other
