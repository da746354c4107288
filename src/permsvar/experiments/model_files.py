"""The files that make `graph.npz` an MLflow model.

They are written here, in MLflow's documented format, as `mlflow.pyfunc` takes longer to load than a small fit takes.
"""

import json
import platform
import uuid
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from permsvar import __version__
from permsvar.core.files import write_text
from permsvar.experiments import forecaster
from permsvar.series.series import Series

#: The model's folder among a run's artifacts.
MODEL = "model"
#: The rows that tell whether a variable is a count.
SAMPLE_ROWS = 1000
FORECAST_COLUMNS = {"step": "long", "variable": "string", "value": "double", "ci_low": "double", "ci_high": "double"}


def column(name: str, kind: str = "double", required: bool = True) -> dict[str, Any]:
    """Return one column of an MLflow schema."""
    return {"type": kind, "name": name, "required": required}


def _history_columns(series: Series, time_column: str | None) -> list[dict[str, Any]]:
    """MLflow takes no int64 for a double, and no double for a long. A count may come as either, so it is `any`."""
    rows = series.read(0, min(SAMPLE_ROWS, series.n_rows))
    is_count = ((rows == np.round(rows)) | np.isnan(rows)).mean(axis=0) > 0.5
    columns = [column(name, "any" if count else "double") for name, count in zip(series.names, is_count, strict=True)]
    dates = time_column or "time"
    if series.times is not None and dates not in series.names:
        columns.append(column(dates, "any", required=False))
    return columns


def _signature(series: Series, time_column: str | None) -> dict[str, str]:
    steps = {"name": "steps", "type": "long", "default": forecaster.DEFAULT_STEPS, "shape": None}
    return {
        "inputs": json.dumps(_history_columns(series, time_column)),
        "outputs": json.dumps([column(name, kind) for name, kind in FORECAST_COLUMNS.items()]),
        "params": json.dumps([steps]),
    }


def write_model_files(folder: Path, series: Series, time_column: str | None, run_id: str) -> list[Path]:
    """Write all that the model needs but `graph.npz`, and return the files."""
    python = platform.python_version()
    requirements = [f"mlflow=={version('mlflow')}", f"permsvar=={__version__}"]
    flavor = {
        "loader_module": forecaster.__name__,
        "data": "graph.npz",
        "env": {"conda": "conda.yaml", "virtualenv": "python_env.yaml"},
        "python_version": python,
    }
    model = {
        "artifact_path": MODEL,
        "flavors": {"python_function": flavor},
        "mlflow_version": version("mlflow"),
        "model_uuid": uuid.uuid4().hex,
        "run_id": run_id,
        "signature": _signature(series, time_column),
        "utc_time_created": datetime.now(UTC).strftime("%Y-%m-%d %H:%M:%S.%f"),
    }
    conda = {"channels": ["conda-forge"], "dependencies": [f"python={python}", "pip", {"pip": requirements}]}
    virtualenv = {"python": python, "build_dependencies": ["pip"], "dependencies": ["-r requirements.txt"]}
    texts = {
        "MLmodel": yaml.safe_dump(model),
        "conda.yaml": yaml.safe_dump(conda),
        "python_env.yaml": yaml.safe_dump(virtualenv),
        "requirements.txt": "\n".join(requirements) + "\n",
    }
    for name, text in texts.items():
        write_text(folder / name, text)
    return [folder / name for name in texts]
