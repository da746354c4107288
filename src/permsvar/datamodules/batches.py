"""A batch that stands for every window at once, and a loader whose batch is a function of the step."""

from collections.abc import Callable, Hashable, Iterator
from itertools import count, islice
from typing import Any, Self, TypeVar

import numpy as np
import torch
from lightning.pytorch import Trainer

T = TypeVar("T")
#: Moments have no natural epoch. Validation, early stopping and checkpoints come round after this many steps.
EPOCH_STEPS = 25


class MomentBatch:
    """The mean of z zᵀ and of z, over `count` windows z. They stay in float64 on the host.

    A module derives from them, once, the smaller or better-conditioned tensors that its steps need.
    """

    def __init__(self, gram: np.ndarray, mean: np.ndarray, count: int) -> None:
        self.gram = gram
        self.mean = mean
        self.count = count
        self._derived: dict[Hashable, Any] = {}

    @classmethod
    def of(cls, batch: Any) -> "MomentBatch":
        """Return the moments of a batch of windows, which may be in a list of one. Moments are returned as they are."""
        if isinstance(batch, MomentBatch):
            return batch
        if isinstance(batch, list | tuple):
            (batch,) = batch
        flat = torch.as_tensor(batch).detach().flatten(1).cpu().double().numpy()
        return cls(flat.T @ flat / len(flat), flat.mean(axis=0), len(flat))

    def derived(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self._derived:
            self._derived[key] = compute()
        return self._derived[key]

    def to(self, *_: Any, **__: Any) -> Self:
        return self


class Steps:
    """Epochs of `batch(step)`, which go on from the Trainer's step when it resumes."""

    def __init__(self, batch: Callable[[int], Any], trainer: Trainer | None, length: int = EPOCH_STEPS) -> None:
        self.batch = batch
        self.trainer = trainer
        self.length = length

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[Any]:
        first = self.trainer.global_step * self.trainer.accumulate_grad_batches if self.trainer else 0
        yield from map(self.batch, islice(count(first), self.length))
