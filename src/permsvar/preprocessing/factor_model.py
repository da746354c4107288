"""Estimating latent factors by stochastic EM (Celeux and Diebolt, 1985).

The measured variables x and the factors f form one structural VAR. Each factor follows its own past. Each variable
follows its own past, every factor at every lag, and a sparse set of other variables. The M step fits those equations
to the current draw of f, and the E step draws f anew from its Gaussian posterior given x.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded, solve_banded

from permsvar.core.runtime import ProcessGroup, Runtime
from permsvar.problem.imputations import Imputations
from permsvar.problem.orders import precedence
from permsvar.problem.sample import Sample
from permsvar.series.windows import window_starts
from permsvar.stats.bic import GaussianBICScore, edge_penalty, ridged_inverse
from permsvar.stats.parents import ParentConstraints
from permsvar.stats.stepwise import BARRED, FORCED, FREE

#: Rounds of stochastic EM. More than MANY_VARIABLES pin a factor down, so that half as many rounds will do.
ROUNDS = 24
MANY_VARIABLES = 100
#: The precision of a vague prior on each value of a factor. It keeps the posterior proper at rows in no window.
PRIOR_PRECISION = 1e-3


class FactorMoments:
    """The covariance of a sample's windows, with factors. The part among the measured variables is computed once."""

    def __init__(self, sample: Sample, process_group: ProcessGroup) -> None:
        self.sample = sample
        self.runtime = Runtime(process_group=process_group)
        self.n_measured = len(sample.values)
        self.n_lags = len(sample.lags)
        self.n_windows = len(sample.ends)
        #: (lag × variable, window), centred and weighted.
        self.measured = sample.columns(np.arange(self.n_lags * self.n_measured))
        self.measured_cov = self.measured @ self.measured.T / self.n_windows

    def score(self, factors: np.ndarray) -> GaussianBICScore:
        """Return the unconstrained regressions among the variables and these (row, factor) values, which come last."""
        d = self.n_measured
        width = d + factors.shape[1]
        factor_cov = self._factor_cov(factors)
        blocks = np.empty((self.n_lags, width, self.n_lags, width))
        blocks[:, :d, :, :d] = self.measured_cov.reshape(self.n_lags, d, self.n_lags, d)
        blocks[:, d:] = factor_cov
        blocks[..., d:] = factor_cov.transpose(2, 3, 0, 1)
        cov = blocks.reshape(self.n_lags * width, -1)

        role = np.full((width, len(cov)), FREE, np.int8)
        np.fill_diagonal(role, BARRED)
        constraints = ParentConstraints(role, np.zeros_like(role))
        penalty = edge_penalty(self.n_windows, len(cov))
        return GaussianBICScore(cov, self.n_windows, penalty, constraints, self.runtime)

    def imputations(self, draws: list[np.ndarray]) -> Imputations:
        """Return the covariances under each of these draws of the factors."""
        factor_covs = np.array([self._factor_cov(factors) for factors in draws])
        return Imputations(self.measured_cov, factor_covs, self.n_windows)

    def _factor_cov(self, factors: np.ndarray) -> np.ndarray:
        """Return (lag, factor, lag, variable): the factors' covariances with the measured variables and themselves."""
        sample = self.sample
        n_factors = factors.shape[1]
        lagged = np.concatenate([factors[sample.ends - lag].T for lag in sample.lags])
        means = lagged @ sample.roots[:, None] ** 2 / self.n_windows
        lagged = (lagged - means) * sample.roots
        with_measured = (lagged @ self.measured.T).reshape(self.n_lags, n_factors, self.n_lags, self.n_measured)
        with_factors = (lagged @ lagged.T).reshape(self.n_lags, n_factors, self.n_lags, n_factors)
        return np.concatenate([with_measured, with_factors], axis=3) / self.n_windows


