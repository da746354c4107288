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
from permsvar.problem import Problem
from permsvar.problem.sample import Sample
from permsvar.series.series import Series
from permsvar.simulation.systems import draw_system

#: The lags that the systems are fitted with, in turn.
LAGS: tuple[MaxLag, ...] = ("auto", "auto", 3, "auto", 6, "auto", 1)
#: In a table's last column, beside 0 and 1: the pair could not be a link, and is left out of the loss.
NO_PAIR = -1


def default_problem(series: Series, max_lag: MaxLag, has_strangers: bool = False) -> Problem:
    """Preprocess a series as a fit with the defaults does.

    A stranger, a variable that was moved in time, is still tied to the rest at the delay of its move. So beside one,
    only the lags that follow each other from 0 are kept.
    """
    problem = preprocess(series, ProblemSettings(max_lag=max_lag), Runtime(), nuisance=NuisanceOptions())
    if has_strangers and problem.lone_lags:
        return default_problem(series, len(problem.lags) - len(problem.lone_lags) - 1)
    return problem


def simulated_problem(seed: int, mechanism: str | None = None) -> tuple[Problem, np.ndarray]:
    """Return a simulated system's problem, and its (effect, cause) truth."""
    series, truth, has_strangers = draw_system(seed, mechanism)
    return default_problem(series, LAGS[seed % len(LAGS)], has_strangers), truth


def column_truth(problem: Problem, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the truth by the problem's measured columns, and the pairs of them that could be links."""
    owner = problem.variables.owner
    pairs = ~problem.own_past[: len(owner), : len(owner)]
    return truth[np.ix_(owner, owner)] & pairs, pairs


def features_of(problem: Problem, hasten: bool = True) -> PairFeatures:
    """Return the pairs' features, after a search without restarts."""
    bic = constrained_score(problem)
    sample = Sample.of(problem, problem.moments)
    found = first_search(problem, bic, sample, restarts=0)
    return PairFeatures(problem, sample, bic, found.parents, hasten)


def write_examples(path: Path, seeds: range, favoured: str | None = None) -> None:
    """Simulate these seeds into one file, every second of the `favoured` mechanism. A refused system is left out."""
    arrays: dict[str, np.ndarray] = {}
    with threadpool_limits(1):
        for seed in seeds:
            try:
                problem, truth = simulated_problem(seed, favoured if seed % 2 else None)
                # Most late edges in these systems are false. Hastened, they would teach doubt of a prompt link.
                features = features_of(problem, hasten=False).of(np.arange(len(problem.variables.owner)))
            except InputError:
                continue
            is_link, pairs = column_truth(problem, truth)
            arrays[str(seed)] = np.dstack([features, np.where(pairs, is_link, NO_PAIR)]).astype(np.float16)
    with atomic_path(path) as scratch:
        np.savez(scratch, **arrays)  # type: ignore[arg-type]
