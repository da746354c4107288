"""Running the cells of a study in one process, as nested MLflow runs, into one table."""

import json
import logging
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock

from permsvar.config.config import Config
from permsvar.core.errors import InputError
from permsvar.core.files import write_text
from permsvar.core.runtime import Observer, Runtime
from permsvar.datasets.dataset import Dataset
from permsvar.datasets.options import SourceOptions
from permsvar.experiments.output import PRIVATE, claim, is_current, read_metrics, read_record, write_record, writing_to
from permsvar.experiments.run import load_directly, run
from permsvar.experiments.study import Cell, spell
from permsvar.experiments.tracking import Tracker
from permsvar.graph.tables import neutralise

log = logging.getLogger(__name__)

TABLE = "results.csv"


def _source(config: Config) -> str:
    """Return what two cells share if they load the same data."""
    source = config.data.model_dump(mode="json", include=set(SourceOptions.model_fields))
    if config.data.name == "synthetic" and config.data.seed is None:
        source["seed"] = config.seed_everything
    return json.dumps(source)


def in_running_order(cells: Sequence[Cell]) -> list[Cell]:
    """Return the cells with those of one data set together, and within them those of one lag."""
    first: dict[str, int] = {}
    for cell in cells:
        first.setdefault(_source(cell.config), len(first))
    return sorted(cells, key=lambda cell: (first[_source(cell.config)], str(cell.config.data.max_lag)))


def shard_of(cells: Sequence[Cell], index: int, count: int) -> list[Cell]:
    """Return one of `count` parts. Neighbours stay together, so that they still share their moments."""
    return in_running_order(cells)[len(cells) * index // count : len(cells) * (index + 1) // count]


def _entry(value: Any) -> str:
    return neutralise(value) if isinstance(value, str) else spell(value)


class _Shared:
    """The data set in use and what fits have computed from it. Holding one at a time bounds the memory."""

    def __init__(self) -> None:
        self.cache: dict[Any, Any] = {}
        self._datasets: dict[str, Dataset] = {}

    def load(self, config: Config, observer: Observer) -> Dataset:
        source = _source(config)
        if source not in self._datasets:
            self.cache.clear()
            self._datasets.clear()
            self._datasets[source] = load_directly(config, observer)
        return self._datasets[source]


class Sweep:
    """The cells of a study and their folder, which several shards may fill at once."""

    def __init__(self, name: str, cells: Sequence[Cell], output: Path, observer: Observer) -> None:
        self._observer = observer
        self.name, self.cells, self.output = name, cells, output.absolute()
        self._record = self.output / PRIVATE / "sweep.json"
        self._lock = FileLock(self.output / PRIVATE / "sweep.lock")

    def _folder(self, cell: Cell) -> Path:
        return self.output / "cells" / cell.folder

    def run(self, chosen: Sequence[Cell], on_cell: Callable[[Cell, dict[str, Any]], object]) -> pd.DataFrame:
        """Run those of the chosen cells that are not finished, and return the table of the whole study."""
        with ExitStack() as stack:
            parent, shared = self._open_parent(stack), _Shared()
            try:
                for cell in in_running_order(chosen):
                    self._run_cell(cell, shared, parent.run_id)
                    on_cell(cell, self._outcome(cell))
            finally:
                table = self._write_table()
            parent.log_files([self.output / TABLE])
            states = set(table["status"])
            parent.status = "FAILED" if "failed" in states else "SCHEDULED" if "pending" in states else "FINISHED"
        return table

    def start_over(self, cells: Sequence[Cell]) -> None:
        """Have these cells run again from their start."""
        for path in filter(Path.exists, map(self._folder, cells)):
            with claim(path) as folder, writing_to(path):
                folder.start_over()

    def _open_parent(self, stack: ExitStack) -> Tracker:
        """Start the parent run, or join the one that an earlier call or another shard started."""
        tracking = self.cells[0].config.tracking
        with writing_to(self.output):
            self._record.parent.mkdir(parents=True, exist_ok=True)
            with self._lock:
                record = read_record(self._record)
                if not record and (self.output / TABLE).exists():
                    raise InputError(f"{self.output} holds a {TABLE} that no sweep wrote. Choose another --output.")
                parent = Tracker(
                    f"sweep-{self.name}",
                    experiment=tracking.experiment,
                    tags={"permsvar.output": str(self.output)},
                    resume_run_id=record.get("run_id"),
                    enabled=tracking.enabled,
                )
                stack.enter_context(parent)
                study = sorted(cell.folder for cell in self.cells)
                if record.get("cells", study) != study:
                    log.warning("%s held another grid. Its cells stay, and %s will show this one.", self.output, TABLE)
                write_record(self._record, {"run_id": parent.run_id or record.get("run_id"), "cells": study})
        return parent

    def _run_cell(self, cell: Cell, shared: _Shared, parent_run_id: str | None) -> None:
        folder = self._folder(cell)
        config = cell.config.model_copy(update={"output": str(folder)})
        try:
            run(
                config,
                Runtime(observer=self._observer, cache=shared.cache),
                load=shared.load,
                parent_run_id=parent_run_id,
                name=f"{self.name} {cell.name}",
                report=False,
                reuse=True,
            )
        except Exception as error:  # one cell's fault must not cost the others
            text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            with writing_to(folder):
                folder.mkdir(parents=True, exist_ok=True)
                write_text(folder / "error.txt", " ".join(text.split()))
        else:
            (folder / "error.txt").unlink(missing_ok=True)

    def _outcome(self, cell: Cell) -> dict[str, Any]:
        folder = self._folder(cell)
        if (folder / "error.txt").exists():
            return {"status": "failed", "error": neutralise((folder / "error.txt").read_text(encoding="utf-8"))}
        metrics = read_metrics(folder) if is_current(folder) else {}
        return {"status": "finished" if metrics else "pending", **metrics}

    def _write_table(self) -> pd.DataFrame:
        keys = list(dict.fromkeys(key for cell in self.cells for key in cell.values))
        with writing_to(self.output), self._lock:
            table = pd.DataFrame(
                {key: _entry(cell.values.get(key, "")) for key in keys}
                | {"folder": f"cells/{cell.folder}"}
                | self._outcome(cell)
                for cell in self.cells
            )
            write_text(self.output / TABLE, table.to_csv(index=False))
        return table


def summarise(table: pd.DataFrame) -> pd.DataFrame:
    """Return the finished cells' main metrics, as means over the seeds."""
    done = table[table["status"] == "finished"]
    keys = list(table.columns[: list(table.columns).index("folder")])
    keys = [key for key in keys if key not in ("seed_everything", "data.seed")] or keys
    main = ["f1", "precision", "recall", "f1_all_edges"] if "f1" in done else ["selected_pairs"]
    groups = done.groupby(keys, sort=False)
    means = groups[[*main, "fit_seconds"]].mean()
    if groups.size().max() > 1:
        means.insert(1, f"{main[0]}_sd", groups[main[0]].std())
        means["seeds"] = groups.size()
    return means.reset_index()
