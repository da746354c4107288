"""Impulse responses and total effects of a linear model, with delta-method intervals."""

from collections.abc import Iterator
from numbers import Integral

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from permsvar.core.errors import InputError
from permsvar.core.limits import MOST_STEPS
from permsvar.graph.frames import level_column, name_column
from permsvar.graph.model import Z95, Model
from permsvar.graph.system import System, adjacency, restrict, spectral_radius

#: With more weights than this downstream of a cause, the variance is estimated from as many random directions.
MOST_DIRECTIONS = 600


def check_count(name: str, value: object, lowest: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < lowest:
        raise InputError(f"{name} must be a whole number of at least {lowest}, not {value!r}.")
    if int(value) > MOST_STEPS:
        raise InputError(f"{name} must be at most {MOST_STEPS:,}, not {int(value):,}.")


def covariance_root(model: Model) -> sparse.csr_matrix | None:
    """Return R with R Rᵀ the covariance of all the weights. Different effects' weights are independent."""
    blocks = model.covariance_blocks()
    if blocks is None:
        return None
    roots = []
    for block in blocks:
        # Through the correlations, as the weights' units may differ by many orders of magnitude.
        error = np.sqrt(np.diag(block).clip(1e-300))
        values, vectors = np.linalg.eigh(np.nan_to_num(block / error / error[:, None]))
        roots.append(error[:, None] * vectors * np.sqrt(values.clip(0)))
    return sparse.block_diag(roots, format="csr")


class Downstream:
    """The part of a model that one column can reach, that column first. `hold` cuts the edges into its variable."""

    def __init__(self, model: Model, cause: int, root: sparse.csr_matrix | None, hold: bool = False) -> None:
        d, self.name = model.n_vars, model.names[cause]
        self.members = csgraph.breadth_first_order(adjacency(model.edges, d), cause, return_predecessors=False)
        self.edges, kept = restrict(model.edges, self.members, d)
        if hold:
            owner = model.variables.owner
            is_free = owner[self.members[self.edges.effect]] != owner[cause]
            self.edges = self.edges.take(is_free)
            kept = kept[is_free]
        self.units = model.slope[self.members] / model.slope[cause]
        self.directions = None if root is None else _directions(root[kept])
        # (member, edge): one entry in each column, at the edge's effect.
        entries = (np.zeros(len(kept)), self.edges.effect, np.arange(len(kept) + 1))
        self._into = sparse.csc_matrix(entries, shape=(len(self.members), len(kept)))

    def responses(self, horizon: int, cumulative: bool | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the responses and their standard errors in the data's units, each (horizon + 1, members).

        `cumulative` is one value, or one for each of the model's columns.
        """
        is_summed = np.asarray(cumulative)[self.members] if np.ndim(cumulative) else np.asarray(cumulative)
        system = System(self.edges, len(self.members))
        impulse = np.zeros((horizon + 1, len(self.members)))
        impulse[0, 0] = 1.0
        path = np.array(list(system.run(impulse)))
        errors = np.full_like(path, np.nan)
        if self.directions is not None:
            total = np.zeros(())
            for step, change in enumerate(system.run(self._nudges(path))):
                total = total * is_summed[..., None] + change
                errors[step] = np.linalg.norm(total, axis=1)
        return np.where(is_summed, path.cumsum(axis=0), path) * self.units, errors * self.units

    def long_run(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the sum of all responses, (I − Σ B)⁻¹ e, and its standard error."""
        if spectral_radius(self.edges, len(self.members)) >= 1 - 1e-9:
            raise InputError(
                f"The responses to {self.name} never die out, so they have no long-run total; give a horizon."
            )
        system = System(self.edges._replace(lag=np.zeros_like(self.edges.lag)), len(self.members))
        total = system.settle(np.eye(1, len(self.members))[0])
        if self.directions is None:
            return total * self.units, np.full_like(total, np.nan)
        change = system.settle(self._nudge(total[self.edges.cause]))
        return total * self.units, np.linalg.norm(change, axis=1) * self.units

    def _nudges(self, path: np.ndarray) -> Iterator[np.ndarray]:
        """Yield Σ dBτ x_(t−τ): the path's derivative obeys the same system, with this as its input."""
        lag, cause = self.edges.lag, self.edges.cause
        for step in range(len(path)):
            yield self._nudge(np.where(lag <= step, path[np.maximum(step - lag, 0), cause], 0.0))

    def _nudge(self, causes: np.ndarray) -> np.ndarray:
        """Return Σ dB x for each direction, given the value of each edge's cause."""
        self._into.data[:] = causes
        return self._into @ self.directions


def _directions(root: sparse.csr_matrix) -> np.ndarray:
    """Return columns whose outer products sum to the covariance R Rᵀ, on average if there would be too many."""
    used = root[:, np.unique(root.indices)]
    if used.shape[1] <= MOST_DIRECTIONS:
        return used.toarray() if used.shape[1] else np.zeros((used.shape[0], 1))
    return used @ np.random.default_rng(0).choice([-1.0, 1.0], (used.shape[1], MOST_DIRECTIONS)) / MOST_DIRECTIONS**0.5


def impulse_response(model: Model, cause: object, effect: object, horizon: int) -> pd.DataFrame:
    _check_linear(model, "Impulse responses")
    check_count("horizon", horizon, 0)
    root, effects, frames = covariance_root(model), _chosen(model, effect), []
    for source in _chosen(model, cause):
        part = Downstream(model, source, root)
        # The sum of the differences' responses is the level's.
        values, errors = _spread_out(model, part, part.responses(horizon, cumulative=model.scale.difference))
        steps = np.tile(np.arange(horizon + 1), len(effects))
        columns = {"step": steps, **_interval("response", values[:, effects].T.ravel(), errors[:, effects].T.ravel())}
        frames.append(_frame(model, source, effects.repeat(horizon + 1), columns))
    return pd.concat(frames, ignore_index=True)


def total_effects(model: Model, cause: object, effect: object, horizon: int | None, hold: bool) -> pd.DataFrame:
    _check_linear(model, "Total effects")
    if hold and model.scale.is_differenced.ndim:
        raise InputError("Only some variables are differenced, so a held cause has no total effect. Use what_if.")
    if horizon is not None:
        check_count("horizon", horizon, 0)
    root, effects, frames = covariance_root(model), _chosen(model, effect), []
    group = model.variables.group
    for source in _chosen(model, cause):
        part = Downstream(model, source, root, hold)
        found = part.long_run() if horizon is None else [rows[-1] for rows in part.responses(horizon, cumulative=True)]
        values, errors = _spread_out(model, part, (found[0], found[1]))
        others = effects if cause is not None and effect is not None else effects[group[effects] != group[source]]
        frames.append(_frame(model, source, others, _interval("total_effect", values[others], errors[others])))
    return pd.concat(frames, ignore_index=True)


def _check_linear(model: Model, what: str) -> None:
    if model.mechanism is not None:
        raise InputError(
            f"{what} hold only for linear models: in a nonlinear one they depend on the state and on the size of "
            "the change. Use what_if instead."
        )


def _chosen(model: Model, name: object) -> np.ndarray:
    """Return the columns of a variable, or with None of all."""
    if name is None:
        return np.arange(model.n_vars)
    return np.flatnonzero(model.variables.owner == model.view.index(name))


def _spread_out(model: Model, part: Downstream, found: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Widen values and errors from the reachable variables to all of them."""
    values = np.zeros((*found[0].shape[:-1], model.n_vars))
    errors = np.full_like(values, np.nan if model.covariances is None else 0.0)
    values[..., part.members], errors[..., part.members] = found
    return values, errors


def _interval(name: str, values: np.ndarray, errors: np.ndarray) -> dict[str, np.ndarray]:
    return {name: values, "std_error": errors, "ci_low": values - Z95 * errors, "ci_high": values + Z95 * errors}


def _frame(model: Model, cause: int, effects: np.ndarray, results: dict[str, np.ndarray]) -> pd.DataFrame:
    """Name the columns `cause` and `effects` by their variables and levels, around the results."""
    owner = model.variables.owner
    causes = np.full(len(effects), cause)
    names = {"cause": name_column(model, owner[causes]), "effect": name_column(model, owner[effects])}
    frame = pd.DataFrame({**names, **results})
    if not model.variables.levels:
        return frame
    return frame.assign(cause_level=level_column(model, causes), effect_level=level_column(model, effects))
