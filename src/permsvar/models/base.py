"""What our LightningModules share, and what the callbacks rely on."""

from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch import Tensor

from permsvar.models.order import SoftOrder


def adam(parameters: Iterable[Tensor], learning_rate: float, device: torch.device) -> torch.optim.Adam:
    """Return Adam, fused into one kernel where the device has one."""
    return torch.optim.Adam(parameters, lr=learning_rate, fused=device.type in ("cpu", "cuda"))


def full_precision(device: torch.device) -> AbstractContextManager[Any]:
    """Suspend mixed precision. A residual is a small difference of large terms, and 16 bits leave none of it."""
    mixed = torch.amp.is_autocast_available(device.type) and torch.is_autocast_enabled(device.type)
    return torch.autocast(device.type, enabled=False) if mixed else nullcontext()


class CausalModule(LightningModule):
    """A LightningModule that learns a graph."""

    def __init__(self) -> None:
        super().__init__()
        #: The last step's "loss" and its parts. The dict is updated in place: setting a module's attribute is slow.
        self.parts: dict[str, Tensor] = {}

    def __setattr__(self, name: str, value: Any) -> None:
        # The Trainer sets this string 40 times a step, and Module's checks for it cost as much as our forward pass.
        if name == "_current_fx_name":
            self.__dict__[name] = value
        else:
            super().__setattr__(name, value)

    def optimizer_zero_grad(self, epoch: int, batch_idx: int, optimizer: torch.optim.Optimizer) -> None:
        """Drop the gradients without the profiler and compiler wrappers of `Optimizer.zero_grad`."""
        for group in optimizer.param_groups:
            for parameter in group["params"]:
                parameter.grad = None

    @property
    def order(self) -> SoftOrder:
        raise NotImplementedError

    def summary_graph(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the scores and the selection as they stand, as (effect, cause) matrices, if there are any yet."""
        return None

    def curves(self) -> dict[str, float]:
        """Return the latest point of each training curve."""
        curves = {name: float(value.detach()) for name, value in self.parts.items()}
        return curves if self.order.hard is not None else curves | {"temperature": self.order.temperature}

    def record(self, **parts: Tensor) -> None:
        """Keep a step's loss parts. `self.log` costs as much as a step, so it runs only when a logger will write."""
        self.parts.update(parts)
        trainer: Any = self._trainer
        if trainer and trainer.loggers and (trainer.global_step + 1) % max(trainer.log_every_n_steps, 1) == 0:
            self.log_dict({f"train/{name}": value for name, value in self.curves().items()}, batch_size=1)
