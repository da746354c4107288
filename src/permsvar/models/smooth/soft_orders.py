"""Several causal orders that gradients move side by side."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from permsvar.core.errors import InputError

#: Beyond this many variables, neighbouring positions share a row of Λ, so that a step grows with d and not with d².
MOST_POSITIONS = 64
NOISE, ITERATIONS = 0.4, 3


class SoftOrders(nn.Module):
    """The logits Λ, indexed (restart, position, variable), and their Gumbel–Sinkhorn relaxations."""

    def __init__(self, restarts: int, n_vars: int, seed: int):
        super().__init__()
        self.logits = nn.Parameter(torch.zeros(restarts, min(n_vars, MOST_POSITIONS), n_vars))
        #: Each restart's hard order, once it is frozen. It is no buffer, as a mean of orders is none.
        self.frozen: np.ndarray | None = None
        self.seed = seed
        self.temperature = 1.0
        #: How far the annealing has come, from 0 to 1.
        self.progress = 0.0
        #: The variables, causes first, once `ExtractOrder` has fixed them.
        self.hard: np.ndarray | None = None

    def forward(self, restarts: slice, step: int, effects: Tensor, causes: Tensor) -> Tensor:
        """Return (restart, pair): the chance that the cause comes after the effect, with this step's noise."""
        scores = (self.logits[restarts] + self._noise(restarts, step)) / self.temperature
        # The floor keeps a position that no variable wants from dividing by zero.
        soft = (scores - scores.detach().amax(dim=1, keepdim=True)).clamp(min=-25.0).exp()
        for _ in range(ITERATIONS):
            soft = soft / soft.sum(dim=2, keepdim=True)
            soft = soft / soft.sum(dim=1, keepdim=True)
        later = 1 - soft.cumsum(dim=1) + 0.5 * soft
        if soft.shape[2] <= MOST_POSITIONS or 70 * len(effects) > soft.shape[2] ** 2:  # then all pairs are quicker
            return (soft.mT @ later)[:, effects, causes]
        at, after = (part.permute(2, 0, 1).contiguous() for part in (soft, later))
        return (at.index_select(0, effects) * after.index_select(0, causes)).sum(dim=2).T

    def _noise(self, restarts: slice, step: int) -> Tensor:
        """Return Gumbel noise that depends on the seed, the step and the restart alone: not on ranks or a resume."""
        bits = np.random.PCG64([self.seed, step]).advance(restarts.start * self.logits[0].numel())
        uniform = np.random.Generator(bits).random((restarts.stop - restarts.start, *self.logits.shape[1:]))
        return torch.from_numpy(-NOISE * np.log(1e-9 - np.log(uniform.astype(np.float32) + 1e-30))).to(self.logits)

    def nearest(self) -> np.ndarray:
        """Return each restart's hard order: the variables by their expected position."""
        scores = self.logits.detach().cpu().double() / self.temperature
        if not scores.isfinite().all():
            raise InputError("training diverged: rescale the data, or use method refined")
        for _ in range(50):
            scores = scores.log_softmax(dim=2).log_softmax(dim=1)
        return np.argsort(np.arange(scores.shape[1]) @ scores.exp().numpy(), axis=1, kind="stable")

    def get_extra_state(self) -> dict[str, Any]:
        hard = None if self.hard is None else self.hard.tolist()
        frozen = None if self.frozen is None else self.frozen.tolist()
        return {"temperature": self.temperature, "progress": self.progress, "hard": hard, "frozen": frozen}

    def set_extra_state(self, state: dict[str, Any]) -> None:
        self.temperature = state["temperature"]
        self.progress = state["progress"]
        self.frozen = None if state.get("frozen") is None else np.array(state["frozen"])
        self.hard = None if state["hard"] is None else np.array(state["hard"])
