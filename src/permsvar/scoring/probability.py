"""Each pair's probability: exact where the model holds, learned where it does not, and a blend of the two between."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, logit

from permsvar.graph.estimate import Finding
from permsvar.problem.constraints import Constraints
from permsvar.scoring.pairs.features import Fit

#: Nothing is certain, unless the user says so.
SURE = 0.999
#: The scorer's chance that the fit is right, at which the exact answer starts to count and at which it alone does.
UNLIKE, LIKE = 0.25, 0.4
#: With this mean doubt over all variables, no part of the model is trusted.
HOPELESS = 0.25
#: The prior odds that the series are unrelated are at most this many times those that the scorer learned.
MOST_DOUBT = 20.0
#: The same where they share a cycle. It may multiply them, and then subtracting it leaves them looking alike.
MOST_DOUBT_IN_CYCLES = 100.0
#: A link that gains this many edges' cost is clear. More shows nothing of the other pairs.
CLEAR_LINK = 2.5
#: However poor the best graph would be, a pair below this is no link.
LEAST = 0.15
#: Two directions that are each likelier than this are a feedback. Below it, they may be two readings of one link.
MUTUAL = 2 / 3


def trust_of(findings: Sequence[Finding]) -> np.ndarray:
    """Return for each variable, from 0 to 1, how far the checks vouch for its tests of significance."""
    doubt = np.max([finding.doubt for finding in findings], axis=0)
    return (1 - doubt) * np.sqrt(max(1 - doubt.mean() / HOPELESS, 0))


def resemblance(odds: float, n_drivers: int) -> float:
    """Return the exact answer's weight, from 0 to 1, given the scorer's log-odds that the fit is right.

    Residuals can look clean and the fit still be wrong, as when a noisy sensor lets its cause show through it. So does
    a driver that is only estimated, so each halves the odds.
    """
    return float(np.clip((expit(odds - np.log(2) * n_drivers) - UNLIKE) / (LIKE - UNLIKE), 0, 1))


def sceptical(odds: np.ndarray, linked: float, margins: np.ndarray, cyclic: bool) -> np.ndarray:
    """Return the learned log-odds for a prior under which the series may well be unrelated.

    The scorer expects links, and so did the sets that calibrated it. `linked` is its log-odds that there is any, and
    `margins` what the fit's links gain, counted in edges. The prior gives way to a clear link, and to many.
    """
    d, evidence = len(odds), np.minimum(margins / CLEAR_LINK, 1.0)
    related = np.clip(CLEAR_LINK * evidence.sum() / d - 0.25, 0, 1)
    if related == 1:
        return odds
    # The more pairs there are, the more of them look linked by chance.
    prior = min(2 * d * d, MOST_DOUBT_IN_CYCLES if cyclic else MOST_DOUBT)
    doubt = prior ** (1 - np.maximum(evidence, evidence.T).clip(min=related))
    return logit(expit(odds) / (1 + (doubt - 1) * expit(-linked)))


def exact_probabilities(fit: Fit, undecided: np.ndarray) -> np.ndarray:
    """Return what the score says if the model holds. A link that could point either way shares its chance."""
    chances = np.where(fit.margin > 0, np.minimum(expit(1 + fit.margin / 2), SURE), 1 - SURE)
    either = undecided & (chances.T < 0.5)
    return np.where(either, 0.55 * chances, np.where(either.T, 0.45 * chances.T, chances))


def given(known: Constraints, chances: np.ndarray) -> np.ndarray:
    """Return the chances once the user's knowledge is taken as true."""
    d = len(chances)
    possible = known.allowed[:, :d, :d].any(axis=0) & ~np.eye(d, dtype=bool)
    # Ruling out one direction raises the odds of the other, which may be what made it look likely.
    raised = chances / (chances + (1 - chances) * np.maximum(1 - chances.T, 1 - SURE))
    chances = np.where(possible.T, chances, raised).clip(max=SURE) * possible
    return np.where(known.required_pairs[:d, :d] & possible, 1.0, chances)


def likely_pairs(chances: np.ndarray) -> np.ndarray:
    """Return the pairs that give the highest F1 to be expected, which are those above half of it."""
    ranked = -np.sort(-chances[chances > 0.01])
    best = (2 * ranked.cumsum() / (np.arange(1, len(ranked) + 1) + chances.sum())).max(initial=0.0)
    # Beside a direction that is more likely than not, the other stands only as a feedback in its own right.
    return (chances > max(best / 2, LEAST)) & ((chances >= chances.T) | (chances.T < 0.5) | (chances > MUTUAL))


def open_directions(chances: np.ndarray) -> np.ndarray:
    """Return the pairs whose reverse is at least half as likely, unless the two are a feedback."""
    return (chances < 2 * chances.T) & (np.minimum(chances, chances.T) <= MUTUAL)
