"""Periodic checkpoints, and a last one on SIGTERM."""

import signal
import threading
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer

SAVE_EVERY = 250


class Preserve(Callback):
    """Saves to `path` now and then. On SIGTERM it ends the step, saves, and stops every rank at that same step.

    It takes the signal over from Lightning, whose handler exits with status 0 and breaks into collective calls.
    """

    def __init__(self, path: Path | None):
        self.path = path
        self.terminated = False

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self._on_signal)  # the Trainer's teardown restores the caller's handler

    def _on_signal(self, *_: Any) -> None:
        self.terminated = True

    def on_train_batch_end(self, trainer: Trainer, module: LightningModule, *_: Any) -> None:
        terminated = self.terminated
        if trainer.world_size > 1:
            votes = torch.tensor(float(terminated), device=module.device)
            terminated = bool(trainer.strategy.reduce(votes, reduce_op="sum"))
        if terminated or trainer.global_step % SAVE_EVERY == 0:
            # A checkpoint does not record that training is over, so the one before it has to serve.
            if self.path and not trainer.should_stop and trainer.global_step < trainer.max_steps:
                trainer.save_checkpoint(self.path, weights_only=False)
            if terminated:
                self.terminated = True
                raise SystemExit(128 + signal.SIGTERM)
