"""The one builder of windows for training."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset

from permsvar.problem import Problem
from permsvar.series.moments import column_statistics
from permsvar.series.windows import window_starts


class Windows(Dataset):
    """Centred float32 windows that span no gap or break, each of shape (max_lag + 1, d) with the present first."""

    def __init__(self, problem: Problem, standardize: bool = True) -> None:
        self.series = problem.filled
        self.seed = problem.seed
        self.process_group = problem.runtime.process_group
        self.starts = window_starts(problem.runs, problem.max_lag)
        self.offsets = problem.max_lag - problem.lags
        self.center, scale = column_statistics(self.series)
        self.scale = scale if standardize else np.ones_like(scale)
        self.values: np.ndarray | None = None

    def load(self) -> np.ndarray:
        """Hold the scaled rows in memory, which a streamed file is otherwise spared, and return them."""
        if self.values is None:
            self.values = np.empty((self.series.n_rows, self.series.n_vars), np.float32)
            for first, rows in self.series.chunks():
                self.values[first : first + len(rows)] = (rows - self.center) / self.scale
        return self.values

    def at(self, starts: np.ndarray) -> Tensor:
        """Return the windows that begin at the given rows."""
        if self.values is not None or isinstance(self.series.values, np.ndarray):
            return torch.from_numpy(self.load().take(starts[:, None] + self.offsets, axis=0))
        # A file is read fastest forwards.
        rows = {
            start: self.series.read(start, start + self.offsets[0] + 1)[self.offsets]
            for start in sorted(starts.tolist())
        }
        windows = np.array([rows[start] for start in starts.tolist()])
        return torch.from_numpy(((windows - self.center) / self.scale).astype(np.float32))

    def draw(self, size: int, step: int, shard: bool = True) -> Tensor:
        """Return a batch that depends on the seed and the step alone, so that a resumed run sees the same ones.

        With `shard`, each rank takes its own part of it.
        """
        starts = self.starts
        if len(starts) > size:
            starts = np.random.default_rng([self.seed, step]).choice(starts, size, replace=False)
        # DDP averages the ranks' gradients, which gives the batch's own only if the parts are equal.
        if shard and len(starts) % self.process_group.size == 0:
            starts = starts[self.process_group.rank :: self.process_group.size]
        self.load()
        return self.at(starts)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: int) -> Tensor:
        return self.__getitems__([index])[0]

    def __getitems__(self, indices: Sequence[int]) -> Tensor:
        return self.at(self.starts[list(indices)])
