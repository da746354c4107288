"""From the model's scale and steps to the reader's units and times."""

import numpy as np
import pandas as pd

from permsvar.graph.model import Model
from permsvar.series.overview import stretch_starts

_TIME_UNITS = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}


def _transform_of(model: Model, column: int) -> str:
    return "none" if model.variables.is_indicator[column] else str(model.scale.of(column).transform)


def is_in_logs(model: Model, column: int) -> bool:
    return _transform_of(model, column) == "log"


def is_as_measured(model: Model, column: int) -> bool:
    return _transform_of(model, column) == "none"


def is_differenced(model: Model, column: int) -> bool:
    return bool(model.scale.of(column).difference)


def near_medians(model: Model, cause: int, effect: int) -> bool:
    """Say whether a size in the data's units holds only near the columns' medians, as one of them is transformed."""
    return not (is_as_measured(model, cause) and is_as_measured(model, effect))


def in_own_units(model: Model, cause: int, effect: int) -> float:
    """Return the factor that takes a weight between two columns to the data's units."""
    return float(model.slope[effect] / model.slope[cause])


def untransformed(model: Model, column: int, values: np.ndarray) -> np.ndarray:
    """Take one column's values from the model's scale to the data's units."""
    if is_as_measured(model, column):
        return values
    return model.scale.of(column).inverse(values[:, None])[:, 0]


def time_unit(model: Model, steps: int) -> tuple[str, float]:
    """Return the unit for an axis that is `steps` long, and the length of one step in it."""
    if not model.step_seconds:
        return "steps", 1.0
    fitting = (name for name, seconds in _TIME_UNITS.items() if steps * model.step_seconds >= 3 * seconds)
    unit = next(fitting, "seconds")
    return unit, model.step_seconds / _TIME_UNITS[unit]


def spell_time(model: Model, row: int) -> str:
    """Return a row's date and time, or without dates its number in the file, counted from 1."""
    seen = model.overview
    if seen is None or seen.stretch_times is None:
        return f"row {row * model.scale.resample + 1}"
    starts = stretch_starts(seen.size[0], len(seen.stretch_times))
    stretch = np.searchsorted(starts, row, side="right") - 1
    seconds = seen.stretch_times[stretch] + (row - starts[stretch]) * (model.step_seconds or 0)
    if seen.recent_times is not None and seen.size[0] - row <= len(seen.recent_times):
        seconds = seen.recent_times[row - seen.size[0]]
    return pd.Timestamp(round(seconds), unit="s").isoformat(" ").removesuffix(":00").removesuffix(" 00:00")
