"""What a fit may use of its surroundings: someone who watches, other processes, a place to resume from."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np

from permsvar.core.trainer_options import TrainerOptions

T = TypeVar("T")
#: The files that training keeps in a `checkpoint_dir`, one for each stage that resumes. Any other file is the user's.
CHECKPOINT_FILES = ("train.ckpt", "retrain.ckpt", "order.ckpt", "polish.ckpt")


class Observer:
    """Watches a fit. This one ignores everything.

    Nothing flows back from an observer, so one that holds the truth cannot leak it into the fit.
    """

    #: Whether `graph` does anything; a fit skips the work of interim graphs otherwise.
    wants_graphs = False

    @contextmanager
    def stage(self, name: str, total: int | None = None) -> Iterator[Callable[[int], object]]:
        """Enclose a named stage of `total` units. Call the yielded function with the units just done."""
        yield lambda done: None

    def log(self, metrics: Mapping[str, float], step: int = 0) -> None:
        """Take one point of each `stage/metric` curve."""

    def graph(self, stage: str, scores: np.ndarray, selected: np.ndarray, step: int = 0) -> None:
        """Take an interim summary graph, as two (effect, cause) matrices."""

    def step_limit(self, stage: str, steps: int) -> None:
        """Take the most steps that a stage's Trainer may make."""


class TrackedRun(Protocol):
    """A run in MLflow, as a Trainer's logger needs it. No method raises for the store's sake."""

    @property
    def run_id(self) -> str | None: ...

    def client(self) -> Any:
        """Return the store's `MlflowClient`, or None if the run is not open."""

    def log(self, metrics: Mapping[str, float | None], step: int | None = None) -> None: ...

    def log_params(self, params: Mapping[str, Any]) -> None: ...


@dataclass
class Evaluation:
    """Asks for `test` after the training that ends in the graph, and takes what comes of it."""

    #: Where to save the trained module, if anywhere.
    checkpoint: Path | None = None
    #: The last `val/*` and the `test/*` metrics.
    metrics: dict[str, float] = field(default_factory=dict)


class ProcessGroup:
    """The processes that share a fit. This one is a single process.

    Every member must make the same calls to `sum` and `gather`, in the same order.
    """

    rank = 0
    size = 1

    def sum(self, array: np.ndarray) -> np.ndarray:
        """Return the sum of every member's float64 array. The argument may be overwritten."""
        return array

    def gather(self, item: T) -> list[T]:
        """Return every member's item, by rank."""
        return [item]

    def share(self, count: int) -> range:
        """Return this member's consecutive part of `range(count)`."""
        return range(count * self.rank // self.size, count * (self.rank + 1) // self.size)


class Device:
    """Where the large products behind the moments are computed. This one is the host."""

    def products(self, left: np.ndarray, right: np.ndarray, starts: Sequence[int]) -> np.ndarray:
        """Return leftᵀ · right[start : start + len(left)] for each start, in the arrays' own precision."""
        return np.array([left.T @ right[start : start + len(left)] for start in starts])


@dataclass(frozen=True)
class Runtime:
    """How a fit runs, as opposed to what it computes. The default is quiet and writes nothing."""

    observer: Observer = field(default_factory=Observer)
    process_group: ProcessGroup = field(default_factory=ProcessGroup)
    trainer: TrainerOptions = field(default_factory=TrainerOptions)
    #: Checkpoints go here, and training resumes from one that is here already.
    checkpoint_dir: Path | None = None
    #: Kept between fits, as by a sweep, so that equal series share their moments.
    cache: dict[Any, Any] | None = None
    #: Every Trainer logs to this. Ranks must agree on whether there is one, and on whether there is an `evaluation`.
    tracked_run: TrackedRun | None = None
    evaluation: Evaluation | None = None
    device: Device = field(default_factory=Device)

    def cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Return `compute()`, or what it returned for `key` before if there is a cache."""
        if self.cache is None:
            return compute()
        if key not in self.cache:
            self.cache[key] = compute()
        return self.cache[key]
