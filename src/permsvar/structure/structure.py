"""What a search or a training ends in."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Structure:
    """An order, and (effect, column) masks of the parents that go with it and of all that were considered."""

    order: np.ndarray
    parents: np.ndarray
    candidates: np.ndarray
    #: The score of a search, and the cost of a parent in it. Lower is better.
    score: float = np.nan
    penalty: float = np.nan
    #: Whether the whole order was trained. A search leaves it arbitrary wherever no edge decides it.
    is_trained: bool = False
    #: Sentences for the run's summary.
    notes: tuple[str, ...] = ()
