"""The LightningModule of the nonlinear method."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from permsvar.models.base import CausalModule, full_precision
from permsvar.models.nonlinear.networks import Networks
from permsvar.models.order import SoftOrder

#: Twice the held-out log-likelihood that training must gain for a variable, or the variable keeps its start.
LEAST_GAIN = 6.0


class NetworksModule(CausalModule):
    """Trains `Networks` on batches of standardised windows, by Gaussian likelihood with a scale for each variable."""

    held_out: Tensor
    start_errors: Tensor
    #: The variables whose change may count.
    trusted: Tensor

    def __init__(self, model: Networks, held_out: Tensor, learning_rate: float):
        """`held_out` are windows that come later than those of any batch."""
        super().__init__()
        self.model = model
        self.learning_rate = learning_rate
        self.needed = math.exp(-LEAST_GAIN / len(held_out))
        self.log_variance = nn.Parameter(torch.zeros(len(model.inputs)))
        self.register_buffer("held_out", held_out, persistent=False)
        self.register_buffer("start_errors", self.held_out_errors(), persistent=False)
        self.register_buffer("trusted", torch.ones(len(model.inputs), dtype=torch.bool), persistent=False)

    @property
    def order(self) -> SoftOrder:
        return self.model.order

    def training_step(self, batch: Tensor, batch_idx: int = 0) -> Tensor:
        with full_precision(self.device):
            errors = self.model(batch.to(self.held_out)).square().mean(dim=1)
            loss = (errors * (-self.log_variance).exp() + self.log_variance).mean()
        self.record(loss=loss)
        return loss

    def configure_optimizers(self) -> torch.optim.Optimizer:
        trained = [parameter for parameter in self.parameters() if parameter.requires_grad]
        return torch.optim.Adam(trained, self.learning_rate, fused=self.fuses_optimizer)

    @torch.no_grad()
    def held_out_errors(self, gates: Tensor | None = None) -> Tensor:
        """Return the squared residuals (effect, window) of the held-out windows."""
        with full_precision(self.device):
            return self.model(self.held_out, gates).square()

    def held_out_ratios(self) -> Tensor:
        """Return each variable's held-out error as a multiple of what it was at the start."""
        ratios = (self.held_out_errors().mean(dim=1) + 1e-12) / (self.start_errors.mean(dim=1) + 1e-12)
        return torch.where(self.trusted, ratios, 1.0)

    def held_out_loss(self) -> Tensor:
        """Return the mean log ratio. A variable that has not improved counts as 0, as it will go back to its start."""
        ratios = self.held_out_ratios()
        self.parts["held_out_loss"] = torch.where(ratios < self.needed, ratios, 1.0).log().mean()
        return self.parts["held_out_loss"]

    def improved(self) -> np.ndarray:
        """Return the mask of variables that predict the held-out windows better than at the start."""
        return (self.held_out_ratios() < self.needed).cpu().numpy()
