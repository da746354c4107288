"""The DataModule that feeds a Trainer from a problem."""

import os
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
#: Windows in a batch, unless the user says: of an epoch, and of a draw. A shorter series is drawn whole.
EPOCH_WINDOWS, DRAWN_WINDOWS = 256, 2048
#: The last share of the time that a test scores, where none is held out from training.
TEST_SHARE = 0.2


def seed_or_global(seed: int | None) -> int:
    """Return the seed, or else that of Lightning's `seed_everything`, or else 0."""
    return int(os.environ.get("PL_GLOBAL_SEED", 0) if seed is None else seed)


class ProblemDataModule(LightningDataModule):
    """Gives a problem's moments or its windows, and can hold out the last share `validation` of them.

    `batches` is "moments", "windows" (each once an epoch), "draws" (windows drawn afresh at each step, which resumes
    exactly), or "auto" for what the module prefers.
    """

    def __init__(self, batches: Batches = "auto", batch_size: int | None = None, validation: float = 0.0) -> None:
        super().__init__()
        if batches not in ("auto", "moments", "windows", "draws"):
            raise InputError(f"batches must be auto, moments, windows or draws, not {batches!r}.")
        self.batches = batches
        self.batch_size = batch_size
        self.validation = validation
        if validation:  # Lightning validates wherever this hook is defined
            self.val_dataloader = self._validation_loader  # type: ignore[method-assign]
        self._problem: Problem | None = None
        self._nuisance: NuisanceOptions | None = None
        self._is_given = False
        self._splits: dict[float, tuple[Problem, Problem]] = {}

    # The problem

    @staticmethod
    def feeding(problem: Problem, data: "ProblemDataModule | None" = None) -> "ProblemDataModule":
        """Return the DataModule that loaded the problem's series, or else a new one, set to feed that problem."""
        data = data or ProblemDataModule()
        data._problem = problem
        data._splits = {}
        data._is_given = True
        return data

    @property
    def problem(self) -> Problem:
        """The series on the model's scale, with its lag, its constraints and its `moments`."""
        return self._problem or self.preprocessed(None)

    def preprocessed(self, nuisance: NuisanceOptions | None) -> Problem:
        """Return the problem without these nuisance terms, and feed that from now on. A run's own problem stands."""
        if nuisance is not None:
            nuisance = NuisanceOptions(**{name: getattr(nuisance, name) for name in NuisanceOptions.model_fields})
        if self._problem is None or (nuisance != self._nuisance and not self._is_given):
            self._problem = self.preprocess(nuisance)
            self._nuisance = nuisance
            self._splits = {}
        return self._problem

    def preprocess(self, nuisance: NuisanceOptions | None) -> Problem:
        raise NotImplementedError

    def recipe(self) -> dict[str, Any] | None:
        """Return plain values from which the same problem can be made again, if there are any."""
        return None

    def truth_matrix(self) -> np.ndarray | None:
        """Return the true (effect, cause) links between variables, if they are known. They are for metrics alone."""
        return None

    # Holding out time

    def split(self, share: float) -> tuple[Problem, Problem]:
        """Return the problem before the last `share` of the time, and within it. With 0, both are the whole."""
        problem = self.problem
        if not share:
            return problem, problem
        if share not in self._splits:
            if not self._can_hold_out(share):
                raise InputError(
                    f"validation {share:g} leaves under {MIN_WINDOWS} of the {problem.n_windows:,} windows on "
                    "one side: move it towards 0.5, or set it to 0."
                )
            earlier, later = split_runs(problem.runs, problem.max_lag, 1 - share)
            self._splits[share] = replace(problem, only_runs=tuple(earlier)), replace(problem, only_runs=tuple(later))
        return self._splits[share]

    def _can_hold_out(self, share: float) -> bool:
        problem = self.problem
        parts = split_runs(problem.runs, problem.max_lag, 1 - share)
        return all(sum(stop - start - problem.max_lag for start, stop in part) >= MIN_WINDOWS for part in parts)

    @property
    def training_problem(self) -> Problem:
        """The problem without the time that is held out."""
        return self.split(self.validation)[0]

    @property
    def test_share(self) -> float:
        """The last share of the time that a test scores. A series too short to split is scored whole."""
        return self.validation or (TEST_SHARE if self._can_hold_out(TEST_SHARE) else 0.0)

    # Batches

    def _preferred(self, name: str, default: Any) -> Any:
        """Return what the module that is being trained says of its batches."""
        return getattr(self.trainer and self.trainer.lightning_module, name, default)

    @property
    def standardize(self) -> bool:
        return self._preferred("standardize", True)

    def _kind(self) -> str:
        return self._preferred("batches", "windows") if self.batches == "auto" else self.batches

    def moments_of(self, part: Problem) -> MomentBatch:
        """Return the moments of one part of a split. Both parts are standardised alike."""
        moments = part.moments
        if self.standardize:
            return MomentBatch(moments.gram, moments.mean, moments.count)
        units = np.tile(moments.scale, len(part.lags))
        return MomentBatch(moments.gram * np.outer(units, units), moments.mean * units, moments.count)

    def train_dataloader(self) -> DataLoader | Steps:
        """Give a `MomentBatch` at every step, or tensors of windows of shape (n, max_lag + 1, d)."""
        problem = self.training_problem
        if self._kind() == "moments":
            batch = self.moments_of(problem)
            return Steps(lambda step: batch, self.trainer)
        windows = Windows(problem, self.standardize)
        if self._kind() == "draws":
            draw = partial(windows.draw, self.batch_size or DRAWN_WINDOWS, shard=self._preferred("shards_rows", True))
            return Steps(draw, self.trainer)
        generator = torch.Generator().manual_seed(problem.seed)
        size = self.batch_size or EPOCH_WINDOWS
        return DataLoader(windows, batch_size=size, shuffle=True, collate_fn=torch.as_tensor, generator=generator)

    def _validation_loader(self) -> DataLoader | Steps:
        return self._held_out_loader(self.validation)

    def test_dataloader(self) -> DataLoader | Steps:
        return self._held_out_loader(self.test_share)

    def predict_dataloader(self) -> DataLoader:
        """Give every window, in the order of time."""
        return self._in_order(self.problem)

    def _held_out_loader(self, share: float) -> DataLoader | Steps:
        later = self.split(share)[1]
        if self._kind() == "moments":
            batch = self.moments_of(later)
            return Steps(lambda step: batch, None, 1)
        return self._in_order(later)

    def _in_order(self, part: Problem) -> DataLoader:
        windows = Windows(part, self.standardize)
        # With a generator of its own, the loader draws nothing from the caller's.
        size = self.batch_size or EPOCH_WINDOWS
        return DataLoader(windows, batch_size=size, collate_fn=torch.as_tensor, generator=torch.Generator())
