"""Scoring a wide system: in overlapping groups of closely tied variables, of the size that the scorer knows."""

from collections.abc import Iterator
from functools import cache
from itertools import islice
from math import ceil

import numpy as np
from scipy.special import expit, logit

from permsvar.core.runtime import Runtime
from permsvar.core.threads import parallel_map
from permsvar.links.features.table import PairFeatures
from permsvar.links.network import WHOLE
from permsvar.links.scorer import Scorer

#: More than WHOLE variables are scored in groups of this size.
GROUP_SIZE = 44
#: The number of groups is bounded so that a variable is in about this many on average.
OVERLAP = 3
#: The windows that groups are scored on: as many as the longest system that the scorer learned from.
GROUP_WINDOWS = 6000
#: The verdicts on a wide system as a whole come from so many groups at most.
MAX_SPEAKING_GROUPS = 4


class Odds:
    """The scorer's raw log-odds among the first d variables. Each group is scored once, when it is first needed."""

    def __init__(self, features: PairFeatures, scorer: Scorer, d: int) -> None:
        self.d = d
        strength = features.fit.overall[:d, :d]
        #: The fit's partial correlation of each pair, in its stronger direction.
        self.affinity = np.maximum(strength, strength.T)

        @cache
        def score(group: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
            return scorer.raw(features.of(np.array(group)))

        self._score = score

    def of_whole(self, runtime: Runtime) -> np.ndarray:
        """Return the log-odds that the fit is right, and that there are links.

        A few groups speak for a wide system. Its fit is right if it is in each of them, so their chances multiply.
        """
        if self.d <= WHOLE:
            _, verdicts = self._score(tuple(range(self.d)))
            return verdicts
        n_groups = min(ceil(self.d / WHOLE), MAX_SPEAKING_GROUPS)
        groups = list(islice(_overlapping_groups(self.affinity), n_groups))
        scores = parallel_map(lambda k: self._score(groups[k]), len(groups), runtime, "probability/whole")
        fit_is_right, any_link = np.transpose([verdicts for _, verdicts in scores]).astype(float)
        return np.array([logit(expit(fit_is_right).prod()), any_link.mean()])

    def of_pairs(self, runtime: Runtime) -> np.ndarray:
        """Return the log-odds of each (effect, cause) link: in a wide system, a weighted mean over its groups."""
        d = self.d
        if d <= WHOLE:
            links, _ = self._score(tuple(range(d)))
            return links
        groups = list(_overlapping_groups(self.affinity))
        scores = parallel_map(lambda k: self._score(groups[k]), len(groups), runtime, "probability/groups")

        # The default has so little weight that it counts only for a pair in no group.
        total_weight = np.full_like(self.affinity, 1e-9)
        weighted_sum = total_weight * _ungrouped_log_odds(d)
        for group, (links, _) in zip(groups, scores, strict=True):
            pairs = np.ix_(group, group)
            weight = self._pair_weights(list(group))
            weighted_sum[pairs] += weight * links
            total_weight[pairs] += weight
        return weighted_sum / total_weight

    def _pair_weights(self, group: list[int]) -> np.ndarray:
        """A group speaks for a variable as far as it holds that variable's neighbours."""
        within = self.affinity[np.ix_(group, group)].sum(axis=1)
        overall = self.affinity[group].sum(axis=1)
        coverage = np.square((within + 0.01) / (overall + 0.01))
        return np.outer(coverage, coverage)


def _ungrouped_log_odds(d: int) -> float:
    """Return the raw log-odds of a pair that shares no group. A wider system has no more links for each variable."""
    return -7.0 - 2 * float(np.log(d / WHOLE))  # the calibration about halves them


def _overlapping_groups(affinity: np.ndarray) -> Iterator[tuple[int, ...]]:
    """Cover the fit's edges greedily. Each group grows from the variable with most affinity that is not yet covered."""
    uncovered = affinity.copy()
    max_groups = OVERLAP * len(affinity) // GROUP_SIZE + 1
    for _ in range(max_groups):
        degree = uncovered.sum(axis=1)
        members = [int(degree.argmax())]
        attraction = 1e-6 * degree  # breaks ties
        while len(members) < GROUP_SIZE:
            newest = members[-1]
            attraction += uncovered[newest] + 0.3 * affinity[newest]
            attraction[newest] = -np.inf
            members.append(int(attraction.argmax()))
        uncovered[np.ix_(members, members)] = 0.0
        yield tuple(sorted(members))
        if not uncovered.any():
            return
