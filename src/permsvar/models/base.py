"""What our LightningModules share, and what the callbacks rely on."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch import Tensor


def full_precision(device: torch.device) -> AbstractContextManager[Any]:
    """Suspend mixed precision. A residual is a small difference of large terms, and 16 bits leave none of it."""
    mixed = torch.amp.is_autocast_available(device.type) and torch.is_autocast_enabled(device.type)
    return torch.autocast(device.type, enabled=False) if mixed else nullcontext()


class CausalModule(LightningModule):
    """A LightningModule that learns an order."""

    def __init__(self) -> None:
        super().__init__()
        #: The last step's "loss" and its parts.
        self.parts: dict[str, Tensor] = {}

    def __setattr__(self, name: str, value: Any) -> None:
        # The Trainer sets a plain attribute 40 times a step, and Module's checks cost as much as our forward pass.
        if (value is None or type(value) is str) and name in self.__dict__:
            self.__dict__[name] = value
        else:
            super().__setattr__(name, value)

    @property
    def fuses_optimizer(self) -> bool:
        """Whether Adam may run as one kernel. Under mixed precision, Lightning cannot clip a fused one's gradients."""
        clips = self._trainer is not None and bool(self.trainer.gradient_clip_val)
        return self.device.type in ("cpu", "cuda") and not clips

    def optimizer_zero_grad(self, epoch: int, batch_idx: int, optimizer: torch.optim.Optimizer) -> None:
        """Drop the gradients without the profiler and compiler wrappers of `Optimizer.zero_grad`."""
        for group in optimizer.param_groups:
            for parameter in group["params"]:
                parameter.grad = None

    @property
    def order(self) -> Any:
        """What holds the `logits`, the `temperature` and, once it is extracted, the `hard` order."""
        raise NotImplementedError

    def nearest_order(self) -> np.ndarray:
        """Return the hard order that the module stands for now, causes first."""
        return self.order.nearest()

    def summary_graph(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the scores and the selection as they stand, as (effect, cause) matrices, if there are any yet."""
        return None

    def curves(self) -> dict[str, float]:
        """Return the latest point of each training curve."""
        curves = {name: float(value) for name, value in self.parts.items()}
        return curves if self.order.hard is not None else curves | {"temperature": self.order.temperature}

    def record(self, **parts: Tensor) -> None:
        """Keep a step's loss parts. `self.log` costs as much as a step, so it runs only when something will read it."""
        self.parts.update({name: part.detach() for name, part in parts.items()})
        try:
            trainer: Any = self.trainer
        except RuntimeError:  # a step taken by hand
            return
        step = trainer.global_step + 1
        if (
            trainer.is_last_batch
            or step in (1, trainer.max_steps)
            or (trainer.loggers and step % max(trainer.log_every_n_steps, 1) == 0)
            or any(getattr(callback, "monitor", None) for callback in trainer.checkpoint_callbacks)
        ):
            curves = {f"train/{name}": value for name, value in self.curves().items()}
            self.log_dict(curves, batch_size=1, sync_dist=trainer.world_size > 1)
