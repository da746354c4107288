"""A search over causal orders under the additive-noise model: move one variable at a time to its best place."""

from collections.abc import Callable
from functools import cache

import numpy as np

from permsvar.structure.nonlinear.additive import Additive
from permsvar.structure.nonlinear.features import Features, mostly_still

RESTARTS = 6
#: The residuals' density is a histogram with this many bins to a standard deviation, smoothed over a sixth of one.
BINS = 16
_KERNEL = np.exp(-0.5 * (np.arange(-10, 11) / (BINS / 6)) ** 2)


def entropy(residuals: np.ndarray) -> float:
    """Estimate the differential entropy of centred residuals.

    The variance alone would not do. With a linear effect and non-Gaussian noise, the backward regression is curved, so
    it leaves less variance and would win.
    """
    step = max(float(np.sqrt(residuals @ residuals / len(residuals))), 1e-6) / BINS
    density = np.convolve(np.bincount(((residuals - residuals.min()) / step).astype(np.intp)), _KERNEL)
    density = density[density > 0] / density.sum()
    return float(np.log(step) - density @ np.log(density))


class OrderSearch:
    """Sets of variables are the bits of an int. An order's score is the sum of its variables' family scores."""

    def __init__(self, features: Features, required: np.ndarray, advance: Callable[[int], object]):
        """`required` is the (effect, cause) mask of same-step edges that every order must allow."""
        d = features.d
        self.features = features
        self.tied = required | required.T
        self.advance = advance
        #: The entropy of each variable given the past. Sorting by it starts the search whatever the columns' order.
        self.surprise = np.empty(d)
        useful = np.zeros(features.allowed.shape, bool)
        straight = np.zeros(d, bool)
        for effect in range(d):
            model = Additive(features, effect)
            taken, residuals = model.fit(np.zeros(d, bool))
            # Rare events take few values, from which a curve can read off the cause. Where lines do, only they judge.
            if mostly_still(residuals):
                lines = Additive(features, effect, straight=True)
                if mostly_still((fit := lines.fit(np.zeros(d, bool)))[1]):
                    model, (taken, residuals), straight[effect] = lines, fit, True
            useful[effect] = taken + model.fit(np.ones(d, bool))[0]
            self.surprise[effect] = entropy(residuals)
            advance(1)
        # An order only chooses among inputs that matter with all same-step variables, or with none. One direction is
        # enough for a link: an even effect says nothing of its cause's mean.
        useful[:, :d] = self.linked = useful[:, :d] | useful[:, :d].T | self.tied
        self.models = [Additive(features, v, np.flatnonzero(row), straight[v]) for v, row in enumerate(useful)]
        self.neighbours = [sum(1 << int(u) for u in np.flatnonzero(row)) for row in self.linked]
        self._family = cache(self._score_family)

    def _score_family(self, effect: int, earlier: int) -> float:
        features = self.features
        taken, residuals = self.models[effect].fit(np.array([earlier >> u & 1 for u in range(features.d)], bool))
        return 2 * features.n * entropy(residuals) + features.costs[taken].sum()

    def family(self, effect: int, earlier: int) -> float:
        return self._family(effect, earlier & self.neighbours[effect])

    def score(self, order: list[int]) -> float:
        return sum(self.family(v, earlier) for v, earlier in zip(order, _prefixes(order), strict=False))

    def _places(self, order: list[int], variable: int) -> dict[int, float]:
        """Return the change of score for each place just beyond a neighbour to which `variable` may move."""
        here = order.index(variable)
        prefixes = _prefixes(order)
        bit = 1 << variable
        changes = {here: 0.0}
        staying = self.family(variable, prefixes[here])
        for places in (range(here - 1, -1, -1), range(here + 1, len(order))):
            others = 0.0
            for place in places:
                other = order[place]
                earlier = prefixes[place]
                if self.tied[variable, other]:
                    break
                if self.linked[variable, other]:
                    others += self.family(other, earlier ^ bit) - self.family(other, earlier)
                    changes[place] = others + self.family(variable, prefixes[place + (place > here)]) - staying
        return changes

    def descend(self, order: list[int]) -> list[int]:
        order = order.copy()
        moved = True
        while moved:
            moved = False
            for variable in order.copy():
                changes = self._places(order, variable)
                if changes[place := min(changes, key=changes.__getitem__)] < -1e-6:
                    order.insert(place, order.pop(order.index(variable)))
                    moved = True
        return order

    def run(self, start: np.ndarray, seed: int) -> np.ndarray:
        """Descend from `start`, then again from random changes of the best order so far."""
        rng = np.random.default_rng(seed)
        best = self.descend(start.tolist())
        for _ in range(RESTARTS):
            order = best.copy()
            for variable in rng.choice(order, min(len(order), 4), replace=False).tolist():
                place = int(rng.choice(list(self._places(order, variable))))
                order.insert(place, order.pop(order.index(variable)))
            best = min(best, self.descend(order), key=self.score)
            self.advance(1)
        return np.array(best)


def _prefixes(order: list[int]) -> list[int]:
    """Return the set of variables before each place, and after the last."""
    prefixes = [0]
    for variable in order:
        prefixes.append(prefixes[-1] | 1 << variable)
    return prefixes
