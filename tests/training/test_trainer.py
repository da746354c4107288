import os
import random
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest
import torch

from permsvar.core.errors import InputError
from permsvar.core.runtime import Observer, Runtime
from permsvar.core.trainer_options import TrainerOptions
from permsvar.datamodules.feeding import ProblemDataModule
from permsvar.graph.estimate import Estimate
from permsvar.methods.nonlinear import fit_nonlinear
from permsvar.methods.paper import fit_paper
from permsvar.methods.settings import ModelOptions
from permsvar.models import SmoothSVARModule
from permsvar.problem import Problem
from permsvar.problem.constraints import Constraints
from permsvar.series.series import Series
from permsvar.training import preemption as checkpointing
from permsvar.training.trainer import train


class Tied(SmoothSVARModule):
    """Its restarts share a parameter, so ranks must exchange their gradients."""

    def __init__(self, options, seed):
        super().__init__(options, seed)
        self.gain = torch.nn.Parameter(torch.zeros(()))

    def penalty(self, sizes):
        return super().penalty(sizes) * self.gain.exp() - 0.01 * self.gain


def learn_smoothly(problem, options, kind=SmoothSVARModule):
    """Return what training itself leaves. The graph hides that, as it depends on the order alone."""
    module, data = kind(options, problem.seed), ProblemDataModule.feeding(problem)
    notes = train(module, data, problem.runtime, stage="train", max_steps=1, key="smooth")
    return Estimate(None, module.order.logits.detach(), module.model.weights(), module.order.hard, notes=notes)


CASES = {
    "smooth": (learn_smoothly, ModelOptions(restarts=3)),
    "smooth-tied": (partial(learn_smoothly, kind=Tied), ModelOptions(restarts=3)),
    "moments": (fit_paper, ModelOptions(patience=25, learning_rate=0.2)),
    "rows": (fit_paper, ModelOptions(loss="student_t")),
    "networks": (fit_nonlinear, ModelOptions(network_learning_rate=0.05)),
}


def fit(case="moments", seed=0, trainer=None, **runtime):
    """Return everything that a short fit learned as one vector, and its notes."""
    values = np.random.default_rng(0).standard_normal((2100, 3))
    values[1:, 2] += 3 * np.abs(values[:-1, 0] - values[1:, 1])
    if case.startswith("smooth"):
        values[:, 1] += values[:, 0] + values[:, 2]
    runtime = Runtime(trainer=TrainerOptions(**{"max_steps": 80} | (trainer or {})), **runtime)
    method, options = CASES[case]
    estimate = method(Problem(Series(values, ("a", "b", "c")), 1, Constraints.free(3, 1), seed, runtime), options)
    arrays = [estimate.scores, estimate.weights, estimate.order, *(estimate.mechanism or {}).values()]
    return np.concatenate([np.ravel(array) for array in arrays]), estimate.notes


class Spy(Observer):
    wants_graphs = True

    def __init__(self, action=None, at=None):
        self.action, self.at = action, at
        self.steps, self.names, self.graphs, self.done = [], set(), [], 0

    @contextmanager
    def stage(self, name, total=None):
        yield lambda done: setattr(self, "done", self.done + done * (name == "train"))

    def log(self, metrics, step=0):
        if "train/loss" in metrics:
            self.steps.append(step)
            self.names |= set(metrics)
            if step == self.at:
                self.action()

    def graph(self, stage, scores, selected, step=0):
        self.graphs.append(scores)


def crash():
    raise MemoryError


@pytest.mark.parametrize("case", CASES)
def test_a_seed_repeats_a_run_that_is_quiet_and_leaves_no_trace(case, tmp_path, monkeypatch, capfd, recwarn):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PL_GLOBAL_SEED", "7")  # as after seed_everything, when a Trainer reseeds every generator

    def state():
        numpy_state = np.random.get_state()[1].tolist()  # noqa: NPY002
        return torch.get_rng_state().tolist(), numpy_state, random.getstate(), signal.getsignal(signal.SIGTERM)

    before = state()
    first, again, other = (fit(case, seed)[0] for seed in (0, 0, 1))
    assert state() == before
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert (*capfd.readouterr(), list(tmp_path.iterdir()), recwarn.list) == ("", "", [], [])


def test_observer_gets_curves_graphs_and_progress():
    learned, _ = fit(observer=(spy := Spy()))
    assert spy.names == {"train/loss", "train/error", "train/penalty", "train/temperature"}
    assert spy.done == spy.steps[-1] + 1
    assert len(spy.graphs) > 5
    np.testing.assert_array_equal(spy.graphs[-1], learned[:9].reshape(3, 3) * (1 - np.eye(3)))


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("fault", ["sigterm", "crash"])
def test_resuming_gives_the_unbroken_result(case, fault, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpointing, "SAVE_EVERY", 10)
    action = crash if fault == "crash" else lambda: signal.raise_signal(signal.SIGTERM)
    with pytest.raises(MemoryError if fault == "crash" else SystemExit) as stop:
        fit(case, observer=Spy(action, at=24), checkpoint_dir=tmp_path)
    assert fault == "crash" or stop.value.code == 143
    resumed, notes = fit(case, observer=(spy := Spy()), checkpoint_dir=tmp_path)
    assert (spy.steps[0], notes) == (20 if fault == "crash" else 28, ())
    np.testing.assert_array_equal(resumed, fit(case)[0])
    assert not np.array_equal(resumed, fit(case, trainer={"max_steps": 1})[0])


