"""Hard-permutation extraction."""

from typing import Any

from lightning.pytorch import Callback, Trainer


class ExtractOrder(Callback):
    """Turns the logits of `module.order` into a hard order when fitting ends, so that B0 is acyclic from then on.

    Parameters
    ----------
    rule : {"assignment", "argmax"}, optional
        As `model.hard_order`. By default the module's own rule applies.

    Examples
    --------
    >>> from lightning.pytorch import Trainer
    >>> from permsvar.datamodules import SyntheticDataModule
    >>> from permsvar.models import SVARModule
    >>> data = SyntheticDataModule(n_vars=3, n_rows=300, max_lag=1)
    >>> quiet = dict(logger=False, enable_checkpointing=False, enable_progress_bar=False, enable_model_summary=False)
    >>> module = SVARModule()
    >>> Trainer(max_steps=3, callbacks=[ExtractOrder("argmax")], **quiet).fit(module, datamodule=data)
    >>> sorted(module.order.hard.tolist())
    [0, 1, 2]
    """

    def __init__(self, rule: str | None = None):
        self.rule = rule

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        module.order.hard = None

    def on_fit_end(self, trainer: Trainer, module: Any) -> None:
        # Later than on_train_end, so it sees the state that StopAtBest restores, whichever callback comes first.
        module.order.hard = module.nearest_order() if self.rule is None else module.order.nearest(self.rule)
