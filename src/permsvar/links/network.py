"""The network from pair features to log-odds. Training runs this same code on tensors, and a fit on arrays.

It holds a vector for each ordered pair. Each block mixes into it the reverse pair, a summary of the effect's and the
cause's other pairs, and the paths through third variables. Nothing in it depends on the order of the variables.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

#: Kinds of two-step path that a block can tell apart.
PATHS = 8


class Operations(NamedTuple):
    """What NumPy and PyTorch spell differently."""

    normalise: Callable[[Any], Any]
    relu: Callable[[Any], Any]
    sigmoid: Callable[[Any], Any]
    xp: Any


def _normalise(x: np.ndarray) -> np.ndarray:
    x = x - x.mean(axis=-1, keepdims=True)
    return x / np.sqrt(np.einsum("...i,...i", x, x)[..., None] / x.shape[-1] + 1e-5)


NUMPY = Operations(_normalise, lambda x: np.maximum(x, 0), lambda x: 0.5 + 0.5 * np.tanh(0.5 * x), np)


def shapes(features: int, width: int, blocks: int) -> dict[str, tuple[int, ...]]:
    """Return the shape of each weight of one network."""
    block = {
        "own": (width, width),
        "reverse": (width, width),
        "gates": (width, 2 * PATHS),
        "effect": (4 * width, width),
        "cause": (4 * width, width),
        "all": (4 * width, width),
        "paths": (PATHS, width),
        "bias": (1, width),
        "out": (width, width),
    }
    entry = {
        "own": (features, 2 * width),
        "reverse": (features, 2 * width),
        "bias": (1, 2 * width),
        "out": (2 * width, width),
    }
    named = {f"{number}_{name}": shape for number in range(blocks) for name, shape in block.items()}
    return {
        **{f"entry_{name}": shape for name, shape in entry.items()},
        **named,
        "odds": (width, 1),
        "prior": (1, 1),
        "whole": (2 * width, 16),
        "verdicts": (16, 2),
    }


def log_odds(weights: Mapping[str, Any], features: Any, off_diagonal: Any, ops: Operations = NUMPY) -> tuple[Any, Any]:
    """Take standardised (system, effect, cause, feature) to the log-odds (system, effect, cause) of each link.

    Also return two log-odds for each system: that the method's own fit is right, and that there is any link at all.
    The mask has shape (d, d, 1).
    """
    xp, others = ops.xp, features.shape[1] - 1

    def times(x: Any, name: str) -> Any:
        return (x.reshape(-1, x.shape[-1]) @ weights[name]).reshape(*x.shape[:-1], -1)

    x = times(features, "entry_own") + times(features, "entry_reverse").swapaxes(1, 2) + weights["entry_bias"]
    x = times(ops.relu(x), "entry_out")
    for k in range(sum(name.endswith("_gates") for name in weights)):
        y = ops.normalise(x) * off_diagonal
        nodes = xp.concatenate([y.sum(2) / others, y.sum(1) / others, xp.amax(y, 2), xp.amax(y, 1)], -1)
        gates = xp.moveaxis(ops.sigmoid(times(y, f"{k}_gates") - 3) * off_diagonal, 3, 1)
        paths = xp.moveaxis(xp.log1p(4 * (gates[:, :PATHS] @ gates[:, PATHS:])), 1, 3)
        effects = times(nodes, f"{k}_effect") + times(nodes.mean(1), f"{k}_all")[:, None] + weights[f"{k}_bias"]
        mixed = times(y, f"{k}_own") + times(y, f"{k}_reverse").swapaxes(1, 2) + times(paths, f"{k}_paths")
        x = x + times(ops.relu(mixed + effects[:, :, None] + times(nodes, f"{k}_cause")[:, None]), f"{k}_out")
    y = ops.normalise(x) * off_diagonal
    whole = ops.relu(times(xp.concatenate([y.sum(2) / others, xp.amax(y, 2)], -1).mean(1), "whole"))
    return times(y, "odds")[..., 0] + weights["prior"] - 2, times(whole, "verdicts")
