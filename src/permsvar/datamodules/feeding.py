"""The DataModule that feeds a Trainer from a problem."""

from functools import partial
from typing import Any, Literal

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from torch.utils.data import DataLoader

from permsvar.core.errors import InputError
from permsvar.core.limits import MIN_WINDOWS
from permsvar.datamodules.batches import MomentBatch, Steps
from permsvar.datamodules.windows import Windows
from permsvar.preprocessing.options import NuisanceOptions
from permsvar.problem import Problem
from permsvar.series.moments import compute_moments
from permsvar.series.windows import split_runs

Batches = Literal["auto", "moments", "windows", "draws"]
Runs = list[tuple[int, int]]


class ProblemDataModule(LightningDataModule):
    """Gives a problem's moments or its windows, and can hold out the last share `validation` of them.

    `batches` is "moments", "windows" (each once an epoch), "draws" (windows drawn afresh at each step, which resumes
    exactly), or "auto" for what the module prefers.
    """

    def __init__(self, batches: Batches = "auto", batch_size: int = 256, validation: float = 0.0) -> None:
        super().__init__()
        if batches not in ("auto", "moments", "windows", "draws"):
            raise InputError(f"batches must be auto, moments, windows or draws, not {batches!r}.")
        self.batches, self.batch_size, self.validation = batches, batch_size, validation
        self.standardize = True
        if validation:  # Lightning validates wherever this hook is defined
            self.val_dataloader = self._held_out_loader  # type: ignore[method-assign]
        self._problem: Problem | None = None
        self._shared: NuisanceOptions | None = None
        self._given = False
        self._moments: dict[bool, MomentBatch] = {}

    @staticmethod
    def feeding(problem: Problem) -> "ProblemDataModule":
        """Return the DataModule that loaded the problem's series, or else a new one, set to feed that problem."""
        data = problem.runtime.datamodule or ProblemDataModule()
        data._problem, data._moments, data._given = problem, {}, True
        return data

    @property
    def problem(self) -> Problem:
        """The series on the model's scale, with its lag, its constraints and its `moments`."""
        return self._problem or self.preprocessed(None)

    def preprocessed(self, shared: NuisanceOptions | None) -> Problem:
        """Return the problem with what is `shared` set apart, and feed that from now on. A run's own problem stands."""
        if self._problem is None or (shared != self._shared and not self._given):
            self._problem, self._shared, self._moments = self.preprocess(shared), shared, {}
        return self._problem

    def preprocess(self, shared: NuisanceOptions | None) -> Problem:
        raise NotImplementedError

    def recipe(self) -> dict[str, Any] | None:
        """Return plain values from which the same problem can be posed again, if there are any."""
        return None

    def runs(self, held_out: bool = False) -> Runs:
        """Return the stretches of rows to train on, or the later ones to validate on. They share no row."""
        problem = self.problem
        if not self.validation:
            return [] if held_out else problem.runs
        parts = split_runs(problem.runs, problem.max_lag, 1 - self.validation)
        if min(sum(stop - start - problem.max_lag for start, stop in part) for part in parts) < MIN_WINDOWS:
            raise InputError(
                f"validation {self.validation:g} leaves under {MIN_WINDOWS} of the {problem.n_windows:,} windows on "
                "one side: move it towards 0.5, or set it to 0."
            )
        return parts[held_out]

    def moments(self, held_out: bool = False) -> MomentBatch:
        """Return the moments of `runs`. Both parts are standardised alike."""
        if held_out not in self._moments:
            problem = self.problem
            part = (
                compute_moments(problem.filled, self.runs(held_out), problem.lags, problem.runtime)
                if self.validation
                else problem.moments
            )
            gram, mean = part.gram, part.mean
            if not self.standardize:
                units = np.tile(part.scale, len(problem.lags))
                gram, mean = gram * np.outer(units, units), mean * units
            self._moments[held_out] = MomentBatch(gram, mean, part.count)
        return self._moments[held_out]

    def _kind(self) -> str:
        if self.batches != "auto":
            return self.batches
        return getattr(self.trainer and self.trainer.lightning_module, "batches", "windows")

    def train_dataloader(self) -> DataLoader | Steps:
        """Give a `MomentBatch` at every step, or tensors of windows of shape (n, max_lag + 1, d)."""
        if self._kind() == "moments":
            batch = self.moments()
            return Steps(lambda step: batch, self.trainer)
        windows = Windows(self.problem, self.runs(), self.standardize)
        if self._kind() == "draws":
            return Steps(partial(windows.draw, self.batch_size), self.trainer)
        generator = torch.Generator().manual_seed(self.problem.seed)
        return DataLoader(windows, self.batch_size, True, collate_fn=torch.as_tensor, generator=generator)

    def _held_out_loader(self) -> DataLoader | Steps:
        if self._kind() == "moments":
            batch = self.moments(held_out=True)
            return Steps(lambda step: batch, None, 1)
        windows = Windows(self.problem, self.runs(held_out=True), self.standardize)
        return DataLoader(windows, self.batch_size, collate_fn=torch.as_tensor)