@dataclass(frozen=True, eq=False)
class FactorModel:
    """The fitted equations, as Σ_a (A_a·x_(t−a) + B_a·f_(t−a)) = ε_t with standard normal ε."""

    #: A, as (equation, lag, variable).
    measured_filters: np.ndarray
    #: B, as (equation, lag, factor).
    factor_filters: np.ndarray

    @classmethod
    def fit(cls, cov: np.ndarray, parents: np.ndarray, n_measured: int) -> "FactorModel":
        """Fit each equation to its (equation, column) `parents` by least squares: the M step."""
        width = len(parents)
        filters = np.eye(*parents.shape)
        n_parents = parents.sum(axis=1)
        for size in np.unique(n_parents):  # equations of one size are solved as a batch
            equations = np.flatnonzero(n_parents == size)
            effects = equations[:, None]
            columns = np.nonzero(parents[equations])[1].reshape(len(equations), size)
            gram = cov[columns[:, :, None], columns[:, None]]
            cross = cov[effects, columns]
            coefficients = (ridged_inverse(gram) @ cross[..., None])[..., 0]
            variances = cov[effects, effects] - (coefficients * cross).sum(axis=1, keepdims=True)
            filters[effects, columns] = -coefficients
            filters[equations] /= np.sqrt(np.maximum(variances, 1e-8))
        filters = filters.reshape(width, -1, width)
        return cls(filters[..., :n_measured], filters[..., n_measured:])

    def cross_precision(self) -> np.ndarray:
        """Return A_a'B_b as (variable, a × b × factor). A draw needs the measured rows only through this."""
        precision = np.einsum("eav,ebk->vabk", self.measured_filters, self.factor_filters, optimize=True)
        return precision.reshape(len(precision), -1)

    def draw(
        self, projections: np.ndarray, runs: list[tuple[int, int]], weights: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw (row, factor) from the posterior: the E step. `projections` are the rows times `cross_precision`.

        The log density −Σ w_t·|ε_t|² / 2 is −f'Qf / 2 + h'f in the factors, so f ~ N(Q⁻¹h, Q⁻¹). Q is banded, and with
        Q = U'U a draw is Q⁻¹h + U⁻¹z for standard normal z (Rue, 2001).
        """
        n_rows = len(projections)
        _, n_lags, k = self.factor_filters.shape
        ends = window_starts(runs, n_lags - 1) + n_lags - 1
        window_weights = np.ones(len(ends)) if weights is None else weights[ends]

        projections = projections.reshape(n_rows, n_lags, n_lags, k)
        linear_term = np.zeros((n_rows, k))
        for a in range(n_lags):
            from_measured = sum(projections[ends - b, b, a] for b in range(n_lags))
            linear_term[ends - a] -= window_weights[:, None] * from_measured

        # Q in LAPACK's upper banded form: the last band is the diagonal. Factor i of row t has the index t·k + i.
        window_precision = np.einsum("eaj,ebk->ajbk", self.factor_filters, self.factor_filters)
        bands = np.zeros((n_lags * k, n_rows, k))
        bands[-1] = PRIOR_PRECISION
        for a, b, i, j in np.ndindex(n_lags, n_lags, k, k):
            offset = (b - a) * k + i - j
            if offset >= 0:
                bands[-1 - offset, ends - a, i] += window_weights * window_precision[a, i, b, j]

        cholesky = cholesky_banded(bands.reshape(len(bands), -1))
        mean = cho_solve_banded((cholesky, False), linear_term.ravel())
        noise = solve_banded((0, len(bands) - 1), cholesky, rng.standard_normal(n_rows * k))
        return (mean + noise).reshape(n_rows, k)


def stochastic_em(
    values: np.ndarray, moments: FactorMoments, rng: np.random.Generator
) -> tuple[FactorModel, list[np.ndarray]]:
    """Fit the equations and draw the factors, in turn. Return the last model, and the draws after a burn-in of half.

    `values` has the sample's rows: the measured variables, and then the factors' starting values.
    """
    sample = moments.sample
    d = moments.n_measured
    measured = values[:, :d]
    factors = values[:, d:]
    required = _required_parents(d, values.shape[1], moments.n_lags)
    parents = required
    n_rounds = ROUNDS // 2 if d > MANY_VARIABLES else ROUNDS
    selection_rounds = range(2, n_rounds - 2, 2)

    draws = []
    for round_ in range(n_rounds):
        bic = moments.score(factors)
        if round_ in selection_rounds:
            parents = _select_parents(bic, required, d)
        model = FactorModel.fit(bic.cov, parents, d)
        factors = model.draw(measured @ model.cross_precision(), sample.runs, sample.weights, rng)
        draws.append(factors)
    return model, draws[n_rounds // 2 :]


def _required_parents(n_measured: int, width: int, n_lags: int) -> np.ndarray:
    """Return (equation, column): each one's own past, and for the measured variables every factor at every lag."""
    equation = np.arange(width)[:, None]
    variable = np.arange(width * n_lags) % width
    is_loading = (equation < n_measured) & (variable >= n_measured)
    required = (variable == equation) | is_loading
    np.fill_diagonal(required, False)
    return required


def _select_parents(bic: GaussianBICScore, required: np.ndarray, n_measured: int) -> np.ndarray:
    """Choose the links between the measured variables afresh. A factor gets no further parents."""
    role = np.full(required.shape, FREE, np.int8)
    role[n_measured:] = BARRED
    role[required] = FORCED
    constrained = replace(bic, constraints=bic.constraints._replace(role=role))
    # Any one order with the factors first gives a proper density, which is all that the draw needs.
    is_measured = bic.sequence < n_measured
    order = bic.sequence[np.argsort(is_measured, kind="stable")]
    return constrained.choose(precedence(order), "drivers") | required
