"""Scoring a wide system: in overlapping groups of closely tied variables, of the size that the scorer knows."""

from collections.abc import Iterator
from functools import cache
from itertools import islice

import numpy as np

from permsvar.core.runtime import Runtime
from permsvar.core.threads import parallel_map
from permsvar.links.features.table import PairFeatures
from permsvar.links.scorer import Scorer

#: Up to WHOLE variables are scored at once. More are screened into groups, about OVERLAP for each variable at most.
WHOLE, GROUP, OVERLAP = 64, 44, 3
#: The windows that groups are scored on: as many as the longest system that the scorer learned from.
GROUP_WINDOWS = 6000


def unscreened(d: int) -> float:
    """Return the raw log-odds of a pair that shares no group. A wider system has no more links for each variable."""
    return -7.0 - 2 * float(np.log(d / WHOLE))  # the calibration about halves them


class Odds:
    """The scorer's raw log-odds among the first d variables. Each group is scored once, when it is first needed."""

    def __init__(self, features: PairFeatures, scorer: Scorer, d: int) -> None:
        self.d, self.ties = d, np.maximum(features.fit.overall, features.fit.overall.T)[:d, :d]
        self._of = cache(lambda group: scorer.raw(features.of(np.array(group))))

    def of_whole(self, runtime: Runtime) -> np.ndarray:
        """Return those that the fit is right, and that there are links. A wide system is judged by two groups."""
        if self.d <= WHOLE:
            return self._of(tuple(range(self.d)))[1]
        groups = list(islice(_groups(self.ties), 2))
        return np.mean(
            parallel_map(lambda k: self._of(groups[k])[1], len(groups), runtime, "probability/whole"), axis=0
        )

    def of_pairs(self, runtime: Runtime) -> np.ndarray:
        """Return those of each (effect, cause) link."""
        d, ties = self.d, self.ties
        if d <= WHOLE:
            return self._of(tuple(range(d)))[0]
        groups = list(_groups(ties))
        total, weights = np.full((d, d), 1e-9 * unscreened(d)), np.full((d, d), 1e-9)
        found = parallel_map(lambda k: self._of(groups[k]), len(groups), runtime, "probability/groups")
        for group, (odds, _) in zip(map(list, groups), found, strict=True):
            # A group speaks for a variable as far as it holds that variable's ties.
            among = np.ix_(group, group)
            held = np.square((ties[among].sum(axis=1) + 0.01) / (ties[group].sum(axis=1) + 0.01))
            total[among] += np.outer(held, held) * odds
            weights[among] += np.outer(held, held)
        return total / weights


def _groups(ties: np.ndarray) -> Iterator[tuple[int, ...]]:
    """Grow each group from the variable with most ties that are in no group yet, until none is left."""
    unseen = ties.copy()
    for number in range(OVERLAP * len(ties) // GROUP + 1):
        if number and not unseen.any():
            return
        members, pull = [int(unseen.sum(axis=1).argmax())], 1e-6 * unseen.sum(axis=1)
        while len(members) < GROUP:
            pull += unseen[members[-1]] + 0.3 * ties[members[-1]]
            pull[members[-1]] = -np.inf
            members.append(int(pull.argmax()))
        unseen[np.ix_(members, members)] = 0.0
        yield tuple(sorted(members))
