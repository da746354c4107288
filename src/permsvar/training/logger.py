"""A run in MLflow, as the Lightning logger of its Trainers."""

from argparse import Namespace
from collections.abc import Container, Iterator, Mapping
from typing import Any

from lightning.pytorch import Trainer
from lightning.pytorch.loggers.logger import DummyLogger, Logger

from permsvar.core.runtime import TrackedRun


class RunLogger(Logger):
    """Offers what Lightning's `MLFlowLogger` does, over a run that outlasts the Trainer and an outage of the store.

    On a rank other than 0, and if the store failed as the run began, `run_id` is None and every call does nothing.

    Parameters
    ----------
    run : takes the metrics and parameters.
    trainer : before this logger joins it. A `ModelCheckpoint` places its files by the first logger's `save_dir`,
        `name` and `version`, so these stay what they would be without tracking.
    reported : the curves that reach the run under their stage's name, and are not to be logged twice.
    """

    def __init__(self, run: TrackedRun, trainer: Trainer, reported: Container[str]) -> None:
        super().__init__()
        self._run = run
        self._reported = reported
        self._users_logger = trainer.logger
        self._root = trainer.default_root_dir

    @property
    def run_id(self) -> str | None:
        return self._run.run_id

    @property
    def experiment(self) -> Any:
        """The `MlflowClient` of the run's store."""
        return _LazyClient(self._run)

    @property
    def experiment_id(self) -> str | None:
        return self.experiment.get_run(self.run_id).info.experiment_id if self.run_id else None

    @property
    def save_dir(self) -> str | None:
        return self._users_logger.save_dir if self._users_logger else self._root

    @property
    def name(self) -> str | None:
        return self._users_logger.name if self._users_logger else ""

    @property
    def version(self) -> int | str | None:
        return self._users_logger.version if self._users_logger else ""

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        points = {str(name): _plain(value) for name, value in metrics.items() if name not in self._reported}
        self._run.log(points, None if step is None else int(step))

    def log_hyperparams(self, params: Mapping[str, Any] | Namespace, *_: Any, **__: Any) -> None:
        values = vars(params) if isinstance(params, Namespace) else params
        self._run.log_params(dict(_flattened(values)))


class _LazyClient:
    """Connects on first use. A Trainer asks every logger for its `experiment`, and MLflow takes seconds to load."""

    def __init__(self, run: TrackedRun) -> None:
        self._run = run

    def __getattr__(self, name: str) -> Any:
        client = self._run.client() or DummyLogger().experiment
        return getattr(client, name)


def _plain(value: Any) -> Any:
    """Return a float, or else text for the run to refuse. The run may be in a process that has no torch."""
    try:
        return float(value)
    except (TypeError, ValueError, RuntimeError, OverflowError):
        return type(value).__name__


def _flattened(values: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Yield nested values as text, under names joined by a slash."""
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}/")
        else:
            yield f"{prefix}{name}", str(value)
