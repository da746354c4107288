"""The DataModule that feeds a Trainer from a problem."""

from dataclasses import replace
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
from permsvar.series.windows import split_runs

Batches = Literal["auto", "moments", "windows", "draws"]
Runs = list[tuple[int, int]]
#: Windows in a batch, unless the user says: of an epoch, and of a draw. A shorter series is drawn whole.
EPOCH_WINDOWS, DRAWN_WINDOWS = 256, 2048


class ProblemDataModule(LightningDataModule):
    """Gives a problem's moments or its windows, and can hold out the last share `validation` of them.

    `batches` is "moments", "windows" (each once an epoch), "draws" (windows drawn afresh at each step, which resumes
    exactly), or "auto" for what the module prefers.
    """

    def __init__(self, batches: Batches = "auto", batch_size: int | None = None, validation: float = 0.0) -> None:
        super().__init__()
        if batches not in ("auto", "moments", "windows", "draws"):
            raise InputError(f"batches must be auto, moments, windows or draws, not {batches!r}.")
        self.batches, self.batch_size, self.validation = batches, batch_size, validation
        if validation:  # Lightning validates wherever this hook is defined
            self.val_dataloader = self._held_out_loader  # type: ignore[method-assign]
        self._problem: Problem | None = None
        self._shared: NuisanceOptions | None = None
        self._given = False
        self._moments: dict[tuple[bool, bool], MomentBatch] = {}
        self._training_problem: Problem | None = None

    @staticmethod
    def feeding(problem: Problem, data: "ProblemDataModule | None" = None) -> "ProblemDataModule":
        """Return the DataModule that loaded the problem's series, or else a new one, set to feed that problem."""
        data = data or ProblemDataModule()
        data._feed(problem)
        data._given = True
        return data

    def _feed(self, problem: Problem) -> None:
        self._problem = problem
        self._training_problem = None
        self._moments = {}

    @property
    def training_problem(self) -> Problem:
        """The problem without the time that is held out."""
        problem = self.problem
        if self._training_problem is None:
            self._training_problem = replace(problem, training_runs=tuple(self.runs())) if self.validation else problem
        return self._training_problem

    def _preferred(self, name: str, default: Any) -> Any:
        """Return what the module that is being trained says of its batches."""
        return getattr(self.trainer and self.trainer.lightning_module, name, default)

    @property
    def standardize(self) -> bool:
        return self._preferred("standardize", True)

    @property
    def problem(self) -> Problem:
        """The series on the model's scale, with its lag, its constraints and its `moments`."""
        return self._problem or self.preprocessed(None)

    def preprocessed(self, shared: NuisanceOptions | None) -> Problem:
        """Return the problem with what is `shared` set apart, and feed that from now on. A run's own problem stands."""
        if self._problem is None or (shared != self._shared and not self._given):
            self._feed(self.preprocess(shared))
            self._shared = shared
        assert self._problem is not None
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
        key = (held_out, self.standardize)
        if key not in self._moments:
            problem = self.training_problem
            if held_out:
                problem = replace(problem, training_runs=tuple(self.runs(held_out)))
            part = problem.moments
            gram, mean = part.gram, part.mean
            if not self.standardize:
                units = np.tile(part.scale, len(problem.lags))
                gram, mean = gram * np.outer(units, units), mean * units
            self._moments[key] = MomentBatch(gram, mean, part.count)
        return self._moments[key]

    def _kind(self) -> str:
        return self._preferred("batches", "windows") if self.batches == "auto" else self.batches

    def train_dataloader(self) -> DataLoader | Steps:
        """Give a `MomentBatch` at every step, or tensors of windows of shape (n, max_lag + 1, d)."""
        if self._kind() == "moments":
            batch = self.moments()
            return Steps(lambda step: batch, self.trainer)
        windows = Windows(self.problem, self.runs(), self.standardize)
        if self._kind() == "draws":
            draw = partial(windows.draw, self.batch_size or DRAWN_WINDOWS, shard=self._preferred("shards_rows", True))
            return Steps(draw, self.trainer)
        generator = torch.Generator().manual_seed(self.problem.seed)
        return DataLoader(
            windows, self.batch_size or EPOCH_WINDOWS, shuffle=True, collate_fn=torch.as_tensor, generator=generator
        )

    def _held_out_loader(self) -> DataLoader | Steps:
        if self._kind() == "moments":
            batch = self.moments(held_out=True)
            return Steps(lambda step: batch, None, 1)
        windows = Windows(self.problem, self.runs(held_out=True), self.standardize)
        return DataLoader(windows, self.batch_size or EPOCH_WINDOWS, collate_fn=torch.as_tensor)
