"""Runs from Python."""

import os
from collections.abc import Mapping
from typing import Any

from permsvar.config.config import load_config
from permsvar.core.errors import InputError
from permsvar.experiments import store
from permsvar.experiments.run import Result, run


def train(config: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None, *, report: bool = True) -> Result:
    """Do what `permsvar train` does, in this process, on one device and in silence.

    Within ``with mlflow.start_run():``, in the same thread, the run nests under that one. It then goes to the same
    store, and to the same experiment unless `tracking.experiment` names another.

    Parameters
    ----------
    config : str or Path
        A YAML file, or the name of a bundled config.
    overrides : mapping, optional
        Values by dotted key, which win over the config.
    report : bool, default=True
        Whether to write report.html and graph.png.

    Returns
    -------
    Result
        The run's `metrics`, as in metrics.json, its `graph`, the path of its `output` folder, and its MLflow
        `run_id`, which is None if it was not tracked.

    Examples
    --------
    >>> keys = {"model.method": "refined", "data.n_vars": 3, "data.n_rows": 300, "tracking.enabled": False}
    >>> result = train("synthetic", keys, report=False)
    >>> result.graph.names
    ('gauge_1', 'gauge_2', 'gauge_3')
    >>> result.metrics["max_lag"]
    3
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

    MLflow's own default is another file, which `permsvar ui` does not show. A local store is created if there is
    none, and pointed at its files if its folder has moved.

    Returns
    -------
    str
        `MLFLOW_TRACKING_URI`, or else the address of mlruns/mlflow.db under the working directory.

    Examples
    --------
    >>> tracking_uri()
    'sqlite:///.../mlruns/mlflow.db'
    """
    uri = store.tracking_uri()
    try:
        store.connect(uri)
    except Exception as error:  # stores and their drivers raise all kinds
        raise InputError(f"Cannot open the MLflow store ({store.describe_fault(error)}).") from error
    return uri
