"""What follows `fit` in a run: the last validation, the final checkpoint, and `test`."""

from lightning.pytorch import LightningDataModule, LightningModule, Trainer
from lightning.pytorch.utilities.model_helpers import is_overridden

from permsvar.core.runtime import Evaluation, Observer


def evaluate(
    trainer: Trainer,
    module: LightningModule,
    data: LightningDataModule,
    evaluation: Evaluation,
    observer: Observer,
    validated_step: int | None,
) -> None:
    """Fill in `evaluation` for a module that `trainer` has just fitted. Every rank must call this."""
    evaluation.metrics |= _logged(trainer, "val/")
    if evaluation.checkpoint:
        trainer.save_checkpoint(evaluation.checkpoint, weights_only=False)
    if trainer.enable_validation and validated_step != trainer.global_step:  # training ended within an epoch
        trainer.validate(module, datamodule=data, verbose=False)
        evaluation.metrics |= _logged(trainer, "val/")
    if is_overridden("test_step", module):
        with observer.stage("test"):
            trainer.test(module, datamodule=data, verbose=False)
        evaluation.metrics |= _logged(trainer, "test/")


def _logged(trainer: Trainer, prefix: str) -> dict[str, float]:
    return {name: float(value) for name, value in trainer.callback_metrics.items() if name.startswith(prefix)}
