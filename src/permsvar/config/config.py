"""A run's settings: a YAML file, with dotted keys laid over it."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import Field, TypeAdapter, ValidationError

from permsvar.config.arguments import fold_arguments, is_argument, overlay
from permsvar.config.yamlfile import parse_yaml, read_yaml
from permsvar.core.errors import InputError
from permsvar.core.options import Options, fields_of, unknown_key, validate
from permsvar.core.trainer_options import TrainerOptions
from permsvar.datamodules.options import DataOptions
from permsvar.methods import plugins
from permsvar.methods.settings import METHODS, FitSettings, ModelOptions, method_of_class
from permsvar.models.options import ScorerOptions
from permsvar.problem.knowledge import Knowledge

VERSION = 1


class TrackingOptions(Options):
    """The `tracking.*` keys."""

    enabled: bool = Field(True, description="log the run to MLflow")
    experiment: str = Field("permsvar", min_length=1, description="the MLflow experiment")


class Config(Options):
    """Everything that decides a run."""

    version: int = Field(VERSION, ge=1, le=VERSION, description="the format of the file")
    seed_everything: int = Field(0, ge=0, lt=2**32, description="the seed of every random choice")
    data: DataOptions = Field(default_factory=DataOptions)
    model: ModelOptions = Field(default_factory=ModelOptions)
    knowledge: Knowledge = Field(default_factory=Knowledge)
    trainer: TrainerOptions = Field(default_factory=TrainerOptions)
    tracking: TrackingOptions = Field(default_factory=TrackingOptions)
    scorer: ScorerOptions = Field(default_factory=ScorerOptions, exclude_if=lambda options: not options.train)
    output: str | None = Field(None, min_length=1, description="the output folder; by default one under outputs/")

    def fit_settings(self) -> FitSettings:
        """Return the part that the fit sees. It does not name the truth."""
        problem = self.data.problem_settings(self.seed_everything, self.knowledge)
        return validate(FitSettings, dict(problem) | {"model": self.model})


KEYS = fields_of(Config)
SECTIONS = {key.partition(".")[0] for key in KEYS if "." in key}


def _entries(values: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if key not in SECTIONS:
            yield str(key), value
        elif isinstance(value, Mapping):
            yield from ((f"{key}.{name}", item) for name, item in value.items())
        elif value is not None:
            example = next(other for other in KEYS if other.startswith(f"{key}."))
            raise InputError(f"{key!r} is a section, not a value. Set a key within it, such as {example!r}.")


def flatten(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return nested or dotted settings by dotted key, and refuse a key that does not exist."""
    flat: dict[str, Any] = {}
    for key, value in _entries(values):
        if key not in KEYS and not is_argument(key):
            raise unknown_key(key, KEYS if "." in key else {**KEYS, **dict.fromkeys([*SECTIONS, "by_method"])})
        if key in flat:
            raise InputError(f"{key!r} is given twice. Keep one.")
        flat[key] = value
    return flat


def parse_value(key: str, text: str) -> Any:
    """Return what command-line text means for a key: a number, list or null if the key takes it, else the text."""
    if key not in KEYS and not is_argument(key):
        raise unknown_key(key, KEYS)
    try:
        value = parse_yaml(text)
    except yaml.YAMLError:
        return text
    if is_argument(key) and text.startswith(("'", '"')):  # no type can say that 5 is meant as text
        return value
    if isinstance(value, str) or (value is None and text != "null"):
        return text
    if is_argument(key):  # whose type only its class knows
        return value
    try:
        taken = TypeAdapter(KEYS[key].rebuild_annotation()).validate_python(value)
    except ValidationError:
        return text
    return text if isinstance(taken, str) else value


def check_version(values: Mapping[str, Any], source: Path) -> None:
    version = values.get("version", VERSION)
    if isinstance(version, int | float) and version > VERSION:
        raise InputError(f"{source} has format version {version}, and this permsvar reads {VERSION}. Upgrade permsvar.")


def _with_data_arguments(flat: dict[str, Any]) -> dict[str, Any]:
    """Let a DataModule's class and arguments set the `data.*` keys that they stand for."""
    path, arguments = flat.get("data.class_path"), flat.get("data.init_args") or {}
    if not isinstance(path, str) or not isinstance(arguments, Mapping):
        return flat
    from permsvar.datamodules.modules import datamodule_class

    keys = {f"data.{name}": value for name, value in arguments.items() if f"data.{name}" in KEYS}
    own = {name: value for name, value in arguments.items() if f"data.{name}" not in KEYS}
    return flat | keys | {"data.name": datamodule_class(path).source, "data.init_args": own or None}


def make_config(values: Mapping[str, Any]) -> Config:
    """Return the config with these nested or dotted settings, and defaults for the rest."""
    flat = fold_arguments(flatten(values))
    flat = _with_data_arguments(flat)
    nested: dict[str, Any] = {}
    for key, value in flat.items():
        section, _, name = key.rpartition(".")
        (nested.setdefault(section, {}) if section else nested)[name] = value
    config = validate(Config, nested)
    for key, value in flatten(config.model_dump()).items():
        if isinstance(flat.get(key), bool) and type(value) in (int, float):
            raise InputError(f"Bad value {flat[key]} for {key}: it should be a number.")
    return config


def bundled_folder() -> Path:
    """Return the shipped configs: inside the package in a wheel, beside `src` in a checkout."""
    package = Path(__file__).parents[1]
    return package / "configs" if (package / "configs").is_dir() else package.parents[1] / "configs"


def find_config(source: str | os.PathLike[str], group: str = "") -> Path:
    """Return a file's path, or that of the bundled config named like `swat`, `swat.yaml` or `configs/swat.yaml`."""
    path = Path(source).expanduser()
    if path.exists() and not path.is_dir():
        return path
    bundled = {file.stem: file for file in sorted((bundled_folder() / group).glob("*.yaml"))}
    name = path.name.removesuffix(".yaml")
    if name in bundled and path.parent in (Path(), Path(group), Path("configs", group)):
        return bundled[name]
    raise InputError(f"There is no config file {source}. Give a file, or one of: {', '.join(bundled)}.")


def _require_plugin(method: str) -> None:
    if not plugins.is_plugin_name(method):
        raise InputError(f"by_method names {method!r}, which is no method. Choose from {plugins.choices(METHODS)}.")
    plugins.find_plugin(method)


def _by_method(section: Any) -> dict[str, dict[str, Any]]:
    """Return a file's settings for each method that it singles out."""
    if not isinstance(section, Mapping) or not all(isinstance(values, Mapping) for values in section.values()):
        raise InputError("by_method should give settings under a method's name, as in refined: {data.max_lag: 6}.")
    found = {method: flatten(values) for method, values in section.items()}
    for method, values in found.items():
        if method not in METHODS:
            _require_plugin(str(method))
        if "model.method" in values:
            raise InputError(f"by_method.{method} cannot change model.method. Remove that key.")
    return found


def _method_of(flat: Mapping[str, Any]) -> str:
    """Return the method that these settings run."""
    if isinstance(path := flat.get("model.class_path"), str):
        return method_of_class(path)
    return str(flat.get("model.method", KEYS["model.method"].default))


def load_config(source: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Config:
    """Read a config file or a bundled config, and lay over it its `by_method` entry and then the overrides."""
    path = find_config(source)
    values = read_yaml(path)
    check_version(values, path)
    by_method = _by_method(values.pop("by_method", None) or {})
    plain, given = flatten(values), flatten(overrides or {})
    own = by_method.get(_method_of(plain | given), {})
    return make_config(overlay(plain, own, given))
