"""Periodic checkpoints, and a last one on SIGTERM."""

import signal
import threading
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer

SAVE_EVERY = 250


class PreemptionCheckpoint(Callback):
    """Saves to `path` now and then. On SIGTERM it ends the step, saves, and stops every rank at that same step.

    It takes the signal over from Lightning, whose handler exits with status 0 and breaks into collective calls.
    """

    def __init__(self, path: Path | None):
        self.path = path
        self.terminated = False
        self._ballot: tuple[Any, torch.Tensor] | None = None

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self._on_signal)  # the Trainer's teardown restores the caller's handler

    def _on_signal(self, *_: Any) -> None:
        self.terminated = True

    def _count(self) -> bool:
        if self._ballot is None:
            return False
        (work, votes), self._ballot = self._ballot, None
        work.wait()
        return bool(votes)

    def _vote(self, module: LightningModule) -> bool:
        """Say whether any rank had the signal a step ago. Asking about now would make each wait for the slowest."""
        if self._count():
            return True
        votes = torch.tensor(float(self.terminated), device=module.device)
        self._ballot = torch.distributed.all_reduce(votes, async_op=True), votes
        return False

    def on_train_end(self, trainer: Trainer, module: LightningModule) -> None:
        self.terminated |= self._count()

    def on_train_batch_end(self, trainer: Trainer, module: LightningModule, *_: Any) -> None:
        terminated = self._vote(module) if trainer.world_size > 1 else self.terminated
        if terminated or trainer.global_step % SAVE_EVERY == 0:
            # A checkpoint does not record that training is over, so the one before it has to serve.
            if self.path and not trainer.should_stop and trainer.global_step < trainer.max_steps:
                trainer.save_checkpoint(self.path, weights_only=False)
            if terminated:
                self.terminated = True
                raise SystemExit(128 + signal.SIGTERM)
