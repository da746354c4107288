"""Progress, curves and interim graphs for an Observer."""

from collections.abc import Callable
from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer

from permsvar.core.runtime import Observer
from permsvar.models.base import CausalModule

LOG_EVERY = 25
#: A graph costs a linear assignment and the observer's scoring, so a run has about this many.
GRAPHS = 20
#: With more weights than LARGE, a graph costs several steps, and is drawn only once in LARGE_STEPS.
LARGE, LARGE_STEPS = 200_000, 50


def log_interval(max_steps: int) -> int:
    """Return the default of `log_every_n_steps`. Lightning's 50 would leave a short training with four points."""
    return min(max(max_steps // GRAPHS, 1), LOG_EVERY)


class Report(Callback):
    """Tells `observer` of `<stage>/loss` and of a CausalModule's other curves, and `advance` of the steps done.

    Unlike a logger, it sees the first step and the last, and modules that log nothing.
    """

    def __init__(self, observer: Observer, stage: str, advance: Callable[[int], object]):
        self.observer = observer
        self.stage = stage
        self.advance = advance
        self.reported = 0
        #: The names under which the module itself logs those curves.
        self.curve_names: set[str] = set()
        self.validated_step: int | None = None

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        self.last_step = trainer.max_steps - 1
        interval = trainer.log_every_n_steps  # type: ignore[attr-defined]
        self.log_every = max(interval, 0) or log_interval(trainer.max_steps)
        large = sum(weights.numel() for weights in module.parameters()) > LARGE
        steps = max(trainer.max_steps // GRAPHS, LARGE_STEPS * large)
        self.graph_every = self.log_every * max(steps // self.log_every, 1)

    def on_train_batch_end(self, trainer: Trainer, module: LightningModule, outputs: Any, *_: Any) -> None:
        if not self.curve_names and isinstance(module, CausalModule):
            self.curve_names.update(f"train/{name}" for name in module.curves())
        step = trainer.global_step - 1
        if step % self.log_every and step != self.last_step and not trainer.should_stop:
            return
        self.advance(step + 1 - self.reported)
        self.reported = step + 1
        if isinstance(module, CausalModule):
            self._log(module.curves(), step)
            if step % self.graph_every == 0:
                self._graph(module, step)
        elif "loss" in outputs:
            self._log({"loss": float(outputs["loss"])}, step)

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        if not trainer.sanity_checking:
            self.validated_step = trainer.global_step

    def on_fit_end(self, trainer: Trainer, module: LightningModule) -> None:
        if isinstance(module, CausalModule):
            self._graph(module, trainer.global_step)

    def _log(self, curves: dict[str, float], step: int) -> None:
        self.observer.log({f"{self.stage}/{name}": value for name, value in curves.items()}, step)

    def _graph(self, module: CausalModule, step: int) -> None:
        if self.observer.wants_graphs and (graph := module.summary_graph()):
            self.observer.graph(self.stage, *graph, step)
