"""Noise that grows and shrinks in all series together. Unweighted, a few wild spells would decide the graph."""

import numpy as np

from permsvar.preprocessing.removal import recording_of
from permsvar.series.series import Series

#: Rows over which the noise's recent size is averaged. The one that foresees it best is used.
SPANS = (4, 12, 36, 108)
#: Weights are used where a test without them would have this many times its nominal variance.
MATERIAL = 1.3
#: No window counts more than this many times the median one, however calm its past.
HEAVIEST = 10.0
#: With more variables than STEPPED, a weight changes only by STEP times or more.
STEPPED, STEP = 100, 1.5


def volatility_weights(probes: Series) -> np.ndarray | None:
    """Return for each row one over the variance that the rows before it foretell, if that is shared and varies."""
    values, n = probes.read(), probes.n_rows
    if n < 200:
        return None
    recording = recording_of(probes)
    now, past = values[2:], np.stack([values[1:-1], values[:-2]])
    known = ~np.isnan(now + past[0] + past[1]) & (recording[2:] == recording[:-2])[:, None]
    now, past = np.where(known, now, 0.0), np.where(known, past, 0.0)
    moments = np.einsum("atv,btv->vab", past, past) + 1e-9 * n * np.eye(2)
    slopes = np.linalg.solve(moments, np.einsum("atv,tv->va", past, now)[..., None])[..., 0]
    sizes = np.abs(now - np.einsum("atv,va->tv", past, slopes))
    sizes /= sizes.sum(axis=0) / np.maximum(known.sum(axis=0), 1) + 1e-300
    sizes = np.where(known, np.minimum(sizes, 20), 1.0)
    # One half of the columns must foretell the other: a column's own spells are for its own tests to allow for.
    order = np.argsort(np.square(sizes).sum(axis=0), kind="stable")
    first, second = (sizes[:, order[k::2]].mean(axis=1) for k in (0, 1))
    shared = np.mean(_recent(first, SPANS[1]) * second + _recent(second, SPANS[1]) * first) / (
        2 * first.mean() * second.mean()
    )
    if shared**4 < MATERIAL:
        return None
    mean = sizes.mean(axis=1)
    scale = min((_recent(mean, span) + 0.02 for span in SPANS), key=lambda s: (np.log(s) + mean / s).sum())
    weights = np.append([scale[0]] * 2, scale) ** -2.0
    weights = np.minimum(weights, HEAVIEST * np.median(weights))
    return weights / weights.mean()


def in_steps(weights: np.ndarray) -> np.ndarray:
    """Hold each weight until it is clearly out of date. Moments then take a third of the time."""
    held, last = [], float(weights[0])
    for weight in weights.tolist():
        last = last if last / STEP < weight < last * STEP else weight
        held.append(last)
    return np.array(held) / np.mean(held)


def _recent(line: np.ndarray, span: int) -> np.ndarray:
    """Return an exponential mean of the rows before each. Later rows may hold that row's effects."""
    kernel = np.append(0, np.exp(-np.arange(5 * span) / span))
    padded = np.append(np.full(len(kernel) - 1, line[: 2 * span].mean()), line)
    return np.convolve(padded, kernel / kernel.sum(), "valid")
