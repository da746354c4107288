"""Starting and training the neural baselines."""

from dataclasses import replace

import numpy as np
import torch
from lightning import LightningModule
from torch import nn

from permsvar.problem import Problem
from permsvar.training.trainer import train

#: These train in 32 bits. A line search compares objectives more finely than 16 bits can, and takes no scaled gradient.
MIXED = ("16-mixed", "bf16-mixed", "16", "bf16")


class Initialiser:
    """Draws parameters from its own generator, so that the caller's is left alone."""

    def __init__(self, seed: int) -> None:
        self.generator = torch.Generator().manual_seed(seed)

    def uniform(self, shape: tuple[int, ...], fan_in: int) -> nn.Parameter:
        """PyTorch's default for linear, convolutional and recurrent layers."""
        return nn.Parameter((2 * torch.rand(shape, generator=self.generator) - 1) / fan_in**0.5)

    def normal(self, shape: tuple[int, ...], deviation: float) -> nn.Parameter:
        return nn.Parameter(deviation * torch.randn(shape, generator=self.generator))


def fit_module(module: LightningModule, windows: np.ndarray, problem: Problem, stage: str, steps: int) -> None:
    """Train on all windows in every step, as the originals do. `trainer.max_steps` overrides `steps`."""
    batch = torch.as_tensor(windows, dtype=torch.float32)
    runtime = problem.runtime
    if runtime.trainer.precision in MIXED:
        runtime = replace(runtime, trainer=runtime.trainer.model_copy(update={"precision": "32-true"}))
    train(module, lambda step: batch, runtime, stage=stage, max_steps=runtime.trainer.max_steps or steps)
    module.cpu().float()
