"""What one cell's process does: warm up, fit under the clock, and score."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from statistics import fmean

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from permsvar.config.config import Config
from permsvar.core.errors import InputError
from permsvar.core.jit import stop_interpreting
from permsvar.core.runtime import Runtime
from permsvar.datasets.dataset import pair_matrix
from permsvar.datasets.sources import load_dataset
from permsvar.evaluation.plan import Cell
from permsvar.evaluation.process import Outcome
from permsvar.evaluation.subgraphs import views
from permsvar.experiments.metrics import score_graph, score_matrices
from permsvar.experiments.parameters import StepLimits, Values
from permsvar.fitting import fit_graph
from permsvar.graph.tables import write_tables
from permsvar.methods.settings import FitSettings
from permsvar.simulation.svar import simulate_svar


def _warm_up(config: Config) -> None:
    """Fit a tiny series, so that late imports and compilation are not timed, and then cap the threads."""
    stop_interpreting()
    series = simulate_svar(n_vars=4, n_rows=200, max_lag=1, density=0.3, noise="laplace").series
    trainer = config.trainer.model_copy(update={"max_steps": 3})
    with suppress(Exception):  # the real fit will say it better, and a user's method need not suit this series
        fit_graph(series, FitSettings(max_lag=1, model=config.model), Runtime(trainer=trainer))
    threads = int(os.environ["OMP_NUM_THREADS"])
    threadpool_limits(threads)
    torch.set_num_threads(threads)


def run_cell(cell: Cell, folder: Path, start_clocks: Callable[[], None]) -> Outcome:
    """Return the cell's metrics, its notes and the parameters that the fit settled.

    Over subgraphs, scores are means and times are sums.
    """
    config, whole = cell.config, cell.protocol.subgraphs is None
    dataset = load_dataset(config.data, config.seed_everything)
    _warm_up(config)
    params: Values = {}
    runtime = Runtime(StepLimits(params.update), trainer=config.trainer)
    start_clocks()
    scores, refusals, wall, cpu = [], [], 0.0, 0.0
    for view in views(dataset, cell.protocol, config.seed_everything):
        truth, wall_start, cpu_start = view.truth or (), time.perf_counter(), time.process_time()
        try:
            graph = fit_graph(view.series, config.fit_settings(), runtime)
        except InputError as error:  # CausalRivers scores such a subgraph as an empty graph
            refusals.append(error)
            true = pair_matrix(truth, view.series.names)
            scores.append(score_matrices(np.zeros(true.shape), np.zeros_like(true), true))
            continue
        wall, cpu = wall + time.perf_counter() - wall_start, cpu + time.process_time() - cpu_start
        scores.append(score_graph(graph, truth))
    if len(refusals) == len(scores):
        raise refusals[0]
    if whole:
        graph.save(folder / "graph.npz")
        write_tables(graph._model, folder)
    notes = list(graph.notes) if whole else [f"Means over {len(scores)} subgraphs."]
    if refusals:
        notes.append(f"{len(refusals)} were refused and count as empty graphs. The first: {refusals[0]}")
    defined = {key: [value for score in scores if (value := score[key]) is not None] for key in scores[0]}
    metrics = {key: fmean(values) for key, values in defined.items() if values}
    return {"metrics": {**metrics, "cpu_seconds": cpu, "fit_seconds": wall}, "notes": notes, "params": params}
