"""Early stopping that ends on the best state."""

import math
from collections.abc import Callable
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from torch import Tensor

from permsvar.core.errors import InputError


class StopAtBest(Callback):
    """Stops after `patience` steps with no new lowest loss, and restores the state in which the best step ended.

    The loss is the training step's, or `measure()` at the start and after every `every` steps.
    """

    def __init__(self, patience: int, measure: Callable[[], Tensor] | None = None, every: int = 1):
        self.patience, self.measure, self.every = patience, measure, every
        self.best_loss, self.best_step = math.inf, 0
        self.best: list[Tensor] = []

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        if trainer.global_step == 0:
            self.best_loss, self.best_step, self.best = math.inf, 0, []
        self.live = [parameter.detach() for parameter in module.parameters()]
        self.best = [best.to(live, copy=True) for best, live in zip(self.best or self.live, self.live, strict=True)]
        if self.measure and trainer.global_step == 0:
            self._judge(trainer, self.measure())

    def on_train_batch_end(self, trainer: Trainer, module: LightningModule, outputs: Any, *_: Any) -> None:
        if trainer.global_step % self.every == 0:
            self._judge(trainer, self.measure() if self.measure else outputs["loss"])

    def _judge(self, trainer: Trainer, own_loss: Tensor) -> None:
        step = trainer.global_step
        loss = float(trainer.strategy.reduce(own_loss.clone()) if trainer.world_size > 1 else own_loss)
        if not math.isfinite(loss):
            raise InputError(f"the loss became {loss} at step {step}: lower the learning rate or rescale the data")
        if loss < self.best_loss:
            self.best_loss, self.best_step = loss, step
            torch._foreach_copy_(self.best, self.live)
        elif step - self.best_step >= self.patience:
            trainer.should_stop = True

    def on_train_end(self, trainer: Trainer, module: LightningModule) -> None:
        torch._foreach_copy_(self.live, self.best)

    def state_dict(self) -> dict[str, Any]:
        return {"best_loss": self.best_loss, "best_step": self.best_step, "best": self.best}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.best_loss, self.best_step, self.best = state["best_loss"], state["best_step"], state["best"]
