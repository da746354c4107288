"""Checks that say when not to trust a graph.

A finding must be both significant, after allowing for the number of comparisons, and large enough to matter:
the first keeps small or wide data quiet, the second long data.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from permsvar.core.errors import InputError
from permsvar.core.threads import HEAVY_VARIABLES, spread
from permsvar.core.words import counted, listing
from permsvar.graph.estimate import Finding
from permsvar.graph.model import Diagnostic, Model
from permsvar.graph.system import System, spectral_radius
from permsvar.problem import Problem
from permsvar.problem.sample import Sample
from permsvar.series.clock import spell_row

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


def diagnose(problem: Problem, model: Model, findings: Sequence[Finding]) -> tuple[Diagnostic, ...]:
    """Return every check as users see it: those of the residuals, and those of the fitted graph itself."""
    found = {finding.check: Diagnostic(*finding[:3]) for finding in findings}
    if changes := _changes(problem, model):
        earlier = "" if found["stationarity"].passed else f" {found['stationarity'].message}"
        found["stationarity"] = Diagnostic("stationarity", False, changes + earlier)
    stability = [_stability(model)] if model.mechanism is None else []
    checks = [_rows(model, len(problem.lags)), *found.values()]
    return (*checks[:4], *stability, *checks[4:])


def check_residuals(problem: Problem, model: Model, sample: Sample, residuals: np.ndarray) -> tuple[Finding, ...]:
    """Say how the residuals, with a row for each window of the sample, depart from independent noise."""
    observed = sample.known(*model.edges[:3])
    exact = model.noise < 1e-7 * model.spread  # Rounding error is not noise.
    scaled = residuals.T * sample.roots
    noise = np.sqrt(np.einsum("vt,vt->v", scaled, scaled) / np.maximum(observed.sum(axis=1), 1))
    scaled = (scaled / np.where(exact | (noise == 0), np.inf, noise)[:, None]).astype(np.float32, order="C")
    errors = _standardise(np.clip(scaled, -3, 3), observed)
    sizes = _standardise(np.minimum(np.abs(scaled), 2.5), observed)
    levels = sample.values.astype(np.float32)
    checks = [
        lambda: _autocorrelation(model, errors, sample.ends, len(problem.lags) - len(problem.lone_lags) - 1),
        lambda: _dependence(model, errors, sizes),
        lambda: _stationarity(model, errors, sizes, levels, sample.ends, {change.effect for change in problem.changes}),
    ]
    if model.mechanism is None:
        checks.append(lambda: _linearity(model, errors, levels, sample))
    return tuple(
        spread(lambda k: checks[k](), len(checks), problem.runtime, "checks/each", heavy=model.n_vars > HEAVY_VARIABLES)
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


def _effects(model: Model) -> np.ndarray:
    """Return the variables whose residuals are compared with every other variable."""
    return _some(model.n_vars, max(MOST_COMPARED // model.n_vars, 1))


def _named(model: Model, matches: list[_Match]) -> str:
    return listing(list(dict.fromkeys(model.names[match.first] for match in sorted(matches, reverse=True))), 3)


def _doubt(model: Model, matches: Sequence[_Match], floor: float, count: int) -> np.ndarray:
    """Return how far each variable's worst match lies beyond what is both material and significant."""
    doubt, limit = np.zeros(model.n_vars), max(floor, 4 / np.sqrt(count))
    for match in matches:
        np.maximum.at(doubt, [match.first, match.second], min(match.size / limit - 1, 1.0))
    return doubt


def _changes(problem: Problem, model: Model) -> str:
    """Say which links change, and when."""
    linked, sentences = set(zip(model.edges.effect, model.edges.cause, strict=True)), []
    for effect, cause, lag, row, before, after, reverses in problem.changes:
        if reverses or (effect, cause) in linked:
            sentences.append(
                f"The effect of {model.names[cause]} on {model.names[effect]} at lag {lag}"
                f"{', or the reverse,' * (not lag and (effect, cause) not in linked)} changes "
                f"{'sign ' * reverses}near {spell_row(problem.series, row)}, from {before:+.3g} to {after:+.3g}."
            )
    cure = " One weight stands for both periods: fit the rows before and after apart."
    return " ".join(sentences[:3]) + cure * bool(sentences)


def _rows(model: Model, n_lags: int) -> Diagnostic:
    parents = int(np.bincount(model.edges.effect, minlength=1).max())
    candidates = model.n_vars * n_lags
    needed = max(100, 10 * parents, min(candidates, round(50 * np.log(candidates))))
    have = f"{counted(model.n_windows, 'usable row')} for {candidates:,} candidate causes of each variable"
    if model.n_windows >= needed:
        return Diagnostic("rows", True, f"There are {have}.")
    return Diagnostic(
        "rows",
        False,
        f"There are only {have}, and about {needed:,} are needed. Weak edges will be missed and weights are rough: "
        "add rows, or reduce the variables or max_lag.",
    )


