"""Measured inputs, and how other columns respond to them.

An input is a state or a set point that holds its value between switches. It is a cause, so nothing is subtracted from
it, and what follows its switches is its effect. A `Response` stands for that effect among the deterministic terms: it
competes with them, is fitted beside them, and stays in the data. This is intervention analysis (Box and Tiao, 1975).
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from permsvar.core.runtime import Runtime
from permsvar.core.threads import is_heavy, parallel_map
from permsvar.preprocessing.arx import MAX_ROWS, ARXFit
from permsvar.series.columns import sample_columns
from permsvar.series.kinds import BRIEF, STEPWISE, is_of_kind
from permsvar.series.series import Series
from permsvar.stats.autoregression import ar1_filter

#: Responses are sought to so many inputs, those that switch least, and are dated on so many switches of each.
MAX_INPUTS = 64
MAX_SWITCHES = 256
#: An input with so few switches cannot prove itself against terms that are free to jump or bend where it switches.
FEW_SWITCHES = 4
#: Dead times are tried up to this many rows, and up to a quarter of them.
MAX_DEAD_TIME = 100
#: The time constants, in rows, of which a response is a mixture.
TIME_CONSTANTS = (4, 16, 64)
SETTLING_ROWS = TIME_CONSTANTS[1]
#: (time constant, row): exp(−t / τ), rounded so that it ends in zeros. Numbers near zero are slow to multiply.
_DECAY = np.exp(-np.arange(22 * max(TIME_CONSTANTS)) / np.array(TIME_CONSTANTS)[:, None]).round(9)


@dataclass(frozen=True, eq=False)
class Input:
    """A column as a step function: from each of `rows` on it has the matching one of `levels`."""

    rows: np.ndarray
    levels: np.ndarray
    n_rows: int

    @classmethod
    def of(cls, values: np.ndarray) -> "Input":
        """Standardise the values. A gap holds the last one."""
        measured = np.flatnonzero(~np.isnan(values))
        n_rows = len(values)
        values = values[measured]
        starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
        levels = (values[starts] - values.mean()) / (values.std() or 1.0)
        return cls(np.append(0, measured[starts[1:]]), levels, n_rows)

    @property
    def switches(self) -> np.ndarray:
        return self.rows[1:]

    @property
    def is_rare(self) -> bool:
        return len(self.switches) <= FEW_SWITCHES

    def filtered(self, rows: np.ndarray) -> np.ndarray:
        """Return (row, filter): the values, their running sum, and how far each first-order lag of them is behind."""
        sums, shortfalls = self._at_starts
        spells = np.searchsorted(self.rows, rows, side="right") - 1
        elapsed = rows - self.rows[spells]
        values = self.levels[spells]
        running_sum = sums[spells] + values * (elapsed + 1)
        behind = shortfalls.take(spells, axis=1) * _DECAY.take(elapsed, axis=1, mode="clip")
        return np.vstack([values, running_sum / MAX_ROWS, behind]).T

    @cached_property
    def _at_starts(self) -> tuple[np.ndarray, np.ndarray]:
        """The sum of the values before each spell, and (time constant, spell) how far behind each lag starts it."""
        lengths = np.diff(self.rows)
        sums = np.append(0.0, np.cumsum(self.levels[:-1] * lengths))
        jumps = np.diff(self.levels, prepend=self.levels[0])
        decays = _DECAY.take(lengths, axis=1, mode="clip")
        return sums, np.stack([ar1_filter(jumps, decay) for decay in decays])


@dataclass(frozen=True)
class Response:
    """What an input does after a dead time: at once, through first-order lags, and summed up as in a store."""

    input: Input
    dead_time: int
    size = len(TIME_CONSTANTS) + 2

    def columns(self, rows: np.ndarray) -> np.ndarray:
        """Return (row, regressor). Unlike a deterministic term's, these are by row and not by tick."""
        return self.input.filtered((rows - self.dead_time).clip(0))


def input_mask(series: Series) -> np.ndarray:
    """Return which columns are inputs: of a stepwise kind that leave their usual value for more than a moment."""
    is_input = is_of_kind(series, STEPWISE)
    for index, column in sample_columns(series, np.flatnonzero(is_input).tolist()):
        rows_away = len(column.values) * (1 - column.tally[1].max(initial=0))
        is_input[index] = 2 * rows_away >= BRIEF * np.count_nonzero(column.changes(1))
    return is_input


def read_inputs(series: Series, is_input: np.ndarray) -> list[Input]:
    """Return the inputs that switch, in an order that their data decide."""
    if not is_input.any():
        return []
    columns = np.concatenate([rows[:, is_input].T for _, rows in series.chunks()], axis=1)
    inputs = [Input.of(values) for values in columns if not np.isnan(values).all()]
    inputs = [one for one in inputs if len(one.switches)]
    return sorted(inputs, key=lambda one: (len(one.switches), one.switches.tolist()))[:MAX_INPUTS]


