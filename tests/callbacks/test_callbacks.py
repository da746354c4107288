import numpy as np
import pytest
import torch
from lightning.pytorch import LightningModule
from lightning.pytorch.callbacks import LambdaCallback

from permsvar.callbacks.annealing import AnnealTemperature
from permsvar.callbacks.permutation import ExtractOrder
from permsvar.callbacks.stopping import StopAtBest
from permsvar.core.errors import InputError
from permsvar.core.runtime import Runtime
from permsvar.models.paper.module import SVARModule
from permsvar.training.trainer import train


class Counter(LightningModule):
    """Its one parameter counts the steps, and its loss is the batch."""

    def __init__(self):
        super().__init__()
        self.count = torch.nn.Parameter(torch.zeros(()))

    def training_step(self, loss):
        return loss - self.count + self.count.detach()

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), lr=1.0)


def count_through(module, losses, stopping):
    train(module, torch.tensor(losses), Runtime(), stage="test", max_steps=len(losses), callbacks=[stopping])
    return module.trainer.global_step, module.count.item()


def test_stops_after_the_patience_and_restores_the_best_step():
    assert count_through(Counter(), [5.0, 3.0, 4.0, 2.0, 2.0, 6.0, 3.0, 0.0, 0.0], StopAtBest(3)) == (7, 4)


def test_restores_the_best_step_at_the_step_limit_too():
    assert count_through(Counter(), [5.0, 3.0, 4.0], StopAtBest(9)) == (3, 2)


@pytest.mark.parametrize(("ideal", "expected"), [(0, (4, 0)), (4, (8, 4))])
def test_a_measure_is_taken_at_the_start_and_then_now_and_then(ideal, expected):
    module = Counter()
    stopping = StopAtBest(4, lambda: (module.count.detach() - ideal).abs(), every=2)
    assert count_through(module, [1.0] * 20, stopping) == expected


def test_a_diverged_loss_is_an_error():
    with pytest.raises(InputError, match="lower the learning rate"):
        count_through(Counter(), [1.0, float("nan")], StopAtBest(3))


def test_divergence_is_an_error_without_stopping_too():
    module, batch = SVARModule(2, 1), torch.full((3, 2, 2), float("inf"))
    with pytest.raises(InputError, match="lower the learning rate"):
        train(module, lambda step: batch, Runtime(), stage="test", max_steps=2, callbacks=[ExtractOrder()])


def test_temperature_falls_linearly_and_the_order_is_that_of_the_restored_state():
    module, seen = SVARModule(6, 1, {"learning_rate": 1.0}), []
    start = module.order.nearest()
    watch = LambdaCallback(
        on_train_batch_end=lambda *_: seen.append((module.order.temperature, module.order.nearest()))
    )
    callbacks = [ExtractOrder(), AnnealTemperature(5.0, 0.1), StopAtBest(99, lambda: torch.ones(())), watch]
    train(module, lambda step: {"gram": np.eye(12)}, Runtime(), stage="test", max_steps=8, callbacks=callbacks)
    np.testing.assert_allclose([temperature for temperature, _ in seen], np.linspace(5.0, 0.1, 8))
    assert list(seen[-1][1]) != list(start)
    assert list(module.order.hard) == list(start)
