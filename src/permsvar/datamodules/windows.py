"""Minibatches of standardised windows."""

import numpy as np
import torch
from torch import Tensor

from permsvar.problem import Problem
from permsvar.series.moments import column_statistics
from permsvar.series.windows import window_starts


class WindowBatches:
    """Gives a step its batch, shape (n, max_lag + 1, d), as a function of the seed and the step alone.

    So a resumed run sees the batches that an unbroken one would. Each rank takes its own part of the same batch.
    """

    def __init__(self, problem: Problem, batch_size: int, starts: np.ndarray | None = None, standardize: bool = True):
        """Draw from the windows that begin at the rows `starts`: by default, all."""
        series = problem.filled
        self.center, scale = column_statistics(series)
        self.scale = scale if standardize else np.ones_like(scale)
        self.values = np.empty((series.n_rows, series.n_vars), np.float32)
        for first, rows in series.chunks():
            self.values[first : first + len(rows)] = (rows - self.center) / self.scale
        self.starts = window_starts(problem.runs, problem.max_lag) if starts is None else starts
        self.offsets = np.arange(problem.max_lag, -1, -1)
        self.batch_size, self.seed, self.team = batch_size, problem.seed, problem.runtime.team

    def windows(self, starts: np.ndarray) -> Tensor:
        """Return the windows that begin at the given rows."""
        return torch.from_numpy(self.values.take(starts[:, None] + self.offsets, axis=0))

    def __call__(self, step: int) -> Tensor:
        starts = self.starts
        if len(starts) > self.batch_size:
            starts = np.random.default_rng([self.seed, step]).choice(starts, self.batch_size, replace=False)
        # DDP averages the ranks' gradients, which gives the batch's own only if the parts are equal.
        if len(starts) % self.team.size == 0:
            starts = starts[self.team.rank :: self.team.size]
        return self.windows(starts)
