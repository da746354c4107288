"""A model's edges and pairs as DataFrames."""

import numpy as np
import pandas as pd

from permsvar.graph.model import Z95, Model

#: Above this many variables, the summary leaves out pairs that are neither selected nor scored.
ALL_PAIRS_UP_TO = 200
#: A pair that was screened out scores less than this.
UNLIKELY = 0.005


def name_column(model: Model, variables: np.ndarray) -> pd.Index:
    """Return the variables' names, as text even when there are none."""
    return pd.Index(model.variables.names).take(variables)


def level_column(model: Model, columns: np.ndarray) -> pd.Index:
    """Return the level that each of the model's columns indicates, as text. It is missing for any other column."""
    coding = model.variables
    return pd.Index(np.where(coding.is_indicator, coding.column_levels, np.nan), dtype=object).take(columns)


def _of_pairs(probabilities: np.ndarray | None, effects: np.ndarray, causes: np.ndarray) -> np.ndarray:
    """Return each pair's probability. A variable's own past has none, and nor has a method without them."""
    if probabilities is None:
        return np.full(len(effects), np.nan)
    return np.where(effects == causes, np.nan, probabilities[effects, causes])


def edge_frame(model: Model) -> pd.DataFrame:
    """Return the selected edges by their pair's score and then by strength, with each variable's own past last."""
    view = model.view
    edges = view.edges
    columns = model.edges.take(view.rows)
    error = np.full(len(edges.lag), np.nan)
    if (blocks := model.covariance_blocks()) is not None:
        variances = np.concatenate([np.diag(block) for block in blocks])
        error = np.sqrt(variances[view.rows].clip(0))
    strength = np.abs(edges.weight) * model.spread[columns.cause] / model.spread[columns.effect]
    frame = pd.DataFrame(
        {
            "cause": name_column(model, edges.cause),
            "effect": name_column(model, edges.effect),
            "lag": edges.lag,
            "weight": edges.weight,
            "strength": strength,
            "std_error": error,
            "ci_low": edges.weight - Z95 * error,
            "ci_high": edges.weight + Z95 * error,
            "stability": np.nan if model.stability is None else model.stability[view.rows],
            "undecided": model.undecided[view.rows],
            "scale": pd.Index(model.scale.edge_labels(columns.cause, columns.effect, model.n_vars), dtype=str),
            "probability": _of_pairs(view.probabilities, edges.effect, edges.cause),
            "probability_either_way": _of_pairs(view.either_way, edges.effect, edges.cause),
            "cause_level": level_column(model, columns.cause),
            "effect_level": level_column(model, columns.effect),
        }
    )
    # Strength alone would mislead: neighbouring lags of a smooth cause get large weights that cancel.
    rank = view.scores[edges.effect, edges.cause]
    return frame.take(np.lexsort((-strength, -rank, edges.cause == edges.effect))).reset_index(drop=True)


def summary_frame(model: Model) -> pd.DataFrame:
    """Return ordered pairs of different variables: the selected first, then by score."""
    view = model.view
    selected = view.selected
    is_scored = view.scores > (0 if view.probabilities is None else UNLIKELY)
    listed = selected | is_scored | (view.n_vars <= ALL_PAIRS_UP_TO)
    np.fill_diagonal(listed, False)
    cause, effect = np.nonzero(listed.T)
    rank = np.lexsort((-view.scores[effect, cause], ~selected[effect, cause]))
    cause = cause[rank]
    effect = effect[rank]
    return pd.DataFrame(
        {
            "cause": name_column(model, cause),
            "effect": name_column(model, effect),
            "score": view.scores[effect, cause],
            "selected": selected[effect, cause],
            "probability": _of_pairs(view.probabilities, effect, cause),
            "probability_either_way": _of_pairs(view.either_way, effect, cause),
        }
    )


def describe_levels(cause: object, effect: object, cause_level: object, effect_level: object) -> str:
    """Say which levels an edge joins, such as "mode = b". It is empty if neither end is a category."""
    ends = ((cause, cause_level), (effect, effect_level))
    return " → ".join(f"{name} = {level}" for name, level in ends if isinstance(level, str))
