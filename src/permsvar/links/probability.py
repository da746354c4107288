"""Each pair's probability, from its evidence. Matrices are indexed (effect, cause).

    p = adequacy · (posterior under the BIC) + (1 − adequacy) · (the scorer's probability)

That is then conditioned on what the user knows.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from permsvar.links.evidence import PairEvidence
from permsvar.problem import Problem
from permsvar.problem.constraints import Constraints
from permsvar.stats.bic import CLEAR_LINK
from permsvar.stats.parents import linked_pairs, unflatten
from permsvar.stats.stepwise import FORCED

#: Nothing is certain, unless the user says so.
SURE = 0.999
#: The prior odds that the series are unrelated are at most this many times those that the scorer learned.
MOST_DOUBT = 10.0
#: Beside nuisance terms, a link must gain this many edges' cost to raise the scorer's odds e-fold.
OVERRULING = 2.0
#: However poor the best graph would be, a pair below this is no link.
LEAST = 0.12
#: Two directions that are each likelier than this are a feedback. Below it, they may be two readings of one link.
MUTUAL = 2 / 3
#: `sparsity` divides the scorer's odds by itself to this power, for the decision alone.
SPARSITY_POWER = 1.5


@dataclass(frozen=True, eq=False)
class LinkProbabilities:
    """What is believed of each pair of measured variables before the fit."""

    probabilities: np.ndarray
    #: logit(p) − logit(cut), where the cut gives the best F1 to be expected. A pair is likely if this is positive.
    log_odds_over_cut: np.ndarray
    #: The probabilities with their ties broken, for all variables, the latent factors too.
    scores: np.ndarray
    #: (effect, column): edges whose direction is open.
    undecided: np.ndarray
    #: (effect, column): delayed edges whose change of sign over time gains more than it costs.
    reversing: np.ndarray

    @property
    def either_way(self) -> np.ndarray:
        """The chance of a link in either direction: the sum of the two, as rival readings of one dependence."""
        larger = np.maximum(self.probabilities, self.probabilities.T)
        return np.maximum(np.minimum(self.probabilities + self.probabilities.T, SURE), larger)


def link_probabilities(problem: Problem, evidence: PairEvidence, sparsity: float) -> LinkProbabilities:
    """Blend the two witnesses, and find how far each pair lies above or below the cut."""
    bic = evidence.bic
    adequacy = evidence.adequacy
    verdict = evidence.verdict
    measured = np.s_[: len(adequacy), : len(adequacy)]
    lagged = unflatten(evidence.significant.parents)[1:].any(axis=0)
    posterior = bic_posterior(evidence.fitted.margin, evidence.undecided & ~lagged)[measured]

    learned: np.ndarray = np.zeros((1, 1))
    unrelated: np.ndarray = np.zeros((1, 1))
    if verdict is not None:
        learned, unrelated = allow_for_no_links(verdict.probabilities, verdict.any_link, verdict.margins)
        tested = adequacy
        if problem.n_factors or (problem.deterministic and problem.deterministic.has_shape):
            margins = evidence.fitted.margin[measured] / bic.penalty
            posterior = posterior_beside_nuisance(posterior, learned, margins)
            tested = adequacy * (margins + margins.T > 0)
        unrelated = (1 - tested) * unrelated

    reversal_margins = _reversal_margins(problem, bic.penalty)
    reversal_posterior = bic_posterior(unflatten(reversal_margins).max(axis=0))[measured]
    reverses = linked_pairs(reversal_margins > 0)[measured]

    def blend(learned: np.ndarray) -> np.ndarray:
        mixture = learned + adequacy * (posterior - learned)
        # The test of a change is robust, and the scorer cannot see one, so it needs no blend.
        mixture = np.where(reverses, np.maximum(mixture, reversal_posterior), mixture)
        return condition_on_knowledge(mixture, problem.constraints)

    probabilities = steered = blend(learned)
    if sparsity != 1:
        steered = blend(learned / (learned + (1 - learned) * sparsity**SPARSITY_POWER))
    log_odds_over_cut = _log_odds(steered) - _log_odds(decision_cut(steered, unrelated, adequacy > 0.5))

    forced = linked_pairs(bic.constraints.role == FORCED)[measured]
    probabilities = np.where(forced, np.maximum(probabilities, posterior), probabilities)
    scores = 0.0005 * evidence.fitted.overall
    scores[measured] += 0.999 * probabilities + 0.0005 * learned

    factors = (0, problem.n_factors)
    undecided = np.tile(np.pad(open_directions(probabilities), factors), len(problem.lags))
    undecided[:, : bic.n_vars] |= evidence.undecided & np.pad(adequacy > 0.5, factors)
    return LinkProbabilities(probabilities, log_odds_over_cut, scores, undecided, reversal_margins > 0)


def _log_odds(probabilities: np.ndarray) -> np.ndarray:
    return logit(np.clip(probabilities, 1e-9, 1 - 1e-9))


def _reversal_margins(problem: Problem, penalty: float) -> np.ndarray:
    """Return (effect, column): what an edge that changes its sign gains beyond the cost of two weights, or 0.

    Within a step the direction of such an edge is unknown, and with a known sign it is ruled out.
    """
    d = problem.series.n_vars
    margins = np.zeros((d, d * len(problem.lags)), np.float32)
    for change in problem.change_points:
        place = problem.lags.tolist().index(change.lag)
        if change.reverses and change.lag > 0 and not problem.constraints.sign[place, change.effect, change.cause]:
            margins[change.effect, place * d + change.cause] = max(change.gain - 2 * penalty, 0)
    return margins


def bic_posterior(margins: np.ndarray, undecided: np.ndarray | None = None) -> np.ndarray:
    """Return expit(1 + margin / 2), for links that lower the BIC by these margins (Kass and Raftery 1995).

    An `undecided` link shares its probability with its reverse.
    """
    fitted = margins > 0
    probabilities = np.full(margins.shape, 1 - SURE)
    probabilities[fitted] = np.minimum(expit(1 + margins[fitted] / 2), SURE)
    if undecided is not None:
        effects, causes = np.nonzero(undecided & ~fitted.T)
        probabilities[causes, effects] = 0.45 * probabilities[effects, causes]
        probabilities[effects, causes] *= 0.55
    return probabilities


def allow_for_no_links(learned: np.ndarray, any_link: float, margins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Apply Bayes' rule for a prior under which the series may be unrelated. Also return the chance that they are.

    The scorer expects links, and so did the sets that calibrated it. `any_link` is its log-odds that there is one, and
    `margins` what the fit's links gain, counted in edges. The prior gives way to a clear link, and to many.
    """
    d = len(learned)
    clarity = np.minimum(margins / CLEAR_LINK, 1.0)
    related = np.clip(CLEAR_LINK * clarity.sum() / d - 0.25, 0, 1)
    most = min((d - 1) ** 2, MOST_DOUBT)  # the more pairs there are, the more of them look linked by chance
    doubt = 1.0
    if related < 1:
        doubt = most ** (1 - np.maximum(clarity, clarity.T).clip(min=related))
    unrelated = doubt * expit(-any_link)
    total = expit(any_link) + unrelated
    return learned / total, unrelated / total


