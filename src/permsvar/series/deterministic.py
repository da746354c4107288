"""Deterministic terms: the part of a series that is a function of time alone. The graph is fitted on the rest.

Each term has `size` regressors, and `columns(ticks)` gives their values as (row, regressor). Time is counted in the
ticks of a `Clock`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from permsvar.series.clock import Clock


@dataclass(frozen=True)
class Cycle:
    """Fourier terms: cos(2πht / period) and sin(2πht / period) for each harmonic h, with the period in ticks."""

    period: float
    harmonics: tuple[int, ...]

    @property
    def size(self) -> int:
        return 2 * len(self.harmonics)

    def columns(self, ticks: np.ndarray) -> np.ndarray:
        # Phases repeat, so each is computed once. Harmonic h is the h-th power of exp(2πi·phase).
        phases, phase_of_row = np.unique(np.round(ticks / self.period % 1, 9), return_inverse=True)
        fundamental = np.exp(2j * np.pi * phases)
        powers = np.broadcast_to(fundamental[:, None], (len(phases), max(self.harmonics))).cumprod(axis=1)
        waves = powers.take(np.array(self.harmonics) - 1, axis=1)
        return waves.view(float)[phase_of_row]  # the real and imaginary parts, side by side


@dataclass(frozen=True)
class Trend:
    """A polynomial of degree `size` up to 3, and beyond that a cubic spline. Outside its span it goes on straight."""

    start: float
    stop: float
    size: int

    def columns(self, ticks: np.ndarray) -> np.ndarray:
        position = (ticks - self.start) / (self.stop - self.start)
        clipped = position.clip(0, 1)
        columns = self._basis(clipped)
        outside = position != clipped
        if outside.any():  # follow the tangent at the nearer end, by a finite difference
            ends = clipped[outside]
            inward_step = 1e-6 * (1 - 2 * ends)
            rise = self._basis(ends + inward_step) - columns[outside]
            n_steps = (position[outside] - ends) / inward_step
            columns[outside] += rise * n_steps[:, None]
        return columns

    def _basis(self, position: np.ndarray) -> np.ndarray:
        """Return the basis functions at positions from 0 to 1, without a constant."""
        if self.size <= 3:
            return np.polynomial.legendre.legvander(2 * position - 1, self.size)[:, 1:]
        # Cubic B-splines on even knots. They sum to 1, so one is left out.
        knot_distance = np.abs(position[:, None] * (self.size - 2) - np.arange(self.size))
        outer = np.maximum(2 - knot_distance, 0)
        inner = np.maximum(1 - knot_distance, 0)
        return (outer * outer * outer - 4 * inner * inner * inner) / 6


@dataclass(frozen=True)
class Shift:
    """A level shift: a step dummy that is 1 from the tick `at` on."""

    at: float
    size = 1

    def columns(self, ticks: np.ndarray) -> np.ndarray:
        return (ticks >= self.at)[:, None].astype(float)


@dataclass(frozen=True)
class Transient:
    """A warm-up that dies away from the tick `start` on: exp(−u) times the Laguerre polynomials of 2u up to degree 2.

    Here u is the time since `start` over the `time_constant`. The polynomials let each variable settle at its own pace.
    """

    start: float
    time_constant: float
    size = 3

    def columns(self, ticks: np.ndarray) -> np.ndarray:
        elapsed = ((ticks - self.start) / self.time_constant).clip(0, 100)
        return np.exp(-elapsed)[:, None] * np.polynomial.laguerre.lagvander(2 * elapsed, self.size - 1)


@dataclass(frozen=True)
class ModulatedSeasonality:
    """Fourier terms whose amplitudes change: the products of a cycle's regressors with those of a slow envelope.

    The envelope is a longer cycle, such as the year, or a trend. Outside a trend's span the amplitudes hold.
    """

    cycle: Cycle
    envelope: Cycle | Trend

    @property
    def size(self) -> int:
        return self.cycle.size * self.envelope.size

    def columns(self, ticks: np.ndarray) -> np.ndarray:
        envelope = self.envelope
        if isinstance(envelope, Trend):
            amplitudes = envelope.columns(ticks.clip(envelope.start, envelope.stop))
            # Centred, so that the cycle itself keeps its mean shape.
            grid = np.linspace(envelope.start, envelope.stop, 200)
            amplitudes -= envelope.columns(grid).mean(axis=0)
        else:
            amplitudes = envelope.columns(ticks)
        products = self.cycle.columns(ticks)[:, :, None] * amplitudes[:, None]
        return products.reshape(len(ticks), self.size)


Term = Cycle | ModulatedSeasonality | Trend | Shift | Transient


def design(terms: Sequence[Term], ticks: np.ndarray) -> np.ndarray:
    """Return the design matrix (row, regressor): the terms' regressors side by side, without a constant."""
    no_columns = np.empty((len(ticks), 0))
    return np.hstack([no_columns, *(term.columns(ticks) for term in terms)])


@dataclass(frozen=True, eq=False)
class DeterministicTerms:
    """Terms as fitted to every variable, on the model's scale.

    At tick t of recording r their value is design(terms, t) @ weights + levels[r] + slopes[r]·t.
    """

    clock: Clock
    terms: tuple[Term, ...]
    #: (regressor, variable): the coefficients, which are 0 where a variable does not have a term.
    weights: np.ndarray
    #: (recording, variable). One row serves all recordings unless their levels differ.
    levels: np.ndarray
    #: The tick of the series' last row.
    last: float
    #: (recording, variable): the rise for each tick, if the recordings have trends of their own.
    slopes: np.ndarray | None = None

    @property
    def has_shape(self) -> bool:
        """Whether there is more than levels and a line, so that the terms' form may be a little misspecified."""
        return any(not isinstance(term, Trend) or term.size > 1 for term in self.terms)

    def users(self) -> list[tuple[Term, np.ndarray]]:
        """Return each term, and a mask of the variables that have it."""
        ends = np.cumsum([term.size for term in self.terms])
        blocks = np.split(self.weights, ends)[:-1]
        return [(term, np.any(block, axis=0)) for term, block in zip(self.terms, blocks, strict=True)]

    def at(self, ticks: np.ndarray, recordings: np.ndarray | int = -1) -> np.ndarray:
        """Return (row, variable): the terms' value at these ticks, by default in the last recording."""
        level_rows = recordings if len(self.levels) > 1 else 0
        values = design(self.terms, ticks) @ self.weights + self.levels[level_rows]
        if self.slopes is None:
            return values
        return values + self.slopes[recordings] * ticks[:, None]
