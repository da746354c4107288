"""What names a run, and what tells one run from another."""

import hashlib
import json
import re
from pathlib import Path
from typing import Any

from permsvar import __version__
from permsvar.config.config import Config, flatten, make_config
from permsvar.datasets.downloads import data_root


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def settings_of(config: Config) -> dict[str, Any]:
    """Return, by dotted key, the settings that decide the result."""
    return flatten(config.model_dump(mode="json", exclude={"version", "output", "tracking"}))


def run_key(config: Config, data: str, truth: frozenset[tuple[str, str]] | None) -> str:
    """Return what two runs share if one may resume, or stand for, the other. `data` is the series' fingerprint."""
    return digest([__version__, settings_of(config), data, truth and sorted(truth)])


def portable(config: Config) -> Config:
    """Return the config with absolute paths, so that it means the same in any directory."""

    def absolute(path: Any) -> Any:
        if isinstance(path, list):
            return [absolute(item) for item in path]
        return path and str(Path(path).expanduser().absolute())

    values = flatten(config.model_dump(mode="json"))
    if config.data.name not in ("synthetic", "table"):
        values["data.root"] = str(data_root(config.data.root).resolve())
    return make_config(values | {key: absolute(values[key]) for key in ("data.path", "data.truth", "output")})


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
