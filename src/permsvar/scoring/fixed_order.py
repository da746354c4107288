"""Each variable's parents, once the order is settled."""

from dataclasses import dataclass

import numpy as np

from permsvar.problem.orders import precedence
from permsvar.scoring.regressions import Task
from permsvar.scoring.structure import Structure


@dataclass(frozen=True, eq=False)
class FixedOrder:
    """The `Finder` that keeps to one order."""

    order: np.ndarray

    def find(self, task: Task) -> Structure:
        parents = task.choose(precedence(self.order), "select/parents")
        return self._structure(task, parents, parents)

    def deepen(self, task: Task, found: Structure) -> Structure:
        """Choose at the task's own penalty. Those that a lenient one would admit are the rivals."""
        earlier = precedence(self.order)
        parents = task.choose(earlier, "select/parents")
        return self._structure(task, parents, parents | task.choose(earlier, "select/rivals", leniency=0.4))

    def _structure(self, task: Task, parents: np.ndarray, candidates: np.ndarray) -> Structure:
        left = [task.regress(v, np.flatnonzero(row))[1] for v, row in enumerate(parents)]
        score = task.count * np.log(left).sum() + task.penalty * parents.sum()
        return Structure(self.order, parents, candidates, float(score), task.penalty)
