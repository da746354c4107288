import runpy
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning.pytorch import Trainer
from lightning.pytorch.loggers import CSVLogger
from scipy import stats
from torch.utils._python_dispatch import TorchDispatchMode

from permsvar.core.errors import InputError
from permsvar.core.runtime import Runtime
from permsvar.core.trainer_options import TrainerOptions
from permsvar.datamodules import make_datamodule
from permsvar.datasets.options import SourceOptions
from permsvar.methods.paper import fit_paper
from permsvar.models.options import PaperOptions
from permsvar.models.paper.losses import MomentFactor, SquaredError, StudentT
from permsvar.models.paper.module import SVARModule
from permsvar.models.paper.penalties import L1, GroupOverLags, GrowingWithLag
from permsvar.problem import Problem
from permsvar.series.windows import lagged_view
from permsvar.simulation.svar import simulate_svar

plain = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "plain.py"))


def windows_and_gram(values, max_lag):
    windows = lagged_view((values - values.mean(axis=0)) / values.std(axis=0), max_lag).copy()
    flat = windows.reshape(len(windows), -1)
    return torch.tensor(windows), flat.T @ flat / len(flat)


@pytest.mark.parametrize("temperature", [5.0, 0.1, 0.01])
@pytest.mark.parametrize("form", ["factor", "gram", "windows"])
@pytest.mark.parametrize(("rows", "d", "max_lag"), [(200, 6, 2), (40, 30, 8)])  # the second is singular
def test_loss_and_gradients_match_the_row_by_row_equations(rows, d, max_lag, form, temperature):
    windows, gram = windows_and_gram(simulate_svar(d, rows, 2, 0.1).series.read(), max_lag)
    module = SVARModule(d, max_lag, {"temperature_start": temperature}, seed=3).double()
    noise = torch.Generator().set_state(module.order.generator.get_state())
    gumbel = -(-torch.rand(d, d, generator=noise).double().log()).log()
    parameters = [module.order.logits, module.model.instant, module.model.lagged]
    expected = plain["plain_loss"](*parameters, windows[:, 0], windows[:, 1:].flatten(1), gumbel, temperature)
    batch = {"factor": MomentFactor.of(gram, torch.float64), "gram": {"gram": gram}, "windows": [windows]}[form]
    loss = module.training_step(batch)
    torch.testing.assert_close(loss, expected, rtol=1e-9, atol=0)
    torch.testing.assert_close(torch.autograd.grad(loss, parameters), torch.autograd.grad(expected, parameters))


def test_a_whole_fit_matches_the_plain_one():
    series = simulate_svar(5, 300, 2, 0.1).series
    problem = Problem.of(series, 2, seed=4)
    problem = Problem(series, 2, problem.constraints, 4, Runtime(trainer=TrainerOptions(max_steps=150)))
    expected, steps = plain["plain_fit"](series.read(), 2, seed=4, steps=150, patience=10)
    scores = fit_paper(problem, PaperOptions(patience=10)).scores
    assert steps < 150
    np.testing.assert_allclose(scores * (1 - np.eye(5)), expected, atol=1e-3)


def test_float32_keeps_a_loss_that_is_a_ten_millionth_of_the_variance():
    smooth = np.random.default_rng(0).standard_normal((4000, 3)).cumsum(axis=0).cumsum(axis=0)
    windows, gram = windows_and_gram(smooth, 2)
    second_difference = torch.cat([torch.eye(3), -2 * torch.eye(3), torch.eye(3)], dim=1)
    exact = (windows.flatten(1) @ second_difference.double().T).square().sum(dim=1).mean().item()
    assert exact < 1e-7
    assert SquaredError(1.0)(second_difference, MomentFactor.of(gram)).item() == pytest.approx(exact, rel=1e-2)


def test_a_step_on_another_device_makes_no_float64_tensor():
    seen = set()

    class Watch(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            result = function(*args, **(kwargs or {}))
            if isinstance(result, torch.Tensor) and result.is_meta:
                seen.add(result.dtype)
            return result

    module = SVARModule(4, 1, {"sinkhorn_iterations": 2}).to("meta")
    with Watch():
        module.training_step({"gram": np.eye(8)}).backward()
    assert module.order.logits.grad.is_meta
    assert seen == {torch.float32}


def test_text_column_sums_the_error_and_penalises_the_masked_matrix():
    batch = {"gram": np.eye(8)}
    program, text = (SVARModule(4, 1, keys).eval() for keys in ({}, {"squared_error": "sum", "l1_on": "masked"}))
    for module in (program, text):
        module.training_step(batch)
    torch.testing.assert_close(text.parts["error"], 4 * program.parts["error"])
    masked = text.model()[0].abs().sum()
    torch.testing.assert_close(text.parts["penalty"], 0.001 * (masked + text.model.lagged.abs().sum()))


def test_penalties_by_hand():
    instant = torch.tensor([[0.0, 3.0], [0.0, 0.0]], requires_grad=True)
    lagged = torch.tensor([[0.0, 0.0, 0.0, -2.0], [1.0, 0.0, 0.0, 0.0]])  # pair (0, 1) at lag 2, pair (1, 0) at lag 1
    assert L1(1.0, 2.0)(instant, lagged).item() == 3 + 2 * 3
    assert GrowingWithLag(1.0, 2.0, 2.0)(instant, lagged).item() == 3 + 2 * (1 + 4 * 2)
    group = GroupOverLags(1.0, 2.0)(instant, lagged)
    assert group.item() == pytest.approx(3**0.5 * (5 + 2))
    assert torch.autograd.grad(group, instant)[0].isfinite().all()


def test_student_t_is_scipys_up_to_a_constant():
    windows, loss, differences = torch.linspace(-9, 9, 20).view(10, 1, 2), StudentT(1.0, 2, 3.0), []
    for size in (1.0, 4.0):
        expected = -2 * stats.t.logpdf(size * windows.numpy(), 3.0).sum() / 10
        differences.append(loss(size * torch.eye(2), windows).item() - expected)
    assert differences[0] == pytest.approx(differences[1], abs=1e-4)
    with pytest.raises(InputError, match="needs the rows"):
        loss(torch.eye(2), MomentFactor.of(np.eye(2)))


@pytest.mark.filterwarnings("ignore:.*does not have many workers")
def test_works_with_your_own_trainer_logger_and_datamodule(tmp_path):
    data = make_datamodule(SourceOptions(n_vars=4, n_rows=200), max_lag=2, seed=0)
    module, logger = SVARModule(n_vars=4, max_lag=2), CSVLogger(tmp_path)
    trainer = Trainer(
        accelerator="cpu",
        max_epochs=6,
        callbacks=module.default_callbacks(),
        logger=logger,
        log_every_n_steps=1,
        enable_checkpointing=False,
        enable_progress_bar=False,
    )
    trainer.fit(module, data)
    assert "train/temperature" in Path(logger.log_dir, "metrics.csv").read_text()
    assert module.order.temperature == pytest.approx(0.1)
    trainer.save_checkpoint(tmp_path / "own.ckpt")
    loaded = SVARModule.load_from_checkpoint(tmp_path / "own.ckpt", weights_only=True)
    np.testing.assert_array_equal(loaded.model.weights(), module.model.weights())
    np.testing.assert_array_equal(loaded.model()[0].detach(), module.model.weights()[0])
