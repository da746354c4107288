"""A causal order that gradients can move."""

from typing import Any, Literal

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor, nn

from permsvar.core.errors import InputError
from permsvar.models.sinkhorn import sinkhorn
from permsvar.problem.orders import respect

Rule = Literal["assignment", "argmax"]


class SoftOrder(nn.Module):
    """A causal order that gradients can move: the Gumbel–Sinkhorn relaxation of a permutation.

    A call returns P = Sinkhorn((Λ + noise × Gumbel) / temperature). The logits Λ are indexed (position, variable).

    Parameters
    ----------
    n_vars : int
        The number of variables.
    seed : int, default=0
        The seed of the Gumbel noise.
    temperature : float, default=1
        The lower it is, the nearer P comes to a hard permutation.
    noise : float, default=1
        The scale of the Gumbel noise, which is added only in training.
    iterations : int, default=20
        The number of row and column normalisations.

    Examples
    --------
    >>> import torch
    >>> order = SoftOrder(n_vars=2)
    >>> order.logits.data = torch.tensor([[0.0, 5.0], [5.0, 0.0]])  # variable 1 comes first
    >>> order.nearest().tolist()
    [1, 0]
    """

    def __init__(self, n_vars: int, seed: int = 0, temperature: float = 1.0, noise: float = 1.0, iterations: int = 20):
        super().__init__()
        self.logits = nn.Parameter(torch.zeros(n_vars, n_vars))
        self.temperature = temperature
        self.noise = noise
        self.iterations = iterations
        #: How far the annealing has come, from 0 to 1.
        self.progress = 0.0
        self.rule: Rule = "assignment"
        #: The model's own, on the CPU: a seed means the same on every device, and no one else's RNG moves.
        self.generator = torch.Generator().manual_seed(int(seed) % 2**64)
        #: Same-step (effect, cause) edges that a hard order must allow.
        self.required = np.zeros((n_vars, n_vars), bool)
        #: The variables, causes first, once `ExtractOrder` has fixed them.
        self.hard: np.ndarray | None = None

    def forward(self) -> Tensor:
        """Return P: hard once extracted, else soft, with fresh Gumbel noise while training."""
        scores: Tensor = self.logits
        if self.hard is not None:
            return torch.eye(len(scores))[self.hard].to(scores)
        if self.training and self.noise:
            uniform = torch.rand(scores.shape, generator=self.generator, dtype=torch.float32).to(scores)
            scores = scores.sub(uniform.clamp_(min=1e-20).log_().neg_().log_(), alpha=self.noise)
        return sinkhorn(scores / self.temperature, self.iterations)

    def nearest(self, rule: Rule | None = None) -> np.ndarray:
        """Return the hard order that the logits stand for, causes first.

        Row and column maxima need not form a permutation. "argmax" takes them where they agree, and assigns the rest.
        """
        logits = self.logits.detach().cpu().double()
        if not logits.isfinite().all():
            raise InputError("training diverged: lower the learning rate or rescale the data")
        order: np.ndarray = np.full(len(logits), -1)
        if (rule or self.rule) == "argmax":
            soft = sinkhorn(logits / self.temperature, self.iterations).numpy()
            choice = soft.argmax(axis=1)
            order = np.where(soft.argmax(axis=0)[choice] == np.arange(len(order)), choice, -1)
        positions = np.flatnonzero(order < 0)
        variables = np.setdiff1d(np.arange(len(order)), order)
        _, chosen = linear_sum_assignment(logits.numpy()[np.ix_(positions, variables)], maximize=True)
        order[positions] = variables[chosen]
        return respect(order, self.required)

    def current(self) -> np.ndarray:
        """Return the extracted order, or before that the nearest one."""
        return self.nearest() if self.hard is None else self.hard

    def get_extra_state(self) -> dict[str, Any]:
        hard = None if self.hard is None else self.hard.tolist()
        return {"generator": self.generator.get_state(), "temperature": self.temperature, "hard": hard}

    def set_extra_state(self, state: dict[str, Any]) -> None:
        self.generator.set_state(state["generator"].cpu())
        self.temperature = state["temperature"]
        self.hard = None if state["hard"] is None else np.array(state["hard"])
