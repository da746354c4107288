"""Whether a correlation holds from one stretch of time to the next. A link does, and a coincidence does not."""

import numpy as np

from permsvar.links.features.linear import unit

STRETCHES = 10


def _by_stretch(effects: np.ndarray, causes: np.ndarray, lag: int = 0) -> np.ndarray:
    """Return the correlations of standardised rows, shape (stretch, effect, cause). A still stretch has none."""
    count = max(min(STRETCHES, (len(causes) - lag) // 5), 1)
    length, parts = (len(causes) - lag) // count, []
    for rows in (effects[lag:], causes):
        part = rows[: count * length].reshape(count, length, rows.shape[1])
        part = part - part.mean(axis=1, keepdims=True)
        parts.append(part / np.sqrt(np.einsum("stv,stv->sv", part, part) + 0.02 * length)[:, None])
    return parts[0].mT @ parts[1]


def _summed_up(correlations: np.ndarray) -> list[np.ndarray]:
    """Return their mean, and how far it stands out of their scatter."""
    mean = correlations.mean(axis=0)
    return [mean, np.tanh(mean / (correlations.std(axis=0) + 0.01) / 2)]


def _given_the_rest(rows: np.ndarray, ridge: float) -> np.ndarray:
    among = rows.T @ rows / len(rows) + ridge * np.eye(rows.shape[1], dtype=rows.dtype)
    return unit(rows @ np.linalg.inv(among))


def steadiness(surprises: np.ndarray, levels: np.ndarray) -> list[np.ndarray]:
    """Sum up, over the stretches, the plain and the partial correlations of surprises, and then those of levels."""
    own, apart = _given_the_rest(surprises, 0.05), _given_the_rest(levels, 0.02)
    ahead = _by_stretch(surprises, surprises, 1)
    tables = [_by_stretch(surprises, surprises), ahead, ahead - ahead.mT, -_by_stretch(own, own)]
    tables += [_by_stretch(own, surprises, 1), _by_stretch(levels, levels), -_by_stretch(apart, apart)]
    return [summary for table in tables for summary in _summed_up(table)]
