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
from permsvar.core.runtime import Device, Observer, Runtime
from permsvar.datamodules.device import device_for
from permsvar.datamodules.feeding import Batches, ProblemDataModule, seed_or_global
from permsvar.datamodules.options import DataOptions
from permsvar.datasets.dataset import pair_matrix
from permsvar.datasets.sources import Dataset, load_dataset, prepare_dataset
from permsvar.preprocessing.options import NuisanceOptions
from permsvar.preprocessing.pipeline import preprocess
from permsvar.problem import Problem
from permsvar.problem.knowledge import Knowledge
from permsvar.series.scale import Transform
from permsvar.series.series import Series
from permsvar.series.windows import lagged_view
from permsvar.simulation.svar import Noise

Location = str | Path
Names = str | Sequence[str | float]


class SeriesDataModule(ProblemDataModule):
    """The base of every DataModule: it loads a series, and feeds its windows or their moments to a Trainer.

    `prepare_data` downloads what is missing, and `setup` loads it. Most parameters are the `data.*` keys of
    docs/configuration.md. Each subclass describes those that choose its data.

    Parameters
    ----------
    max_lag : int or "auto", default=3
        The longest delay of an effect, in rows.
    validation : float, default=0
        The last share of the time, which is held out from training.
    batches : {"auto", "moments", "windows", "draws"}, default="auto"
        What a batch holds: the moments of all windows, each window once an epoch, or windows drawn afresh at each
        step. "auto" is what the module prefers.
    batch_size : int, optional
        The windows in a batch: by default 256, or 2,048 for "draws".
    seed : int, optional
        The seed of the batches and of a simulation. By default it is that of `seed_everything`, or else 0.
    knowledge : mapping, optional
        The `knowledge.*` keys, as in ``{"forbid": [("flow", "rain")]}``.
    non_negative : bool, default=False
        Whether a variable can only raise another.
    resample : int or str, default=1
        Average over this many rows, or over a duration such as "3h".
    transform : {"none", "log", "rank"} or mapping, default="none"
        The transform of every variable, or of each named one.
    difference : bool or list of str, default=False
        Model the changes of all variables, or of the named ones.
    path, truth, root, subset : str, optional
        Where the data is. See `TableDataModule` and `CausalRiverDataModule`.
    columns, exclude, missing, keep, where : str or list of str, optional
        Which columns, values and rows to use. See `permsvar.reading.options.ReadOptions`, also for the next four.
    time_column, recording_column, layout, name_column, value_column, step : str, optional
        How the table is laid out.
    sheet, encoding, separator, decimal, date_format : str, optional
        How the file is written.
    max_gap, header_row : int, optional
        The longest gap to fill, and the line of the column names.
    kinds : mapping, optional
        The kind of each column whose values mislead.
    system, n_vars, n_rows, true_lag, density, noise : str, int or float, optional
        What to simulate. See `SyntheticDataModule`.
    name : str, optional
        The `data.name`, which a checkpoint passes on. Leave it out.
    observer : Observer, optional
        What shows the progress, which a run passes on. Leave it out.

    Attributes
    ----------
    series : Series
        The clean series, after `setup`.
    truth : frozenset of (str, str) or None
        The true (cause, effect) pairs, if they are known. They are for metrics alone.
    windows : ndarray of shape (windows, max_lag + 1, variables)
        The lagged rows, with the present first.

    Examples
    --------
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
        transform: Transform | Mapping[str, Transform] | Sequence[Sequence[str]] = "none",
        difference: bool | Sequence[str] = False,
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
        kinds: Mapping[str, str] | Sequence[Sequence[str]] = (),
        where: Names = (),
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
        device = Device() if self.trainer is None else device_for(self.trainer.strategy.root_device)
        return preprocess(self.series, settings, Runtime(self.observer, device=device), self.non_negative, nuisance)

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
    """River discharge from CausalRivers (Stein et al. 2025), which is downloaded on first use.

    Parameters
    ----------
    subset : {"flood", "bavaria", "east_germany"}, default="flood"
        The network of gauges.
    root : str or Path, optional
        The data root. By default it is `PERMSVAR_DATA`, or else a per-user cache folder.

    See Also
    --------
    SeriesDataModule : The lag, the batches, the scale and the reading options, which every DataModule takes.

    Examples
    --------
    >>> data = CausalRiverDataModule(subset="flood", resample="1h")  # nothing is fetched until a Trainer asks
    >>> data.options.name, data.options.subset
    ('causalriver', 'flood')
    """

    source = "causalriver"


class ITMonitoringDataModule(SeriesDataModule):
    """The IT Monitoring sets (Aït-Bachir, Assaad et al. 2023), which are downloaded on first use.

    Parameters
    ----------
    subset : {"mom1", "mom2", "storm", "web1", "web2", "antivirus1", "antivirus2"}, default="mom1"
        The system that was monitored.
    root : str or Path, optional
        The data root. By default it is `PERMSVAR_DATA`, or else a per-user cache folder.

    See Also
    --------
    SeriesDataModule : The lag, the batches, the scale and the reading options, which every DataModule takes.

    Examples
    --------
    >>> data = ITMonitoringDataModule(subset="web1", max_lag=5)  # nothing is fetched until a Trainer asks
    >>> data.options.name, data.options.subset
    ('it_monitoring', 'web1')
    """

    source = "it_monitoring"


class SWaTDataModule(SeriesDataModule):
    """The SWaT water treatment plant, from your own copy, as iTrust gives it out only on request.

    Parameters
    ----------
    path : str or Path, optional
        The file. By default it is looked for in the data root's folder `swat`.
    root : str or Path, optional
        The data root. By default it is `PERMSVAR_DATA`, or else a per-user cache folder.

    See Also
    --------
    SeriesDataModule : The lag, the batches, the scale and the reading options, which every DataModule takes.

    Examples
    --------
    >>> data = SWaTDataModule(path="SWaT_Dataset_Normal_v1.xlsx")  # nothing is read until a Trainer asks
    >>> data.options.name
    'swat'
    """

    source = "swat"


class TableDataModule(SeriesDataModule):
    """A table of your own, in any format that `permsvar discover` reads.

    Parameters
    ----------
    path : str, Path or list of them
        The file. Several files are recordings of one system, or variables to join on time.
    truth : str or Path, optional
        A file of true (cause, effect) pairs. It scores the result, and never reaches the fit.

    See Also
    --------
    SeriesDataModule : The lag, the batches, the scale and the reading options, which every DataModule takes.

    Examples
    --------
    >>> from permsvar.examples import river_frame
    >>> river_frame().to_csv("river.csv")
    >>> data = TableDataModule(path="river.csv", exclude="level", max_lag=2)
    >>> data.setup()
    >>> data.series.names
    ('rain', 'flow')
    """

    source = "table"


class LabelledDataModule(SeriesDataModule):
    """A series with a known graph: `series.csv` and `edges.csv` in the data root's folder `extra/<subset>`.

    Parameters
    ----------
    subset : str
        The folder's name.
    root : str or Path, optional
        The data root. By default it is `PERMSVAR_DATA`, or else a per-user cache folder.

    See Also
    --------
    SeriesDataModule : The lag, the batches, the scale and the reading options, which every DataModule takes.

    Examples
    --------
    >>> from pathlib import Path
    >>> from permsvar.examples import river_frame
    >>> folder = Path("data/extra/river")
    >>> folder.mkdir(parents=True)
    >>> river_frame().to_csv(folder / "series.csv")
    >>> _ = (folder / "edges.csv").write_text("rain,flow")
    >>> data = LabelledDataModule(subset="river", root="data")
    >>> data.setup()
    >>> data.truth
    frozenset({('rain', 'flow')})
    """

    source = "labelled"


class SyntheticDataModule(SeriesDataModule):
    """A simulated system with a known graph. It needs no files.

    Parameters
    ----------
    system : {"rivers", "svar", "nonlinear"}, default="rivers"
        A river network, a random sparse SVAR, or a system with nonlinear effects.
    n_vars : int, default=12
        The number of variables.
    n_rows : int, default=3000
        The number of rows.
    true_lag : int, default=3
        The longest delay in the simulation.
    density : float, default=0.02
        For "svar": the share of pairs with an edge at each lag.
    noise : {"gaussian", "laplace", "student_t", "uniform", "mixture", "skewed"}, default="gaussian"
        For "svar" and "nonlinear": the distribution of the noise.

    See Also
    --------
    SeriesDataModule : The lag, the batches, the scale and the reading options, which every DataModule takes.

    Examples
    --------
    >>> data = SyntheticDataModule(n_vars=4, n_rows=200, seed=0)
    >>> data.setup()
    >>> data.series.n_vars, len(data.truth)  # a tree of four gauges has three links
    (4, 3)
    """

    source = "synthetic"


#: The class for each `data.name`.
CLASSES = {kind.source: kind for kind in SeriesDataModule.__subclasses__()}


def datamodule_class(path: str) -> type[SeriesDataModule]:
    """Return the DataModule that `data.class_path` names."""
    kind = find_class(path, ["permsvar.datamodules"])
    if not issubclass(kind, tuple(CLASSES.values())):
        raise InputError(f"data.class_path {path} must extend a DataModule of permsvar, such as TableDataModule.")
    return kind
