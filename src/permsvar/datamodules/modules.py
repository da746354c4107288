"""One LightningDataModule for each kind of data, thin over `sources`."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from torch.utils.data import DataLoader

from permsvar.core.errors import InputError
from permsvar.core.runtime import Observer
from permsvar.datasets.options import SourceOptions
from permsvar.datasets.sources import Dataset, load_dataset, prepare_dataset
from permsvar.problem import Problem
from permsvar.series.moments import column_statistics
from permsvar.series.series import Series
from permsvar.series.windows import lagged_view, window_starts


class Windows(torch.utils.data.Dataset):
    """The windows that span no gap or break, standardised: float32, shape (max_lag + 1, d), the present first."""

    def __init__(self, problem: Problem) -> None:
        self.series, self.max_lag = problem.filled, problem.max_lag
        self.starts = window_starts(problem.runs, problem.max_lag)
        self.center, self.scale = column_statistics(self.series)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: int) -> torch.Tensor:
        return self.__getitems__([index])[0]

    def __getitems__(self, indices: Sequence[int]) -> torch.Tensor:
        """Copy out one batch."""
        starts, values = self.starts[list(indices)], self.series.values
        if isinstance(values, np.ndarray):
            windows = lagged_view(values, self.max_lag)[starts]
        else:  # a file is read fastest forwards
            rows = {start: self.series.read(start, start + self.max_lag + 1)[::-1] for start in sorted(starts.tolist())}
            windows = np.array([rows[start] for start in starts.tolist()])
        return torch.from_numpy(((windows - self.center) / self.scale).astype(np.float32))


class SeriesDataModule(LightningDataModule):
    """`prepare_data` downloads, and `setup` gives `dataset`, `series`, `truth` and `windows`.

    Further keywords are the `data.*` keys of a config, such as `subset`, `path` or `time_column`.

    >>> data = SyntheticDataModule(max_lag=2, n_vars=5, n_rows=100)
    >>> data.setup()
    >>> data.windows.shape
    (98, 3, 5)
    """

    source: ClassVar[str]
    dataset: Dataset

    def __init__(
        self,
        *,
        max_lag: int | Literal["auto"] = 3,
        batch_size: int = 256,
        seed: int = 0,
        observer: Observer | None = None,
        **keys: Any,
    ) -> None:
        super().__init__()
        self.options = SourceOptions.model_validate({"name": self.source, "seed": seed, **keys})
        self.max_lag, self.batch_size, self.seed, self.observer = max_lag, batch_size, seed, observer or Observer()

    def prepare_data(self) -> None:
        prepare_dataset(self.options, self.observer)

    def setup(self, stage: str | None = None) -> None:
        if not hasattr(self, "dataset"):
            self.dataset = load_dataset(self.options, self.seed, self.observer)

    @property
    def series(self) -> Series:
        return self.dataset.series

    @property
    def truth(self) -> frozenset[tuple[str, str]] | None:
        return self.dataset.truth

    @cached_property
    def problem(self) -> Problem:
        """The series at this lag, with its `moments`."""
        if self.max_lag == "auto":
            raise InputError("Windows need a number for max_lag, not 'auto'.")
        problem = Problem.of(self.series, self.max_lag, self.seed)
        if not problem.runs:
            raise InputError(f"No {self.max_lag + 1} consecutive rows are complete. Reduce max_lag.")
        return problem

    @property
    def windows(self) -> np.ndarray:
        """A view, in the data's units, with windows[t, lag] = x[t + max_lag - lag]. A streamed file is loaded for it.

        It includes the windows that span a gap or a break, which `train_dataloader` leaves out.
        """
        values = self.series.values
        return lagged_view(values if isinstance(values, np.ndarray) else self.series.read(), self.problem.max_lag)

    def train_dataloader(self) -> DataLoader:
        """Give shuffled batches of `Windows`, each one tensor of shape (n, max_lag + 1, d)."""
        generator = torch.Generator().manual_seed(self.seed)
        return DataLoader(Windows(self.problem), self.batch_size, True, collate_fn=torch.as_tensor, generator=generator)


class CausalRiverDataModule(SeriesDataModule):
    """River discharge. `subset` is flood, bavaria or east_germany."""

    source = "causalriver"


class ITMonitoringDataModule(SeriesDataModule):
    """IT metrics. `subset` is mom1, mom2, storm, web1, web2, antivirus1 or antivirus2."""

    source = "it_monitoring"


class SWaTDataModule(SeriesDataModule):
    """The SWaT water treatment plant, from the user's own copy."""

    source = "swat"


class TableDataModule(SeriesDataModule):
    """A user's file or files in `path`, and optionally a `truth`."""

    source = "table"


class LabelledDataModule(SeriesDataModule):
    """`series.csv` and `edges.csv` in the data root's folder `extra/<subset>`."""

    source = "labelled"


class SyntheticDataModule(SeriesDataModule):
    """A seeded river network, SVAR or nonlinear system, by `system`."""

    source = "synthetic"
