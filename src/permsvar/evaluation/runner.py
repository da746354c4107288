"""Running a benchmark's cells one by one into a folder, which several commands may add to."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from permsvar.baselines import BASELINES, baseline_module
from permsvar.core.errors import InputError
from permsvar.core.runtime import Observer
from permsvar.datasets.downloads import data_root
from permsvar.datasets.sources import load_dataset
from permsvar.evaluation.plan import Cell
from permsvar.evaluation.process import Limits, Outcome, preload, run_isolated
from permsvar.evaluation.subgraphs import all_edges, choose_subgraphs
from permsvar.evaluation.tables import FILES, write_results
from permsvar.experiments import identity
from permsvar.experiments.output import LEFTOVERS, claim, read_record, write_record, writing_to
from permsvar.experiments.parameters import used_settings
from permsvar.experiments.source_code import code_digest
from permsvar.experiments.tracking import Tracker
from permsvar.series.fingerprint import content_id

Record = dict[str, Any]
RESULT, STATE = "result.json", "benchmark.json"
#: What a cell writes. Any other file in its folder is the user's.
CELL_FILES = (RESULT, "log.txt", "graph.npz", "edges.csv", "summary.csv")
_MLFLOW_STATUS = {"finished": "FINISHED", "timeout": "KILLED"}


def _work(cell: Cell, folder: Path, start_clocks: Callable[[], None]) -> Outcome:
    from permsvar.evaluation.cell import run_cell  # torch is for the cells' processes alone

    return run_cell(cell, folder, start_clocks)


def _modules(cells: Sequence[Cell]) -> list[str]:
    """Return what the cells will import. A missing extra is found here, before any cell runs."""
    methods = dict.fromkeys(cell.config.model.method for cell in cells)
    own = [baseline_module(name) if name in BASELINES else f"permsvar.methods.{name}" for name in methods]
    return ["permsvar.evaluation.cell", __name__, "torch._dynamo", *own]  # optimisers import _dynamo late


def _describe_data(cells: Sequence[Cell], observer: Observer) -> dict[tuple[str, int], Record]:
    """Load each data set, which finds bad files early. Return its digest and all-edges scores by label and seed."""
    found: dict[tuple[str, int], Record] = {}
    loaded = None
    for cell in cells:
        seed = cell.config.seed_everything
        if (cell.data, seed) in found:
            continue
        if cell.data != loaded or cell.config.data.name == "synthetic":
            dataset, loaded = load_dataset(cell.config.data, seed, observer), cell.data
            series_digest = content_id(dataset.series)
        shown = choose_subgraphs(dataset, cell.protocol, seed)
        digest = identity.digest([series_digest, [(names, sorted(truth)) for names, truth in shown]])
        own = cell.config.data.name in ("table", "labelled")
        found[cell.data, seed] = {"data": digest, "all_edges": all_edges(shown), "own_data": own}
    return found


class Benchmark:
    """A folder of cells. Its tables hold every cell in it, whichever command ran that."""

    def __init__(self, output: Path, limits: Limits, tracking: bool) -> None:
        self.output, self.limits, self.tracking = output.absolute(), limits, tracking

    def records(self) -> list[Record]:
        found = [read_record(path) for path in (self.output / "cells").glob(f"*/{RESULT}")]
        return sorted((record for record in found if "status" in record), key=lambda record: record["index"])

    def run(
        self, cells: Sequence[Cell], redo: bool, observer: Observer, on_cell: Callable[[Cell, Record, bool], object]
    ) -> None:
        """Run the cells that have no result, and write the tables. `on_cell` is also told whether a cell ran now."""
        preload(_modules(cells))
        with claim(self.output):
            state = self._state()
            data = _describe_data(cells, observer)
            self._check_same_data(data, [cell.position for cell in cells if redo])
            for cell in cells if redo else ():
                (self._folder(cell) / RESULT).unlink(missing_ok=True)
            state["cells"] = list(dict.fromkeys([*state.get("cells", []), *(cell.folder for cell in cells)]))
            with self._tracker(f"benchmark-{self.output.name}", resume_run_id=state.get("run_id")) as parent:
                with writing_to(self.output):
                    write_record(self.output / STATE, state | {"run_id": parent.run_id or state.get("run_id")})
                try:
                    for cell in cells:
                        facts = data[cell.data, cell.config.seed_everything]
                        kept = self._kept(cell)
                        index = state["cells"].index(cell.folder)
                        on_cell(cell, kept or self._run(cell, facts | {"index": index}, parent.run_id), not kept)
                finally:  # an interrupted benchmark shows what it has
                    with writing_to(self.output):
                        written = write_results(self.records(), self.output, data_root() / "published_results.csv")
                parent.log_files(written)

    def _folder(self, cell: Cell) -> Path:
        return self.output / "cells" / cell.folder

    def _tracker(self, name: str, **arguments: Any) -> Tracker:
        return Tracker(name, enabled=self.tracking, **arguments)

    def _state(self) -> Record:
        if not (self.output / STATE).exists() and (
            foreign := [name for name in (*FILES, "cells") if (self.output / name).exists()]
        ):
            raise InputError(
                f"The output folder {self.output} holds {', '.join(foreign)}, which no benchmark is known to have "
                "written. Move that away, or choose another folder with --output."
            )
        return read_record(self.output / STATE)

    def _check_same_data(self, data: dict[tuple[str, int], Record], redone: list[Record]) -> None:
        """Refuse to put results on different data under one heading."""
        for record in self.records():
            position = record["position"]
            now = data.get((position["dataset"], position["seed"]))
            if now and now["data"] != record["data"] and position not in redone:
                raise InputError(
                    f"{self.output} holds a result of {position['method']} on other data or truth called "
                    f"{position['dataset']!r}. Name all that set's cells with --redo, or choose another --output."
                )

    def _key(self, cell: Cell) -> str:
        """Digest what decides a cell's result besides its data, whose files may move."""
        settings = [cell.config.fit_settings(), cell.config.trainer]
        code = code_digest() if cell.config.model.method in BASELINES else code_digest("baselines")
        return identity.digest([code, self.limits.threads, *(part.model_dump(mode="json") for part in settings)])

    def _kept(self, cell: Cell) -> Record | None:
        """Return the cell's result if running it again could not do better."""
        record = read_record(self._folder(cell) / RESULT)
        if record.get("key") != self._key(cell):
            return None
        if record["status"] == "timeout":
            pairs = [(record["limits"][kind], getattr(self.limits, kind)) for kind in ("cpu", "wall")]
            return None if any(old and (new is None or new > old) for old, new in pairs) else record
        return record if record["status"] == "finished" else None

    def _run(self, cell: Cell, facts: Record, parent_run_id: str | None) -> Record:
        folder, limits = self._folder(cell), asdict(self.limits)
        params = used_settings(cell.config) | {f"benchmark.{key}": value for key, value in limits.items()}
        params |= {"benchmark.method": cell.method, "benchmark.dataset": cell.data, "data.fingerprint": facts["data"]}
        files = [folder / name for name in CELL_FILES]
        with writing_to(self.output):
            folder.mkdir(parents=True, exist_ok=True)
            for path in [*files, *folder.glob(LEFTOVERS)]:
                path.unlink(missing_ok=True)
        with self._tracker(cell.name, params=params, parent_run_id=parent_run_id) as tracker:
            outcome = run_isolated(partial(_work, cell, folder), self.limits, folder / "log.txt")
            tracker.log_params(outcome.pop("params", {}))
            record = {"position": cell.position, **outcome, **facts, "key": self._key(cell), "limits": limits}
            with writing_to(self.output):
                write_record(folder / RESULT, record | {"run_id": tracker.run_id})
            tracker.status = _MLFLOW_STATUS.get(outcome["status"], "FAILED")
            tracker.set_tags({f"permsvar.{key}": outcome[key] for key in ("status", "error") if key in outcome})
            tracker.log(outcome.get("metrics", {}))
            tracker.log_files([path for path in files if path.exists() and path.stat().st_size])
        return record
