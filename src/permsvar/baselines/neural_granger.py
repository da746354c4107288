"""Neural Granger causality (Tank, Covert, Foti, Shojaie and Fox 2021): cMLP, cRNN and cLSTM.

Each variable has its own network, and a group lasso zeroes the input weights of its non-causes. Axis 0 of every
parameter is the effect, so all networks run as one batch.
"""

from typing import Any

import numpy as np
import torch
from lightning import LightningModule
from torch import Tensor, nn

from permsvar.baselines.common import TOO_LARGE, at_lags, standardised_runs, standardised_windows
from permsvar.baselines.neural_training import Initialiser, fit_module
from permsvar.baselines.proximal import ProximalDescent
from permsvar.core.limits import require_memory
from permsvar.graph.estimate import Estimate
from permsvar.problem import Problem
from permsvar.series.windows import lagged_view

#: The paper's settings for these baselines.
HIDDEN = 10
PENALTY = 0.1
RIDGE = 0.01
#: Its 1,000 steps start from a fixed size. Ours take theirs from the curvature, and need fewer.
STEPS = 300


def _shrink(group: Tensor, amount: Tensor) -> None:
    """Soft-threshold in place. `group` is (effect, hidden, lags, cause), and each (effect, cause) is one group."""
    norm = group.square().sum((1, 2), keepdim=True).sqrt()
    group *= (1 - amount.view(-1, 1, 1, 1) / norm.clamp_min(1e-30)).clamp_min(0)


class ComponentWise(LightningModule):
    """The input layer, the output layer and the training that the three architectures share."""

    def __init__(self, draw: Initialiser, d: int, width: int, lags: int, fan_in: int, penalty: float) -> None:
        super().__init__()
        self.penalty = penalty
        self.inputs = draw.uniform((d, width, lags, d), fan_in)
        self.input_bias = draw.uniform((d, width, 1), fan_in)
        self.outputs = draw.uniform((d, 1, HIDDEN), HIDDEN)
        self.output_bias = draw.uniform((d, 1, 1), HIDDEN)

    def errors(self, windows: Tensor) -> Tensor:
        """Return each network's mean squared error plus its ridge term."""
        raise NotImplementedError

    def encode(self, columns: Tensor) -> Tensor:
        """Map (n, inputs) to (effect, width, n), as one matrix product."""
        flat = torch.addmm(self.input_bias.flatten(0, 1), self.inputs.flatten(2).flatten(0, 1), columns.T)
        return flat.view(*self.inputs.shape[:2], -1)

    def decode(self, hidden: Tensor, present: Tensor) -> Tensor:
        misfit = torch.baddbmm(self.output_bias, self.outputs, hidden)[:, 0] - present.T
        return misfit.square().mean(1) + RIDGE * self.outputs.square().sum((1, 2))

    def groups(self) -> list[Tensor]:
        """Return the nested groups, innermost first: a lag can be in use only if all shorter ones are."""
        return [self.inputs[:, :, lag:] for lag in reversed(range(self.inputs.shape[2]))]

    def sparsity(self) -> Tensor:
        return self.penalty * torch.stack([g.square().sum((1, 2)).sqrt() for g in self.groups()]).sum((0, 2))

    def shrink(self, step: Tensor) -> None:
        for group in self.groups():
            _shrink(group, self.penalty * step)

    def configure_optimizers(self) -> ProximalDescent:
        self.descent = ProximalDescent(list(self.parameters()), self.shrink)
        return self.descent

    def training_step(self, windows: Tensor, *_: Any) -> Tensor:
        errors = self.errors(windows)
        with torch.no_grad():
            self.descent.objective = errors + self.sparsity()
        return errors.sum()

    def on_train_batch_end(self, *_: Any) -> None:
        if self.descent.converged:
            self.trainer.should_stop = True

    def on_train_end(self) -> None:
        self.descent.settle()

    def strength(self) -> np.ndarray:
        """Return the norms of the input weights, shape (lags, effect, cause)."""
        return self.inputs.detach().cpu().double().square().sum(1).sqrt().transpose(0, 1).numpy()


class CMLP(ComponentWise):
    def __init__(self, draw: Initialiser, d: int, max_lag: int, penalty: float) -> None:
        super().__init__(draw, d, HIDDEN, max_lag, d * max_lag, penalty)

    def errors(self, windows: Tensor) -> Tensor:
        return self.decode(self.encode(windows[:, 1:].flatten(1)).relu(), windows[:, 0])


class Recurrent(ComponentWise):
    """Reads a window from its oldest row on, and predicts the next row after each."""

    def __init__(self, draw: Initialiser, d: int, lstm: bool, penalty: float) -> None:
        width = 4 * HIDDEN if lstm else HIDDEN
        super().__init__(draw, d, width, 1, HIDDEN, penalty)
        self.lstm = lstm
        self.recurrent: nn.Parameter = draw.uniform((d, width, HIDDEN), HIDDEN)

    def errors(self, windows: Tensor) -> Tensor:
        hidden, memory, errors = None, None, []
        for lag in range(windows.shape[1] - 1, 0, -1):
            drive = self.encode(windows[:, lag])
            if hidden is not None:
                drive = torch.baddbmm(drive, self.recurrent, hidden)
            if self.lstm:
                keep, admit, show, new = drive.chunk(4, dim=1)
                added = admit.sigmoid() * new.tanh()
                memory = added if memory is None else keep.sigmoid() * memory + added
                hidden = show.sigmoid() * memory.tanh()
            else:
                hidden = drive.relu()
            errors.append(self.decode(hidden, windows[:, lag - 1]))
        return torch.stack(errors).mean(0) + RIDGE * self.recurrent.square().sum((1, 2))


def fit_cmlp(problem: Problem, penalty: float = PENALTY) -> Estimate:
    windows, d = standardised_windows(problem), problem.series.n_vars
    require_memory(4 * 4 * len(windows) * d * HIDDEN, *TOO_LARGE)
    module = CMLP(Initialiser(problem.seed), d, problem.max_lag, penalty)
    fit_module(module, windows, problem, "cmlp", STEPS)
    strength = np.concatenate([np.zeros((1, d, d)), module.strength()])
    return Estimate(strength > 0, np.linalg.norm(strength, axis=0))


def _fit_recurrent(name: str, problem: Problem, penalty: float) -> Estimate:
    d, max_lag = problem.series.n_vars, problem.max_lag
    module = Recurrent(Initialiser(problem.seed), d, name == "clstm", penalty)
    require_memory(4 * 6 * problem.series.n_rows * d * module.inputs.shape[1], *TOO_LARGE)
    # Every step of a window is a target, so windows that share one row cover the series once.
    windows = np.concatenate([lagged_view(rows, max_lag)[::max_lag] for rows in standardised_runs(problem)])
    fit_module(module, windows, problem, name, STEPS)
    (strength,) = module.strength()
    note = f"{name} does not tell lags apart, so each pair is listed at every lag from 1."
    return Estimate(at_lags(strength > 0, max_lag, slice(1, None)), strength, notes=(note,))


def fit_crnn(problem: Problem, penalty: float = PENALTY) -> Estimate:
    return _fit_recurrent("crnn", problem, penalty)


def fit_clstm(problem: Problem, penalty: float = PENALTY) -> Estimate:
    return _fit_recurrent("clstm", problem, penalty)
