"""Checkpoint files: versioned, atomic, free of pickled code, and tied to the fit that wrote them."""

import zipfile
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.plugins.io import TorchCheckpointIO

from permsvar.core.errors import InputError
from permsvar.core.files import atomic_path
from permsvar.core.runtime import CHECKPOINT_FILES

FORMAT = 1


def check_names_apart(trainer: Trainer, folder: Path) -> None:
    """Refuse a user's `ModelCheckpoint` that would write a file which the run overwrites, and deletes as it ends."""
    for callback in trainer.checkpoint_callbacks:
        if isinstance(callback, ModelCheckpoint) and f"{callback.filename}.ckpt" in CHECKPOINT_FILES:
            theirs = Path(callback.dirpath or Path(trainer.default_root_dir, "checkpoints"))
            if theirs.resolve() == folder.resolve():
                raise InputError(
                    f"the run keeps its own {callback.filename}.ckpt in {folder}: "
                    "give your ModelCheckpoint another filename or dirpath"
                )


class CheckpointFile(TorchCheckpointIO):
    """Lightning's checkpoint of the fit that `key` identifies."""

    def __init__(self, key: str):
        super().__init__()
        self.key = key

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        try:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            with atomic_path(path) as scratch, scratch.open("wb") as file:
                torch.save(checkpoint | {"permsvar": {"format": FORMAT, "key": self.key}}, file)
        except (OSError, RuntimeError) as error:
            raise InputError(f"cannot write the checkpoint {path} ({error}): free space or change folder") from error

    def inspect(self, path: Path) -> tuple[int, tuple[str, ...]]:
        """Return the step that `path` can resume from, or 0 and a note on why it cannot."""
        if not path.exists():
            return 0, ()
        try:
            with zipfile.ZipFile(path) as archive:  # torch.load does not verify checksums
                if archive.testzip():
                    raise ValueError("bad checksum")
            checkpoint = torch.load(path, map_location="cpu", weights_only=True)
            version = int(checkpoint["permsvar"]["format"])
            key = checkpoint["permsvar"].get("key")
            step = checkpoint.get("global_step", 0)
        except Exception:  # damage can surface as almost any error of zipfile, pickle or torch
            return 0, (f"The checkpoint {path.name} was corrupt, so training started again from its first step.",)
        if version > FORMAT:
            raise InputError(
                f"{path} has checkpoint format {version}, newer than {FORMAT}: upgrade permsvar or delete it"
            )
        if key != self.key:
            return 0, (f"The checkpoint {path.name} was for other data or settings, so training started again.",)
        return step, ()
