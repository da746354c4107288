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
from permsvar.reading import read_series
from permsvar.reading.options import ReadOptions
from permsvar.result import CausalGraph
from permsvar.series.series import Series


def _read(source: Any, options: ReadOptions, observer: Observer) -> Series:
    """Read the data. Where scikit-learn refuses an array too, the message adds the words that its tools expect."""
    try:
        return read_series(source, options, observer)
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
    """Find what drives what in a multivariate time series. It writes no files.

    Parameters
    ----------
    max_lag : the longest delay of an effect, in steps, or "auto" to choose it from the data.
    method : "refined", "smooth", "paper", "nonlinear", a baseline, or your own as "package.module.function".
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
    kinds : {column: kind}, where a column's values mislead. A kind is "measurement", "switch", "category", "store",
        "count", "event", "share" or "controller".
    options : any other `model.*` key of a config, such as {"resamples": 200}.
    accelerator, max_steps : where a method that trains does so, as in Lightning, and for how many steps at most.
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

    transform = _Unreadable()
    # For pickles from before these parameters.
    accelerator, max_steps = "cpu", cast(int | None, None)
    kinds: Mapping[Any, str] | None = None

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
        self.kinds = kinds
        self.options = options
        self.accelerator = accelerator
        self.max_steps = max_steps
        self.verbose = verbose

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters, `transform` among them."""
        names = sorted(inspect.signature(type(self)).parameters)
        return {name: vars(self)[name] if name == "transform" else getattr(self, name) for name in names}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def fit(self, X: Any, y: None = None, **read_options: Any) -> Self:
        """Fit a DataFrame, an array of shape (rows, variables), a file, or a list of them as separate recordings.

        `y` is ignored. `read_options` say how to read an ambiguous table; docs/configuration.md lists them.
        """
        settings, observer = self._settings(), self._observer()
        trainer = validate(TrainerOptions, {"accelerator": self.accelerator, "max_steps": self.max_steps})
        series = _read(X, validate(ReadOptions, {"kinds": self.kinds} | read_options), observer)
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
        known = {name: getattr(self, name) for name in ("forbid", "require", "tiers", "exogenous", "signs")}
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
