"""One LightningDataModule for each kind of data, thin over `datasets`."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np

from permsvar.core.classes import find_class
from permsvar.core.errors import InputError
from permsvar.core.options import validate
from permsvar.core.runtime import Observer, Runtime
from permsvar.datamodules.feeding import Batches, ProblemDataModule, seed_or_global
from permsvar.datamodules.options import DataOptions
from permsvar.datasets.dataset import pair_matrix
from permsvar.datasets.sources import Dataset, load_dataset, prepare_dataset
from permsvar.preprocessing.options import NuisanceOptions
from permsvar.preprocessing.pipeline import preprocess
from permsvar.problem import Problem
from permsvar.problem.knowledge import Knowledge
from permsvar.series.series import Series
from permsvar.series.windows import lagged_view
from permsvar.simulation.svar import Noise

Location = str | Path
Names = str | Sequence[str | float]


class SeriesDataModule(ProblemDataModule):
    """`prepare_data` downloads, and `setup` gives `dataset`, `series`, `truth` and `windows`.

    `knowledge` holds the `knowledge.*` keys of a config, and `non_negative` is its `model.non_negative`. Without a
    `seed`, that of `seed_everything` holds. The other arguments are the `data.*` keys of docs/configuration.md.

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
        path: Location | list[Location] | None = None,
        subset: str | None = None,
        truth: Location | None = None,
        root: Location | None = None,
        max_lag: int | Literal["auto"] = 3,
        validation: float = 0.0,
        batches: Batches = "auto",
        batch_size: int | None = None,
        seed: int | None = None,
        knowledge: Mapping[str, Any] | Knowledge | None = None,
        non_negative: bool = False,
        # The scale
        resample: int | str = 1,
        transform: Literal["none", "log", "rank"] = "none",
        difference: bool = False,
        # Reading
        columns: Names = (),
        exclude: Names = (),
        time_column: str | None = None,
        recording_column: str | None = None,
        layout: Literal["auto", "wide", "long", "transposed", "joined"] = "auto",
        name_column: str | None = None,
        value_column: str | None = None,
        step: str | float | None = None,
        max_gap: int = 3,
        missing: Names = (),
        keep: Names = (),
        sheet: str | None = None,
        header_row: int | None = None,
        encoding: str | None = None,
        separator: str | None = None,
        decimal: Literal[".", ","] | None = None,
        date_format: str | None = None,
        # Simulation
        system: Literal["rivers", "svar", "nonlinear"] = "rivers",
        n_vars: int = 12,
        n_rows: int = 3000,
        true_lag: int = 3,
        density: float = 0.02,
        noise: Noise = "gaussian",
        # What a run passes on
        name: str | None = None,
        observer: Observer | None = None,
    ) -> None:
        keys = {key: value for key, value in locals().items() if key in DataOptions.model_fields}
        self.seed = seed_or_global(seed)
        self.options = validate(DataOptions, keys | {"name": name or self.source, "seed": self.seed})
        super().__init__(batches, batch_size, self.options.validation)
        self.max_lag = max_lag
        self.observer = observer or Observer()
        self.knowledge = validate(Knowledge, dict(knowledge or {}))
        self.non_negative = non_negative
        # Not for loggers: Lightning refuses a name, such as `seed`, that the module has with another value.
        self.save_hyperparameters(ignore="observer", logger=False)
        self._keep_plain_hyperparameters()

    def _keep_plain_hyperparameters(self) -> None:
        """Save what was settled, as values that load with weights_only. A subclass's other objects are left out."""
        settled = self.options.model_dump(mode="json") | {"knowledge": self.knowledge.model_dump(mode="json")}
        for name, value in list(self.hparams.items()):
            try:
                self.hparams[name] = json.loads(json.dumps(settled.get(name, value), default=os.fspath))
            except (TypeError, ValueError):
                del self.hparams[name]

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

    def truth_matrix(self) -> np.ndarray | None:
        return None if self.truth is None else pair_matrix(self.truth, self.problem.variables.names)

    def preprocess(self, nuisance: NuisanceOptions | None) -> Problem:
        self.setup("fit")
        settings = self.options.problem_settings(self.seed, self.knowledge)
        return preprocess(self.series, settings, Runtime(self.observer), self.non_negative, nuisance)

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
