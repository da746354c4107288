"""Every data set as a series and its truth. Importing this does not import torch."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.limits import require_memory
from permsvar.core.runtime import Observer
from permsvar.core.words import listing
from permsvar.datasets import published
from permsvar.datasets.dataset import Dataset, with_truth
from permsvar.datasets.downloads import data_root
from permsvar.datasets.options import SourceOptions
from permsvar.reading import read_series
from permsvar.simulation.nonlinear import simulate_nonlinear
from permsvar.simulation.rivers import simulate_rivers
from permsvar.simulation.svar import simulate_svar

__all__ = ["Dataset", "load_dataset", "prepare_dataset"]

_QUIET = Observer()
_PACKED = (".gz", ".bz2", ".xz", ".zst", ".lz4", ".zip")
#: What finds or downloads each benchmark's files, and what loads it.
_BENCHMARKS = {
    "causalriver": (published.causalriver_files, published.load_causalriver),
    "it_monitoring": (published.it_monitoring_files, published.load_it_monitoring),
    "swat": (published.swat_files, published.load_swat),
}


def _simulated(options: SourceOptions, seed: int) -> Dataset:
    size = options.n_rows * options.n_vars + (options.true_lag + 1) * options.n_vars**2
    require_memory(32 * size, "The simulation", "Reduce data.n_rows or data.n_vars.")
    if options.system == "rivers":
        made = simulate_rivers(options.n_vars, options.n_rows, options.true_lag, seed)
    elif options.system == "nonlinear":
        if not options.true_lag:
            raise InputError("The nonlinear simulation needs a data.true_lag of 1 or more.")
        made = simulate_nonlinear(options.n_vars, options.n_rows, options.true_lag, options.noise, seed)
    else:
        made = simulate_svar(options.n_vars, options.n_rows, options.true_lag, options.density, options.noise, seed)
    series, truth = made.series, made.truth
    if options.columns or options.exclude:
        plain = options.model_copy(update={"time_column": "none", "keep": ("all",)})
        chosen = read_series(pd.DataFrame(series.read(), columns=series.names), plain)
        series = replace(series, values=chosen.values, names=chosen.names, notes=chosen.notes)
        truth = frozenset(pair for pair in truth if set(pair) <= set(series.names))
    return Dataset(series, truth, f"simulated_{options.system}")


def _table(options: SourceOptions, observer: Observer) -> Dataset:
    if not options.path:
        raise InputError("No table was given. Set data.path to your file, as in --data.path plant.csv.")
    if options.truth and not Path(options.truth).expanduser().exists():  # before a long read
        raise InputError(f"{options.truth}: There is no such file.")
    paths = [options.path] if isinstance(options.path, str) else options.path
    name = Path(paths[0]).name
    label = Path(name.removesuffix(Path(name).suffix) if name.lower().endswith(_PACKED) else name).stem
    return with_truth(read_series(paths, options, observer), options.truth, label, options.encoding)


def _labelled(options: SourceOptions, observer: Observer) -> Dataset:
    extra = data_root(options.root) / "extra"
    if not options.subset or not (extra / options.subset / "series.csv").is_file():
        found = sorted(path.parent.name for path in extra.glob("*/series.csv"))
        raise InputError(
            f"There is no {extra / (options.subset or 'SUBSET') / 'series.csv'}. Put it there with edges.csv"
            + (f", or set data.subset to one of {listing(found)}." if found else ", and set data.subset.")
        )
    series = read_series(extra / options.subset / "series.csv", options, observer)
    return with_truth(series, options.truth or extra / options.subset / "edges.csv", options.subset)


def prepare_dataset(options: SourceOptions, observer: Observer = _QUIET) -> None:
    """Download whatever the data root lacks of a public benchmark."""
    if options.name in _BENCHMARKS:
        _BENCHMARKS[options.name][0](options, observer)


def load_dataset(options: SourceOptions, seed: int = 0, observer: Observer = _QUIET) -> Dataset:
    """Load a data set, and download it first if it is public and absent.

    Parameters
    ----------
    options : SourceOptions
        Which data set to load, and how to read it.
    seed : int, default=0
        The seed of a simulation, unless `options` has one.
    observer : Observer, optional
        What shows the progress. By default nothing does.

    Returns
    -------
    Dataset
        The `series`, its true (cause, effect) pairs as `truth` if they are known, and a short `label`.

    Examples
    --------
    >>> from permsvar.datasets.options import SourceOptions
    >>> dataset = load_dataset(SourceOptions(name="synthetic", n_vars=4, n_rows=200))
    >>> dataset.label, len(dataset.truth)
    ('simulated_rivers', 3)
    """
    if options.path and options.name not in ("table", "swat"):
        raise InputError(f"data.path is not read when data.name is {options.name}. For your own file, use table.")
    if options.where and options.name not in ("table", "labelled"):
        raise InputError(f"data.where selects rows of a table, and cannot be used with data.name {options.name}.")
    if options.name in _BENCHMARKS:
        return _BENCHMARKS[options.name][1](options, observer)
    if options.name == "synthetic":
        return _simulated(options, seed if options.seed is None else options.seed)
    return (_table if options.name == "table" else _labelled)(options, observer)
