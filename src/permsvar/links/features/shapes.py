"""Statistics beyond second moments. Most differ between a pair and its reverse, and so hint at the direction."""

import numpy as np

from permsvar.links.features.linear import mean_products, unit


def asymmetries(values: np.ndarray) -> list[np.ndarray]:
    """An effect holds its cause's skew, tails and bursts in weaker form, beside noise of its own."""
    x = unit(values.clip(-8, 8))
    squares, squashed = x * x, np.tanh(x)
    correlation, third, fourth = mean_products(x, x), mean_products(squares, x), mean_products(squares * x, x)
    bent, sign = mean_products(squashed, x), np.sign(correlation)
    # What the cause's own third and fourth moments would leave of these, if the effect were its linear image.
    skewed = third.T - correlation * third.diagonal()
    return [
        8 * correlation * (bent - bent.T),
        np.tanh(skewed / 2),
        np.tanh(skewed * sign * np.sign(third.diagonal()) / 2),
        np.tanh((fourth.T - correlation * fourth.diagonal()) * sign / 6),
    ]


def bursts(surprises: np.ndarray, levels: np.ndarray) -> list[np.ndarray]:
    """How the size of the effect's surprises follows the cause: its surprises' size, its level, and its square."""
    sizes, folded = unit(np.minimum(np.abs(surprises), 5)), unit(np.minimum(levels * levels, 9))
    clipped = surprises.clip(-4, 4)
    gated = unit(clipped[1:] * levels[:-1])  # the cause may change how the effect follows its own past
    return [
        *(mean_products(sizes, sizes, lag) for lag in (0, 1, 2)),
        mean_products(sizes, levels, 1),
        *(mean_products(clipped, folded, lag) for lag in (0, 1)),
        mean_products(sizes, folded, 1),
        mean_products(gated, levels[:-1]),
    ]


def triggers(surprises: np.ndarray) -> list[np.ndarray]:
    """Whether the effect stirs after the cause has, in whichever direction: alone, and given all the others."""
    sizes, tables = unit(np.minimum(np.abs(surprises), 10)), []
    sums, rows = np.vstack([np.zeros(sizes.shape[1]), sizes.cumsum(axis=0, dtype=float)]), np.arange(len(sizes))
    for span in (4, 20):
        before = unit(sums[:-1] - sums[np.maximum(rows - span, 0)])
        plain, precision = (
            mean_products(sizes, before),
            np.linalg.inv(mean_products(before, before) + 0.02 * np.eye(sizes.shape[1])),
        )
        tables += [plain, plain @ precision / np.sqrt(precision.diagonal())]
    return tables


def portraits(values: np.ndarray, ranks: np.ndarray, surprises: np.ndarray) -> list[np.ndarray]:
    """One number for each variable: its memory, its shape, and how coarsely it is measured."""

    def memory(lines: np.ndarray, lag: int) -> np.ndarray:
        return np.einsum("tv,tv->v", lines[lag:], lines[: max(len(lines) - lag, 0)]) / len(lines)

    changes, ordered = np.diff(values, axis=0), np.sort(values, axis=0)
    views = (values, surprises, unit(changes))
    squares = [lines * lines for lines in views]
    shapes = [(square * lines).mean(axis=0) for square, lines in zip(squares, views, strict=True)]
    shapes += [(square * square).mean(axis=0) - 3 for square in squares[:2]]
    return [
        *(memory(ranks, lag) for lag in (1, 3, 20)),
        memory(unit(np.diff(ranks, axis=0)), 1),
        memory(unit(np.abs(surprises)), 1),
        *(np.arcsinh(shape) / 3 for shape in shapes),
        (np.abs(changes) < 1e-6).mean(axis=0),
        np.log1p((np.diff(ordered, axis=0) > 1e-6).sum(axis=0)) / np.log(len(values)),
    ]
