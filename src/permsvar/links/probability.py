"""Each pair's probability: exact where the model holds, learned where it does not, and a blend of the two between."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, logit

from permsvar.graph.estimate import Finding
from permsvar.links.features.table import FittedLinks
from permsvar.problem.constraints import Constraints
from permsvar.stats.bic import CLEAR_LINK

#: Nothing is certain, unless the user says so.
SURE = 0.999
#: The scorer's chance that the fit is right, at which the exact answer starts to count and at which it alone does.
UNLIKE, LIKE = 0.25, 0.4
#: With this mean doubt over all variables, no part of the model is trusted.
HOPELESS = 0.25
#: The prior odds that the series are unrelated are at most this many times those that the scorer learned.
MOST_DOUBT = 10.0
#: Beside something that was set apart, a link must gain this many edges' cost to raise the scorer's odds e-fold.
OVERRULING = 2.0
#: However poor the best graph would be, a pair below this is no link.
LEAST = 0.12
#: Two directions that are each likelier than this are a feedback. Below it, they may be two readings of one link.
MUTUAL = 2 / 3


def trust_of(findings: Sequence[Finding]) -> np.ndarray:
    """Return for each variable, from 0 to 1, how far the checks vouch for its tests of significance."""
    doubt = np.max([finding.doubt for finding in findings], axis=0)
    return (1 - doubt) * np.sqrt(max(1 - doubt.mean() / HOPELESS, 0))


def model_adequacy(odds: float, n_factors: int) -> float:
    """Return the exact answer's weight, from 0 to 1, given the scorer's log-odds that the fit is right.

    Residuals can look clean and the fit still be wrong, as when a noisy sensor lets its cause show through it. So does
    a driver that is only estimated, so each halves the odds.
    """
    return float(np.clip((expit(odds - np.log(2) * n_factors) - UNLIKE) / (LIKE - UNLIKE), 0, 1))


def sceptical(chances: np.ndarray, linked: float, margins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the learned chances for a prior under which the series may be unrelated, and the chance that they are.

    The scorer expects links, and so did the sets that calibrated it. `linked` is its log-odds that there is any, and
    `margins` what the fit's links gain, counted in edges. The prior gives way to a clear link, and to many.
    """
    d, evidence = len(chances), np.minimum(margins / CLEAR_LINK, 1.0)
    related = np.clip(CLEAR_LINK * evidence.sum() / d - 0.25, 0, 1)
    most = min((d - 1) ** 2, MOST_DOUBT)  # the more pairs there are, the more of them look linked by chance
    doubt = most ** (1 - np.maximum(evidence, evidence.T).clip(min=related)) if related < 1 else 1.0
    total = expit(linked) + doubt * expit(-linked)
    return chances / total, doubt * expit(-linked) / total


def exact_probabilities(fit: FittedLinks, undecided: np.ndarray) -> np.ndarray:
    """Return what the score says if the model holds. A link that could point either way shares its chance."""
    chances, fitted = np.full(fit.margin.shape, 1 - SURE), fit.margin > 0
    chances[fitted] = np.minimum(expit(1 + fit.margin[fitted] / 2), SURE)
    effects, causes = np.nonzero(undecided & ~fitted.T)
    chances[causes, effects] = 0.45 * chances[effects, causes]
    chances[effects, causes] *= 0.55
    return chances


def beside_remains(exact: np.ndarray, judged: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """Return the exact chances where a cycle, curve, shift or driver was taken out. `margins` are counted in edges.

    What remains of those makes weak links significant, and a true link's signal may have gone with them. So the fit
    only moves the scorer's odds: up by a pair's margin, and down by one edge for a pair that it lacks.
    """
    margins = np.maximum(margins, margins.T)
    linked = logit(np.clip(np.where(margins > 0, judged + judged.T, judged), 1 - SURE, SURE))
    moved = expit(linked + np.where(margins > 0, margins, -1) / OVERRULING)
    return np.where(margins > 0, np.minimum(exact, moved), moved)


def given(known: Constraints, chances: np.ndarray) -> np.ndarray:
    """Return the chances once the user's knowledge is taken as true."""
    d = len(chances)
    possible = known.allowed[:, :d, :d].any(axis=0) & ~np.eye(d, dtype=bool)
    result = chances.clip(max=SURE) * possible
    # Ruling out one direction raises the odds of the other, which may be what made it look likely.
    pairs = np.nonzero(possible & ~possible.T)
    here, back = chances[pairs], chances.T[pairs]
    result[pairs] = np.minimum(here / (here + (1 - here) * np.maximum(1 - back, 1 - SURE)), SURE)
    result[known.required_pairs[:d, :d] & possible] = 1.0
    return result


def likely_pairs(
    chances: np.ndarray, unrelated: np.ndarray | float = 0.0, exact: np.ndarray | bool = False
) -> np.ndarray:
    """Return the pairs that give the highest F1 to be expected, which are those above half of it.

    The F1 to be expected of an empty graph is the chance that the series are `unrelated`. A direction gives way to one
    that is twice as likely. Where the model is `exact`, either one explains the data, so only a feedback has both.
    """
    ranked = -np.sort(-chances[chances > 0.01])
    best = (2 * ranked.cumsum() / (np.arange(1, len(ranked) + 1) + chances.sum())).max(initial=0.0)
    chosen = chances > np.maximum(unrelated / 2, max(best / 2, LEAST))
    pairs = np.nonzero(chosen)
    here, back, holds = chances[pairs], chances.T[pairs], np.broadcast_to(exact, chances.shape)[pairs]
    chosen[pairs] = np.where(holds, (here >= back) | (here > MUTUAL), 2 * here > back)
    return chosen


def open_directions(chances: np.ndarray) -> np.ndarray:
    """Return the pairs whose reverse is at least half as likely, unless the two are a feedback."""
    return (chances < 2 * chances.T) & (np.minimum(chances, chances.T) <= MUTUAL)
