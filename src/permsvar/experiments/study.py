"""A study: a config, and the grids of settings to try on it."""

import itertools
import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import Field, field_validator

from permsvar.config.arguments import overlay
from permsvar.config.config import VERSION, Config, check_version, find_config, flatten, load_config, validate
from permsvar.config.yamlfile import read_yaml
from permsvar.core.errors import InputError
from permsvar.core.options import Options
from permsvar.core.trainer_options import TrainerOptions
from permsvar.experiments.identity import digest, portable, settings_of


@dataclass(frozen=True)
class Cell:
    """One run of a study."""

    #: The settings that the grid gave it, by dotted key.
    values: dict[str, Any]
    config: Config

    @property
    def name(self) -> str:
        """Say what sets the cell apart, as in `noise=uniform method=paper`."""
        return " ".join(f"{key.rpartition('.')[2]}={spell(value)}" for key, value in self.values.items())

    @property
    def folder(self) -> str:
        return digest(settings_of(self.config))


def spell(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _points(grid: Mapping[str, list[Any]]) -> Iterator[dict[str, Any]]:
    for combination in itertools.product(*grid.values()):
        yield {key.strip(): value for keys, value in zip(grid, combination, strict=True) for key in keys.split("+")}


class Study(Options):
    """A study file. A grid maps each dotted key to its values; keys joined by `+` take each value together."""

    version: int = Field(VERSION, ge=1, le=VERSION)
    config: str
    set: dict[str, Any] = Field(default_factory=dict)
    grid: list[dict[str, list[Any]]]

    @field_validator("grid", mode="before")
    @classmethod
    def _listed(cls, grids: Any) -> Any:
        grids = [grids] if isinstance(grids, Mapping) else grids
        if not isinstance(grids, list) or not grids or not all(grid and isinstance(grid, Mapping) for grid in grids):
            raise ValueError("give lines such as `seed_everything: [0, 1, 2]`, or a list of such grids")
        if any(values == [] for grid in grids for values in grid.values()):
            raise ValueError("give each key at least one value")
        return [{key: v if isinstance(v, list) else [v] for key, v in grid.items()} for grid in grids]

    def cells(self, overrides: Mapping[str, Any]) -> list[Cell]:
        """Return every distinct cell, checked. An override holds in all of them, also against the grid."""
        fixed = overlay(flatten(self.set), overrides)
        cells: dict[str, Cell] = {}
        for grid in self.grid:
            for point in _points(grid):
                values = {key: overrides.get(key, value) for key, value in flatten(point).items()}
                cell = Cell(values, portable(load_config(self.config, fixed | values)))
                _require_one_process(cell.config.trainer)
                cells.setdefault(cell.folder, cell)
        return list(cells.values())


def _require_one_process(trainer: TrainerOptions) -> None:
    devices = len(trainer.devices) if isinstance(trainer.devices, list) else trainer.devices
    if str(devices) != "1" or trainer.num_nodes > 1:
        raise InputError("A sweep runs in one process. Set trainer.devices to 1, and split the cells with --shard.")


def load_study(source: str | os.PathLike[str]) -> Study:
    """Read a study file or a bundled study. Its config is looked for beside it first."""
    path = find_config(source, "studies")
    values = read_yaml(path)
    check_version(values, path)
    if "grid" not in values:
        raise InputError(f"{path} has no `grid`. To sweep over a config, give --config {source} --grid KEY=A,B.")
    study = validate(Study, values)
    beside = path.parent / study.config
    return study.model_copy(update={"config": str(beside)}) if beside.is_file() else study
