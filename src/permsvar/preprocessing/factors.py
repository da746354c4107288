"""Drivers that were not measured and move many series at once, such as rain or load.

Each joins the series as one more column: a random draw from what the data says of it. Its best estimate would not do,
as that holds some of every variable's own noise, and regressing on it would tie them all together.
"""

from dataclasses import replace

import numpy as np
from scipy import fft, sparse
from scipy.linalg import cho_solve_banded, cholesky_banded, solve_banded

from permsvar.core.runtime import ProcessGroup, Runtime
from permsvar.preprocessing.far_lags import FURTHEST
from permsvar.problem import Problem
from permsvar.problem.constraints import Constraints
from permsvar.problem.imputations import Imputations
from permsvar.problem.orders import precedence
from permsvar.problem.sample import Sample
from permsvar.series.derived import derive
from permsvar.series.series import Series
from permsvar.series.windows import window_starts
from permsvar.stats.bic import GaussianBICScore, edge_penalty, ridged_inverse
from permsvar.stats.parents import ParentConstraints
from permsvar.stats.standardise import standardise
from permsvar.stats.stepwise import BARRED, FORCED, FREE, choose_parents

MOST_DRIVERS, WINDOWS = 3, 3000
#: A driver must show in this many variables. Fewer could as well drive each other.
FEWEST_MOVED = 4
#: A measured variable with many effects is foretold by their sum too, and up to one in this many is such a hub. So a
#: wide system must show more of them, up to ENOUGH_MOVED.
HUB_EVERY, ENOUGH_MOVED = 12, 20
#: Among more variables, none is looked for unless asked: that takes several more copies of the moments.
WIDEST = 1000
#: Rounds of stochastic EM. More variables than MANY pin a driver down, so that half as many will do.
ROUNDS, MANY = 24, 100
#: A variable's past is tried in a driver's place at this many lags at most, where their correlation has this size.
MOST_LATE, LEADING = 8, 0.15
NAME = "unmeasured driver {}"


def with_drivers(problem: Problem, count: int | None, reach: int = FURTHEST) -> tuple[Series, Imputations | None]:
    """Return the problem's series with a column for each driver: `count` of them, or as many as the data shows.

    `reach` is the longest lag that the fit may have.
    """
    sample, d = Sample.of(problem, windows=WINDOWS), problem.series.n_vars
    rng, values, model = np.random.default_rng([problem.seed, 1]), sample.values.T, None
    regressions = _Regressions(sample, problem.runtime.process_group)
    for _ in range(MOST_DRIVERS if count is None else count):
        bic = regressions(values[:, d:])
        loadings = _loadings(bic, d)
        if count is None and not _moves_enough(bic, loadings):
            break
        if count is None and model is None and _is_measured(problem, sample, loadings, reach):
            break
        guess = values @ loadings
        guess *= np.copysign(1, np.sum(guess**3))  # so that the draws do not depend on the variables' signs
        values, model, draws = _estimate(np.column_stack([values, guess / (guess.std() + 1e-300)]), regressions, d, rng)
    if model is None:
        return problem.series, None
    series, filled = problem.series, problem.filled
    if len(values) == series.n_rows:
        drawn = values[:, d:]
    else:
        pull = _pull(model, d)
        pulls = np.concatenate(
            [np.nan_to_num((rows - sample.center) / sample.scale) @ pull for _, rows in filled.chunks()]
        )
        drawn = _draw(model, d, pulls, problem.runs, series.weights, rng)
    joined = derive(series, lambda a, b: np.hstack([series.read(a, b), drawn[a:b]]), n_vars=d + drawn.shape[1])
    names = (*series.names, *(NAME.format(k + 1) for k in range(drawn.shape[1])))
    return replace(series, values=joined, names=names), regressions.imputations(draws)


