"""An order with each variable's parents, and what finds one."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from permsvar.stats.bic import GaussianBICScore


@dataclass(frozen=True, eq=False)
class Structure:
    """An order, and (effect, column) masks of the parents that go with it and of all that were considered."""

    order: np.ndarray
    parents: np.ndarray
    candidates: np.ndarray
    #: Lower is better. It includes `penalty` for each parent.
    score: float
    penalty: float


class Finder(Protocol):
    """Where the order comes from. It is all that differs between the methods that share a selection."""

    @property
    def order(self) -> np.ndarray | None:
        """The order that every same-step edge must obey, if that is settled."""

    def find(self, bic: GaussianBICScore) -> Structure:
        """Return a structure for the task, quickly."""

    def deepen(self, bic: GaussianBICScore, found: Structure) -> Structure:
        """Return the best structure that can be reached from `found`."""
