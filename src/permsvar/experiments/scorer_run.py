"""One run that trains the pair scorer: simulate, train, calibrate, write `scorer.npz`, and track it all."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import torch

from permsvar.config.config import Config, flatten
from permsvar.core.errors import InputError
from permsvar.core.runtime import Runtime
from permsvar.datamodules.systems import SystemsDataModule
from permsvar.experiments import identity
from permsvar.experiments.calibration import calibrate
from permsvar.experiments.calibration_sets import labelled_sets, simulated_sets
from permsvar.experiments.observers import TrackedProgress
from permsvar.experiments.output import claim, writing_to
from permsvar.experiments.tracking import Tracker
from permsvar.models.scorer.module import ScorerModule
from permsvar.training.trainer import train

FILE = "scorer.npz"
#: Part of a run's key. A folder of this version resumes, whichever release began it.
RUN_VERSION = 5
#: The calibration simulates half as many fresh systems as the networks learn from, and at most this many.
CALIBRATION_SYSTEMS = 1000


def train_scorer(config: Config, runtime: Runtime) -> tuple[Path, list[str]]:
    """Do the run, or resume it. Return the scorer's file, and the labelled sets that it was calibrated on."""
    if runtime.process_group.size > 1:
        raise InputError("The scorer trains in one process, which uses every core: set trainer.devices to 1.")
    settings = config.model_dump(mode="json", include={"seed_everything", "scorer", "trainer"})
    key = identity.digest([RUN_VERSION, settings])
    seed = config.seed_everything
    path = Path(config.output or Path("outputs", f"scorer-{key[:6]}")).absolute()
    with claim(path) as folder:
        if (path / FILE).exists():
            raise InputError(f"{path / FILE} is there already. Move it away, or choose another folder with --output.")
        with Tracker(
            f"scorer-seed{seed}",
            experiment=config.tracking.experiment,
            params={name: value for name, value in flatten(settings).items() if value is not None},
            tags={"permsvar.output": str(path)},
            resume_run_id=folder.begin(key),
            on_open=folder.remember,
            enabled=config.tracking.enabled,
        ) as tracker:
            observer = TrackedProgress(runtime.observer, tracker, None)
            runtime = replace(runtime, observer=observer, trainer=config.trainer, checkpoint_dir=folder.checkpoints)
            if config.tracking.enabled:
                runtime = replace(runtime, tracked_run=tracker)
            options = config.scorer
            data = SystemsDataModule(
                path / "systems", options.systems, options.networks, seed, observer, options.favour
            )
            with writing_to(path):
                data.prepare_data()
            data.setup()
            module = ScorerModule(config.scorer.model_dump(), seed)
            with _short_products():
                train(module, data, runtime, stage="train", max_steps=config.scorer.epochs * data.epoch_steps, key=key)
            scorer = module.scorer()
            with observer.stage("calibrate"):
                sets = labelled_sets(scorer, config.data.root)
                fresh = range(data.seeds.stop, data.seeds.stop + min(options.systems // 2, CALIBRATION_SYSTEMS))
                calibration = calibrate([*sets.values(), *simulated_sets(scorer, fresh)])
            with writing_to(path):
                replace(scorer, calibration=calibration).save(path / FILE)
                folder.drop_checkpoints()
            tracker.log_files([path / FILE])
    return path / FILE, [name for name, one in sets.items() if one.truth.any()]


@contextmanager
def _short_products() -> Iterator[None]:
    """Multiply matrices in bfloat16 where the processor can. A step then takes little more than half as long."""
    before = torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision("medium")
    try:
        yield
    finally:
        torch.set_float32_matmul_precision(before)
