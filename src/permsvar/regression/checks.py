"""Checks that say when not to trust a graph.

A finding must be both significant, after allowing for the number of comparisons, and large enough to matter:
the first keeps small or wide data quiet, the second long data.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from permsvar.core.threads import HEAVY_VARIABLES, parallel_map
from permsvar.core.words import counted, listing
from permsvar.graph.estimate import Finding
from permsvar.graph.system import System
from permsvar.problem import Problem
from permsvar.problem.sample import Sample
from permsvar.regression.equations import gather, in_data_units, least_squares
from permsvar.regression.residuals import Residuals, residuals_of
from permsvar.stats.bic import GaussianBICScore
from permsvar.stats.parents import unflatten

#: The chance that one family of comparisons fires on clean data.
ALPHA = 1e-3
#: The smallest correlations worth a warning.
LAGGED_FLOOR, SAME_STEP_FLOOR, NONLINEAR_FLOOR = 0.1, 0.15, 0.1
#: Lags beyond the model's at which residuals are compared.
EXTRA_LAGS = 8
#: Checks over several lags compare at most this many pairs: all of them up to 400 variables.
MOST_COMPARED = 400**2
#: Pairs whose significance is tested, and edges whose steadiness is.
MOST_PAIRS = 300


class _Match(NamedTuple):
    size: float
    first: int
    second: int
    lag: int = 0


def check_parents(problem: Problem, bic: GaussianBICScore, parents: np.ndarray) -> tuple[Finding, ...]:
    """Fit an (effect, column) mask of parents by least squares, and check the residuals."""
    if (
        problem.gaps.bridged or problem.observed_mask
    ):  # filled rows would bias the weights, which would pass for a fault
        fitted = least_squares(bic, gather(problem, bic, parents, np.zeros_like(parents)))
    else:
        fitted = bic.weights(parents)
    weights = in_data_units(fitted, parents, problem.moments.scale)
    with problem.runtime.observer.stage("checks"):
        return check_residuals(problem, residuals_of(problem, unflatten(parents), weights))


def check_residuals(problem: Problem, residuals: Residuals) -> tuple[Finding, ...]:
    """Say how the residuals depart from independent noise."""
    sample = residuals.sample
    observed = sample.known(*residuals.edges[:3])
    exact = residuals.noise < 1e-7 * sample.scale  # Rounding error is not noise.
    scaled = residuals.values.T * sample.roots
    noise = np.sqrt(np.einsum("vt,vt->v", scaled, scaled) / np.maximum(observed.sum(axis=1), 1))
    scaled = (scaled / np.where(exact | (noise == 0), np.inf, noise)[:, None]).astype(np.float32, order="C")
    errors = _standardise(np.clip(scaled, -3, 3), observed)
    sizes = _standardise(np.minimum(np.abs(scaled), 2.5), observed)
    levels = sample.values.astype(np.float32)
    checks = [
        lambda: _autocorrelation(residuals, errors, sample.ends, len(problem.lags) - len(problem.lone_lags) - 1),
        lambda: _dependence(residuals, errors, sizes),
        lambda: _stationarity(
            residuals, errors, sizes, levels, sample.ends, {change.effect for change in problem.change_points}
        ),
    ]
    if residuals.is_linear:
        checks.append(lambda: _linearity(residuals, errors, levels, sample))
    return tuple(
        parallel_map(
            lambda k: checks[k](), len(checks), problem.runtime, "checks/each", heavy=residuals.n_vars > HEAVY_VARIABLES
        )
    )


def _standardise(values: np.ndarray, observed: np.ndarray | bool = True) -> np.ndarray:
    """Give each row mean 0 and mean square 1, with zeros where nothing was observed."""
    mask = np.broadcast_to(observed, values.shape)
    if observed is True or mask.all():
        values = values - values.mean(axis=1, keepdims=True)
    else:
        count = np.maximum(mask.sum(axis=1, keepdims=True), 1).astype(np.float32)
        values = (values - (values * mask).sum(axis=1, keepdims=True) / count) * mask
    size = np.sqrt(np.einsum("ij,ij->i", values, values) / values.shape[1])
    values /= np.where(size > 1e-5, size, np.inf)[:, None]
    return values


def _weighted(values: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """Return the rows as a fit with these weights sees them."""
    if weights is None:
        return values
    weights = (weights / weights.mean()).astype(values.dtype)
    return (values - values @ weights[:, None] / len(weights)) * np.sqrt(weights)


def _confirm(products: np.ndarray, comparisons: int) -> np.ndarray:
    """Test each row's mean against zero. Normalising by the products' own size allows for bursts and heavy tails."""
    limit = -ndtri(ALPHA / (2 * comparisons))
    return np.abs(products.sum(axis=1)) > limit * np.sqrt(np.einsum("ij,ij->i", products, products))


def _correlated(
    first: np.ndarray, second: np.ndarray, floor: float, families: int, allowed: np.ndarray | bool = True
) -> list[_Match]:
    """Return the pairs of standardised rows whose correlation is significant and above `floor`."""
    size = np.abs(first @ second.T) * allowed / first.shape[1]
    # Below three standard errors nothing can be significant.
    candidates = np.flatnonzero(size > max(floor, 3 / np.sqrt(first.shape[1])))
    i, j = np.unravel_index(candidates[np.argsort(-size.ravel()[candidates])[:MOST_PAIRS]], size.shape)
    real = _confirm(first[i] * second[j], size.size * families)
    return [_Match(float(size[a, b]), a, b) for a, b in zip(i[real], j[real], strict=True)]


def _some(count: int, limit: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, limit)).round().astype(int)


def _effects(residuals: Residuals) -> np.ndarray:
    """Return the variables whose residuals are compared with every other variable."""
    return _some(residuals.n_vars, max(MOST_COMPARED // residuals.n_vars, 1))


def _named(residuals: Residuals, matches: list[_Match]) -> str:
    return listing(list(dict.fromkeys(residuals.names[match.first] for match in sorted(matches, reverse=True))), 3)


def _doubt(residuals: Residuals, matches: Sequence[_Match], floor: float, count: int) -> np.ndarray:
    """Return how far each variable's worst match lies beyond what is both material and significant."""
    doubt, limit = np.zeros(residuals.n_vars), max(floor, 4 / np.sqrt(count))
    for match in matches:
        np.maximum.at(doubt, [match.first, match.second], min(match.size / limit - 1, 1.0))
    return doubt


