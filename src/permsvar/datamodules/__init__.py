"""LightningDataModules for the benchmarks, a user's files and simulated data. They import torch on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from permsvar.core.runtime import Observer
    from permsvar.datamodules.modules import SeriesDataModule
    from permsvar.datasets.options import SourceOptions

#: The class for each `data.name`.
_CLASSES = {
    "causalriver": "CausalRiverDataModule",
    "it_monitoring": "ITMonitoringDataModule",
    "swat": "SWaTDataModule",
    "table": "TableDataModule",
    "labelled": "LabelledDataModule",
    "synthetic": "SyntheticDataModule",
}


def __getattr__(name: str) -> Any:
    if name not in _CLASSES.values():
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.modules"), name)


def make_datamodule(
    options: "SourceOptions", max_lag: int | Literal["auto"] = 3, seed: int = 0, observer: "Observer | None" = None
) -> "SeriesDataModule":
    """Return the DataModule that `options` describes."""
    from permsvar.datasets.options import SourceOptions

    keys = options.model_dump(include=set(SourceOptions.model_fields) - {"name", "seed"})
    module = __getattr__(_CLASSES[options.name])
    return module(max_lag=max_lag, seed=seed if options.seed is None else options.seed, observer=observer, **keys)
