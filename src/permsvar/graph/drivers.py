"""A model's unmeasured drivers: taken out of what users see, and put back to forecast."""

from dataclasses import replace

import numpy as np

from permsvar.graph.model import Drivers, Edges, Model

#: The drivers' last rows are recalled from this many rows of the variables that they move most.
RECALLED_ROWS, RECALLED_VARIABLES = 4, 30
POINTS = 400


def split_drivers(whole: Model, count: int, rows: np.ndarray) -> Model:
    """Return the model of the measured variables. `rows` is a sample of consecutive rows, the drivers last."""
    d, edges = whole.n_vars - count, whole.edges
    hidden, blocks = edges.cause >= d, whole.covariance_blocks()
    if blocks is not None:
        kept = np.split(~hidden, np.cumsum([len(block) for block in blocks])[:-1])
        blocks = [block[np.ix_(mask, mask)].ravel() for block, mask in zip(blocks, kept, strict=True)]
    shares = _shares(whole, d, rows)
    course = np.array([part.mean(axis=0) for part in np.array_split(rows[:, d:], min(POINTS, len(rows)))]).T
    recall = _recall(
        rows, d, min(max(whole.max_lag, 1), RECALLED_ROWS), np.argsort(-shares.sum(axis=0))[:RECALLED_VARIABLES]
    )
    return replace(
        whole,
        **{name: getattr(whole, name)[:d] for name in ("names", "intercept", "noise", "spread")},
        edges=edges.take(~hidden),
        undecided=whole.undecided[~hidden],
        stability=None if whole.stability is None else whole.stability[~hidden],
        covariances=None if blocks is None else np.concatenate(blocks),
        scores=whole.scores[:d, :d],
        order=whole.order[whole.order < d],
        drivers=Drivers(edges.take(hidden), whole.intercept[d:], whole.noise[d:], *recall, shares, course),
    )


def _shares(whole: Model, d: int, rows: np.ndarray) -> np.ndarray:
    edges, lag = whole.edges, whole.max_lag
    pushes = np.zeros((whole.n_vars - d, d, len(rows) - lag))
    for effect, back, cause, weight in zip(*edges.take((edges.cause >= d) & (edges.effect < d)), strict=True):
        pushes[cause - d, effect] += weight * rows[lag - back : len(rows) - back, cause]
    variances = pushes.var(axis=2)
    return variances / (variances.sum(axis=0) + whole.noise[:d] ** 2 + 1e-300)


def _recall(rows: np.ndarray, d: int, length: int, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    windows = np.lib.stride_tricks.sliding_window_view(rows, length, axis=0).swapaxes(1, 2)
    known, wanted = windows[:, :, used].reshape(len(windows), -1), windows[:, :, d:].reshape(len(windows), -1)
    center, scale = known.mean(axis=0), known.std(axis=0) + 1e-300
    z = (known - center) / scale
    slopes = np.linalg.solve(z.T @ z + np.eye(z.shape[1]), z.T @ wanted).T / scale
    recall = np.zeros((length, rows.shape[1] - d, length, d))
    recall[..., used] = slopes.reshape(*recall.shape[:3], -1)
    return recall, (wanted.mean(axis=0) - slopes @ center).reshape(length, -1)


def with_drivers(model: Model) -> Model:
    """Return the model with its drivers as further columns. Only what the equations need is extended."""
    if (drivers := model.drivers) is None:
        return model
    d = model.n_vars
    count = len(drivers.noise)
    return replace(
        model,
        names=(*model.names, *[""] * count),
        edges=Edges(*map(np.concatenate, zip(model.edges, drivers.edges, strict=True))),
        order=np.append(np.arange(d, d + count), model.order),
        intercept=np.append(model.intercept, drivers.intercept),
        noise=np.append(model.noise, drivers.noise),
    )


def recall_last(drivers: Drivers, past: np.ndarray) -> np.ndarray:
    """Return the (row, driver) values that go with the (row, column) rows which a forecast starts from."""
    length, count = drivers.recall_offset.shape
    hidden = np.zeros((len(past), count))
    if len(past) >= length:
        hidden[-length:] = np.tensordot(drivers.recall, past[-length:], 2) + drivers.recall_offset
    return hidden


def recall_course(drivers: Drivers, rows: np.ndarray) -> np.ndarray:
    """Return the drivers in each of a recording's rows, from the rows up to it. An unknown value counts as the mean."""
    length = len(drivers.recall)
    known = np.isfinite(rows)
    mean = np.nansum(rows, axis=0) / np.maximum(known.sum(axis=0), 1)
    padded = np.vstack([np.tile(mean, (length - 1, 1)), np.where(known, rows, mean)])
    terms = (padded[place : place + len(rows)] @ drivers.recall[-1, :, place].T for place in range(length))
    return sum(terms, drivers.recall_offset[-1])
