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
    """Three-way arrays are indexed (lag, effect, cause) along the problem's `lags`, and matrices (effect, cause)."""

    #: The selected edges, a variable's own past included.
    selected: np.ndarray
    #: Non-negative evidence for each pair, selected or not. The diagonal is ignored.
    scores: np.ndarray
    #: Linear weights on the scale of the problem's series, zero where not selected.
    #: None has `build_graph` fit them by least squares.
    weights: np.ndarray | None = None
    #: Variable indices, causes first. None has `build_graph` derive one from `selected`.
    order: np.ndarray | None = None
    #: For each effect, the covariance of its weights, in the order of `np.nonzero(selected[:, effect])`.
    covariances: list[np.ndarray] | None = None
    #: The share of resamples that kept each edge.
    stability: np.ndarray | None = None
    #: Edges whose direction the data does not decide.
    undecided: np.ndarray | None = None
    #: The arrays of a nonlinear model, as `graph.mechanism` evaluates them.
    mechanism: dict[str, np.ndarray] | None = None
    #: Sentences for the run's summary.
    notes: tuple[str, ...] = ()
    #: The chance of each direct link between the measured variables.
    probabilities: np.ndarray | None = None
    #: The checks of the residuals, if the method has relied on them. They are then the ones that users see.
    findings: tuple[Finding, ...] = ()
    #: The chance that a pair of measured variables is linked in either direction. It is symmetric.
    either_way: np.ndarray | None = None
    #: The innovations' standard deviations. None has `build_graph` take those of the residuals.
    noise: np.ndarray | None = None
