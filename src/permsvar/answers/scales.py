"""What answers need to know of the model's scale, and of the range of the fitted data."""

import logging

import numpy as np

from permsvar.core.errors import InputError
from permsvar.core.words import listing
from permsvar.graph.model import Model

log = logging.getLogger(__name__)

#: A value has left the range of the data once it is outside by this share of the range.
RANGE_MARGIN = 0.1


def differenced(model: Model) -> np.ndarray:
    """Return which columns are modelled as their changes from step to step."""
    return np.broadcast_to(model.scale.is_differenced, model.n_vars)


def changes(model: Model, levels: np.ndarray) -> np.ndarray:
    """Difference the (step, column) values where the model does. The first step of such a column is NaN."""
    return np.where(differenced(model), np.diff(levels, axis=0, prepend=np.nan), levels)


def transformed(model: Model, rows: np.ndarray) -> np.ndarray:
    """Apply the model's transform to (step, column) rows of a user's table."""
    with np.errstate(divide="ignore", invalid="ignore"):
        result = model.scale.forward(rows)
    is_bad = (np.isfinite(rows) & ~np.isfinite(result)).any(axis=0)
    if bad := [model.names[column] for column in np.flatnonzero(is_bad)]:
        raise InputError(f"The model is of logarithms, so the values of {listing(bad)} must be positive.")
    return result


def check_domain(model: Model, column: int, values: np.ndarray) -> None:
    """Refuse to hold a column at values that its transform does not know."""
    name = model.names[column]
    scale = model.scale.of(column)
    if scale.is_log and values.min() <= 0:
        raise InputError(f"The model is of logarithms, so hold {name} at positive values.")
    if scale.is_ranked and scale.knots is not None:
        low, high = scale.knots[[0, -1], 0]
        if values.min() < low or values.max() > high:
            raise InputError(f"A model of ranks knows only the range it saw: hold {name} within {low:g} to {high:g}.")


def warn_outside_range(model: Model, what: str, rows: np.ndarray) -> None:
    """Warn of (step, column) values, in the data's units, at which the model extrapolates. NaN is ignored."""
    if model.overview is None:
        return
    coding = model.variables
    low = model.overview.low[coding.owner]
    high = model.overview.high[coding.owner]
    excess = np.nan_to_num(np.maximum(rows - high, low - rows), nan=-np.inf)
    is_outside = (excess.max(axis=0) > RANGE_MARGIN * (high - low)) & ~coding.is_indicator
    found = [
        f"{model.names[c]} reaches {rows[excess[:, c].argmax(), c]:.4g} (fitted on {low[c]:.4g} to {high[c]:.4g})"
        for c in np.flatnonzero(is_outside)
    ]
    if found:
        log.warning("%s leaves the range of the data, where the model may not hold: %s.", what, listing(found, 3))
