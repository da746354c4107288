"""The Bayes factor of a fault in each variable, summed over kinds, onsets and durations.

A fault tilts the normal distribution p₀ of a window towards large values of a statistic S:

    p₁(window) = p₀(window) · S⁴ / E₀[S⁴]

So its Bayes factor is z⁴, with z = S / E₀[S⁴]^¼, whatever p₀ is. E₀ is the mean over held-out normal windows. A
variable that often jumps or wanders thus needs a larger move, and a move counts as a power of its size, as under
heavy tails, and not as the exponential of its square.
"""

from dataclasses import dataclass, replace

import numpy as np

from permsvar.incidents.baseline import VIEWS, Baseline
from permsvar.incidents.equations import ages, residuals
from permsvar.incidents.times import times_follow
from permsvar.incidents.windows import POWER, run_lengths, tilt, widths_for, windows_of
from permsvar.reading.uncleaned import Record

#: The prior density of the time by which a fault shows falls as (1 + t / ONSET_ROWS)⁻³.
ONSET_ROWS = 5.0
#: The Bayes factor with which a move near the onset is as likely to be the fault as a clear one long after it.
LATER = 300.0
#: A root may move this many rows before the first clear move.
LEAD = 5
#: The z of a constant that moves by its whole value. Its Bayes factor is in proportion to the share that it moves by.
CONSTANT_Z = 45.0
#: Between two recordings, a variable that drifts moves by about this share of its level.
DRIFT = 0.05
#: Links raise or lower a Bayes factor by at most this factor, since they may be wrong.
TRUST = 30.0
#: A variable has moved when a z reaches this.
MOVED = 4.0
#: The Bayes factor of a variable that shows nothing, or is blank.
LEAST = 1e-3


@dataclass(frozen=True, eq=False)
class Evidence:
    """What an incident shows. Arrays of one dimension have an entry for each variable."""

    #: Whether the incident's first row comes right after the last normal row.
    follows: bool
    factor: np.ndarray
    #: The largest z, and the row at which one first reached `MOVED` (NaN if none did).
    peak: np.ndarray
    first_moved: np.ndarray
    #: Whether a run of one value is most of the evidence.
    stuck: np.ndarray
    #: (rows, variables): the standardised innovations, given the causes.
    innovations: np.ndarray


def onset_prior(row: np.ndarray) -> np.ndarray:
    return (row >= 0) * (1 + np.abs(row) / ONSET_ROWS) ** -3.0


def follows_on(baseline: Baseline, incident: Record, same_table: bool) -> bool:
    """Say whether the incident continues the normal rows, by the times and by a vote of the variables.

    A vote is the log ratio of two Cauchy densities of the first change: that of a usual step, and that of the
    difference of two independent rows. Where the times or the table say that it continues, the odds must be 100 to 1
    against even without the strongest vote, which may be the fault.
    """
    tail = baseline.tail
    by_times = times_follow(tail, incident)
    if by_times is False:
        return False
    change = baseline.standardise(incident.values[0]) - baseline.standardise(tail.values[-1])
    square_step = baseline.equations["level"].square_step
    step = np.sqrt(np.where(square_step > 0, square_step, np.nan))
    votes = np.log(step / (step**2 + change**2)) - np.log(np.sqrt(2) / (2 + change**2))
    # A switch keeps its state across a gap by chance.
    votes = np.where(change == 0, -np.log(baseline.last_share.clip(1e-9)), votes)
    votes = np.sort(votes[np.isfinite(votes)])
    if by_times or same_table:
        return bool(votes[1:].sum() > -np.log(100))
    return bool(votes.sum() >= 0)


