"""`method: nonlinear`: a search over curves and products, and small networks that train on from its result."""

from dataclasses import replace

import numpy as np

from permsvar.core.jit import stop_interpreting
from permsvar.core.limits import require_memory
from permsvar.graph.estimate import Estimate
from permsvar.graph.mechanism import BASIS, FORMAT, Mechanism
from permsvar.methods import retired
from permsvar.methods.nonlinear_training import NetworkTraining, confirmed_shares
from permsvar.methods.settings import ModelOptions
from permsvar.problem import Problem
from permsvar.problem.orders import precedence, respect
from permsvar.structure.nonlinear.equations import Equation, find_equation
from permsvar.structure.nonlinear.features import Features
from permsvar.structure.nonlinear.holdout import BLOCKS
from permsvar.structure.nonlinear.order import RESTARTS, OrderSearch
from permsvar.structure.nonlinear.packing import pack
from permsvar.training.threads import threads_for
from permsvar.training.trainer import check_trainer

#: The search reads at most this many windows, evenly spaced. The networks draw on all of them.
SEARCH_WINDOWS = 12_000
#: An equation is fitted on its variable's measured rows alone, if there are this many.
FEWEST_WINDOWS = 2 * BLOCKS


def fit_nonlinear(problem: Problem, options: ModelOptions) -> Estimate:
    """Fit the nonlinear method. docs/nonlinear.md describes each stage."""
    check_trainer(problem.runtime.trainer)
    _check_memory(problem)
    stop_interpreting()
    with threads_for(problem.series.n_vars):
        return _fit(problem, options)


def _fit(problem: Problem, options: ModelOptions) -> Estimate:
    training = NetworkTraining(problem, options)
    observer = problem.runtime.observer
    starts = _searched(training)
    features = _features(problem, training, starts, options)
    order = _order(problem, features, training, options)
    equations = _equations(problem, features, order, _measured(problem, starts))
    observer.graph("select", *_summary(equations))
    equations, arrays = _train_networks(features, equations, training, order)
    arrays |= {"format": np.array(FORMAT), "center": training.batches.center, "scale": training.batches.scale}
    scores, pairs = _summary(equations)
    observer.graph("train", scores, pairs)
    selected, weights = _edges(Mechanism(arrays), len(problem.lags))
    places, causes = np.divmod(arrays["inputs"], features.d)
    arrays["inputs"] = np.where(places >= 0, problem.lags[places] * features.d + causes, -1)
    return Estimate(selected, scores, weights, order, mechanism=arrays, notes=tuple(training.notes))


def _check_memory(problem: Problem) -> None:
    series = problem.series
    columns = BASIS * len(problem.lags) * series.n_vars
    needed = 8 * columns * (columns + 3 * min(problem.n_windows, SEARCH_WINDOWS))
    needed = needed * (2 if problem.observed_mask or problem.gaps.bridged else 1) + 4 * series.n_rows * series.n_vars
    what = f"With {series.n_vars:,} variables at lag {problem.max_lag}, method nonlinear"
    require_memory(needed, what, "Reduce max_lag or the variables, or use refined.")


