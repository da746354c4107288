"""Early stopping that ends on the best state."""

import math
from collections.abc import Callable
from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import WeightAveraging
from torch import Tensor

from permsvar.callbacks.schedule import is_ending
from permsvar.core.errors import InputError


def _copy(sources: list[Tensor], targets: list[Tensor]) -> None:
    for source, target in zip(sources, targets, strict=True):
        target.copy_(source)


class StopAtBest(Callback):
    """Stops when the loss no longer falls, and restores the state in which the best step ended.

    Parameters
    ----------
    patience : int
        The steps to wait for a new lowest loss.
    measure : callable, optional
        It returns the loss to follow, and is also called before the first step. By default the training step's loss
        is followed.
    every : int, default=1
        The steps between two looks at the loss.

    Examples
    --------
    >>> import torch
    >>> from lightning.pytorch import Trainer
    >>> from permsvar.datamodules import SyntheticDataModule
    >>> from permsvar.models import SVARModule
    >>> data = SyntheticDataModule(n_vars=3, n_rows=300, max_lag=1)
    >>> quiet = dict(logger=False, enable_checkpointing=False, enable_progress_bar=False, enable_model_summary=False)
    >>> module = SVARModule()
    >>> stopping = StopAtBest(patience=2, measure=lambda: torch.tensor(1.0))  # a loss that never falls
    >>> trainer = Trainer(max_steps=100, callbacks=[stopping], **quiet)
    >>> trainer.fit(module, datamodule=data)
    >>> trainer.global_step
    2
    """

    def __init__(self, patience: int, measure: Callable[[], Tensor] | None = None, every: int = 1):
        self.patience = patience
        self.measure = measure
        self.every = every
        self.best_loss = math.inf
        self.best_step = 0
        self.best: list[Tensor] = []
        self.live: list[Tensor] = []

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        if trainer.global_step == 0:
            self.best_loss = math.inf
            self.best_step = 0
            self.best = []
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
            self.best_loss = loss
            self.best_step = step
            _copy(self.live, self.best)
        elif step - self.best_step >= self.patience:
            trainer.should_stop = True

    def _restore(self, trainer: Trainer) -> None:
        """Put the best state in place, unless the user asked for a mean of the states."""
        if not any(isinstance(callback, WeightAveraging) for callback in trainer.callbacks):  # type: ignore[attr-defined]
            _copy(self.best, self.live)

    def on_train_end(self, trainer: Trainer, module: LightningModule) -> None:
        self._restore(trainer)
        self.live = []  # whatever the weights become from here on is not this callback's to undo

    def on_validation_start(self, trainer: Trainer, module: LightningModule) -> None:
        """The last validation comes before training ends, and must judge the state that stands."""
        if self.live and is_ending(trainer):
            self._restore(trainer)

    def on_save_checkpoint(self, trainer: Trainer, module: LightningModule, checkpoint: dict[str, Any]) -> None:
        """So does the last checkpoint. Its tensors are the module's own, so this reaches them."""
        if self.live and is_ending(trainer):
            self._restore(trainer)

    def state_dict(self) -> dict[str, Any]:
        return {"best_loss": self.best_loss, "best_step": self.best_step, "best": self.best}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.best_loss = state["best_loss"]
        self.best_step = state["best_step"]
        self.best = state["best"]
