"""What the baselines share: input checks, windows, and turning a partly directed graph into an Estimate."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from permsvar.core.errors import InputError
from permsvar.core.limits import require_memory
from permsvar.graph.estimate import Estimate
from permsvar.problem import Problem
from permsvar.problem.constraints import Constraints
from permsvar.series.moments import column_statistics
from permsvar.series.windows import lagged_view

#: The paper's level for every independence test, and its cut for every weight.
ALPHA = 0.05
THRESHOLD = 0.01
#: The subject and the cure of the message that refuses a job too large.
TOO_LARGE = ("This baseline", "Use fewer rows, variables or lags, or method refined.")


def check_problem(name: str, problem: Problem, forbids: bool) -> None:
    """Refuse what a baseline could only ignore."""
    if problem.max_lag < 1:
        raise InputError(f"{name} needs a max_lag of 1 or more.")
    known, free = problem.constraints, Constraints.free(problem.series.n_vars, problem.max_lag)
    unmet = {
        "required edges": known.required.any() or known.required_pairs.any(),
        "signs": known.sign.any(),
        "forbidden edges, tiers or exogenous variables": not forbids and (free.allowed & ~known.allowed).any(),
    }
    if kinds := [kind for kind, present in unmet.items() if present]:
        raise InputError(f"{name} cannot obey {' or '.join(kinds)}. Remove that knowledge, or use method refined.")


def require_rows(name: str, problem: Problem) -> None:
    """Refuse a problem whose full regression has no residual left to test."""
    needed = (problem.max_lag + 1) * problem.series.n_vars + 3
    if problem.n_windows < needed:
        raise InputError(
            f"{name} needs {needed} windows for {problem.series.n_vars} variables at lag {problem.max_lag}, and there "
            f"are {problem.n_windows}. Lower the lag, or use method refined."
        )


def standardised_runs(problem: Problem) -> list[np.ndarray]:
    """Return the rows of each run, with every column at mean 0 and variance 1 over the whole series."""
    center, scale = column_statistics(problem.filled)
    return [(problem.filled.read(start, stop) - center) / scale for start, stop in problem.runs]


def standardised_windows(problem: Problem) -> np.ndarray:
    """Return every window of the standardised series. None crosses a break or a gap.

    Parameters
    ----------
    problem : Problem
        The series and the lag.

    Returns
    -------
    ndarray of shape (windows, max_lag + 1, variables)
        The present is at lag 0.

    Examples
    --------
    >>> from permsvar.problem import Problem
    >>> from permsvar.simulation.svar import simulate_svar
    >>> problem = Problem.of(simulate_svar(n_vars=4, n_rows=100).series, max_lag=2)
    >>> standardised_windows(problem).shape
    (98, 3, 4)
    """
    # A regression holds about four arrays of this size.
    require_memory(4 * 8 * problem.n_windows * (problem.max_lag + 1) * problem.series.n_vars, *TOO_LARGE)
    return np.concatenate([lagged_view(rows, problem.max_lag) for rows in standardised_runs(problem)])


def at_lags(pairs: np.ndarray, max_lag: int, lags: slice) -> np.ndarray:
    """Put an (effect, cause) matrix at each of `lags` of a (lag, effect, cause) array of zeros."""
    result = np.zeros((max_lag + 1, *pairs.shape), pairs.dtype)
    result[lags] = pairs
    return result


def acyclic_estimate(problem: Problem, claimed: np.ndarray, strength: np.ndarray, *notes: str) -> Estimate:
    """Make an Estimate from (lag, effect, cause) arrays whose lag 0 may hold cycles and edges claimed both ways.

    An edge claimed both ways gets a seeded random direction, as the column order might give the truth away.
    Strong edges go in first, and one that would close a cycle is turned round. Both kinds are marked undecided.
    """
    d = claimed.shape[1]
    rank = np.random.default_rng(problem.seed).permutation(d)
    both = claimed[0] & claimed[0].T
    pairs = np.argwhere(claimed[0] & (~both | (rank[:, None] > rank)))
    selected, undecided = claimed.copy(), np.zeros_like(claimed)
    selected[0] = False
    reaches = np.eye(d, dtype=bool)  # reaches[a, b]: a path leads from b to a
    for effect, cause in sorted(pairs.tolist(), key=lambda pair: (both[*pair], -strength[0][*pair])):
        turned = reaches[cause, effect]
        if turned:
            effect, cause = cause, effect
        if not problem.constraints.allowed[0, effect, cause]:
            continue
        selected[0, effect, cause] = True
        undecided[0, effect, cause] = turned or both[effect, cause]
        reaches |= np.outer(reaches[:, effect], reaches[cause])
    if undecided.any():
        notes += (f"The method left {undecided.sum()} same-step edges without a direction. They are marked undecided.",)
    return Estimate(selected, strength.max(axis=0), undecided=undecided, notes=notes)


@contextmanager
def quiet(name: str) -> Iterator[list[str]]:
    """Yield a list that takes the block's numerical warnings as notes, so that none is printed or lost."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield notes
        except np.linalg.LinAlgError as error:
            raise InputError(
                f"{name} failed on linearly dependent columns ({error}). Drop one of them, or use method refined."
            ) from error
    numerical = [w for w in caught if w.category is RuntimeWarning or "Convergence" in w.category.__name__]
    if numerical:
        first = " ".join(str(numerical[0].message).split())[:200]
        notes.append(f"{name} gave {len(numerical)} numerical warnings. The first: {first}")
