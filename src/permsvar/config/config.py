"""A run's settings: a YAML file, with dotted keys laid over it."""

import difflib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self, TypeVar

import yaml
from pydantic import BaseModel, Field, TypeAdapter, ValidationError, model_validator
from pydantic.fields import FieldInfo

from permsvar.config.yamlfile import parse_yaml, read_yaml
from permsvar.core.errors import InputError
from permsvar.core.options import Options
from permsvar.core.trainer_options import TrainerOptions
from permsvar.datasets.options import SourceOptions
from permsvar.methods.settings import METHODS, FitSettings, MaxLag, ModelOptions
from permsvar.problem.knowledge import Knowledge
from permsvar.series.transform import ScaleOptions

VERSION = 1
M = TypeVar("M", bound=BaseModel)


class DataOptions(ScaleOptions, SourceOptions):
    """The `data.*` keys: where the series comes from, the scale that it is fitted on, and the lag."""

    max_lag: MaxLag = Field(3, description="the longest delay, in rows; auto chooses it from the data")

    @model_validator(mode="after")
    def _never_simulate_by_mistake(self) -> Self:
        if self.name == "synthetic" and self.subset:
            raise ValueError("data.subset is set, but data.name is synthetic; set data.name to the benchmark's name")
        return self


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
    output: str | None = Field(None, min_length=1, description="the output folder; by default one under outputs/")

    def fit_settings(self) -> FitSettings:
        """Return the part that the fit sees. It does not name the truth."""
        scale = ScaleOptions(**{name: getattr(self.data, name) for name in ScaleOptions.model_fields})
        return FitSettings(
            max_lag=self.data.max_lag,
            seed=self.seed_everything,
            scale=scale,
            model=self.model,
            knowledge=self.knowledge,
        )


def fields_of(model: type[BaseModel], prefix: str = "") -> dict[str, FieldInfo]:
    """Return the fields of a model and of its sections, by dotted key."""
    found: dict[str, FieldInfo] = {}
    for name, field in model.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, Options):
            found |= fields_of(field.annotation, f"{prefix}{name}.")
        else:
            found[prefix + name] = field
    return found


KEYS = fields_of(Config)
SECTIONS = {key.partition(".")[0] for key in KEYS if "." in key}


def unknown_key(key: str, known: Mapping[str, Any] = KEYS) -> InputError:
    """Return the error for a key that does not exist, with the likeliest one that does."""
    leaf = key.rpartition(".")[2]
    close = [other for other in known if other.rpartition(".")[2] == leaf]
    close = close or difflib.get_close_matches(key.lower(), known, n=1, cutoff=0.7)
    cure = f"Did you mean {close[0]!r}?" if close else "`permsvar train --help` lists the keys."
    return InputError(f"Unknown key {key!r}. {cure}")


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
        if key not in KEYS:
            raise unknown_key(key, KEYS if "." in key else {**KEYS, **dict.fromkeys([*SECTIONS, "by_method"])})
        if key in flat:
            raise InputError(f"{key!r} is given twice. Keep one.")
        flat[key] = value
    return flat


def parse_value(key: str, text: str) -> Any:
    """Return what command-line text means for a key: a number, list or null if the key takes it, else the text."""
    if key not in KEYS:
        raise unknown_key(key)
    try:
        value = parse_yaml(text)
    except yaml.YAMLError:
        return text
    if isinstance(value, str) or (value is None and text != "null"):
        return text
    try:
        taken = TypeAdapter(KEYS[key].rebuild_annotation()).validate_python(value)
    except ValidationError:
        return text
    return text if isinstance(taken, str) else value


def check_version(values: Mapping[str, Any], source: Path) -> None:
    version = values.get("version", VERSION)
    if isinstance(version, int | float) and version > VERSION:
        raise InputError(f"{source} has format version {version}, and this permsvar reads {VERSION}. Upgrade permsvar.")


def validate(model: type[M], values: Mapping[str, Any]) -> M:
    """Return the model with these values, or raise the first fault as one line."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        faults = error.errors()
    known = fields_of(model)

    def key_of(fault: Any) -> str:
        parts = [str(part) for part in fault["loc"]]
        return parts[0] if parts and parts[0] in known else ".".join(parts[:2])

    first, key = faults[0], key_of(faults[0])
    if first["type"] == "extra_forbidden" and key not in known:
        raise unknown_key(key, known)
    if first["type"] == "value_error":
        reason = first["msg"].removeprefix("Value error, ").rstrip(".")
        raise InputError(f"Bad value {first['input']!r:.80} for {key}: {reason}." if key in known else f"{reason}.")
    if first["type"] == "missing" and len(first["loc"]) == 1:
        raise InputError(f"The key {key!r} is missing. Add it.")
    # A union fails once for each of its members.
    wanted = dict.fromkeys(fault["msg"].split(", unable")[0] for fault in faults if key_of(fault) == key)
    reason = " or ".join(wanted).replace(" or Input should be", " or").replace("Input should", "it should")
    raise InputError(f"Bad value {first['input']!r:.80} for {key}: {reason[0].lower()}{reason[1:]}.")


def make_config(values: Mapping[str, Any]) -> Config:
    """Return the config with these nested or dotted settings, and defaults for the rest."""
    flat, nested = flatten(values), dict[str, Any]()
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


def _by_method(section: Any) -> dict[str, dict[str, Any]]:
    """Return a file's settings for each method that it singles out."""
    if not isinstance(section, Mapping) or not all(isinstance(values, Mapping) for values in section.values()):
        raise InputError("by_method should give settings under a method's name, as in refined: {data.max_lag: 6}.")
    found = {method: flatten(values) for method, values in section.items()}
    for method, values in found.items():
        if method not in METHODS:
            raise InputError(f"by_method names {method!r}, which is no method. Choose from {', '.join(METHODS)}.")
        if "model.method" in values:
            raise InputError(f"by_method.{method} cannot change model.method. Remove that key.")
    return found


def load_config(source: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Config:
    """Read a config file or a bundled config, and lay over it its `by_method` entry and then the overrides."""
    path = find_config(source)
    values = read_yaml(path)
    check_version(values, path)
    by_method = _by_method(values.pop("by_method", None) or {})
    plain, given = flatten(values), flatten(overrides or {})
    method = (plain | given).get("model.method", KEYS["model.method"].default)
    return make_config(plain | by_method.get(str(method), {}) | given)
