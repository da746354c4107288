"""From names on the command line to the cells of a benchmark."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from permsvar.baselines import BASELINES
from permsvar.config.config import Config, flatten, load_config, make_config, parse_value
from permsvar.core.errors import InputError
from permsvar.datasets.options import SUBSETS
from permsvar.experiments.identity import digest, portable
from permsvar.series.transform import ScaleOptions

METHODS = ("refined", "paper", *BASELINES)
SMALL_SETS = (*SUBSETS["it_monitoring"], "flood")
GROUPS = {
    "it_monitoring": SUBSETS["it_monitoring"],
    "all": (*SUBSETS["it_monitoring"], "swat", *SUBSETS["causalriver"]),
}
_KINDS = {subset: name for name, subsets in SUBSETS.items() for subset in subsets}
_FIT_KEYS = ("model.", "knowledge.", "trainer.", *(f"data.{name}" for name in ScaleOptions.model_fields))

Settings = dict[str, Any]


@dataclass(frozen=True)
class Protocol:
    """What a method is shown of a data set."""

    #: None for the whole set, a number of nodes for connected subgraphs, or a file that lists subgraphs.
    subgraphs: int | Path | None = None
    #: How many of the subgraphs to draw. None takes all.
    samples: int | None = None
    #: Whether each column is divided by its range first.
    scaled: bool = False

    def label(self, data: str) -> str:
        parts = [data]
        if isinstance(self.subgraphs, Path):
            parts.append(f"{self.subgraphs.parent.name}/{self.subgraphs.stem}")
        elif self.subgraphs:
            parts.append(f"{self.subgraphs}-node")
        return " ".join(parts + [f"×{self.samples}"] * bool(self.samples) + ["scaled"] * self.scaled)


@dataclass(frozen=True)
class Cell:
    """One fit, or one fit for each subgraph. `method` and `data` are the labels in the tables."""

    method: str
    data: str
    config: Config
    protocol: Protocol = Protocol()

    @property
    def position(self) -> dict[str, Any]:
        lag, seed = self.config.data.max_lag, self.config.seed_everything
        return {"method": self.method, "dataset": self.data, "max_lag": lag, "seed": seed}

    @property
    def name(self) -> str:
        return "{dataset}-{method}-lag{max_lag}-seed{seed}".format(**self.position)

    @property
    def folder(self) -> str:
        return re.sub(r"[^\w-]+", "_", self.name, flags=re.ASCII)[:80] + "-" + digest(self.position)[:6]


def _method(text: str) -> Settings:
    """Read `NAME` or `NAME,KEY=VALUE,...`."""
    name, *pairs = re.split(r",(?=[\w.]+=)", text)
    settings = {"model.method": name}
    for key, _, value in (pair.partition("=") for pair in pairs):
        settings[key] = parse_value(key, value)
        if not key.startswith(_FIT_KEYS) or key == "model.method":
            raise InputError(
                f"{key} cannot be part of a method. Use model, knowledge and trainer keys, or data.transform, "
                "data.difference and data.resample."
            )
    return settings


def _table(path: Path, truth: Path) -> Settings:
    return {"data.name": "table", "data.path": str(path), "data.truth": str(truth)}


def _dataset(text: str) -> tuple[str, Settings]:
    """Return the label and the `data` keys of a benchmark's name, a labelled folder, or a config file."""
    from permsvar.datasets.downloads import data_root

    if text in _KINDS:
        return text, {"data.name": _KINDS[text], "data.subset": text}
    if text in ("swat", "synthetic"):
        return text, {"data.name": text}
    path = Path(text).expanduser()
    if path.suffix in (".yaml", ".yml"):
        # Every method gets the same series, so not one that the file's `by_method` sets aside for refined.
        plain_method = {"model.method": "var", "model.class_path": None, "model.init_args": None}
        values = flatten(load_config(path, plain_method).model_dump(mode="json"))
        return path.stem, {key: value for key, value in values.items() if key.startswith("data.")}
    if (path / "series.csv").is_file():
        return path.resolve().name, _table(path / "series.csv", path / "edges.csv")
    if (data_root() / "extra" / text).is_dir():
        return text, {"data.name": "labelled", "data.subset": text}
    raise InputError(
        f"There is no data set {text!r}. Give one of {', '.join([*GROUPS['all'], 'synthetic', *GROUPS])}, a folder "
        "with series.csv and edges.csv, or a config file; or use --table FILE TRUTH."
    )


def plan(
    methods: Sequence[str],
    data: Sequence[str],
    tables: Sequence[Sequence[str]],
    lags: Sequence[int],
    seeds: Sequence[int],
    protocol: Protocol,
) -> list[Cell]:
    """Return every cell, each data set's together. `tables` are (series, truth) pairs of files."""
    sources = [_dataset(name) for text in data for name in GROUPS.get(text, (text,))]
    sources += [(Path(path).name.partition(".")[0], _table(Path(path), Path(truth))) for path, truth in tables]
    datasets: dict[str, Settings] = {}
    for label, source in sources:
        if datasets.setdefault(label, source) != source:
            raise InputError(f"Two data sets would both be called {label!r}. Rename one of the files.")
    cells = []
    for label, lag, seed, method in product(
        datasets, dict.fromkeys(lags), dict.fromkeys(seeds), dict.fromkeys(methods)
    ):
        config = make_config(datasets[label] | _method(method) | {"data.max_lag": lag, "seed_everything": seed})
        cells.append(Cell(method, protocol.label(label), portable(config), protocol))
    return cells