class _Regressions:
    """The regressions among a sample's variables and the drivers. Only the drivers' moments change between calls."""

    def __init__(self, sample: Sample, process_group: ProcessGroup) -> None:
        self.sample, self.runtime = sample, Runtime(process_group=process_group)
        self.lines = sample.columns(np.arange(len(sample.lags) * len(sample.values)))
        self.cov = self.lines @ self.lines.T / len(sample.ends)

    def _moments(self, drawn: np.ndarray) -> np.ndarray:
        """Return the covariances (lag, driver, lag, variable) of the drivers with every column, their own last."""
        sample, lags, count = self.sample, len(self.sample.lags), len(self.sample.ends)
        lines = np.concatenate([drawn[sample.ends - lag].T for lag in sample.lags])
        lines = (lines - lines @ sample.roots[:, None] ** 2 / count) * sample.roots
        parts = [
            (lines @ other.T).reshape(lags, drawn.shape[1], lags, len(other) // lags) for other in (self.lines, lines)
        ]
        return np.concatenate(parts, axis=3) / count

    def imputations(self, draws: list[np.ndarray]) -> Imputations:
        return Imputations(self.cov, np.array([self._moments(drawn) for drawn in draws]), len(self.sample.ends))

    def __call__(self, drawn: np.ndarray) -> GaussianBICScore:
        lags, count, links = len(self.sample.lags), len(self.sample.ends), self._moments(drawn)
        d, k = len(self.sample.values), drawn.shape[1]
        blocks = np.empty((lags, d + k, lags, d + k))
        blocks[:, :d, :, :d] = self.cov.reshape(lags, d, lags, d)
        blocks[:, d:], blocks[..., d:] = links, links.transpose(2, 3, 0, 1)
        cov = blocks.reshape(lags * (d + k), -1)
        role = np.full((len(cov) // lags, len(cov)), FREE, np.int8)
        np.fill_diagonal(role, BARRED)
        return GaussianBICScore(
            cov, count, edge_penalty(count, len(cov)), ParentConstraints(role, np.zeros_like(role)), self.runtime
        )


def _loadings(bic: GaussianBICScore, d: int) -> np.ndarray:
    """Return the weights of the sum that best carries what the first d variables' own pasts and the drivers leave."""
    width, filters = bic.n_vars, np.zeros((d, len(bic.cov)))
    column = np.arange(len(bic.cov))
    for v in range(d):
        known = np.flatnonzero((column % width >= d) | ((column % width == v) & (column != v)))
        weights, left, _ = bic.regress(v, known)
        filters[v, v], filters[v, known] = 1 / np.sqrt(left), -weights / np.sqrt(left)
    matrix = sparse.csr_array(filters)
    correlation = matrix @ (matrix @ bic.cov).T
    np.fill_diagonal(correlation, 0.0)
    # Clipped, so that a driver of many outweighs one tight pair.
    correlation = correlation.clip(-0.3, 0.3)
    vector = correlation[np.abs(correlation).sum(axis=1).argmax()]
    for _ in range(20):
        vector = correlation @ vector + vector
        vector /= np.linalg.norm(vector) + 1e-300
    return np.append(vector * filters.diagonal(), np.zeros(width - d))


def _moves_enough(bic: GaussianBICScore, loadings: np.ndarray) -> bool:
    """Say whether there are enough variables that the sum of all others predicts better than any few of them do.

    Where a measured variable is the driver, or links run from one to the next, a few do better.
    """
    width, lags = bic.n_vars, len(bic.cov) // bic.n_vars
    sums = np.kron(np.eye(lags), loadings)
    with_columns = sums @ bic.cov
    penalty, moved = max(bic.penalty, 0.005 * bic.count), 0
    few, enough = bic.choose(True, "drivers"), np.clip(width // HUB_EVERY, FEWEST_MOVED, ENOUGH_MOVED)
    for v in np.flatnonzero(loadings):
        own = v + width * np.arange(lags)
        links = with_columns - loadings[v] * bic.cov[own]
        among = links @ sums.T - loadings[v] * links[:, own]
        columns = np.append(np.union1d(np.flatnonzero(few[v]), own[1:]), v)
        cov = np.block([[among, links[:, columns]], [links[:, columns].T, bic.cov[np.ix_(columns, columns)]]])
        size, scores = len(cov), []
        for first, rest in ((BARRED, BARRED), (FORCED, FREE)):
            role = np.array([first, *[rest] * (lags - 1), *[FREE] * len(columns)], np.int8)
            scores.append(
                choose_parents(cov, size - 1, role, 0 * role, np.arange(size), float(bic.count), bic.penalty)[0]
            )
        moved += scores[1] < scores[0] - penalty / 2
        if moved >= enough:
            return True
    return False


def _is_measured(problem: Problem, sample: Sample, loadings: np.ndarray, reach: int) -> bool:
    """Say whether the seeming driver is a measured variable that acts later than the problem's lags go."""
    start, stop = max(problem.runs, key=lambda run: run[1] - run[0])
    rows = (problem.filled.read(start, min(stop, start + WINDOWS)) - sample.center) / sample.scale
    tried = np.arange(problem.max_lag + 1, min(reach, len(rows) // 10) + 1)
    if len(loadings) > MANY or not len(tried):
        return False
    lines = standardise(np.vstack([rows @ loadings, rows.T]))
    lines = standardise(lines[:, 1:] - (lines[:, 1:] * lines[:, :-1]).mean(axis=1, keepdims=True) * lines[:, :-1])
    spectra = fft.rfft(lines.astype(np.float32), 2 * fft.next_fast_len((len(rows) + tried[-1]) // 2 + 1, real=True))
    sizes = np.abs(fft.irfft(spectra[0] * spectra[1:].conj())[:, tried]) / len(rows)
    sizes = sizes[sizes.max(axis=1).argmax()]
    best = np.argsort(-sizes, kind="stable")[:MOST_LATE]
    if not len(lone := np.sort(tried[best[sizes[best] > max(LEADING, 5 / np.sqrt(len(rows)))]]).tolist()):
        return False
    free = Constraints.free(len(loadings), problem.max_lag + len(lone))
    longer = Sample.of(Problem(problem.series, lone[-1], free, lone_lags=tuple(lone)), windows=WINDOWS)
    return not _moves_enough(_Regressions(longer, problem.runtime.process_group)(longer.rows[:, :0]), loadings)


def _estimate(
    values: np.ndarray, regressions: _Regressions, d: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """Fit the equations and draw the drivers, in turn.

    Return the values with the last draw, the whitening filters that gave it, and the later half of the draws.
    """
    width, sample = values.shape[1], regressions.sample
    variable = np.arange(width * len(sample.lags)) % width
    fixed = (variable == np.arange(width)[:, None]) | ((variable >= d) & (np.arange(width) < d)[:, None])
    np.fill_diagonal(fixed, False)
    parents, draws, rounds = fixed, [], ROUNDS // 2 if d > MANY else ROUNDS
    for round_ in range(rounds):
        bic = regressions(values[:, d:])
        if round_ in range(2, rounds - 2, 2):  # choose the links between the variables afresh
            role = np.where(fixed, FORCED, np.where(np.arange(width) < d, FREE, BARRED)[:, None]).astype(np.int8)
            # Any one order with the drivers first gives a proper density, which is all that the draw needs.
            order = bic.sequence[np.argsort(bic.sequence < d, kind="stable")]
            parents = replace(bic, constraints=bic.constraints._replace(role=role)).choose(precedence(order), "drivers")
            parents |= fixed
        filters = _filters(bic.cov, parents)
        values[:, d:] = _draw(filters, d, values[:, :d] @ _pull(filters, d), sample.runs, sample.weights, rng)
        draws.append(values[:, d:].copy())
    return values, filters, draws[rounds // 2 :]


def _filters(cov: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """Return (equation, lag, variable): what takes a window to each equation's residual, at variance 1."""
    width, filters, sizes = len(parents), np.eye(*parents.shape), parents.sum(axis=1)
    for size in np.unique(sizes):
        rows = np.flatnonzero(sizes == size)[:, None]
        columns = np.nonzero(parents[rows[:, 0]])[1].reshape(len(rows), size)
        links = cov[rows, columns]
        weights = (ridged_inverse(cov[columns[:, :, None], columns[:, None]]) @ links[..., None])[..., 0]
        filters[rows, columns] = -weights
        filters[rows[:, 0]] /= np.sqrt(np.maximum(cov[rows, rows] - (weights * links).sum(axis=1, keepdims=True), 1e-8))
    return filters.reshape(width, -1, width)


def _pull(filters: np.ndarray, d: int) -> np.ndarray:
    """Return (variable, its lag × a driver's lag × driver): the precision between measured values and the drivers."""
    return np.einsum("eav,ebk->vabk", filters[..., :d], filters[..., d:], optimize=True).reshape(d, -1)


def _draw(
    filters: np.ndarray,
    d: int,
    pulls: np.ndarray,
    runs: list[tuple[int, int]],
    weights: np.ndarray | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw the drivers at all rows given the measured values, whose product with `_pull` is `pulls`.

    Their joint density is Gaussian, with a banded precision matrix.
    """
    n, lags, k = len(pulls), filters.shape[1], filters.shape[2] - d
    ends, pulls = window_starts(runs, lags - 1) + lags - 1, pulls.reshape(n, lags, lags, k)
    among = np.einsum("eaj,ebk->ajbk", filters[..., d:], filters[..., d:])
    bands, mean = np.zeros((lags * k, n, k)), np.zeros((n, k))
    bands[-1], counts = 1e-3, np.ones(len(ends)) if weights is None else weights[ends]
    for a in range(lags):
        mean[ends - a] -= counts[:, None] * sum(pulls[ends - b, b, a] for b in range(lags))
        for b, i, j in np.ndindex(lags, k, k):
            if (offset := (b - a) * k + i - j) >= 0:
                bands[-1 - offset, ends - a, i] += counts * among[a, i, b, j]
    root = cholesky_banded(bands.reshape(len(bands), -1))
    noise = solve_banded((0, len(bands) - 1), root, rng.standard_normal(n * k))
    return (cho_solve_banded((root, False), mean.ravel()) + noise).reshape(n, k)
