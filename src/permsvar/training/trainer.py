"""The one place that builds a Trainer."""

import logging
import signal
import threading
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import torch
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import Callback, LightningDataModule, LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint, ModelSummary, ProgressBar
from lightning.pytorch.profilers import PassThroughProfiler
from lightning.pytorch.utilities.seed import isolate_rng

from permsvar.core.classes import instantiate
from permsvar.core.errors import InputError
from permsvar.core.runtime import Runtime
from permsvar.datamodules.batches import EPOCH_STEPS, Steps
from permsvar.datamodules.feeding import ProblemDataModule
from permsvar.models.fitted import GraphModule
from permsvar.problem import Problem
from permsvar.series.fingerprint import fingerprint
from permsvar.training.checkpoints import CheckpointFile, check_names_apart
from permsvar.training.devices import check_trainer, hardware_arguments
from permsvar.training.evaluation import evaluate
from permsvar.training.logger import RunLogger
from permsvar.training.preemption import PreemptionCheckpoint
from permsvar.training.reporting import Report, log_interval
from permsvar.training.threads import threads_for

__all__ = ["check_trainer", "fit_key", "train"]

Batches = LightningDataModule | Iterable[Any] | Callable[[int], Any]
#: Where a bare class name is looked for.
HOMES = [f"lightning.pytorch.{part}" for part in ("callbacks", "loggers", "profilers", "plugins")]


def fit_key(problem: Problem, *settings: object) -> str | None:
    """Return what tells this fit's checkpoint from another's, if it keeps one."""
    if not problem.runtime.checkpoint_dir:
        return None
    # Rounded, as the order of a sum, and so its last digits, depends on the number of ranks and threads.
    # Products in single precision may differ by more than that, between devices.
    moments = problem.moments
    data = (moments.mean if moments.is_single else moments.gram[: problem.series.n_vars]).round(6) + 0.0
    return fingerprint(data, *settings, *vars(problem.constraints).values())


def train(
    module: LightningModule,
    batches: Batches,
    runtime: Runtime,
    *,
    stage: str,
    max_steps: int,
    callbacks: Sequence[Callback] = (),
    key: str | None = None,
    exactly: bool = False,
) -> tuple[str, ...]:
    """Fit `module`, in silence but for `runtime.observer` and what the user asked for. Return notes for the summary.

    `batches` is a DataModule, a function of the step, or a DataLoader. The user's own limit replaces `max_steps`,
    unless `exactly`. With a `key`, which must identify the data and the settings, training keeps a checkpoint in
    `runtime.checkpoint_dir` and resumes from it. A `runtime.evaluation` follows the stage `train` of a GraphModule.
    """
    options = runtime.trainer
    if not exactly:
        epochs = options.max_epochs if isinstance(options.max_epochs, int) else 0
        max_steps = options.max_steps or max(epochs, 0) * EPOCH_STEPS or max_steps
    path = runtime.checkpoint_dir / f"{stage}.ckpt" if runtime.checkpoint_dir and key else None
    file = CheckpointFile(fingerprint(key, max_steps, options.precision))
    step, notes = file.inspect(path) if path else (0, ())
    resume = path is not None and set(runtime.process_group.gather(step)) == {step} and step > 0
    preemption = PreemptionCheckpoint(path)
    data = batches if isinstance(batches, ProblemDataModule) else None
    validates = bool(data.validation) if data else isinstance(batches, LightningDataModule)
    has_settings = bool(options.passed())
    with (
        _quiet(),
        isolate_rng(torch.cuda.is_initialized()),
        threads_for(data.problem.series.n_vars) if data else nullcontext(),
    ):
        with runtime.observer.stage(stage, max_steps) as advance:
            runtime.observer.step_limit(stage, max_steps)
            brought = module.callbacks_beside(callbacks) if isinstance(module, GraphModule) else []
            report = Report(runtime.observer, stage, advance)
            # Reports come last, so that those at the end see the restored state and the hard order.
            trainer = _trainer(runtime, max_steps, [*callbacks, *brought, report, preemption], file, validates)
            if runtime.tracked_run is not None:
                trainer.loggers = [RunLogger(runtime.tracked_run, trainer, report.curve_names), *trainer.loggers]
            with _honest_exit(trainer, preemption), _blaming_settings(has_settings):
                source = Steps(batches, trainer) if callable(batches) else batches
                trainer.fit(module, source, ckpt_path=path if resume else None, weights_only=True)
        # In another stage, such as the polish, the module's graph is not the run's.
        if runtime.evaluation and data and isinstance(module, GraphModule) and stage == "train":
            with _honest_exit(trainer, preemption), _blaming_settings(has_settings):
                evaluate(trainer, module, data, runtime.evaluation, runtime.observer, report.validated_step)
    return notes


