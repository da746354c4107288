"""Edges that look significant only because the usual test does not apply to them."""

from dataclasses import replace

import numpy as np

from permsvar.problem.sample import Sample, normal_scores, standardised
from permsvar.scoring.regressions import Task, ridged_inverse
from permsvar.scoring.stepwise import FORCED
from permsvar.scoring.structure import Structure

#: The 0.1% point of chi-squared with one degree of freedom.
CONFIRMED = 10.83
#: A series wanders if windows × (1 - autocorrelation) is below this: a unit root cannot be ruled out.
WANDERING = 30.0
#: Between wandering series t² follows the Engle-Granger law, whose far tail lies about this much above chi-squared's.
WANDERING_PENALTY = 12.0


def without_flukes(task: Task, sample: Sample, found: Structure) -> Structure:
    """Drop the edges that rest on coinciding outliers, or on random walks that happen to drift together."""
    result = found.parents.copy()
    for v, row in enumerate(result):
        optional = (np.arange(len(row)) % task.n_vars != v) & (task.rules.role[v] != FORCED)
        for find in (_outlier_flukes, _drift_flukes):
            while (row & optional).any():
                columns = np.flatnonzero(row)
                flukes = find(task, sample, v, columns, optional[columns])
                if not flukes.any():
                    break
                row[columns[flukes]] = False
    return replace(found, parents=result)


def _given_the_rest(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each line of x, and y, less what the other lines of x explain."""
    inverse = ridged_inverse(x @ x.T / len(y))
    weights = inverse @ (x @ y) / len(y)
    causes = inverse @ x / np.diag(inverse)[:, None]
    return causes, y - weights @ x + weights[:, None] * causes


def _outlier_flukes(task: Task, sample: Sample, v: int, columns: np.ndarray, optional: np.ndarray) -> np.ndarray:
    """Doubt a parent whose self-normalised score, which no tail can inflate, is small. Then ask the ranks."""
    x, y = sample.columns(columns), sample.columns(np.array([v]))[0]
    products = np.multiply(*_given_the_rest(x, y))
    robust = products.sum(axis=1) ** 2 / np.maximum(np.einsum("ij,ij->i", products, products), 1e-300)
    # A sample of a longer series cannot be asked for the evidence of the whole.
    bar = min(CONFIRMED, task.penalty) * (len(y) / task.count) ** 2
    doubted = (robust < bar) & optional
    flukes = np.zeros(len(columns), bool)
    if doubted.any():
        # Ranks are taken before the doubted parents enter, or their false weights would confirm each other.
        lines, trusted = np.vstack([x[doubted], y]), x[~doubted]
        lines -= lines @ trusted.T @ ridged_inverse(trusted @ trusted.T / len(y)) @ trusted / len(y)
        lines = standardised(normal_scores(lines))
        causes, effects = map(standardised, _given_the_rest(lines[:-1], lines[-1]))
        flukes[doubted] = np.einsum("ij,ij->i", causes, effects) ** 2 / len(y) < bar
    return flukes


def _drift_flukes(task: Task, sample: Sample, v: int, columns: np.ndarray, optional: np.ndarray) -> np.ndarray:
    """Mark the weakest parent that falls short, where a wandering effect asks more of wandering causes."""
    d, flukes = task.n_vars, np.zeros(len(columns), bool)
    weights, left, inverse = task.regress(v, columns)
    margin = task.count * np.log1p(weights**2 / np.diag(inverse) / left) - task.penalty
    if sample.max_lag:
        now = np.append(columns % d, v)
        memory = task.cov[now, now + d] / np.sqrt(task.cov[now, now] * task.cov[now + d, now + d] + 1e-300)
        wanders = task.count * (1 - memory) < WANDERING
        margin -= WANDERING_PENALTY * (wanders[:-1] & wanders[-1])
    margin[~optional] = np.inf
    flukes[margin.argmin()] = margin.min() < 0
    return flukes
