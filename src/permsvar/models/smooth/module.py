"""The LightningModule of `method: smooth`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback
from torch import Tensor

from permsvar.callbacks.annealing import AnnealTemperature
from permsvar.callbacks.permutation import ExtractOrder
from permsvar.callbacks.schedule import planned_steps
from permsvar.core.errors import InputError
from permsvar.datamodules.batches import MomentBatch
from permsvar.datamodules.feeding import ProblemDataModule
from permsvar.graph.estimate import Estimate
from permsvar.inference.conclusion import coarse, conclude, score_of
from permsvar.models.base import full_precision
from permsvar.models.fitted import GraphModule
from permsvar.models.options import SmoothOptions
from permsvar.models.smooth.candidates import Candidates
from permsvar.models.smooth.sharing import merge, own_restarts, train_apart
from permsvar.models.smooth.soft_orders import SoftOrders
from permsvar.models.smooth.sparse_svar import SparseSVAR
from permsvar.problem import Problem
from permsvar.regression.score import parent_constraints
from permsvar.stats.bic import GaussianBICScore, edge_penalty
from permsvar.structure.fixed_order import FixedOrder

#: Adam's first step sizes. Both fall to a fifth.
WEIGHT_RATE, LOGIT_RATE = 0.05, 0.07
#: Λ forgets at this rate, so that it follows the weights and not their first, wrong guesses.
FORGETTING = 0.3
TEMPERATURES = (1.0, 0.2)
#: The penalty ends at the size of a weight that is just significant. It starts no lower than this, because the
#: likelihood is flat between equivalent graphs, and a weaker pull would not cross from one to another in time.
FIRST_THRESHOLD = 0.09
#: An edge against the order ends up costing this share of what it costs to have the edge at all.
ORDER_COST = 0.4


class SmoothSVARModule(GraphModule):
    """Learns B0, Bτ and the order's logits Λ by the exact Gaussian likelihood, for several restarts at once.

    `options` are `restarts`, `sparsity` and `resamples`. Its sizes and constraints come from the DataModule.

    >>> from lightning.pytorch import Trainer
    >>> from permsvar.datamodules import SyntheticDataModule
    >>> module = SmoothSVARModule()
    >>> Trainer(max_steps=200).fit(module, datamodule=SyntheticDataModule())  # doctest: +SKIP
    >>> module.graph().order  # doctest: +SKIP
    """

    method, batches, default_steps, options_class = "smooth", "moments", 200, SmoothOptions
    model: SparseSVAR

    def __init__(self, options: SmoothOptions | Mapping | None = None, seed: int = 0):
        super().__init__()
        self.save_hyperparameters()
        self.options: SmoothOptions = self.take_options(options)
        self.seed = int(seed)
        #: Whether this rank's copies of the other ranks' restarts are going stale.
        self._apart = False

    def _build(self, candidates: Candidates) -> None:
        self.model = SparseSVAR(candidates, max(self.options.restarts, 1), self.seed)
        #: The standardised weight at which an edge pays for itself.
        self.threshold = float(np.sqrt(candidates.penalty / candidates.n_windows))

    def problem_of(self, data: ProblemDataModule) -> Problem:
        return data.preprocessed(self.options)

    def adapt(self, data: ProblemDataModule) -> None:
        problem, moments = self.problem_of(data), data.moments()
        if hasattr(self, "model"):
            d, _, max_lag = self.model.candidates.past.shape
            if (d, max_lag) != (problem.series.n_vars, len(problem.lags) - 1):
                raise InputError("This module was fitted on data of another size: make a new SmoothSVARModule().")
            return
        penalty, rules = edge_penalty(moments.count, len(moments.mean)), parent_constraints(problem.constraints)
        self._build(
            Candidates.screen(
                coarse(GaussianBICScore(_covariance(moments), moments.count, penalty, rules, problem.runtime))
            )
        )

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self._merge()  # in place, so it reaches the tensors that the checkpoint holds
        super().on_save_checkpoint(checkpoint)
        checkpoint["candidates"] = {
            name: torch.tensor(array) for name, array in self.model.candidates._asdict().items()
        }

    def rebuild(self, checkpoint: Mapping[str, Any]) -> None:
        candidates = Candidates(**{name: tensor.cpu().numpy() for name, tensor in checkpoint["candidates"].items()})
        if not hasattr(self, "model") or not np.array_equal(candidates.column, self.model.candidates.column):
            self._build(candidates)

    @property
    def order(self) -> SoftOrders:
        return self.model.order

    def _root(self, batch: Any) -> Tensor:
        """Return what the likelihood needs of a batch of moments or of windows."""
        like = self.model.whitened
        if not isinstance(batch, MomentBatch):
            flat = torch.as_tensor(batch).flatten(1).cpu().double().numpy()
            batch = MomentBatch(flat.T @ flat / len(flat), flat.mean(axis=0), len(flat))
        key = (self.model, like.dtype, like.device)
        return batch.derived(key, lambda: torch.tensor(self.model.candidates.root(_covariance(batch))).to(like))

    def _by_restart(self) -> list[tuple[Tensor, int]]:
        return [(self.model.whitened, 1), (self.order.logits, 0)]

    def _merge(self) -> None:
        if self._apart:
            merge(self, self._by_restart())

    def on_train_start(self) -> None:
        self._apart = train_apart(self, self._by_restart())

    def on_validation_start(self) -> None:
        self._merge()

    def on_train_end(self) -> None:
        self._merge()
        self._apart = False

    def training_step(self, batch: Any, batch_idx: int = 0) -> Tensor:
        """Under DDP each rank trains its share of the restarts."""
        ranks, count = self.trainer.world_size, len(self.order.logits)
        mine = own_restarts(self, count)
        with full_precision(self.device):
            weights, variances, likelihood = self.model(self._root(batch), mine)
            # A weight counts by its size beside the effect's noise, as it does in a test of significance.
            sizes = weights * variances.detach().rsqrt()[..., None]
            parts = {"likelihood": likelihood, "penalty": self.penalty(sizes), "disorder": self.disorder(sizes, mine)}
            parts = {name: part.sum() * (ranks / count) for name, part in parts.items()}
            loss = parts["likelihood"] + parts["penalty"] + parts["disorder"]
        self.record(loss=loss, **parts)
        return loss / ranks if self._apart else loss  # as DDP's average would

    def _threshold_now(self) -> float:
        first = max(self.threshold, FIRST_THRESHOLD)
        return first * (self.threshold / first) ** max(2 * self.order.progress - 1, 0.0)

    def penalty(self, sizes: Tensor) -> Tensor:
        """Return each restart's Σ λ ε log(1 + |w|/ε), which moves from nearly L1 to nearly a count of the edges."""
        threshold, model = self._threshold_now(), self.model
        knee = threshold * max(10 - 18 * self.order.progress, 1.0)
        costs = (sizes.abs() * (model.free / knee)).log1p() * (threshold * knee)
        if model.candidates.sign.any():
            costs = costs + (sizes * model.sign).clamp(max=0.0).square() * 10
        return costs.sum(dim=(0, 2))

    def disorder(self, sizes: Tensor, restarts: slice) -> Tensor:
        """Return the cost of each restart's same-step edges that its soft order forbids.

        It starts at nothing: a strong pull would lock in an early, wrong order.
        """
        threshold, (effect, place, cause) = self._threshold_now(), self.model.same_step
        squares = sizes[effect, :, place].T.square()
        present = squares / (squares + threshold**2) + 4 * self.model.required
        forbidden = self.order(restarts, self.global_step, effect, cause)
        return (present * forbidden).sum(dim=1) * (2 * ORDER_COST * (threshold * self.order.progress) ** 2)

    def validation_step(self, batch: Any, batch_idx: int = 0) -> None:
        with full_precision(self.device):
            likelihood = self.model(self._root(batch), slice(None))[2]
        size = 1 if isinstance(batch, MomentBatch) else len(batch)
        self.log("val/loss", likelihood.min(), batch_size=size, sync_dist=True)

    def configure_optimizers(self) -> Any:
        groups = [
            {"params": [p for p in self.parameters() if p is not self.order.logits], "lr": WEIGHT_RATE},
            {"params": [self.order.logits], "lr": LOGIT_RATE, "weight_decay": FORGETTING},
        ]
        fused = self.device.type in ("cpu", "cuda")
        adam = torch.optim.AdamW(groups, betas=(0.9, 0.99), eps=1e-12, weight_decay=0.0, fused=fused)
        decay = torch.optim.lr_scheduler.LinearLR(adam, 1.0, 0.2, planned_steps(self.trainer, self.default_steps))
        return {"optimizer": adam, "lr_scheduler": {"scheduler": decay, "interval": "step"}}

    def default_callbacks(self) -> list[Callback]:
        return [AnnealTemperature(*TEMPERATURES, self.default_steps), ExtractOrder()]

    def nearest_order(self) -> np.ndarray:
        return self.model.best()[1]

    def summary_graph(self) -> tuple[np.ndarray, np.ndarray]:
        spread = self.model.candidates.spread[:, 0]
        scores = np.abs(self.model.weights()).max(axis=0) * spread / spread[:, None]
        np.fill_diagonal(scores, 0.0)
        return scores, scores > self.threshold

    def estimate(self, problem: Problem) -> Estimate:
        """Select and refit the edges that the trained order allows, as `refined` does those of its own."""
        finder = FixedOrder(self.nearest_order() if self.order.hard is None else self.order.hard)
        bic = score_of(problem, finder)
        return replace(conclude(problem, bic, finder.find(coarse(bic)), finder, self.options), order=finder.order)


def _covariance(moments: MomentBatch) -> np.ndarray:
    return moments.gram - np.outer(moments.mean, moments.mean)
