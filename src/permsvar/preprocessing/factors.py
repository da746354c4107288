"""Finding latent factors: unmeasured series, such as rain or load, that move many variables at once.

Factors are added one at a time. The candidate is the first principal component of the variables' innovations, and it
is kept if it predicts enough variables better than a sparse regression does. `factor_model` then estimates it.

Each factor joins the series as one more column, which is a random draw from its posterior. The posterior mean would not
do, as that holds some of every variable's own noise, and regressing on it would tie them all together.
"""

from dataclasses import replace

import numpy as np
from scipy import fft, sparse

from permsvar.preprocessing.factor_model import MANY_VARIABLES, FactorModel, FactorMoments, stochastic_em
from permsvar.preprocessing.far_lags import MAX_FAR_LAG
from permsvar.problem import Problem
from permsvar.problem.constraints import Constraints
from permsvar.problem.imputations import Imputations
from permsvar.problem.sample import Sample
from permsvar.series.derived import derive
from permsvar.series.series import Series
from permsvar.stats.autoregression import prewhiten
from permsvar.stats.bic import GaussianBICScore
from permsvar.stats.standardise import standardise
from permsvar.stats.stepwise import BARRED, FORCED, FREE, choose_parents

MAX_FACTORS = 3
#: Factors are estimated on a sample of this many windows.
WINDOWS = 3000
#: This many variables must load on a factor. Fewer could as well drive each other.
MIN_LOADED = 4
#: A measured variable with many effects is predicted by their sum too, and up to one in HUB_EVERY is such a hub. So in
#: a wide system more must load, up to ENOUGH_LOADED.
HUB_EVERY = 12
ENOUGH_LOADED = 20
#: Among more variables, none is looked for unless asked: that takes several more copies of the moments.
MAX_VARIABLES = 1000
#: A variable's past is tried in a factor's place at this many lags at most, where their correlation has this size.
MAX_LEADS = 8
MIN_LEAD_CORRELATION = 0.15
NAME = "unmeasured driver {}"


def with_latent_factors(
    problem: Problem, n_factors: int | None, longest_lag: int = MAX_FAR_LAG
) -> tuple[Series, Imputations | None]:
    """Return the problem's series with a column for each factor, and the moments under several draws of them.

    With `n_factors` None, there are as many as the data shows. `longest_lag` is the longest that the fit may have.
    """
    d = problem.series.n_vars
    rng = np.random.default_rng([problem.seed, 1])
    sample = Sample.of(problem, windows=WINDOWS)
    moments = FactorMoments(sample, problem.runtime.process_group)
    values = sample.values.T  # (row, variable), and the factors follow as they are added
    model = None
    for _ in range(MAX_FACTORS if n_factors is None else n_factors):
        bic = moments.score(values[:, d:])
        loadings = _leading_component(bic, d)
        if n_factors is None:
            if not _enough_variables_load(bic, loadings):
                break
            if model is None and _is_measured_cause(problem, sample, loadings, longest_lag):
                break
        values = np.column_stack([values, _starting_values(values, loadings)])
        model, draws = stochastic_em(values, moments, rng)
        values[:, d:] = draws[-1]
    if model is None:
        return problem.series, None

    is_whole_series = len(values) == problem.series.n_rows
    factors = values[:, d:] if is_whole_series else _draw_at_all_rows(problem, sample, model, rng)
    return _with_columns(problem.series, factors), moments.imputations(draws)


