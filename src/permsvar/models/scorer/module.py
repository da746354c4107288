"""The LightningModule that trains the pair scorer."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn
from torch.nn import functional

from permsvar.core.errors import InputError
from permsvar.core.options import validate
from permsvar.datamodules.examples import NO_PAIR
from permsvar.links.calibration import UNCALIBRATED
from permsvar.links.features.names import CLEANED, COUNT, DERIVED, FITTED
from permsvar.links.network import Operations, log_odds, parameter_shapes
from permsvar.links.scorer import Scorer, load_scorer
from permsvar.models.options import ScorerOptions
from permsvar.models.scorer.muon import Muon

TORCH = Operations(lambda x: functional.layer_norm(x, x.shape[-1:]), torch.relu, torch.sigmoid, torch)
#: Real data differs from any simulation, so the networks must not lean on fine detail or on any one feature. In
#: training each standardised feature of a system is shifted by noise of this size, and dropped with this probability.
FEATURE_NOISE = 0.1
FEATURE_DROPOUT = 0.05
#: For the same reason, each network in turn never sees these columns.
HIDDEN_COLUMNS = ((), CLEANED, DERIVED)


class ScorerModule(LightningModule):
    """Trains several networks side by side, by cross-entropy.

    A batch holds systems of one size, as (system, effect, cause, feature) with the truth as the last feature. In
    training each network has a batch of its own, so that their mean evens out the luck of the order too.
    """

    center: Tensor
    scale: Tensor
    #: (network, feature, 1): 0 where the feature is hidden from the network.
    shown: Tensor

    def __init__(self, options: Mapping[str, Any] | None = None, seed: int = 0) -> None:
        super().__init__()
        self.save_hyperparameters()
        self.options = validate(ScorerOptions, options or {})
        self.seed = seed

        generator = torch.Generator().manual_seed(seed)
        shapes = parameter_shapes(COUNT, self.options.width, self.options.blocks)
        self.networks = nn.ModuleList(
            nn.ParameterDict({name: _initial_value(name, shape, generator) for name, shape in shapes.items()})
            for _ in range(self.options.networks)
        )
        self.register_buffer("center", torch.zeros(COUNT))
        self.register_buffer("scale", torch.ones(COUNT))
        self.register_buffer("shown", torch.ones(len(self.networks), COUNT, 1))
        for shown, hidden in zip(self.shown, cycle(HIDDEN_COLUMNS)):
            shown[list(hidden)] = 0.0

    def _masked_parameters(self) -> list[dict[str, Tensor]]:
        """Return each network's parameters, with zeros in the rows that would read its hidden features."""
        networks = []
        for network, shown in zip(self.networks, self.shown, strict=True):
            parameters: dict[str, Tensor] = dict(network.named_parameters())
            for name in ("entry_own", "entry_reverse"):
                parameters[name] = parameters[name] * shown
            networks.append(parameters)
        return networks

    def setup(self, stage: str) -> None:
        center, scale = self.trainer.datamodule.statistics()  # type: ignore[attr-defined]
        self.center.copy_(center)
        self.scale.copy_(scale)
        if self.options.start_from is not None:
            self._start_from(load_scorer(self.options.start_from))

    @torch.no_grad()
    def _start_from(self, scorer: Scorer) -> None:
        """Take over a scorer's networks. Features that it does not know start with weights of zero."""
        n_known = len(scorer.center)
        shapes = parameter_shapes(n_known, self.options.width, self.options.blocks)
        theirs = [{name: value.shape for name, value in network.items()} for network in scorer.networks]
        if theirs != [shapes] * len(self.networks):
            raise InputError(
                f"{self.options.start_from} has networks of another size or number. "
                "Set scorer.networks, scorer.width and scorer.blocks to what it was trained with."
            )
        self.center[:n_known] = torch.from_numpy(scorer.center)
        self.scale[:n_known] = torch.from_numpy(scorer.scale)
        for network, arrays in zip(self.networks, scorer.networks, strict=True):
            for name, parameter in network.named_parameters():
                parameter.copy_(_lengthened(torch.from_numpy(arrays[name]), len(parameter)))

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Widen a checkpoint from before the newer features. They stay hidden from its networks."""
        state = checkpoint["state_dict"]
        state["center"] = _lengthened(state["center"], COUNT)
        state["scale"] = _lengthened(state["scale"], COUNT, fill=1.0)
        state["shown"] = torch.stack([_lengthened(shown, COUNT) for shown in state["shown"]])
        momenta = [optimizer["state"] for optimizer in checkpoint.get("optimizer_states", [])]
        for index, (name, parameter) in enumerate(self.named_parameters()):
            state[name] = _lengthened(state[name], len(parameter))
            for of_parameter in (by_index[index] for by_index in momenta if index in by_index):
                of_parameter["momentum"] = _lengthened(of_parameter["momentum"], len(parameter))

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Return the networks' mean of what `log_odds` returns."""
        standardised = (features - self.center) / self.scale
        outputs = [_log_odds(parameters, standardised) for parameters in self._masked_parameters()]
        links, verdicts = zip(*outputs, strict=True)
        return torch.stack(links).mean(dim=0), torch.stack(verdicts).mean(dim=0)

    def training_step(self, batches: list[Tensor], batch_idx: int) -> Tensor:
        rng = np.random.default_rng([self.seed, self.global_step])  # so that a resumed run draws the same noise
        losses = []
        for parameters, batch in zip(self._masked_parameters(), batches, strict=True):
            features = self._perturbed(batch[..., :-1], rng)
            links, verdicts = _log_odds(parameters, features)
            losses.append(_loss(links, verdicts, batch))
        return torch.stack(losses).mean()

    def _perturbed(self, features: Tensor, rng: np.random.Generator) -> Tensor:
        """Return kept · (features − center) / scale + noise, in one pass. All pairs of a system share their draws."""
        shape = (len(features), 1, 1, COUNT)
        kept = torch.tensor(rng.random(shape) > FEATURE_DROPOUT).to(features)
        noise = torch.tensor(rng.normal(0, FEATURE_NOISE, shape)).to(features)
        slope = kept / self.scale
        intercept = noise - self.center * slope
        return torch.addcmul(intercept, features, slope)

    def validation_step(self, batch: Tensor, batch_idx: int) -> None:
        links, verdicts = self(batch[..., :-1])
        self.log("val/loss", _loss(links, verdicts, batch), batch_size=len(batch))

    def configure_optimizers(self) -> Any:
        """Muon reaches a lower held-out loss than AdamW does in as many steps."""
        rate = self.options.learning_rate
        steps = max(int(self.trainer.estimated_stepping_batches), 40)  # the warm-up needs at least two
        muon = Muon(self.parameters(), rate, weight_decay=0.1)
        schedule = torch.optim.lr_scheduler.OneCycleLR(
            muon, rate, steps, pct_start=0.05, anneal_strategy="linear", cycle_momentum=False
        )
        return {"optimizer": muon, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def scorer(self) -> Scorer:
        """Return the networks as a fit applies them, at the precision that their file keeps."""
        networks = [
            {name: value.detach().cpu().half().float().numpy() for name, value in parameters.items()}
            for parameters in self._masked_parameters()
        ]
        center = self.center.cpu().float().numpy()
        scale = self.scale.cpu().float().numpy()
        return Scorer(networks, center, scale, UNCALIBRATED)


def _lengthened(values: Tensor, length: int, fill: float = 0.0) -> Tensor:
    """Append rows until there are `length`."""
    return torch.cat([values, values.new_full((length - len(values), *values.shape[1:]), fill)])


def _initial_value(name: str, shape: tuple[int, ...], generator: torch.Generator) -> Tensor:
    """Draw a matrix with variance 1 / fan-in, and smaller in the blocks and the outputs. A bias starts at zero."""
    fan_in = shape[0]
    in_block = name[0].isdigit()
    gain = 0.3 if in_block or name in ("odds", "verdicts") else 1.0
    deviation = gain * fan_in**-0.5 if fan_in > 1 else 0.0
    return torch.randn(shape, generator=generator) * deviation


def _log_odds(parameters: Mapping[str, Tensor], features: Tensor) -> tuple[Tensor, Tensor]:
    off_diagonal = 1 - torch.eye(features.shape[1]).to(features)
    return log_odds(parameters, features, off_diagonal[..., None], TORCH)


def _loss(links: Tensor, verdicts: Tensor, batch: Tensor) -> Tensor:
    """Return the cross-entropy of the links, plus that of the verdicts.

    The first is divided by the variables and not the pairs, so that a wide system counts in proportion to its links.
    """
    n_vars = batch.shape[1]
    truth = batch[..., -1].clamp(min=0)
    is_pair = (batch[..., -1] != NO_PAIR) * (1 - torch.eye(n_vars).to(truth))
    by_pair = functional.binary_cross_entropy_with_logits(links.float(), truth, reduction="none")
    by_system = (by_pair * is_pair).sum(dim=(-2, -1))
    link_loss = by_system.mean() / n_vars

    has_links = truth.amax(dim=(1, 2))
    targets = torch.stack([_fit_is_right(batch[..., FITTED] * is_pair, truth), has_links], dim=1)
    verdict_loss = functional.binary_cross_entropy_with_logits(verdicts.float(), targets)
    return link_loss + verdict_loss


def _fit_is_right(fitted: Tensor, truth: Tensor) -> Tensor:
    """Return for each system how near the fit's pairs are to the truth: 0 up to an F1 of 0.65, and 1 from 0.85.

    A link that is only reversed counts half, as the fit's directions are looked at again.
    """
    missed = truth * (1 - fitted)
    credit = torch.maximum(truth, missed.mT / 2)
    hits = (fitted * credit).sum(dim=(1, 2))
    n_links = (fitted + truth).sum(dim=(1, 2))
    f1 = (2 * hits + 1) / (n_links + 1)  # smoothed, so that an empty fit of an empty graph is right
    return ((f1 - 0.65) / 0.2).clamp(0, 1)
