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


class Report(Callback):
    """Tells `observer` of `<stage>/loss` and of a CausalModule's other curves, and `advance` of the steps done."""

    def __init__(self, observer: Observer, stage: str, advance: Callable[[int], object]):
        self.observer, self.stage, self.advance = observer, stage, advance
        self.reported = 0

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        self.last_step = trainer.max_steps - 1
        self.log_every = min(max(trainer.max_steps // GRAPHS, 1), LOG_EVERY)
        large = sum(weights.numel() for weights in module.parameters()) > LARGE
        steps = max(trainer.max_steps // GRAPHS, LARGE_STEPS * large)
        self.graph_every = self.log_every * max(steps // self.log_every, 1)

    def on_train_batch_end(self, trainer: Trainer, module: LightningModule, outputs: Any, *_: Any) -> None:
        step = trainer.global_step - 1
        if step % self.log_every and step != self.last_step and not trainer.should_stop:
            return
        self.advance(step + 1 - self.reported)
        self.reported = step + 1
        if isinstance(module, CausalModule):
            self._log(module.curves(), step)
            self._forward(trainer, {f"train/{name}" for name in module.curves()} | {"val/loss"}, step)
            if step % self.graph_every == 0:
                self._graph(module, step)
        elif "loss" in outputs:
            self._log({"loss": float(outputs["loss"])}, step)

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        if not trainer.sanity_checking and "val/loss" in trainer.callback_metrics:
            self.observer.log({"val/loss": float(trainer.callback_metrics["val/loss"])}, trainer.global_step - 1)

    def _forward(self, trainer: Trainer, known: set[str], step: int) -> None:
        """Pass on what a user's module or callback logs."""
        if theirs := {name: float(value) for name, value in trainer.callback_metrics.items() if name not in known}:
            self.observer.log(theirs, step)

    def on_fit_end(self, trainer: Trainer, module: LightningModule) -> None:
        if isinstance(module, CausalModule):
            self._graph(module, trainer.global_step)

    def _log(self, curves: dict[str, float], step: int) -> None:
        self.observer.log({f"{self.stage}/{name}": value for name, value in curves.items()}, step)

    def _graph(self, module: CausalModule, step: int) -> None:
        if self.observer.wants_graphs and (graph := module.summary_graph()):
            self.observer.graph(self.stage, *graph, step)
