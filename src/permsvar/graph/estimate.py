"""What a method finds, as arrays. `build_graph` turns it into the graph that users see."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Finding(NamedTuple):
    """The outcome of one check of the residuals."""

    check: str
    passed: bool
    message: str
    #: For each variable, from 0 at the check's limit to 1 at twice that: how far significance may mislead.
    doubt: np.ndarray
    #: Where the check failed, as in `Model.violations`.
    violations: Mapping[str, Sequence[tuple[float, int, int, int]]] = {}


@dataclass(frozen=True, eq=False)
class Estimate:
    """What a method found. `build_graph` turns it into the graph that users see.

    Three-way arrays are indexed (lag, effect, cause) along the problem's `lags`, and matrices (effect, cause).

    Parameters
    ----------
    selected : ndarray of bool, shape (lags, d, d)
        The selected edges, a variable's own past included.
    scores : ndarray of shape (d, d)
        Non-negative evidence for each pair, selected or not. The diagonal is ignored.
    weights : ndarray of shape (lags, d, d), optional
        Linear weights on the scale of the problem's series, zero where not selected. By default they are fitted by
        least squares.
    order : ndarray of int, shape (d,), optional
        The variables' indices, causes first. By default it is derived from `selected`.
    covariances : list of ndarray, optional
        For each effect, the covariance of its weights, in the order of `np.nonzero(selected[:, effect])`.
    stability : ndarray of shape (lags, d, d), optional
        The share of resamples that kept each edge.
    undecided : ndarray of bool, shape (lags, d, d), optional
        The edges whose direction the data does not decide.
    mechanism : dict of ndarray, optional
        The arrays of a nonlinear model, as `graph.mechanism` evaluates them.
    notes : tuple of str, optional
        Sentences for the run's summary.
    probabilities : ndarray of shape (d, d), optional
        The chance of each direct link between the measured variables.
    findings : tuple of Finding, optional
        The checks of the residuals, if the method has relied on them. They are then the ones that users see.
    either_way : ndarray of shape (d, d), optional
        The chance that a pair of measured variables is linked in either direction. It is symmetric.
    noise : ndarray of shape (d,), optional
        The innovations' standard deviations. By default they are those of the residuals.

    Examples
    --------
    >>> import numpy as np
    >>> selected = np.zeros((2, 3, 3), bool)
    >>> selected[1, 2, 0] = True  # variable 0 drives variable 2, one step later
    >>> estimate = Estimate(selected, scores=selected.any(axis=0).astype(float))
    >>> float(estimate.scores[2, 0])
    1.0
    """

    selected: np.ndarray
    scores: np.ndarray
    weights: np.ndarray | None = None
    order: np.ndarray | None = None
    covariances: list[np.ndarray] | None = None
    stability: np.ndarray | None = None
    undecided: np.ndarray | None = None
    mechanism: dict[str, np.ndarray] | None = None
    notes: tuple[str, ...] = ()
    probabilities: np.ndarray | None = None
    findings: tuple[Finding, ...] = ()
    either_way: np.ndarray | None = None
    noise: np.ndarray | None = None
