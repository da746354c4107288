"""A model as users see it: by their variables, where the model itself is by column. See `series.coding`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from permsvar.core.errors import InputError
from permsvar.graph.order import causal_order

if TYPE_CHECKING:
    from permsvar.graph.model import Edges, Model


@dataclass(frozen=True, eq=False)
class View:
    """Indices are positions in `names`, and matrices are (effect, cause)."""

    names: tuple[str, ...]
    #: A pair with a category has an edge for each lag and level.
    edges: "Edges"
    #: Each one's position among the model's edges. Those between the columns of one whole are not shown.
    rows: np.ndarray
    order: np.ndarray
    scores: np.ndarray
    probabilities: np.ndarray | None
    either_way: np.ndarray | None

    @classmethod
    def of(cls, model: "Model") -> "View":
        coding = model.variables
        effects = coding.owner[model.edges.effect]
        causes = coding.owner[model.edges.cause]
        between_groups = coding.group[model.edges.effect] != coding.group[model.edges.cause]
        rows = np.flatnonzero(between_groups | (effects == causes))
        edges = model.edges._replace(effect=effects, cause=causes).take(rows)

        order = model.order
        if coding.levels:  # a category's indicators may lie apart in the order of columns
            places = np.argsort(model.order)[coding.first_column]
            order = causal_order(edges, coding.names, ties=places)
        probabilities = None if model.probabilities is None else coding.pool(model.probabilities)
        either_way = None if model.either_way is None else coding.pool(model.either_way)
        return cls(coding.names, edges, rows, order, coding.pool(model.scores), probabilities, either_way)

    @property
    def n_vars(self) -> int:
        return len(self.names)

    @property
    def selected(self) -> np.ndarray:
        """The pairs of different variables that have an edge."""
        selected = np.zeros((self.n_vars, self.n_vars), bool)
        selected[self.edges.effect, self.edges.cause] = True
        np.fill_diagonal(selected, False)
        return selected

    def index(self, name: object) -> int:
        """Return a variable's position, or say which names there are."""
        if str(name) not in self.names:
            from difflib import get_close_matches

            close = get_close_matches(str(name), self.names, n=3) or self.names[:3]
            raise InputError(f"The graph has no variable {name!r}; use one of graph.names, such as {list(close)}.")
        return self.names.index(str(name))
