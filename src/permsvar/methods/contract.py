"""What the result of a user's method must be for `build_graph` to take it."""

import numpy as np

from permsvar.core.errors import InputError
from permsvar.graph.estimate import Estimate
from permsvar.problem import Problem

BY_EDGE = ("selected", "weights", "stability", "undecided")
BY_PAIR = ("scores", "probabilities", "either_way")
REQUIRED = ("selected", "scores")
MASKS = ("selected", "undecided")


def check_estimate(method: str, estimate: object, problem: Problem) -> None:
    """Refuse, in one line, a result of the wrong type or shape, or one that contradicts what is known."""
    if not isinstance(estimate, Estimate):
        raise InputError(f"{method} must return a permsvar.graph.estimate.Estimate, not {type(estimate).__name__}.")
    try:
        _check_arrays(estimate, problem)
        _check_ranges(estimate)
        _check_order(estimate)
        _check_covariances(estimate)
        _check_notes(estimate)
        _check_knowledge(estimate, problem)
    except InputError as fault:
        raise InputError(f"In the Estimate of {method}, {fault}.") from None


def _check_arrays(estimate: Estimate, problem: Problem) -> None:
    edge_shape = problem.constraints.allowed.shape
    for field in (*BY_EDGE, *BY_PAIR):
        array = getattr(estimate, field)
        if array is None and field not in REQUIRED:
            continue
        if not isinstance(array, np.ndarray):
            raise InputError(f"{field} must be a NumPy array, not {type(array).__name__}")
        shape = edge_shape if field in BY_EDGE else edge_shape[1:]
        if array.shape != shape:
            axes = "lag, effect, cause" if field in BY_EDGE else "effect, cause"
            raise InputError(f"{field} must have the shape ({axes}) = {shape}, not {array.shape}")
        if field in MASKS and array.dtype != bool:
            raise InputError(f"{field} must hold booleans, not {array.dtype}")
        if array.dtype.kind not in "biuf":
            raise InputError(f"{field} must hold real numbers, not {array.dtype}")


def _check_ranges(estimate: Estimate) -> None:
    """Check the entries that the graph reads: those of pairs off the diagonal, and those of selected edges."""
    pairs = ~np.eye(len(estimate.scores), dtype=bool)
    ranges = {
        "scores": (pairs, 0, np.inf, "finite and non-negative"),
        "probabilities": (pairs, 0, 1, "from 0 to 1"),
        "either_way": (pairs, 0, 1, "from 0 to 1"),
        "weights": (estimate.selected, -np.inf, np.inf, "finite"),
        "stability": (estimate.selected, 0, 1, "from 0 to 1"),
    }
    for field, (read, least, most, wanted) in ranges.items():
        array = getattr(estimate, field)
        if array is None:
            continue
        values = array[read]
        valid = np.isfinite(values) & (values >= least) & (values <= most)
        if not valid.all():
            raise InputError(f"{field} must be {wanted}, not {values[~valid][0]:g}")


def _check_order(estimate: Estimate) -> None:
    if estimate.order is None:
        return
    n_vars = len(estimate.scores)
    order = np.asarray(estimate.order)
    if order.shape != (n_vars,) or set(order.tolist()) != set(range(n_vars)):
        raise InputError(f"order must hold each index from 0 to {n_vars - 1} once")


def _check_covariances(estimate: Estimate) -> None:
    if estimate.covariances is None:
        return
    n_parents = estimate.selected.sum(axis=(0, 2))
    shapes = [(count, count) for count in n_parents]
    is_listed = isinstance(estimate.covariances, list | tuple)
    if not is_listed or [np.shape(matrix) for matrix in estimate.covariances] != shapes:
        raise InputError("covariances must list a square matrix for each effect, with a row for each selected edge")


def _check_notes(estimate: Estimate) -> None:
    is_listed = isinstance(estimate.notes, list | tuple)
    if not is_listed or not all(isinstance(note, str) for note in estimate.notes):
        raise InputError("notes must be a tuple of strings")


def _check_knowledge(estimate: Estimate, problem: Problem) -> None:
    known = problem.constraints
    selected = estimate.selected
    names = problem.series.names
    faults = {
        "is selected, but problem.constraints.allowed forbids it": selected & ~known.allowed,
        "is not selected, but problem.constraints.required asks for it": known.required & ~selected,
    }
    signed = selected & (known.sign != 0)
    if estimate.weights is None:
        faults["has a sign in problem.constraints.sign, so the method must give weights"] = signed
    else:
        opposed = np.sign(estimate.weights) == -known.sign
        faults["has a weight against problem.constraints.sign"] = signed & opposed
    for fault, edges in faults.items():
        if edges.any():
            place, effect, cause = np.argwhere(edges)[0]
            raise InputError(f"{names[cause]} -> {names[effect]} at lag {problem.lags[place]} {fault}")

    missing = known.required_pairs & ~selected.any(axis=0)
    if missing.any():
        effect, cause = np.argwhere(missing)[0]
        pair = f"{names[cause]} -> {names[effect]}"
        raise InputError(f"{pair} is selected at no lag, but problem.constraints.required_pairs asks for it")