def test_resuming_keeps_the_stopping_state(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpointing, "SAVE_EVERY", 1)  # the last checkpoint is then a step before the stop
    unbroken, _ = fit(observer=(first := Spy()), checkpoint_dir=tmp_path)
    resumed, _ = fit(observer=(second := Spy()), checkpoint_dir=tmp_path)
    assert second.steps == first.steps[-1:] < [79]
    np.testing.assert_array_equal(resumed, unbroken)


def test_sigterm_in_the_last_step_is_still_a_failure():
    with pytest.raises(SystemExit, match="143"):
        fit("rows", observer=Spy(lambda: signal.raise_signal(signal.SIGTERM), at=79))


def test_ctrl_c_stays_a_keyboard_interrupt():
    def interrupt():
        raise KeyboardInterrupt

    handler = signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        fit(observer=Spy(interrupt, at=4))
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.mark.parametrize("damage", ["cut", "flipped", "empty", "foreign", "other seed"])
def test_an_unusable_checkpoint_is_rebuilt_with_a_note(damage, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpointing, "SAVE_EVERY", 10)
    fit(seed=int(damage == "other seed"), checkpoint_dir=tmp_path)
    path = tmp_path / "train.ckpt"
    data = path.read_bytes()
    flipped = data.replace(torch.load(path)["state_dict"]["model.instant"].numpy().tobytes(), bytes(36))
    path.write_bytes({"cut": data[:-99], "flipped": flipped, "empty": b""}.get(damage, data))
    if damage == "foreign":
        torch.save({"weights": 1}, path)
    learned, (note,) = fit(checkpoint_dir=tmp_path)
    assert ("other data or settings" if damage == "other seed" else "corrupt") in note
    np.testing.assert_array_equal(learned, fit()[0])


def test_a_newer_checkpoint_is_refused_and_an_unwritable_one_explained(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpointing, "SAVE_EVERY", 1)
    torch.save({"permsvar": {"format": 99}}, tmp_path / "train.ckpt")
    with pytest.raises(InputError, match="upgrade permsvar"):
        fit(checkpoint_dir=tmp_path)
    with pytest.raises(InputError, match="cannot write the checkpoint"):
        fit(checkpoint_dir=tmp_path / "train.ckpt" / "below a file")


@pytest.mark.parametrize("case", CASES)
def test_mixed_precision_changes_nothing_and_float64_little(case):
    expected = fit(case)[0]
    assert not np.array_equal(expected, fit(case, trainer={"max_steps": 1})[0])
    np.testing.assert_array_equal(fit(case, trainer={"precision": "bf16-mixed"})[0], expected)
    np.testing.assert_allclose(fit(case, trainer={"precision": "64-true"})[0], expected, atol=0.02)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"accelerator": "tpu"}, "no such device: set it to cpu"),
        ({"accelerator": "abacus"}, "must be one of"),
        ({"precision": "bf16-true"}, "must be one of"),
        ({"strategy": "fsdp"}, "must be one of"),
        ({"devices": "many"}, "do not work"),
        ({"devices": 2}, "ask for 2 devices"),
        ({"num_nodes": 2}, "ask for 2 devices"),
    ],
)
def test_bad_trainer_settings_get_one_line(keys, message):
    with pytest.raises(InputError, match=message) as error:
        fit(trainer=keys)
    assert "\n" not in str(error.value)


def test_fits_in_a_thread_and_inside_a_slurm_job(monkeypatch):
    for name, value in {"SLURM_NTASKS": "4", "SLURM_JOB_NAME": "sweep", "SLURM_PROCID": "3"}.items():
        monkeypatch.setenv(name, value)
    with ThreadPoolExecutor(1) as pool:
        np.testing.assert_array_equal(pool.submit(fit).result()[0], fit()[0])


def test_two_ranks_learn_what_one_does_and_stop_together(tmp_path):
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    subprocess.run([sys.executable, __file__], cwd=tmp_path, env=environment, check=True, timeout=300)
    for case in CASES:
        first, second = (np.load(tmp_path / f"{case}{rank}.npy") for rank in (0, 1))
        np.testing.assert_array_equal(first, second)
        np.testing.assert_allclose(first, fit(case)[0], atol=1e-3)


def two_ranks():
    """Only rank 1 gets the signal, and both must stop and then resume."""
    from pathlib import Path

    from permsvar.training.process_group import launch

    with launch(TrainerOptions(devices=2)) as process_group:
        for case in CASES:
            shared = {"trainer": {"devices": 2}, "process_group": process_group, "checkpoint_dir": Path(case)}
            spy = Spy(lambda: signal.raise_signal(signal.SIGTERM), at=24 if process_group.rank else None)
            with pytest.raises(SystemExit, match="143"):
                fit(case, observer=spy, **shared)
            np.save(f"{case}{process_group.rank}.npy", fit(case, observer=(spy := Spy()), **shared)[0])
            assert spy.steps[0] == 28


if __name__ == "__main__":
    two_ranks()
