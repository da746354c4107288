"""The 24 labelled sets under PERMSVAR_DATA, and a way to score a method on one."""

import time
from functools import cache

from permsvar.datasets.options import SUBSETS, SourceOptions
from permsvar.datasets.sources import load_dataset
from permsvar.experiments.metrics import score_graph
from permsvar.fitting import fit_graph
from permsvar.methods.settings import FitSettings, ModelOptions

PAPER_SETS = (*SUBSETS["it_monitoring"], "flood")
EXTRA_SETS = (
    *("alarms_18v", "causrca_probe", "danube31", "dream3_ecoli1"),
    *("finance_20_1a", "lorenz96_f10", "netsim_sim3", "tennessee_eastman"),
    *("pymicro", "delaware25", "iceland_rivers", "gas_furnace", "ctown", "pair_ozone", "pair_load", "pair_sunspots"),
)
ALL_SETS = (*PAPER_SETS, *EXTRA_SETS)


@cache
def load(subset):
    name = next((name for name, subsets in SUBSETS.items() if subset in subsets), "labelled")
    return load_dataset(SourceOptions(name=name, subset=subset))


def measure(data, seed=0, max_lag=3, **model):
    """Fit `data.series` with the given model keys. Return the metrics against `data.truth`, and the seconds."""
    start = time.perf_counter()
    graph = fit_graph(data.series, FitSettings(max_lag=max_lag, seed=seed, model=ModelOptions(**model)))
    return {"seconds": time.perf_counter() - start, **score_graph(graph, data.truth)}


def print_row(*cells, header=False):
    print("|", " | ".join(f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)
    if header:
        print("|---" * len(cells) + "|")
