"""Fitting a background's terms to every variable, and taking it out."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from permsvar.preprocessing.needs import Fitted, needed_weights
from permsvar.series.clock import Clock
from permsvar.series.derived import derive
from permsvar.series.deterministic import DeterministicTerms, Shift, Term, design
from permsvar.series.series import CHUNK_VALUES, Series

#: This many rows on each side of a shift are left out, as they may belong to the other side or to the change itself.
UNSURE_ROWS = 3
#: What each recording has of its own, if anything: a level, or a line.
Own = Literal["level", "line"] | None


def recording_of(series: Series) -> np.ndarray:
    """Return each row's recording."""
    return np.searchsorted(np.array(series.breaks, int), np.arange(series.n_rows), side="right")


def fit_background(series: Series, terms: Sequence[Term], own: Own) -> DeterministicTerms:
    """Fit the terms by generalised least squares, and give each variable those that it needs."""
    clock = Clock.of(series)
    ticks, recording = clock.ticks(series), recording_of(series)
    groups = recording if own else np.zeros_like(recording)
    size = sum(term.size for term in terms)
    pieces = _Pieces(series, terms, ticks, max(CHUNK_VALUES // (series.n_vars + 4 * size), 2))
    slopes = pieces.take_out_slopes(groups) if own == "line" else None
    means, later = pieces.means(groups)
    weights = _weights(pieces, means, groups, recording) if terms else np.zeros((0, series.n_vars))
    # A short recording's own mean holds some of its noise, and taking that out would bias every weight. The error of
    # the later half's mean has just the variance that makes up for it.
    means = later if own else means
    levels = means[:, size:] - means[:, :size] @ weights
    slopes = None if slopes is None else slopes[:, size:] - slopes[:, :size] @ weights
    return DeterministicTerms(clock, tuple(terms), weights, levels, float(ticks[-1]), slopes)


def without_background(series: Series, background: DeterministicTerms) -> Series:
    ticks, recording = background.clock.ticks(series), recording_of(series)

    unsure = np.zeros(len(ticks), bool)
    for shift in (term for term in background.terms if isinstance(term, Shift)):
        unsure |= np.abs(ticks - shift.at + 0.5) < UNSURE_ROWS

    def rest(start: int, stop: int) -> np.ndarray:
        rows = series.read(start, stop) - background.at(ticks[start:stop], recording[start:stop])
        rows[unsure[start:stop]] = np.nan
        return rows

    return replace(series, values=derive(series, rest))


class _Pieces:
    """Passes over the terms' columns and the variables, side by side."""

    def __init__(self, series: Series, terms: Sequence[Term], ticks: np.ndarray, length: int) -> None:
        self.series, self.terms, self.ticks, self.length = series, terms, ticks, length
        self.width = sum(term.size for term in terms) + series.n_vars
        self.sloping: tuple[np.ndarray, np.ndarray] | None = None

    def __iter__(self) -> Iterator[tuple[slice, np.ndarray]]:
        for start in range(0, self.series.n_rows, self.length):
            rows = slice(start, min(start + self.length, self.series.n_rows))
            table = np.hstack([design(self.terms, self.ticks[rows]), self.series.read(rows.start, rows.stop)])
            if self.sloping:
                slopes, groups = self.sloping
                table -= slopes[groups[rows]] * self.ticks[rows, None]
            yield rows, table

    def _sums(self, groups: np.ndarray, count: int, factors: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the (group, column) sums of each row's factor times its values, and times 1 where it has one."""
        sums, counts = np.zeros((2, count, self.width))
        for rows, table in self:
            firsts, seen = np.flatnonzero(np.diff(groups[rows], prepend=-1)), ~np.isnan(table)
            for total, part in ((sums, np.where(seen, table, 0.0)), (counts, seen)):
                weighted = part if factors is None else part * factors[rows, None]
                total[groups[rows][firsts]] += np.add.reduceat(weighted, firsts, dtype=float)
        return sums, counts

    def take_out_slopes(self, groups: np.ndarray) -> np.ndarray:
        """Return the (group, column) rise for each tick. Later passes are without it."""
        time = self.ticks - (np.bincount(groups, self.ticks) / np.bincount(groups))[groups]
        (x, n), (tx, t), (_, tt) = (self._sums(groups, groups[-1] + 1, time**power) for power in range(3))
        self.sloping = (n * tx - t * x) / np.maximum(n * tt - t * t, 1e-3), groups
        return self.sloping[0]

    def means(self, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the (group, column) means, over all of each group's rows and over the later half."""
        lengths = np.bincount(groups)
        half = 2 * groups + (np.arange(len(groups)) >= (np.cumsum(lengths) - (lengths + 1) // 2)[groups])
        sums, counts = self._sums(half, 2 * len(lengths))
        whole = (sums[::2] + sums[1::2]) / np.maximum(counts[::2] + counts[1::2], 1)
        return whole, np.where(counts[1::2] > 0, sums[1::2] / np.maximum(counts[1::2], 1), whole)


def _weights(pieces: _Pieces, means: np.ndarray, groups: np.ndarray, recording: np.ndarray) -> np.ndarray:
    """Return the (column, variable) weights, from moments of each row together with the one before it."""
    d = pieces.series.n_vars
    k = means.shape[1] - d + 1
    among, links, own = np.zeros((2 * k, 2 * k)), np.zeros((2, 2 * k, d)), np.zeros((3, d))
    lost: dict[int, np.ndarray] = {}
    count = np.zeros(d)
    for rows, table in pieces:
        table -= means[groups[rows]]
        z, joined = np.column_stack([np.ones(len(table)), table[:, : k - 1]]), np.diff(recording[rows]) == 0
        z = np.hstack([z[1:], z[:-1]])[joined]
        now, before = table[1:, k - 1 :][joined], table[:-1, k - 1 :][joined]
        if pieces.series.weights is not None:
            roots = np.sqrt(pieces.series.weights[rows][1:][joined, None])
            z, now, before = z * roots, now * roots, before * roots
        absent = np.isnan(now + before)
        for v in np.flatnonzero(absent.any(axis=0)):
            lost[v] = lost.get(v, 0.0) + z[absent[:, v]].T @ z[absent[:, v]]
        now[absent] = before[absent] = 0.0
        among += z.T @ z
        links += z.T @ now, z.T @ before
        own += [np.einsum("tv,tv->v", *pair) for pair in ((now, now), (now, before), (before, before))]
        count += len(z) - absent.sum(axis=0)

    def fit(v: int) -> Fitted:
        z = (among - lost.get(v, 0.0)).reshape(2, k, 2, k)
        (x_now, x_before), (now, across, before) = links[..., v].reshape(2, 2, k), own[:, v]
        # The moments of x - m·x₋ on z - m·z₋ are polynomials in m. These are their coefficients.
        moments = np.array([z[0, :, 0], z[0, :, 1] + z[1, :, 0], z[1, :, 1]])
        targets = np.array([x_now[0], x_now[1] + x_before[0], x_before[1]])
        return _with_memory(moments, targets, np.array([now, 2 * across, before]), max(count[v], 2))

    return needed_weights(fit, d, [term.size for term in pieces.terms])


def _with_memory(moments: np.ndarray, targets: np.ndarray, squares: np.ndarray, count: float) -> Fitted:
    """Fit one variable with AR(1) errors. On levels alone, its wandering would pass for part of each shift."""
    memory, ridge = 0.0, 1e-10 * count * np.eye(targets.shape[1])
    for round_ in range(3):
        powers = np.array([1 + (1 - memory**2) / count, -memory, memory**2])
        filtered, target = np.tensordot(powers, moments, 1) + ridge, powers @ targets
        if round_ < 2:
            weights = np.linalg.solve(filtered, target)
            left = squares - 2 * targets @ weights + moments @ weights @ weights
            if left[0] < 1e-9 * squares[0]:  # a variable of the clock alone has no departures to fit
                return Fitted(np.zeros(len(ridge)), ridge, 0.0)
            memory = float(np.clip(left[1] / (2 * left[2] + 1e-300), -0.99, 0.9999))
    inverse = np.linalg.inv(filtered)
    weights = inverse @ target
    return Fitted(weights, inverse, max((powers @ squares - weights @ target) / count, 1e-300))
