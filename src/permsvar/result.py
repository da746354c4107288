"""The result of every method."""

import os
from collections.abc import Mapping
from datetime import timedelta
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from permsvar.answers import counterfactual, effects, forecast, innovations, paths, steps, variance
from permsvar.core.words import counted
from permsvar.graph import exports, storage
from permsvar.graph.frames import edge_frame, summary_frame
from permsvar.graph.model import Diagnostic, Model

if TYPE_CHECKING:
    import networkx
    from matplotlib.figure import Figure

#: A number of steps, or a duration such as "3h".
Steps = int | str | timedelta


class CausalGraph:
    """What drives what, within a step and across steps, with the fitted model behind it.

    The model is the structural vector autoregression

        x[t] = c + B₀ x[t] + B₁ x[t−1] + … + Bₚ x[t−p] + e[t],

    where x is the data less its cycles, trends and levels, and the innovations e are independent of each other. The
    non-zero weights are the edges. Get a graph from `PermSVAR().fit(frame).graph_` or from `CausalGraph.load(path)`.

    Its methods answer in tidy DataFrames and in the data's units, and `plot` draws any answer. Their 95% intervals
    allow for the error of the weights, for edges that were missed or wrongly selected, and for doubtful directions.

    Parameters
    ----------
    model : Model
        The fitted arrays. A fit or `load` gives this argument, and users never do.

    Attributes
    ----------
    names : tuple of str
        The variables.
    edges, summary, diagnostics : pandas.DataFrame
        The selected edges, every ordered pair, and the checks of the model's assumptions.
    notes : tuple of str
        What was dropped, filled or changed on the way.

    References
    ----------
    Lütkepohl (2005), New Introduction to Multiple Time Series Analysis, for the responses and decompositions.

    Examples
    --------
    >>> from permsvar import PermSVAR
    >>> from permsvar.examples import river_frame
    >>> graph = PermSVAR().fit(river_frame()).graph_
    >>> graph.paths("rain", "level")[["path", "delay", "share"]].round(1)
                      path  delay  share
    0  rain → flow → level    3.0    0.7
    1         rain → level    1.0    0.3
    """

    def __init__(self, model: Model) -> None:
        self._model = model

    @property
    def names(self) -> tuple[str, ...]:
        """The variables, in the order of the data's columns.

        Returns
        -------
        tuple of str

        Examples
        --------
        >>> from permsvar.examples import river_graph
        >>> river_graph().names
        ('rain', 'flow', 'level')
        """
        return self._model.variables.names

    @property
    def kinds(self) -> dict[str, str]:
        """Each variable's kind, such as "measurement" or "category".

        Returns
        -------
        dict of str to str
            It is empty for a file of format 1 or 2.

        Examples
        --------
        >>> from permsvar.examples import river_graph
        >>> river_graph().kinds["flow"]
        'measurement'
        """
        return dict(zip(self.names, self._model.variables.kinds, strict=False))

    @property
    def order(self) -> list[str]:
        """The variables, each before those that it drives within a step.

        Returns
        -------
        list of str

        Examples
        --------
        >>> from permsvar.examples import river_graph
        >>> river_graph().order
        ['rain', 'flow', 'level']
        """
        return [self.names[index] for index in self._model.view.order]

    @property
    def max_lag(self) -> int:
        """The longest delay that the fit considered, in steps.

        Returns
        -------
        int

        Examples
        --------
        >>> from permsvar.examples import river_graph
        >>> river_graph().max_lag
        2
        """
        return self._model.max_lag

    @property
    def method(self) -> str:
        """The name of the method that fitted the graph.

        Returns
        -------
        str

        Examples
        --------
        >>> from permsvar.examples import river_graph
        >>> river_graph().method
        'refined'
        """
        return self._model.method

    @property
    def notes(self) -> tuple[str, ...]:
        """One sentence for each thing that was dropped, filled or changed, or that limits the result.

        Returns
        -------
        tuple of str

        Examples
        --------
        >>> from permsvar.examples import river_graph
        >>> "Chose max_lag 2 from the data." in river_graph().notes
        True
        """
        return self._model.notes

    @cached_property
    def edges(self) -> pd.DataFrame:
        """The selected edges, strongest first, and then those from a variable's own past.

        Returns
        -------
        pandas.DataFrame
            cause, effect, lag, weight, strength, std_error, ci_low, ci_high, stability, undecided, scale, probability,
            probability_either_way, cause_level, effect_level. A category has a row for each level that matters, and
            that row's weight is against the levels with no row.

        Examples
        --------
        >>> from permsvar.examples import river_graph
        >>> edges = river_graph().edges.set_index(["cause", "effect", "lag"])
        >>> print(edges.loc[("flow", "level", 2), "weight"].round(1))
        0.5
        """
        return edge_frame(self._model)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Ordered pairs over all lags. A missing pair scores 0.

        Returns
        -------
        pandas.DataFrame
            cause, effect, score, selected, probability, probability_either_way.

        Examples
        --------
        >>> from permsvar.examples import river_graph
        >>> river_graph().summary["selected"].tolist()
        [True, True, True, False, False, False]
        """
        return summary_frame(self._model)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """The checks of the model's assumptions.

        Returns
        -------
        pandas.DataFrame
            check, passed, message.

        Examples
        --------
        >>> from permsvar.examples import river_graph
        >>> print(river_graph().diagnostics.set_index("check").loc["stability", "passed"])
        True
        """
        return pd.DataFrame(self._model.diagnostics, columns=Diagnostic._fields)

    def impulse_response(
        self,
        cause: object = None,
        effect: object = None,
        *,
        horizon: Steps = 20,
        shock: Literal["unit", "sd"] = "unit",
        hold: bool = False,
    ) -> pd.DataFrame:
        """Return how far each effect moves, over all paths, in the steps after a push to the cause.

        For a model of logarithms or ranks it is the rate for a small push at the medians. A category is pushed from its
        commonest level to each other one, and responds with the chance of each.

        Parameters
        ----------
        cause, effect : str, optional
            A variable's name. By default every variable.
        horizon : int, str or timedelta, default 20
            The last step, or a duration such as "6h".
        shock : {"unit", "sd"}, default "unit"
            The size of the push: one unit, or one standard deviation of the cause's innovation.
        hold : bool, default False
            Keep the cause that much higher, whatever its own causes do. This gives the step response.

        Returns
        -------
        pandas.DataFrame
            cause, effect, step, response, std_error, ci_low, ci_high. A graph with categories adds cause_level and
            effect_level, and one with clock time adds duration.

        Examples
        --------
        >>> from permsvar.examples import river_graph
        >>> river_graph().impulse_response("rain", "flow", horizon=2)["response"].round(1).tolist()
        [0.0, 0.8, 0.9]
        """
        return effects.impulse_response(self._model, cause, effect, horizon, shock, hold)

    def total_effects(
        self, cause: object = None, effect: object = None, *, horizon: Steps | None = None, hold: bool = False
    ) -> pd.DataFrame:
        """Return the effect over all paths: the impulse response, summed over the steps.

        Parameters
        ----------
        cause, effect : str, optional
            A variable's name. By default every variable.
        horizon : int, str or timedelta, optional
            The last step of the sum. By default it runs for ever, which needs responses that die out.
        hold : bool, default False
            Give how far the effect has moved by then if the cause is kept one unit higher.

        Returns
        -------
        pandas.DataFrame
            cause, effect, total_effect, std_error, ci_low, ci_high, and the levels as in `impulse_response`.

        Examples
        --------
        >>> from permsvar.examples import river_graph
        >>> row = river_graph().total_effects("level", "rain").iloc[0]  # no path was found, but a weak one may be there
        >>> print(row["total_effect"], row["ci_low"] < 0 < row["ci_high"])
        0.0 True
        """
        return effects.total_effects(self._model, cause, effect, horizon, hold)

    def step_response(self, cause: object = None, effect: object = None) -> pd.DataFrame:
        """Describe the response to a lasting step of one unit by its gain, dead time and time constant.

        The gain is where the effect settles. The dead time is the first step in which it moves, and the time constant
        is how long it then takes to reach 63% of the gain. `impulse_response(hold=True)` gives the whole curve.

        Parameters
        ----------
        cause, effect : str, optional
            A variable's name. By default every variable.

        Returns
        -------
        pandas.DataFrame
            cause, effect, gain, its std_error, ci_low and ci_high, dead_time and time_constant in steps, and the levels
            as in `impulse_response`. With clock time, also dead_time_duration and time_constant_duration.

        Examples
        --------
        >>> from permsvar.examples import river_graph
        >>> river_graph().step_response("rain", "flow")[["gain", "dead_time", "time_constant"]].round()
           gain  dead_time  time_constant
        0   2.0        1.0            2.0
        """
        return steps.step_response(self._model, cause, effect)

    def paths(self, cause: object, effect: object, *, hold: bool = False, most: int = 20) -> pd.DataFrame:
        """Split a long-run total effect by the paths that carry it, the largest first.

        The share that a variable mediates is the sum of the shares of the paths through it.

        Parameters
        ----------
        cause, effect : str
            The two variables' names.
        hold : bool, default False
            Which total effect is split, as in `total_effects`.
        most : int, default 20
            The paths to list. Any further ones are summed in a row called "other paths".

        Returns
        -------
        pandas.DataFrame
            path, delay (the steps until the first of it arrives), effect, share, the effect's ci_low and ci_high, and
            with clock time the delay's duration. It is empty if the graph has no such path.

        Examples
        --------
        >>> from permsvar.examples import river_graph
        >>> river_graph().paths("rain", "level")["path"].tolist()
        ['rain → flow → level', 'rain → level']
        """
        return paths.paths(self._model, cause, effect, hold, most)

    def variance_decomposition(self, horizon: Steps = 20, effect: object = None) -> pd.DataFrame:
        """Return the share of each variable's forecast error variance that each variable's innovations cause.

        Parameters
        ----------
        horizon : int, str or timedelta, default 20
            The last step, or a duration such as "6h".
        effect : str, optional
            The variable whose variance is split. By default every one.

        Returns
        -------
        pandas.DataFrame
            cause, effect, step (0 to `horizon`), share, and with clock time duration. The shares of an effect and step
            sum to 1. Latent factors are the cause "unmeasured drivers".

        Examples
        --------
        >>> from permsvar.examples import river_graph
        >>> shares = river_graph().variance_decomposition(20, "flow").query("step == 20")
        >>> shares.set_index("cause")["share"].round(1).to_dict()
        {'rain': 0.6, 'flow': 0.4, 'level': 0.0}
        """
        return variance.variance_decomposition(self._model, horizon, effect)

    def forecast(self, steps: Steps = 10, history: Any = None) -> pd.DataFrame:
        """Continue a series. A trend is damped, and a warning says if the values leave the range of the data.

        Parameters
        ----------
        steps : int, str or timedelta, default 10
            How far ahead, in steps or as a duration such as "1D".
        history : pandas.DataFrame, array or path, optional
            The rows to continue, read as the fitted data was. By default the fitted series.

        Returns
        -------
        pandas.DataFrame
            step (from 1), variable, value, ci_low, ci_high. A graph with categories adds level and level_probability,
            for each one's likeliest level.

        Examples
        --------
        >>> from permsvar.examples import river_graph
        >>> river_graph().forecast("2D").query("step == 48")["value"].round().tolist()
        [5.0, 20.0, 100.0]
        """
        return forecast.forecast(self._model, steps, history)

    def what_if(self, hold: Mapping[Any, Any], steps: Steps = 10, history: Any = None) -> pd.DataFrame:
        """Forecast with some variables held at given values, whatever their own causes do.

        Parameters
        ----------
        hold : mapping of str to value or sequence
            One value for each variable, or one a step. A category is held at its levels, written as in the data.
        steps : int, str or timedelta, default 10
            How far ahead, in steps or as a duration such as "1D".
        history : pandas.DataFrame, array or path, optional
            The rows to continue, read as the fitted data was. By default the fitted series.

        Returns
        -------
        pandas.DataFrame
            The columns of `forecast`, baseline (the free forecast), change (value less baseline), and the change's
            change_low and change_high.

        Examples
        --------
        >>> from permsvar.examples import river_graph
        >>> river_graph().what_if({"rain": 7}, 24).query("step == 24")["value"].round().tolist()
        [7.0, 24.0, 106.0]
        """
        return forecast.what_if(self._model, hold, steps, history)

    def residuals(self, frame: Any) -> pd.DataFrame:
        """Return a table's innovations: what its causes and its own past leave unexplained of each value.

        Parameters
        ----------
        frame : pandas.DataFrame, array, path, or a list of them
            Any table with the graph's variables. It is read as the fitted data was.

        Returns
        -------
        pandas.DataFrame
            The frame with its variables replaced, on the model's scale. NaN marks an equation that lacks a value, as in
            each recording's first rows. A category has 1 less the chance of the level that came.

        Examples
        --------
        >>> from permsvar.examples import river_frame, river_graph
        >>> river_graph().residuals(river_frame()).std().round(1).tolist()
        [1.0, 1.0, 1.0]
        """
        return innovations.residuals(self._model, frame)

    def historical_decomposition(self, frame: Any, variable: object) -> pd.DataFrame:
        """Split a variable's course by the innovations that made it.

        Parameters
        ----------
        frame : pandas.DataFrame, array, path, or a list of them
            Any table with the graph's variables. It is read as the fitted data was.
        variable : str
            The variable to split.

        Returns
        -------
        pandas.DataFrame
            The frame's rows, with a column for each variable's innovations, and baseline: the mean, the cycles and
            trend, and what came before the frame. Each row sums to the variable.

        Examples
        --------
        >>> from permsvar.examples import river_frame, river_graph
        >>> parts = river_graph().historical_decomposition(river_frame(), "flow")
        >>> list(parts), np.allclose(parts.sum(axis=1), river_frame()["flow"])
        (['rain', 'flow', 'level', 'baseline'], True)
        """
        return innovations.historical_decomposition(self._model, frame, variable)

    def counterfactual(self, frame: Any, hold: Mapping[Any, Any], *, quantile: float | None = None) -> pd.DataFrame:
        """Return what a table would have been with some variables held, and all other innovations as they were.

        Parameters
        ----------
        frame : pandas.DataFrame, array, path, or a list of them
            Any table with the graph's variables. It is read as the fitted data was.
        hold : mapping of str to value, sequence or Series
            One value for each variable, or one a row. Where it is missing, the variable follows its own causes.
        quantile : float, optional
            Give this quantile over the systems that the data allows, such as 0.025 or 0.975 for an interval's ends.

        Returns
        -------
        pandas.DataFrame
            The frame with its variables replaced.

        Examples
        --------
        >>> from permsvar.examples import river_frame, river_graph
        >>> frame = river_frame()
        >>> drier = river_graph().counterfactual(frame, {"rain": frame["rain"] - 0.5})
        >>> (drier - frame).mean().round(1).tolist()
        [-0.5, -1.0, -1.5]
        """
        return counterfactual.counterfactual(self._model, frame, hold, quantile)

    def plot(self, answer: pd.DataFrame | None = None, actual: pd.DataFrame | None = None) -> "Figure":
        """Draw an answer, or without one the graph itself.

        Parameters
        ----------
        answer : pandas.DataFrame, optional
            What one of the methods from `impulse_response` to `counterfactual` returned, or some of its rows.
        actual : pandas.DataFrame, optional
            The real data, to draw behind a counterfactual.

        Returns
        -------
        matplotlib.figure.Figure
            Save it with its `savefig`. No window is opened.

        Examples
        --------
        >>> from permsvar.examples import river_graph
        >>> graph = river_graph()
        >>> [axes.get_title() for axes in graph.plot(graph.forecast()).axes]
        ['rain', 'flow', 'level']
        """
        from permsvar.answers.plots import plot
        from permsvar.report.figure import draw

        return draw(self._model, None) if answer is None else plot(self._model, answer, actual)

    def to_networkx(self) -> "networkx.MultiDiGraph":
        """Return the graph for NetworkX.

        Returns
        -------
        networkx.MultiDiGraph
            One edge for each row of `edges`, keyed by its lag, or by a tuple of lag and levels.

        Examples
        --------
        >>> from permsvar.examples import river_graph
        >>> river_graph().to_networkx().has_edge("flow", "level", key=2)
        True
        """
        return exports.to_networkx(self._model)

    def to_graphml(self, path: str | os.PathLike[str]) -> None:
        """Write the edges and their attributes as GraphML.

        Parameters
        ----------
        path : str or path-like
            The file to write.

        Examples
        --------
        >>> from permsvar.examples import river_graph
        >>> river_graph().to_graphml("river.graphml")
        """
        exports.write_graphml(self._model, path)

    def to_dot(self) -> str:
        """Return the graph for Graphviz.

        Returns
        -------
        str
            DOT source with one arrow for each selected pair.

        Examples
        --------
        >>> from permsvar.examples import river_graph
        >>> river_graph().to_dot().count("->")
        3
        """
        return exports.to_dot(self._model)

    def to_tigramite(self) -> dict[str, np.ndarray]:
        """Return the graph in the form of PCMCI+'s results.

        Returns
        -------
        dict of str to numpy.ndarray
            `graph` and `val_matrix` (the weights), indexed (cause, effect, lag).

        Examples
        --------
        >>> from permsvar.examples import river_graph
        >>> print(river_graph().to_tigramite()["graph"][1, 2, 2])
        -->
        """
        return exports.to_tigramite(self._model)

    def to_lingam(self) -> np.ndarray:
        """Return the weights in the form of VARLiNGAM's `adjacency_matrices_`.

        Returns
        -------
        numpy.ndarray
            Indexed (lag, effect, cause).

        Examples
        --------
        >>> from permsvar.examples import river_graph
        >>> river_graph().to_lingam()[2, 2].round(1).tolist()
        [0.0, 0.5, 0.0]
        """
        return exports.to_lingam(self._model)

    def to_html(self) -> str:
        """Return the report.

        Returns
        -------
        str
            A page that needs no other file.

        Examples
        --------
        >>> from permsvar.examples import river_graph
        >>> "level" in river_graph().to_html()
        True
        """
        from permsvar.report.page import render_report

        return render_report(self._model)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the graph as a versioned NumPy archive with no pickle.

        Parameters
        ----------
        path : str or path-like
            The file to write. No suffix is added.

        Examples
        --------
        >>> from permsvar.examples import river_graph
        >>> river_graph().save("river.npz")
        """
        storage.save_model(self._model, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "CausalGraph":
        """Read a graph that `save` wrote, in this release or an earlier one.

        Parameters
        ----------
        path : str or path-like
            The file to read.

        Returns
        -------
        CausalGraph

        Examples
        --------
        >>> from permsvar.examples import river_graph
        >>> river_graph().save("river.npz")
        >>> CausalGraph.load("river.npz").names
        ('rain', 'flow', 'level')
        """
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
