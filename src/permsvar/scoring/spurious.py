"""Edges that look significant only because the usual test does not apply to them."""

from dataclasses import replace

import numpy as np

from permsvar.core.threads import HEAVY_VARIABLES, spread
from permsvar.problem.sample import Sample, standardised
from permsvar.scoring.persistence import widening
from permsvar.scoring.regressions import Task, ridged_inverse
from permsvar.scoring.stepwise import FORCED
from permsvar.scoring.structure import Structure

#: The 0.1% point of chi-squared with one degree of freedom.
CONFIRMED = 10.83
#: A robust variance is itself noisy, so it counts only by what it has beyond this many times the usual one.
TOLERATED = 1.2
#: A series wanders if windows × (1 - autocorrelation) is below this: a unit root cannot be ruled out.
WANDERING = 30.0
#: Between wandering series t² follows the Engle-Granger law, whose far tail lies about this much above chi-squared's.
WANDERING_PENALTY = 12.0


def without_flukes(task: Task, sample: Sample, found: Structure) -> Structure:
    """Drop the edges that rest on coinciding bursts or events, on noise with a memory, or on random walks."""

    def kept(v: int) -> np.ndarray:
        row = found.parents[v].copy()
        optional = (np.arange(len(row)) % task.n_vars != v) & (task.rules.role[v] != FORCED)
        for find in (_noise_flukes, _drift_flukes):
            while (row & optional).any():
                columns = np.flatnonzero(row)
                flukes = find(task, sample, v, columns, optional[columns])
                if not flukes.any():
                    break
                row[columns[flukes]] = False
        return row

    rows = spread(kept, task.n_vars, task.runtime, "flukes", heavy=task.n_vars > HEAVY_VARIABLES)
    return replace(found, parents=np.array(rows))


def _given_the_rest(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each line of x less what the others explain, and the weights and the residual of y on all of them."""
    inverse = ridged_inverse(x @ x.T / len(y))
    weights = inverse @ (x @ y) / len(y)
    return inverse / np.diag(inverse)[:, None] @ x, weights, y - weights @ x


def _noise_flukes(task: Task, sample: Sample, v: int, columns: np.ndarray, optional: np.ndarray) -> np.ndarray:
    """Doubt a parent that falls short once its variance allows for uneven and persistent noise.

    A true effect of a bursty cause is doubted too, so ask again with the values clipped.
    """
    lines = sample.columns(np.append(columns, v))
    x, y = lines[:-1], lines[-1]
    causes, _, residual = _given_the_rest(x, y)
    squares, n = np.square(causes), len(y)
    sizes = squares.sum(axis=1) + 1e-100
    # HC3: each row's residual is what a fit without that row would leave, so that no row vouches for itself.
    spare = np.subtract(sizes[:, None], squares)
    np.maximum(spare, 1e-3 * sizes[:, None], out=spare)
    uneven = np.divide(squares, np.square(spare, out=spare), out=spare) @ np.square(residual) * sizes**2
    variances = np.maximum(sizes * (residual @ residual) / n, uneven / TOLERATED)
    weights, left, inverse = task.regress(v, columns)
    usual = weights**2 / np.diag(inverse) / left * task.count
    inflation = variances * n / (sizes * (residual @ residual) + 1e-300)
    harmless = np.where(optional, usual / (task.penalty * inflation + 1e-300), np.inf)
    inflation *= (persistent := widening(causes, residual, harmless=harmless))
    doubted = (inflation > 1 + 1e-9) & (usual < task.penalty * inflation) & optional
    flukes = np.zeros(len(columns), bool)
    if doubted.any():
        # Values are clipped before the doubted parents enter, or their false weights would confirm each other.
        lines, trusted = np.vstack([x[doubted], y]), x[~doubted]
        lines -= lines @ trusted.T @ ridged_inverse(trusted @ trusted.T / n) @ trusted / n
        lines = standardised(np.tanh(lines / (np.abs(lines).mean(axis=1, keepdims=True) + 1e-300)))
        causes, slopes, residual = _given_the_rest(lines[:-1], lines[-1])
        scores = causes * (residual + slopes[:, None] * causes)
        robust = scores.sum(axis=1) ** 2 / (np.einsum("ij,ij->i", scores, scores) + 1e-300) / persistent[doubted]
        # A sample of a longer series cannot be asked for the evidence of the whole.
        flukes[doubted] = robust < max(task.penalty * n / task.count, min(CONFIRMED, task.penalty))
    return flukes


def _drift_flukes(task: Task, sample: Sample, v: int, columns: np.ndarray, optional: np.ndarray) -> np.ndarray:
    """Mark the weakest parent that falls short, where a wandering effect asks more of wandering causes."""
    d, flukes = task.n_vars, np.zeros(len(columns), bool)
    weights, left, inverse = task.regress(v, columns)
    margin = task.count * np.log1p(weights**2 / np.diag(inverse) / left) - task.penalty
    if len(sample.lags) > 1:
        now = np.append(columns % d, v)
        memory = task.cov[now, now + d] / np.sqrt(task.cov[now, now] * task.cov[now + d, now + d] + 1e-300)
        wanders = task.count * (1 - memory) < WANDERING
        margin -= WANDERING_PENALTY * (wanders[:-1] & wanders[-1])
    margin[~optional] = np.inf
    flukes[margin.argmin()] = margin.min() < 0
    return flukes
