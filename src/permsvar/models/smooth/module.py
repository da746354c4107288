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
from permsvar.inference.refit import refit
from permsvar.links.prior import LinkPrior, link_prior
from permsvar.models.base import full_precision
from permsvar.models.fitted import GraphModule
from permsvar.models.options import SmoothOptions, TrainingOptions
from permsvar.models.smooth import checkpoints
from permsvar.models.smooth.candidates import Candidates
from permsvar.models.smooth.schedule import SettlingLR, shaped
from permsvar.models.smooth.sharing import merge, own_restarts, train_apart
from permsvar.models.smooth.soft_orders import SoftOrders
from permsvar.models.smooth.sparse_svar import SparseSVAR
from permsvar.problem import Problem
from permsvar.regression.score import bic_score
from permsvar.stats.bic import GaussianBICScore
from permsvar.stats.parents import linked_pairs, unflatten
from permsvar.stats.stepwise import BARRED
from permsvar.structure.own_past import with_own_past
from permsvar.structure.structure import Structure

#: Λ forgets at this rate, so that it follows the weights and not their first, wrong guesses.
FORGETTING = 0.3
#: The penalty ends at the size of a weight that is just significant. It starts no lower than this, because the
#: likelihood is flat between equivalent graphs, and a weaker pull would not cross from one to another in time.
FIRST_THRESHOLD = 0.09
#: A link of this size pays half of its prior cost. It is several of Adam's steps, so that none jumps the slope.
LINK_KNEE = 0.3
#: What a weight of the wrong sign pays for its squared size.
SIGN_COST = 10.0


