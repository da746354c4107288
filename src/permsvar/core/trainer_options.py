"""Settings of the Lightning Trainer. Importing them does not import torch."""

from typing import Any

from pydantic import Field, PositiveInt

from permsvar.core.classes import optional
from permsvar.core.options import Options

#: The description of a key that goes to the Trainer as it is.
PASSED = "as in Lightning"


class TrainerOptions(Options):
    """The `trainer.*` keys."""

    accelerator: str = Field("cpu", description="cpu, gpu, auto or another Lightning accelerator")
    devices: PositiveInt | str | list[int] = Field(1, description="devices on each node: a count, a list or auto")
    num_nodes: PositiveInt = Field(1, description="machines that share the run")
    strategy: str = Field("auto", description="auto or ddp; several devices always use DDP")
    precision: str = Field("32-true", description="32-true, 64-true, bf16-mixed or 16-mixed")
    max_steps: PositiveInt | None = Field(None, description="the most training steps; null leaves it to the method")
    callbacks: Any = optional("further callbacks, each {class_path: ..., init_args: {...}}")
    logger: Any = optional("a Lightning logger or a list of them, named in the same way")
    fast_dev_run: Any = optional(PASSED)
    max_epochs: Any = optional(PASSED)
    min_epochs: Any = optional(PASSED)
    min_steps: Any = optional(PASSED)
    max_time: Any = optional(PASSED)
    limit_train_batches: Any = optional(PASSED)
    limit_val_batches: Any = optional(PASSED)
    limit_test_batches: Any = optional(PASSED)
    limit_predict_batches: Any = optional(PASSED)
    overfit_batches: Any = optional(PASSED)
    val_check_interval: Any = optional(PASSED)
    check_val_every_n_epoch: Any = optional(PASSED)
    num_sanity_val_steps: Any = optional(PASSED)
    log_every_n_steps: Any = optional(PASSED)
    enable_checkpointing: Any = optional(PASSED)
    enable_progress_bar: Any = optional(PASSED)
    enable_model_summary: Any = optional(PASSED)
    accumulate_grad_batches: Any = optional(PASSED)
    gradient_clip_val: Any = optional(PASSED)
    gradient_clip_algorithm: Any = optional(PASSED)
    deterministic: Any = optional(PASSED)
    benchmark: Any = optional(PASSED)
    inference_mode: Any = optional(PASSED)
    use_distributed_sampler: Any = optional(PASSED)
    profiler: Any = optional(PASSED)
    detect_anomaly: Any = optional(PASSED)
    barebones: Any = optional(PASSED)
    plugins: Any = optional(PASSED)
    sync_batchnorm: Any = optional(PASSED)
    reload_dataloaders_every_n_epochs: Any = optional(PASSED)
    default_root_dir: Any = optional(PASSED)
    enable_autolog_hparams: Any = optional(PASSED)
    model_registry: Any = optional(PASSED)

    def passed(self) -> dict[str, Any]:
        """Return the keys that are set, of those that only Lightning reads."""
        fields = type(self).model_fields
        return {name: value for name, value in self if fields[name].annotation is Any and value is not None}
