"""Gross additive outliers: spikes that jump out of a column and straight back, with no sign of them elsewhere.

They become missing. A spike that other columns respond to is an innovation outlier (Fox, 1972): it went through the
system and is evidence of its links, so it stays. States, events and set points have no outliers, as their jumps are
their signal. A step is an absolute first difference, |x_t − x_(t−1)|.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from math import ceil

import numpy as np
from scipy.special import stdtrit

from permsvar.core.words import counted, listing
from permsvar.preprocessing.jumps import MAX_WIDTH, RETURN_TOLERANCE, Jumps, find_jumps
from permsvar.series.clock import spell_row
from permsvar.series.derived import derive
from permsvar.series.kinds import STEPWISE, is_of_kind, rare_events
from permsvar.series.series import CHUNK_VALUES, Series

#: An outlier jumps by this many times its column's large step, the 95% quantile.
THRESHOLD = 3.0
#: A column is heavy-tailed if its large step is over this many times its median one. The Gaussian's is 2.9.
HEAVY_TAIL_RATIO = 4.0
#: In such a column, an outlier must also be this many times the largest of the ordinary jumps.
GAP_RATIO = 3.0
#: A jump in another column can be a response to a spike if it has this share of its size.
MIN_RESPONSE = 0.2
#: This many spikes can show a smaller response, on average.
MIN_SPIKES_TO_AVERAGE = 5
#: The fewest columns that make a whole row a glitch.
MIN_GLITCH_COLUMNS = 4
SAMPLE_ROWS = 4000
#: Rounded values often meet a limit exactly. Raising it by this factor keeps their unit from deciding the tie.
PAST_TIES = 1.001


def without_outliers(series: Series, threshold: float | None = None) -> tuple[Series, tuple[str, ...]]:
    """Return the series with its outliers missing, and a note. With a `threshold` of the user's, size alone decides."""
    median_steps, large_steps = _step_quantiles(series)
    jumps = find_jumps(series, (threshold or THRESHOLD) * large_steps)
    jumps = jumps._replace(sizes=jumps.sizes / large_steps[jumps.columns])  # comparable between columns
    is_spike = (jumps.widths > 0) & ~is_of_kind(series, STEPWISE)[jumps.columns]
    is_outlier = is_spike
    if threshold is None:
        is_heavy_tailed = large_steps > HEAVY_TAIL_RATIO * median_steps
        is_outlier = _is_additive_outlier(series, jumps, is_spike, is_heavy_tailed)

    # In a row that is bad in several columns, any spike is an outlier.
    outliers_by_row = np.bincount(jumps.rows[is_outlier], minlength=series.n_rows)
    in_bad_row = outliers_by_row[jumps.rows] >= 2
    outliers = jumps.take(is_outlier | (is_spike & in_bad_row))
    cells = [
        (row + offset, column)
        for row, column, width in zip(outliers.rows, outliers.columns, outliers.widths, strict=True)
        for offset in range(width)
    ]
    return _set_missing(series, np.array(sorted(cells)))


def without_glitches(series: Series, probes: Series) -> tuple[Series, tuple[str, ...]]:
    """Leave out the few rows in which most columns spike, judged by the volatility of their time.

    In a calm spell these are smaller than the ordinary steps of a volatile one, so `without_outliers` misses them.
    """
    if probes.weights is None or probes.n_vars < MIN_GLITCH_COLUMNS:
        return series, ()
    values = probes.read()
    steps = np.abs(np.diff(values, axis=0))
    root_weights = np.sqrt(probes.weights[1:, None])
    stride = ceil(len(steps) / SAMPLE_ROWS)
    sampled_steps = np.nan_to_num(steps[::stride] * root_weights[::stride])
    large_steps = np.quantile(sampled_steps, 0.95, axis=0)

    heights = np.minimum(steps[:-1], steps[1:])  # of each row but the first and the last
    is_far = (heights * root_weights[:-1] > THRESHOLD * large_steps) & (large_steps > 0)
    has_returned = np.abs(values[2:] - values[:-2]) < RETURN_TOLERANCE * heights
    n_spikes = (is_far & has_returned).sum(axis=1)
    rows = 1 + np.flatnonzero(n_spikes >= max(MIN_GLITCH_COLUMNS, 0.6 * probes.n_vars))
    if len(rows) > 3 + len(values) // 1000:  # then it is something that the system does
        return series, ()
    columns = np.flatnonzero(~is_of_kind(series, STEPWISE))
    cells = [(row, column) for row in rows for column in columns]
    return _set_missing(series, np.array(cells))


def describe_rare_events(series: Series) -> tuple[str, ...]:
    """Return a note on the columns that take one value nearly always. Their other values are events, not outliers."""
    names = rare_events(series)
    if not names:
        return ()
    return (f"Took the values of {listing(names, 5)} as rare events: a few that coincide make no link.",)


def _set_missing(series: Series, cells: np.ndarray) -> tuple[Series, tuple[str, ...]]:
    """Return the series without the values in the sorted (row, column) cells, and a note."""
    if not len(cells):
        return series, ()
    rows, columns = cells.T

    def read_without_cells(start: int, stop: int) -> np.ndarray:
        values = series.read(start, stop)
        first, last = np.searchsorted(rows, [start, stop])
        if first < last:
            values = values.copy()
            values[rows[first:last] - start, columns[first:last]] = np.nan
        return values

    names = listing((series.names[column] for column in np.unique(columns)), 5)
    places = listing((spell_row(series, row) for row in np.unique(rows)), 10)
    note = f"Left out {counted(len(cells), 'gross outlier')} of {names}, at {places} (model.outliers)."
    return replace(series, values=derive(series, read_without_cells)), (note,)