def longest_dead_time(n_rows: int) -> int:
    return min(MAX_DEAD_TIME, n_rows // 4)


def rows_after_switches(inputs: list[Input], n_rows: int) -> np.ndarray:
    """Return a bounded number of the rows in which a response may start, for the inputs that switch least."""
    reach = longest_dead_time(n_rows) + 1
    switches = np.concatenate([np.empty(0, int), *(one.switches for one in inputs)])
    return (switches[: MAX_ROWS // reach // 2, None] + np.arange(reach)).ravel()


def near_switches(inputs: Iterable[Input], n_rows: int) -> np.ndarray:
    """Return a mask of the rows in which a switch is still passing through the system: a third of all at most."""
    switches = np.unique(np.concatenate([np.empty(0, int), *(one.switches for one in inputs)]))
    for reach in range(SETTLING_ROWS, 0, -1):
        is_near = np.zeros(n_rows, bool)
        is_near[(switches[:, None] + np.arange(-1, reach)).clip(0, n_rows - 1)] = True
        if 3 * is_near.sum() <= n_rows:
            return is_near
    return np.zeros(n_rows, bool)


def best_responses(fit: ARXFit, inputs: list[Input], n_rows: int) -> list[tuple[float, Response]]:
    """Return for each column the input and dead time that add most to its regression, with the gain. Best first.

    An input s gains −n·log(1 − r²), where r² = (e's)² / (s's − Σ (q's)²), e are the column's innovations and q its
    constant and lags, all orthonormal. A product with a step function is a sum over its switches, of sums to the end.
    """
    sample = fit.sample
    root_weights = ~sample.missing * sample.root_weights
    # With the lags first and the response last, the last orthonormal vector is the innovations.
    windows = fit.residual_windows()[..., ::-1].swapaxes(0, 1)
    gram = windows.mT @ windows
    roots = np.linalg.cholesky(gram + (1e-9 * gram[:, :1, :1] + 1e-30) * np.eye(gram.shape[1]))
    basis = (windows @ np.linalg.inv(roots).mT).swapaxes(0, 1)
    constant = root_weights / (np.linalg.norm(root_weights, axis=0) + 1e-300)
    vectors = np.concatenate([constant[..., None], basis], axis=2)
    vectors *= root_weights[..., None]
    sums_before = _sums_before(vectors)
    weights_before = _sums_before(root_weights**2)

    dead_times = np.arange(longest_dead_time(n_rows) + 2)

    def gains_of(number: int) -> np.ndarray:
        """Return (dead time, column) for one input. One that switches very often is scored on its first switches."""
        bounds = np.append(inputs[number].switches, n_rows)[:MAX_SWITCHES]
        levels = inputs[number].levels[: len(bounds)]
        jumps = np.diff(levels)
        places = np.searchsorted(sample.rows, bounds + dead_times[:, None])  # (dead time, spell): where each ends
        at_switches = _combined(sums_before, places[:, :-1], jumps)

        products = levels[-1] * sums_before[places[:, -1]] - at_switches
        squares = _combined(weights_before, places, -np.diff(levels**2, append=0.0))
        of_level = _gains(products[:-1], squares[:-1])
        # In a persistent column, a response shows in the jump more than in the level.
        squares = _combined(weights_before, places[:, :-1], jumps**2)
        of_jump = _gains(np.diff(at_switches, axis=0), np.diff(squares, axis=0))
        return (of_level + of_jump) * sample.counts

    gains = np.stack(parallel_map(gains_of, len(inputs), Runtime(), "responses", is_heavy(n_rows, len(inputs))))

    best: dict[Response, float] = {}
    for by_input in gains.transpose(2, 0, 1):
        place, dead_time = np.unravel_index(by_input.argmax(), by_input.shape)
        response = Response(inputs[place], int(dead_time))
        best[response] = max(best.get(response, 0.0), float(by_input.max()))
    return sorted(((gain, response) for response, gain in best.items()), key=lambda pair: -pair[0])


def _sums_before(values: np.ndarray) -> np.ndarray:
    """Return the sum of the first k rows, for k from 0 to all of them."""
    sums = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=sums[1:])
    return sums


def _gains(products: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Return −log(1 − r²), from s's and from the products of s with the orthonormal vectors, of which e is the last."""
    unexplained = squares - np.square(products[..., :-1]).sum(axis=2)
    r_squared = np.square(products[..., -1]) / np.maximum(unexplained, 1e-9 * (squares + 1))
    return -np.log1p(-r_squared.clip(0, 1 - 1e-9))


def _combined(sums: np.ndarray, places: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Return Σ factors[k] · sums[places[i, k]] for each i."""
    n_rows, n_terms = places.shape
    starts = n_terms * np.arange(n_rows + 1)
    matrix = sparse.csr_array((np.tile(factors, n_rows), places.ravel(), starts), shape=(n_rows, len(sums)))
    return (matrix @ sums.reshape(len(sums), -1)).reshape(n_rows, *sums.shape[1:])
