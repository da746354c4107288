"""Whether the model holds well enough for significance to be believed."""

import numpy as np

from permsvar.problem.sample import Sample, normal_scores, standardised
from permsvar.scoring.regressions import Task

#: A fault counts if it is this many standard errors from none, and a correlation of at least this size.
SURE, MATERIAL = 4.0, 0.03
AUTOCORRELATION_LAGS = 5
AUTOCORRELATED = "are autocorrelated"


def misfits(task: Task, sample: Sample, parents: np.ndarray) -> tuple[str, ...]:
    """Say how the residuals depart from independent noise; nothing if they do not.

    Ranks make every test hold for any distribution of the noise.
    """
    d, n = task.n_vars, len(sample.ends)
    lists = [np.flatnonzero(row) for row in parents]
    residuals = np.stack([sample.residual(v, found, task.regress(v, found)[0]) for v, found in enumerate(lists)])
    scores, sizes = np.zeros((2, d, n))
    for v, found in enumerate(lists):
        seen = sample.seen(np.append(found, v))
        if seen.sum() > 1:
            ranked = normal_scores(residuals[v, seen][None])
            scores[v, seen], sizes[v, seen] = standardised(ranked[0]), standardised(np.abs(ranked[0]))
    pairs = d * (d - 1) / 2
    lagged = [
        np.einsum("ij,ij->i", scores[:, lag:], scores[:, :-lag]) / n for lag in range(1, AUTOCORRELATION_LAGS + 1)
    ]
    # The upper quartile over variables, less that of white noise: one odd variable does not condemn the rest.
    serial = np.quantile(np.mean(np.square(lagged), axis=0), 0.75) - 1.33 / n
    shared = (np.square(sizes.sum(axis=0)).sum() - np.square(sizes).sum()) / (2 * pairs * n)
    left = np.square(np.triu(scores @ scores.T, 1)).sum() / (pairs * n) - 1
    same_step = parents[:, :d].sum()
    found_faults = {
        AUTOCORRELATED: serial > max(MATERIAL**2, SURE * np.sqrt(np.pi / (AUTOCORRELATION_LAGS * d)) / n),
        "grow large together": shared > max(MATERIAL, SURE / np.sqrt(pairs * n)),
        "are correlated as by a hidden common cause": left
        > max(1.0, n * (MATERIAL / 2) ** 2, 2 * SURE * np.sqrt(2 / pairs))
        or same_step > max(pairs / 2, 3 * d),
    }
    return tuple(fault for fault, present in found_faults.items() if present)
