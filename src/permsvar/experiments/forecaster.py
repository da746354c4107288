"""A graph as an MLflow model. Logged models name this module as their loader, so it must keep its path."""

import logging
from collections.abc import Mapping
from typing import Any

import pandas as pd

from permsvar.result import CausalGraph

log = logging.getLogger(__name__)

DEFAULT_STEPS = 10


class Forecaster:
    """What `mlflow.pyfunc.load_model` wraps, and its `get_raw_model()` unwraps to the `CausalGraph`."""

    def __init__(self, graph: CausalGraph) -> None:
        self.graph = graph

    def get_raw_model(self) -> CausalGraph:
        return self.graph

    def predict(self, history: pd.DataFrame, params: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Return the table of `CausalGraph.forecast`."""
        steps = (params or {}).get("steps", DEFAULT_STEPS)
        table = self.graph.forecast(steps, history)
        # MLflow drops a column of dates that the signature does not name. The fitted series' end is known without.
        if self._lacks_dates(history) and not table.equals(self.graph.forecast(steps)):
            log.warning(
                "The history has no dates, so its row numbers place it in the model's cycles and trend. "
                "Give the dates as the index, or in the signature's last column."
            )
        return table

    def _lacks_dates(self, history: pd.DataFrame) -> bool:
        terms = self.graph._model.background
        if terms is None or terms.clock.origin is None:
            return False
        has_column = len(history.columns) > len(self.graph.names)
        return not has_column and history.index.dtype.kind not in "MO"


def _load_pyfunc(path: str) -> Forecaster:
    return Forecaster(CausalGraph.load(path))