def _starting_values(values: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """Return the component at variance 1, and skewed to the right, so that no draw depends on the variables' signs."""
    component = values @ loadings
    component *= np.copysign(1, np.sum(component**3))
    return component / (component.std() + 1e-300)


def _draw_at_all_rows(problem: Problem, sample: Sample, model: FactorModel, rng: np.random.Generator) -> np.ndarray:
    """Draw the factors of a series that is longer than the sample, in one pass over it."""
    cross_precision = model.cross_precision()
    projections = np.concatenate(
        [np.nan_to_num((rows - sample.center) / sample.scale) @ cross_precision for _, rows in problem.filled.chunks()]
    )
    return model.draw(projections, problem.runs, problem.series.weights, rng)


def _with_columns(series: Series, factors: np.ndarray) -> Series:
    def read_joined(start: int, stop: int) -> np.ndarray:
        return np.hstack([series.read(start, stop), factors[start:stop]])

    factor_names = [NAME.format(k + 1) for k in range(factors.shape[1])]
    names = (*series.names, *factor_names)
    return replace(series, values=derive(series, read_joined, n_vars=len(names)), names=names)


def _leading_component(bic: GaussianBICScore, d: int) -> np.ndarray:
    """Return the loadings of the first principal component of the d measured variables' innovations.

    The innovations are given each variable's own past and the factors so far, whose loadings are 0.
    """
    columns = np.arange(len(bic.cov))
    variable_of = columns % bic.n_vars
    filters = np.zeros((d, len(bic.cov)))  # take a window to the innovations, at variance 1
    for v in range(d):
        is_own_past = (variable_of == v) & (columns != v)
        regressors = np.flatnonzero(is_own_past | (variable_of >= d))
        coefficients, variance, _ = bic.regress(v, regressors)
        filters[v, v] = 1 / np.sqrt(variance)
        filters[v, regressors] = -coefficients / np.sqrt(variance)
    sparse_filters = sparse.csr_array(filters)
    correlation = sparse_filters @ (sparse_filters @ bic.cov).T
    np.fill_diagonal(correlation, 0.0)
    # Clipped, so that a factor of many variables outweighs one tight pair.
    correlation = correlation.clip(-0.3, 0.3)

    # Power iteration on the correlation with its unit diagonal, from the most correlated variable's row.
    eigenvector = correlation[np.abs(correlation).sum(axis=1).argmax()]
    for _ in range(20):
        eigenvector = correlation @ eigenvector + eigenvector
        eigenvector /= np.linalg.norm(eigenvector) + 1e-300
    return np.append(eigenvector * filters.diagonal(), np.zeros(bic.n_vars - d))


def _enough_variables_load(bic: GaussianBICScore, loadings: np.ndarray) -> bool:
    """Say whether enough variables are predicted better with the component of all others than by a few parents alone.

    Where a measured variable is the common cause, or links run from one to the next, a few parents do better.
    """
    width = bic.n_vars
    n_lags = len(bic.cov) // width
    component = np.kron(np.eye(n_lags), loadings)  # (lag, column): takes a window to the component at each lag
    component_cov = component @ bic.cov
    parents = bic.choose(True, "drivers")
    margin = max(bic.penalty, 0.005 * bic.count) / 2
    needed = np.clip(width // HUB_EVERY, MIN_LOADED, ENOUGH_LOADED)

    n_loaded = 0
    for v in np.flatnonzero(loadings):
        # The covariances of the component without v's part: with every column, and among its own lags.
        own = v + width * np.arange(n_lags)
        with_columns = component_cov - loadings[v] * bic.cov[own]
        among_lags = with_columns @ component.T - loadings[v] * with_columns[:, own]

        regressors = np.union1d(np.flatnonzero(parents[v]), own[1:])
        columns = np.append(regressors, v)
        cross = with_columns[:, columns]
        cov = np.block([[among_lags, cross], [cross.T, bic.cov[np.ix_(columns, columns)]]])
        without_component = _best_score(bic, cov, [BARRED] * n_lags)
        with_component = _best_score(bic, cov, [FORCED] + [FREE] * (n_lags - 1))
        if with_component < without_component - margin:
            n_loaded += 1
        if n_loaded >= needed:
            return True
    return False


def _best_score(bic: GaussianBICScore, cov: np.ndarray, first_roles: list[int]) -> float:
    """Return the score of the last column's stepwise regression. The columns after the `first_roles` are free."""
    size = len(cov)
    role = np.full(size, FREE, np.int8)
    role[: len(first_roles)] = first_roles
    any_sign = np.zeros_like(role)
    return choose_parents(cov, size - 1, role, any_sign, np.arange(size), float(bic.count), bic.penalty)[0]


def _is_measured_cause(problem: Problem, sample: Sample, loadings: np.ndarray, longest_lag: int) -> bool:
    """Say whether the seeming factor is a measured variable that acts later than the problem's lags go."""
    if len(loadings) > MANY_VARIABLES:
        return False
    leads = _leading_lags(problem, sample, loadings, longest_lag)
    if not leads:
        return False
    free = Constraints.free(len(loadings), problem.max_lag + len(leads))
    longer = Problem(problem.series, leads[-1], free, lone_lags=tuple(leads))
    longer_sample = Sample.of(longer, windows=WINDOWS)
    no_factors = longer_sample.rows[:, :0]
    bic = FactorMoments(longer_sample, problem.runtime.process_group).score(no_factors)
    return not _enough_variables_load(bic, loadings)


def _leading_lags(problem: Problem, sample: Sample, loadings: np.ndarray, longest_lag: int) -> list[int]:
    """Return the lags, beyond the problem's, by which one variable leads the component once both are prewhitened."""
    start, stop = max(problem.runs, key=lambda run: run[1] - run[0])
    rows = problem.filled.read(start, min(stop, start + WINDOWS))
    rows = (rows - sample.center) / sample.scale
    n_rows = len(rows)
    lags = np.arange(problem.max_lag + 1, min(longest_lag, n_rows // 10) + 1)
    if not len(lags):
        return []

    lines = standardise(np.vstack([rows @ loadings, rows.T]))  # the component, and then each variable
    autocorrelation = (lines[:, 1:] * lines[:, :-1]).mean(axis=1)
    lines = standardise(prewhiten(lines, autocorrelation, axis=1))
    n_fft = 2 * fft.next_fast_len((n_rows + lags[-1]) // 2 + 1, real=True)
    spectra = fft.rfft(lines.astype(np.float32), n_fft)
    cross_products = fft.irfft(spectra[0] * spectra[1:].conj())
    correlations = np.abs(cross_products[:, lags]) / n_rows  # (variable, lag)

    of_leader = correlations[correlations.max(axis=1).argmax()]
    strongest = np.argsort(-of_leader, kind="stable")[:MAX_LEADS]
    threshold = max(MIN_LEAD_CORRELATION, 5 / np.sqrt(n_rows))
    clear = strongest[of_leader[strongest] > threshold]
    return np.sort(lags[clear]).tolist()
