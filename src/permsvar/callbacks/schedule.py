"""How long a Trainer means to train, whichever of its arguments says so."""

import math

from lightning.pytorch import Trainer


def planned_steps(trainer: Trainer, unlimited: int) -> int:
    """Return the steps that schedules span: the Trainer's, or `unlimited` if only time or a callback will stop it."""
    steps = trainer.estimated_stepping_batches
    return int(steps) if 0 < steps < math.inf else unlimited


def is_ending(trainer: Trainer) -> bool:
    """Say whether the step just taken was the last."""
    return (
        trainer.should_stop or trainer.state.finished or 0 < trainer.estimated_stepping_batches <= trainer.global_step
    )
