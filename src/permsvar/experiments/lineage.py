"""What MLflow is told of a run's data: its source, its schema, and a digest of what was fitted."""

import json

from permsvar.config.config import Config
from permsvar.datasets.dataset import Dataset
from permsvar.datasets.options import SourceOptions
from permsvar.experiments.identity import digest
from permsvar.experiments.model_files import column
from permsvar.experiments.parameters import used_settings
from permsvar.series.transform import ScaleOptions


def describe_dataset(config: Config, dataset: Dataset, content: str) -> dict[str, str]:
    """Return the arguments of `mlflow.entities.Dataset`. `content` is the digest of the cleaned series."""
    series = dataset.series
    scale = config.data.model_dump(mode="json", include=set(ScaleOptions.model_fields), exclude_defaults=True)
    source_type, source = _source(config)
    return {
        "name": dataset.label,
        "digest": digest([content, scale]) if scale else content,
        "source_type": source_type,
        "source": json.dumps(source),
        "schema": json.dumps({"mlflow_colspec": [column(name) for name in series.names]}),
        "profile": json.dumps({"num_rows": series.n_rows, "num_elements": series.n_rows * series.n_vars, **scale}),
    }


def _source(config: Config) -> tuple[str, dict[str, object]]:
    """Return MLflow's source for one file, or else that for code, with the keys that load the data again."""
    path = config.data.path
    paths = [path] if isinstance(path, str) else path or []
    if len(paths) == 1:
        return "local", {"uri": paths[0]}
    keys = {f"data.{name}" for name in (*SourceOptions.model_fields, "class_path", "init_args")}
    return "code", {"tags": {key: value for key, value in used_settings(config).items() if key in keys}}
