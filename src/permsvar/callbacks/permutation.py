"""Hard-permutation extraction."""

from typing import Any

from lightning.pytorch import Callback, Trainer


class ExtractOrder(Callback):
    """Turns the logits of `module.order` into a hard order when fitting ends, so that B0 is acyclic from then on."""

    def __init__(self, rule: str | None = None):
        """`rule` is a value of `model.hard_order`. Without one, the module's own applies."""
        self.rule = rule

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        module.order.hard = None

    def on_fit_end(self, trainer: Trainer, module: Any) -> None:
        # Later than on_train_end, so it sees the state that StopAtBest restores, whichever callback comes first.
        module.order.hard = module.nearest_order() if self.rule is None else module.order.nearest(self.rule)
