"""Scoring a wide system: in overlapping groups of closely tied variables, of the size that the scorer knows."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from permsvar.core.runtime import Runtime
from permsvar.core.threads import spread
from permsvar.scoring.pairs.features import PairFeatures
from permsvar.scoring.pairs.scorer import Scorer

#: Up to WHOLE variables are scored at once. More are screened into groups, about OVERLAP for each variable at most.
WHOLE, GROUP, OVERLAP = 64, 44, 3
#: The windows that groups are scored on: as many as the longest system that the scorer learned from.
GROUP_WINDOWS = 6000
#: The log-odds of a pair that shares no group.
UNSCREENED = -7.0


def fit_odds(features: PairFeatures, scorer: Scorer, d: int) -> float:
    """Return the log-odds that the fit of a wide system is right, as judged by its first two groups."""
    return float(np.mean([scorer.raw(features.of(group))[1] for group in islice(_groups(_ties(features, d)), 2)]))


def pair_odds(features: PairFeatures, scorer: Scorer, d: int, runtime: Runtime) -> np.ndarray:
    """Return the raw (effect, cause) log-odds among the first d variables."""
    if d <= WHOLE:
        return scorer.raw(features.of(np.arange(d)))[0]
    ties = _ties(features, d)
    groups = list(_groups(ties))
    total, weights = np.full((d, d), 1e-9 * UNSCREENED), np.full((d, d), 1e-9)
    found = spread(lambda k: scorer.raw(features.of(groups[k])), len(groups), runtime, "probability/groups")
    for group, (odds, _) in zip(groups, found, strict=True):
        # A group speaks for a variable as far as it holds that variable's ties.
        among = np.ix_(group, group)
        held = np.square((ties[among].sum(axis=1) + 0.01) / (ties[group].sum(axis=1) + 0.01))
        total[among] += np.outer(held, held) * odds
        weights[among] += np.outer(held, held)
    return total / weights


def _ties(features: PairFeatures, d: int) -> np.ndarray:
    return np.maximum(features.fit.overall, features.fit.overall.T)[:d, :d]


def _groups(ties: np.ndarray) -> Iterator[np.ndarray]:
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
        yield np.sort(members)
