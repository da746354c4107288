"""The forecast error variance decomposition.

With Ψₕ the responses after h steps and σⱼ the standard deviation of innovation j, that innovation's share in the error
of variable i at step H is

    Σₕ (Ψₕ[i, j] σⱼ)² / Σₖ Σₕ (Ψₕ[i, k] σₖ)²,    h = 0, …, H.
"""

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from permsvar.answers.arguments import as_steps, check_linear, durations
from permsvar.answers.scales import differenced
from permsvar.answers.shapes import labelled
from permsvar.core.errors import InputError
from permsvar.core.words import unused_name
from permsvar.graph.drivers import with_drivers
from permsvar.graph.model import Model
from permsvar.graph.system import System

#: What the latent factors are called among the causes.
UNMEASURED = "unmeasured drivers"


def cause_names(model: Model) -> list[str]:
    """Return the variables' names, and one for the latent factors if there are any."""
    names = list(model.variables.names)
    return [*names, unused_name(UNMEASURED, names)] if model.drivers else names


def by_cause(model: Model, parts: np.ndarray) -> np.ndarray:
    """Sum the last axis, which has the columns and then the latent factors, into `cause_names`."""
    starts = model.variables.first_column
    return np.add.reduceat(parts, np.append(starts, model.n_vars) if model.drivers else starts, axis=-1)


def error_variances(system: System, noise: np.ndarray, is_summed: np.ndarray, steps: int) -> Iterator[np.ndarray]:
    """Yield for each step the (column, innovation) parts of the error's variance, for the first columns.

    `is_summed` has an entry for each of those, and says whether it is a difference, whose responses add up.
    """
    shocks = np.diag(noise)
    response: np.ndarray = np.zeros((len(is_summed), len(noise)))
    variance = response
    for state in system.run(shocks * (step == 0) for step in range(steps)):
        response = state[: len(is_summed)] + is_summed[:, None] * response
        variance = variance + response**2
        yield variance


def _shares(model: Model, horizon: int) -> Iterator[np.ndarray]:
    check_linear(model, "Variance decompositions")
    whole = with_drivers(model)
    system = System(whole.edges, whole.n_vars)
    variances = error_variances(system, whole.noise, differenced(model), horizon + 1)
    for _ in range(horizon + 1):
        with np.errstate(over="ignore", invalid="ignore"):
            parts = by_cause(model, np.add.reduceat(next(variances), model.variables.first_column))
            total = parts.sum(axis=1, keepdims=True)
        if not np.isfinite(total).all():
            raise InputError("The fitted system is unstable, and its variance overflows: give a shorter horizon.")
        yield np.divide(parts, total, out=np.eye(*parts.shape), where=total > 0)


def variance_shares(model: Model, horizon: int) -> np.ndarray:
    """Return the (effect, cause) shares at the horizon, by variable. The causes are `cause_names`."""
    return deque(_shares(model, horizon), maxlen=1).pop()


def variance_decomposition(model: Model, horizon: Any, effect: object) -> pd.DataFrame:
    horizon = as_steps(model, "horizon", horizon, 0)
    names = pd.Index(cause_names(model))
    effects = np.arange(model.view.n_vars) if effect is None else np.array([model.view.index(effect)])
    shares = np.array([step[effects] for step in _shares(model, horizon)]).T  # (cause, effect, step)
    cause, place, step = np.indices(shares.shape).reshape(3, -1)
    columns = {"cause": names.take(cause), "effect": names.take(effects[place]), "step": step, "share": shares.ravel()}
    return labelled(pd.DataFrame(columns | durations(model, duration=step)), "variance_decomposition")
