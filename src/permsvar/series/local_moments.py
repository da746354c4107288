"""The moments that a wide system's equations need: for each variable, those among its candidate causes."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from permsvar.core.runtime import Runtime
from permsvar.core.threads import parallel_map
from permsvar.series.moments import Moments, column_statistics
from permsvar.series.series import Series
from permsvar.series.windows import by_variable, pieces

#: The windows that are read at once. Fewer would make each variable's product too short to be fast.
CHUNK_WINDOWS = 1024


def compute_local_moments(
    series: Series, runs: list[tuple[int, int]], lags: np.ndarray, candidates: Sequence[np.ndarray], runtime: Runtime
) -> Moments:
    """Accumulate the covariance of every lag of each variable's `candidates`, which are sorted and include itself.

    Each process of a group takes its own share of the rows.
    """
    d = series.n_vars
    group = runtime.process_group
    max_lag = int(lags[-1])
    center, scale = column_statistics(series)
    columns = [(d * np.arange(len(lags))[:, None] + causes).ravel() for causes in candidates]
    stops = np.cumsum([len(used) ** 2 for used in columns])
    products = np.zeros(stops[-1])
    grams = [part.reshape(len(used), -1) for part, used in zip(np.split(products, stops[:-1]), columns, strict=True)]
    sums = np.zeros(len(lags) * d + 1)  # the last is that of the weights

    def add(shifts: list[np.ndarray], roots: np.ndarray, is_weighted: bool, v: int) -> None:
        windows = np.concatenate([shift[candidates[v]] for shift in shifts])
        if is_weighted:
            windows *= roots
        grams[v] += windows @ windows.T

    chunks = list(_chunks(runs, max_lag))
    share = group.share(len(chunks))
    with runtime.observer.stage("moments", len(share)) as advance:
        for index in share:
            rows = np.concatenate([series.read(*span) for span in chunks[index]])
            table = by_variable(rows, center, scale)
            weights = np.concatenate([_window_weights(series, *span, max_lag) for span in chunks[index]])[max_lag:]
            shifts = [table[:, max_lag - lag : len(rows) - lag] for lag in lags]
            sums += np.concatenate([*(shift @ weights for shift in shifts), [weights.sum()]])
            parallel_map(partial(add, shifts, np.sqrt(weights), bool((weights != 1).any())), d, Runtime(), "moments")
            advance(1)

    sums = group.sum(sums)
    mean = sums[:-1] / sums[-1]
    np.divide(group.sum(products), sums[-1], out=products)
    for gram, used in zip(grams, columns, strict=True):
        gram -= np.outer(mean[used], mean[used])
    count = sum(stop - start - max_lag for start, stop in runs)
    return Moments(np.empty((0, 0)), mean, count, center, scale, local=list(zip(columns, grams, strict=True)))


def _chunks(runs: list[tuple[int, int]], max_lag: int) -> Iterator[list[tuple[int, int]]]:
    """Yield the (start, stop) rows that are read together: a piece of a long run, or several short runs."""
    spans: list[tuple[int, int]] = []
    for span in pieces(runs, max_lag, CHUNK_WINDOWS):
        spans.append(span)
        if sum(stop - start for start, stop in spans) >= CHUNK_WINDOWS:
            yield spans
            spans = []
    if spans:
        yield spans


def _window_weights(series: Series, start: int, stop: int, max_lag: int) -> np.ndarray:
    """Return the weight of the window that ends at each of these rows, and zero where it would start before them."""
    weights = np.ones(stop - start) if series.weights is None else series.weights[start:stop].astype(float)
    weights[:max_lag] = 0.0
    return weights
