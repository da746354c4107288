"""One run: load the data, fit, score, write the output folder, and track it all."""

import json
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from permsvar.config.config import Config
from permsvar.config.yamlfile import dump_yaml
from permsvar.core.errors import InputError
from permsvar.core.files import write_text
from permsvar.core.runtime import Evaluation, Observer, Runtime
from permsvar.core.words import listing
from permsvar.datasets.dataset import Dataset, pair_matrix
from permsvar.datasets.sources import load_dataset
from permsvar.experiments import identity
from permsvar.experiments.aside import TrackerAside
from permsvar.experiments.lineage import describe_dataset
from permsvar.experiments.metrics import score_graph, score_lags
from permsvar.experiments.model_files import MODEL, write_model_files
from permsvar.experiments.observers import TrackedProgress
from permsvar.experiments.output import VERSION, OutputFolder, claim, read_metrics, writing_to
from permsvar.experiments.parameters import used_settings
from permsvar.experiments.tracking import Tracker
from permsvar.fitting import columns_of, fit_graph
from permsvar.graph.tables import write_tables
from permsvar.result import CausalGraph
from permsvar.series.coding import Coding
from permsvar.series.fingerprint import content_id

Metrics = dict[str, float | None]
Loader = Callable[[Config, Observer], Dataset]
#: The trained module, among a run's artifacts.
FINAL_CHECKPOINT = Path("checkpoints", "final.ckpt")


@dataclass(frozen=True)
class Result:
    """What a run found, and where it put it."""

    graph: CausalGraph
    metrics: Metrics
    dataset: Dataset
    output: Path
    #: None if this call tracked nothing.
    run_id: str | None = None


def load_directly(config: Config, observer: Observer) -> Dataset:
    """Load the data without Lightning."""
    return load_dataset(config.data, config.seed_everything, observer)


def _datamodule(config: Config, observer: Observer) -> Any:
    """Return the DataModule that loads the data and feeds the Trainer. A run that trains nothing needs none."""
    trains = config.model.method in ("smooth", "paper")
    if not (trains or config.data.class_path or config.data.validation):
        return None
    from permsvar.datamodules import make_datamodule

    return make_datamodule(config.data, config.data.max_lag, config.seed_everything, observer)


def _dataset(config: Config, runtime: Runtime, load: Loader, datamodule: Any) -> Dataset:
    if datamodule is None:
        return load(config, runtime.observer)
    if load is not load_directly and not (config.data.class_path or config.data.validation):
        datamodule.dataset = load(config, runtime.observer)
    datamodule.prepare_data()
    datamodule.setup("fit")
    return datamodule.dataset


def run(
    config: Config,
    runtime: Runtime | None = None,
    *,
    load: Loader = load_directly,
    parent_run_id: str | None = None,
    name: str | None = None,
    report: bool = True,
    reuse: bool = False,
    evaluate: bool = True,
    target: str | None = None,
) -> Result:
    """Do the run, or resume it if the output folder holds an unfinished one with the same data and settings.

    `runtime` gives the observer, the team and the cache; of a team, rank 0 alone tracks and writes. `report=False`
    leaves out report.html and graph.png. `reuse=True` returns a finished result that is there already.
    `evaluate=False` leaves out the Trainer's test, and logs neither a model nor a checkpoint. The report opens on the
    variable `target`.
    """
    config = identity.portable(config)
    runtime = runtime or Runtime()
    observer = Observer() if runtime.process_group.rank else runtime.observer
    runtime = replace(runtime, observer=observer, trainer=config.trainer)
    datamodule = _datamodule(config, observer)
    path, name = identity.output_path(config), name or identity.run_name(config)
    if runtime.process_group.rank:
        return _assist(config, runtime, load, datamodule, evaluate)
    with claim(path) as folder, folder.staging() as staging:
        dataset = _dataset(config, runtime, load, datamodule)
        _check_target(target, dataset)
        with runtime.observer.stage("fingerprint"):
            content = content_id(dataset.series)
        key = identity.run_key(config, content, dataset.truth)
        if reuse and folder.finished(key):
            metrics = read_metrics(path)
            return Result(CausalGraph.load(path / "graph.npz"), metrics, dataset, path)
        shape = {"data.rows": dataset.series.n_rows, "data.variables": dataset.series.n_vars}
        kind: Any = TrackerAside if config.tracking.enabled and TrackerAside.is_ready() else Tracker
        with kind(
            name,
            experiment=config.tracking.experiment,
            params={**used_settings(config, runtime.process_group.size), **shape, "data.fingerprint": content},
            tags={"permsvar.output": str(path)},
            parent_run_id=parent_run_id,
            resume_run_id=folder.begin(key),
            on_open=folder.remember,
            enabled=config.tracking.enabled,
        ) as tracker:
            tracker.log_dataset(describe_dataset(config, dataset, content))
            runtime.process_group.gather((folder.checkpoints, staging))
            fitting = _for_fit(runtime, config, tracker, folder.checkpoints, staging if evaluate else None)
            graph, metrics = _fit_and_score(config, dataset, fitting, tracker, datamodule)
            result = Result(graph, metrics, dataset, path)
            with runtime.observer.stage("write"), folder.publishing(key):
                _write(folder, config, result, report, target)
            tracker.log_files(folder.files())
            if evaluate and tracker.run_id:
                _log_model(tracker, config, result, staging)
    return replace(result, run_id=tracker.run_id)


