"""The link probabilities as a prior: a cost for each link, in the loss of `smooth` and in the score of `refined`.

A link of probability p costs, in nats for each window,

    max(logit(cut) − logit(p), 0)

It is for each window because a model that is a little wrong gains likelihood in proportion to the rows, so that no
fixed cost would hold. The prior also stands in for the extended BIC's allowance for the number of candidates: a link's
first edge need only be significant, and its further lags pay the whole penalty.
"""

from dataclasses import dataclass, replace

import numpy as np

from permsvar.core.threads import HEAVY_VARIABLES
from permsvar.links.evidence import PairEvidence, constrained_score, pair_evidence
from permsvar.links.options import SEARCH_RESTARTS, LinkOptions
from permsvar.links.probability import LinkProbabilities, link_probabilities
from permsvar.links.scorer import load_scorer
from permsvar.problem import Problem
from permsvar.stats.bic import LEAST_GAIN, GaussianBICScore
from permsvar.stats.parents import linked_pairs
from permsvar.stats.stepwise import FORCED


@dataclass(frozen=True, eq=False)
class LinkPrior:
    """What a fit minimises, and the beliefs behind that. With `prior: none` there are none."""

    problem: Problem
    #: The likelihood, the penalty and the links' costs.
    bic: GaussianBICScore
    evidence: PairEvidence | None = None
    links: LinkProbabilities | None = None

    @property
    def objective(self) -> GaussianBICScore:
        """The score with the edges whose sign changes. Pooled moments hide their gain, which exceeds their cost."""
        return self.bic if self.links is None else self.bic.with_forced(self.links.reversing)

    def candidates(self) -> np.ndarray:
        """Return the (effect, column) parents that a fit considers: likely links at every lag, and good predictors."""
        if self.evidence is None or self.links is None:
            return self.bic.screen("screen")
        likely = np.pad(self.links.log_odds_over_cut >= 0, (0, self.problem.n_factors))
        likely |= self.problem.own_past
        significant = self.evidence.significant
        screened = significant.parents | significant.candidates
        if len(self.links.probabilities) <= HEAVY_VARIABLES:
            return screened | np.tile(likely, len(self.problem.lags))
        # In a wide system each candidate takes time, so a link that has edges already keeps to its screened lags.
        unfitted = likely & ~linked_pairs(significant.parents)
        return _affordable(self.bic, screened | np.tile(unfitted, len(self.problem.lags)))


def _affordable(bic: GaussianBICScore, candidates: np.ndarray) -> np.ndarray:
    """Drop the links that cost more than all of their effect's candidates gain together."""
    kept = candidates.copy()
    for v, row in enumerate(candidates):
        columns = np.setdiff1d(np.flatnonzero(row), [v])
        most_gain = bic.count * np.log(bic.among(v, np.array([v])).item() / bic.regress(v, columns)[1])
        link_costs = bic.link_terms(v, columns)[1]
        kept[v, columns[link_costs > max(most_gain, 0)]] = False
    return kept


def link_prior(problem: Problem, options: LinkOptions, restarts: int = SEARCH_RESTARTS) -> LinkPrior:
    """Gather the evidence, give each pair its probability, and turn that into its cost."""
    if options.prior == "none":
        bic = constrained_score(problem).coarse()
        penalty = max(bic.penalty * options.sparsity, LEAST_GAIN)
        return LinkPrior(problem, replace(bic, penalty=penalty))
    scorer = load_scorer(options.scorer)
    evidence = pair_evidence(problem, scorer, restarts, options.sparsity)
    links = link_probabilities(problem, evidence, scorer.calibration, options.sparsity)

    bic = evidence.bic
    penalty = max(bic.penalty * options.sparsity, LEAST_GAIN)
    first_edge = LEAST_GAIN * max(options.sparsity, 1)
    nats = np.pad(np.maximum(-links.log_odds_over_cut, 0), (0, problem.n_factors))
    link_cost = 2 * bic.count * nats + (first_edge - penalty)  # the score is on the scale of −2 log-likelihood
    link_cost[problem.own_past] = 0.0
    link_cost[linked_pairs(bic.constraints.role == FORCED)] = 0.0
    return LinkPrior(problem, replace(bic, penalty=penalty, link_cost=link_cost), evidence, links)