def _step_quantiles(series: Series) -> tuple[np.ndarray, np.ndarray]:
    """Return the median and the 95% quantile of each column's steps, not counting those of zero.

    With too few steps the quantile is infinite, so that the column has no outliers.
    """
    if series.n_rows > SAMPLE_ROWS:
        length = SAMPLE_ROWS // 8
        starts = np.linspace(0, series.n_rows - length, 8, dtype=int)
        stretches = [series.read(start, start + length) for start in starts]
    else:
        stretches = [series.read()]
    steps = np.concatenate([np.diff(stretch, axis=0) for stretch in stretches])
    steps = np.abs(steps).T.copy()  # (column, step)
    steps[steps == 0] = np.nan
    steps.sort()  # NaN goes last
    counts = (~np.isnan(steps)).sum(axis=1)

    def quantile(share: float) -> np.ndarray:
        return steps[np.arange(len(steps)), (share * counts).astype(int)]

    return quantile(0.5), np.where(counts >= 20, PAST_TIES * quantile(0.95), np.inf)


def _is_additive_outlier(series: Series, jumps: Jumps, is_spike: np.ndarray, is_heavy_tailed: np.ndarray) -> np.ndarray:
    """Return which jumps are spikes that stand clear of their column's tail, and that no other column responds to."""

    @cache
    def read_head() -> np.ndarray:
        return series.read(0, min(series.n_rows, CHUNK_VALUES // series.n_vars))

    is_outlier = np.zeros(len(is_spike), bool)
    for column in np.unique(jumps.columns[is_spike]):
        in_column = jumps.columns == column
        suspects = in_column & is_spike
        if is_heavy_tailed[column]:
            largest_ordinary = jumps.sizes[in_column & ~is_spike].max(initial=THRESHOLD)
            suspects &= jumps.sizes >= _first_size_after_gap(jumps.sizes[suspects], largest_ordinary)
        if not suspects.any():
            continue

        spike_rows = jumps.rows[suspects]
        is_large_enough = jumps.sizes > MIN_RESPONSE * jumps.sizes[suspects].min()
        others = jumps.take(~in_column & is_large_enough)
        if not _coincide(spike_rows, others) and not _has_mean_response(read_head, spike_rows, column):
            is_outlier |= suspects
    return is_outlier


def _first_size_after_gap(spike_sizes: np.ndarray, largest_ordinary: float) -> float:
    """Return the least spike that is GAP_RATIO times the next smaller spike or ordinary jump, or else infinity."""
    larger = np.sort(spike_sizes[spike_sizes > largest_ordinary])
    next_smaller = np.append(largest_ordinary, larger)[:-1]
    return larger[larger > GAP_RATIO * next_smaller].min(initial=np.inf)


def _coincide(spike_rows: np.ndarray, others: Jumps) -> bool:
    """Say whether one other column jumps with most of the spikes: just before or after, or at once and for longer."""
    matches = []  # (other column, spike's row)
    for delay in range(-MAX_WIDTH, MAX_WIDTH + 1):
        origins = others.rows - delay
        is_match = np.isin(origins, spike_rows)
        if delay == 0:  # a spike in the same row may be the same fault
            is_match &= others.widths == 0
        matches.append(np.column_stack([others.columns[is_match], origins[is_match]]))
    distinct = np.unique(np.concatenate(matches), axis=0)
    matches_by_column = np.bincount(distinct[:, 0], minlength=1)
    return bool(2 * matches_by_column.max() > len(spike_rows))


def _has_mean_response(read_head: Callable[[], np.ndarray], spike_rows: np.ndarray, column: int) -> bool:
    """Say whether some other column follows the spikes too steadily for chance, however small its response.

    This is an event study in the series' first rows: a t test for each column and delay, with a Bonferroni correction.
    """
    if len(spike_rows) < MIN_SPIKES_TO_AVERAGE:
        return False
    head = read_head()
    spike_rows = spike_rows[(spike_rows > 0) & (spike_rows < len(head) - MAX_WIDTH)]
    if len(spike_rows) < MIN_SPIKES_TO_AVERAGE:
        return False

    # (spike, delay, column): the change since the row before the spike, in the spike's direction.
    event_rows = spike_rows[:, None] + np.arange(MAX_WIDTH + 1)
    changes = np.nan_to_num(head[event_rows] - head[spike_rows - 1, None])
    changes *= np.sign(changes[:, :1, column, None])
    # The rows in which a spike lasts may be bad in other columns too.
    heights = np.abs(changes[..., column])
    changes[heights > 0.5 * heights[:, :1]] = 0.0
    responses = np.delete(changes[:, 1:], column, axis=2)

    df = len(spike_rows) - 1
    n_tests = responses[0].size
    critical_t = -stdtrit(df, 1e-4 / n_tests)
    is_significant = np.abs(responses.mean(axis=0)) * np.sqrt(df) > critical_t * responses.std(axis=0)
    return bool(is_significant.any())
