"""One variable as a sum of curves of its inputs."""

import numpy as np

from permsvar.graph.mechanism import BASIS
from permsvar.structure.nonlinear.features import Features
from permsvar.structure.nonlinear.stepwise import columns_of, select_terms


class Additive:
    """Selects `effect`'s curves from `inputs`, by default all. Fewer inputs make each selection cheaper."""

    def __init__(self, features: Features, effect: int, inputs: np.ndarray | None = None, straight: bool = False):
        self.features = features
        self.effect = effect
        self.longest = 1 if straight else BASIS
        self.inputs = np.arange(features.allowed.shape[1]) if inputs is None else np.union1d(inputs, [effect])
        self.columns = (self.inputs[:, None] * BASIS + np.arange(BASIS)).ravel()
        self.gram = features.gram if inputs is None else features.gram[self.columns].take(self.columns, axis=1)
        self.target = int(np.searchsorted(self.inputs, effect)) * BASIS
        self.starts = np.arange(len(self.inputs) + 1) * BASIS
        self.costs = np.tile(features.costs, (len(self.inputs), 1))

    def fit(self, same_step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each input's number of basis functions, and the residuals, if only `same_step` may act at lag 0."""
        features = self.features
        effect = self.effect
        most = np.minimum(features.lengths(effect, same_step)[self.inputs], self.longest)
        least = np.minimum(features.required[effect, self.inputs], most)
        signs = features.sign[effect, self.inputs]
        taken, weights = select_terms(
            self.gram, self.target, features.n, self.starts, least, most, self.costs, signs, features.max_parents
        )
        used = features.columns[self.columns[columns_of(self.starts, taken)]]
        return taken, features.columns[effect * BASIS] - weights @ used
