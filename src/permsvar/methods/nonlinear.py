"""`method: nonlinear`: a search over curves and products, and small networks that train on from its result."""

from dataclasses import replace

import numpy as np

from permsvar.errors import InputError
from permsvar.graph.estimate import Estimate
from permsvar.graph.mechanism import BASIS, FORMAT, Mechanism
from permsvar.limits import available_bytes
from permsvar.models.order import precedence, respect
from permsvar.models.svar import required_same_step
from permsvar.problem import Problem
from permsvar.search.nonlinear.equations import Equation, find_equation
from permsvar.search.nonlinear.features import Features
from permsvar.search.nonlinear.order import RESTARTS, OrderSearch
from permsvar.search.nonlinear.packing import empty_model, pack
from permsvar.settings import ModelOptions
from permsvar.training.networks import NetworkTraining, confirmed_shares
from permsvar.training.trainer import check_trainer

#: The search reads at most this many windows, evenly spaced. The networks draw on all of them.
SEARCH_WINDOWS = 12_000


def fit_nonlinear(problem: Problem, options: ModelOptions) -> Estimate:
    """Fit the nonlinear method. docs/nonlinear.md describes each stage."""
    check_trainer(problem.runtime.trainer)
    _check_memory(problem)
    training, observer = NetworkTraining(problem, options), problem.runtime.observer
    features = _features(problem, training, options)
    order = _order(problem, features, training, options)
    equations = _equations(problem, features, order)
    observer.graph("select", *_summary(equations))
    noise = np.array([equation.noise for equation in equations])
    if any(len(equation.spare) for equation in equations):
        equations = _explore(features, equations, training, noise, order)
    start = pack(features, equations, [equation.parents for equation in equations])
    module = training.improve("train", start, noise, order)
    arrays = module.model.arrays(improved=module.held_out_ratios().cpu().numpy() < 1)
    arrays |= {"format": np.array(FORMAT), "center": training.batches.center, "scale": training.batches.scale}
    scores, pairs = _summary(equations)
    observer.graph("train", scores, pairs)
    selected, weights = _edges(Mechanism(arrays), problem.max_lag)
    return Estimate(selected, scores, weights, order, mechanism=arrays, notes=tuple(training.notes))


def _check_memory(problem: Problem) -> None:
    series = problem.series
    columns = BASIS * (problem.max_lag + 1) * series.n_vars
    needed = 8 * columns * (columns + 3 * min(problem.n_windows, SEARCH_WINDOWS)) + 4 * series.n_rows * series.n_vars
    if needed > (free := available_bytes()):
        raise InputError(
            f"method nonlinear needs about {needed / 1e9:,.1f} GB for {series.n_vars:,} variables at lag "
            f"{problem.max_lag}, and {free / 1e9:.1f} GB is free: reduce max_lag or the variables, or use refined"
        )


def _features(problem: Problem, training: NetworkTraining, options: ModelOptions) -> Features:
    starts = training.starts
    if len(starts) > SEARCH_WINDOWS:
        training.notes.append(
            f"The search for parents read {SEARCH_WINDOWS:,} of {len(starts):,} windows, evenly spaced."
        )
        starts = starts[np.arange(SEARCH_WINDOWS) * len(starts) // SEARCH_WINDOWS]
    with problem.runtime.observer.stage("features"):
        windows = training.batches.windows(starts).double().numpy()
        return Features(windows, problem.constraints, options.sparsity, options.max_parents)


def _order(problem: Problem, features: Features, training: NetworkTraining, options: ModelOptions) -> np.ndarray:
    required, observer = required_same_step(problem.constraints), problem.runtime.observer
    if options.order_from == "sinkhorn":
        return training.learn_order(empty_model(features, list(map(np.flatnonzero, features.allowed))), required)
    with observer.stage("search", features.d + RESTARTS) as advance:
        search = OrderSearch(features, required, advance)
        order = search.run(respect(np.argsort(-search.surprise), required), problem.seed)
    observer.log({"search/score": search.score(order.tolist())})
    return problem.runtime.team.gather(order)[0]  # unlike machines may round a near tie differently


def _equations(problem: Problem, features: Features, order: np.ndarray) -> list[Equation]:
    team, earlier, found = problem.runtime.team, precedence(order), []
    with problem.runtime.observer.stage("select", len(effects := team.share(features.d))) as advance:
        for effect in effects:
            found.append(find_equation(features, effect, earlier[effect], problem.constraints.required_pairs[effect]))
            advance(1)
    return [equation for part in team.gather(found) for equation in part]


def _explore(
    features: Features, equations: list[Equation], training: NetworkTraining, noise: np.ndarray, order: np.ndarray
) -> list[Equation]:
    """Let the networks try the spare inputs, and make parents of those that lower the held-out loss."""
    start = pack(features, equations, [np.union1d(equation.parents, equation.spare) for equation in equations])
    trial = np.array([np.isin(row, equation.spare) for row, equation in zip(start["inputs"], equations, strict=True)])
    confirmed = confirmed_shares(training.improve("explore", start, noise, order), trial)
    result = []
    for equation, inputs, gains in zip(equations, start["inputs"], confirmed, strict=True):
        added, shares = gains > equation.least_share, equation.shares.copy()
        np.maximum.at(shares, inputs[added] % features.d, gains[added])
        result.append(replace(equation, parents=np.union1d(equation.parents, inputs[added]), shares=shares))
    return result


def _summary(equations: list[Equation]) -> tuple[np.ndarray, np.ndarray]:
    """Return the (effect, cause) scores and selection. A selected pair scores above one half, and any other below."""
    d = len(equations)
    pairs = np.array([np.isin(np.arange(d), equation.parents % d) for equation in equations]) & ~np.eye(d, dtype=bool)
    return (np.array([equation.shares for equation in equations]) + pairs) / 2, pairs


def _edges(mechanism: Mechanism, max_lag: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the selected edges, and the slope of the straight line through each one's response."""
    d = len(mechanism.inputs)
    selected, slopes = np.zeros((max_lag + 1, d, d), bool), np.zeros((max_lag + 1, d, d))
    for effect, slot in np.argwhere(mechanism.inputs >= 0):
        lag, cause = divmod(mechanism.inputs[effect, slot], d)
        x, y = mechanism.response(cause, effect, lag)
        selected[lag, effect, cause] = True
        slopes[lag, effect, cause] = (x - x.mean()) @ y / (len(x) * x.var()) if np.ptp(x) else 0.0
    return selected, slopes
