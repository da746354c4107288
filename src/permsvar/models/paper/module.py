"""The LightningModule of the paper's method."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback
from torch import Tensor, nn

from permsvar.callbacks.annealing import AnnealTemperature
from permsvar.callbacks.permutation import ExtractOrder
from permsvar.callbacks.stopping import StopAtBest
from permsvar.core.errors import InputError
from permsvar.datamodules.batches import MomentBatch
from permsvar.datamodules.feeding import ProblemDataModule
from permsvar.graph.estimate import Estimate
from permsvar.models.base import full_precision
from permsvar.models.fitted import GraphModule
from permsvar.models.options import PaperOptions
from permsvar.models.order import SoftOrder
from permsvar.models.paper.losses import MomentFactor, SquaredError, StudentT
from permsvar.models.paper.penalties import L1, GroupOverLags, GrowingWithLag
from permsvar.models.paper.svar import LinearSVAR
from permsvar.problem import Problem
from permsvar.problem.constraints import Constraints
from permsvar.problem.orders import precedence

Penalty = Callable[[Tensor, Tensor], Tensor]


def _penalty(options: PaperOptions) -> Penalty:
    match options.penalty:
        case "l1":
            return L1(options.lambda_0, options.lambda_lag)
        case "lag":
            return GrowingWithLag(options.lambda_0, options.lambda_lag, options.lag_growth)
        case "group":
            return GroupOverLags(options.lambda_0, options.lambda_lag)


def _loss(options: PaperOptions, n_vars: int) -> nn.Module:
    weight = 1 / n_vars if options.squared_error == "mean" else 1.0
    return SquaredError(weight) if options.loss == "squared" else StudentT(weight, n_vars, options.degrees_of_freedom)


class SVARModule(GraphModule):
    """The LightningModule of `method: paper`. It trains a `LinearSVAR` as Zhao et al. do.

    Override or replace `loss` or `penalty` to try your own. A batch is a tensor of windows, of shape
    (n, max_lag + 1, n_vars) with `batch[:, lag]` = x_(t−lag). It may also be their moments: a DataModule's, a
    `MomentFactor`, or {"gram": G}, which is factorised at every step.

    Parameters
    ----------
    n_vars, max_lag : int, optional
        The number of variables and the longest delay. By default they come from the DataModule.
    options : mapping or PaperOptions, optional
        The `model.*` keys of docs/paper-method.md, such as `lambda_0` and `threshold`.
    seed : int, optional
        The seed of the starting weights and the Gumbel noise. By default it is that of `seed_everything`, or else 0.

    Examples
    --------
    >>> from lightning.pytorch import Trainer
    >>> from permsvar.datamodules import SyntheticDataModule
    >>> data = SyntheticDataModule(n_vars=3, n_rows=300, max_lag=1)
    >>> quiet = dict(logger=False, enable_checkpointing=False, enable_progress_bar=False, enable_model_summary=False)
    >>> module = SVARModule(options={"lambda_0": 0.002})
    >>> Trainer(max_steps=5, **quiet).fit(module, datamodule=data)  # a real fit takes thousands of steps
    >>> module.graph().names
    ('gauge_1', 'gauge_2', 'gauge_3')
    """

    method, batches, default_steps, options_class = "paper", "windows", 6000, PaperOptions
    learning_rate_key = "learning_rate"
    options: PaperOptions
    model: LinearSVAR
    loss: nn.Module

    def __init__(
        self,
        n_vars: int | None = None,
        max_lag: int | None = None,
        options: PaperOptions | Mapping[str, Any] | None = None,
        seed: int | None = None,
    ):
        super().__init__()
        self.save_hyperparameters()
        self.take_arguments(options, seed)
        self._penalty = _penalty(self.options)
        self._sizes = n_vars, max_lag
        if n_vars is not None and max_lag is not None:
            self._build(n_vars, max_lag)

    def _build(self, n_vars: int, max_lag: int) -> None:
        if any(own not in (None, found) for own, found in zip(self._sizes, (n_vars, max_lag), strict=True)):
            raise InputError(
                f"The module has n_vars and max_lag {self._sizes}, and the data {n_vars, max_lag}: "
                "make a new SVARModule() with neither."
            )
        if hasattr(self, "model"):
            return
        options, self._sizes = self.options, (n_vars, max_lag)
        order = SoftOrder(
            n_vars, self.seed, options.temperature_start, options.gumbel_noise, options.sinkhorn_iterations
        )
        order.rule = options.hard_order
        self.model = LinearSVAR(order, max_lag)
        if options.start == "random":
            self.model.randomize()
        if not hasattr(self, "loss"):
            self.loss = _loss(options, n_vars)

    @property
    def standardize(self) -> bool:
        """Whether the DataModule is to scale each column to variance 1."""
        return self.options.standardize

    def adapt(self, data: ProblemDataModule) -> None:
        problem = self.problem_of(data)
        self._build(problem.series.n_vars, len(problem.lags) - 1)
        self.model.constrain(problem.constraints)

    @property
    def window_shape(self) -> tuple[int, int]:
        d, columns = self.model.lagged.shape
        return 1 + columns // d, d

    def layout(self) -> dict[str, Any]:
        lags, d = self.window_shape
        return {"n_vars": d, "max_lag": lags - 1}

    def rebuild(self, layout: Mapping[str, Any]) -> None:
        self._build(layout["n_vars"], layout["max_lag"])

    def migrate(self, checkpoint: dict[str, Any]) -> None:
        d, columns = checkpoint["state_dict"]["model.lagged"].shape
        self._build(d, columns // d)

    @property
    def order(self) -> SoftOrder:
        return self.model.order

    def forward(self, windows: Tensor) -> Tensor:
        """Predict the present of windows, shape (n, max_lag + 1, d), under the hard order."""
        model = self.model
        allowed = torch.tensor(precedence(self.order.current()), device=model.instant.device)
        weights = torch.cat([model.instant * allowed, model.lagged], dim=1)
        return windows.flatten(1) @ weights.T.to(windows)

    def penalty(self, instant: Tensor, lagged: Tensor) -> Tensor:
        """Return the penalty on the weights.

        Parameters
        ----------
        instant : Tensor of shape (d, d)
            B0, indexed (effect, cause).
        lagged : Tensor of shape (d, max_lag * d)
            [B1 … Bk] side by side.

        Returns
        -------
        Tensor of shape ()
        """
        # PyTorch files an nn.Module that is assigned to this name among the children, where the method would hide it.
        return (self._modules.get("penalty") or self._penalty)(instant, lagged)

    def training_step(self, batch: Any, batch_idx: int = 0) -> Tensor:
        model = self.model
        with full_precision(self.device):
            masked, filter_ = model()
            error = self.loss(filter_, _as_batch(batch, filter_))
            penalty = self.penalty(masked if self.options.l1_on == "masked" else model.instant, model.lagged)
            loss = error + penalty
        self.record(loss=loss, error=error, penalty=penalty)
        return loss

    def on_train_batch_end(self, *_: Any) -> None:
        self.model.project()

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), self.learning_rate, fused=self.fuses_optimizer)

    def default_callbacks(self) -> list[Callback]:
        """Return the annealing, stopping and extraction that the options describe."""
        options = self.options
        stopping = [StopAtBest(options.patience)] if options.patience else []
        annealing = AnnealTemperature(options.temperature_start, options.temperature_end, self.default_steps)
        return [annealing, *stopping, ExtractOrder()]

    def strengths(self) -> np.ndarray:
        """Return what the threshold is held against, indexed (lag, effect, cause)."""
        weights = self.model.weights()
        return np.abs(weights) if self.options.summary == "absolute" else np.maximum(weights, 0.0)

    def summary_graph(self) -> tuple[np.ndarray, np.ndarray]:
        scores = self.strengths().max(axis=0)
        np.fill_diagonal(scores, 0.0)
        return scores, scores > self.options.threshold

    def edge_weights(self, problem: Problem) -> np.ndarray:
        return np.where(self._selected(problem, self.options.threshold), self.model.weights(), 0.0)

    def _selected(self, problem: Problem, threshold: float) -> np.ndarray:
        self.order.required = problem.constraints.required_same_step
        strengths = self.strengths()
        return _with_required(strengths > threshold, strengths, self.order.current(), problem.constraints)

    def estimate(self, data: ProblemDataModule) -> Estimate:
        return self.thresholded(self.problem_of(data), self.options.threshold)

    def thresholded(self, problem: Problem, threshold: float) -> Estimate:
        """Keep the weights above the threshold."""
        selected = self._selected(problem, threshold)
        weights = np.where(selected, self.model.weights(), 0.0)
        if self.options.standardize:
            weights *= problem.moments.scale[:, None] / problem.moments.scale
        return Estimate(selected, self.strengths().max(axis=0), weights, self.order.current())


def _with_required(selected: np.ndarray, strengths: np.ndarray, order: np.ndarray, known: Constraints) -> np.ndarray:
    """Add the required edges, and for a required pair with no edge its strongest possible lag."""
    possible = known.allowed.copy()
    possible[0] &= precedence(order)
    selected = selected | known.required
    effects, causes = np.nonzero(known.required_pairs & ~selected.any(axis=0))
    selected[np.where(possible, strengths, -1.0).argmax(axis=0)[effects, causes], effects, causes] = True
    return selected


def _as_batch(batch: Any, like: Tensor) -> Tensor | MomentFactor:
    if isinstance(batch, list | tuple):
        (batch,) = batch
    if isinstance(batch, MomentBatch):
        gram = batch.gram
        batch = batch.derived(like.dtype, lambda: MomentFactor.of(gram, like.dtype))
    elif isinstance(batch, Mapping):
        batch = MomentFactor.of(batch["gram"], like.dtype)
    return batch.to(like)
