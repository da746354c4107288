"""A trained scorer, and its file: a NumPy archive of plain arrays, with no pickle."""

import os
import zipfile
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path

import numpy as np

from permsvar.core.errors import InputError
from permsvar.core.files import atomic_path
from permsvar.links.calibration import adjusted
from permsvar.links.features.table import COUNT, FORMAT
from permsvar.links.network import log_odds

SHIPPED = Path(str(files("permsvar.links") / "scorer.npz"))


@dataclass(frozen=True, eq=False)
class Scorer:
    """Several networks, whose log-odds are averaged and then calibrated."""

    networks: list[dict[str, np.ndarray]]
    #: What each feature is standardised by.
    center: np.ndarray
    scale: np.ndarray
    #: The weights of `calibration_terms`.
    calibration: np.ndarray

    def raw(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the networks' mean log-odds: of each (effect, cause) link, and of the verdicts on the whole."""
        table = ((features - self.center) / self.scale).astype(np.float32)[None]
        mask = (1 - np.eye(len(features), dtype=np.float32))[..., None]
        links, verdicts = zip(*(log_odds(weights, table, mask) for weights in self.networks), strict=True)
        return np.mean(links, axis=0, dtype=float)[0], np.mean(verdicts, axis=0, dtype=float)[0]

    def calibrated(self, raw: np.ndarray) -> np.ndarray:
        return adjusted(raw, self.calibration)

    def save(self, path: Path) -> None:
        arrays = {
            f"{k}.{name}": value.astype(np.float16)
            for k, net in enumerate(self.networks)
            for name, value in net.items()
        }
        with atomic_path(path) as scratch, scratch.open("wb") as file:
            np.savez_compressed(
                file,
                allow_pickle=False,
                format=FORMAT,
                center=self.center,
                scale=self.scale,
                calibration=self.calibration,
                **arrays,
            )


def load_scorer(path: str | os.PathLike[str] | None = None) -> Scorer:
    """Read a file that `train.py --config configs/scorer.yaml` wrote: by default the one that permsvar ships."""
    return _shipped() if path is None else _read(Path(path).expanduser())


@cache
def _shipped() -> Scorer:
    return _read(SHIPPED)


def _read(path: Path) -> Scorer:
    cure = "Give the scorer.npz that `permsvar train --config scorer` wrote, or leave model.scorer out."
    try:
        with np.load(path, allow_pickle=False) as archive:
            arrays = dict(archive)
        if (version := int(arrays["format"])) != FORMAT:
            raise InputError(
                f"{path} is a scorer of format {version}, and this permsvar reads {FORMAT}. Train it again."
            )
        numbers = sorted({key.partition(".")[0] for key in arrays if "." in key})
        networks = [
            {
                key.partition(".")[2]: value.astype(np.float32)
                for key, value in arrays.items()
                if key.startswith(f"{k}.")
            }
            for k in numbers
        ]
        scorer = Scorer(networks, arrays["center"], arrays["scale"], arrays["calibration"])
        if not networks or not np.isfinite(scorer.calibrated(scorer.raw(np.zeros((2, 2, COUNT)))[0])).all():
            raise ValueError("it gives no probabilities")
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read the scorer {path}: {error.strerror}. {cure}") from error
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged or is no scorer. {cure}") from error
    return scorer
