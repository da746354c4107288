"""One LightningDataModule for each kind of data, thin over `datasets`."""

import os
from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np

from permsvar.core.classes import find_class
from permsvar.core.errors import InputError
from permsvar.core.options import validate
from permsvar.core.runtime import Observer, Runtime
from permsvar.datamodules.feeding import Batches, ProblemDataModule
from permsvar.datamodules.options import DataOptions
from permsvar.datasets.sources import Dataset, load_dataset, prepare_dataset
from permsvar.preprocessing.options import NuisanceOptions
from permsvar.preprocessing.pipeline import preprocess
from permsvar.problem import Problem
from permsvar.problem.knowledge import Knowledge
from permsvar.series.series import Series
from permsvar.series.windows import lagged_view


class SeriesDataModule(ProblemDataModule):
    """`prepare_data` downloads, and `setup` gives `dataset`, `series`, `truth` and `windows`.

    `knowledge` holds the `knowledge.*` keys of a config, and `non_negative` is its `model.non_negative`. Further
    keywords are the `data.*` keys, such as `subset`, `path`, `resample` or `validation`.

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
        batch_size: int | None = None,
        seed: int = 0,
        observer: Observer | None = None,
        batches: Batches = "auto",
        knowledge: Knowledge | Mapping[str, Any] | None = None,
        non_negative: bool = False,
        **keys: Any,
    ) -> None:
        self.options = validate(DataOptions, {"name": self.source, "seed": seed, "max_lag": max_lag, **keys})
        super().__init__(batches, batch_size, self.options.validation)
        self.max_lag, self.seed, self.observer = max_lag, seed, observer or Observer()
        self.knowledge, self.non_negative = validate(Knowledge, dict(knowledge or {})), non_negative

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

    def preprocess(self, shared: NuisanceOptions | None) -> Problem:
        self.setup("fit")
        settings = self.options.problem_settings(self.seed, self.knowledge)
        return preprocess(self.series, settings, Runtime(self.observer), self.non_negative, shared)

    def recipe(self) -> dict[str, Any]:
        keys = self.options.model_dump(mode="json", exclude={"class_path", "init_args", "truth"})
        path = keys["path"]
        keys["path"] = [*map(os.path.abspath, path)] if isinstance(path, list) else path and os.path.abspath(path)
        return keys | {"knowledge": self.knowledge.model_dump(mode="json"), "non_negative": self.non_negative}

    @property
    def windows(self) -> np.ndarray:
        """A view, in the data's units, with windows[t, lag] = x[t + max_lag - lag]. A streamed file is loaded for it.

        It includes the windows that span a gap or a break, which `train_dataloader` leaves out.
        """
        series = self.problem.original or self.problem.series
        values = series.values
        return lagged_view(values if isinstance(values, np.ndarray) else series.read(), self.problem.max_lag)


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


#: The class for each `data.name`.
CLASSES = {kind.source: kind for kind in SeriesDataModule.__subclasses__()}


def datamodule_class(path: str) -> type[SeriesDataModule]:
    """Return the DataModule that `data.class_path` names."""
    kind = find_class(path, ["permsvar.datamodules"])
    if not issubclass(kind, tuple(CLASSES.values())):
        raise InputError(f"data.class_path {path} must extend a DataModule of permsvar, such as TableDataModule.")
    return kind
