"""What makes a LightningModule usable with any Trainer: sizes from the data, its own callbacks, and `graph()`."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import torch
from lightning.pytorch import Callback
from torch import Tensor

from permsvar.callbacks.schedule import is_ending
from permsvar.core.errors import InputError
from permsvar.core.options import Options, validate
from permsvar.datamodules.feeding import ProblemDataModule
from permsvar.datamodules.modules import CLASSES
from permsvar.graph import storage
from permsvar.graph.estimate import Estimate
from permsvar.inference.build import build_graph
from permsvar.models.base import CausalModule
from permsvar.problem import Problem
from permsvar.result import CausalGraph

#: The entry that a checkpoint gains, and its format.
ENTRY, FORMAT = "permsvar_graph", 2


class GraphModule(CausalModule):
    """A LightningModule that ends in a `CausalGraph`."""

    #: The `model.method` that it implements, and its steps where no Trainer limits them.
    method: ClassVar[str]
    default_steps: ClassVar[int]
    options_class: ClassVar[type[Options]]
    model: Any

    def __init__(self) -> None:
        super().__init__()
        self._data: ProblemDataModule | None = None
        self._graph: CausalGraph | None = None
        #: From a checkpoint: how to load its data again, and what to expect.
        self._source: dict[str, Any] = {}

    def take_options(self, options: Options | Mapping[str, Any] | None) -> Any:
        """Return the options of this module. Its saved arguments become plain values, which load with weights_only."""
        given = (
            options
            if isinstance(options, Mapping)
            else {n: v for n, v in options or () if n in self.options_class.model_fields}
        )
        taken = validate(self.options_class, given)
        plain = {name: value.item() if isinstance(value, np.generic) else value for name, value in self.hparams.items()}
        self.save_hyperparameters(plain | {"options": taken.model_dump()})
        return taken

    def problem_of(self, data: ProblemDataModule) -> Problem:
        """Return the problem that the module fits."""
        return data.preprocessed(None)

    def adapt(self, data: ProblemDataModule) -> None:
        """Take sizes and constraints from the data."""
        raise NotImplementedError

    def rebuild(self, checkpoint: dict[str, Any]) -> None:
        """Take sizes from a checkpoint that is about to be loaded."""
        raise NotImplementedError

    def estimate(self, data: ProblemDataModule) -> Estimate:
        """Return what the module, as it stands, says of the data."""
        raise NotImplementedError

    def default_callbacks(self) -> list[Callback]:
        """Return the annealing, stopping and extraction that the module needs."""
        raise NotImplementedError

    def configure_callbacks(self) -> list[Callback]:
        return self.callbacks_beside(self.trainer.callbacks)  # type: ignore[attr-defined]

    def callbacks_beside(self, given: Sequence[Callback]) -> list[Callback]:
        """Return those of `default_callbacks` that none of `given` stands in for."""
        return [own for own in self.default_callbacks() if not any(isinstance(other, type(own)) for other in given)]

    def setup(self, stage: str) -> None:
        data = getattr(self.trainer, "datamodule", None)
        if isinstance(data, ProblemDataModule) and (stage == "fit" or not hasattr(self, "model")):
            self._data, self._graph = data, None
            self.adapt(data)
        if not hasattr(self, "model"):
            raise InputError(
                f"{type(self).__name__} takes its sizes from a DataModule of permsvar: "
                "call fit(module, datamodule=TableDataModule(path=...))."
            )

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        self._graph = None

    def graph(self, datamodule: ProblemDataModule | None = None) -> CausalGraph:
        """Return the graph, whose `order` is the trained one.

        A checkpoint from the end of training holds it. For an earlier one the data is read again, from where it was
        or from `datamodule`.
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
        return CLASSES[recipe.pop("name")](**recipe)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Drawing the graph takes a pass over the data, so only the last checkpoint holds it."""
        if self._data is not None:
            problem = self._data.problem
            self._source = {"recipe": self._data.recipe(), "content": problem.content}
        entry: dict[str, Any] = {"format": FORMAT, "source": self._source}
        if self._graph is not None or (self._data is not None and is_ending(self.trainer)):
            arrays = storage.to_arrays(self.graph()._model)
            entry["graph"] = {name: torch.tensor(array) for name, array in arrays.items()}
        checkpoint[ENTRY] = entry

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        entry = checkpoint.get(ENTRY, {})
        if entry.get("format", FORMAT) > FORMAT:
            raise InputError(f"The checkpoint has format {entry['format']}, newer than {FORMAT}: upgrade permsvar.")
        self.rebuild(checkpoint)
        self._source, self._graph = entry.get("source", {}), None
        if "graph" in entry:
            arrays = {name: tensor.cpu().numpy() for name, tensor in entry["graph"].items()}
            self._graph = CausalGraph(storage.from_arrays(arrays, "The checkpoint"))

    def forward(self, windows: Tensor) -> Tensor:
        """Predict the present of standardised windows, shape (n, max_lag + 1, d), under the hard order."""
        weights = torch.as_tensor(self.model.weights()).to(windows)
        return torch.einsum("nlc,lec->ne", windows, weights)
