"""The one place that builds a Trainer."""

import logging
import signal
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from itertools import count
from typing import Any

import torch
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.profilers import PassThroughProfiler
from lightning.pytorch.utilities.seed import isolate_rng

from permsvar.core.errors import InputError
from permsvar.core.runtime import Runtime
from permsvar.series.fingerprint import fingerprint
from permsvar.training.checkpoints import CheckpointFile
from permsvar.training.devices import check_trainer, hardware_arguments
from permsvar.training.preserve import Preserve
from permsvar.training.reporting import Report

__all__ = ["check_trainer", "train"]

Batches = Iterable[Any] | Callable[[int], Any]


def train(
    module: LightningModule,
    batches: Batches,
    runtime: Runtime,
    *,
    stage: str,
    max_steps: int,
    callbacks: Sequence[Callback] = (),
    key: str | None = None,
) -> tuple[str, ...]:
    """Fit `module` for at most `max_steps`, in silence but for `runtime.observer`. Return notes for the summary.

    `batches` is a function of the step, or what `Trainer.fit` takes, such as a DataLoader. With a `key`, which must
    identify the data and the settings, training keeps a checkpoint in `runtime.checkpoint_dir` and resumes from it.
    """
    path = runtime.checkpoint_dir / f"{stage}.ckpt" if runtime.checkpoint_dir and key else None
    file = CheckpointFile(fingerprint(key, max_steps, runtime.trainer.precision))
    step, notes = file.inspect(path) if path else (0, ())
    resume = path is not None and set(runtime.team.gather(step)) == {step} and step > 0
    preserve = Preserve(path)
    with _quiet(), isolate_rng(torch.cuda.is_initialized()), runtime.observer.stage(stage, max_steps) as advance:
        # Reports come last, so that those at the end see the restored state and the hard order.
        trainer = _trainer(runtime, max_steps, [*callbacks, Report(runtime.observer, stage, advance), preserve], file)
        with _honest_exit(trainer, preserve):
            source = _ByStep(batches, trainer) if callable(batches) else batches
            trainer.fit(module, source, ckpt_path=path if resume else None, weights_only=True)
    return notes


class _ByStep:
    """One endless epoch, which spares the Trainer an epoch's hooks at every step."""

    def __init__(self, batch: Callable[[int], Any], trainer: Trainer):
        self.batch, self.trainer = batch, trainer

    def __iter__(self) -> Iterator[Any]:
        yield from map(self.batch, count(self.trainer.global_step))


class _NoProfiler(PassThroughProfiler):
    """The default profiler records nothing too, but builds a generator around each of a step's 50 hooks."""

    _nothing = nullcontext()

    def profile(self, action_name: str) -> Any:
        return self._nothing


def _trainer(runtime: Runtime, max_steps: int, callbacks: list[Callback], file: CheckpointFile) -> Trainer:
    hardware = hardware_arguments(runtime)
    hardware["plugins"].append(file)
    try:
        trainer = Trainer(
            **hardware,
            callbacks=callbacks,
            max_steps=max_steps,
            max_epochs=-1,
            logger=False,
            profiler=_NoProfiler(),
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            limit_val_batches=0,
            use_distributed_sampler=False,
        )
    except (MisconfigurationException, ValueError, TypeError) as error:
        raise InputError(f"the trainer settings do not work: {' '.join(str(error).split())}") from error
    if (wanted := trainer.num_devices * trainer.num_nodes) != runtime.team.size:
        raise InputError(
            f"the trainer settings ask for {wanted} devices, but {runtime.team.size} process is running: "
            "set trainer.devices and trainer.num_nodes to 1, or start the run with `permsvar train`"
        )
    return trainer


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence Lightning's advice, which is about a Trainer that the user did not build."""
    loggers = [logging.getLogger(f"lightning.{part}") for part in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"lightning\.")
        try:
            for logger in loggers:
                logger.setLevel(logging.ERROR)
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)


@contextmanager
def _honest_exit(trainer: Trainer, preserve: Preserve) -> Iterator[None]:
    """Let a signal end a fit as it would end other code. Lightning exits 0 on SIGTERM, and goes deaf after Ctrl-C."""
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        yield
    except SystemExit as stop:
        if isinstance(stop.__context__, KeyboardInterrupt):
            if on_interrupt is not None and threading.current_thread() is threading.main_thread():
                signal.signal(signal.SIGINT, on_interrupt)
            raise KeyboardInterrupt from None
        if not (preserve.terminated or trainer.received_sigterm):
            raise
    if preserve.terminated or trainer.received_sigterm:
        if callable(on_terminate := signal.getsignal(signal.SIGTERM)):
            on_terminate(signal.SIGTERM, None)
        raise SystemExit(128 + signal.SIGTERM)
