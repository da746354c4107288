"""The network from pair features to log-odds. Training runs this same code on tensors, and a fit on arrays.

It holds a state vector for each ordered pair. Each residual block mixes into it the reverse pair, a summary of the
effect's and the cause's other pairs, and the paths through third variables. The network is permutation equivariant:
nothing in it depends on the order of the variables.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

#: Up to this many variables are scored at once.
WHOLE = 64
#: Kinds of two-step path that a block can tell apart.
PATHS = 8


class Operations(NamedTuple):
    """What NumPy and PyTorch spell differently, and the module `xp` for what they spell alike."""

    layer_norm: Callable[[Any], Any]
    relu: Callable[[Any], Any]
    sigmoid: Callable[[Any], Any]
    xp: Any


def _layer_norm(x: np.ndarray) -> np.ndarray:
    centred = x - x.mean(axis=-1, keepdims=True)
    variance = np.einsum("...i,...i", centred, centred) / x.shape[-1]
    return centred / np.sqrt(variance[..., None] + 1e-5)


def _relu(x: np.ndarray) -> np.ndarray:
    return np.maximum(x, 0)


def _sigmoid(x: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(0.5 * x)  # 1 / (1 + exp(−x)), with no overflow


NUMPY = Operations(_layer_norm, _relu, _sigmoid, np)


def parameter_shapes(n_features: int, width: int, n_blocks: int) -> dict[str, tuple[int, ...]]:
    """Return the shape of each parameter of one network, under the name that files and checkpoints store it by."""
    shapes: dict[str, tuple[int, ...]] = {
        "entry_own": (n_features, 2 * width),
        "entry_reverse": (n_features, 2 * width),
        "entry_bias": (1, 2 * width),
        "entry_out": (2 * width, width),
    }
    for block in range(n_blocks):
        shapes |= {
            f"{block}_own": (width, width),
            f"{block}_reverse": (width, width),
            f"{block}_gates": (width, 2 * PATHS),
            f"{block}_effect": (4 * width, width),
            f"{block}_cause": (4 * width, width),
            f"{block}_all": (4 * width, width),
            f"{block}_paths": (PATHS, width),
            f"{block}_bias": (1, width),
            f"{block}_out": (width, width),
        }
    return shapes | {"odds": (width, 1), "prior": (1, 1), "whole": (2 * width, 16), "verdicts": (16, 2)}


def log_odds(
    parameters: Mapping[str, Any], features: Any, off_diagonal: Any, ops: Operations = NUMPY
) -> tuple[Any, Any]:
    """Run one network.

    Parameters
    ----------
    parameters
        As `parameter_shapes` lists them.
    features : (system, effect, cause, feature)
        Standardised.
    off_diagonal : (effect, cause, 1)
        0 on the diagonal, and 1 elsewhere.

    Returns
    -------
    links : (system, effect, cause)
        The log-odds of each link.
    verdicts : (system, 2)
        The log-odds that the method's own fit is right, and that there is any link at all.
    """
    state = _embed(parameters, features, ops)
    n_blocks = sum(name.endswith("_gates") for name in parameters)
    for block in range(n_blocks):
        pairs = ops.layer_norm(state) * off_diagonal
        state = state + _block_update(parameters, block, pairs, off_diagonal, ops)
    pairs = ops.layer_norm(state) * off_diagonal
    return _read_out(parameters, pairs, ops)


def _linear(x: Any, matrix: Any) -> Any:
    """Multiply the last axis by the matrix, in one product for all the other axes."""
    flat = x.reshape(-1, x.shape[-1])
    return (flat @ matrix).reshape(*x.shape[:-1], -1)


def _embed(parameters: Mapping[str, Any], features: Any, ops: Operations) -> Any:
    """Return the first state, (system, effect, cause, width), from the features of each pair and of its reverse."""
    own = _linear(features, parameters["entry_own"])
    reverse = _linear(features, parameters["entry_reverse"]).swapaxes(1, 2)
    hidden = ops.relu(own + reverse + parameters["entry_bias"])
    return _linear(hidden, parameters["entry_out"])


def _block_update(parameters: Mapping[str, Any], block: int, pairs: Any, off_diagonal: Any, ops: Operations) -> Any:
    """Return what one block adds to the state, given the normalised state `pairs`."""

    def linear(x: Any, name: str) -> Any:
        return _linear(x, parameters[f"{block}_{name}"])

    variables = _pool_by_variable(pairs, ops)
    gates = ops.sigmoid(linear(pairs, "gates") - 3) * off_diagonal  # mostly shut, as most pairs are no link
    paths = _two_step_paths(gates, ops)

    from_effect = linear(variables, "effect")
    from_system = linear(variables.mean(1), "all")
    by_effect = from_effect + from_system[:, None] + parameters[f"{block}_bias"]

    hidden = linear(pairs, "own") + linear(pairs, "reverse").swapaxes(1, 2)
    hidden = hidden + linear(paths, "paths")
    hidden = hidden + by_effect[:, :, None]
    hidden = hidden + linear(variables, "cause")[:, None]
    return linear(ops.relu(hidden), "out")


def _pool_by_variable(pairs: Any, ops: Operations) -> Any:
    """Return the mean and the maximum of each variable's incoming and outgoing pairs: (system, variable, 4 · width)."""
    n_others = pairs.shape[1] - 1
    mean_incoming = pairs.sum(2) / n_others
    mean_outgoing = pairs.sum(1) / n_others
    max_incoming = ops.xp.amax(pairs, 2)
    max_outgoing = ops.xp.amax(pairs, 1)
    return ops.xp.concatenate([mean_incoming, mean_outgoing, max_incoming, max_outgoing], -1)


def _two_step_paths(gates: Any, ops: Operations) -> Any:
    """Return log(1 + 4 Σ_z a(effect, z) b(z, cause)) for each kind of path, whose gates are a and b."""
    by_kind = ops.xp.moveaxis(gates, 3, 1)  # (system, 2 · PATHS, effect, cause)
    counts = by_kind[:, :PATHS] @ by_kind[:, PATHS:]
    return ops.xp.moveaxis(ops.xp.log1p(4 * counts), 1, 3)


def _read_out(parameters: Mapping[str, Any], pairs: Any, ops: Operations) -> tuple[Any, Any]:
    n_others = pairs.shape[1] - 1
    incoming = ops.xp.concatenate([pairs.sum(2) / n_others, ops.xp.amax(pairs, 2)], -1)
    system = ops.relu(_linear(incoming.mean(1), parameters["whole"]))
    links = _linear(pairs, parameters["odds"])[..., 0]
    links = links + parameters["prior"] - 2  # an untrained network starts near the share of pairs that are links
    verdicts = _linear(system, parameters["verdicts"])
    return links, verdicts