def _check_target(target: str | None, dataset: Dataset) -> None:
    """Refuse a name that is no variable before the fit, which may take long."""
    names = dataset.series.names
    if target is None or target in names:
        return
    close = get_close_matches(target, names, n=3)
    choice = f"Did you mean {listing(close)}?" if close else f"The variables are {listing(names)}."
    raise InputError(f"The target {target!r} is not among the variables that `permsvar inspect` shows. {choice}")


def _for_fit(runtime: Runtime, config: Config, tracker: Tracker, checkpoints: Path, staging: Path | None) -> Runtime:
    """Return the fit's runtime, which evaluates if there is a `staging` folder.

    It goes by the config and not by the store's state, as every rank must log and save alike.
    """
    tracks = config.tracking.enabled
    evaluation = None if staging is None else Evaluation(staging / FINAL_CHECKPOINT if tracks else None)
    return replace(runtime, checkpoint_dir=checkpoints, tracked_run=tracker if tracks else None, evaluation=evaluation)


def _assist(config: Config, runtime: Runtime, load: Loader, datamodule: Any, evaluate: bool) -> Result:
    """Take part in the fit as a rank other than 0."""
    simulated = config.data.name == "synthetic" and not config.data.class_path
    dataset = _dataset(config, runtime, load, datamodule) if simulated else None
    # Once this returns, rank 0 has downloaded the data and filled its cache.
    checkpoints, staging = runtime.process_group.gather((Path(), Path()))[0]
    dataset = dataset or _dataset(config, runtime, load, datamodule)
    silent = Tracker(identity.run_name(config), enabled=False)
    fitting = _for_fit(runtime, config, silent, checkpoints, staging if evaluate else None)
    graph = fit_graph(dataset.series, config.fit_settings(), fitting, datamodule)
    return Result(graph, {}, dataset, checkpoints.parent)


class _ScoredProgress(TrackedProgress):
    """Scores a fit's graphs, which are by column, against a truth that is by variable."""

    def __init__(self, progress: Observer, tracker: Tracker, truth: np.ndarray, coding: Coding) -> None:
        super().__init__(progress, tracker, truth)
        self._coding = coding

    def graph(self, stage: str, scores: np.ndarray, selected: np.ndarray, step: int = 0) -> None:
        super().graph(stage, self._coding.pool(scores), self._coding.pool(selected), step)


def _fit_and_score(
    config: Config, dataset: Dataset, runtime: Runtime, tracker: Tracker, datamodule: Any
) -> tuple[CausalGraph, Metrics]:
    observer = TrackedProgress(runtime.observer, tracker, None)
    if dataset.truth is not None:
        coding = columns_of(dataset.series, config.fit_settings(), runtime)[1]
        observer = _ScoredProgress(runtime.observer, tracker, pair_matrix(dataset.truth, coding.names), coding)
    start = time.perf_counter()
    graph = fit_graph(dataset.series, config.fit_settings(), replace(runtime, observer=observer), datamodule)
    metrics: Metrics = {
        "fit_seconds": time.perf_counter() - start,
        "max_lag": int(graph.max_lag),
        "selected_pairs": int(graph.summary["selected"].sum()),
    }
    if dataset.truth is not None:
        metrics |= score_graph(graph, dataset.truth) | score_lags(graph, dataset.truth)
    tracker.log_params({"data.max_lag": metrics["max_lag"]})
    tracker.log(metrics)
    if runtime.evaluation:  # the Trainer's logger has tracked these, at their own steps
        metrics |= {name: value if math.isfinite(value) else None for name, value in runtime.evaluation.metrics.items()}
    return graph, metrics


def _log_model(tracker: Tracker, config: Config, result: Result, staging: Path) -> None:
    """Attach the graph as an MLflow model, and the trained module if there is one."""
    with writing_to(result.output):
        files = write_model_files(staging, result.dataset.series, config.data.time_column, str(tracker.run_id))
    tracker.log_files([result.output / "graph.npz", *files], MODEL)
    if (staging / FINAL_CHECKPOINT).exists():
        tracker.log_files([staging / FINAL_CHECKPOINT], FINAL_CHECKPOINT.parent.name)


def _write(folder: OutputFolder, config: Config, result: Result, report: bool, target: str | None) -> None:
    """Write the graph first, as the costliest to lose, and metrics.json last, as the sign that all is there."""
    graph, path, truth = result.graph, folder.path, result.dataset.truth
    graph.save(path / "graph.npz")
    write_tables(graph._model, path)
    write_text(path / "config.yaml", dump_yaml(config.model_dump(mode="json", exclude={"output"})))
    if report:
        from permsvar.report.figure import save_picture
        from permsvar.report.page import render_report

        title = result.dataset.label
        write_text(path / "report.html", render_report(graph._model, truth, result.metrics, title, target))
        save_picture(graph._model, path / "graph.png", truth, title)
    write_text(
        path / "metrics.json", json.dumps({"version": VERSION, **result.metrics}, indent=2, allow_nan=False) + "\n"
    )
