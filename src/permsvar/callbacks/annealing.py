"""Temperature annealing."""

from typing import Any

from lightning.pytorch import Callback, Trainer


class AnnealTemperature(Callback):
    """Moves the temperature of `module.order` linearly from `start` at the first step to `end` at the last."""

    def __init__(self, start: float, end: float):
        self.start, self.end = start, end

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self.last_step = max(trainer.estimated_stepping_batches - 1, 1)
        self.order = module.order

    def on_train_batch_start(self, trainer: Trainer, *_: Any) -> None:
        self.order.temperature = self.start + (self.end - self.start) * min(trainer.global_step / self.last_step, 1.0)
