"""Runs from Python."""

import os
from collections.abc import Mapping
from typing import Any

from permsvar.config.config import load_config
from permsvar.core.errors import InputError
from permsvar.experiments import store
from permsvar.experiments.run import Result, run


def train(config: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None, *, report: bool = True) -> Result:
    """Do what `permsvar train` does, in this process and in silence. The run nests under an active MLflow run.

    Parameters
    ----------
    config : a YAML file, or the name of a bundled config.
    overrides : values by dotted key, laid over the config.
    report : whether to write report.html and graph.png.

    Returns
    -------
    The run's `metrics`, as in metrics.json, its `graph`, its `output` folder, and its `run_id` if it was tracked.

    Examples
    --------
    >>> train("synthetic", {"model.sparsity": 2, "data.validation": 0.2}).metrics["val/loss"]  # doctest: +SKIP
    """
    if not isinstance(config, str | os.PathLike):
        raise InputError(f"config must be a file or the name of a bundled config, not a {type(config).__name__}.")
    if not isinstance(overrides, Mapping | None):
        raise InputError(f"overrides must map keys to values, as in {{'model.sparsity': 2}}, not {overrides!r:.60}.")
    plain = {key: _without_paths(value) for key, value in (overrides or {}).items()}
    settings = load_config(config, plain)
    if settings.scorer.train:
        raise InputError("The scorer is trained by the command: run `permsvar train --config scorer`.")
    return run(settings, report=report)


def _without_paths(value: Any) -> Any:
    if isinstance(value, list):
        return [_without_paths(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def tracking_uri() -> str:
    """Return the address of the store that runs log to, for `mlflow.set_tracking_uri`.

    A local store is created if there is none, and pointed at its files if its folder has moved.
    """
    uri = store.tracking_uri()
    try:
        store.connect(uri)
    except Exception as error:  # stores and their drivers raise all kinds
        raise InputError(f"Cannot open the MLflow store ({store.describe_fault(error)}).") from error
    return uri
