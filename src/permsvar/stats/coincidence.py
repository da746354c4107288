"""A test for a link that rests on a few events: how rarely would chance put them in the same rows?"""

import numpy as np

from permsvar.stats.standardise import standardise

#: The rows on either side of the cause's events that show how restless the effect is then.
NEARBY = (-3, -2, -1, 1, 2, 3)
TILTS = np.geomspace(0.002, 4, 32)


def beyond_coincidence(cause: np.ndarray, slope: float, residual: np.ndarray, needed: float) -> bool:
    """Say whether the effect follows the cause's events steadily, and more often than a shuffle of the rows would.

    Both must reach the `needed` chi-squared. In a restless spell, a coincidence counts for less.
    """
    squares, noise = np.square(cause), np.square(residual)
    if (slope * squares.sum()) ** 2 < needed * (squares @ noise):
        return False
    nearby = np.median([squares @ np.roll(noise, rows) for rows in NEARBY]) / (squares.sum() * noise.mean() + 1e-300)
    return shuffled_evidence(cause, residual + slope * cause) >= needed * max(nearby, 1.0)


def shuffled_evidence(x: np.ndarray, y: np.ndarray) -> float:
    """Return -2 log of Chernoff's bound on the chance of such a correlation, if y's rows were drawn at random.

    For Gaussian lines that is the usual chi-squared.
    """
    x, y = standardise(x), standardise(y)
    (xs, x_counts), (ys, y_counts) = _grouped(x * np.sign(x @ y)), _grouped(y)
    powers = TILTS[:, None, None] * np.outer(xs, ys)
    highest = powers.max(axis=2)
    logs = highest + np.log(np.exp(powers - highest[..., None]) @ y_counts / len(y))
    # At its very highest, a sum also needs every other row to be as it is, which is no evidence. So ask for less.
    return float(2 * (0.99 * TILTS * abs(x @ y) - logs @ x_counts).max())


def _grouped(line: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the means and the sizes of groups of like values."""
    places = np.rint(6 * np.arcsinh(line)).astype(int)
    counts, sums = (np.bincount(places - places.min(), weights) for weights in (None, line))
    return sums[counts > 0] / counts[counts > 0], counts[counts > 0]