def _searched(training: NetworkTraining) -> np.ndarray:
    """Return the first row of each window that the search reads."""
    starts = training.starts
    if len(starts) > SEARCH_WINDOWS:
        training.notes.append(
            f"The search for parents read {SEARCH_WINDOWS:,} of {len(starts):,} windows, evenly spaced."
        )
        starts = starts[np.arange(SEARCH_WINDOWS) * len(starts) // SEARCH_WINDOWS]
    return starts


def _measured(problem: Problem, starts: np.ndarray) -> dict[int, np.ndarray]:
    """Return, for each patchy or slower variable, which of the windows end in a value that was measured."""
    ends = starts + problem.max_lag
    bridged = list(problem.gaps.bridged)
    masks = {v: new[ends] for v, new in problem.observed_mask.items()}
    if bridged:
        seen = np.concatenate([~np.isnan(rows[:, bridged]) for _, rows in problem.series.chunks()])[ends]
        masks |= {v: column & masks.get(v, True) for v, column in zip(bridged, seen.T, strict=True)}
    return {v: mask for v, mask in masks.items() if mask.sum() >= FEWEST_WINDOWS}


def _features(problem: Problem, training: NetworkTraining, starts: np.ndarray, options: ModelOptions) -> Features:
    with problem.runtime.observer.stage("features"):
        windows = training.batches.at(starts).double().numpy()
        weights = None if problem.series.weights is None else problem.series.weights[starts + problem.max_lag]
        return Features(windows, problem.constraints, options.sparsity, options.max_parents, weights)


def _order(problem: Problem, features: Features, training: NetworkTraining, options: ModelOptions) -> np.ndarray:
    required = problem.constraints.required_same_step
    observer = problem.runtime.observer
    if options.order_from == "sinkhorn":
        return retired.sinkhorn_order(training, features)
    with observer.stage("search", features.d + RESTARTS) as advance:
        search = OrderSearch(features, required, advance)
        order = search.run(respect(np.argsort(-search.surprise), required), problem.seed)
    observer.log({"search/score": search.score(order.tolist())})
    return problem.runtime.process_group.gather(order)[0]  # unlike machines may round a near tie differently


def _equations(
    problem: Problem, features: Features, order: np.ndarray, measured: dict[int, np.ndarray]
) -> list[Equation]:
    process_group = problem.runtime.process_group
    earlier = precedence(order)
    found = []
    with problem.runtime.observer.stage("select", len(effects := process_group.share(features.d))) as advance:
        for effect in effects:
            own = features.within(measured[effect]) if effect in measured else features
            found.append(find_equation(own, effect, earlier[effect], problem.constraints.required_pairs[effect]))
            advance(1)
    return [equation for part in process_group.gather(found) for equation in part]


def _train_networks(
    features: Features, equations: list[Equation], training: NetworkTraining, order: np.ndarray
) -> tuple[list[Equation], dict[str, np.ndarray]]:
    """Train with the spare inputs, and make parents of those that are confirmed. Return the model of the parents."""
    noise = np.array([equation.noise for equation in equations])
    start = pack(features, equations, [np.union1d(equation.parents, equation.spare) for equation in equations])
    trial = np.array([np.isin(row, equation.spare) for row, equation in zip(start["inputs"], equations, strict=True)])
    # An interaction takes a while to show in the loss, so wait longer where the residuals hint at one.
    epochs = 4 if any(len(equation.suspects) for equation in equations) else 1
    module = training.improve("train", start, noise, order, epochs)
    improved = module.improved()
    inputs = start["inputs"]
    gains = confirmed_shares(module, trial & improved[:, None])
    added = gains > np.array([[equation.least_share] for equation in equations])
    equations = [_with_parents(eq, inputs[e, added[e]], gains[e, added[e]]) for e, eq in enumerate(equations)]
    rejected = trial & ~added
    if not rejected[improved].any():
        return equations, module.model.arrays(improved) | {"inputs": np.where(rejected, -1, inputs)}
    # A network that is kept has learned to read an input that is not.
    start = pack(features, equations, [equation.parents for equation in equations])
    module = training.improve("retrain", start, noise, order, epochs)
    return equations, module.model.arrays(module.improved())


def _with_parents(equation: Equation, inputs: np.ndarray, gains: np.ndarray) -> Equation:
    shares = equation.shares.copy()
    np.maximum.at(shares, inputs % len(shares), gains)
    return replace(equation, parents=np.union1d(equation.parents, inputs), shares=shares)


def _summary(equations: list[Equation]) -> tuple[np.ndarray, np.ndarray]:
    """Return the (effect, cause) scores and selection. A selected pair scores above one half, and any other below."""
    d = len(equations)
    pairs = np.array([np.isin(np.arange(d), equation.parents % d) for equation in equations]) & ~np.eye(d, dtype=bool)
    return (np.array([equation.shares for equation in equations]) + pairs) / 2, pairs


def _edges(mechanism: Mechanism, n_lags: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the selected edges, and the slope of the straight line through each one's response."""
    d = len(mechanism.inputs)
    selected = np.zeros((n_lags, d, d), bool)
    slopes = np.zeros((n_lags, d, d))
    effects, slots = np.nonzero(mechanism.inputs >= 0)
    lags, causes = np.divmod(mechanism.inputs[effects, slots], d)
    x, y = mechanism.responses(causes, effects, lags)
    x -= x.mean(axis=1, keepdims=True)
    selected[lags, effects, causes] = True
    slopes[lags, effects, causes] = (x * y).sum(axis=1) / np.maximum(np.square(x).sum(axis=1), 1e-300)
    return selected, slopes
