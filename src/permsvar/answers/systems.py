"""One or many versions of the fitted linear system, held as one block-diagonal system and stepped forward together."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from permsvar.graph.drivers import with_drivers
from permsvar.graph.model import Edges, Model
from permsvar.graph.system import System


@dataclass(frozen=True, eq=False)
class Systems:
    """States have the shape (version, column), with the latent factors as the last columns."""

    #: Column i of version k has the number k · columns + i.
    edges: Edges
    #: (version, column).
    intercept: np.ndarray
    noise: np.ndarray

    @classmethod
    def fitted(cls, model: Model) -> "Systems":
        """Return the one version that the graph shows."""
        whole = with_drivers(model)
        return cls(whole.edges, whole.intercept[None], whole.noise[None])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.intercept.shape

    @cached_property
    def system(self) -> System:
        return System(self.edges, self.intercept.size)

    @cached_property
    def steady(self) -> System:
        """The system with every lag moved to 0. Its `settle` applies (I − Σ B)⁻¹, the long-run multiplier."""
        return System(self.edges._replace(lag=np.zeros_like(self.edges.lag)), self.intercept.size)

    def holding(self, columns: Collection[int]) -> "Systems":
        """Return the versions without the edges into these columns, which then equal their inputs."""
        if not len(columns):
            return self
        return replace(self, edges=self.edges.take(~np.isin(self.edges.effect % self.shape[1], list(columns))))

    def run(self, inputs: Iterable[np.ndarray], past: Iterable[np.ndarray] = ()) -> Iterator[np.ndarray]:
        """Yield one state for each input. An input or a past state may be one row for all versions."""
        for state in self.system.run(map(self.flat, inputs), map(self.flat, past)):
            yield state.reshape(self.shape)

    def flat(self, state: np.ndarray) -> np.ndarray:
        return np.broadcast_to(state, self.shape).ravel()
