"""The paper's three benchmarks: where their files lie in the data root, and how the paper reads them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from permsvar.core.errors import InputError
from permsvar.core.runtime import Observer
from permsvar.core.words import counted, listing
from permsvar.datasets.dataset import Dataset, noted, with_truth
from permsvar.datasets.downloads import NO_DATA_NEEDED, data_root, fetch, fetch_members
from permsvar.datasets.options import SUBSETS, SourceOptions
from permsvar.datasets.river_graphs import read_networks
from permsvar.reading import read_series
from permsvar.reading.options import ReadOptions
from permsvar.reading.reader import examine
from permsvar.series.series import Series

#: Folder, series and truth.
IT_MONITORING = {
    "mom1": ("Middleware_oriented_message_Activity", "monitoring_metrics_1.csv", "structure.txt"),
    "mom2": ("Middleware_oriented_message_Activity", "monitoring_metrics_2.csv", "structure.txt"),
    "storm": ("Storm_Ingestion_Activity", "storm_data_normal.csv", "storm_structure.txt"),
    "web1": ("Web_Activity", "preprocessed_1.csv", "structure.txt"),
    "web2": ("Web_Activity", "preprocessed_2.csv", "structure.txt"),
    "antivirus1": ("Antivirus_Activity", "preprocessed_1.csv", "structure.txt"),
    "antivirus2": ("Antivirus_Activity", "preprocessed_2.csv", "structure.txt"),
}
#: In order of preference.
SWAT_FILES = tuple(f"SWaT_Dataset_Normal_{version}.{kind}" for version in ("v1", "v0") for kind in ("csv", "xlsx"))
SWAT_STRIDE = 5


def _subset(options: SourceOptions) -> str:
    return options.subset or SUBSETS[options.name][0]


def _row_by_row(options: SourceOptions) -> SourceOptions:
    """Take the rows as consecutive, and their values as published, as the paper does, unless the user says not."""
    return options.model_copy(update={"step": options.step or "rows", "keep": options.keep or ("all",)})


def it_monitoring_files(options: SourceOptions, observer: Observer) -> list[Path]:
    folder, *files = IT_MONITORING[_subset(options)]
    root, names = data_root(options.root), [f"it_monitoring/{folder}/{file}" for file in files]
    fetch(root, names, observer)
    return [root / name for name in names]


def load_it_monitoring(options: SourceOptions, observer: Observer) -> Dataset:
    path, truth = it_monitoring_files(options, observer)
    return with_truth(read_series(path, _row_by_row(options), observer), options.truth or truth, _subset(options))


def causalriver_files(options: SourceOptions, observer: Observer) -> list[Path]:
    root, subset = data_root(options.root), _subset(options)
    members = [f"product/rivers_ts_{subset}.csv", f"product/rivers_{subset}.p"]
    fetch_members(root, "causalrivers/product.zip", members, observer)
    return [root / "causalrivers" / member for member in members]


def _read_flood(path: Path, options: SourceOptions, observer: Observer) -> Series:
    """Interpolate every gap, and cut the incomplete rows that then remain at both ends."""
    series = read_series(path, _row_by_row(options).model_copy(update={"max_gap": 10**9}), observer)
    values = series.read()
    complete = np.flatnonzero(~np.isnan(values).any(axis=1))
    if len(complete) in (0, len(values)) or series.breaks:
        return series
    notes = tuple(note for note in series.notes if not note.startswith("Did not interpolate"))
    cut = f"Cut {counted(len(values) - len(complete), 'incomplete row')} from the start and the end."
    kept = slice(complete[0], complete[-1] + 1)
    times = None if series.times is None else series.times[kept]
    fresh = {name: rows[kept] for name, rows in series.fresh.items()}
    return replace(series, values=values[kept], notes=(*notes, cut), times=times, fresh=fresh, origins={})


def load_causalriver(options: SourceOptions, observer: Observer) -> Dataset:
    (path, graph), subset = causalriver_files(options, observer), _subset(options)
    networks = read_networks(graph)
    if len(networks) != 1:
        raise InputError(f"{graph} holds {len(networks)} graphs, not one. Replace it with the published file.")
    series = _read_flood(path, options, observer) if subset == "flood" else read_series(path, options, observer)
    names, network = set(series.names), networks[0]
    series = replace(series, coordinates={name: place for name, place in network.coordinates.items() if name in names})
    if options.truth:
        return with_truth(series, options.truth, subset)
    truth = frozenset(edge for edge in network.edges if set(edge) <= names and edge[0] != edge[1])
    if absent := sorted({station for edge in network.edges for station in edge} - names):
        lost = counted(len(network.edges - truth), "true edge")
        series = noted(series, f"Left out {lost} at stations that are not among the variables: {listing(absent)}.")
    return Dataset(series, truth, subset)


def swat_files(options: SourceOptions, observer: Observer) -> list[Path]:
    """Return the user's SWaT file and the truth. Nothing is downloaded unless the first is there."""
    root = data_root(options.root)
    if isinstance(options.path, list) and len(options.path) != 1:
        raise InputError("SWaT is one file. Give one data.path.")
    given = options.path[0] if isinstance(options.path, list) else options.path
    places = [Path(given).expanduser()] if given else [root / "swat" / name for name in SWAT_FILES]
    path = next((place for place in places if place.is_file()), None)
    if path is None:
        raise InputError(
            f"{f'There is no file {given}. ' if given else ''}SWaT is given out only on request, by iTrust (SUTD). "
            f"Put SWaT_Dataset_Normal_v1.xlsx (or _v0.xlsx, or a .csv export of the same name) in {root / 'swat'}, "
            f"or set data.path to it. {NO_DATA_NEEDED}"
        )
    if not options.truth:
        fetch(root, ["swat/ground_truth.txt"], observer)
    return [path, Path(options.truth or root / "swat/ground_truth.txt")]


def load_swat(options: SourceOptions, observer: Observer) -> Dataset:
    path, truth = swat_files(options, observer)
    update = {"step": "rows", "keep": options.keep or ("all",), "date_format": options.date_format or "day_first"}
    # The column Normal/Attack labels the rows, and is no variable of the plant.
    settings = options if options.step else options.model_copy(update=update)
    series = examine(path, settings, observer, categories=False).series
    if options.step is None:
        # Cleaned again, as a pump that ran for a few seconds may be constant in what is left.
        rows = pd.DataFrame(series.read()[::SWAT_STRIDE].copy(), columns=series.names)
        thinned = read_series(rows, ReadOptions(time_column="none", layout="wide", max_gap=0, keep=("all",)))
        notes = (*series.notes, f"Kept every {SWAT_STRIDE}th row.", *thinned.notes)
        times = None if series.times is None else series.times[::SWAT_STRIDE]
        step = series.step_seconds and SWAT_STRIDE * series.step_seconds
        series = replace(thinned, notes=notes, step_seconds=step, times=times)
    return with_truth(series, truth, "swat")