class SmoothSVARModule(GraphModule):
    """The LightningModule of `method: smooth`. It learns B0, Bτ and the order's logits Λ, for several restarts at once.

    Each restart minimises, in nats for each window,

        likelihood + penalty + prior + disorder

    The weights that survive in the best restart, under its hard order, are the graph's edges. Override any of the last
    three parts to try your own. The module takes its sizes and constraints from the DataModule.

    Parameters
    ----------
    options : mapping or SmoothOptions, optional
        The `model.*` keys of `smooth`, such as `prior`, `sparsity`, `likelihood` and `restarts`.
    seed : int, optional
        The seed of the starting weights and the Gumbel noise. By default it is that of `seed_everything`, or else 0.

    Examples
    --------
    >>> from lightning.pytorch import Trainer
    >>> from permsvar.datamodules import SyntheticDataModule
    >>> data = SyntheticDataModule(n_vars=3, n_rows=300, max_lag=1)
    >>> quiet = dict(logger=False, enable_checkpointing=False, enable_progress_bar=False, enable_model_summary=False)
    >>> module = SmoothSVARModule({"restarts": 2})
    >>> Trainer(max_steps=20, **quiet).fit(module, datamodule=data)  # a real fit takes 200 steps
    >>> module.graph().names
    ('gauge_1', 'gauge_2', 'gauge_3')
    """

    method, default_steps, options_class = "smooth", 200, SmoothOptions
    #: Ranks share out the restarts, so each needs the whole batch.
    shards_rows = False
    learning_rate_key = "weight_learning_rate"
    options: SmoothOptions
    model: SparseSVAR

    def __init__(self, options: SmoothOptions | Mapping[str, Any] | None = None, seed: int | None = None):
        super().__init__()
        self.save_hyperparameters()
        self.take_arguments(options, seed)
        #: That of the rows which it trains on.
        self.link_prior: LinkPrior | None = None
        #: Whether this rank's copies of the other ranks' restarts are going stale, and whether it is training at all.
        self._apart = self._is_training = False

    @property
    def batches(self) -> str:
        return "moments" if self.options.likelihood == "gaussian" else "draws"

    @property
    def order(self) -> SoftOrders:
        return self.model.order

    def forward(self, windows: Tensor) -> Tensor:
        """Predict the present of standardised windows, shape (n, max_lag + 1, d), under the hard order."""
        return self.model.predict(windows.to(self.model.whitened)).to(windows)

    # The loss

    def training_step(self, batch: Any, batch_idx: int = 0) -> Tensor:
        """Under DDP each rank trains its share of the restarts."""
        model = self.model
        ranks = self.trainer.world_size
        count = len(self.order.logits)
        mine = own_restarts(self, count)
        with full_precision(self.device):
            whitened = model.parameters_of(mine)
            noise = self._noise_scale(batch, whitened)
            sizes = model.sizes(whitened, noise.detach())
            parts = {
                "likelihood": noise.log().sum(dim=0) - model.log_jacobian(whitened),
                "penalty": self.penalty(sizes),
                "prior": self.prior(model.link_sizes(whitened), sizes),
                "disorder": self.disorder(sizes, mine),
            }
            by_restart = parts["likelihood"] + parts["penalty"] + parts["prior"] + parts["disorder"]
            means = {name: part.sum() * (ranks / count) for name, part in parts.items()}
            loss = means["likelihood"] + means["penalty"] + means["prior"] + means["disorder"]
            self._remember(mine, by_restart.detach(), noise.detach())
        self.record(loss=loss, **means)
        return loss / ranks if self._apart else loss  # as DDP's average would

    def _noise_scale(self, batch: Any, whitened: Tensor) -> Tensor:
        """Return the (effect, restart) scale of the residuals that makes them likeliest.

        That is their standard deviation if they are Gaussian, and their mean size if Laplace. Either way, the negative
        log-likelihood is Σ log scale − log|det(I − B0)| up to a constant, and holds for cyclic graphs too.
        """
        model = self.model
        if self.options.likelihood == "gaussian":
            return (model(self._root(batch), whitened).square().sum(dim=2) + 1e-10).sqrt()
        if isinstance(batch, MomentBatch):
            raise InputError("likelihood laplace needs the rows, not their moments: give it batches of windows")
        windows = batch.to(whitened)
        return model(model.slots(windows - windows.mean(dim=0)), whitened).abs().mean(dim=2) + 1e-5

    def _root(self, batch: Any) -> Tensor:
        """Return all that the Gaussian likelihood needs of a batch of moments or of windows."""
        model = self.model
        batch = MomentBatch.of(batch)

        def root() -> Tensor:
            cov = batch.gram - np.outer(batch.mean, batch.mean)
            return torch.tensor(model.candidates.root(cov, model.basis)).to(model.whitened)

        return batch.derived((model, model.whitened.dtype, model.whitened.device), root)

    def _threshold_now(self) -> float:
        last = self.model.threshold
        first = max(last, FIRST_THRESHOLD)
        return first * (last / first) ** max(2 * shaped(self.order.progress) - 1, 0.0)

    def penalty(self, sizes: Tensor) -> Tensor:
        """Return each restart's Σ λ ε log(1 + |size| / ε), which moves from nearly L1 to nearly a count of the edges.

        λ is the size that pays for an edge under the extended BIC, or for a likely link's largest weight the size
        that is significant. ε falls from 10 λ to λ.

        Parameters
        ----------
        sizes : Tensor of shape (effects, restarts, candidates)
            Each weight relative to its effect's noise: about its t statistic over √n.

        Returns
        -------
        Tensor of shape (restarts,)
        """
        model = self.model
        threshold = self._threshold_now() * torch.where(
            model.leading(sizes), model.first_threshold / model.threshold, 1
        )
        knee = threshold * max(10 - 18 * shaped(self.order.progress), 1.0)
        costs = (sizes.abs() * model.free / knee).log1p() * (threshold * knee)
        return costs.sum(dim=(0, 2))

    def prior(self, link_sizes: Tensor, sizes: Tensor) -> Tensor:
        """Return each restart's Σ cost · size / (size + ε) over its links, and what wrong signs cost."""
        model = self.model
        costs = model.link_cost * link_sizes / (link_sizes + LINK_KNEE)
        if model.candidates.sign.any():
            costs = costs + SIGN_COST * (sizes * model.sign).clamp(max=0.0).square()
        return costs.sum(dim=(0, 2))

    def disorder(self, sizes: Tensor, restarts: slice) -> Tensor:
        """Return the cost of each restart's same-step edges that its soft order forbids.

        It starts at nothing: a strong pull would lock in an early, wrong order.
        """
        if self.order.frozen is not None:
            return 0 * self.order.logits[restarts, 0, 0]  # DDP wants a gradient for every parameter
        threshold = self._threshold_now()
        effect, place, cause = self.model.same_step
        squares = sizes[effect, :, place].T.square()
        present = squares / (squares + threshold**2) + 4 * self.model.required
        forbidden = self.order(restarts, self.global_step, effect, cause)
        return (present * forbidden).sum(dim=1) * (
            2 * self.options.order_cost * (threshold * shaped(self.order.progress)) ** 2
        )

    def _remember(self, restarts: slice, losses: Tensor, noise: Tensor) -> None:
        """Keep a running mean of the losses, as one batch of windows could rank the restarts wrongly."""
        earlier = self.model.losses[restarts]
        self.model.losses[restarts] = torch.where(earlier.isfinite(), earlier.lerp(losses.to(earlier), 0.25), losses)
        self.model.noise[:, restarts] = noise

    # Training

    def configure_optimizers(self) -> Any:
        groups = [
            {"params": [p for p in self.parameters() if p is not self.order.logits], "lr": self.learning_rate},
            {"params": [self.order.logits], "lr": self.options.order_learning_rate, "weight_decay": FORGETTING},
        ]
        adam = torch.optim.AdamW(groups, betas=(0.9, 0.99), eps=1e-12, weight_decay=0.0, fused=self.fuses_optimizer)
        decay = SettlingLR(adam, planned_steps(self.trainer, self.default_steps))
        return {"optimizer": adam, "lr_scheduler": {"scheduler": decay, "interval": "step"}}

    def default_callbacks(self) -> list[Callback]:
        temperatures = self.options.order_temperature_start, self.options.order_temperature_end
        return [AnnealTemperature(*temperatures, self.default_steps), ExtractOrder()]

    def on_train_start(self) -> None:
        self._apart = train_apart(self, self._trained_by_restart())
        self._is_training = True

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        super().on_train_batch_start(batch, batch_idx)
        if shaped(self.order.progress) < 1:
            self.order.frozen = None
        elif self.order.frozen is None:
            self._merge()
            self.order.frozen = self.model.orders()

    def on_validation_start(self) -> None:
        self._merge()

    def on_train_end(self) -> None:
        super().on_train_end()
        self._merge()
        self._apart = self._is_training = False

    def _trained_by_restart(self) -> list[tuple[Tensor, int]]:
        return [(self.model.whitened, 1), (self.order.logits, 0)]

    def _merge(self) -> None:
        """Give every rank the state of all restarts."""
        if self._is_training and self.trainer.world_size > 1:
            parameters = self._trained_by_restart() if self._apart else []
            merge(self, [*parameters, (self.model.losses, 0), (self.model.noise, 1)])

    # From the data, and to the graph

    def problem_of(self, data: ProblemDataModule) -> Problem:
        return data.preprocessed(self.options)

    def prior_of(self, problem: Problem) -> LinkPrior:
        """Return the links' prior for the rows that the module trains on."""
        if self.link_prior is None or self.link_prior.problem is not problem:
            self.link_prior = link_prior(problem, self.options)
        return self.link_prior

    def adapt(self, data: ProblemDataModule) -> None:
        """Take the candidates and their costs from the data. Weights that were trained on the same ones stay."""
        self.problem_of(data)
        prior = self.prior_of(data.training_problem)
        self._use(Candidates.of(prior.objective, prior.candidates()))

    def _use(self, candidates: Candidates) -> None:
        if not hasattr(self, "model") or not candidates.is_like(self.model.candidates):
            self.model = SparseSVAR(candidates, max(self.options.restarts, 1), self.seed)

    def nearest_order(self) -> np.ndarray:
        return self.model.best()[1]

    def summary_graph(self) -> tuple[np.ndarray, np.ndarray]:
        candidates = self.model.candidates
        kept, link_sizes = self.model.surviving()
        d = len(kept)
        scores = np.zeros((d, d))
        np.put_along_axis(scores, candidates.column[:, 1:] % d, link_sizes, axis=1)
        np.fill_diagonal(scores, 0.0)
        return scores, linked_pairs(candidates.mask(kept))

    def _parents(self, bic: GaussianBICScore) -> np.ndarray:
        """Return the (effect, column) edges that survive. Own lags were regressed out, and are chosen beside those."""
        return with_own_past(bic, self.model.candidates.mask(self.model.surviving()[0]))

    def structure(self, prior: LinkPrior) -> Structure:
        """Return the hard order and the edges that survive."""
        candidates = self.model.candidates
        parents = self._parents(prior.objective)
        considered = parents | candidates.mask(candidates.role[:, 1:] != BARRED)
        return Structure(self.nearest_order(), parents, considered, is_trained=True)

    @property
    def window_shape(self) -> tuple[int, int]:
        d, _, own_lags = self.model.candidates.past.shape
        return 1 + own_lags, d

    def edge_weights(self, problem: Problem) -> np.ndarray:
        bic = replace(bic_score(problem, problem.nuisance_df), penalty=float(self.model.candidates.penalty))
        return unflatten(bic.weights(self._parents(bic)))

    def estimate(self, data: ProblemDataModule) -> Estimate:
        problem = self.problem_of(data)
        prior = self.prior_of(data.training_problem)
        return refit(problem, prior, self.structure(prior), self.options.resamples)

    # Checkpoints

    def identity(self) -> dict[str, Any]:
        """Return the arguments that tell one fit's checkpoint from another's. Later keys count only where set."""
        later = {"prior", *TrainingOptions.model_fields} - self.options.model_dump(exclude_defaults=True).keys()
        return dict(self.hparams) | {"options": self.options.model_dump(exclude=later)}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self._merge()  # in place, so it reaches the tensors that the checkpoint holds
        super().on_save_checkpoint(checkpoint)

    def layout(self) -> dict[str, Any]:
        return {name: torch.tensor(array) for name, array in self.model.candidates._asdict().items()}

    def rebuild(self, layout: Mapping[str, Any]) -> None:
        self._use(checkpoints.candidates_of(layout))

    def migrate(self, checkpoint: dict[str, Any]) -> None:
        candidates = checkpoints.candidates_of(checkpoint["candidates"])
        self._use(candidates if self.link_prior is None else candidates.priced(self.link_prior.objective))
        checkpoints.migrate(checkpoint, self.model)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"link_prior": None}  # it holds the data, and is found again on request
