"""What a module reports of the graph that it would return."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor
from torchmetrics import Metric, MetricCollection
from torchmetrics.classification import BinaryAUROC, BinaryF1Score, BinaryPrecision, BinaryRecall

from permsvar.datamodules.batches import MomentBatch
from permsvar.stats.parents import flatten
from permsvar.stats.stepwise import TINY


@dataclass(frozen=True, eq=False)
class GaussianEquations:
    """Acyclic linear equations with independent Gaussian noise. A window z has the residuals A z."""

    #: A, indexed (effect, column).
    filters: sparse.csr_array
    #: Those of the residuals in the windows that it was fitted on.
    mean: np.ndarray
    variance: np.ndarray

    @classmethod
    def fit(cls, weights: np.ndarray, moments: MomentBatch, n_effects: int) -> "GaussianEquations":
        """Give (lag, effect, cause) weights their noise. Effects from `n_effects` on are latent, and are left out."""
        side_by_side = flatten(weights)[:n_effects]
        filters = sparse.csr_array(np.eye(n_effects, side_by_side.shape[1]) - side_by_side)
        mean, squares = _residual_moments(filters, moments)
        return cls(filters, mean, np.maximum(squares - mean**2, TINY))

    def nll(self, moments: MomentBatch) -> float:
        """Return Σ over effects of ½ log(2π σ²) + (e − μ)² / 2σ², as a mean over the windows."""
        mean, squares = _residual_moments(self.filters, moments)
        errors = squares - 2 * mean * self.mean + self.mean**2
        return float(0.5 * (np.log(2 * np.pi * self.variance) + errors / self.variance).sum())


def _residual_moments(filters: sparse.csr_array, moments: MomentBatch) -> tuple[np.ndarray, np.ndarray]:
    """Return each residual's mean and mean square."""
    return filters @ moments.mean, filters.multiply(filters @ moments.gram).sum(axis=1)


class StructuralHammingDistance(Metric):
    """The unordered pairs whose links differ between two (effect, cause) masks. A reversed link counts once."""

    higher_is_better = False
    full_state_update = False
    distance: Tensor

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        self.add_state("distance", torch.tensor(0), dist_reduce_fx="sum")

    def update(self, selected: Tensor, truth: Tensor) -> None:
        wrong = selected != truth
        self.distance += (wrong | wrong.T).triu(1).sum()

    def compute(self) -> Tensor:
        return self.distance


def graph_metrics(scores: np.ndarray, selected: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """Score (effect, cause) matrices without their diagonal. AUROC is left out where the truth has one class alone."""
    d = len(truth)  # any further variables are latent factors
    pairs = ~torch.eye(d, dtype=torch.bool)
    links = torch.tensor(selected[:d, :d])
    true_links = torch.tensor(truth)
    target = true_links[pairs]
    # Every rank holds the whole graph, so there is nothing to gather.
    alone: dict[str, Any] = {"sync_on_compute": False}
    both_empty = int(not links[pairs].any() and not target.any())
    kinds = {"f1": BinaryF1Score, "precision": BinaryPrecision, "recall": BinaryRecall}
    selection = MetricCollection({name: kind(zero_division=both_empty, **alone) for name, kind in kinds.items()})
    values = selection(links[pairs].int(), target)
    values["shd"] = StructuralHammingDistance(**alone)(links, true_links)
    if target.any() and not target.all():
        ranking = torch.tensor(scores[:d, :d])[pairs]
        values["auroc"] = BinaryAUROC(**alone)(ranking / ranking.max().clamp(min=1), target)
    return {name: float(value) for name, value in values.items()}
