"""`method: refined`: a discrete search minimises the score under the links' prior."""

from dataclasses import replace

from permsvar.core.words import listing
from permsvar.links.prior import LinkPrior
from permsvar.methods import retired
from permsvar.methods.settings import ModelOptions
from permsvar.problem import Problem
from permsvar.structure.search import deepen, descend, search
from permsvar.structure.structure import Structure


class Search:
    """The fit of `refined`."""

    def __init__(self, problem: Problem, options: ModelOptions) -> None:
        self.problem = problem
        self.options = options
        self.search_restarts = options.restarts

    def fit(self, prior: LinkPrior) -> Structure:
        """Return the order and the parents with the lowest score that the search finds."""
        bic = prior.objective
        seed = self.problem.seed
        with self.problem.runtime.observer.stage("select"):
            if prior.evidence is None:
                first = search(bic, self.search_restarts, seed)[-1]
                found = deepen(bic, first, self.search_restarts, seed)
            else:
                start = bic.causes_first(prior.evidence.significant.parents[:, : bic.n_vars])
                found = descend(bic, prior.candidates(), start, 0, seed)
        if self.options.polish_steps:
            return retired.polish(self.problem, bic, found, self.options)
        if keys := self.problem.runtime.trainer.passed():
            return replace(found, notes=(f"Method refined trains nothing, so it did not use trainer.{listing(keys)}.",))
        return found
