"""The result of every method."""

import os
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from permsvar.core.words import counted
from permsvar.graph import effects, exports, forecast, storage
from permsvar.graph.frames import edge_frame, summary_frame
from permsvar.graph.model import Diagnostic, Model

if TYPE_CHECKING:
    import networkx


class CausalGraph:
    """What drives what, within a step and across steps, with the fitted model behind it.

    Get one from `PermSVAR().fit(frame).graph_` or from `CausalGraph.load(path)`.
    """

    def __init__(self, model: Model) -> None:
        self._model = model

    @property
    def names(self) -> tuple[str, ...]:
        """The variables, in the order of the data's columns."""
        return self._model.variables.names

    @property
    def kinds(self) -> dict[str, str]:
        """Each variable's kind, such as "measurement" or "category". It is empty for a file of format 1 or 2."""
        return dict(zip(self.names, self._model.variables.kinds, strict=False))

    @property
    def order(self) -> list[str]:
        """The variables, each before those that it drives within a step."""
        return [self.names[index] for index in self._model.view.order]

    @property
    def max_lag(self) -> int:
        return self._model.max_lag

    @property
    def method(self) -> str:
        return self._model.method

    @property
    def notes(self) -> tuple[str, ...]:
        """One sentence for each thing that was dropped, filled or changed, or that limits the result."""
        return self._model.notes

    @cached_property
    def edges(self) -> pd.DataFrame:
        """The selected edges, strongest first, and then those from a variable's own past.

        Columns: cause, effect, lag, weight, strength, std_error, ci_low, ci_high, stability, undecided, scale,
        probability, probability_either_way, cause_level, effect_level. A category has a row for each level that
        matters, and that row's weight is against the levels with no row.
        """
        return edge_frame(self._model)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Ordered pairs over all lags. A missing pair scores 0.

        Columns: cause, effect, score, selected, probability, probability_either_way.
        """
        return summary_frame(self._model)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """The checks of the model's assumptions: check, passed, message."""
        return pd.DataFrame(self._model.diagnostics, columns=Diagnostic._fields)

    def impulse_response(self, cause: object = None, effect: object = None, *, horizon: int = 20) -> pd.DataFrame:
        """Return how far each effect moves, 0 to `horizon` steps after one push of one unit to the cause.

        None means every variable. Columns: cause, effect, step, response, std_error, ci_low, ci_high, in the
        data's units. For a model of logarithms or ranks it is the rate for a small push at the medians.
        A graph with categories adds cause_level and effect_level. The push is then from the commonest level to
        cause_level, and the response that of the chance of effect_level.
        """
        return effects.impulse_response(self._model, cause, effect, horizon)

    def total_effects(
        self, cause: object = None, effect: object = None, *, horizon: int | None = None, hold: bool = False
    ) -> pd.DataFrame:
        """Return the effect over all paths: the impulse response summed up to `horizon`, by default for ever.

        With `hold`, it is how far the effect has moved by then if the cause is kept one unit higher.
        Columns: cause, effect, total_effect, std_error, ci_low, ci_high, in the data's units, and the levels as in
        `impulse_response`.
        """
        return effects.total_effects(self._model, cause, effect, horizon, hold)

    def forecast(self, steps: int = 10, history: Any = None) -> pd.DataFrame:
        """Continue `history` (a DataFrame, or an array of shape (rows, variables)), by default the fitted series.

        Columns: step (from 1), variable, value, ci_low, ci_high, in the data's units. A graph with categories adds
        level and level_probability, for each one's likeliest level.
        """
        return forecast.forecast(self._model, steps, history)

    def what_if(self, hold: Mapping[Any, Any], steps: int = 10, history: Any = None) -> pd.DataFrame:
        """Forecast with variables held at one value each, or one a step, whatever their own causes do.

        A category is held at its levels, written as in the data.
        Columns: those of `forecast`, then baseline (the free forecast) and change (value minus baseline).
        """
        return forecast.what_if(self._model, hold, steps, history)

    def to_networkx(self) -> "networkx.MultiDiGraph":
        """Return a graph with one edge for each row of `edges`, keyed by its lag, or by a tuple of lag and levels."""
        return exports.to_networkx(self._model)

    def to_graphml(self, path: str | os.PathLike[str]) -> None:
        """Write the edges and their attributes as GraphML."""
        exports.write_graphml(self._model, path)

    def to_dot(self) -> str:
        """Return Graphviz source with one arrow for each selected pair."""
        return exports.to_dot(self._model)

    def to_tigramite(self) -> dict[str, np.ndarray]:
        """Return `graph` and `val_matrix` (the weights), indexed (cause, effect, lag) like PCMCI+'s results."""
        return exports.to_tigramite(self._model)

    def to_lingam(self) -> np.ndarray:
        """Return the weights indexed (lag, effect, cause), like VARLiNGAM's `adjacency_matrices_`."""
        return exports.to_lingam(self._model)

    def to_html(self) -> str:
        """Return the report, a page that needs no other file."""
        from permsvar.report.page import render_report

        return render_report(self._model)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the graph to exactly this path, as a versioned NumPy archive with no pickle."""
        storage.save_model(self._model, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "CausalGraph":
        """Read a graph that `save` wrote."""
        return cls(storage.load_model(path))

    def __getstate__(self) -> dict[str, np.ndarray]:
        # The file's own format, so that a pickle outlives changes to the classes behind this one.
        return storage.to_arrays(self._model)

    def __setstate__(self, state: dict[str, np.ndarray]) -> None:
        self._model = storage.from_arrays(state, "This pickle")

    def __repr__(self) -> str:
        edges = self._model.view.edges
        count = counted(int((edges.cause != edges.effect).sum()), "edge")
        return f"<CausalGraph: {count} among {len(self.names)} variables, lags 0-{self.max_lag}, method {self.method}>"

    def _repr_html_(self) -> str:
        from permsvar.report.page import notebook_frame

        return notebook_frame(self._model)
