"""Weak, separate hints of which of two tied variables is the cause."""

import numpy as np

from permsvar.problem.sample import Sample, standardised
from permsvar.scoring.entropy import direction_ratios
from permsvar.scoring.regressions import Task, ridged_inverse

#: Directions are voted on for this many pairs per variable, the strongest.
VOTED_PAIRS = 5


def direction_votes(task: Task, ranked: np.ndarray, sample: Sample, scores: np.ndarray) -> np.ndarray:
    """Return antisymmetric votes in [-1, 1], shape (votes, effect, cause). `ranked` is the covariance on ranks."""
    d = task.n_vars
    a, b = np.triu_indices(d, 1)
    strongest = np.argsort(-(scores + scores.T)[a, b], kind="stable")[: VOTED_PAIRS * d]
    a, b = a[strongest], b[strongest]
    pairs, lags = np.column_stack([a, b]), np.arange(d, len(ranked), d)
    surprises = standardised(np.stack([sample.residual(v, v + lags, task.regress(v, v + lags)[0]) for v in range(d)]))
    # The variance on ranks that is left by a variable's own past, and by the pair's.
    own = _left(ranked, np.arange(d), np.arange(d)[:, None] + lags)
    both = np.hstack([a[:, None] + lags, b[:, None] + lags])
    forward, backward = (np.sqrt(np.maximum(1 - _left(ranked, v, both) / own[v], 0.0)) for v in (b, a))
    votes = np.zeros((5, d, d))
    votes[:, b, a] = [
        # Non-Gaussianity, of what each variable's own past does not foresee and of its changes.
        np.sign(direction_ratios(surprises, pairs)),
        np.sign(direction_ratios(np.diff(sample.values[:, sample.ends], axis=1), pairs)),
        _burst_votes(surprises, pairs),
        # A cause's past predicts its effect better than the reverse.
        (forward - backward) / (forward + backward + 1e-9),
        # An effect smooths its causes, so its own past predicts it better.
        np.sign(own[a] - own[b]) * bool(len(lags)),
    ]
    return votes - votes.transpose(0, 2, 1)


def _burst_votes(lines: np.ndarray, pairs: np.ndarray) -> list[float]:
    """A cause's bursts show in its effect more than the reverse (Hyvärinen and Smith 2013)."""
    squashed = np.tanh(lines)
    return [np.sign((lines[a] @ lines[b]) * (lines[a] @ squashed[b] - squashed[a] @ lines[b])) for a, b in pairs]


def _left(cov: np.ndarray, effects: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the variance of each of `effects` that its row of `columns` does not explain."""
    link = cov[effects[:, None], columns]
    inverse = ridged_inverse(cov[columns[:, :, None], columns[:, None, :]])
    return np.maximum(cov[effects, effects] - np.einsum("pi,pij,pj->p", link, inverse, link), 1e-12)
