"""LightningDataModules for the benchmarks, a user's files and simulated data. They import torch on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from permsvar.core.runtime import Observer
    from permsvar.datamodules.modules import SeriesDataModule
    from permsvar.datasets.options import SourceOptions


def __getattr__(name: str) -> Any:
    if not name.endswith("DataModule"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.modules"), name)


def make_datamodule(
    options: "SourceOptions",
    max_lag: int | Literal["auto"] = 3,
    seed: int = 0,
    observer: "Observer | None" = None,
    **keywords: Any,
) -> "SeriesDataModule":
    """Make the DataModule that a config's `data` section describes.

    Parameters
    ----------
    options : SourceOptions
        Which data set to load, and how to read it.
    max_lag : int or "auto", default=3
        The longest delay of an effect, in rows.
    seed : int, default=0
        The seed, unless `options` has one.
    observer : Observer, optional
        What shows the progress. By default nothing does.
    **keywords : dict
        Further arguments of the DataModule, such as `batch_size`.

    Returns
    -------
    SeriesDataModule

    Examples
    --------
    >>> from permsvar.datamodules.options import SourceOptions
    >>> type(make_datamodule(SourceOptions(name="synthetic", n_vars=4))).__name__
    'SyntheticDataModule'
    """
    from permsvar.core.classes import construct
    from permsvar.datamodules.modules import CLASSES, datamodule_class

    keys = options.model_dump(exclude={"name"}, exclude_defaults=True)
    path = keys.pop("class_path", None)
    own = keys.pop("init_args", {})
    arguments = {"seed": seed, **keys, "max_lag": max_lag, "observer": observer, **keywords, **own}
    return construct(datamodule_class(path) if path else CLASSES[options.name], arguments)
