"""The systems that the calibrated model is fitted on: the labelled sets in the data root, and simulated ones."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from permsvar.core.errors import InputError
from permsvar.datamodules.examples import column_truth, default_problem, simulated_problem
from permsvar.datasets.dataset import pair_matrix
from permsvar.datasets.downloads import data_root
from permsvar.datasets.options import SUBSETS, SourceOptions
from permsvar.datasets.sources import load_dataset
from permsvar.experiments.calibration import CLEAN, SIMULATED, Labelled
from permsvar.links.evidence import pair_evidence
from permsvar.links.options import SEARCH_RESTARTS
from permsvar.links.scorer import Scorer
from permsvar.problem import Problem
from permsvar.series.series import Series

#: The simulated systems' mechanisms, in turn: clean, sharing little but a clock, and twice any.
MECHANISMS = ("plain", "clockwork", None, None)


def labelled_sources(root: str | None) -> list[SourceOptions]:
    """Return the labelled sets that are in the data root. Nothing is downloaded for this."""
    folder = data_root(root)
    names = [("labelled", path.parent.name) for path in sorted(folder.glob("extra/*/edges.csv"))]
    names += [("it_monitoring", subset) for subset in SUBSETS["it_monitoring"] if (folder / "it_monitoring").is_dir()]
    names += [("causalriver", "flood")] * (folder / "causalrivers/product/rivers_ts_flood.csv").exists()
    return [SourceOptions.model_validate({"name": name, "subset": subset, "root": root}) for name, subset in names]


def system_of(subset: str) -> str:
    """Return what recordings of one system share: web1 and web2 are both web."""
    return subset.rstrip("0123456789")


def labelled_sets(scorer: Scorer, root: str | None) -> dict[str, Labelled]:
    """Return the covariates of each labelled set, and on its twin without links: its columns moved apart in time."""
    sets = {}
    for options in labelled_sources(root):
        dataset = load_dataset(options)
        truth = pair_matrix(dataset.truth or (), dataset.series.names)
        system = system_of(dataset.label)
        sets[dataset.label] = _labelled(system, default_problem(dataset.series, "auto"), truth, scorer)
        twin = default_problem(moved_apart(dataset.series), "auto", has_strangers=True)
        sets[f"{dataset.label}, moved apart"] = _labelled(system, twin, np.zeros_like(truth), scorer)
    return sets


def moved_apart(series: Series) -> Series:
    """Shift each column circularly by its own amount. That keeps its looks, and leaves no prompt link."""
    shifts = np.arange(series.n_vars) * series.n_rows // series.n_vars
    columns = [np.roll(column, shift) for column, shift in zip(series.read().T, shifts, strict=True)]
    fresh = {name: np.roll(mask, shifts[series.names.index(name)]) for name, mask in series.fresh.items()}
    return replace(series, values=np.column_stack(columns), fresh=fresh)


def simulated_sets(scorer: Scorer, seeds: Iterable[int]) -> Iterator[Labelled]:
    """Yield the covariates of each simulated system. One that permsvar would refuse is left out."""
    for seed in seeds:
        mechanism = MECHANISMS[seed % len(MECHANISMS)]
        try:
            yield _labelled(CLEAN if mechanism == "plain" else SIMULATED, *simulated_problem(seed, mechanism), scorer)
        except InputError:
            continue


def _labelled(system: str, problem: Problem, truth: np.ndarray, scorer: Scorer) -> Labelled:
    covariates = pair_evidence(problem, scorer, SEARCH_RESTARTS, always_score=True).covariates
    return Labelled(system, covariates, *column_truth(problem, truth))
