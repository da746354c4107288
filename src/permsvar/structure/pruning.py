"""Edges that look significant only because the usual test does not apply to them."""

from dataclasses import replace

import numpy as np

from permsvar.core.threads import HEAVY_VARIABLES, parallel_map
from permsvar.problem.sample import Sample
from permsvar.stats.autocorrelation import variance_inflation
from permsvar.stats.bic import GaussianBICScore, ridged_inverse
from permsvar.stats.coincidence import beyond_coincidence
from permsvar.stats.standardise import standardise
from permsvar.stats.stepwise import FORCED
from permsvar.structure.structure import Structure

#: The 0.1% point of chi-squared with one degree of freedom.
CONFIRMED = 10.83
#: A series wanders if windows × (1 - autocorrelation) is below this: a unit root cannot be ruled out.
WANDERING = 30.0
#: Between wandering series t² follows the Engle-Granger law, whose far tail lies about this much above chi-squared's.
WANDERING_PENALTY = 12.0


def prune_by_robust_test(bic: GaussianBICScore, sample: Sample, found: Structure) -> Structure:
    """Drop the edges that rest on coinciding bursts or events, on noise with a memory, or on random walks."""

    def kept(v: int) -> np.ndarray:
        row = found.parents[v].copy()
        optional = (np.arange(len(row)) % bic.n_vars != v) & (bic.constraints.role[v] != FORCED)
        for find in (_noise_flukes, _drift_flukes):
            while (row & optional).any():
                columns = np.flatnonzero(row)
                flukes = find(bic, sample, v, columns, optional[columns])
                if not flukes.any():
                    break
                row[columns[flukes]] = False
        return row

    rows = parallel_map(kept, bic.n_vars, bic.runtime, "flukes", heavy=bic.n_vars > HEAVY_VARIABLES)
    return replace(found, parents=np.array(rows))


def _given_the_rest(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each line of x less what the others explain, and the weights and the residual of y on all of them."""
    inverse = ridged_inverse(x @ x.T / len(y))
    weights = inverse @ (x @ y) / len(y)
    return inverse / np.diag(inverse)[:, None] @ x, weights, y - weights @ x


def _noise_flukes(
    bic: GaussianBICScore, sample: Sample, v: int, columns: np.ndarray, optional: np.ndarray
) -> np.ndarray:
    """Doubt a parent that falls short once its variance allows for uneven and persistent noise.

    A true effect of a bursty or a rare cause is doubted too, so each gets a test that suits it.
    """
    lines = sample.columns(np.append(columns, v))
    x, y = lines[:-1], lines[-1]
    causes, slopes, residual = _given_the_rest(x, y)
    weights, left, inverse = bic.regress(v, columns)
    # The squared partial correlations, in units of the least that pays for a parent.
    gains = weights**2 / np.diag(inverse)
    strength = gains / (gains + left) / -np.expm1(-bic.penalty / bic.count)
    uneven = _unevenness(causes, slopes, residual)
    persistent = variance_inflation(causes, residual, harmless=np.where(optional, strength / uneven, np.inf))
    doubted = (uneven * persistent > np.maximum(strength, 1 + 1e-9)) & optional
    if not doubted.any():
        return doubted
    # A sample of a longer series cannot be asked for the evidence of the whole.
    needed = max(bic.penalty * len(y) / bic.count, min(CONFIRMED, bic.penalty))
    flukes = doubted.copy()
    flukes[doubted] = _clipped_evidence(x[doubted], x[~doubted], y) < needed
    if v in sample.event_columns:  # clipping two of these would leave just their backgrounds to compare
        flukes |= doubted & np.isin(columns % bic.n_vars, sample.event_columns)
    for j in np.flatnonzero(flukes):
        flukes[j] = not beyond_coincidence(causes[j], slopes[j], residual, needed * persistent[j])
    return flukes


def _unevenness(causes: np.ndarray, slopes: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """Return how many times the usual variance each cause's test has, if its wild rows are the noise's too.

    The noise is what would be left without that cause, so that no row vouches for itself. Only heavy tails on both
    sides allow such a factor, so they bound it. That keeps its own error away from Gaussian data.
    """
    own, noise = np.square(causes), np.square(residual + slopes[:, None] * causes)
    own, noise = (squares / (squares.mean(axis=1, keepdims=True) + 1e-300) for squares in (own, noise))
    together, *tails = (
        np.einsum("jt,jt->j", *pair) / len(residual) for pair in ((own, noise), (own, own), (noise, noise))
    )
    return np.maximum(np.minimum(together, np.sqrt(tails[0] * tails[1]) / 3), 1.0)


def _clipped_evidence(doubted: np.ndarray, trusted: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return each doubted cause's robust chi-squared, once the bursts are clipped.

    That is done before these causes enter, or their false weights would confirm each other. It brings out the slow
    errors of a fitted background, so the memory is measured anew.
    """
    lines = np.vstack([doubted, y])
    lines -= lines @ trusted.T @ ridged_inverse(trusted @ trusted.T / len(y)) @ trusted / len(y)
    lines = standardise(np.tanh(lines / (np.abs(lines).mean(axis=1, keepdims=True) + 1e-300)))
    causes, slopes, residual = _given_the_rest(lines[:-1], lines[-1])
    scores = causes * (residual + slopes[:, None] * causes)
    return (
        scores.sum(axis=1) ** 2
        / (np.einsum("ij,ij->i", scores, scores) + 1e-300)
        / variance_inflation(causes, residual)
    )


def _drift_flukes(
    bic: GaussianBICScore, sample: Sample, v: int, columns: np.ndarray, optional: np.ndarray
) -> np.ndarray:
    """Mark the weakest parent that falls short, where a wandering effect asks more of wandering causes."""
    d, flukes = bic.n_vars, np.zeros(len(columns), bool)
    weights, left, inverse = bic.regress(v, columns)
    margin = bic.count * np.log1p(weights**2 / np.diag(inverse) / left) - bic.penalty
    if len(sample.lags) > 1:
        now = np.append(columns % d, v)
        memory = bic.cov[now, now + d] / np.sqrt(bic.cov[now, now] * bic.cov[now + d, now + d] + 1e-300)
        wanders = bic.count * (1 - memory) < WANDERING
        margin -= WANDERING_PENALTY * (wanders[:-1] & wanders[-1])
    margin[~optional] = np.inf
    flukes[margin.argmin()] = margin.min() < 0
    return flukes