def with_history(baseline: Baseline, incident: Record, follows: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the incident's rows after the normal rows that lead up to it, if any do, and each row's age."""
    history = baseline.tail if follows else baseline.tail.rows(0, 0)
    # In one layout, whatever that of the input, so that sums are taken in one order.
    values = np.ascontiguousarray(np.concatenate([history.values, incident.values]))
    breaks = (*history.breaks, *(len(history) + row for row in incident.breaks))
    return values, ages(len(values), breaks)


def relative_moves(baseline: Baseline, values: np.ndarray) -> np.ndarray:
    """Return |x − c| / max(|x|, |c|) for each variable that was a constant c or has a new word, and otherwise 0."""
    size = np.maximum(np.abs(values), np.abs(baseline.mean))
    moves = np.nan_to_num(np.abs(values - baseline.mean) / np.where(size > 0, size, 1))
    moves[:, np.isfinite(baseline.scale)] = 0
    for name, words in baseline.tail.labels.items():
        index = baseline.names.index(name)
        moves[values[:, index] >= len(words), index] = 1
    return moves


class _Tally:
    """Gathers each variable's largest z, and the start of the first window to end that shows a move."""

    def __init__(self, n_vars: int) -> None:
        self.peak = np.zeros(n_vars)
        self.start = np.full(n_vars, np.nan)
        self.end = np.full(n_vars, np.inf)

    def add(self, z: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> None:
        """Take z as (windows, variables). `starts` may differ by variable too."""
        self.peak = np.maximum(self.peak, z.max(axis=0))
        moved = z >= MOVED
        first = moved.argmax(axis=0)
        start = np.broadcast_to(starts.reshape(len(z), -1), z.shape)[first, np.arange(z.shape[1])]
        end = ends[first]
        sooner = moved.any(axis=0) & ((end < self.end) | ((end == self.end) & (start > self.start)))
        self.start[sooner] = start[sooner]
        self.end[sooner] = end[sooner]


def _view_factor(
    errors: np.ndarray, spread: np.ndarray, is_level: bool, widths: list[int], origin: int, tally: _Tally
) -> np.ndarray:
    """Return Σ prior · z⁴ over the windows. Single rows show a spike, means a shift, and mean squares more noise."""
    factor = np.zeros(errors.shape[1])
    for place, windows in enumerate(windows_of(errors, widths)):
        ends = windows.starts + windows.width - 1
        prior = onset_prior(ends - origin) * max(windows.width // 2, 1)
        for statistic in range(1 if is_level or windows.width == 1 else 2):
            z = windows.sizes[statistic] / spread[place, statistic]
            factor += prior @ tilt(z)
            tally.add(z, windows.starts, ends)
    return factor


def _link_belief(baseline: Baseline) -> np.ndarray:
    """Return the mean probability of the links in each variable's equation."""
    probability = baseline.links.probability
    effect, cause, _ = baseline.links.terms.T
    used = np.zeros(probability.shape, bool)
    used[effect, cause] = np.isfinite(baseline.scale[cause])
    return (probability * used).sum(axis=1) / used.sum(axis=1).clip(1)


def _weigh_from(baseline: Baseline, incident: Record, follows: bool, origin: int) -> Evidence:
    """Return the evidence of a fault that began at this row of the incident, or soon after."""
    n_rows, n_vars = incident.values.shape
    rows = np.arange(n_rows)
    values, age = with_history(baseline, incident, follows)
    standard = baseline.standardise(values)
    wander = 0.0 if follows else DRIFT * baseline.drift * baseline.mean / baseline.scale
    tally = _Tally(n_vars)

    errors = {view: residuals(baseline.equations[view], standard, age)[-n_rows:] for view in VIEWS}
    factors = {}
    for view, spread in zip(VIEWS, baseline.spread, strict=True):
        is_level = view.startswith("level")
        scaled = errors[view] / np.hypot(1, wander) if is_level else errors[view]
        factors[view] = _view_factor(scaled, spread, is_level, widths_for(baseline.n_rows), origin, tally)
    alone = LEAST + factors["level"] + factors["innovation"]
    given_causes = LEAST + factors["level_given_causes"] + factors["innovation_given_causes"]
    moving = alone * np.clip(given_causes / alone, 1 / TRUST, TRUST) ** _link_belief(baseline)

    runs = run_lengths(standard[-n_rows:])
    run_starts = rows[:, None] + 1 - runs
    run_z = runs / baseline.run_spread
    stuck = np.max(onset_prior(run_starts - origin) * tilt(run_z), axis=0) * (runs.max(axis=0) > 1)
    tally.add(run_z, run_starts, rows)

    moves = relative_moves(baseline, incident.values)
    constant_z = CONSTANT_Z * moves ** (1 / POWER)
    constant = onset_prior((moves > 0).argmax(axis=0) - origin) * tilt(constant_z.max(axis=0))
    tally.add(constant_z, rows, rows)

    factor = moving + stuck + constant
    return Evidence(follows, factor, tally.peak, tally.start, stuck > factor / 2, errors["innovation_given_causes"])


def weigh(baseline: Baseline, incident: Record, same_table: bool = False) -> Evidence:
    """Return the evidence in an incident that has the baseline's columns.

    The given onset may be far too early. So where the clearest move comes long after it, the faults that begin there
    share a further Bayes factor of `LATER`.
    """
    follows = follows_on(baseline, incident, same_table)
    evidence = _weigh_from(baseline, incident, follows, 0)
    first_moved = np.nan_to_num(evidence.first_moved)
    clarity = (tilt(evidence.peak) - MOVED**POWER).clip(0) / (ONSET_ROWS + first_moved)
    origin = int(first_moved[clarity.argmax()]) - LEAD
    if origin < 2 * ONSET_ROWS:
        return evidence
    later = _weigh_from(baseline, incident, follows, origin)
    added = LATER * later.factor / later.factor.sum()
    stuck = np.where(added > evidence.factor, later.stuck, evidence.stuck)
    return replace(evidence, factor=evidence.factor + added, stuck=stuck)
