"""A model's edges and pairs as DataFrames."""

import numpy as np
import pandas as pd

from permsvar.graph.model import Z95, Model

#: Above this many variables, the summary leaves out pairs that are neither selected nor scored.
ALL_PAIRS_UP_TO = 200
#: A pair that was screened out scores less than this.
UNLIKELY = 0.005


def name_column(model: Model, indices: np.ndarray) -> pd.Index:
    """Return the variables' names, as text even when there are none."""
    return pd.Index(model.names).take(indices)


def _probabilities(model: Model, effects: np.ndarray, causes: np.ndarray) -> np.ndarray:
    """Return each pair's. A variable's own past has none, and nor has a method without them."""
    if model.probabilities is None:
        return np.full(len(effects), np.nan)
    return np.where(effects == causes, np.nan, model.probabilities[effects, causes])


def edge_frame(model: Model) -> pd.DataFrame:
    """Return the selected edges by their pair's score and then by strength, with each variable's own past last."""
    edges, blocks = model.edges, model.covariance_blocks()
    unknown = np.full(len(edges.lag), np.nan)
    error = unknown if blocks is None else np.sqrt(np.concatenate([np.diag(block) for block in blocks]).clip(0))
    strength = np.abs(edges.weight) * model.spread[edges.cause] / model.spread[edges.effect]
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
            "stability": unknown if model.stability is None else model.stability,
            "undecided": model.undecided,
            "scale": model.scale.label,
            "probability": _probabilities(model, edges.effect, edges.cause),
        }
    )
    # Strength alone would mislead: neighbouring lags of a smooth cause get large weights that cancel.
    rank = model.scores[edges.effect, edges.cause]
    return frame.take(np.lexsort((-strength, -rank, edges.cause == edges.effect))).reset_index(drop=True)


def summary_frame(model: Model) -> pd.DataFrame:
    """Return ordered pairs of different variables: the selected first, then by score."""
    selected = np.zeros(model.scores.shape, bool)
    selected[model.edges.effect, model.edges.cause] = True
    listed = (
        selected | (model.scores > (0 if model.probabilities is None else UNLIKELY)) | (model.n_vars <= ALL_PAIRS_UP_TO)
    )
    np.fill_diagonal(listed, False)
    cause, effect = np.nonzero(listed.T)
    rank = np.lexsort((-model.scores[effect, cause], ~selected[effect, cause]))
    cause, effect = cause[rank], effect[rank]
    return pd.DataFrame(
        {
            "cause": name_column(model, cause),
            "effect": name_column(model, effect),
            "score": model.scores[effect, cause],
            "selected": selected[effect, cause],
            "probability": _probabilities(model, effect, cause),
        }
    )
