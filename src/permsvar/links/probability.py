"""Each pair's probability, and the decision. Matrices are indexed (effect, cause).

The calibrated model gives a pair's four outcomes their chances: no link, one direction, the other, or both. What that
model cannot see then enters by Bayes' rule, and one cut on the result says which links are likely.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from permsvar.links.calibration import Calibration, both_ways
from permsvar.links.evidence import PairEvidence
from permsvar.problem import Problem
from permsvar.series.kinds import lone_events
from permsvar.series.series import Series
from permsvar.stats.parents import flatten, linked_pairs, unflatten
from permsvar.stats.stepwise import FORCED

#: No estimate is certain. `build_graph` gives 1 to the links that the user requires.
SURE = 0.999
#: However poor the best graph would be, a pair below this is no link.
LEAST = 0.2
#: `sparsity` multiplies the odds of the cut by itself to this power.
SPARSITY_POWER = 1.5


@dataclass(frozen=True, eq=False)
class LinkProbabilities:
    """What is believed of each pair of measured columns before the fit."""

    probabilities: np.ndarray
    #: The chance of a link in either direction. It is symmetric.
    either_way: np.ndarray
    #: The chance that the pair's test of significance can be taken at its word.
    adequacy: np.ndarray
    #: logit(p) − logit(cut), where the cut gives the best F1 to be expected. A pair is likely if this is positive.
    log_odds_over_cut: np.ndarray
    #: The probabilities with their ties broken, for all variables, the latent factors too.
    scores: np.ndarray
    #: (effect, column): edges whose direction is open.
    undecided: np.ndarray
    #: (effect, column): delayed edges whose change of sign over time gains more than it costs.
    reversing: np.ndarray


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The chances of each pair's outcomes. The fourth, the reverse link alone, is the transpose of `one_way`."""

    neither: np.ndarray
    one_way: np.ndarray
    both: np.ndarray

    @classmethod
    def of(cls, probabilities: np.ndarray, odds_ratios: np.ndarray) -> "Outcomes":
        both = both_ways(probabilities, probabilities.T, odds_ratios)
        one_way = probabilities - both
        neither = 1 - probabilities - one_way.T
        return cls(*(chances.clip(np.finfo(float).eps) for chances in (neither, one_way, both)))

    @property
    def probabilities(self) -> np.ndarray:
        return self.one_way + self.both

    def given(self, if_present: np.ndarray, if_absent: np.ndarray) -> "Outcomes":
        """Apply Bayes' rule to further evidence on each link, which has these two likelihoods."""
        neither = self.neither * if_absent * if_absent.T
        one_way = self.one_way * if_present * if_absent.T
        both = self.both * if_present * if_present.T
        total = neither + one_way + one_way.T + both
        return Outcomes(neither / total, one_way / total, both / total)

    def discounted(self, share: np.ndarray) -> "Outcomes":
        """Give this share of each pair's chance of a link to another explanation."""
        kept = (1 - share).clip(1 - SURE)
        return Outcomes(1 - kept * (1 - self.neither), kept * self.one_way, kept * self.both)

    def undirected(self, pairs: np.ndarray) -> "Outcomes":
        """Share each of these pairs' chance of a link evenly between its directions. A feedback is no likelier."""
        half = (1 - self.neither) / 2
        return Outcomes(self.neither, np.where(pairs, half, self.one_way), np.where(pairs, 1e-9 * half, self.both))


