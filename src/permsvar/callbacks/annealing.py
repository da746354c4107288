"""Temperature annealing."""

from typing import Any

from lightning.pytorch import Callback, Trainer

from permsvar.callbacks.schedule import planned_steps


class AnnealTemperature(Callback):
    """Moves the temperature of `module.order` linearly over the Trainer's steps, and its `progress` from 0 to 1.

    Each module brings one of its own. One that you give to the Trainer takes its place.

    Parameters
    ----------
    start, end : float
        The temperatures at the first and at the last step.
    steps : int, default=1000
        The steps to span if the Trainer has no limit on them.

    Examples
    --------
    >>> from lightning.pytorch import Trainer
    >>> from permsvar.datamodules import SyntheticDataModule
    >>> from permsvar.models import SVARModule
    >>> data = SyntheticDataModule(n_vars=3, n_rows=300, max_lag=1)
    >>> quiet = dict(logger=False, enable_checkpointing=False, enable_progress_bar=False, enable_model_summary=False)
    >>> module = SVARModule()
    >>> Trainer(max_steps=3, callbacks=[AnnealTemperature(2.0, 0.5)], **quiet).fit(module, datamodule=data)
    >>> module.order.temperature
    0.5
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
