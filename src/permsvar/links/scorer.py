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
from permsvar.links.calibration import UNCALIBRATED, Calibration
from permsvar.links.features.names import COUNT
from permsvar.links.features.table import FORMAT
from permsvar.links.network import log_odds

SHIPPED = Path(str(files("permsvar.links") / "scorer.npz"))


@dataclass(frozen=True, eq=False)
class Scorer:
    """An ensemble of networks, whose log-odds are averaged, and the model that makes probabilities of them."""

    #: Each network's parameters, by name.
    networks: list[dict[str, np.ndarray]]
    #: What each feature is standardised by.
    center: np.ndarray
    scale: np.ndarray
    calibration: Calibration

    def raw(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take one system's (effect, cause, feature) table to the networks' mean of what `log_odds` returns."""
        known = features[..., : len(self.center)]  # features are only ever appended, so an older scorer reads the first
        standardised = (known - self.center) / self.scale
        batch = standardised.astype(np.float32)[None]
        off_diagonal = 1 - np.eye(len(features), dtype=np.float32)
        outputs = [log_odds(parameters, batch, off_diagonal[..., None]) for parameters in self.networks]
        links, verdicts = zip(*outputs, strict=True)
        mean_links = np.mean(links, axis=0, dtype=float)
        mean_verdicts = np.mean(verdicts, axis=0, dtype=float)
        return mean_links[0], mean_verdicts[0]

    def save(self, path: Path) -> None:
        """Write the file. A network's parameters are stored as float16, under `<number of the network>.<name>`."""
        arrays = {
            f"{number}.{name}": value.astype(np.float16)
            for number, parameters in enumerate(self.networks)
            for name, value in parameters.items()
        }
        arrays |= {f"calibration_{name}": value for name, value in self.calibration._asdict().items()}
        with atomic_path(path) as scratch, scratch.open("wb") as file:
            np.savez_compressed(
                file,
                allow_pickle=False,
                format=FORMAT,
                center=self.center,
                scale=self.scale,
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
        version = int(arrays["format"])
        if not 5 <= version <= FORMAT:
            raise InputError(
                f"{path} is a scorer of format {version}, and this permsvar reads {FORMAT}. Train it again."
            )
        scorer = Scorer(_networks(arrays), arrays["center"], arrays["scale"], _calibration(arrays))
        if not _gives_probabilities(scorer):
            raise ValueError("it gives no probabilities")
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read the scorer {path}: {error.strerror}. {cure}") from error
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged or is no scorer. {cure}") from error
    return scorer


def _networks(arrays: dict[str, np.ndarray]) -> list[dict[str, np.ndarray]]:
    """Sort a file's parameters into their networks."""
    by_number: dict[str, dict[str, np.ndarray]] = {}
    for key, value in arrays.items():
        number, dot, name = key.partition(".")
        if dot:
            by_number.setdefault(number, {})[name] = value.astype(np.float32)
    return [by_number[number] for number in sorted(by_number)]


def _calibration(arrays: dict[str, np.ndarray]) -> Calibration:
    """Format 5 holds the first five coefficients of the scorer's expert. The other regressions are the shipped ones."""
    if "calibration" in arrays:
        return _shipped().calibration._replace(scorer=np.append(arrays["calibration"], UNCALIBRATED.scorer[5:]))
    return Calibration(*(arrays[f"calibration_{name}"] for name in Calibration._fields))


def _gives_probabilities(scorer: Scorer) -> bool:
    """Try it on a system of two variables. A missing or misshapen array raises here, and not in the middle of a fit."""
    if not scorer.networks:
        return False
    links, _ = scorer.raw(np.zeros((2, 2, COUNT)))
    parts = zip(scorer.calibration, UNCALIBRATED, strict=True)
    is_whole = all(part.shape == expected.shape and np.isfinite(part).all() for part, expected in parts)
    return is_whole and bool(np.isfinite(links).all())
