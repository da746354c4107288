"""Whether significance can be believed: of the model as a whole, and of single edges."""

import numpy as np

from permsvar.search.sample import Sample, normal_scores, standardised
from permsvar.search.stepwise import FORCED
from permsvar.search.task import Task, ridged_inverse

#: A fault counts if it is this many standard errors from none, and a correlation of at least this size.
SURE, MATERIAL = 4.0, 0.03
AUTOCORRELATION_LAGS = 5
#: The 0.1% point of chi-squared with one degree of freedom.
CONFIRMED = 10.83


def misfits(task: Task, sample: Sample, parents: np.ndarray) -> list[str]:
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
    serial = np.median(np.mean(np.square(lagged), axis=0)) - 1 / n
    shared = (np.square(sizes.sum(axis=0)).sum() - np.square(sizes).sum()) / (2 * pairs * n)
    left = np.square(np.triu(scores @ scores.T, 1)).sum() / (pairs * n) - 1
    same_step = parents[:, :d].sum()
    found_faults = {
        "are autocorrelated": serial > max(MATERIAL**2, SURE * np.sqrt(np.pi / (AUTOCORRELATION_LAGS * d)) / n),
        "grow large together": shared > max(MATERIAL, SURE / np.sqrt(pairs * n)),
        "are correlated as by a hidden common cause": left > max(1.0, 2 * SURE * np.sqrt(2 / pairs))
        or same_step > max(pairs / 2, 3 * d),
    }
    return [fault for fault, present in found_faults.items() if present]


def without_flukes(task: Task, sample: Sample, parents: np.ndarray) -> np.ndarray:
    """Drop the edges that rest on a few outliers which happen to coincide.

    A parent is doubted if the self-normalised sum of its products with the effect is small, which no tail can
    inflate. It is then dropped unless ranks confirm it.
    """
    result, d, n = parents.copy(), task.n_vars, len(sample.ends)
    for v, row in enumerate(parents):
        columns = np.flatnonzero(row)
        if (columns % d == v).all():
            continue
        x, y = sample.columns(columns), sample.columns(np.array([v]))[0]
        inverse = ridged_inverse(x @ x.T / n)
        weights = inverse @ (x @ y) / n
        # Each parent, and the effect, given the other parents.
        causes = inverse @ x / np.diag(inverse)[:, None]
        effects = y - weights @ x + weights[:, None] * causes
        products = causes * effects
        robust = products.sum(axis=1) ** 2 / np.maximum(np.einsum("ij,ij->i", products, products), 1e-300)
        # A sample of a longer series cannot be asked for the evidence of the whole.
        bar = CONFIRMED * (n / task.count) ** 2
        for i in np.flatnonzero((robust < bar) & (columns % d != v) & (task.rules.role[v, columns] != FORCED)):
            cause, effect = standardised(normal_scores(np.stack([causes[i], effects[i]])))
            result[v, columns[i]] = (cause @ effect) ** 2 / n >= bar
    return result
