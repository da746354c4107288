"""What a series does by the clock alone: its cycles, trend, level shifts and level. The graph is fitted on the rest."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from permsvar.series.clock import Clock


@dataclass(frozen=True)
class Cycle:
    """Any shape that repeats every `period` ticks, as a cosine and a sine for each harmonic."""

    period: float
    harmonics: tuple[int, ...]

    @property
    def size(self) -> int:
        return 2 * len(self.harmonics)

    def columns(self, ticks: np.ndarray) -> np.ndarray:
        phases, which = np.unique(np.round(ticks / self.period % 1, 9), return_inverse=True)
        turns = np.broadcast_to(np.exp(2j * np.pi * phases)[:, None], (len(phases), max(self.harmonics)))
        return turns.cumprod(axis=1).take(np.array(self.harmonics) - 1, axis=1).view(float)[which]


@dataclass(frozen=True)
class Trend:
    """A polynomial of degree `size` up to 3, and beyond that a cubic spline. Outside its span it goes on straight."""

    start: float
    stop: float
    size: int

    def columns(self, ticks: np.ndarray) -> np.ndarray:
        place = (ticks - self.start) / (self.stop - self.start)
        inside = place.clip(0, 1)
        columns = self._curves(inside)
        if (outside := place != inside).any():
            ends, inward = inside[outside], 1e-6 * (1 - 2 * inside[outside])
            columns[outside] += (self._curves(ends + inward) - columns[outside]) * ((place[outside] - ends) / inward)[
                :, None
            ]
        return columns

    def _curves(self, place: np.ndarray) -> np.ndarray:
        if self.size <= 3:
            return np.polynomial.legendre.legvander(2 * place - 1, self.size)[:, 1:]
        # Cubic B-splines on even knots. They sum to 1, so one is left out.
        distance = np.abs(place[:, None] * (self.size - 2) - np.arange(self.size))
        outer, inner = np.maximum(2 - distance, 0), np.maximum(1 - distance, 0)
        return (outer * outer * outer - 4 * inner * inner * inner) / 6


@dataclass(frozen=True)
class Shift:
    """A lasting change of level, from the tick `at` on."""

    at: float
    size = 1

    def columns(self, ticks: np.ndarray) -> np.ndarray:
        return (ticks >= self.at)[:, None].astype(float)


@dataclass(frozen=True)
class ModulatedSeasonality:
    """How a cycle's size and shape change: with the seasons, or along a curve. Outside the curve's span they hold."""

    cycle: Cycle
    envelope: Cycle | Trend

    @property
    def size(self) -> int:
        return self.cycle.size * self.envelope.size

    def columns(self, ticks: np.ndarray) -> np.ndarray:
        if isinstance(curve := self.envelope, Trend):  # centred, so that the cycle itself keeps its mean shape
            slow = curve.columns(ticks.clip(curve.start, curve.stop))
            slow -= curve.columns(np.linspace(curve.start, curve.stop, 200)).mean(axis=0)
        else:
            slow = curve.columns(ticks)
        return (self.cycle.columns(ticks)[:, :, None] * slow[:, None]).reshape(len(ticks), self.size)


Term = Cycle | ModulatedSeasonality | Trend | Shift


def design(terms: Sequence[Term], ticks: np.ndarray) -> np.ndarray:
    """Return the terms' columns side by side."""
    return np.hstack([np.empty((len(ticks), 0)), *(term.columns(ticks) for term in terms)])


@dataclass(frozen=True, eq=False)
class DeterministicTerms:
    """The terms, and how much of each column every variable has, on the model's scale."""

    clock: Clock
    terms: tuple[Term, ...]
    #: (column, variable)
    weights: np.ndarray
    #: (recording, variable). One row serves all recordings unless their levels differ.
    levels: np.ndarray
    #: The tick of the series' last row.
    last: float
    #: (recording, variable): the rise for each tick, if the recordings have trends of their own.
    slopes: np.ndarray | None = None

    @property
    def has_shape(self) -> bool:
        """Whether it is more than levels and a line, and so may be a little off in its shape."""
        return any(not isinstance(term, Trend) or term.size > 1 for term in self.terms)

    def users(self) -> list[tuple[Term, np.ndarray]]:
        """Return each term, and which variables have it."""
        ends = np.cumsum([term.size for term in self.terms])
        return [
            (term, np.any(part, axis=0)) for term, part in zip(self.terms, np.split(self.weights, ends), strict=False)
        ]

    def at(self, ticks: np.ndarray, recordings: np.ndarray | int = -1) -> np.ndarray:
        """Return the background of rows, by default at the last recording's level."""
        values = design(self.terms, ticks) @ self.weights + self.levels[recordings if len(self.levels) > 1 else 0]
        return values if self.slopes is None else values + self.slopes[recordings] * ticks[:, None]