def _autocorrelation(residuals: Residuals, errors: np.ndarray, ends: np.ndarray, near: int) -> Finding:
    # Long gaps between the pieces, so that no shift reaches from one into the next.
    reach = near + EXTRA_LAGS
    place = np.arange(len(ends)) + reach * np.cumsum(np.diff(ends, prepend=ends[0]) > 1)
    spaced = errors
    if place[-1] >= len(ends):
        spaced = np.zeros((residuals.n_vars, place[-1] + 1), np.float32)
        spaced[:, place] = errors * np.float32(np.sqrt(spaced.shape[1] / len(ends)))
    some, matches = _effects(residuals), []
    for lag in range(1, min(reach, len(ends) // 4) + 1):
        now, before = spaced[:, lag:], spaced[:, :-lag]
        size = np.abs(np.einsum("ij,ij->i", now, before)) / now.shape[1]
        large = np.flatnonzero(size > LAGGED_FLOOR)
        real = large[_confirm(now[large] * before[large], residuals.n_vars * reach)]
        matches += [_Match(float(size[i]), i, i, lag) for i in real]
        if lag > near:
            found = _correlated(now[some], before, LAGGED_FLOOR, EXTRA_LAGS)
            matches += [match._replace(first=some[match.first], lag=lag) for match in found]
    doubt = _doubt(residuals, matches, LAGGED_FLOOR, len(ends))
    if not matches:
        return Finding(
            "autocorrelation", True, "What the model leaves unexplained cannot be told from the past.", doubt
        )
    worst = max(matches)
    source = "its own" if worst.first == worst.second else f"that of {residuals.names[worst.second]}"
    return Finding(
        "autocorrelation",
        False,
        f"The residuals of {_named(residuals, matches)} can still be predicted from the past: that of "
        f"{residuals.names[worst.first]} has correlation {min(worst.size, 1):.2f} with {source} "
        f"{counted(worst.lag, 'step')} earlier. The lag may be too short: raise max_lag, or use coarser steps.",
        doubt,
    )


def _dependence(residuals: Residuals, errors: np.ndarray, sizes: np.ndarray) -> Finding:
    # A same-step edge absorbs the correlation that a hidden cause makes, but not the shared bursts.
    once = ~np.tri(residuals.n_vars, dtype=bool)
    moving, bursting = (_correlated(values, values, SAME_STEP_FLOOR, 2, once) for values in (errors, sizes))
    # The tests allow for shared bursts, so only strong ones cast doubt on them.
    doubt = np.maximum(
        *(
            _doubt(residuals, *found, errors.shape[1])
            for found in ((moving, SAME_STEP_FLOOR), (bursting, 2 * SAME_STEP_FLOOR))
        )
    )
    if not moving and not bursting:
        return Finding("dependence", True, "The residuals show no sign of a hidden common cause.", doubt)
    worst, count = max(moving or bursting), len(moving or bursting) - 1
    pair = f"The residuals of {residuals.names[worst.first]} and {residuals.names[worst.second]}"
    size = f"(correlation {worst.size:.2f})" + f", as for at least {counted(count, 'other pair')}" * bool(count)
    if moving:
        cause = "A cause that was not measured may drive both, or a same-step edge is missing or reversed"
        cure = "distrust edges between them, and add the common cause if you have it"
        return Finding("dependence", False, f"{pair} move together {size}. {cause}: {cure}.", doubt)
    cause = "Bursts that they share make no link, but those few rows decide their weights"
    cure = "go by the intervals, or add what sets off the bursts"
    return Finding("dependence", False, f"{pair} are large at the same times {size}. {cause}: {cure}.", doubt)


def _varying(values: np.ndarray, floor: float) -> list[_Match]:
    """Return the standardised rows of which over `floor` of the variance lies between blocks of time."""
    count = values.shape[1]
    blocks = 8 if count >= 800 else 4 if count >= 300 else 2
    share = sum(part.sum(axis=1) ** 2 / max(part.shape[1], 1) for part in np.array_split(values, blocks, 1)) / count
    limit = max(floor, chdtri(blocks - 1, ALPHA / (4 * max(len(values), 1))) / count)
    return [_Match(float(size), i, i) for i, size in enumerate(np.asarray(share)) if size > limit]


def _stationarity(
    residuals: Residuals, errors: np.ndarray, sizes: np.ndarray, levels: np.ndarray, ends: np.ndarray, dated: set[int]
) -> Finding:
    """`dated` are the effects whose change is reported already, with its time."""
    cross = residuals.edges.take(residuals.edges.cause != residuals.edges.effect)
    cross = cross.take(_some(len(cross.lag), MOST_PAIRS))
    # A weight that changes makes the residual follow its cause in some blocks and oppose it in others.
    pulls = _standardise(errors[cross.effect] * np.clip(levels[cross.cause[:, None], ends - cross.lag[:, None]], -3, 3))
    changing = [match._replace(first=cross.effect[match.first]) for match in _varying(pulls, 0.03)]
    drifting = _varying(errors, 0.05)
    findings = {
        "the level of {} drifts or shifts": _varying(levels, 0.6) + drifting,
        "the noise of {} changes in size": _varying(sizes, 0.08),
        "the weights into {} change": [m for m in changing if m.first not in dated],
    }
    found = [text.format(_named(residuals, matches)) for text, matches in findings.items() if matches]
    doubt = _doubt(residuals, [match._replace(size=match.size**0.5) for match in drifting], 0.05**0.5, len(ends))
    if not found:
        return Finding("stationarity", True, "Levels, noise and weights are steady over time.", doubt)
    return Finding(
        "stationarity",
        False,
        f"Over time, {'; '.join(found)}. One model may not fit the whole record, and shared trends can pass for "
        "edges: try differences or logarithms, or fit the periods apart.",
        doubt,
    )


def _linearity(residuals: Residuals, errors: np.ndarray, levels: np.ndarray, sample: Sample) -> Finding:
    some, lags, matches, ends = _effects(residuals), range(min(sample.lags[-1], 5) + 1), [], sample.ends
    # Within a step, a variable's noise shows in its descendants in every shape, even in a linear system.
    same_step = residuals.edges.take(residuals.edges.lag == 0)
    paths = System(same_step._replace(weight=np.full(len(same_step.lag), 0.5 / residuals.n_vars)), residuals.n_vars)
    unrelated = paths.settle(np.eye(residuals.n_vars)[:, some]).T == 0
    targets = np.zeros((len(some), levels.shape[1]), np.float32)
    targets[:, ends] = errors[some] * np.float32(levels.shape[1] / len(ends))
    lines = _standardise(_weighted(levels, sample.weights))
    for shape in (np.minimum(np.abs(levels), 3), np.tanh(2 * levels)):  # One even bend and one odd.
        shape = _weighted(shape, sample.weights)
        bend = _standardise(shape - lines * (np.einsum("ij,ij->i", shape, lines) / lines.shape[1])[:, None])
        for lag in lags:
            before = bend[:, : bend.shape[1] - lag]
            found = _correlated(targets[:, lag:], before, NONLINEAR_FLOOR, 2 * len(lags), lag > 0 or unrelated)
            matches += [match._replace(first=some[match.first], lag=lag) for match in found]
    doubt = _doubt(residuals, matches, NONLINEAR_FLOOR, len(ends))
    if not matches:
        return Finding("linearity", True, "The residuals show no curved dependence on any variable.", doubt)
    worst = max(matches)
    source = "itself" if worst.first == worst.second else residuals.names[worst.second]
    return Finding(
        "linearity",
        False,
        f"The residuals of {_named(residuals, matches)} depend on the data in a way that no straight line captures, "
        f"most of all {residuals.names[worst.first]} on {source} at lag {worst.lag} (correlation "
        f"{min(worst.size, 1):.2f}). Edges may be missing: try method: nonlinear, or a log or rank transform.",
        doubt,
    )
