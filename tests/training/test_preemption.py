"""The callback in a stock Trainer. test_trainer.py has it stop two ranks together."""

import signal

import pytest
import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.demos.boring_classes import BoringModel

from permsvar.training.preemption import PreemptionCheckpoint


class Terminate(Callback):
    def on_train_batch_start(self, trainer, *_):
        if trainer.global_step == 2:
            signal.raise_signal(signal.SIGTERM)


def test_sigterm_ends_the_step_and_saves_with_no_method_of_lightning_replaced(tmp_path):
    path = tmp_path / "last.ckpt"
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = Trainer(accelerator="cpu", max_steps=9, callbacks=[Terminate(), PreemptionCheckpoint(path)], **quiet)
    handler = signal.getsignal(signal.SIGTERM)
    with pytest.raises(SystemExit, match="143"):
        trainer.fit(BoringModel())
    assert torch.load(path)["global_step"] == 3
    assert signal.getsignal(signal.SIGTERM) is handler
    for part in (trainer, trainer.fit_loop, trainer.fit_loop.epoch_loop):
        assert [name for name in vars(part) if callable(getattr(type(part), name, None))] == []
