"""Equations as the padded arrays that `graph.mechanism` and the networks evaluate in one batch."""

from collections.abc import Sequence

import numpy as np

from permsvar.graph.mechanism import BASIS
from permsvar.structure.nonlinear.equations import Equation
from permsvar.structure.nonlinear.features import Features


def empty_model(features: Features, inputs: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
    """Return the model that gives each variable its sorted `inputs`, and predicts zero."""
    d = features.d
    slots = max(1, *map(len, inputs))
    return {
        "middle": features.middle,
        "width": features.width,
        "quantiles": features.quantiles,
        "inputs": np.array([np.pad(own, (0, slots - len(own)), constant_values=-1) for own in inputs], dtype=np.int64),
        "bias": np.zeros(d),
        "curves": np.zeros((d, slots, BASIS)),
        "products": np.zeros((d, slots, slots)),
    }


def pack(features: Features, equations: Sequence[Equation], inputs: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
    """Return the model of `equations`. Each variable's sorted `inputs` include those that its terms read."""
    model = empty_model(features, inputs)
    for effect, equation in enumerate(equations):
        first, second = np.searchsorted(inputs[effect], equation.reads).T
        curve = equation.function >= 0
        model["curves"][effect, first[curve], equation.function[curve]] = equation.weights[curve]
        model["products"][effect, first[~curve], second[~curve]] = equation.weights[~curve]
        model["bias"][effect] = equation.bias
    return model
