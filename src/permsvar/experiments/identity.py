"""What names a run, and what tells one run from another."""

import hashlib
import json
import re
from pathlib import Path
from typing import Any

from permsvar.config.config import Config, flatten, make_config
from permsvar.datasets.downloads import data_root

#: Output folders hold digests of this and of the keys below. Change neither, or unfinished runs will not resume.
_FIRST_RELEASE = "0.1.0"
_FIRST_NAMES = {
    "data": (
        "columns exclude time_column recording_column layout name_column value_column step max_gap missing sheet "
        "header_row encoding separator decimal date_format name subset path truth root system n_vars n_rows "
        "true_lag density noise seed resample transform difference max_lag"
    ),
    "model": (
        "hidden_units batch_size network_learning_rate max_parents order_from standardize squared_error l1_on "
        "temperature_start temperature_end gumbel_noise sinkhorn_iterations start patience hard_order summary "
        "threshold learning_rate lambda_0 lambda_lag penalty lag_growth loss degrees_of_freedom sparsity "
        "resamples restarts polish_steps method non_negative size_prior"
    ),
    "knowledge": "forbid require tiers exogenous signs",
    "trainer": "accelerator devices num_nodes strategy precision max_steps",
}
_FIRST_KEYS = {"seed_everything"} | {f"{part}.{name}" for part, names in _FIRST_NAMES.items() for name in names.split()}


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def settings_of(config: Config) -> dict[str, Any]:
    """Return, by dotted key, the settings that decide the result.

    A key added since the first release counts only where it differs from its default, so adding one renames no run.
    """
    values, defaults = (
        flatten(one.model_dump(mode="json", exclude={"version", "output", "tracking"})) for one in (config, Config())
    )
    return {key: value for key, value in values.items() if key in _FIRST_KEYS or value != defaults.get(key)}


def run_key(config: Config, data: str, truth: frozenset[tuple[str, str]] | None) -> str:
    """Return what two runs share if one may resume, or stand for, the other. `data` is the series' fingerprint."""
    return digest([_FIRST_RELEASE, settings_of(config), data, truth and sorted(truth)])


def portable(config: Config) -> Config:
    """Return the config with absolute paths, so that it means the same in any directory."""

    def absolute(path: Any) -> Any:
        if isinstance(path, list):
            return [absolute(item) for item in path]
        return path and str(Path(path).expanduser().absolute())

    values = flatten(config.model_dump(mode="json"))
    if isinstance(config.knowledge.edges, str):
        values["knowledge.edges"] = absolute(config.knowledge.edges)
    if config.data.name not in ("synthetic", "table"):
        values["data.root"] = str(data_root(config.data.root).resolve())
    return make_config(
        values
        | {key: absolute(values[key]) for key in ("data.path", "data.truth", "model.scorer", "output") if key in values}
    )


def run_name(config: Config) -> str:
    """Return a name such as `flood-refined-lag6-seed0`."""
    data = config.data.model_dump(mode="json")
    label = data["subset"] or data["name"]
    if data["name"] == "synthetic":
        label = f"simulated-{data['system']}"
    elif data["name"] == "table" and data["path"]:
        label = Path(data["path"][0] if isinstance(data["path"], list) else data["path"]).name.partition(".")[0]
    label = re.sub(r"[^\w-]+", "_", label)[:40].strip("_-") or "table"
    lag = "autolag" if config.data.max_lag == "auto" else f"lag{config.data.max_lag}"
    return f"{label}-{config.model.method}-{lag}-seed{config.seed_everything}"


def output_path(config: Config) -> Path:
    """Return the output folder. The default depends on the settings alone, so that the same command finds it again."""
    return Path(config.output or Path("outputs", f"{run_name(config)}-{digest(settings_of(config))[:6]}")).absolute()
