"""The scikit-learn face of the project."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils import check_random_state

from permsvar.config.config import validate
from permsvar.core.errors import InputError
from permsvar.core.runtime import Observer, Runtime
from permsvar.fitting import fit_graph
from permsvar.methods.settings import FitSettings
from permsvar.reading import read_series
from permsvar.reading.options import ReadOptions
from permsvar.result import CausalGraph


class PermSVAR(BaseEstimator):
    """Find what drives what in a multivariate time series. It writes no files.

    Parameters
    ----------
    max_lag : the longest delay of an effect, in steps, or "auto" to choose it from the data.
    method : "refined", "paper", "nonlinear" or the name of a baseline.
    random_state : the seed. None draws one from NumPy's global generator.
    sparsity : above 1 keeps fewer edges, below 1 more.
    transform : "none", "log" or "rank".
    difference : model the changes from one step to the next.
    resample : average over this many rows, or over a duration such as "3h".
    non_negative : a variable can only raise another.
    forbid, require : edges, each (cause, effect) or (cause, effect, lag).
    tiers : groups of variables; none drives an earlier group.
    exogenous : variables that no other variable drives.
    signs : {(cause, effect): "+" or "-"}, or a list of (cause, effect, sign); a lag may follow the effect.
    options : any other `model.*` key of a config, such as {"resamples": 200}.
    verbose : show progress.

    Attributes
    ----------
    graph_ : the `CausalGraph`.
    max_lag_ : the lag that was used.
    feature_names_in_, n_features_in_ : the variables that were fitted, so without time and dropped columns.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> rain, noise = np.random.default_rng(0).normal(size=(2, 500))
    >>> frame = pd.DataFrame({"rain": rain[1:], "river": 2 * rain[:-1] + noise[1:]})
    >>> PermSVAR().fit(frame).graph_.edges[["cause", "effect", "lag"]].values.tolist()
    [['rain', 'river', 1]]
    """

    def __init__(
        self,
        max_lag: int | str = "auto",
        method: str = "refined",
        random_state: int | np.random.RandomState | None = 0,
        *,
        sparsity: float = 1.0,
        transform: str = "none",
        difference: bool = False,
        resample: int | str = 1,
        non_negative: bool = False,
        forbid: Sequence[Sequence[Any]] | None = None,
        require: Sequence[Sequence[Any]] | None = None,
        tiers: Sequence[Sequence[Any]] | None = None,
        exogenous: Sequence[Any] | None = None,
        signs: Mapping[tuple[Any, ...], Any] | Sequence[Sequence[Any]] | None = None,
        options: Mapping[str, Any] | None = None,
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
        self.options = options
        self.verbose = verbose

    def fit(self, X: Any, y: None = None, **read_options: Any) -> Self:
        """Fit a DataFrame, an array of shape (rows, variables), a file, or a list of them as separate recordings.

        `y` is ignored. `read_options` say how to read an ambiguous table; docs/your-data.md lists them.
        """
        settings, observer = self._settings(), self._observer()
        series = read_series(X, validate(ReadOptions, read_options), observer)
        self.graph_: CausalGraph = fit_graph(series, settings, Runtime(observer))
        self.max_lag_ = self.graph_.max_lag
        self.feature_names_in_ = np.array(series.names, dtype=object)
        self.n_features_in_ = series.n_vars
        return self

    def __getattr__(self, name: str) -> Any:
        if name == "graph_":
            raise NotFittedError("this PermSVAR has no graph yet: call fit first")
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def _settings(self) -> FitSettings:
        model = {name: getattr(self, name) for name in ("method", "sparsity", "non_negative")}
        if twice := sorted(model.keys() & (self.options or {})):
            raise InputError(f"{twice[0]} is an argument of PermSVAR itself: take it out of options")
        known = {name: getattr(self, name) for name in ("forbid", "require", "tiers", "exogenous", "signs")}
        seed = self.random_state
        if seed is None or isinstance(seed, np.random.RandomState):
            seed = int(check_random_state(seed).randint(2**31))
        return validate(
            FitSettings,
            {
                "max_lag": self.max_lag,
                "seed": seed,
                "scale": {name: getattr(self, name) for name in ("transform", "difference", "resample")},
                "model": {**(self.options or {}), **model},
                "knowledge": {name: value for name, value in known.items() if value is not None},
            },
        )

    def _observer(self) -> Observer:
        if not self.verbose:
            return Observer()
        from permsvar.experiments.observers import Progress

        return Progress()
