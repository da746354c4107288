"""The LightningModule that trains the pair scorer."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn
from torch.nn import functional

from permsvar.core.options import validate
from permsvar.links.calibration import UNCALIBRATED
from permsvar.links.features.table import CLEANED, COUNT, DERIVED, FITTED
from permsvar.links.network import Operations, log_odds, shapes
from permsvar.links.scorer import Scorer
from permsvar.models.options import ScorerOptions
from permsvar.models.scorer.muon import Muon

TORCH = Operations(lambda x: functional.layer_norm(x, x.shape[-1:]), torch.relu, torch.sigmoid, torch)
#: Real data differs from any simulation, so the networks must not lean on fine detail or on any one feature.
JITTER, DROPPED = 0.1, 0.05
#: For the same reason, each network in turn never sees these features.
HIDDEN = (slice(0), CLEANED, DERIVED)


class ScorerModule(LightningModule):
    """Trains several networks side by side, by cross-entropy.

    A batch holds systems of one size, as (system, effect, cause, feature) with the truth as the last feature. In
    training each network has a batch of its own, so that their mean evens out the luck of the order too.
    """

    center: Tensor
    scale: Tensor
    shown: Tensor

    def __init__(self, options: Mapping[str, Any] | None = None, seed: int = 0) -> None:
        super().__init__()
        self.save_hyperparameters()
        self.options, self.seed = validate(ScorerOptions, options or {}), seed
        generator = torch.Generator().manual_seed(seed)

        def start(name: str, shape: tuple[int, ...]) -> Tensor:
            small = 0.3 if name in ("odds", "verdicts") or name[0].isdigit() else 1.0
            return torch.randn(shape, generator=generator) * (small * shape[0] ** -0.5 * (shape[0] > 1))

        layout = shapes(COUNT, self.options.width, self.options.blocks)
        self.networks = nn.ModuleList(
            nn.ParameterDict({name: start(name, shape) for name, shape in layout.items()})
            for _ in range(self.options.networks)
        )
        self.register_buffer("center", torch.zeros(COUNT))
        self.register_buffer("scale", torch.ones(COUNT))
        self.register_buffer("shown", torch.ones(len(self.networks), COUNT, 1))
        for shown, hidden in zip(self.shown, cycle(HIDDEN)):
            shown[hidden] = 0.0

    def _weights(self) -> list[dict[str, Tensor]]:
        networks = [dict(weights.named_parameters()) for weights in self.networks]
        return [
            {**weights, **{name: weights[name] * shown for name in ("entry_own", "entry_reverse")}}
            for weights, shown in zip(networks, self.shown, strict=True)
        ]

    def setup(self, stage: str) -> None:
        center, scale = self.trainer.datamodule.statistics()  # type: ignore[attr-defined]
        self.center.copy_(center)
        self.scale.copy_(scale)

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Return the networks' mean of what `log_odds` does."""
        table = (features - self.center) / self.scale
        links, verdicts = zip(*(_judged(weights, table) for weights in self._weights()), strict=True)
        return torch.stack(links).mean(dim=0), torch.stack(verdicts).mean(dim=0)

    def _loss(self, links: Tensor, verdicts: Tensor, batch: Tensor) -> Tensor:
        """Return the cross-entropy for each variable, so that a wide system counts in proportion to its links."""
        d, truth, entropy = batch.shape[1], batch[..., -1], functional.binary_cross_entropy_with_logits
        losses = entropy(links.float(), truth, reduction="none") * (1 - torch.eye(d).to(truth))
        right = torch.stack([_fit_is_right(batch), truth.amax(dim=(1, 2))], dim=1)
        return losses.sum(dim=(-2, -1)).mean() / d + entropy(verdicts.float(), right)

    def training_step(self, batches: list[Tensor], batch_idx: int) -> Tensor:
        rng, losses = np.random.default_rng([self.seed, self.global_step]), []
        for weights, batch in zip(self._weights(), batches, strict=True):
            shape = (len(batch), 1, 1, COUNT)
            gain = torch.tensor(rng.random(shape) > DROPPED).to(batch) / self.scale
            shift = torch.tensor(rng.normal(0, JITTER, shape)).to(batch) - self.center * gain
            losses.append(self._loss(*_judged(weights, torch.addcmul(shift, batch[..., :-1], gain)), batch))
        return torch.stack(losses).mean()

    def validation_step(self, batch: Tensor, batch_idx: int) -> None:
        links, verdicts = self(batch[..., :-1])
        self.log("val/loss", self._loss(links, verdicts, batch), batch_size=len(batch))

    def configure_optimizers(self) -> Any:
        """Muon reaches a lower held-out loss than AdamW does in as many steps."""
        rate, steps = self.options.learning_rate, max(int(self.trainer.estimated_stepping_batches), 40)
        muon = Muon(self.parameters(), rate, weight_decay=0.1)
        schedule = torch.optim.lr_scheduler.OneCycleLR(
            muon, rate, steps, pct_start=0.05, anneal_strategy="linear", cycle_momentum=False
        )
        return {"optimizer": muon, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def scorer(self) -> Scorer:
        """Return the networks as a fit applies them, at the precision that their file keeps."""
        networks = [
            {name: value.detach().cpu().half().float().numpy() for name, value in weights.items()}
            for weights in self._weights()
        ]
        return Scorer(networks, self.center.cpu().float().numpy(), self.scale.cpu().float().numpy(), UNCALIBRATED)


def _judged(weights: Mapping[str, Tensor], table: Tensor) -> tuple[Tensor, Tensor]:
    return log_odds(weights, table, 1 - torch.eye(table.shape[1]).to(table)[..., None], TORCH)


def _fit_is_right(batch: Tensor) -> Tensor:
    """Return for each system how near the fit's pairs are to the truth: 0 up to an F1 of 0.65, and 1 from 0.85.

    A link that is only reversed counts half, as the fit's directions are looked at again.
    """
    fitted, truth = batch[..., FITTED], batch[..., -1]
    hits = (fitted * torch.maximum(truth, (truth * (1 - fitted)).mT / 2)).sum(dim=(1, 2))
    return (((2 * hits + 1) / ((fitted + truth).sum(dim=(1, 2)) + 1) - 0.65) / 0.2).clamp(0, 1)
