"""DYNOTEARS (Pamfil et al. 2020): a lasso SVAR under the constraint tr exp(B0 ∘ B0) = d, by augmented Lagrangian."""

import numpy as np
from scipy.linalg import expm
from scipy.optimize import Bounds, minimize

from permsvar.baselines.common import THRESHOLD, acyclic_estimate
from permsvar.graph.estimate import Estimate
from permsvar.problem import Problem

#: The defaults of the authors' implementation in CausalNex.
PENALTY = 0.1
CYCLE_TOLERANCE = 1e-8
MAX_RHO = 1e20
MAX_ROUNDS = 100


def _cycles(same_step: np.ndarray) -> tuple[float, np.ndarray]:
    """Return h = tr exp(B0 ∘ B0) - d, which is zero only for an acyclic graph, and its gradient."""
    walks = expm(same_step * same_step)
    return np.trace(walks) - len(same_step), 2 * walks.T * same_step


def _weights(parts: np.ndarray, d: int) -> np.ndarray:
    """The solver sees positive and negative parts, which makes the L1 norm linear. Return (effect, lag * d + cause)."""
    positive, negative = parts.reshape(2, d, -1)
    return positive - negative


def _objective(
    parts: np.ndarray, gram: np.ndarray, d: int, penalty: float, rho: float, alpha: float
) -> tuple[float, np.ndarray]:
    weights = _weights(parts, d)
    misfit = weights - np.eye(*weights.shape)
    gradient = misfit @ gram
    loss = 0.5 * np.vdot(gradient, misfit)
    h, h_gradient = _cycles(weights[:, :d])
    gradient[:, :d] += (rho * h + alpha) * h_gradient
    value = loss + 0.5 * rho * h * h + alpha * h + penalty * parts.sum()
    return value, np.concatenate([penalty + gradient, penalty - gradient], axis=None)


def solve(gram: np.ndarray, allowed: np.ndarray, penalty: float = PENALTY) -> np.ndarray:
    """Return the weights, shape (lag, effect, cause), from the mean of z zᵀ over the flattened windows z."""
    size, d, _ = allowed.shape
    bounds = Bounds(0.0, np.tile(np.where(allowed.transpose(1, 0, 2), np.inf, 0.0).ravel(), 2))
    parts, rho, alpha, h = np.zeros(2 * allowed.size), 1.0, 0.0, np.inf
    for _ in range(MAX_ROUNDS):
        while True:
            arguments = (gram, d, penalty, rho, alpha)
            with np.errstate(over="ignore", invalid="ignore"):  # a trial step may overflow, and is then shortened
                trial = minimize(_objective, parts, arguments, "L-BFGS-B", jac=True, bounds=bounds).x
            new_h = _cycles(_weights(trial, d)[:, :d])[0]
            if new_h <= 0.25 * h or rho >= MAX_RHO:
                break
            rho *= 10
        parts, h = trial, new_h
        alpha += rho * h
        if h <= CYCLE_TOLERANCE or rho >= MAX_RHO:
            break
    return _weights(parts, d).reshape(d, size, d).transpose(1, 0, 2)


def fit_dynotears(problem: Problem, penalty: float = PENALTY) -> Estimate:
    moments = problem.moments
    # Like the original, neither centre nor scale: its same-step directions rest on equal noise variances.
    center, scale = (np.tile(part, problem.max_lag + 1) for part in (moments.center, moments.scale))
    cross = np.outer(scale * moments.mean, center)
    gram = moments.gram * np.outer(scale, scale) + cross + cross.T + np.outer(center, center)
    size = np.abs(solve(gram, problem.constraints.allowed, penalty))
    claimed = size > THRESHOLD
    claimed[0] &= size[0] > size[0].T
    note = "dynotears penalises weights in the data's units and fits no constant, so its graph depends on both."
    return acyclic_estimate(problem, claimed, size, note)
