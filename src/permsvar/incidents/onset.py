"""When an incident began: the row from which the variables are least like all that came before."""

import numpy as np
import pandas as pd

from permsvar.incidents.baseline import FEWEST_ROWS
from permsvar.incidents.equations import ROWS_PER_TERM
from permsvar.incidents.evidence import MOVED
from permsvar.incidents.windows import POWER, run_lengths, tilt

WIDTHS = (1, 3, 10, 30)
#: A width is used once the rows before hold this many windows.
FEWEST_WINDOWS = 10
#: (E S⁴)^¼ of a standard normal S.
GAUSSIAN_SPREAD = 3**0.25
#: A z below this adds little to a row's score, however many variables share it.
EVEN = 8.0
#: Effects may take this many rows to follow their root.
DELAY = 5
#: Right before a jump, a z of this size, and of the jump's fourth root, already belongs to the incident.
STIRRING = 2.5
#: A given onset is moved back only to a row whose score is this high, and this many times that of any other event.
CLEAR_SCORE = 1.0
CLEAR_RATIO = 3.0


def _innovations(values: np.ndarray) -> np.ndarray:
    """Return rough innovations, before any row is known to be normal: the residuals of a ridge VAR of the first half.

    Where the rows are too few for that, they are the changes from row to row.
    """
    frame = pd.DataFrame(values)
    standard = ((frame - frame.mean()) / frame.std()).ffill().bfill().fillna(0).to_numpy()
    n_rows, n_vars = values.shape
    errors = np.diff(standard, axis=0, prepend=np.nan)
    half = n_rows // 2
    if half > ROWS_PER_TERM * (2 * n_vars + 1):
        design = np.column_stack([np.ones(n_rows - 2), standard[1:-1], standard[:-2]])
        early = design[:half]
        weights = np.linalg.solve(early.T @ early + np.eye(early.shape[1]), early.T @ errors[2 : 2 + half])
        # What another variable's jump does to a still one would be an artefact of the fit.
        moves = np.mean(errors[2:] != 0, axis=0) > 0.5
        errors[2:] -= design @ weights * moves
    return np.where(np.isnan(values), np.nan, errors)


def _novelty(column: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's largest z against the rows before it: over the windows that start there, and of it alone.

    The statistics are the means of the level, the innovations and their squares, and the run of one value.
    """
    values = pd.Series(column)
    rows = np.arange(len(column))
    series = pd.DataFrame({"level": column, "shift": errors, "noise": errors**2})
    centre = series.expanding().mean().shift()
    least_spread = series.expanding().std().shift()  # that of independent rows
    has_moved = (values.expanding().max() > values.expanding().min()).shift(fill_value=False)
    scores = []
    for width in WIDTHS:
        means = series.rolling(width, min_periods=1).mean()
        spread = np.fmax(means.expanding().std().shift(), least_spread / np.sqrt(width))
        level, shift, noise = ((means.shift(1 - width) - centre) / spread).to_numpy().T
        z = np.fmax(np.fmax(np.abs(level), np.abs(shift)) / GAUSSIAN_SPREAD, np.sqrt(noise.clip(0)))
        usable = has_moved & (rows >= FEWEST_WINDOWS * width) & np.isfinite(z)
        scores.append(np.where(usable, z, 0))
    runs = run_lengths(column[:, None])[:, 0]
    remaining = run_lengths(column[::-1, None])[::-1, 0]
    stuck = np.where(runs == 1, remaining / np.maximum.accumulate(runs), 0)
    # By the rule of succession, a variable that has kept one value for t rows leaves it with a probability of 1 / t.
    first_move = ~has_moved & has_moved.shift(-1, fill_value=False)
    sudden = np.maximum(stuck, first_move.to_numpy() * MOVED * rows ** (1 / POWER))
    return np.max([*scores, sudden], axis=0), np.maximum(scores[0], sudden)


def _scan(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's score Σ log(1 + (z / EVEN)⁴) over the variables, and the largest z of that row alone."""
    score = np.zeros(len(values))
    abrupt = np.zeros(len(values))
    for column, errors in zip(values.T, _innovations(values).T, strict=True):
        novelty, alone = _novelty(column, errors)
        soon = pd.Series(novelty[::-1]).rolling(DELAY, min_periods=1).max().to_numpy()[::-1]
        score += np.log1p(tilt(soon / EVEN))
        abrupt = np.maximum(abrupt, alone)
    return score, abrupt


def _sharpen(row: int, abrupt: np.ndarray, earliest: int) -> int:
    """Return the first row near this one at which a variable jumps, or stirs in the rows right before a jump."""
    start = max(row - DELAY, earliest)
    near = abrupt[start : row + DELAY]
    jumps = np.flatnonzero(near >= max(MOVED, np.sqrt(near.max())))
    onset = start + int(jumps[0]) if len(jumps) else row
    limit = max(onset - DELAY, earliest)
    while onset > limit and abrupt[onset - 1] >= max(STIRRING, near.max() ** 0.25):
        onset -= 1
    return onset


def find_onset(values: np.ndarray) -> int:
    """Return the likeliest first row of an incident. The first fifth of the rows is taken to be normal."""
    score, abrupt = _scan(values)
    earliest = max(FEWEST_ROWS, len(values) // 5)
    return _sharpen(earliest + int(score[earliest:].argmax()), abrupt, earliest)


def earlier_onset(values: np.ndarray, given: int) -> int:
    """Return the row at which the incident clearly began, in the last third before `given`, or else `given`."""
    earliest = max(FEWEST_ROWS, given - given // 3)
    if earliest >= given:
        return given
    score, abrupt = _scan(values)
    best = earliest + int(score[earliest:given].argmax())
    others = np.append(score[given // 5 : max(best - 2 * WIDTHS[-1], 0)], score[given:])
    if score[best] < max(CLEAR_SCORE, CLEAR_RATIO * others.max()):
        return given
    onset = min(_sharpen(best, abrupt, earliest), given)
    return onset if onset < given and _lasts(values, onset, given) else given


def _lasts(values: np.ndarray, onset: int, given: int) -> bool:
    """Whether some variable is mostly outside its earlier range, both from `onset` to `given` and right after."""
    before = pd.DataFrame(values[:onset])
    outside = (values[onset:] < before.min().to_numpy()) | (values[onset:] > before.max().to_numpy())
    n_late = given - onset
    return bool(np.any((outside[:n_late].mean(axis=0) > 0.5) & (outside[n_late : 2 * n_late].mean(axis=0) > 0.5)))
