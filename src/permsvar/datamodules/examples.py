"""What the pair scorer learns from: a simulated system's features, and its truth."""

from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from permsvar.core.errors import InputError
from permsvar.core.files import atomic_path
from permsvar.core.runtime import Runtime
from permsvar.links.evidence import constrained_score, first_search
from permsvar.links.features.table import PairFeatures
from permsvar.preprocessing.options import MaxLag, NuisanceOptions, ProblemSettings
from permsvar.preprocessing.pipeline import preprocess
from permsvar.problem.sample import Sample
from permsvar.series.series import Series
from permsvar.simulation.systems import draw_system

#: The lags that the systems are fitted with, in turn.
LAGS: tuple[MaxLag, ...] = ("auto", "auto", 3, "auto", 6, "auto", 1)


def features_of(series: Series, max_lag: MaxLag, far: bool = True, hasten: bool = True) -> PairFeatures:
    """Without `far`, the automatic lag keeps only the lags that follow each other from 0."""
    problem = preprocess(series, ProblemSettings(max_lag=max_lag), Runtime(), nuisance=NuisanceOptions())
    if not far and problem.lone_lags:
        return features_of(series, len(problem.lags) - len(problem.lone_lags) - 1, hasten=hasten)
    bic = constrained_score(problem)
    sample = Sample.of(problem, problem.moments)
    found = first_search(problem, bic, sample, restarts=0)
    return PairFeatures(problem, sample, bic, found.parents, hasten)


def write_examples(path: Path, seeds: range) -> None:
    """Simulate the systems of these seeds into one file. A system that permsvar would refuse is left out."""
    arrays: dict[str, np.ndarray] = {}
    with threadpool_limits(1):
        for seed in seeds:
            series, truth, has_strangers = draw_system(seed)
            try:
                # Most late edges in these systems are false. Hastened, they would teach doubt of a prompt link.
                source = features_of(series, LAGS[seed % len(LAGS)], far=not has_strangers, hasten=False)
                features = source.of(np.arange(series.n_vars))
            except InputError:
                continue
            arrays[str(seed)] = np.dstack([features, truth]).astype(np.float16)
    with atomic_path(path) as scratch:
        np.savez(scratch, **arrays)  # type: ignore[arg-type]
