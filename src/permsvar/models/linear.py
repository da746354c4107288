"""The LightningModule of the paper's method."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback
from torch import Tensor, nn

from permsvar.callbacks.annealing import AnnealTemperature
from permsvar.callbacks.permutation import ExtractOrder
from permsvar.callbacks.stopping import StopAtBest
from permsvar.models.base import CausalModule, adam, full_precision
from permsvar.models.losses import MomentFactor, SquaredError, StudentT
from permsvar.models.options import PaperOptions
from permsvar.models.order import SoftOrder
from permsvar.models.penalties import L1, GroupOverLags, GrowingWithLag
from permsvar.models.svar import LinearSVAR

Penalty = Callable[[Tensor, Tensor], Tensor]


def _penalty(options: PaperOptions) -> Penalty:
    match options.penalty:
        case "l1":
            return L1(options.lambda_0, options.lambda_lag)
        case "lag":
            return GrowingWithLag(options.lambda_0, options.lambda_lag, options.lag_growth)
        case "group":
            return GroupOverLags(options.lambda_0, options.lambda_lag)


def _loss(options: PaperOptions, n_vars: int) -> nn.Module:
    weight = 1 / n_vars if options.squared_error == "mean" else 1.0
    return SquaredError(weight) if options.loss == "squared" else StudentT(weight, n_vars, options.degrees_of_freedom)


class SVARModule(CausalModule):
    """Trains a `LinearSVAR`. Replace `loss` or `penalty` to try your own.

    A batch is a tensor of windows, shape (n, max_lag + 1, n_vars) with `batch[:, lag]` = x_(t−lag), or their moments:
    a `MomentFactor`, or {"gram": G}, which is factorised at every step.
    """

    def __init__(self, n_vars: int, max_lag: int, options: PaperOptions | Mapping | None = None, seed: int = 0):
        super().__init__()
        self.options = options = PaperOptions.model_validate(options or {})
        # Plain values only, so that `load_from_checkpoint` works with weights_only.
        plain = options.model_dump(include=set(PaperOptions.model_fields))
        self.save_hyperparameters({"n_vars": int(n_vars), "max_lag": int(max_lag), "options": plain, "seed": int(seed)})
        order = SoftOrder(n_vars, seed, options.temperature_start, options.gumbel_noise, options.sinkhorn_iterations)
        self.model = LinearSVAR(order, max_lag)
        if options.start == "random":
            self.model.randomize()
        self.loss = _loss(options, n_vars)
        self.penalty = _penalty(options)

    @property
    def order(self) -> SoftOrder:
        return self.model.order

    def training_step(self, batch: Any, batch_idx: int = 0) -> Tensor:
        model = self.model
        with full_precision(self.device):
            masked, filter_ = model()
            error = self.loss(filter_, _as_batch(batch, filter_))
            penalty = self.penalty(masked if self.options.l1_on == "masked" else model.instant, model.lagged)
            loss = error + penalty
        self.record(loss=loss, error=error, penalty=penalty)
        return loss

    def on_train_batch_end(self, *_: Any) -> None:
        self.model.project()

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return adam(self.parameters(), self.options.learning_rate, self.device)

    def default_callbacks(self) -> list[Callback]:
        """Return the annealing, stopping and extraction that the options describe, for a Trainer's `callbacks`."""
        options = self.options
        stopping = [StopAtBest(options.patience)] if options.patience else []
        annealing = AnnealTemperature(options.temperature_start, options.temperature_end)
        return [annealing, *stopping, ExtractOrder(options.hard_order)]

    def strengths(self) -> np.ndarray:
        """Return what the threshold is held against, indexed (lag, effect, cause)."""
        weights = self.model.weights()
        return np.abs(weights) if self.options.summary == "absolute" else np.maximum(weights, 0.0)

    def summary_graph(self) -> tuple[np.ndarray, np.ndarray]:
        scores = self.strengths().max(axis=0)
        np.fill_diagonal(scores, 0.0)
        return scores, scores > self.options.threshold


def _as_batch(batch: Any, like: Tensor) -> Tensor | MomentFactor:
    if isinstance(batch, list | tuple):
        (batch,) = batch
    if isinstance(batch, Mapping):
        batch = MomentFactor.of(batch["gram"], like.dtype)
    return batch.to(like)
