"""A regression for each variable on its own past and its causes, and the standardised residuals of new rows."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

#: Blocks of the normal rows. Each is predicted from the others.
FOLDS = 5
#: An equation has at most one regressor for this many rows.
ROWS_PER_TERM = 5
#: The least residual variance, as a share of the variable's. It keeps an exact copy from dividing by zero.
LEAST_VARIANCE = 1e-8
#: Beyond this many standard deviations of a cause, its further effect is uncertain by this share.
NORMAL_RANGE = 3.0
EXTRAPOLATION = 0.3


@dataclass(frozen=True, eq=False)
class Equations:
    """y = c + Σ b_k x_k + e for each standardised variable y. Unused places are padded with zeros."""

    #: (variables): how many regressors each has.
    n_terms: np.ndarray
    #: (variables, terms)
    cause: np.ndarray
    lag: np.ndarray
    #: (variables, 1 + terms): c, and then b.
    weights: np.ndarray
    #: (variables, 1 + terms, 1 + terms): the covariance of the weights.
    covariance: np.ndarray
    #: (variables): the variance of e.
    variance: np.ndarray
    #: (variables): the mean square of y's change from row to row, which is added where its own past is not known.
    square_step: np.ndarray


def ages(n_rows: int, breaks: tuple[int, ...]) -> np.ndarray:
    """Return how many rows of its own unbroken stretch come before each row."""
    starts = np.zeros(n_rows, np.int64)
    starts[list(breaks)] = breaks
    return np.arange(n_rows) - np.maximum.accumulate(starts)


def carried_forward(values: np.ndarray) -> np.ndarray:
    """Return the values with each blank replaced by the last value before it, if there is one."""
    rows = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
    return np.take_along_axis(values, np.maximum.accumulate(rows), axis=0)


def design_matrix(filled: np.ndarray, age: np.ndarray, effect: int, cause: np.ndarray, lag: np.ndarray) -> np.ndarray:
    """Return (rows, 1 + terms): ones, and each regressor.

    Before a stretch begins, other variables are blank, and the effect is taken to have had its first value.
    """
    design = np.ones((len(filled), 1 + len(cause)))
    rows = np.arange(len(filled))[:, None] - np.minimum(lag, age[:, None])
    design[:, 1:] = np.where((lag > age[:, None]) & (cause != effect), np.nan, filled[rows, cause])
    return design


def _solve(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the posterior mean and covariance of the weights under a N(0, I) prior, and the residual variance.

    `moments` is [1 x y]'[1 x y].
    """
    gram = moments[:-1, :-1]
    cross = moments[:-1, -1]
    identity = np.eye(len(gram))
    freedom = moments[0, 0] - len(gram)
    least_squares = np.linalg.solve(gram + LEAST_VARIANCE * identity, cross)
    variance = (moments[-1, -1] - cross @ least_squares) / freedom if freedom > 0 else 1.0
    variance = max(variance, LEAST_VARIANCE)
    inverse = np.linalg.inv(gram + variance * identity)
    return inverse @ cross, variance * inverse, variance


def _residuals(
    target: np.ndarray,
    design: np.ndarray,
    foreign: np.ndarray,
    weights: np.ndarray,
    covariance: np.ndarray,
    noise: np.ndarray,
) -> np.ndarray:
    """Return (y − x'b) / √(σ² + x'Vx + Σ b_k² u_k²).

    x'Vx is the uncertainty of the weights. u_k is 1 for a blank regressor, which is taken at its mean. For another
    variable (`foreign`) it grows beyond the normal range, where the equation has not been tried.
    """
    blank = np.isnan(design)
    design = np.where(blank, 0.0, design)
    leverage = np.einsum("tk,tk->t", design @ covariance, design).clip(0)
    doubt = np.where(blank, 1.0, EXTRAPOLATION * foreign * (np.abs(design) - NORMAL_RANGE).clip(0))
    return (target - design @ weights) / np.sqrt(noise + leverage + doubt**2 @ weights**2)


def fit_equations(
    values: np.ndarray, age: np.ndarray, terms: np.ndarray, least_variance: np.ndarray
) -> tuple[Equations, np.ndarray]:
    """Fit standardised values on `terms`, rows of (effect, cause, lag) with the most needed first.

    Returns the equations, and each row's residuals under those that were fitted without its block.
    """
    n_rows, n_vars = values.shape
    observed = np.isfinite(values)
    filled = carried_forward(values)
    n_terms = np.minimum(np.bincount(terms[:, 0], minlength=n_vars), observed.sum(axis=0) // ROWS_PER_TERM)
    width = n_terms.max()
    cause = np.zeros((n_vars, width), np.int64)
    lag = np.zeros((n_vars, width), np.int64)
    weights = np.zeros((n_vars, 1 + width))
    covariance = np.zeros((n_vars, 1 + width, 1 + width))
    variance = np.ones(n_vars)
    square_step = (pd.DataFrame(values).diff() ** 2).mean().fillna(0).to_numpy()
    held_out = np.full_like(values, np.nan)
    blocks = [slice(*bounds) for bounds in pairwise(np.linspace(0, n_rows, FOLDS + 1).astype(int))]

    for effect in np.flatnonzero(observed.any(axis=0)):
        count = n_terms[effect]
        own = terms[terms[:, 0] == effect][:count]
        cause[effect, :count] = own[:, 1]
        lag[effect, :count] = own[:, 2]
        foreign = np.append(False, own[:, 1] != effect)
        target = values[:, effect]
        design = design_matrix(filled, age, effect, own[:, 1], own[:, 2])
        rows = np.nan_to_num(np.column_stack([design, target])) * observed[:, [effect]]
        moments = [rows[block].T @ rows[block] for block in blocks]
        total = np.sum(moments, axis=0)
        size = count + 1
        weights[effect, :size], covariance[effect, :size, :size], fitted_variance = _solve(total)
        variance[effect] = max(fitted_variance, least_variance[effect])
        noise = variance[effect] + square_step[effect] * (age < own[~foreign[1:], 2].max(initial=0))
        for block, part in zip(blocks, moments, strict=True):
            held_weights, held_covariance, _ = _solve(total - part)
            fit = (held_weights, held_covariance, noise[block])
            held_out[block, effect] = _residuals(target[block], design[block], foreign, *fit)
    return Equations(n_terms, cause, lag, weights, covariance, variance, square_step), held_out


def residuals(equations: Equations, values: np.ndarray, age: np.ndarray) -> np.ndarray:
    """Return the standardised residuals of standardised values."""
    result = np.empty_like(values)
    filled = carried_forward(values)
    for effect, count in enumerate(equations.n_terms):
        cause = equations.cause[effect, :count]
        design = design_matrix(filled, age, effect, cause, equations.lag[effect, :count])
        foreign = np.append(False, cause != effect)
        weights = equations.weights[effect, : count + 1]
        covariance = equations.covariance[effect, : count + 1, : count + 1]
        memory = equations.lag[effect, :count][cause == effect].max(initial=0)
        noise = equations.variance[effect] + equations.square_step[effect] * (age < memory)
        result[:, effect] = _residuals(values[:, effect], design, foreign, weights, covariance, noise)
    return result
