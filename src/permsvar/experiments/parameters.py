"""A run's MLflow parameters: the settings that it used, with the values that it used.

A parameter can be written only once. So one that the fit settles, such as an automatic lag, is left out at the start.
"""

from collections.abc import Callable
from typing import Any

from permsvar.config.config import Config, flatten
from permsvar.core.runtime import Observer
from permsvar.core.trainer_options import TrainerOptions
from permsvar.datasets.options import SUBSETS, SourceOptions
from permsvar.methods.options import RefinedOptions
from permsvar.methods.settings import ModelOptions
from permsvar.models.options import NonlinearOptions, PaperOptions, SmoothOptions
from permsvar.preprocessing.options import NuisanceOptions
from permsvar.reading.options import ReadOptions

Values = dict[str, Any]

#: The `model.*` keys that only some methods read, under each that does.
METHOD_KEYS = {
    "refined": {*RefinedOptions.model_fields, *NuisanceOptions.model_fields},
    "smooth": {*SmoothOptions.model_fields},
    "paper": {*PaperOptions.model_fields},
    "nonlinear": {*NonlinearOptions.model_fields, *NuisanceOptions.model_fields, "sparsity"},
}
#: The methods that always run a Trainer.
TRAINED = {"smooth", "paper", "nonlinear", "cmlp", "crnn", "clstm", "tcdf"}
_SINKHORN = {"temperature_start", "temperature_end", "gumbel_noise", "sinkhorn_iterations", "hard_order"}
_SIMULATION = {"system", "n_vars", "n_rows", "true_lag", "density", "noise", "seed"}


def used_settings(config: Config, ranks: int = 1) -> Values:
    """Return, by dotted key, the settings that are known to be used before the fit starts."""
    values = config.model_dump(mode="json", exclude={"version", "output", "tracking"})
    values["data"] = _data(values["data"], config.seed_everything)
    values["model"] = _model(values["model"], config.model)
    values["trainer"] = _trainer(values["trainer"], config, ranks)
    return flatten(values)


def _without(values: Values, names: set[str]) -> Values:
    return {name: value for name, value in values.items() if name not in names}


def _data(data: Values, seed: int) -> Values:
    name = data["name"]
    if name == "synthetic":
        unused = {*SourceOptions.model_fields} - {"name", *_SIMULATION}
        unused |= {"rivers": {"density", "noise"}, "nonlinear": {"density"}}.get(data["system"], set())
        if data["columns"] or data["exclude"]:
            unused -= {*ReadOptions.model_fields}
        data["seed"] = seed if data["seed"] is None else data["seed"]
    else:
        unused = _SIMULATION | {"table": {"root", "subset"}, "swat": {"subset"}}.get(name, set())
        data |= _benchmark_reading(data)
    # Null and auto leave the choice to the run.
    unused |= {key for key, value in data.items() if value is None}
    return _without(data, unused | {key for key in ("layout", "max_lag") if data[key] == "auto"})


def _benchmark_reading(data: Values) -> Values:
    """Return what the loaders in `datasets/published.py` put in place of the settings."""
    name, step = data["name"], data["step"]
    if name == "swat" and not step:
        return {"step": "rows", "date_format": data["date_format"] or "day_first"}
    if name not in SUBSETS:
        return {}
    subset = data["subset"] or SUBSETS[name][0]
    if subset == "flood":  # whose gaps are all filled
        return {"subset": subset, "step": step or "rows", "max_gap": None}
    return {"subset": subset, "step": step or ("rows" if name == "it_monitoring" else None)}


def _polishes(model: ModelOptions) -> bool:
    return model.method == "refined" and model.polish_steps > 0


def _model(values: Values, model: ModelOptions) -> Values:
    used = set(METHOD_KEYS.get(model.method, ()))
    if isinstance(own := (model.init_args or {}).get("options"), dict):  # a named module's own, which win
        values |= {name: value for name, value in own.items() if name in used}
    if _polishes(model):
        used |= METHOD_KEYS["paper"] - {"threshold", "summary"}
        cold = model.temperature_end
        values |= {"standardize": True, "start": "search", "temperature_start": cold, "gumbel_noise": cold}
    if model.method == "nonlinear" and model.order_from == "sinkhorn":
        used |= _SINKHORN
    if values["penalty"] != "lag":
        used.discard("lag_growth")
    if values["loss"] != "student_t":
        used.discard("degrees_of_freedom")
    return _without(values, set().union(*METHOD_KEYS.values()) - used)


def _trainer(values: Values, config: Config, ranks: int) -> Values:
    options = config.trainer
    devices = options.devices if isinstance(options.devices, list) else max(ranks // options.num_nodes, 1)
    processes = {"devices": devices, "num_nodes": options.num_nodes}
    if config.model.method not in TRAINED and not _polishes(config.model):
        return processes
    settled = {
        "accelerator": _accelerator(options),
        "strategy": "ddp" if ranks > 1 else "single_device",
        "precision": "64-true" if options.precision.startswith("64") else "32-true",  # every model suspends autocast
    }
    if not options.max_steps or _polishes(config.model):
        del values["max_steps"]
    return values | processes | settled


def _accelerator(options: TrainerOptions) -> str:
    if options.accelerator not in ("auto", "gpu"):
        return options.accelerator
    from lightning.pytorch.accelerators import AcceleratorRegistry

    present = (kind for kind in ("tpu", "mps", "cuda") if AcceleratorRegistry[kind]["accelerator"].is_available())
    return next(present, "cpu" if options.accelerator == "auto" else "gpu")


class StepLimits(Observer):
    """Tells `report` each Trainer's step limit as a parameter.

    The first is `trainer.max_steps`. A later stage with another limit is `trainer.max_steps.<stage>`.
    """

    def __init__(self, report: Callable[[Values], object]) -> None:
        self._report = report
        self._first: int | None = None

    def step_limit(self, stage: str, steps: int) -> None:
        self._first = self._first or steps
        name = "trainer.max_steps" if steps == self._first else f"trainer.max_steps.{stage}"
        self._report({name: steps})
