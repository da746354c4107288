"""What a graph needs to answer in the data's own units: the slope of the transform, and the rows to forecast from."""

import numpy as np
import pandas as pd

from permsvar.core.words import listing
from permsvar.graph.model import LOOK_BACK, history_length
from permsvar.problem import Problem
from permsvar.problem.sample import Sample


def inverse_transform_slopes(problem: Problem, sample: Sample) -> np.ndarray:
    """Return dx/dz at each variable's median, where z is the transform of x. For ranks it is a secant over one unit."""
    scale = problem.scale
    if not scale.is_transformed:
        return np.ones(problem.series.n_vars - problem.n_factors)
    medians = _medians(problem, sample)
    x = scale.inverse(scale.forward(medians) + np.array([[-0.5], [0.5]]))  # (lower and upper end, variable)
    z = scale.forward(x)
    rise = x[1] - x[0]
    run = z[1] - z[0]
    secants = np.divide(rise, run, out=np.ones_like(rise), where=(run > 0) & scale.is_ranked)
    return np.where(scale.is_log, medians, secants)


def forecast_history(problem: Problem, sample: Sample) -> tuple[np.ndarray, list[str]]:
    """Return the last rows of the last recording, and a note if any of their values had to be imputed.

    A missing value takes the last one before it, or else the next one, or else the variable's median.
    """
    source = problem.original or problem.series
    length = history_length(problem.max_lag, problem.scale)
    start, stop = source.recordings[-1]
    rows = source.read(max(start, stop - length), stop)
    if len(rows) == length and not np.isnan(rows).any():
        return rows.copy(), []

    recent = pd.DataFrame(source.read(max(start, stop - length - LOOK_BACK), stop))
    # A recording that is shorter than the history gets empty rows in front.
    n_absent = max(length - len(recent), 0)
    recent = recent.reindex(range(-n_absent, len(recent)))
    is_incomplete = recent.tail(length).isna().any()
    incomplete_names = [source.names[i] for i in np.flatnonzero(is_incomplete)]

    rows = recent.ffill().bfill().tail(length).to_numpy()
    if np.isnan(rows).any():
        rows = np.where(np.isnan(rows), _medians(problem, sample), rows)
    note = (
        f"The last rows lack {listing(incomplete_names)}: a forecast without a history of its own starts from "
        "the nearest earlier value, or from the median."
    )
    return rows, [note]


def _medians(problem: Problem, sample: Sample) -> np.ndarray:
    """Return each variable's median over the sample's rows, or over all rows if the sample has none of its values."""
    source = problem.original or problem.series
    sampled = pd.DataFrame(np.concatenate([source.read(*span) for span in sample.spans]))
    medians = sampled.median().to_numpy(copy=True)
    for variable in np.flatnonzero(np.isnan(medians)):
        values = np.concatenate([rows[:, variable] for _, rows in source.chunks()])
        medians[variable] = np.nanmedian(values)
    return medians
