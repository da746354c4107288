"""Temperature annealing."""

from typing import Any

from lightning.pytorch import Callback, Trainer

from permsvar.callbacks.schedule import planned_steps


class AnnealTemperature(Callback):
    """Moves the temperature of `module.order` linearly from `start` to `end`, and its `progress` from 0 to 1.

    It spans the Trainer's steps, or `steps` if that has no limit.
    """

    def __init__(self, start: float, end: float, steps: int = 1000):
        self.start = start
        self.end = end
        self.steps = steps

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self.last_step = max(planned_steps(trainer, self.steps) - 1, 1)
        self.order = module.order

    def on_train_batch_start(self, trainer: Trainer, *_: Any) -> None:
        self.order.progress = progress = min(trainer.global_step / self.last_step, 1.0)
        self.order.temperature = self.start + (self.end - self.start) * progress