def _autocorrelation(model: Model, errors: np.ndarray, ends: np.ndarray, near: int) -> Finding:
    # Long gaps between the pieces, so that no shift reaches from one into the next.
    reach = near + EXTRA_LAGS
    place = np.arange(len(ends)) + reach * np.cumsum(np.diff(ends, prepend=ends[0]) > 1)
    spaced = errors
    if place[-1] >= len(ends):
        spaced = np.zeros((model.n_vars, place[-1] + 1), np.float32)
        spaced[:, place] = errors * np.float32(np.sqrt(spaced.shape[1] / len(ends)))
    some, matches = _effects(model), []
    for lag in range(1, min(reach, len(ends) // 4) + 1):
        now, before = spaced[:, lag:], spaced[:, :-lag]
        size = np.abs(np.einsum("ij,ij->i", now, before)) / now.shape[1]
        large = np.flatnonzero(size > LAGGED_FLOOR)
        real = large[_confirm(now[large] * before[large], model.n_vars * reach)]
        matches += [_Match(float(size[i]), i, i, lag) for i in real]
        if lag > near:
            found = _correlated(now[some], before, LAGGED_FLOOR, EXTRA_LAGS)
            matches += [match._replace(first=some[match.first], lag=lag) for match in found]
    doubt = _doubt(model, matches, LAGGED_FLOOR, len(ends))
    if not matches:
        return Finding(
            "autocorrelation", True, "What the model leaves unexplained cannot be told from the past.", doubt
        )
    worst = max(matches)
    source = "its own" if worst.first == worst.second else f"that of {model.names[worst.second]}"
    return Finding(
        "autocorrelation",
        False,
        f"The residuals of {_named(model, matches)} can still be predicted from the past: that of "
        f"{model.names[worst.first]} has correlation {min(worst.size, 1):.2f} with {source} "
        f"{counted(worst.lag, 'step')} earlier. The lag may be too short: raise max_lag, or use coarser steps.",
        doubt,
    )


def _dependence(model: Model, errors: np.ndarray, sizes: np.ndarray) -> Finding:
    # A same-step edge absorbs the correlation that a hidden cause makes, but not the shared bursts.
    once = ~np.tri(model.n_vars, dtype=bool)
    moving, bursting = (_correlated(values, values, SAME_STEP_FLOOR, 2, once) for values in (errors, sizes))
    # The tests allow for shared bursts, so only strong ones cast doubt on them.
    doubt = np.maximum(
        *(
            _doubt(model, *found, errors.shape[1])
            for found in ((moving, SAME_STEP_FLOOR), (bursting, 2 * SAME_STEP_FLOOR))
        )
    )
    if not moving and not bursting:
        return Finding("dependence", True, "The residuals show no sign of a hidden common cause.", doubt)
    worst, count = max(moving or bursting), len(moving or bursting) - 1
    pair = f"The residuals of {model.names[worst.first]} and {model.names[worst.second]}"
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
    model: Model, errors: np.ndarray, sizes: np.ndarray, levels: np.ndarray, ends: np.ndarray, dated: set[int]
) -> Finding:
    """`dated` are the effects whose change is reported already, with its time."""
    cross = model.edges.take(model.edges.cause != model.edges.effect)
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
    found = [text.format(_named(model, matches)) for text, matches in findings.items() if matches]
    doubt = _doubt(model, [match._replace(size=match.size**0.5) for match in drifting], 0.05**0.5, len(ends))
    if not found:
        return Finding("stationarity", True, "Levels, noise and weights are steady over time.", doubt)
    return Finding(
        "stationarity",
        False,
        f"Over time, {'; '.join(found)}. One model may not fit the whole record, and shared trends can pass for "
        "edges: try differences or logarithms, or fit the periods apart.",
        doubt,
    )


def _stability(model: Model) -> Diagnostic:
    try:
        radius = spectral_radius(model.edges, model.n_vars)
    except InputError as error:
        return Diagnostic("stability", False, str(error))
    if radius < 1 - 1e-9:
        return Diagnostic("stability", True, f"Disturbances die out: the largest root is {min(radius, 0.9999):.4g}.")
    return Diagnostic(
        "stability",
        False,
        f"The fitted system is unstable (largest root {radius:.4g}): disturbances never die out, so long forecasts "
        "and long-run effects mean nothing. Try differences or logarithms.",
    )


def _linearity(model: Model, errors: np.ndarray, levels: np.ndarray, sample: Sample) -> Finding:
    some, lags, matches, ends = _effects(model), range(min(model.max_lag, 5) + 1), [], sample.ends
    # Within a step, a variable's noise shows in its descendants in every shape, even in a linear system.
    same_step = model.edges.take(model.edges.lag == 0)
    paths = System(same_step._replace(weight=np.full(len(same_step.lag), 0.5 / model.n_vars)), model.n_vars)
    unrelated = paths.settle(np.eye(model.n_vars)[:, some]).T == 0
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
    doubt = _doubt(model, matches, NONLINEAR_FLOOR, len(ends))
    if not matches:
        return Finding("linearity", True, "The residuals show no curved dependence on any variable.", doubt)
    worst = max(matches)
    source = "itself" if worst.first == worst.second else model.names[worst.second]
    return Finding(
        "linearity",
        False,
        f"The residuals of {_named(model, matches)} depend on the data in a way that no straight line captures, most "
        f"of all {model.names[worst.first]} on {source} at lag {worst.lag} (correlation "
        f"{min(worst.size, 1):.2f}). Edges may be missing: try method: nonlinear, or a log or rank transform.",
        doubt,
    )