class _NoProfiler(PassThroughProfiler):
    """The default profiler records nothing too, but builds a generator around each of a step's 50 hooks."""

    _nothing = nullcontext()

    def profile(self, action_name: str) -> Any:
        return self._nothing


def _trainer(
    runtime: Runtime, max_steps: int, callbacks: list[Callback], file: CheckpointFile, validates: bool
) -> Trainer:
    hardware = hardware_arguments(runtime)
    passed = {name: instantiate(_named(name, value), HOMES) for name, value in runtime.trainer.passed().items()}
    theirs, plugins = (_listed(passed.pop(name, [])) for name in ("callbacks", "plugins"))
    if strange := [callback for callback in theirs if not isinstance(callback, Callback)]:
        raise InputError(f"{strange[0]!r:.60} in trainer.callbacks is no Callback: write [{{class_path: my.Callback}}]")
    hardware["plugins"] += [*plugins, file]
    wanted = {"checkpointing": Checkpoint, "progress_bar": ProgressBar, "model_summary": ModelSummary}
    defaults = {
        "max_epochs": -1,
        "logger": False,
        "log_every_n_steps": log_interval(max_steps),
        "enable_autolog_hparams": bool(passed.get("logger")),  # a tracked run has them already, as its config keys
        "profiler": _NoProfiler(),
        "limit_val_batches": None if validates else 0,
        "num_sanity_val_steps": 0,
        "use_distributed_sampler": False,
        **{f"enable_{name}": any(isinstance(c, kind) for c in theirs) for name, kind in wanted.items()},
    }
    try:
        trainer = Trainer(**hardware, callbacks=[*theirs, *callbacks], max_steps=max_steps, **defaults | passed)
    except (MisconfigurationException, ValueError, TypeError, AttributeError) as error:
        raise InputError(f"the trainer settings do not work: {' '.join(str(error).split())}") from error
    if (devices := trainer.num_devices * trainer.num_nodes) != runtime.process_group.size:
        raise InputError(
            f"the trainer settings ask for {devices} devices, but {runtime.process_group.size} process is running: "
            "set trainer.devices and trainer.num_nodes to 1, or start the run with `permsvar train`"
        )
    if runtime.checkpoint_dir:
        check_names_apart(trainer, runtime.checkpoint_dir)
    return trainer


def _named(key: str, value: Any) -> Any:
    """Let a class that needs no arguments be given by its path alone."""
    if key not in ("callbacks", "logger", "plugins") or isinstance(value, bool):
        return value
    return [{"class_path": item} if isinstance(item, str) else item for item in _listed(value)]


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


@contextmanager
def _blaming_settings(passed: bool) -> Iterator[None]:
    """Put in one line what Lightning itself refuses of the user's Trainer arguments, such as an unknown monitor."""
    try:
        yield
    except (MisconfigurationException, RuntimeError, ValueError, TypeError) as error:
        *_, (frame, _line) = traceback.walk_tb(error.__traceback__)
        if not passed or not frame.f_globals.get("__name__", "").startswith("lightning"):
            raise
        hint = " val/loss needs data.validation, such as 0.2." if "val/loss" in str(error) else ""
        raise InputError(f"the trainer settings do not work: {' '.join(str(error).split())}{hint}") from error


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
def _honest_exit(trainer: Trainer, preemption: PreemptionCheckpoint) -> Iterator[None]:
    """Let a signal end a fit as it would end other code. Lightning exits 0 on SIGTERM, and goes deaf after Ctrl-C."""
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        yield
    except SystemExit as stop:
        if isinstance(stop.__context__, KeyboardInterrupt):
            if on_interrupt is not None and threading.current_thread() is threading.main_thread():
                signal.signal(signal.SIGINT, on_interrupt)
            raise KeyboardInterrupt from None
        if not (preemption.terminated or trainer.received_sigterm):
            raise
    if preemption.terminated or trainer.received_sigterm:
        if callable(on_terminate := signal.getsignal(signal.SIGTERM)):
            on_terminate(signal.SIGTERM, None)
        raise SystemExit(128 + signal.SIGTERM)
