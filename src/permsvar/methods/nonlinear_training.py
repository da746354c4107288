"""The rounds of gradient training in `method: nonlinear`."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import torch
from lightning.pytorch import Callback

from permsvar.callbacks.stopping import StopAtBest
from permsvar.datamodules.windows import Windows
from permsvar.methods.settings import ModelOptions
from permsvar.models.nonlinear.module import NetworksModule
from permsvar.models.nonlinear.networks import Networks
from permsvar.models.order import SoftOrder
from permsvar.problem import Problem
from permsvar.series.fingerprint import fingerprint
from permsvar.stats.parents import flatten
from permsvar.training.trainer import train

STEPS = 400
MAX_PATIENCE = 100
#: The last quarter of the windows is held out, and measured by at most this many.
MAX_HELD_OUT = 2048
#: An input is confirmed if its gain is this many standard errors, over this many blocks of the held-out windows.
STANDARD_ERRORS, BLOCKS = 4.0, 8

Arrays = Mapping[str, np.ndarray]


class NetworkTraining:
    """Trains on the first three quarters of a problem's windows, and judges on the last."""

    def __init__(self, problem: Problem, options: ModelOptions):
        self.problem = problem
        self.options = options
        self.batches = Windows(problem)
        self.values = self.batches.load()
        self.starts = self.batches.starts
        self.batches.starts, later = np.split(self.starts, [3 * len(self.starts) // 4])
        self.held_out = self.batches.at(later[:: math.ceil(len(later) / MAX_HELD_OUT)])
        self.notes: list[str] = []

    def improve(self, stage: str, start: Arrays, noise: np.ndarray, order: np.ndarray, epochs: int) -> NetworksModule:
        """Train on from `start` until `epochs` passes over the windows, or MAX_PATIENCE steps, bring no held-out gain.

        An input with a known sign keeps its monotone curve. A patchy or slower variable keeps its whole start, since
        the batches hold its filled rows.
        """
        fixed = SoftOrder(len(order), self.problem.seed).requires_grad_(False)
        fixed.hard = order
        signs = np.take_along_axis(flatten(self.problem.constraints.sign), start["inputs"], axis=1)
        module = self.module(start, np.maximum(noise, 1e-4), (start["inputs"] >= 0) & (signs == 0), fixed)
        module.trusted[[*self.problem.observed_mask, *self.problem.gaps.bridged]] = False
        patience = min(epochs * math.ceil(len(self.batches.starts) / self.options.batch_size), MAX_PATIENCE)
        patience = min(patience, self.problem.runtime.trainer.max_steps or STEPS)
        self.train(module, stage, STEPS, [StopAtBest(patience, module.held_out_loss, max(patience // 2, 1))])
        return module

    def module(self, start: Arrays, noise: np.ndarray, free: np.ndarray, order: SoftOrder) -> NetworksModule:
        model = Networks(start, noise, free, self.options.hidden_units, order)
        return NetworksModule(model, self.held_out, self.options.network_learning_rate)

    def train(self, module: NetworksModule, stage: str, steps: int, callbacks: Sequence[Callback]) -> None:
        problem = self.problem
        runtime = self.problem.runtime
        key = None
        if runtime.checkpoint_dir:
            data = (self.values, self.starts, module.model.start["inputs"], *vars(problem.constraints).values())
            key = fingerprint(*data, self.options, problem.seed)
        draw = partial(self.batches.draw, self.options.batch_size)
        self.notes += train(module, draw, runtime, stage=stage, max_steps=steps, callbacks=callbacks, key=key)


def confirmed_shares(module: NetworksModule, trial: np.ndarray) -> np.ndarray:
    """Return the share of held-out error that each masked (effect, slot) removes, or 0 where that may be chance.

    An input must beat both the network with that input at its mean and the start, which never had it.
    """
    errors = module.held_out_errors()
    shares = np.zeros(trial.shape)
    if errors.shape[1] < 2 * BLOCKS:
        return shares
    over_start = _clear_share(errors, module.start_errors)
    for slot in np.flatnonzero(trial[over_start > 0].any(axis=0)):
        gates = torch.ones_like(module.model.free[:, 0])
        gates[:, slot] = 0.0
        shares[:, slot] = np.minimum(over_start, _clear_share(errors, module.held_out_errors(gates)))
    return shares * trial


def _clear_share(errors: torch.Tensor, rival: torch.Tensor) -> np.ndarray:
    gains = np.array([block.mean(axis=1) for block in np.array_split((rival - errors).cpu().numpy(), BLOCKS, axis=1)])
    clear = gains.mean(axis=0) > STANDARD_ERRORS * gains.std(axis=0, ddof=1) / BLOCKS**0.5
    return clear * gains.mean(axis=0) / (rival.mean(dim=1).cpu().numpy() + 1e-12)
