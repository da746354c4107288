"""The scikit-learn face of the project."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any, Self, cast

import numpy as np
from scipy.sparse import issparse
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags, check_array, check_random_state

from permsvar.core.errors import InputError
from permsvar.core.options import validate
from permsvar.core.runtime import Observer, Runtime
from permsvar.core.trainer_options import TrainerOptions
from permsvar.core.words import first_line
from permsvar.fitting import fit_graph
from permsvar.methods.settings import FitSettings
from permsvar.problem.knowledge import Knowledge
from permsvar.reading import read_series
from permsvar.reading.options import ReadOptions
from permsvar.reading.selection import Selector, split_where
from permsvar.result import CausalGraph
from permsvar.series.series import Series


def _read(source: Any, options: ReadOptions, observer: Observer, selectors: Sequence[Selector]) -> Series:
    """Read the data. Where scikit-learn refuses an array too, the message adds the words that its tools expect."""
    try:
        return read_series(source, options, observer, selectors)
    except InputError as ours:
        if not issparse(source) and not (isinstance(source, np.ndarray) and source.ndim == 2):
            raise
        try:
            check_array(source, dtype=None, ensure_all_finite=False, ensure_min_samples=2, ensure_min_features=2)
        except (TypeError, ValueError) as theirs:
            raise InputError(f"{ours} ({first_line(theirs)}.)") from None
        raise


class _Unreadable:
    """An attribute that can be set but not seen. scikit-learn takes whatever has a `transform` for a transformer."""

    def __get__(self, instance: object, owner: type) -> Any:
        raise AttributeError("transform")

    def __set__(self, instance: object, value: Any) -> None:
        vars(instance)["transform"] = value


class PermSVAR(BaseEstimator):
    """Find what drives what in a multivariate time series, with a sparse structural VAR.

    Each variable is a weighted sum of other variables now, of all variables in the past, and of its own noise::

        x(t) = c + B0 x(t) + B1 x(t−1) + … + Bk x(t−k) + e(t)

    where B0 has no cycle. A fit prints nothing and writes no results: only the compiled code and a large file's parsed
    copy are cached.

    Parameters
    ----------
    max_lag : int or "auto", default="auto"
        The longest delay of an effect, in steps. A number is used as given, and "auto" chooses it from the data.
    method : str, default="refined"
        "refined", "smooth", "nonlinear", "paper", the name of a baseline, or your own as "package.module.function".
    random_state : int, RandomState or None, default=0
        The seed. None draws one from NumPy's global generator.
    sparsity : float, default=1.0
        Above 1 keeps fewer edges, and below 1 more. It applies to "refined", "smooth" and "nonlinear".
    transform : {"none", "log", "rank"} or dict, default="none"
        Model logarithms, or normal scores of ranks. A dict such as ``{"gdp": "log"}`` gives each variable its own.
    difference : bool or list of str, default=False
        Model the changes from one step to the next, of all variables or of those listed. Forecasts and effects undo
        this and `transform`. A note says if differencing loses a cointegrating relation.
    resample : int or str, default=1
        Average over this many rows, or over a duration such as "3h", before any transform.
    non_negative : bool, default=False
        Whether a variable can only raise another.
    forbid, require : list of tuple, optional
        Edges that do not exist, and edges that do. Each is (cause, effect) or (cause, effect, lag).
    tiers : list of list of str, optional
        Groups of variables, none of which drives an earlier group.
    exogenous : list of str, optional
        Variables that no other variable drives.
    signs : dict or list of tuple, optional
        ``{(cause, effect): "+" or "-"}``, or a list of (cause, effect, sign). A lag may follow the effect.
    edges : list of tuple, DataFrame or path, optional
        These links and no others, each (cause, effect) or (cause, effect, lag). The fit chooses the lags that are not
        given, and each variable's own past. A DataFrame has the columns cause, effect and optionally lag.
    order : list of str, optional
        Variables, none of which drives an earlier one within a step. With `dense` it lists them all, and by default is
        the order of the columns.
    dense : bool, default=False
        Select nothing, but fit every lagged weight and every same-step one that `order` allows: the classical
        recursive SVAR. It removes no outlier, cycle, trend or other nuisance term unless `options` names it.
    kinds : dict, optional
        ``{column: kind}``, where a column's values mislead. A kind is "measurement", "switch", "category", "store",
        "count", "event", "share" or "controller".
    options : dict, optional
        Any other ``model.*`` key of a config, such as ``{"resamples": 200}``.
    accelerator : str, default="cpu"
        Where a method that trains does so, as in Lightning.
    max_steps : int, optional
        The most steps that a method trains for. By default it is the method's own number.
    verbose : bool, default=False
        Whether to show progress.

    Attributes
    ----------
    graph_ : CausalGraph
        The links, and the fitted system behind them.
    max_lag_ : int
        The lag that was used.
    feature_names_in_ : ndarray of str
        The variables that were fitted, as text, so without time and dropped columns.
    n_features_in_ : int
        Their number.

    See Also
    --------
    check_graph : Ask the data about a graph of your own.
    compare : Find the links that differ between two periods or modes.
    backtest : Score the forecasts on rows that their fit has not seen.

    Notes
    -----
    `clone`, `get_params`, `set_params`, refitting and pickling work as in scikit-learn, and `check_estimator` passes.
    To store a result, use ``graph_.save``: its format is versioned, and a pickle's is not.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> rain, noise = np.random.default_rng(0).normal(size=(2, 500))
    >>> frame = pd.DataFrame({"rain": rain[1:], "river": 2 * rain[:-1] + noise[1:]})
    >>> PermSVAR().fit(frame).graph_.edges[["cause", "effect", "lag"]].values.tolist()
    [['rain', 'river', 1]]

    The classical SVAR has all four lagged weights, and one within the step:

    >>> len(PermSVAR(max_lag=1, dense=True, order=["rain", "river"]).fit(frame).graph_.edges)
    5
    """

    transform = _Unreadable()
    # For pickles from before these parameters.
    accelerator, max_steps = "cpu", cast(int | None, None)
    kinds: Mapping[Any, str] | None = None
    edges: Any = None
    order: Sequence[Any] | None = None
    dense = False

    def __init__(
        self,
        max_lag: int | str = "auto",
        method: str = "refined",
        random_state: int | np.random.RandomState | None = 0,
        *,
        sparsity: float = 1.0,
        transform: str | Mapping[Any, str] = "none",
        difference: bool | Sequence[Any] = False,
        resample: int | str = 1,
        non_negative: bool = False,
        forbid: Sequence[Sequence[Any]] | None = None,
        require: Sequence[Sequence[Any]] | None = None,
        tiers: Sequence[Sequence[Any]] | None = None,
        exogenous: Sequence[Any] | None = None,
        signs: Mapping[tuple[Any, ...], Any] | Sequence[Sequence[Any]] | None = None,
        edges: Any = None,
        order: Sequence[Any] | None = None,
        dense: bool = False,
        kinds: Mapping[Any, str] | None = None,
        options: Mapping[str, Any] | None = None,
        accelerator: str = "cpu",
        max_steps: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.max_lag = max_lag
        self.method = method
        self.random_state = random_state
        self.sparsity = sparsity
        self.transform = transform
        self.difference = difference
        self.resample = resample
        self.non_negative = non_negative
        self.forbid = forbid
        self.require = require
        self.tiers = tiers
        self.exogenous = exogenous
        self.signs = signs
        self.edges = edges
        self.order = order
        self.dense = dense
        self.kinds = kinds
        self.options = options
        self.accelerator = accelerator
        self.max_steps = max_steps
        self.verbose = verbose

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters, `transform` among them.

        Parameters
        ----------
        deep : bool, default=True
            Ignored, as no parameter is an estimator.

        Returns
        -------
        dict
        """
        names = sorted(inspect.signature(type(self)).parameters)
        return {name: vars(self)[name] if name == "transform" else getattr(self, name) for name in names}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def fit(self, X: Any, y: None = None, *, where: Any = None, **read_options: Any) -> Self:
        """Fit the graph of a series.

        Parameters
        ----------
        X : DataFrame, array of shape (rows, variables), path, or a list of them
            The series. A list holds separate recordings of one system.
        y : None
            Ignored.
        where : array of bool, str, or a list of them, optional
            The rows to explain, such as one season or mode. Their lags still reach into the other rows. It is a mask
            with a value for each row of `X` (one mask for each recording), or conditions that must all hold, such as
            ``"month=12,1,2"``, ``"mode=heating"`` or ``"temp<5"``.
        **read_options
            How to read an ambiguous table, such as ``time_column="date"``. docs/configuration.md lists them.

        Returns
        -------
        self : PermSVAR

        Raises
        ------
        InputError
            If the data or a setting cannot be used. It is a `ValueError`, and says what to change.
        """
        settings, observer = self._settings(), self._observer()
        trainer = validate(TrainerOptions, {"accelerator": self.accelerator, "max_steps": self.max_steps})
        conditions, selectors = split_where(where, X)
        options = validate(ReadOptions, {"kinds": self.kinds, "where": conditions} | read_options)
        series = _read(X, options, observer, selectors)
        self.graph_: CausalGraph = fit_graph(series, settings, Runtime(observer, trainer=trainer))
        self.max_lag_ = self.graph_.max_lag
        self.feature_names_in_ = np.array(self.graph_.names, dtype=object)
        self.n_features_in_ = len(self.graph_.names)
        return self

    def __getattr__(self, name: str) -> Any:
        if name == "graph_":
            raise NotFittedError("this PermSVAR has no graph yet: call fit first")
        cure = ": read it from get_params()" if name == "transform" else ""
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}{cure}")

    def _settings(self) -> FitSettings:
        model = {name: getattr(self, name) for name in ("method", "sparsity", "non_negative")}
        if twice := sorted(model.keys() & (self.options or {})):
            raise InputError(f"{twice[0]} is an argument of PermSVAR itself: take it out of options")
        known = {name: getattr(self, name) for name in Knowledge.model_fields}
        seed = self.random_state
        if seed is None or isinstance(seed, np.random.RandomState):
            seed = int(check_random_state(seed).randint(2**31))
        return validate(
            FitSettings,
            {
                "max_lag": self.max_lag,
                "seed": seed,
                "scale": {name: vars(self)[name] for name in ("transform", "difference", "resample")},
                "model": {**(self.options or {}), **model},
                "knowledge": {name: value for name, value in known.items() if value is not None},
            },
        )

    def _observer(self) -> Observer:
        if not self.verbose:
            return Observer()
        from permsvar.experiments.observers import Progress

        return Progress()
