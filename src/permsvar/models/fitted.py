"""What makes a LightningModule usable with any Trainer: sizes from the data, metrics, checkpoints and `graph()`."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any, ClassVar, Self

import numpy as np
import torch
from lightning.pytorch import Callback
from torch import Tensor

from permsvar.callbacks.schedule import is_ending
from permsvar.core.errors import InputError
from permsvar.core.options import Options, validate
from permsvar.datamodules.batches import MomentBatch
from permsvar.datamodules.feeding import ProblemDataModule, seed_or_global
from permsvar.datamodules.modules import CLASSES
from permsvar.graph import storage
from permsvar.graph.estimate import Estimate
from permsvar.inference.build import build_graph
from permsvar.models.base import CausalModule, full_precision
from permsvar.models.metrics import GaussianEquations, graph_metrics
from permsvar.problem import Problem
from permsvar.result import CausalGraph

#: The entry that a checkpoint gains, and its format.
ENTRY, FORMAT = "permsvar_graph", 2
#: Where PyTorch puts a module's `get_extra_state`. The first format has none.
EXTRA_STATE = "_extra_state"


class GraphModule(CausalModule):
    """A LightningModule that ends in a `CausalGraph`.

    Validation logs `val/loss` and testing `test/nll`: the negative log-likelihood of held-out windows under the graph
    that the module would return. If the DataModule has a truth, both also log F1, precision, recall, AUROC and SHD.
    """

    #: The `model.method` that it implements, and its steps where no Trainer limits them.
    method: ClassVar[str]
    default_steps: ClassVar[int]
    options_class: ClassVar[type[Options]]
    #: The option that Lightning's `lr_find` tunes.
    learning_rate_key: ClassVar[str]
    model: Any
    options: Any

    def __init__(self) -> None:
        super().__init__()
        self._data: ProblemDataModule | None = None
        self._graph: CausalGraph | None = None
        #: From a checkpoint: how to load its data again, and what to expect.
        self._source: dict[str, Any] = {}
        #: Those of the graph, while it is validated or tested.
        self._equations: GaussianEquations | None = None

    def take_arguments(self, options: Options | Mapping[str, Any] | None, seed: int | None) -> None:
        """Set `options` and `seed`. The saved arguments become plain values, which load with weights_only."""
        if not isinstance(options, Mapping):
            options = {name: value for name, value in options or () if name in self.options_class.model_fields}
        self.options = validate(self.options_class, options)
        self.seed = seed_or_global(seed)
        plain = {name: value.item() if isinstance(value, np.generic) else value for name, value in self.hparams.items()}
        self.save_hyperparameters(plain | {"options": self.options.model_dump(), "seed": self.seed})

    @property
    def learning_rate(self) -> float:
        return getattr(self.options, self.learning_rate_key)

    @learning_rate.setter
    def learning_rate(self, rate: float) -> None:
        self.options = validate(self.options_class, self.options.model_dump() | {self.learning_rate_key: rate})
        self.hparams["options"] = self.options.model_dump()

    # What a model provides

    def problem_of(self, data: ProblemDataModule) -> Problem:
        """Return the problem that the module fits."""
        return data.preprocessed(None)

    def adapt(self, data: ProblemDataModule) -> None:
        """Take sizes and constraints from the data."""
        raise NotImplementedError

    def layout(self) -> dict[str, Any]:
        """Return, as plain values and tensors, what `rebuild` needs to make a model that can load this one's state."""
        raise NotImplementedError

    def rebuild(self, layout: Mapping[str, Any]) -> None:
        raise NotImplementedError

    def migrate(self, checkpoint: dict[str, Any]) -> None:
        """Build the model of a checkpoint of the first format, and rewrite its state in place where that differs."""
        raise NotImplementedError

    @property
    def window_shape(self) -> tuple[int, int]:
        """The lags and the variables of the windows that the model takes."""
        raise NotImplementedError

    def edge_weights(self, problem: Problem) -> np.ndarray:
        """Return the (lag, effect, cause) weights that the graph would have, were this all of the data."""
        raise NotImplementedError

    def estimate(self, data: ProblemDataModule) -> Estimate:
        """Return what the module, as it stands, says of the data."""
        raise NotImplementedError

    def default_callbacks(self) -> list[Callback]:
        """Return the annealing, stopping and extraction that the module needs."""
        raise NotImplementedError

    # Setting up

    def configure_callbacks(self) -> list[Callback]:
        return self.callbacks_beside(self.trainer.callbacks)  # type: ignore[attr-defined]

    def callbacks_beside(self, given: Sequence[Callback]) -> list[Callback]:
        """Return those of `default_callbacks` that none of `given` stands in for."""
        return [own for own in self.default_callbacks() if not any(isinstance(other, type(own)) for other in given)]

    def _trainers_data(self) -> ProblemDataModule | None:
        data = getattr(self._trainer, "datamodule", None)
        return data if isinstance(data, ProblemDataModule) else None

    def setup(self, stage: str) -> None:
        data = self._trainers_data()
        if data is not None and (stage == "fit" or not hasattr(self, "model")):
            self._data = data
            self._graph = None
            self.adapt(data)
        elif data is not None:
            self._check_shape(self.problem_of(data))
        if not hasattr(self, "model"):
            raise InputError(
                f"{type(self).__name__} takes its sizes from a DataModule of permsvar: "
                "call fit(module, datamodule=TableDataModule(path=...))."
            )

    def configure_model(self) -> None:
        """Build the model for a callback that copies the module before `setup`, as WeightAveraging does."""
        if self._trainers_data() is not None and not hasattr(self, "model"):
            self.setup("fit")

    def _check_shape(self, problem: Problem) -> None:
        lags, variables = self.window_shape
        if (len(problem.lags), problem.series.n_vars) != (lags, variables):
            raise InputError(
                f"The module was fitted on {variables} variables at {lags} lags, and this data has "
                f"{problem.series.n_vars} at {len(problem.lags)}, counting lag 0 and unmeasured drivers: give the "
                "DataModule the same columns and max_lag, or fit the module on it."
            )

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        self._graph = None

    def on_train_end(self) -> None:
        self._graph = None  # a callback may have put other weights in place

    # Validating, testing and predicting

    def on_validation_epoch_start(self) -> None:
        data = self._trainers_data()
        self._equations = None if data is None else self._fit_equations(data, data.validation)

    def validation_step(self, batch: Any, batch_idx: int = 0) -> None:
        self._log_likelihood("val/loss", batch)

    def on_validation_epoch_end(self) -> None:
        if (truth := self._truth()) is not None and (graph := self.summary_graph()):
            pool = self._trainers_data().problem.variables.pool  # type: ignore[union-attr]
            scores, selected = graph
            self._log_metrics("val", graph_metrics(pool(scores), pool(selected), truth))

    def on_test_epoch_start(self) -> None:
        data = self._trainers_data()
        self._equations = None if data is None else self._fit_equations(data, data.test_share)

    def test_step(self, batch: Any, batch_idx: int = 0) -> None:
        self._log_likelihood("test/nll", batch)

    def on_test_epoch_end(self) -> None:
        if (truth := self._truth()) is not None:
            view = self.graph()._model.view
            self._log_metrics("test", graph_metrics(view.scores, view.selected, truth))

    def predict_step(self, batch: Tensor, batch_idx: int = 0) -> Tensor:
        with full_precision(self.device):
            return self(batch)

    def _fit_equations(self, data: ProblemDataModule, held_out: float) -> GaussianEquations:
        """Fit the graph's equations without the last share `held_out` of the time."""
        problem = data.split(held_out)[0]
        measured = problem.series.n_vars - problem.n_factors
        return GaussianEquations.fit(self.edge_weights(problem), data.moments_of(problem), measured)

    def _log_likelihood(self, name: str, batch: Any) -> None:
        moments = MomentBatch.of(batch)
        equations = self._equations
        if equations is None:  # with plain DataLoaders, the noise is that of the batch itself
            equations = GaussianEquations.fit(self.model.weights(), moments, self.window_shape[1])
        self.log(name, equations.nll(moments), batch_size=moments.count, sync_dist=True)

    def _truth(self) -> np.ndarray | None:
        data = self._trainers_data()
        return None if data is None else data.truth_matrix()

    def _log_metrics(self, stage: str, metrics: Mapping[str, float]) -> None:
        self.log_dict({f"{stage}/{name}": value for name, value in metrics.items()}, sync_dist=True)

    # The graph

    def graph(self, datamodule: ProblemDataModule | None = None) -> CausalGraph:
        """Return the graph, whose `order` is the trained one.

        Parameters
        ----------
        datamodule : SeriesDataModule, optional
            The training data. A checkpoint from the end of training holds the graph, and needs none. For an earlier
            checkpoint the data is read again, by default from where it was.

        Returns
        -------
        CausalGraph
        """
        if self._graph is None or datamodule is not None:
            data = datamodule or self._data or self._reload()
            problem = self.problem_of(data)
            if self._source and not self._data and problem.content != self._source["content"]:
                raise InputError("The data is not what this checkpoint was trained on: call graph(datamodule) with it.")
            self._graph = build_graph(problem, self.estimate(data), self.method)
        return self._graph

    def _reload(self) -> ProblemDataModule:
        if not (recipe := dict(self._source.get("recipe") or {})):
            raise InputError(
                "This module has no data: fit it with a DataModule of permsvar, or call graph(datamodule)."
            )
        return CLASSES[recipe["name"]](**recipe)

    # Checkpoints and copies

    def _describe_source(self) -> dict[str, Any]:
        if self._data is None:
            return self._source
        return {"recipe": self._data.recipe(), "content": self._data.problem.content}

    def get_extra_state(self) -> dict[str, Any]:
        """Let a state dict alone rebuild the module. It is all that a forked training hands back to its parent."""
        return {"layout": self.layout(), "source": self._describe_source()} if hasattr(self, "model") else {}

    def set_extra_state(self, state: Mapping[str, Any]) -> None:
        if state:
            self.rebuild(state["layout"])
            self._source = state["source"]

    def load_state_dict(self, state_dict: Mapping[str, Any], *arguments: Any, **keywords: Any) -> Any:
        return super().load_state_dict({EXTRA_STATE: {}, **state_dict}, *arguments, **keywords)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Drawing the graph takes a pass over the data, so only the last checkpoint holds it."""
        entry: dict[str, Any] = {"format": FORMAT, "source": self._describe_source()}
        if self._graph is not None or (self._data is not None and is_ending(self.trainer)):
            arrays = storage.to_arrays(self.graph()._model)
            entry["graph"] = {name: torch.tensor(array) for name, array in arrays.items()}
        checkpoint[ENTRY] = entry

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        entry = checkpoint.get(ENTRY, {})
        if entry.get("format", FORMAT) > FORMAT:
            raise InputError(f"The checkpoint has format {entry['format']}, newer than {FORMAT}: upgrade permsvar.")
        if EXTRA_STATE not in checkpoint["state_dict"]:
            self.migrate(checkpoint)
        self._source = entry.get("source", {})
        self._graph = None
        if "graph" in entry:
            arrays = {name: tensor.cpu().numpy() for name, tensor in entry["graph"].items()}
            self._graph = CausalGraph(storage.from_arrays(arrays, "The checkpoint"))

    def __getstate__(self) -> dict[str, Any]:
        """A pickle, like a checkpoint, says where the data is and does not hold it."""
        return super().__getstate__() | {"_data": None, "_source": self._describe_source()}

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """A copy shares the data."""
        copy = memo[id(self)] = type(self).__new__(type(self))
        copy.__setstate__(deepcopy(self.__getstate__(), memo))
        copy._data = self._data
        return copy