def posterior_beside_nuisance(posterior: np.ndarray, learned: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """Return the posterior where deterministic terms or latent factors were removed. `margins` are counted in edges.

    What remains of those makes weak links significant, and a true link's signal may have gone with them. So the fit
    only moves the scorer's odds: up by a pair's margin, and down by one edge for a pair that it lacks.
    """
    margins = np.maximum(margins, margins.T)
    fitted = margins > 0
    either_way = np.where(fitted, learned + learned.T, learned)
    log_odds = logit(np.clip(either_way, 1 - SURE, SURE))
    moved = expit(log_odds + np.where(fitted, margins, -1) / OVERRULING)
    return np.where(fitted, np.minimum(posterior, moved), moved)


def condition_on_knowledge(probabilities: np.ndarray, known: Constraints) -> np.ndarray:
    """Return the probabilities once the user's knowledge is taken as true."""
    d = len(probabilities)
    possible = known.allowed[:, :d, :d].any(axis=0) & ~np.eye(d, dtype=bool)
    result = probabilities.clip(max=SURE) * possible
    # Ruling out one direction raises the odds of the other, which may be what made it look likely.
    one_way = np.nonzero(possible & ~possible.T)
    forward = probabilities[one_way]
    not_backward = np.maximum(1 - probabilities.T[one_way], 1 - SURE)
    result[one_way] = np.minimum(forward / (forward + (1 - forward) * not_backward), SURE)
    result[known.required_pairs[:d, :d] & possible] = 1.0
    return result


def decision_cut(
    probabilities: np.ndarray, unrelated: np.ndarray | float = 0.0, exact: np.ndarray | bool = False
) -> np.ndarray:
    """Return the probability above which each pair raises the F1 to be expected: half the best (Lipton et al. 2014).

    The F1 to be expected of an empty graph is the chance that the series are `unrelated`. A direction gives way to one
    that is twice as likely. Where the model is `exact`, either one explains the data, so only a feedback has both.
    """
    ranked = -np.sort(-probabilities[probabilities > 0.01])
    expected_f1 = 2 * ranked.cumsum() / (np.arange(1, len(ranked) + 1) + probabilities.sum())
    cut = np.maximum(unrelated / 2, max(expected_f1.max(initial=0.0) / 2, LEAST))
    reverse = probabilities.T
    return np.maximum(cut, np.where(exact, np.minimum(reverse, MUTUAL), reverse / 2))


def open_directions(probabilities: np.ndarray) -> np.ndarray:
    """Return the pairs whose reverse is at least half as likely, unless the two are a feedback."""
    reverse = probabilities.T
    return (probabilities < 2 * reverse) & (np.minimum(probabilities, reverse) <= MUTUAL)
