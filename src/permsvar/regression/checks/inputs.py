"""The standardised series that all checks read."""

from dataclasses import dataclass

import numpy as np

from permsvar.graph.model import Edges
from permsvar.problem.sample import Sample
from permsvar.regression.residuals import Residuals
from permsvar.stats.standardise import standardise

#: In single precision, a standard deviation up to this is rounding error in a series of order 1.
ROUNDING = 1e-5


@dataclass(frozen=True, eq=False)
class CheckInputs:
    """Residuals and data in single precision. The residuals are winsorised, so that no outlier decides a check."""

    names: tuple[str, ...]
    edges: Edges
    sample: Sample
    #: (variable, window): the residuals, clipped at 3σ and standardised. Zero outside an equation's complete cases.
    errors: np.ndarray
    #: The same for the absolute residuals, clipped at 2.5σ.
    magnitudes: np.ndarray
    #: (variable, row): the standardised data.
    levels: np.ndarray
    #: `Problem.own_past`.
    own_past: np.ndarray

    @classmethod
    def of(cls, residuals: Residuals) -> "CheckInputs":
        sample = residuals.sample
        edges = residuals.edges
        complete = sample.known(edges.effect, edges.lag, edges.cause)
        scaled = _in_standard_deviations(residuals, complete)
        errors = standardise(np.clip(scaled, -3, 3), observed=complete, negligible=ROUNDING)
        magnitudes = standardise(np.minimum(np.abs(scaled), 2.5), observed=complete, negligible=ROUNDING)
        return cls(
            residuals.names, edges, sample, errors, magnitudes, sample.values.astype(np.float32), residuals.own_past
        )

    @property
    def n_vars(self) -> int:
        return len(self.names)

    @property
    def n_windows(self) -> int:
        return len(self.sample.ends)


def _in_standard_deviations(residuals: Residuals, complete: np.ndarray) -> np.ndarray:
    """Return the weighted (variable, window) residuals over their standard deviation, and zeros for an exact fit."""
    weighted = residuals.values.T * residuals.sample.roots
    n_complete = np.maximum(complete.sum(axis=1), 1)
    deviation = np.sqrt(np.einsum("vt,vt->v", weighted, weighted) / n_complete)
    is_exact = (residuals.noise < 1e-7 * residuals.sample.scale) | (deviation == 0)
    deviation[is_exact] = np.inf
    weighted /= deviation[:, None]
    return weighted.astype(np.float32, order="C")