def link_probabilities(
    problem: Problem, evidence: PairEvidence, calibration: Calibration, sparsity: float
) -> LinkProbabilities:
    """Give each pair its probability, and find how far that lies above or below the cut."""
    covariates = evidence.covariates
    d = covariates.n_vars
    measured = np.s_[:d, :d]
    outcomes = Outcomes.of(calibration.probabilities(covariates).clip(max=SURE), calibration.odds_ratios(covariates))

    outcomes = _allow_for_measurement(outcomes, problem.original or problem.series)

    # An effect that changes its sign averages to nothing, so that only the test of a change sees it.
    reversal_margins = _reversal_margins(problem, evidence.bic.penalty * sparsity)
    bayes_factors = np.exp(unflatten(reversal_margins).max(axis=0)[measured].clip(max=100) / 2)

    is_possible = np.any(problem.constraints.allowed[:, :d, :d], axis=0) & ~problem.own_past[measured]
    is_required = linked_pairs(evidence.bic.constraints.role == FORCED)[measured] & is_possible
    outcomes = outcomes.given(if_present=bayes_factors * is_possible, if_absent=1.0 * ~is_required)
    probabilities = outcomes.probabilities.clip(max=SURE)
    either_way = (1 - outcomes.neither).clip(0, SURE)

    cut = decision_cut(outcomes, 1 - calibration.chance_of_links(covariates))
    log_odds_over_cut = logit(probabilities.clip(1e-9, 1 - 1e-9)) - logit(cut) - SPARSITY_POWER * np.log(sparsity)

    scores = 0.001 * evidence.fitted.overall
    scores[measured] += 0.999 * probabilities
    is_open = np.pad(open_directions(outcomes), (0, problem.n_factors))
    return LinkProbabilities(
        probabilities=probabilities,
        either_way=either_way,
        adequacy=calibration.adequacy(covariates),
        log_odds_over_cut=log_odds_over_cut,
        scores=scores,
        undecided=np.tile(is_open, len(problem.lags)),
        reversing=reversal_margins > 0,
    )


def _allow_for_measurement(outcomes: Outcomes, series: Series) -> Outcomes:
    """Allow for two kinds of column that the scorer has never met.

    A filter that reads later rows lets an effect foretell its cause, and a smoothed mediator screens nothing off. Two
    columns with one event each are no sample, however well the events line up.
    """
    d = len(outcomes.neither)
    is_smoothed = np.isin(series.names[:d], series.smoothed)
    is_lone_event = lone_events(series)[:d]
    ones = np.full_like(outcomes.neither, 1.0)
    spurious = ones * is_lone_event[:, None] * is_lone_event
    either_way = 1 - outcomes.neither  # before a row is taken, so that a pair that was screened out reads as 0
    for mediator in np.flatnonzero(is_smoothed):
        linked = np.where(np.arange(d) == mediator, 0.0, either_way[mediator])
        spurious = np.maximum(spurious, np.minimum(ones * linked[:, None], linked) / 2)
    return outcomes.discounted(spurious).undirected(is_smoothed[:, None] | is_smoothed)


def _reversal_margins(problem: Problem, penalty: float) -> np.ndarray:
    """Return (effect, column): what an edge that changes its sign gains beyond the cost of two weights, or 0.

    Within a step the direction of such an edge is unknown, and with a known sign it is ruled out.
    """
    d = problem.series.n_vars
    margins = np.zeros_like(flatten(problem.constraints.allowed), np.float32)
    for change in problem.change_points:
        place = problem.lags.tolist().index(change.lag)
        if change.reverses and change.lag > 0 and not problem.constraints.sign[place, change.effect, change.cause]:
            margins[change.effect, place * d + change.cause] = max(change.gain - 2 * penalty, 0)
    return margins


def decision_cut(outcomes: Outcomes, unrelated: float = 0.0) -> np.ndarray:
    """Return the probability above which a pair raises the F1 to be expected: half the best (Lipton et al. 2014).

    The F1 to be expected of an empty graph is the chance that the series are `unrelated`. A link must also be likelier
    than that it runs only the other way, so that one link of open direction is not reported as a feedback.
    """
    probabilities = outcomes.probabilities
    ranked = -np.sort(-probabilities[probabilities > LEAST])
    expected_f1 = 2 * ranked.cumsum() / (np.arange(1, len(ranked) + 1) + probabilities.sum())
    cut = max(expected_f1.max(initial=unrelated) / 2, LEAST)
    return outcomes.one_way.T.clip(cut, SURE)


def open_directions(outcomes: Outcomes) -> np.ndarray:
    """Return the links that are at least half as likely to be the reverse of the truth as to be true."""
    return outcomes.probabilities <= 2 * outcomes.one_way.T
