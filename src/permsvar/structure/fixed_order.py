"""Each variable's parents, once the order is settled."""

from dataclasses import dataclass

import numpy as np

from permsvar.problem.orders import precedence
from permsvar.stats.bic import GaussianBICScore
from permsvar.structure.structure import Structure


@dataclass(frozen=True, eq=False)
class FixedOrder:
    """The `Finder` that keeps to one order."""

    order: np.ndarray

    def find(self, bic: GaussianBICScore) -> Structure:
        parents = bic.choose(precedence(self.order), "select/parents")
        return self._structure(bic, parents, parents)

    def deepen(self, bic: GaussianBICScore, found: Structure) -> Structure:
        """Choose at the task's own penalty. Those that a lenient one would admit are the rivals."""
        earlier = precedence(self.order)
        parents = bic.choose(earlier, "select/parents")
        return self._structure(bic, parents, parents | bic.choose(earlier, "select/rivals", leniency=0.4))

    def _structure(self, bic: GaussianBICScore, parents: np.ndarray, candidates: np.ndarray) -> Structure:
        left = [bic.regress(v, np.flatnonzero(row))[1] for v, row in enumerate(parents)]
        score = bic.count * np.log(left).sum() + bic.penalty * parents.sum()
        return Structure(self.order, parents, candidates, float(score), bic.penalty)
